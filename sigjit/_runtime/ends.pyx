"""Words of one letter. The k-th is δ^k / k!, for the letter's displacement δ, whatever the path does between its ends.

A sweep would find it as a sum of steps that cancel, so its terms are written over. A gradient goes the same way.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport isfinite
from libc.string cimport memset

from .course cimport ORIGIN, Share, add_number, add_position_gradient, copies, find_position, find_shares, find_times
from .course cimport moves_in, number_at, point_gradient, point_width, read_lane, segments_done, subtract_points
from .course cimport sum_shares_of_points, timed_moves
from .interfaces cimport ALIGNMENT, Driver, Real, Rows, address, ceiling, float64_bytes, padded, row_at
from .packing cimport kernel_in

import numpy as np

cdef enum:
    ENDS_IN_A_TASK = 256
    LONGEST_DENSE_PERIOD = 4  # between prefixes, at which a transpose of all the points beats gathering a few


@cython.final
cdef class Ends:
    """Takes the index arrays of `_plan.ends`. A position is followed by a 1 and a 0, for directions that are lacking.

    With `time_powers`, a prefix is swept with one unit of time for each move, and then rescaled to last 1.
    """

    def __init__(self, course, letters, powers, Py_ssize_t width, int directions, time_powers):
        self.course, d = course, course["d"]
        self.letter_count, self.power_count, self.width, self.directions = len(letters), len(powers), width, directions
        one_over = 1 / np.arange(1.0, powers[:, 0].max(initial=0) + 1)
        self.held = letters, powers, one_over, np.zeros(max(point_width(&self.course), <Py_ssize_t>MAX_LANES))
        self.letters, self.powers = <Letter*>address(letters), <Power*>address(powers)
        self.one_over, self.time_powers = <double*>address(self.held[2]), <int32_t*>address(time_powers)
        self.origin, self.time_power_array = address(self.held[3]), time_powers
        self.most_time_power = 0 if time_powers is None else time_powers.max()
        exponents = np.arange(1, len(powers) // d + 1)
        if not directions and len(letters) == d and np.array_equal(powers[:, 0], np.tile(exponents, d)):
            self.regular_columns, self.regular_powers = powers[:, 1].reshape(d, -1), len(exponents)

    cdef int64_t scratch_bytes(self) noexcept:
        """Chosen words of events need no position, which would have an entry for each token."""
        return 0 if self.course.of_events and not self.letter_count else float64_bytes(2 * (self.course.d + 2))

    cdef inline bint is_simple(self, Call* call) noexcept nogil:
        """Tell whether every letter has its first few powers, and its displacement is that of two points."""
        return self.regular_powers and call.trims == NULL and not self.course.of_events

    cdef inline void locate(self, Call* call, Lane* lane, Py_ssize_t moves, double* position) noexcept nogil:
        cdef Py_ssize_t d = self.course.d
        find_position(&self.course, call, lane, moves, position, position + d)
        position[d], position[d + 1] = 1, 0
        if self.time_powers != NULL:
            self.locate_time(call, lane, moves, position + d - 1)

    cdef inline void locate_time(self, Call* call, Lane* lane, Py_ssize_t moves, double* out) noexcept nogil:
        if self.time_powers != NULL:
            out[0] = self.moves_so_far(lane, moves) > 0
        else:
            find_times(&self.course, call, lane, moves, out)

    cdef inline Py_ssize_t moves_so_far(self, Lane* lane, Py_ssize_t moves) noexcept nogil:
        return timed_moves(&self.course, moves + moves_in(&self.course, lane.first_point - lane.start_point))

    cdef inline void write(self, Call* call, Lane* lane, Py_ssize_t moves, char* row, char* scratch) noexcept nogil:
        """Write over the terms in a row of the result, which ends after so many of the lane's moves."""
        cdef Py_ssize_t start = ORIGIN if lane.starts_at_origin else lane.start_point
        if self.course.d == self.course.channels and self.is_simple(call):
            subtract_points(call, self.course.d, lane.first_point + moves, start, <double*>scratch)
        elif not self.course.of_events:
            self.locate(call, lane, moves, <double*>scratch)
        elif self.letter_count:
            locate_events(self, call, lane, moves, Rows(row, 0, call.arrays[1].itemsize), <double*>scratch)
        if call.arrays[1].itemsize == 8:
            write_powers(self, <double*>scratch, <double*>row)
        else:
            write_powers(self, <double*>scratch, <float*>row)

    cdef void add_gradient(self, Call* call, Lane* lane, Py_ssize_t moves, char* row, char* scratch) noexcept nogil:
        """Take the gradient of those terms, from their row of g, to the points."""
        cdef double* position = <double*>scratch
        cdef double* bar = position + self.course.d + 2
        cdef Rows g = Rows(row, 0, call.arrays[1].itemsize)
        cdef const Power* power = self.powers
        cdef const Letter* letter
        cdef Py_ssize_t index, reached
        cdef double value, lower, total, slope
        if self.is_simple(call) and self.course.gradient_width == self.course.channels:
            if g.itemsize == 8:
                add_simple_gradient(self, call, lane, moves, <double*>row, position)
            else:
                add_simple_gradient(self, call, lane, moves, <float*>row, position)
            return
        self.locate(call, lane, moves, position)
        memset(bar, 0, (self.course.d + 2) * sizeof(double))
        for index in range(self.letter_count):
            letter, value, lower, reached, total, slope = self.letters + index, 1, 0, 0, 0, 0
            while power < self.powers + letter.stop:
                while reached < power.exponent:
                    value, lower = value * (position[letter.place] * self.one_over[reached]), value
                    reached += 1
                if power.exponent >= 0:
                    total += number_at(g, power.column) * value
                    slope += number_at(g, power.column) * lower
                power += 1
            bar[letter.place] += slope * position[letter.u] * position[letter.v]
            bar[letter.u] += total * position[letter.v]
            bar[letter.v] += total * position[letter.u]
        add_position_gradient(&self.course, call, lane, moves, bar)

    cdef void clear(self, char* vectors, Py_ssize_t vector_bytes) noexcept nogil:
        """Take those terms out of a gradient in lanes."""
        cdef Py_ssize_t index
        for index in range(self.power_count):
            if vector_bytes == ALIGNMENT:  # a known size needs no call
                memset(vectors + self.powers[index].column * ALIGNMENT, 0, ALIGNMENT)
            else:
                memset(vectors + self.powers[index].column * vector_bytes, 0, vector_bytes)


cdef void locate_events(Ends ends, Call* call, Lane* lane, Py_ssize_t moves, Rows row, double* position) noexcept nogil:
    """Events have no points, so a displacement is the sum that level 1 holds."""
    cdef Py_ssize_t d = ends.course.d, letter
    for letter in range(ends.course.channels):
        position[letter] = number_at(row, letter)
    position[d], position[d + 1] = 1, 0
    if ends.course.times:
        ends.locate_time(call, lane, moves, position + d - 1)


cdef inline void add_simple_gradient(
    Ends ends, Call* call, Lane* lane, Py_ssize_t moves, const Real* g, double* displacements
) noexcept nogil:
    """Do as `add_gradient` where the call `is_simple`. Each letter's slope is a polynomial, in Horner's form."""
    cdef Py_ssize_t channels = ends.course.channels, channel, later, earlier = lane.start_point
    cdef const Power* powers = ends.powers
    cdef const double* one_over = ends.one_over
    cdef char* to_later
    cdef char* to_earlier = NULL if lane.starts_at_origin else point_gradient(call, lane, earlier)
    cdef double displacement, slope
    cdef int copy, exponent, highest = ends.regular_powers
    for copy in range(copies(&ends.course)):
        later = lane.first_point + segments_done(&ends.course, moves, copy)
        to_later = point_gradient(call, lane, later)
        subtract_points(call, channels, later, ORIGIN if to_earlier == NULL else earlier, displacements)
        for channel in range(0 if to_later == to_earlier else channels):
            displacement, slope = displacements[channel], g[powers[channel * highest + highest - 1].column]
            for exponent in range(highest - 1, 0, -1):
                slope *= displacement * one_over[exponent - 1]
                slope += g[powers[channel * highest + exponent - 1].column]
            add_number(to_later, call.arrays[2].itemsize, channel, slope)
            if to_earlier != NULL:
                add_number(to_earlier, call.arrays[2].itemsize, channel, -slope)
        powers += channels * highest


cdef inline void write_powers(Ends ends, const double* position, Real* row) noexcept nogil:
    """A NaN or an infinity between the ends has reached the sweep's own terms, which are then left as they are."""
    cdef const Power* power = ends.powers
    cdef const Power* stop
    cdef const Letter* letter = ends.letters
    cdef Py_ssize_t reached, index
    cdef double value, displacement
    cdef const double* one_over = ends.one_over
    cdef int highest = ends.regular_powers
    for index in range(ends.letter_count if highest else 0):  # the same, with fewer indices to read
        if isfinite(row[power.column]):
            value = displacement = position[index]
            row[power.column] = <Real>value
            for reached in range(1, highest):
                value *= displacement * one_over[reached]
                row[power[reached].column] = <Real>value
        power += highest
    for _ in range(0 if highest else ends.letter_count):
        stop, displacement, reached = ends.powers + letter.stop, position[letter.place], 0
        value, letter = position[letter.u] * position[letter.v], letter + 1
        # The lowest term is the least likely to have overflowed, but its derivative does not read the points.
        if not isfinite(row[(stop - 1 if ends.directions else power).column]):
            power = stop
        while power < stop:
            while reached < power.exponent:
                value, reached = value * (displacement * ends.one_over[reached]), reached + 1
            row[power.column] = <Real>value if power.exponent >= 0 else 0
            power += 1


cdef class EndsDriver(Driver):
    """Does the same for rows that were joined from pieces. Paths may share points, so a gradient is one task."""

    cdef Ends ends
    cdef bint gradient

    def __init__(self, Ends ends, *, bint gradient):
        self.ends, self.gradient = ends, gradient
        self.declare([point_width(&ends.course), ends.width], gradient, 1)
        self.width[2] = ends.course.gradient_width
        self.reserve(ends.scratch_bytes())

    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil:
        return 1 if self.gradient else ceiling(call.count, ENDS_IN_A_TASK)

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Py_ssize_t path, first = task * ENDS_IN_A_TASK
        cdef Lane lane
        cdef char* row
        for path in range(first, call.count if self.gradient else min(first + ENDS_IN_A_TASK, call.count)):
            read_lane(&self.ends.course, call, path, &lane)
            row = row_at(call.arrays[1], path)
            if self.gradient:
                self.ends.add_gradient(call, &lane, lane.end - lane.first_move, row, scratch)
            else:
                self.ends.write(call, &lane, lane.end - lane.first_move, row, scratch)


@cython.final
cdef class Finisher:
    """Gives a sweep's results their time and their words of one letter, and takes them from lanes to rows.

    It uses the kernels of `_jit.ends` where it can. Otherwise `Ends` writes over each row.
    """

    def __init__(self, Ends ends, Packer packer, picking=None):
        self.ends, self.packer, self.picking, self.index_arrays = ends, packer, picking, []
        self.later_at = padded(float64_bytes((ends.most_time_power + 1) * packer.lanes))
        self.earlier_at = self.later_at + padded(float64_bytes(point_width(&ends.course) * packer.lanes))
        self.powers_at = 2 * self.earlier_at - self.later_at
        self.scratch_bytes = max(ends.scratch_bytes(), self.powers_at + float64_bytes(ends.power_count * packer.lanes))
        if packer.code is None or ends.width > INT_MAX // 8:
            return
        for index in range(MAX_LANES):
            self.ones[index] = 1
        self.find_powers, self.swap = kernel_in(packer.code, "find_powers"), kernel_in(packer.code, "swap")
        for index, bits in enumerate((32, 64)):
            self.gatherers[index] = kernel_in(packer.code, f"gather_float{bits}")
            self.writers[index] = kernel_in(packer.code, f"write_powers_float{bits}")
            self.pickers[index] = kernel_in(picking, f"store_rows_float{bits}")
        if ends.time_powers != NULL:
            self.find_factors, self.scale = kernel_in(picking, "time_factors"), kernel_in(picking, "scale")
        if ends.regular_columns is not None:
            self.columns, self.powers = self.kept(ends.regular_columns), ends.regular_columns.shape[1]

    cdef const int32_t* kept(self, indices) except NULL:
        self.index_arrays.append(np.array(indices, np.int32, order="C"))
        return <int32_t*>address(self.index_arrays[len(self.index_arrays) - 1])

    cdef void expect_results(self, int64_t distance) except *:
        """Get ready to pick from results that lie so many bytes after this object's scratch space."""
        if self.picking is None or self.columns == NULL or self.ends.width < self.packer.lanes:
            return
        columns, picks = self.ends.regular_columns.ravel(), np.arange(self.ends.width)
        vector_bytes = self.packer.lanes * self.packer.itemsize
        picks[columns] = np.arange(len(columns)) + (self.powers_at - distance) // vector_bytes
        self.picks = self.kept(picks)
        if self.ends.time_powers != NULL:
            self.picked_time_powers = self.kept(np.where(picks == np.arange(len(picks)), self.ends.time_power_array, 0))

    cdef inline void find_time_factors(self, Lane* lanes, Py_ssize_t steps, double* factors) noexcept nogil:
        """Write the powers of what gives a time of 1 to the prefixes that end after so many steps."""
        cdef double times[MAX_LANES]
        cdef (void*)[2] arguments = [&times[0], factors]
        cdef Py_ssize_t power, count = self.packer.lanes, lane
        for lane in range(count):
            times[lane] = max(self.ends.moves_so_far(lanes + lane, steps - lanes[lane].first_move), <Py_ssize_t>1)
        if self.find_factors != NULL:
            self.find_factors(arguments, <int>self.ends.most_time_power + 1, 0)
            return
        for lane in range(count):
            factors[lane], times[lane] = 1, 1 / times[lane]
            for power in range(self.ends.most_time_power):
                factors[(power + 1) * count + lane] = factors[power * count + lane] * times[lane]

    cdef void rescale_time(
        self, Lane* lanes, Py_ssize_t steps, double* vectors, double* out, char* scratch
    ) noexcept nogil:
        """Give that time to some vectors. The map is diagonal, and so its own adjoint."""
        cdef double* factors = <double*>scratch
        cdef const int32_t* exponents = self.ends.time_powers
        cdef (void*)[4] arguments = [vectors, <void*>exponents, factors, out]
        cdef Py_ssize_t entry, count = self.packer.lanes, lane
        self.find_time_factors(lanes, steps, factors)
        if self.scale != NULL:
            self.scale(arguments, <int>self.ends.width, 0)
            return
        for lane in range(count):
            for entry in range(self.ends.width):
                out[entry * count + lane] = vectors[entry * count + lane] * factors[exponents[entry] * count + lane]

    cdef inline bint stays_in_lanes(self, Call* call) noexcept nogil:
        """Tell whether the kernels serve. Lanes of float32 would round the words of a float64 row."""
        cdef bint has_points = call.reader == NULL and not self.ends.course.of_events
        return self.columns != NULL and has_points and self.packer.itemsize >= call.arrays[1].itemsize

    cdef Py_ssize_t load_points(
        self, Call* call, Lane* lanes, Py_ssize_t first, Py_ssize_t end, void* out, char* scratch
    ) noexcept nogil:
        """Put into lanes the points at which the steps of a block end, if nearly all are wanted. Return how many."""
        cdef char* rows[MAX_LANES]
        cdef void* starts[1 + MAX_LANES]
        cdef Py_ssize_t channels = self.ends.course.channels
        cdef Rows points = Rows(call.arrays[0].data, channels * call.arrays[0].itemsize, call.arrays[0].itemsize)
        cdef int lane
        if call.period > LONGEST_DENSE_PERIOD or moves_in(&self.ends.course, 1) > 1 or self.packer.itemsize != 8:
            return 0
        if call.trims != NULL or not self.stays_in_lanes(call):
            return 0
        for lane in range(self.packer.lanes):
            end = min(end, lanes[lane].end)
            rows[lane] = row_at(points, lanes[lane].first_point + first + 1 - lanes[lane].first_move)
            starts[1 + lane] = start_of(self, points, lanes + lane)
        if end <= first:
            return 0
        starts[0] = scratch + self.earlier_at
        self.gatherers[points.itemsize == 8](starts, <int>channels, 0)
        self.packer.load_rows(out, rows, (end - first) * channels, points.itemsize)
        return end - first

    cdef inline void store(
        self, Call* call, Lane* lanes, Py_ssize_t steps, void* vectors, bint goes_on, void* points, char** rows,
        void* spare, char* scratch,
    ) noexcept nogil:
        """Store the results that end after so many steps. If the sweep `goes_on` from these vectors, they stay whole.

        `points` are those of `load_points` at which the results end, or NULL. Time may be rescaled into `spare`.
        """
        cdef bint is_in_lanes = self.stays_in_lanes(call), picks = is_in_lanes and self.picks != NULL
        cdef bint is_plain = call.trims == NULL and self.ends.course.d == self.ends.course.channels
        cdef int lane
        if is_in_lanes and is_plain and not (goes_on or picks):
            write_in_lanes(self, call, lanes, steps, vectors, rows)
            self.packer.store_rows(vectors, rows, self.ends.width, call.arrays[1].itemsize)
            return
        for lane in range(self.packer.lanes if picks else 0):
            picks &= rows[lane] != NULL
        if picks and self.picked_time_powers != NULL:  # first, so that other work hides its division
            self.find_time_factors(lanes, steps, <double*>scratch)
        elif self.ends.time_powers != NULL:
            self.rescale_time(lanes, steps, <double*>vectors, <double*>spare, scratch)
            vectors, goes_on = spare, False
        cdef (void*)[3] to_swap = [vectors, scratch + self.powers_at, <void*>self.columns]
        if is_in_lanes:
            find_in_lanes(self, call, lanes, steps, vectors, points, rows, scratch)
        if picks:
            pick(self, call, vectors, rows, scratch)
            return
        if is_in_lanes:
            self.swap(to_swap, <int>self.ends.power_count, 0)
        if vectors != <void*>rows[0]:
            self.packer.store_rows(vectors, rows, self.ends.width, call.arrays[1].itemsize)
        if is_in_lanes and goes_on:
            self.swap(to_swap, <int>self.ends.power_count, 0)
        for lane in range(0 if is_in_lanes else self.packer.lanes):
            if rows[lane] != NULL:
                self.ends.write(call, lanes + lane, steps - lanes[lane].first_move, rows[lane], scratch)


cdef inline void pick(Finisher self, Call* call, void* vectors, char** rows, char* factors) noexcept nogil:
    cdef void* arguments[MAX_LANES + 4]
    cdef int lane, count = self.packer.lanes
    arguments[0], arguments[1] = vectors, <void*>self.picks
    for lane in range(count):
        arguments[2 + lane] = rows[lane]
    arguments[2 + count], arguments[3 + count] = <void*>self.picked_time_powers, factors
    self.pickers[call.arrays[1].itemsize == 8](arguments, <int>self.ends.width, 0)


cdef inline void find_in_lanes(
    Finisher self, Call* call, Lane* lanes, Py_ssize_t steps, void* vectors, void* points, char** rows, char* scratch
) noexcept nogil:
    cdef const Course* course = &self.ends.course
    cdef double* later = <double*>(scratch + self.later_at)
    cdef void* earlier = scratch + self.earlier_at
    cdef void* ends = later if points == NULL else points
    cdef int lane, copy
    for copy in range(copies(course)):
        if call.trims != NULL:
            memset(earlier, 0, self.powers_at - self.earlier_at)
            sum_shares(self, call, lanes, steps, copy, rows, later)
        elif points == NULL:
            gather_ends(self, call, lanes, steps, copy, rows, later, earlier)
        find_some(self, vectors, copy * course.channels, course.channels, ends, earlier, scratch)
    if points != NULL and self.ends.time_powers != NULL and steps > 1:  # every lane has moved
        find_some(self, vectors, course.d - 1, 1, self.ones, <void*>self.ends.origin, scratch)
    elif course.times:
        for lane in range(self.packer.lanes):
            later[lane] = 0
            if rows[lane] != NULL:
                self.ends.locate_time(call, lanes + lane, steps - lanes[lane].first_move, later + lane)
        find_some(self, vectors, course.d - 1, 1, later, <void*>self.ends.origin, scratch)


cdef inline void find_some(
    Finisher self, void* vectors, Py_ssize_t first, Py_ssize_t letters, void* later, void* earlier, char* scratch
) noexcept nogil:
    cdef Py_ssize_t done = first * self.powers
    cdef void* out = scratch + self.powers_at + done * self.packer.lanes * self.packer.itemsize
    cdef void* columns = <void*>(self.columns + done)
    cdef (void*)[6] arguments = [vectors, out, columns, <void*>self.ends.one_over, later, earlier]
    self.find_powers(arguments, <int>letters, self.powers)


cdef void sum_shares(
    Finisher self, Call* call, Lane* lanes, Py_ssize_t steps, int copy, char** rows, double* out
) noexcept nogil:
    """Put the displacements of intervals into lanes."""
    cdef Course course = self.ends.course  # a copy stays in registers
    cdef Share shares[3]
    cdef Py_ssize_t channels = course.channels, reached
    cdef char* points = call.arrays[0].data
    cdef int lane, count
    for lane in range(self.packer.lanes):
        reached = segments_done(&course, steps - lanes[lane].first_move, copy)
        count = 0 if rows[lane] == NULL else find_shares(&course, lanes + lane, reached, False, shares)
        if call.arrays[0].itemsize == 8:
            sum_shares_of_points(<double*>points, channels, shares, count, out + lane, self.packer.lanes)
        else:
            sum_shares_of_points(<float*>points, channels, shares, count, out + lane, self.packer.lanes)


cdef void gather_ends(
    Finisher self, Call* call, Lane* lanes, Py_ssize_t steps, int copy, char** rows, void* later, void* earlier
) noexcept nogil:
    cdef void* ends[1 + MAX_LANES]
    cdef void* starts[1 + MAX_LANES]
    ends[0], starts[0] = later, earlier
    find_ends(self, call, lanes, steps, copy, rows, ends + 1, starts + 1)
    self.gatherers[call.arrays[0].itemsize == 8](ends, <int>self.ends.course.channels, 0)
    self.gatherers[call.arrays[0].itemsize == 8](starts, <int>self.ends.course.channels, 0)


cdef inline void write_in_lanes(
    Finisher self, Call* call, Lane* lanes, Py_ssize_t steps, void* vectors, char** rows
) noexcept nogil:
    cdef void* arguments[3 + 2 * MAX_LANES]
    arguments[0], arguments[1], arguments[2] = vectors, <void*>self.columns, <void*>self.ends.one_over
    find_ends(self, call, lanes, steps, 0, rows, arguments + 3, arguments + 3 + self.packer.lanes)
    self.writers[call.arrays[0].itemsize == 8](arguments, <int>self.ends.course.channels, self.powers)


cdef inline void find_ends(
    Finisher self, Call* call, Lane* lanes, Py_ssize_t steps, int copy, char** rows, void** ends, void** starts
) noexcept nogil:
    """A point less itself is zero, so the origin stands in for both."""
    cdef Course course = self.ends.course  # a copy stays in registers
    cdef int lane, itemsize = call.arrays[0].itemsize
    cdef Rows points = Rows(call.arrays[0].data, course.channels * itemsize, itemsize)
    for lane in range(self.packer.lanes):
        end = row_at(points, lanes[lane].first_point + segments_done(&course, steps - lanes[lane].first_move, copy))
        start = start_of(self, points, lanes + lane)
        if rows[lane] == NULL or start == end:
            start = end = <char*>self.ends.origin
        starts[lane], ends[lane] = start, end


cdef inline char* start_of(Finisher self, Rows points, Lane* lane) noexcept nogil:
    return <char*>self.ends.origin if lane.starts_at_origin else row_at(points, lane.start_point)
