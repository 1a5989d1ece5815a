"""A solver takes a problem and the planner, and yields priced plans. Its file has their costs and builds them."""
