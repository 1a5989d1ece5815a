"""The step of a signature, cut into tiles of words that stay in registers for a block of steps.

With c levels still to go below a word w, and a letter i, Horner's form of the step is

    H[wi, c] = S[wi] + P[w, c+1] · dx[i]        P[w, c] = H[w, c] / c        new S[w] = H[w, 0]

A word depends on its prefixes alone. So a tile reads the series P of its parents, step by step, and writes
the series P of its last words for the tiles below.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Integers
from .function_data import ONE, Builder, FunctionData, Terms
from .transpose import transposed


class Tile(NamedTuple):
    """`parents` words, each extended by `letters` first letters and then by all `fanout` letters, to `depth`.

    In a chain, a word has one child, and each word reads a channel of its own.
    """

    remaining: int  # levels below the parents
    parents: int
    letters: int
    depth: int
    fanout: int
    root: bool  # the parent is the empty word, whose series is constant
    chain: bool

    @property
    def widths(self) -> list[int]:
        """The number of words at each depth."""
        return [self.parents * self.letters * self.fanout**below for below in range(self.depth)]

    @property
    def child_series(self) -> int:
        return self.widths[-1] * (self.remaining - self.depth)

    @property
    def channels(self) -> tuple[int, int]:
        """How many increments the tile reads for its own letters, and how many more for the whole alphabet."""
        if self.chain:
            return self.letters * self.depth, 0
        return self.letters, self.fanout if self.depth > 1 and self.letters != self.fanout else 0


@lru_cache(maxsize=256)
def step_program(tile: Tile) -> FunctionData:
    """Inputs `state`, `parent`, `dx` and `all_dx`; outputs `state` and `child`."""
    builder, states, child = _step(tile)
    return builder.finish(state=np.concatenate(states), child=child)


@lru_cache(maxsize=256)
def gradient_programs(tile: Tile, shares_parent: bool) -> tuple[FunctionData, FunctionData, Integers]:
    """A step that records what its transpose reads, that transpose, and the entries of `state` recorded.

    Nothing reads the signature's top level, so the recording step leaves it out.
    """
    step = step_program(tile)
    reverse = transposed(step, accumulated=["dx", "all_dx"] + ["parent"] * shares_parent)
    span = reverse.inputs["state"]
    taped = np.flatnonzero(reverse.used_values()[span.start : span.stop])
    builder, states, child = _step(tile)
    lower = np.concatenate([np.zeros(0, dtype=np.int64), *states[: tile.remaining - 1]])
    return builder.finish(state=lower, child=child, tape=builder.input("state")[taped]), reverse, taped


def _step(tile: Tile) -> tuple[Builder, list[Integers], Integers]:
    own, shared = tile.channels
    parent_series = 0 if tile.root else tile.parents * tile.remaining
    builder = Builder(state=sum(tile.widths), parent=parent_series, dx=own, all_dx=shared)
    dx = builder.input("dx")
    # Series run from the highest c down: P[w, c] is series[w, -c].
    series: Integers
    if tile.root:
        series = np.full((1, tile.remaining), ONE)
        weights = 1 / np.arange(tile.remaining, 0, -1)
    else:
        series = builder.input("parent").reshape(tile.parents, tile.remaining)
        weights = np.ones(tile.remaining)
    states = []
    old_states = np.split(builder.input("state"), np.cumsum(tile.widths)[:-1])
    for below, old in enumerate(old_states):
        if tile.chain:
            increments = dx[below :: tile.depth]
        else:
            increments = np.resize(builder.input("all_dx") if below and shared else dx, len(old))
        factors = np.repeat(series, len(old) // len(series), axis=0)
        rows: Integers = np.arange(factors.size).reshape(factors.shape)
        horner = builder.layer(
            rows.size, Terms(rows, old[:, None]), Terms(rows, increments[:, None], factors, weights)
        ).reshape(rows.shape)
        states.append(horner[:, -1])
        to_go = horner.shape[1] - 1
        rows = np.arange(len(old) * to_go).reshape(len(old), to_go)
        scales = 1 / np.arange(to_go, 0, -1)
        series = builder.layer(rows.size, Terms(rows, horner[:, :-1], ONE, scales)).reshape(rows.shape)
        weights = np.ones(to_go)
    return builder, states, series.ravel()
