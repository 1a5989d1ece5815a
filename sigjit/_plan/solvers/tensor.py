"""Operations on whole signatures and on any tensors. Most have Cython loops of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import TYPE_CHECKING

from ..._algebra.series import exp_coefficients, log_coefficients
from ..._algebra.sizes import product_operations, series_operations, signature_length
from ..._base import tuning
from ..._base.caches import forgettable
from ..._base.limits import count_text, require_memory
from ..._jit.target import Vector
from ..._runtime import arithmetic
from ..._runtime.interfaces import Map
from ..backend import CYTHON, KERNELS_KEPT, Backend
from ..budget import BYTES_PER_STEP_TERM, pay_for_program
from ..planner import Planner, Solver
from ..plans import Apply, Plan, each_row
from ..problem import RowProblem

if TYPE_CHECKING:
    from ..._program.function_data import FunctionData

BY_PROGRAM = "tensor.pair", "tensor.second_moments"


def product_cost(d: int, m: int) -> float:
    return tuning.SCALAR_TERM * product_operations(d, m) + tuning.SCALAR_LOOP * m * m + tuning.GROUP


@lru_cache(maxsize=KERNELS_KEPT)
def series_cost(d: int, m: int) -> float:
    return tuning.SCALAR_TERM * series_operations(d, m) + tuning.SCALAR_LOOP * m**3 / 2 + tuning.GROUP


def _linear_cost(d: int, m: int) -> float:
    """Estimate a few passes over a signature."""
    return 3 * tuning.MOVE * signature_length(d, m) + tuning.GROUP


def _on_each_row(name: str, make: Callable[[int, int], Map], cost: Callable[[int, int], float]) -> Solver[RowProblem]:
    """Make the solver that offers a map of Cython's, given what makes it and prices it for d and m."""

    def solver(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
        yield each_row(problem, name, partial(make, problem.d, problem.m), cost(problem.d, problem.m))

    return solver


def _exponential(d: int, m: int) -> Map:
    return arithmetic.OneChannelExponential(d, m) if d == 1 else arithmetic.Series(d, exp_coefficients(m))


combine = _on_each_row("Chen's product", arithmetic.Combine, product_cost)
join = _on_each_row("join", arithmetic.Join, lambda d, m: (product_cost if d == 1 else _linear_cost)(d, m))
scale = _on_each_row("scale", arithmetic.Scale, _linear_cost)
inverse = _on_each_row("inverse", arithmetic.Inverse, _linear_cost)
tensor_inverse = _on_each_row("tensor inverse", arithmetic.Reciprocal, product_cost)
tensor_log = _on_each_row("tensor logarithm", lambda d, m: arithmetic.Series(d, log_coefficients(m)), series_cost)
tensor_exp = _on_each_row("exponential", _exponential, lambda d, m: (product_cost if d == 1 else series_cost)(d, m))
# Finding the normalisation's root costs about as much as a group of rows does, for each level.
normalize = _on_each_row("normalize", arithmetic.Normalize, lambda d, m: _linear_cost(d, m) + m * tuning.GROUP)


def by_program(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer an operation that is nothing but its program: a pairing, or second moments."""
    terms = program_terms(problem)

    def offer(backend: Backend, vector: Vector) -> Plan:
        make = partial(_program_map, problem._replace(rows=1), backend, vector)
        cost = backend.program_cost(terms, vector) + tuning.MOVE * vector.lanes * signature_length(problem.d, problem.m)
        return each_row(problem, f"{backend.name} {problem.operation}", make, cost, backend, vector.lanes)

    yield from (offers := [offer(CYTHON, vector) for vector in (Vector(1, 8), CYTHON.vector(8))])
    if backend := planner.rival_of(*offers):
        yield offer(backend, backend.vector(8))


def program_terms(problem: RowProblem) -> int:
    from ..._algebra.shuffle_tables import most_shuffle_terms

    terms = problem.d + 1 if problem.operation == "tensor.pair" else most_shuffle_terms(problem.d, problem.m // 2)
    require_memory(BYTES_PER_STEP_TERM * terms, f"the {count_text(terms)} operations of {problem.operation}")
    return terms


def program_of(problem: RowProblem) -> FunctionData:
    from ..._program.builders.tensor import pairing_program, second_moments_program

    is_pairing = problem.operation == "tensor.pair"
    return pairing_program(problem.d) if is_pairing else second_moments_program(problem.d, problem.m // 2)


@forgettable(8)
def _program_map(problem: RowProblem, backend: Backend, vector: Vector) -> Map:
    if backend.is_generated:
        pay_for_program(program_terms(problem), gradient=problem.gradient)
    return backend.map(program_of(problem), vector, gradient=problem.gradient)


def jacobian(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the driver whose rows are the points of one path. It takes five products for each coordinate."""
    d, m = problem.d, problem.m
    yield Apply(problem.rows, "jacobian", partial(arithmetic.JacobianDriver, d, m), 5 * d * product_cost(d, m))
