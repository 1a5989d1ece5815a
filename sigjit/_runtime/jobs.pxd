from .interfaces cimport Call, Driver

cdef object job_of(Driver driver, Call* call, list held)
cdef Driver driver_of(job)
cdef Call* call_of(job) except NULL

cdef class TimeSpent:
    cdef public double nanoseconds
