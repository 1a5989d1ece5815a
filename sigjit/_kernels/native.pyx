"""Generated kernels behind the Map and Stepper interfaces. `code` keeps a kernel in memory."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memset

from .base cimport MAX_BUFFERS, Kernel, Map, Stepper, address, padded

ctypedef fused Real:
    float
    double


cdef class NativeMap(Map):
    cdef object held
    cdef Kernel kernel
    cdef void* tables[MAX_BUFFERS]
    cdef int table_count

    def __init__(self, code, vector, inputs, outputs, Py_ssize_t scratch, tables):
        self.held, self.kernel, self.table_count = (code, tables), <Kernel><size_t>code.addresses[0], len(tables)
        for index, table in enumerate(tables):
            self.tables[index] = address(table)
        self.declare(inputs, outputs, scratch * vector.bytes, vector.lanes, vector.itemsize)

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef void* arguments[2 * MAX_BUFFERS]
        cdef int index, count = self.inputs + self.outputs
        for index in range(count):
            arguments[index] = buffers[index]
        arguments[count] = scratch
        for index in range(self.table_count):
            arguments[count + 1 + index] = self.tables[index]
        self.kernel(arguments, 0, 0)


cdef class NativeStepper(Stepper):
    """Given a `stride`, each channel's increments lie together, that many vectors after the last channel's."""

    cdef object held
    cdef Kernel kernel
    cdef void* tables[MAX_BUFFERS]
    cdef int table_count

    def __init__(
        self, code, vector, Py_ssize_t channels, Py_ssize_t width, int block, Py_ssize_t stride,
        Py_ssize_t scratch, tables,
    ):
        self.held, self.kernel, self.table_count = (code, tables), <Kernel><size_t>code.addresses[0], len(tables)
        for index, table in enumerate(tables):
            self.tables[index] = address(table)
        self.declare(channels, width, block, vector.lanes, vector.itemsize)
        self.scratch_bytes = padded(scratch * vector.bytes)
        if stride:
            self.channel_stride, self.step_stride = stride, 1
            self.increment_bytes = padded(channels * stride * vector.bytes)

    cdef void advance(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef void* arguments[MAX_BUFFERS + 3]
        cdef int index
        arguments[0], arguments[1], arguments[2] = state, dx, scratch
        for index in range(self.table_count):
            arguments[3 + index] = self.tables[index]
        self.kernel(arguments, steps, fresh)

    cdef void retreat(
        self, void* state, void* dx, int steps, bint fresh, char* scratch, void* state_bar, void* dx_bar
    ) noexcept nogil:
        cdef void* arguments[5]
        arguments[0], arguments[1], arguments[2], arguments[3], arguments[4] = state, dx, scratch, state_bar, dx_bar
        self.kernel(arguments, steps, fresh)


cdef class WordsInLanes(Stepper):
    """One path on a vector kernel: lane j of group g carries the words that start with prefix `g * lanes + j`."""

    cdef Stepper inner
    cdef object held
    cdef const int32_t* letters  # which channel of the path each lane of each inner channel reads
    cdef Py_ssize_t groups, prefixes
    cdef int m, chain

    def __init__(self, Stepper inner, tree, Py_ssize_t width):
        self.inner, self.m, self.chain, self.groups = inner, tree.m, tree.chain, tree.groups
        self.prefixes = tree.d**tree.chain
        prefixes = np.arange(tree.groups * inner.lanes).reshape(tree.groups, 1, -1)
        chained = prefixes // tree.d ** np.arange(tree.chain)[::-1, None] % tree.d
        self.held = np.concatenate([np.repeat(np.arange(tree.d), inner.lanes), chained.ravel()]).astype(np.int32)
        self.letters = <int32_t*>address(self.held)
        self.declare(tree.d, width, inner.block, 1, 8)
        self.state_bytes, self.private_layout = inner.state_bytes, True
        self.scratch_bytes = 2 * inner.increment_bytes + inner.scratch_bytes

    cdef void spread(self, double* dx, int steps, char* spread) noexcept nogil:
        if self.inner.itemsize == 8:
            spread_steps(self, dx, steps, <double*>spread)
        else:
            spread_steps(self, dx, steps, <float*>spread)

    cdef void advance(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        self.spread(<double*>dx, steps, scratch)
        self.inner.advance(state, scratch, steps, fresh, scratch + self.inner.increment_bytes)

    cdef void retreat(
        self, void* state, void* dx, int steps, bint fresh, char* scratch, void* state_bar, void* dx_bar
    ) noexcept nogil:
        cdef Py_ssize_t size = self.inner.increment_bytes
        self.spread(<double*>dx, steps, scratch)
        memset(scratch + size, 0, size)
        self.inner.retreat(state, scratch, steps, fresh, scratch + 2 * size, state_bar, scratch + size)
        if self.inner.itemsize == 8:
            collect_steps(self, <double*>(scratch + size), steps, <double*>dx_bar)
        else:
            collect_steps(self, <float*>(scratch + size), steps, <double*>dx_bar)

    cdef void* settle(self, void* state, void* spare) noexcept nogil:
        self.rearrange(state, <double*>spare, False)
        return spare

    cdef void add_gradient(self, void* result_bar, void* state_bar) noexcept nogil:
        self.rearrange(state_bar, <double*>result_bar, True)

    cdef void rearrange(self, void* state, double* row, bint transposed) noexcept nogil:
        if self.inner.itemsize == 8:
            rearrange_words(self, <double*>state, row, transposed)
        else:
            rearrange_words(self, <float*>state, row, transposed)


cdef void spread_steps(WordsInLanes stepper, const double* dx, int steps, Real* spread) noexcept nogil:
    cdef Py_ssize_t d = stepper.channels, channel, step, lane, lanes = stepper.inner.lanes
    cdef const double* source
    cdef Real* target
    for channel in range(stepper.inner.channels):
        for lane in range(lanes):
            source = dx + stepper.letters[channel * lanes + lane]
            target = spread + channel * stepper.inner.channel_stride * lanes + lane
            for step in range(steps):
                target[step * lanes] = <Real>source[step * d]


cdef void collect_steps(WordsInLanes stepper, const Real* spread_bar, int steps, double* dx_bar) noexcept nogil:
    cdef Py_ssize_t d = stepper.channels, channel, step, lane, lanes = stepper.inner.lanes
    cdef const Real* source
    cdef double* target
    for channel in range(stepper.inner.channels):
        for lane in range(lanes):
            source = spread_bar + channel * stepper.inner.channel_stride * lanes + lane
            target = dx_bar + stepper.letters[channel * lanes + lane]
            for step in range(steps):
                target[step * d] += source[step * lanes]


cdef void rearrange_words(WordsInLanes stepper, Real* state, double* row, bint transposed) noexcept nogil:
    """Copy the state to `row`; or, transposed, add `row` to the state."""
    cdef Py_ssize_t d = stepper.channels, lanes = stepper.inner.lanes
    cdef Py_ssize_t copies = stepper.prefixes  # neighbouring prefixes that hold the same word of this level
    cdef Py_ssize_t suffixes = 1, word, prefix, suffix
    cdef Real* lane
    cdef int level
    for level in range(1, stepper.m + 1):
        if level <= stepper.chain:
            copies //= d
        else:
            suffixes *= d
        for word in range(stepper.prefixes // copies):
            prefix = word * copies
            lane = state + prefix // lanes * lanes * suffixes + prefix % lanes
            if transposed:
                for suffix in range(suffixes):
                    lane[suffix * lanes] += <Real>row[suffix]
            else:
                for suffix in range(suffixes):
                    row[suffix] = lane[suffix * lanes]
            row += suffixes
        state += stepper.groups * lanes * suffixes
