"""Exact mathematics: words, bases of the free Lie algebra, brackets, BCH, projections and invariants."""
