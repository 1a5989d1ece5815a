# Arithmetic on one truncated tensor, stored without its scalar part. Each adjoint adds to its outputs.

# The innermost loops run over the letters. A copy for each small alphabet, chosen by the type of a null pointer whose
# size is the number of letters, lets the compiler unroll them.
cdef struct AnyCount:
    char letters[1]
cdef struct Two:
    char letters[2]
cdef struct Three:
    char letters[3]
cdef struct Four:
    char letters[4]
cdef struct Five:
    char letters[5]
cdef struct Six:
    char letters[6]

# The letters from `start` to `stop` are known not to move, and are skipped. Only this pointer is never null.
cdef struct Resting:
    Py_ssize_t start, stop

ctypedef fused Count:
    AnyCount
    Resting
    Two
    Three
    Four
    Five
    Six


cdef class Levels:
    """Where each level of a tensor starts, for levels 1 to m + 1, and how many words each has, from level 0."""

    cdef object held
    cdef Py_ssize_t d, length, lower_length, series_length
    cdef int m, order  # the degree at which a step's exponential stops
    cdef const Py_ssize_t* start
    cdef const Py_ssize_t* size
    cdef const double* one_over  # each level

    def __init__(self, Py_ssize_t d, int m, int order=0):
        self.order = order or m
        sizes, one_over = d ** np.arange(m + 1, dtype=np.intp), 1 / np.maximum(np.arange(m + 1), 1)
        starts = np.concatenate([[0], sizes.cumsum() - 1]).astype(np.intp)
        self.held, self.one_over = (sizes, starts, one_over), <double*>address(one_over)
        self.size, self.start = <Py_ssize_t*>address(sizes), <Py_ssize_t*>address(starts)
        self.d, self.m, self.length, self.lower_length = d, m, self.start[m + 1], self.start[m]
        self.series_length = starts[: m + 1].sum()


cdef inline void outer_rows(
    Count* count, Real* out, const Real* old, const Real* a, Py_ssize_t rows, const Real* b, Py_ssize_t columns,
    Real* scale,
) noexcept nogil:
    """Set out = old + a ⊗ b, and multiply that by the scale if there is one."""
    cdef Real held[6]
    cdef Real value, factor = 1 if scale == NULL else scale[0]
    cdef Py_ssize_t row, column
    if Count is Resting:
        moving_rows(count[0], out, old, a, rows, b, columns, scale)
        rows = 0
    elif Count is not AnyCount:
        columns = sizeof(Count)
        for column in range(columns):
            held[column] = b[column]
        b = held
    for row in range(rows):
        value = a[row]
        for column in range(columns):
            if scale == NULL:
                out[column] = madd(value, b[column], out[column])
            else:
                out[column] = madd(value, b[column], old[column]) * factor
        out += columns
        old += columns


cdef inline void moving_rows(
    Resting resting, Real* out, const Real* old, const Real* a, Py_ssize_t rows, const Real* b, Py_ssize_t columns,
    Real* scale,
) noexcept nogil:
    cdef Real value, total, factor = 1 if scale == NULL else scale[0]
    cdef Py_ssize_t row, column, place
    for column in range(columns):
        value, place = b[column], column
        if not resting.start <= column < resting.stop:
            for row in range(rows):
                total = madd(a[row], value, old[place])
                out[place] = total if scale == NULL else total * factor
                place += columns
        elif scale != NULL:
            for row in range(rows):
                out[place] = old[place] * factor
                place += columns


cdef inline void moving_rows_adjoint(
    Resting resting, const double* out_bar, const double* a, Py_ssize_t rows, const double* b, Py_ssize_t columns,
    double* a_bar, double* b_bar,
) noexcept nogil:
    cdef Py_ssize_t row, column
    cdef double[2] sums
    for column in range(columns):
        if not resting.start <= column < resting.stop:
            sums, value = [0, 0], b[column]
            for row in range(rows):
                a_bar[row] = madd(out_bar[row * columns + column], value, a_bar[row])
                sums[0], sums[1] = sums[1], madd(out_bar[row * columns + column], a[row], sums[0])
            b_bar[column] += sums[0] + sums[1]


cdef void add_outer(Real* out, const Real* a, Py_ssize_t rows, const Real* b, Py_ssize_t columns) noexcept nogil:
    if columns == 2:
        outer_rows(<Two*>NULL, out, out, a, rows, b, columns, <Real*>NULL)
    elif columns == 3:
        outer_rows(<Three*>NULL, out, out, a, rows, b, columns, <Real*>NULL)
    elif columns == 4:
        outer_rows(<Four*>NULL, out, out, a, rows, b, columns, <Real*>NULL)
    elif columns == 5:
        outer_rows(<Five*>NULL, out, out, a, rows, b, columns, <Real*>NULL)
    else:
        outer_rows(<AnyCount*>NULL, out, out, a, rows, b, columns, <Real*>NULL)


cdef inline void short_rows_adjoint(
    Count* _, const double* out_bar, const double* a, Py_ssize_t rows, const double* b, double* a_bar, double* b_bar,
    bint adds,
) noexcept nogil:
    cdef double[6] factors, sums
    cdef double total, value
    cdef Py_ssize_t row, column, columns = min(sizeof(Count), <size_t>6)
    for column in range(columns):
        factors[column], sums[column] = b[column], 0
    for row in range(rows):
        total, value = a_bar[row] if adds else 0, a[row]
        for column in range(columns):
            total = madd(out_bar[column], factors[column], total)
            sums[column] = madd(value, out_bar[column], sums[column])
        a_bar[row] = total
        out_bar += columns
    for column in range(columns):
        b_bar[column] += sums[column]


cdef void add_outer_adjoint(
    const double* out_bar, const double* a, Py_ssize_t rows, const double* b, Py_ssize_t columns,
    double* a_bar, double* b_bar,
) noexcept nogil:
    cdef double[4] sums
    cdef double value
    cdef Py_ssize_t row, column, part
    if columns == 2:
        short_rows_adjoint(<Two*>NULL, out_bar, a, rows, b, a_bar, b_bar, True)
    elif columns == 3:
        short_rows_adjoint(<Three*>NULL, out_bar, a, rows, b, a_bar, b_bar, True)
    elif columns == 4:
        short_rows_adjoint(<Four*>NULL, out_bar, a, rows, b, a_bar, b_bar, True)
    elif columns == 5:
        short_rows_adjoint(<Five*>NULL, out_bar, a, rows, b, a_bar, b_bar, True)
    else:
        for row in range(rows):
            sums, value = [0, 0, 0, 0], a[row]
            for column in range(columns // 4):
                for part in range(4):
                    sums[part] = madd(out_bar[4 * column + part], b[4 * column + part], sums[part])
            for column in range(columns - columns % 4, columns):
                sums[0] = madd(out_bar[column], b[column], sums[0])
            a_bar[row] += (sums[0] + sums[2]) + (sums[1] + sums[3])
            for column in range(columns):
                b_bar[column] = madd(value, out_bar[column], b_bar[column])
            out_bar += columns


cdef void add_product(Levels levels, int top, const Real* a, const Real* b, int lowest, Real* out) noexcept nogil:
    """Add a ⊗ b to out, up to level `top`. That level of a and b is not read, nor are those of b below `lowest`."""
    cdef const Py_ssize_t* start = levels.start
    cdef int level, left
    for level in range(2, top + 1):
        for left in range(1, level - lowest + 1):
            add_outer(
                out + start[level], a + start[left], levels.size[left], b + start[level - left],
                levels.size[level - left],
            )


cdef void add_product_adjoint(
    Levels levels, int top, const double* a, const double* b, const double* out_bar, double* a_bar, double* b_bar
) noexcept nogil:
    """Go from the top level down, so that `out_bar` may be `b_bar` where the product was added to b itself."""
    cdef const Py_ssize_t* start = levels.start
    cdef int level, left
    for level in range(top, 1, -1):
        for left in range(1, level):
            add_outer_adjoint(
                out_bar + start[level], a + start[left], levels.size[left], b + start[level - left],
                levels.size[level - left], a_bar + start[left], b_bar + start[level - left],
            )


cdef inline void add_row(double* total, const double* row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(size):
        total[index] += row[index]


cdef void concatenate(Levels levels, const double* a, const double* b, double* out) noexcept nogil:
    """Apply Chen's identity, which gives the signature of a's path followed by b's."""
    cdef Py_ssize_t index
    for index in range(levels.length):
        out[index] = a[index] + b[index]
    add_product(levels, levels.m, a, b, 1, out)


cdef void concatenate_adjoint(
    Levels levels, const double* a, const double* b, const double* out_bar, double* a_bar, double* b_bar
) noexcept nogil:
    add_row(a_bar, out_bar, levels.length)
    add_row(b_bar, out_bar, levels.length)
    add_product_adjoint(levels, levels.m, a, b, out_bar, a_bar, b_bar)


cdef void series(
    Levels levels, int top, const double* coefficients, const Real* x, Real* out, Real* scratch
) noexcept nogil:
    """Set out = Σ coefficients[k - 1] · x^k up to level `top`, in Horner's form.

    Each inner bracket is needed one level less far. They are left in `scratch`, innermost first. A program has no terms
    for a zero coefficient, so they are skipped here too: zero times infinity would be NaN.
    """
    cdef Real* inner = NULL
    cdef Real* bracket
    cdef Real coefficient = 1
    cdef Py_ssize_t index
    cdef int level, lowest
    for level in range(1, top + 1):
        bracket, lowest = out if level == top else scratch, 2 if coefficient == 0 else 1
        coefficient = <Real>coefficients[top - level]
        if coefficient == 0:
            memset(bracket, 0, levels.start[level + 1] * sizeof(Real))
        else:
            for index in range(levels.start[level + 1]):
                bracket[index] = coefficient * x[index]
        add_product(levels, level, x, inner, lowest, bracket)
        inner = bracket
        if level < top:
            scratch += levels.start[level + 1]


cdef void series_adjoint(
    Levels levels, int top, const double* coefficients, const double* x, const double* out_bar,
    double* x_bar, double* scratch, double* scratch_bar,
) noexcept nogil:
    """Level `top` of x is not read. Each scratch space is as long as the one of `series`."""
    cdef Py_ssize_t index, inner = 0
    cdef double coefficient
    cdef int level
    for level in range(1, top - 1):
        inner += levels.start[level + 1]
    if top > 1:
        series(levels, top - 1, coefficients + 1, x, scratch + inner, scratch)
        memset(scratch_bar, 0, (inner + levels.start[top]) * sizeof(double))
    for level in range(top, 0, -1):
        coefficient = coefficients[top - level]
        for index in range(levels.start[level + 1]):
            x_bar[index] = madd(coefficient, out_bar[index], x_bar[index])
        add_product_adjoint(levels, level, x, scratch + inner, out_bar, x_bar, scratch_bar + inner)
        out_bar = scratch_bar + inner
        inner -= levels.start[level - 1]
