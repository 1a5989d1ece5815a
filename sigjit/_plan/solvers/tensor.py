"""Operations on whole signatures and on any tensors, which have Cython loops of their own."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

from ..._algebra.series import exp_coefficients, log_coefficients
from ..._algebra.sizes import product_operations, series_operations, signature_length
from ..._base import tuning
from ..._runtime import arithmetic
from ..._runtime.interfaces import Map
from ..backend import KERNELS_KEPT
from ..planner import Planner, Solver
from ..plans import Apply, Plan, each_row
from ..problem import RowProblem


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


def jacobian(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the driver whose rows are the points of one path. It takes five products for each coordinate."""
    d, m = problem.d, problem.m
    yield Apply(problem.rows, "jacobian", partial(arithmetic.JacobianDriver, d, m), 5 * d * product_cost(d, m))
