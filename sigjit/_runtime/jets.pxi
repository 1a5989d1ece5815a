# Horner's step in dual numbers, for signatures whose program would be too large to build.
#
# A jet has a part for each set of directions, as in `_program.tangent`. By Leibniz's rule, a part of a product sums
# over the ways to share its directions between the two factors.

cdef class HornerJet(Kernel):
    """Takes the steps of one float64 path; or as an adjoint, takes a gradient back through one step.

    `sources` has the place in an increment of each letter of each part, or -1 where that is zero.
    """

    cdef Levels levels
    cdef object held
    cdef const int64_t* sources
    cdef Py_ssize_t parts, channels
    cdef bint is_adjoint

    def __init__(self, Py_ssize_t d, int m, int order, sources, Py_ssize_t channels, *, bint is_adjoint):
        self.levels, self.parts = Levels(d, m, order), len(sources)
        self.channels, self.is_adjoint = channels, is_adjoint
        self.held = np.ascontiguousarray(sources, np.int64)
        self.sources = <int64_t*>address(self.held)
        self.scratch_bytes = 2 * self.parts * float64_bytes(d + self.levels.lower_length)

    cdef void call(self, void** buffers, char* scratch, int steps, int fresh) noexcept nogil:
        cdef Py_ssize_t letters = self.parts * self.levels.d, index, step
        cdef double** row = <double**>buffers
        cdef double* dx = <double*>scratch
        cdef double* factors = dx + 2 * letters
        if fresh:
            memset(row[0], 0, self.parts * self.levels.length * sizeof(double))
        for step in range(1 if self.is_adjoint else steps):
            for index in range(letters):
                dx[index] = row[1][step * self.channels + self.sources[index]] if self.sources[index] >= 0 else 0
                dx[letters + index] = 0
            if not self.is_adjoint:
                self.step(row[0], dx, factors)
        if self.is_adjoint:
            self.step_adjoint(row[0], dx, row[2], dx + letters, factors)
            memset(row[4], 0, self.channels * sizeof(double))
            for index in range(letters):
                if self.sources[index] >= 0:
                    row[4][self.sources[index]] = dx[letters + index]

    cdef inline bint shares(self, Py_ssize_t part, Py_ssize_t share) noexcept nogil:
        """Tell whether a left factor may take this share. An increment has no mixed derivative to take the rest."""
        return share & part == share and self.sources[(part ^ share) * self.levels.d] >= 0

    cdef void add_gain(
        self, int target, int level, Py_ssize_t part, const double* dx, const double* factors, double* out
    ) noexcept nogil:
        """Add a part of the factors of the level below, times dx."""
        cdef Py_ssize_t d = self.levels.d, share
        if level == 1 and self.shares(part, 0):
            add_outer(out, self.levels.one_over + target, 1, dx + part * d, d)
        for share in range(self.parts if level > 1 else 0):
            if self.shares(part, share):
                add_outer(
                    out, factors + share * self.levels.lower_length + self.levels.start[level - 1],
                    self.levels.size[level - 1], dx + (part ^ share) * d, d,
                )

    cdef void find_factors(self, int target, const double* state, const double* dx, double* factors) noexcept nogil:
        cdef Py_ssize_t part, index, start, size
        cdef double* out
        cdef int level
        for level in range(max(target - self.levels.order, 1), target):
            start, size = self.levels.start[level], self.levels.size[level]
            for part in range(self.parts):
                out = factors + part * self.levels.lower_length + start
                memcpy(out, state + part * self.levels.length + start, size * sizeof(double))
                if target - level < self.levels.order:
                    self.add_gain(target, level, part, dx, factors, out)
                for index in range(size):
                    out[index] *= self.levels.one_over[target - level]

    cdef void step(self, double* state, const double* dx, double* factors) noexcept nogil:
        cdef Py_ssize_t part
        cdef int target
        for target in range(self.levels.m, 0, -1):
            self.find_factors(target, state, dx, factors)
            for part in range(self.parts):
                self.add_gain(
                    target, target, part, dx, factors, state + part * self.levels.length + self.levels.start[target]
                )

    cdef void step_adjoint(
        self, const double* state, const double* dx, double* state_bar, double* dx_bar, double* factors
    ) noexcept nogil:
        cdef Py_ssize_t d = self.levels.d, lower = self.levels.lower_length, part, share, index, start, size, spacing
        cdef double* bars = factors + self.parts * lower
        cdef double* bar
        cdef const double* above
        cdef int target, level
        for target in range(1, self.levels.m + 1):
            self.find_factors(target, state, dx, factors)
            above, spacing = state_bar + self.levels.start[target], self.levels.length
            for level in range(target - 1, max(target - self.levels.order - 1, 0), -1):
                start, size = self.levels.start[level], self.levels.size[level]
                for share in range(self.parts):
                    bar = <double*>memset(bars + share * lower + start, 0, size * sizeof(double))
                    for part in range(self.parts):
                        if self.shares(part, share):
                            add_outer_adjoint(
                                above + part * spacing, factors + share * lower + start, size, dx + (part ^ share) * d,
                                d, bar, dx_bar + (part ^ share) * d,
                            )
                    for index in range(size):
                        bar[index] *= self.levels.one_over[target - level]
                    add_row(state_bar + share * self.levels.length + start, bar, size)
                above, spacing = bars + start, lower
            for part in range(self.parts if target <= self.levels.order else 0):
                add_outer(dx_bar + part * d, self.levels.one_over + target, 1, above + part * spacing, d)
