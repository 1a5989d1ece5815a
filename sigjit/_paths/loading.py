"""The `path` argument and those that describe its points, checked and turned into a batch."""

from collections.abc import Iterator, Sequence
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from .._base.arguments import (
    as_array,
    check_column_order,
    check_pairs,
    check_shape,
    column_names,
    element_name,
    integer_array,
    is_real,
)
from .._base.arrays import Integers, Shape
from .._base.errors import InputError
from .clocks import Clock
from .path_batch import PathBatch
from .paths import Batch
from .points import real_points

LENGTHS_WITH_A_LIST = "lengths goes with a padded array, but path is a list of paths of different lengths"
WINDOWS_WITH_INTERVALS = "intervals goes in place of windows, but both were given"
DEEPEST_LIST = 8  # in which the names of columns are checked. A list may contain itself


def read_paths(
    path: Any,
    lengths: Any = None,
    windows: Any = None,
    stamps: Any = None,
    intervals: Any = None,
    *,
    ticks_per_unit: float = 1.0,
    clock: Clock | None = None,
) -> Batch:
    """Check the arguments. No points are copied yet. The keywords go with the given `stamps`.

    Beside a clock, intervals count in its seconds, and not in ticks.
    """
    batch = _read(path)
    if stamps is not None:
        batch = batch._replace(ticks_per_unit=ticks_per_unit)
    if lengths is not None:
        if batch.lengths is not None:
            raise InputError(LENGTHS_WITH_A_LIST)
        counts = integer_array(lengths, "lengths")
        result_axes(batch.shape, counts.shape)
        batch = batch._replace(starts=batch.extents()[0], lengths=_checked_lengths(counts.ravel(), batch))
    if stamps is not None or batch.stamps is not None:
        from .stamps import with_stamps

        batch = with_stamps(batch, stamps)
    if windows is None and intervals is None:
        return batch
    from .window_sets import with_intervals, with_windows

    if windows is not None and intervals is not None:
        raise InputError(WINDOWS_WITH_INTERVALS)
    if intervals is None:
        return with_windows(batch, windows)
    return with_intervals(batch, intervals, path._clock if stamps is None and isinstance(path, PathBatch) else clock)


def read_single_path(path: Any) -> Batch:
    batch = _read(path)
    if batch.axes:
        raise InputError(f"path must be one path, of shape (points, channels), but it has batch axes {batch.axes}")
    return batch


def result_axes(path: Shape, lengths: Shape | None = None, windows: Shape | None = None, name: str = "path") -> Shape:
    """Check the shapes of the three arguments, and return the axes that come before a result's terms."""
    if len(path) < 2:
        hint = ""
        if len(path) == 1 and path[0]:
            hint = f": for a single channel, pass {name}[:, None]; for a list or a Series, "
            hint += f"pass np.asarray({name})[:, None]"
        raise InputError(f"{name} must have shape (..., points, channels), but it has shape {path}{hint}")
    if path[-2] == 0 or path[-1] == 0:
        raise InputError(f"{name} must have at least one point and one channel, but it has shape {path}")
    if lengths is not None:
        check_shape(lengths, path[:-2], "lengths", "one for each path")
    if windows is None:
        return path[:-2]
    check_pairs(windows, path[:-2], "windows")
    return *path[:-2], 0 if len(windows) == 1 else windows[-2]


def _read(path: Any) -> Batch:
    if isinstance(path, PathBatch):
        return _from_path_batch(path)
    items = path
    if not isinstance(path, (list, tuple)):
        # NumPy, pandas and polars hold paths of different lengths as objects along one axis.
        holds_objects = len(getattr(path, "shape", ())) == 1 and (held := as_array(path, "path")).dtype == object
        items = list(held) if holds_objects else ()
    axes = _axes_of(items[0]) if items else 0
    if items and not (axes == 2 and hasattr(items[0], "shape")):
        check_nested_columns(items, "path")
    if axes == 2:
        return _from_list(items)
    try:
        array = real_points(path, "path")
    except InputError:
        if (
            axes == 1
            and all(_axes_of(item) == 1 for item in items)
            and (items is not path or len(set(map(len, path))) > 1)
        ):
            raise InputError(
                "path must be an array of numbers or a list of paths, but its items have one axis and form no array: "
                "if each is a series of one channel, pass [np.asarray(x)[:, None] for x in path]"
            ) from None
        raise
    return Batch(array, result_axes(array.shape), *array.shape[-2:])


def _from_path_batch(paths: PathBatch) -> Batch:
    points, lengths = paths._points, paths._lengths
    sizes = (len(lengths),), int(lengths.max(initial=1)), points.shape[1]
    stamps, ticks_per_unit = paths._stamps, paths._ticks_per_unit
    if len(points) == len(lengths) * sizes[1]:
        return Batch(points.reshape(len(lengths), *sizes[1:]), *sizes, stamps=stamps, ticks_per_unit=ticks_per_unit)
    return Batch(points, *sizes, np.cumsum(lengths) - lengths, lengths, stamps, ticks_per_unit=ticks_per_unit)


def _axes_of(value: Any) -> int:
    """Count an item's axes without converting it, by following its first entries."""
    axes = 0
    while (isinstance(value, (list, tuple)) or _is_object_vector(value)) and len(value) and axes < 3:
        value, axes = value[0], axes + 1
    return axes + len(getattr(value, "shape", ()))


def check_nested_columns(items: Sequence[Any], name: str) -> None:
    """Check rows that are Series, and lists of lists of frames."""
    if column_names(_first_leaf(items)):
        check_column_order(*zip(*_named_leaves(items, name), strict=True))


def _first_leaf(value: Any) -> Any:
    for _ in range(DEEPEST_LIST):
        value = value[0] if isinstance(value, (list, tuple)) and value else value
    return value


def _named_leaves(value: Any, name: str, depth: int = DEEPEST_LIST) -> Iterator[tuple[Any, str]]:
    if not (depth and isinstance(value, (list, tuple))):
        yield value, name
        return
    for index, item in enumerate(value):
        yield from _named_leaves(item, f"{name}[{index}]", depth - 1)


def _is_object_vector(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1


def _from_list(items: Sequence[Any]) -> Batch:
    arrays = items
    if set(map(type, items)) != {np.ndarray} or not all(map(is_real, set(map(attrgetter("dtype"), items)))):
        check_column_order(items, map("path[{}]".format, count()))
        arrays = [real_points(list(x) if _is_object_vector(x) else x, f"path[{i}]") for i, x in enumerate(items)]
    shapes, channels = set(map(attrgetter("shape"), arrays)), arrays[0].shape[-1]
    if not all(len(shape) == 2 and shape[0] and shape[1] == channels and channels for shape in shapes):
        for index, array in enumerate(arrays):
            if result_axes(array.shape, name=f"path[{index}]") or array.shape[1] != channels:
                hint = ": the axes may be swapped" if len(set(map(len, arrays))) == 1 else ""
                raise InputError(
                    f"path[{index}] must have shape (points, {channels}), with as many channels as path[0], "
                    f"but it has shape {array.shape}{hint}"
                )
    if len(shapes) == 1:
        return Batch(arrays, (len(arrays),), len(arrays[0]), channels)
    lengths = np.fromiter(map(len, arrays), np.int64, len(arrays))
    return Batch(arrays, (len(arrays),), max(shapes)[0], channels, np.cumsum(lengths) - lengths, lengths)


def _checked_lengths(counts: Integers, batch: Batch) -> Integers:
    for index in np.flatnonzero((counts < 1) | (counts > batch.longest))[:1]:
        raise InputError(
            f"{element_name('lengths', index, batch.axes)} is {counts[index]}, but the length of "
            f"{element_name('path', index, batch.axes)} must be from 1 to {batch.longest}, as in the padded array"
        )
    return counts
