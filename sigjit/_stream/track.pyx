"""The latest points of some streams, and the steps that signatures take along them. Nothing here checks user input."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite
from libc.string cimport memcpy, memset

from .._runtime.course cimport copies, moves_in, moving_copy, share_of_time
from .._runtime.interfaces cimport ceiling
from .._runtime.spans cimport time_since
from .arrivals cimport numbers

import numpy as np

from .._algebra.sizes import horner_operations, limited
from .._base.limits import require_memory
from .._base.wide import WIDE, widened
from .._plan.backend import cython_block
from .._runtime import arithmetic

cnp.import_array()

cdef enum:
    FEWEST_POINTS_AT_ONCE = 8
    OVERHEAD = 32  # of a step, in multiply-adds
    WORK_BETWEEN_PAUSES = 1 << 25  # multiply-adds. They outlast the 5 ms that a thread waits before it asks for the GIL


cdef inline Wide number_at(const double* point, const double* rests, Py_ssize_t channel) noexcept:
    return Wide(point[channel], 0 if rests == NULL else rests[channel])


cdef inline double difference(Wide later, Wide earlier) noexcept:
    return (later.rounded - earlier.rounded) + (later.rest - earlier.rest)


cdef inline void write_powers(
    double* row, Py_ssize_t d, Py_ssize_t levels, Py_ssize_t letter, double displacement, const double* one_over
) noexcept:
    cdef Py_ssize_t level, column = -1
    cdef double power = 1
    for level in range(levels if isfinite(row[letter]) else 0):  # or else a NaN or an infinity has spread
        power, column = power * (displacement * one_over[level]), (column + 1) * d + letter
        row[column] = power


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

    def __init__(self, Py_ssize_t streams, settings, Py_ssize_t kept):
        """Keep so many points in one chunk; or with 0, be ready to `grow`."""
        d, m, self.course = settings.d, settings.m, settings.course
        cdef Py_ssize_t moves = moves_in(&self.course, 1)
        self.streams, self.d, self.m, self.power_levels = streams, d, m, limited(m, settings.order)
        self.step_work = moves * horner_operations(self.course.d, m) + OVERHEAD
        self.origins, self.one_over = np.zeros((streams, d), WIDE), 1 / np.arange(1.0, m + 1)
        self.at_once, self.ticks_per_unit = points_at_once(streams, d), settings.units * settings.time_scale
        self.capacity = self.chunk_points = max(kept or CHUNK_NUMBERS // (max(streams, 1) * d), self.at_once + 2)
        self.horner = arithmetic.Horner(self.course.d, m, 8, moves * self.at_once, settings.order)
        self.width, self.slot_size = self.horner.width, streams * self.horner.width
        self.ring, self.increments = Chunks((streams, self.capacity, d), 1), np.empty((self.at_once, d))
        self.stamps = Chunks((1, self.capacity, 2), 1) if self.course.stamped else None
        self.moves = np.empty((moves * self.at_once if self.course.d > d else 1, self.course.d))
        self.scratch = np.empty(self.horner.require(False) // 8)

    cdef int grow(self, Py_ssize_t capacity) except -1:
        """Enlarge a ring that has never wrapped round."""
        cdef Py_ssize_t chunks = ceiling(capacity, self.chunk_points)
        for ring in (self.ring, self.rests, self.stamps):
            if ring is not None:
                (<Chunks>ring).extend_to(chunks)
        self.capacity = chunks * self.chunk_points
        return 0

    cdef int resize(self, Py_ssize_t capacity, int64_t first) except -1:
        """Move the points from `first` on to another ring of one chunk."""
        size = 8 * <object>capacity * (2 * self.streams * self.d + 3)
        require_memory(size, f"the {capacity // 2:,} points of a span")
        cdef Chunks old, new
        points, rings = np.arange(first, self.count), []
        for old in (self.ring, self.rests, self.stamps):
            new = None if old is None else Chunks((old.shape[0], capacity, old.shape[2]), 1)
            if old is not None:
                new.arrays[0][:, points % capacity] = old.arrays[0][:, points % self.capacity]
            rings.append(new)
        self.ring, self.rests, self.stamps = rings
        self.capacity = self.chunk_points = capacity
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

    cdef inline Stamp* stamp_in(self, int64_t point) noexcept:
        cdef Py_ssize_t place = point if point < self.capacity else point % self.capacity
        if place < self.chunk_points:
            return <Stamp*>self.stamps.at(0) + place
        return <Stamp*>self.stamps.at(place // self.chunk_points) + place % self.chunk_points

    cdef Stamp stamp_at(self, int64_t point) noexcept:
        """Without stamps, a point has its number for one."""
        if self.stamps is None:
            return Stamp(0, <double>point)
        return self.stamp_in(point)[0] if point else self.origin_stamp

    cdef object latest_stamps(self, Py_ssize_t count):
        if self.stamps is None:
            return np.empty(0)
        return np.concatenate(self.stamps.arrays, axis=1)[0, np.arange(self.count - count, self.count) % self.capacity]

    cdef void append_stamps(self, const Stamp* stamps, Py_ssize_t count) noexcept:
        """They come just before their points."""
        cdef Py_ssize_t index
        for index in range(count):
            self.stamp_in(self.count + index)[0] = stamps[index]
        if not self.count:
            self.origin_stamp = stamps[0]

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
                moves = dx if self.course.d == d else self.transformed(here, direction, steps)
                self.horner.forward(
                    signatures + stream * self.width, moves, moves_in(&self.course, steps), False,
                    <char*>numbers(self.scratch),
                )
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

    cdef double* transformed(self, int64_t here, int direction, Py_ssize_t steps) noexcept:
        """Cut the increments into moves. Without stamps, each segment takes a time of 1."""
        cdef Py_ssize_t letters = self.course.d, count = moves_in(&self.course, 1), step, index, move
        cdef double* out = <double*>memset(numbers(self.moves), 0, steps * count * letters * sizeof(double))
        cdef double time = 0
        cdef int copy
        for step in range(steps):
            if self.course.times:
                time = time_since(self.stamp_at(here + direction), self.stamp_at(here))
                time = time / self.ticks_per_unit if self.course.stamped else time
            for index in range(count):
                move = index if direction > 0 else count - 1 - index
                if (copy := moving_copy(&self.course, move)) >= 0:
                    memcpy(out + copy * self.d, numbers(self.increments) + step * self.d, self.d * sizeof(double))
                if self.course.times:
                    out[letters - 1] = time * share_of_time(&self.course, move)
                out += letters
            here += direction
        return numbers(self.moves)

    cdef inline Wide start_of(self, Py_ssize_t stream, Py_ssize_t channel, int64_t first) noexcept:
        if not first:
            return (<Wide*>numbers(self.origins))[stream * self.d + channel]
        return number_at(self.point_in(self.ring, stream, first), self.point_in(self.rests, stream, first), channel)

    cdef void leave_origin(self, double* signature, Py_ssize_t stream, int64_t first) noexcept:
        """Write the signature of the step from the origin to a point."""
        cdef double* dx = <double*>memset(numbers(self.moves), 0, self.course.d * sizeof(double))
        cdef Py_ssize_t letter
        for letter in range(self.d * copies(&self.course)):
            dx[letter] = difference(self.start_of(stream, letter % self.d, first), Wide(0, 0))
        self.horner.forward(signature, dx, 1, True, <char*>numbers(self.scratch))

    cdef void take_from_ends(
        self, double* rows, Py_ssize_t width, Py_ssize_t levels, int64_t first, int64_t last
    ) noexcept:
        """Write over the words of one letter in so many levels, as `_runtime/ends.pyx` does and with its roundings."""
        cdef Py_ssize_t stream, channel, letters = self.course.d
        cdef const double* one_over = numbers(self.one_over)
        cdef const double* stop
        cdef const double* stop_rests
        cdef double displacement, time = last > first
        cdef int copy
        if self.course.times and self.course.stamped:
            time = time_since(self.stamp_at(last), self.stamp_at(first)) / self.ticks_per_unit
        for stream in range(self.streams if last > first or self.course.basepoint else 0):
            stop, stop_rests = self.point_in(self.ring, stream, last), self.point_in(self.rests, stream, last)
            for channel in range(self.d):
                start = Wide(0, 0) if self.course.basepoint else self.start_of(stream, channel, first)
                displacement = difference(number_at(stop, stop_rests, channel), start)
                for copy in range(copies(&self.course)):
                    write_powers(rows, letters, levels, copy * self.d + channel, displacement, one_over)
            if self.course.times:
                write_powers(rows, letters, levels, letters - 1, time, one_over)
            rows += width

    cdef cnp.ndarray first_level(self, const double* signatures, int64_t first, int64_t last):
        """Return level 1 of some signatures, taken from the ends."""
        cdef cnp.npy_intp letters = self.course.d, size = self.streams * letters
        cdef cnp.ndarray level = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_DOUBLE)
        cdef Py_ssize_t stream
        for stream in range(self.streams):
            memcpy(numbers(level) + stream * letters, signatures + stream * self.width, letters * sizeof(double))
        self.take_from_ends(numbers(level), letters, 1, first, last)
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
