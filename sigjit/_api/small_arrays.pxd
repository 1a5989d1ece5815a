cimport numpy as cnp

cpdef tuple split_levels(cnp.ndarray result, sizes)
cdef object with_last_channel(array, double last)
cdef tuple without_last_channel(cnp.ndarray gradient)
