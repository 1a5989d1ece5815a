"""Operations on whole signatures and on any tensors, which have Cython loops of their own."""

from collections.abc import Iterator
from functools import lru_cache, partial

from ..._algebra.series import exp_coefficients, log_coefficients
from ..._algebra.sizes import product_operations, series_operations, signature_length
from ..._base import tuning
from ..._runtime import arithmetic
from ..backend import KERNELS_KEPT
from ..planner import Planner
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


def combine(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    d, m = problem.d, problem.m
    yield each_row(problem, "Chen's product", partial(arithmetic.Combine, d, m), product_cost(d, m))


def join(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    d, m = problem.d, problem.m
    yield each_row(problem, "join", partial(arithmetic.Join, d, m), (product_cost if d == 1 else _linear_cost)(d, m))


def scale(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    yield each_row(
        problem, "scale", partial(arithmetic.Scale, problem.d, problem.m), _linear_cost(problem.d, problem.m)
    )


def inverse(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    d, m = problem.d, problem.m
    yield each_row(problem, "inverse", partial(arithmetic.Inverse, d, m), _linear_cost(d, m))


def tensor_inverse(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    d, m = problem.d, problem.m
    yield each_row(problem, "tensor inverse", partial(arithmetic.Reciprocal, d, m), product_cost(d, m))


def tensor_log(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    d, m = problem.d, problem.m
    yield each_row(problem, "tensor logarithm", partial(arithmetic.Series, d, log_coefficients(m)), series_cost(d, m))


def tensor_exp(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    d, m = problem.d, problem.m
    if d == 1:
        yield each_row(problem, "exponential", partial(arithmetic.OneChannelExponential, d, m), product_cost(d, m))
    else:
        yield each_row(problem, "exponential", partial(arithmetic.Series, d, exp_coefficients(m)), series_cost(d, m))


def normalize(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the normalisation. Finding its root costs about as much as a group of rows does, for each level."""
    d, m = problem.d, problem.m
    yield each_row(problem, "normalize", partial(arithmetic.Normalize, d, m), _linear_cost(d, m) + m * tuning.GROUP)


def jacobian(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the driver whose rows are the points of one path. It takes five products for each coordinate."""
    d, m = problem.d, problem.m
    yield Apply(problem.rows, "jacobian", partial(arithmetic.JacobianDriver, d, m), 5 * d * product_cost(d, m))
