"""Choose the tiles that cover a tree of words, by a count of the cycles that each would take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, Integers
from .tiles import Tile

# Cycles a step, fitted to the times of random tilings on AMD Zen 3. A tile that spills is far slower than any.
_ARITHMETIC = 0.45
_COPY = 0.3
_LOAD = 0.11
_STORE = 0.4
_LATENCY = 4.0  # of a multiply-add: a step of a small tile waits for the one before
_TILE_ENTRY = 0.6  # starting and ending a tile's loop
_CACHED_SERIES = 16  # that a tile can hand down through the first-level cache, at about 1.6 kB each
_FAR_SERIES = 1.5  # each one more
_TILE_CODE = 0.01  # the fraction of time that is worth one more shape of tile to compile


class Tree(NamedTuple):
    """The words that one vector kernel carries, level by level.

    With paths in lanes that is every word. With words in lanes, each lane has its own prefix of `chain`
    letters: the first levels are then `groups` chains of vectors, and the whole alphabet follows each.
    """

    d: int
    m: int
    chain: int = 0
    groups: int = 1

    @property
    def channels(self) -> int:
        return self.d + self.groups * self.chain

    def width(self, level: int) -> int:
        return self.groups * int(self.d ** max(level - self.chain, 0))

    def start(self, level: int) -> int:
        return sum(self.width(lower) for lower in range(1, level))


class Run(NamedTuple):
    """Equal tiles side by side, along the parents or along the letters."""

    first: int
    size: int
    repeats: int


class Part(NamedTuple):
    tile: Tile
    parents: Run
    letters: Run
    below: Stage | None
    cycles: float  # of one tile, for each step


class Stage(NamedTuple):
    """The tiles under one batch of parents at `level`, and their cycles for each step."""

    level: int
    parts: tuple[Part, ...]
    shares_parents: bool  # more than one tile reads a parent
    cycles: float


@lru_cache(maxsize=256)
def tile_tree(tree: Tree, registers: int, gradient: bool) -> Stage:
    stages: dict[tuple[int, int], Stage] = {}

    def best(level: int, parents: int) -> Stage:
        if (level, parents) not in stages:
            options = [cover(level, parents, tile) for tile in _candidates(tree, level, parents, registers, gradient)]
            stages[level, parents] = min(options, key=lambda s: s.cycles * (1 + _TILE_CODE * len(s.parts)))
        return stages[level, parents]

    def cover(level: int, parents: int, largest: Tile) -> Stage:
        alphabet = tree.groups if largest.chain else tree.d
        parts, cycles = [], 0.0
        for across in _runs(alphabet, largest.letters):
            for down in _runs(parents, largest.parents):
                tile = largest._replace(parents=down.size, letters=across.size)
                below = best(level + tile.depth, tile.widths[-1]) if tile.child_series else None
                own = _gradient_cycles(tile, largest.letters < alphabet) if gradient else _step_cycles(tile)
                cycles += down.repeats * across.repeats * (own + (below.cycles if below else 0))
                parts.append(Part(tile, down, across, below, own))
        return Stage(level, tuple(parts), largest.letters < alphabet, cycles)

    return best(0, 1)


def wanted_tiles(tree: Tree, root: Stage, carried: Sequence[Array]) -> tuple[Array, float]:
    """Flag the first word of each tile that holds a carried word, and count those tiles' cycles for each step."""
    flags = np.zeros(tree.start(tree.m + 1), dtype=np.uint8)

    def visit(stage: Stage, batches: Integers) -> float:
        cycles = 0.0
        for tile, down, across, below, own in stage.parts:
            parents = (batches[:, None] + down.first + down.size * np.arange(down.repeats)).ravel()
            firsts = (parents[:, None] * tree.d + across.first + across.size * np.arange(across.repeats)).ravel()
            offsets = (np.arange(down.size)[:, None] * tree.d + np.arange(across.size)).ravel()
            firsts = firsts[carried[stage.level][firsts[:, None] + offsets].any(axis=1)]
            flags[tree.start(stage.level + 1) + firsts] = 1
            cycles += own * len(firsts) + (visit(below, firsts * tree.d ** (tile.depth - 1)) if below else 0)
        return cycles

    return flags, visit(root, np.zeros(1, dtype=np.int64))


def _runs(count: int, largest: int) -> list[Run]:
    """As few tiles as cover `count`, differing in size by one at most."""
    tiles = -(-count // largest)
    size, larger = divmod(count, tiles)
    runs = [Run(0, size + 1, larger), Run(larger * (size + 1), size, tiles - larger)]
    return [run for run in runs if run.repeats]


def _candidates(tree: Tree, level: int, parents: int, registers: int, gradient: bool) -> Iterator[Tile]:
    remaining, chain = tree.m - level, level == 0 and tree.chain > 0
    alphabet, fanout = (tree.groups, 1) if chain else (tree.d, tree.d)
    for depth in [tree.chain] if chain else range(1, min(remaining, 4) + 1):
        for letters in _tile_sizes(alphabet, registers):
            # The words that a tile hands down must be neighbours.
            stackable = letters == alphabet or depth == remaining
            for stacked in _tile_sizes(parents if stackable else 1, registers):
                tile = Tile(remaining, stacked, letters, depth, fanout, level == 0, chain)
                smallest = stacked == letters == 1 and (chain or depth == 1)
                if not smallest and _registers_needed(tile, gradient) > registers:
                    break
                yield tile


def _tile_sizes(count: int, registers: int) -> list[int]:
    return [size for size in range(1, min(count, registers) + 1) if _runs(count, size)[0].size == size]


def _registers_needed(tile: Tile, gradient: bool) -> int:
    state = sum(tile.widths)
    if tile.remaining == 1:
        return state + (max if gradient else min)(tile.parents, tile.letters) + 1
    increments = sum(tile.channels)
    return state + increments + tile.remaining * (2 if gradient else 1) + (tile.depth - 1) * gradient


def _counts(tile: Tile) -> tuple[int, int, int]:
    """Multiply-adds, scalings, and copies of a state that a multiply-add would overwrite."""
    levels = [(width, tile.remaining - below - 1) for below, width in enumerate(tile.widths)]
    return (
        sum(width * (to_go + 1) for width, to_go in levels),
        sum(width * max(to_go - 1, 0) for width, to_go in levels),
        sum(width * to_go for width, to_go in levels),
    )


def _cycles(arithmetic: float, copies: float, loads: float, stores: float) -> float:
    traffic = _LOAD * loads + _STORE * stores
    return max(_ARITHMETIC * arithmetic + _COPY * copies + traffic, _LATENCY + traffic / 2) + _TILE_ENTRY


def _step_cycles(tile: Tile) -> float:
    products, scalings, copies = _counts(tile)
    loads = tile.parents * tile.remaining * (not tile.root) + sum(tile.channels)
    far = max(tile.child_series - _CACHED_SERIES, 0)
    return _cycles(products + scalings, copies, loads, tile.child_series) + _FAR_SERIES * far


def _gradient_cycles(tile: Tile, shares_parents: bool) -> float:
    products, scalings, copies = _counts(tile)
    parent_series, channels = tile.parents * tile.remaining * (not tile.root), sum(tile.channels)
    top = tile.widths[-1] if tile.depth == tile.remaining else 0
    taped = sum(tile.widths[:-1])
    record = 0.0
    if tile.remaining > 1:
        record = _cycles(products + scalings - top, copies, parent_series + channels, tile.child_series + taped)
    recomputed = copies - tile.child_series
    loads = parent_series * (1 + shares_parents) + 2 * channels + tile.child_series + taped
    reverse = _cycles(2 * products + scalings + recomputed + copies / 2, copies, loads, parent_series + channels)
    return record + reverse + _FAR_SERIES * max(2 * tile.child_series + taped - _CACHED_SERIES * 3 // 2, 0)
