cimport numpy as cnp
from libc.stdint cimport int64_t

from .._runtime.interfaces cimport Map, Stepper
from .arrivals cimport Wide

cdef class Chunks:
    cdef tuple shape
    cdef list arrays
    cdef cnp.ndarray table  # of their addresses, with room for more
    cdef int extend_to(self, Py_ssize_t count) except -1
    cdef inline double* at(self, Py_ssize_t index) noexcept

cdef class Track:
    cdef Py_ssize_t streams, d, m, width, slot_size, at_once, capacity, chunk_points
    cdef int64_t count
    cdef double work, step_work
    cdef Chunks ring, rests
    cdef cnp.ndarray increments, scratch, one_over
    cdef cnp.ndarray origins  # point 0 of each stream, as WIDE, which outlasts its place in the ring
    cdef Stepper horner
    cdef int grow(self, Py_ssize_t capacity) except -1
    cdef int keep_rests(self) except -1
    cdef inline double* point_in(self, Chunks ring, Py_ssize_t stream, int64_t point) noexcept
    cdef object latest_points(self, Py_ssize_t count)
    cdef void append(self, const double* points, Py_ssize_t stream_stride, Py_ssize_t count) noexcept
    cdef void append_wide(self, const Wide* points, Py_ssize_t stream_stride, Py_ssize_t count) noexcept
    cdef inline void count_appended(self, Py_ssize_t count) noexcept
    cdef void walk(self, double* signatures, int64_t start, int64_t stop) noexcept
    cdef inline void subtract(
        self, const double* here, const double* there, Py_ssize_t stride, Py_ssize_t steps, bint adds
    ) noexcept
    cdef void take_from_ends(
        self, double* rows, Py_ssize_t width, Py_ssize_t levels, int64_t first, int64_t last
    ) noexcept
    cdef cnp.ndarray first_level(self, const double* signatures, int64_t first, int64_t last)
    cdef double* copy(self, double* target, const double* source) noexcept
    cdef double* clear(self, double* signatures) noexcept
    cdef int pause(self) except -1

cdef class Summary:
    cdef Track track
    cdef Map product
    cdef cnp.ndarray slots, scratch
    cdef int64_t reached
    cdef double* slot(self, Py_ssize_t index) noexcept
    cdef void advance(self, int64_t point) noexcept
    cdef void join(self, double* left, double* right, double* out) noexcept
    cdef void catch_up(self) noexcept
    cdef int write(self, double* out, int64_t first, int64_t last) except -1

cdef class History(Summary):
    cdef Chunks runs
    cdef Py_ssize_t blocks, chunk_runs
    cdef Py_ssize_t room, checked_room  # the points that fit now, and that the free memory would hold
    cdef int64_t start  # of the last answer
    cdef int reserve(self, Py_ssize_t more) except -1
    cdef double* run(self, Py_ssize_t block, Py_ssize_t size) noexcept
    cdef void catch_up(self) noexcept
    cdef int write(self, double* out, int64_t first, int64_t last) except -1
