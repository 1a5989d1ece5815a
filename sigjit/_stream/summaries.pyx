"""What a stream keeps of its points, so that a signature is quick to give. Nothing here checks user input.

Points are numbered from 0 as they arrive. Those numbers alone decide where a range is cut and how its pieces are
joined, so what is kept between queries changes no value. A slot holds one signature for each stream of the batch.
"""

cimport cython
from libc.math cimport sqrt

from .._runtime.interfaces cimport ceiling
from .._runtime.spans cimport Stamp, is_a_span_before
from .arrivals cimport numbers
from .track cimport CHUNK_NUMBERS, points_at_once

from math import isqrt

import numpy as np

from .._algebra.sizes import checked_signature_length
from .._base.limits import count_text, require_memory, require_rows

cnp.import_array()

cdef enum:
    BLOCK_STEPS = 64  # in the shortest block of a history. They take about as long as the joins of a range
    FEW_SLOTS = 16  # that a span keeps however short it gets


cdef class Summary:
    """Some slots, of which the first holds signatures that end at the point `reached`."""

    def __init__(self, Track track, Py_ssize_t slots, Map product=None):
        self.track, self.slots, self.product = track, np.zeros((slots, track.slot_size)), product
        self.scratch = np.empty(0 if product is None else product.require(False) // 8)

    cdef double* slot(self, Py_ssize_t index) noexcept:
        return numbers(self.slots) + index * self.track.slot_size

    cdef void advance(self, int64_t point) noexcept:
        self.track.walk(self.slot(0), self.reached, point)
        self.reached = point

    cdef void join(self, double* left, double* right, double* out) noexcept:
        cdef (void*)[3] rows
        cdef Py_ssize_t stream, width = self.track.width
        for stream in range(self.track.streams):
            rows = [left + stream * width, right + stream * width, out + stream * width]
            self.product.forward(rows, <char*>numbers(self.scratch))

    cdef void catch_up(self) noexcept:
        """Take in the points that were just appended."""

    cdef void restart(self) noexcept:
        self.reached = 0
        self.track.clear(self.slot(0))

    cdef int write(self, double* out, int64_t first, int64_t last) except -1:
        """Give the signatures from one point to a later one."""
        self.track.copy(out, self.slot(0))
        return 0


@cython.final
cdef class Whole(Summary):
    """The signature of all the points."""

    cdef void catch_up(self) noexcept:
        self.advance(max(self.track.count - 1 - self.is_open, self.reached))


cdef class Window(Summary):
    """The last `steps` steps, as a suffix that ends at a pivot joined to a prefix that starts there.

    Pivots are `steps` apart. Walking back from one gives the inverse of each suffix in turn, and they wait on a stack
    until the window has shrunk to them. Only every `spacing`-th is stacked, and those between when their time comes, so
    the stack is about 2·√steps deep. Each point costs one step forwards and two back, and only if there are queries.
    """

    def __init__(self, Track track, Py_ssize_t points, Map combine_with_inverse):
        Summary.__init__(self, track, window_slots(points), combine_with_inverse)
        self.steps, self.spacing = points - 1, isqrt(points)

    cdef double* suffix(self, Py_ssize_t steps) noexcept:
        return self.slot(1 + steps // self.spacing + steps % self.spacing)

    cdef int64_t pivot_for(self, int64_t first) except -1:
        return first + (self.steps - first % self.steps) % self.steps

    cdef int write(self, double* out, int64_t first, int64_t last) except -1:
        cdef int64_t top, pivot = self.pivot_for(first)
        cdef Py_ssize_t stride, behind = pivot - first
        if pivot != self.pivot:
            self.pivot, self.reached, self.stacked = pivot, pivot, 0
            self.track.clear(self.slot(0))
        while self.reached < last:
            self.advance(min(self.reached + self.spacing, last))
            self.track.pause()
        if behind == 0:
            return Summary.write(self, out, first, last)
        if behind < self.stacked:
            is_stacked = behind // self.spacing == self.stacked // self.spacing
            self.stacked = behind if is_stacked else behind - behind % self.spacing
        while self.stacked < behind:
            top, stride = pivot - self.stacked, self.spacing if behind - self.stacked >= self.spacing else 1
            self.track.copy(self.suffix(self.stacked + stride), self.suffix(self.stacked))
            self.stacked += stride
            self.track.walk(self.suffix(self.stacked), top, top - stride)
            self.track.pause()
        self.join(self.suffix(behind), self.slot(0), out)
        return 0


@cython.final
cdef class Span(Window):
    """A window that looks back over a span. Once it has lost its pivot, the point that then arrives is the next."""

    def __init__(self, Track track, settings, Map combine_with_inverse):
        Window.__init__(self, track, 1, combine_with_inverse)
        self.reach, self.counts_points = settings.reach, settings.span_counts_points

    cdef void catch_up(self) noexcept:
        cdef Stamp later
        while self.seen < self.track.count:
            later = Stamp(0, <double>self.seen) if self.counts_points else self.track.stamp_at(self.seen)
            while self.first < self.seen and is_a_span_before(
                Stamp(0, <double>(self.first + 1)) if self.counts_points else self.track.stamp_at(self.first + 1),
                later, &self.reach,
            ):
                self.first += 1
            if self.first > self.next_pivot:
                self.next_pivot = max(self.first, self.seen - self.is_open)
            self.seen += 1

    cdef void restart(self) noexcept:
        Summary.restart(self)
        self.first = self.next_pivot = self.seen = self.pivot = self.stacked = 0

    cdef int64_t pivot_for(self, int64_t first) except -1:
        """A new pivot gets a stack of its own size."""
        cdef Py_ssize_t points = self.next_pivot - first + 1, spacing, slots, held = cnp.PyArray_DIM(self.slots, 0)
        if self.next_pivot != self.pivot:
            spacing = <Py_ssize_t>sqrt(<double>points)
            slots = 1 + points // spacing + spacing
            if slots > held or held > max(4 * slots, <Py_ssize_t>FEW_SLOTS):
                require_rows(slots, self.track.slot_size, 8, "the stack of a span")
                self.slots = np.zeros((slots, self.track.slot_size))
            self.spacing = spacing
        return self.next_pivot


cdef object window_slots(points):
    return 1 + points // isqrt(points) + isqrt(points)


@cython.final
cdef class History(Summary):
    """The signatures of aligned runs of 1, 2, 4, … blocks of steps, which make a segment tree.

    A range is walked as far as a block's edge, takes at most two runs of each size, and is walked to its end. The last
    answer is kept, so a range that only grows costs a step for each point.
    """

    def __init__(self, Track track, Map combine):
        Summary.__init__(self, track, 1, combine)
        self.chunk_runs = ceiling(CHUNK_NUMBERS, max(track.slot_size, 1))
        self.runs = Chunks((self.chunk_runs, track.slot_size), 0)

    cdef int reserve(self, Py_ssize_t more) except -1:
        cdef Track track = self.track
        if more <= self.room - track.count:
            return 0
        room = -(-(<object>track.count + more) // BLOCK_STEPS) * BLOCK_STEPS
        if room > self.checked_room:  # a look at the free memory serves for many small additions
            rings, checked = 1 if track.rests is None else 2, max(room, <object>self.room * 9 // 8)
            each = 8 * max(track.streams, 1) * (rings * track.d + 2 * <object>track.width / BLOCK_STEPS)
            each += 0 if track.stamps is None else sizeof(Stamp)
            require_memory(int((checked - self.room) * each), f"a history of {room:,} points")
            self.checked_room = checked
        self.runs.extend_to(ceiling(2 * ((room - 1) // BLOCK_STEPS), self.chunk_runs))
        track.grow(room)
        self.room = room
        return 0

    cdef double* run(self, Py_ssize_t block, Py_ssize_t size) noexcept:
        """Runs lie in the order of their midpoints, so a longer history only adds to the end."""
        cdef Py_ssize_t index = 2 * block + size - 1
        return self.runs.at(index // self.chunk_runs) + index % self.chunk_runs * self.track.slot_size

    cdef void catch_up(self) noexcept:
        cdef Py_ssize_t size, start, end
        while (self.blocks + 1) * BLOCK_STEPS < self.track.count:
            size, end = 1, self.blocks + 1
            self.track.walk(self.track.clear(self.run(end - 1, 1)), (end - 1) * BLOCK_STEPS, end * BLOCK_STEPS)
            while end % (2 * size) == 0:
                start = end - 2 * size
                self.join(self.run(start, size), self.run(start + size, size), self.run(start, 2 * size))
                size *= 2
            self.blocks = end

    cdef int write(self, double* out, int64_t first, int64_t last) except -1:
        cdef Py_ssize_t size, block = ceiling(first, BLOCK_STEPS), end = last // BLOCK_STEPS
        if first != self.start or not end * BLOCK_STEPS <= self.reached <= last:
            self.start = self.reached = first
            self.track.clear(self.slot(0))
            if block < end:
                self.advance(block * BLOCK_STEPS)
                self.reached = end * BLOCK_STEPS
            while block < end:
                size = 1
                while block % (2 * size) == 0 and block + 2 * size <= end:
                    size *= 2
                self.join(self.slot(0), self.run(block, size), out)
                self.track.copy(self.slot(0), out)
                block += size
        self.advance(last)
        return Summary.write(self, out, first, last)


def require_streams(streams, settings):
    """Refuse streams that cannot fit. The two slots beyond those of a summary are for a result and for scratch."""
    d, window = settings.d, settings.window
    width, at_once = checked_signature_length(settings.letters, settings.m), points_at_once(streams, d)
    each = d * (max(window or 1, at_once + 1) + at_once + 2) + width * (2 + (window_slots(window) if window else 1))
    what = f"a batch of {count_text(streams)} streams" if streams > 1 else "a stream"
    what += f" of {count_text(width)} terms" + (f", with a window of {window:,} points," if window else "")
    require_memory(8 * max(streams, 1) * each, what)
