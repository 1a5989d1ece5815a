"""One call: its request, the layout of its result, the one way to run it, and the short way to repeat it."""
