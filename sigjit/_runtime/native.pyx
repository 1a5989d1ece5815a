"""Programs behind the Map and Stepper interfaces, and maps that are made of other maps."""

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from .interfaces cimport ALIGNMENT, MAX_BUFFERS, Kernel, KernelFunction, Map, Real, Rows, Stepper
from .interfaces cimport address, ceiling, padded
from .packing cimport convert, lane_of

import numpy as np

cdef enum:
    MAX_LEVELS = 32  # of a BCH formula, whose program is refused long before


cdef class NativeKernel(Kernel):
    """Generated code, which takes its buffers, its scratch space and its index arrays."""

    cdef object held
    cdef KernelFunction function
    cdef void* index_arrays[2 * MAX_BUFFERS]
    cdef int buffers, array_count

    def __init__(self, code, int buffers, Py_ssize_t scratch_bytes, index_arrays):
        self.held, self.function = (code, index_arrays), <KernelFunction><size_t>code.addresses["kernel"]
        self.buffers, self.scratch_bytes, self.array_count = buffers, scratch_bytes, len(index_arrays)
        for index, array in enumerate(index_arrays):
            self.index_arrays[index] = address(array)

    cdef void call(self, void** buffers, char* scratch, int count, int option) noexcept nogil:
        cdef void* arguments[3 * MAX_BUFFERS + 1]
        cdef int index
        for index in range(self.buffers):
            arguments[index] = buffers[index]
        arguments[self.buffers] = scratch
        for index in range(self.array_count):
            arguments[self.buffers + 1 + index] = self.index_arrays[index]
        self.function(arguments, count, option)


cdef class ProgramMap(Map):
    """Runs a program forwards, or its adjoint backwards."""

    cdef Kernel kernel

    def __init__(self, Kernel kernel, widths, vector, *, bint gradient):
        self.kernel, size = kernel, kernel.scratch_bytes
        self.declare(widths, None if gradient else size, size if gradient else None, vector.lanes, vector.itemsize)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        self.kernel.call(rows, scratch, 0, 0)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        self.kernel.call(rows, scratch, 0, 0)


cdef class NativeStepper(Stepper):
    """Given a `stride`, each channel's increments lie together, that many vectors after the last channel's."""

    cdef Kernel kernel

    def __init__(self, Kernel kernel, vector, channels, width, block, *, stride=0, bint gradient=False):
        self.declare(channels, width, block, vector.lanes, vector.itemsize)
        self.kernel, self.has_forward, self.has_backward = kernel, not gradient, gradient
        self.forward_bytes = self.backward_bytes = kernel.scratch_bytes
        if stride:
            self.channel_stride, self.step_stride = stride, 1
            self.increment_bytes = padded(channels * stride * vector.bytes)

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef (void*)[2] buffers = [state, dx]
        self.kernel.call(buffers, scratch, steps, fresh)

    cdef void backward(self, void** buffers, int steps, bint fresh, char* scratch) noexcept nogil:
        self.kernel.call(buffers, scratch, steps, fresh)


cdef class WordStepper(NativeStepper):
    """Carries so many `entries`, and its result is those at `places`.

    A gradient's kernel that has no `stride` is the adjoint program of a single step.
    """

    cdef object held
    cdef const int64_t* places
    cdef bint is_one_step

    def __init__(self, Kernel kernel, vector, channels, entries, block, places, *, stride=0, bint gradient=False):
        NativeStepper.__init__(self, kernel, vector, channels, entries, block, stride=stride, gradient=gradient)
        self.held, self.width, self.private_layout = np.ascontiguousarray(places, np.int64), len(places), True
        self.places, self.is_one_step = <int64_t*>address(self.held), not stride
        self.backward_bytes += self.state_bytes if self.is_one_step else 0

    cdef void backward(self, void** buffers, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef (void*)[5] rows = [buffers[0], buffers[1], buffers[2], buffers[2], buffers[3]]
        if not self.is_one_step:
            self.kernel.call(buffers, scratch, steps, fresh)
            return
        if fresh:
            rows[0] = memset(scratch, 0, self.state_bytes)
        self.kernel.call(rows, scratch + self.state_bytes, 0, 0)

    cdef void* unpack_state(self, void* state, void* spare) noexcept nogil:
        cdef Py_ssize_t index, size = self.lanes * self.itemsize
        for index in range(self.width):
            if size == ALIGNMENT:  # a known size needs no call
                memcpy(<char*>spare + index * size, <char*>state + self.places[index] * size, ALIGNMENT)
            else:
                memcpy(<char*>spare + index * size, <char*>state + self.places[index] * size, size)
        return spare

    cdef void unpack_state_adjoint(self, void* result_bar, void* state_bar) noexcept nogil:
        cdef Py_ssize_t index, lane, lanes = self.lanes, place
        for index in range(self.width):
            place = self.places[index] * lanes
            for lane in range(lanes):
                if self.itemsize == 8:
                    (<double*>state_bar)[place + lane] += (<double*>result_bar)[index * lanes + lane]
                else:
                    (<float*>state_bar)[place + lane] += (<float*>result_bar)[index * lanes + lane]


cdef class WordsInLanes(Stepper):
    """One path on a vector kernel: lane j of group g carries the words that start with prefix `g * lanes + j`."""

    cdef Stepper inner
    cdef object held
    cdef const int32_t* letters  # which channel of the path each lane of each inner channel reads
    cdef Py_ssize_t groups, prefixes
    cdef int m, prefix_length

    def __init__(self, Stepper inner, tree, Py_ssize_t width):
        self.inner, self.m, self.prefix_length, self.groups = inner, tree.m, tree.lane_prefix_length, tree.groups
        self.prefixes = tree.d**tree.lane_prefix_length
        prefixes = np.arange(tree.groups * inner.lanes).reshape(tree.groups, 1, -1)
        prefix_letters = prefixes // tree.d ** np.arange(self.prefix_length)[::-1, None] % tree.d
        self.held = np.concatenate([np.repeat(np.arange(tree.d), inner.lanes), prefix_letters.ravel()]).astype(np.int32)
        self.letters = <int32_t*>address(self.held)
        self.declare(tree.d, width, inner.block, 1, 8)
        self.state_bytes, self.private_layout = inner.state_bytes, True
        self.has_forward, self.has_backward = inner.has_forward, inner.has_backward
        self.forward_bytes = inner.increment_bytes + inner.forward_bytes
        self.backward_bytes = 2 * inner.increment_bytes + inner.backward_bytes

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        self.spread(scratch, <double*>dx, steps, False)
        self.inner.forward(state, scratch, steps, fresh, scratch + self.inner.increment_bytes)

    cdef void backward(self, void** buffers, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef Py_ssize_t size = self.inner.increment_bytes
        cdef (void*)[4] inner_buffers = [buffers[0], scratch, buffers[2], scratch + size]
        self.spread(scratch, <double*>buffers[1], steps, False)
        memset(scratch + size, 0, size)
        self.inner.backward(inner_buffers, steps, fresh, scratch + 2 * size)
        self.spread(scratch + size, <double*>buffers[3], steps, True)

    cdef void* unpack_state(self, void* state, void* spare) noexcept nogil:
        self.rearrange(state, <double*>spare, False)
        return spare

    cdef void unpack_state_adjoint(self, void* result_bar, void* state_bar) noexcept nogil:
        self.rearrange(state_bar, <double*>result_bar, True)

    cdef void spread(self, void* vectors, double* dx, int steps, bint adjoint) noexcept nogil:
        if self.inner.itemsize == 8:
            spread_steps(self, <double*>vectors, dx, steps, adjoint)
        else:
            spread_steps(self, <float*>vectors, dx, steps, adjoint)

    cdef void rearrange(self, void* state, double* row, bint adjoint) noexcept nogil:
        if self.inner.itemsize == 8:
            rearrange_words(self, <double*>state, row, adjoint)
        else:
            rearrange_words(self, <float*>state, row, adjoint)


cdef void spread_steps(WordsInLanes stepper, Real* vectors, double* dx, int steps, bint adjoint) noexcept nogil:
    """Copy each channel of `dx` to the lanes that read it; or, as the adjoint, add those lanes to the channel."""
    cdef Py_ssize_t d = stepper.channels, lanes = stepper.inner.lanes, channel, step, lane
    cdef double* letter
    cdef Real* target
    cdef Real value
    for channel in range(0 if adjoint else d):  # these are the same in every lane
        target = vectors + channel * stepper.inner.channel_stride * lanes
        for step in range(steps):
            value = <Real>dx[step * d + channel]
            for lane in range(0, lanes, 2):
                target[lane] = target[lane + 1] = value
            target += lanes
    for channel in range(0 if adjoint else d, stepper.inner.channels):
        for lane in range(lanes):
            letter = dx + stepper.letters[channel * lanes + lane]
            target = vectors + channel * stepper.inner.channel_stride * lanes + lane
            for step in range(steps):
                if adjoint:
                    letter[step * d] += target[step * lanes]
                else:
                    target[step * lanes] = <Real>letter[step * d]


cdef void rearrange_words(WordsInLanes stepper, Real* state, double* row, bint adjoint) noexcept nogil:
    """Copy the state to `row`; or, as the adjoint, add `row` to the state."""
    cdef Py_ssize_t d = stepper.channels, lanes = stepper.inner.lanes, suffixes = 1, word, prefix, suffix
    cdef Py_ssize_t copies = stepper.prefixes  # neighbouring prefixes that hold the same word of this level
    cdef Real* lane
    cdef int level
    for level in range(1, stepper.m + 1):
        if level <= stepper.prefix_length:
            copies //= d
        else:
            suffixes *= d
        for word in range(stepper.prefixes // copies):
            prefix = word * copies
            lane = state + prefix // lanes * lanes * suffixes + prefix % lanes
            for suffix in range(suffixes):
                if adjoint:
                    lane[suffix * lanes] += <Real>row[suffix]
                else:
                    row[suffix] = lane[suffix * lanes]
            row += suffixes
        state += stepper.groups * lanes * suffixes


cdef class StepsInLanes(Stepper):
    """One path on vector kernels, with a step in each lane. `gains` has a map for each level above the first.

    What a level gains reads only lower levels. So those are found first at every step, by running `sums` that add
    in the same order as one step after another would.
    """

    cdef tuple held
    cdef Kernel sums
    cdef void* gains[MAX_LEVELS]
    cdef int sizes[MAX_LEVELS]
    cdef int levels, inner_lanes
    cdef int64_t work_at

    def __init__(self, gains, Kernel sums, sizes, int block):
        cdef Map last = gains[len(gains) - 1]
        self.held, self.sums, self.levels, self.inner_lanes = tuple(gains), sums, len(sizes), last.lanes
        if self.levels > MAX_LEVELS:
            raise SystemError(f"{self.levels} levels are too many for steps in lanes")
        for level, size in enumerate(sizes):
            self.gains[level], self.sizes[level] = <void*>gains[level - 1] if level else NULL, size
        self.declare(sizes[0], sum(sizes), block, 1, last.itemsize)
        # The sums run on to a multiple of the lanes.
        self.state_bytes += padded(last.lanes * last.itemsize)
        self.work_at = padded(<int64_t>(last.width[0] + last.width[1] + last.lanes) * last.lanes * last.itemsize)
        self.has_forward, self.forward_bytes = True, self.work_at + max([each.require(False) for each in gains])

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef Py_ssize_t d = self.channels, vector_bytes = self.inner_lanes * self.itemsize, group, first
        cdef void* rows[2]
        cdef void* sums[2]
        cdef int level, count
        if fresh:
            memset(state, 0, self.state_bytes)
        for group in range(ceiling(steps, self.inner_lanes)):
            first = group * self.inner_lanes
            count = <int>min(<Py_ssize_t>self.inner_lanes, steps - first)
            if self.itemsize == 8:
                spread_twice(<double*>scratch, <double*>dx + first * d, d, self.inner_lanes, count)
            else:
                spread_twice(<float*>scratch, <float*>dx + first * d, d, self.inner_lanes, count)
            rows[0], rows[1], sums[1] = scratch, scratch + 2 * d * vector_bytes, state
            for level in range(self.levels):
                if level:
                    (<Map>self.gains[level]).forward(rows, scratch + self.work_at)
                    rows[1] = <char*>rows[1] + (<Map>self.gains[level]).width[1] * vector_bytes
                sums[0] = <char*>rows[1] - self.sizes[level] * vector_bytes
                self.sums.call(sums, NULL, self.sizes[level], count if level + 1 < self.levels else -count)
                sums[1] = <char*>sums[1] + self.sizes[level] * self.itemsize


cdef inline void spread_twice(Real* vectors, const Real* dx, Py_ssize_t d, int lanes, int steps) noexcept nogil:
    """Give each lane a step, as the segment and as the gain of level 1."""
    cdef Py_ssize_t channel, lane
    for channel in range(d):
        for lane in range(lanes):
            vectors[channel * lanes + lane] = dx[lane * d + channel] if lane < steps else 0
            vectors[(d + channel) * lanes + lane] = vectors[channel * lanes + lane]


cdef class Compose(Map):
    """Applies `second` to the result of `first`. Both have one input."""

    cdef Map first, second
    cdef int64_t link_bytes

    def __init__(self, Map first, Map second):
        self.first, self.second = first, second
        self.link_bytes = padded(<int64_t>first.width[1] * first.lanes * first.itemsize)
        self.is_linear = first.is_linear and second.is_linear
        forward = self.link_bytes + max(first.forward_bytes, second.forward_bytes)
        backward = 2 * self.link_bytes + max(first.forward_bytes, first.backward_bytes, second.backward_bytes)
        self.declare(
            [first.width[0], second.width[1]],
            forward if first.has_forward and second.has_forward else None,
            backward if first.has_backward & second.has_backward & (first.has_forward | second.is_linear) else None,
            first.lanes, first.itemsize,
        )

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef (void*)[3] chain = [rows[0], scratch, rows[1]]
        self.first.forward(chain, scratch + self.link_bytes)
        self.second.forward(&chain[1], scratch + self.link_bytes)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef char* link_bar = scratch + self.link_bytes
        cdef (void*)[4] chain = [rows[0], scratch, rows[1], link_bar]
        if not self.second.is_linear:  # the gradient of a linear map does not read its input
            self.first.forward(chain, link_bar + self.link_bytes)
        self.second.backward(&chain[1], link_bar + self.link_bytes)
        chain[1], chain[2] = link_bar, rows[2]
        self.first.backward(chain, link_bar + self.link_bytes)


cdef class EachLane(Map):
    """Applies a map of one single row to every lane in turn, converting to its dtype and back."""

    cdef Map inner
    cdef int64_t row_bytes

    def __init__(self, Map inner, int lanes, int itemsize):
        self.inner, self.row_bytes = inner, padded(max(inner.widths) * inner.itemsize)
        forward = 2 * self.row_bytes + inner.forward_bytes if inner.has_forward else None
        backward = 3 * self.row_bytes + inner.backward_bytes if inner.has_backward else None
        self.declare(inner.widths, forward, backward, lanes, itemsize)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        self.apply(rows, scratch, 1)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        self.apply(rows, scratch, 2)

    cdef void apply(self, void** vectors, char* scratch, int inputs) noexcept nogil:
        cdef (void*)[3] rows = [scratch, scratch + self.row_bytes, scratch + 2 * self.row_bytes]
        cdef int lane, index, size = self.inner.itemsize
        cdef Rows lane_row
        for lane in range(self.lanes):
            for index in range(inputs):
                lane_row = lane_of(vectors[index], lane, self.lanes, self.itemsize)
                convert(lane_of(rows[index], 0, 1, size), lane_row, self.width[index])
            if inputs == 1:
                self.inner.forward(rows, scratch + 2 * self.row_bytes)
            else:
                self.inner.backward(rows, scratch + 3 * self.row_bytes)
            lane_row = lane_of(vectors[inputs], lane, self.lanes, self.itemsize)
            convert(lane_row, lane_of(rows[inputs], 0, 1, size), self.width[inputs % 2])
