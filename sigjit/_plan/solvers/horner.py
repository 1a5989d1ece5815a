"""Sweeps in Horner's form, which give signatures, and for methods "S" and "X" their logarithms.

Cython takes one path at a time, and `tiles` offers generated code. All of them give the same bits.
"""

from collections.abc import Callable, Iterator
from functools import partial

from ..._algebra.sizes import horner_operations, signature_length
from ..._base import tuning
from ..._jit.target import Target
from ..._runtime import arithmetic
from ..._runtime.drivers import BackwardDriver, DisplacementDriver, ForwardDriver, SlidingDriver
from ..._runtime.interfaces import Driver, Map, Stepper
from ..._runtime.native import EachLane
from ..kernels import finisher, program_name
from ..planner import target_to_beat
from ..plans import Plan, Sweep, SweepCost
from ..problem import Problem
from .logarithm import log_cost, log_map, log_recurs


def horner(problem: Problem) -> Iterator[Plan]:
    has_own_solver = problem.is_displacement or problem.words or problem.tangent
    if problem.is_cut or has_own_solver or problem.method not in ("", "S", "X"):
        return
    d, m, itemsize = problem.d, problem.m, problem.itemsize
    step = tuning.SCALAR_TERM * horner_operations(d, m) + tuning.SCALAR_LOOP * m * (m + 1) / 2
    step = tuning.SCALAR_ADJOINT * step + tuning.GROUP if problem.gradient else step
    make = partial(_cython_stepper, d, 8 if problem.gradient else itemsize)
    in_cython = sweep(problem, "Horner", SweepCost(1, step, tuning.GROUP), make)
    yield in_cython
    if m <= tuning.DEEPEST_TILED_LEVEL and (target := target_to_beat(problem, in_cython)):
        from .tiles import generated_sweeps

        yield from generated_sweeps(problem, target)


def displacement(problem: Problem) -> Iterator[Plan]:
    """Offer the signature of the one segment between a path's ends, which is right for one level or one channel."""
    d, m = problem.d, problem.m

    def driver() -> Driver:
        return DisplacementDriver(arithmetic.Segment(d, m), basepoint=problem.augmentation.basepoint)

    if problem.is_displacement:
        each = tuning.SCANNED_NUMBER * (problem.work.mean + 1) * d + tuning.GROUP + tuning.SCALAR_LOOP * m
        yield Sweep(problem, "displacement", driver, SweepCost(1, 0, each))


def sweep(
    problem: Problem,
    name: str,
    cost: SweepCost,
    make_stepper: Callable[..., Stepper],
    target: Target | None = None,
    make_epilogue: Callable[[Stepper], Map | None] | None = None,
    make_join: Callable[[], Map] | None = None,
) -> Plan:
    """Offer a stepper, which is made for a level and a direction. The other parts are by default those of Cython."""
    m, prefixes = problem.m, problem.prefixes

    def driver() -> Driver:
        stepper = make_stepper(m, gradient=problem.gradient)
        epilogue = make_epilogue(stepper) if make_epilogue else logarithm_of_each_lane(problem, stepper)
        parts = epilogue, finisher(problem, target, stepper.lanes, stepper.itemsize)
        if problem.group_size:
            join = make_join() if make_join else arithmetic.CombineWithInverse(problem.d, m)
            return SlidingDriver(stepper, join, *parts, problem.group_size)
        if not problem.gradient:
            return ForwardDriver(stepper, *parts, prefixes=prefixes)
        recompute = make_stepper(m - 1, gradient=False) if m > 1 else None
        return BackwardDriver(stepper, recompute, *parts, prefixes=prefixes)

    width = problem.basis.length if problem.basis and problem.method == "S" else signature_length(problem.d, m)
    result = cost.result + tuning.MOVE * cost.lanes * width
    if problem.method:
        name += program_name(", logarithm", target if cost.lanes > 1 else None, recurs=log_recurs(problem))
        result += log_cost(problem, target, cost.lanes) * (tuning.ADJOINT if problem.gradient else 1)
    return Sweep(problem, name, driver, cost._replace(result=result))


def logarithm_of_each_lane(problem: Problem, stepper: Stepper) -> Map | None:
    if not problem.method or problem.basis is None:
        return None
    itemsize = 8 if problem.gradient else problem.itemsize
    one_row = log_map(problem.basis, itemsize, expanded=problem.method == "X", gradient=problem.gradient)
    is_one_row = (stepper.lanes, stepper.itemsize) == (1, itemsize)
    return one_row if is_one_row else EachLane(one_row, stepper.lanes, stepper.itemsize)


def _cython_stepper(d: int, itemsize: int, m: int, *, gradient: bool) -> Stepper:
    if gradient:
        return arithmetic.HornerAdjoint(d, m, cython_block(32 * signature_length(d, m)))
    return arithmetic.Horner(d, m, itemsize, cython_block(signature_length(d, m)))


def cython_block(width: int) -> int:
    return max(min(tuning.BLOCK_NUMBERS // width, tuning.LONGEST_BLOCK), 1)
