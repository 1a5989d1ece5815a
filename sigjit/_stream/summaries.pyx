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
    CHUNK_NUMBERS = 1 << 10  # at least, that a history grows by
    OVERHEAD = 32  # of a step, in multiply-adds
    WORK_BETWEEN_PAUSES = 1 << 25  # multiply-adds. They outlast the 5 ms that a thread waits before it asks for the GIL


cdef inline Wide number_at(const double* point, const double* rests, Py_ssize_t channel) noexcept:
    return Wide(point[channel], 0 if rests == NULL else rests[channel])


cdef inline double difference(Wide later, Wide earlier) noexcept:
    return (later.rounded - earlier.rounded) + (later.rest - earlier.rest)


@cython.final
cdef class Chunks:
    """Zeroed arrays of one shape. A history grows by adding some, so it never pauses to move what it has."""

    def __init__(self, tuple shape, Py_ssize_t count):
        self.shape, self.arrays, self.table = shape, [], np.empty(0, np.uintp)
        self.extend_to(count)

    cdef int extend_to(self, Py_ssize_t count) except -1:
        cdef Py_ssize_t index, first = len(self.arrays)
        if count <= first:
            return 0
        added = list(np.zeros((count - first, *self.shape)))
        if count > len(self.table):
            self.table = np.concatenate([self.table[:first], np.empty(2 * count - first, np.uintp)])
        for index in range(first, count):
            (<double**>cnp.PyArray_DATA(self.table))[index] = numbers(added[index - first])
        self.arrays += added
        return 0

    cdef inline double* at(self, Py_ssize_t index) noexcept:
        return (<double**>cnp.PyArray_DATA(self.table))[index]


@cython.final
cdef class Track:
    """The latest points of every stream, in a ring of chunks, and the steps that signatures take along them.

    Once a point has had an integer that float64 would round, a second ring holds the `rests`, as in `_base.wide`.
    """

    def __init__(self, Py_ssize_t streams, Py_ssize_t d, int m, Py_ssize_t kept):
        """Keep so many points in one chunk; or with 0, be ready to `grow`."""
        self.streams, self.d, self.m, self.step_work = streams, d, m, horner_operations(d, m) + OVERHEAD
        self.origins, self.one_over = np.zeros((streams, d), WIDE), 1 / np.arange(1.0, m + 1)
        self.at_once = points_at_once(streams, d)
        self.capacity = self.chunk_points = max(kept or CHUNK_NUMBERS // (max(streams, 1) * d), self.at_once + 1)
        self.horner = arithmetic.Horner(d, m, 8, self.at_once)
        self.width, self.slot_size = self.horner.width, streams * self.horner.width
        self.ring, self.increments = Chunks((streams, self.capacity, d), 1), np.empty((self.at_once, d))
        self.scratch = np.empty(self.horner.require(False) // 8)

    cdef int grow(self, Py_ssize_t capacity) except -1:
        """Enlarge a ring that has never wrapped round."""
        cdef Py_ssize_t chunks = ceiling(capacity, self.chunk_points)
        self.ring.extend_to(chunks)
        if self.rests is not None:
            self.rests.extend_to(chunks)
        self.capacity = chunks * self.chunk_points
        return 0

    cdef int keep_rests(self) except -1:
        if self.rests is None:
            size = 8 * <object>self.capacity * self.streams * self.d
            require_memory(size, f"the last digits of {self.capacity:,} points")
            self.rests = Chunks(self.ring.shape, self.capacity // self.chunk_points)
        return 0

    cdef inline double* point_in(self, Chunks ring, Py_ssize_t stream, int64_t point) noexcept:
        cdef Py_ssize_t place = point if point < self.capacity else point % self.capacity, chunk = 0
        if ring is None:
            return NULL
        if place >= self.chunk_points:
            chunk, place = place // self.chunk_points, place % self.chunk_points
        return ring.at(chunk) + (stream * self.chunk_points + place) * self.d

    cdef object latest_points(self, Py_ssize_t count):
        """Return them in float64 if that rounds none of them, and otherwise as WIDE."""
        places = np.arange(self.count - count, self.count) % self.capacity
        points = np.concatenate(self.ring.arrays, axis=1).take(places, axis=1)
        if self.rests is not None and (rests := np.concatenate(self.rests.arrays, axis=1).take(places, axis=1)).any():
            points = widened(points)
            points["rest"] = rests
        return points

    cdef void append(self, const double* points, Py_ssize_t stream_stride, Py_ssize_t count) noexcept:
        cdef Py_ssize_t stream, some, done = 0, d = self.d, spacing = self.chunk_points * d
        cdef double* ring
        cdef double* rests
        while done < count:
            some = min(count - done, self.chunk_points - <Py_ssize_t>((self.count + done) % self.chunk_points))
            ring = self.point_in(self.ring, 0, self.count + done)
            rests = self.point_in(self.rests, 0, self.count + done)
            for stream in range(self.streams):
                memcpy(ring + stream * spacing, points + stream * stream_stride + done * d, some * d * sizeof(double))
                if rests != NULL:
                    memset(rests + stream * spacing, 0, some * d * sizeof(double))
            done += some
        self.count_appended(count)

    cdef void append_wide(self, const Wide* points, Py_ssize_t stream_stride, Py_ssize_t count) noexcept:
        cdef Py_ssize_t stream, index, channel
        cdef double* ring
        cdef double* rests
        for stream in range(self.streams):
            for index in range(count):
                ring = self.point_in(self.ring, stream, self.count + index)
                rests = self.point_in(self.rests, stream, self.count + index)
                for channel in range(self.d):
                    ring[channel] = points[index * self.d + channel].rounded
                    rests[channel] = points[index * self.d + channel].rest
            points += stream_stride
        self.count_appended(count)

    cdef inline void count_appended(self, Py_ssize_t count) noexcept:
        cdef Py_ssize_t stream, channel
        for stream in range(0 if self.count else self.streams):
            for channel in range(self.d):
                (<Wide*>numbers(self.origins))[stream * self.d + channel] = number_at(
                    self.point_in(self.ring, stream, 0), self.point_in(self.rests, stream, 0), channel
                )
        self.count += count
        self.work += self.streams * count * self.d + OVERHEAD

    cdef void walk(self, double* signatures, int64_t start, int64_t stop) noexcept:
        """Append the steps from one point to another, which may be an earlier one."""
        cdef int direction = 1 if start < stop else -1
        cdef Py_ssize_t d = self.d, spacing = self.chunk_points * d, stream, steps, place
        cdef const double* ring[2]
        cdef const double* rests[2]
        cdef double* dx = numbers(self.increments)
        cdef int64_t here = start
        while here != stop:
            # All the points after the first lie in one chunk.
            place = (here + direction) % self.chunk_points
            steps = min(<int64_t>self.at_once, (stop - here) * direction)
            steps = min(steps, self.chunk_points - place if direction > 0 else place + 1)
            ring = [self.point_in(self.ring, 0, here), self.point_in(self.ring, 0, here + direction)]
            rests = [self.point_in(self.rests, 0, here), self.point_in(self.rests, 0, here + direction)]
            for stream in range(self.streams):
                self.subtract(ring[0] + stream * spacing, ring[1] + stream * spacing, direction * d, steps, False)
                if self.rests is not None:
                    self.subtract(rests[0] + stream * spacing, rests[1] + stream * spacing, direction * d, steps, True)
                self.horner.forward(signatures + stream * self.width, dx, steps, False, <char*>numbers(self.scratch))
            here += direction * steps
        self.work += self.step_work * self.streams * (stop - start) * direction

    cdef inline void subtract(
        self, const double* here, const double* there, Py_ssize_t stride, Py_ssize_t steps, bint adds
    ) noexcept:
        """Find the increments of some steps, or add to them."""
        cdef double* dx = numbers(self.increments)
        cdef Py_ssize_t channel, d = self.d
        for _ in range(steps):
            for channel in range(d):
                dx[channel] = dx[channel] + (there[channel] - here[channel]) if adds else there[channel] - here[channel]
            here, there, dx = there, there + stride, dx + d

    cdef void take_from_ends(
        self, double* rows, Py_ssize_t width, Py_ssize_t levels, int64_t first, int64_t last
    ) noexcept:
        """Write over the words of one letter in so many levels, as `_runtime/ends.pyx` does and with its roundings."""
        cdef Py_ssize_t stream, channel, level, column, place, d = self.d
        cdef const double* start = self.point_in(self.ring, 0, first)
        cdef const double* stop = self.point_in(self.ring, 0, last)
        cdef const double* start_rests = self.point_in(self.rests, 0, first)
        cdef const double* stop_rests = self.point_in(self.rests, 0, last)
        cdef const double* one_over = numbers(self.one_over)
        cdef const Wide* origins = <Wide*>numbers(self.origins)
        cdef double displacement, power
        for stream in range(self.streams):
            place = stream * self.chunk_points * d
            for channel in range(d):
                if isfinite(rows[channel]):  # or else a NaN or an infinity between the ends has spread
                    displacement = difference(
                        number_at(stop, stop_rests, place + channel),
                        number_at(start, start_rests, place + channel) if first else origins[stream * d + channel],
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


def require_streams(streams, d, m, window):
    """Refuse streams that cannot fit. The two slots beyond those of a summary are for a result and for scratch."""
    width, at_once = checked_signature_length(d, m), points_at_once(streams, d)
    each = d * (max(window or 1, at_once + 1) + at_once + 2) + width * (2 + (window_slots(window) if window else 1))
    what = f"a batch of {count_text(streams)} streams" if streams > 1 else "a stream"
    what += f" of {count_text(width)} terms" + (f", with a window of {window:,} points," if window else "")
    require_memory(8 * max(streams, 1) * each, what)
