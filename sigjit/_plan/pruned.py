"""Where carrying only some words of the signature is accurate, and which kernel then carries them."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from .._algebra.arrays import Array
from .._algebra.sizes import signature_length
from .._program.pruning import PREFIXES, carried_words, pruned_operations
from .._program.tiling import Stage, Tree, tile_tree, wanted_tiles

# Rebuilding the other words magnifies rounding errors: by these factors on monotone paths, the worst kind
# measured, and by over a hundred from level 6. See `benchmarks/pruning.py`.
_MAGNIFICATION = {2: 2, 3: 4, 4: 11, 5: 36}
_ERROR_PER_STEP = 5e-17  # of Horner's form; it grows as the root of the number of steps
_ERROR_ALLOWED = 5e-14

_MOST_WORDS = 300_000  # beyond this, the tables take over a third of a second to build
_MOST_WRITTEN_OUT = 1400  # operations; they take a third of a second to compile
_CYCLES_PER_OPERATION = 0.66


class Layout(NamedTuple):
    """Small trees are written out word by word. Large ones are tiled as usual, and skip the unwanted tiles."""

    cycles: float
    root: Stage | None = None
    wanted: Array | None = None


def can_prune(d: int, m: int, closure: str) -> bool:
    return d > 1 and m > 1 and signature_length(d, m) <= _MOST_WORDS and (closure != PREFIXES or m in _MAGNIFICATION)


def fewest_accurate_pieces(m: int, steps: int) -> int:
    """Into how many pieces to cut a path, if each is rebuilt. Halving a path cuts the magnification eightfold."""
    pieces = 1
    while _MAGNIFICATION[m] / pieces**3 * _ERROR_PER_STEP * steps**0.5 > _ERROR_ALLOWED:
        pieces *= 2
    return pieces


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
