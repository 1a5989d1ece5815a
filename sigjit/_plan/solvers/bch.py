"""Log signatures that never pass through a signature: by the Baker-Campbell-Hausdorff formula, or by areas."""

from collections.abc import Callable, Iterator
from functools import partial

from ..._base import tuning
from ..._jit.target import Target, Vector
from ..._runtime import arithmetic
from ..._runtime.drivers import ForwardDriver
from ..._runtime.interfaces import Driver, Kernel, Map, Stepper
from ..._runtime.native import NativeStepper
from ..kernels import (
    each_row,
    finisher,
    native_kernel,
    pay_for_program,
    program_cost,
    program_map,
    program_name,
    recurs,
    require_room_to_lower,
)
from ..lie_basis import LieBasis, cached_method
from ..planner import cheapest, target_to_beat, then
from ..plans import Plan, Sweep, SweepCost
from ..problem import BCH_METHODS, Problem
from . import tensor
from .horner import cython_block
from .logarithm import exponential, logarithm


def bch(problem: Problem) -> Iterator[Plan]:
    """Offer the sweeps of methods "C" and "O", which run one program and give the same bits."""
    if problem.is_cut or problem.method not in BCH_METHODS or problem.basis is None:
        return
    basis, terms = problem.basis, problem.basis.program_terms()
    is_written = recurs(problem, terms, tuning.LONGEST_WRITTEN_STEP)

    def offer(name: str, target: Target | None, vector: Vector) -> Plan:
        name = program_name(name, target, recurs=is_written)
        step = program_cost(terms, target, vector, recurs=is_written)
        step += (tuning.PACKED_MOVE if target else tuning.MOVE) * vector.lanes * problem.d
        cost = SweepCost(vector.lanes, step, tuning.GROUP + tuning.MOVE * vector.lanes * basis.length)
        return _sweep(problem, name, target, partial(_stepper, basis, target, vector, is_written=is_written), cost)

    yield from _in_each_tier(problem, offer, doubles=not is_written)


def areas(problem: Problem) -> Iterator[Plan]:
    if problem.method == "A" and not problem.is_cut:
        d = problem.d
        cost = SweepCost(
            1, tuning.SCALAR_TERM * d * d + tuning.SCALAR_LOOP * 1.5 * d, tuning.GROUP + tuning.MOVE * d * d
        )
        yield _sweep(problem, "areas", None, partial(arithmetic.Areas, d, cython_block(d * d)), cost)


def log_join(problem: Problem) -> Iterator[Plan]:
    """Offer to append a segment to each log signature: by the formula, or else by way of the signature."""
    if problem.method in BCH_METHODS:
        yield from _products(problem, segment=True)
    else:
        yield _after_exponential(problem, _before_logarithm(problem, tensor.join))


def log_combine(problem: Problem) -> Iterator[Plan]:
    if problem.method in BCH_METHODS:
        yield from _products(problem, segment=False)
    else:
        second = _after_exponential(problem, _before_logarithm(problem, tensor.combine), slot=1)
        yield _after_exponential(problem, second, slot=1)


def one_log_product(problem: Problem) -> Iterator[Plan]:
    """Offer the formula's product of two log signatures, as a map of one lane."""
    return _products(problem, segment=False, in_lanes=False)


def _after_exponential(problem: Problem, second: Plan, *, slot: int = 0) -> Plan:
    return then(problem._replace(solvers=(exponential,)), second, slot=slot)


def _before_logarithm(problem: Problem, solver: Callable[[Problem], Iterator[Plan]]) -> Plan:
    return then(problem._replace(solvers=(solver,)), cheapest(problem._replace(solvers=(logarithm,), method="S")))


def _in_each_tier(
    problem: Problem,
    offer: Callable[[str, Target | None, Vector], Plan],
    *,
    doubles: bool = False,
    in_lanes: bool = True,
) -> Iterator[Plan]:
    """Offer a program on one row and in lanes: interpreted, or for "C" compiled once that is allowed.

    With `doubles`, narrow vectors are also offered in pairs.
    """
    block = Vector(arithmetic.INTERPRETER_BLOCK_BYTES // problem.itemsize, problem.itemsize)
    offers = [offer("interpreted BCH", None, vector) for vector in (Vector(1, problem.itemsize), block)]
    fastest = min(offers, key=lambda plan: plan.nanoseconds)
    if problem.method == "C" and (target := target_to_beat(problem, fastest)):
        vector = target.vector(problem.itemsize)
        widths = [1, vector.lanes, 2 * vector.lanes] if doubles and vector.bytes < 64 else [1, vector.lanes]
        offers = [offer("compiled BCH", target, vector._replace(lanes=lanes)) for lanes in widths]
    yield from offers if in_lanes else offers[:1]


def _products(problem: Problem, *, segment: bool, in_lanes: bool = True) -> Iterator[Plan]:
    assert problem.basis is not None
    basis = problem.basis
    terms = basis.program_terms() * (1 if segment else 3)  # a whole log signature brings up to three times more
    is_written = recurs(problem, terms)

    def offer(name: str, target: Target | None, vector: Vector) -> Plan:
        packing = 0 if vector.lanes == 1 else 2 * tuning.MOVE * vector.lanes * basis.length
        make = partial(
            _product_map, basis, target, vector, segment=segment, gradient=problem.gradient, recurs=is_written
        )
        cost = program_cost(terms, target, vector, recurs=is_written) + packing
        return each_row(problem, program_name(name, target, recurs=is_written), make, cost, target, vector.lanes)

    return _in_each_tier(problem, offer, in_lanes=in_lanes)


def _sweep(problem: Problem, name: str, target: Target | None, make: Callable[[], Stepper], cost: SweepCost) -> Plan:
    def driver() -> Driver:
        stepper = make()
        results = finisher(problem, target, stepper.lanes, stepper.itemsize)
        return ForwardDriver(stepper, None, results, prefixes=problem.prefixes)

    return Sweep(problem, name, driver, cost)


@cached_method
def _product_map(basis: LieBasis, /, target: Target | None, vector: Vector, *, segment: bool, **flags: bool) -> Map:
    if target:
        pay_for_program(basis.program_terms(), **flags)
    return program_map(basis.program(segment=segment), target, vector, **flags)


@cached_method
def _stepper(basis: LieBasis, target: Target | None, vector: Vector, *, is_written: bool) -> Stepper:
    if target:
        pay_for_program(basis.program_terms(), recurs=is_written)
    program = basis.program(segment=True)
    require_room_to_lower(program, recurs=is_written and target is not None)
    fitting = tuning.PROGRAM_BLOCK_BYTES // (basis.d * vector.bytes)
    block = max(min(fitting, tuning.PROGRAM_BLOCK_TERMS // program.operation_count), 1)
    kernel: Kernel
    if target is None:
        from ..._program.table import tabulate

        kernel = arithmetic.Interpreter(tabulate(program, steps=True), vector)
    else:
        from ..._jit.steps import program_steps_kernel

        source = program_steps_kernel(program, vector, target.registers, tuning.LONGEST_WRITTEN_STEP, recurs=is_written)
        kernel = native_kernel(
            source, target, 2, vector, f"{'steps' if is_written else 'loops'} of {program.operation_count} operations"
        )
    return NativeStepper(kernel, vector, basis.d, basis.length, block)
