"""Power series of a tensor x, as the coefficients of x to x^m, and the form of the logarithm at each level."""

from math import comb, factorial

from .._base import tuning


def solves_at_lyndon_words(m: int, hall: bool) -> bool:
    return m <= (tuning.DEEPEST_HALL_SOLVE if hall else tuning.DEEPEST_LYNDON_SOLVE)


def uses_asinh_series(m: int) -> bool:
    return m >= tuning.SHALLOWEST_ASINH_LEVEL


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
