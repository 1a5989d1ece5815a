"""`Words`, which chooses the terms of a signature."""

import binascii
import math
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from itertools import chain
from typing import Any, overload

import numpy as np

from .._algebra.sizes import checked_signature_length, lyndon_counts, signature_length
from .._algebra.word_lists import WordList, weighted_counts, weighted_words, words_within
from .._algebra.words import letters_of, lyndon_words
from .._base import arguments
from .._base.arguments import ChosenWords
from .._base.arrays import ArrayLike, Integers, as_intp
from .._base.caches import make_room
from .._base.errors import InputError, TooLargeError, check_pickle_format
from .._base.kept import kept
from .._base.limits import MAX_LEVEL, count_text, require_memory

_PICKLE_FORMAT = 1
_STORED = np.dtype("<i4")
_CACHED_BYTES_PER_LETTER = 64  # with the prefixes, programs and tables of one plan
_BYTES_PER_LETTER, _BYTES_PER_WORD = 48, 120  # at the peak, while a list is sorted
_MOST_SHOWN = 40  # letters
_BEYOND_COUNTING = 1e100


class Words(ChosenWords, Sequence[tuple[int, ...]]):
    """Some words, to stand in for the level in `sig` and `sigbackprop`. The columns come in this order.

    Time and memory follow the number of words and of their prefixes, however many others the channels spell.
    It is an immutable sequence, and ``a | b`` has the words of ``a`` and then the new ones of ``b``.

    Parameters
    ----------
    words : tuples of channel indices
        Channels count from 0, after ``lead_lag`` and ``time``. A repeated word keeps its first place.

    Raises
    ------
    InputError
        If a word is empty or has a negative letter. One that is no sequence of integers raises TypeError.

    Examples
    --------
    >>> sig([[0, 0], [1, 2], [3, 1]], Words([(1, 0), (1,)])).tolist()
    [4.0, 1.0]
    """

    __module__ = "sigjit"

    def __init__(self, words: Iterable[Sequence[int]]) -> None:
        self._hold(words._list if isinstance(words, Words) else _read(words, "words").without_repeats())

    def _hold(self, words: WordList) -> None:
        """A framework's compiler cannot compute with NumPy, so what it reads is made now."""
        make_room(len(words.letters) * _CACHED_BYTES_PER_LETTER)
        self._list, self._level_sizes = words, tuple(words.level_sizes())
        self._text = " ".join(binascii.b2a_base64(part, newline=False).decode() for part in self._stored())

    def _stored(self) -> list[bytes]:
        return [array.astype(_STORED).tobytes() for array in (self._list.letters, self._list.lengths)]

    @classmethod
    def _from_text(cls, text: str) -> "Words":
        """Undo `_text`. Any more text after it asks for the words by length."""
        letters, lengths, *more = text.split(" ")
        words = _from_stored(binascii.a2b_base64(letters), binascii.a2b_base64(lengths))
        return cls._of(words.by_length if more else words)

    @classmethod
    def _of(cls, words: WordList) -> "Words":
        made = cls.__new__(cls)
        made._hold(words)
        return made

    @classmethod
    def weighted(cls, weights: ArrayLike, limit: float) -> "Words":
        """List the words whose letters' weights sum to at most ``limit``, by length and then in dictionary order.

        Parameters
        ----------
        weights : positive numbers, one for each channel
        limit : float
            Rounding does not count against a word, so three weights of 0.1 are within 0.3.

        Raises
        ------
        InputError : if a weight is not positive
        TooLargeError : if the words cannot fit in memory

        Examples
        --------
        >>> list(Words.weighted([1, 2], 3))
        [(0,), (1,), (0, 0), (0, 1), (1, 0), (0, 0, 0)]
        """
        each, most = (arguments.real_array(*pair).astype(float) for pair in ((weights, "weights"), (limit, "limit")))
        if each.ndim != 1 or not each.size:
            raise InputError(f"weights must have a number for each channel, but it has shape {each.shape}")
        for index in np.flatnonzero(~(each > 0))[:1]:
            raise InputError(f"weights must be positive, but weights[{index}] is {each[index]}")
        if most.ndim or not np.isfinite(most):
            raise InputError(f"limit must be one finite number, but it is {limit!r:.40}")
        bound = float(most) * (1 + 1e-12)
        _check_level(bound / float(each.min()) // 1)
        counts = []
        for count in weighted_counts(each, bound):
            counts.append(int(count))
            if count > _BEYOND_COUNTING:
                _require(counts, "over ")
        _require(counts)
        return cls._of(WordList.from_rows(list(weighted_words(each, bound))))

    @classmethod
    def within(cls, groups: Iterable[Iterable[int]], m: int) -> "Words":
        """List the words of up to ``m`` letters that all lie in one group, by length and then in dictionary order.

        Parameters
        ----------
        groups : collections of channel indices, which may overlap
        m : int

        Raises
        ------
        InputError : if a group is empty or has a negative letter
        TooLargeError : if the words cannot fit in memory

        Examples
        --------
        >>> list(Words.within([(0,), (1, 2)], 2))
        [(0,), (1,), (2,), (0, 0), (1, 1), (1, 2), (2, 1), (2, 2)]
        """
        m, alphabets = arguments.level(m), list({tuple(sorted(set(group))) for group in _read(groups, "groups")})
        sizes = np.bincount(np.array(list(map(len, alphabets)), np.intp))
        checked_signature_length(max(len(sizes) - 1, 1), m)
        present = [(int(size), int(sizes[size])) for size in np.flatnonzero(sizes)]
        counts = [sum(number * size**level for size, number in present) for level in range(1, m + 1)]
        _require(counts, "up to " * (len(alphabets) > 1))
        return cls._of(words_within(alphabets, m))

    @classmethod
    def lyndon(cls, d: int, m: int) -> "Words":
        """List the Lyndon words, by length and then in dictionary order. Their terms determine the whole signature.

        Parameters
        ----------
        d, m : int

        Raises
        ------
        InputError : if ``d`` or ``m`` is less than 1
        TooLargeError : if the words cannot fit in memory

        Examples
        --------
        >>> list(Words.lyndon(2, 3))
        [(0,), (1,), (0, 1), (0, 0, 1), (0, 1, 1)]
        """
        d, m = arguments.dimension(d), arguments.level(m)
        levels = range(1, (m if d > 1 else 1) + 1)
        checked_signature_length(d, len(levels))
        _require(lyndon_counts(d, len(levels)))
        return cls._of(WordList.from_rows([letters_of(lyndon_words(d, level), d, level) for level in levels]))

    def names(self, channels: Iterable[str]) -> tuple[str, ...]:
        """Name each word as `signames` does, given a name for each channel.

        Examples
        --------
        >>> Words([(1,), (0, 1)]).names(["x", "y"])
        ('y', '(x,y)')
        """
        if not isinstance(channels, Iterable):
            raise TypeError(f"channels must be a list of names, but it is of type {type(channels).__name__}")
        names = [str(name) for name in channels]
        self._check_letters(len(names), "channels names")
        return tuple(f"({','.join(map(names.__getitem__, word))})" if word[1:] else names[word[0]] for word in self)

    def indices(self, d: int) -> Integers:
        """Return each word's column in a whole signature of ``d`` channels.

        Examples
        --------
        >>> Words([(1,), (0, 1)]).indices(2).tolist()
        [1, 3]
        """
        d, words = arguments.dimension(d), self._list
        self._check_letters(d, "d allows")
        if words.m * math.log2(d) > 64 or signature_length(d, words.m) >= 2**63:
            raise TooLargeError(f"the columns of a level-{words.m} signature of {d} channels do not fit in 64 bits")
        # Counted from 1, the letters are the digits of a word's place in bijective base d.
        powers = (words.starts + words.lengths).repeat(as_intp(words.lengths)) - 1 - np.arange(len(words.letters))
        places: Integers = np.add.reduceat((words.letters + 1) * d**powers, as_intp(words.starts)) - 1
        return places

    def _check_letters(self, d: int, source: str) -> None:
        if self._list.d > d:
            index = int(np.searchsorted(self._list.starts, np.argmax(self._list.letters >= d), "right")) - 1
            raise InputError(
                f"words[{index}] is {self[index]!s:.80}, but {source} only {d} channel{'s' * (d != 1)}, counted from 0"
            )

    def __len__(self) -> int:
        return len(self._list)

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return iter(self._list)

    @overload
    def __getitem__(self, index: int) -> tuple[int, ...]: ...
    @overload
    def __getitem__(self, index: slice) -> "Words": ...
    def __getitem__(self, index: int | slice) -> "tuple[int, ...] | Words":
        if isinstance(index, slice):
            return self._of(self._list.take(np.arange(len(self))[index]))
        start, length = self._list.starts[operator.index(index)], self._list.lengths[operator.index(index)]
        return tuple(self._list.letters[start : start + length].tolist())

    def __or__(self, other: "Words") -> "Words":
        return self._of((self._list + other._list).without_repeats()) if isinstance(other, Words) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Words):
            return self._list == other._list
        return list(self) == list(other) if isinstance(other, (list, tuple)) else NotImplemented

    def __hash__(self) -> int:
        return self._hash

    @kept
    def _hash(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        if len(self._list.letters) <= _MOST_SHOWN:
            return f"Words({list(self)})"
        return f"<Words: {len(self):,} of up to {self._list.m:,} letters>"

    def __getstate__(self) -> dict[str, Any]:
        letters, lengths = self._stored()
        return {"format": _PICKLE_FORMAT, "letters": letters, "lengths": lengths}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        self._hold(_from_stored(state["letters"], state["lengths"]))


def _from_stored(*parts: bytes) -> WordList:
    return WordList(*(np.frombuffer(part, _STORED).astype(np.int64) for part in parts))


def _read(given: Any, name: str) -> WordList:
    if not isinstance(given, Iterable) or isinstance(given, (str, bytes)):
        raise TypeError(f"{name} must be a list of tuples of channel indices, but it is {given!r:.40}")
    require_memory(_BYTES_PER_WORD * _length(given), f"a list of {name}")
    items = list(given)
    refused = (bytes, Set, Mapping) if name == "words" else bytes  # unlike a group's letters, a word's have an order
    kinds = {kind for kind in set(map(type, items)) if issubclass(kind, Iterable) and not issubclass(kind, refused)}
    for kind in kinds - {tuple, list}:  # such as a range, which holds no letter yet
        sized = [item for item in items if type(item) is kind]
        require_memory(_BYTES_PER_LETTER * sum(map(_length, sized)), f"the letters of {name}")
    items = [tuple(item) if type(item) in kinds else item for item in items]
    try:
        lengths = np.fromiter(map(tuple.__len__, items), np.int64, len(items))
        words = WordList(np.fromiter(map(operator.index, chain.from_iterable(items)), np.int64), lengths)
        if lengths.all() and words.letters.min(initial=0) >= 0 and words.d <= 2**31:
            _check_level(words.m if name == "words" else 0)
            return words
    except (TypeError, OverflowError):
        pass
    for index, item in enumerate(items):
        if not isinstance(item, tuple):
            raise TypeError(f"{name}[{index}] must be a tuple of channel indices, such as (0,), but it is {item!r:.40}")
        if not item:
            raise InputError(f"{name}[{index}] must have at least one letter, but it is empty")
        for letter in item:
            arguments.integer(letter, f"each letter of {name}[{index}]", 0)
    raise TypeError(f"{name} must be a list of tuples of channel indices")


def _length(value: Any) -> int:
    """Return the length of an iterable, or 0 if it does not know that."""
    try:
        return operator.length_hint(value)
    except OverflowError:
        return 2**63


def _check_level(level: float) -> None:
    if not level <= MAX_LEVEL:
        raise TooLargeError(f"a word of {level:,.0f} letters is beyond the limit of {MAX_LEVEL:,} levels")


def _require(counts: Sequence[int], bound: str = "") -> None:
    """Refuse so many words at each level, if they cannot fit."""
    size = sum(count * (_BYTES_PER_WORD + level * _BYTES_PER_LETTER) for level, count in enumerate(counts, 1))
    require_memory(size, f"{bound}{count_text(sum(counts))} words")
