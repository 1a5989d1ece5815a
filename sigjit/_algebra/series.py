"""Power series of a tensor x, as the coefficients of x to x^m."""

from __future__ import annotations

from math import factorial


def log_coefficients(m: int) -> list[float]:
    """Of log(1 + x)."""
    return [(-1) ** power / (power + 1) for power in range(m)]


def exp_coefficients(m: int) -> list[float]:
    """Of exp(x) - 1."""
    return [1 / factorial(min(power, 200)) for power in range(1, m + 1)]  # 1/200! already rounds to zero
