cimport numpy as cnp
from libc.stdint cimport int64_t

from .._runtime.course cimport Course
from .._runtime.interfaces cimport Stepper
from .._runtime.spans cimport Stamp
from .arrivals cimport Wide

cdef enum:
    CHUNK_NUMBERS = 1 << 10  # at least, that a history grows by

cdef Py_ssize_t points_at_once(streams, d) except -1

cdef class Chunks:
    cdef tuple shape
    cdef list arrays
    cdef cnp.ndarray table  # of their addresses, with room for more
    cdef int extend_to(self, Py_ssize_t count) except -1
    cdef inline double* at(self, Py_ssize_t index) noexcept

cdef class Track:
    cdef Course course
    cdef Py_ssize_t streams, d, m, power_levels, width, slot_size, at_once, capacity, chunk_points
    cdef int64_t count
    cdef double work, step_work, ticks_per_unit
    cdef Chunks ring, rests, stamps
    cdef Stamp origin_stamp
    cdef cnp.ndarray increments, moves, scratch, one_over
    cdef cnp.ndarray origins  # point 0 of each stream, as WIDE, which outlasts its place in the ring
    cdef Stepper horner
    cdef int grow(self, Py_ssize_t capacity) except -1
    cdef int resize(self, Py_ssize_t capacity, int64_t first) except -1
    cdef int keep_rests(self) except -1
    cdef inline double* point_in(self, Chunks ring, Py_ssize_t stream, int64_t point) noexcept
    cdef inline Stamp* stamp_in(self, int64_t point) noexcept
    cdef Stamp stamp_at(self, int64_t point) noexcept
    cdef object latest_points(self, Py_ssize_t count)
    cdef object latest_stamps(self, Py_ssize_t count)
    cdef void append_stamps(self, const Stamp* stamps, Py_ssize_t count) noexcept
    cdef void append(self, const double* points, Py_ssize_t stream_stride, Py_ssize_t count) noexcept
    cdef void append_wide(self, const Wide* points, Py_ssize_t stream_stride, Py_ssize_t count) noexcept
    cdef inline void count_appended(self, Py_ssize_t count) noexcept
    cdef void walk(self, double* signatures, int64_t start, int64_t stop) noexcept
    cdef inline void subtract(
        self, const double* here, const double* there, Py_ssize_t stride, Py_ssize_t steps, bint adds
    ) noexcept
    cdef double* transformed(self, int64_t here, int direction, Py_ssize_t steps) noexcept
    cdef inline Wide start_of(self, Py_ssize_t stream, Py_ssize_t channel, int64_t first) noexcept
    cdef void leave_origin(self, double* signature, Py_ssize_t stream, int64_t first) noexcept
    cdef void take_from_ends(
        self, double* rows, Py_ssize_t width, Py_ssize_t levels, int64_t first, int64_t last
    ) noexcept
    cdef cnp.ndarray first_level(self, const double* signatures, int64_t first, int64_t last)
    cdef double* copy(self, double* target, const double* source) noexcept
    cdef double* clear(self, double* signatures) noexcept
    cdef int pause(self) except -1
