"""What a stream keeps of its points, so that a signature is quick to give. Nothing here checks user input.

Points are numbered from 0 as they arrive. Those numbers alone decide where a range is cut and how its pieces are
joined, so what is kept between queries changes no value. A slot holds one signature for each stream of the batch.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite
from libc.string cimport memcpy, memset

from .._runtime.interfaces cimport ceiling
from .arrivals cimport numbers

from math import isqrt

import numpy as np

from .._algebra.sizes import checked_signature_length, horner_operations
from .._base.limits import count_text, require_memory
from .._base.wide import WIDE, widened
from .._plan.backend import cython_block
from .._runtime import arithmetic

cnp.import_array()

cdef enum:
    BLOCK_STEPS = 64  # in the shortest block of a history. They take about as long as the joins of a range
    FEWEST_POINTS_AT_ONCE = 8
    OVERHEAD = 32  # of a step, in multiply-adds
    WORK_BETWEEN_PAUSES = 1 << 25  # multiply-adds. They outlast the 5 ms that a thread waits before it asks for the GIL


cdef inline Wide number_at(const double* ring, const double* rests, Py_ssize_t place) noexcept:
    return Wide(ring[place], 0 if rests == NULL else rests[place])


cdef inline double difference(Wide later, Wide earlier) noexcept:
    return (later.rounded - earlier.rounded) + (later.rest - earlier.rest)


@cython.final
cdef class Track:
    """The latest points of every stream, in a ring, and the steps that signatures take along them.

    Once a point has had an integer that float64 would round, a second ring holds the `rests`, as in `_algebra.wide`.
    """

    def __init__(self, Py_ssize_t streams, Py_ssize_t d, int m, Py_ssize_t kept):
        self.streams, self.d, self.m, self.step_work = streams, d, m, horner_operations(d, m) + OVERHEAD
        self.origins, self.one_over = np.zeros((streams, d), WIDE), 1 / np.arange(1.0, m + 1)
        self.at_once = points_at_once(streams, d)
        self.horner, self.capacity = arithmetic.Horner(d, m, 8, self.at_once), max(kept, self.at_once + 1)
        self.width, self.slot_size = self.horner.width, streams * self.horner.width
        self.ring, self.increments = np.empty((streams, self.capacity, d)), np.empty((self.at_once, d))
        self.scratch = np.empty(self.horner.require(False) // 8)

    cdef int grow(self, Py_ssize_t capacity) except -1:
        """Enlarge a ring that has never wrapped round."""
        ring, rests = enlarged(self.ring, self.count, capacity), enlarged(self.rests, self.count, capacity)
        self.ring, self.rests, self.capacity = ring, rests, capacity
        return 0

    cdef int keep_rests(self) except -1:
        if self.rests is None:
            require_memory(self.ring.nbytes, f"the last digits of {self.capacity:,} points")
            self.rests = np.zeros((self.streams, self.capacity, self.d))
        return 0

    cdef object latest_points(self, Py_ssize_t count):
        """Return them in float64 if that rounds none of them, and otherwise as WIDE."""
        places = np.arange(self.count - count, self.count) % self.capacity
        points = self.ring.take(places, axis=1)
        if self.rests is not None and (rests := self.rests.take(places, axis=1)).any():
            points = widened(points)
            points["rest"] = rests
        return points

    cdef void append(self, const double* points, Py_ssize_t stream_stride, Py_ssize_t count) noexcept:
        cdef Py_ssize_t stream, d = self.d, place = self.count % self.capacity
        cdef Py_ssize_t before_end = min(count, self.capacity - place)
        cdef double* ring = numbers(self.ring)
        for stream in range(self.streams):
            memcpy(ring + place * d, points, before_end * d * sizeof(double))
            memcpy(ring, points + before_end * d, (count - before_end) * d * sizeof(double))
            ring, points = ring + self.capacity * d, points + stream_stride
        for stream in range(0 if self.rests is None else self.streams):
            ring = numbers(self.rests) + stream * self.capacity * d
            memset(ring + place * d, 0, before_end * d * sizeof(double))
            memset(ring, 0, (count - before_end) * d * sizeof(double))
        self.count_appended(count)

    cdef void append_wide(self, const Wide* points, Py_ssize_t stream_stride, Py_ssize_t count) noexcept:
        cdef Py_ssize_t stream, index, place, end = self.capacity * self.d, first = self.count % self.capacity * self.d
        for stream in range(self.streams):
            for index in range(count * self.d):
                place = stream * end + (first + index if first + index < end else first + index - end)
                numbers(self.ring)[place], numbers(self.rests)[place] = points[index].rounded, points[index].rest
            points += stream_stride
        self.count_appended(count)

    cdef inline void count_appended(self, Py_ssize_t count) noexcept:
        cdef Py_ssize_t index
        for index in range(0 if self.count else self.streams * self.d):
            (<Wide*>numbers(self.origins))[index] = number_at(
                numbers(self.ring),
                NULL if self.rests is None else numbers(self.rests),
                index // self.d * self.capacity * self.d + index % self.d,
            )
        self.count += count
        self.work += self.streams * count * self.d + OVERHEAD

    cdef void walk(self, double* signatures, int64_t start, int64_t stop) noexcept:
        """Append the steps from one point to another, which may be an earlier one."""
        cdef Py_ssize_t d = self.d, end = self.capacity * d, stride = d if start < stop else -d
        cdef Py_ssize_t first = start % self.capacity * d, total = max(stop - start, start - stop)
        cdef Py_ssize_t stream, here, there, left, steps, step, channel
        cdef double* dx = numbers(self.increments)
        cdef double* ring
        cdef double* rests
        for stream in range(self.streams):
            ring, here, left = numbers(self.ring) + stream * end, first, total
            rests = NULL if self.rests is None else numbers(self.rests) + stream * end
            while left:
                steps = min(left, self.at_once)
                for step in range(steps):
                    there = here + stride
                    there = 0 if there == end else end - d if there < 0 else there
                    for channel in range(d):
                        dx[step * d + channel] = ring[there + channel] - ring[here + channel]
                    if rests != NULL:
                        for channel in range(d):
                            dx[step * d + channel] += rests[there + channel] - rests[here + channel]
                    here = there
                self.horner.forward(signatures + stream * self.width, dx, steps, False, <char*>numbers(self.scratch))
                left -= steps
        self.work += self.step_work * self.streams * total

    cdef void take_from_ends(
        self, double* rows, Py_ssize_t width, Py_ssize_t levels, int64_t first, int64_t last
    ) noexcept:
        """Write over the words of one letter in so many levels, as `_runtime/ends.pyx` does and with its roundings."""
        cdef Py_ssize_t stream, channel, level, column, start, stop, d = self.d
        cdef Py_ssize_t first_place = first % self.capacity * d, last_place = last % self.capacity * d
        cdef const double* ring = numbers(self.ring)
        cdef const double* rests = NULL if self.rests is None else numbers(self.rests)
        cdef const double* one_over = numbers(self.one_over)
        cdef const Wide* origins = <Wide*>numbers(self.origins)
        cdef double displacement, power
        for stream in range(self.streams):
            start, stop = stream * self.capacity * d + first_place, stream * self.capacity * d + last_place
            for channel in range(d):
                if isfinite(rows[channel]):  # or else a NaN or an infinity between the ends has spread
                    displacement = difference(
                        number_at(ring, rests, stop + channel),
                        number_at(ring, rests, start + channel) if first else origins[stream * d + channel],
                    )
                    power, column = 1, -1
                    for level in range(levels):
                        power, column = power * (displacement * one_over[level]), (column + 1) * d + channel
                        rows[column] = power
            rows += width

    cdef cnp.ndarray first_level(self, const double* signatures, int64_t first, int64_t last):
        """Return level 1 of some signatures, taken from the ends."""
        cdef cnp.npy_intp size = self.streams * self.d
        cdef cnp.ndarray level = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)
        cdef Py_ssize_t stream
        for stream in range(self.streams):
            memcpy(numbers(level) + stream * self.d, signatures + stream * self.width, self.d * sizeof(double))
        self.take_from_ends(numbers(level), self.d, 1, first, last)
        return level

    cdef double* copy(self, double* target, const double* source) noexcept:
        return <double*>memcpy(target, source, self.slot_size * sizeof(double))

    cdef double* clear(self, double* signatures) noexcept:
        return <double*>memset(signatures, 0, self.slot_size * sizeof(double))

    cdef int pause(self) except -1:
        """Now and then, let other threads and Ctrl-C in. The caller's state must be whole."""
        if self.work < WORK_BETWEEN_PAUSES:
            return 0
        self.work = 0
        with nogil:
            pass
        return PyErr_CheckSignals()


cdef object enlarged(ring, count, capacity):
    if ring is None:
        return None
    larger = np.empty((len(ring), capacity, ring.shape[2]))
    larger[:, :count] = ring[:, :count]
    return larger


cdef Py_ssize_t points_at_once(streams, d) except -1:
    return max(cython_block(max(streams, 1) * d), FEWEST_POINTS_AT_ONCE)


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

    cdef int write(self, double* out, int64_t first, int64_t last) except -1:
        """Give the signatures from one point to a later one."""
        self.track.copy(out, self.slot(0))
        return 0


@cython.final
cdef class Whole(Summary):
    """The signature of all the points."""

    cdef void catch_up(self) noexcept:
        self.advance(self.track.count - 1)


@cython.final
cdef class Window(Summary):
    """The last `steps` steps, as a suffix that ends at a pivot joined to a prefix that starts there.

    Pivots are `steps` apart. Walking back from one gives the inverse of each suffix in turn, and they wait on a stack
    until the window has shrunk to them. Only every `spacing`-th is stacked, and those between when their time comes, so
    the stack is about 2·√steps deep. Each point costs one step forwards and two back, and only if there are queries.
    """

    cdef Py_ssize_t steps, spacing, stacked  # the top of the stack is `stacked` steps before the pivot
    cdef int64_t pivot

    def __init__(self, Track track, Py_ssize_t points, Map combine_with_inverse):
        Summary.__init__(self, track, window_slots(points), combine_with_inverse)
        self.steps, self.spacing = points - 1, isqrt(points)

    cdef double* suffix(self, Py_ssize_t steps) noexcept:
        return self.slot(1 + steps // self.spacing + steps % self.spacing)

    cdef int write(self, double* out, int64_t first, int64_t last) except -1:
        cdef Py_ssize_t stride, behind = (self.steps - first % self.steps) % self.steps
        cdef int64_t top, pivot = first + behind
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


cdef object window_slots(points):
    return 1 + points // isqrt(points) + isqrt(points)


@cython.final
cdef class History(Summary):
    """The signatures of aligned runs of 1, 2, 4, … blocks of steps, which make a segment tree.

    A range is walked as far as a block's edge, takes at most two runs of each size, and is walked to its end. The last
    answer is kept, so a range that only grows costs a step for each point.
    """

    def __init__(self, Track track, Map combine):
        Summary.__init__(self, track, history_slots(track.capacity), combine)

    cdef int reserve(self, Py_ssize_t more) except -1:
        cdef Track track = self.track
        if more <= track.capacity - track.count:
            return 0
        capacity = max(<object>track.count + more, <object>track.capacity * 3 // 2)
        rings = 1 if track.rests is None else 2
        size = 8 * max(track.streams, 1) * (rings * capacity * track.d + history_slots(capacity) * track.width)
        require_memory(size, f"a history of {capacity:,} points")
        slots, used = np.empty((history_slots(capacity), track.slot_size)), 1 + 2 * self.blocks
        slots[:used] = self.slots[:used]
        self.slots = slots
        return track.grow(capacity)

    cdef double* run(self, Py_ssize_t block, Py_ssize_t size) noexcept:
        """Runs lie in the order of their midpoints, so a longer history only adds to the end."""
        return self.slot(2 * block + size)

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


cdef object history_slots(points):
    return 1 + 2 * (points // BLOCK_STEPS)


def require_streams(streams, d, m, window):
    """Refuse streams that cannot fit. The two slots beyond those of a summary are for a result and for scratch."""
    width, at_once = checked_signature_length(d, m), points_at_once(streams, d)
    each = d * (max(window or 1, at_once + 1) + at_once + 2) + width * (2 + (window_slots(window) if window else 1))
    what = f"a batch of {count_text(streams)} streams" if streams > 1 else "a stream"
    what += f" of {count_text(width)} terms" + (f", with a window of {window:,} points," if window else "")
    require_memory(8 * max(streams, 1) * each, what)
