"""Paths of different lengths that carry their ids, channel names and stamps."""

import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import compress
from typing import Any, overload

import numpy as np

from .._base import arguments, forks, wide
from .._base.arrays import Array, Integers
from .._base.errors import InputError, check_pickle_format
from .._base.kept import kept
from .._base.wide import WIDE, rounded
from .clocks import Clock, times_after
from .loading import read_paths
from .paths import HoldsPaths, Paths
from .points import real_points
from .stamps import with_any_stamps

_PICKLE_FORMAT = 2
_TYPES_READ: set[type] = set()
_WIDE_NAME = "pairs of <f8"  # in a pickle


@contextmanager
def reading(table: Any) -> Iterator[None]:
    """A library takes locks of its own while it first sets itself up, so a fork waits for that."""
    with nullcontext() if type(table) in _TYPES_READ else forks.lock:
        yield
    _TYPES_READ.add(type(table))


class PathBatch(HoldsPaths):
    """Paths of different lengths, with their ids, channel names and stamps.

    It goes wherever a list of paths does, and brings its stamps with it. `PathBatch.from_table` makes one of a table.
    ``batch[i]`` is the array (points, channels) of one path. A slice, an array of integers or a mask gives a batch.
    It pickles, and its arrays are read-only copies.

    Parameters
    ----------
    paths : array (paths, points, channels), or a list of arrays (points, channels) or of frames
    stamps : as for `sigjit.sig`, but they may be datetimes or durations too
    ids, channels : a name for each path, and for each channel
        By default they count from 0, and the channels of frames have their columns' names.

    Raises
    ------
    InputError : as for `sigjit.sig`; and if the ids or the channels repeat, or are not as many as they should be

    Examples
    --------
    >>> batch = PathBatch([[[0, 0], [1, 2]], [[5, 5]]], stamps=[[0, 3], [1]], ids=["a", "b"], channels=["x", "y"])
    >>> batch.select(["y"]).map(lambda points: points**2)[0].tolist()
    [[0.0], [4.0]]
    """

    __module__ = "sigjit"
    _starts: Integers
    _lengths: Integers
    _ids: Array
    _id_name: Any  # of the frame's column, or a list of several
    _places: Integers | None  # of the paths in the batch that the frame gave, unless this is that batch
    _all_ids: Array  # of that batch, unless this one has been pickled since
    _channels: tuple[Hashable, ...]
    # For messages: where each path began among the sorted rows of a table, and the number there of each of those.
    _table_starts: Integers | None = None
    _table_rows: Integers | None = None

    def __init__(
        self, paths: Any, *, stamps: Any = None, ids: Iterable[Hashable] | None = None,
        channels: Iterable[Hashable] | None = None,
    ) -> None:  # fmt: skip
        if hasattr(type(paths), "columns"):
            raise InputError("paths is a table: read it with PathBatch.from_table(table, id=...)")
        if len((read := read_paths(paths)).axes) != 1:
            hint = "" if read.axes else ": for one path, pass [path]"
            raise InputError(f"paths must have one batch axis, but it has shape {read.shape}{hint}")
        own = arguments.frame_columns(paths[0]) if isinstance(paths, (list, tuple)) else None
        if isinstance(paths, PathBatch):
            ids, own = paths.ids if ids is None else ids, paths.channels
        names = _names(own if channels is None else channels, read.channels, "channels", "channel")
        if own and any(name != old and name in own for name, old in zip(names, own, strict=True)):
            raise InputError(f"channels would rename {list(own)} to {names}: to reorder them, use select({names})")
        if stamps is not None:
            read = with_any_stamps(read._replace(ticks_per_unit=1.0, clock=None), stamps)
        if read.stamps is not None:
            read = read._replace(stamps=np.tile(read.stamps, read.point_count // max(len(read.stamps), 1)))
        ids = _names(ids, read.size, "ids", "path")
        id_array = np.array(ids) if set(map(type, ids)) <= {int} else np.fromiter(ids, object, len(ids))
        self._hold(
            read._replace(points=read.rows().copy()),
            id_array,
            names,
            None,
        )

    @classmethod
    def from_table(
        cls, table: Any, id: Any = None, stamps: Hashable | None = None, channels: Iterable[Hashable] | None = None, *,
        variable: Hashable | None = None, value: Hashable | None = None, unit: Any = None,
    ) -> "PathBatch":  # fmt: skip
        """Read a long table, which has a row for each point; or a stacked one, which has a row for each value.

        Paths come in order of first appearance. The rows of each are sorted by stamp, and rows with equal stamps
        keep their order. Rows that are empty in every column are skipped. The batch shares no memory with the table.

        Parameters
        ----------
        table : a pandas or polars frame, eager or lazy, or an Arrow table
        id : the column that says which path a row belongs to; a list of columns, for tuples; or None, for one path
            Any name may be a level of pandas' index.
        stamps : the column that says when each point was observed, optional
            Numbers stay as they are. Datetimes, dates, durations and text such as "2024-03-31T02:30+01:00" are exact.
        channels : the columns of the points, by default all the others
            They hold numbers or booleans. Nulls become NaN.
        variable, value : the columns of a stacked table
            Each value of ``variable`` is a channel: those of ``channels``, or all in sorted order. Rows with one id and
            stamp make one point, with NaN for what was not measured. One variable twice in a point starts a new point.
        unit : a duration, by default one second
            Datetimes and durations count in it.

        Returns
        -------
        PathBatch

        Raises
        ------
        InputError
            If an id is null, a stamp is null or not finite, or a column is missing, repeated or of the wrong type.
            Also if a date's day and month could be swapped, or stamps in float32 are too coarse for their steps.
        ImportError
            Without Narwhals: ``pip install "sigjit[tables]"``.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"name": ["b", "a", "b"], "day": [7, 1, 4], "x": [3.0, 5.0, 2.0]})
        >>> batch = PathBatch.from_table(table, id="name", stamps="day")
        >>> batch.ids.tolist(), batch[0].tolist(), batch.stamps[0].tolist()
        (['b', 'a'], [[2.0], [3.0]], [4, 7])
        """
        with reading(table):
            from .tables.rows import TableColumns, read_table

            read = read_table(table, TableColumns(id, stamps, channels, variable, value, unit))
        return cls._of_table(read)

    @classmethod
    def _of_table(cls, read: Any) -> "PathBatch":
        paths, table_rows = read.whole_points()
        batch = object.__new__(cls)._hold(paths, read.rows.ids, read.channels, read.rows.id_name)
        batch._table_starts, batch._table_rows = batch._starts, table_rows
        return batch

    def map(self, function: Callable[[Array], Any]) -> "PathBatch":
        """Apply a function to each path's points, and keep the ids and the stamps.

        Parameters
        ----------
        function : from an array (points, channels) to an array or a frame with as many points
            The channels keep their names if their number stays. A frame gives its own, and otherwise they count from 0.

        Returns
        -------
        PathBatch

        Raises
        ------
        InputError : if a result has another number of points, or other channels than the first
        """
        # Integers that float64 would round come as they are, or beside floats as objects.
        is_exact = self._paths.points.dtype != WIDE
        results = [
            function(path.copy() if is_exact else wide.as_objects(path)) for path in self._by_path(self._paths.points)
        ]
        if not results:
            return self
        names = [f"the result for id {id}" for id in self._ids]
        arguments.check_column_order(results, names)
        arrays = list(map(real_points, results, names))
        d = arrays[0].shape[1] if arrays[0].ndim == 2 and arrays[0].shape[1] else self._paths.channels
        for array, name, length in zip(arrays, names, self._lengths.tolist(), strict=True):
            arguments.check_shape(array.shape, (length, d), name, "with a point for each of the path's")
        kept_names = self._channels if d == self._paths.channels else range(d)
        return self._with_points(wide.concatenated(arrays), arguments.frame_columns(results[0]) or kept_names)

    def select(self, channels: Iterable[Hashable] | Hashable) -> "PathBatch":
        """Keep some channels, in the order given.

        Parameters
        ----------
        channels : their names or a mask; or their places, if no name is an integer

        Returns
        -------
        PathBatch

        Raises
        ------
        InputError : if there are none, or one is unknown or comes twice
        """
        places = channel_places(channels, self._channels, "channels")
        return self._with_points(self._paths.points[:, places], [self._channels[place] for place in places])

    def _with_points(self, points: Array, channels: Iterable[Hashable], paths: Paths | None = None) -> "PathBatch":
        """Make a batch of the same ids. Unless other `paths` describe the points, it has the same stamps too."""
        described = (self._paths if paths is None else paths)._replace(points=points, channels=points.shape[1])
        batch = object.__new__(type(self))._hold(described, self._ids, channels, self._id_name, self._places)
        batch._all_ids, batch._table_starts, batch._table_rows = self._all_ids, self._table_starts, self._table_rows
        return batch

    def _table_row(self, path: int, point: int) -> int | None:
        if self._table_starts is None:
            return None
        row = int(self._table_starts[path]) + point
        return row if self._table_rows is None else int(self._table_rows[row])

    @classmethod
    def _from_arrays(cls, points: Array, lengths: Integers, stamps: Array | None = None, **timing: Any) -> "PathBatch":
        """Make a batch whose ids and names count from 0."""
        paths = Paths.end_to_end(points, lengths, stamps=stamps, **timing)
        return object.__new__(cls)._hold(paths, np.arange(len(lengths)), range(paths.channels), None)

    def _hold(
        self, paths: Paths, ids: Array, channels: Iterable[Hashable], id_name: Any, places: Integers | None = None
    ) -> "PathBatch":
        """Fill a new batch, unchecked, with arrays that nothing will change."""
        stamps = None if paths.stamps is None else _read_only(paths.stamps)
        self._paths = paths._replace(points=_read_only(paths.points), stamps=stamps)
        self._starts, self._lengths = paths.extents()
        self._ids = self._all_ids = _read_only(ids)
        self._channels, self._id_name, self._places = tuple(channels), id_name, places
        return self

    @property
    def ids(self) -> Array:
        """The id of each path."""
        return self._ids

    @property
    def channels(self) -> tuple[Hashable, ...]:
        """The name of each channel."""
        return self._channels

    @property
    def stamps(self) -> list[Array] | None:
        """A read-only list of each path's stamps, or None. Times come as numbers of `unit` since `origin`."""
        return None if self._paths.stamps is None else self._stamps_in_units

    @kept
    def _stamps_in_units(self) -> list[Array]:
        stamps, clock = self._paths.stamps, self._paths.clock
        assert stamps is not None
        return _ReadOnlyList(self._by_path(_read_only(clock.in_units(stamps)) if clock else stamps))

    @property
    def unit(self) -> np.timedelta64 | None:
        """The duration in which datetimes, dates and durations are counted. None for other stamps."""
        return self._paths.clock.unit if self._paths.clock else None

    @property
    def origin(self) -> np.datetime64 | np.timedelta64 | None:
        """The table's earliest datetime, date or duration, in UTC if it had a zone. None for other stamps."""
        return clock.origin if (clock := self._paths.clock) and not np.isnat(clock.origin) else None

    @property
    def shape(self) -> tuple[int]:
        """The number of paths, in a tuple. Without it, scikit-learn would split a batch into lists."""
        return (len(self),)

    def __len__(self) -> int:
        return len(self._lengths)

    def __iter__(self) -> Iterator[Array]:
        return self._by_path(rounded(self._paths.points))

    def _by_path(self, rows: Array) -> Iterator[Array]:
        return map(rows.__getitem__, map(slice, self._starts.tolist(), (self._starts + self._lengths).tolist()))

    @overload
    def __getitem__(self, key: int | np.integer[Any]) -> Array: ...
    @overload
    def __getitem__(self, key: slice | Iterable[Any]) -> "PathBatch": ...
    def __getitem__(self, key: Any) -> "Array | PathBatch":
        if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:
            key = key[0]
        if not isinstance(key, slice):
            indices = np.asarray(None if isinstance(key, tuple) else key)
            if indices.ndim > 1 or (indices.size and indices.dtype.kind not in ("iub" if indices.ndim else "iu")):
                raise IndexError(
                    f"a PathBatch takes an integer, a slice, a list of integers or a mask, but the index is {key!r:.60}"
                )
            if not indices.ndim:
                start = self._starts[indices]
                return rounded(self._paths.points)[start : start + self._lengths[indices]]
            key = indices if indices.size else slice(0)
        places = np.arange(len(self), dtype=np.int64) if self._places is None else self._places
        batch = object.__new__(type(self))
        batch._hold(self._paths.take(key), self._ids[key], self._channels, self._id_name, places[key].copy())
        batch._all_ids, batch._table_rows = self._all_ids, self._table_rows
        batch._table_starts = None if self._table_starts is None else self._table_starts[key]
        return batch

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Convert as a list of the paths would, unless that would lose the stamps."""
        if self._paths.stamps is not None:
            raise TypeError("an array would lose the stamps of this PathBatch: list(batch) gives the points alone")
        return np.array(list(self), dtype, copy=True if copy is None else copy)

    def __array_namespace__(self, *, api_version: str | None = None) -> Any:
        """Under ``array_api_dispatch``, scikit-learn asks for this, and needs its own stand-in for NumPy."""
        return sys.modules.get("sklearn.externals.array_api_compat.numpy", np)

    def take(self, indices: Any, axis: int = 0, out: None = None, mode: str = "raise") -> "Array | PathBatch":
        """Return ``batch[indices]``. `numpy.take` calls this, as scikit-learn does under ``array_api_dispatch``."""
        if axis not in (0, -1, None) or out is not None or mode != "raise":
            raise ValueError('a PathBatch takes only whole paths, with axis=0, no out, and mode="raise"')
        chosen: Array | PathBatch = self[indices]
        return chosen

    def __repr__(self) -> str:
        stamps = "no stamps" if self._paths.stamps is None else "stamps"
        origin = "" if self.origin is None else f" in {str(self.unit).removeprefix('1 ')} since {self.origin}"
        sizes = f"{len(self):,} paths, {len(self._paths.points):,} points"
        return f"<PathBatch of {sizes}, channels {list(self._channels)}, {stamps}{origin}>"

    def __getstate__(self) -> dict[str, Any]:
        paths = self._paths
        held = paths.points, self._lengths, paths.stamps, self._ids, self._places
        arrays = dict(zip(("points", "lengths", "stamps", "ids", "places"), map(_packed, held), strict=True))
        clock = paths.clock and (_packed(paths.clock.origin), *paths.clock[1:])
        others = {"channels": self._channels, "id_name": self._id_name, "ticks_per_unit": paths.ticks_per_unit}
        return {"format": _PICKLE_FORMAT, "arrays": arrays, "clock": clock, "stamp_type": paths.stamp_type, **others}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        arrays = {name: _unpacked(*packed) for name, packed in state["arrays"].items() if packed}
        stamps, clock = arrays.get("stamps"), None
        if state.get("clock"):
            clock = Clock(_unpacked(*state["clock"][0]), *state["clock"][1:])
        elif "origin" in arrays:  # Format 1 holds seconds since the origin.
            times = times_after(arrays["origin"], arrays["stamps"])
            clock = Clock.of(times, arrays["origin"], is_zoned=None)
            stamps = clock.ticks(times)
        unit = float(clock.ticks_per_unit if "origin" in arrays and clock else state.get("ticks_per_unit", 1))
        paths = Paths.end_to_end(arrays["points"], arrays["lengths"], stamps=stamps, ticks_per_unit=unit, clock=clock)
        paths = paths._replace(stamp_type=state.get("stamp_type", ""))
        self._hold(paths, arrays["ids"], state["channels"], state.get("id_name"), arrays.get("places"))


def channel_places(chosen: Any, channels: tuple[Hashable, ...], name: str) -> list[int]:
    """Find some channels by name or by a mask; or by place, if no name is an integer."""
    chosen = list(chosen) if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]
    if chosen and all(isinstance(channel, (bool, np.bool_)) for channel in chosen):
        arguments.check_shape((len(chosen),), (len(channels),), name, "as a mask of the channels")
        chosen = list(compress(channels, chosen))
    places: dict[Any, int] = {channel: place for place, channel in enumerate(channels)}
    if not any(isinstance(channel, (int, np.integer)) for channel in channels):
        places |= {place: place for place in range(len(channels))}
    for channel in [channel for channel in chosen if not (isinstance(channel, Hashable) and channel in places)][:1]:
        raise InputError(f"{name} has {channel!r:.40}, but the channels are {list(channels)!r:.300}")
    found = [places[channel] for channel in chosen]
    if not found or len(set(found)) < len(found):
        raise InputError(f"{name} must list at least one channel, and none twice, but it is {chosen!r:.300}")
    return found


def _names(given: Any, count: int, name: str, what: str) -> list[Any]:
    names = list(range(count)) if given is None else [given] if isinstance(given, str) else list(given)
    names = [each.item() if isinstance(each, (np.number, np.str_)) else each for each in names]
    if len(names) != count or len(set(names)) != count:
        raise InputError(
            f"{name} must have a different value for each of the {count} {what}s, but it has {len(names)}"
            + f", of which only {len(set(names))} differ" * (len(set(names)) < len(names))
        )
    return names


class _ReadOnlyList(list[Array]):
    """Every reader gets the same one, so that a loop over ``batch.stamps[i]`` takes linear time."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("the stamps of a PathBatch are read-only: change a copy, list(batch.stamps)")

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = extend = insert = pop = remove = clear = reverse = sort = _refuse

    def __reduce__(self) -> Any:
        return list, (list(self),)


def _read_only(array: Array) -> Array:
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _packed(value: Array | np.generic | None) -> tuple[str, tuple[int, ...], Any] | None:
    """Describe an array by built-in values, which any version of NumPy can read."""
    if value is None:
        return None
    if value.dtype == WIDE:
        return _WIDE_NAME, value.shape, np.asarray(value).view(np.float64).astype("<f8").tobytes()
    return value.dtype.str, value.shape, value.tolist() if value.dtype == object else np.asarray(value).tobytes()


def _unpacked(dtype: str, shape: tuple[int, ...], content: Any) -> Any:
    if dtype == _WIDE_NAME:
        return np.frombuffer(content, "<f8").astype(np.float64).view(WIDE).reshape(shape)
    array = np.frombuffer(content, dtype) if isinstance(content, bytes) else np.fromiter(content, object)
    return array.astype(array.dtype.newbyteorder("="), copy=False).reshape(shape)[()]
