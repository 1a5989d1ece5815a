"""One step of a signature in Horner's form, which Kidger and Lyons call the fused multiply-exponentiate.

With c levels still to go below a word w, and a letter i, every tier computes

    H[wi, c] = fma(P[w, c+1], dx[i], S[wi])      P[w, c] = H[w, c] · (1/c)      H[empty, c] = 1      new S[w] = H[w, 0]

In two or three channels those scalings would be a large share of the work. There P[w, c] is H[w, c], and
dx[i] · (1/(c+1)) takes the place of dx[i]. A step has few such multiples, and all its words share them.

A step of `order` k stops its exponential at that degree. Then H[w, k] is S[w], and no larger c is needed.

A word depends on its prefixes alone. So any set of words that holds its prefixes can be carried, and a tree of words
can be cut into tiles: a tile reads the factors P of its parents, and writes those of its last words.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._algebra.sizes import limited, scales_increments
from ..._algebra.word_sets import WordSet
from ..._base.arrays import Integers
from ..function_data import ONE, ZERO, Builder, FunctionData, Terms


class Level(NamedTuple):
    """The words of one length: for each, its old value, its parent's rank, its increment and the levels below it."""

    old: Integers
    parents: Integers
    increments: Integers  # [word, k] is dx / (k + 1)
    heights: Integers


def multiples_of(builder: Builder, dx: Integers, count: int) -> Integers:
    """Complete dx / (k + 1), indexed [channel, k], to `count` columns. Those that nothing reads cost nothing."""
    return np.column_stack([dx, *(builder.scaled(dx[:, 0], 1 / (k + 1)) for k in range(dx.shape[1], count))])


def add_step(
    builder: Builder, levels: Iterable[Level], factors: Integers | None, order: int, *, scales_increments: bool
) -> list[tuple[Integers, Integers]]:
    """Add one step, and return H and P for each level, indexed [word, c].

    `factors` is P for the parents of the first level, or None if that is the empty word.
    """
    results = []
    for old, parents, increments, heights in levels:
        to_go = np.arange(limited(heights.max(), order), -1, -1)
        word, column = np.nonzero(to_go <= heights[:, None])
        c, sums = to_go[column], np.zeros((len(old), len(to_go)), np.int64)
        sums[word, c] = old[word]
        # The new values have a layer of their own, so that the interpreter can overwrite the old ones last.
        is_partial = (c > 0) & (c != order)
        for own, own_c in ((word[is_partial], c[is_partial]), (word[c == 0], c[c == 0])):
            rows = np.arange(len(own))
            factor = ONE if factors is None else factors[parents[own], own_c + 1]
            share = 1 / (own_c + 1) if factors is None and not scales_increments else 1.0
            gain = Terms(rows, increments[own, own_c if scales_increments else 0], factor, share)
            sums[own, own_c] = builder.layer(len(own), Terms(rows, old[own]), gain)
        factors, rows = sums.copy(), np.arange(len(word))
        if not scales_increments:
            factors[word, c] = builder.layer(len(rows), Terms(rows, sums[word, c], ONE, 1 / np.maximum(c, 1)))
        results.append((sums, factors))
    return results


def word_set_rows(
    words: WordSet, d: int, order: int = 0, *, gradient: bool
) -> tuple[FunctionData, list[tuple[Integers, Integers]], Integers]:
    """Return the step, H and P for each level, and the multiples of the increments."""
    builder, is_scaled = Builder(state=len(words), dx=d), scales_increments(d, gradient=gradient)
    old = np.split(builder.input("state"), np.cumsum([len(letters) for letters in words.letters[:-1]], dtype=int))
    multiples = multiples_of(builder, builder.input("dx")[:, None], limited(words.m, order) if is_scaled else 1)
    increments = [multiples[letters] for letters in words.letters]
    by_level = map(Level, old, words.parents, increments, words.heights())
    levels = add_step(builder, by_level, None, order, scales_increments=is_scaled)
    # Only some multiples may be needless. They are kept, so that `finish` renumbers no row.
    program = builder.finish(state=np.concatenate([sums[:, 0] for sums, _ in levels]), kept=multiples)
    return program._replace(outputs={"state": program.outputs["state"]}), levels, multiples


def word_set_program(words: WordSet, d: int, order: int = 0, *, gradient: bool = False) -> FunctionData:
    """Build the step of a set of words in d channels, from `state` and `dx` to `state`."""
    return word_set_rows(words, d, order, gradient=gradient)[0]


@lru_cache(maxsize=256)
def sibling_step(height: int, parents: int, children: int, order: int, *, scales_increments: bool) -> FunctionData:
    """Build the step of some children of each of some parents, all with `height` levels below them.

    It goes from `state`, `parent` and each word's `dx` to `state` and `child`. Factors and multiples run from c = 1 up.
    """
    count, multiples = parents * children, limited(height + 1, order) if scales_increments else 1
    builder = Builder(state=count, parent=parents * (height + 1), dx=count * multiples)
    increments = builder.input("dx").reshape(count, -1)
    level = Level(builder.input("state"), np.arange(count) // children, increments, np.full(count, height))
    factors = np.pad(builder.input("parent").reshape(parents, -1), ((0, 0), (1, 0)))
    ((sums, factors),) = add_step(builder, [level], factors, order, scales_increments=scales_increments)
    child = np.pad(factors[:, 1:], ((0, 0), (0, height + 1 - factors.shape[1])), constant_values=ZERO)
    return builder.finish(state=sums[:, 0], child=child)
