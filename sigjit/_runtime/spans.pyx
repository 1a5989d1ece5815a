"""The one rule for what lies within a span of a point, which windows and streams share."""

from libc.stdint cimport int64_t

from .interfaces cimport address

import numpy as np

cdef double ROUNDINGS = 4  # that a stamp or a span may have been through


def in_two_parts(stamps):
    """Return a `Stamp` for each of some int64 or float64 numbers."""
    parts = np.zeros((len(stamps), 2))
    if stamps.dtype.kind == "f":
        parts[:, 1] = stamps
    else:
        parts[:, 0], parts[:, 1] = np.divmod(stamps, np.int64(10**9))
    return parts


def reach_of(span, double epsilon):
    """Return the fields of a `Reach`, for a span in ticks, and stamps that came in floats of this precision."""
    size = float(min(span, 1e300))
    billions, rest = divmod(span, 10**9) if isinstance(span, int) and span < 10**24 else (0, size)
    slack = ROUNDINGS * epsilon * (min(size, 1e9) if isinstance(span, int) else size)
    return Reach(Stamp(billions, rest), ROUNDINGS * epsilon, slack, size / 1024)


def span_windows(stamps, starts, lengths, Reach reach, bint previous):
    """List a window for each point of some paths. The stamps are `in_two_parts`, and the others contiguous int64."""
    windows = np.empty((int(lengths.sum()), 2), np.int64)
    cdef const Stamp* all_stamps = <Stamp*>address(stamps)
    cdef const Stamp* own
    cdef const int64_t* firsts = <int64_t*>address(starts)
    cdef const int64_t* counts = <int64_t*>address(lengths)
    cdef int64_t* out = <int64_t*>address(windows)
    cdef Py_ssize_t path, point, older
    for path in range(len(lengths)):
        own, older = all_stamps + firsts[path], 0
        for point in range(counts[path]):
            while older < point and is_a_span_before(own[older], own[point], &reach):
                older += 1
            out[0], out[1] = older - (previous and older > 0), point + 1
            out += 2
    return windows
