"""Arithmetic on one truncated tensor in float64, stored without its scalar part. Each transpose adds."""

from libc.stdlib cimport free, malloc
from libc.string cimport memset

# The innermost loops run over the letters. One copy for each small alphabet lets the compiler unroll them.
cdef struct AnyCount:
    double entries[1]
cdef struct Two:
    double entries[2]
cdef struct Three:
    double entries[3]
cdef struct Four:
    double entries[4]
cdef struct Five:
    double entries[5]
cdef struct Six:
    double entries[6]

ctypedef fused Count:
    AnyCount
    Two
    Three
    Four
    Five
    Six


cdef class Levels:
    """Owns a Shape."""

    def __cinit__(self, Py_ssize_t d, int m):
        cdef Py_ssize_t size = 1
        cdef int level
        self.shape.d, self.shape.m = d, m
        self.shape.start = <Py_ssize_t*>malloc((m + 2) * sizeof(Py_ssize_t))
        if self.shape.start == NULL:
            raise MemoryError(f"no memory for a table of {m} levels")
        self.shape.start[0] = self.shape.start[1] = 0
        for level in range(1, m + 1):
            size *= d
            self.shape.start[level + 1] = self.shape.start[level] + size
            self.series_length += self.shape.start[level]
        self.length, self.lower_length = self.shape.start[m + 1], self.shape.start[m]

    def __dealloc__(self):
        free(self.shape.start)


cdef inline void _add_outer(
    double* out, const double* a, Py_ssize_t rows, const Count* b, Py_ssize_t columns
) noexcept nogil:
    cdef Count held = b[0]
    cdef const double* factors = <const double*>b
    cdef Py_ssize_t row, column
    cdef double value
    if Count is not AnyCount:
        factors, columns = held.entries, sizeof(Count) // sizeof(double)
    for row in range(rows):
        value = a[row]
        for column in range(columns):
            out[column] += value * factors[column]
        out += columns


cdef void add_outer(double* out, const double* a, Py_ssize_t rows, const double* b, Py_ssize_t columns) noexcept nogil:
    if columns == 2:
        _add_outer(out, a, rows, <const Two*>b, columns)
    elif columns == 3:
        _add_outer(out, a, rows, <const Three*>b, columns)
    elif columns == 4:
        _add_outer(out, a, rows, <const Four*>b, columns)
    elif columns == 5:
        _add_outer(out, a, rows, <const Five*>b, columns)
    else:
        _add_outer(out, a, rows, <const AnyCount*>b, columns)


cdef inline void _add_outer_transposed(
    const double* out_bar, const double* a, Py_ssize_t rows, const Count* b, double* a_bar, double* b_bar
) noexcept nogil:
    cdef Count factors = b[0]
    cdef Count sums
    cdef Py_ssize_t row, column, columns = sizeof(Count) // sizeof(double)
    cdef double total, value
    for column in range(columns):
        sums.entries[column] = 0
    for row in range(rows):
        total, value = 0, a[row]
        for column in range(columns):
            total += out_bar[column] * factors.entries[column]
            sums.entries[column] += value * out_bar[column]
        a_bar[row] += total
        out_bar += columns
    for column in range(columns):
        b_bar[column] += sums.entries[column]


cdef inline double _dot(const double* x, const double* y, Py_ssize_t count) noexcept nogil:
    cdef double sums[4]
    cdef Py_ssize_t index, part, whole = count - count % 4
    for part in range(4):
        sums[part] = 0
    for index in range(whole // 4):
        for part in range(4):
            sums[part] += x[4 * index + part] * y[4 * index + part]
    for index in range(whole, count):
        sums[0] += x[index] * y[index]
    return (sums[0] + sums[2]) + (sums[1] + sums[3])


cdef void add_outer_transposed(
    const double* out_bar, const double* a, Py_ssize_t rows, const double* b, Py_ssize_t columns,
    double* a_bar, double* b_bar,
) noexcept nogil:
    cdef Py_ssize_t row, column
    cdef double value
    if columns == 2:
        _add_outer_transposed(out_bar, a, rows, <const Two*>b, a_bar, b_bar)
    elif columns == 3:
        _add_outer_transposed(out_bar, a, rows, <const Three*>b, a_bar, b_bar)
    elif columns == 4:
        _add_outer_transposed(out_bar, a, rows, <const Four*>b, a_bar, b_bar)
    elif columns == 5:
        _add_outer_transposed(out_bar, a, rows, <const Five*>b, a_bar, b_bar)
    else:
        for row in range(rows):
            a_bar[row] += _dot(out_bar, b, columns)
            value = a[row]
            for column in range(columns):
                b_bar[column] += value * out_bar[column]
            out_bar += columns


cdef void add_product(const Shape* shape, int top, const double* a, const double* b, double* out) noexcept nogil:
    """out += a ⊗ b up to level `top`. That level of a and b is not read."""
    cdef int level, left
    for level in range(2, top + 1):
        for left in range(1, level):
            add_outer(
                out + shape.start[level],
                a + shape.start[left], level_size(shape, left),
                b + shape.start[level - left], level_size(shape, level - left),
            )


cdef void add_product_transposed(
    const Shape* shape, int top, const double* a, const double* b, const double* out_bar,
    double* a_bar, double* b_bar,
) noexcept nogil:
    cdef int level, left
    for level in range(2, top + 1):
        for left in range(1, level):
            add_outer_transposed(
                out_bar + shape.start[level],
                a + shape.start[left], level_size(shape, left),
                b + shape.start[level - left], level_size(shape, level - left),
                a_bar + shape.start[left], b_bar + shape.start[level - left],
            )


cdef void concatenate(const Shape* shape, const double* a, const double* b, double* out) noexcept nogil:
    """Chen's identity: the signature of a's path followed by b's."""
    cdef Py_ssize_t index
    for index in range(shape.start[shape.m + 1]):
        out[index] = a[index] + b[index]
    add_product(shape, shape.m, a, b, out)


cdef void concatenate_transposed(
    const Shape* shape, const double* a, const double* b, const double* out_bar, double* a_bar, double* b_bar
) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(shape.start[shape.m + 1]):
        a_bar[index] += out_bar[index]
        b_bar[index] += out_bar[index]
    add_product_transposed(shape, shape.m, a, b, out_bar, a_bar, b_bar)


cdef void series(
    const Shape* shape, int top, const double* coefficients, const double* x, double* out, double* scratch
) noexcept nogil:
    """out = Σ coefficients[k - 1] · x^k up to level `top`, in Horner's form.

    Each inner bracket is needed one level less far. They are left in `scratch`, innermost first.
    """
    cdef double* inner = NULL
    cdef double* bracket
    cdef double coefficient
    cdef Py_ssize_t index
    cdef int level
    for level in range(1, top + 1):
        bracket = out if level == top else scratch
        coefficient = coefficients[top - level]
        for index in range(shape.start[level + 1]):
            bracket[index] = coefficient * x[index]
        add_product(shape, level, x, inner, bracket)
        inner = bracket
        if level < top:
            scratch += shape.start[level + 1]


cdef void series_transposed(
    const Shape* shape, int top, const double* coefficients, const double* x, const double* out_bar,
    double* x_bar, double* scratch, double* scratch_bar,
) noexcept nogil:
    """Level `top` of x is not read. Each scratch space is as long as the one of `series`."""
    cdef Py_ssize_t index, inner = 0
    cdef double coefficient
    cdef int level
    for level in range(1, top - 1):
        inner += shape.start[level + 1]
    if top > 1:
        series(shape, top - 1, coefficients + 1, x, scratch + inner, scratch)
        memset(scratch_bar, 0, (inner + shape.start[top]) * sizeof(double))
    for level in range(top, 0, -1):
        coefficient = coefficients[top - level]
        for index in range(shape.start[level + 1]):
            x_bar[index] += coefficient * out_bar[index]
        add_product_transposed(shape, level, x, scratch + inner, out_bar, x_bar, scratch_bar + inner)
        out_bar = scratch_bar + inner
        inner -= shape.start[level - 1]


cdef inline void _horner_level(
    const double* own, const double* factors, Py_ssize_t rows, const Count* dx, Py_ssize_t d, double scale,
    double* out,
) noexcept nogil:
    """out = (own + factors ⊗ dx) · scale"""
    cdef Count held = dx[0]
    cdef const double* letters = <const double*>dx
    cdef Py_ssize_t row, letter
    cdef double value
    if Count is not AnyCount:
        letters, d = held.entries, sizeof(Count) // sizeof(double)
    for row in range(rows):
        value = factors[row]
        for letter in range(d):
            out[letter] = (own[letter] + value * letters[letter]) * scale
        out += d
        own += d


cdef inline const double* _horner_factors(
    const Shape* shape, int target, const double* signature, const Count* dx, double* root, double* scratch
) noexcept nogil:
    """The tensor that level `target` gains when multiplied by dx. `scratch` keeps its forerunners by level."""
    cdef const double* factors = root
    cdef Py_ssize_t rows = 1
    cdef int level
    root[0] = 1.0 / target
    for level in range(1, target):
        _horner_level(
            signature + shape.start[level], factors, rows, dx, shape.d, 1.0 / (target - level),
            scratch + shape.start[level],
        )
        factors = scratch + shape.start[level]
        rows *= shape.d
    return factors


cdef void _append_steps(
    const Shape* shape, double* signature, const Count* first_dx, Py_ssize_t steps, double* scratch
) noexcept nogil:
    cdef const Count* dx
    cdef const double* factors
    cdef double root
    cdef Py_ssize_t step
    cdef int target
    for step in range(steps):
        dx = <const Count*>(<const double*>first_dx + step * shape.d)
        for target in range(shape.m, 0, -1):
            factors = _horner_factors(shape, target, signature, dx, &root, scratch)
            _add_outer(
                signature + shape.start[target], factors, level_size(shape, target - 1) if target > 1 else 1,
                dx, shape.d,
            )


cdef void append_steps(
    const Shape* shape, double* signature, const double* dx, Py_ssize_t steps, double* scratch
) noexcept nogil:
    """Multiply by each step's exponential, in Horner's form. `scratch` holds the levels below the top."""
    if shape.d == 2:
        _append_steps(shape, signature, <const Two*>dx, steps, scratch)
    elif shape.d == 3:
        _append_steps(shape, signature, <const Three*>dx, steps, scratch)
    elif shape.d == 4:
        _append_steps(shape, signature, <const Four*>dx, steps, scratch)
    elif shape.d == 5:
        _append_steps(shape, signature, <const Five*>dx, steps, scratch)
    elif shape.d == 6:
        _append_steps(shape, signature, <const Six*>dx, steps, scratch)
    else:
        _append_steps(shape, signature, <const AnyCount*>dx, steps, scratch)


cdef void append_step_transposed(
    const Shape* shape, const double* signature, const double* dx, double* signature_bar, double* dx_bar,
    double* scratch,
) noexcept nogil:
    """Updates `signature_bar` in place. `scratch` holds the levels below the top twice."""
    cdef double* bars = scratch + shape.start[shape.m]
    cdef const double* above
    cdef double root, scale
    cdef double root_bar = 0
    cdef Py_ssize_t index, start
    cdef int target, level
    for target in range(1, shape.m + 1):
        _horner_factors(shape, target, signature, <const AnyCount*>dx, &root, scratch)
        memset(bars, 0, shape.start[target] * sizeof(double))
        above = signature_bar + shape.start[target]
        for level in range(target - 1, 0, -1):
            start, scale = shape.start[level], 1.0 / (target - level)
            add_outer_transposed(above, scratch + start, level_size(shape, level), dx, shape.d, bars + start, dx_bar)
            for index in range(start, shape.start[level + 1]):
                bars[index] *= scale
                signature_bar[index] += bars[index]
            above = bars + start
        add_outer_transposed(above, &root, 1, dx, shape.d, &root_bar, dx_bar)
