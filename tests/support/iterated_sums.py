"""Signatures whose steps stop at some order, straight from their definition, in any kind of number."""

from fractions import Fraction

import numpy as np


def of_steps(steps, m, order=None):
    """Multiply the steps' exponentials, each stopped at degree `order`."""
    d = steps.shape[1]
    levels = [np.ones(1, steps.dtype)] + [np.zeros(d**level, steps.dtype) for level in range(1, m + 1)]
    for step in steps:
        powers = [levels[0]]
        for degree in range(1, min(order or m, m) + 1):
            powers.append(np.multiply.outer(powers[-1], step).ravel() / degree)
        levels = [
            sum(np.multiply.outer(levels[level - k], power).ravel() for k, power in enumerate(powers[: level + 1]))
            for level in range(m + 1)
        ]
    return np.concatenate(levels[1:])


def fractions(numbers):
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(numbers).astype(object))


def assert_right_in_every_term(found, steps, m, order=None):
    """The bound is that of docs/accuracy.md, so a structural zero must be exactly zero."""
    exact, sizes = (of_steps(fractions(each), m, order) for each in (steps, abs(steps)))
    errors = abs(fractions(found) - exact).astype(float)
    assert (errors <= (len(steps) + 1 + 4 * m) * np.finfo(found.dtype).eps * sizes.astype(float)).all()


def gradient(function, g, path):
    """Differentiate a polynomial by complex steps, which subtract nothing."""
    directions = np.eye(path.size).reshape(-1, *path.shape)
    return np.reshape([(g * function(path + 1e-30j * each)).sum().imag * 1e30 for each in directions], path.shape)


def rectilinear(path, stamps=None, *, basepoint=False):
    """Write the points out, with time moving first in each segment."""
    times = np.linspace(0, 1, len(path)) if stamps is None else stamps - stamps[0]
    points = np.column_stack([path.repeat(2, axis=0)[:-1], times.repeat(2)[1:]])
    return np.vstack([0 * points[0], points]) if basepoint else points
