"""Chooses the kernel for a call, splits the work over threads, and holds what `prepare` makes."""
