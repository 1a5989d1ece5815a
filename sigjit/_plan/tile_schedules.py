"""How the tree of words is cut into tiles, and how many steps those take at a time."""

from functools import lru_cache
from typing import NamedTuple

from .._algebra.sizes import limited, scales_increments
from .._algebra.word_sets import WordSet, words_read_by_logarithm
from .._base import tuning
from .._base.arrays import Array
from .._jit.target import Vector
from .._program.tiling import ShortBlock, TileLevel, TileRates, Tree, tile_tree, wanted_tiles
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
    """The schedule of a sweep in Horner's form.

    A `pruned` one carries only the tiles that a logarithm reads. Given `written` words, it carries just those.
    """

    tree: Tree
    vector: Vector
    registers: int
    gradient: bool = False
    pruned: bool = False
    written: WordSet | None = None

    def skipping(self, resting: tuple[range, ...]) -> "Tiles":
        return self._replace(tree=self.tree._replace(resting=resting))

    @property
    def layout(self) -> TileLayout:
        if self.written:
            cycles = tuning.WORD_GROUP_CYCLES * self.written.step_operations(gradient=self.gradient)
            cycles = max(cycles * (tuning.ADJOINT if self.gradient else 1), tuning.TILE_RATES["latency"])
            return TileLayout(None, cycles, self.written)
        lay_out = _pruned_layout if self.pruned else _whole_layout
        return lay_out(self.tree, self.registers, self._rates, self.gradient)

    @property
    def _rates(self) -> TileRates:
        rates = TileRates(**tuning.TILE_RATES)
        if self.gradient:
            return rates
        if self.vector.bytes > 32:
            return rates._replace(stall=tuning.WIDE_STALL)
        if self.tree.resting:  # the narrow rates are fitted to dense steps, and choose smaller tiles than these want
            return rates
        rates = rates._replace(load=tuning.NARROW_LOAD, store=tuning.NARROW_STORE, stall=0, entry=tuning.NARROW_ENTRY)
        if scales_increments(self.tree.d, gradient=False):
            return rates._replace(load=tuning.SCALED_LOAD, cached_buffers=tuning.SCALED_CACHED_BUFFERS)
        return rates

    @property
    def state_bytes(self) -> int:
        return (len(self.written) if self.written else self.tree.size) * self.vector.bytes

    @property
    def is_far(self) -> bool:
        """Tell whether the state lies beyond the second-level cache."""
        return self.state_bytes > tuning.CACHED_STATE_BYTES

    @property
    def _has_many_multiples(self) -> bool:
        return scales_increments(self.tree.d, gradient=self.gradient) and limited(self.tree.m, self.tree.order) > 5

    def _steps(self, choices: tuple[int, int]) -> int:
        return choices[self.vector.bytes > 32]

    @property
    def short_block(self) -> ShortBlock | None:
        """Long blocks need few step buffers, and only values have them."""
        has_few_buffers = self.tree.channels <= tuning.MOST_LONG_BLOCK_CHANNELS and not self._has_many_multiples
        if self.gradient or self.written or not (self.is_far and has_few_buffers):
            return None
        return ShortBlock(tuning.CACHED_STATE_BYTES // 2 // self.vector.bytes, self._steps(tuning.BLOCK_STEPS))

    @property
    def block(self) -> int:
        if self.tree.resting:  # it takes turns with the dense kernel
            return self.skipping(()).block
        if self.written and self._has_many_multiples:  # each word on a branch hands its factors on
            buffers = self.tree.m * (self.tree.m / 2 + self.tree.d)
            return max(int(tuning.TAPE_BYTES / (buffers * self.vector.bytes)), tuning.FEWEST_BLOCK_STEPS)
        if self._has_many_multiples:
            return self._steps(tuning.MULTIPLES_BLOCK_STEPS)
        if self.is_far:
            return tuning.LONG_BLOCK_STEPS if self.short_block else self._steps(tuning.FAR_BLOCK_STEPS)
        if not self.gradient:
            return self._steps(tuning.BLOCK_STEPS)
        # Each block but the last is stepped again for a checkpoint, so a tape that is small is made longer.
        buffers = root.gradient_buffers + 2 * self.tree.channels if (root := self.layout.root) else tuning.TAPE_BYTES
        fitting = min(tuning.TAPE_BYTES // (buffers * self.vector.bytes), tuning.LONGEST_TAPE)
        return max(self._steps(tuning.GRADIENT_BLOCK_STEPS), fitting)

    @property
    def stride(self) -> int:
        return buffer_stride(self.block, self.vector)

    @property
    def channel_stride(self) -> int:
        multiples = self.tree.multiples(self.registers, gradient=self.gradient) if self.layout.root else 1
        return multiples * self.stride


def _whole_layout(tree: Tree, registers: int, rates: TileRates, gradient: bool) -> TileLayout:
    root = tile_tree(tree, registers, rates, gradient=gradient)
    return TileLayout(root, root.cycles)


@lru_cache(maxsize=KERNELS_KEPT)
def _pruned_layout(tree: Tree, registers: int, rates: TileRates, gradient: bool) -> TileLayout:
    words, layouts = words_read_by_logarithm(tree.d, tree.m), []
    for budget in sorted({min(registers, most) for most in tuning.PRUNED_TILE_REGISTERS}):
        root = tile_tree(tree, budget, rates, gradient=gradient)
        wanted, cycles = wanted_tiles(tree, root, words)
        layouts.append(TileLayout(root, cycles, words, wanted))
    return min(layouts, key=lambda layout: layout.cycles)
