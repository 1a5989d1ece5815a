"""Derivatives along directions, and Hessian-vector products, against interpolation and exact arithmetic."""

import numpy as np
import plan_kinds
import pytest
import term_errors as kinds
from exact import exact_tangents
from internals import request
from random_calls import draw_call
from support import assert_close, normal

import sigjit
from sigjit._base import tuning
from sigjit._call import dispatch
from sigjit._call.calls import PathCall, RowCall
from sigjit._call.operations import OPERATIONS
from sigjit._paths.loading import read_paths
from sigjit._paths.transform import OPTIONS
from sigjit._plan import planner
from sigjit._plan.problem import Derivative


@pytest.fixture
def tier(request, monkeypatch):
    if request.param == "generated" and not planner.jit_backend():
        pytest.skip("there is no JIT")
    monkeypatch.setattr(tuning, "SMALL_GRADIENT", 0 if request.param == "generated" else np.inf)
    if request.param == "generated":
        monkeypatch.setattr(tuning, "INTERPRETED_TERM", 1e6)
    dispatch.forget_plans()
    yield request.param
    dispatch.forget_plans()


def slope(function, degree, step):
    """Differentiate at 0. It is exact, but for rounding, if the function is a polynomial of that degree."""
    nodes = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
    weights = np.linalg.solve(np.vander(nodes, increasing=True).T, np.eye(degree + 1)[1]) / step
    return sum(weight * function(step * node) for weight, node in zip(weights, nodes, strict=True))


def call_for(asked, arrays, derivative, **index_arrays):
    if asked.takes_paths:
        return PathCall(asked, read_paths(arrays[0], **index_arrays), derivative)
    return RowCall(asked, [array.shape for array in arrays], derivative)


def check(asked, operands, degree, tier, step=0.25, **index_arrays):
    def run(x, directions=(), g=None):
        joined = [np.concatenate(parts, axis=-1) for parts in zip(x, *directions, strict=True)]
        call = call_for(asked, joined, Derivative(g is not None, len(directions)), **index_arrays)
        results = [call.run(g)] if asked.takes_paths else call.run(joined, g)
        if directions and call.choice and "tangent" in (plan := str(call.choice.plan)):
            assert ("generated" in plan) == (tier == "generated")
        if g is None:
            return results[0]
        return np.concatenate([bar[..., : real.shape[-1]] for bar, real in zip(results, x, strict=True)], -1)

    def moved(direction, t):
        return [own + t * change for own, change in zip(operands, direction, strict=True)]

    u, v = ([normal(*x.shape, seed=seed + index) for index, x in enumerate(operands)] for seed in (5, 8))
    if asked.operation == "tensor.normalize":
        u[1], v[1] = 0 * u[1], 0 * v[1]
    g = normal(*run(operands).shape, seed=3)
    for found, function in [
        (run(operands, [u]), lambda t: run(moved(u, t))),
        (run(operands, [u, v]), lambda t: run(moved(v, t), [u])),
        (run(operands, [u], g), lambda t: run(moved(u, t), [], g)),
    ]:
        np.testing.assert_allclose(found, slope(function, degree, step), rtol=1e-9, atol=1e-9)


ORDERS = [
    ("sig", 3, None),
    ("sig", sigjit.Words([(1, 0, 1), (0,), (1, 1)]), None),
    ("logsig", 3, None),
    ("logsig", 3, "X"),
    ("logsig", 3, "W"),
]


@pytest.mark.parametrize(
    ("tier", "seed"), [("interpreted" if seed >= 5 else "generated", seed) for seed in range(45)], indirect=["tier"]
)
def test_paths_with_any_options(tier, seed):
    random = np.random.default_rng(seed)
    path, options, _ = draw_call(random, lengths=(1, 2, 6, 6))
    while isinstance(path, list):
        path, options, _ = draw_call(random, lengths=(1, 2, 6, 6))
    name, order, methods = ORDERS[seed % len(ORDERS)]
    flags = {flag: options.pop(flag) for flag in OPTIONS if flag in options}
    check(request(name, order, methods, format=2 * (seed % 3 == 0), **flags), [path], 3, tier, **options)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("tier", ["interpreted"], indirect=True)
def test_signatures_too_large_for_a_program(monkeypatch, tier, seed):
    monkeypatch.setattr(tuning, "LONGEST_JET_PROGRAM", 0)
    random = np.random.default_rng(seed)
    path, options, _ = draw_call(random, lengths=(1, 2, 6, 6))
    while isinstance(path, list):
        path, options, _ = draw_call(random, lengths=(1, 2, 6, 6))
    flags = {flag: options.pop(flag) for flag in OPTIONS if flag in options}
    with plan_kinds.recorded() as plans:
        check(request("sig", 1 + seed % 4, format=2 * (seed % 3 == 0), **flags), [path], 4, tier, **options)
    assert not any("tangent" in plan for plan in plans)


@pytest.mark.parametrize("name", ["sig", "logsig"])
@pytest.mark.parametrize("flags", [{}, {"time": True}, {"lead_lag": True, "basepoint": True}], ids=str)
@pytest.mark.parametrize("tier", ["interpreted"], indirect=True)
def test_expanding_windows(tier, name, flags):
    check(request(name, 3, **flags), [normal(2, 14, 2) / 3], 3, tier, windows=1 + sigjit.expanding_windows(12, 3, 2))


@pytest.mark.parametrize(
    ("d", "m", "letters", "methods"),
    [(1, 4, "", None), (1, 3, "", "X"), (3, 1, "", None), (2, 4, "H", None), (2, 7, "", None), (2, 7, "H", None)],
)
@pytest.mark.parametrize("tier", ["interpreted"], indirect=True)
def test_each_form_of_the_logarithm(tier, d, m, letters, methods):
    check(request("logsig", sigjit.prepare(d, m, letters), methods), [normal(2, 4, d) / 2], m, tier)


TESTED_APART = "sig", "logsig", "sigjacobian", "tensor.normalize", "tensor.pair", "tensor.second_moments"
ON_ROWS = [name for name in OPERATIONS if name not in TESTED_APART]


@pytest.mark.parametrize("name", ON_ROWS)
@pytest.mark.parametrize(("d", "m"), [(1, 4), (3, 1), (2, 4), (3, 3)])
@pytest.mark.parametrize("tier", ["interpreted"], indirect=True)
def test_every_operation_on_rows(tier, name, d, m):
    operation = OPERATIONS[name]
    operands = [normal(3, width(d, m), seed=seed) for seed, width in enumerate(operation.operands.values())]
    if name == "logsigjoin":
        orders = [m, sigjit.prepare(d, m, "OH")]
    else:
        orders = [sigjit.prepare(d, m, letters) for letters in ("S2", "OH2")] if operation.method else [m]
    for order in orders:
        check(request(name, order, d=d), operands, m + 1, tier)
    for methods in "XW" if name == "sigtologsig" else "":
        check(request(name, m, methods), operands, m, tier)


@pytest.mark.parametrize("tier", ["generated"], indirect=True)
def test_rows_in_generated_code(tier):
    check(request("sigcombine", 2, d=2), [normal(11, 6), normal(11, 6, seed=1)], 2, tier)


@pytest.mark.emulated
@pytest.mark.parametrize("constants", [(4, 1), (1.5, 0.3)])
@pytest.mark.parametrize("tier", ["interpreted"], indirect=True)
def test_normalize_on_both_sides_of_its_threshold(tier, constants):
    x = normal(4, 14) * [[0], [0.02], [1], [30]]
    check(request("tensor.normalize", 3, d=2), [x, np.tile(constants, (4, 1))], 9, tier, step=0.01)


HARD_KINDS = [
    kinds.spike, kinds.closed, kinds.far_walk, kinds.scaled_walk, kinds.prices, kinds.staircase,
    kinds.constant_channel, kinds.log_normal,
]  # fmt: skip


@pytest.mark.emulated
@pytest.mark.parametrize("kind", HARD_KINDS)
@pytest.mark.parametrize("basepoint", [False, True])
@pytest.mark.parametrize("tier", ["interpreted", "generated"], indirect=True)
def test_every_term_of_a_tangent_is_within_its_bound(tier, kind, basepoint):
    n, d, m, random = 40, 3, 4, np.random.default_rng(0)
    # Half of the directions are noise, and half are as hard as the paths.
    points, direction = kind(random, (6, n, d)), np.vstack([normal(3, n, d), kind(random, (3, n, d))])
    call = call_for(
        request("sig", m, basepoint=basepoint), [np.concatenate([points, direction], -1)], Derivative(directions=1)
    )
    found = call.run()
    assert ("generated" in str(call.choice.plan)) == (tier == "generated")
    origin = [(0, 0), (int(basepoint), 0), (0, 0)]
    exact, absolute = exact_tangents(np.pad(points, origin), np.pad(direction, origin), m)
    assert (np.abs(found - exact) <= (n + 4 * m) * kinds.EPS * absolute).all()


def test_a_constant_channel_that_is_not_moved_has_exact_zeros():
    path, direction = normal(50, 2) + 1e6, normal(50, 2, seed=1)
    path[:, 1], direction[:, 1] = 3, 0
    (found,) = call_for(request("sig", 3), [np.hstack([path, direction])], Derivative(directions=1)).run()
    x, v = path[-1, 0] - path[0, 0], direction[-1, 0] - direction[0, 0]
    assert np.flatnonzero(found).tolist() == [0, 2, 6]
    assert_close(found[[0, 2, 6]], np.array([v, x * v, x * x * v / 2]))


def test_a_derivative_too_large_to_build_is_refused():
    with pytest.raises(sigjit.TooLargeError, match="operations of this derivative"):
        call_for(request("logsig", 5, "X"), [np.ones((2, 90))], Derivative(directions=2)).run()
