"""Every plan for the grids of signature kernels: Cython, each vector width, strips, checkpoints and threads."""

import sys

import children
import numpy as np
import pytest
from kernel_reference import derivative, discrepancy
from kernel_support import STATICS, line, plans_named, walks
from support import assert_all_close, assert_close, assert_identical, normal
from test_kernels import WIDTHS, use_width  # noqa: F401

import sigjit
from sigjit import SignatureKernel
from sigjit._base import tuning
from sigjit._call.dispatch import forget_plans
from sigjit._plan import threads

pytestmark = [pytest.mark.emulated, pytest.mark.filterwarnings("error")]
slow = pytest.mark.extras

LAYOUTS = ("pairs", "strips")
TIERS = ["interpreted", pytest.param("generated", marks=slow)]


def results(k, X, Y):
    dX, dY = k.backprop(normal(len(X), len(Y)), X, Y)
    return k(X, Y), np.vstack([*dX, *dY])


def assert_plans_agree(k, X, Y, tier, tolerance=1e-12):
    with plans_named("interpreted", "pairs"):
        expected = results(k, X, Y)
    for layout in LAYOUTS:
        with plans_named(tier, layout) as plans:
            assert_all_close(results(k, X, Y), expected, tolerance)
    return plans


@pytest.mark.parametrize(
    ("width", "static", "d", "level"),
    [
        ("sse2", "linear", 2, None),
        ("avx2", "matern32", 9, 2),
        ("avx512", "rbf", 3, None),
        *(
            pytest.param(width, static, d, level, marks=slow)
            for width in WIDTHS
            for static, d, level in zip(STATICS, (17, 8, 1, 24), (3, None, None, 1), strict=True)
        ),
    ],
)
def test_generated_code_agrees_with_cython(request, width, static, d, level):
    lanes = request.getfixturevalue("use_width")(width).vector(8).lanes
    X, Y = walks(21, 1, 6, d=d), walks(2, 19, 9, d=d)
    Y[0][0] = X[0][3]
    Y[2][4] += 100 * (static != "linear")
    plans = assert_plans_agree(SignatureKernel(static, order=3, level=level), X, Y, "generated")
    assert all(f"in {lanes} lanes" in str(plan) for plan in plans)


@pytest.mark.parametrize("tier", TIERS)
@pytest.mark.parametrize("static", ["linear", "rbf"])
def test_orders_by_the_tolerance(static, tier):
    X, Y = walks(20, 1, 3), [walks(17)[0] / 100, 2 * walks(9)[0]]
    assert_plans_agree(SignatureKernel(static, normalize=True), X, Y, tier)


@pytest.mark.parametrize("tier", TIERS)
@pytest.mark.parametrize("static", STATICS)
def test_every_plan_keeps_the_digits_of_a_discrepancy(static, tier):
    """At the larger scale the distances lie on both sides of where a static kernel takes its series."""
    for scale in (1e-9, 0.5):
        X, Y = ([scale * path for path in walks(*lengths)] for lengths in ((11, 1, 3), (2, 4)))
        for layout in LAYOUTS:
            with plans_named(tier, layout):
                found = SignatureKernel(static, order=10 if scale > 0.1 else 3).mmd(X, Y)
            assert found == pytest.approx(discrepancy(X, Y, static), rel=1e-10, abs=0)


@pytest.mark.parametrize("tier", TIERS)
def test_rescaling_in_some_lanes_only(tier):
    X, Y = [line(370, 90) * [0.8, 0.6], line(1, 3) * [1, 1]], [line(360, 85) * [0.79, 0.61], line(2) * [1, 0]]
    k = SignatureKernel(order=10, normalize=True)
    assert_plans_agree(k, X, Y, tier, 1e-10)
    assert 0.01 < k(X, Y)[0, 0] < 1
    assert k(X, Y)[1, 1] == pytest.approx(k(X[1], Y[1]), rel=1e-14)


@pytest.mark.parametrize("layout", ["strips", pytest.param("pairs", marks=slow)])
@pytest.mark.parametrize(("static", "scale"), [("linear", 1), ("rbf", 1), ("linear", 400)])
def test_checkpoints_change_no_bit(monkeypatch, static, scale, layout):
    """At the large scale, the rows are also rescaled."""
    x, y = (scale * (line(1, len(walk)) * [0.8, 0.6] + walk / 30) for walk in walks(150, 130))
    k, gradients = SignatureKernel(static, order=5, normalize=True), {}
    monkeypatch.setattr(tuning, "MOST_GRADIENT_COPIES", 1)  # their number, which orders the sums, follows the bytes too
    for one_pass, more in ((2**40, 0), (0, 2**40), (0, 0)):
        monkeypatch.setattr(tuning, "ALL_ROWS_BYTES", one_pass)
        monkeypatch.setattr(tuning, "CHECKPOINT_BYTES", more)
        with plans_named("interpreted", layout) as plans:
            found = k.backprop(1, x, y)
        gradients[max(plan._depth for plan in plans)] = found
    assert list(gradients) == [1, 2, 4]
    assert np.abs(found[0]).max() > 1e-6
    for gradient in gradients.values():
        assert_identical(gradient, found)


@pytest.mark.parametrize(("static", "rows"), [("rbf", 10), *(pytest.param(name, 70, marks=slow) for name in STATICS)])
def test_strips_with_checkpoints_against_the_reference(monkeypatch, static, rows):
    monkeypatch.setattr(tuning, "ALL_ROWS_BYTES", 0)
    monkeypatch.setattr(tuning, "CHECKPOINT_BYTES", 0)
    (x, y), u, v = walks(rows, 12), normal(rows, 2), normal(12, 2)
    with plans_named("interpreted", "strips") as plans:
        dx, dy = SignatureKernel(static, order=14).backprop(1, x, y)
    assert plans[0]._depth > 2
    assert np.vdot(dx, u) + np.vdot(dy, v) == pytest.approx(derivative(x, y, u, v, static), rel=1e-11)


def test_the_planner_fills_the_lanes(request):
    request.getfixturevalue("use_width")("avx512")
    forget_plans()
    k = SignatureKernel("rbf", order=3)
    with children.logged("DEBUG") as messages:
        k(*walks(3, 3, d=3)), k(*walks(1000, 1000, d=3)), k(walks(*[40] * 30, d=3))
    assert [message.split()[1:3] for message in messages if message.startswith("planned")] == [
        ["Grid(interpreted,", "pairs"],
        ["Grid(generated,", "strips"],
        ["Grid(generated,", "pairs"],
    ]


def test_one_triangle_is_computed(monkeypatch):
    counts, run = [], threads.run
    X = walks(*[4] * 20)
    monkeypatch.setattr(threads, "run", lambda job, *rest: counts.append(job.tasks) or run(job, *rest))
    with plans_named("interpreted", "strips"):
        SignatureKernel(order=2)(X)
    assert counts == [20 * 21 // 2]


@pytest.mark.parametrize("static", ["linear", "rbf"])
def test_threads_change_no_bit(monkeypatch, static):
    started, run = [], threads.run
    monkeypatch.setattr(threads, "run", lambda *arguments: started.append(run(*arguments)))
    monkeypatch.setattr(tuning, "SECONDS_PER_THREAD", 1e-7)
    X, Y = walks(*range(5, 14)), walks(*range(9, 16))
    with plans_named("interpreted", "pairs"):
        expected = results(SignatureKernel(static, normalize=True, workers=1), X, Y)
        for workers in (2, 5):
            started.clear()
            assert_identical(results(SignatureKernel(static, normalize=True, workers=workers), X, Y), expected)
            assert max(started) >= workers - 1


def large_enough_to_compile():
    import warnings

    warnings.simplefilter("error")
    X, k = children.points(12, 40, 3) / 4, sigjit.SignatureKernel("rbf", order=3)
    with children.logged("DEBUG") as messages:
        found = k(X).tolist(), k.backprop(children.points(12, 12), X).tolist()
    return found, [message for message in messages if message.startswith("planned")]


def test_without_llvmlite():
    found, plans = children.run(large_enough_to_compile, before="import sys; sys.modules['llvmlite'] = None")
    X, k = children.points(12, 40, 3) / 4, SignatureKernel("rbf", order=3)
    assert_close(found[0], k(X))
    assert_close(found[1], k.backprop(children.points(12, 12), X))
    assert ["interpreted" in plan for plan in plans] == [True, True]


@pytest.mark.parametrize("static", ["linear", "rbf"])
@pytest.mark.parametrize("options", [{"order": 6}, {"order": 20}, {"level": 6}], ids=str)
def test_scratch_space_of_a_long_pair(monkeypatch, static, options):
    """Only the jobs are made. Values keep one row of edges, and gradients keep checkpoints."""
    sizes = []
    monkeypatch.setattr(threads, "run", lambda job, *_: sizes.append(job.scratch_bytes))
    monkeypatch.setattr("sigjit._gram.resolution.errors_at_level", lambda *_: np.zeros(2))
    monkeypatch.setattr("sigjit._gram.calls.KernelCall._refuse_overflow", lambda *_: None)
    (x, y), k = walks(10_000, 10_000, d=3), SignatureKernel(static, **options)
    for layout in LAYOUTS:
        with plans_named("interpreted", layout):
            k(x, y), k.backprop(1, x, y)
        assert sizes[-2] < 25e6
        assert sizes[-1] < 500e6


@slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_peak_memory_of_a_long_gradient():
    def peak():
        x, y = (children.points(2, 10_000, 3) - 0.5).cumsum(axis=1) / 50
        k = sigjit.SignatureKernel("rbf")
        dx, _ = k.backprop(1, x, y)
        step = 1e-4 * x
        return float(np.vdot(dx, step)), float(k(x + step, y) - k(x - step, y)) / 2, children.resident_bytes("VmHWM")

    by_gradient, by_difference, resident = children.run(peak)
    assert by_gradient == pytest.approx(by_difference, rel=1e-5)
    assert resident < 500e6
