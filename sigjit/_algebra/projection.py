"""Linear maps between tensor coordinates and basis coordinates, one small system for each pattern."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Integers
from .anagrams import AnagramClasses, Sparse, anagram_order
from .bases import make_basis


class ClassSystem(NamedTuple):
    """What to do in every anagram class of one pattern.

    The values at `sources` fill the first places of a list of zeros. Then `list[row] += value · list[column]`
    for each entry of `updates` in turn. The last places of the list go to `targets`.
    """

    letters: int
    sources: Integers  # words, one row of letters each
    targets: Integers
    size: int
    updates: Sparse


def solving_systems(d: int, m: int, hall: bool) -> list[ClassSystem]:
    """From a Lie element's values at Lyndon words to its coordinates.

    The k-th coordinate of a class is left in the place of the class's k-th Lyndon word.
    """
    patterns = AnagramClasses(d, m, hall)
    systems = []
    for pattern in patterns:
        matrix, count = patterns.at_lyndon_words(pattern), len(pattern.elements)
        if hall:
            inverse = _inverse(matrix, count)
            size, updates = 2 * count, inverse._replace(row=inverse.row + count)
        else:
            # The matrix is lower triangular with a unit diagonal: substitute forwards.
            below = matrix.row != matrix.column
            size, updates = count, Sparse(matrix.row[below], matrix.column[below], -matrix.value[below])
        if len(updates.row):
            words = pattern.lyndon_words
            systems.append(ClassSystem(len(pattern.letter_counts), words, words, size, updates))
    return systems


def expanding_systems(d: int, m: int, hall: bool) -> list[ClassSystem]:
    """From coordinates, placed as `solving_systems` leaves them, to the values at all words."""
    patterns = AnagramClasses(d, m, hall)
    systems = []
    for pattern in patterns:
        (words, matrix), count = patterns.at_all_words(pattern), len(pattern.elements)
        updates = matrix._replace(row=matrix.row + count)
        systems.append(
            ClassSystem(len(pattern.letter_counts), pattern.lyndon_words, words, count + len(words), updates)
        )
    return systems


def hall_places(d: int, m: int) -> Integers:
    """For each Hall element, the rank of the Lyndon word in whose place the systems keep it."""
    lyndon_order = anagram_order(make_basis(d, m, hall=False))
    places = np.empty_like(lyndon_order)
    places[anagram_order(make_basis(d, m, hall=True))] = lyndon_order
    return places


def _inverse(matrix: Sparse, size: int) -> Sparse:
    """Both bases span the same lattice, so the inverse has integer entries: round it, then prove it."""
    dense = np.zeros((size, size), dtype=np.int64)
    dense[matrix.row, matrix.column] = matrix.value
    inverse = np.rint(np.linalg.inv(dense)).astype(np.int64)
    if not np.array_equal(dense @ inverse, np.eye(size)):
        raise ArithmeticError("a change of basis did not invert exactly")
    rows, columns = np.nonzero(inverse)
    return Sparse(rows.astype(np.int64), columns.astype(np.int64), inverse[rows, columns])
