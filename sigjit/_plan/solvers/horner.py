"""Sweeps in Horner's form, which give signatures, and for methods "S" and "X" their logarithms.

Cython takes one path at a time, and `tiles` offers generated code. All of them give the same bits.
"""

from collections.abc import Iterator
from functools import partial

from ..._algebra.sizes import horner_operations, signature_length
from ..._base import tuning
from ..._runtime import arithmetic
from ..._runtime.drivers import DisplacementDriver
from ..._runtime.interfaces import Driver, Stepper
from ..backend import cython_block
from ..planner import Planner
from ..plans import Plan, Sweep, SweepCost
from ..problem import PathProblem
from .horner_sweeps import HornerParts, horner_sweep


def horner(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    d, m = problem.d, problem.m
    step = tuning.SCALAR_TERM * horner_operations(d, m) + tuning.SCALAR_LOOP * m * (m + 1) / 2
    step = tuning.SCALAR_ADJOINT * step + tuning.GROUP if problem.gradient else step
    parts = HornerParts(partial(_cython_stepper, d, problem.precision.in_cython(gradient=problem.gradient).arithmetic))
    yield (in_cython := horner_sweep(problem, planner, "Horner", SweepCost(1, step, tuning.GROUP), parts))
    if m <= tuning.DEEPEST_TILED_LEVEL and (backend := planner.rival_of(in_cython)):
        from .tiles import generated_sweeps

        yield from generated_sweeps(problem, planner, backend)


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
