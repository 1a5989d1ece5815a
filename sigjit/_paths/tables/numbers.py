"""Columns of numbers, read so that no integer is rounded."""

from typing import Any

import narwhals as nw
import numpy as np

from ..._base import wide
from ..._base.arguments import real_array
from ..._base.arrays import Array
from ..._base.errors import InputError
from ..points import real_points
from .frame import Column

WIDE_INTEGERS = nw.Int128, nw.UInt128  # which NumPy lacks
_HINTS = {
    "channel": "choose the channels with channels=[...]; or if it names what each row measures, pass variable= and "
    "value=",
    "stamps": "stamps are numbers, datetimes, dates or durations",
}


def stacked_points(columns: list[Array]) -> Array:
    """Stack the channels: in float32 if all are, in float64 if that rounds no integer, or else in a wide dtype."""
    if not any(map(wide.is_wide, columns)):
        is_single = all(column.dtype == np.float32 for column in columns)
        return np.stack(columns, axis=1, dtype=np.float32 if is_single else np.float64, casting="unsafe")
    if all(np.can_cast(column.dtype, np.int64) for column in columns):
        return np.stack(columns, axis=1, dtype=np.int64)
    return np.stack(list(map(wide.widened, columns)), axis=1)


def exact_numbers(column: Column) -> Array:
    """Do as `numbers`, but go back to the integers if nulls, decimals or objects have made floats of large ones."""
    values, series = numbers(column), column.series
    if values.dtype.kind != "f" or series.dtype.is_float() or not (abs(values) >= wide.DENSE).any():
        return values
    if series.dtype in (nw.Int64, nw.UInt64):
        known = series.drop_nulls().to_numpy()
    else:
        known = real_points([int(x) if abs(x) < 2**128 and x == int(x) else x for x in series.drop_nulls()], "channel")
    exact = wide.widened(values)
    exact[~series.is_null().to_numpy()] = wide.widened(known)
    return exact


def numbers(column: Column) -> Array:
    """Return a column's real numbers, with NaN for its nulls."""
    series, dtype, nulls = column.series, column.series.dtype, column.series.null_count()
    if nulls == len(series) and dtype != nw.Float32:  # such a column's type is often a guess
        return np.full(nulls, np.nan)
    if dtype in (nw.String, nw.Object):
        _refuse_text(column)
    if not (dtype.is_numeric() or dtype in (nw.Boolean, nw.Object, nw.Unknown)):
        hint = f": {_HINTS[column.role]}" if column.role in _HINTS else ""
        raise InputError(f"{column} has type {dtype}, but it must hold numbers{hint}")
    if dtype == nw.Decimal:
        series = series.cast(nw.String)  # Arrow's direct conversion turns 0.3 into 0.30000000000000004
    if dtype in (nw.Decimal, nw.Boolean, *WIDE_INTEGERS):
        series = series.cast(nw.Float64)
    values = series.to_numpy()
    if nulls and values.dtype == object:
        values = np.where(series.is_null().to_numpy(), np.nan, values)
    return real_array(values, str(column))


def spells_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def _refuse_text(column: Column) -> None:
    """One cell that is no number makes a reader take its whole column for text, so that is the cell to show."""
    cells = column.series.to_list()
    texts = {cell for cell in cells if isinstance(cell, str)}
    words = {text for text in texts if text.strip() and not spells_number(text)}
    remedy = "read the file again, and tell the reader its marks for missing values, decimals and thousands"
    if len(words) == len(texts) and not any(text.lstrip(" +-")[:1].isdigit() for text in words):
        remedy = _HINTS.get(column.role, remedy)
    shown, fault = (words, "which is not a number") if words else (texts, "which is text, and not a number")
    is_shown = [isinstance(cell, str) and cell in shown for cell in cells]
    column.refuse_cell(is_shown, f"{fault}: {remedy if words else 'convert the column'}")
