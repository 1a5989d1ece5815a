"""A solver takes a problem and yields priced plans. Its file says when it applies, its cost and how it is built."""
