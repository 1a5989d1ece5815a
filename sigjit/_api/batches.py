"""The `path`, `lengths` and `windows` arguments, checked and turned into a batch."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Array, Integers
from .._plan.batch import Batch
from .._plan.limits import require_memory
from .checks import FLOAT32, InputError, in_kernel_layout, integer_array, real_array


class Paths(NamedTuple):
    """The user's paths, not yet copied into the layout of the kernels."""

    arrays: Array | Sequence[Array]  # a sequence only if the paths differ in length
    axes: tuple[int, ...]
    longest: int
    channels: int
    lengths: Integers | None

    @property
    def point_count(self) -> int:
        if isinstance(self.arrays, np.ndarray) or self.lengths is None:
            return prod(self.axes) * self.longest
        return int(self.lengths.sum())

    def batch(self) -> Batch:
        count = prod(self.axes)
        if isinstance(self.arrays, np.ndarray):
            points = in_kernel_layout(self.arrays, "path").reshape(-1, self.channels)
            if self.lengths is None:
                return Batch(points, count, self.longest)
            return Batch(points, count, 0, (np.arange(count, dtype=np.int64) * self.longest, self.lengths))
        assert self.lengths is not None
        require_memory(self.point_count * self.channels * 8, "a copy of the paths")
        narrow = set(map(attrgetter("dtype"), self.arrays)) == {FLOAT32}
        points = np.empty((self.point_count, self.channels), np.float32 if narrow else np.float64)
        return Batch(
            np.concatenate(self.arrays, out=points), count, 0, (np.cumsum(self.lengths) - self.lengths, self.lengths)
        )

    def shaped_like_paths(self, points: Array) -> Array | list[Array]:
        if isinstance(self.arrays, np.ndarray) or self.lengths is None:
            return points.reshape(*self.axes, self.longest, self.channels)
        return split_rows(points, self.lengths)

    def name_of(self, index: int) -> str:
        return element_name("path", index, self.axes)


def element_name(name: str, index: int, axes: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(str(int(i)) for i in np.unravel_index(index, axes))}]" if axes else name


def split_rows(array: Array, counts: Integers) -> list[Array]:
    stops = np.cumsum(counts).tolist()
    return list(map(array.__getitem__, map(slice, [0, *stops[:-1]], stops)))


def checked_paths(path: Any, lengths: Any = None) -> Paths:
    if isinstance(path, np.ndarray) and path.dtype == object and path.ndim == 1 and _lists_paths(list(path[:1])):
        path = list(path)  # how NumPy and pandas hold paths of different lengths
    paths = _from_list(path) if _lists_paths(path) else _from_array(real_array(path, "path"), "path")
    if lengths is None:
        return paths
    if paths.lengths is not None:
        raise InputError("lengths goes with a padded array, but path is a list of paths of different lengths")
    counts = integer_array(lengths, "lengths")
    if counts.shape != paths.axes:
        raise InputError(f"lengths must have shape {paths.axes}, one for each path, but it has shape {counts.shape}")
    counts = counts.ravel()
    wrong = np.flatnonzero((counts < 1) | (counts > paths.longest))
    if len(wrong):
        raise InputError(
            f"{element_name('lengths', wrong[0], paths.axes)} is {counts[wrong[0]]}, but the length of "
            f"{paths.name_of(wrong[0])} must be from 1 to {paths.longest}, the points in the padded array"
        )
    return paths._replace(lengths=counts)


def _lists_paths(value: Any) -> bool:
    """Whether this is a list whose first item has two axes."""
    if not isinstance(value, (list, tuple)) or not value:
        return False
    first, axes = value[0], 0
    while isinstance(first, (list, tuple)) and first and axes < 3:
        first, axes = first[0], axes + 1
    return bool(axes + getattr(first, "ndim", 0) == 2)


def _from_array(array: Array, name: str) -> Paths:
    if array.ndim < 2:
        hint = f": for a single channel, pass {name}[:, None]" if array.ndim == 1 and array.size else ""
        raise InputError(f"{name} must have shape (..., points, channels), but it has shape {array.shape}{hint}")
    if 0 in array.shape[-2:]:
        raise InputError(f"{name} must have at least one point and one channel, but it has shape {array.shape}")
    return Paths(array, array.shape[:-2], array.shape[-2], array.shape[-1], None)


def _from_list(items: Sequence[Any]) -> Paths:
    plain = set(map(type, items)) == {np.ndarray} and all(
        dtype.kind in "biuf" and dtype.itemsize <= 8 for dtype in set(map(attrgetter("dtype"), items))
    )
    arrays = items if plain else [real_array(item, f"path[{index}]") for index, item in enumerate(items)]
    shapes = set(map(attrgetter("shape"), arrays))
    channels = arrays[0].shape[-1]
    if not all(len(shape) == 2 and shape[0] and shape[1] == channels and channels for shape in shapes):
        for index, array in enumerate(arrays):
            if _from_array(array, f"path[{index}]").axes or array.shape[1] != channels:
                raise InputError(
                    f"path[{index}] must have shape (points, {channels}), with as many channels as path[0], "
                    f"but it has shape {array.shape}"
                )
    if len(shapes) == 1:
        require_memory(len(arrays) * arrays[0].size * 8, "a copy of the paths")
        return _from_array(np.array(arrays), "path")
    return Paths(arrays, (len(arrays),), max(shapes)[0], channels, np.fromiter(map(len, arrays), np.int64, len(arrays)))


def checked_windows(windows: Any, paths: Paths) -> Integers:
    ranges = integer_array(windows, "windows")
    if ranges.shape == (0,):
        ranges = ranges.reshape(0, 2)
    if ranges.ndim != 2 or ranges.shape[1] != 2:
        raise InputError(f"windows must be a list of (start, stop) pairs, but it has shape {ranges.shape}")
    starts, stops = ranges.T
    wrong = np.flatnonzero((starts < 0) | (stops <= starts))
    if len(wrong):
        index = wrong[0]
        raise InputError(f"windows[{index}] is [{starts[index]}, {stops[index]}), but a window needs 0 <= start < stop")
    shortest, name = paths.longest, "the path"
    if paths.lengths is not None and len(paths.lengths):
        shortest, name = int(paths.lengths.min()), paths.name_of(int(paths.lengths.argmin()))
    wrong = np.flatnonzero(stops > shortest)
    if len(wrong):
        index = wrong[0]
        raise InputError(
            f"windows[{index}] is [{starts[index]}, {stops[index]}), past the end of {name}, "
            f"which has {shortest} points"
        )
    return ranges
