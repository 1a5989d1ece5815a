"""The drivers that take paths through a stepper, and rows through a map, one group of lanes at a time."""

from libc.math cimport isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .course cimport ORIGIN, Course, Lane, copies, most_steps, moves_in, number_at, point_width, prefix_steps
from .course cimport read_lane, segments_done, subtract_points
from .ends cimport Ends, Finisher
from .interfaces cimport MAX_BUFFERS, MAX_LANES, Call, Driver, KernelFunction, Map, Real, Rows, Stepper
from .interfaces cimport address, ceiling, float64_bytes, is_cancelled, padded, row_at
from .packing cimport Packer, StepPacker, convert, kernel_in
from .reader cimport Reader

import numpy as np

cdef enum:
    READ_POINTS = 256  # at a time, through a Reader
    SUMS_IN_A_QUARTER = 4
    SUMS_AT_ONCE = 4 * SUMS_IN_A_QUARTER
    FUSED_STEPS = 1 << 16  # about so many, between chances to cancel


cdef class SweepDriver(Driver):
    """A stepper, and an optional `epilogue` that turns its state into the result.

    Any `sparse` stepper has the same buffers. It takes whole segments, and skips the channels that rest in each move.
    """

    cdef Stepper stepper, sparse
    cdef Map epilogue
    cdef Packer packer
    cdef StepPacker increments
    cdef Ends ends
    cdef Finisher finisher
    cdef bint basepoint, prefixes
    cdef Py_ssize_t ends_at

    def __init__(self, Stepper stepper, Map epilogue, Finisher finisher, bint prefixes, bint gradient):
        cdef Ends ends = finisher.ends
        self.stepper, self.epilogue, self.finisher = stepper, epilogue, finisher
        self.packer, self.ends = finisher.packer, ends
        self.increments = StepPacker(self.packer, stepper, ends.course)
        self.basepoint, self.prefixes = ends.course.basepoint, prefixes
        width = stepper.width if epilogue is None else epilogue.width[1]
        is_too_narrow = ends.time_powers != NULL and stepper.itemsize != 8
        if (width, stepper.channels) != (ends.width, ends.course.d) or is_too_narrow:
            raise SystemError(f"these Ends do not fit the {type(stepper).__name__}")
        self.declare([point_width(&ends.course), width], gradient, stepper.lanes)
        self.width[2] = ends.course.gradient_width
        self.reserve(stepper.state_bytes)  # the state, or its gradient, comes first
        self.ends_at = self.reserve(self.finisher.scratch_bytes)

    cdef Py_ssize_t prefix_count(self, Call* call) noexcept:
        return most_steps(&self.ends.course, call) // prefix_steps(&self.ends.course) if self.prefixes else 0

    cdef int64_t work_bytes(self, Stepper dense, Stepper sparse, bint gradient) except -1:
        if sparse is None:
            return dense.require(gradient)
        same = dense.state_bytes, dense.channel_stride, dense.block
        if self.prefixes or dense.block < 2 or same != (sparse.state_bytes, sparse.channel_stride, sparse.block):
            raise SystemError(f"this sparse {type(sparse).__name__} cannot take turns with the dense one")
        return max(dense.require(gradient), sparse.require(gradient))

    cdef inline Py_ssize_t block_for(self, Py_ssize_t steps) noexcept nogil:
        """Cut steps into blocks that are about equal. Those of a sparse stepper hold whole segments."""
        cdef int unit = 1 if self.sparse is None else 2
        steps //= unit
        return unit * ceiling(steps, ceiling(steps, self.stepper.block // unit))

    cdef inline Py_ssize_t dense_steps(self, Lane* lanes) noexcept nogil:
        """Count the first steps, in which both copies of some lane's channels may leave the origin."""
        cdef Py_ssize_t steps = 0
        cdef int lane
        for lane in range(self.lanes if self.basepoint and copies(&self.ends.course) > 1 else 0):
            steps = max(steps, lanes[lane].first_move * lanes[lane].from_origin)
        return steps

    cdef inline Py_ssize_t path_in(self, Call* call, Py_ssize_t group, int lane) noexcept nogil:
        """Spare lanes repeat the last path."""
        cdef Py_ssize_t place = min(group * self.lanes + lane, call.count - 1)
        return place if call.longest_first == NULL else call.longest_first[place]

    cdef Py_ssize_t read_lanes(self, Call* call, Py_ssize_t group, Lane* lanes) noexcept nogil:
        """Describe a group's paths, and return the most steps of any. For a sparse stepper those are even."""
        cdef Course course = self.ends.course  # a copy stays in registers
        cdef Py_ssize_t longest = 0, path, rows
        cdef Lane* lane
        cdef Lane alike
        cdef int index
        if call.starts == NULL and not self.prefixes:  # the lanes differ only in their paths
            read_lane(&course, call, 0, &alike)
            if self.sparse is not None and alike.end & 1:
                alike.first_move, alike.end = alike.first_move + 1, alike.end + 1
            for index in range(self.lanes):
                alike.row = self.path_in(call, group, index)
                alike.first_point = alike.start_point = alike.row * call.longest
                lanes[index] = alike
            return alike.end
        for index in range(self.lanes):
            lane, path = lanes + index, self.path_in(call, group, index)
            read_lane(&course, call, path, lane)
            if self.prefixes:
                rows = lane.end // prefix_steps(&self.ends.course)
                lane.row = path * rows if call.starts == NULL else call.first_rows[path]
                lane.time_steps, lane.time_step = 1, 1
            longest = max(longest, lane.end)
        longest += 0 if self.sparse is None else longest & 1
        for index in range(0 if self.prefixes else self.lanes):
            lanes[index].first_move += longest - lanes[index].end
            lanes[index].end = longest
        return longest

    cdef void find_results(
        self, Rows results, Lane* lanes, Py_ssize_t number, Py_ssize_t steps, char** rows
    ) noexcept nogil:
        """Find each lane's result of this number, which comes after so many steps; or NULL if its path is shorter."""
        cdef int lane
        for lane in range(self.lanes):
            rows[lane] = row_at(results, lanes[lane].row + number) if steps <= lanes[lane].end else NULL


cdef class ForwardDriver(SweepDriver):
    """Any `fused` steps are the code of `_jit.fused_steps` for the stepper's own step, and the steps in its round."""

    cdef Py_ssize_t dx_at, spare_at, result_at, points_at, work_at, round_steps
    cdef object fused_code, held_ones
    cdef void* ones
    cdef KernelFunction fused[2]  # for points of float32, and of float64

    def __init__(
        self, Stepper stepper, Map epilogue, Finisher finisher, *, bint prefixes, Stepper sparse=None, fused=None
    ):
        SweepDriver.__init__(self, stepper, epilogue, finisher, prefixes, False)
        self.sparse = sparse
        if fused is not None:
            if prefixes or not self.increments.is_direct:
                raise SystemError("only plain paths can take fused steps")
            (self.fused_code, self.round_steps), self.held_ones = fused, np.ones(stepper.lanes, f"f{stepper.itemsize}")
            self.ones = address(self.held_ones)
            self.fused = [kernel_in(self.fused_code, "fused_float32"), kernel_in(self.fused_code, "fused_float64")]
        cdef int64_t vector_bytes = stepper.lanes * stepper.itemsize
        self.dx_at = self.reserve(self.increments.size)
        self.spare_at = self.reserve(stepper.width * vector_bytes if stepper.private_layout else 0)
        self.result_at = self.reserve(
            0 if epilogue is None and self.ends.time_powers == NULL else self.result_width * vector_bytes
        )
        self.points_at = self.reserve(stepper.block * self.width[0] * vector_bytes if prefixes else 0)
        work_bytes = self.work_bytes(stepper, sparse, False)
        self.work_at = self.reserve(work_bytes if epilogue is None else max(work_bytes, epilogue.require(False)))
        results_at = self.result_at if epilogue is not None else self.spare_at if stepper.private_layout else 0
        finisher.expect_results(results_at - self.ends_at)

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Lane lanes[MAX_LANES]
        cdef Py_ssize_t steps = self.read_lanes(call, task, lanes), block = self.stepper.block, step = 0, number = 0
        cdef Py_ssize_t unit = prefix_steps(&self.ends.course), block_start = 0, block_end = 0, count
        cdef Py_ssize_t mark = call.first_mark * unit if self.prefixes else steps
        cdef Py_ssize_t step_bytes = self.increments.along * self.stepper.itemsize
        cdef Py_ssize_t loaded = 0, point_bytes = float64_bytes(self.increments.channels * self.lanes)
        cdef char* points
        cdef bint fresh = call.states.data == NULL
        if self.sparse is not None and steps:
            self.go_sparsely(call, lanes, steps, scratch)
            step, fresh = steps, False
            block_start = block_end = steps
        elif self.round_steps and self.go_fused(call, lanes, steps, scratch):
            step, fresh = steps, False
            block_start = block_end = steps
        elif steps > block:
            block = self.block_for(steps)
        if call.states.data != NULL:
            self.resume(call, task, scratch)
        elif steps == 0:
            memset(scratch, 0, self.stepper.state_bytes)
        while mark <= steps and not is_cancelled(call):
            if step == block_end < steps:
                block_start, block_end = step, min(step + block, steps)
                self.increments.load(call, lanes, step, <int>(block_end - step), scratch + self.dx_at, False)
                if self.prefixes:
                    loaded = self.finisher.load_points(
                        call, lanes, step, block_end, scratch + self.points_at, scratch + self.ends_at
                    )
            if count := min(mark, block_end) - step:
                self.stepper.forward(
                    scratch, scratch + self.dx_at + (step - block_start) * step_bytes, <int>count, fresh,
                    scratch + self.work_at,
                )
            step, fresh = step + count, False
            if step == mark:
                points = scratch + self.points_at + (step - block_start - 1) * point_bytes
                self.emit(call, lanes, number, mark, points if 0 < step - block_start <= loaded else NULL, scratch)
                number, mark = number + 1, mark + call.period * unit

    cdef bint go_fused(self, Call* call, Lane* lanes, Py_ssize_t steps, char* scratch) noexcept nogil:
        """The stepper goes first, until every lane has started. Return False unless a whole round is then left."""
        cdef Py_ssize_t step = 0, head = 0, count, tail = call.trims != NULL
        cdef double shares[2][MAX_LANES]
        cdef int lane
        for lane in range(self.lanes):
            head = max(head, lanes[lane].first_move)
            if tail:
                shares[0][lane], shares[1][lane] = lanes[lane].trim.first, lanes[lane].trim.last
        if steps - head - 2 * tail < self.round_steps or (tail and self.stepper.itemsize != 8):
            return False
        if call.reader != NULL or self.fused[call.arrays[0].itemsize == 8] == NULL:
            return False
        if tail and not head:
            self.take_fused(call, lanes, 0, 0, shares[0], scratch)
            step = 1
        while step < head + tail and not is_cancelled(call):
            count = min(head + tail - step, <Py_ssize_t>self.stepper.block)
            self.increments.load(call, lanes, step, <int>count, scratch + self.dx_at, False)
            self.stepper.forward(scratch, scratch + self.dx_at, <int>count, step == 0, scratch + self.work_at)
            step += count
        while step < steps - tail and not is_cancelled(call):
            count = steps - tail - step if steps - step < 2 * FUSED_STEPS else FUSED_STEPS
            self.take_fused(call, lanes, step, <int>count, self.ones, scratch)
            step += count
        if tail:
            self.take_fused(call, lanes, steps - 1, 0, shares[1], scratch)
        return True

    cdef inline void take_fused(
        self, Call* call, Lane* lanes, Py_ssize_t step, int count, void* shares, char* state
    ) noexcept nogil:
        cdef Py_ssize_t point_bytes = self.width[0] * call.arrays[0].itemsize, point
        cdef void* arguments[MAX_LANES + 3]
        cdef int lane
        for lane in range(self.lanes):
            point = lanes[lane].first_point + step - lanes[lane].first_move
            arguments[3 + lane] = call.arrays[0].data + point * point_bytes
        # The next group's points most likely follow the last lane's.
        arguments[1] = <char*>arguments[2 + self.lanes] + (lanes.end - step) * point_bytes
        arguments[0], arguments[2] = state, shares
        self.fused[call.arrays[0].itemsize == 8](arguments, count, step == 0)

    cdef void go_sparsely(self, Call* call, Lane* lanes, Py_ssize_t steps, char* scratch) noexcept nogil:
        """The last segment is dense, which spreads any NaN or infinity just as the skipped zeros would."""
        cdef Py_ssize_t[4] bounds = [0, self.dense_steps(lanes), steps, steps]
        cdef Py_ssize_t step = 0, block, count
        cdef char* dx = scratch + self.dx_at
        cdef int part
        bounds[2] = max(bounds[1], steps - 2)
        for part in range(3):
            block = self.block_for(max(bounds[part + 1] - step, <Py_ssize_t>2))
            while step < bounds[part + 1] and not is_cancelled(call):
                count = min(block, bounds[part + 1] - step)
                self.increments.load(call, lanes, step, <int>count, dx, part == 1)
                if part == 1:
                    self.sparse.forward(scratch, dx, <int>count, step == 0, scratch + self.work_at)
                else:
                    self.stepper.forward(scratch, dx, <int>count, step == 0, scratch + self.work_at)
                step += count

    cdef void resume(self, Call* call, Py_ssize_t task, char* state) noexcept nogil:
        cdef char* rows[MAX_LANES]
        cdef int lane
        for lane in range(self.lanes):
            rows[lane] = row_at(call.states, self.path_in(call, task, lane))
        self.packer.load_rows(state, rows, self.stepper.width, call.states.itemsize)

    cdef void emit(
        self, Call* call, Lane* lanes, Py_ssize_t number, Py_ssize_t steps, char* points, char* scratch
    ) noexcept nogil:
        cdef char* rows[MAX_LANES]
        cdef void* buffers[2]
        # A single row of the right type is written where it belongs.
        cdef bint direct = self.lanes == 1 and call.arrays[1].itemsize == self.stepper.itemsize
        self.find_results(call.arrays[1], lanes, number, steps, rows)
        cdef char* result = rows[0] if direct else scratch + self.result_at
        if self.epilogue is None:
            buffers[1] = self.stepper.unpack_state(scratch, rows[0] if direct else scratch + self.spare_at)
        else:
            buffers[0], buffers[1] = self.stepper.unpack_state(scratch, scratch + self.spare_at), result
            self.epilogue.forward(buffers, scratch + self.work_at)
        cdef bint goes_on = self.prefixes and buffers[1] == <void*>scratch
        self.finisher.store(call, lanes, steps, buffers[1], goes_on, points, rows, result, scratch + self.ends_at)


# The driver that takes gradients back along a batch of paths, by Griewank's recursive checkpointing.
#
# No step is ever undone, since that loses digits. A stretch of path is cut into a few parts, the state is kept at the
# start of each, and the parts are treated likewise, last first. Memory grows as log(n).

# Each level of cutting costs one more forward pass. So cut as finely as this memory allows.
cdef enum:
    CHECKPOINT_BYTES = 1 << 18
    FEWEST_PARTS = 16
    MOST_PARTS = 128

cdef struct Group:
    Call* call
    Lane lanes[MAX_LANES]
    int paths  # the lanes that repeat no other
    Py_ssize_t steps, block
    bint is_sparse  # at present
    char* scratch


cdef class BackwardDriver(SweepDriver):
    """Adds to the gradient of the points.

    `recompute` steps as much of the state as the gradient reads. For a signature that is all but the top level, so at
    level 1 there is none.
    """

    cdef Stepper recompute, sparse_recompute
    cdef StepPacker recomputed_increments
    cdef bint seeds_in_place
    cdef Py_ssize_t parts
    cdef int64_t checkpoint_bytes
    cdef Py_ssize_t dx_at, dx_bar_at, result_bar_at, unpacked_bar_at, end_at, spare_at, work_at

    def __init__(
        self, Stepper stepper, Stepper recompute, Map epilogue, Finisher finisher, *, bint prefixes,
        Stepper sparse=None, Stepper sparse_recompute=None,
    ):
        SweepDriver.__init__(self, stepper, epilogue, finisher, prefixes, True)
        self.sparse, self.sparse_recompute = sparse, sparse_recompute
        cdef int64_t vector_bytes = stepper.lanes * stepper.itemsize, dx_bytes = 0
        cdef int64_t work_bytes = self.work_bytes(stepper, sparse, True)
        if recompute is not None:
            self.recompute, self.recomputed_increments = recompute, StepPacker(self.packer, recompute, self.ends.course)
            self.checkpoint_bytes, dx_bytes = recompute.state_bytes, self.recomputed_increments.size
            work_bytes = max(work_bytes, self.work_bytes(recompute, sparse_recompute, False))
        self.parts = max(<int>FEWEST_PARTS, min(<int>MOST_PARTS, CHECKPOINT_BYTES // (self.checkpoint_bytes + 1)))
        self.seeds_in_place = not prefixes and not stepper.private_layout
        self.dx_at = self.reserve(max(self.increments.size, dx_bytes))
        self.dx_bar_at = self.reserve(self.increments.size + vector_bytes)
        self.unpacked_bar_at = 0 if self.seeds_in_place else self.reserve(stepper.width * vector_bytes)
        if epilogue is not None:
            self.result_bar_at = self.reserve(self.result_width * vector_bytes)
            self.end_at = self.reserve(stepper.state_bytes)
            self.spare_at = self.reserve(stepper.width * vector_bytes if stepper.private_layout else 0)
            work_bytes = max(work_bytes, epilogue.require(True))
        self.work_at = self.reserve(work_bytes)

    cdef int64_t scratch_bytes(self, Call* call) noexcept nogil:
        cdef Py_ssize_t checkpoints = self.sparse is not None, blocks = most_steps(&self.ends.course, call)
        if self.sparse is not None:
            blocks = ceiling(ceiling(blocks, 2), self.stepper.block // 2)
        elif not self.prefixes:
            blocks = ceiling(blocks, self.stepper.block)
        while blocks > 1:
            checkpoints += min(blocks, self.parts) - 1
            blocks = ceiling(blocks, self.parts)
        return self.reserved + checkpoints * self.checkpoint_bytes

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Group group
        group.call, group.scratch, group.steps = call, scratch, self.read_lanes(call, task, group.lanes)
        if group.steps == 0:
            return
        group.paths = <int>min(<Py_ssize_t>self.lanes, call.count - task * self.lanes)
        if not self.seeds_in_place:
            memset(scratch, 0, self.stepper.state_bytes)
        cdef Py_ssize_t dense = group.steps if self.sparse is None else self.dense_steps(group.lanes)
        cdef char* free = scratch + self.reserved
        if dense < group.steps:
            group.is_sparse = False
            self.advance(&group, 0, dense, NULL, free)
            group.is_sparse, group.block = True, self.block_for(group.steps - dense)
            self.descend(&group, dense, group.steps, free if dense else NULL, free + self.checkpoint_bytes)
        if dense:
            group.is_sparse, group.block = False, 1 if self.prefixes else self.block_for(dense)
            self.descend(&group, 0, dense, NULL, free)

    cdef void descend(self, Group* group, Py_ssize_t first, Py_ssize_t end, char* start, char* free) noexcept nogil:
        """Go back from step `end` to step `first`, where the state is `start`, or zero if that is NULL."""
        cdef Py_ssize_t span = group.block, size = self.checkpoint_bytes, part, parts
        if end - first <= span:
            self.go_back(group, first, <int>(end - first), start)
            return
        while span * self.parts < end - first:
            span *= self.parts
        parts = ceiling(end - first, span)
        for part in range(parts - 1):
            before = free + (part - 1) * size if part else start
            self.advance(group, first + part * span, span, before, free + part * size)
        for part in range(parts - 1, -1, -1):
            if not is_cancelled(group.call):
                self.descend(
                    group, first + part * span, min(end, first + (part + 1) * span),
                    free + (part - 1) * size if part else start, free + part * size,
                )

    cdef void advance(self, Group* group, Py_ssize_t first, Py_ssize_t steps, char* start, char* state) noexcept nogil:
        cdef char* dx = group.scratch + self.dx_at
        cdef Py_ssize_t done = 0
        cdef int count
        cdef bint fresh
        if start != NULL:
            memcpy(state, start, self.checkpoint_bytes)
        while self.recompute is not None and done < steps and not is_cancelled(group.call):
            count = <int>min(<Py_ssize_t>self.recompute.block & ~group.is_sparse, steps - done)
            self.recomputed_increments.load(group.call, group.lanes, first + done, count, dx, group.is_sparse)
            fresh = start == NULL and done == 0
            if group.is_sparse:
                self.sparse_recompute.forward(state, dx, count, fresh, group.scratch + self.work_at)
            else:
                self.recompute.forward(state, dx, count, fresh, group.scratch + self.work_at)
            done += count

    cdef void go_back(self, Group* group, Py_ssize_t first, int steps, char* start) noexcept nogil:
        cdef char* scratch = group.scratch
        cdef char* dx_bar = scratch + self.dx_bar_at
        cdef (void*)[4] buffers = [start, scratch + self.dx_at, scratch, dx_bar]
        cdef Py_ssize_t unit = prefix_steps(&self.ends.course)
        cdef Py_ssize_t period = group.call.period * unit if self.prefixes else 1
        cdef Py_ssize_t past_mark = first + steps - (group.call.first_mark * unit if self.prefixes else group.steps)
        if past_mark >= 0 and past_mark % period == 0:
            self.seed(group, past_mark // period, first, steps, start)
        self.increments.load(group.call, group.lanes, first, steps, scratch + self.dx_at, group.is_sparse)
        memset(dx_bar, 0, self.stepper.increment_bytes + self.lanes * self.stepper.itemsize)
        self.increments.prefetch_gradient(group.call, group.lanes, first, steps)
        if group.is_sparse:
            self.sparse.backward(buffers, steps, start == NULL, scratch + self.work_at)
        else:
            self.stepper.backward(buffers, steps, start == NULL, scratch + self.work_at)
        self.increments.load_adjoint(group.call, group.lanes, group.paths, first, steps, dx_bar)

    cdef void seed(self, Group* group, Py_ssize_t number, Py_ssize_t first, int steps, char* start) noexcept nogil:
        """Bring in the gradient of the result of this number, which ends the block."""
        cdef char* scratch = group.scratch
        cdef (void*)[3] buffers = [NULL, scratch + self.result_bar_at, scratch + self.unpacked_bar_at]
        cdef char* rows[MAX_LANES]
        cdef Rows upstream = group.call.arrays[1]
        cdef void* result_bar = buffers[2 if self.epilogue is None else 1]
        cdef char* spare = scratch + self.ends_at
        cdef Lane* lanes = group.lanes
        cdef int lane
        self.find_results(upstream, lanes, number, first + steps, rows)
        self.packer.load_rows(result_bar, rows, self.result_width, upstream.itemsize)
        for lane in range(group.paths):
            if rows[lane] != NULL:
                self.ends.add_gradient(
                    group.call, lanes + lane, first + steps - lanes[lane].first_move, rows[lane], spare
                )
        self.ends.clear(<char*>result_bar, self.lanes * self.stepper.itemsize)
        if self.ends.time_powers != NULL:
            self.finisher.rescale_time(lanes, first + steps, <double*>result_bar, <double*>result_bar, spare)
        if self.epilogue is not None:
            self.advance(group, first, steps, start, scratch + self.end_at)
            buffers[0] = self.recompute.unpack_state(scratch + self.end_at, scratch + self.spare_at)
            self.epilogue.backward(buffers, scratch + self.work_at)
        if not self.seeds_in_place:
            self.stepper.unpack_state_adjoint(buffers[2], scratch)


# Sliding windows, by the method of van Herk, Gil and Werman: each costs two sweeps of its step, and one join.
#
# Consecutive windows form a group, whose pivot is the end of its first window. One sweep goes back from the pivot and
# keeps its state at each window's start. Another goes on from the pivot, and joins. Each lane takes a group.

cdef struct Marks:
    Py_ssize_t first, period  # in steps


cdef class SlidingDriver(SweepDriver):
    """`join` takes the signature of a path run backwards, and that of the next path, to the signature of both.

    A call's paths are the stretches that the groups cover. Its `first_mark` is the timed moves in a window, and its
    `period` those from one window to the next.
    """

    cdef Map join
    cdef Py_ssize_t group_size, dx_at, origin_dx_at, spare_at, joined_at, result_at, work_at
    cdef int64_t row_bytes

    def __init__(self, Stepper stepper, Map join, Map epilogue, Finisher finisher, Py_ssize_t group_size):
        SweepDriver.__init__(self, stepper, epilogue, finisher, True, False)
        self.join, self.group_size = join, group_size
        self.row_bytes = padded(float64_bytes(stepper.width) * stepper.lanes)
        self.dx_at, self.origin_dx_at = self.reserve(self.increments.size), self.reserve(self.increments.size)
        self.spare_at, self.joined_at = self.reserve(stepper.state_bytes), self.reserve(self.row_bytes)
        self.result_at = self.reserve(max(self.row_bytes, float64_bytes(self.result_width) * stepper.lanes))
        work_bytes = max(stepper.require(False), join.require(False))
        self.work_at = self.reserve(work_bytes if epilogue is None else max(work_bytes, epilogue.require(False)))
        finisher.expect_results((self.joined_at if epilogue is None else self.result_at) - self.ends_at)

    cdef int64_t scratch_bytes(self, Call* call) noexcept nogil:
        return self.reserved + self.group_size * self.row_bytes

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Lane lanes[MAX_LANES]
        cdef Py_ssize_t group, end = 0, unit = prefix_steps(&self.ends.course)
        cdef Marks marks = Marks(call.first_mark * unit, call.period * unit)
        cdef int lane
        for lane in range(self.lanes):
            group = self.path_in(call, task, lane)
            lanes[lane] = Lane(
                first_point=call.starts[group], row=call.first_rows[group], first_move=0,
                end=moves_in(&self.ends.course, call.lengths[group] - 1), time_steps=call.first_mark,
                time_step=1.0 / call.first_mark, from_origin=False, trim=NULL, start_point=0, starts_at_origin=False,
            )
            end = max(end, lanes[lane].end)
        self.go_back(call, lanes, marks, (end - marks.first) // marks.period, scratch)
        self.go_on(call, lanes, marks, end, scratch)

    cdef void go_back(self, Call* call, Lane* lanes, Marks marks, Py_ssize_t window, char* scratch) noexcept nogil:
        cdef Py_ssize_t step = marks.first, block_start = step, block_end = step, count
        cdef char* dx = scratch + self.dx_at
        while step and not is_cancelled(call):
            if step == block_start:
                block_start, block_end = max(step - self.stepper.block, <Py_ssize_t>0), step
                self.increments.load(call, lanes, block_start, <int>(step - block_start), dx, False)
                self.increments.reverse(<double*>dx, step - block_start)
            count = step - max(block_start, window * marks.period)
            self.stepper.forward(
                scratch, dx + (block_end - step) * self.increments.along * 8, <int>count, step == marks.first,
                scratch + self.work_at,
            )
            step -= count
            if step == window * marks.period:
                self.keep(call, lanes, marks, window, scratch)
                window -= 1

    cdef void keep(self, Call* call, Lane* lanes, Marks marks, Py_ssize_t window, char* scratch) noexcept nogil:
        """Keep the signature from the pivot back to a window's start, and with a basepoint, on to the origin."""
        cdef Lane origins[MAX_LANES]
        cdef char* kept = scratch + self.reserved + window * self.row_bytes
        cdef void* state = scratch
        cdef int lane
        if self.basepoint:
            for lane in range(self.lanes):
                origins[lane] = Lane(lanes[lane].first_point, 0, 1, 1, 0, 0, True, NULL, 0, True)
                origins[lane].first_point += segments_done(&self.ends.course, window * marks.period, 0)
            self.increments.load(call, origins, 0, 1, scratch + self.origin_dx_at, False)
            self.increments.reverse(<double*>(scratch + self.origin_dx_at), 1)
            state = memcpy(scratch + self.spare_at, scratch, self.stepper.state_bytes)
            self.stepper.forward(state, scratch + self.origin_dx_at, 1, False, scratch + self.work_at)
        if self.stepper.unpack_state(state, kept) != kept:
            memcpy(kept, state, self.row_bytes)

    cdef void go_on(self, Call* call, Lane* lanes, Marks marks, Py_ssize_t end, char* scratch) noexcept nogil:
        cdef Py_ssize_t step = marks.first, mark = step, block_start = step, block_end = step, window = 0, count
        cdef Py_ssize_t skipped
        cdef (void*)[4] buffers = [NULL, NULL, scratch + self.joined_at, scratch + self.result_at]
        cdef char* rows[MAX_LANES]
        cdef Lane spans[MAX_LANES]  # each lane's present window
        cdef int lane
        for lane in range(self.lanes):
            spans[lane] = lanes[lane]
            spans[lane].starts_at_origin = self.basepoint
        memset(scratch, 0, self.stepper.state_bytes)
        while mark <= end and not is_cancelled(call):
            if step == mark:
                buffers[0] = scratch + self.reserved + window * self.row_bytes
                buffers[1] = self.stepper.unpack_state(scratch, scratch + self.result_at)
                self.join.forward(buffers, scratch + self.work_at)
                if self.epilogue is not None:
                    self.epilogue.forward(&buffers[2], scratch + self.work_at)
                self.find_results(call.arrays[1], lanes, window, mark, rows)
                skipped = segments_done(&self.ends.course, window * marks.period, 0)
                for lane in range(self.lanes):
                    spans[lane].start_point = spans[lane].first_point = lanes[lane].first_point + skipped
                out = buffers[2 if self.epilogue is None else 3]
                self.finisher.store(call, spans, marks.first, out, False, NULL, rows, NULL, scratch + self.ends_at)
                window, mark = window + 1, mark + marks.period
                continue
            if step == block_end:
                block_start, block_end = step, min(step + self.stepper.block, end)
                self.increments.load(call, lanes, step, <int>(block_end - step), scratch + self.dx_at, False)
            count = min(mark, block_end) - step
            self.stepper.forward(
                scratch, scratch + self.dx_at + (step - block_start) * self.increments.along * 8, <int>count, False,
                scratch + self.work_at,
            )
            step += count


cdef struct Window:
    int64_t start, stop


# The fields of a WindowPattern.
cdef struct Survey:
    int64_t number, first, end, shortest, longest, points, start_step, stop_step


def survey_windows(array, counts):
    """Return a row of a WindowPattern's fields for each path. The arrays are contiguous int64, and no count is zero."""
    surveys = np.empty((len(counts), sizeof(Survey) // sizeof(int64_t)), np.int64)
    cdef const Window* ranges = <Window*>address(array)
    cdef const int64_t* numbers = <int64_t*>address(counts)
    cdef Survey* out = <Survey*>address(surveys)
    cdef Py_ssize_t path
    for path in range(len(counts)):
        out[path] = survey(ranges, numbers[path])
        ranges += numbers[path]
    return surveys


cdef Survey survey(const Window* ranges, Py_ssize_t count) noexcept:
    cdef Py_ssize_t index, second = min(<Py_ssize_t>1, count - 1)
    cdef int64_t start_step = ranges[second].start - ranges[0].start, stop_step = ranges[second].stop - ranges[0].stop
    cdef int64_t first = ranges[0].start, end = ranges[0].stop, shortest = end - first, longest = shortest
    cdef int64_t points = 0, size
    cdef bint is_regular = True
    for index in range(count):
        size = ranges[index].stop - ranges[index].start
        first, end = min(first, ranges[index].start), max(end, ranges[index].stop)
        shortest, longest, points = min(shortest, size), max(longest, size), points + size
        if index:
            is_regular &= ranges[index].start - ranges[index - 1].start == start_step
            is_regular &= ranges[index].stop - ranges[index - 1].stop == stop_step
    if not is_regular:
        start_step = stop_step = -1
    return Survey(count, first, end, shortest, longest, points, start_step, stop_step)


cdef class DisplacementDriver(Driver):
    """Maps each path's displacement. The points between its ends are read only so that a NaN there spreads."""

    cdef Map map
    cdef bint basepoint
    cdef Py_ssize_t result_at, points_at, work_at

    def __init__(self, Map map, *, bint basepoint):
        self.map, self.basepoint = map, basepoint
        self.declare(map.widths, False, 1)
        self.reserve(float64_bytes(self.width[0]))
        self.result_at = self.reserve(float64_bytes(self.width[1]))
        self.points_at = self.reserve(READ_POINTS * float64_bytes(self.width[0]))
        self.work_at = self.reserve(map.require(False))

    cdef void run(self, Call* call, Py_ssize_t path, char* scratch) noexcept nogil:
        cdef Py_ssize_t first = path * call.longest if call.starts == NULL else call.starts[path], d = self.width[0]
        cdef Py_ssize_t length = call.longest if call.starts == NULL else call.lengths[path], done = 0, count, channel
        cdef bint has_steps = length > 1 or self.basepoint, is_finite
        cdef double* total = <double*>scratch
        cdef Rows points = call.arrays[0], out = call.arrays[1]
        cdef char* row = row_at(out, path)
        cdef (void*)[2] buffers = [total, row]
        if out.itemsize != 8:
            buffers[1] = scratch + self.result_at
        subtract_points(call, d, first + length - 1, ORIGIN if self.basepoint else first, total)
        while has_steps and done < length:
            if call.reader == NULL:
                count, points.data = length, points.data + first * d * points.itemsize
            else:
                count, points = min(length - done, <Py_ssize_t>READ_POINTS), Rows(scratch + self.points_at, 0, 8)
                (<Reader>call.reader).read(first + done, count, <double*>points.data)
            if points.itemsize == 8:
                is_finite = has_finite_sum(<double*>points.data, count * d)
            else:
                is_finite = has_finite_sum(<float*>points.data, count * d)
            for channel in range(0 if is_finite else count * d):
                if not isfinite(number_at(points, channel)):
                    total[channel % d] += 0 * number_at(points, channel)
            done += count
        self.map.forward(buffers, scratch + self.work_at)
        if out.itemsize != 8:
            convert(Rows(row, 4, 4), Rows(<char*>buffers[1], 8, 8), self.width[1])


cdef inline bint has_finite_sum(const Real* numbers, Py_ssize_t count) noexcept nogil:
    """One NaN or infinity makes it false. Several sums vectorise, and do not wait for each other."""
    cdef Real sums[SUMS_AT_ONCE]
    cdef Real total = 0
    cdef Py_ssize_t rounds = count // SUMS_AT_ONCE, quarter = SUMS_IN_A_QUARTER, round, index
    for index in range(SUMS_AT_ONCE if rounds else 0):
        sums[index] = numbers[index]
    for round in range(1, rounds):
        for index in range(SUMS_AT_ONCE):
            sums[index] += numbers[round * SUMS_AT_ONCE + index]
    for index in range(quarter if rounds else 0):
        total += (sums[index] + sums[index + quarter]) + (sums[index + 2 * quarter] + sums[index + 3 * quarter])
    for index in range(rounds * SUMS_AT_ONCE, count):
        total += numbers[index]
    return isfinite(total)


cdef class RowDriver(Driver):
    """Applies a map to every row of some arrays."""

    cdef readonly Map map
    cdef Packer packer
    cdef bint gradient

    def __init__(self, Map map, Packer packer, *, bint gradient):
        self.map, self.packer, self.gradient = map, packer, gradient
        self.declare(map.widths, gradient, map.lanes)
        self.reserve(map.require(gradient))

    cdef int64_t packed_bytes(self, Call* call, int index) noexcept nogil:
        """Count the scratch space for one array: none if the map can work on its rows where they are."""
        if self.lanes == 1 and call.arrays[index].itemsize == self.map.itemsize:
            return 0
        return padded(<int64_t>self.width[index] * self.lanes * self.map.itemsize)

    cdef int64_t scratch_bytes(self, Call* call) noexcept nogil:
        cdef int64_t total = self.reserved
        cdef int index
        for index in range(self.inputs + self.outputs):
            total += self.packed_bytes(call, index)
        return total

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef void* buffers[MAX_BUFFERS]
        cdef char* rows[MAX_BUFFERS][MAX_LANES]
        cdef Py_ssize_t used = self.reserved, size
        cdef int index, lane
        for index in range(self.inputs + self.outputs):
            for lane in range(self.lanes):  # spare lanes repeat the last row
                rows[index][lane] = row_at(call.arrays[index], min(task * self.lanes + lane, call.count - 1))
            size = self.packed_bytes(call, index)
            buffers[index], used = scratch + used if size else rows[index][0], used + size
            if size and index < self.inputs:
                self.packer.load_rows(buffers[index], rows[index], self.width[index], call.arrays[index].itemsize)
        if self.gradient:
            self.map.backward(buffers, scratch)
        else:
            self.map.forward(buffers, scratch)
        for index in range(self.inputs, self.inputs + self.outputs):
            if buffers[index] != <void*>rows[index][0]:
                self.packer.store_rows(buffers[index], rows[index], self.width[index], call.arrays[index].itemsize)
