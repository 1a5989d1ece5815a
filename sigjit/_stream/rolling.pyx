"""A row of features for each row of a table. A whole table and a live feed go this one way, and so agree."""

cimport cython
cimport numpy as cnp
from libc.math cimport isnan
from libc.stdint cimport int8_t, int64_t
from libc.string cimport memset

from .._runtime.interfaces cimport address
from .._runtime.spans cimport Stamp, time_since
from .arrivals cimport is_contiguous_float64, numbers, unrounded
from .feed cimport Feed, Logarithm
from .track cimport Track

import numpy as np

cnp.import_array()

cdef enum:
    IS_NEW_POINT, IS_NEW_PATH, IS_SAME_POINT

NEW_POINT, NEW_PATH, SAME_POINT = IS_NEW_POINT, IS_NEW_PATH, IS_SAME_POINT  # the roles of a row


@cython.final
cdef class RollingFeed(Feed):
    """One stream, whose every point is followed by a query."""

    cdef Logarithm logarithm
    cdef cnp.ndarray signature, log_scratch

    def __init__(self, settings, Logarithm logarithm):
        Feed.__init__(self, 1, settings)
        self.logarithm = logarithm
        if logarithm is not None:
            self.signature, self.log_scratch = np.empty(self.track.width), np.empty(logarithm.scratch_size)

    def __len__(self):
        return self.track.count

    def time_until(self, cnp.ndarray stamp):
        """Count the ticks from the last point's stamp to this one."""
        return time_since((<Stamp*>numbers(stamp))[0], self.track.stamp_at(self.track.count - 1))

    def take(self, cnp.ndarray given, stamps, roles, cnp.ndarray out, targets):
        """Take rows, and write their features to `out`: in order, or at the `targets`. All arrays are contiguous."""
        cdef cnp.ndarray points = unrounded(given)
        cdef const int8_t* role = <int8_t*>address(roles)
        cdef const int64_t* places = <int64_t*>address(targets)
        cdef Stamp* stamp = <Stamp*>address(stamps)
        cdef bint are_wide = not is_contiguous_float64(points)
        cdef Py_ssize_t row, point_size = self.track.d * (1 + are_wide)
        for row in range(cnp.PyArray_DIM(points, 0)):
            if role[row] == IS_NEW_PATH:
                self.restart()
            self.track.count -= role[row] == IS_SAME_POINT
            self.append(numbers(points) + row * point_size, are_wide, NULL if stamp == NULL else stamp + row, 1)
            self.write_row(numbers(out) + (row if places == NULL else places[row]) * cnp.PyArray_DIM(out, 1))

    cdef inline int write_row(self, double* row) except -1:
        cdef Track track = self.track
        cdef int64_t first = self.first_point(), last = track.count - 1
        cdef (void*)[2] rows = [row, row]
        if self.logarithm is not None:
            rows[0] = numbers(self.signature)
        self.write(self.latest, <double*>rows[0], first, last)
        if self.logarithm is not None:
            self.logarithm.map.forward(rows, <char*>numbers(self.log_scratch))
        track.take_from_ends(row, 0, track.power_levels if self.logarithm is None else 1, first, last)
        track.work += track.step_work
        return 0


def running_sums(cnp.ndarray values, cnp.ndarray lengths, is_last):
    """Add to each row, in place, the earlier rows of its path that are the last of their point. A NaN adds nothing."""
    cdef Py_ssize_t d = cnp.PyArray_DIM(values, 1), path, channel, row = 0
    cdef const int8_t* counts = <int8_t*>address(is_last)
    cdef cnp.ndarray totals = np.empty(d)
    cdef double* total = numbers(totals)
    cdef double* value = numbers(values)
    for path in range(len(lengths)):
        memset(total, 0, d * sizeof(double))
        for _ in range((<int64_t*>address(lengths))[path]):
            for channel in range(d):
                value[channel] += total[channel]
                if (counts == NULL or counts[row]) and not isnan(value[channel]):
                    total[channel] = value[channel]
            value, row = value + d, row + 1
