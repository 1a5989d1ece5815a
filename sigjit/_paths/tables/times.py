"""A column of stamps. Text is read by the frame's own library."""

import datetime
import numbers as abstract
from importlib import import_module
from typing import Any

import narwhals as nw
import numpy as np

from ..._base.arrays import Array, Integers
from ..._base.errors import InputError
from ..datetimes import has_zone
from .frame import Column, are_blank, holds_text
from .numbers import WIDE_INTEGERS, numbers, spells_number

_TIME = r"\d:\d\d[\d:.,]*\s*(?:[AP]M)?\s*"
_OFFSET = _TIME + r"(?:[Zz]|UTC|GMT|[+-]\d\d?(?::?\d\d)?)$"
_NAMED_ZONE = _TIME + r"(?:(?:UTC|GMT)\s*[+-]|[A-Z]{1,4}T\b)"
_YEAR_LAST = r"^(?:[A-Za-z]+,? )?\d\d?[-/. ]+\d\d?[-/. ]|[\s,]\d\d?[-/. ]+\d\d?[-/. ]+\d{4}"
_REMEDY = "convert the column first, as by pandas.to_datetime(column, format=...) or polars' str.to_datetime(format)"


def read_stamps(column: Column) -> tuple[Array, bool]:
    """Return a column as floats, int64, datetime64 or timedelta64; and tell if it had a zone, which is then UTC."""
    series, dtype = column.series, column.series.dtype
    if not len(series) and dtype not in (nw.Datetime, nw.Duration, nw.Date):
        return np.empty(0), False
    if series.null_count():
        column.refuse(series.is_null().to_numpy(), "null or NaN")
    if dtype in (nw.Categorical, nw.Enum) and isinstance(series[0], str):
        return _from_text(column._replace(series=series.cast(nw.String)))
    if holds_text(series) and not spells_number(series[0]):
        return _from_text(column)
    if hasattr(getattr(series.to_native(), "dtype", None), "freq"):  # pandas' periods count from their starts
        return read_stamps(column.holding(series.to_native().dt.start_time))
    if dtype == nw.Object and isinstance(series[0], datetime.datetime):  # as pandas holds them if their offsets differ
        return _from_text(column._replace(series=series.cast(nw.String)))
    return _values(column), has_zone(series)


def read_stamp(value: Any, name: Any, library: str) -> tuple[Any, bool]:
    """Read one cell as a column of this library would be."""
    (stamp,), is_zoned = read_stamps(
        Column(nw.new_series(str(name), [value], backend=import_module(library)), "stamps")
    )
    return stamp, is_zoned


def _values(column: Column) -> Array:
    series, dtype = column.series, column.series.dtype
    if dtype == nw.Time and series.implementation.is_polars():
        return series.cast(nw.Int64).to_numpy().astype("timedelta64[ns]")
    if dtype in (nw.Object, nw.Unknown, nw.Time):
        values = series.to_numpy()
        if values.dtype.kind == "M":  # Arrow's date64
            return values
        if (kinds := set(map(type, values))) == {datetime.date}:  # as pandas holds dates
            return values.astype("datetime64[D]")
        if kinds == {datetime.time}:
            return np.array([f"1970-01-01T{time}" for time in values], "datetime64[us]").view("timedelta64[us]")
        if all(issubclass(kind, abstract.Integral) for kind in kinds):
            return _int64(column, values)
    if dtype.is_integer():
        return _int64(column, np.array(series.to_list(), object) if dtype in WIDE_INTEGERS else series.to_numpy())
    if isinstance(dtype, nw.Datetime):
        if dtype.time_zone is not None:
            series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return series.to_numpy().astype(f"datetime64[{dtype.time_unit}]", copy=False)
    if isinstance(dtype, nw.Duration):
        return series.to_numpy().astype(f"timedelta64[{dtype.time_unit}]", copy=False)
    if dtype == nw.Date:
        return series.to_numpy().astype("datetime64[D]", copy=False)
    values = numbers(column)
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    column.refuse(~np.isfinite(values), "NaN or infinite")
    return values


def _int64(column: Column, values: Array) -> Integers:
    if not np.can_cast(values.dtype, np.int64):
        column.refuse((values < -(2**63)) | (values > np.uint64(2**63 - 1)), "beyond int64")
    return values.astype(np.int64, copy=False)


def _from_text(column: Column) -> tuple[Array, bool]:
    """The libraries would guess at the order of day and month, at a missing year or zone, and at the sign of UTC+1."""
    column.refuse(are_blank(column.series), "empty")
    text = column.series.str.strip_chars()

    def has(pattern: str) -> Array:
        return np.asarray(text.str.contains(pattern).to_numpy(), bool)

    column.refuse_cell(has(_YEAR_LAST), f"in which day and month could be swapped: {_REMEDY}")
    column.refuse_cell(~has(r"\d{4}"), f"which is neither a number nor a date with its year: {_REMEDY}")
    is_zoned = has(_OFFSET)
    column.refuse_cell(has(_NAMED_ZONE) & ~is_zoned, f"whose zone has no one meaning, unlike +01:00: {_REMEDY}")
    zones = ("has an offset", "none") if not is_zoned[0] else ("has no offset", "one")
    column.refuse_cell(is_zoned != is_zoned[0], f"which {zones[0]}, whereas the first has {zones[1]}: {_REMEDY}")
    unit = "ns" if has(r"[.,]\d{7}").any() else "us"
    try:
        parsed = column.holding(_parsed(text, unit, is_zoned=bool(is_zoned[0])))
    except Exception as error:  # each library has its own
        raise InputError(
            f"{column} starts with {text[0]!r:.80}, and cannot be read as dates: {_REMEDY}. {error}"
        ) from None
    column.refuse_cell(parsed.series.is_null().to_numpy(), f"which cannot be read as a date: {_REMEDY}")
    return _values(parsed), bool(is_zoned[0])


def _parsed(text: nw.Series[Any], unit: str, *, is_zoned: bool) -> Any:
    library, native, zone = nw.get_native_namespace(text), text.to_native(), "UTC" if is_zoned else None
    if text.implementation.is_polars():
        return native.str.to_datetime(time_unit=unit, time_zone=zone, strict=False)
    if text.implementation.is_pyarrow():
        return native.cast(library.timestamp(unit, zone))
    return library.to_datetime(native, format="mixed", utc=True, errors="coerce")
