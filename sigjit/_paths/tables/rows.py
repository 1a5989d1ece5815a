"""The rows of a table in the order of their paths, and the points that they make."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base import wide
from ..._base.arrays import Array, Integers, as_intp
from ..._base.errors import InputError
from ..clocks import with_times
from ..narrow_times import check_narrow_stamps, narrow_type
from ..paths import Paths
from .frame import Frame, check_distinct, listed
from .grouping import Groups, grouped, sorted_rows
from .numbers import exact_numbers, stacked_points
from .stacked import channel_numbers, point_starts, spread
from .times import read_stamps

_NAMELESS = re.compile(r"|Unnamed: \d+|_duplicated_\d+")  # as the libraries call such a column


class TableColumns(NamedTuple):
    """The arguments of `PathBatch.from_table`."""

    id: Any = None
    stamps: Any = None
    channels: Any = None
    variable: Any = None
    value: Any = None
    unit: Any = None


class SortedRows:
    """A table's rows by id and then by stamp. `paths` has their lengths and stamps, but no points."""

    def __init__(self, frame: Frame, id: Any, stamps: Any, unit: Any) -> None:
        """The frame must have been asked for the columns that `key_names` gives."""
        frame.load()
        self.frame, (ids, stamp) = frame, key_names(frame, id, stamps)
        self.id_name: Any = ids if _are_several(frame, id) else ids[0] if ids else None
        groups = Groups(np.zeros(min(len(frame), 1), np.int64), np.array([len(frame)][: len(frame)], np.int64), None)
        if ids:
            groups = grouped([frame.column(name, "id") for name in ids], as_tuples=_are_several(frame, id))
        times, is_zoned = read_stamps(column := frame.column(stamp[0], "stamps")) if stamp else (None, False)
        self.ids, self._order = groups.keys, sorted_rows(groups.owners, groups.sizes, times)
        self.paths, self.is_zoned = Paths.end_to_end(None, groups.sizes, 1), is_zoned
        if times is None:
            if unit is not None:
                raise InputError("unit goes with stamps that are datetimes or durations, but there are no stamps")
            return
        self.paths = with_times(self.paths, np.array(self.sorted(times)), unit, is_zoned=is_zoned)
        if (kind := narrow_type(times)) and (floats := self.paths.stamps) is not None:
            self.paths, name = self.paths._replace(stamp_type=kind), f"{column} of id "
            check_narrow_stamps(floats, *self.paths.extents(), [kind], lambda path: f"{name}{self.ids[path]}")

    def sorted(self, values: Array) -> Array:
        return values if self._order is None else values.take(as_intp(self._order), axis=0)

    def id_of(self, row: Any) -> Any:
        """Return the id of a row of the frame."""
        place = row if self._order is None else (self._order == row).argmax()
        return self.ids[np.searchsorted(self.paths.extents()[0], place, "right") - 1]

    @property
    def table_rows(self) -> Integers | None:
        """The number in the table of each row, unless that is its place here."""
        return self._order if self.frame.rows is None else self.sorted(self.frame.rows)


def key_names(frame: Frame, id: Any, stamps: Any) -> tuple[list[Hashable], list[Hashable]]:
    """Find the columns of the id, and that of any stamps."""
    ids = [
        frame.by_name(name, "id") for name in ([] if id is None else listed(id) if _are_several(frame, id) else [id])
    ]
    stamp = [] if stamps is None else [frame.by_name(stamps, "stamps")]
    if id is not None and not ids:
        raise InputError("id must name at least one column, or be None for a table of one path")
    check_distinct(ids + stamp, "id and stamps")
    return ids, stamp


def _are_several(frame: Frame, id: Any) -> bool:
    return isinstance(id, list) or (isinstance(id, tuple) and id not in frame.columns)


class TablePoints(NamedTuple):
    """A point for each of the sorted `rows`. In a stacked table, each holds what its point has got so far."""

    rows: SortedRows
    channels: Sequence[Hashable]
    points: Array
    is_last: Array | None = None  # of its point, unless every row is a whole one

    def whole_points(self) -> tuple[Paths, Integers | None]:
        """Return the paths, and the row in the table at which each point ends, unless that is its own number."""
        paths, table_rows = self.rows.paths, self.rows.table_rows
        if self.is_last is None:
            return paths._replace(points=self.points, channels=len(self.channels)), table_rows
        (starts, _), lasts = paths.extents(), np.flatnonzero(self.is_last)
        paths = paths._replace(stamps=None if paths.stamps is None else paths.stamps[lasts])
        lengths = np.diff(np.searchsorted(lasts, starts), append=len(lasts))
        return paths.with_points(self.points, lengths), lasts if table_rows is None else table_rows[lasts]


def read_table(table: Any, columns: TableColumns, *, each_row: bool = False) -> TablePoints:
    """Unless `each_row` is wanted, a stacked table gives only its whole points. There is no view of the table."""
    frame, (id, stamps, channels, variable, value, unit) = Frame(table), columns
    keys = [name for names in key_names(frame, id, stamps) for name in names]
    if (variable is None) != (value is None):
        raise InputError("variable and value go together: the columns that say what a row measures, and how much")
    if variable is not None:
        variable, value = frame.by_name(variable, "variable"), frame.by_name(value, "value")
        check_distinct([*keys, variable, value], "id, stamps, variable and value")
        rows = SortedRows(frame, id, stamps, unit)
        names, numbers = channel_numbers(frame.column(variable, "variable"), channels)
        is_first = point_starts(rows.paths, numbers := rows.sorted(numbers))
        values = rows.sorted(exact_numbers(frame.column(value, "value")))
        points = spread(values, numbers, is_first, len(names), each_row=each_row)
        return TablePoints(rows, names, points, np.append(is_first[1:], True)[: len(is_first)])
    names = [name for name in frame.columns if name not in keys] if channels is None else listed(channels)
    check_distinct(found := [frame.by_name(name, "channels") for name in names], "channels")
    if not names:
        raise InputError(
            f"a path needs at least one channel, but none is chosen from the columns {frame.columns!r:.300}"
        )
    rows = SortedRows(frame, id, stamps, unit)
    points = rows.sorted(stacked_points([exact_numbers(frame.column(name, "channel")) for name in found]))
    for index, name in enumerate(names if channels is None and len(points) else ()):
        if isinstance(name, str) and _NAMELESS.fullmatch(name) and np.isnan(wide.rounded(points)[:, index]).all():
            raise InputError(
                f"the column {name!r} has no name, and is empty (null or NaN) in row 0 and every other, as when a "
                "file's lines end in a comma: drop it, or choose the channels with channels=[...]"
            )
    return TablePoints(rows, names, points)
