"""Sweeps in Horner's form, which give signatures, and for methods "S" and "X" their logarithms.

Cython takes one path at a time, and `tiles` offers generated code. All of them give the same bits.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ..._algebra.sizes import horner_operations, signature_length
from ..._base import tuning
from ..._jit.target import Vector
from ..._runtime import arithmetic
from ..._runtime.drivers import DisplacementDriver, SlidingDriver
from ..._runtime.interfaces import Driver, Map, Stepper
from ..._runtime.native import EachLane
from ..backend import CYTHON, Backend, cython_block
from ..planner import Planner
from ..plans import Plan, Sweep, SweepCost, sweep_driver
from ..problem import PathProblem
from .logarithm import log_cost, log_map, writes_log_patterns

if TYPE_CHECKING:
    from ..._program.function_data import FunctionData


class HornerParts(NamedTuple):
    """What makes a stepper, for a level, letters to skip and a direction. The rest are by default Cython's."""

    stepper: Callable[..., Stepper]
    backend: Backend = CYTHON
    epilogue: Callable[[Stepper], Map | None] | None = None
    join: Callable[[], Map] | None = None
    resting: tuple[range, ...] = ()
    step: "Callable[[], FunctionData] | None" = None  # if the packing is fused into it


def horner_sweep(problem: PathProblem, planner: Planner, name: str, cost: SweepCost, parts: HornerParts) -> Plan:
    m, backend, group_size = problem.m, parts.backend, problem.sweeping.group_size

    def steppers(resting: tuple[range, ...]) -> tuple[Stepper, Stepper | None]:
        recompute = parts.stepper(m - 1, resting, gradient=False) if problem.gradient and m > 1 else None
        return parts.stepper(m, resting, gradient=problem.gradient), recompute

    def driver() -> Driver:
        # A gradient takes a dense step only where lead and lag leave the origin together.
        has_dense_steps = not problem.gradient or (problem.transform.basepoint and problem.transform.copies > 1)
        stepper, recompute = steppers(() if has_dense_steps else parts.resting)
        epilogue = parts.epilogue(stepper) if parts.epilogue else logarithm_of_each_lane(problem, stepper)
        if group_size:
            finisher = backend.finisher(problem, Vector(stepper.lanes, stepper.itemsize))
            join = parts.join() if parts.join else arithmetic.CombineWithInverse(problem.d, m)
            return SlidingDriver(stepper, join, epilogue, finisher, group_size)
        sparse = steppers(parts.resting) if parts.resting else (None, None)
        return sweep_driver(
            problem, backend, stepper, epilogue, recompute, sparse, parts.step() if parts.step else None
        )

    name += ", sparse steps" * bool(parts.resting) + ", fused" * bool(parts.step)
    width = problem.basis.length if problem.basis and problem.method == "S" else signature_length(problem.d, m)
    result = cost.result + tuning.MOVE * cost.lanes * width
    if problem.method:
        is_written = writes_log_patterns(problem, planner)
        name += (backend if cost.lanes > 1 else CYTHON).program_name(", logarithm", writes_patterns=is_written)
        each = log_cost(problem, planner, backend, cost.lanes, problem.precision.arithmetic)
        result += each * (tuning.ADJOINT if problem.gradient else 1)
    return Sweep(problem, name, driver, cost._replace(result=result), backend)


def logarithm_of_each_lane(problem: PathProblem, stepper: Stepper) -> Map | None:
    if not problem.method or problem.basis is None:
        return None
    itemsize = problem.precision.in_cython(gradient=problem.gradient).arithmetic
    one_row = log_map(problem.basis, itemsize, expanded=problem.method == "X", gradient=problem.gradient)
    is_one_row = (stepper.lanes, stepper.itemsize) == (1, itemsize)
    return one_row if is_one_row else EachLane(one_row, stepper.lanes, stepper.itemsize)


def in_cython(problem: PathProblem, planner: Planner) -> list[Plan]:
    d, m, offers = problem.d, problem.m, []
    make = partial(_cython_stepper, d, problem.order, problem.precision.in_cython(gradient=problem.gradient).arithmetic)
    for resting in dict.fromkeys([(), problem.resting]):
        term = tuning.SPARSE_SCALAR_TERM * (1 - sum(map(len, resting)) / (2 * d)) if resting else tuning.SCALAR_TERM
        loops = horner_operations(1, m, problem.order) * (d / 2 if resting else 1)
        step = term * horner_operations(d, m, problem.order) + tuning.SCALAR_LOOP * loops
        step = tuning.SCALAR_ADJOINT * step + tuning.GROUP if problem.gradient else step
        parts = HornerParts(make, resting=resting)
        offers.append(horner_sweep(problem, planner, "Horner", SweepCost(1, step, tuning.GROUP), parts))
    return offers


def displacement(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the signature of the one segment between a path's ends, which is right for one level or one channel."""
    d, m = problem.d, problem.m

    def driver() -> Driver:
        return DisplacementDriver(arithmetic.Segment(d, m), basepoint=problem.transform.basepoint)

    each = tuning.SCANNED_NUMBER * (problem.work.mean + 1) * d + tuning.GROUP + tuning.SCALAR_LOOP * m
    yield Sweep(problem, "displacement", driver, SweepCost(1, 0, each))


def _cython_stepper(
    d: int, order: int, itemsize: int, m: int, resting: tuple[range, ...], *, gradient: bool
) -> Stepper:
    block = max(cython_block((32 if gradient else 1) * signature_length(d, m)), 2)  # a segment may have two moves
    if gradient:
        return arithmetic.HornerAdjoint(d, m, block, order, resting)
    return arithmetic.Horner(d, m, itemsize, block, order, resting)
