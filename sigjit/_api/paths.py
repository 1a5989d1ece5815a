"""Signatures and log signatures of paths, with every option, and their gradients."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._algebra.arrays import Array
from .._kernels.forward import Forward
from .._plan import calls, rows
from .._plan.batch import Augmentation
from .._plan.calls import Call
from .._plan.lie import Lie
from .._plan.limits import TooLargeError, checked_signature_length, require_memory, require_rows
from .._plan.planner import DEEPEST_FLOAT32_LOGARITHM, SIGNATURE, Task
from .._plan.prepared import Prepared
from .._plan.sweeps import quick_driver
from . import checks
from .batches import Paths, checked_paths, checked_windows
from .checks import InputError
from .methods import forward_method, gradient_method, prepared_or_level
from .results import level_sizes, result_shape, split_levels

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike


def run(
    path: Any,
    order: Any,
    methods: Any,
    format: Any,
    options: tuple[Any, ...],
    log: bool,
    upstream: tuple[Any] | None = None,
) -> Any:
    """`order` is the level, or for a `log` also a prepared object. Given `upstream`, returns the gradient."""
    lengths, lead_lag, time, basepoint, windows, dtype, workers = options
    if not log:
        order = checks.level(order)
    format = checks.result_format(format)
    augmentation = Augmentation(
        checks.flag(lead_lag, "lead_lag"), checks.flag(time, "time"), checks.flag(basepoint, "basepoint")
    )
    how = checks.execution(dtype, workers)
    paths = checked_paths(path, lengths)
    ranges = None if windows is None else checked_windows(windows, paths)

    try:
        d = augmentation.dimension(paths.channels)
        s = _fitting_prepared(order, d, paths) if log else None
        task, lie, width = _task(d, s or order, methods, how.dtype.itemsize, format == 2, upstream is not None)
        shape = result_shape(paths, augmentation, ranges, task.prefixes, width)
        require_rows(1 if upstream else shape.rows, width, how.dtype.itemsize, f"a level-{task.m} result")
        if upstream is None:
            call = Call(task, lie, paths.batch(), augmentation, ranges, how)
            result = shape.pack(calls.values(call, shape.rows, width))
            return split_levels(result, _level_sizes(task)) if format == 1 else result
        require_memory(paths.point_count * paths.channels * how.dtype.itemsize, "the gradient")
        g = _joined_levels(upstream[0], shape.axes, task) if format == 1 else shape.unpack(upstream[0])
        return paths.shaped_like_paths(calls.gradient(Call(task, lie, paths.batch(), augmentation, ranges, how), g))
    except TooLargeError as error:
        checks.mention_swapped_axes(error, paths.longest, paths.channels)
        raise


def _fitting_prepared(order: Any, d: int, paths: Paths) -> Prepared:
    s = prepared_or_level(order, lambda _: d)
    if s._d != d:
        made = "" if d == paths.channels else f", which lead_lag and time make {d}"
        hint = ": its last two axes may be swapped" if paths.longest == s._d else ""
        raise InputError(f"path must have {s._d} channels, since s is {s!r}, but it has {paths.channels}{made}{hint}")
    return s


def _task(
    d: int, order: int | Prepared, methods: Any, itemsize: int = 8, prefixes: bool = False, gradient: bool = False
) -> tuple[Task, Lie | None, int]:
    """What to compute, and the length of each result: a signature for a level, or else a log signature."""
    if not isinstance(order, Prepared):
        return Task(d, order, SIGNATURE, itemsize, prefixes, gradient), None, checked_signature_length(d, order)
    lie, method = order._lie, gradient_method(order, methods) if gradient else forward_method(order, methods)
    if lie.m > DEEPEST_FLOAT32_LOGARITHM and method not in ("C", "O"):
        itemsize = 8
    if method == "X":
        return Task(d, lie.m, method, itemsize, prefixes, gradient), lie, lie.signature_length
    return Task(d, lie.m, method, itemsize, prefixes, gradient, lie.pruning), lie, lie.length


def _level_sizes(task: Task) -> list[int]:
    return level_sizes(task.d, task.m, task.method in (SIGNATURE, "X"))


def _joined_levels(g: Any, axes: tuple[int, ...], task: Task) -> Array:
    sizes = _level_sizes(task)
    if not isinstance(g, (list, tuple)) or len(g) != len(sizes):
        raise InputError(f"with format 1, g must be a tuple of {len(sizes)} arrays, one for each level")
    levels = [checks.matching_rows(g[i], f"g[{i}]", axes, size, "like that level") for i, size in enumerate(sizes)]
    return np.concatenate(levels, axis=1)


def plan_plain_call(
    d: int, order: int | Prepared, methods: Any, log: bool, paths: int, steps: int
) -> tuple[Forward, float] | None:
    """For the compiled entry points. None sends the call the long way, which also reports any fault in it."""
    try:
        s = prepared_or_level(order, lambda _: d) if log else None
        if s and s._d != d:
            return None
        task, lie, width = _task(d, s or order, methods)
        if d == 1 and width == 1:  # the displacement, whatever the level
            task, lie = Task(1, 1, SIGNATURE), None
        return quick_driver(task, lie, paths, steps) if paths * width < 2**22 else None
    except (InputError, TooLargeError):
        return None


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
    """The gradient of ``sum(g * sig(path, m, ...))`` with respect to ``path``.

    ``g`` is shaped like the result of `sig` with the same options, and the result like ``path``: a list for
    a list of paths of different lengths. Padding gets zeros.

    >>> sigbackprop([0, 0, 0, 1, 0, 0], [[0, 0], [1, 0], [1, 1]], 2).tolist()
    [[-1.0, -0.5], [0.5, -0.5], [0.5, 1.0]]
    """
    return run(path, m, None, format, (lengths, lead_lag, time, basepoint, windows, dtype, workers), False, (g,))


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
    """The gradient of ``sum(g * logsig(path, s, ...))`` with respect to ``path``.

    Shapes are as for `sigbackprop`. Pass ``"X"`` if ``g`` is in tensor coordinates.

    >>> logsigbackprop([0, 0, 1], [[0, 0], [1, 0], [1, 1]], 2).tolist()
    [[-0.5, 0.0], [0.5, -0.5], [0.0, 0.5]]
    """
    return run(path, s, methods, format, (lengths, lead_lag, time, basepoint, windows, dtype, workers), True, (g,))


def single_path(path: Any) -> Paths:
    paths = checked_paths(path)
    if paths.axes:
        raise InputError(f"path must be one path, of shape (points, channels), but it has batch axes {paths.axes}")
    return paths


def sigjacobian(path: ArrayLike, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None) -> Array:
    """The derivative of every term of ``sig(path, m)`` by every coordinate: shape (n, d, N) for one path (n, d).

    >>> sigjacobian([[0.0], [2.0]], 2).tolist()
    [[[-1.0, -2.0]], [[1.0, 2.0]]]
    """
    m, how, paths = checks.level(m), checks.execution(dtype, workers), single_path(path)
    try:
        count = paths.longest * paths.channels
        require_rows(count, checked_signature_length(paths.channels, m), 8, f"a level-{m} derivative")
        return rows.jacobian(paths.batch().points, m, how)
    except TooLargeError as error:
        checks.mention_swapped_axes(error, paths.longest, paths.channels)
        raise
