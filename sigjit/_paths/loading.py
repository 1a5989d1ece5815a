"""The loader for NumPy: the `path` argument and those that describe its points, checked and turned into `Paths`."""

from collections.abc import Iterator, Sequence
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from .._base.arguments import as_array, check_column_order, column_names, element_name, integer_array, is_real
from .._base.arrays import Integers
from .._base.errors import InputError
from .paths import HoldsEvents, HoldsPaths, Paths, RefusedEvents
from .points import real_points
from .shapes import IndexArrays, check_lengths, check_listed_paths, shaped_paths

DEEPEST_LIST = 8  # in which the names of columns are checked. A list may contain itself


def read_paths(path: Any, *index_arrays: Any, **by_name: Any) -> Paths:
    """Check a path argument and any `IndexArrays`. No points are copied yet."""
    return described(_read(path), IndexArrays(*index_arrays, **by_name))


def described(paths: Paths, given: IndexArrays) -> Paths:
    """Check the arguments that describe the points of some paths, and add them. The points need not be there."""
    lengths, windows, stamps, intervals = given
    if lengths is not None:
        counts = integer_array(lengths, "lengths")
        check_lengths(counts.shape, paths)
        paths = paths._replace(starts=paths.extents()[0], lengths=_checked_lengths(counts.ravel(), paths))
    if stamps is not None:
        from .stamps import with_stamps

        paths = with_stamps(paths._replace(ticks_per_unit=1.0, clock=None), stamps)
    if not given.has_pairs:
        return paths
    from .window_sets import with_intervals, with_windows

    return with_windows(paths, windows) if intervals is None else with_intervals(paths, intervals)


def _read(path: Any) -> Paths:
    if isinstance(path, (Paths, HoldsPaths)):
        return path if isinstance(path, Paths) else path._paths
    if isinstance(path, HoldsEvents):
        raise RefusedEvents
    items = path
    if not isinstance(path, (list, tuple)):
        # NumPy, pandas, polars and Arrow hold paths of different lengths as objects along one axis.
        is_column = len(getattr(path, "shape", ())) == 1 or (hasattr(path, "to_pylist") and hasattr(path, "type"))
        holds_objects = is_column and (held := as_array(path, "path")).dtype == object
        items = list(held) if holds_objects else ()
    axes = _axes_of(items[0]) if items else 0
    if items and not (axes == 2 and hasattr(items[0], "shape")):
        check_nested_columns(items, "path")
    if axes == 2:
        return _from_list(items)
    try:
        array = real_points(path, "path")
    except InputError:
        holds_series = axes == 1 and all(_axes_of(item) == 1 for item in items)
        if holds_series and (items is not path or len(set(map(len, path))) > 1):
            raise InputError(
                "path must be an array of numbers or a list of paths, but its items have one axis and form no array: "
                "sequences of tokens go in sigjit.Events, and if each is a series of one channel, "
                "pass [np.asarray(x)[:, None] for x in path]"
            ) from None
        raise
    return shaped_paths(array.shape, array)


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


def _from_list(items: Sequence[Any]) -> Paths:
    arrays = items
    if set(map(type, items)) != {np.ndarray} or not all(map(is_real, set(map(attrgetter("dtype"), items)))):
        check_column_order(items, map("path[{}]".format, count()))
        arrays = [real_points(list(x) if _is_object_vector(x) else x, f"path[{i}]") for i, x in enumerate(items)]
    shapes, channels = set(map(attrgetter("shape"), arrays)), arrays[0].shape[-1]
    if not all(len(shape) == 2 and shape[0] and shape[1] == channels and channels for shape in shapes):
        check_listed_paths([array.shape for array in arrays])
    if len(shapes) == 1:
        return Paths((len(arrays),), len(arrays[0]), channels, arrays)
    return Paths.end_to_end(arrays, np.fromiter(map(len, arrays), np.int64, len(arrays)), channels)


def _checked_lengths(counts: Integers, paths: Paths) -> Integers:
    for index in np.flatnonzero((counts < 1) | (counts > paths.longest))[:1]:
        raise InputError(
            f"{element_name('lengths', index, paths.axes)} is {counts[index]}, but the length of "
            f"{element_name('path', index, paths.axes)} must be from 1 to {paths.longest}, as in the padded array"
        )
    return counts
