"""Moves data between the user's rows and a kernel's lanes. A `Transform` is applied here.

A path that is shorter than its neighbours starts late, after zero steps. They leave a zero state as it is, whereas
zero steps at the end would turn an infinite term into NaN, and so make a path's result depend on its batch.
"""

from libc.limits cimport INT_MAX
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from .course cimport add_number, add_to_point, copies, elapsed, find_position, moves_in, number_at, point_gradient
from .course cimport ORIGIN, moving_copy, segments_done, share_of_time, subtract_points, time_at
from .interfaces cimport MAX_LANES, Driver, Event, Real, Stepper, address, ceiling, float64_bytes, row_at
from .reader cimport Reader

import numpy as np

cdef extern from "cpu.h":
    void sigjit_prefetch(const void*) nogil

cdef enum:
    CACHED_INPUT_BYTES = 1 << 20

ctypedef fused Outer:
    float
    double

# In a block's steps from `low` to `high`, every lane takes whole segments, and generated code can take them at once.
cdef struct Block:
    Py_ssize_t first, low, high, end

# The steps of one lane within a block: those from `moving` to `stopped` are moves, starting with number `move`.
cdef struct Moves:
    Py_ssize_t moving, stopped, move
    bint has_origin  # the step before `moving` is in the block, and comes from the origin


cdef inline void convert(Rows target, Rows source, Py_ssize_t count) noexcept nogil:
    """Copy numbers that lie `stride` bytes apart, rounding them if the target is narrower."""
    if target.stride == target.itemsize == source.itemsize == source.stride:
        memcpy(target.data, source.data, count * target.itemsize)
    elif target.itemsize == 8 and source.itemsize == 8:
        copy_numbers(<double*>target.data, target.stride // 8, <double*>source.data, source.stride // 8, count)
    elif target.itemsize == 8:
        copy_numbers(<double*>target.data, target.stride // 8, <float*>source.data, source.stride // 4, count)
    elif source.itemsize == 8:
        copy_numbers(<float*>target.data, target.stride // 4, <double*>source.data, source.stride // 8, count)
    else:
        copy_numbers(<float*>target.data, target.stride // 4, <float*>source.data, source.stride // 4, count)


cdef inline void copy_numbers(
    Real* target, Py_ssize_t target_step, const Outer* source, Py_ssize_t source_step, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t entry
    for entry in range(count):
        target[entry * target_step] = <Real>source[entry * source_step]


cdef class Mover(Driver):
    """Copies or `adds` the rows of one matrix to those of another, in order. Given lists of rows, it goes by those.

    The `cleared` columns of each target become zero.
    """

    cdef object held
    cdef const int64_t* sources
    cdef const int64_t* targets
    cdef const int64_t* cleared
    cdef Py_ssize_t count, cleared_count
    cdef bint adds

    def __init__(self, Py_ssize_t width, Py_ssize_t count, sources, targets, cleared, *, bint adds):
        self.held = [None if each is None else np.array(each, np.int64) for each in (sources, targets, cleared)]
        self.sources, self.targets = <int64_t*>address(self.held[0]), <int64_t*>address(self.held[1])
        self.cleared, self.cleared_count = <int64_t*>address(self.held[2]), 0 if cleared is None else len(cleared)
        self.count, self.adds = count, adds
        self.declare([width, width], False, 1)

    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil:
        return 1

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Rows source = Rows(NULL, call.arrays[0].itemsize, call.arrays[0].itemsize)
        cdef Rows target = Rows(NULL, call.arrays[1].itemsize, call.arrays[1].itemsize)
        cdef Py_ssize_t row, column
        for row in range(self.count):
            source.data = row_at(call.arrays[0], row if self.sources == NULL else self.sources[row])
            target.data = row_at(call.arrays[1], row if self.targets == NULL else self.targets[row])
            for column in range(self.width[0] if self.adds else 0):
                add_number(target.data, target.itemsize, column, number_at(source, column))
            if not self.adds:
                convert(target, source, self.width[0])
            for column in range(self.cleared_count):
                memset(target.data + self.cleared[column] * target.itemsize, 0, target.itemsize)


cdef KernelFunction kernel_in(code, name) except? NULL:
    return NULL if code is None else <KernelFunction><size_t>code.addresses.get(name, 0)


cdef class Packer:
    """Packs rows into lanes and back, by generated kernels where there are any and the rows allow."""

    def __init__(self, int lanes, int itemsize, code=None, step_code=None):
        self.lanes, self.itemsize, self.code, self.step_code = lanes, itemsize, code, step_code
        for index, bits in enumerate((32, 64)):
            self.row_loaders[index] = kernel_in(code, f"load_rows_float{bits}")
            self.row_storers[index] = kernel_in(code, f"store_rows_float{bits}")
            self.step_loaders[index] = kernel_in(step_code, f"load_steps_float{bits}")
            self.step_adders[index] = kernel_in(step_code, f"add_steps_float{bits}")

    cdef void load_rows(self, void* vectors, char** rows, Py_ssize_t count, int itemsize) noexcept nogil:
        """A NULL row counts as zeros."""
        cdef double zero = 0
        cdef Rows row
        cdef int lane
        if not run_on_rows(self, self.row_loaders[itemsize == 8], vectors, NULL, rows, count, 0):
            for lane in range(self.lanes):
                row = Rows(<char*>&zero, 0, 8) if rows[lane] == NULL else Rows(rows[lane], itemsize, itemsize)
                convert(lane_of(vectors, lane, self.lanes, self.itemsize), row, count)

    cdef void store_rows(self, void* vectors, char** rows, Py_ssize_t count, int itemsize) noexcept nogil:
        """A NULL row is skipped."""
        cdef Py_ssize_t lane, entry, lanes = self.lanes
        cdef double* short_row
        if itemsize == self.itemsize == 8 and count < self.lanes:  # too short for a transpose, or for a call each
            for lane in range(lanes):
                short_row = <double*>rows[lane]
                for entry in range(0 if short_row == NULL else count):
                    short_row[entry] = (<double*>vectors)[entry * lanes + lane]
        elif not run_on_rows(self, self.row_storers[itemsize == 8], vectors, NULL, rows, count, 0):
            for lane in range(self.lanes):
                if rows[lane] != NULL:
                    row = Rows(rows[lane], itemsize, itemsize)
                    convert(row, lane_of(vectors, <int>lane, self.lanes, self.itemsize), count)


cdef bint run_on_rows(
    Packer self, KernelFunction kernel, void* vectors, void* places, char** rows, Py_ssize_t count, Py_ssize_t lag
) noexcept nogil:
    cdef void* arguments[MAX_LANES + 2]
    cdef int lane
    if kernel == NULL or not self.lanes <= count <= INT_MAX:
        return False
    arguments[0], arguments[1] = vectors, places
    for lane in range(self.lanes):
        if rows[lane] == NULL:
            return False
        arguments[2 + lane] = rows[lane]
    kernel(arguments, <int>count, <int>lag)
    return True


cdef class StepPacker:
    """Turns the points of a group of paths into the increments that one stepper reads, and their gradients back."""

    def __init__(self, Packer packer, Stepper stepper, Course course):
        self.packer, self.course = packer, course
        self.positions, self.events = stepper.reads_positions, stepper.reads_events
        self.d, self.channels = course.d, course.channels
        self.across, self.along = stepper.channel_stride * stepper.lanes, stepper.step_stride * stepper.lanes
        self.size = self.dx_bytes = stepper.increment_bytes
        if not course.of_events:
            self.lane_numbers = (stepper.block + 1) * self.channels
            self.size += (stepper.lanes * (stepper.block + 1) + 1) * float64_bytes(self.channels)
        self.is_direct = course.d == course.channels and not (course.basepoint | self.positions | course.of_events)
        if packer.step_code is not None:
            steps, channels = np.ogrid[: stepper.block : moves_in(&course, 1), : self.channels]
            self.places = (steps * stepper.step_stride + channels * stepper.channel_stride).astype(np.int32)
            # For a gradient, a step of zeros comes before the block and after it.
            zeros = np.full((1, self.channels), self.dx_bytes // (stepper.lanes * stepper.itemsize), np.int32)
            self.places = np.concatenate([zeros, self.places, zeros])
            self.place_data = <int32_t*>address(self.places) + self.channels

    cdef void load(self, Call* call, Lane* lanes, Py_ssize_t first, int steps, char* dx, bint is_sparse) noexcept nogil:
        """Fill `dx` with the increments of steps `first` to `first + steps`. Sparse lanes read none that rest."""
        if not (self.is_direct and call.starts == NULL and load_directly(self, call, lanes, first, steps, dx)):
            self.load_any(call, lanes, first, steps, dx, is_sparse)

    cdef void load_any(
        self, Call* call, Lane* lanes, Py_ssize_t first, int steps, char* dx, bint is_sparse
    ) noexcept nogil:
        cdef Moves moves[MAX_LANES]
        cdef char* points[MAX_LANES]  # where each lane's first move in the block starts
        cdef char* rows[MAX_LANES]
        cdef int lane, count = self.packer.lanes, itemsize = 8 if call.reader != NULL else call.arrays[0].itemsize
        cdef Py_ssize_t end = first + steps, start, stop, point_bytes = self.channels * itemsize
        cdef double* spare = <double*>(dx + self.dx_bytes) + count * self.lane_numbers  # room for one point
        cdef bint is_wide = False
        if self.positions:
            write_positions(self, call, lanes, first, moves_within(lanes, first, end), <double*>dx, spare)
            return
        if self.course.of_events:
            load_events(self, call, lanes, first, steps, dx)
            return
        for lane in range(count):
            moves[lane] = moves_within(lanes + lane, first, end)
            start = segments_done(&self.course, moves[lane].move, 0)
            if call.reader == NULL:
                points[lane] = call.arrays[0].data + (lanes[lane].first_point + start) * point_bytes
            else:
                points[lane] = dx + self.dx_bytes + lane * self.lane_numbers * sizeof(double)
                stop = ceiling(moves[lane].move + moves[lane].stopped - moves[lane].moving, moves_in(&self.course, 1))
                stop = max(stop, start + starts_between_points(lanes + lane, moves[lane]))
                stop, start = stop + 1 - start, lanes[lane].first_point + start
                is_wide |= (<Reader>call.reader).read(start, stop, <double*>points[lane])
        if moves_in(&self.course, 1) > 1 and not (is_sparse and count > 1):
            clear_steps(self, dx, steps)
        cdef Block block = shared_segments(self, lanes, count, first, end)
        for lane in range(count if block.low < block.high else 0):
            start = segments_done(&self.course, block.low - lanes[lane].first_move, 0)
            rows[lane] = points[lane] + (start - segments_done(&self.course, moves[lane].move, 0)) * point_bytes
        run_on_segments(self, self.packer.step_loaders[itemsize == 8], &block, 0, dx, rows)
        for lane in range(count if block.low > first or block.high < end else 0):
            if self.packer.itemsize == 8 and itemsize == 8:
                write_steps(self, moves[lane], block, <double*>points[lane], <double*>dx + lane)
            elif self.packer.itemsize == 8:
                write_steps(self, moves[lane], block, <float*>points[lane], <double*>dx + lane)
            elif itemsize == 8:
                write_steps(self, moves[lane], block, <double*>points[lane], <float*>dx + lane)
            else:
                write_steps(self, moves[lane], block, <float*>points[lane], <float*>dx + lane)
        if self.course.times:
            load_times(self, call, lanes, first, end, dx)
        for lane in range(count if is_wide or call.trims != NULL else 0):
            start, given = (moves[lane].moving - first) * self.along + lane, Rows(points[lane], 0, itemsize)
            if self.packer.itemsize == 8:
                amend_steps(self, call, lanes + lane, moves[lane], given, is_wide, spare, <double*>dx + start)
            else:
                amend_steps(self, call, lanes + lane, moves[lane], given, is_wide, spare, <float*>dx + start)
        prefetch(self, call, lanes, end, steps)

    cdef void prefetch_gradient(self, Call* call, Lane* lanes, Py_ssize_t first, int steps) noexcept nogil:
        """Ask for the rows that a block will add to."""
        cdef Py_ssize_t offset, point, stride = call.arrays[2].stride
        cdef bint is_far = <int64_t>call.count * call.longest * stride > CACHED_INPUT_BYTES // 2
        cdef int lane
        for lane in range(self.packer.lanes if is_far else 0):
            point = lanes[lane].first_point + segments_done(&self.course, first - lanes[lane].first_move, 0)
            for offset in range(0, (segments_done(&self.course, steps, 0) + 1) * stride, 64):
                sigjit_prefetch(row_at(call.arrays[2], point) + offset)

    cdef void reverse(self, double* dx, Py_ssize_t steps) noexcept nogil:
        """Turn a block of float64 increments into those of the way back."""
        cdef Py_ssize_t channel, step, lane
        cdef double* early
        cdef double* late
        for channel in range(self.d):
            for step in range((steps + 1) // 2):
                early = dx + channel * self.across + step * self.along
                late = early + (steps - 1 - 2 * step) * self.along
                for lane in range(self.packer.lanes):
                    early[lane], late[lane] = -late[lane], -early[lane]

    cdef void load_adjoint(
        self, Call* call, Lane* lanes, int paths, Py_ssize_t first, int steps, char* dx_bar
    ) noexcept nogil:
        """Add the gradient of the increments to that of the points, for the first few lanes.

        `dx_bar` has this packer's `size`. It is zero beyond the steps, and so is one vector after the increments.
        """
        if self.is_direct and call.starts == NULL and add_directly(self, call, lanes, paths, first, steps, dx_bar):
            return
        cdef Rows gradient = call.arrays[2]
        cdef char* rows[MAX_LANES]
        cdef Block block = shared_segments(self, lanes, paths, first, first + steps)
        cdef Py_ssize_t point
        cdef int lane
        # Generated code takes the points that lie between the shared segments.
        cdef bint is_simple = self.course.gradient_width == self.channels and call.trims == NULL
        if not (is_simple and paths == self.packer.lanes and gradient.stride == self.channels * gradient.itemsize):
            block.low = block.high = block.end
        for lane in range(paths if block.low < block.high else 0):
            point = segments_done(&self.course, block.low - lanes[lane].first_move, 0) + 1
            rows[lane] = row_at(gradient, lanes[lane].first_point + point)
        run_on_segments(self, self.packer.step_adders[gradient.itemsize == 8], &block, 1, dx_bar, rows)
        for lane in range(paths):
            add_lane_steps(self, call, lanes + lane, block, dx_bar + lane * self.packer.itemsize)


cdef inline bint load_directly(
    StepPacker layout, Call* call, Lane* lanes, Py_ssize_t first, int steps, char* dx
) noexcept nogil:
    """Take the commonest call, of equally long paths as they are. Return False if it needs the general way."""
    cdef char* rows[MAX_LANES]
    cdef int lane, itemsize = call.arrays[0].itemsize
    if call.reader != NULL:
        return False
    for lane in range(layout.packer.lanes):
        rows[lane] = call.arrays[0].data + (lanes[lane].first_point + first) * layout.channels * itemsize
    if layout.packer.lanes == 1 and layout.packer.itemsize == itemsize == 8:
        write_differences(layout, <double*>rows[0], 0, steps, <double*>dx)
    elif not run_on_rows(
        layout.packer, layout.packer.step_loaders[itemsize == 8], dx, layout.place_data, rows, steps * layout.channels,
        layout.channels,
    ):
        return False
    prefetch(layout, call, lanes, first + steps, steps)
    return True


cdef inline bint add_directly(
    StepPacker layout, Call* call, Lane* lanes, int paths, Py_ssize_t first, int steps, char* dx_bar
) noexcept nogil:
    """Do for a gradient as `load_directly` does. Spare lanes add to the room for a Reader's points."""
    cdef Rows gradient = call.arrays[2]
    cdef char* rows[MAX_LANES]
    cdef int lane
    if layout.place_data == NULL or gradient.stride != layout.channels * gradient.itemsize:
        return False
    for lane in range(layout.packer.lanes):
        rows[lane] = row_at(gradient, lanes[lane].first_point + first)
        if lane >= paths:
            rows[lane] = dx_bar + layout.dx_bytes + layout.packer.lanes * layout.packer.itemsize
    return run_on_rows(
        layout.packer, layout.packer.step_adders[gradient.itemsize == 8], dx_bar,
        <int32_t*>layout.place_data - layout.channels, rows, (steps + 1) * layout.channels, layout.channels,
    )


cdef inline Block shared_segments(
    StepPacker layout, Lane* lanes, int paths, Py_ssize_t first, Py_ssize_t end
) noexcept nogil:
    cdef Py_ssize_t low = first, high = end, odd = moves_in(&layout.course, 1) - 1
    cdef int lane
    for lane in range(paths):
        low, high = max(low, lanes[lane].first_move), min(high, lanes[lane].end)
        if (lanes[lane].first_move - lanes.first_move) & odd:
            high = first
    low += (low - lanes.first_move) & odd
    high -= (high - low) & odd
    return Block(first, low, high, end) if low < high else Block(first, end, end, end)


cdef inline void run_on_segments(
    StepPacker layout, KernelFunction kernel, Block* block, int fewer, char* dx, char** rows
) noexcept nogil:
    """Run a kernel of `_jit.increments` for each copy of the channels. If it cannot run, no segments stay shared."""
    cdef Py_ssize_t move, start, count = segments_done(&layout.course, block.high - block.low, 0) - fewer
    cdef int copy
    for move in range(moves_in(&layout.course, 1)):
        copy = moving_copy(&layout.course, move)
        start = copy * layout.channels * layout.across + (block.low - block.first + move) * layout.along
        if copy >= 0 and not run_on_rows(
            layout.packer, kernel, dx + start * layout.packer.itemsize, layout.place_data, rows,
            count * layout.channels, layout.channels,
        ):
            block.low = block.high = block.end
            return


cdef inline void clear_steps(StepPacker layout, char* dx, int steps) noexcept nogil:
    cdef Py_ssize_t channel, itemsize = layout.packer.itemsize
    for channel in range(layout.d if layout.across > layout.along else 1):
        memset(dx + channel * layout.across * itemsize, 0, steps * layout.along * itemsize)


cdef inline void add_lane_steps(StepPacker layout, Call* call, Lane* lane, Block block, char* dx_bar) noexcept nogil:
    cdef Rows gradient = call.arrays[2]
    cdef char* points = gradient.data + lane.first_point * gradient.stride
    cdef char* head = point_gradient(call, lane, lane.first_point)
    cdef Moves moves = moves_within(lane, block.first, block.end)
    cdef Py_ssize_t low = block.low - moves.moving, high = block.high - moves.moving
    cdef int itemsize = layout.packer.itemsize
    dx_bar += (moves.moving - block.first) * layout.along * itemsize
    if lane.trim != NULL and itemsize == 8:
        trim_adjoint(layout, lane, moves, Rows(points, 0, gradient.itemsize), <double*>dx_bar)
    elif lane.trim != NULL:
        trim_adjoint(layout, lane, moves, Rows(points, 0, gradient.itemsize), <float*>dx_bar)
    if layout.course.gradient_width > layout.channels:
        add_time_steps(layout, call, lane, moves, Rows(dx_bar, 0, itemsize))
    if itemsize == 8 and gradient.itemsize == 8:
        add_steps(layout, moves, low, high, <double*>dx_bar, <double*>points, <double*>head)
    elif itemsize == 8:
        add_steps(layout, moves, low, high, <double*>dx_bar, <float*>points, <float*>head)
    elif gradient.itemsize == 8:
        add_steps(layout, moves, low, high, <float*>dx_bar, <double*>points, <double*>head)
    else:
        add_steps(layout, moves, low, high, <float*>dx_bar, <float*>points, <float*>head)


cdef inline void prefetch(StepPacker layout, Call* call, Lane* lanes, Py_ssize_t end, int steps) noexcept nogil:
    """Ask for each lane's next block of points, which after its last block are those of the next group."""
    cdef Py_ssize_t point, offset, point_bytes = layout.channels * call.arrays[0].itemsize
    cdef int lane
    if call.reader != NULL or <int64_t>call.count * call.longest * point_bytes <= CACHED_INPUT_BYTES:
        return
    for lane in range(layout.packer.lanes):
        if end < lanes[lane].end:
            point = segments_done(&layout.course, max(<Py_ssize_t>0, end - lanes[lane].first_move), 0)
        elif call.starts == NULL:
            point = layout.packer.lanes * call.longest
        else:
            continue
        for offset in range(0, (segments_done(&layout.course, steps, 0) + 1) * point_bytes, 64):
            sigjit_prefetch(call.arrays[0].data + (lanes[lane].first_point + point) * point_bytes + offset)


cdef inline Moves moves_within(Lane* lane, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    cdef Py_ssize_t moving = max(first, min(lane.first_move, end))
    cdef Py_ssize_t move = max(<Py_ssize_t>0, min(moving, lane.end) - lane.first_move)
    return Moves(moving, max(moving, min(lane.end, end)), move, lane.from_origin and first < lane.first_move <= end)


cdef void write_steps(StepPacker layout, Moves moves, Block block, const Outer* points, Real* dx) noexcept nogil:
    """Write one lane's steps, apart from their time and the shared segments."""
    cdef Py_ssize_t across = layout.across, along = layout.along, channels = layout.channels, step, channel
    cdef Py_ssize_t before = moves.moving - block.first, count = moves.stopped - moves.moving
    cdef Py_ssize_t low = block.low - moves.moving, high = block.high - moves.moving, end = block.end - moves.moving
    dx += before * along
    for channel in range(layout.d if before or count < end else 0):
        for step in range(-before, 0):
            dx[channel * across + step * along] = 0
        for step in range(count, end):
            dx[channel * across + step * along] = 0
    for channel in range(channels * copies(&layout.course) if moves.has_origin else 0):
        dx[channel * across - along] = <Real>points[channel % channels]
    if moves_in(&layout.course, 1) > 1:
        write_moves(layout, points, moves.move & 1, 0, min(low, count), dx)
        write_moves(layout, points, moves.move & 1, high, count, dx)
    else:
        write_differences(layout, points, 0, min(low, count), dx)
        write_differences(layout, points, high, count, dx)


cdef inline void write_moves(
    StepPacker layout, const Outer* points, Py_ssize_t first_move, Py_ssize_t begin, Py_ssize_t end, Real* dx
) noexcept nogil:
    """Write the steps of segments that are cut in two, for the channels that move."""
    cdef Py_ssize_t across = layout.across, channels = layout.channels, step, channel
    cdef const Outer* point
    cdef Real* out
    cdef int copy
    for step in range(begin, end):
        copy, point = moving_copy(&layout.course, first_move + step), points + ((first_move + step) >> 1) * channels
        out = dx + step * layout.along
        for channel in range(channels if copy >= 0 else 0):
            out[(copy * channels + channel) * across] = <Real>(<double>point[channels + channel] - point[channel])


cdef inline double time_step(
    const Course* course, Call* call, Lane* lane, Py_ssize_t first_stamp, Py_ssize_t move, Py_ssize_t time
) noexcept nogil:
    """Differences of times, unlike copies of one step, add up with no rounding error."""
    if not course.stamped:
        return time_at(course, lane, move + 1) - time_at(course, lane, move)
    cdef Py_ssize_t stamp = first_stamp + segments_done(course, move, 0)
    cdef double share = share_of_time(course, move)
    return share * elapsed(course, call, stamp, stamp + 1, time) if share else 0


cdef void load_times(
    StepPacker layout, Call* call, Lane* lanes, Py_ssize_t first, Py_ssize_t end, char* dx
) noexcept nogil:
    """Write the time of each move. Equally long paths share it, unless each has its own stamps."""
    cdef bint is_shared = call.starts == NULL and (not layout.course.stamped or call.stamp_count == call.longest)
    cdef int lane, count = layout.packer.lanes if is_shared else 1
    for lane in range(1 if is_shared else layout.packer.lanes):
        if layout.packer.itemsize == 8:
            write_times(layout, call, lanes + lane, first, end, count, <double*>dx + lane)
        else:
            write_times(layout, call, lanes + lane, first, end, count, <float*>dx + lane)


cdef inline void write_times(
    StepPacker layout, Call* call, Lane* lane, Py_ssize_t first, Py_ssize_t end, int count, Real* dx
) noexcept nogil:
    cdef Course course = layout.course  # a copy stays in registers
    cdef Moves moves = moves_within(lane, first, end)
    cdef Py_ssize_t first_stamp = lane.first_point % call.stamp_count if course.stamped else 0, time, move, index
    cdef Real* out
    cdef Real value
    for time in range(course.times):
        out = dx + (course.d - course.times + time) * layout.across + (moves.moving - first) * layout.along
        for move in range(moves.move, moves.move + moves.stopped - moves.moving):
            out[0] = value = <Real>time_step(&course, call, lane, first_stamp, move, time)
            for index in range(0, count - 1, 2):
                out[index] = out[index + 1] = value
            out += layout.along


cdef void load_events(StepPacker layout, Call* call, Lane* lanes, Py_ssize_t first, int steps, char* dx) noexcept nogil:
    """Hand on the events themselves, with those of time between them; or write them out as increments."""
    cdef const Course* course = &layout.course
    cdef const Event* events
    cdef Py_ssize_t step, move, start
    cdef Moves moves
    cdef int lane
    for step in range(steps if layout.events else 0):
        move, events = first + step, <Event*>call.arrays[0].data + lanes.first_point + 1
        if moving_copy(course, move) < 0:
            (<Event*>dx)[step] = Event(layout.d - 1, time_step(course, call, lanes, lanes.first_point, move, 0))
        else:
            (<Event*>dx)[step] = events[segments_done(course, move, 0)]
    if layout.events or select_events(layout, call, lanes, first, steps, dx):
        return
    clear_steps(layout, dx, steps)
    for lane in range(layout.packer.lanes):
        moves = moves_within(lanes + lane, first, first + steps)
        events = <Event*>call.arrays[0].data + lanes[lane].first_point + 1
        start = (moves.moving - first) * layout.along + lane
        if layout.packer.itemsize == 8:
            scatter_events(layout, events, moves, <double*>dx + start)
        else:
            scatter_events(layout, events, moves, <float*>dx + start)
    if course.times:
        load_times(layout, call, lanes, first, first + steps, dx)


cdef inline bint select_events(
    StepPacker layout, Call* call, Lane* lanes, Py_ssize_t first, int steps, char* dx
) noexcept nogil:
    """Have generated code write the increments, if there is any and every lane takes an event in every step."""
    cdef char* rows[MAX_LANES]
    cdef int lane
    for lane in range(layout.packer.lanes):
        if lanes[lane].first_move > first or lanes[lane].end < first + steps:
            return False
        rows[lane] = <char*>(<Event*>call.arrays[0].data + lanes[lane].first_point + 1 + first - lanes[lane].first_move)
    return run_on_rows(
        layout.packer, layout.packer.step_loaders[1], dx, layout.place_data, rows, 2 * steps,
        layout.across // layout.packer.lanes,
    )


cdef inline void scatter_events(StepPacker layout, const Event* events, Moves moves, Real* dx) noexcept nogil:
    """Each event is the last move of its segment."""
    cdef Py_ssize_t first = segments_done(&layout.course, moves.move, 0), across = layout.across, index
    cdef Py_ssize_t along = moves_in(&layout.course, layout.along)
    dx += (moves_in(&layout.course, first + 1) - 1 - moves.move) * layout.along
    for index in range(first, segments_done(&layout.course, moves.move + moves.stopped - moves.moving, 0)):
        dx[<Py_ssize_t>events[index].letter * across] = <Real>events[index].amount
        dx += along


cdef void write_positions(
    StepPacker layout, Call* call, Lane* lane, Py_ssize_t first, Moves moves, double* out, double* spare
) noexcept nogil:
    """Write where each step of a block ends. A step from the origin ends where no moves have been made."""
    cdef Py_ssize_t made, start = ORIGIN if lane.starts_at_origin else lane.start_point
    cdef Py_ssize_t at_origin = (moves.moving - first - moves.has_origin) * layout.d
    cdef bint is_plain = layout.d == layout.channels and lane.trim == NULL
    out = <double*>memset(out, 0, at_origin * sizeof(double)) + at_origin
    for made in range(moves.move + 1 - moves.has_origin, moves.move + 1 + moves.stopped - moves.moving):
        if is_plain:
            subtract_points(call, layout.d, lane.first_point + made, start, out)
        else:
            find_position(&layout.course, call, lane, made, out, spare)
        out += layout.d


cdef inline void write_differences(
    StepPacker layout, const Outer* points, Py_ssize_t begin, Py_ssize_t end, Real* dx
) noexcept nogil:
    cdef Py_ssize_t across = layout.across, along = layout.along, channels = layout.channels, step, channel, entry
    if across == 1 and along == channels:
        for entry in range(begin * channels, end * channels):
            dx[entry] = <Real>(<double>points[entry + channels] - <double>points[entry])
    elif begin < end:
        for channel in range(channels):
            for step in range(begin, end):
                entry = step * channels + channel
                dx[channel * across + step * along] = <Real>(<double>points[entry + channels] - <double>points[entry])


cdef void add_steps(
    StepPacker layout, Moves moves, Py_ssize_t low, Py_ssize_t high, const Real* dx_bar, Outer* points, Outer* head
) noexcept nogil:
    """The points between the steps from `low` to `high` are done already."""
    cdef Py_ssize_t across = layout.across, along = layout.along, channels = layout.channels, step, channel, move
    cdef Py_ssize_t count = moves.stopped - moves.moving, width = layout.course.gradient_width
    cdef Outer* later
    cdef Outer* earlier
    cdef Real bar, following
    cdef int copy
    for channel in range(channels * copies(&layout.course) if moves.has_origin else 0):
        head[channel % channels] += <Outer>dx_bar[channel * across - along]
    if moves_in(&layout.course, 1) > 1:
        step = 0
        while step < count:
            move, copy = moves.move + step, moving_copy(&layout.course, moves.move + step)
            later = points + ((move >> 1) + 1) * width
            earlier = later - width if move >> 1 else head
            for channel in range(channels if copy >= 0 else 0):
                bar = dx_bar[(copy * channels + channel) * across + step * along]
                if not low <= step < high - 2:
                    later[channel] += <Outer>bar
                if not low + 2 <= step < high:
                    earlier[channel] -= <Outer>bar
            step = max(step + 1, high - 2) if step == low + 1 else step + 1
    elif count:
        later = points + (moves.move + 1) * width
        earlier = later - width if moves.move else head
        for channel in range(channels):
            following, step = 0, count - 1
            while step >= 0:
                bar = dx_bar[channel * across + step * along]
                later[step * width + channel] += <Outer>(bar - following)
                step = low if low < high == step + 1 else step
                following, step = dx_bar[channel * across + step * along], step - 1
            earlier[channel] -= <Outer>following


# In the remaining functions, `dx` points at the lane's first move in the block.
cdef inline bint starts_between_points(Lane* lane, Moves moves) noexcept nogil:
    """Tell whether the block's step from the origin leads to an interpolated point."""
    return moves.has_origin and lane.trim != NULL and lane.trim.offset != 0


cdef void amend_steps(
    StepPacker layout, Call* call, Lane* lane, Moves moves, Rows points, bint is_wide, double* spare, Real* dx
) noexcept nogil:
    """Subtract wide points before rounding, and shorten what an interval cuts."""
    cdef Py_ssize_t step, channel, point, copy
    cdef double before, after
    for step in range(moves.stopped - moves.moving if is_wide else 0):
        point = lane.first_point + segments_done(&layout.course, moves.move + step, 0)
        (<Reader>call.reader).subtract(point + 1, point, spare)
        copy = moving_copy(&layout.course, moves.move + step)
        for channel in range(layout.channels if copy >= 0 else 0):
            dx[(copy * layout.channels + channel) * layout.across + step * layout.along] = <Real>spare[channel]
    if lane.trim != NULL:
        shorten_ends(layout, lane, moves, dx)
    for channel in range(layout.channels * copies(&layout.course) if starts_between_points(lane, moves) else 0):
        point = channel % layout.channels
        before, after = number_at(points, point), number_at(points, layout.channels + point)
        dx[channel * layout.across - layout.along] = <Real>(before + lane.trim.offset * (after - before))


cdef void shorten_ends(StepPacker layout, Lane* lane, Moves moves, Real* dx) noexcept nogil:
    """Scale increments, or their gradients. An interpolated point would lose the digits of a path far from zero."""
    cdef Py_ssize_t last = segments_done(&layout.course, lane.end - lane.first_move, 0) - 1, end, segment, move, channel
    cdef Real* entry
    for end in range(2 if last >= 0 else 0):
        segment = last if end else 0
        for move in range(moves_in(&layout.course, segment), moves_in(&layout.course, segment + 1)):
            if 0 <= move - moves.move < moves.stopped - moves.moving:
                for channel in range(layout.d - layout.course.has_unit_time):
                    entry = dx + channel * layout.across + (move - moves.move) * layout.along
                    entry[0] = <Real>(entry[0] * (lane.trim.last if end else lane.trim.first))


cdef void trim_adjoint(StepPacker layout, Lane* lane, Moves moves, Rows points_bar, Real* dx_bar) noexcept nogil:
    """Turn the gradient of trimmed increments into that of whole ones."""
    cdef Py_ssize_t channel, second
    cdef Real* bar
    shorten_ends(layout, lane, moves, dx_bar)
    for channel in range(layout.channels * copies(&layout.course) if starts_between_points(lane, moves) else 0):
        bar = dx_bar + channel * layout.across - layout.along
        second = layout.course.gradient_width + channel % layout.channels
        add_number(points_bar.data, points_bar.itemsize, second, lane.trim.offset * bar[0])
        bar[0] = <Real>(bar[0] * (1 - lane.trim.offset))


cdef void add_time_steps(StepPacker layout, Call* call, Lane* lane, Moves moves, Rows dx_bar) noexcept nogil:
    """Add the gradient of the steps of time to that of the stamps."""
    cdef const Course* course = &layout.course
    cdef Py_ssize_t step, time, point
    cdef double share
    cdef double bars[3]  # of a stamp and its two directions
    for step in range(moves.stopped - moves.moving):
        if not (share := share_of_time(course, moves.move + step)):
            continue
        point = lane.first_point + segments_done(&layout.course, moves.move + step, 0)
        for time in range(course.times):
            bars[time] = number_at(dx_bar, (layout.d - course.times + time) * layout.across + step * layout.along)
        add_to_point(course, call, lane, point + 1, True, bars, share)
        add_to_point(course, call, lane, point, True, bars, -share)
