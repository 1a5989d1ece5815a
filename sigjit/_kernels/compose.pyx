"""Maps made of other maps, and the rearrangement that goes between them."""

import numpy as np

from libc.stdint cimport int64_t

from .base cimport MAX_BUFFERS, Map, address, padded


cdef class Chain(Map):
    """Feeds the one output of `first` to input `slot` of `second`. The inputs of `first` take that slot's place."""

    cdef Map first, second
    cdef int slot
    cdef Py_ssize_t link_bytes

    def __init__(self, Map first, Map second, int slot=0):
        self.first, self.second, self.slot = first, second, slot
        self.link_bytes = padded(first.width[first.inputs] * first.lanes * first.itemsize)
        inner, outer = first.widths, second.widths
        self.declare(
            outer[:slot] + inner[: first.inputs] + outer[slot + 1 : second.inputs],
            outer[second.inputs :],
            self.link_bytes + max(first.scratch_bytes, second.scratch_bytes),
            first.lanes,
            first.itemsize,
        )

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef void* passed[MAX_BUFFERS]
        cdef int index
        for index in range(self.first.inputs):
            passed[index] = buffers[self.slot + index]
        passed[self.first.inputs] = scratch
        self.first.apply(passed, scratch + self.link_bytes)
        for index in range(self.second.inputs + self.second.outputs):
            passed[index] = buffers[index if index <= self.slot else index + self.first.inputs - 1]
        passed[self.slot] = scratch
        self.second.apply(passed, scratch + self.link_bytes)


cdef class EachLane(Map):
    """Applies a map of single float64 rows to every lane in turn."""

    cdef Map inner
    cdef Py_ssize_t row_bytes

    def __init__(self, Map inner, int lanes, int itemsize):
        widths = inner.widths
        self.inner, self.row_bytes = inner, padded(sum(widths) * sizeof(double))
        self.declare(
            widths[: inner.inputs], widths[inner.inputs :], self.row_bytes + inner.scratch_bytes, lanes, itemsize
        )

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef double* rows[MAX_BUFFERS]
        cdef Py_ssize_t entry
        cdef int lane, index
        rows[0] = <double*>scratch
        for index in range(1, self.inputs + self.outputs):
            rows[index] = rows[index - 1] + self.width[index - 1]
        for lane in range(self.lanes):
            for index in range(self.inputs):
                for entry in range(self.width[index]):
                    if self.itemsize == 8:
                        rows[index][entry] = (<double*>buffers[index])[entry * self.lanes + lane]
                    else:
                        rows[index][entry] = (<float*>buffers[index])[entry * self.lanes + lane]
            self.inner.apply(<void**>rows, scratch + self.row_bytes)
            for index in range(self.inputs, self.inputs + self.outputs):
                for entry in range(self.width[index]):
                    if self.itemsize == 8:
                        (<double*>buffers[index])[entry * self.lanes + lane] = rows[index][entry]
                    else:
                        (<float*>buffers[index])[entry * self.lanes + lane] = <float>rows[index][entry]


cdef class Permute(Map):
    """out[k] = row[sources[k]]"""

    cdef object held
    cdef const int64_t* sources

    def __init__(self, sources):
        self.held = np.ascontiguousarray(sources, np.int64)
        self.sources = <int64_t*>address(self.held)
        self.declare([len(sources)], [len(sources)], 0)

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef Py_ssize_t entry
        for entry in range(self.width[0]):
            (<double*>buffers[1])[entry] = (<double*>buffers[0])[self.sources[entry]]
