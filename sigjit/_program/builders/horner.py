"""One step of a signature in Horner's form, which Kidger and Lyons call the fused multiply-exponentiate.

With c levels still to go below a word w, and a letter i, every tier computes

    H[wi, c] = fma(P[w, c+1], dx[i], S[wi])      P[w, c] = H[w, c] · (1/c)      H[empty, c] = 1      new S[w] = H[w, 0]

A word depends on its prefixes alone. So any set of words that holds its prefixes can be carried, and a tree of words
can be cut into tiles: a tile reads the factors P of its parents, and writes those of its last words.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._algebra.word_sets import WordSet
from ..._base.arrays import Integers
from ..adjoint import adjoint
from ..function_data import ONE, Builder, FunctionData, Terms
from ..schedule import Output, Row, WordGroup, grouped_for_registers


class _Level(NamedTuple):
    """The words of one length: for each, its old value, its parent's rank, its increment and the levels below it."""

    old: Integers
    parents: Integers
    increments: Integers
    heights: Integers


def _horner(builder: Builder, levels: Iterable[_Level], factors: Integers | None) -> list[tuple[Integers, Integers]]:
    """Add one step, and return H and P for each level, indexed [word, c].

    `factors` is P for the parents of the first level, or None if that is the empty word.
    """
    results = []
    for old, parents, increments, heights in levels:
        to_go = np.arange(heights.max(), -1, -1)
        word, column = np.nonzero(to_go <= heights[:, None])
        c, sums = to_go[column], np.zeros((len(old), len(to_go)), np.int64)
        # The new values have a layer of their own, so that the interpreter can overwrite the old ones last.
        for own, own_c in ((word[c > 0], c[c > 0]), (word[c == 0], c[c == 0])):
            rows = np.arange(len(own))
            factor = (ONE, 1 / (own_c + 1)) if factors is None else (factors[parents[own], own_c + 1], 1.0)
            sums[own, own_c] = builder.layer(len(own), Terms(rows, old[own]), Terms(rows, increments[own], *factor))
        factors, rows = np.zeros_like(sums), np.arange(len(word))
        factors[word, c] = builder.layer(len(rows), Terms(rows, sums[word, c], ONE, 1 / np.maximum(c, 1)))
        results.append((sums, factors))
    return results


def _word_set_rows(words: WordSet, d: int) -> tuple[FunctionData, list[tuple[Integers, Integers]]]:
    builder = Builder(state=len(words), dx=d)
    old = np.split(builder.input("state"), np.cumsum([len(letters) for letters in words.letters[:-1]], dtype=int))
    increments = [builder.input("dx")[letters] for letters in words.letters]
    levels = _horner(builder, map(_Level, old, words.parents, increments, words.heights()), None)
    # Every row is needed, so `finish` renumbers none.
    return builder.finish(state=np.concatenate([sums[:, 0] for sums, _ in levels])), levels


def word_set_program(words: WordSet, d: int) -> FunctionData:
    """Build the step of a set of words in d channels, from `state` and `dx` to `state`."""
    return _word_set_rows(words, d)[0]


def word_set_step(words: WordSet, registers: int) -> tuple[FunctionData, list[WordGroup]]:
    """Do as `word_set_program`, and group the words to fit the registers."""
    program, levels = _word_set_rows(words, words.d)
    terms = dict(program.rows())
    each_word: list[WordGroup] = []
    for sums, factors in levels:
        for own in np.stack([sums[:, ::-1], factors[:, ::-1]], axis=2).reshape(len(sums), -1).tolist():
            rows = [Row(value, terms[value]) for value in dict.fromkeys(own) if value in terms]
            each_word.append(WordGroup([len(each_word)], [*rows, Output("state", len(each_word), own[-1])]))
    in_dictionary_order = [group for _, group in sorted(zip(words, each_word, strict=True))]
    return program, grouped_for_registers(in_dictionary_order, program.inputs["state"], registers)


@lru_cache(maxsize=256)
def sibling_step(height: int, parents: int, children: int) -> FunctionData:
    """Build the step of some children of each of some parents, all with `height` levels below them.

    It goes from `state`, `parent` and a `dx` for each word to `state` and `child`. Factors run from c = 1 upwards.
    """
    count = parents * children
    builder = Builder(state=count, parent=parents * (height + 1), dx=count)
    level = _Level(builder.input("state"), np.arange(count) // children, builder.input("dx"), np.full(count, height))
    ((sums, factors),) = _horner(
        builder, [level], np.pad(builder.input("parent").reshape(parents, -1), ((0, 0), (1, 0)))
    )
    return builder.finish(state=sums[:, 0], child=factors[:, 1:])


class Tile(NamedTuple):
    """`parents` words, each extended by `letters` first letters and then by all `fanout` letters, to `depth`.

    In a tile of `lane_prefixes`, a word has one child, and each word reads a channel of its own.
    """

    remaining: int  # levels below the parents
    parents: int
    letters: int
    depth: int
    fanout: int
    root: bool  # the parent is the empty word, whose factors are constants
    lane_prefixes: bool

    @property
    def widths(self) -> list[int]:
        """The number of words at each depth."""
        return [self.parents * self.letters * self.fanout**below for below in range(self.depth)]

    @property
    def parent_factors(self) -> int:
        return 0 if self.root else self.parents * self.remaining

    @property
    def child_factors(self) -> int:
        return self.widths[-1] * (self.remaining - self.depth)

    @property
    def channels(self) -> tuple[int, int]:
        """How many increments the tile reads for its own letters, and how many more for the whole alphabet."""
        if self.lane_prefixes:
            return self.letters * self.depth, 0
        return self.letters, self.fanout if self.depth > 1 and self.letters != self.fanout else 0


@lru_cache(maxsize=256)
def tile_step(tile: Tile) -> FunctionData:
    """Build the step of a tile, from `state`, `parent`, `dx` and `all_dx` to `state` and `child`."""
    builder, states, child = _tile_rows(tile)
    return builder.finish(state=np.concatenate(states), child=child)


@lru_cache(maxsize=256)
def tile_gradient(tile: Tile, *, shares_parents: bool) -> tuple[FunctionData, FunctionData, Integers]:
    """Return a step that records what its adjoint reads, that adjoint, and the entries of `state` recorded.

    Nothing reads the signature's top level, so the recording step leaves it out.
    """
    reverse = adjoint(tile_step(tile), accumulated=("dx", "all_dx", "parent") if shares_parents else ("dx", "all_dx"))
    span = reverse.inputs["state"]
    taped = np.flatnonzero(reverse.used_values()[span.start : span.stop])
    builder, states, child = _tile_rows(tile)
    lower = np.concatenate([np.zeros(0, dtype=np.int64), *states[: tile.remaining - 1]])
    return builder.finish(state=lower, child=child, tape=builder.input("state")[taped]), reverse, taped


def _tile_rows(tile: Tile) -> tuple[Builder, list[Integers], Integers]:
    """Return the builder, each level's new state, and the factors handed down, which run from the highest c to 1."""
    own, shared = tile.channels
    builder = Builder(state=sum(tile.widths), parent=tile.parent_factors, dx=own, all_dx=shared)
    dx, levels, above = builder.input("dx"), [], tile.parents
    for below, old in enumerate(np.split(builder.input("state"), np.cumsum(tile.widths)[:-1])):
        if tile.lane_prefixes:
            increments = dx[below :: tile.depth]
        else:
            increments = np.resize(builder.input("all_dx") if below and shared else dx, len(old))
        parents = np.arange(len(old)) // (len(old) // above)
        levels.append(_Level(old, parents, increments, np.full(len(old), tile.remaining - below - 1)))
        above = len(old)
    factors = None
    if not tile.root:
        factors = np.pad(builder.input("parent").reshape(tile.parents, -1)[:, ::-1], ((0, 0), (1, 0)))
    results = _horner(builder, levels, factors)
    return builder, [sums[:, 0] for sums, _ in results], results[-1][1][:, :0:-1].ravel()
