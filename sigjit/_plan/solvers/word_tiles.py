"""Chosen words by generated code, with a path in each lane. The planner imports this module when it first needs it."""

from collections.abc import Iterator
from functools import lru_cache

from ..._algebra.word_lists import WordList
from ..._base import tuning
from ..._base.limits import require_rows
from ..._jit.target import Target, Vector
from ..._jit.word_tiles import word_tiles_kernel
from ..._program.word_tiling import WordTiling, tile_words
from ..._runtime.interfaces import Stepper
from ..._runtime.native import WordStepper
from ..kernels import native_kernel, pay_for_program
from ..plans import Plan
from ..problem import Problem
from .tiles import buffer_stride
from .words import WORD_SETS_KEPT, operations, sweep

_LARGEST_BUFFER_BYTES = 2**30  # the tables hold 32-bit offsets


def tiled_words(problem: Problem, target: Target) -> Iterator[Plan]:
    assert problem.words is not None
    terms, entries = operations(problem.words), len(problem.words.prefixes[0])
    # A lone path does better without vectors, since its buffers then fit the first-level cache.
    rates = {
        Vector(1, problem.itemsize): tuning.LONE_WORD_TERM,
        target.vector(problem.itemsize): tuning.TILED_WORD_TERM,
    }
    for vector, rate in rates.items():
        if max(entries * vector.bytes, problem.d * tuning.WORD_BLOCK_BYTES) < _LARGEST_BUFFER_BYTES:
            step = (rate * terms + tuning.PACKED_MOVE * vector.lanes * problem.d) * (
                tuning.ADJOINT if problem.gradient else 1
            )
            yield sweep(problem, "tiled words", target, vector, step, _stepper)


@lru_cache(maxsize=WORD_SETS_KEPT)
def _tiling(words: WordList) -> WordTiling:
    require_rows(1, len(words.prefixes[0]), 400, "a table")
    pay_for_program(len(words.prefixes[0]))
    return tile_words(words.prefixes[0], tuning.WORD_BUFFERS)


@lru_cache(maxsize=3 * WORD_SETS_KEPT)
def _stepper(words: WordList, d: int, target: Target, vector: Vector, direction: str) -> Stepper | None:
    tiling, is_backward = _tiling(words), direction == "backward"
    block = -(-tuning.WORD_BLOCK_BYTES // (vector.bytes * (2 if is_backward else 1)))
    if not (entries := tiling.inner_entries if direction == "recompute" else tiling.entries):
        return None
    stride = buffer_stride(block, vector)
    source = word_tiles_kernel(tiling, vector, stride, direction)
    kernel = native_kernel(source, target, 4 if is_backward else 2, vector, f"tiles of chosen words, {direction}")
    places = tiling.places[words.prefixes[1]]
    return WordStepper(kernel, vector, d, entries, block, places, stride=stride, gradient=is_backward)
