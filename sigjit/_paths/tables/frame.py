"""A frame of any library: the names of its columns, and its rows that are not empty."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np

from ..._base.arrays import Array, Integers
from ..._base.errors import InputError


class Column(NamedTuple):
    """A column in some `role`, with the number in the table of each of its `rows` unless none was skipped."""

    series: nw.Series[Any]
    role: str
    rows: Integers | None = None

    def __str__(self) -> str:
        return f"the {self.role} column {self.series.name!r}"

    def holding(self, native: Any) -> "Column":
        return self._replace(series=nw.from_native(native, series_only=True).alias(self.series.name))

    def row(self, index: Any) -> str:
        return f"row {index if self.rows is None else self.rows[index]}, counting from 0"

    def refuse(self, is_bad: Any, fault: str) -> None:
        for index in np.flatnonzero(is_bad)[:1]:
            raise InputError(f"{self} is {fault} in {self.row(index)}")

    def refuse_cell(self, is_bad: Any, reason: str) -> None:
        for index in np.flatnonzero(is_bad)[:1]:
            raise InputError(f"{self} holds {self.series[int(index)]!r:.80} in {self.row(index)}, {reason}")


class Frame:
    """Columns are first asked for `by_name`, and then `load` reads just those."""

    def __init__(self, native: Any) -> None:
        self._native, self._frame = native, _opened(native)
        is_lazy = isinstance(self._frame, nw.LazyFrame)
        self.columns: list[Hashable] = list(self._frame.collect_schema() if is_lazy else self._frame.columns)
        for name in [name for name in self.columns if isinstance(name, str) and re.search("\r[^\n]", name)][:1]:
            raise InputError(
                f"the column name {name!r:.80} holds the end of a line: if the file's lines end in a carriage return, "
                'read it again with eol_char="\\r"'
            )
        levels = native.index.names if hasattr(native, "iloc") else ()
        self._levels = [name for name in levels if name is not None and name not in self.columns]
        self._wanted: dict[Hashable, None] = {}
        self.rows: Integers | None = None
        self.size = 0  # with any empty rows

    def by_name(self, name: Any, role: str) -> Hashable:
        """Find a column, or a level of pandas' index. Case and spaces count only where they tell two apart."""
        if not isinstance(name, Hashable):
            raise TypeError(f"{role} must name a column, but it holds a {type(name).__name__}")
        found: list[Hashable] = matches(name, [*self.columns, *self._levels])
        if len(found) != 1:
            hint = ""
            if any(re.match("Unnamed: [1-9]|_duplicated_", str(column)) for column in self.columns[:3]):
                hint = ": if the file has lines above its header, read it again and skip them"
            elif any(re.search("[;\t|,]", column) for column in self.columns[:1] if isinstance(column, str)):
                hint = ": if the file has another separator, read it again with that one"
            elif hasattr(self._native, "iloc") and self._native.index.dtype.kind != "i" and not self._levels:
                hint = f": to read its index, name that with table.rename_axis({name!r})"
            raise InputError(f"{role} names the column {name!r}, but the table has only {self.columns!r:.300}{hint}")
        self._wanted[found[0]] = None
        return found[0]

    def load(self) -> None:
        wanted: list[Any] = list(self._wanted)
        frame = self._frame
        if levels := [name for name in self._levels if name in wanted]:
            frame = _opened(self._native.reset_index(levels))
        is_partial = isinstance(frame, nw.LazyFrame) and 0 < len(wanted) < len(self.columns)
        if isinstance(frame, nw.LazyFrame):
            frame = (frame.select(*wanted) if is_partial else frame).collect()
        frame = nw.maybe_reset_index(frame)
        is_empty = _empty_rows(frame)
        if is_partial and is_empty.any():  # the other columns may hold something
            is_empty = _empty_rows(frame := self._frame.collect())
        self.size, self.rows = len(frame), np.flatnonzero(~is_empty) if is_empty.any() else None
        self._frame = frame if self.rows is None else nw.maybe_reset_index(frame[self.rows])

    @property
    def library(self) -> str:
        return str(nw.get_native_namespace(self._frame).__name__)

    def __len__(self) -> int:
        return len(self._frame)

    def column(self, name: Hashable, role: str) -> Column:
        """Take a column, from Arrow itself if that is where pandas holds it. Older pandas would drop nanoseconds."""
        column = Column(self._frame.get_column(name), role, self.rows)
        dtype = getattr(native := column.series.to_native(), "dtype", None)
        if hasattr(dtype, "pyarrow_dtype"):
            return column.holding(native.array.__arrow_array__())
        if "dateutil" in type(getattr(dtype, "tz", None)).__module__:  # Narwhals cannot name such a zone
            return column.holding(native.dt.tz_convert("UTC"))
        return column


def matches(name: Any, known: Sequence[Any]) -> list[Any]:
    """Return the equal name as it is spelt there, or else those that differ only in case and in outer spaces."""
    return [other for other in known if other == name] or [other for other in known if folded(other) == folded(name)]


def folded(name: Any) -> Any:
    return name.strip().casefold() if isinstance(name, str) else name


def listed(names: Any) -> list[Any]:
    """Take one name or several. NumPy's strings become Python's."""
    names = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return [name.item() if isinstance(name, np.generic) else name for name in names]


def check_distinct(names: Iterable[Hashable], what: str) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"{what} must name different columns, but {name!r} comes {count} times")


def _opened(native: Any) -> Any:
    try:
        frame = nw.from_native(native, pass_through=True)
        if not isinstance(frame, (nw.DataFrame, nw.LazyFrame)) and hasattr(native, "schema"):
            frame = nw.from_arrow(native, backend="pyarrow")  # a record batch, or a reader of them
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"the columns of table must have different names. {error}") from None
    if not isinstance(frame, (nw.DataFrame, nw.LazyFrame)):
        hint = ": pass the table itself, and name its id" if type(native).__name__.endswith("GroupBy") else ""
        kind = type(native).__name__
        raise TypeError(f"table must be a pandas, polars or Arrow table, but it is of type {kind}{hint}")
    return frame


def _empty_rows(frame: Any) -> Array:
    """Text comes last, since it takes longer to look through, and most tables have a full column before it."""
    is_empty: Array = np.ones(len(frame), bool)
    texts = []
    for column in map(frame.get_column, frame.columns):
        if holds_text(column):
            texts.append(column)
        elif not (is_empty := is_empty & np.asarray(column.is_null().to_numpy(), bool)).any():
            return np.asarray(is_empty)
    for column in texts:
        if not (is_empty := is_empty & are_blank(column)).any():
            break
    return np.asarray(is_empty)


def holds_text(series: nw.Series[Any]) -> bool:
    """Narwhals takes pandas' objects for text if the first few are."""
    dtype = getattr(series.to_native(), "dtype", None)
    if getattr(dtype, "tz", None) is not None or series.dtype != nw.String:
        return False
    return str(dtype) != "object" or set(map(type, series.drop_nulls().to_list())) <= {str}


def are_blank(text: nw.Series[Any]) -> Array:
    return np.asarray((text.fill_null("").str.strip_chars() == "").to_numpy(), bool)
