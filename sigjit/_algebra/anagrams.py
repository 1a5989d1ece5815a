"""Anagram classes, and the integer matrices that connect words and brackets within each.

Renaming letters without changing their order changes no matrix. So one pattern, such as "the first letter
twice and two more once each", serves every choice of letters, and the algebra does not grow with d.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import Integers, as_intp
from .bases import Basis, make_basis
from .sizes import anagram_count, lyndon_anagram_count
from .words import codes_of, letters_of, lyndon_words


class Sparse(NamedTuple):
    """The nonzero entries of an integer matrix, sorted by row."""

    row: Integers
    column: Integers
    value: Integers


class AnagramClass(NamedTuple):
    """An anagram class on the letters 0 to k - 1, all of which occur."""

    letter_counts: tuple[int, ...]
    lyndon_words: Integers  # one row of letters each
    elements: list[int]  # the class's basis elements


class AnagramClasses:
    """One class for each pattern of letters in a basis, and the expansion of its brackets into words."""

    def __init__(self, d: int, m: int, hall: bool) -> None:
        self._basis = make_basis(min(d, m), m, hall)
        self._levels = self._basis.levels()
        self._expansions: dict[int, tuple[Integers, Integers]] = {}

    def __iter__(self) -> Iterator[AnagramClass]:
        d = self._basis.d
        for level in range(1, (self._basis.m if d > 1 else 1) + 1):
            span = self._basis.level(level)
            words = letters_of(lyndon_words(d, level), d, level)
            elements = _by_letter_counts(letters_of(self._basis.words[span], d, level))
            for counts, members in _by_letter_counts(words).items():
                yield AnagramClass(counts, words[members], (span.start + elements[counts]).tolist())

    def at_lyndon_words(self, pattern: AnagramClass) -> Sparse:
        """The square matrix from the class's coordinates to its Lyndon words."""
        lyndon_codes = codes_of(pattern.lyndon_words, self._basis.d)
        expansions, count = list(map(self._multiplied_out, pattern.elements)), len(pattern.elements)
        codes, values = map(np.concatenate, zip(*expansions, strict=True))
        columns = np.repeat(np.arange(count, dtype=np.int64), [len(own) for own, _ in expansions])
        rows = np.minimum(np.searchsorted(lyndon_codes, codes), count - 1)
        found = lyndon_codes[rows] == codes
        places, values = _collected((rows * count + columns)[found], values[found])
        return Sparse(places // count, places % count, values)

    def at_all_words(self, pattern: AnagramClass) -> tuple[Integers, Sparse]:
        """The class's words, and the matrix from its coordinates to them."""
        matrix = _from_columns([_collected(*self._multiplied_out(element)) for element in pattern.elements])
        codes, rows = np.unique(matrix.row, return_inverse=True)
        return letters_of(codes, self._basis.d, sum(pattern.letter_counts)), matrix._replace(row=rows)

    def _multiplied_out(self, element: int) -> tuple[Integers, Integers]:
        """The codes and coefficients of uv - vu, with like terms not yet collected."""
        left, right = int(self._basis.left[element]), int(self._basis.right[element])
        if left < 0:
            return np.array([element], dtype=np.int64), np.ones(1, dtype=np.int64)
        for side in (left, right):
            if side not in self._expansions:
                self._expansions[side] = _collected(*self._multiplied_out(side))
        (u, u_values), (v, v_values) = self._expansions[left], self._expansions[right]
        u_shift, v_shift = self._basis.d ** self._levels[right], self._basis.d ** self._levels[left]
        codes = np.concatenate([u[:, None] * u_shift + v, u[:, None] + v * v_shift]).ravel()
        values = (u_values[:, None] * v_values).ravel()
        return codes, np.concatenate([values, -values])


def _by_letter_counts(words: Integers) -> dict[tuple[int, ...], Integers]:
    """The indices of the words that skip no letter, by class."""
    letters = np.sort(words, axis=1)
    unbroken = np.flatnonzero((letters[:, 0] == 0) & (np.diff(letters, axis=1) <= 1).all(axis=1))
    keys = codes_of(np.diff(letters[unbroken], axis=1), 2)
    classes = [unbroken[keys == key] for key in sorted(set(keys.tolist()))]
    return {tuple(np.bincount(as_intp(letters[members[0]])).tolist()): members for members in classes}


def _collected(keys: Integers, values: Integers) -> tuple[Integers, Integers]:
    """Sum the values of equal keys, and drop zeros."""
    if not len(keys):
        return keys, values
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    firsts = np.concatenate([[0], np.flatnonzero(keys[1:] != keys[:-1]) + 1])
    sums = np.add.reduceat(values[order], firsts)
    return keys[firsts[sums != 0]], sums[sums != 0]


def _from_columns(columns: list[tuple[Integers, Integers]]) -> Sparse:
    rows, values = map(np.concatenate, zip(*columns, strict=True))
    indices = np.repeat(np.arange(len(columns), dtype=np.int64), [len(keys) for keys, _ in columns])
    order = np.argsort(rows, kind="stable")
    return Sparse(rows[order], indices[order], values[order])


def anagram_order(basis: Basis) -> Integers:
    """The basis elements, level by level, with each anagram class together and in its own order."""
    order = []
    for level in range(1, basis.m + 1):
        span = basis.level(level)
        words = basis.words[span]
        pieces = np.array_split(words, len(words) // 2**18 + 1)
        keys = [codes_of(np.sort(letters_of(piece, basis.d, level), axis=1), basis.d) for piece in pieces]
        order.append(span.start + np.argsort(np.concatenate(keys), kind="stable"))
    return np.concatenate(order)


@lru_cache(maxsize=256)
def most_matrix_entries(d: int, m: int) -> int:
    """A bound on the entries of all the patterns' matrices into words, known without building any."""
    entries = 0
    for level in range(1, (m if d > 1 else 1) + 1):
        for counts in _partitions(level, level, d):
            patterns = anagram_count([counts.count(count) for count in set(counts)])
            entries += patterns * lyndon_anagram_count(counts) * min(anagram_count(counts), 2 ** (level - 1))
    return entries


def _partitions(total: int, largest: int, parts: int) -> Iterator[tuple[int, ...]]:
    if total == 0:
        yield ()
    elif total <= largest * parts:
        for first in range(min(total, largest), 0, -1):
            yield from ((first, *rest) for rest in _partitions(total - first, first, parts - 1))
