"""Log signatures that never pass through a signature: by the Baker-Campbell-Hausdorff formula, or by areas."""

from collections.abc import Callable, Iterator
from functools import partial

from ..._jit.ir import Vector
from ..._jit.steps import program_steps_kernel
from ..._jit.target import Target
from ..._runtime import arithmetic
from ..._runtime.drivers import Driver, ForwardDriver, Map, NativeStepper, Repeated, Stepper
from .. import tuning
from ..kernels import each_row, native_kernel, packer, program_cost, program_map
from ..lie_basis import LieBasis, cached_method
from ..planner import cheapest, jit_target, then
from ..plans import Plan, Sweep, SweepCost
from ..problem import BCH_METHODS, Problem
from . import tensor
from .horner import cython_block
from .logarithm import exponential, logarithm


def bch(problem: Problem) -> Iterator[Plan]:
    """Offer the sweeps of methods "C" and "O", which run one program and give the same bits."""
    if problem.is_cut or problem.method not in BCH_METHODS or problem.basis is None:
        return
    for name, target, vector in _tiers(problem):
        step = program_cost(problem.basis.program_terms(), target, vector.lanes, tuning.LONGEST_WRITTEN_STEP)
        step += (tuning.PACKED_MOVE if target else tuning.MOVE) * vector.lanes * problem.d
        cost = SweepCost(vector.lanes, step, tuning.GROUP + tuning.MOVE * vector.lanes * problem.basis.length)
        yield _sweep(problem, name, target, partial(_stepper, problem.basis, target, vector), cost)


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
        yield from _products(problem._replace(method="O"), segment=False)
    else:
        second = _after_exponential(problem, _before_logarithm(problem, tensor.combine), slot=1)
        yield _after_exponential(problem, second, slot=1)


def _after_exponential(problem: Problem, second: Plan, *, slot: int = 0) -> Plan:
    return then(problem._replace(solvers=(exponential,)), second, slot=slot)


def _before_logarithm(problem: Problem, solver: Callable[[Problem], Iterator[Plan]]) -> Plan:
    return then(problem._replace(solvers=(solver,)), cheapest(problem._replace(solvers=(logarithm,), method="S")))


def _tiers(problem: Problem) -> list[tuple[str, Target | None, Vector]]:
    """List the ways to run a program: on one row or in lanes, compiled for "C" if that can be, or else interpreted."""
    target = jit_target() if problem.method == "C" else None
    size = target.vector_bytes if target else arithmetic.INTERPRETER_BLOCK_BYTES
    name = "compiled BCH" if target else "interpreted BCH"
    return [(name, target, Vector(lanes, problem.itemsize)) for lanes in (1, size // problem.itemsize)]


def _products(problem: Problem, *, segment: bool) -> Iterator[Plan]:
    assert problem.basis is not None
    terms = problem.basis.program_terms() * (1 if segment else 3)  # a whole log signature brings up to three times more
    for name, target, vector in _tiers(problem):
        packing = 0 if vector.lanes == 1 else 2 * tuning.MOVE * vector.lanes * problem.basis.length
        make = partial(_product_map, problem.basis, target, vector, segment=segment, gradient=problem.gradient)
        yield each_row(problem, name, make, program_cost(terms, target, vector.lanes) + packing, target, vector.lanes)


def _sweep(problem: Problem, name: str, target: Target | None, make: Callable[[], Stepper], cost: SweepCost) -> Plan:
    def driver() -> Driver:
        stepper = make()
        lanes = packer(target, stepper.lanes, stepper.itemsize)
        return ForwardDriver(stepper, None, lanes, problem.augmentation, prefixes=problem.prefixes)

    return Sweep(problem, name, driver, cost)


@cached_method
def _product_map(basis: LieBasis, target: Target | None, vector: Vector, *, segment: bool, gradient: bool) -> Map:
    return program_map(basis.program(segment=segment), target, vector, gradient=gradient)


@cached_method
def _stepper(basis: LieBasis, target: Target | None, vector: Vector) -> Stepper:
    program = basis.program(segment=True)
    fitting = tuning.PROGRAM_BLOCK_BYTES // (basis.d * vector.bytes)
    block = max(min(fitting, tuning.PROGRAM_BLOCK_TERMS // program.operation_count), 1)
    if target is None:
        return Repeated(_product_map(basis, None, vector, segment=True, gradient=False), block)
    source = program_steps_kernel(program, vector, target.registers, tuning.LONGEST_WRITTEN_STEP)
    kernel = native_kernel(source, target, 2, vector, f"steps of {program.operation_count} operations")
    return NativeStepper(kernel, vector, basis.d, basis.length, block)
