"""Signature kernels: the pairs of a call, the orders that meet its tolerance, and the grids that give its values."""
