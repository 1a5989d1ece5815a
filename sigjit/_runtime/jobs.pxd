from libc.stdint cimport int64_t

from .interfaces cimport Call, Driver

cdef object job_of(Driver driver, Call* call, list held)
cdef bint describe_lengths(Call* call, int64_t* index_arrays, Py_ssize_t* most, Py_ssize_t* mean) noexcept nogil

cdef class Account:
    cdef public double spent
