"""Derivatives along one or two directions, from the jets of an operation's programs. They are all in float64.

Each operand has its directions joined to it on the last axis, so a path with one direction has twice the channels. The
result is the highest derivative. Its gradient holds a Hessian-vector product in the place of the operand itself.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..._algebra.normalization import Normalization
from ..._algebra.series import exp_coefficients, log_coefficients
from ..._algebra.sizes import horner_operations, product_operations, series_operations, signature_length
from ..._algebra.word_sets import WordSet, words_read_by_logarithm
from ..._base import tuning
from ..._base.arrays import Array, Integers
from ..._base.limits import count_text, require_memory
from ..._jit.target import Target, Vector
from ..._program.adjoint import adjoint
from ..._program.builders import logarithm, tensor
from ..._program.builders.horner import word_set_program
from ..._program.function_data import ZERO, Builder, FunctionData
from ..._program.table import tabulate
from ..._program.tangent import add_jet, input_jet
from ..._runtime import arithmetic
from ..._runtime.drivers import BackwardDriver, ForwardDriver
from ..._runtime.interfaces import Driver, Kernel, Map, Stepper
from ..._runtime.native import WordStepper
from ..kernels import each_row, finisher, native_kernel, program_cost, program_map
from ..planner import cheapest, target_to_beat
from ..plans import Plan, Sweep, SweepCost
from ..problem import BCH_METHODS, Problem, Workload
from .horner import cython_block
from .logarithm import log_program, reads_few_words
from .tensor import normalize
from .words import BYTES_PER_TERM

_KEPT = 16


def tangent_rows(problem: Problem) -> Iterator[Plan]:
    """Offer a derivative of an operation on rows."""
    assert problem.tangent is not None
    if problem.tangent.operation == "tensor.normalize":
        yield NormalizeTangent(problem)
        return
    kind, terms = _kind(problem), _terms(problem, _row_operations(problem))

    def offer(target: Target | None, vector: Vector) -> Plan:
        cost = program_cost(terms, target, vector, recurs=False) + tuning.GROUP
        make = partial(_row_map, kind, target, vector)
        return each_row(problem, "generated tangent" if target else "tangent", make, cost, target, vector.lanes)

    yield from _in_each_tier(problem, offer)


def tangent_sweeps(problem: Problem) -> Iterator[Plan]:
    """Offer a derivative of the signatures of whole paths, or of their logarithms."""
    kind, d, m = _kind(problem), problem.d, problem.m
    step = _terms(problem, problem.words.prefixes[0].step_operations() if problem.words else horner_operations(d, m))
    result = _terms(problem, series_operations(d, m) if problem.method and d > 1 else 1)

    def offer(target: Target | None, vector: Vector) -> Plan:
        times = 2 * tuning.ADJOINT if problem.gradient else 1
        costs = (times * program_cost(terms, target, vector, recurs=False) + tuning.GROUP for terms in (step, result))
        name, make = "generated tangent" if target else "tangent", partial(_sweep_driver, kind, target, vector)
        return Sweep(problem, name, make, SweepCost(vector.lanes, *costs))

    yield from _in_each_tier(problem, offer)


def _kind(problem: Problem) -> Problem:
    """Leave out what has no bearing on the code."""
    return problem._replace(solvers=(), work=Workload(), generated_from=0, is_hot=False)


def _directions(problem: Problem) -> int:
    assert problem.tangent is not None
    return problem.tangent.directions


def _terms(problem: Problem, operations: int) -> int:
    """Count the operations of a program's jet, if there is room to build that."""
    terms = int(operations * 3 ** _directions(problem))
    size = BYTES_PER_TERM * terms * (tuning.ADJOINT if problem.gradient else 1)
    require_memory(size, f"the {count_text(terms)} operations of this derivative")
    return terms


def _in_each_tier(problem: Problem, offer: Callable[[Target | None, Vector], Plan]) -> Iterator[Plan]:
    offers = [offer(None, Vector(lanes, 8)) for lanes in (1, arithmetic.INTERPRETER_BLOCK_BYTES // 8)]
    yield from offers
    if target := target_to_beat(problem, min(offers, key=lambda plan: plan.nanoseconds)):
        yield offer(target, target.vector(8))


def _all_words(d: int, m: int) -> WordSet:
    return WordSet.from_codes(d, [np.arange(d**level, dtype=np.int64) for level in range(1, m + 1)])


def _logarithm(problem: Problem, held: WordSet | None = None) -> FunctionData:
    assert problem.basis is not None
    d, m, is_expanded = problem.d, problem.m, problem.method == "X"
    if d == 1 or m == 1:
        return tensor.displacement_program(d, m, d * m if is_expanded else d)
    return log_program(problem.basis, held, expanded=is_expanded)


def _exponential(problem: Problem) -> FunctionData:
    assert problem.basis is not None
    if problem.d == 1:
        return tensor.one_channel_exp_program(problem.m, 1)
    return logarithm.exp_program(problem.d, problem.m, problem.basis.expanding_systems(), problem.basis.hall_places())


def _row_operations(problem: Problem) -> int:
    assert problem.tangent is not None
    if problem.basis and problem.method in BCH_METHODS:
        return 3 * problem.basis.program_terms()
    has_series = problem.basis or problem.tangent.operation in ("tensor.log", "tensor.exp")
    return (series_operations if has_series else product_operations)(problem.d, problem.m)


def _row_program(problem: Problem) -> FunctionData:
    """Build an operation that is a single program."""
    assert problem.tangent is not None
    d, m, operation = problem.d, problem.m, problem.tangent.operation
    if operation in ("logsigjoin", "logsigcombine"):
        assert problem.basis is not None
        return problem.basis.program(segment=operation == "logsigjoin")
    if operation == "sigtologsig" and problem.method == "X":
        operation = "tensor.log"
    if operation == "tensor.exp" and d == 1:
        return tensor.one_channel_exp_program(m, m)
    builders: dict[str, Callable[[], FunctionData]] = {
        "sigjoin": lambda: word_set_program(_all_words(d, m), d),
        "sigscale": lambda: tensor.scale_program(d, m),
        "sigcombine": lambda: tensor.combine_program(d, m),
        "siginverse": lambda: tensor.antipode_program(d, m),
        "sigtologsig": lambda: _logarithm(problem),
        "logsigtosig": lambda: _exponential(problem),
        "tensor.inverse": lambda: tensor.reciprocal_program(d, m),
        "tensor.log": lambda: logarithm.series_program(d, log_coefficients(m)),
        "tensor.exp": lambda: logarithm.series_program(d, exp_coefficients(m)),
    }
    return builders[operation]()


@lru_cache(maxsize=_KEPT)
def _row_map(problem: Problem, target: Target | None, vector: Vector) -> Map:
    assert problem.tangent is not None
    operation, directions = problem.tangent
    # Without the BCH formula, log signatures are joined by way of their signatures.
    exponential = (
        _exponential(problem) if operation in ("logsigjoin", "logsigcombine") and problem.method == "S" else None
    )
    on_signatures = problem.tangent._replace(operation=operation.removeprefix("log"))
    program = _row_program(problem._replace(tangent=on_signatures) if exponential else problem)
    befores = [exponential, exponential if operation == "logsigcombine" else None]
    widths = [
        len(before.inputs["log"] if before else span)
        for before, span in zip(befores, program.inputs.values(), strict=False)
    ]
    builder = Builder(**{name: width * (1 + directions) for name, width in zip("ab", widths, strict=False)})
    jets = [input_jet(builder.input(name), directions) for name in "ab"[: len(widths)]]
    jets = [add_jet(builder, before, jet) if before else jet for before, jet in zip(befores, jets, strict=False)]
    jet = add_jet(builder, program, *jets)
    jet = add_jet(builder, _logarithm(problem), jet) if exponential else jet
    return program_map(builder.finish(out=jet[-1]), target, vector, gradient=problem.gradient)


def _carried_words(problem: Problem) -> tuple[WordSet, Integers]:
    """Return the words to carry, and the places among them of those that are wanted."""
    if problem.words:
        return problem.words.prefixes
    words = (words_read_by_logarithm if reads_few_words(problem) else _all_words)(problem.d, problem.m)
    return words, np.arange(len(words))


def _step_program(problem: Problem, words: WordSet) -> FunctionData:
    """Build the step of a jet. Its `dx` is an increment of the path with its directions, after augmentation."""
    directions, (lead_lag, time, *_) = _directions(problem), problem.augmentation
    moving = (problem.d - time) * (1 + directions)
    builder = Builder(state=len(words) << directions, dx=moving + time * (1 + directions * problem.by_stamps))
    dx = builder.input("dx")
    dx_jet = np.hstack([input_jet(copy, directions) for copy in np.split(dx[:moving], 1 + lead_lag)])
    if problem.by_stamps:
        dx_jet = np.hstack([dx_jet, input_jet(dx[moving:], directions)])
    elif time:  # it moves along no direction
        dx_jet = np.column_stack([dx_jet, [dx[-1], *[ZERO] * (len(dx_jet) - 1)]])
    state = builder.input("state").reshape(len(dx_jet), -1)
    return builder.finish(state=add_jet(builder, word_set_program(words, problem.d), state, dx_jet))


@lru_cache(maxsize=_KEPT)
def _sweep_driver(problem: Problem, target: Target | None, vector: Vector) -> Driver:
    (words, places), parts = _carried_words(problem), 1 << _directions(problem)
    step, epilogue = _step_program(problem, words), None
    entries, channels = map(len, step.inputs.values())
    places = places + entries - len(words)
    if problem.method:
        builder, places = Builder(state=entries), np.arange(entries)
        log = _logarithm(problem, words if reads_few_words(problem) else None)
        program = builder.finish(out=add_jet(builder, log, builder.input("state").reshape(parts, -1))[-1])
        epilogue = program_map(program, target, vector, gradient=problem.gradient)

    def stepper(*, gradient: bool) -> Stepper:
        block = 1 if gradient else cython_block(step.operation_count * vector.lanes)
        kernel = _step_kernel(step, target, vector, gradient=gradient)
        return WordStepper(kernel, vector, channels, entries, block, places, gradient=gradient)

    rest = epilogue, finisher(problem, target, *vector)
    if problem.gradient:
        return BackwardDriver(stepper(gradient=True), stepper(gradient=False), *rest, prefixes=problem.prefixes)
    return ForwardDriver(stepper(gradient=False), *rest, prefixes=problem.prefixes)


def _step_kernel(step: FunctionData, target: Target | None, vector: Vector, *, gradient: bool) -> Kernel:
    if target is None:
        return arithmetic.Interpreter(tabulate(adjoint(step)) if gradient else tabulate(step, steps=True), vector)
    from ..._jit.steps import program_steps_kernel
    from ..._jit.table_loops import table_map_kernel

    description = f"a tangent step of {step.operation_count} operations"
    if gradient:  # tables read every input before they write, so the state's gradient can be updated in place
        return native_kernel(
            table_map_kernel(adjoint(step), vector), target, 5, vector, f"the adjoint of {description}"
        )
    source = program_steps_kernel(step, vector, target.registers, tuning.LONGEST_WRITTEN_STEP)
    return native_kernel(source, target, 2, vector, description)


class NormalizeTangent(Plan):
    """Differentiates the tensor normalisation in NumPy, around the result of its child."""

    operands = 2

    def __init__(self, problem: Problem) -> None:
        child = cheapest(problem._replace(solvers=(normalize,), tangent=None, gradient=False))
        super().__init__("", 10 * child.nanoseconds, 1, [child])
        self.width = signature_length(problem.d, problem.m)
        self._levels = np.arange(1.0, problem.m + 1).repeat(problem.d ** np.arange(1, problem.m + 1))

    def _around(self, inputs: Sequence[Any], workers: int | None) -> tuple[Normalization, list[Array]]:
        x, *directions = np.hsplit(inputs[0].astype(np.float64), inputs[0].shape[1] // self.width)
        constants, y = inputs[1][:, :2].astype(np.float64), np.empty(x.shape)
        self.children[0].forward([x, constants], y, workers)
        return Normalization(x, y, self._levels, *np.hsplit(constants, 2)), directions

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        with np.errstate(all="ignore"):
            around, directions = self._around(inputs, workers)
            out[:] = around.first(*directions) if len(directions) == 1 else around.second(*directions)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        """Fill in the Hessian-vector product alone, which is all that is read."""
        gradients[0][:] = gradients[1][:] = 0
        with np.errstate(all="ignore"):
            around, directions = self._around(inputs, workers)
            gradients[0][:, : self.width] = around.hessian_product(g, *directions)
