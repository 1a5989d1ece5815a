cimport numpy as cnp
from libc.stdint cimport int64_t

from .._runtime.interfaces cimport Map
from .._runtime.spans cimport Stamp
from .summaries cimport History, Span, Summary
from .track cimport Track

cdef class Logarithm:
    cdef Map map
    cdef readonly Py_ssize_t width
    cdef Py_ssize_t scratch_size
    cdef cnp.ndarray of(self, cnp.ndarray signatures)

cdef class Feed:
    cdef readonly object settings
    cdef Track track
    cdef Summary latest  # answers a query without a range
    cdef History history
    cdef Span span  # the same as `latest`, if that is one
    cdef Map product
    cdef cnp.ndarray time_powers, factors, spare, scratch
    cdef int64_t window
    cdef bint is_open
    cdef int make_room(self, Py_ssize_t count, cnp.ndarray points) except -1
    cdef Py_ssize_t first_to_fall(self, const Stamp* stamps, Py_ssize_t count) noexcept
    cdef int append(self, const void* points, bint are_wide, const Stamp* stamps, Py_ssize_t count) except -1
    cdef void restart(self) noexcept
    cdef int64_t first_point(self) noexcept
    cdef int write(self, Summary summary, double* out, int64_t first, int64_t last) except -1
    cdef void rescale_time(self, double* out, int64_t segments) noexcept
    cdef void start_at_origin(self, double* out, int64_t first) noexcept
