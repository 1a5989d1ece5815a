"""A stacked table, in which each row measures one variable."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._base import wide
from ..._base.arrays import Array, Integers
from ..._base.errors import InputError
from ..._base.limits import require_rows
from ..paths import Paths
from .frame import Column, check_distinct, folded, listed, matches
from .grouping import grouped, stably_sorted

LEFT_OUT = -1  # in place of the channel of a variable that was not chosen


def channel_numbers(variable: Column, channels: Any) -> tuple[list[Hashable], Integers]:
    """Return the channels' names, and the channel of each row."""
    groups = grouped([variable])
    seen = groups.keys.tolist()
    names = _all_variables(variable, seen) if channels is None else listed(channels)
    check_distinct(names, "channels")
    if not names:
        raise InputError(f"a path needs at least one channel, but none is chosen from {variable}")
    places = {name: place for place, name in enumerate(names)}
    numbers = np.array([places.get(channel_of(name, places), LEFT_OUT) for name in seen], np.int64)
    return names, numbers[groups.of_each_row]


def channel_of(variable: Any, channels: dict[Any, int]) -> Any:
    """Return the name of a variable's channel, or None."""
    found = [variable] if variable in channels else matches(variable, list(channels))
    if not found and all(isinstance(name, str) != isinstance(variable, str) for name in channels):
        raise InputError(
            f"the variable {variable!r:.40} is {'' if isinstance(variable, str) else 'not '}text, unlike all the "
            f"channels, {list(channels)!r:.200}: give them one type"
        )
    return found[0] if len(found) == 1 else None


def _all_variables(variable: Column, seen: list[Any]) -> list[Hashable]:
    spellings: dict[Any, Any] = {}
    for name in seen:
        if (other := spellings.setdefault(folded(name), name)) != name:
            raise InputError(
                f"{variable} holds both {other!r} and {name!r}: list the channels with channels=[...], with one of "
                "those if they are the same, and otherwise with both"
            )
    try:
        return sorted(seen)
    except TypeError as error:
        raise InputError(
            f"the values of {variable} cannot be sorted, so list them with channels=[...]: {error}"
        ) from None


def point_starts(paths: Paths, channels: Integers) -> Array:
    """Flag the rows that begin a point: those of a new id or stamp, and those whose variable the point has already."""
    count = len(channels)
    is_first = np.zeros(count + 1, bool)
    is_first[paths.extents()[0]] = is_first[count] = True
    if paths.stamps is not None:
        is_first[1:count] |= paths.stamps[1:] != paths.stamps[:-1]
    moments, by_channel = np.cumsum(is_first[:count]), stably_sorted(channels - LEFT_OUT, np.arange(count))
    earlier, later = by_channel[:-1], by_channel[1:]
    repeats = (channels[earlier] == channels[later]) & (moments[earlier] == moments[later])
    if not (repeats := repeats & (channels[later] != LEFT_OUT)).any():
        return is_first[:count]
    # A point that began at a row would end at its `stop`. Stops are followed by doubling, so no loop goes over points.
    stops = np.where(is_first[1:], np.arange(1, count + 1), count)
    stops[earlier[repeats]] = np.minimum(stops[earlier[repeats]], later[repeats])
    stops = np.append(np.minimum.accumulate(stops[::-1])[::-1], count)
    while not is_first[reached := stops[is_first]].all():
        is_first[reached], stops = True, stops[stops]
    return is_first[:count]


def spread(values: Array, channels: Integers, is_first: Array, d: int, *, each_row: bool) -> Array:
    """Put each value in its channel of its point, with NaN for what was not measured."""
    owners, (rows,) = np.cumsum(is_first) - 1, np.nonzero(channels != LEFT_OUT)
    values = wide.widened(values) if wide.is_wide(values) else values
    dtype = values.dtype if values.dtype in (wide.WIDE, np.float32) else np.dtype(np.float64)
    require_rows(len(values) if each_row else int(is_first.sum()), d, 2 * dtype.itemsize, "a point")
    points: Any = np.zeros((int(is_first.sum()), d), dtype)
    wide.rounded(points)[:] = np.nan
    points[owners[rows], channels[rows]] = values[rows]
    if not each_row:
        return np.asarray(points)
    arrivals = np.zeros(points.shape, np.int64)
    points = points.take(owners, axis=0)
    arrivals[owners[rows], channels[rows]] = rows
    for channel in range(d):
        wide.rounded(points)[arrivals[owners, channel] > np.arange(len(values)), channel] = np.nan
    return np.asarray(points)
