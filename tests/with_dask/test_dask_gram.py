"""Gram matrices on Dask. Those on a cluster are in test_dask.py."""

import numpy as np
import pytest
from kernel_support import needle, stamped_twice
from support import normal

import sigjit
from sigjit import SignatureKernel
from sigjit._gram.calls import KernelCall

pytestmark = pytest.mark.extras

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
lazy = pytest.importorskip("sigjit.dask")

KERNELS = [
    SignatureKernel(),
    SignatureKernel("rbf", bandwidth=0.7, time=True, normalize=True),
    SignatureKernel(level=3, lead_lag=True, basepoint=True, dtype=np.float32),
    SignatureKernel("matern52", order=4),
]


def walks(*shape, seed=0):
    return normal(*shape, seed=seed).cumsum(axis=-2) / 5


def assert_computes(result, expected, tolerance=1e-12):
    found = np.asarray(result.compute(scheduler="sync"))
    assert (result.shape, result.dtype) == (found.shape, found.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(found, expected, rtol=max(tolerance, np.finfo(found.dtype).eps))
    return found


@pytest.mark.parametrize("k", KERNELS, ids=repr)
@pytest.mark.parametrize(
    "chunks", [((7,),), ((3, 0, 1, 3),), ((2, 1), (1, 3)), (), ((0,),)], ids=["one", "uneven", "grid", "path", "none"]
)
def test_any_chunks_equal_the_call_in_memory(k, chunks):
    x, y = walks(*map(sum, chunks), 6, 2), walks(5, 4, 2)
    X, Y = da.from_array(x, chunks=(*chunks, 4, 1)), da.from_array(y, chunks=2)
    square = assert_computes(lazy.gram(k, X), k(x)).reshape([x.size // 12] * 2)
    np.testing.assert_array_equal(square, square.T)
    assert lazy.gram(k, X).chunks == chunks * 2
    for first, second in [(X, Y), (X, y), (x, Y), (x, y)]:
        assert_computes(lazy.gram(k, first, second), k(x, y))
    assert_computes(lazy.gram(k, Y, X), k(y, x))


def test_blocks_that_take_explicit_signatures_meet_the_tolerance():
    paths = walks(200, 60, 2) / 2
    exact = SignatureKernel(tolerance=1e-12)(paths)
    found = lazy.gram(SignatureKernel(), da.from_array(paths, chunks=((150, 49, 1), -1, -1))).compute()
    assert (np.abs(found - exact) <= 1e-6 * np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))).all()
    np.testing.assert_array_equal(found, found.T)


@pytest.mark.parametrize("kind", ["list", "objects", "stamps", "grid"])
def test_paths_in_memory_are_cut_into_blocks(kind):
    paths, k = [walks(1 + index % 4, 2, seed=index) for index in range(140)], SignatureKernel("rbf", time=True)
    if kind == "objects":
        paths = np.fromiter(paths, object)
    elif kind == "stamps":
        table = pytest.importorskip("pandas").DataFrame(np.concatenate(paths))
        table["id"], table["t"] = np.repeat(range(140), list(map(len, paths))), np.arange(len(table)) ** 1.2 / 9
        paths = sigjit.PathBatch.from_table(table, "id", "t")
    elif kind == "grid":
        paths = walks(70, 2, 3, 2)
    result = lazy.gram(k, paths)
    assert result.numblocks[0] == 3
    assert_computes(result, k(paths))
    assert_computes(lazy.gram(k, paths[:3], paths), k(paths[:3], paths))


@pytest.mark.parametrize(("workers", "threads"), [(None, 1), (2, 2)])
def test_each_pair_is_computed_once_and_on_one_thread_unless_told(monkeypatch, workers, threads):
    calls, start = [], KernelCall.__init__

    def spy(self, request, samples, **options):
        calls.append((sorted(sample.size for sample in samples), request.workers))
        start(self, request, samples, **options)

    monkeypatch.setattr(KernelCall, "__init__", spy)
    X = da.from_array(walks(6, 3, 2), chunks=((1, 2, 3), -1, -1))
    for result in (lazy.gram(SignatureKernel(workers=workers), X), lazy.gram(SignatureKernel(workers=workers), X, X)):
        assert calls == []
        result.compute(scheduler="sync")
        assert sorted(calls) == [(sizes, threads) for sizes in ([1], [1, 2], [1, 3], [2], [2, 3], [3])]
        calls.clear()


def test_later_changes_do_not_reach_the_tasks():
    k, paths = SignatureKernel("rbf"), walks(4, 3, 2)
    result, expected = lazy.gram(k, paths), k(paths)
    k.bandwidth, paths[:] = 5, 0
    assert_computes(result, expected)


def test_task_names_follow_from_the_call_alone():
    def calls():
        x, k = walks(4, 3, 2), SignatureKernel()
        X, copy = da.from_array(x, chunks=2), da.from_array(x, chunks=2)
        samples = [[X + 1], [X, copy], [X, x], [x, X], [x], [x + 1], [x.reshape(2, 2, 3, 2)], [x.reshape(3, 4, 2)]]
        return [*(lazy.gram(own, X) for own in KERNELS), *(lazy.gram(k, *own) for own in samples)]

    assert [set(result.dask) for result in calls()] == [set(result.dask) for result in calls()]
    assert len({result.name for result in calls()}) == len(calls())
    together = dask.compute(*calls(), scheduler="sync")
    for found, alone in zip(together, calls(), strict=True):
        assert_computes(alone, found)


def unreadable(*shape, dtype=float):
    def read(block):
        raise OSError("the data was read")

    return da.zeros(shape, chunks=tuple(max(size // 2, 1) for size in shape)).map_blocks(
        read, meta=np.empty((0,) * len(shape), dtype)
    )


def test_nothing_is_read_until_it_is_computed():
    assert lazy.gram(SignatureKernel(time=True), unreadable(10**6, 10**5, 3)).shape == (10**6, 10**6)
    with pytest.raises(OSError, match="was read"):
        lazy.gram(SignatureKernel(), unreadable(4, 2, 2)).compute()


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([unreadable(5)], r"X must have shape \(..., points, channels\)"),
        ([unreadable(2, 5, 2), unreadable(2, 0, 2)], "Y must have at least one point"),
        ([unreadable(2, 5, 2, dtype=complex)], "X must hold real numbers"),
        ([unreadable(2, 5, 2), unreadable(2, 5, 3)], "X has 2 and Y has 3"),
        ([unreadable(2, 5, 2), [walks(3, 2), walks(4, 3)]], r"Y\[1\] must have shape"),
        ([[unreadable(5, 2)]], "X is a list of Dask arrays"),
        ([da.ones((5, 2)).map_blocks(np.copy, chunks=((np.nan,), (2,)), dtype=float)], r"X.compute_chunk_sizes"),
    ],
)
def test_errors_come_at_once(samples, message):
    with pytest.raises(sigjit.InputError, match=message):
        lazy.gram(SignatureKernel(), *samples)


def test_the_kernel_is_checked_at_once():
    with pytest.raises(TypeError, match=r"k must be a sigjit\.SignatureKernel"):
        lazy.gram(unreadable(2, 5, 2), unreadable(2, 5, 2))
    k = SignatureKernel()
    k.tolerance = -1
    with pytest.raises(sigjit.InputError, match="tolerance"):
        lazy.gram(k, unreadable(2, 5, 2))


@pytest.mark.parametrize("static", ["linear", "rbf"])
def test_integers_are_subtracted_before_they_are_rounded(static):
    small, k = np.random.default_rng(0).integers(-1, 2, (4, 3, 2)), SignatureKernel(static)
    large = small + 17 * 10**17
    for paths in (da.from_array(large, chunks=2), large, [*large[:3], large[3, [0, 0, 1, 2]]]):
        assert_computes(lazy.gram(k, paths), k(small))


def test_each_sample_has_its_own_ticks():
    k, (seconds, milliseconds) = SignatureKernel("rbf", time=True), stamped_twice()
    assert_computes(lazy.gram(k, milliseconds, seconds), k(seconds))


def test_a_task_names_a_path_by_its_place_in_the_whole_batch():
    paths, k = walks(3, 4, 3, 2), SignatureKernel()
    paths[2, 3] = needle(20)
    with pytest.raises(sigjit.InputError, match=r"unattainable for X\[2, 3\]"):
        lazy.gram(k, da.from_array(paths, chunks=2)).compute(scheduler="sync")
    paths[2, 3, 1] = 1e7
    with pytest.raises(sigjit.TooLargeError, match=r"Y\[2, 3\] has length"):
        lazy.gram(k, paths[0], da.from_array(paths, chunks=2)).compute(scheduler="sync")
    with pytest.raises(sigjit.TooLargeError, match=r"Y has length"):
        lazy.gram(k, paths[0], paths[2, 3]).compute(scheduler="sync")


def test_nan_stays_in_its_row_and_column():
    paths = walks(6, 3, 2)
    paths[4, 1, 0] = np.nan
    found = assert_computes(lazy.gram(KERNELS[1], da.from_array(paths, chunks=4)), KERNELS[1](paths))
    assert np.isnan(found).sum() == 11
