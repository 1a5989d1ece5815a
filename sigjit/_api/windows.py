"""Ranges of points for the `windows` option: arrays of half-open (start, stop) pairs."""

from __future__ import annotations

import numpy as np

from .._algebra.arrays import Integers
from .._plan.limits import require_rows
from . import checks
from .checks import InputError


def _stops(n: int, size: int, step: int) -> Integers:
    n, size, step = checks.integer(n, "n", 1), checks.integer(size, "size", 1), checks.integer(step, "step", 1)
    if size > n:
        raise InputError(f"size must be at most the {n} points of the path, but it is {size}")
    require_rows((n - size) // step + 1, 4, 8, "a window")
    return np.arange(size, n + 1, step, dtype=np.int64)


def sliding_windows(n: int, size: int, step: int = 1) -> Integers:
    """Windows of ``size`` points that start every ``step`` points, as far as a path of ``n`` points allows.

    >>> sliding_windows(4, 2).tolist()
    [[0, 2], [1, 3], [2, 4]]
    """
    stops = _stops(n, size, step)
    return np.stack([stops - stops[0], stops], axis=1)


def expanding_windows(n: int, size: int = 2, step: int = 1) -> Integers:
    """Windows from the first point: the first has ``size`` points, and each next one ``step`` more.

    >>> expanding_windows(4).tolist()
    [[0, 2], [0, 3], [0, 4]]
    """
    stops = _stops(n, size, step)
    return np.stack([np.zeros_like(stops), stops], axis=1)


def dyadic_windows(n: int, depth: int) -> Integers:
    """The whole path, its halves, its quarters and so on, halved ``depth`` times. Neighbours share a point.

    >>> dyadic_windows(5, 1).tolist()
    [[0, 5], [0, 3], [2, 5]]
    """
    n, depth = checks.integer(n, "n", 1), checks.integer(depth, "depth", 0)
    deepest = max((n - 1).bit_length() - 1, 0)
    if depth > deepest:
        raise InputError(
            f"depth must be at most {deepest}, so that {n} points leave a step in each window, but it is {depth}"
        )
    require_rows(2 ** (depth + 1), 6, 8, "a window")
    cuts = [(n - 1) * np.arange(2**level + 1, dtype=np.int64) // 2**level for level in range(depth + 1)]
    return np.concatenate([np.stack([points[:-1], points[1:] + 1], axis=1) for points in cuts])
