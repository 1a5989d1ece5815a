"""Paths of different lengths that carry their ids, channel names and stamps."""

import sys
from collections.abc import Hashable, Iterable, Iterator
from contextlib import nullcontext
from typing import Any, overload

import numpy as np

from .._base import forks
from .._base.arrays import Array, Integers
from .._base.errors import check_pickle_format
from .._base.kept import kept
from .._base.wide import WIDE, rounded
from .clocks import Clock, times_after
from .paths import HoldsPaths, Paths

_PICKLE_FORMAT = 2
_TYPES_READ: set[type] = set()
_WIDE_NAME = "pairs of <f8"  # in a pickle


class PathBatch(HoldsPaths):
    """Paths of different lengths, with their ids, channel names and stamps.

    Made by `PathBatch.from_table`. It goes wherever a list of paths does, and brings its stamps with it.
    ``batch[i]`` is the array (points, channels) of one path. A slice, an array of integers or a mask gives a batch.
    It pickles, and its arrays are read-only.
    """

    __module__ = "sigjit"
    _starts: Integers
    _lengths: Integers
    _ids: Array
    _id_name: Hashable  # of the frame's column
    _places: Integers | None  # of the paths in the batch that the frame gave, unless this is that batch
    _all_ids: Array  # of that batch, unless this one has been pickled since
    _channels: tuple[Hashable, ...]

    def __init__(self, *arguments: object, **keywords: object) -> None:
        raise TypeError(
            "a PathBatch is made by PathBatch.from_table(table, id=...). "
            "Arrays need none: pass sig a list of paths, and a list as stamps"
        )

    @classmethod
    def from_table(
        cls, table: Any, id: Hashable, stamps: Hashable | None = None, channels: Iterable[Hashable] | None = None
    ) -> "PathBatch":
        """Read a long table, which has a row for each point.

        Paths come in order of first appearance. The rows of each are sorted by stamp, and rows with equal stamps
        keep their order. The batch shares no memory with the table.

        Parameters
        ----------
        table : a pandas or polars frame, eager or lazy, or an Arrow table
        id : the column that says which path a row belongs to
        stamps : the column that says when each point was observed, optional
            Numbers stay as they are. Datetimes, dates and durations are kept exactly, and count in seconds.
        channels : the columns of the points, by default all the others
            They hold numbers or booleans. Nulls become NaN.

        Returns
        -------
        PathBatch

        Raises
        ------
        InputError
            If an id is null, a stamp is null or not finite, or a column is missing, repeated or of the wrong type.
            Also if stamps in float32 or less are too coarse for their path's steps.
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
        from .frames import read_frame

        # A library takes locks of its own while it first sets itself up, so a fork waits for that.
        with nullcontext() if type(table) in _TYPES_READ else forks.lock:
            paths, ids, names = read_frame(table, id, stamps, channels)
        _TYPES_READ.add(type(table))
        return object.__new__(cls)._hold(paths, ids, names, id)

    @classmethod
    def _from_arrays(cls, points: Array, lengths: Integers, stamps: Array | None = None, **timing: Any) -> "PathBatch":
        """Make a batch whose ids and names count from 0."""
        paths = Paths.end_to_end(points, lengths, stamps=stamps, **timing)
        return object.__new__(cls)._hold(paths, np.arange(len(lengths)), range(paths.channels), None)

    def _hold(
        self, paths: Paths, ids: Array, channels: Iterable[Hashable], id_name: Hashable, places: Integers | None = None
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
        return _ReadOnlyList(self._by_path(_read_only(clock.seconds(stamps)) if clock else stamps))

    @property
    def unit(self) -> np.timedelta64 | None:
        """The duration in which datetimes, dates and durations are counted: one second. None for other stamps."""
        return np.timedelta64(1, "s") if self._paths.clock else None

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
        batch._all_ids = self._all_ids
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
        origin = "" if self.origin is None else f" in seconds since {self.origin}"
        sizes = f"{len(self):,} paths, {len(self._paths.points):,} points"
        return f"<PathBatch of {sizes}, channels {list(self._channels)}, {stamps}{origin}>"

    def __getstate__(self) -> dict[str, Any]:
        paths = self._paths
        held = paths.points, self._lengths, paths.stamps, self._ids, self._places
        arrays = dict(zip(("points", "lengths", "stamps", "ids", "places"), map(_packed, held), strict=True))
        clock = paths.clock and (_packed(paths.clock.origin), paths.clock.origin_tick, paths.clock.is_zoned)
        others = {"channels": self._channels, "id_name": self._id_name, "ticks_per_unit": paths.ticks_per_unit}
        return {"format": _PICKLE_FORMAT, "arrays": arrays, "clock": clock, **others}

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
        unit = float(clock.ticks_per_second if clock else state.get("ticks_per_unit", 1))
        paths = Paths.end_to_end(arrays["points"], arrays["lengths"], stamps=stamps, ticks_per_unit=unit, clock=clock)
        self._hold(paths, arrays["ids"], state["channels"], state.get("id_name"), arrays.get("places"))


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
