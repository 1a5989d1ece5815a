from libc.stdint cimport int64_t

from .._runtime.interfaces cimport MAX_BUFFERS, Call, Driver, Rows
from .._runtime.jobs cimport TimeSpent

cdef enum:
    MOST_NUMBERS = 1 << 22  # in an array, that need no look at the free memory

cdef bint describe_lengths(Call* call, int64_t* index_arrays, Py_ssize_t* most, Py_ssize_t* mean) noexcept nogil

cdef class Replay:
    cdef Driver driver
    cdef TimeSpent time_spent  # as in the planner's Choice
    cdef double nanoseconds, replan_at
    cdef object workers
    cdef bint is_shared  # among threads
    cdef Py_ssize_t stamp_count  # if each call brings stamps of its own
    cdef int stamp_itemsize
    cdef bint has_integer_stamps, shares_stamps
    cdef double ticks_per_unit, finest_step
    cdef Py_ssize_t allowed_threads(self) except -1
    cdef bint expect_stamps(self, dtype, paths, narrow_type) except -1
    cdef bint read_stamps(self, Call* call, const void* given, void* room) noexcept nogil
    cdef bint charge(self) noexcept nogil
    cdef bint run_here(self, Call* call) noexcept nogil
    cdef void run_shared(self, Call* call, list held) except *

cdef inline void set_rows(Replay replay, Call* call, Py_ssize_t index, void* data, int itemsize) noexcept nogil:
    call.arrays[index] = Rows(<char*>data, replay.driver.width[index] * itemsize, itemsize)
