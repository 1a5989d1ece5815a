# The rows of a signature kernel's grid without generated code. `GridDriver` lists the buffers.

cdef enum:
    GRID_LANES = 8  # a Block of float64
    MOST_NEAR_TERMS = 16


cdef class InterpretedCells(Kernel):
    """Runs a cell's program along a row; or, given its adjoint, back along it."""

    cdef Kernel cell, reverse
    cdef Py_ssize_t side, edge

    def __init__(self, Kernel cell, Kernel reverse, Py_ssize_t side, Py_ssize_t edge):
        self.cell, self.reverse, self.side, self.edge = cell, reverse, side * GRID_LANES, edge * GRID_LANES
        self.scratch_bytes = max(cell.scratch_bytes, 0 if reverse is None else reverse.scratch_bytes)
        self.scratch_bytes += self.edge * sizeof(double)

    cdef void call(self, void** buffers, char* scratch, int count, int option) noexcept nogil:
        cdef double** rows = <double**>buffers
        cdef char* work = scratch + self.edge * sizeof(double)
        cdef void* args[8]
        cdef Py_ssize_t j
        if self.reverse is None:
            for j in range(count):
                args[:3] = [rows[0], rows[1] + j * self.edge, rows[3] + j * GRID_LANES]
                args[3], args[4] = rows[0], rows[2] + j * self.edge
                self.cell.call(args, work, 0, 0)
            return
        memcpy(rows[6], rows[0], self.side * sizeof(double))
        for j in range(count - 1):
            args[:3] = [rows[6] + j * self.side, rows[1] + j * self.edge, rows[2] + j * GRID_LANES]
            args[3], args[4] = rows[6] + (j + 1) * self.side, scratch
            self.cell.call(args, work, 0, 0)
        for j in range(count - 1, -1, -1):
            args[:3] = [rows[6] + j * self.side, rows[1] + j * self.edge, rows[2] + j * GRID_LANES]
            args[3] = args[5] = rows[3]
            args[4] = args[6] = rows[4] + j * self.edge
            args[7] = rows[5] + j * GRID_LANES
            self.reverse.call(args, work, 0, 0)


cdef class Lift(Kernel):
    """Computes a row of ρ for a StaticKernel, or for the linear kernel if that is None."""

    cdef Py_ssize_t d, near_terms
    cdef bint is_linear, takes_root
    cdef double farthest, near_below
    cdef double near[MOST_NEAR_TERMS]
    cdef double value[3]
    cdef double slope[3]

    def __init__(self, kind, Py_ssize_t d):
        self.d, self.is_linear = d, kind is None
        if kind is not None:
            self.takes_root, self.farthest = kind.takes_root, kind.farthest
            self.value, self.slope = (*kind.value, 0, 0)[:3], (*kind.slope, 0, 0)[:3]
            self.near_terms, self.near_below = len(kind.near), kind.near_below
            self.near = (*kind.near, *[0] * (MOST_NEAR_TERMS - len(kind.near)))

    cdef inline double less_one(self, double s, double value) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t power
        if not s < self.near_below:
            return value - 1
        for power in range(self.near_terms - 1, -1, -1):
            total = total * s + self.near[power]
        return total

    cdef void call(self, void** buffers, char* scratch, int count, int option) noexcept nogil:
        cdef double** rows = <double**>buffers
        cdef double* x = rows[0]
        cdef double* sums = rows[2 if self.is_linear else 3]
        cdef double* y
        cdef Py_ssize_t j, channel, lane, k
        cdef double u, s, decay
        memset(sums, 0, count * GRID_LANES * sizeof(double))
        for j in range(count):
            y = rows[1] + j * self.d * GRID_LANES
            for channel in range(self.d):
                for lane in range(GRID_LANES):
                    k = channel * GRID_LANES + lane
                    sums[j * GRID_LANES + lane] += x[k] * y[k] if self.is_linear else (x[k] - y[k]) * (x[k] - y[k])
        for k in range(0 if self.is_linear else count * GRID_LANES):
            u = min(sums[k] * rows[6][0], self.farthest)
            s = sqrt(u) if self.takes_root else u
            decay = exp(-s)
            sums[k] = (self.value[0] + s * (self.value[1] + s * self.value[2])) * decay
            if self.near_terms:
                sums[k] = self.less_one(s, sums[k])
            rows[5][k] = (self.slope[0] + s * self.slope[1]) * decay * rows[6][0] if u < self.farthest else 0
            if k >= GRID_LANES:
                j = k - GRID_LANES
                rows[2][j] = ((sums[k] - sums[j]) - (rows[4][k] - rows[4][j])) * rows[6][GRID_LANES]


cdef class LiftAdjoint(Kernel):
    cdef Py_ssize_t d
    cdef bint is_linear

    def __init__(self, kind, Py_ssize_t d):
        self.d, self.is_linear = d, kind is None

    cdef void call(self, void** buffers, char* scratch, int count, int option) noexcept nogil:
        cdef double** rows = <double**>buffers
        cdef Py_ssize_t j, k, place, column, channel
        cdef double weight, x, y
        memset(rows[2], 0, self.d * GRID_LANES * sizeof(double))
        for column in range(count * GRID_LANES):
            j, weight = column - GRID_LANES, rows[4][column]
            if not self.is_linear:
                weight = ((rows[4][j] - rows[5][j] if j >= 0 else 0) - (weight - rows[5][column])) * rows[6][column]
            for channel in range(self.d):
                k = channel * GRID_LANES + column % GRID_LANES
                place = column // GRID_LANES * self.d * GRID_LANES + k
                x, y = rows[0][k], rows[1][place]
                rows[2][k] += weight * (y if self.is_linear else x - y)
                rows[3][place] += weight * (x if self.is_linear else y - x)
