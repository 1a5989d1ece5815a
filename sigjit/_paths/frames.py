"""Read a long frame through Narwhals, and sort its rows into paths.

The frame's own library only tells ids apart, since it hashes strings best. NumPy does the rest, so that every library
gives the same order and the same numbers.
"""

import datetime
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from .._base import wide
from .._base.arguments import real_array
from .._base.arrays import Array, Integers, as_intp
from .._base.errors import InputError, importing
from .clocks import Clock
from .datetimes import has_zone
from .narrow_times import check_narrow_stamps, narrow_type
from .paths import Paths
from .points import real_points

with importing("narwhals", "PathBatch.from_table needs Narwhals", extra="tables"):
    import narwhals as nw

Column = nw.Series[Any]

_WIDE_INTEGERS = nw.Int128, nw.UInt128  # which NumPy lacks


def read_frame(
    native: Any, id: Hashable, stamps: Hashable | None, channels: Iterable[Hashable] | None
) -> tuple[Paths, Array, list[Hashable]]:
    """Return the paths, their ids and the channels' names, with no view of the frame."""
    frame = _frame(native)
    keys = [id] if stamps is None else [id, stamps]
    is_lazy = isinstance(frame, nw.LazyFrame)
    names = _channel_names(list(frame.collect_schema() if is_lazy else frame.columns), keys, channels)
    frame = frame.select(*dict.fromkeys(keys + names)).collect() if is_lazy else nw.maybe_reset_index(frame)
    ids = _ids(_column(frame, id))
    times = None if stamps is None else _stamps(_column(frame, stamps))
    points = _points([_channel(_column(frame, name)) for name in names])
    first_rows, lengths, owners = _group(ids)
    rows = _sorted_rows(owners, lengths, times)

    paths = Paths.end_to_end(points if rows is None else points.take(as_intp(rows), axis=0), lengths)
    # NumPy's datetimes have no zone, and its strings would all take the room of the longest.
    are_objects = has_zone(ids) or ids.dtype == nw.String
    path_ids = np.array(ids[first_rows].to_list(), object) if are_objects else np.array(ids[first_rows].to_numpy())
    if times is not None:
        paths = _stamped(paths, times.copy() if rows is None else times[rows], _column(frame, stamps), path_ids)
    return paths, path_ids, names


def _frame(native: Any) -> Any:
    try:
        frame = nw.from_native(native, pass_through=True)
        if not isinstance(frame, (nw.DataFrame, nw.LazyFrame)) and hasattr(native, "schema"):
            frame = nw.from_arrow(native, backend="pyarrow")  # a record batch, or a reader of them
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"the columns of table must have different names. {error}") from None
    if not isinstance(frame, (nw.DataFrame, nw.LazyFrame)):
        raise TypeError(f"table must be a pandas, polars or Arrow table, but it is of type {type(native).__name__}")
    return frame


def _channel_names(columns: list[Hashable], keys: list[Hashable], channels: Any) -> list[Hashable]:
    """Check every name given, and return those of the channels. `keys` holds the id, and the stamps if any."""
    if channels is None:
        names = [name for name in columns if name not in keys]
    else:
        names = list(channels) if isinstance(channels, Iterable) and not isinstance(channels, str) else [channels]
    known = {name: name for name in columns}
    for role, name in [*zip(("id", "stamps"), keys, strict=False), *(("channels", name) for name in names)]:
        if not isinstance(name, Hashable):
            raise TypeError(f"{role} must name a column, but it holds a {type(name).__name__}")
        if name not in known:
            raise InputError(f"{role} names the column {name!r}, but the table has only {columns!r:.300}")
    for what, group in ("id and stamps", keys), ("channels", names):
        for name, count in Counter(group).most_common(1):
            if count > 1:
                raise InputError(f"{what} must name different columns, but {name!r} comes {count} times")
    if not names:
        raise InputError(f"a path needs at least one channel, but none is chosen from the columns {columns!r:.300}")
    return [known[name] for name in names]  # as the frame spells them, and not as NumPy's strings


def _column(frame: Any, name: Hashable) -> Column:
    """Take a column, from Arrow itself if that is where pandas holds it. Older pandas would drop its nanoseconds."""
    column: Column = frame.get_column(name)
    if hasattr(getattr(column.to_native(), "dtype", None), "pyarrow_dtype"):
        column = nw.from_native(column.to_native().array.__arrow_array__(), series_only=True).alias(column.name)
    return column


def _points(columns: list[Array]) -> Array:
    """Stack the channels: in float32 if all are, in float64 if that rounds no integer, or else in a wide dtype."""
    if not any(map(wide.is_wide, columns)):
        is_single = all(column.dtype == np.float32 for column in columns)
        return np.stack(columns, axis=1, dtype=np.float32 if is_single else np.float64, casting="unsafe")
    if all(np.can_cast(column.dtype, np.int64) for column in columns):
        return np.stack(columns, axis=1, dtype=np.int64)
    return np.stack(list(map(wide.widened, columns)), axis=1)


def _channel(column: Column) -> Array:
    """Do as `_numbers`, but go back to the integers if nulls, decimals or objects have made floats of large ones."""
    values, dtype = _numbers(column, "channel"), column.dtype
    if values.dtype.kind != "f" or dtype.is_float() or not (abs(values) >= wide.DENSE).any():
        return values
    is_null = column.is_null().to_numpy()
    if dtype in (nw.Int64, nw.UInt64):
        known = column.drop_nulls().to_numpy()
    else:
        known = real_points([int(x) if abs(x) < 2**128 and x == int(x) else x for x in column.drop_nulls()], "channel")
    exact = wide.widened(values)
    exact[~is_null] = wide.widened(known)
    return exact


def _numbers(column: Column, role: str) -> Array:
    """Return a column's real numbers, with NaN for its nulls."""
    dtype, name, nulls = column.dtype, f"the {role} column {column.name!r}", column.null_count()
    if nulls == len(column) and dtype != nw.Float32:  # such a column's type is often a guess
        return np.full(nulls, np.nan)
    if not (dtype.is_numeric() or dtype in (nw.Boolean, nw.Object, nw.Unknown)):
        hint = ": choose the channels with channels=[...]" if role == "channel" else ", datetimes, dates or durations"
        raise InputError(f"{name} has type {dtype}, but it must hold numbers{hint}")
    if dtype == nw.Decimal:
        column = column.cast(nw.String)  # Arrow's direct conversion turns 0.3 into 0.30000000000000004
    if dtype in (nw.Decimal, nw.Boolean, *_WIDE_INTEGERS):
        column = column.cast(nw.Float64)
    values = column.to_numpy()
    if nulls and values.dtype == object:
        values = np.where(column.is_null().to_numpy(), np.nan, values)
    return real_array(values, name)


def _stamps(column: Column) -> Array:
    """Return a column as floats, int64, datetime64 or timedelta64."""
    dtype = column.dtype
    if not len(column) and dtype not in (nw.Datetime, nw.Duration, nw.Date):
        return np.empty(0)
    if column.null_count():
        _refuse_rows(column, "stamps", column.is_null().to_numpy(), "null or NaN")
    if dtype in (nw.Object, nw.Unknown):
        values = column.to_numpy()
        if values.dtype.kind == "M":  # Arrow's date64
            return values
        if set(map(type, values)) == {datetime.date}:  # as pandas holds dates
            return values.astype("datetime64[D]")
        if isinstance(values[0], datetime.datetime):
            raise InputError(f"the stamps column {column.name!r} holds objects: use pandas.to_datetime(..., utc=True)")
        if all(isinstance(value, numbers.Integral) for value in values):
            return _int64(column, values)
    if dtype.is_integer():
        return _int64(column, np.array(column.to_list(), object) if dtype in _WIDE_INTEGERS else column.to_numpy())
    if isinstance(dtype, nw.Datetime):
        if dtype.time_zone is not None:
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return column.to_numpy().astype(f"datetime64[{dtype.time_unit}]", copy=False)
    if isinstance(dtype, nw.Duration):
        return column.to_numpy().astype(f"timedelta64[{dtype.time_unit}]", copy=False)
    if dtype == nw.Date:
        return column.to_numpy().astype("datetime64[D]", copy=False)
    values = _numbers(column, "stamps")
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    _refuse_rows(column, "stamps", ~np.isfinite(values), "NaN or infinite")
    return values


def _stamped(paths: Paths, times: Array, column: Column, ids: Array) -> Paths:
    """Give paths the sorted times of a column, as int64, float64 or the ticks of a clock."""
    if times.dtype.kind in "Mm":
        origin = times.min() if len(times) else times.dtype.type("NaT").astype(times.dtype)
        clock = Clock.of(times, origin, is_zoned=has_zone(column))
        return paths._replace(stamps=clock.ticks(times), ticks_per_unit=float(clock.ticks_per_second), clock=clock)
    stamps = times.astype(np.float64, copy=False) if times.dtype.kind == "f" else times
    if kind := narrow_type(times):
        name = f"the stamps column {column.name!r} of id "
        check_narrow_stamps(stamps, *paths.extents(), [kind], lambda path: f"{name}{ids[path]}")
    return paths._replace(stamps=stamps)


def _int64(column: Column, values: Array) -> Integers:
    if not np.can_cast(values.dtype, np.int64):
        _refuse_rows(column, "stamps", (values < -(2**63)) | (values > np.uint64(2**63 - 1)), "beyond int64")
    return values.astype(np.int64, copy=False)


def _refuse_rows(column: Column, role: str, is_bad: Any, fault: str) -> None:
    for row in np.flatnonzero(is_bad)[:1]:
        raise InputError(f"the {role} column {column.name!r} is {fault} in row {row}, counting from 0")


def _ids(column: Column) -> Column:
    """Check the ids, and return them in a type that their library can compare and hash."""
    if column.dtype.is_nested():
        raise InputError(f"the id column {column.name!r} has type {column.dtype}, but it must hold single values")
    if column.implementation.is_pyarrow():
        column = nw.from_native(_decoded(column.to_native()), series_only=True).alias(column.name)
    if column.null_count():
        _refuse_rows(column, "id", column.is_null().to_numpy(), "null or NaN")
    if column.dtype.is_float():
        _refuse_rows(column, "id", np.isnan(column.to_numpy()), "NaN")
        return column + 0.0  # Arrow hashes -0.0 apart from 0.0
    return column


def _decoded(values: Any) -> Any:
    """Undo the encodings that Arrow cannot group: extensions such as UUIDs, dictionaries, and views of strings."""
    import pyarrow as pa  # type: ignore[import-untyped, import-not-found, unused-ignore]

    stored = getattr(values.type, "storage_type", values.type)
    decoded = getattr(stored, "value_type", stored)
    if str(decoded) == "string_view":
        decoded = pa.large_string()
    if pa.types.is_dictionary(stored):
        values = values.cast(pa.dictionary(stored.index_type, decoded))
    return values.cast(decoded)


def _group(ids: Column) -> tuple[Integers, Integers, Integers | None]:
    """Return each path's first row and length, and each row's path, or None if the paths already lie end to end."""
    if len(ids) < 2:
        return np.zeros(len(ids), np.int64), np.ones(len(ids), np.int64), None

    # Only the first row of each run of equal ids is hashed.
    run_starts = np.flatnonzero(np.append(True, (ids[1:] != ids[:-1]).to_numpy()))
    run_lengths = np.diff(run_starts, append=len(ids))
    runs = ids[run_starts].alias("id").to_frame().with_row_index("run")
    first_runs = runs.select(nw.col("run").min().over("id")).get_column("run").to_numpy().astype(np.int64)
    is_first = first_runs == np.arange(len(runs))
    if is_first.all():
        return run_starts, run_lengths, None
    paths = np.repeat((np.cumsum(is_first) - 1)[first_runs], run_lengths)
    return run_starts[is_first], np.bincount(paths), paths


def _sorted_rows(paths: Integers | None, lengths: Integers, times: Array | None) -> Integers | None:
    """Return the rows by path and then by stamp, stably, or None if they are in that order."""
    rows = None if paths is None else _stably_sorted(paths, np.arange(len(paths)))
    if times is None:
        return rows
    if times.dtype.kind in "Mm":
        times = times.view(np.int64)
    grouped = times if rows is None else times[rows]
    falls = grouped[1:] < grouped[:-1]
    falls[np.cumsum(lengths[:-1]) - 1] = False
    if not falls.any():
        return rows

    # NumPy's unstable sorts are vectorised, so three of them take a fraction of the time of `lexsort`.
    by_time = np.argsort(times)
    ascending = times[by_time]
    if not (rises := ascending[1:] != ascending[:-1]).all():
        by_time = _stably_sorted(np.append(0, np.cumsum(rises)), by_time)
    if paths is None:
        paths = np.repeat(np.arange(len(lengths)), lengths)
    return by_time[_stably_sorted(paths[by_time], np.arange(len(paths)))]


def _stably_sorted(keys: Integers, rows: Integers) -> Integers:
    """Sort rows by key and then by number, as pairs packed in one integer. Both are less than their count."""
    if len(rows) > 2**31:
        return rows[np.lexsort((rows, keys))]
    pairs = keys.astype(np.int64, copy=False) << 32 | rows
    pairs.sort()
    pairs &= 2**32 - 1
    return pairs
