"""Cython kernels and the batch drivers that run them, or generated code, without the GIL.

Nothing here checks its arguments: the public functions have done so.
"""
