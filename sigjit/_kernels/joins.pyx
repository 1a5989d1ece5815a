"""Signatures of ranges of consecutive pieces, from the signatures of the pieces.

Ranges that share a boundary, their pivot, form a group. Products grow outwards from the pivot, and each range
joins one from the left with one from the right. So overlapping ranges share their work, and nothing is undone.
"""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .base cimport Job, address
from .tensor cimport Levels, Shape, concatenate, concatenate_transposed

cdef struct Range:
    int64_t start, stop, row


cdef class JoinJob(Job):
    """Fills `joined`, shaped (paths, ranges, N), from `pieces`, shaped (paths, pieces, N).

    Given `pieces_bar`, it is the transpose: `joined` is then the gradient that comes in.
    """

    cdef Levels levels
    cdef object held
    cdef Range* ranges  # by stop
    cdef int64_t* group_starts
    cdef Py_ssize_t groups, range_count, piece_count, reach
    cdef double* pieces
    cdef double* joined
    cdef double* pieces_bar

    def __init__(self, Py_ssize_t d, int m, starts, stops, pieces, joined, pieces_bar=None):
        cdef Py_ssize_t index, group, left, right
        cdef int64_t pivot = -1
        order = stops.argsort(kind="stable")
        ranges = np.empty((len(order), 3), dtype=np.int64)
        ranges[:, 0], ranges[:, 1], ranges[:, 2] = starts[order], stops[order], order
        group_starts = np.empty(len(order) + 1, dtype=np.int64)
        self.levels, self.held = Levels(d, m), (ranges, group_starts, pieces, joined, pieces_bar)
        self.ranges, self.group_starts = <Range*>address(ranges), <int64_t*>address(group_starts)
        self.pieces, self.joined = <double*>address(pieces), <double*>address(joined)
        self.pieces_bar = <double*>address(pieces_bar)
        self.range_count, self.piece_count = len(order), pieces.shape[1]
        for index in range(self.range_count):
            if self.ranges[index].start >= pivot:
                pivot, self.group_starts[self.groups] = self.ranges[index].stop, index
                self.groups += 1
        self.group_starts[self.groups] = self.range_count
        for group in range(self.groups):
            self.extent(group, &left, &right)
            self.reach = max(self.reach, left + right)
        # Groups share pieces, so one thread takes all of a path's gradient.
        self.tasks = len(pieces) * (self.groups if pieces_bar is None else 1)
        self.scratch_bytes = self.reach * self.levels.length * sizeof(double) * (1 if pieces_bar is None else 2)

    cdef Py_ssize_t extent(self, Py_ssize_t group, Py_ssize_t* left, Py_ssize_t* right) noexcept nogil:
        """The group's pivot, and how many pieces it reaches on each side."""
        cdef Py_ssize_t index, pivot = self.ranges[self.group_starts[group]].stop
        left[0], right[0] = 0, self.ranges[self.group_starts[group + 1] - 1].stop - pivot
        for index in range(self.group_starts[group], self.group_starts[group + 1]):
            left[0] = max(left[0], <Py_ssize_t>(pivot - self.ranges[index].start))
        return pivot

    cdef void run(self, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Py_ssize_t group
        if self.pieces_bar == NULL:
            self.join(task // self.groups, task % self.groups, <double*>scratch)
        else:
            for group in range(self.groups):
                self.join(task, group, <double*>scratch)

    cdef void join(self, Py_ssize_t path, Py_ssize_t group, double* scratch) noexcept nogil:
        cdef Shape* shape = &self.levels.shape
        cdef Py_ssize_t size = self.levels.length, left, right, index, start, stop
        cdef Py_ssize_t pivot = self.extent(group, &left, &right), row_bytes = size * sizeof(double)
        cdef Py_ssize_t at_pivot = (path * self.piece_count + pivot) * size
        # Row k of these, counted from the pivot, is piece k, and the product of the pieces from k to the pivot.
        cdef double* pieces = self.pieces + at_pivot
        cdef double* products = scratch + left * size
        cdef double* bars = products + self.reach * size if self.pieces_bar != NULL else NULL
        cdef double* row
        for index in range(-1, -left - 1, -1):
            if index == -1:
                memcpy(products - size, pieces - size, row_bytes)
            elif not self.cancelled:
                concatenate(shape, pieces + index * size, products + (index + 1) * size, products + index * size)
        for index in range(right):
            if index == 0:
                memcpy(products, pieces, row_bytes)
            elif not self.cancelled:
                concatenate(shape, products + (index - 1) * size, pieces + index * size, products + index * size)
        if bars != NULL:
            memset(bars - left * size, 0, (left + right) * row_bytes)

        for index in range(self.group_starts[group], self.group_starts[group + 1]):
            if self.cancelled:
                return
            start, stop = (self.ranges[index].start - pivot) * size, (self.ranges[index].stop - pivot - 1) * size
            row = self.joined + (path * self.range_count + self.ranges[index].row) * size
            if bars == NULL and start == 0:  # no piece at all
                memset(row, 0, row_bytes)
            elif bars == NULL and stop < 0:
                memcpy(row, products + start, row_bytes)
            elif bars == NULL:
                concatenate(shape, products + start, products + stop, row)
            elif start < 0 and stop < 0:
                add_row(bars + start, row, size)
            elif start < 0:
                concatenate_transposed(shape, products + start, products + stop, row, bars + start, bars + stop)
        if bars != NULL:
            self.unwind(pieces, products, self.pieces_bar + at_pivot, bars, left, right)

    cdef void unwind(
        self, double* pieces, double* products, double* pieces_bar, double* bars, Py_ssize_t left, Py_ssize_t right
    ) noexcept nogil:
        """The transpose of growing the products."""
        cdef Shape* shape = &self.levels.shape
        cdef Py_ssize_t size = self.levels.length, index, at
        for index in range(-left, 0):
            at = index * size
            if index == -1:
                add_row(pieces_bar + at, bars + at, size)
            elif not self.cancelled:
                concatenate_transposed(
                    shape, pieces + at, products + at + size, bars + at, pieces_bar + at, bars + at + size
                )
        for index in range(right - 1, -1, -1):
            at = index * size
            if index == 0:
                add_row(pieces_bar, bars, size)
            elif not self.cancelled:
                concatenate_transposed(
                    shape, products + at - size, pieces + at, bars + at, bars + at - size, pieces_bar + at
                )


cdef inline void add_row(double* total, const double* row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(size):
        total[index] += row[index]
