"""Log signatures that never pass through a signature: by the Baker-Campbell-Hausdorff formula, or by areas."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from ..._algebra.sizes import log_signature_length
from ..._base import tuning
from ..._jit.target import Vector
from ..._paths.transform import Transform
from ..._runtime import arithmetic
from ..._runtime.interfaces import Driver, Map, Stepper
from ..._runtime.native import NativeStepper, StepsInLanes
from ..backend import CYTHON, Backend, cython_block
from ..budget import pay_for_program, require_room_to_lower
from ..lie_basis import LieBasis, cached_method
from ..planner import Planner, Solver
from ..plans import Plan, Sweep, SweepCost, each_row, sweep_driver
from ..problem import BCH_METHODS, GRADIENT, PathProblem, RowProblem
from . import tensor
from .logarithm import exponential, logarithm

if TYPE_CHECKING:
    from ..llvm_backend import Llvm


def bch(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the sweeps of methods "C" and "O", which run one program and give the same bits."""
    assert problem.basis is not None
    basis, terms = problem.basis, problem.basis.program_terms()
    is_written = planner.writes_patterns(problem, terms, tuning.LONGEST_WRITTEN_STEP)

    def offer(name: str, backend: Backend, vector: Vector) -> Plan:
        if backend.is_generated:
            backend = planner.backend_for_steps(cast("Llvm", backend), terms)
        is_fused = backend.fuses(problem, vector, basis.length, terms)

        def driver() -> Driver:
            stepper = _stepper(basis, backend, vector, writes_patterns=is_written)
            return sweep_driver(problem, backend, stepper, step=basis.program(segment=True) if is_fused else None)

        packing = backend.packing_cost(vector, problem.d) - is_fused * backend.fusing_gain(vector, problem.d)
        step = backend.program_cost(terms, vector, writes_patterns=is_written) + packing
        cost = SweepCost(vector.lanes, step, tuning.GROUP + tuning.MOVE * vector.lanes * basis.length)
        name = backend.program_name(name, writes_patterns=is_written) + ", fused" * is_fused
        return Sweep(problem, name, driver, cost, backend)

    yield from (
        offers := _in_each_tier(problem.method, planner, offer, problem.precision.arithmetic, doubles=not is_written)
    )
    if min(problem.d, problem.m) > 1 and not problem.prefixes and offers[0].backend.is_generated:
        yield _steps_in_lanes(problem, basis, cast("Llvm", offers[0].backend), writes_patterns=is_written)


def _steps_in_lanes(problem: PathProblem, basis: LieBasis, backend: Llvm, *, writes_patterns: bool) -> Plan:
    vector = backend.vector(problem.precision.arithmetic)

    def driver() -> Driver:
        return sweep_driver(problem, backend, _lane_stepper(basis, backend, vector, writes_patterns=writes_patterns))

    each = backend.program_cost(basis.program_terms(), vector, writes_patterns=writes_patterns) + tuning.GROUP * basis.m
    step = (each + tuning.SUMMED_GAIN * basis.length) / vector.lanes + tuning.MOVE * problem.d
    cost = SweepCost(1, step, each / 2 + tuning.GROUP + tuning.MOVE * basis.length)  # the last lanes are half full
    name = backend.program_name("compiled BCH", writes_patterns=writes_patterns)
    return Sweep(problem, f"{name}, steps in lanes", driver, cost, backend)


def areas(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    d = problem.d
    cost = SweepCost(1, tuning.SCALAR_TERM * d * d + tuning.SCALAR_LOOP * 1.5 * d, tuning.GROUP + tuning.MOVE * d * d)
    stepper = partial(arithmetic.Areas, d, cython_block(d * d), adds_up=problem.transform.of_events)
    yield Sweep(problem, "areas", lambda: sweep_driver(problem, CYTHON, stepper()), cost)


def has_area_gradient(problem: PathProblem) -> bool:
    """Tell whether this is the gradient of the areas of whole paths as they are, in a few channels."""
    is_plain = problem.transform == Transform() and problem.derivative == GRADIENT and not problem.prefixes
    return is_plain and (problem.method, problem.m) == ("S", 2) and problem.d <= arithmetic.MOST_AREA_GRADIENT_CHANNELS


def area_gradient(problem: PathProblem) -> Plan:
    cost = SweepCost(1, tuning.SCALAR_TERM * problem.d * problem.d / 2, tuning.GROUP)
    return Sweep(problem, "gradient of areas", partial(arithmetic.AreaGradient, problem.d), cost)


def log_join(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer to append a segment to each log signature: by the formula, or else by way of the signature."""
    if problem.method in BCH_METHODS:
        yield from _products(problem, planner, segment=True)
    else:
        yield planner.then(exponential, problem, _before_logarithm(problem, planner, tensor.join))


def log_combine(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    if problem.method in BCH_METHODS:
        yield from _products(problem, planner, segment=False)
    else:
        second = planner.then(exponential, problem, _before_logarithm(problem, planner, tensor.combine), slot=1)
        yield planner.then(exponential, problem, second, slot=1)


def one_log_product(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the formula's product of two log signatures, as a map of one lane."""
    yield _products(problem, planner, segment=False)[0]


def _before_logarithm(problem: RowProblem, planner: Planner, solver: Solver[RowProblem]) -> Plan:
    return planner.then(solver, problem, planner.cheapest(logarithm, problem._replace(method="S")))


def _in_each_tier(
    method: str,
    planner: Planner,
    offer: Callable[[str, Backend, Vector], Plan],
    itemsize: int = 8,
    *,
    doubles: bool = False,
) -> list[Plan]:
    """Offer a program on one row and then in lanes: interpreted, or for "C" compiled once that is allowed.

    With `doubles`, narrow vectors are also offered in pairs.
    """
    offers = [offer("interpreted BCH", CYTHON, vector) for vector in (Vector(1, itemsize), CYTHON.vector(itemsize))]
    if method != "C" or not (backend := planner.rival_of(*offers)):
        return offers
    vector = backend.vector(itemsize)
    widths = [1, vector.lanes, 2 * vector.lanes] if doubles and vector.bytes < 64 else [1, vector.lanes]
    return [offer("compiled BCH", backend, vector._replace(lanes=lanes)) for lanes in widths]


def _products(problem: RowProblem, planner: Planner, *, segment: bool) -> list[Plan]:
    assert problem.basis is not None
    basis = problem.basis
    terms = basis.program_terms() * (1 if segment else 3)  # a whole log signature brings up to three times more
    is_written = planner.writes_patterns(problem, terms)

    def offer(name: str, backend: Backend, vector: Vector) -> Plan:
        packing = 0 if vector.lanes == 1 else 2 * tuning.MOVE * vector.lanes * basis.length
        flags = {"segment": segment, "gradient": problem.gradient, "writes_patterns": is_written}
        make = partial(_product_map, basis, backend, vector, **flags)
        cost = backend.program_cost(terms, vector, writes_patterns=is_written) + packing
        return each_row(
            problem, backend.program_name(name, writes_patterns=is_written), make, cost, backend, vector.lanes
        )

    return _in_each_tier(problem.method, planner, offer)


@cached_method
def _product_map(basis: LieBasis, /, backend: Backend, vector: Vector, *, segment: bool, **flags: bool) -> Map:
    if backend.is_generated:
        pay_for_program(basis.program_terms(), **flags)
    return backend.map(basis.program(segment=segment), vector, **flags)


@cached_method
def _stepper(basis: LieBasis, backend: Backend, vector: Vector, *, writes_patterns: bool) -> Stepper:
    if backend.is_generated:
        pay_for_program(basis.program_terms(), writes_patterns=writes_patterns)
    program = basis.program(segment=True)
    require_room_to_lower(program.operation_count, writes_patterns=writes_patterns and backend.is_generated)
    fitting = tuning.PROGRAM_BLOCK_BYTES // (basis.d * vector.bytes)
    block = max(min(fitting, tuning.LONGEST_PROGRAM_BLOCK, tuning.PROGRAM_BLOCK_TERMS // program.operation_count), 1)
    kernel = backend.steps(program, vector, writes_patterns=writes_patterns)
    return NativeStepper(kernel, vector, basis.d, basis.length, block)


@cached_method
def _lane_stepper(basis: LieBasis, backend: Llvm, vector: Vector, *, writes_patterns: bool) -> Stepper:
    from ..._program.builders.bch import gain_programs

    basis.require_program()
    pay_for_program(2 * basis.program_terms(), writes_patterns=writes_patterns)
    programs = gain_programs(basis.d, basis.m, hall=basis.hall)
    gains = [backend.map(program, vector, writes_patterns=writes_patterns) for program in programs]
    block = min(
        tuning.PROGRAM_BLOCK_BYTES // (basis.d * vector.itemsize), tuning.PROGRAM_BLOCK_TERMS // basis.program_terms()
    )
    sizes = np.diff([0, *(log_signature_length(basis.d, level + 1) for level in range(basis.m))]).tolist()
    return StepsInLanes(gains, backend.running_sums(vector), sizes, max(block, 16 * vector.lanes))
