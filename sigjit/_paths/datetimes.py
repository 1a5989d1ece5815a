"""Datetimes and durations from any library, as NumPy's, with none of their digits lost."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import as_array, element_name
from .._base.arrays import Array
from .._base.errors import InputError

ATTOSECONDS = {unit: int(1000**power) for power, unit in enumerate(["as", "fs", "ps", "ns", "us", "ms", "s"])}
ATTOSECONDS |= {unit: seconds * 10**18 for unit, seconds in {"m": 60, "h": 3600, "D": 86_400, "W": 604_800}.items()}
_LONGEST = datetime.timedelta(days=10**8)  # that int64 holds in microseconds


class Part(NamedTuple):
    """Those entries of an array that have one type: datetime64, timedelta64, or whatever else was given."""

    places: Any  # in the flat array
    values: Any
    is_zoned: bool  # the values are then in UTC


def parts_of(value: Any, array: Array, name: str) -> list[Part]:
    """Sort the entries of a value by type, since its `array` lacks their zone, and may overflow in a common unit."""
    if array.dtype != object and not isinstance(value, (list, tuple)):
        return [Part(slice(None), array.ravel(), has_zone(value))]
    groups: dict[tuple[Any, bool], tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
    for place, (entry, is_zoned) in enumerate(_entries(value, name)):
        places, values = groups[getattr(entry, "dtype", type(entry)), is_zoned]
        places.append(place)
        values.append(entry)
    return [Part(places, values, is_zoned) for (_, is_zoned), (places, values) in groups.items()]


def as_times(value: Any, name: str) -> Array:
    """Do as `as_array`, but without making an object of each zoned datetime of pandas."""
    dtype = getattr(value, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        return np.asarray(value, f"datetime64[{value.dtype.unit}]")
    return as_array(value, name)


def is_duration(value: Any) -> bool:
    return isinstance(value, (datetime.timedelta, np.timedelta64))


def attoseconds(duration: Any, name: str) -> int:
    """Check a positive duration of NumPy, pandas or the standard library."""
    if not is_duration(duration):
        raise TypeError(f'{name} must be a duration, such as numpy.timedelta64(1, "D"), but it is {duration!r:.40}')
    duration = _entry(duration)[0]
    unit, multiple = np.datetime_data(duration.dtype)
    if unit not in ATTOSECONDS or not duration > duration * 0:
        raise InputError(f"{name} must be a positive duration of a fixed length, but it is {duration!r}")
    return int(int(duration.astype(np.int64)) * multiple * ATTOSECONDS[unit])


def duration_of(size: int) -> Any:
    """Return so many attoseconds in the coarsest of NumPy's units that holds them."""
    name = next(name for name in reversed(ATTOSECONDS) if name != "W" and size % ATTOSECONDS[name] == 0)
    return np.array(size // ATTOSECONDS[name], f"m8[{name}]")[()]


def moments(value: Any, name: str) -> tuple[Array, bool] | None:
    """Return datetimes or durations in one of NumPy's types, and whether they had a zone; or None for other values."""
    if (array := as_times(value, name)).dtype.kind not in "MmO" or not array.size:
        return None
    parts = [part._replace(values=np.asarray(part.values)) for part in parts_of(value, array, name)]
    kinds = {(part.values.dtype.kind, part.is_zoned) for part in parts}
    if not any(kind in "Mm" for kind, _ in kinds):
        return None
    times = np.empty(array.size, np.result_type(*[part.values for part in parts]) if len(kinds) == 1 else object)
    for places, values, _ in parts:
        times[places] = values
    is_like_first = np.ones(array.size, bool) if len(kinds) > 1 else ~np.isnat(times)
    for places, values, is_zoned in parts if len(kinds) > 1 else ():
        is_like_first[places] = (values.dtype.kind, is_zoned) == (parts[0].values.dtype.kind, parts[0].is_zoned)
    for place in np.flatnonzero(~is_like_first)[:1]:
        raise InputError(
            f"{element_name(name, place, array.shape)} is {array.flat[place]}, but all must be given, and of one "
            "kind: numbers, durations, naive datetimes or zoned ones"
        )
    return times.reshape(array.shape), parts[0].is_zoned


def has_zone(value: Any) -> bool:
    """Pandas, Arrow and polars keep the zone in the type of a column."""
    dtype = getattr(value, "dtype", getattr(value, "type", None))
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    return getattr(dtype, "tz", getattr(dtype, "time_zone", None)) is not None


def _entries(value: Any, name: str) -> Iterator[tuple[Any, bool]]:
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from _entries(item, name)
    elif isinstance(value, (datetime.date, datetime.timedelta, np.generic, int, float)):
        yield _entry(value)
    elif (array := as_times(value, name)).dtype == object:
        yield from map(_entry, array.flat)
    else:
        is_zoned = has_zone(value)
        yield from ((entry, is_zoned) for entry in array.flat)


def _entry(value: Any) -> tuple[Any, bool]:
    if hasattr(value, "to_datetime64"):  # NumPy's own conversion would drop the nanoseconds of pandas
        return value.to_datetime64(), value.tzinfo is not None
    if hasattr(value, "to_timedelta64"):
        return value.to_timedelta64(), False
    if isinstance(value, datetime.datetime) and (offset := value.utcoffset()) is not None:
        return np.datetime64(value.replace(tzinfo=None)) - np.timedelta64(offset), True
    if isinstance(value, datetime.date):
        return np.datetime64(value), False
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(max(-_LONGEST, min(value, _LONGEST))), False
    return value, False
