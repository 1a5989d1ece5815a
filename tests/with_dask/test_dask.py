"""The Dask adapter: equal to the in-memory call in any chunks, and on a real cluster."""

import os
import pickle
import signal
import subprocess
import sys
import time
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CORNER, assert_close, normal

import sigjit
from sigjit import SignatureKernel
from sigjit._call import dispatch

pytestmark = pytest.mark.extras

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")
lazy = pytest.importorskip("sigjit.dask")

IS_PLANNED = hasattr(da.ones(1), "expr")
MEMORY_LIMIT = 500 * 2**20  # of each worker
PATIENCE = 300  # seconds; only a fault comes near it


def random_chunks(random, size):
    """One chunk, chunks of one, or any sizes including none."""
    kind = random.integers(5)
    if kind < 2 or not size:
        return (1,) * size if kind and size else (size,)
    return tuple(np.diff([0, *np.sort(random.integers(0, size + 1, random.integers(1, 5))), size]).tolist())


def check(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    axes, n, channels, m = pick((), (3,), (3,), (2, 2), (0,)), pick(1, 2, 7, 12, 12), pick(1, 2), pick(1, 2, 3, 3)
    path = random.normal(size=(*axes, n, channels)).astype(pick("float64", "float64", "float32"))
    options = {name: pick(False, True) for name in ("lead_lag", "time", "basepoint")}
    options |= {"format": pick(0, 0, 0, 1, 2), "dtype": pick(None, None, np.float32), "workers": pick(1, 2, None)}
    shortest = n
    if options["format"] != 2 and pick(False, True):
        shortest = random.integers(1, n + 1)
        options["lengths"] = np.asarray(random.integers(shortest, n + 1, axes))
        path[np.arange(n) >= options["lengths"][..., None]] = np.nan
    if options["format"] != 2 and pick(False, True):
        unsorted = np.sort(random.integers(0, shortest, (pick(0, 1, 2, 6, 6), 2))) + np.array([0, 1])
        maker = pick(sigjit.sliding_windows, sigjit.expanding_windows)
        options["windows"] = pick(unsorted, maker(shortest, random.integers(1, shortest + 1)))
        points = np.arange(n)[:, None]
        path[..., ~((options["windows"][:, 0] <= points) & (points < options["windows"][:, 1])).any(axis=1), :] = np.nan

    d, method = (
        channels * (1 + options["lead_lag"]) + options["time"],
        pick("O", "C", "S", "X", "x", "A" if m < 3 else "S"),
    )
    name, *arguments = pick(
        ("sig", m),
        ("sig", m),
        ("logsig", m, pick("S", "H", "OH", "W", None)),
        ("logsig", sigjit.prepare(d, m, method + pick("", "H")), method),
    )
    expected = getattr(sigjit, name)(path, *arguments, **options)
    if "lengths" in options and pick(False, True):
        options["lengths"] = da.from_array(options["lengths"], chunks=2)
    chunks = tuple(random_chunks(random, size) for size in path.shape[:-1])
    result = getattr(lazy, name)(da.from_array(path, chunks=(*chunks, pick(1, -1))), *arguments, **options)

    if options["format"] != 1:
        result, expected = (result,), (expected,)
    assert isinstance(result, tuple)
    scale = max(np.abs(part).max(initial=1) for part in expected)
    for promised, actual, wanted in zip(result, dask.compute(*result, scheduler="sync"), expected, strict=True):
        assert (promised.shape, promised.dtype) == (actual.shape, actual.dtype) == (wanted.shape, wanted.dtype)
        tolerance = 1e-12 if wanted.dtype == np.float64 else 1e-5
        np.testing.assert_allclose(actual, wanted, rtol=0, atol=tolerance * scale, equal_nan=False)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.integers(0, 2**32))
def test_any_options_in_any_chunks_equal_the_call_in_memory(seed):
    check(seed)


@pytest.mark.parametrize("methods", [None, "C"])
@pytest.mark.parametrize("points", [-1, 700])
def test_generated_code_on_threads(methods, points):
    path, s = normal(40, 2000, 2) / 10, sigjit.prepare(2, 4, methods)
    result = lazy.logsig(da.from_array(path, chunks=(16, points, 2)), s, methods)
    assert result.chunks == ((16, 16, 8), (8,))
    assert_close(result.compute(scheduler="threads"), sigjit.logsig(path, s, "S"), 1e-11)


def test_integer_steps_between_chunks_do_not_wrap_round():
    path = np.array([[200, 3], [1, 250], [255, 0]], np.uint8)
    for format in (0, 2):
        assert_close(lazy.sig(da.from_array(path, chunks=1), 2, format).compute(), sigjit.sig(path, 2, format))


SPANS = [{}, {"format": 2}, {"windows": [(0, 9), (1, 8), (2, 7), (4, 5)]}, {"lengths": [9, 6, 1]}]
every_span = pytest.mark.parametrize("span", SPANS, ids=["whole", "prefixes", "windows", "lengths"])
AUGMENTED = {"lead_lag": True, "time": True, "basepoint": True}


def in_chunks(name, path, *arguments, points=2, **options):
    chunked = da.from_array(path, chunks=(*path.shape[:-2], points, -1))
    return getattr(lazy, name)(chunked, *arguments, **options).compute(scheduler="sync")


@every_span
@pytest.mark.parametrize("options", [{}, {"time": True}, AUGMENTED], ids=["plain", "time", "all"])
@pytest.mark.parametrize("call", [("sig", 4), ("logsig", 3), ("logsig", 3, "O"), ("logsig", 3, "X")], ids=str)
def test_words_of_one_letter_have_the_bits_of_the_call_in_memory(call, options, span):
    path = normal(3, 9, 2) + 60000
    path[:, 3], path[0, -1] = 0, path[0, 0]  # a bad tick, and a closed path
    (name, m, *method), d = call, 2 * (1 + ("lead_lag" in options)) + ("time" in options)
    expected = getattr(sigjit, name)(path, m, *method, **options, **span)
    words = reference.words(d, m if name == "sig" or method == ["X"] else 1)
    columns = [column for column, word in enumerate(words) if len(set(word)) == 1]
    found = in_chunks(name, path, m, *method, **options, **span)
    np.testing.assert_array_equal(found[..., columns], expected[..., columns])


@pytest.mark.parametrize("call", [("sig", 2), ("logsig", 2), ("logsig", 2, "O")], ids=str)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_reading_between_the_ends_still_spreads(call, bad):
    found = in_chunks(call[0], np.array([[0, 0], [1, 1], [bad, 2], [2, 3], [3, 5]]), *call[1:], points=1)
    assert np.isnan(found[0]) and found[1] == 5


@every_span
@pytest.mark.parametrize("dtype", [np.int64, np.uint64, object, np.float32, np.float16])
def test_nothing_is_rounded_before_it_is_subtracted(dtype, span):
    small = np.random.default_rng(0).integers(0, 2000, (3, 9, 2))
    path = (small + (0 if np.dtype(dtype).kind == "f" else 17 * 10**17)).astype(dtype)
    for call in ("sig", 3), ("logsig", 3, "O"):
        found, expected = (in_chunks(call[0], x, *call[1:], time=True, **span) for x in (path, small.astype(float)))
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("options", [{"time": True}, AUGMENTED], ids=["time", "all"])
@pytest.mark.parametrize("call", [("sig", 3), ("logsig", 3), ("logsig", 3, "C")], ids=str)
def test_no_prefix_sees_the_future(call, options):
    (name, *arguments), path = call, normal(11, 2)
    rows = partial(in_chunks, name, points=3, format=2, **options)
    whole, early = rows(path, *arguments), rows(path[:5], *arguments)
    assert_close(whole[: len(early)], early)
    assert_close(early[-1], getattr(sigjit, name)(path[:5], *arguments, **options))
    for later in (1e9, np.nan):
        path[5:] = later
        np.testing.assert_array_equal(rows(path, *arguments)[: len(early)], whole[: len(early)])


@pytest.mark.parametrize("span", [{}, {"format": 2}, {"windows": [(0, 2)]}], ids=["whole", "prefixes", "windows"])
@pytest.mark.parametrize("arguments", [(5, "C"), (5, "OH"), (sigjit.prepare(2, 5, "O"),)], ids=str)
def test_a_named_method_is_the_one_that_runs(arguments, span):
    """By way of the signature, the brackets of this segment would be near 1e7."""
    found = in_chunks("logsig", np.array([[0, 0], [60000.1, 50000.3]]), *arguments, points=1, **span)
    assert found.ravel().tolist() == [60000.1, 50000.3, *[0] * 12]


def test_a_level_with_h_means_the_hall_basis():
    for methods in ("H", "OH"):
        assert_close(in_chunks("logsig", np.array(CORNER), 3, methods, points=1), [1, 1, 1 / 2, 1 / 12, -1 / 12])


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_ragged_list_of_stamps_goes_with_lengths(is_lazy):
    path, lengths = normal(3, 5, 2), np.array([5, 2, 4])
    stamps = [1_700_000_000_000_000_123 + np.arange(n) ** 2 for n in lengths]
    options = {"stamps": stamps, "time": True, "intervals": [(int(stamps[0][1]), np.inf)]}
    call = partial(lazy.sig, da.from_array(path, chunks=(2, -1, -1)), 2, **options)
    hold = partial(da.from_array, chunks=1) if is_lazy else np.array
    expected = sigjit.sig(path, 2, lengths=lengths, **options)
    np.testing.assert_array_equal(call(lengths=hold(lengths)).compute(scheduler="sync"), expected, strict=True)
    with pytest.raises(sigjit.InputError, match=r"stamps\[2\] must have shape \(5,\)"):
        call(lengths=hold(np.array([5, 2, 5]))).compute(scheduler="sync")
    with pytest.raises(sigjit.InputError, match=r"stamps\[2\]\[1\]"):
        call(lengths=hold(lengths), stamps=[*stamps[:2], stamps[2][::-1]])


def test_sets_of_windows_in_any_container():
    path, held = normal(2, 5, 2), np.empty(2, object)
    held[:] = [(0, 2), (1, 5)], [(2, 4), (0, 1)]
    for points, windows in [(path, [[], []]), (path, held), (path[None, None], [[held.tolist()]])]:
        found = lazy.sig(da.from_array(points, chunks=(*[1] * (points.ndim - 2), 5, 2)), 2, windows=windows)
        expected = sigjit.sig(points, 2, windows=windows)
        assert found.shape == expected.shape
        np.testing.assert_array_equal(found.compute(scheduler="sync"), expected, strict=True)


def test_many_windows_in_any_order_and_some_without_points():
    path, windows = normal(3, 20, 2), np.sort(np.random.default_rng(0).integers(0, 21, (300, 2)))
    result = lazy.sig(da.from_array(path, chunks=(2, 6, 2)), 2, windows=windows)
    assert result.numblocks[1] > 1 and (windows[:, 0] == windows[:, 1]).any()
    assert_close(result.compute(), sigjit.sig(path, 2, windows=windows))


def test_results_go_on_into_other_work():
    path = normal(4, 9, 2)
    chunked = (da.from_array(path, chunks=(3, 2, 1)) + 1)[1:]
    difference = lazy.sig(chunked, 2) - lazy.sig(2 * chunked, 2).persist()
    assert_close(difference.sum(axis=0).compute(), (sigjit.sig(path[1:], 2) - sigjit.sig(2 * path[1:], 2)).sum(axis=0))


def unreadable(shape, chunks, dtype=float):
    def read(block):
        raise OSError("the data was read")

    return da.zeros(shape, chunks=chunks).map_blocks(read, meta=np.empty((0,) * len(shape), dtype))


UNKNOWN_SHAPE = da.ones((5, 2)).map_blocks(np.copy, chunks=((np.nan,), (2,)), meta=np.empty((0, 0)))


def test_nothing_is_read_until_it_is_computed():
    result = lazy.sig(unreadable((4, 10**11, 3), (2, 10**10, 1)), 3, time=True, lengths=unreadable((4,), 1, int))
    assert result.shape == (4, 84)
    with pytest.raises(OSError, match="was read"):
        lazy.sig(unreadable((4, 2), 2), 2).compute()


def test_chunks_outside_every_window_are_not_read():
    path = normal(6, 2)
    chunks = [unreadable((5, 2), -1), da.from_array(path, chunks=(2, 2)), unreadable((5, 2), -1)]
    assert_close(lazy.sig(da.concatenate(chunks), 3, windows=[(5, 11)]).compute(), [sigjit.sig(path, 3)])


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (unreadable((5,), 2), {}, r"path must have shape \(..., points, channels\)"),
        (unreadable((0, 2), 2), {}, "at least one point"),
        (unreadable((5, 2), 2, complex), {}, "path must hold real numbers"),
        (UNKNOWN_SHAPE, {}, "compute_chunk_sizes"),
        (normal(5, 2), {}, "path must be a Dask array"),
        (unreadable((3, 5, 2), 2), {"lengths": [5, 5, 6]}, r"lengths\[2\] is 6"),
        (unreadable((3, 5, 2), 2), {"lengths": unreadable((2,), 1, int)}, r"lengths must.*shape \(3,\)"),
        (unreadable((3, 5, 2), 2), {"lengths": unreadable((3,), 1)}, "lengths must hold integers"),
        (unreadable((3, 5, 2), 2), {"lengths": [5, 5, 2], "windows": [(0, 3)]}, r"windows\[0\].*path\[2\]"),
        (unreadable((5, 2), 2), {"windows": [(0, 2), (3, 6)]}, r"windows\[1\]"),
        (unreadable((5, 2), 2), {"windows": [(0, 2)], "format": 2}, "format 2"),
        (unreadable((5, 2), 2), {"lengths": 3, "format": 2}, "format 2"),
        (unreadable((5, 2), 2), {"format": 3}, "format"),
        (unreadable((5, 2), 2), {"time": "yes"}, "time"),
        (unreadable((5, 2), 2), {"dtype": int}, "dtype"),
        (unreadable((5, 2), 2), {"workers": 0}, "workers"),
    ],
)
def test_errors_come_at_once(path, options, message):
    for function in (lazy.sig, lazy.logsig):
        with pytest.raises((TypeError, ValueError), match=message):
            function(path, 2, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0,), "level"), ((None,), "s must be"), ((sigjit.prepare(3, 2),), "3 channels"), ((3, "A"), "level 2")],
)
def test_errors_of_the_level_and_method_come_at_once(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lazy.logsig(unreadable((5, 2), 2), *arguments)


def test_lazy_lengths_are_checked_when_computed():
    result = lazy.sig(da.ones((3, 5, 2), chunks=2), 2, lengths=da.from_array(np.array([5, 5, 6]), chunks=1))
    with pytest.raises(ValueError, match=r"lengths\[2\] is 6"):
        result.compute()


def test_task_names_follow_from_the_call_alone():
    def calls():
        path = da.from_array(normal(2, 9, 2), chunks=(1, 4, 2))
        changes = [{"time": True}, {"basepoint": True}, {"lead_lag": True}, {"dtype": "float32"}, {"format": 2}]
        changes += [{"lengths": [9, 3]}, {"lengths": [9, 4]}, {"windows": [(1, 9)]}, {"windows": [(2, 9)]}, {}]
        return [
            *(lazy.sig(path, 3, **change) for change in changes),
            *(lazy.logsig(path, sigjit.prepare(2, 3, letters)) for letters in ("S", "SH")),
            *(lazy.sig(path, 2), lazy.sig(path + 1, 3), lazy.logsig(path, 3), lazy.logsig(path, 3, "X")),
        ]

    assert [set(result.dask) for result in calls()] == [set(result.dask) for result in calls()]
    assert len({result.name for result in calls()}) == len(calls())


def test_joins_make_a_tree_that_windows_share():
    path = da.ones((64 * 4, 2), chunks=(4, 2))
    graph = dict(lazy.sig(path, 2).dask)
    dependencies = {key: dask.core.get_dependencies(graph, key) for key in graph}

    def depth(key):
        return 1 + max(map(depth, dependencies[key]), default=0)

    # Read, reduce, six levels of joins, and finish. Query planning adds an alias.
    assert max(map(depth, dependencies)) == 3 + 6 + IS_PLANNED
    assert len(lazy.sig(path, 2, windows=sigjit.expanding_windows(256)).dask) < 8 * 64


@pytest.mark.parametrize("points", [-1, 3])
def test_tasks_take_one_thread_unless_told(monkeypatch, points):
    asked, values = set(), dispatch.values

    def spy(request, *arguments, **options):
        asked.add(request.workers)
        return values(request, *arguments, **options)

    monkeypatch.setattr(dispatch, "values", spy)
    for options, expected in [({}, {1}), ({"workers": 3}, {3})]:
        asked.clear()
        lazy.logsig(da.ones((9, 2), chunks=(points, 2)), 2, time=True, **options).compute(scheduler="sync")
        assert asked == expected


def test_a_graph_carries_parameters_and_no_code():
    path = da.ones((9, 2), chunks=(3, 2))
    small, large = (len(pickle.dumps(lazy.logsig(path, sigjit.prepare(2, m, "C")))) for m in (2, 6))
    assert large < small + 100


@pytest.fixture
def client(tmp_path):
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        memory_limit=MEMORY_LIMIT,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # the scheduler serves HTTP even with no dashboard
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster, timeout=PATIENCE) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        yield client


def compute_and_kill_a_worker(client, folder, function, array):
    """Compute a function of a Dask array with three axes, and check that work was lost and done again."""
    log, go = folder / "log", folder / "go"
    log.touch()

    def read(block, block_id=None):
        """Each worker gets through five chunks, then stalls in the sixth until it is told to go on."""
        with log.open("a") as file:
            print(os.getpid(), *block_id, file=file)
        deadline = time.monotonic() + PATIENCE
        while log.read_text().split()[::4].count(str(os.getpid())) > 5 and not go.exists():
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return block

    def reads(process):
        return [line.split()[1:] for line in log.read_text().splitlines() if line.startswith(f"{process} ")]

    workers = list(client.run(os.getpid).values())
    future = client.compute(function(array.map_blocks(read, meta=np.empty((0, 0, 0)))))
    deadline = time.monotonic() + PATIENCE
    while not (stalled := [worker for worker in workers if len(reads(worker)) > 5]):
        assert time.monotonic() < deadline and not future.done()
        time.sleep(0.02)
    os.kill(stalled[0], signal.SIGKILL)
    go.touch()

    result = future.result(PATIENCE)
    assert [line.split()[1:] for line in log.read_text().splitlines()].count(reads(stalled[0])[-1]) > 1
    return result


def test_a_worker_is_killed_midway(client, tmp_path):
    path, s = normal(4, 16_000, 2) / 30, sigjit.prepare(3, 3, "C")
    function = partial(lazy.logsig, s=s, time=True, basepoint=True)
    result = compute_and_kill_a_worker(client, tmp_path, function, da.from_array(path, chunks=(2, 1000, 2)))
    assert_close(result, sigjit.logsig(path, s, time=True, basepoint=True), 1e-11)


def test_a_worker_is_killed_midway_through_a_gram_matrix(client, tmp_path):
    paths, k = normal(64, 20, 2).cumsum(axis=1) / 5, SignatureKernel("rbf", time=True)
    result = compute_and_kill_a_worker(
        client, tmp_path, partial(lazy.gram, k), da.from_array(paths, chunks=(4, -1, -1))
    )
    np.testing.assert_allclose(result, k(paths), rtol=1e-12)
    np.testing.assert_array_equal(result, result.T)


def test_paths_in_memory_reach_a_cluster(client):
    paths, k = [normal(2 + index % 5, 2, seed=index) / 3 for index in range(150)], SignatureKernel("matern32")
    np.testing.assert_allclose(client.compute(lazy.gram(k, paths)).result(PATIENCE), k(paths), rtol=1e-12)


def test_more_data_than_the_workers_can_hold(client):
    count, points = 150, 2**19

    def make(block_id):
        return np.random.default_rng(block_id[0]).random((points, 2)) / 1000 + np.sin([block_id[0], block_id[0] / 3])

    path = da.map_blocks(make, chunks=((points,) * count, (2,)), meta=np.empty((0, 0)))
    assert path.size * 8 > 2 * MEMORY_LIMIT
    workers = client.run(os.getpid)
    result = client.compute(lazy.sig(path, 3)).result(PATIENCE)
    assert client.run(os.getpid) == workers  # none was restarted for taking too much

    def parts():
        last = np.empty((0, 2))
        for index in range(count):
            block = np.concatenate([last, make((index, 0))])
            last = block[-1:]
            yield sigjit.sig(block, 3)

    assert_close(result, reduce(lambda a, b: sigjit.sigcombine(a, b, 2, 3), parts()), 1e-10)


def test_every_test_passes_with_query_planning_switched():
    """Dask reads the setting once, when it is imported. A version that lacks it runs the same way twice."""
    tests = Path(__file__).parents[1]
    files = [tests / name for name in ("with_dask", "adapters/test_adapter_options.py", "project/test_docs.py")]
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": str(not IS_PLANNED)}
    run = partial(subprocess.run, env=environment, capture_output=True, text=True, check=False)
    if hasattr(da, "array_expr_enabled"):
        program = "import dask.array as da; print(da.array_expr_enabled())"
        assert run([sys.executable, "-c", program]).stdout.strip() == str(not IS_PLANNED)
    result = run([sys.executable, "-m", "pytest", "-q", "-m", "extras", "-k", "dask and not switched", *files])
    assert result.returncode == 0, result.stdout[-5000:]
