"""How the tree of words is cut into tiles, and how many steps those take at a time."""

from functools import lru_cache
from typing import NamedTuple

from .._algebra.word_sets import WordSet, words_read_by_logarithm
from .._base import tuning
from .._base.arrays import Array
from .._jit.target import Vector
from .._program.tiling import TileLevel, TileRates, Tree, tile_tree, wanted_tiles
from .backend import KERNELS_KEPT, buffer_stride


class TileLayout(NamedTuple):
    """The tiles of a tree, and the cycles of a step. For only some `words`, it skips the tiles that are not `wanted`.

    A small set of words has no tiles. It is written out, with a compact state.
    """

    root: TileLevel | None
    cycles: float
    words: WordSet | None = None
    wanted: Array | None = None


class Tiles(NamedTuple):
    """The schedule of a sweep in Horner's form. A `pruned` one carries only the words that a logarithm reads."""

    tree: Tree
    vector: Vector
    registers: int
    gradient: bool = False
    pruned: bool = False

    @property
    def layout(self) -> TileLayout:
        return (_pruned_layout if self.pruned else _whole_layout)(self.tree, self.registers, self.gradient)

    @property
    def state_bytes(self) -> int:
        return self.tree.size * self.vector.bytes

    @property
    def block(self) -> int:
        steps = tuning.GRADIENT_BLOCK_STEPS if self.gradient else tuning.BLOCK_STEPS
        narrow, wide = tuning.FAR_BLOCK_STEPS if self.state_bytes > tuning.CACHED_STATE_BYTES else steps
        return wide if self.vector.bytes > 32 else narrow

    @property
    def stride(self) -> int:
        return buffer_stride(self.block, self.vector)


def _whole_layout(tree: Tree, registers: int, gradient: bool) -> TileLayout:
    root = tile_tree(tree, registers, TileRates(**tuning.TILE_RATES), gradient=gradient)
    return TileLayout(root, root.cycles)


@lru_cache(maxsize=KERNELS_KEPT)
def _pruned_layout(tree: Tree, registers: int, gradient: bool) -> TileLayout:
    words, layouts = words_read_by_logarithm(tree.d, tree.m), []
    for budget in sorted({min(registers, most) for most in tuning.PRUNED_TILE_REGISTERS}):
        root = tile_tree(tree, budget, TileRates(**tuning.TILE_RATES), gradient=gradient)
        wanted, cycles = wanted_tiles(tree, root, words)
        layouts.append(TileLayout(root, cycles, words, wanted))
    if not gradient and (operations := words.step_operations()) <= tuning.LONGEST_WRITTEN_WORD_SET:
        layouts.append(
            TileLayout(None, max(operations * tuning.WORD_GROUP_CYCLES, tuning.TILE_RATES["latency"]), words)
        )
    return min(layouts, key=lambda layout: layout.cycles)
