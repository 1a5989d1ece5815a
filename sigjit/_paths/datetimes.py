"""Datetimes and durations from any library, as NumPy's, with none of their digits lost."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import as_array
from .._base.arrays import Array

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
