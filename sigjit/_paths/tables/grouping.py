"""Tell a column's values apart, and sort rows by them and by their stamps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np

from ..._base.arrays import Array, Integers
from ..._base.errors import InputError
from ..datetimes import has_zone
from .frame import Column
from .numbers import WIDE_INTEGERS


class Groups(NamedTuple):
    """Rows with equal keys, in order of first appearance."""

    keys: Array  # a tuple for each group, if there are several columns
    sizes: Integers
    owners: Integers | None  # of each row, unless the groups lie end to end

    @property
    def of_each_row(self) -> Integers:
        return np.arange(len(self.sizes)).repeat(self.sizes.astype(np.intp)) if self.owners is None else self.owners


def grouped(columns: Sequence[Column], *, as_tuples: bool = False) -> Groups:
    keys = list(map(_checked_keys, columns))
    first_rows, sizes, owners = _group(keys[0])
    for others in keys[1:]:
        codes = [Groups(first_rows, *group).of_each_row for group in ((sizes, owners), _group(others)[1:])]
        pairs = codes[0].astype(np.int64) * len(others) + codes[1]
        first_rows, sizes, owners = _group(nw.new_series("pairs", pairs, backend=others.implementation))
    if as_tuples:
        tuples = zip(*(series[first_rows].to_list() for series in keys), strict=True)
        return Groups(np.fromiter(tuples, object, len(sizes)), sizes, owners)
    # NumPy's datetimes have no zone, and its strings would all take the room of the longest.
    firsts, are_objects = keys[0][first_rows], has_zone(keys[0]) or keys[0].dtype in (nw.String, *WIDE_INTEGERS)
    return Groups(np.array(firsts.to_list(), object) if are_objects else np.array(firsts.to_numpy()), sizes, owners)


def _checked_keys(column: Column) -> nw.Series[Any]:
    """Return the values in a type that their library can compare and hash."""
    if column.series.dtype.is_nested():
        raise InputError(f"{column} has type {column.series.dtype}, but it must hold single values")
    if column.series.implementation.is_pyarrow():
        column = column.holding(_decoded(column.series.to_native()))
    if (series := column.series).null_count():
        column.refuse(series.is_null().to_numpy(), "null or NaN")
    if series.dtype.is_float():
        column.refuse(np.isnan(series.to_numpy()), "NaN")
        return series + 0.0  # Arrow hashes -0.0 apart from 0.0
    return series


def _decoded(values: Any) -> Any:
    """Undo the encodings that Arrow cannot group: extensions such as UUIDs, dictionaries, and views."""
    import pyarrow as pa  # type: ignore[import-untyped, import-not-found, unused-ignore]

    stored = getattr(values.type, "storage_type", values.type)
    decoded = getattr(stored, "value_type", stored)
    decoded = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(decoded), decoded)
    if pa.types.is_dictionary(stored):
        values = values.cast(pa.dictionary(stored.index_type, decoded))
    return values.cast(decoded)


def _group(ids: nw.Series[Any]) -> tuple[Integers, Integers, Integers | None]:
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


def sorted_rows(paths: Integers | None, lengths: Integers, times: Array | None) -> Integers | None:
    """Return the rows by path and then by stamp, stably, or None if they are in that order."""
    rows = None if paths is None else stably_sorted(paths, np.arange(len(paths)))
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
        by_time = stably_sorted(np.append(0, np.cumsum(rises)), by_time)
    if paths is None:
        paths = np.repeat(np.arange(len(lengths)), lengths)
    return by_time[stably_sorted(paths[by_time], np.arange(len(paths)))]


def stably_sorted(keys: Integers, rows: Integers) -> Integers:
    """Sort rows by key and then by number, as pairs packed in one integer. Both are less than their count."""
    if len(rows) > 2**31:
        return rows[np.lexsort((rows, keys))]
    pairs = keys.astype(np.int64, copy=False) << 32 | rows
    pairs.sort()
    pairs &= 2**32 - 1
    return pairs
