"""The shuffle products of all the words of two lengths at once, by ua ⧢ vb = (u ⧢ vb)a + (ua ⧢ v)b."""

from collections.abc import Iterator
from math import comb
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, Integers, as_intp


class ShuffleTable(NamedTuple):
    """`words` occurs `counts` times in `lefts` ⧢ `rights`. Each word is a code within its level."""

    lefts: Integers
    rights: Integers
    words: Integers
    counts: Floats


def most_shuffle_terms(d: int, k: int) -> int:
    """Bound the entries of all the tables up to level k."""
    return sum(d ** (a + b) * min(comb(a + b, a), d ** (a + b)) for a in range(k + 1) for b in range(k + 1))


def shuffle_tables(d: int, k: int) -> Iterator[tuple[int, int, ShuffleTable]]:
    """Yield each two lengths up to k, with their table."""
    letters, above = np.arange(d, dtype=np.int64)[:, None], list[ShuffleTable]()
    for a in range(k + 1):
        row: list[ShuffleTable] = []
        for b in range(k + 1):
            parts: list[tuple[Any, ...]] = [] if a or b else [(0, 0, 0, 1.0)]
            if a:
                lefts, rights, words, counts = above[b]
                parts.append((lefts * d + letters, rights, words * d + letters, counts))
            if b:
                lefts, rights, words, counts = row[-1]
                parts.append((lefts, rights * d + letters, words * d + letters, counts))
            row.append(_merged(parts))
            yield a, b, row[-1]
        above = row


def _merged(parts: list[tuple[Any, ...]]) -> ShuffleTable:
    columns = [
        np.concatenate(column, axis=None)
        for column in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    ]
    order = np.lexsort(columns[2::-1])
    keys = np.stack(columns[:3], dtype=np.int64)[:, order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
    lefts, rights, words = keys[:, firsts]
    return ShuffleTable(lefts, rights, words, np.add.reduceat(columns[3][order], as_intp(firsts)))
