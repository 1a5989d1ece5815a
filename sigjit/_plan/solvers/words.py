"""Sweeps that carry only some chosen words and their prefixes: by the interpreter, or in tiles of generated code."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from ..._algebra.sizes import limited, scales_increments
from ..._algebra.word_lists import WordList
from ..._base import tuning
from ..._base.caches import forgettable
from ..._base.limits import count_text, require_memory, require_rows
from ..._jit.target import Vector
from ..._program.builders.horner import word_set_program
from ..._program.word_tiling import WordTiling, tile_words
from ..._runtime.interfaces import Driver, Stepper
from ..._runtime.native import WordStepper
from ..backend import CYTHON, Backend, buffer_stride, cython_block
from ..budget import BYTES_PER_STEP_TERM, pay_for_program
from ..planner import Planner
from ..plans import Plan, Sweep, SweepCost, sweep_driver
from ..problem import PathProblem

if TYPE_CHECKING:
    from ..llvm_backend import Llvm

_WORD_SETS_KEPT = 8
_LARGEST_BUFFER_BYTES = 2**30  # the tables hold 32-bit offsets


def chosen_words(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    assert problem.words is not None
    words, terms, offers = problem.words, _operations(problem.words), []
    itemsize = problem.precision.in_cython(gradient=problem.gradient).arithmetic
    for vector in (Vector(1, itemsize), CYTHON.vector(itemsize)):
        step = CYTHON.program_cost(terms, vector) + CYTHON.packing_cost(vector, problem.d)
        step *= 2 * tuning.ADJOINT if problem.gradient else 1
        offers.append(_sweep(problem, "interpreted words", CYTHON, vector, step, _interpreted_stepper))
    yield from offers
    if words.m > tuning.DEEPEST_TILED_LEVEL or not (backend := planner.rival_of(*offers)):
        return
    # A lone path does better without vectors, since its buffers then fit the first-level cache.
    itemsize = problem.precision.arithmetic
    rates = {Vector(1, itemsize): tuning.LONE_WORD_TERM, backend.vector(itemsize): tuning.TILED_WORD_TERM}
    for vector, rate in rates.items():
        if max(len(words.prefixes[0]) * vector.bytes, problem.d * tuning.WORD_BLOCK_BYTES) < _LARGEST_BUFFER_BYTES:
            step = (rate * terms + backend.packing_cost(vector, problem.d)) * (
                tuning.ADJOINT if problem.gradient else 1
            )
            yield _sweep(problem, "tiled words", backend, vector, step, _tiled_stepper)


def _sweep(
    problem: PathProblem, name: str, backend: Backend, vector: Vector, step: float, make: Callable[..., Any]
) -> Plan:
    """Offer a stepper, which is made for a direction: "forward", "backward", or "recompute" for checkpoints."""
    assert problem.words is not None
    stepper = partial(make, problem.words, problem.d, problem.order, backend, vector)

    def driver() -> Driver:
        if problem.gradient:
            return sweep_driver(problem, backend, stepper("backward"), None, stepper("recompute"))
        return sweep_driver(problem, backend, stepper("forward"))

    result = tuning.GROUP + 2 * tuning.MOVE * vector.lanes * len(problem.words)
    return Sweep(problem, name, driver, SweepCost(vector.lanes, step, result), backend)


@forgettable(_WORD_SETS_KEPT)
def _operations(words: WordList) -> int:
    return words.prefixes[0].step_operations()


@forgettable(3 * _WORD_SETS_KEPT)
def _interpreted_stepper(
    words: WordList, d: int, order: int, backend: Backend, vector: Vector, direction: str
) -> Stepper:
    (prefixes, places), is_backward = words.prefixes, direction == "backward"
    size = BYTES_PER_STEP_TERM * _operations(words) * (tuning.ADJOINT if is_backward else 1)
    factors = 24 * sum(len(heights) * (int(heights.max()) + 1) for heights in prefixes.heights())
    require_memory(size + factors, f"a step of {count_text(_operations(words))} operations for these words")
    program = word_set_program(prefixes, d, order, gradient=is_backward)
    kernel = (backend.step_adjoint if is_backward else backend.steps)(program, vector)
    block = 1 if is_backward else cython_block(_operations(words) * vector.lanes)
    return WordStepper(kernel, vector, d, len(prefixes), block, places, gradient=is_backward)


@forgettable(_WORD_SETS_KEPT)
def _tiling(words: WordList) -> WordTiling:
    require_rows(1, len(words.prefixes[0]), 400, "a table")
    pay_for_program(len(words.prefixes[0]))
    return tile_words(words.prefixes[0], tuning.WORD_BUFFERS)


@forgettable(3 * _WORD_SETS_KEPT)
def _tiled_stepper(
    words: WordList, d: int, order: int, backend: Llvm, vector: Vector, direction: str
) -> Stepper | None:
    tiling, is_backward = _tiling(words), direction == "backward"
    block = -(-tuning.WORD_BLOCK_BYTES // (vector.bytes * (2 if is_backward else 1)))
    if is_backward:  # each block but the last is stepped again for a checkpoint
        block = max(block, min(tuning.TAPE_BYTES // (2 * (tiling.buffers + d) * vector.bytes), tuning.LONGEST_TAPE))
    if not (entries := tiling.inner_entries if direction == "recompute" else tiling.entries):
        return None
    stride, places = buffer_stride(block, vector), tiling.places[words.prefixes[1]]
    multiples = limited(words.m, order) if scales_increments(d, gradient=is_backward) else 1
    kernel = backend.word_tiles(tiling, vector, stride, direction, multiples, order)
    return WordStepper(kernel, vector, d, entries, block, places, stride=multiples * stride, gradient=is_backward)
