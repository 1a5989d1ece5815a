"""Cython kernels and the batch drivers that run them, or generated code, without the GIL.

The public functions have checked the arguments, so nothing here reports on them.
"""
