"""The ends of spans of time, in the ticks of a batch whose stamps are datetimes or durations.

A datetime or a duration converts exactly. A number counts the batch's units since the origin. If it is a float, it has
been rounded, so it stands for any stamp of its path that lies within that rounding.
"""

from typing import Any

import numpy as np

from .._base.arguments import is_real, require_copies
from .._base.arrays import Array, Floats, Integers
from .._base.errors import InputError
from .._base.wide import difference
from .clocks import Clock
from .datetimes import ATTOSECONDS, as_times, parts_of
from .points import columns_of
from .stamps import EARLIEST, LATEST, Moments, times

# The first two fields are those of `Moments`. The last is NaN unless the bound came as a float.
TICK_BOUND = np.dtype([("key", np.int64), ("rest", np.float64), ("units", np.float64)])

_ROUNDINGS = 2  # in spacings: of a stamp's units, and of a sum or a difference that was made from them
_LEAST_ROUNDING = 0.5e-9  # of a unit, at most: for a difference that is far smaller than its terms


def read_tick_bounds(clock: Clock, value: Any, name: str) -> Array:
    """Return an array of `TICK_BOUND`, with the shape of the value."""
    if columns := columns_of(value):
        return np.stack([read_tick_bounds(clock, column, name) for column in columns], axis=1)
    require_copies(array := as_times(value, name), name)
    if is_real(array.dtype):
        return _from_numbers(clock, times(value, name), name)
    bounds = np.empty(array.size, TICK_BOUND)
    for places, values, is_zoned in parts_of(value, array, name):
        if (part := np.asarray(values)).dtype.kind in "Mm":
            bounds[places] = _from_times(clock, part, name, is_zoned=is_zoned)
        else:
            bounds[places] = _from_numbers(clock, times(values, name), name)
    return bounds.reshape(array.shape)


def tick_moments(clock: Clock, bounds: Array, gaps: Any, stamps: Integers, starts: Any, lengths: Any) -> Moments:
    """Move each float to the stamp that it stands for, among the `lengths` that begin at `starts`.

    `gaps` are the spacings of the floats that came in a narrow dtype.
    """
    given = bounds["units"]
    if not np.isfinite(given).any():
        return Moments(bounds["key"], bounds["rest"])
    units = clock.in_units(stamps)
    ranks = Moments(given).ranks(units, starts, lengths)
    before, after = (starts + np.clip(ranks + shift, 0, lengths - 1) for shift in (-1, 0))
    least = min(_LEAST_ROUNDING, 0.5 / clock.ticks_per_unit)
    with np.errstate(all="ignore"):
        nearest = np.where(given - units[before] <= units[after] - given, before, after)
        rounding = np.maximum(np.maximum(_ROUNDINGS * np.spacing(abs(given)), least), gaps)
        is_stamp = abs(units[nearest] - given) <= rounding
    if np.spacing(units.max()) * clock.ticks_per_unit > 1:
        _refuse_shared_units(units[nearest], is_stamp, units, stamps, starts, lengths)
    return Moments(np.where(is_stamp, stamps[nearest], bounds["key"]), np.where(is_stamp, 0, bounds["rest"]))


def bare_ticks(moments: Moments, stamps: Integers) -> Array:
    """Return int64 if all are whole ticks, and else float64. If that would round a stamp, take the nearest ticks."""
    is_inside = (moments.keys >= stamps.min()) & (moments.keys <= stamps.max())
    keys = moments.keys[is_inside]
    if moments.rests[is_inside].any() and not difference(keys, keys.astype(np.float64)).any():
        return np.asarray(moments.keys + moments.rests)
    return np.asarray(moments.keys + ((moments.rests >= 0.5) & is_inside))


def moment_text(clock: Clock, moments: Moments, index: int) -> str:
    ticks = int(moments.keys.flat[index]) - clock.origin_tick + float(moments.rests.flat[index])
    return f"{ticks * clock.tick / ATTOSECONDS['s']} s after the origin"


def _refuse_shared_units(
    chosen: Floats, is_stamp: Array, units: Floats, stamps: Integers, starts: Any, lengths: Any
) -> None:
    first = starts + Moments(np.nextafter(chosen, -np.inf)).ranks(units, starts, lengths)
    last = starts + Moments(chosen).ranks(units, starts, lengths) - 1
    for index in np.flatnonzero(is_stamp & (stamps[first] != stamps[last]))[:1]:
        raise InputError(
            f"the time {chosen.flat[index]} stands for several stamps of one path, which float64 cannot tell apart "
            "so long after the origin: give the times as datetimes or durations, like the table's stamps"
        )


def _from_numbers(clock: Clock, numbers: Array, name: str) -> Array:
    if numbers.dtype.kind == "i":
        return _packed(_saturated(numbers, clock.ticks_per_unit, -clock.origin_tick), 0, np.nan)
    if np.isnan(numbers).any():
        raise InputError(f"{name} must hold times, but it holds NaN")
    with np.errstate(over="ignore"):
        ticks = np.asarray(numbers * clock.ticks_per_unit + float(clock.origin_tick))
    return _packed(*Moments.of(ticks, np.empty(0, np.int64)), numbers)


def _from_times(clock: Clock, values: Array, name: str, *, is_zoned: bool) -> Array:
    if np.isnat(values).any():
        raise InputError(f"{name} must hold times, but it holds NaT")
    _check_kind(clock, values.dtype.kind, name, is_zoned=is_zoned)
    unit = np.datetime_data(values.dtype)[0]
    if unit not in ATTOSECONDS and values.dtype.kind == "m":
        raise InputError(f"{name} must hold durations of a fixed length, but it has dtype {values.dtype}")
    unit = unit if unit in ATTOSECONDS else "D"  # for years and months
    counts = values.astype(f"{values.dtype.kind}8[{unit}]").view(np.int64)
    size, tick = ATTOSECONDS[unit], clock.tick  # the smaller divides the larger
    counts_per_tick, ticks_per_count = max(tick // size, 1), max(size // tick, 1)
    whole, rest = np.divmod(counts, np.int64(counts_per_tick))
    return _packed(_saturated(whole, ticks_per_count, clock.zero), rest / counts_per_tick, np.nan)


def _check_kind(clock: Clock, kind: str, name: str, *, is_zoned: bool) -> None:
    if kind != clock.origin.dtype.kind:
        if kind == "M":
            raise InputError(f"{name} holds datetimes, but the batch's stamps are durations: subtract their start")
        raise InputError(f"{name} holds durations, but the batch's stamps are datetimes: add them to a datetime")
    if clock.is_zoned is not None and is_zoned != clock.is_zoned:
        raise InputError(
            f"{name} holds zoned times, but the batch's stamps are naive: drop the zone, as by tz_localize(None)"
            if is_zoned
            else f"{name} holds naive times, but the batch's stamps are zoned: give them a zone, as by "
            'pandas.Timestamp(time, tz="UTC")'
        )


def _saturated(counts: Integers, factor: int, zero: int) -> Integers:
    """Return `counts * factor - zero`, or the nearer end of int64. Where it fits, an overflow on the way cancels."""
    least, most = max(-((-EARLIEST - zero) // factor), EARLIEST), min((LATEST + zero) // factor, LATEST)
    with np.errstate(over="ignore"):
        ticks = counts * np.int64(factor) - np.int64((zero - EARLIEST) % 2**64 + EARLIEST)
    return np.where(counts < least, EARLIEST, np.where(counts > most, LATEST, ticks))


def _packed(keys: Integers, rests: Any, units: Any) -> Array:
    bounds = np.empty(keys.shape, TICK_BOUND)
    bounds["key"], bounds["rest"], bounds["units"] = keys, rests, units
    return bounds
