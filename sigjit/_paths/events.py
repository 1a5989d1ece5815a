"""Sequences of discrete events, each of which moves one channel."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NoReturn, overload

import numpy as np

from .._base.arrays import Array, Floats, Integers, as_intp, distinct
from .._base.errors import InputError, check_pickle_format
from .._base.kept import kept
from .._base.limits import require_rows
from .event_input import (
    Namer,
    distinct_tokens,
    letters_of,
    listed_sequences,
    places_in,
    read_amounts,
    stamped_events,
    vocabulary_of,
)
from .loading import described
from .path_batch import PathBatch, reading
from .paths import HoldsEvents, Paths, RefusedEvents
from .shapes import IndexArrays
from .transform import Transform

_PICKLE_FORMAT = 1


class Events(HoldsEvents):
    """A batch of discrete sequences, such as texts, tunes, clicks or trades.

    Each is a path from the origin, whose k-th event moves the channel of its token by its amount. So n events make
    n + 1 points. `sig` and `logsig` take it in place of paths, and an event costs only the words that end in its token.
    ``events[i]`` is the array of one sequence's tokens. A slice, an array of integers or a mask gives a batch.

    Parameters
    ----------
    sequences : lists or arrays of tokens
        Tokens are integers, strings or other sortable values. A string is a sequence of its characters. Other
        `Events` keep their ids, amounts and stamps, and take the new vocabulary.
    vocabulary : a list of tokens, or for integer tokens their number
        The channels. By default they are the tokens seen, sorted.
    amounts : an array of real numbers for each sequence, optional
        They are 1 by default.
    stamps : an array of numbers, datetimes or durations for each sequence, optional
        With ``time=True``, time moves before each event. The origin has the first event's stamp.

    Raises
    ------
    InputError
        For a token that is missing or outside the vocabulary, an amount that is not finite, or a stamp that is not
        finite or decreases. It names the sequence and the place.

    Examples
    --------
    >>> events = Events(["abb", "ba"])
    >>> events.vocabulary
    ('a', 'b')
    >>> sig(events, 2, order=1).tolist()
    [[1.0, 2.0, 0.0, 2.0, 0.0, 1.0], [1.0, 1.0, 0.0, 0.0, 1.0, 0.0]]
    """

    __module__ = "sigjit"
    _steps: PathBatch  # its points are the letter and the amount of the event that leads to each, or zeros
    _vocabulary: Sequence[Hashable]

    def __init__(
        self, sequences: Iterable[Any], vocabulary: Any = None, *, amounts: Any = None, stamps: Any = None
    ) -> None:
        items = listed_sequences(sequences)
        tokens, counts = list(chain.from_iterable(items)), np.fromiter(map(len, items), np.int64, len(items))
        self._vocabulary = vocabulary_of(vocabulary, tokens, _namer("sequences", items))
        letters = letters_of(tokens, self._vocabulary, _namer("sequences", items))
        if isinstance(sequences, Events):
            if amounts is not None or stamps is not None:
                raise InputError("sequences are Events, which bring their own amounts and stamps: pass list(sequences)")
            self._steps = self._within(sequences, self._vocabulary)._steps
            return
        paths = Paths.end_to_end(None, counts, 1) if stamps is None else stamped_events(stamps, counts)
        amounts = 1.0 if amounts is None else read_amounts(amounts, counts, _namer("amounts", items))
        steps = _with_origins(paths, letters, amounts)
        self._steps = object.__new__(PathBatch)._hold(steps, np.arange(len(counts)), range(2), None)

    @classmethod
    def from_table(
        cls, table: Any, id: Any, stamps: Hashable | None = None, *, token: Hashable, amount: Hashable | None = None,
        unit: Any = None, vocabulary: Any = None,
    ) -> "Events":  # fmt: skip
        """Read a log, which has a row for each event.

        Parameters
        ----------
        table, id, stamps, unit : as for `PathBatch.from_table`
        token, amount : the columns of the tokens, and of any amounts
        vocabulary : as for `Events`

        Returns
        -------
        Events

        Raises
        ------
        InputError : as for `Events` and `PathBatch.from_table`, naming the column and the row

        Examples
        --------
        >>> import pandas as pd
        >>> log = pd.DataFrame({"user": [7, 9, 7], "at": [5, 1, 2], "page": ["pay", "home", "home"]})
        >>> events = Events.from_table(log, "user", "at", token="page")
        >>> events.ids.tolist(), events[0].tolist()
        ([7, 9], ['home', 'pay'])
        """
        with reading(table):
            from .tables.logs import read_log

            rows, vocabulary, letters, amounts = read_log(table, id, stamps, token, amount, unit, vocabulary)
        steps = object.__new__(PathBatch)._hold(
            _with_origins(rows.paths, letters, amounts), rows.ids, range(2), rows.id_name
        )
        return cls._of(steps, vocabulary)

    @classmethod
    def _within(cls, sequences: Any, vocabulary: Sequence[Hashable]) -> "Events":
        """Read sequences or events, in which a token outside the vocabulary moves nothing."""
        if not isinstance(sequences, Events):
            sequences = listed_sequences(sequences)
            seen = distinct_tokens(list(chain.from_iterable(sequences)), _namer("sequences", sequences))
            sequences = cls(sequences, list(seen) or 1)
        steps = sequences._steps._paths.points
        used, owners = distinct(steps[:, 0].astype(np.int64))
        places = places_in(vocabulary, tokens := list(map(sequences.vocabulary.__getitem__, used.tolist())))
        letters = np.array([places.get(token, -1) for token in tokens], np.int64)[owners]
        steps = np.column_stack([np.maximum(letters, 0), steps[:, 1] * (letters >= 0)])
        return cls._of(sequences._steps._with_points(steps, range(2)), vocabulary)

    @classmethod
    def _of(cls, steps: PathBatch, vocabulary: Sequence[Hashable]) -> "Events":
        events = object.__new__(cls)
        events._steps, events._vocabulary = steps, vocabulary
        return events

    @property
    def vocabulary(self) -> Sequence[Hashable]:
        """The token of each channel: a tuple, or a range if only their number was given."""
        return self._vocabulary

    @property
    def ids(self) -> Array:
        """The id of each sequence. Unless they came from a table, they count from 0."""
        return self._steps.ids

    @property
    def shape(self) -> tuple[int]:
        """The number of sequences, in a tuple. Without it, scikit-learn would split a batch into lists."""
        return self._steps.shape

    def to_paths(self) -> PathBatch:
        """Return the dense paths, which have the same signatures. Its channels are the vocabulary.

        For the time channel of events, give these paths ``time=True, rectilinear=True``.

        Raises
        ------
        TooLargeError : if the points cannot fit in memory

        Examples
        --------
        >>> Events(["aba"]).to_paths()[0].tolist()
        [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [2.0, 1.0]]
        """
        steps, d = self._steps._paths, len(self._vocabulary)
        require_rows(len(steps.points), d, 8, "a point")
        points = np.zeros((len(steps.points), d))
        points[np.arange(len(points)), steps.points[:, 0].astype(np.intp)] = steps.points[:, 1]
        for path in self._steps._by_path(points):
            np.cumsum(path, axis=0, out=path)
        return self._steps._with_points(points, self._vocabulary)

    def _paths_for(self, transform: Transform, given: IndexArrays) -> Paths:
        options = transform._asdict() | {name: value is not None for name, value in given._asdict().items()}
        for name in [name for name, is_given in options.items() if is_given and name not in ("time", "windows")][:1]:
            raise InputError(f"{name} cannot go with Events: pass events.to_paths()")
        return described(self._steps._paths._replace(channels=len(self._vocabulary), of_events=True), given)

    @kept
    def _tokens(self) -> Array:
        return np.fromiter(self._vocabulary, object, len(self._vocabulary))

    def _tokens_at(self, steps: Array) -> Array:
        letters = steps[1:, 0].astype(np.intp)
        return letters if isinstance(self._vocabulary, range) else self._tokens[letters]

    def __len__(self) -> int:
        return len(self._steps)

    def __iter__(self) -> Iterator[Array]:
        return map(self._tokens_at, self._steps)

    @overload
    def __getitem__(self, key: int | np.integer[Any]) -> Array: ...
    @overload
    def __getitem__(self, key: slice | Iterable[Any]) -> "Events": ...
    def __getitem__(self, key: Any) -> "Array | Events":
        chosen = self._steps[key]
        return self._of(chosen, self._vocabulary) if isinstance(chosen, PathBatch) else self._tokens_at(chosen)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise RefusedEvents

    def __repr__(self) -> str:
        count, stamps = len(self._steps._paths.points) - len(self), "no " * (self._steps.stamps is None)
        return (
            f"<Events of {len(self):,} sequences, {count:,} events, {len(self._vocabulary):,} tokens, {stamps}stamps>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "steps": self._steps, "vocabulary": self._vocabulary}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        self._steps, self._vocabulary = state["steps"], state["vocabulary"]


def _namer(name: str, sequences: Sequence[Sequence[Any]]) -> Namer:
    def place(event: Any) -> str:
        stops = np.cumsum(list(map(len, sequences)))
        sequence = np.searchsorted(stops, event, "right")
        return f"{name}[{sequence}][{event - stops[sequence] + len(sequences[sequence])}]"

    return place


def _with_origins(events: Paths, letters: Integers, amounts: Floats | float) -> Paths:
    """Put a row before each sequence's events, with the stamp of the first of those."""
    starts, counts = events.extents()
    is_event = np.ones(len(letters) + len(counts), bool)
    is_event[starts + np.arange(len(counts))] = False
    points = np.zeros((len(is_event), 2))
    points[is_event, 0], points[is_event, 1] = letters, amounts
    if events.stamps is not None:
        firsts = np.append(events.stamps, events.stamps.dtype.type(0))[np.where(counts, starts, len(letters))]
        events = events._replace(stamps=np.insert(events.stamps, as_intp(starts), firsts))
    return events.with_points(points, counts + 1)
