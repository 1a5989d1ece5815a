"""The derivatives of signatures and log signatures with respect to the points of their paths."""

from typing import Any

import numpy as np

from .._algebra.arrays import Array, ArrayLike, DTypeLike
from .._plan.limits import TooLargeError
from .batches import read_single_path
from .calls import mention_swapped_axes
from .dispatch import Options, gradients, values
from .operations import OPERATIONS
from .prepared import Prepared


def sigbackprop(
    g: ArrayLike,
    path: ArrayLike,
    m: int,
    *,
    format: int = 0,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any:
    """Compute the gradient of ``sum(g * sig(path, m, ...))`` with respect to ``path``.

    Parameters
    ----------
    g : shaped like the result of `sig` with the same options
    path, m, format, lengths, lead_lag, time, basepoint, windows, dtype, workers : as for `sig`

    Returns
    -------
    array shaped like ``path``, with zeros for padding; or a list, for a list of paths of different lengths

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigbackprop([0, 0, 0, 1, 0, 0], [[0, 0], [1, 0], [1, 1]], 2).tolist()
    [[-1.0, -0.5], [0.5, -0.5], [0.5, 1.0]]
    """
    options = Options(m, dtype, workers, None, None, format, lengths, lead_lag, time, basepoint, windows)
    return gradients(OPERATIONS["sig"], g, (path,), options)[0]


def logsigbackprop(
    g: ArrayLike,
    path: ArrayLike,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any:
    """Compute the gradient of ``sum(g * logsig(path, s, ...))`` with respect to ``path``.

    Parameters
    ----------
    g : shaped like the result of `logsig` with the same options
    methods : "X" if ``g`` is in tensor coordinates
    path, s, format, lengths, lead_lag, time, basepoint, windows, dtype, workers : as for `logsig`

    Returns
    -------
    array shaped like ``path``, with zeros for padding; or a list, for a list of paths of different lengths

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsigbackprop([0, 0, 1], [[0, 0], [1, 0], [1, 1]], 2).tolist()
    [[-0.5, 0.0], [0.5, -0.5], [0.0, 0.5]]
    """
    options = Options(s, dtype, workers, methods, None, format, lengths, lead_lag, time, basepoint, windows)
    return gradients(OPERATIONS["logsig"], g, (path,), options)[0]


def sigjacobian(path: ArrayLike, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None) -> Array:
    """Compute the derivative of every term of ``sig(path, m)`` by every coordinate of every point.

    Parameters
    ----------
    path : array (n, d)
    m : int
    dtype, workers : as for `sig`

    Returns
    -------
    array (n, d, N)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigjacobian([[0.0], [2.0]], 2).tolist()
    [[[-1.0, -2.0]], [[1.0, 2.0]]]
    """
    is_matrix = (
        type(path) is np.ndarray and path.ndim == 2 and path.size and path.dtype.kind == "f" and path.itemsize == 8
    )
    points: Any = path if is_matrix else read_single_path(path).loaded(float("inf")).points
    try:
        rows = values(OPERATIONS["sigjacobian"], (points,), Options(m, dtype, workers))
    except TooLargeError as error:
        mention_swapped_axes(error, *points.shape)
        raise
    return rows.reshape(*points.shape, -1)
