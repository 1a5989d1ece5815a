# The tensor normalisation of Chevyrev and Oberhauser. Squared norms and powers of λ leave the range of a double long
# before the result does, so each is kept as a fraction and a power of two.

cdef enum:
    SHIFT = 600  # the power of two that brings any square back into range

cdef struct Wide:
    double fraction
    int exponent

cdef struct NormalizedLevel:
    Wide square, power  # the squared norm of level k, and λ^k
    double share  # of the target, at the first guess

cdef struct Root:
    double target  # ψ(v) - 1
    double log_ratio  # log(v / C)
    double mean_level  # of the result, weighted by squared norms


cdef inline Wide wide(double value, int exponent) noexcept nogil:
    cdef Wide number
    number.fraction = frexp(value, &number.exponent)
    number.exponent += exponent
    return number


cdef inline double sum_of_squares(const double* terms, Py_ssize_t size, double scale) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t index
    for index in range(size):
        total += (scale * terms[index]) * (scale * terms[index])
    return total


cdef Wide squared_norm(const double* terms, Py_ssize_t size) noexcept nogil:
    cdef double total = sum_of_squares(terms, size, 1)
    cdef int shift = SHIFT if total > 1e280 else -SHIFT if total < 1e-280 else 0
    return wide(sum_of_squares(terms, size, ldexp(1, -shift)) if shift else total, 2 * shift)


cdef class Normalize(TensorMap):
    """Multiplies level k by λ^k, so that the squared norm v becomes ψ(v). The second operand holds C and a."""

    def __init__(self, Py_ssize_t d, int m):
        self.levels, size = Levels(d, m), (m + 1) * sizeof(NormalizedLevel)
        self.declare([self.levels.length, 2, self.levels.length], size, size + float64_bytes(self.levels.length))

    cdef bint solve(self, const double* x, double C, double a, NormalizedLevel* by_level, Root* root) noexcept nogil:
        """Find the powers of λ, unless λ is 1. They are NaN if a term is not finite."""
        cdef double total = 0, shifted = 0, log_guess = 0, ratio = 1, decay, lower, value, slope
        cdef int level, m = self.levels.m
        cdef Wide guess, square, power
        for level in range(1, m + 1):
            by_level[level].square = square = squared_norm(x + self.levels.start[level], self.levels.size[level])
            total += ldexp(square.fraction, square.exponent)
        if (1 + a) * (total - (C - 1)) <= DBL_EPSILON * C:  # ψ(v) = v and ψ'(v) = 1, to rounding
            return False
        if total < INFINITY:
            root.log_ratio = log1p((total - (C - 1)) / C)
        else:
            for level in range(1, m + 1):
                shifted += ldexp(by_level[level].square.fraction, by_level[level].square.exponent - 2 * SHIFT)
            root.log_ratio = log(shifted) + 2 * SHIFT * log(2) - log(C)
        decay = a * root.log_ratio
        root.target = (C - 1) + C * (-expm1(-decay) / a if decay > DBL_EPSILON else root.log_ratio)
        if not (root.log_ratio < INFINITY and root.target > 0):
            root.mean_level = NAN
            self.raise_powers(Wide(NAN, 0), by_level)
            return True

        # No level can pass the target alone. That bounds λ, and the margin keeps the rounded bound above the root.
        for level in range(1, m + 1):
            square = by_level[level].square
            if square.fraction:
                value = (log2(root.target) - log2(square.fraction) - square.exponent) / (2 * level)
                log_guess = min(log_guess, value + 1e-9)
        guess = wide(exp2(log_guess - floor(log_guess)), <int>floor(log_guess))
        self.raise_powers(guess, by_level)
        for level in range(1, m + 1):
            square, power = by_level[level].square, by_level[level].power
            value = square.fraction * power.fraction * power.fraction
            by_level[level].share = ldexp(value, square.exponent + 2 * power.exponent) / root.target

        # Solve Σ share[k] · ratio^k = 1 for ratio = (λ / guess)², which lies between 1/2 and 1. The polynomial is
        # convex, so Newton's steps fall steadily to the root, until rounding stops them.
        while True:
            value = slope = 0
            for level in range(m, 0, -1):
                value, slope = (value + by_level[level].share) * ratio, (slope + level * by_level[level].share) * ratio
            lower = ratio - ratio * (value - 1) / slope
            if not lower < ratio:
                break
            ratio = lower
        root.mean_level = slope
        self.raise_powers(wide(guess.fraction * sqrt(ratio), guess.exponent), by_level)
        return True

    cdef void raise_powers(self, Wide base, NormalizedLevel* by_level) noexcept nogil:
        cdef Wide power = Wide(1, 0)
        cdef int level
        for level in range(1, self.levels.m + 1):
            by_level[level].power = power = wide(power.fraction * base.fraction, power.exponent + base.exponent)

    cdef void dilate(self, const NormalizedLevel* by_level, const double* x, double* out) noexcept nogil:
        """Multiply by each power in two halves, since the whole may underflow where the product does not."""
        cdef double first, second
        cdef Py_ssize_t index
        cdef int level, half
        for level in range(1, self.levels.m + 1):
            half = by_level[level].power.exponent // 2
            first, second = ldexp(by_level[level].power.fraction, by_level[level].power.exponent - half), ldexp(1, half)
            for index in range(self.levels.start[level], self.levels.start[level + 1]):
                out[index] = x[index] * first * second

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        cdef double** row = <double**>rows
        cdef Root root
        if self.solve(row[0], row[1][0], row[1][1], <NormalizedLevel*>scratch, &root):
            self.dilate(<NormalizedLevel*>scratch, row[0], row[2])
        else:
            memcpy(row[2], row[0], self.width[0] * sizeof(double))

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        """Differentiate |y|² = ψ(v) implicitly, where y is the result.

        With β = Σ k ⟨g_k, y_k⟩ / Σ k |y_k|², level k of the gradient is λ^k (g_k - β y_k) + β ψ'(v) x_k.
        """
        cdef const double* x = <double*>rows[0]
        cdef const double* g = <double*>rows[2]
        cdef double* x_bar = <double*>rows[3]
        cdef NormalizedLevel* by_level = <NormalizedLevel*>scratch
        cdef double* y = <double*>(by_level + self.levels.m + 1)
        cdef double C = (<double*>rows[1])[0], a = (<double*>rows[1])[1], beta = 0, root_of_slope
        cdef Py_ssize_t index
        cdef int level
        cdef Root root
        memset(rows[4], 0, 2 * sizeof(double))  # C and a are constants
        if not self.solve(x, C, a, by_level, &root):
            memcpy(x_bar, g, self.width[0] * sizeof(double))
            return
        self.dilate(by_level, x, y)
        for level in range(1, self.levels.m + 1):
            for index in range(self.levels.start[level], self.levels.start[level + 1]):
                beta += level * g[index] * y[index]
        beta, root_of_slope = beta / root.target / root.mean_level, exp(-(1 + a) * root.log_ratio / 2)
        for index in range(self.width[0]):
            y[index] = g[index] - beta * y[index]
        self.dilate(by_level, y, x_bar)
        for index in range(self.width[0]):
            x_bar[index] += x[index] * root_of_slope * root_of_slope * beta
