"""What the planner promises, on CPUs of every width, whatever its estimates."""

import re

import numpy as np
import pytest
from internals import problem_for
from support import assert_close

import sigjit
from sigjit._base import tuning
from sigjit._jit import compiler
from sigjit._jit.target import describe_target
from sigjit._paths.loading import read_paths
from sigjit._paths.shapes import shaped_paths
from sigjit._plan.planner import Planner
from sigjit._plan.solvers.paths import on_paths

CPUS = {
    "avx512": (("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx,+avx2,+avx512f"), 8, 32),
    "avx2": (("x86_64-unknown-linux-gnu", "haswell", "+avx,+avx2,-avx512f"), 4, 16),
    "sse2": (("x86_64-pc-windows-msvc", "nehalem", "+sse2,-avx"), 2, 16),
    "i686": (("i686-unknown-linux-gnu", "pentium4", ""), 2, 8),
    "neon": (("arm64-apple-darwin", "apple-m1", ""), 2, 32),
}


@pytest.fixture(params=CPUS)
def lanes(request, monkeypatch):
    names, lanes, registers = CPUS[request.param]
    target = describe_target(*names)
    assert (target.vector(8).lanes, target.vector(4).lanes, target.registers) == (lanes, 2 * lanes, registers)
    monkeypatch.setattr(compiler, "_host", target)
    return lanes


def chosen(shape, m, methods=None, dtype=None, *, gradient=False):
    """The printed plan, which is priced and not built."""
    problem, _ = problem_for(shaped_paths(shape), m, methods, dtype=dtype, gradient=gradient)
    return str(Planner(tuning.SMALL_GRADIENT if gradient else 0).cheapest(on_paths, problem))


def test_small_gradients_stay_in_cython(lanes):
    for n, d, m in [(10, 2, 2), (20, 3, 3)]:
        assert chosen((n, d), m, gradient=True) == "Sweep(Horner)"


def test_every_kind_of_large_call_fills_its_vectors(lanes):
    assert chosen((1000, 100, 3), 4) == f"Sweep(tiled, {lanes} lanes)"
    assert chosen((1000, 100, 3), 4, dtype=np.float32) == f"Sweep(tiled, {2 * lanes} lanes)"
    assert "words in lanes" in chosen((50, 3), 9)
    for plan in chosen((10**6, 4), 4), chosen((10**6, 2), 3, "C"), chosen((10**6, 4), 4, gradient=True):
        assert int(re.match(r"Pieces\((\d+), ", plan)[1]) >= 4 * lanes and f"{lanes} lanes" in plan


@pytest.mark.parametrize("paths", [1, 1000])
def test_a_named_method_is_the_one_used(lanes, paths):
    names = {"C": "compiled BCH", "O": "interpreted BCH", "S": "logarithm", "A": "areas", "X": "logarithm"}
    for method, name in names.items():
        assert name in chosen((paths, 50, 3), 2, method)


@pytest.mark.parametrize("method", "CO")
def test_direct_methods_keep_their_accuracy_when_a_path_is_cut(method):
    path, s = np.random.default_rng(0).normal(size=(2500, 2)).cumsum(axis=0), sigjit.prepare(2, 7, method)
    assert chosen(path.shape, s, method).startswith("Pieces")
    assert_close(sigjit.logsig(path, s), sigjit.logsig(path, s, format=2)[-1], 5e-14)


@pytest.mark.parametrize(("m", "tolerance"), [(5, 1e-4), (8, 3e-3), (10, 1e-6)])
def test_float32_log_signatures_never_lose_all_their_digits(m, tolerance):
    paths = np.random.default_rng(0).normal(size=(32, 30, 2)).cumsum(axis=1).astype(np.float32)
    narrow = sigjit.logsig(paths, m, "S", dtype=np.float32)
    assert narrow.dtype == np.float32
    assert_close(narrow, sigjit.logsig(paths, m, "O"), tolerance)


def test_the_tensor_logarithm_of_a_mean_signature_is_the_true_one():
    mean = sigjit.sig(np.random.default_rng(0).normal(size=(5, 4, 1)), 8).mean(axis=0)
    # With one channel the tensor algebra is that of power series, where (log f)' · f = f'.
    f, log = np.r_[1, mean], np.r_[0, sigjit.sigtologsig(mean, 8, "X")]
    assert_close(np.convolve((np.arange(9) * log)[1:], f)[:8], (np.arange(9) * f)[1:])


def test_paths_that_take_different_designs_have_a_priced_child_for_each():
    windows = [sigjit.sliding_windows(400, 100), sigjit.expanding_windows(400), [(0, 3), (5, 5), (7, 9)]]
    problem, _ = problem_for(read_paths(shaped_paths((3, 400, 2)), windows=windows), 3)
    plan = Planner().cheapest(on_paths, problem)
    assert sorted(type(child).__name__ for child in plan.children) == ["Expanding", "Slices", "Sliding"]
    assert plan.nanoseconds == sum(child.nanoseconds for child in plan.children) > 0
