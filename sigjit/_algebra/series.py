"""Power series of a tensor x, as the coefficients of x to x^m, and the form of the logarithm at each level."""

from math import comb, factorial

# The series of log(1 + x) cancels heavily at deep levels. For a path's signature S, the inverse is S with its
# words reversed and some signs changed, so sinh(log S) = (S - 1/S) / 2 is almost free. The series of asinh
# loses 5 times less at level 7, and 20 times less at level 10. But it reads more words, so it waits until then.
_SHALLOWEST_ASINH_LEVEL = 7

# Reading Lyndon words alone magnifies rounding errors by up to 1e4 at level 10, 4e6 at level 12 and 1e10 at
# level 14, for d = 2. Beyond these levels Dynkin's projection, which averages over all words, takes over.
# The Hall basis changes earlier, because its inverse matrices are dense and soon cost more than it.
_DEEPEST_LYNDON_SOLVE = 11
_DEEPEST_HALL_SOLVE = 6


def solves_at_lyndon_words(m: int, hall: bool) -> bool:
    return m <= (_DEEPEST_HALL_SOLVE if hall else _DEEPEST_LYNDON_SOLVE)


def uses_asinh_series(m: int) -> bool:
    return m >= _SHALLOWEST_ASINH_LEVEL


def path_log_coefficients(m: int) -> list[float]:
    """Return the series that gives a path's log signature: that of asinh(x) at deep levels, or else log(1 + x)."""
    if not uses_asinh_series(m):
        return log_coefficients(m)
    return [k % 2 * (-1) ** (k // 2) * comb(k - 1, k // 2) / (2 ** (k - 1) * k) for k in range(1, m + 1)]


def log_coefficients(m: int) -> list[float]:
    """Return the series of log(1 + x)."""
    return [(-1) ** power / (power + 1) for power in range(m)]


def exp_coefficients(m: int) -> list[float]:
    """Return the series of exp(x) - 1."""
    return [1 / factorial(power) for power in range(1, m + 1)]
