"""The step of a tile of the tree of all words, in Horner's form."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._algebra.sizes import limited
from ..adjoint import TapedStep, taped_steps
from ..function_data import ZERO, Builder, FunctionData
from .horner import Level, add_step, multiples_of


class Rest(NamedTuple):
    """The letters that are known not to move in a step: among a tile's `own` first ones, and in the whole alphabet."""

    own: range = range(0)
    alphabet: range = range(0)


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
    scales_increments: bool
    multiples: int  # that it is given of each increment. It computes any others
    order: int = 0
    rests: tuple[Rest, ...] = (Rest(),)  # of steps that take turns

    def factors(self, depth: int) -> int:
        """Count the factors of a word so far below the parents."""
        return limited(self.remaining - depth, self.order)

    @property
    def widths(self) -> list[int]:
        """The number of words at each depth."""
        return [self.parents * self.letters * self.fanout**below for below in range(self.depth)]

    @property
    def parent_factors(self) -> int:
        return 0 if self.root else self.parents * self.factors(0)

    @property
    def child_factors(self) -> int:
        return self.widths[-1] * self.factors(self.depth)

    @property
    def channels(self) -> tuple[int, int]:
        """How many increments the tile reads for its own letters, and how many more for the whole alphabet."""
        if self.lane_prefixes:
            return self.letters * self.depth, 0
        return self.letters, self.fanout if self.depth > 1 and self.letters != self.fanout else 0


@lru_cache(maxsize=256)
def tile_step(tile: Tile, rest: Rest) -> FunctionData:
    """Build the step of a tile, from `state`, `parent`, `dx` and `all_dx` to `state` and `child`.

    The factors that it is given, and those that it hands down, run from the highest c to 1.
    """
    own, shared = tile.channels
    given, most = tile.multiples, tile.factors(0) if tile.scales_increments else 1
    builder = Builder(state=sum(tile.widths), parent=tile.parent_factors, dx=own * given, all_dx=shared * given)
    dx, all_dx = (builder.input(name).reshape(-1, given) for name in ("dx", "all_dx"))
    dx[rest.own.start : rest.own.stop] = all_dx[rest.alphabet.start : rest.alphabet.stop] = ZERO
    dx, all_dx = multiples_of(builder, dx, most), multiples_of(builder, all_dx, most)
    levels, above = [], tile.parents
    for below, old in enumerate(np.split(builder.input("state"), np.cumsum(tile.widths)[:-1])):
        letters = dx[below :: tile.depth] if tile.lane_prefixes else all_dx if below and shared else dx
        increments = letters[np.arange(len(old)) % len(letters)]
        parents = np.arange(len(old)) // (len(old) // above)
        levels.append(Level(old, parents, increments, np.full(len(old), tile.remaining - below - 1)))
        above = len(old)
    factors = None
    if not tile.root:
        factors = np.pad(builder.input("parent").reshape(tile.parents, -1)[:, ::-1], ((0, 0), (1, 0)))
    results = add_step(builder, levels, factors, tile.order, scales_increments=tile.scales_increments)
    states = np.concatenate([sums[:, 0] for sums, _ in results])
    return builder.finish(state=states, child=results[-1][1][:, :0:-1])


@lru_cache(maxsize=256)
def tile_gradient(tile: Tile, *, shares_parents: bool) -> list[TapedStep]:
    steps = [tile_step(tile, rest) for rest in tile.rests]
    return taped_steps(steps, ("dx", "all_dx", "parent") if shares_parents else ("dx", "all_dx"))
