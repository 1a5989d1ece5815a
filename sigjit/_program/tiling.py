"""Choose the tiles that cover a tree of words, by dynamic programming over the cycles that each would take."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._algebra.sizes import limited, scales_increments
from .._algebra.word_sets import WordSet
from .._base import tuning
from .._base.arrays import Array, Integers
from .builders.horner_tiles import Rest, Tile


class TileRates(NamedTuple):
    """The cycles that each part of a tile's step takes. A tile that spills registers is never chosen."""

    arithmetic: float
    load: float
    store: float
    stall: float  # what a store adds besides, since it holds up the arithmetic around it
    instruction: float  # of any kind, copies between registers included
    latency: float  # of a multiply-add: a step of a small tile waits for the one before
    entry: float  # starting and ending a tile's loop
    cached_buffers: float  # the step buffers that a tile can hand down through the first-level cache
    cached_gradient_buffers: float
    far_buffer: float  # each one more
    code: float  # the fraction of time that is worth one more shape of tile to compile


class Tree(NamedTuple):
    """The words that one vector kernel carries, level by level.

    With paths in lanes that is every word. With words in lanes, each lane has a prefix of its own: the first levels
    are then `groups` vectors each, and the whole alphabet follows each prefix.
    """

    d: int
    m: int
    lane_prefix_length: int = 0
    groups: int = 1
    shares_multiples: bool = True  # of the increments. That does not pay if it takes one step at a time
    order: int = 0
    resting: tuple[range, ...] = ()  # the letters that are skipped in each of a segment's moves, if any are

    def in_lanes(self, lane_prefix_length: int, lanes: int) -> "Tree":
        return self._replace(lane_prefix_length=lane_prefix_length, groups=-(-(self.d**lane_prefix_length) // lanes))

    @property
    def runs(self) -> list[range]:
        """Cut the alphabet into letters that move together."""
        edges = sorted({0, self.d, *(edge for letters in self.resting for edge in (letters.start, letters.stop))})
        return list(map(range, edges, edges[1:]))

    def rests(self, first: int, letters: int) -> tuple[Rest, ...]:
        """Return those of a tile that begins with some neighbouring letters."""
        own = [range(max(each.start - first, 0), min(each.stop - first, letters)) for each in self.resting]
        return tuple(map(Rest, [each or range(0) for each in own], self.resting)) or (Rest(),)

    @property
    def channels(self) -> int:
        return self.d + self.groups * self.lane_prefix_length

    def multiples(self, registers: int, *, gradient: bool) -> int:
        """Count the step buffers of each channel: dx, dx / 2, and so on. Tiles compute the others for themselves."""
        is_one_tile = self.size + self.d * limited(self.m, self.order) <= registers
        if is_one_tile or not (self.shares_multiples and scales_increments(self.d, gradient=gradient)):
            return 1
        return limited(min(max(self.m - max(self.lane_prefix_length, 1), 1), tuning.MOST_MULTIPLES), self.order)

    @property
    def size(self) -> int:
        return self.start(self.m + 1)

    def start(self, level: int) -> int:
        """Count the vectors of the levels below this one."""
        return sum(self.groups * int(self.d ** max(lower - self.lane_prefix_length, 0)) for lower in range(1, level))


class Repeat(NamedTuple):
    """Equal tiles side by side, along the parents or along the letters."""

    first: int
    size: int
    repeats: int


class TileGroup(NamedTuple):
    """A grid of equal tiles, each with the same tiles below it."""

    tile: Tile
    parent_range: Repeat
    letter_range: Repeat
    below: "TileLevel | None"
    cycles: float  # of one tile, for each step


class TileLevel(NamedTuple):
    """The tiles under one batch of parents at `level`, and their cycles for each step."""

    level: int
    parents: int
    groups: tuple[TileGroup, ...]
    shares_parents: bool  # more than one tile reads a parent
    cycles: float

    @property
    def gradient_buffers(self) -> int:
        """Count the step buffers that a gradient has in use at once: factors, their gradients, and tapes."""
        return max(
            2 * tile.child_factors + sum(tile.widths[:-1]) + (below.gradient_buffers if below else 0)
            for tile, _, _, below, _ in self.groups
        )


class ShortBlock(NamedTuple):
    """Subtrees of up to so many `words` take a block a few `steps` at a time, while their state stays in the cache."""

    words: int
    steps: int


@lru_cache(maxsize=256)
def tile_tree(tree: Tree, registers: int, rates: TileRates, *, gradient: bool) -> TileLevel:
    solved: dict[tuple[int, int], TileLevel] = {}

    def best(level: int, parents: int) -> TileLevel:
        if (level, parents) not in solved:
            tiles = _candidates(tree, level, parents, registers, gradient=gradient)
            options = [cover(level, parents, tile) for tile in tiles]
            solved[level, parents] = min(options, key=lambda way: way.cycles * (1 + rates.code * len(way.groups)))
        return solved[level, parents]

    def cover(level: int, parents: int, largest: Tile) -> TileLevel:
        alphabet = tree.groups if largest.lane_prefixes else tree.d
        groups, cycles, shared = [], 0.0, largest.letters < alphabet
        runs = tree.runs if shared and not largest.lane_prefixes else [range(alphabet)]
        for letter_range in [repeat for run in runs for repeat in _repeats(len(run), largest.letters, run.start)]:
            rests = largest.rests if largest.lane_prefixes else tree.rests(letter_range.first, letter_range.size)
            for parent_range in _repeats(parents, largest.parents):
                tile = largest._replace(parents=parent_range.size, letters=letter_range.size, rests=rests)
                below = best(level + tile.depth, tile.widths[-1]) if tile.child_factors else None
                if gradient:
                    own = _gradient_cycles(tile, rates, shares_parents=shared)
                else:
                    own = _step_cycles(tile, rates, registers)
                cycles += parent_range.repeats * letter_range.repeats * (own + (below.cycles if below else 0))
                groups.append(TileGroup(tile, parent_range, letter_range, below, own))
        return TileLevel(level, parents, tuple(groups), shared, cycles)

    return best(0, 1)


def wanted_tiles(tree: Tree, root: TileLevel, words: WordSet) -> tuple[Array, float]:
    """Flag the first word of each tile that holds one of the words, and count those tiles' cycles for each step."""
    flags, held = np.zeros(tree.size, dtype=np.uint8), np.zeros(tree.size, dtype=bool)
    held[words.columns()] = True

    def visit(tiles: TileLevel, batches: Integers) -> float:
        cycles, start = 0.0, tree.start(tiles.level + 1)
        for tile, parent_range, letter_range, below, own in tiles.groups:
            parents = (batches[:, None] + _firsts(parent_range)).ravel()
            firsts = (parents[:, None] * tree.d + _firsts(letter_range)).ravel()
            offsets = (np.arange(tile.parents)[:, None] * tree.d + np.arange(tile.letters)).ravel()
            firsts = firsts[held[start + firsts[:, None] + offsets].any(axis=1)]
            flags[start + firsts] = 1
            cycles += own * len(firsts) + (visit(below, firsts * tree.d ** (tile.depth - 1)) if below else 0)
        return cycles

    return flags, visit(root, np.zeros(1, dtype=np.int64))


def _firsts(repeat: Repeat) -> Integers:
    return repeat.first + repeat.size * np.arange(repeat.repeats, dtype=np.int64)


def _repeats(count: int, largest: int, first: int = 0) -> list[Repeat]:
    """Cover `count` with as few tiles as will do, differing in size by one at most."""
    tiles = -(-count // largest)
    size, larger = divmod(count, tiles)
    repeats = [Repeat(first, size + 1, larger), Repeat(first + larger * (size + 1), size, tiles - larger)]
    return [repeat for repeat in repeats if repeat.repeats]


def _candidates(tree: Tree, level: int, parents: int, registers: int, *, gradient: bool) -> Iterator[Tile]:
    remaining, lane_prefixes = tree.m - level, level == 0 and tree.lane_prefix_length > 0
    alphabet, fanout = (tree.groups, 1) if lane_prefixes else (tree.d, tree.d)
    multiples = 1 if lane_prefixes else min(tree.multiples(registers, gradient=gradient), remaining)
    form = level == 0, lane_prefixes, scales_increments(tree.d, gradient=gradient), multiples, tree.order
    runs = [alphabet] if lane_prefixes else list(map(len, tree.runs))
    sizes = sorted(
        {*_tile_sizes(alphabet, registers)[-1:], *(size for run in runs for size in _tile_sizes(run, registers))}
    )
    for depth in [tree.lane_prefix_length] if lane_prefixes else range(1, min(remaining, 4) + 1):
        for letters in sizes:
            # The words that a tile hands down must be neighbours.
            stackable = letters == alphabet or depth == remaining
            for stacked in _tile_sizes(parents if stackable else 1, registers):
                tile = Tile(remaining, stacked, letters, depth, fanout, *form)
                smallest = stacked == letters == 1 and (lane_prefixes or depth == 1)
                if not smallest and _registers_needed(tile, gradient=gradient) > registers:
                    break
                yield tile


def _tile_sizes(count: int, registers: int) -> list[int]:
    return [size for size in range(1, min(count, registers) + 1) if _repeats(count, size)[0].size == size]


def _registers_needed(tile: Tile, *, gradient: bool) -> int:
    state = sum(tile.widths)
    if tile.remaining == 1:  # an outer product: one side is held, and the other streams past it
        return state + (max if gradient else min)(tile.parents, tile.letters) + 1
    if gradient:  # every factor and its gradient may be alive at once
        partial_sums = sum(width * tile.factors(depth) for depth, width in enumerate(tile.widths[:-1], 1))
        return state + sum(tile.channels) + 2 * partial_sums + tile.factors(0) + 1
    return state + sum(map(tile.factors, range(1, tile.depth))) + 2  # the factors of one branch


def _moving(tile: Tile) -> tuple[float, float, float]:
    """Return the shares of a tile's own letters and of all that move, and that of the steps that read its parents."""
    own, alphabet = (sum(map(len, side)) / len(tile.rests) for side in zip(*tile.rests, strict=True))
    reading = sum(len(rest.own) < tile.letters for rest in tile.rests) / len(tile.rests)
    return 1 - own / tile.letters, 1 - alphabet / tile.fanout, reading


def _increments(tile: Tile) -> float:
    """Count the multiples of increments that a step reads."""
    (own, shared), (own_share, share, _) = tile.channels, _moving(tile)
    return own * own_share * tile.multiples + shared * share * min(tile.multiples, tile.remaining - 1)


def _reloads(tile: Tile, registers: int) -> float:
    """Estimate a step's loads of the increments and parents' factors that the spare registers cannot hold."""
    inputs = _increments(tile) + (0 if tile.root or tile.letters == 1 else tile.factors(0))
    missing = max(inputs - max(registers - _registers_needed(tile, gradient=False), 0), 0)
    return 0 if tile.remaining == 1 else max(_counts(tile)[0] - inputs, 0) * missing / inputs


def _counts(tile: Tile) -> tuple[float, float, float]:
    """Count the multiply-adds, the scalings, and the copies of a state that a multiply-add would overwrite."""
    own_share, share, _ = _moving(tile)
    moving = [width * (share if below else own_share) for below, width in enumerate(tile.widths)]
    scalings: float = sum(width * max(tile.factors(depth) - 1, 0) for depth, width in enumerate(tile.widths, 1))
    if tile.scales_increments:
        own, shared = tile.channels
        scalings = own * own_share * tile.factors(0) + shared * share * tile.factors(1) - _increments(tile)
    products = sum(width * tile.factors(below) for below, width in enumerate(moving))
    return products, scalings, products - sum(moving)


def _cycles(rates: TileRates, arithmetic: float, copies: float, loads: float, stores: float) -> float:
    """Combine the bottlenecks of a core. They overlap, but not perfectly, so the result is a little above the worst."""
    issue = rates.instruction * (arithmetic + copies + loads + stores + 2)
    limits = rates.arithmetic * arithmetic, rates.load * loads, rates.store * stores, issue, rates.latency
    return math.sqrt(math.hypot(*(limit * limit for limit in limits))) + rates.stall * stores + rates.entry


def _step_cycles(tile: Tile, rates: TileRates, registers: int) -> float:
    products, scalings, copies = _counts(tile)
    loads = tile.parent_factors * _moving(tile)[2] + _increments(tile) + _reloads(tile, registers)
    own = _cycles(rates, products + scalings, copies, loads, tile.child_factors)
    return own + rates.far_buffer * max(tile.child_factors - rates.cached_buffers, 0)


def _gradient_cycles(tile: Tile, rates: TileRates, *, shares_parents: bool) -> float:
    """Estimate a tile's two passes over a block.

    The first steps forwards without the top level, and tapes the state of every word that has children in the tile.
    The second goes back: it recomputes the factors from the tape, and spends two multiply-adds for each of the step's.
    """
    products, scalings, copies = _counts(tile)
    (own, shared), (own_share, share, reading) = tile.channels, _moving(tile)
    increments, taped = own * own_share + shared * share, sum(tile.widths[:-1])
    inputs = tile.parent_factors * reading + increments
    top = tile.widths[-1] * (share if tile.depth > 1 else own_share) if tile.depth == tile.remaining else 0
    record = 0.0
    if tile.remaining > 1:
        record = _cycles(rates, products + scalings - top, copies, inputs, tile.child_factors + taped)
    recomputed = max(copies - tile.child_factors * share, 0)
    accumulated = inputs if shares_parents else increments
    loads = inputs + accumulated + tile.child_factors + taped
    reverse = _cycles(rates, 2 * products + scalings + recomputed + copies / 2, copies, loads, inputs)
    far = max(2 * tile.child_factors + taped - rates.cached_gradient_buffers, 0)
    return record + reverse + rates.far_buffer * far
