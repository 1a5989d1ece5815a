"""Ranges of points for the `windows` option: arrays of half-open (start, stop) pairs."""

import numpy as np

from .._algebra.arrays import Integers
from .._plan.limits import require_rows
from .arguments import InputError, integer


def _stops(n: int, size: int, step: int) -> Integers:
    n, size, step = integer(n, "n", 1), integer(size, "size", 1), integer(step, "step", 1)
    if size > n:
        raise InputError(f"size must be at most the {n} points of the path, but it is {size}")
    require_rows((n - size) // step + 1, 4, 8, "a window")
    return np.arange(size, n + 1, step, dtype=np.int64)


def sliding_windows(n: int, size: int, step: int = 1) -> Integers:
    """List windows of one size, as far as the path allows.

    Parameters
    ----------
    n, size, step : int
        The points of the path, of each window, and from one start to the next.

    Returns
    -------
    integers (windows, 2)

    Raises
    ------
    InputError : if no such window fits

    Examples
    --------
    >>> sliding_windows(4, 2).tolist()
    [[0, 2], [1, 3], [2, 4]]
    """
    stops = _stops(n, size, step)
    return np.stack([stops - stops[0], stops], axis=1)


def expanding_windows(n: int, size: int = 2, step: int = 1) -> Integers:
    """List ever longer windows from the first point.

    Parameters
    ----------
    n, size, step : int
        The points of the path, of the first window, and that each next one adds.

    Returns
    -------
    integers (windows, 2)

    Raises
    ------
    InputError : if no such window fits

    Examples
    --------
    >>> expanding_windows(4).tolist()
    [[0, 2], [0, 3], [0, 4]]
    """
    stops = _stops(n, size, step)
    return np.stack([np.zeros_like(stops), stops], axis=1)


def dyadic_windows(n: int, depth: int) -> Integers:
    """List the whole path, its halves, its quarters and so on. Neighbours share a point.

    Parameters
    ----------
    n, depth : int
        The points of the path, and how often to halve it.

    Returns
    -------
    integers (windows, 2)

    Raises
    ------
    InputError : if no such window fits

    Examples
    --------
    >>> dyadic_windows(5, 1).tolist()
    [[0, 5], [0, 3], [2, 5]]
    """
    n, depth = integer(n, "n", 1), integer(depth, "depth", 0)
    deepest = max((n - 1).bit_length() - 1, 0)
    if depth > deepest:
        raise InputError(
            f"depth must be at most {deepest}, so that {n} points leave a step in each window, but it is {depth}"
        )
    require_rows(2 ** (depth + 1), 6, 8, "a window")
    cuts = [(n - 1) * np.arange(2**level + 1, dtype=np.int64) // 2**level for level in range(depth + 1)]
    return np.concatenate([np.stack([points[:-1], points[1:] + 1], axis=1) for points in cuts])
