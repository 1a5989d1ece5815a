"""Some streams that take their points together: their track, and the summaries that their settings need."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from .._runtime.spans cimport time_since
from .arrivals cimport Wide, is_contiguous_float64, numbers, unrounded
from .summaries cimport Window

import numpy as np

from .._base.limits import require_memory
from .._paths.narrow_times import check_narrow_feed
from .._base.wide import WIDE, is_wide
from .._plan.letters import time_powers
from .._plan.lie_basis import shared_basis
from .._plan.problem import PathProblem
from .._plan.solvers.logarithm import log_map
from .._runtime import arithmetic
from .summaries import Whole, require_streams

cnp.import_array()

cdef enum:
    TERMS_BETWEEN_PAUSES = 1 << 22
    FEW_POINTS = 1 << 10  # that a span's ring may keep room for, however short the span gets


@cython.final
cdef class Logarithm:
    """Method "S" in Cython. A live feed must not pause for the compiler, so the planner has no part in it."""

    def __init__(self, d, m):
        (basis := shared_basis(d, m, hall=False)).require_projection()
        self.map = log_map(basis, 8, expanded=False, gradient=False)
        self.width, self.scratch_size = self.map.width[1], self.map.require(False) // 8
        require_memory(8 * <object>self.scratch_size, "scratch space")

    cdef cnp.ndarray of(self, cnp.ndarray signatures):
        cdef cnp.ndarray logs = np.empty((*(<object>signatures).shape[: signatures.ndim - 1], self.width))
        cdef cnp.ndarray scratch = np.empty(self.scratch_size)
        cdef Py_ssize_t row, size = self.map.width[0], at_once = max(TERMS_BETWEEN_PAUSES // size, 1)
        cdef (void*)[2] rows
        for row in range(cnp.PyArray_SIZE(signatures) // size):
            rows = [numbers(signatures) + row * size, numbers(logs) + row * self.width]
            self.map.forward(rows, <char*>numbers(scratch))
            if (row + 1) % at_once == 0:
                with nogil:
                    pass
                PyErr_CheckSignals()
        return logs


cdef class Feed:
    def __init__(self, Py_ssize_t streams, settings):
        require_streams(streams, settings)
        d, m = settings.letters, settings.m
        self.settings, self.window, self.is_open = settings, settings.window or 0, settings.is_open
        self.track = Track(streams, settings, 0 if settings.history else self.window or 1)
        if settings.history:
            self.history = History(self.track, arithmetic.Combine(d, m))
        if settings.span is not None:
            self.latest = self.span = Span(self.track, settings, arithmetic.CombineWithInverse(d, m))
        elif self.window:
            self.latest = Window(self.track, self.window, arithmetic.CombineWithInverse(d, m))
        else:
            self.latest = self.history or Whole(self.track, 1)
        self.latest.is_open = self.is_open
        if self.track.course.has_unit_time:
            self.time_powers, self.factors = time_powers(PathProblem(d, m)).astype(np.int32), np.ones(m + 1)
        if self.track.course.basepoint:
            self.product, self.spare = arithmetic.Combine(d, m), np.empty((2, self.track.width))
            self.scratch = np.empty(self.product.require(False) // 8)

    cdef int make_room(self, Py_ssize_t count, cnp.ndarray points) except -1:
        """Refuse points that cannot fit, before any is taken. A span makes its room as it goes."""
        if self.history is not None:
            self.history.reserve(count)
        if self.track.rests is None and not is_contiguous_float64(points) and is_wide(points):
            self.track.keep_rests()
        return 0

    cdef Py_ssize_t first_to_fall(self, const Stamp* stamps, Py_ssize_t count) noexcept:
        """Find the first of these stamps that is less than the one before it, or return -1."""
        cdef Py_ssize_t index
        cdef Stamp before = self.track.stamp_at(self.track.count - 1) if self.track.count else stamps[0]
        for index in range(count):
            if time_since(stamps[index], before) < 0:
                return index
            before = stamps[index]
        return -1

    def check_narrow(self, parts, str kind, str name):
        """Refuse new stamps, `in_two_parts`, whose narrow type may have lost their steps."""
        latest = parts.reshape(-1, 2)[:, 1]
        first = time_since(self.track.stamp_at(0), Stamp(0, 0)) if self.track.count else latest[0]
        check_narrow_feed(first, latest, self.track.count + len(latest), kind, name)

    cdef int append(self, const void* points, bint are_wide, const Stamp* stamps, Py_ssize_t count) except -1:
        """Take `count` points for each stream, as `unrounded` gives them."""
        cdef Track track = self.track
        cdef Py_ssize_t done = 0, some, needed
        if are_wide:
            track.keep_rests()
        while done < count:
            track.pause()
            some = min(count - done, track.at_once)
            if self.span is not None and self.history is None:
                needed = <Py_ssize_t>(track.count - self.span.first) + track.at_once
                if needed > track.capacity or track.capacity > max(4 * needed, <Py_ssize_t>FEW_POINTS):
                    track.resize(2 * needed, self.span.first)
            if stamps != NULL:
                track.append_stamps(stamps + done, some)
            if are_wide:
                track.append_wide(<Wide*>points + done * track.d, count * track.d, some)
            else:
                track.append(<double*>points + done * track.d, count * track.d, some)
            self.latest.catch_up()
            if self.history is not None:
                self.history.catch_up()
            done += some
        return 0

    cdef void restart(self) noexcept:
        """Begin another path. There must be no history."""
        self.track.count = 0
        self.latest.restart()

    cdef int64_t first_point(self) noexcept:
        """Return where the answer to a query without a range begins."""
        if self.span is not None:
            return self.span.first
        return max(self.track.count - self.window, <int64_t>0) if self.window else 0

    cdef int write(self, Summary summary, double* out, int64_t first, int64_t last) except -1:
        """Give the signatures from one point to another, with their words of one letter as the steps made them."""
        if last - self.is_open > first:
            summary.write(out, first, last - self.is_open)
        else:
            self.track.clear(out)
        if self.is_open and last > first:
            self.track.walk(out, last - 1, last)
        if self.track.course.has_unit_time and last > first + 1:
            self.rescale_time(out, last - first)
        if self.track.course.basepoint:
            self.start_at_origin(out, first)
        return 0

    cdef void rescale_time(self, double* out, int64_t segments) noexcept:
        """Each segment has taken a time of 1, and now they take that together."""
        cdef const int32_t* powers = <int32_t*>cnp.PyArray_DATA(self.time_powers)
        cdef double* factors = numbers(self.factors)
        cdef Py_ssize_t index
        for index in range(self.track.m):
            factors[index + 1] = factors[index] / segments
        for _ in range(self.track.streams):
            for index in range(self.track.width):
                out[index] *= factors[powers[index]]
            out += self.track.width

    cdef void start_at_origin(self, double* out, int64_t first) noexcept:
        cdef Py_ssize_t stream, width = self.track.width
        cdef (void*)[3] rows = [numbers(self.spare), numbers(self.spare) + width, NULL]
        for stream in range(self.track.streams):
            rows[2] = out + stream * width
            self.track.leave_origin(<double*>rows[0], stream, first)
            memcpy(rows[1], rows[2], width * sizeof(double))
            self.product.forward(rows, <char*>numbers(self.scratch))

    def contents(self):
        """Return what decides all later values.

        That is the points that are still needed, and for streams that keep only their last, their origins and sums.
        """
        cdef Track track = self.track
        cdef bint is_whole = type(self.latest) is Whole
        kept = min(track.count, 1 + self.is_open) if is_whole else track.count - self.first_point()
        kept = kept if self.history is None else track.count
        return {
            "count": track.count,
            "kept": kept,
            "pivot": 0 if self.span is None else self.span.next_pivot,
            "points": track.latest_points(kept),
            "stamps": track.latest_stamps(kept),
            "origins": track.origins.copy() if is_whole else np.empty(0, WIDE),
            "origin_stamp": (track.origin_stamp.billions, track.origin_stamp.rest),
            "signatures": self.latest.slots[0].copy() if is_whole else np.empty(0),
        }

    def resume(self, contents):
        """Go on from what `contents` gave. The arrays may be flat."""
        cdef Track track = self.track
        cdef int64_t count = contents["count"], kept = contents["kept"]
        if not 0 <= kept <= count < 1LL << 62 or (self.history is not None and kept < count) or not kept >= (count > 0):
            raise ValueError(f"a stream cannot keep {kept} of {count} points")
        cdef cnp.ndarray points = unrounded(contents["points"].reshape(track.streams, kept, track.d))
        cdef cnp.ndarray stamps = np.ascontiguousarray(contents["stamps"].reshape(kept * (track.stamps is not None), 2))
        self.make_room(kept, points)
        track.count = count - kept
        if type(self.latest) is Whole:
            self.latest.reached, self.latest.slots[0] = count - kept, contents["signatures"].reshape(track.slot_size)
            track.origins[:] = contents["origins"].reshape(track.streams, track.d)
            track.origin_stamp = Stamp(contents["origin_stamp"][0], contents["origin_stamp"][1])
        elif self.span is not None and self.history is None:
            if not count - kept <= contents["pivot"] <= count:
                raise ValueError(f"a stream cannot have its pivot at {contents['pivot']}")
            self.span.first, self.span.seen, self.span.next_pivot = count - kept, count, contents["pivot"]
        given = NULL if track.stamps is None else <Stamp*>numbers(stamps)
        self.append(numbers(points), not is_contiguous_float64(points), given, kept)
