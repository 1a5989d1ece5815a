"""Sweeps that carry only some chosen words and their prefixes: by the interpreter, or by `word_tiles`."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

from ..._algebra.word_lists import WordList
from ..._base import tuning
from ..._base.limits import count_text, require_memory
from ..._jit.target import Target, Vector
from ..._runtime import arithmetic
from ..._runtime.drivers import BackwardDriver, ForwardDriver
from ..._runtime.interfaces import Driver, Stepper
from ..._runtime.native import WordStepper
from ..kernels import finisher, program_cost
from ..planner import target_to_beat
from ..plans import Plan, Sweep, SweepCost
from ..problem import Problem
from .horner import cython_block

WORD_SETS_KEPT = 8
BYTES_PER_TERM = 300  # at the peak, while a program and its tables are built


def chosen_words(problem: Problem) -> Iterator[Plan]:
    assert problem.words is not None
    words, itemsize = problem.words, 8 if problem.gradient else problem.itemsize
    offers = []
    for vector in (Vector(1, itemsize), Vector(arithmetic.INTERPRETER_BLOCK_BYTES // itemsize, itemsize)):
        step = program_cost(operations(words), None, vector, recurs=False) + tuning.MOVE * vector.lanes * problem.d
        step *= 2 * tuning.ADJOINT if problem.gradient else 1
        offers.append(sweep(problem, "interpreted words", None, vector, step, _interpreted_stepper))
    yield from offers
    fastest = min(offers, key=lambda plan: plan.nanoseconds)
    if words.m <= tuning.DEEPEST_TILED_LEVEL and (target := target_to_beat(problem, fastest)):
        from .word_tiles import tiled_words

        yield from tiled_words(problem, target)


def sweep(
    problem: Problem, name: str, target: Target | None, vector: Vector, step: float, make: Callable[..., Any]
) -> Plan:
    """Offer a stepper, which is made for a direction: "forward", "backward", or "recompute" for checkpoints."""
    assert problem.words is not None
    stepper = partial(make, problem.words, problem.d, target, vector)

    def driver() -> Driver:
        parts = None, finisher(problem, target, *vector)
        if not problem.gradient:
            return ForwardDriver(stepper("forward"), *parts, prefixes=problem.prefixes)
        return BackwardDriver(stepper("backward"), stepper("recompute"), *parts, prefixes=problem.prefixes)

    result = tuning.GROUP + 2 * tuning.MOVE * vector.lanes * len(problem.words)
    return Sweep(problem, name, driver, SweepCost(vector.lanes, step, result))


@lru_cache(maxsize=WORD_SETS_KEPT)
def operations(words: WordList) -> int:
    return words.prefixes[0].step_operations()


@lru_cache(maxsize=3 * WORD_SETS_KEPT)
def _interpreted_stepper(words: WordList, d: int, target: None, vector: Vector, direction: str) -> Stepper:
    from ..._program.adjoint import adjoint
    from ..._program.builders.horner import word_set_program
    from ..._program.table import tabulate

    (prefixes, places), is_backward = words.prefixes, direction == "backward"
    size = BYTES_PER_TERM * operations(words) * (tuning.ADJOINT if is_backward else 1)
    factors = 24 * sum(len(heights) * (int(heights.max()) + 1) for heights in prefixes.heights())
    require_memory(size + factors, f"a step of {count_text(operations(words))} operations for these words")
    program = word_set_program(prefixes, d)
    kernel = arithmetic.Interpreter(
        tabulate(adjoint(program)) if is_backward else tabulate(program, steps=True), vector
    )
    block = 1 if is_backward else cython_block(operations(words) * vector.lanes)
    return WordStepper(kernel, vector, d, len(prefixes), block, places, gradient=is_backward)
