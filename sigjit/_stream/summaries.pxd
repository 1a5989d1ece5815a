cimport numpy as cnp
from libc.stdint cimport int64_t

from .._runtime.interfaces cimport Map
from .._runtime.spans cimport Reach
from .track cimport Chunks, Track

cdef class Summary:
    cdef Track track
    cdef Map product
    cdef cnp.ndarray slots, scratch
    cdef int64_t reached
    cdef bint is_open  # the last point may yet be amended, so no slot holds its step
    cdef double* slot(self, Py_ssize_t index) noexcept
    cdef void advance(self, int64_t point) noexcept
    cdef void join(self, double* left, double* right, double* out) noexcept
    cdef void catch_up(self) noexcept
    cdef void restart(self) noexcept
    cdef int write(self, double* out, int64_t first, int64_t last) except -1

cdef class Window(Summary):
    cdef Py_ssize_t steps, spacing, stacked  # the top of the stack is `stacked` steps before the pivot
    cdef int64_t pivot
    cdef double* suffix(self, Py_ssize_t steps) noexcept
    cdef int64_t pivot_for(self, int64_t first) except -1

cdef class Span(Window):
    cdef Reach reach
    cdef bint counts_points
    cdef int64_t first, next_pivot, seen  # of the latest window; and the points that have been taken in

cdef class History(Summary):
    cdef Chunks runs
    cdef Py_ssize_t blocks, chunk_runs
    cdef Py_ssize_t room, checked_room  # the points that fit now, and that the free memory would hold
    cdef int64_t start  # of the last answer
    cdef int reserve(self, Py_ssize_t more) except -1
    cdef double* run(self, Py_ssize_t block, Py_ssize_t size) noexcept
    cdef void catch_up(self) noexcept
    cdef int write(self, double* out, int64_t first, int64_t last) except -1
