from libc.stdint cimport int64_t

from .interfaces cimport Call, Driver

cdef int64_t bytes_for_threads(int64_t scratch_bytes, Py_ssize_t threads) noexcept nogil
cdef void run_to_the_end(Driver driver, Call* call, Py_ssize_t threads, char* memory) noexcept nogil
cdef object job_of(Driver driver, Call* call, list held)
cdef Driver driver_of(job)
cdef Call* call_of(job) except NULL

cdef class TimeSpent:
    cdef public double nanoseconds
