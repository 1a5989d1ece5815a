"""A whole signature from its values at the Lyndon words, by the shuffle identity.

Let u be the longest Lyndon prefix of a word w = uv. Then S[u] · S[v] is the sum of S over the shuffles of u
and v, and each of those is w or an earlier word of the dictionary.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._algebra.arrays import Array, Integers
from .._algebra.sizes import signature_length
from .._algebra.words import codes_of, letters_of, lyndon_words
from .function_data import ONE, ZERO, Builder, FunctionData, Terms


def reconstruction_program(d: int, carried: Sequence[Array]) -> FunctionData:
    """Input `state`, a signature of which only the `carried` words are read; output `sig`."""
    m, flags = len(carried), np.concatenate(carried)
    builder = Builder(state=len(flags))
    values = np.where(flags, builder.input("state"), ZERO)
    starts = np.cumsum([d**level for level in range(m)])
    levels = dict(enumerate(np.split(values, starts[1:] - 1), 1))
    is_lyndon = {}
    for level in range(2, m + 1):
        is_lyndon[level - 1] = np.zeros(d ** (level - 1), dtype=bool)
        is_lyndon[level - 1][lyndon_words(d, level - 1)] = True
        missing = np.flatnonzero(levels[level] == ZERO)
        if len(missing):
            _fill(builder, d, level, missing, levels, is_lyndon)
    return builder.finish(sig=np.concatenate(list(levels.values())))


def zero_filling_program(d: int, carried: Sequence[Array]) -> FunctionData:
    """The same, but with zeros for the words that were not carried."""
    builder = Builder(state=signature_length(d, len(carried)))
    return builder.finish(sig=np.where(np.concatenate(carried), builder.input("state"), ZERO))


def _fill(
    builder: Builder, d: int, level: int, missing: Integers, levels: dict[int, Integers], is_lyndon: dict[int, Array]
) -> None:
    split = np.ones(len(missing), dtype=np.int64)
    for length in range(2, level):
        split[is_lyndon[length][missing // d ** (level - length)]] = length
    left, right = np.empty_like(missing), np.empty_like(missing)
    pairs = []
    for length in range(1, level):
        rows = np.flatnonzero(split == length)
        prefixes, suffixes = np.divmod(missing[rows], d ** (level - length))
        left[rows], right[rows] = levels[length][prefixes], levels[level - length][suffixes]
        shuffles = codes_of(letters_of(missing[rows], d, level)[:, _interleavings(level, length)], d)
        pairs.append((rows[:, None] * d**level + np.sort(shuffles, axis=1)).ravel())
    keys = np.concatenate(pairs)
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    counts = np.diff(firsts, append=len(keys))
    row, word = np.divmod(keys[firsts], d**level)
    own = word == missing[row]
    weight = np.empty(len(missing))
    weight[row[own]] = 1 / counts[own]
    row, word, counts = row[~own], word[~own], counts[~own]

    values = levels[level]
    waiting = np.ones(len(missing), dtype=bool)
    while waiting.any():
        ready = waiting.copy()
        ready[row[values[word] == ZERO]] = False
        rank, terms = np.cumsum(ready) - 1, ready[row]
        values[missing[ready]] = builder.layer(
            int(rank[-1]) + 1,
            Terms(rank[ready], left[ready], right[ready], weight[ready]),
            Terms(rank[row[terms]], values[word[terms]], ONE, -counts[terms] * weight[row[terms]]),
        )
        waiting &= ~ready
        row, word, counts = row[~terms], word[~terms], counts[~terms]


def _interleavings(level: int, length: int) -> Integers:
    """For each shuffle of a word's first `length` letters with the rest, where each of its letters comes from."""
    orders = [[*chosen, *(p for p in range(level) if p not in chosen)] for chosen in combinations(range(level), length)]
    return np.argsort(np.array(orders, dtype=np.int64), axis=1)
