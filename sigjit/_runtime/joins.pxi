# Signatures of ranges of consecutive pieces, from the signatures of the pieces.
#
# Ranges that share a boundary, their pivot, form a group. Products grow outwards from the pivot, and each range
# joins one from the left with one from the right. So overlapping ranges share their work, and nothing is undone.
#
# A range that reaches back much further than the one that made the pivot waits for a later round. The ranges of each
# round are several times as long as those of the last, and a round joins each piece a bounded number of times. So W
# ranges of n pieces take O(W + n log n) joins.

cdef enum:
    FARTHEST_REACH = 6  # in lengths of the range that made the pivot

cdef struct Range:
    int64_t start, stop, row


cdef class RangeDriver(Driver):
    """Takes float64 rows: `piece_count` for each path in, and one for each range of each path out. Its adjoint adds.

    The rows are signatures, unless there is a `product` of one lane to join them. It then has no adjoint.
    """

    cdef Levels levels
    cdef Map product
    cdef Py_ssize_t work_at
    cdef object held
    cdef Range* ranges  # by round, and then by stop
    cdef int64_t* group_starts
    cdef Py_ssize_t groups, range_count, piece_count, reach
    cdef bint gradient
    cdef bint folds  # a lone range keeps none of its partial products

    def __init__(self, Py_ssize_t d, int m, starts, stops, Py_ssize_t piece_count, Map product=None, *, bint gradient):
        cdef Py_ssize_t index, left, right
        by_stop = (stops.astype(np.int64) * (piece_count + 1) + starts).argsort(kind="stable")
        self.held = np.empty((len(stops), 3), np.int64), np.empty(len(stops) + 1, np.int64)
        waiting = np.stack([starts[by_stop], stops[by_stop], by_stop], axis=1, dtype=np.int64)
        self.ranges, self.group_starts = <Range*>address(self.held[0]), <int64_t*>address(self.held[1])
        self.levels, self.range_count, self.piece_count, self.gradient = Levels(d, m), len(stops), piece_count, gradient
        self.make_groups(<Range*>address(waiting))
        for index in range(self.groups):
            self.extent(index, &left, &right)
            self.reach = max(self.reach, left + right)
        self.folds = not gradient and self.range_count == 1 and self.reach > 1
        self.reach = 2 if self.folds else self.reach
        self.product = product or Combine(d, m)
        self.declare([self.product.width[0]] * 2, gradient, 1)
        self.reserve(self.reach * float64_bytes(self.result_width) * (2 if gradient else 1))
        self.work_at = self.reserve(self.product.require(gradient))

    cdef void make_groups(self, Range* waiting) noexcept:
        cdef Py_ssize_t index, placed = 0, count
        cdef int64_t pivot, earliest = 0
        cdef Range next
        while placed < self.range_count:
            pivot, count = -1, 0
            for index in range(self.range_count - placed):
                next = waiting[index]
                if next.start >= pivot:
                    pivot, earliest = next.stop, next.stop - FARTHEST_REACH * max(next.stop - next.start, 1)
                    self.group_starts[self.groups], self.groups = placed, self.groups + 1
                if next.start < earliest:
                    waiting[count], count = next, count + 1
                else:
                    self.ranges[placed], placed = next, placed + 1
        self.group_starts[self.groups] = self.range_count

    @property
    def joins(self):
        """Count the products that one path takes, at most."""
        cdef Py_ssize_t group, left, right, total = self.range_count
        for group in range(self.groups):
            self.extent(group, &left, &right)
            total += left + right
        return total

    cdef inline void multiply(self, double* left, double* right, double* out, double* scratch) noexcept nogil:
        cdef (void*)[3] rows = [left, right, out]
        self.product.forward(rows, <char*>scratch + self.work_at)

    cdef Py_ssize_t extent(self, Py_ssize_t group, Py_ssize_t* left, Py_ssize_t* right) noexcept nogil:
        """Return the group's pivot, and count the pieces that it reaches on each side."""
        cdef Py_ssize_t index, pivot = self.ranges[self.group_starts[group]].stop
        left[0], right[0] = 0, self.ranges[self.group_starts[group + 1] - 1].stop - pivot
        for index in range(self.group_starts[group], self.group_starts[group + 1]):
            left[0] = max(left[0], <Py_ssize_t>(pivot - self.ranges[index].start))
        return pivot

    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil:
        # Groups share pieces, so one thread takes all of a path's gradient.
        return call.count // self.piece_count * (1 if self.gradient else self.groups)

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Py_ssize_t group
        if self.folds:
            self.fold(call, task, <double*>scratch)
        elif not self.gradient:
            self.join(call, task // self.groups, task % self.groups, <double*>scratch)
        for group in range(self.groups if self.gradient else 0):
            self.join(call, task, group, <double*>scratch)

    cdef void fold(self, Call* call, Py_ssize_t path, double* scratch) noexcept nogil:
        cdef Py_ssize_t size = self.result_width, index
        cdef double* pieces = <double*>call.arrays[0].data + path * self.piece_count * size
        cdef double* product = pieces + (self.ranges.stop - 1) * size
        cdef double* row = <double*>call.arrays[1].data + path * size
        for index in range(self.ranges.stop - 2, self.ranges.start - 1, -1):
            out = scratch + index % 2 * size if index > self.ranges.start else row
            if not is_cancelled(call):
                self.multiply(pieces + index * size, product, out, scratch)
            product = out

    cdef void join(self, Call* call, Py_ssize_t path, Py_ssize_t group, double* scratch) noexcept nogil:
        cdef Py_ssize_t size = self.result_width, row_bytes = size * sizeof(double), left, right, index, start, stop
        cdef Py_ssize_t pivot = self.extent(group, &left, &right), at_pivot = (path * self.piece_count + pivot) * size
        # Row k of these, counted from the pivot, is piece k, and the product of the pieces from k to the pivot.
        cdef double* pieces = <double*>call.arrays[0].data + at_pivot
        cdef double* products = scratch + left * size
        cdef double* bars = products + self.reach * size if self.gradient else NULL
        cdef double* row
        for index in range(-1, -left - 1, -1):
            if index == -1:
                memcpy(products - size, pieces - size, row_bytes)
            elif not is_cancelled(call):
                self.multiply(pieces + index * size, products + (index + 1) * size, products + index * size, scratch)
        for index in range(right):
            if index == 0:
                memcpy(products, pieces, row_bytes)
            elif not is_cancelled(call):
                self.multiply(products + (index - 1) * size, pieces + index * size, products + index * size, scratch)
        if self.gradient:
            memset(bars - left * size, 0, (left + right) * row_bytes)

        for index in range(self.group_starts[group], self.group_starts[group + 1]):
            if is_cancelled(call):
                return
            start, stop = (self.ranges[index].start - pivot) * size, (self.ranges[index].stop - pivot - 1) * size
            row = <double*>call.arrays[1].data + (path * self.range_count + self.ranges[index].row) * size
            if not self.gradient and start == 0:  # no piece at all
                memset(row, 0, row_bytes)
            elif not self.gradient and stop < 0:
                memcpy(row, products + start, row_bytes)
            elif not self.gradient:
                self.multiply(products + start, products + stop, row, scratch)
            elif start < 0 and stop < 0:
                add_row(bars + start, row, size)
            elif start < 0:
                concatenate_adjoint(self.levels, products + start, products + stop, row, bars + start, bars + stop)
        if not self.gradient:
            return

        # The adjoint of growing the products goes from their far ends back to the pivot.
        cdef double* pieces_bar = <double*>call.arrays[2].data + at_pivot
        for index in range(-left, 0):
            start = index * size
            if index == -1:
                add_row(pieces_bar + start, bars + start, size)
            elif not is_cancelled(call):
                row = bars + start
                concatenate_adjoint(
                    self.levels, pieces + start, products + start + size, row, pieces_bar + start, row + size
                )
        for index in range(right - 1, -1, -1):
            stop = index * size
            if index == 0:
                add_row(pieces_bar, bars, size)
            elif not is_cancelled(call):
                row = bars + stop
                concatenate_adjoint(
                    self.levels, products + stop - size, pieces + stop, row, row - size, pieces_bar + stop
                )
