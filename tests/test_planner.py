"""What the planner promises, on CPUs of every width, whatever its estimates."""

import numpy as np
import pytest
from support import assert_close

import sigjit
from sigjit._jit import compiler
from sigjit._jit.target import describe_target
from sigjit._plan.planner import SIGNATURE, Task, plan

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


def signature(d, m):
    return Task(d, m, SIGNATURE)


def test_small_signatures_stay_in_cython(lanes):
    for n, d, m in [(10, 2, 2), (100, 3, 4), (50, 6, 3)]:
        assert plan(signature(d, m), 1, n, n).kernel.target is None


def test_every_kind_of_large_call_fills_its_vectors(lanes):
    assert plan(signature(3, 4), 1000, 100, 100).kernel.lanes == lanes
    assert plan(signature(3, 4)._replace(itemsize=4), 1000, 100, 100).kernel.lanes == 2 * lanes
    assert plan(signature(3, 9), 1, 50, 50).kernel.chain > 0
    for task in (signature(4, 4), Task(2, 3, "C"), Task(4, 4, SIGNATURE, gradient=True)):
        assert plan(task, 1, 10**6, 10**6).pieces >= 4 * lanes


def test_a_named_method_is_the_one_used(lanes):
    for method in "COSAX":
        for paths in (1, 1000):
            kernel = plan(Task(3, 2, method), paths, 50, 50).kernel
            assert kernel.method == method
            assert kernel.target is not None if method == "C" else kernel.target is None or method in "SX"


@pytest.mark.parametrize("method", "CO")
def test_direct_methods_keep_their_accuracy_when_a_path_is_cut(method):
    path, s = np.random.default_rng(0).normal(size=(1500, 2)).cumsum(axis=0), sigjit.prepare(2, 7, method)
    assert plan(Task(2, 7, method), 1, 1499, 1499).pieces > 1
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
