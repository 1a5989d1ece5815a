"""A fitted `RollingSignatures`, served on rows that arrive one by one."""

import datetime
import re
import threading
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._algebra.sizes import signature_length
from .._base import wide
from .._base.arguments import is_missing, is_number
from .._base.arrays import Array, Floats
from .._base.errors import InputError, check_pickle_format
from .._paths.datetimes import ATTOSECONDS
from .._paths.narrow_times import narrow_type
from .._paths.paths import Paths
from .._paths.points import real_points
from .._paths.rules import packed_span, unpacked_span
from .._paths.tables.frame import matches
from .._paths.tables.rows import TableColumns
from .._paths.tables.stacked import channel_of
from .._paths.tables.times import read_stamp
from .._paths.transform import Transform
from .._stream import stored
from .._stream.feed import Logarithm
from .._stream.rolling import NEW_POINT, SAME_POINT, RollingFeed
from .._stream.settings import StreamSettings, Timing, check_kind, kind_of, read_stamps
from ._samples import Samples
from ._steps import PathStep

FILL_GAPS = "put FillGaps() among the steps"
_PICKLE_FORMAT = 1
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[+-]\d\d:\d\d)?)?")
_ROLES = {role: np.array([role], np.int8) for role in (NEW_POINT, SAME_POINT)}


class Recipe(NamedTuple):
    """All that a stream needs of a fitted estimator. The `library` is that of the table seen in fit."""

    settings: StreamSettings
    is_log: bool
    columns: TableColumns
    steps: Sequence[PathStep]
    library: str


class _Past(NamedTuple):
    """One id's points. The last, as it came, may yet gain variables, so the steps' memories are kept around it."""

    feed: RollingFeed
    point: Array
    variables: frozenset[int]
    before: list[Any]
    after: list[Any]


class RollingStream:
    """Gives each row that arrives the features that `RollingSignatures.transform` would.

    It is made by `RollingSignatures.stream`. Each id is kept apart, and takes memory for just the points that its next
    rows can see. ``len(stream)`` counts the ids. It pickles, and threads can share it.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"who": ["a", "a"], "day": [1, 2], "x": [10, 13]})
    >>> stream = RollingSignatures(1, id="who", stamps="day").fit(table).stream()
    >>> [stream.push({"who": "c", "day": day, "x": x}).tolist() for day, x in [(5, 1), (6, 4)]]
    [[0.0], [3.0]]
    """

    __module__ = "sigjit.sklearn"

    def __init__(self, recipe: Recipe) -> None:
        timing = recipe.settings.timing._replace(tick=ATTOSECONDS["ns"] if recipe.settings.timing.tick else 0)
        self._recipe, self._settings = recipe, recipe.settings._replace(timing=timing)
        self._pasts: dict[Hashable, _Past] = {}
        self._places = {name: place for place, name in enumerate(recipe.columns.channels)}
        self._logarithm = Logarithm(self._settings.letters, self._settings.m) if recipe.is_log else None
        self._width = (
            self._logarithm.width if self._logarithm else signature_length(self._settings.letters, self._settings.m)
        )
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._pasts)

    def push(self, row: Mapping[Any, Any]) -> Floats:
        """Take one row, and return its features.

        Parameters
        ----------
        row : a mapping from the table's columns to their values, such as a dictionary or a pandas Series
            The rows of each id come in order of stamp.

        Returns
        -------
        array (terms,), which is NaN for a row that is empty in every column

        Raises
        ------
        InputError
            If a column is lacking or holds what a table could not, or if the stamp is less than its id's last.
            Nothing has then changed.
        """
        if not hasattr(row, "keys"):
            raise TypeError(f"row must be a mapping from columns to values, but it is of type {type(row).__name__}")
        if (row := dict(row)) and all(map(_is_empty, row.values())):
            return np.full(self._width, np.nan)
        id, stamp, (values, variables) = self._id_in(row), self._stamp_in(row), self._values_in(row)
        with self._lock:
            past = self._pasts.get(id)
            elapsed = 0.0 if past is None or stamp is None else past.feed.time_until(stamp)
            if elapsed < 0:
                given = _cell(row, self._recipe.columns.stamps)
                raise InputError(f"stamps must never decrease, but the row of id {id!r} has {given}, before its last")
            role, carried = NEW_POINT, [None] * len(self._recipe.steps) if past is None else past.after
            if past is not None and self._settings.is_open and not elapsed and not variables & past.variables:
                both = wide.concatenated([past.point, values])
                values = np.where(np.isnan(wide.rounded(both[1:])), both[:1], both[1:])
                role, carried, variables = SAME_POINT, past.before, variables | past.variables
            point, after = self._through_steps(values, carried)
            feed, features = (
                RollingFeed(self._settings, self._logarithm) if past is None else past.feed,
                np.empty((1, self._width)),
            )
            if stamp is not None and (kind := narrow_type(_cell(row, self._recipe.columns.stamps))):
                feed.check_narrow(stamp, kind, "the row's stamp")
            feed.take(point, stamp, _ROLES[role], features, None)
            self._pasts[id] = _Past(feed, values, variables, carried, after)
        return np.ravel(features)

    def forget(self, id: Hashable = 0) -> None:
        """Drop all that is kept of an id, if anything is. Its next row starts a new path."""
        with self._lock:
            self._pasts.pop(0 if self._recipe.columns.id is None else _key(id), None)

    def _id_in(self, row: dict[Any, Any]) -> Hashable:
        if (names := self._recipe.columns.id) is None:
            return 0
        is_listed = isinstance(names, list) or (isinstance(names, tuple) and names not in row)
        parts = tuple(_filled_cell(row, name, "id") for name in (names if is_listed else [names]))
        return _key(parts if is_listed else parts[0])

    def _stamp_in(self, row: dict[Any, Any]) -> Floats | None:
        if (name := self._recipe.columns.stamps) is None:
            return None
        value, is_zoned = _filled_cell(row, name, "stamps"), False
        if isinstance(value, str) and _PLAIN_ISO.fullmatch(value):  # this takes a hundredth of the library's time
            value = _from_iso(value, name)
        elif isinstance(value, (str, datetime.time)) or hasattr(value, "start_time"):
            value, is_zoned = read_stamp(value, name, self._recipe.library)
        stamp, timing = read_stamps(value, f"the stamps column {name!r}")
        if stamp.ndim != 1:
            raise InputError(f"the stamps column {name!r} must hold a single value, but it holds {value!r:.60}")
        if self._settings.timing.are_integers and isinstance(value, float) and abs(value) >= wide.DENSE:
            raise InputError(
                f"the stamps column {name!r} held integers in fit, but the row has the float {value}, which has lost "
                'digits: make the rows by to_dict("records"), and not by iterrows'
            )
        timing = timing._replace(kind=kind_of("M", is_zoned=True)) if is_zoned else timing
        check_kind(timing, self._settings.timing, "the row", "the table seen in fit")
        return stamp

    def _values_in(self, row: dict[Any, Any]) -> tuple[Array, frozenset[int]]:
        """Return a point; and in a stacked table, the place of its variable if that is a channel."""
        columns = self._recipe.columns
        if columns.variable is None:
            return real_points([[_number_in(row, name) for name in columns.channels]], "the row"), frozenset()
        channel = channel_of(_filled_cell(row, columns.variable, "variable"), self._places)
        value, place = _number_in(row, columns.value), self._places.get(channel)
        point = [value if index == place else np.nan for index in range(len(self._places))]
        return real_points([point], "the row"), frozenset(() if place is None else [place])

    def _through_steps(self, point: Array, carried: list[Any]) -> tuple[Array, list[Any]]:
        names = self._recipe.columns.channels
        after: list[Any] = []
        for step, own in zip(self._recipe.steps, carried, strict=True):
            if not step.__sklearn_tags__().input_tags.allow_nan:
                _check_finite(point, names)
            point, own = step._next(Samples(Paths((1,), 1, point.shape[1], point)), own)
            names, after = step._names(names), [*after, own]
        _check_finite(point, names)
        return point, after

    def __repr__(self) -> str:
        return (
            f"<sigjit.sklearn.RollingStream of {self._width:,} features, for {len(self):,} id{'s' * (len(self) != 1)}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        settings, is_log, columns, steps, library = self._recipe
        fields = settings._asdict() | {"transform": settings.transform._asdict(), "timing": tuple(settings.timing)}
        with self._lock:
            pasts = [
                (id, stored.packed(feed.contents()), _listed(point), sorted(variables), _listed(before), _listed(after))
                for id, (feed, point, variables, before, after) in self._pasts.items()
            ]
        return {
            "format": _PICKLE_FORMAT, "settings": fields | {"span": packed_span(settings.span)}, "is_log": is_log,
            "columns": columns._replace(unit=None)._asdict(), "steps": steps, "library": library, "pasts": pasts,
        }  # fmt: skip

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        fields = state["settings"]
        parts = {"transform": Transform(**fields["transform"]), "timing": Timing(*fields["timing"])}
        settings = StreamSettings(**fields | parts | {"span": unpacked_span(fields["span"])})
        columns = TableColumns(**state["columns"])
        RollingStream.__init__(self, Recipe(settings, state["is_log"], columns, state["steps"], state["library"]))
        for id, contents, point, variables, before, after in state["pasts"]:
            (feed := RollingFeed(self._settings, self._logarithm)).resume(stored.unpacked(contents))
            self._pasts[id] = _Past(feed, _arrays(point), frozenset(variables), _arrays(before), _arrays(after))


def _key(id: Any) -> Hashable:
    """Python takes the two moments of a repeated hour for equal, unless they are in UTC."""
    if isinstance(id, (list, tuple)):
        return tuple(map(_key, id))
    key: Hashable = id.astimezone(datetime.UTC) if isinstance(id, datetime.datetime) and id.tzinfo else id
    return key


def _is_empty(value: Any) -> bool:
    return not value.strip() if isinstance(value, str) else is_missing(value)


def _cell(row: dict[Any, Any], name: Hashable) -> Any:
    if name in row:
        return row[name]
    if len(found := matches(name, list(row))) != 1:
        raise InputError(f"the row must have the column {name!r}, but it has only {list(row)!r:.300}")
    return row[found[0]]


def _filled_cell(row: dict[Any, Any], name: Hashable, role: str) -> Any:
    if not isinstance(value := _cell(row, name), str) and _is_empty(value):
        raise InputError(f"the {role} column {name!r} of the row is null or NaN")
    return value


def _number_in(row: dict[Any, Any], name: Hashable) -> Any:
    if _is_empty(value := _cell(row, name)):
        return np.nan
    if not is_number(value) or abs(value) == np.inf:
        raise InputError(f"the column {name!r} of the row holds {value!r:.60}, but it must be a finite number or null")
    return value


def _from_iso(text: str, name: Hashable) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(text)
    except ValueError as error:
        raise InputError(
            f"the stamps column {name!r} holds {text!r}, which cannot be read as a date: {error}"
        ) from None


def _check_finite(point: Array, names: Sequence[Any]) -> None:
    values = wide.rounded(point)[0]
    for channel in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(
            f"the row must be finite, but its channel {names[channel]!r} is {values[channel]}: {FILL_GAPS}"
        )


def _listed(value: Any) -> Any:
    """Turn arrays into built-in values. A dictionary stands for each."""
    if isinstance(value, np.ndarray):
        return {
            "numbers": wide.widened(value).tolist() if wide.is_wide(value) else value.tolist(),
            "is_wide": wide.is_wide(value),
        }
    return type(value)(map(_listed, value)) if isinstance(value, (list, tuple)) else value


def _arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return np.array(value["numbers"], wide.WIDE if value["is_wide"] else np.float64)
    return type(value)(map(_arrays, value)) if isinstance(value, (list, tuple)) else value
