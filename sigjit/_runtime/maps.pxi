# Operations on whole signatures, each beside its adjoint.

cdef class TensorMap(Map):
    cdef Levels levels


cdef class Join(TensorMap):
    """Appends one segment to a signature."""

    def __init__(self, Py_ssize_t d, int m):
        self.levels = Levels(d, m)
        length, lower_bytes = self.levels.length, float64_bytes(self.levels.lower_length)
        self.declare([length, d, length], lower_bytes, 2 * lower_bytes)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        memcpy(rows[2], rows[0], self.width[0] * sizeof(double))
        append_steps(self.levels, <double*>rows[2], <double*>rows[1], 1, <double*>scratch)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        memcpy(row[3], row[2], self.width[0] * sizeof(double))
        memset(row[4], 0, self.width[1] * sizeof(double))
        append_step_adjoint(self.levels, row[0], row[1], row[3], row[4], <double*>scratch)


cdef class Combine(TensorMap):
    """Appends one signature to another."""

    def __init__(self, Py_ssize_t d, int m):
        self.levels = Levels(d, m)
        self.declare([self.levels.length] * 3, 0, 0)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        concatenate(self.levels, <double*>rows[0], <double*>rows[1], <double*>rows[2])

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        memset(row[3], 0, self.width[0] * sizeof(double))
        memset(row[4], 0, self.width[1] * sizeof(double))
        concatenate_adjoint(self.levels, row[0], row[1], row[2], row[3], row[4])


cdef class CombineWithInverse(TensorMap):
    """Appends the second signature to the inverse of the first."""

    def __init__(self, Py_ssize_t d, int m):
        self.levels = Levels(d, m)
        self.declare([self.levels.length] * 3, float64_bytes(self.levels.length) + m * sizeof(Py_ssize_t), None)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef double* inverse = <double*>scratch
        invert(self.levels, <double*>rows[0], inverse, False, <Py_ssize_t*>(inverse + self.width[0]))
        concatenate(self.levels, inverse, <double*>rows[1], <double*>rows[2])


cdef class Scale(TensorMap):
    """Rescales each channel: a word's weight is the product of its letters' scales."""

    def __init__(self, Py_ssize_t d, int m):
        self.levels = Levels(d, m)
        self.declare([self.levels.length, d, self.levels.length], 0, 2 * float64_bytes(self.levels.length))

    cdef void weigh(self, double* scales, double* weights) noexcept nogil:
        cdef Py_ssize_t letter, index, size
        cdef double* lower = <double*>memcpy(weights, scales, self.levels.d * sizeof(double))
        cdef double scale
        cdef int level
        for level in range(1, self.levels.m):
            size = self.levels.size[level]
            for letter in range(self.levels.d):
                scale = scales[letter]
                for index in range(size):
                    lower[(letter + 1) * size + index] = scale * lower[index]
            lower += size

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef Py_ssize_t index
        self.weigh(row[1], row[2])
        for index in range(self.width[0]):
            row[2][index] *= row[0][index]

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef double* weights = <double*>scratch
        cdef double* weights_bar = weights + self.width[0]
        cdef const Py_ssize_t* start = self.levels.start
        cdef Py_ssize_t index
        cdef int level
        self.weigh(row[1], weights)
        for index in range(self.width[0]):
            row[3][index], weights_bar[index] = row[2][index] * weights[index], row[2][index] * row[0][index]
        memset(row[4], 0, self.width[1] * sizeof(double))
        for level in range(self.levels.m - 1, 0, -1):
            add_outer_adjoint(
                weights_bar + start[level + 1], row[1], self.levels.d, weights + start[level], self.levels.size[level],
                row[4], weights_bar + start[level],
            )
        add_row(row[4], weights_bar, self.levels.d)


cdef class Series(TensorMap):
    """Σ coefficients[k - 1] · x^k, such as the tensor logarithm or exponential."""

    cdef object held
    cdef const double* coefficients

    def __init__(self, Py_ssize_t d, coefficients, int itemsize=8):
        self.held, self.levels = np.array(coefficients, np.float64), Levels(d, len(coefficients))
        self.coefficients, size = <double*>address(self.held), <int64_t>self.levels.series_length * itemsize
        self.declare([self.levels.length] * 2, size, 2 * size if itemsize == 8 else None, 1, itemsize)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        if self.itemsize == 8:
            series(self.levels, self.levels.m, self.coefficients, <double*>rows[0], <double*>rows[1], <double*>scratch)
        else:
            series(self.levels, self.levels.m, self.coefficients, <float*>rows[0], <float*>rows[1], <float*>scratch)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        memset(row[2], 0, self.width[0] * sizeof(double))
        series_adjoint(
            self.levels, self.levels.m, self.coefficients, row[0], row[1], row[2],
            <double*>scratch, <double*>scratch + self.levels.series_length,
        )


cdef class OneChannelExponential(TensorMap):
    """y = exp(x) where tensors commute, from y' = x' y. It needs no factorials, which overflow at 171."""

    def __init__(self, Py_ssize_t d, int m):
        self.levels = Levels(d, m)
        self.declare([m, m], 0, m * sizeof(double))

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef double total
        cdef int level, left
        for level in range(1, self.levels.m + 1):
            total = 0
            for left in range(1, level):
                total = madd(left * row[0][left - 1], row[1][level - left - 1], total)
            row[1][level - 1] = row[0][level - 1] + total / level

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef double* y = <double*>scratch
        cdef (void*)[2] chain = [rows[0], y]
        cdef Py_ssize_t index, later
        self.forward(chain, NULL)
        for index in range(self.levels.m):
            row[2][index] = row[1][index]
            for later in range(index + 1, self.levels.m):
                row[2][index] += row[1][later] * y[later - index - 1]


cdef class Reciprocal(TensorMap):
    """The inverse 1 + y of any tensor 1 + x. In y = -x - x ⊗ y, each level needs only those below it."""

    def __init__(self, Py_ssize_t d, int m):
        self.levels = Levels(d, m)
        size = float64_bytes(self.levels.length)
        self.declare([self.levels.length] * 2, size, 3 * size)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef double* minus_x = <double*>scratch
        cdef Py_ssize_t index
        for index in range(self.width[0]):
            row[1][index] = minus_x[index] = 0 - row[0][index]  # a zero keeps its plus sign
        add_product(self.levels, self.levels.m, minus_x, row[1], 1, row[1])

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef double* minus_x = <double*>scratch
        cdef double* y = minus_x + self.width[0]
        cdef double* y_bar = <double*>memcpy(y + self.width[0], rows[1], self.width[0] * sizeof(double))
        cdef double* x_bar = <double*>memset(rows[2], 0, self.width[0] * sizeof(double))
        cdef (void*)[2] chain = [rows[0], y]
        cdef Py_ssize_t index
        self.forward(chain, scratch)
        add_product_adjoint(self.levels, self.levels.m, minus_x, y, y_bar, x_bar, y_bar)
        for index in range(self.width[0]):
            x_bar[index] = 0 - (x_bar[index] + y_bar[index])


cdef class Inverse(TensorMap):
    """1/S, the signature of the reversed path; or with `sinh`, (S - 1/S) / 2. Each is its own adjoint.

    The inverse is the antipode: every word read backwards, with one change of sign for each letter.
    """

    cdef bint sinh

    def __init__(self, Py_ssize_t d, int m, int itemsize=8, *, bint sinh=False):
        self.levels, self.sinh, self.is_linear = Levels(d, m), sinh, True
        self.declare([self.levels.length] * 2, m * sizeof(Py_ssize_t), m * sizeof(Py_ssize_t), 1, itemsize)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        if self.itemsize == 8:
            invert(self.levels, <double*>rows[0], <double*>rows[1], self.sinh, <Py_ssize_t*>scratch)
        else:
            invert(self.levels, <float*>rows[0], <float*>rows[1], self.sinh, <Py_ssize_t*>scratch)

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        self.forward(rows + 1, scratch)


cdef void invert(Levels levels, const Real* row, Real* out, bint sinh, Py_ssize_t* letters) noexcept nogil:
    cdef Py_ssize_t word, backwards
    cdef Real term, half = 0.5
    cdef int level, place
    for level in range(1, levels.m + 1):
        memset(letters, 0, level * sizeof(Py_ssize_t))
        backwards = levels.start[level]
        for word in range(levels.start[level], levels.start[level + 1]):
            term = -row[backwards] if level & 1 else row[backwards]
            out[word] = madd(-half, term, half * row[word]) if sinh else term
            # Count up, carrying from the last letter, which weighs the most in the word read backwards.
            for place in range(level - 1, -1, -1):
                letters[place] += 1
                backwards += levels.size[place]
                if letters[place] < levels.d:
                    break
                letters[place] = 0
                backwards -= levels.size[place + 1]


cdef class Gather(Map):
    """Takes entry `sources[k]` to place k, or zero where that is negative. No entry is taken twice."""

    cdef object held
    cdef const int64_t* sources

    def __init__(self, Py_ssize_t width, sources, int itemsize=8):
        self.held, self.is_linear = np.ascontiguousarray(sources, np.int64), True
        self.sources = <int64_t*>address(self.held)
        self.declare([width, len(sources)], 0, 0 if itemsize == 8 else None, 1, itemsize)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef Py_ssize_t entry
        for entry in range(self.width[1]):
            if self.itemsize == 8:
                (<double*>rows[1])[entry] = (<double*>rows[0])[self.sources[entry]] if self.sources[entry] >= 0 else 0
            else:
                (<float*>rows[1])[entry] = (<float*>rows[0])[self.sources[entry]] if self.sources[entry] >= 0 else 0

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef Py_ssize_t entry
        memset(rows[2], 0, self.width[0] * sizeof(double))
        for entry in range(self.width[1]):
            if self.sources[entry] >= 0:
                (<double*>rows[2])[self.sources[entry]] = (<double*>rows[1])[entry]


cdef class Segment(TensorMap):
    """The signature of one segment, of one channel or at level 1. It needs no factorials, which overflow at 171."""

    def __init__(self, Py_ssize_t d, int m):
        self.levels = Levels(d, m)
        self.declare([d, self.levels.length], 0, 0)

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef Py_ssize_t index
        for index in range(self.levels.d):
            row[1][index] = row[0][index]
        for index in range(1, self.levels.m):
            row[1][index] = row[1][index - 1] * (row[0][0] * self.levels.one_over[index + 1])

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef double term = 1
        cdef Py_ssize_t index
        memcpy(row[2], row[1], self.levels.d * sizeof(double))
        for index in range(1, self.levels.m):
            term *= row[0][0] * self.levels.one_over[index]
            row[2][0] += term * row[1][index]
