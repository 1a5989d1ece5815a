# The steps of a path that need no program: Horner's form, exactly as `_program.builders.horner` has it.

cdef enum:
    MOST_MULTIPLES = 3 * 64  # no signature of two or three channels has more levels


cdef inline const Real* horner_factors(
    Count* count, Levels levels, int target, const Real* signature, const Real* dx, Real* root, Real* scratch
) noexcept nogil:
    """Return the tensor that level `target` gains when multiplied by dx. `scratch` keeps its forerunners by level."""
    cdef const Real* factors = root
    cdef Real scale
    cdef int level, lowest = max(target - levels.order, 0)
    cdef Py_ssize_t index
    root[0] = <Real>levels.one_over[target - lowest]
    if lowest:
        for index in range(levels.start[lowest], levels.start[lowest + 1]):
            scratch[index] = signature[index] * root[0]
        factors = scratch + levels.start[lowest]
    for level in range(lowest + 1, target):
        scale = <Real>levels.one_over[target - level]
        outer_rows(
            count, scratch + levels.start[level], signature + levels.start[level], factors, levels.size[level - 1],
            dx, levels.d, &scale,
        )
        factors = scratch + levels.start[level]
    return factors


cdef void horner_steps(
    Count* count, Levels levels, Real* signature, const Real* dx, Py_ssize_t steps, Real* scratch
) noexcept nogil:
    cdef const Real* factors
    cdef Real* level
    cdef Real root
    cdef int target
    for _ in range(steps):
        if Count is Two or Count is Three:  # as `_algebra.sizes.scales_increments` has it
            step_by_multiples(count, levels, signature, dx, scratch)
        elif Count is Resting and levels.d <= 3:
            step_by_multiples(count, levels, signature, dx, scratch)
        else:
            for target in range(levels.m, 0, -1):
                factors = horner_factors(count, levels, target, signature, dx, &root, scratch)
                level = signature + levels.start[target]
                outer_rows(count, level, level, factors, levels.size[target - 1], dx, levels.d, <Real*>NULL)
        dx += levels.d


cdef inline void step_by_multiples(
    Count* count, Levels levels, Real* signature, const Real* dx, Real* scratch
) noexcept nogil:
    cdef Real multiples[MOST_MULTIPLES]
    cdef Real one = 1
    cdef Py_ssize_t d = levels.d if Count is Resting else sizeof(Count), letter, start, below
    cdef const Real* factors
    cdef int target, level, lowest
    for level in range(min(levels.m, levels.order)):
        for letter in range(d):
            multiples[level * d + letter] = dx[letter] * <Real>levels.one_over[level + 1]
    for target in range(levels.m, 1, -1):
        if target > levels.order:
            lowest = target - levels.order
            below, start = levels.start[lowest], levels.start[lowest + 1]
            factors = signature + below
        else:
            for letter in range(d):
                scratch[letter] = signature[letter] + multiples[(target - 1) * d + letter]
            lowest, below, start, factors = 1, 0, d, scratch
        for level in range(lowest + 1, target):
            outer_rows(
                count, scratch + start, signature + start, factors, start - below, &multiples[(target - level) * d], d,
                &one,
            )
            factors, below, start = scratch + start, start, (start + 1) * d
        outer_rows(count, signature + start, signature + start, factors, start - below, dx, d, <Real*>NULL)
    for letter in range(d):
        signature[letter] += dx[letter]


cdef void append_steps(Levels levels, Real* signature, const Real* dx, Py_ssize_t steps, Real* scratch) noexcept nogil:
    """Multiply by each step's exponential. `scratch` holds the levels below the top."""
    if levels.d == 2:
        horner_steps(<Two*>NULL, levels, signature, dx, steps, scratch)
    elif levels.d == 3:
        horner_steps(<Three*>NULL, levels, signature, dx, steps, scratch)
    elif levels.d == 4:
        horner_steps(<Four*>NULL, levels, signature, dx, steps, scratch)
    elif levels.d == 5:
        horner_steps(<Five*>NULL, levels, signature, dx, steps, scratch)
    elif levels.d == 6:
        horner_steps(<Six*>NULL, levels, signature, dx, steps, scratch)
    else:
        horner_steps(<AnyCount*>NULL, levels, signature, dx, steps, scratch)


cdef void append_step_adjoint(
    Levels levels, const double* signature, const double* dx, double* signature_bar, double* dx_bar, double* scratch
) noexcept nogil:
    """Update `signature_bar` in place. `scratch` holds the levels below the top twice."""
    if levels.d == 2:
        horner_step_adjoint(<Two*>NULL, levels, signature, dx, signature_bar, dx_bar, scratch)
    elif levels.d == 3:
        horner_step_adjoint(<Three*>NULL, levels, signature, dx, signature_bar, dx_bar, scratch)
    else:
        horner_step_adjoint(<AnyCount*>NULL, levels, signature, dx, signature_bar, dx_bar, scratch)


cdef inline void horner_step_adjoint(
    Count* count, Levels levels, const double* signature, const double* dx, double* signature_bar, double* dx_bar,
    double* scratch,
) noexcept nogil:
    cdef double* bars = scratch + levels.lower_length
    cdef const double* above
    cdef double root, scale
    cdef Py_ssize_t index, start
    cdef int target, level, lowest
    for target in range(1, levels.m + 1):
        horner_factors(count, levels, target, signature, dx, &root, scratch)
        above, lowest = signature_bar + levels.start[target], max(target - levels.order, 0)
        for level in range(target - 1, max(lowest - 1, 0), -1):
            start, scale = levels.start[level], levels.one_over[target - level]
            if Count is AnyCount:
                memset(bars + start, 0, levels.size[level] * sizeof(double))
                add_outer_adjoint(above, scratch + start, levels.size[level], dx, levels.d, bars + start, dx_bar)
            elif Count is Resting:
                memset(bars + start, 0, levels.size[level] * sizeof(double))
                moving_rows_adjoint(
                    count[0], above, scratch + start, levels.size[level], dx, levels.d, bars + start, dx_bar
                )
            else:
                short_rows_adjoint(count, above, scratch + start, levels.size[level], dx, bars + start, dx_bar, False)
            for index in range(start, levels.start[level + 1]):
                bars[index] *= scale
                signature_bar[index] += bars[index]
            above = bars + start
        for index in range(0 if lowest else levels.d):
            dx_bar[index] = madd(root, above[index], dx_bar[index])


cdef class HornerStepper(Stepper):
    """Given the letters that are `resting` in each of a segment's two moves, it skips them, in whole segments."""

    cdef Levels levels
    cdef Resting resting[2]
    cdef bint is_sparse

    cdef void declare_steps(self, Levels levels, int itemsize, int block, resting) except *:
        self.levels, self.is_sparse = levels, bool(resting)
        self.declare(levels.d, levels.length, block, 1, itemsize)
        for move, letters in enumerate(resting):
            self.resting[move] = Resting(letters.start, letters.stop)


cdef inline void take_steps(
    HornerStepper stepper, Levels levels, Real* state, const Real* dx, Py_ssize_t first, Py_ssize_t end, Real* scratch
) noexcept nogil:
    cdef Py_ssize_t step
    if not stepper.is_sparse:
        append_steps(levels, state, dx + first * levels.d, end - first, scratch)
    for step in range(first, end if stepper.is_sparse else first):
        horner_steps(&stepper.resting[step & 1], levels, state, dx + step * levels.d, 1, scratch)


cdef class Horner(HornerStepper):
    """The signature of one path."""

    def __init__(self, Py_ssize_t d, int m, int itemsize, int block, int order=0, resting=()):
        self.declare_steps(Levels(d, m, order), itemsize, block, resting)
        self.has_forward, self.forward_bytes = True, <int64_t>self.levels.lower_length * itemsize

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        if fresh:
            memset(state, 0, self.width * self.itemsize)
        if self.itemsize == 8:
            take_steps(self, self.levels, <double*>state, <double*>dx, 0, steps, <double*>scratch)
        else:
            take_steps(self, self.levels, <float*>state, <float*>dx, 0, steps, <float*>scratch)


cdef class HornerAdjoint(HornerStepper):
    """Takes a gradient back through a block, after keeping all but the top level of the signature at each step."""

    cdef Levels lower

    def __init__(self, Py_ssize_t d, int m, int block, int order, resting):
        self.declare_steps(Levels(d, m, order), 8, block, resting)
        self.lower = Levels(d, m - 1, order)
        self.has_backward, self.backward_bytes = True, (block + 2) * float64_bytes(self.lower.length)

    cdef void backward(self, void** buffers, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef Py_ssize_t size = self.lower.length, d = self.channels, step
        cdef double** row = <double**>buffers
        cdef double* work = <double*>scratch
        cdef double* states = work + 2 * size
        if fresh:
            memset(states, 0, size * sizeof(double))
        else:
            memcpy(states, row[0], size * sizeof(double))
        for step in range(1, steps if size else 0):
            memcpy(states + step * size, states + (step - 1) * size, size * sizeof(double))
            take_steps(self, self.lower, states + step * size, row[1], step - 1, step, work)
        for step in range(steps - 1, -1, -1):
            state, dx, dx_bar = states + step * size, row[1] + step * d, row[3] + step * d
            if self.is_sparse:
                horner_step_adjoint(&self.resting[step & 1], self.levels, state, dx, row[2], dx_bar, work)
            else:
                append_step_adjoint(self.levels, state, dx, row[2], dx_bar, work)
