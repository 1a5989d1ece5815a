"""Work and memory grow no faster than a job needs. They are counted in operations and in bytes."""

import gc
import itertools
import tracemalloc
import weakref
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from kernel_support import route
from support import assert_close, assert_identical, normal

import sigjit
from sigjit import SignatureKernel
from sigjit._base import tuning
from sigjit._call.calls import PathCall
from sigjit._call.dispatch import forget_plans
from sigjit._call.request import Request
from sigjit._gram.feature_products import Features
from sigjit._gram.pairs import Grids
from sigjit._paths.loading import read_paths
from sigjit._plan import planner
from sigjit._plan.problem import Derivative
from sigjit._plan.solvers.ranges import ByRanges
from sigjit._runtime import arithmetic

MIB = 2**20


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def walks(count, n, d, seed=0):
    return normal(count, n, d, seed=seed).cumsum(axis=1) / np.sqrt(n * d)


def windows_of(kind, n):
    random = np.random.default_rng(n)
    if kind == "sliding and expanding":
        return np.concatenate([sigjit.sliding_windows(n, 30), sigjit.expanding_windows(n)])
    starts = random.integers(0, n - 1, n)
    sizes = {"random": n, "short": 300, "every size": 2 ** random.integers(1, 16, n)}[kind]
    return np.stack([starts, np.minimum(starts + 2 + random.integers(0, sizes, n), n)], axis=1)


KINDS = ["sliding and expanding", "random", "short", "every size"]


@pytest.mark.parametrize("kind", KINDS)
def test_any_ranges_take_few_joins(kind):
    starts, stops = windows_of(kind, n := 2**15).T
    assert arithmetic.RangeDriver(2, 2, starts, stops, n + 1, gradient=False).joins < (n + len(starts)) * np.log2(n)


def test_windows_in_any_order_sweep_each_point_a_few_times(monkeypatch):
    swept, pieces = [], ByRanges._pieces

    def counted(*arguments):
        swept.append(int((found := pieces(*arguments))[0].lengths.sum()) - found[0].size)
        return found

    monkeypatch.setattr(ByRanges, "_pieces", staticmethod(counted))
    monkeypatch.setattr(tuning, "SLAB_BYTES", 2**13)
    forget_plans()
    sigjit.sig(normal(n := 20_000, 2), 2, windows=windows_of("short", n))
    forget_plans()
    assert len(swept) > 10 and n / 2 < sum(swept) < 2 * n


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"time": True, "basepoint": True}], ids=str)
def test_such_windows_are_their_slices_and_the_same_in_any_batch(monkeypatch, kind, options):
    monkeypatch.setattr(tuning, "SLAB_BYTES", 2**13)
    forget_plans()
    paths, windows = walks(3, 3000, 2), windows_of(kind, 3000)
    result = sigjit.sig(paths, 3, windows=windows, **options)
    for index, (start, stop) in list(enumerate(windows))[::97]:
        assert_close(result[:, index], sigjit.sig(paths[:, start:stop], 3, **options))
    assert_identical(sigjit.sig(paths[1], 3, windows=windows, **options), result[1])
    each = [windows[::-1], windows, np.sort(windows, axis=0)]
    assert_identical(sigjit.sig(paths, 3, windows=each, **options)[1], result[1])
    g, direction = normal(*result.shape), walks(3, 3000, 2, seed=1)
    moved = [(g * sigjit.sig(paths + step * direction, 3, windows=windows, **options)).sum() for step in (-2, -1, 1, 2)]
    slope = np.dot(moved, [1, -8, 8, -1]) / 12  # which is exact for a cubic
    assert_close((sigjit.sigbackprop(g, paths, 3, windows=windows, **options) * direction).sum(), slope, 1e-10)
    forget_plans()


def test_tangents_of_expanding_windows_take_one_sweep():
    paths = read_paths(normal(300, 4), windows=sigjit.ExpandingWindows())
    for gradient in False, True:
        call = PathCall(Request("sig", 3), paths, Derivative(gradient, 1))
        call.run(np.ones((299, 14)) if gradient else None)
        assert str(call.choice.plan).startswith("Expanding(Sweep(")


def test_second_derivatives_of_wide_signatures_take_a_small_multiple_of_the_result():
    paths, g = read_paths(normal(2, 20, 80)), normal(2, sigjit.siglength(40, 3))
    assert peak_bytes(lambda: PathCall(Request("sig", 3, workers=1), paths, Derivative(True, 1)).run(g)) < 20 * g.nbytes


def test_caches_let_go_of_bases_but_settle_for_the_newest_and_for_those_that_are_held(monkeypatch):
    monkeypatch.setattr(tuning, "CACHED_BASES_BYTES", 1000)
    held, alive = sigjit.prepare(11, 3, "O"), []
    for d in range(12, 16):
        sigjit.logsig(normal(3, d), 3, "O"), sigjit.logsig(normal(3, d), 3, "S")
        alive.append(weakref.ref(sigjit.prepare(d, 3)._basis))
    gc.collect()
    assert [basis() is not None for basis in alive] == [False, False, False, True]
    with mock.patch("sigjit._program.builders.bch.append_program", side_effect=AssertionError):
        sigjit.logsig(normal(3, 15), 3, "O"), sigjit.logsig(normal(3, 11), held)
    sigjit.clear_cache()
    gc.collect()
    assert alive[-1]() is None


def test_caches_let_go_of_words_but_settle_for_those_in_use(monkeypatch):
    monkeypatch.setattr(tuning, "CACHED_WORDS_BYTES", 3 * 64 * 400)
    path, alive = normal(3, 50), []
    for seed in range(12):
        words = sigjit.Words(itertools.product(range(seed, seed + 20), range(10)))
        sigjit.sig(path, words), sigjit.sigbackprop(np.ones(200), path, words)
        alive.append(weakref.ref(words._list))
    del words
    gc.collect()
    assert 1 <= sum(words() is not None for words in alive) <= 3
    sigjit.clear_cache()
    gc.collect()
    assert not any(words() for words in alive)

    in_use = [sigjit.Words(itertools.product(range(seed, seed + 20), range(10))) for seed in range(12)]
    for words in 2 * in_use:
        sigjit.sig(path, words)
    assert planner.choice.cache_info().currsize == 12


@pytest.mark.parametrize("options", [{"level": 3}, {"level": 3, "normalize": True}], ids=str)
@pytest.mark.parametrize(("kept", "at_once"), [(10**6, 3), (6, 2)])
def test_features_in_slabs_give_what_grids_do(monkeypatch, options, kept, at_once):
    k, X, Y = SignatureKernel(**options), walks(14, 5, 2), walks(8, 4, 2, seed=1)
    stacks = X.reshape(2, 7, 5, 2), Y.reshape(2, 4, 4, 2)
    samples = {
        "gram": [(X,), (X, Y), ([path[: 2 + index % 3] for index, path in enumerate(X)], Y)],
        "paired": [(X[:8], Y)],
        "mmd": [(X, Y), stacks, (X, stacks[1]), (stacks[0], Y), (X.reshape(7, 2, 5, 2), Y[:2])],
        "scoring_rule": [(X, Y), (stacks[0], Y[:2]), (stacks[0], Y[0])],
    }

    def results():
        calls = [k._call(method, None, *given) for method, every in samples.items() for given in every]
        return [array for call in calls for array in (call.values(), call.gradient(normal(*call.shape))[0])]

    with route("grids"):
        expected = results()
    monkeypatch.setattr(tuning, "EXPLICIT_BYTES", kept * 14 * 8)
    monkeypatch.setattr("sigjit._gram.signature_slabs.paths_at_once", lambda width: at_once)
    with route("signatures"):
        for found, wanted in zip(results(), expected, strict=True):
            assert_close(found, wanted)


def test_features_that_do_not_fit_still_spare_the_grids(monkeypatch):
    monkeypatch.setattr(tuning, "EXPLICIT_BYTES", 4 * MIB)
    monkeypatch.setattr("sigjit._gram.pairs.Grids.values", None)
    X, k = walks(600, 40, 8), SignatureKernel(level=4, workers=1)
    assert peak_bytes(lambda: k(X)) < 8 * 600 * sigjit.siglength(8, 4)


def test_no_product_of_features_is_long(monkeypatch):
    monkeypatch.setattr(tuning, "PRODUCT_TERMS_AT_ONCE", 14 * 10**2)
    sizes, of = [], Features._of
    monkeypatch.setattr(Features, "_of", lambda *given: sizes.append(given[2] * given[3]) or of(*given))
    SignatureKernel(level=3)(walks(100, 20, 2))
    assert max(sizes) == 10


@pytest.mark.parametrize(("options", "count"), [({"level": 3}, 20_000), ({"static": "rbf", "order": 1}, 700)], ids=str)
def test_a_statistic_holds_no_matrix(monkeypatch, options, count):
    monkeypatch.setattr(tuning, "PAIRS_AT_ONCE", 2**12)
    k, X, Y = SignatureKernel(**options, workers=1), walks(count, 2, 2), walks(count, 2, 2, seed=1)
    k.mmd(X[:200], Y[:200]), k._call("mmd", None, X[:200], Y[:200]).gradient(1.0)
    assert peak_bytes(lambda: (k.mmd(X, Y), k._call("mmd", None, X, Y).gradient(1.0))) < 2000 * count + MIB


def test_an_outlier_does_not_spoil_the_sums_of_features():
    X, Y, k = walks(5, 4, 2), walks(6, 4, 2, seed=1), SignatureKernel(level=3)
    X[2] *= 1e4
    with route("grids"):
        expected = k.mmd(X, Y), k._call("mmd", None, X, Y).gradient(1.0)[0][8:12]
    with route("signatures"):
        np.testing.assert_allclose(k.mmd(X, Y), expected[0], rtol=1e-11)
        np.testing.assert_allclose(k._call("mmd", None, X, Y).gradient(1.0)[0][8:12], expected[1], rtol=1e-10)


def test_a_history_grows_in_small_steps():
    stream, points = sigjit.Stream(3, 3, history=True), normal(230_000, 3)
    stream.extend(points[:100_000])
    tracemalloc.start()
    try:
        for start in range(100_000, len(points), 1000):
            tracemalloc.reset_peak()
            before = tracemalloc.get_traced_memory()[0]
            stream.extend(points[start : start + 1000])
            assert tracemalloc.get_traced_memory()[1] - before < 100_000
    finally:
        tracemalloc.stop()
    assert_close(stream.sig(77, 229_000), sigjit.sig(points[77:229_000], 3), 1e-9)


def test_a_stream_never_asks_the_planner(monkeypatch):
    stream = sigjit.Stream(3, 4)
    stream.extend(points := normal(2, 9, 3))
    expected = sigjit.logsig(points, 4, "S")
    forget_plans()
    monkeypatch.setattr(planner.Choice, "plan_for_a_call", None)
    assert_close(stream.logsig(), expected)


@contextmanager
def counted_cells():
    """A list that gathers the cells of every grid that is solved."""
    cells, sorts = [], Grids._sorts

    def counting(grids, first, second, *, gradient):
        cells.append(int(grids.paths.steps[first] @ grids.paths.steps[second]))
        return sorts(grids, first, second, gradient=gradient)

    with mock.patch.object(Grids, "_sorts", counting):
        yield cells


@pytest.mark.parametrize("options", [{"static": "rbf"}, {"static": "matern32", "level": 4}, {}], ids=str)
def test_the_check_of_a_long_path_costs_no_more_than_its_kernels_with_short_ones(options):
    X, Y = walks(1, 12_000, 3), walks(20, 10, 3, seed=1)
    with counted_cells() as cells:
        gram = SignatureKernel(**options)(X, Y)
    assert sum(cells) < 2 * 12_000 * 20 * 9
    assert_close(gram, SignatureKernel(**options, order=12)(X, Y), 1e-6)


def test_explicit_signatures_of_long_paths_need_none_of_their_grids():
    X = walks(3, 6000, 2)
    with counted_cells() as cells:
        gram = SignatureKernel()(X)
    assert sum(cells) < 6000**2 / 20
    rows = sigjit.sig(X, 16)
    assert_close(gram, 1 + rows @ rows.T, 1e-6)
