"""Operations on whole signatures, each beside its transpose.

A transposed map takes the inputs, then the output's gradient, and gives the gradient of each input.
"""

import numpy as np

from libc.string cimport memcpy, memset

from .base cimport Map, address
from .tensor cimport (
    Levels,
    Shape,
    add_outer_transposed,
    append_step_transposed,
    append_steps,
    concatenate,
    concatenate_transposed,
    level_size,
    series,
    series_transposed,
)


cdef class BinaryMap(Map):
    """From a signature and one more row to a signature."""

    cdef Levels levels
    cdef bint transposed

    cdef void set_up(self, Levels levels, Py_ssize_t other, Py_ssize_t scratch, bint transposed) except *:
        length = levels.length
        self.levels, self.transposed = levels, transposed
        if transposed:
            self.declare([length, other, length], [length, other], scratch * sizeof(double))
        else:
            self.declare([length, other], [length], scratch * sizeof(double))

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef double** rows = <double**>buffers
        if self.transposed:
            memset(rows[4], 0, self.width[4] * sizeof(double))
            self.backward(&self.levels.shape, rows[0], rows[1], rows[2], rows[3], rows[4], <double*>scratch)
        else:
            self.forward(&self.levels.shape, rows[0], rows[1], rows[2], <double*>scratch)

    cdef void forward(self, Shape* shape, double* a, double* b, double* out, double* scratch) noexcept nogil:
        pass

    cdef void backward(
        self, Shape* shape, double* a, double* b, double* out_bar, double* a_bar, double* b_bar, double* scratch
    ) noexcept nogil:
        """Overwrites `a_bar`, and adds to `b_bar`."""


cdef class Join(BinaryMap):
    """Append one segment."""

    def __init__(self, Py_ssize_t d, int m, bint transposed):
        levels = Levels(d, m)
        self.set_up(levels, d, 2 * levels.lower_length, transposed)

    cdef void forward(self, Shape* shape, double* a, double* b, double* out, double* scratch) noexcept nogil:
        memcpy(out, a, self.width[0] * sizeof(double))
        append_steps(shape, out, b, 1, scratch)

    cdef void backward(
        self, Shape* shape, double* a, double* b, double* out_bar, double* a_bar, double* b_bar, double* scratch
    ) noexcept nogil:
        memcpy(a_bar, out_bar, self.width[0] * sizeof(double))
        append_step_transposed(shape, a, b, a_bar, b_bar, scratch)


cdef class Combine(BinaryMap):
    """Append another signature."""

    def __init__(self, Py_ssize_t d, int m, bint transposed):
        levels = Levels(d, m)
        self.set_up(levels, levels.length, 0, transposed)

    cdef void forward(self, Shape* shape, double* a, double* b, double* out, double* scratch) noexcept nogil:
        concatenate(shape, a, b, out)

    cdef void backward(
        self, Shape* shape, double* a, double* b, double* out_bar, double* a_bar, double* b_bar, double* scratch
    ) noexcept nogil:
        memset(a_bar, 0, self.width[0] * sizeof(double))
        concatenate_transposed(shape, a, b, out_bar, a_bar, b_bar)


cdef class Scale(BinaryMap):
    """Stretch each channel: a word's weight is the product of its letters' scales."""

    def __init__(self, Py_ssize_t d, int m, bint transposed):
        levels = Levels(d, m)
        self.set_up(levels, d, 2 * levels.length if transposed else 0, transposed)

    cdef void weigh(self, Shape* shape, double* scales, double* weights) noexcept nogil:
        cdef Py_ssize_t letter, index, size
        cdef double* lower
        cdef double* upper
        cdef double scale
        cdef int level
        memcpy(weights, scales, shape.d * sizeof(double))
        for level in range(1, shape.m):
            lower, upper = weights + shape.start[level], weights + shape.start[level + 1]
            size = level_size(shape, level)
            for letter in range(shape.d):
                scale = scales[letter]
                for index in range(size):
                    upper[letter * size + index] = scale * lower[index]

    cdef void forward(self, Shape* shape, double* a, double* b, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t index
        self.weigh(shape, b, out)
        for index in range(self.width[0]):
            out[index] *= a[index]

    cdef void backward(
        self, Shape* shape, double* a, double* b, double* out_bar, double* a_bar, double* b_bar, double* scratch
    ) noexcept nogil:
        cdef double* weights = scratch
        cdef double* weights_bar = scratch + self.width[0]
        cdef Py_ssize_t index
        cdef int level
        self.weigh(shape, b, weights)
        for index in range(self.width[0]):
            a_bar[index] = out_bar[index] * weights[index]
            weights_bar[index] = out_bar[index] * a[index]
        for level in range(shape.m - 1, 0, -1):
            add_outer_transposed(
                weights_bar + shape.start[level + 1], b, shape.d,
                weights + shape.start[level], level_size(shape, level), b_bar, weights_bar + shape.start[level],
            )
        for index in range(shape.d):
            b_bar[index] += weights_bar[index]


cdef class Series(Map):
    """Σ coefficients[k - 1] · x^k: the tensor logarithm or exponential. The transpose skips x's top level."""

    cdef Levels levels
    cdef object held
    cdef const double* coefficients

    def __init__(self, Py_ssize_t d, coefficients, bint transposed):
        self.held = np.array(coefficients, dtype=np.float64)
        self.coefficients = <double*>address(self.held)
        self.levels = Levels(d, len(coefficients))
        length, scratch = self.levels.length, self.levels.series_length * sizeof(double)
        if transposed:
            self.declare([self.levels.lower_length, length], [length], 2 * scratch)
        else:
            self.declare([length], [length], scratch)

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef double** rows = <double**>buffers
        cdef Shape* shape = &self.levels.shape
        if self.inputs == 1:
            series(shape, shape.m, self.coefficients, rows[0], rows[1], <double*>scratch)
        else:
            memset(rows[2], 0, self.levels.length * sizeof(double))
            series_transposed(
                shape, shape.m, self.coefficients, rows[0], rows[1], rows[2],
                <double*>scratch, <double*>scratch + self.levels.series_length,
            )


cdef class Inverse(Map):
    """1/S, the signature of the reversed path; or with `sinh`, (S - 1/S) / 2. Each is its own transpose.

    The inverse has every word read backwards, and one change of sign for each letter.
    """

    cdef Levels levels
    cdef bint sinh

    def __init__(self, Py_ssize_t d, int m, bint sinh):
        self.levels, self.sinh = Levels(d, m), sinh
        self.declare([self.levels.length], [self.levels.length], m * sizeof(Py_ssize_t))

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        cdef Shape* shape = &self.levels.shape
        cdef Py_ssize_t* letters = <Py_ssize_t*>scratch  # last letter first
        cdef Py_ssize_t word, backwards, weight
        cdef double* row
        cdef double* out
        cdef double term
        cdef int level, place
        for level in range(1, shape.m + 1):
            row, out = <double*>buffers[0] + shape.start[level], <double*>buffers[1] + shape.start[level]
            memset(letters, 0, level * sizeof(Py_ssize_t))
            backwards = 0
            for word in range(level_size(shape, level)):
                term = -row[backwards] if level & 1 else row[backwards]
                out[word] = (row[word] - term) / 2 if self.sinh else term
                # Count up, carrying from the last letter, which weighs the most in the word read backwards.
                for place in range(level):
                    weight = level_size(shape, level - place - 1) if place + 1 < level else 1
                    letters[place] += 1
                    backwards += weight
                    if letters[place] < shape.d:
                        break
                    letters[place] = 0
                    backwards -= shape.d * weight
