"""Derivatives along one or two directions, from the jets of an operation's programs. They are all in float64.

Each operand has its directions joined to it on the last axis, so a path with one direction has twice the channels. The
result is the highest derivative. Its gradient holds a Hessian-vector product in the place of the operand itself.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._algebra.normalization import Normalization
from ..._algebra.series import exp_coefficients, log_coefficients
from ..._algebra.sizes import horner_operations, product_operations, series_operations, signature_length, term_levels
from ..._algebra.word_sets import WordSet, all_words, words_read_by_logarithm
from ..._base import tuning
from ..._base.arrays import Array, Integers
from ..._base.caches import forgettable
from ..._base.limits import count_text, require_memory
from ..._base.precision import Precision
from ..._jit.target import Vector
from ..._program.builders import logarithm, tensor
from ..._program.builders.horner import word_set_program
from ..._program.function_data import ZERO, Builder, FunctionData
from ..._program.tangent import add_jet, input_jet
from ..._runtime import arithmetic
from ..._runtime.interfaces import Driver, Map, Stepper
from ..._runtime.native import WordStepper
from ..backend import CYTHON, Backend, cython_block
from ..budget import BYTES_PER_STEP_TERM
from ..planner import Planner
from ..plans import Plan, Sweep, SweepCost, each_row, sweep_driver
from ..problem import BCH_METHODS, VALUES, PathProblem, RowProblem, TensorProblem, Workload
from .logarithm import log_program, reads_few_words
from .tensor import BY_PROGRAM, normalize, program_of, program_terms

_KEPT = 16


def tangent_rows(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer a derivative of an operation on rows."""
    if problem.operation == "tensor.normalize":
        yield NormalizeTangent(problem, planner)
        return
    terms = _terms(problem, _row_operations(problem))

    def offer(name: str, backend: Backend, vector: Vector) -> Plan:
        make = partial(_row_map, problem._replace(rows=1), backend, vector)
        return each_row(problem, name, make, backend.program_cost(terms, vector) + tuning.GROUP, backend, vector.lanes)

    yield from _in_each_tier(planner, offer)


def tangent_sweeps(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    """Offer a derivative of the signatures of whole paths, or of their logarithms."""
    kind, d, m = problem._replace(precision=Precision(), work=Workload()), problem.d, problem.m
    operations = horner_operations(d, m) * 3**problem.derivative.directions
    if not (problem.words or problem.method) and operations > tuning.LONGEST_JET_PROGRAM:
        times = tuning.SCALAR_TERM * (2 * tuning.SCALAR_ADJOINT if problem.gradient else 1)
        cost = SweepCost(1, times * operations, tuning.MOVE * signature_length(d, m))
        yield Sweep(problem, "Horner's jet", partial(_horner_driver, kind), cost, CYTHON)
        return
    step = _terms(problem, problem.words.prefixes[0].step_operations() if problem.words else horner_operations(d, m))
    result = _terms(problem, series_operations(d, m) if problem.method and d > 1 else 1)

    def offer(name: str, backend: Backend, vector: Vector) -> Plan:
        times = 2 * tuning.ADJOINT if problem.gradient else 1
        costs = (times * backend.program_cost(terms, vector) + tuning.GROUP for terms in (step, result))
        return Sweep(problem, name, partial(_driver, kind, backend, vector), SweepCost(vector.lanes, *costs), backend)

    yield from _in_each_tier(planner, offer)


def _terms(problem: TensorProblem, operations: int) -> int:
    """Count the operations of a program's jet, if there is room to build that."""
    terms = int(operations * 3**problem.derivative.directions)
    size = BYTES_PER_STEP_TERM * terms * (tuning.ADJOINT if problem.gradient else 1)
    require_memory(size, f"the {count_text(terms)} operations of this derivative")
    return terms


def _in_each_tier(planner: Planner, offer: Callable[[str, Backend, Vector], Plan]) -> Iterator[Plan]:
    yield from (offers := [offer("tangent", CYTHON, vector) for vector in (Vector(1, 8), CYTHON.vector(8))])
    if backend := planner.rival_of(*offers):
        yield offer("generated tangent", backend, backend.vector(8))


def _logarithm(problem: TensorProblem, held: WordSet | None = None) -> FunctionData:
    assert problem.basis is not None
    d, m, is_expanded = problem.d, problem.m, problem.method == "X"
    if d == 1 or m == 1:
        return tensor.displacement_program(d, m, d * m if is_expanded else d)
    return log_program(problem.basis, held, expanded=is_expanded)


def _exponential(problem: RowProblem) -> FunctionData:
    assert problem.basis is not None
    if problem.d == 1:
        return tensor.one_channel_exp_program(problem.m, 1)
    return logarithm.exp_program(problem.d, problem.m, problem.basis.expanding_systems(), problem.basis.hall_places())


def _row_operations(problem: RowProblem) -> int:
    if problem.operation in BY_PROGRAM:
        return program_terms(problem)
    if problem.basis and problem.method in BCH_METHODS:
        return 3 * problem.basis.program_terms()
    has_series = problem.basis or problem.operation in ("tensor.log", "tensor.exp")
    return (series_operations if has_series else product_operations)(problem.d, problem.m)


def _row_program(problem: RowProblem) -> FunctionData:
    """Build an operation that is a single program."""
    d, m, operation = problem.d, problem.m, problem.operation
    if operation in BY_PROGRAM:
        return program_of(problem)
    if operation in ("logsigjoin", "logsigcombine"):
        assert problem.basis is not None
        return problem.basis.program(segment=operation == "logsigjoin")
    if operation == "sigtologsig" and problem.method == "X":
        operation = "tensor.log"
    if operation == "tensor.exp" and d == 1:
        return tensor.one_channel_exp_program(m, m)
    builders: dict[str, Callable[[], FunctionData]] = {
        "sigjoin": lambda: word_set_program(all_words(d, m), d),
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


@forgettable(_KEPT)
def _row_map(problem: RowProblem, backend: Backend, vector: Vector) -> Map:
    operation, directions = problem.operation, problem.derivative.directions
    # Without the BCH formula, log signatures are joined by way of their signatures.
    exponential = (
        _exponential(problem) if operation in ("logsigjoin", "logsigcombine") and problem.method == "S" else None
    )
    program = _row_program(problem._replace(operation=operation.removeprefix("log")) if exponential else problem)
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
    return backend.map(builder.finish(out=jet[-1]), vector, gradient=problem.gradient)


def _carried_words(problem: PathProblem) -> tuple[WordSet, Integers]:
    """Return the words to carry, and the places among them of those that are wanted."""
    if problem.words:
        return problem.words.prefixes
    words = (words_read_by_logarithm if reads_few_words(problem) else all_words)(problem.d, problem.m)
    return words, np.arange(len(words))


def _channels(problem: PathProblem) -> int:
    """Count the numbers in an increment of the path with its directions, after the transform."""
    (_, directions, by_stamps), time = problem.derivative, problem.transform.time
    return (problem.d - time) * (1 + directions) + time * (1 + directions * by_stamps)


def _increment_jet(problem: PathProblem, dx: Integers) -> Integers:
    """Arrange the values of such an increment as a jet."""
    (_, directions, by_stamps), time = problem.derivative, problem.transform.time
    moving = (problem.d - time) * (1 + directions)
    dx_jet = np.hstack([input_jet(copy, directions) for copy in np.split(dx[:moving], problem.transform.copies)])
    if by_stamps:
        dx_jet = np.hstack([dx_jet, input_jet(dx[moving:], directions)])
    elif time:  # it moves along no direction
        dx_jet = np.column_stack([dx_jet, [dx[-1], *[ZERO] * (len(dx_jet) - 1)]])
    return dx_jet


def _horner_driver(problem: PathProblem) -> Driver:
    channels, terms = _channels(problem), signature_length(problem.d, problem.m)
    sources = _increment_jet(problem, ZERO + 1 + np.arange(channels)) - (ZERO + 1)
    entries = len(sources) * terms
    require_memory(8 * (entries + terms), f"the {count_text(entries)} terms of this derivative")
    places = np.arange(entries - terms, entries)

    def stepper(*, gradient: bool) -> Stepper:
        kernel = arithmetic.HornerJet(problem.d, problem.m, problem.order, sources, channels, is_adjoint=gradient)
        block = 1 if gradient else cython_block(entries)
        return WordStepper(kernel, Vector(1, 8), channels, entries, block, places, gradient=gradient)

    first = stepper(gradient=problem.gradient)
    return sweep_driver(problem, CYTHON, first, None, stepper(gradient=False) if problem.gradient else None)


def _step_program(problem: PathProblem, words: WordSet) -> FunctionData:
    builder = Builder(state=len(words) << problem.derivative.directions, dx=_channels(problem))
    dx_jet = _increment_jet(problem, builder.input("dx"))
    state = builder.input("state").reshape(len(dx_jet), -1)
    return builder.finish(state=add_jet(builder, word_set_program(words, problem.d, problem.order), state, dx_jet))


@forgettable(_KEPT)
def _driver(problem: PathProblem, backend: Backend, vector: Vector) -> Driver:
    (words, places), parts = _carried_words(problem), 1 << problem.derivative.directions
    step, epilogue = _step_program(problem, words), None
    entries, channels = map(len, step.inputs.values())
    places = places + entries - len(words)
    if problem.method:
        builder, places = Builder(state=entries), np.arange(entries)
        log = _logarithm(problem, words if reads_few_words(problem) else None)
        program = builder.finish(out=add_jet(builder, log, builder.input("state").reshape(parts, -1))[-1])
        epilogue = backend.map(program, vector, gradient=problem.gradient)

    def stepper(*, gradient: bool) -> Stepper:
        block = 1 if gradient else cython_block(step.operation_count * vector.lanes)
        kernel = (backend.step_adjoint if gradient else backend.steps)(step, vector)
        return WordStepper(kernel, vector, channels, entries, block, places, gradient=gradient)

    first = stepper(gradient=problem.gradient)
    return sweep_driver(problem, backend, first, epilogue, stepper(gradient=False) if problem.gradient else None)


class NormalizeTangent(Plan):
    """Differentiates the tensor normalisation in NumPy, around the result of its child."""

    operands = 2

    def __init__(self, problem: RowProblem, planner: Planner) -> None:
        child = planner.cheapest(normalize, problem._replace(derivative=VALUES))
        super().__init__("", 10 * child.nanoseconds, 1, [child])
        self.width = signature_length(problem.d, problem.m)
        self._levels = term_levels(problem.d, problem.m).astype(np.float64)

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
