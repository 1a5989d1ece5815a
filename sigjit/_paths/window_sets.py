"""The `windows` and `intervals` arguments, checked and added to a batch."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._base.arguments import element_name, integer_array
from .._base.arrays import Array, Integers, Shape, as_intp, split_rows
from .._base.errors import InputError
from .._base.limits import require_rows
from .narrow_times import spacings
from .paths import Paths, Windows
from .rules import WindowRule
from .shapes import check_one_for_each, count_pairs
from .spans import Timeline, reader_for
from .stamps import Moments, items_of, joined_times, narrow_types
from .tick_bounds import bare_ticks, moment_text


def with_windows(paths: Paths, windows: Any, counts: Integers | None = None) -> Paths:
    """Add a rule's windows, or pairs. With `counts`, the pairs of all the paths lie end to end already."""
    if isinstance(windows, WindowRule):
        return paths._replace(windows=Windows.of(*windows._for(paths), windows._longest(paths.longest)))
    if isinstance(windows, type) and issubclass(windows, WindowRule):
        raise TypeError(f"windows must be a rule such as {windows.__name__}(2), but it is the class itself")
    ranges, counts = read_pairs(paths.axes, windows, "windows", integer_array, counts)
    paths = paths._replace(windows=(surveyed := Windows.of(ranges, counts, None)))
    shortest = paths.longest if paths.lengths is None else int(paths.lengths.min(initial=paths.longest))
    pattern = surveyed.pattern
    if pattern and pattern.first >= 0 and pattern.end <= shortest and pattern.longest <= shortest:
        return paths
    (starts, stops), lengths = ranges.T, paths.extents()[1]
    for index in np.flatnonzero((starts < 0) | (stops < starts))[:1]:
        name = _pair_name("windows", index, paths.axes, counts)
        raise InputError(f"{name} is [{starts[index]}, {stops[index]}), but a window needs 0 <= start <= stop")
    limits = np.broadcast_to(shortest if counts is None else lengths.repeat(as_intp(counts)), stops.shape)
    for index in np.flatnonzero(stops > limits)[:1]:
        path = "the path"
        if counts is not None or (paths.lengths is not None and paths.size):
            path = element_name("path", lengths.argmin() if counts is None else _owner(index, counts), paths.axes)
        raise InputError(
            f"{_pair_name('windows', index, paths.axes, counts)} is [{starts[index]}, {stops[index]}), "
            f"past the end of {path}, which has {limits[index]} points"
        )
    return paths


def with_intervals(paths: Paths, intervals: Any, counts: Integers | None = None, came_in: str = "") -> Paths:
    """Describe each interval as the window of the points that it reads, and the shares of its two end segments.

    `counts` are as for `with_windows`. Intervals that have been widened say what narrow type they `came_in`.
    """
    timeline, ends, counts = _read_intervals(paths, intervals, counts, came_in)
    with np.errstate(all="ignore"):
        ranges, trims = _located(timeline, *ends)
    return paths._replace(windows=Windows.of(ranges, counts, paths.longest, trims))


def intervals_in_ticks(paths: Paths, intervals: Any) -> Any:
    """Return intervals that mean beside the bare ticks of a clock what the given ones mean beside the clock.

    They are checked, and are int64 or float64: one array, or a list with an array for each path.
    """
    timeline, ends, counts = _read_intervals(paths, intervals, None, "")
    bounds = bare_ticks(Moments(*(np.stack(field, axis=1) for field in zip(*ends, strict=True))), timeline.stamps)
    if counts is None:
        return bounds
    return bounds.reshape(len(counts), counts[0], 2) if (counts == counts[0]).all() else split_rows(bounds, counts)


def _read_intervals(
    paths: Paths, intervals: Any, given_counts: Integers | None, came_in: str
) -> tuple[Timeline, list[Moments], Integers | None]:
    """Return the stamps, the starts and stops, and unless the paths can share those, how many each has."""
    bounds, given_counts = read_pairs(paths.axes, intervals, "intervals", reader_for(paths.clock), given_counts)
    counts, given, gaps, clock = given_counts, len(bounds), None, paths.clock

    def name(index: int) -> str:
        return _pair_name("intervals", index % given, paths.axes, given_counts)

    for index in () if clock else np.flatnonzero(~(bounds[:, 0] <= bounds[:, 1]))[:1]:
        raise InputError(f"{name(index)} is {tuple(bounds[index].tolist())}, but an interval needs t0 <= t1")
    if paths.size and (came_in or narrow_types(intervals, 2 if len(paths.axes) == 1 else None)):
        gaps = read_pairs(paths.axes, intervals, "intervals", partial(spacings, came_in=came_in))[0]
    stamps = paths.stamps if paths.stamps is not None and paths.size else np.arange(paths.longest, dtype=np.int64)
    if paths.size and counts is None and (paths.lengths is not None or len(stamps) > paths.longest):
        require_rows(paths.size * given, 24, 8, "an interval")
        bounds, counts = np.tile(bounds, (paths.size, 1)), np.full(paths.size, given, np.int64)
        gaps = None if gaps is None else np.tile(gaps, (paths.size, 1))
    starts, lengths = (0, paths.longest) if counts is None else np.repeat(paths.extents(), as_intp(counts), axis=1)
    timeline = Timeline(stamps, starts if len(stamps) > paths.longest else 0, lengths, clock)
    with np.errstate(all="ignore"):
        t0, t1 = timeline.moments(list(bounds.T), None if gaps is None else list(gaps.T), lambda _, index: name(index))
    if clock:
        for index in np.flatnonzero(t1.are_before(t0))[:1]:
            first, last = (moment_text(clock, end, index) for end in (t0, t1))
            raise InputError(f"{name(index)} runs from {first} to {last}, but an interval needs t0 <= t1")
    return timeline, [t0, t1], counts


def _located(timeline: Timeline, t0: Moments, t1: Moments) -> tuple[Integers, Array]:
    stamps, starts, lengths, _ = timeline

    def stamp(points: Integers) -> Moments:
        return Moments(stamps[starts + np.clip(points, 0, lengths - 1)])

    # Each end lies on or after the last point that is no later, so a jump goes to the interval that ends at it.
    first, last = (end.ranks(stamps, starts, lengths) - 1 for end in (t0, t1))
    past_first, past_last = t0.since(stamp(first)), t1.since(stamp(last))
    cuts_first = (first >= 0) & (first < lengths - 1) & (past_first > 0)
    cuts_last = (last >= 0) & (last < lengths - 1) & (past_last > 0) & t0.are_before(t1)
    is_outside = (last < 0) | ((first == lengths - 1) & (past_first > 0))
    first = np.maximum(first, 0)
    first_span, last_span = (stamp(points + 1).since(stamp(points)) for points in (first, last))
    is_within = cuts_first & (first == last)  # one segment, whose share is then all in the first
    trims = [
        np.where(cuts_first, past_first / first_span, 0),
        np.where(cuts_first, np.where(is_within, t1.since(t0), stamp(first + 1).since(t0)) / first_span, 1),
        np.where(cuts_last & ~is_within, past_last / last_span, 1),
    ]
    is_single = cuts_last & (first == last)
    trims[1:] = np.where(is_single, trims[1] * trims[2], trims[1]), np.where(is_single, 1, trims[2])
    windows = np.stack([first, last + 1 + cuts_last], axis=1)
    return windows * ~is_outside[:, None], np.stack(trims, axis=1)


def read_pairs(
    axes: Shape, value: Any, name: str, read: Callable[[Any, str], Array], counts: Integers | None = None
) -> tuple[Array, Integers | None]:
    """Return all the pairs end to end; and unless the paths share them, how many each has."""
    size, items = prod(axes), items_of(value, 2) if len(axes) == 1 else None
    if items is None:
        array = read(value, name)
        if array.shape == (*axes, 0):  # nested empty lists cannot show their last axis
            array = array.reshape(*array.shape, 2)
        number = count_pairs(array.shape, axes, name)
        counts = np.full(size, number, np.int64) if array.ndim > 2 and size else counts
        if array.ndim > 2 and not size:
            array = np.zeros(array.shape[-2:], array.dtype)
        return np.ascontiguousarray(array).reshape(-1, 2), counts
    check_one_for_each(len(items), size, name, "a set")
    arrays = [read(item, f"{name}[{index}]") for index, item in enumerate(items)]
    arrays = [array.reshape(count_pairs(array.shape, (), f"{name}[{index}]"), 2) for index, array in enumerate(arrays)]
    return np.ascontiguousarray(joined_times(arrays, name)), np.array([len(array) for array in arrays], np.int64)


def _owner(index: Any, counts: Integers) -> int:
    return int(np.searchsorted(np.cumsum(counts), index, "right"))


def _pair_name(name: str, index: Any, axes: tuple[int, ...], counts: Integers | None) -> str:
    if counts is None:
        return f"{name}[{index}]"
    path = _owner(index, counts)
    return f"{element_name(name, path, axes)}[{index - counts[:path].sum()}]"
