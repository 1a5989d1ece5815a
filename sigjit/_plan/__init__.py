"""Turns a problem into the cheapest plan that its solvers offer, and runs plans on threads."""
