from libc.stdint cimport int64_t

cdef class Reader:
    cdef object held
    cdef Py_ssize_t count, itemsize
    cdef const int64_t* bounds  # the first point of each array
    cdef void** arrays
    cdef const double* values  # of every bit pattern, if the dtype has one or two bytes
    cdef char kind
    cdef bint swapped, may_be_wide
    cdef bint read(self, Py_ssize_t first, Py_ssize_t points, double* out) noexcept nogil
    cdef void subtract(self, Py_ssize_t later, Py_ssize_t earlier, double* out) noexcept nogil
