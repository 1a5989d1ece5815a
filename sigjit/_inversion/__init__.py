"""The search for a path that has a given signature."""
