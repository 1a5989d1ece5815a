"""Arrays of half-open (start, stop) pairs, for the `windows` option."""

from typing import Any

import numpy as np

from .._base.arguments import flag, integer
from .._base.arrays import ArrayLike, Integers
from .._base.errors import InputError
from .._paths.path_batch import PathBatch
from .._paths.rules import DyadicWindows, ExpandingWindows, SlidingWindows
from .._paths.windows_between import ranges_between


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
    return _of_one_path(integer(n, "n", 1), SlidingWindows(size, step))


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
    return _of_one_path(integer(n, "n", 1), ExpandingWindows(size, step))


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
    return DyadicWindows(depth)._windows(np.array([n], np.int64))


def windows_between(stamps: ArrayLike | PathBatch, starts: Any, stops: Any, previous: bool = False) -> Any:
    """List the windows of the points with ``start < stamp <= stop``. None of them holds a point from after its stop.

    Parameters
    ----------
    stamps : array (..., n), a list of arrays (n_i,), or a `PathBatch`
        Real numbers that never decrease, or the batch that has them.
    starts, stops : arrays (windows,), or (..., windows) or lists of arrays (windows_i,) for a set for each path
        In the stamps' unit. They broadcast. Beside a batch whose stamps are datetimes or durations they may be such
        too, and a number counts the batch's units since its origin.
    previous : bool
        Start each window at the last point at or before its start. Neighbours then join, and level 1 is the change as
        it was known.

    Returns
    -------
    integers (..., windows, 2), for the ``windows`` option. A window without points has its start for its stop.
    If the paths have different numbers of windows, it is a list of arrays (windows_i, 2)

    Raises
    ------
    InputError : if stamps decrease, a time is NaN, a start is after its stop, a zoned time meets a naive one, or
        float32 or less is too coarse for a path's steps

    Examples
    --------
    >>> windows_between([0.0, 0.4, 1.0, 2.5], [0, 1], [1, 2]).tolist()
    [[1, 3], [3, 3]]
    >>> [pairs.tolist() for pairs in windows_between([[0, 1, 2], [5, 6]], -1, [[0, 2], [5]])]
    [[[0, 1], [0, 3]], [[0, 1]]]
    """
    return ranges_between(stamps, starts, stops, previous=flag(previous, "previous"))


def _of_one_path(n: int, rule: SlidingWindows | ExpandingWindows) -> Integers:
    if rule.size > n:
        raise InputError(f"size must be at most the {n} points of the path, but it is {rule.size}")
    return rule._windows(np.array([n], np.int64))
