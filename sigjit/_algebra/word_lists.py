"""Lists of chosen words, and the families that they are chosen from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import Floats, Integers, as_intp, concatenated_ranges, distinct
from .._base.kept import kept
from .words import letters_of

if TYPE_CHECKING:
    from .word_sets import WordSet

_MOST_SUMS = 2**16


class WordList:
    """Words in any order, with their `letters` end to end. None is empty."""

    def __init__(self, letters: Integers, lengths: Integers) -> None:
        self.letters, self.lengths, self.starts = letters, lengths, np.cumsum(lengths) - lengths
        self.d, self.m = int(letters.max(initial=-1)) + 1, int(lengths.max(initial=0))
        self._identity = letters.tobytes(), lengths.tobytes()

    @classmethod
    def from_rows(cls, matrices: Sequence[Integers]) -> WordList:
        """Make the list of the rows of each matrix in turn."""
        none = np.zeros(0, np.int64)
        lengths = [np.full(len(rows), rows.shape[1]) for rows in matrices]
        return cls(np.concatenate([none, *matrices], axis=None), np.concatenate([none, *lengths]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WordList) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __len__(self) -> int:
        return len(self.lengths)

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        slices = map(slice, self.starts.tolist(), (self.starts + self.lengths).tolist())
        return map(tuple(self.letters.tolist()).__getitem__, slices)

    def __add__(self, other: WordList) -> WordList:
        return WordList(np.append(self.letters, other.letters), np.append(self.lengths, other.lengths))

    def level_sizes(self) -> list[int]:
        """Count the words of each length from 1."""
        return list(map(int, np.bincount(as_intp(self.lengths))[1:]))

    def take(self, chosen: Integers) -> WordList:
        return WordList(
            self.letters[concatenated_ranges(self.starts[chosen], self.lengths[chosen])], self.lengths[chosen]
        )

    def without_repeats(self, *, sort: bool = False) -> WordList:
        """Keep the first of each word: in its place, or else by length and then in dictionary order."""
        places = self.prefixes[1]
        order = np.argsort(places, kind="stable")
        firsts = order[np.diff(places[order], prepend=-1) > 0]
        return self.take(firsts if sort else np.sort(firsts)) if sort or len(firsts) < len(self) else self

    @kept
    def by_length(self) -> WordList:
        return self.take(np.argsort(self.lengths, kind="stable"))

    @kept
    def prefixes(self) -> tuple[WordSet, Integers]:
        """Return the set of all the words' prefixes, and the place of each word in it."""
        from .word_sets import WordSet

        places, longer = np.zeros(len(self), np.int64), np.arange(len(self))
        ranks, parents, letters, shorter = np.zeros(len(self), np.int64), [], [], 0
        for level in range(self.m):
            keys, ranks = distinct(ranks * self.d + self.letters[self.starts[longer] + level])
            parents.append(keys // self.d)
            letters.append(keys % self.d)
            places[longer], shorter, goes_on = shorter + ranks, shorter + len(keys), self.lengths[longer] > level + 1
            longer, ranks = longer[goes_on], ranks[goes_on].astype(np.int64, copy=False)
        return WordSet(self.d, parents, letters), places


def words_within(groups: Sequence[Sequence[int]], m: int) -> WordList:
    matrices = []
    for size in set(map(len, groups)):
        alphabets = np.array([group for group in groups if len(group) == size], np.int64)
        for level in range(1, m + 1):
            matrices.append(alphabets[:, letters_of(np.arange(size**level), size, level)].reshape(-1, level))
    return WordList.from_rows(matrices).without_repeats(sort=True)


def weighted_words(weights: Floats, limit: float) -> Iterator[Integers]:
    """Yield, level by level, the rows of the words whose weights sum to at most the limit."""
    lightest = np.argsort(weights, kind="stable")
    rows, sums = np.zeros((1, 0), np.int64), np.zeros(1)
    while (counts := np.searchsorted(weights[lightest], limit - sums, "right")).any():
        parents = np.arange(len(rows), dtype=np.int64).repeat(counts)
        keys = parents * len(weights) + lightest[concatenated_ranges(0 * counts, counts)]
        parents, letters = np.divmod(np.sort(keys), len(weights))
        rows, sums = np.column_stack([rows[parents], letters]), sums[parents] + weights[letters]
        yield rows


def weighted_counts(weights: Floats, limit: float) -> Iterator[float]:
    """Count those words at each level without making them. Where their sums are too many to list, it is an estimate."""
    weights, repeats = _tally(weights[weights <= limit], 1.0)
    sums, counts = np.zeros(1), np.ones(1)
    while len(sums) and len(weights):
        if len(sums) * len(weights) > 16 * _MOST_SUMS:
            grid = limit / _MOST_SUMS**0.5
            sums, counts = _tally(np.round(sums / grid) * grid, counts)
        longer = sums[:, None] + weights
        sums, counts = _tally(longer[longer <= limit], (counts[:, None] * repeats)[longer <= limit])
        yield float(counts.sum())


def _tally(values: Floats, counts: Floats | float) -> tuple[Floats, Floats]:
    values, places = distinct(values)
    return values, np.bincount(places, np.broadcast_to(counts, places.shape)).astype(np.float64)
