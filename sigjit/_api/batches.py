"""The `path`, `lengths` and `windows` arguments, checked and turned into a batch."""

from collections.abc import Sequence
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from .._algebra.arrays import Array, Integers
from .._plan.batch import Batch, WindowPattern
from .._runtime.drivers import survey_windows
from .arguments import InputError, as_array, check_column_order, check_shape, integer_array, is_real, real_array

Shape = tuple[Any, ...]  # sizes may be symbols while a compiler traces


def read_paths(path: Any, lengths: Any = None, windows: Any = None) -> Batch:
    """Check the three arguments. Nothing is copied yet."""
    batch = _read(path)
    if lengths is None and windows is None:
        return batch
    if lengths is not None and batch.lengths is not None:
        raise InputError("lengths goes with a padded array, but path is a list of paths of different lengths")
    counts = None if lengths is None else integer_array(lengths, "lengths")
    ranges = None if windows is None else integer_array(windows, "windows")
    result_axes(batch.shape, getattr(counts, "shape", None), getattr(ranges, "shape", None))
    if counts is not None:
        batch = batch._replace(starts=batch.extents()[0], lengths=_checked_lengths(counts.ravel(), batch))
    return batch if ranges is None else _with_windows(batch, np.ascontiguousarray(ranges).reshape(-1, 2))


def read_single_path(path: Any) -> Batch:
    batch = _read(path)
    if batch.axes:
        raise InputError(f"path must be one path, of shape (points, channels), but it has batch axes {batch.axes}")
    return batch


def result_axes(path: Shape, lengths: Shape | None = None, windows: Shape | None = None, name: str = "path") -> Shape:
    """Check the shapes of the three arguments, and return the axes that come before a result's terms."""
    if len(path) < 2:
        hint = f": for a single channel, pass {name}[:, None]" if len(path) == 1 and path[0] else ""
        raise InputError(f"{name} must have shape (..., points, channels), but it has shape {path}{hint}")
    if path[-2] == 0 or path[-1] == 0:
        raise InputError(f"{name} must have at least one point and one channel, but it has shape {path}")
    if lengths is not None:
        check_shape(lengths, path[:-2], "lengths", "one for each path")
    if windows is not None and not (len(windows) == 2 and windows[1] == 2) and windows != (0,):
        raise InputError(f"windows must be a list of (start, stop) pairs, but it has shape {windows}")
    return path[:-2] if windows is None else (*path[:-2], windows[0])


def element_name(name: str, index: int, axes: Shape) -> str:
    return f"{name}[{', '.join(str(int(i)) for i in np.unravel_index(index, axes))}]" if axes else name


def split_rows(array: Array, counts: Integers) -> list[Array]:
    stops = np.cumsum(counts).tolist()
    return list(map(array.__getitem__, map(slice, [0, *stops[:-1]], stops)))


def _read(path: Any) -> Batch:
    items = path
    if not isinstance(path, (list, tuple)):
        # NumPy, pandas and polars hold paths of different lengths as objects along one axis.
        holds_objects = len(getattr(path, "shape", ())) == 1 and (held := as_array(path, "path")).dtype == object
        items = list(held) if holds_objects else ()
    axes = _axes_of(items[0]) if items else 0
    if axes == 2:
        return _from_list(items)
    try:
        array = real_array(path, "path")
    except InputError:
        if (
            axes == 1
            and all(_axes_of(item) == 1 for item in items)
            and (items is not path or len(set(map(len, path))) > 1)
        ):
            raise InputError(
                "path must be an array of numbers or a list of paths, but its items have one axis and form no array: "
                "if each is a series of one channel, pass [x[:, None] for x in path]"
            ) from None
        raise
    return Batch(array, result_axes(array.shape), *array.shape[-2:])


def _axes_of(value: Any) -> int:
    """Count an item's axes without converting it, by following its first entries."""
    axes = 0
    while (isinstance(value, (list, tuple)) or _is_object_vector(value)) and len(value) and axes < 3:
        value, axes = value[0], axes + 1
    return axes + len(getattr(value, "shape", ()))


def _is_object_vector(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1


def _from_list(items: Sequence[Any]) -> Batch:
    arrays = items
    if set(map(type, items)) != {np.ndarray} or not all(map(is_real, set(map(attrgetter("dtype"), items)))):
        check_column_order(items, map("path[{}]".format, count()))
        arrays = [real_array(list(x) if _is_object_vector(x) else x, f"path[{i}]") for i, x in enumerate(items)]
    shapes, channels = set(map(attrgetter("shape"), arrays)), arrays[0].shape[-1]
    if not all(len(shape) == 2 and shape[0] and shape[1] == channels and channels for shape in shapes):
        for index, array in enumerate(arrays):
            if result_axes(array.shape, name=f"path[{index}]") or array.shape[1] != channels:
                raise InputError(
                    f"path[{index}] must have shape (points, {channels}), with as many channels as path[0], "
                    f"but it has shape {array.shape}"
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


def _with_windows(batch: Batch, ranges: Integers) -> Batch:
    pattern = WindowPattern(**survey_windows(ranges)) if len(ranges) else None
    shortest = batch.longest if batch.lengths is None else int(batch.lengths.min(initial=batch.longest))
    if pattern and (pattern.first < 0 or pattern.shortest < 1 or pattern.end > shortest or pattern.longest > shortest):
        starts, stops = ranges.T
        for index in np.flatnonzero((starts < 0) | (stops <= starts))[:1]:
            raise InputError(
                f"windows[{index}] is [{starts[index]}, {stops[index]}), but a window needs 0 <= start < stop"
            )
        index, name = np.argmax(stops > shortest), "the path"
        if batch.lengths is not None and len(batch.lengths):
            name = element_name("path", int(batch.lengths.argmin()), batch.axes)
        raise InputError(
            f"windows[{index}] is [{starts[index]}, {stops[index]}), past the end of {name}, "
            f"which has {shortest} points"
        )
    return batch._replace(windows=ranges, pattern=pattern)
