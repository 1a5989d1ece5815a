"""Words as integers. A word's code is its letters, counted from 0, read as digits in base d."""

import numpy as np

from .._base.arrays import Floats, Integers, concatenated_ranges
from .sizes import signature_length

GRADE_OF_A_LETTER = 2**50


def letters_of(codes: Integers, d: int, level: int) -> Integers:
    """One row of letters for each code."""
    return codes[:, None] // d ** np.arange(level - 1, -1, -1, dtype=np.int64) % d


def codes_of(letters: Integers, d: int) -> Integers:
    """The code of each word, whose letters are on the last axis."""
    codes: Integers = letters @ d ** np.arange(letters.shape[-1] - 1, -1, -1, dtype=np.int64)
    return codes


def grades_of(codes: Integers, d: int, level: int) -> Integers:
    """Return numbers that anagrams share, and that add up when words are joined. Longer words have greater ones.

    Other words are all but sure to differ. If two did not, a program would only be cut into coarser blocks.
    """
    weights = GRADE_OF_A_LETTER + np.array([pow(48271, letter + 3, 2**40 - 87) for letter in range(d)], np.int64)
    grades: Integers = weights[letters_of(codes, d, level)].sum(axis=1)
    return grades


def signature_grades(d: int, m: int) -> Integers:
    return np.concatenate([grades_of(np.arange(d**level, dtype=np.int64), d, level) for level in range(1, m + 1)])


def lyndon_endings(d: int, level: int) -> Integers:
    """For each word one letter shorter than `level`, how many last letters make it a Lyndon word.

    Those letters are always the greatest ones, so this table ranks the Lyndon words without listing them.
    """
    if level == 1:
        return np.array([d], dtype=np.int64)
    # A prefix of a Lyndon word repeats a shorter Lyndon word; `period` is that word's length.
    prefixes, period = np.arange(d, dtype=np.int64), np.ones(d, dtype=np.int64)
    for length in range(2, level):
        repeated = prefixes // d ** (period - 1) % d
        counts = d - repeated
        prefixes = concatenated_ranges(prefixes * d + repeated, counts)
        longer_period = np.full(len(prefixes), length, dtype=np.int64)
        longer_period[np.cumsum(counts) - counts] = period
        period = longer_period
    endings = np.zeros(d ** (level - 1), dtype=np.int64)
    endings[prefixes] = d - 1 - prefixes // d ** (period - 1) % d
    return endings


def lyndon_words(d: int, level: int) -> Integers:
    """The codes of the Lyndon words of one length, in dictionary order."""
    endings = lyndon_endings(d, level)
    prefixes = np.flatnonzero(endings).astype(np.int64)
    return concatenated_ranges((prefixes + 1) * d - endings[prefixes], endings[prefixes])


def reversed_words(d: int, level: int) -> Integers:
    """For each word, the code of the same word read backwards."""
    codes = np.zeros(1, dtype=np.int64)
    for length in range(level):
        codes = (codes[:, None] + np.arange(d) * d**length).ravel()
    return codes


def antipode(d: int, m: int) -> tuple[Integers, Floats]:
    """A signature's inverse is `signs * signature[sources]`: words reversed, and a sign change for each letter."""
    levels = range(1, m + 1)
    sources = [signature_length(d, level - 1) + reversed_words(d, level if d > 1 else 1) for level in levels]
    return np.concatenate(sources), np.repeat([(-1.0) ** level for level in levels], list(map(len, sources)))
