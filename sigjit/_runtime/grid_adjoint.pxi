# The gradients of signature kernels, by recursive checkpointing of a grid's rows.

cdef class GridAdjointDriver(GridDriver):
    """Also adds the gradient of the results times `weights`, rows (mantissa, exponent), to one of the arrays of `bars`.

    Each of those has a task, and a fixed share of the pairs, so the order of the sums does not depend on the threads.
    `cells_adjoint(side, bottoms, rho, side_bar, edges_bar, rho_bar, tape)` goes back along a row.
    `lift_adjoint(x, y, x_bar, y_bar, rho_bar, rho_bar of the row above, slopes)` sets x_bar and adds to y_bar.
    """

    cdef object arrays
    cdef Kernel cells_adjoint, lift_adjoint
    cdef const double* weights
    cdef double* bars
    cdef Py_ssize_t copies, bar_size, parts
    cdef Py_ssize_t x_bar_at, y_bar_at, rho_bars_at, state_bar_at, tape_at, checkpoints_at

    def __init__(self, stages, paths, rows, columns, weights, bars, Py_ssize_t depth, *, bint strips):
        GridDriver.__init__(self, stages, paths, rows, columns, strips=strips)
        self.arrays, self.weights, self.bars = (weights, bars), <double*>address(weights), <double*>address(bars)
        self.cells_adjoint, self.lift_adjoint = stages.cells_adjoint, stages.lift_adjoint
        self.copies, self.bar_size, self.parts = len(bars), bars[0].size, max(int(self.most_rows ** (1.0 / depth)), 2)
        while int(self.parts) ** int(depth) < self.most_rows:
            self.parts += 1
        self.x_bar_at = self.reserve(self.y_at - self.x_at)
        self.y_bar_at = self.reserve(self.rho_at - self.y_at)
        self.rho_bars_at, self.state_bar_at = self.reserve(2 * self.row_bytes), self.reserve(self.state_bytes)
        self.tape_at = self.reserve(self.side * self.row_bytes)
        self.checkpoints_at = self.reserve((depth * (self.parts - 1) + 1) * self.state_bytes)

    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil:
        return self.copies

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Grid grid
        cdef Py_ssize_t group = task
        while group < self.groups(call) and not is_cancelled(call):
            self.load(&grid, call, group, scratch)
            for grid.rescales in range(2):
                self.begin(&grid)
                self.descend(&grid, 0, grid.rows, scratch, scratch + self.checkpoints_at)
                if not grid.overflowed:
                    break
            if self.has_points:
                memset(self.rho_bar(&grid, -1), 0, self.row_bytes)
                self.lift_back(&grid, -1, grid.slopes[0])
            self.unpack(&grid, &grid.x, grid.rows, <double*>(scratch + self.x_bar_at), self.bars + task * self.bar_size)
            self.unpack(&grid, &grid.y, grid.columns, <double*>(scratch + self.y_bar_at), self.bars + task * self.bar_size)
            group += self.copies

    cdef void descend(self, Grid* grid, Py_ssize_t first, Py_ssize_t end, char* start, char* free) noexcept nogil:
        """Go back from row `end` to row `first`, before which the state is `start`."""
        cdef Py_ssize_t span = 1, size = self.state_bytes, part, parts
        if end - first == 1:
            if end < grid.rows or self.seed(grid, start, free):
                self.go_back(grid, first, <double*>start)
            return
        while span * self.parts < end - first:
            span *= self.parts
        parts = ceiling(end - first, span)
        for part in range(parts - 1):
            before = free + (part - 1) * size if part else start
            self.advance(grid, first + part * span, first + (part + 1) * span, before, free + part * size)
        for part in range(parts - 1, -1, -1):
            if not (is_cancelled(grid.call) or grid.overflowed):
                self.descend(
                    grid, first + part * span, min(end, first + (part + 1) * span),
                    free + (part - 1) * size if part else start, free + part * size,
                )

    cdef bint seed(self, Grid* grid, char* start, char* free) noexcept nogil:
        """Run the last row, and start the gradients if its results stand."""
        cdef double* side_bar = <double*>(grid.scratch + self.state_bar_at)
        cdef const double* weight
        cdef Py_ssize_t level
        cdef int pair, lane
        self.advance(grid, grid.rows - 1, grid.rows, start, free)
        memset(side_bar, 0, (self.side + grid.columns * self.edge) * self.lanes * sizeof(double))
        memset(grid.scratch + self.y_bar_at, 0, (grid.columns + 1) * self.d * self.lanes * sizeof(double))
        memset(grid.scratch + self.rho_bars_at, 0, 2 * self.row_bytes)
        for pair in range(grid.pairs):
            lane, weight = self.lanes - 1 if self.strips else pair, self.weights + 2 * (grid.first_pair + pair)
            for level in range(self.corners):
                side_bar[level * self.lanes + lane] = ldexp(weight[0], <int>(weight[1] + self.exponents(grid, grid.rows)[lane]))
        return self.finish(grid)

    cdef inline double* rho_bar(self, Grid* grid, Py_ssize_t row) noexcept nogil:
        return <double*>(grid.scratch + self.rho_bars_at + (row & 1) * self.row_bytes)

    cdef void go_back(self, Grid* grid, Py_ssize_t row, double* start) noexcept nogil:
        cdef char* scratch = grid.scratch
        cdef Py_ssize_t head = self.side * self.lanes, entry
        cdef double* side_bar = <double*>(scratch + self.state_bar_at)
        cdef (void*)[7] buffers = [
            start, start + head, scratch + self.rho_at, side_bar, side_bar + head, self.rho_bar(grid, row),
            scratch + self.tape_at,
        ]
        if grid.rescales:
            self.scale_down(grid, row, side_bar, side_bar + head)
        if self.has_points and grid.lifted != row + 1:
            self.lift_point(grid, row + 1)
        self.lift_point(grid, row)
        self.cells_adjoint.call(buffers, scratch + self.work_at, <int>grid.columns, 0)
        self.lift_back(grid, row, grid.slopes[1])
        # This is the adjoint of `hand_on`.
        if self.strips:
            memmove(side_bar, side_bar + 1, (head - 1) * sizeof(double))
            for entry in range(self.side):
                side_bar[(entry + 1) * self.lanes - 1] = 0
        else:
            memset(side_bar, 0, head * sizeof(double))

    cdef void lift_back(self, Grid* grid, Py_ssize_t row, double* slopes) noexcept nogil:
        """Find the gradient of a row's step of x, or of the point above the row."""
        cdef char* scratch = grid.scratch
        cdef Py_ssize_t at = (row + self.has_points) * self.d * self.lanes * sizeof(double)
        cdef (void*)[7] buffers = [
            scratch + self.x_at + at, scratch + self.y_at, scratch + self.x_bar_at + at, scratch + self.y_bar_at,
            self.rho_bar(grid, row), self.rho_bar(grid, row + 1), slopes,
        ]
        self.lift_adjoint.call(buffers, scratch + self.work_at, <int>grid.columns + self.has_points, 0)

    cdef void unpack(self, Grid* grid, Axis* axis, Py_ssize_t steps, const double* vectors, double* bars) noexcept nogil:
        cdef Py_ssize_t place, channel, d = self.d
        cdef double* entry
        cdef int lane
        for lane in range(self.lanes if self.strips else grid.pairs):
            for place in range(steps + self.has_points):
                entry = bars + self.entry_at(axis, lane, place) * d
                for channel in range(d):
                    entry[channel] += vectors[(place * d + channel) * self.lanes + lane]
