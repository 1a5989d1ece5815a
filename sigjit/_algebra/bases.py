"""The Lyndon and standard Hall bases of the free Lie algebra."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Integers, as_intp, concatenated_ranges
from .words import grades_of, lyndon_words


class Basis(NamedTuple):
    """Bracketed expressions in output order: element i is `[left[i], right[i]]`, or a letter if those are -1.

    `words[i]` is the code of the element's letters with the brackets dropped.
    """

    d: int
    m: int
    hall: bool
    starts: list[int]  # starts[level] is the level's first element, for levels 1 to m + 1
    left: Integers
    right: Integers
    words: Integers

    def level(self, level: int) -> slice:
        return slice(self.starts[level], self.starts[level + 1])

    def levels(self) -> Integers:
        return np.repeat(np.arange(1, self.m + 1, dtype=np.int64), np.diff(self.starts[1:]))

    def grades(self) -> Integers:
        return np.concatenate([grades_of(self.words[self.level(k)], self.d, k) for k in range(1, self.m + 1)])

    def expressions(self, letters: Sequence[str]) -> list[str]:
        names = list(letters)
        for level in range(2, self.m + 1):
            span = self.level(level)
            pairs = zip(self.left[span].tolist(), self.right[span].tolist(), strict=True)
            names += [f"[{names[left]},{names[right]}]" for left, right in pairs]
        return names


def make_basis(d: int, m: int, hall: bool) -> Basis:
    none = np.full(d, -1, dtype=np.int64)
    basis = Basis(d, 1, hall, [0, 0, d], none, none, np.arange(d, dtype=np.int64))
    if d == 1:
        return basis._replace(m=m, starts=[0, 0] + [1] * m)
    for level in range(2, m + 1):
        left, right, words = (_hall_level if hall else _lyndon_level)(basis, level)
        basis = basis._replace(
            m=level,
            starts=[*basis.starts, basis.starts[-1] + len(words)],
            left=np.concatenate([basis.left, left]),
            right=np.concatenate([basis.right, right]),
            words=np.concatenate([basis.words, words]),
        )
    return basis


def _lyndon_level(lower: Basis, level: int) -> tuple[Integers, Integers, Integers]:
    """Split each Lyndon word before its longest proper suffix that is a Lyndon word."""
    words = lyndon_words(lower.d, level)
    left, right = np.empty_like(words), np.empty_like(words)
    pending = np.arange(len(words))
    for length in range(level - 1, 0, -1):
        prefixes, suffixes = np.divmod(words[pending], lower.d**length)
        candidates = lower.words[lower.level(length)]
        ranks = np.minimum(np.searchsorted(candidates, suffixes), len(candidates) - 1)
        found = candidates[ranks] == suffixes
        right[pending[found]] = lower.starts[length] + ranks[found]
        heads = lower.level(level - length)
        left[pending[found]] = heads.start + np.searchsorted(lower.words[heads], prefixes[found])
        pending = pending[~found]
    return left, right, words


def _hall_level(lower: Basis, level: int) -> tuple[Integers, Integers, Integers]:
    """Every [i, j] with i < j and left(j) <= i. A level is sorted by `left`, so each i has a run of j."""
    parts = []
    for length in range(1, level // 2 + 1):
        heads, tails = lower.level(length), lower.level(level - length)
        candidates = np.arange(heads.start, heads.stop, dtype=np.int64)
        first = np.maximum(candidates + 1, tails.start)
        counts = np.maximum(tails.start + np.searchsorted(lower.left[tails], candidates, "right") - first, 0)
        left, right = candidates.repeat(as_intp(counts)), concatenated_ranges(first, counts)
        parts.append((left, right, lower.words[left] * lower.d ** (level - length) + lower.words[right]))
    left, right, words = map(np.concatenate, zip(*parts, strict=True))
    return left, right, words
