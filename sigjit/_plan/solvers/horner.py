"""Sweeps in Horner's form, which give signatures, and for methods "S" and "X" their logarithms.

Cython takes one path at a time, and `tiles` offers generated code. All of them give the same bits.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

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


class HornerParts(NamedTuple):
    """What makes a stepper, for a level and a direction. The other parts are by default those of Cython."""

    stepper: Callable[..., Stepper]
    backend: Backend = CYTHON
    epilogue: Callable[[Stepper], Map | None] | None = None
    join: Callable[[], Map] | None = None


def horner_sweep(problem: PathProblem, planner: Planner, name: str, cost: SweepCost, parts: HornerParts) -> Plan:
    m, backend, group_size = problem.m, parts.backend, problem.sweeping.group_size

    def driver() -> Driver:
        stepper = parts.stepper(m, gradient=problem.gradient)
        epilogue = parts.epilogue(stepper) if parts.epilogue else logarithm_of_each_lane(problem, stepper)
        if group_size:
            finisher = backend.finisher(problem, Vector(stepper.lanes, stepper.itemsize))
            join = parts.join() if parts.join else arithmetic.CombineWithInverse(problem.d, m)
            return SlidingDriver(stepper, join, epilogue, finisher, group_size)
        recompute = parts.stepper(m - 1, gradient=False) if problem.gradient and m > 1 else None
        return sweep_driver(problem, backend, stepper, epilogue, recompute)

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


def in_cython(problem: PathProblem, planner: Planner) -> Plan:
    d, m = problem.d, problem.m
    step = tuning.SCALAR_TERM * horner_operations(d, m) + tuning.SCALAR_LOOP * m * (m + 1) / 2
    step = tuning.SCALAR_ADJOINT * step + tuning.GROUP if problem.gradient else step
    parts = HornerParts(partial(_cython_stepper, d, problem.precision.in_cython(gradient=problem.gradient).arithmetic))
    return horner_sweep(problem, planner, "Horner", SweepCost(1, step, tuning.GROUP), parts)


def displacement(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the signature of the one segment between a path's ends, which is right for one level or one channel."""
    d, m = problem.d, problem.m

    def driver() -> Driver:
        return DisplacementDriver(arithmetic.Segment(d, m), basepoint=problem.transform.basepoint)

    each = tuning.SCANNED_NUMBER * (problem.work.mean + 1) * d + tuning.GROUP + tuning.SCALAR_LOOP * m
    yield Sweep(problem, "displacement", driver, SweepCost(1, 0, each))


def _cython_stepper(d: int, itemsize: int, m: int, *, gradient: bool) -> Stepper:
    if gradient:
        return arithmetic.HornerAdjoint(d, m, cython_block(32 * signature_length(d, m)))
    return arithmetic.Horner(d, m, itemsize, cython_block(signature_length(d, m)))
