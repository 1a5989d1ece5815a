"""Sets of words as values."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from .._base.arrays import Integers
from .series import uses_asinh_series
from .sizes import scales_increments, signature_length
from .words import lyndon_words, reversed_words


class WordSet:
    """A set that holds every prefix of each of its words, numbered by length and then in dictionary order.

    Among the words of k + 1 letters, word j is word `parents[k][j]` of the length before, followed by
    `letters[k][j]`. So a set takes memory for its own words only, however many others the alphabet spells.
    """

    def __init__(self, d: int, parents: Sequence[Integers], letters: Sequence[Integers]) -> None:
        self.d, self.m, self.parents, self.letters = d, len(parents), tuple(parents), tuple(letters)
        self._identity = d, tuple((rank * d + last).tobytes() for rank, last in zip(parents, letters, strict=True))

    @classmethod
    def from_codes(cls, d: int, codes: Sequence[Integers]) -> "WordSet":
        """Make the set that has these sorted codes at each level."""
        shorter = [np.zeros(1, np.int64), *codes[:-1]]
        parents = [np.searchsorted(before, own // d) for before, own in zip(shorter, codes, strict=True)]
        return cls(d, parents, [own % d for own in codes])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WordSet) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __len__(self) -> int:
        return sum(map(len, self.letters))

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        words: list[tuple[int, ...]] = [()]
        for parents, letters in zip(self.parents, self.letters, strict=True):
            words = [(*words[rank], last) for rank, last in zip(parents.tolist(), letters.tolist(), strict=True)]
            yield from words

    def columns(self) -> Integers:
        """Return the place of each word in a whole signature."""
        codes, columns = np.zeros(1, np.int64), []
        for below, (parents, letters) in enumerate(zip(self.parents, self.letters, strict=True)):
            codes = codes[parents] * self.d + letters
            columns.append(signature_length(self.d, below) + codes)
        return np.concatenate(columns)

    def heights(self) -> list[Integers]:
        """Return, level by level, how many more letters the longest extension of each word has."""
        heights = [np.zeros(len(letters), np.int64) for letters in self.letters]
        for level in range(self.m - 1, 0, -1):
            np.maximum.at(heights[level - 1], self.parents[level], heights[level] + 1)
        return heights

    def step_operations(self, *, gradient: bool = False) -> int:
        """Count the multiply-adds and scalings of a step in Horner's form."""
        heights = np.concatenate(self.heights())
        is_scaled = scales_increments(self.d, gradient=gradient)
        return int((heights + 1).sum() + (self.d * (self.m - 1) if is_scaled else np.maximum(heights - 1, 0).sum()))

    def up_to(self, m: int) -> "WordSet":
        return WordSet(self.d, self.parents[:m], self.letters[:m])


def all_words(d: int, m: int) -> WordSet:
    return WordSet.from_codes(d, [np.arange(d**level, dtype=np.int64) for level in range(1, m + 1)])


@lru_cache(maxsize=32)
def words_read_by_logarithm(d: int, m: int) -> WordSet:
    """Return the subwords of the Lyndon words; and where the series is that of asinh, those read backwards too.

    The set holds every subword of each of its words, so Chen's product reads no other word to compute these.
    """
    codes: list[Integers] = []
    for level in range(m, 0, -1):
        held = np.zeros(d**level, dtype=bool)
        held[lyndon_words(d, level)] = True
        if codes:
            held[codes[0] // d] = held[codes[0] % d**level] = True
        if uses_asinh_series(m):
            held |= held[reversed_words(d, level)]
        codes.insert(0, np.flatnonzero(held).astype(np.int64))
    return WordSet.from_codes(d, codes)
