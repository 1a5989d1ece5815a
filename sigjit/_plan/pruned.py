"""The kernel that carries only the words that a logarithm reads."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from .._algebra.arrays import Array
from .._algebra.sizes import signature_length
from .._program.pruning import carried_words, pruned_operations
from .._program.tiling import Stage, Tree, tile_tree, wanted_tiles

_MOST_WORDS = 300_000  # beyond this, the tables take over a third of a second to build
_MOST_WRITTEN_OUT = 1400  # operations; they take a third of a second to compile
_CYCLES_PER_OPERATION = 0.66


class Layout(NamedTuple):
    """Small trees are written out word by word. Large ones are tiled as usual, and skip the unwanted tiles."""

    cycles: float
    root: Stage | None = None
    wanted: Array | None = None


def can_prune(d: int, m: int) -> bool:
    return d > 1 and m > 1 and signature_length(d, m) <= _MOST_WORDS


@lru_cache(maxsize=128)
def layout(d: int, m: int, closure: str, registers: int) -> Layout:
    carried, tree = carried_words(d, m, closure), Tree(d, m)
    operations = pruned_operations(d, carried)
    # Smaller tiles run slower, but more of them can be skipped.
    roots = [tile_tree(tree, budget, False) for budget in sorted({registers, min(registers, 20), min(registers, 13)})]
    layouts = [Layout(cycles, root, wanted) for root in roots for wanted, cycles in [wanted_tiles(tree, root, carried)]]
    if operations <= _MOST_WRITTEN_OUT:
        layouts.append(Layout(max(operations * _CYCLES_PER_OPERATION, 4)))
    return min(layouts, key=lambda candidate: candidate.cycles)
