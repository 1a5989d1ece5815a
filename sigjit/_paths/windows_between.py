"""Windows that select points by their stamps."""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import element_name
from .._base.arrays import Array, Integers, as_intp, split_rows
from .._base.errors import InputError
from .._base.limits import require_rows
from .events import Events
from .narrow_times import spacings
from .path_batch import PathBatch
from .paths import Paths
from .shapes import check_one_for_each
from .spans import Reader, Timeline, reader_for
from .stamps import Moments, items_of, joined_times, narrow_types, times, with_checked_stamps
from .tick_bounds import moment_text


def ranges_between(stamps: Any, starts: Any, stops: Any, *, previous: bool) -> Any:
    clock = (paths := _stamps_alone(stamps)).clock
    spans, gaps = _spans(paths, starts, stops, reader_for(clock)), None
    if narrow_types(starts, 1) or narrow_types(stops, 1):
        gaps = _spans(paths, starts, stops, spacings).ends

    def name(side: int, index: int) -> str:
        return ("starts", "stops")[side] + spans.place(index)

    assert paths.stamps is not None
    timeline = Timeline(paths.stamps, spans.extents[0], spans.extents[1], clock)
    with np.errstate(invalid="ignore"):  # a NaN is refused next
        first, last = timeline.moments(spans.ends, gaps, name)
    for index in np.flatnonzero(last.are_before(first) if clock else ~_are_in_order(*spans.ends))[:1]:
        start, stop = (
            moment_text(clock, moments, index) if clock else values.flat[index]
            for moments, values in zip((first, last), spans.ends, strict=True)
        )
        raise InputError(
            f"{name(0, index)} is {start} and {name(1, index)} is {stop}, but a window needs start <= stop"
        )
    windows = np.stack([end.ranks(paths.stamps, *spans.extents) for end in (first, last)], axis=-1)
    windows[..., 0] -= previous & (windows[..., 0] > 0)
    return windows if spans.counts is None else split_rows(windows, spans.counts)


class _Spans(NamedTuple):
    """Starts and stops for every path: with the batch axes, or if paths have different `counts`, end to end."""

    ends: list[Array]
    extents: list[Integers]  # of each span's path
    place: Callable[[int], str]  # of a flat index, in the arguments as they were given
    counts: Integers | None = None


def _spans(paths: Paths, starts: Any, stops: Any, read: Reader) -> _Spans:
    bounds = _read_times(starts, "starts", read), _read_times(stops, "stops", read)
    if any(counts is not None for _, counts in bounds):
        return _ragged_spans(paths, *bounds)
    shapes = [values.shape for values, _ in bounds]
    try:
        given = np.broadcast_shapes(*shapes, (1,))
        shape = np.broadcast_shapes(given, (*paths.axes, 1))
    except ValueError:
        raise InputError(
            f"starts and stops must broadcast to shape ({''.join(f'{size}, ' for size in paths.axes)}windows), "
            f"but they have shapes {shapes[0]} and {shapes[1]}"
        ) from None
    require_rows(prod(shape), 8, 8, "a window")

    def place(index: int) -> str:
        return element_name("", np.broadcast_to(np.arange(prod(given)).reshape(given), shape).flat[index], given)

    extents = [extent.reshape(*paths.axes, 1) for extent in paths.extents()]
    return _Spans([np.broadcast_to(values, shape) for values, _ in bounds], extents, place)


class _Times(NamedTuple):
    """An array of times; or if paths have different numbers of them, all end to end, with those `counts`."""

    values: Array
    counts: Integers | None = None


def _read_times(value: Any, name: str, read: Reader, axis: str = "windows") -> _Times:
    if (items := items_of(value, 1)) is None:
        return _Times(read(value, name))
    arrays = [read(item, f"{name}[{index}]") for index, item in enumerate(items)]
    for index, array in enumerate(arrays):
        if array.ndim != 1:
            raise InputError(f"{name}[{index}] must have shape ({axis},), but it has shape {array.shape}")
    joined, counts = joined_times(arrays, name), np.array([len(array) for array in arrays], np.int64)
    return _Times(joined.reshape(len(counts), counts[0])) if (counts == counts[0]).all() else _Times(joined, counts)


def _ragged_spans(paths: Paths, starts: _Times, stops: _Times) -> _Spans:
    name, counts = ("stops", stops.counts) if starts.counts is None else ("starts", starts.counts)
    assert counts is not None
    if paths.axes not in ((), counts.shape):
        raise InputError(f"{name} has an array for each of {len(counts)} paths, but stamps has batch axes {paths.axes}")
    if stops.counts is not None:
        check_one_for_each(len(stops.counts), len(counts), "stops", "an array")
        for index in np.flatnonzero(stops.counts != counts)[:1]:
            raise InputError(f"stops[{index}] must have shape ({counts[index]},), like starts[{index}]")
    ends = []
    for other, (values, sizes) in (("starts", starts), ("stops", stops)):
        if sizes is None and values.shape not in ((), (1,), (1, 1), (len(counts), 1)):
            raise InputError(
                f"{other} must be a number, have shape ({len(counts)}, 1), or be a ragged list like {name}, "
                f"but it has shape {values.shape}"
            )
        ends.append(np.broadcast_to(values.ravel(), counts.shape).repeat(as_intp(counts)) if sizes is None else values)
    owners, firsts = np.arange(len(counts)).repeat(as_intp(counts)), np.cumsum(counts) - counts
    extents = [np.broadcast_to(extent, counts.shape)[owners] for extent in paths.extents()]
    return _Spans(ends, extents, lambda index: f"[{owners[index]}][{index - firsts[owners[index]]}]", counts)


def _are_in_order(first: Array, last: Array) -> Array:
    """Tell where first <= last. NumPy would round an integer to compare it with a float."""
    if first.dtype == last.dtype:
        return first <= last
    floats = first if first.dtype.kind == "f" else last
    early, late = Moments.of(first, floats), Moments.of(last, floats)
    is_ordered: Array = (early.keys < late.keys) | ((early.keys == late.keys) & (early.rests <= late.rests))
    return is_ordered


def _stamps_alone(stamps: Any) -> Paths:
    """Return paths with checked stamps. They need no points."""
    stamps = stamps._steps if isinstance(stamps, Events) else stamps
    if isinstance(stamps, PathBatch):
        if stamps._paths.stamps is None:
            raise InputError("stamps is a PathBatch that has none: name their column in from_table(..., stamps=...)")
        return stamps._paths
    values, counts = _read_times(stamps, "stamps", times, "points")
    if counts is None:
        if not values.ndim or not values.shape[-1]:
            raise InputError(f"stamps must have shape (..., points), with at least one point, but has {values.shape}")
        paths = Paths(values.shape[:-1], values.shape[-1], 1, stamps=values.ravel())
    else:
        for index in np.flatnonzero(counts == 0)[:1]:
            raise InputError(f"stamps[{index}] must have shape (points,), with at least one, but has (0,)")
        paths = Paths.end_to_end(None, counts, 1, stamps=values)
    return with_checked_stamps(paths, narrow_types(stamps, 1))
