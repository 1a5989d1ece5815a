"""From signatures to log signatures and back: by Cython loops on one row, or by generated programs in lanes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._algebra.series import exp_coefficients, path_log_coefficients, uses_asinh_series
from ..._algebra.sizes import series_operations, signature_length
from ..._base import tuning
from ..._jit.target import Vector
from ..._runtime import arithmetic
from ..._runtime.interfaces import Map
from ..._runtime.native import Compose
from ..backend import CYTHON, Backend
from ..budget import pay_for_program
from ..lie_basis import LieBasis, cached_method
from ..planner import Planner
from ..plans import Plan, each_row
from ..problem import PathProblem, RowProblem, TensorProblem
from .tensor import product_cost, series_cost, tensor_log

if TYPE_CHECKING:
    from ..._algebra.word_sets import WordSet
    from ..._program.function_data import FunctionData


def logarithm(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the logarithm of paths' signatures: in the basis, or for method "X" in tensor coordinates."""
    assert problem.basis is not None
    basis, expanded = problem.basis, problem.method == "X"
    make = partial(log_map, basis, 8, expanded=expanded, gradient=problem.gradient)
    yield (in_cython := each_row(problem, "logarithm", make, log_cost(problem, planner)))
    if is_generated(basis) and (backend := planner.rival_of(in_cython)):
        generated = partial(generated_log_map, held=None, expanded=expanded)
        yield from _generated(problem, planner, backend, "logarithm", log_terms(basis, expanded=expanded), generated)


def any_logarithm(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    """Do as `logarithm`, but let method "X" take tensors that are no path's signature, such as a mean of some."""
    return (tensor_log if problem.method == "X" else logarithm)(problem, planner)


def exponential(problem: RowProblem, planner: Planner) -> Iterator[Plan]:
    assert problem.basis is not None
    basis, d, m = problem.basis, problem.d, problem.m
    cost, terms = product_cost(d, m) if d == 1 else 2 * series_cost(d, m), _exp_terms(basis)
    yield (in_cython := each_row(problem, "exponential", partial(exp_map, basis), cost))
    if d > 1 and terms <= tuning.LARGEST_GENERATED_SERIES and (backend := planner.rival_of(in_cython)):
        yield from _generated(problem, planner, backend, "exponential", terms, _generated_exp_map)


def _generated(
    problem: RowProblem, planner: Planner, backend: Backend, name: str, terms: int, make: Callable[..., Map]
) -> Iterator[Plan]:
    """Offer a program of so many terms in lanes. A short one may also take one row at a time."""
    is_written = planner.writes_patterns(problem, terms)
    name = backend.program_name(f"generated {name}", writes_patterns=is_written)
    for vector in [backend.vector(8), Vector(1, 8)][: 2 if terms <= tuning.LONGEST_WRITTEN_MAP else 1]:
        moved = vector.lanes * signature_length(problem.d, problem.m) if vector.lanes > 1 else 0
        cost = backend.program_cost(terms, vector, writes_patterns=is_written) + (tuning.MOVE * moved + tuning.GROUP)
        made = partial(make, problem.basis, backend, vector, gradient=problem.gradient, writes_patterns=is_written)
        yield each_row(problem, name, made, cost, backend, vector.lanes)


def _exp_terms(basis: LieBasis) -> int:
    """A bracket multiplies out into half of the 2^(m-1) words that it could."""
    return int(series_operations(basis.d, basis.m) + basis.length * 2**basis.m // 4)


def is_generated(basis: LieBasis) -> bool:
    return basis.d > 1 and basis.m > 1 and log_terms(basis, expanded=False) <= tuning.LARGEST_GENERATED_SERIES


def writes_log_patterns(problem: TensorProblem, planner: Planner) -> bool:
    assert problem.basis is not None
    return planner.writes_patterns(problem, log_terms(problem.basis, expanded=problem.method == "X"))


def reads_few_words(problem: PathProblem) -> bool:
    """Tell whether it pays to carry only the words that this problem's logarithm reads."""
    basis = problem.basis
    if basis is None or problem.method != "S" or not basis.solves_at_lyndon_words:
        return False
    return is_generated(basis) and signature_length(basis.d, basis.m) <= tuning.MOST_PRUNED_WORDS


def log_cost(
    problem: TensorProblem, planner: Planner, backend: Backend = CYTHON, lanes: int = 1, itemsize: int = 8
) -> float:
    """Estimate the forward pass for one group of lanes: generated, if the back end does that and there is a program."""
    assert problem.basis is not None
    d, m, expanded = problem.d, problem.m, problem.method == "X"
    if backend.is_generated and lanes > 1 and is_generated(problem.basis):
        terms = log_terms(problem.basis, expanded=expanded)
        return backend.program_cost(
            terms, Vector(lanes, itemsize), writes_patterns=writes_log_patterns(problem, planner)
        )
    one_row = tuning.GROUP if d == 1 else series_cost(d, m) * (1 if expanded else 1.5)
    return one_row if lanes == 1 else lanes * (one_row + 2 * tuning.MOVE * signature_length(d, m))


@cached_method
def log_terms(basis: LieBasis, *, expanded: bool) -> int:
    """Estimate a program's size. Lyndon words and their suffixes are about a third of the work."""
    return series_operations(basis.d, basis.m) // (3 if basis.solves_at_lyndon_words and not expanded else 1)


@cached_method
def log_map(basis: LieBasis, itemsize: int, *, expanded: bool, gradient: bool) -> Map:
    d, m = basis.d, basis.m
    if d == 1 or m == 1:  # only the displacement is left, and a series would put noise in the other terms
        return arithmetic.Gather(d * m, [*range(d), *[-1] * (m - 1 if expanded else 0)], itemsize)
    coefficients = path_log_coefficients(m)
    maps: list[Map] = [arithmetic.Inverse(d, m, itemsize, sinh=True)] if uses_asinh_series(m) else []
    if expanded:
        maps.append(arithmetic.Series(d, coefficients, itemsize))
    elif basis.solves_at_lyndon_words:
        systems, ends, places = basis.solving_systems(), basis.lyndon_ends(), basis.hall_places()
        maps.append(arithmetic.LogAtLyndonWords(d, coefficients, ends[: signature_length(d, m) // d], itemsize))
        maps += [arithmetic.ByAnagramClass(d, m, systems, ends, itemsize, expanded=False)] if systems else []
        maps += [] if places is None else [arithmetic.Gather(basis.length, places, itemsize)]
    else:
        from ..._program.builders.logarithm import dynkin_program

        basis.require_projection()
        projection = dynkin_program(d, m, hall=basis.hall, with_log=False)
        maps.append(arithmetic.Series(d, coefficients, itemsize))
        maps.append(CYTHON.map(projection, Vector(1, itemsize), gradient=gradient))
    return _in_turn(*maps)


@cached_method
def generated_log_map(
    basis: LieBasis, /, backend: Backend, vector: Vector, held: WordSet | None, *, expanded: bool, **flags: bool
) -> Map:
    pay_for_program(log_terms(basis, expanded=expanded), **flags)
    return backend.map(log_program(basis, held, expanded=expanded), vector, **flags)


def log_program(basis: LieBasis, held: WordSet | None, *, expanded: bool) -> FunctionData:
    """Build the logarithm of a whole signature, or of one that has only the words `held`."""
    from ..._program.builders.logarithm import dynkin_program, expanded_log_program, solved_log_program

    if expanded:
        return expanded_log_program(basis.d, basis.m)
    if basis.solves_at_lyndon_words:
        return solved_log_program(basis.d, basis.m, basis.solving_systems(), basis.hall_places(), held)
    return dynkin_program(basis.d, basis.m, hall=basis.hall, with_log=True)


@cached_method
def exp_map(basis: LieBasis) -> Map:
    d, m = basis.d, basis.m
    if d == 1:
        return arithmetic.Segment(d, m)
    expand = arithmetic.ByAnagramClass(d, m, basis.expanding_systems(), basis.lyndon_ends(), 8, expanded=True)
    reorder = [] if (places := basis.hall_places()) is None else [arithmetic.Gather(basis.length, np.argsort(places))]
    return _in_turn(*reorder, expand, arithmetic.Series(d, exp_coefficients(m)))


@cached_method
def _generated_exp_map(basis: LieBasis, /, backend: Backend, vector: Vector, **flags: bool) -> Map:
    from ..._program.builders.logarithm import exp_program

    pay_for_program(_exp_terms(basis), **flags)
    program = exp_program(basis.d, basis.m, basis.expanding_systems(), basis.hall_places())
    return backend.map(program, vector, **flags)


def _in_turn(first: Map, *rest: Map) -> Map:
    return Compose(first, _in_turn(*rest)) if rest else first
