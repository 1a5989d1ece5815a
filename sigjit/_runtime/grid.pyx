"""The driver that takes pairs of paths through the grids of their signature kernels, a row at a time.

Each lane has a pair of its own. Or else the lanes are strips of one pair's columns, each a row behind the last, which
hands it its left side. Short paths are padded with steps of zero, and so is one more row, whose last corner is the
result. The state between rows is the side that the next row starts from, and then the bottom edge of every column.

That last row only adds up what the columns have gained. It starts from 0 in place of 1, so the result is K - 1, with
all its digits.
"""

from libc.math cimport fabs, ilogb, ldexp
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove, memset

from .interfaces cimport ALIGNMENT, MAX_LANES, Call, Driver, Kernel, Rows
from .interfaces cimport address, ceiling, float64_bytes, is_cancelled, padded, row_at
from .packing cimport Packer

# A grid whose result is beyond 2^LARGEST_POWER runs again, and is scaled down whenever its values pass that.
cdef enum:
    LARGEST_POWER = 700
    RESCALED_POWER = 600

# For each lane, a path's entries in the list of all, and which of them is its first in this grid.
cdef struct Axis:
    Py_ssize_t start[MAX_LANES]
    Py_ssize_t steps[MAX_LANES]
    Py_ssize_t offset[MAX_LANES]

cdef struct Grid:
    Call* call
    Axis x, y
    Py_ssize_t first_pair, rows, columns
    Py_ssize_t lifted  # the point of x whose static kernel is in `values[0]`
    int pairs  # the lanes that repeat no other
    bint rescales, overflowed
    char* scratch
    double* values[2]
    double* slopes[2]


cdef class GridDriver(Driver):
    """Takes rows (x, y) of path numbers to rows (mantissa, exponent) of K - 1.

    `lift(x, y, rho, values, values before, slopes, (scale, sign))` finds a row of ρ from a step of x and those of y.
    For a static kernel they are points, and ρ is the sign times the difference of two rows of values.
    `cells(side, bottoms, tops, rho)` takes the side along the row. If `diagonal` is given, it gets such a row of K
    for each point of the grid's diagonal.
    """

    cdef object held
    cdef Kernel lift, cells
    cdef Packer packer
    cdef const double* entries
    cdef const int64_t* starts
    cdef const int64_t* steps
    cdef double* diagonal
    cdef double scale, gain
    cdef bint strips, has_points
    cdef Py_ssize_t d, corners, side, edge, most_rows, most_columns
    cdef int64_t state_bytes, row_bytes
    cdef Py_ssize_t x_at, y_at, rho_at, static_at, constants_at, side_at, exponents_at, work_at

    def __init__(self, stages, paths, Py_ssize_t rows, Py_ssize_t columns, *, bint strips, diagonal=None):
        cdef Py_ssize_t lanes = (<Packer>stages.packer).lanes
        cdef int64_t vector = float64_bytes(lanes)
        self.held, self.lift, self.cells, self.packer = (paths, diagonal), stages.lift, stages.cells, stages.packer
        self.entries, self.diagonal = <double*>address(paths.entries), <double*>address(diagonal)
        self.starts, self.steps = <int64_t*>address(paths.starts), <int64_t*>address(paths.steps)
        self.d, self.scale, self.has_points, self.strips = paths.entries.shape[1], paths.scale, paths.has_points, strips
        self.corners, self.side, self.edge, self.gain = stages.corners, stages.side, stages.edge, paths.gain
        self.declare([2, 2], False, lanes)
        self.most_rows, self.most_columns = self.rows_for(rows), self.columns_for(columns)
        self.state_bytes = padded(vector * self.side + vector * self.most_columns * self.edge)
        self.row_bytes = padded((self.most_columns + 1) * vector)
        self.reserve(self.state_bytes)
        self.x_at = self.reserve((self.most_rows + 1) * vector * self.d)
        self.y_at = self.reserve((self.most_columns + 1) * vector * self.d)
        self.rho_at = self.reserve(ALIGNMENT + self.row_bytes) + ALIGNMENT  # `lift` may write before its start
        self.static_at, self.constants_at = self.reserve(4 * self.row_bytes * self.has_points), self.reserve(2 * vector)
        self.side_at, self.exponents_at = self.reserve(self.side * vector), self.reserve((self.most_rows + 1) * vector)
        self.work_at = self.reserve(max([kernel.scratch_bytes for kernel in stages if isinstance(kernel, Kernel)]))

    cdef inline Py_ssize_t rows_for(self, Py_ssize_t steps) noexcept nogil:
        return steps + (self.lanes if self.strips else 1)

    cdef inline Py_ssize_t columns_for(self, Py_ssize_t steps) noexcept nogil:
        return max(ceiling(steps, self.lanes if self.strips else 1), <Py_ssize_t>1)

    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil:
        return call.count if self.strips else ceiling(call.count, self.lanes)

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef Grid grid
        self.load(&grid, call, task, scratch)
        for grid.rescales in range(2):
            self.begin(&grid)
            self.advance(&grid, 0, grid.rows, scratch, scratch)
            if self.finish(&grid):
                break

    cdef void load(self, Grid* grid, Call* call, Py_ssize_t group, char* scratch) noexcept nogil:
        cdef const int64_t* pair
        cdef Py_ssize_t rows = 0, columns = 0
        cdef int lane
        grid.call, grid.scratch, grid.first_pair = call, scratch, group if self.strips else group * self.lanes
        grid.pairs = 1 if self.strips else <int>min(<Py_ssize_t>self.lanes, call.count - grid.first_pair)
        for lane in range(self.lanes):
            pair = <int64_t*>row_at(call.arrays[0], grid.first_pair + min(lane, grid.pairs - 1))
            grid.x.start[lane], grid.x.steps[lane] = self.starts[pair[0]], self.steps[pair[0]]
            grid.y.start[lane], grid.y.steps[lane] = self.starts[pair[1]], self.steps[pair[1]]
            rows, columns = max(rows, grid.x.steps[lane]), max(columns, grid.y.steps[lane])
        grid.rows, grid.columns = self.rows_for(rows), self.columns_for(columns)
        for lane in range(self.lanes):
            grid.x.offset[lane], grid.y.offset[lane] = -lane * self.strips, lane * grid.columns * self.strips
            (<double*>(scratch + self.constants_at))[lane] = self.scale
        self.pack(&grid.x, grid.rows + self.has_points, <double*>(scratch + self.x_at))
        self.pack(&grid.y, grid.columns + self.has_points, <double*>(scratch + self.y_at))
        for lane in range(2):
            grid.values[lane] = <double*>(scratch + self.static_at + 2 * lane * self.row_bytes)
            grid.slopes[lane] = <double*>(scratch + self.static_at + (2 * lane + 1) * self.row_bytes)

    cdef inline Py_ssize_t entry_at(self, Axis* axis, int lane, Py_ssize_t place) noexcept nogil:
        """Beyond a path's ends is its nearest point, or else its last entry, which is a step of zero."""
        place += axis.offset[lane]
        if place > axis.steps[lane] or (place < 0 and not self.has_points):
            place = axis.steps[lane]
        return axis.start[lane] + max(place, <Py_ssize_t>0)

    cdef void pack(self, Axis* axis, Py_ssize_t count, double* vectors) noexcept nogil:
        cdef char* rows[MAX_LANES]
        cdef Py_ssize_t low = 0, high = count, place = 0, channel, d = self.d
        cdef const double* entry
        cdef int lane
        for lane in range(self.lanes):
            low, high = max(low, -axis.offset[lane]), min(high, axis.steps[lane] + 1 - axis.offset[lane])
        if low < high:
            for lane in range(self.lanes):
                rows[lane] = <char*>(self.entries + self.entry_at(axis, lane, low) * d)
            self.packer.load_rows(vectors + low * d * self.lanes, rows, (high - low) * d, 8)
        for place in range(count):
            for lane in range(0 if low <= place < high else self.lanes):
                entry = self.entries + self.entry_at(axis, lane, place) * d
                for channel in range(d):
                    vectors[(place * d + channel) * self.lanes + lane] = entry[channel]

    cdef inline double* exponents(self, Grid* grid, Py_ssize_t row) noexcept nogil:
        """The state before a row is to be multiplied by 2 to these powers."""
        return <double*>(grid.scratch + self.exponents_at) + (row * self.lanes if grid.rescales else 0)

    cdef void begin(self, Grid* grid) noexcept nogil:
        """Put the first state at the start of the scratch space."""
        cdef int lane
        grid.lifted, grid.overflowed = -1, False
        memset(grid.scratch, 0, (self.side + grid.columns * self.edge) * self.lanes * sizeof(double))
        for lane in range(self.lanes):
            (<double*>grid.scratch)[lane], self.exponents(grid, 0)[lane] = self.last_row(grid) != 0, 0

    cdef inline Py_ssize_t last_row(self, Grid* grid) noexcept nogil:
        """Return the row that gives the result, as the first strip counts them."""
        return grid.rows - self.rows_for(0)

    cdef void lift_point(self, Grid* grid, Py_ssize_t point) noexcept nogil:
        """Leave ρ for a step of x. For a static kernel it is the step between this point and the last one lifted."""
        cdef char* scratch = grid.scratch
        cdef int lane
        cdef (void*)[7] buffers = [
            <double*>(scratch + self.x_at) + point * self.d * self.lanes, scratch + self.y_at, scratch + self.rho_at,
            grid.values[1], grid.values[0], grid.slopes[1], scratch + self.constants_at,
        ]
        for lane in range(self.lanes if self.has_points else 0):
            (<double*>buffers[6])[self.lanes + lane] = self.gain if point > grid.lifted else -self.gain
        self.lift.call(buffers, scratch + self.work_at, <int>grid.columns + self.has_points, 0)
        grid.values[0], grid.values[1], grid.lifted = grid.values[1], grid.values[0], point
        grid.slopes[0], grid.slopes[1] = grid.slopes[1], grid.slopes[0]

    cdef void advance(self, Grid* grid, Py_ssize_t first, Py_ssize_t end, char* start, char* state) noexcept nogil:
        cdef Py_ssize_t row, head = self.side * self.lanes, cut
        cdef double* side = <double*>(grid.scratch + self.side_at)
        if self.has_points and grid.lifted != first:
            self.lift_point(grid, first)
        for row in range(first, end):
            if is_cancelled(grid.call):
                return
            self.lift_point(grid, row + self.has_points)
            memcpy(side, start, head * sizeof(double))
            cut = 0 if self.diagonal == NULL else row % (grid.columns + 1)
            self.run_cells(grid, 0, cut, <double*>start + head, <double*>state + head)
            if self.diagonal != NULL:
                self.note_diagonal(grid, row, side)
            self.run_cells(grid, cut, grid.columns, <double*>start + head, <double*>state + head)
            if grid.rescales:
                self.rescale(grid, row, side, <double*>state + head)
            self.hand_on(grid, row + 1, side, <double*>state)
            start = state

    cdef inline void run_cells(
        self, Grid* grid, Py_ssize_t first, Py_ssize_t end, double* bottoms, double* tops
    ) noexcept nogil:
        cdef Py_ssize_t skipped = first * self.edge * self.lanes
        cdef double* rho = <double*>(grid.scratch + self.rho_at) + first * self.lanes
        cdef (void*)[4] buffers = [grid.scratch + self.side_at, bottoms + skipped, tops + skipped, rho]
        if first < end:
            self.cells.call(buffers, grid.scratch + self.work_at, <int>(end - first), 0)

    cdef inline double corner(self, const double* side, int lane) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t level
        for level in range(self.corners - 1, -1, -1):
            total += side[level * self.lanes + lane]
        return total

    cdef void note_diagonal(self, Grid* grid, Py_ssize_t row, const double* side) noexcept nogil:
        cdef Py_ssize_t strip = row // (grid.columns + 1), point = row - strip
        cdef double* noted
        cdef int lane
        for lane in range(self.lanes):
            if (lane == strip if self.strips else lane < grid.pairs) and point <= grid.x.steps[lane]:
                noted = self.diagonal + 2 * (grid.x.start[lane] + point)
                noted[1] = self.exponents(grid, row)[lane]
                noted[0] = self.corner(side, lane) + (point == self.last_row(grid) and noted[1] == 0)

    cdef void rescale(self, Grid* grid, Py_ssize_t row, double* side, double* tops) noexcept nogil:
        """Strips hand values to each other, so they share one exponent."""
        cdef double largest[MAX_LANES]
        cdef Py_ssize_t entry
        cdef int lane, power
        memset(largest, 0, sizeof(largest))
        for entry in range(grid.columns * self.edge):
            for lane in range(self.lanes):
                largest[lane] = max(largest[lane], fabs(tops[entry * self.lanes + lane]))
        for lane in range(self.lanes if self.strips else 0):
            largest[0] = max(largest[0], largest[lane])
        for lane in range(self.lanes):
            power = min(ilogb(max(largest[0 if self.strips else lane], 1.0)), 1023)
            self.exponents(grid, row + 1)[lane] = self.exponents(grid, row)[lane] + (
                power - RESCALED_POWER if power >= LARGEST_POWER else 0
            )
        self.scale_down(grid, row, side, tops)

    cdef void scale_down(self, Grid* grid, Py_ssize_t row, double* side, double* tops) noexcept nogil:
        cdef double factor
        cdef Py_ssize_t entry
        cdef int lane
        for lane in range(self.lanes):
            factor = ldexp(1, <int>(self.exponents(grid, row)[lane] - self.exponents(grid, row + 1)[lane]))
            for entry in range(self.side if factor != 1 else 0):
                side[entry * self.lanes + lane] *= factor
            for entry in range(grid.columns * self.edge if factor != 1 else 0):
                tops[entry * self.lanes + lane] *= factor

    cdef inline void hand_on(self, Grid* grid, Py_ssize_t row, const double* side, double* state) noexcept nogil:
        """Make the side that a row starts from. On the axis K is 1, and its derivatives are zero."""
        cdef Py_ssize_t entry
        cdef int lane
        if self.strips:
            memcpy(state + 1, side, (self.side * self.lanes - 1) * sizeof(double))
            for entry in range(self.side):
                state[entry * self.lanes] = 0
        else:
            memset(state, 0, self.side * self.lanes * sizeof(double))
        if row == self.last_row(grid):
            return
        for lane in range(1 if self.strips else self.lanes):
            state[lane] = ldexp(1, -<int>self.exponents(grid, row)[lane]) if grid.rescales else 1

    cdef bint finish(self, Grid* grid) noexcept nogil:
        """Write the results, and tell whether they stand."""
        cdef Rows out = grid.call.arrays[1]
        cdef double* result
        cdef int pair, lane
        for pair in range(grid.pairs):
            lane, result = self.lanes - 1 if self.strips else pair, <double*>row_at(out, grid.first_pair + pair)
            result[0] = self.corner(<double*>(grid.scratch + self.side_at), lane)
            result[1] = self.exponents(grid, grid.rows)[lane]
            grid.overflowed |= not (grid.rescales or fabs(result[0]) < ldexp(1, LARGEST_POWER))
        return is_cancelled(grid.call) or not grid.overflowed


cdef class GridAdjointDriver(GridDriver):
    """Also adds the gradient of the results times `weights`, rows (mantissa, exponent), to one of the arrays of `bars`.

    Each of those has a task, and a fixed share of the pairs, so the order of the sums does not depend on the threads.
    The rows of a grid are checkpointed recursively.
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
        while group < GridDriver.tasks(self, call) and not is_cancelled(call):
            self.load(&grid, call, group, scratch)
            for grid.rescales in range(2):
                self.begin(&grid)
                self.descend(&grid, 0, grid.rows, scratch, scratch + self.checkpoints_at)
                if not grid.overflowed:
                    break
            if self.has_points:
                memset(self.rho_bar(&grid, -1), 0, self.row_bytes)
                self.lift_back(&grid, -1, grid.slopes[0])
            self.unpack(&grid, &grid.x, grid.rows, self.x_bar_at, self.bars + task * self.bar_size)
            self.unpack(&grid, &grid.y, grid.columns, self.y_bar_at, self.bars + task * self.bar_size)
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
            bar = ldexp(weight[0], <int>(weight[1] + self.exponents(grid, grid.rows)[lane]))
            for level in range(self.corners):
                side_bar[level * self.lanes + lane] = bar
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

    cdef void unpack(self, Grid* grid, Axis* axis, Py_ssize_t steps, Py_ssize_t bar_at, double* bars) noexcept nogil:
        cdef const double* vectors = <double*>(grid.scratch + bar_at)
        cdef Py_ssize_t place, channel, d = self.d
        cdef double* entry
        cdef int lane
        for lane in range(self.lanes if self.strips else grid.pairs):
            for place in range(steps + self.has_points):
                entry = bars + self.entry_at(axis, lane, place) * d
                for channel in range(d):
                    entry[channel] += vectors[(place * d + channel) * self.lanes + lane]
