"""Exact counts of words, Lyndon words and operations."""

from collections.abc import Sequence
from math import factorial, gcd, log10, prod

import numpy as np

from .._base.arrays import Integers
from .._base.errors import TooLargeError
from .._base.limits import MAX_LEVEL, power_text


def signature_length(d: int, m: int) -> int:
    """d + d² + … + d^m, which is also where level m + 1 starts."""
    return m if d == 1 else int(d ** (m + 1) - d) // (d - 1)


def lyndon_counts(d: int, m: int) -> list[int]:
    """The number of Lyndon words of each length from 1 to m."""
    # Every word is a power of one primitive word, and `level` rotations share a Lyndon word.
    counts = []
    periodic = [0] * (m + 1)
    words = 1
    for level in range(1, m + 1):
        words *= d
        primitive = words - periodic[level]
        counts.append(primitive // level)
        for multiple in range(2 * level, m + 1, level):
            periodic[multiple] += primitive
    return counts


def log_signature_length(d: int, m: int) -> int:
    return 1 if d == 1 else sum(lyndon_counts(d, m))


def anagram_count(letter_counts: Sequence[int]) -> int:
    """The number of words in which each letter occurs so many times."""
    return factorial(sum(letter_counts)) // prod(map(factorial, letter_counts))


def lyndon_anagram_count(letter_counts: Sequence[int]) -> int:
    """The number of Lyndon words among those anagrams."""
    level, common = sum(letter_counts), gcd(*letter_counts)
    powers = sum(
        level // exponent * lyndon_anagram_count([count // exponent for count in letter_counts])
        for exponent in range(2, common + 1)
        if common % exponent == 0
    )
    return (anagram_count(letter_counts) - powers) // level


def limited(degree: int, order: int) -> int:
    """Return the degree, or the order at which a step's exponential stops if that is less. Order 0 never stops."""
    return min(degree, order) if order else degree


def horner_operations(d: int, m: int, order: int = 0) -> int:
    """The multiply-adds that append one segment to a signature in Horner's form."""
    if d == 1:
        return m * (m + 1) // 2 - (m - limited(m, order)) * (m - limited(m, order) + 1) // 2
    return sum(d**level * limited(m - level + 1, order) for level in range(1, m + 1))


def scales_increments(d: int, *, gradient: bool) -> bool:
    """Tell whether Horner's form scales the increments, and not the words. An adjoint would gain nothing by it."""
    return d in (2, 3) and not gradient


def product_operations(d: int, m: int) -> int:
    """The multiply-adds of one product of signatures."""
    if d == 1:
        return m * (m + 1) // 2
    return sum(d**level * level for level in range(1, m + 1))


def series_operations(d: int, m: int) -> int:
    """The multiply-adds of a tensor logarithm or exponential in Horner's form."""
    if d == 1:
        return m**3 // 6 + m
    return sum(product_operations(d, level) for level in range(1, m + 1))


def iisignature_multiplications(d: int, m: int, points: int) -> int:
    """The multiplications that iisignature reports for the signature of one path."""
    words = signature_length(d, m) - d
    # The sum of (k - 1) d^k over the levels k, in closed form.
    products = m * (m - 1) // 2 if d == 1 else ((m - 1) * d ** (m + 1) - words) // (d - 1)
    return int((points - 1) * 2 * words + (points - 2) * products)


def cell_operations(row_order: int, column_order: int, level: int) -> int:
    """Estimate the multiply-adds in a cell of a signature kernel's grid."""
    return (
        2 * row_order * column_order * (level + 3 - 2 * min(row_order, level) // 3 if level else 3) // 3 + 3 * row_order
    )


def pattern_share(d: int, m: int) -> float:
    """Return the share of the words of m letters that use just the first few letters. The rest repeat those."""
    onto = [1]  # the words that use each of exactly k letters
    for _ in range(m):
        onto = [k * (fewer + same) for k, (fewer, same) in enumerate(zip([0, *onto], [*onto, 0], strict=True))]
    return float(sum(onto[: d + 1]) / d**m)


def estimated_bch_terms(d: int, m: int) -> int:
    """Estimate the multiply-adds that append a segment to a log signature in a basis."""
    counts = [0, *lyndon_counts(d, m)]

    def one_level(level: int) -> int:
        pairs = counts[level - 1] * d + sum(counts[side] * counts[level - side] for side in range(1, level))
        return pairs * max(level, 3) // 3

    terms = sum(one_level(level) * 2 ** (m - level) for level in range(2, m + 1))
    return 2 * d + terms * (21 * d - 10) // (20 * d)  # fitted to real counts, from (2, 4) to (10, 5)


def checked_signature_length(d: int, m: int) -> int:
    """Return the length of a signature, if it is small enough to work out at once."""
    if d > 1 and m * log10(d) > 100:
        raise TooLargeError(f"a level-{m} signature of {d} channels would have {power_text(m * log10(d))} terms")
    if m > MAX_LEVEL:
        raise TooLargeError(f"level {m} is beyond the limit of {MAX_LEVEL:,} levels")
    return signature_length(d, m)


def term_levels(d: int, m: int) -> Integers:
    """List the level of each term of a signature."""
    return np.repeat(np.arange(1, m + 1, dtype=np.int64), [d**level for level in range(1, m + 1)])
