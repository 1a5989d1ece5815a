cimport numpy as cnp

cdef enum:
    FEWEST_ALIGNED_BYTES = 1 << 19  # a smaller result stays in the cache

cpdef bint reaches_wide(cnp.ndarray array) except -1
cpdef cnp.ndarray new_rows(tuple shape, dtype)
cpdef tuple split_levels(cnp.ndarray result, sizes)
cdef object with_last_channel(array, double last)
cdef tuple without_last_channel(cnp.ndarray gradient)
cpdef narrowed(result)
