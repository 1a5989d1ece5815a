from .interfaces cimport Call, Driver

cdef object job_of(Driver driver, Call* call, list held)

cdef class TimeSpent:
    cdef public double nanoseconds
