"""Every plan that the planner could choose, at every vector width. Values are equal, and gradients are close."""

import ctypes
import mmap
import sys
from functools import partial

import numpy as np
import pytest
from internals import problem_for, request

import sigjit
from sigjit._base import tuning
from sigjit._call.dispatch import forget_plans
from sigjit._call.operations import OPERATIONS
from sigjit._call.problems import row_problem
from sigjit._jit import compiler
from sigjit._jit.target import Vector
from sigjit._paths.loading import read_paths
from sigjit._plan import planner
from sigjit._plan.backend import CYTHON
from sigjit._plan.lie_basis import LieBasis
from sigjit._plan.problem import Derivative, PathProblem, Workload
from sigjit._plan.solvers.logarithm import log_map
from sigjit._plan.solvers.paths import on_paths
from sigjit._plan.solvers.sweeps import sweeps
from sigjit._plan.stretches import Stretches
from sigjit._plan.tile_schedules import Tiles
from sigjit._program.tiling import Tree
from sigjit._runtime import arithmetic
from sigjit._runtime.drivers import BackwardDriver, RowDriver
from sigjit._runtime.jobs import Job
from sigjit._runtime.packing import Packer

# LLVM splits vectors that are wider than the host's, so each CPU's code can run here.
WIDTHS = {"sse2-32-bit": (16, 8), "sse2": (16, 16), "neon": (16, 32), "avx2": (32, 16), "avx512": (64, 32)}
GRADIENT_TOLERANCE = {8: 1e-12, 4: 2e-4}


@pytest.fixture
def use_width(monkeypatch):
    """Gives a function that sets the width of generated code, and returns the target."""
    if compiler.host() is None:
        pytest.skip("generated code cannot run here")

    def use(name):
        vector_bytes, registers = WIDTHS[name]
        target = planner.jit_backend().target._replace(vector_bytes=vector_bytes, registers=registers)
        monkeypatch.setattr(compiler, "_host", target)
        return target

    yield use
    forget_plans()


def guarded(values, at_end=True):
    """A copy that touches an inaccessible page, so that one step outside it is a crash."""
    pages = -(-values.nbytes // mmap.PAGESIZE)
    memory = np.frombuffer(mmap.mmap(-1, (pages + 2) * mmap.PAGESIZE), np.uint8)
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    for page in (0, pages + 1):
        assert protect(memory.ctypes.data + page * mmap.PAGESIZE, mmap.PAGESIZE, 0) == 0
    start = (pages + 1) * mmap.PAGESIZE - values.nbytes if at_end else mmap.PAGESIZE
    copy = memory[start : start + values.nbytes].view(values.dtype).reshape(values.shape)
    copy[...] = values
    return copy


def offers(
    paths,
    m,
    methods=None,
    itemsize=8,
    *,
    gradient=False,
    place=np.array,
    only="",
    is_hot=False,
    lengths=None,
    **options,
):
    """The values, or the gradient for a fixed upstream, by the name of each plan. The first has no generated code."""
    dtype, batch = f"f{itemsize}", Stretches.whole(read_paths(place(paths), lengths))
    problem, layout = problem_for(batch.paths, m, methods, dtype=dtype, gradient=gradient, **options)
    upstream, results = np.random.default_rng(1).normal(size=(layout.rows, layout.width)).astype(dtype), {}
    for plan in on_paths(problem, planner.Planner(0, is_hot)):
        if not results or (only in str(plan) and "Pieces" not in str(plan)):
            plan.build()
            rows, bars = place(upstream), place(np.zeros(batch.points.shape, dtype))
            plan.backward([batch], rows, [bars], 1) if gradient else plan.forward([batch], rows, 1)
            results[str(plan)] = bars if gradient else rows
    return results


def assert_agree(results, *, gradient=False):
    assert len(results) > 1
    expected = next(iter(results.values()))
    for name, result in results.items():
        tolerance = GRADIENT_TOLERANCE[result.itemsize] * np.abs(expected).max() if gradient else 0
        np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance, equal_nan=False, err_msg=name)


def walks(count, n, d, dtype=np.float64):
    return (np.random.default_rng([count, n, d]).normal(size=(count, n, d)).cumsum(axis=1) / n**0.5).astype(dtype)


@pytest.mark.parametrize(
    ("width", "d", "m", "itemsize"),
    [
        ("sse2-32-bit", 3, 3, 8),
        ("sse2", 2, 4, 4),
        ("neon", 5, 3, 8),
        ("avx2", 1, 4, 8),
        ("avx2", 3, 1, 8),
        ("avx2", 2, 6, 8),
        ("avx2", 7, 3, 4),
        ("avx2", 23, 2, 8),
        ("avx512", 3, 4, 8),
        ("avx512", 11, 2, 4),
    ],
)
@pytest.mark.parametrize("gradient", [False, True])
def test_tiled_kernels(use_width, width, d, m, itemsize, gradient):
    paths = walks(use_width(width).vector(itemsize).lanes + 1, 170, d)
    format = 2 if min(d, m) == 1 and not gradient else 0  # whole paths would need only their ends
    assert_agree(offers(paths, m, None, itemsize, gradient=gradient, format=format), gradient=gradient)


@pytest.mark.parametrize(
    ("width", "d", "m", "hall", "itemsize"),
    [
        ("sse2-32-bit", 2, 3, False, 8),
        ("neon", 3, 3, True, 4),
        ("avx2", 4, 4, False, 8),
        ("avx2", 2, 7, True, 8),
        pytest.param("avx2", 2, 8, False, 4, marks=pytest.mark.extras),
        ("avx512", 2, 4, False, 4),
        pytest.param("avx512", 4, 5, True, 8, marks=pytest.mark.extras),  # long enough to loop over tables
    ],
)
def test_log_signature_kernels(use_width, width, d, m, hall, itemsize):
    paths, s = walks(use_width(width).vector(itemsize).lanes + 1, 40, d), sigjit.prepare(d, m, "SH" if hall else "S")
    assert_agree(offers(paths, s, "O", itemsize) | offers(paths, s, "C", itemsize))
    for method, gradient in [("S", False), ("X", False), ("S", True)]:
        assert_agree(offers(paths, s, method, itemsize, gradient=gradient), gradient=gradient)


@pytest.mark.parametrize(
    ("width", "d", "m", "methods", "itemsize"),
    [
        pytest.param("avx2", 4, 5, "S", 8, marks=pytest.mark.extras),
        ("avx512", 9, 4, "SH", 4),
        pytest.param("neon", 2, 8, "S", 8, marks=pytest.mark.extras),
    ],
)
def test_long_programs_are_written_a_pattern_at_a_time(use_width, monkeypatch, width, d, m, methods, itemsize):
    monkeypatch.setattr(tuning, "LONGEST_WRITTEN_MAP", 500)
    lanes = use_width(width).vector(itemsize).lanes
    paths, s = walks(lanes + 1, 9, d), sigjit.prepare(d, m, methods)
    compiled = offers(paths, s, "C", itemsize, is_hot=True, only=f"{lanes} lanes")
    assert f"Sweep(compiled BCH, {lanes} lanes)" in compiled
    assert_agree(offers(paths, s, "O", itemsize) | compiled)
    for method in "SX":
        assert_agree(offers(paths, s, method, itemsize, is_hot=True, only=f"{lanes} lanes"))


@pytest.mark.parametrize(
    ("width", "d", "m", "methods", "itemsize"),
    [
        ("avx2", 5, 4, "O", 8),
        pytest.param("avx512", 2, 9, "O", 8, marks=pytest.mark.extras),
        pytest.param("neon", 7, 4, "OH", 4, marks=pytest.mark.extras),
    ],
)
def test_hot_steps_are_unrolled(use_width, monkeypatch, width, d, m, methods, itemsize):
    monkeypatch.setattr(tuning, "LONGEST_UNROLLED_STEP", 16_000)
    lanes = use_width(width).vector(itemsize).lanes
    paths, s = walks(lanes + 1, 21, d), sigjit.prepare(d, m, methods)
    compiled = offers(paths, s, "C", itemsize, is_hot=True, only="lanes")
    assert {f"Sweep(compiled BCH, unrolled, {design})" for design in (f"{lanes} lanes", "steps in lanes")} < {*compiled}
    assert_agree(offers(paths, s, "O", itemsize) | compiled)


@pytest.mark.parametrize(("width", "itemsize"), [("sse2-32-bit", 8), ("avx2", 4), ("avx512", 8)])
@pytest.mark.parametrize("gradient", [False, True])
def test_chosen_words(use_width, width, itemsize, gradient):
    random, lanes = np.random.default_rng(itemsize), use_width(width).vector(itemsize).lanes
    scattered = sigjit.Words(random.integers(0, 9, length) for length in random.integers(1, 8, 60))
    for words in (scattered | sigjit.Words.within([range(9)], 2), sigjit.Words([(4,), (0,)])):
        place = np.array if sys.platform == "win32" else guarded
        results = offers(walks(lanes + 1, 130, 9), words, None, itemsize, gradient=gradient, place=place)
        assert {"Sweep(tiled words)", f"Sweep(tiled words, {lanes} lanes)"} < set(results)
        assert_agree(results, gradient=gradient)


LEAD_LAG, RECTILINEAR = {"lead_lag": True}, {"rectilinear": True, "time": True}


@pytest.mark.parametrize(
    ("width", "channels", "m", "itemsize", "options"),
    [
        pytest.param("avx2", 1, 5, 8, LEAD_LAG, marks=pytest.mark.emulated),
        ("avx512", 2, 3, 4, LEAD_LAG | {"time": True, "basepoint": True}),
        ("sse2", 2, 3, 8, RECTILINEAR | {"basepoint": True, "order": 2}),
        *(
            pytest.param(*case, marks=pytest.mark.extras)
            for case in [
                ("avx512", 1, 6, 8, LEAD_LAG | {"time": True}),
                ("sse2-32-bit", 3, 3, 8, LEAD_LAG | {"basepoint": True}),
                ("neon", 9, 2, 4, RECTILINEAR),
                ("avx2", 13, 2, 8, LEAD_LAG | {"time": True}),
                ("avx512", 2, 4, 8, LEAD_LAG | {"order": 1}),
                ("avx2", 1, 6, 8, RECTILINEAR),
                ("avx2", 2, 1, 8, LEAD_LAG),
                ("avx2", 2, 4, 8, LEAD_LAG | {"methods": "S", "basepoint": True}),
            ]
        ),
    ],
    ids=str,
)
@pytest.mark.parametrize("gradient", [False, True])
def test_sparse_steps(use_width, width, channels, m, itemsize, options, gradient):
    count, place = use_width(width).vector(itemsize).lanes + 1, np.array if sys.platform == "win32" else guarded
    run = partial(offers, m=m, itemsize=itemsize, gradient=gradient, place=place, **options)
    for lengths in (None, np.arange(count) * 37 % 90 + 1):
        results = run(paths := walks(count, 90, channels), lengths=lengths)
        assert sum("sparse steps" in name for name in results) > 1
        assert_agree(results, gradient=gradient)
    if not gradient:  # what is not finite spreads as it does through dense steps
        paths[0, -1, 0], paths[1, 40, -1], paths[2, -2] = np.nan, np.inf, np.finfo(f"f{itemsize}").max ** 0.6
        first, *others = run(paths).values()
        for other in others:
            np.testing.assert_array_equal(other, first)


@pytest.mark.parametrize(
    ("width", "d", "m", "order"),
    [
        ("avx2", 2, 5, 2),
        ("avx512", 5, 3, 1),
        *(
            pytest.param(*case, marks=pytest.mark.extras)
            for case in [("sse2", 3, 5, 1), ("neon", 4, 5, 3), ("avx512", 2, 8, 5), ("avx2", 1, 4, 2)]
        ),
    ],
)
@pytest.mark.parametrize("gradient", [False, True])
def test_steps_of_a_low_order(use_width, width, d, m, order, gradient):
    paths, random = walks(use_width(width).vector(8).lanes + 1, 80, d), np.random.default_rng(m)
    for truncation in (
        m,
        sigjit.Words(random.integers(0, d, length) for length in [m, *random.integers(1, m + 1, 30)]),
    ):
        assert_agree(offers(paths, truncation, gradient=gradient, order=order), gradient=gradient)


@pytest.mark.parametrize(("width", "d", "m", "method"), [("avx2", 4, 5, None), ("avx512", 3, 5, "S")])
def test_subtrees_take_a_long_block_in_short_ones(use_width, monkeypatch, width, d, m, method):
    monkeypatch.setattr(tuning, "CACHED_STATE_BYTES", 2**13)
    vector = use_width(width).vector(8)
    assert Tiles(Tree(d, m), vector, 16).short_block is not None
    assert_agree(offers(walks(vector.lanes + 1, 300, d), m, method))
    assert_agree(offers(walks(vector.lanes + 1, 300, d - 1), m, method, only="sparse", **RECTILINEAR))


@pytest.mark.parametrize(
    ("width", "d", "m"), [("avx2", 3, 4), pytest.param("avx512", 2, 7, marks=pytest.mark.extras), ("sse2-32-bit", 4, 3)]
)
@pytest.mark.parametrize("gradient", [False, True])
def test_the_words_of_a_logarithm_are_written_in_groups(use_width, width, d, m, gradient):
    lanes = use_width(width).vector(8).lanes
    results = offers(walks(2 * lanes, 90, d), m, "S", gradient=gradient)
    assert any(plan.startswith("Sweep(pruned words") for plan in results)
    assert_agree(results, gradient=gradient)


@pytest.mark.parametrize(("width", "itemsize"), [("avx2", 8), ("avx512", 8), ("avx512", 4), ("neon", 8)])
@pytest.mark.parametrize("n", [2, 9, 700])
def test_steps_in_lanes_add_as_one_after_another(use_width, width, itemsize, n):
    use_width(width)
    paths, s = walks(2, n, 3), sigjit.prepare(3, 4)
    compiled = offers(paths, s, "C", itemsize, only="steps in lanes")
    assert "Sweep(compiled BCH, steps in lanes)" in compiled
    assert_agree(offers(paths, s, "O", itemsize) | compiled)


@pytest.mark.parametrize(
    ("width", "d", "m", "methods", "dtype", "itemsize"),
    [
        ("sse2", 2, 3, "C", np.float64, 8),
        ("neon", 2, 4, None, np.float32, 8),
        ("avx2", 3, 2, None, np.float64, 8),
        ("avx2", 2, 3, "S", np.float32, 4),
        ("avx512", 4, 2, None, np.float64, 8),
        ("avx512", 5, 2, "C", np.float32, 8),
        ("avx512", 3, 2, None, np.float32, 4),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
def test_small_steps_read_their_own_points(use_width, width, d, m, methods, dtype, itemsize):
    count = 2 * use_width(width).vector(itemsize).lanes
    unfused = "O" if methods == "C" else methods
    for n in (*range(17, 25), 300):
        paths = walks(count, n, d, dtype) + 100
        paths[0, n // 2, 0], paths[1, 1, -1] = np.inf, np.nan
        for lengths in (None, n - np.arange(count) % 3, np.where(np.arange(count) % 3, n, 2)):
            place = partial(guarded, at_end=n % 2)
            fused = offers(paths, m, methods, itemsize, only="fused", lengths=lengths, place=place)
            assert any("fused" in plan for plan in fused)
            (expected,) = offers(paths, m, unfused, itemsize, only="no other", lengths=lengths).values()
            for plan, result in fused.items():
                np.testing.assert_array_equal(result, expected, err_msg=plan)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("m", "options"), [(3, {}), (2, {"basepoint": True}), (2, {"lead_lag": True, "time": True})])
def test_intervals_are_finished_in_lanes(use_width, m, options, dtype):
    lanes, paths = use_width("avx2").vector(8).lanes, walks(2, 60, 2, dtype) + 100
    starts, paths[1, 30, 0] = np.tile([0, 3.25, 20.5, 29], 5), np.nan
    spans = np.repeat([0, 0.5, 2, 12, 12.5], 4) + np.append(np.zeros(16), [0, 3, 0.5, 9])
    whole, results = Stretches.whole(read_paths(paths, None, None, None, np.c_[starts, starts + spans])), {}
    problem, layout = problem_for(whole.paths, m, **options)
    for plan in sweeps(problem._replace(cut=1, work=Workload(64, 12, 20)), planner.Planner(0)):
        plan.build()
        plan.forward([whole.of_windows()], results.setdefault(str(plan), np.empty((layout.rows, layout.width))), 1)
    assert any(f"{'' if options else 'fused, '}{lanes} lanes" in plan for plan in results)
    for plan, result in results.items():
        np.testing.assert_array_equal(result, results["Sweep(Horner)"], err_msg=plan)


def test_fused_steps_go_on_after_a_chance_to_cancel(use_width, monkeypatch):
    monkeypatch.setattr(tuning, "LONGEST_UNCUT_PATH", 2**18)
    results = offers(walks(use_width("avx2").vector(8).lanes, 140_003, 3), 2, only="fused")
    assert any("fused" in plan for plan in results)
    assert_agree(results)


@pytest.mark.parametrize(("width", "d", "m"), [("avx2", 12, 4), ("avx512", 26, 3), ("sse2", 6, 5)])
def test_large_pruned_trees_skip_tiles(use_width, width, d, m):
    use_width(width)
    assert_agree(offers(walks(3, 70, d), m, "S", only="pruned tiles"))


@pytest.mark.parametrize("gradient", [False, True])
def test_logarithms_too_large_for_a_program_run_lane_by_lane(use_width, monkeypatch, gradient):
    monkeypatch.setattr(tuning, "LARGEST_GENERATED_SERIES", 0)
    use_width("avx2")
    for itemsize in (8, 4):
        assert_agree(offers(walks(9, 20, 3), 3, "S", itemsize, gradient=gradient), gradient=gradient)


@pytest.mark.parametrize(("name", "shapes"), [("sigtologsig", [120]), ("logsigtosig", [32]), ("logsigjoin", [32, 3])])
@pytest.mark.parametrize("methods", ["C2", "OH2"])
@pytest.mark.parametrize("gradient", [False, True])
def test_maps_of_rows(use_width, name, shapes, methods, gradient):
    use_width("avx2")
    arrays, results = [walks(1, 5, width)[0] for width in shapes], {}
    asked = request(name, sigjit.prepare(3, 4, methods))
    problem = row_problem(asked, 3, Derivative(gradient))[0]._replace(rows=5)
    for plan in [plan for limit in (np.inf, 0) for plan in OPERATIONS[name].solver(problem, planner.Planner(limit))]:
        plan.build()
        rows, bars = walks(1, 5, asked.width(3))[0], list(map(np.zeros_like, arrays))
        plan.backward(arrays, rows, bars, 1) if gradient else plan.forward(arrays, rows, 1)
        results[str(plan)] = np.hstack(bars) if gradient else rows
    assert_agree(results, gradient=gradient)


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("width", ["sse2", "avx2", pytest.param("avx512", marks=pytest.mark.extras)])
@pytest.mark.parametrize("itemsize", [8, 4])
def test_no_kernel_steps_outside_its_arrays(use_width, width, itemsize):
    lanes = use_width(width).vector(itemsize).lanes
    # Every remainder of the paths in a group, and of the numbers in a block of points.
    shapes = [(count, 7) for count in range(1, lanes + 2)] + [(lanes, n) for n in range(1, 2 * lanes + 2)]
    for method, gradient in [(None, False), (None, True), ("C", False)]:
        for count, n in shapes:
            for at_end, points in [(True, np.float64), (True, np.float32), (False, np.float64)]:
                options = {"gradient": gradient, "place": partial(guarded, at_end=at_end), "only": f"{lanes} lanes"}
                assert_agree(offers(walks(count, n, 3, points), 3, method, itemsize, **options), gradient=gradient)


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("d", range(7, 16))
@pytest.mark.parametrize("gradient", [False, True])
def test_rows_of_every_length_stay_inside_their_arrays(use_width, d, gradient):
    use_width("avx512")
    results = offers(walks(8, 5, d), 1, gradient=gradient, place=guarded, time=True, basepoint=True)
    assert_agree(results, gradient=gradient)


@pytest.mark.parametrize(("width", "itemsize"), [("sse2", 8), ("avx2", 4), ("avx512", 8)])
@pytest.mark.parametrize("methods", [None, "S"])
@pytest.mark.parametrize("flags", [(), ("time", "basepoint"), ("lead_lag", "time")], ids=str)
def test_the_ends_and_the_time_of_prefixes_in_lanes(use_width, width, itemsize, methods, flags):
    """Some paths have a point that is not finite: the first, the last, or one between."""
    paths, options = walks(use_width(width).vector(8).lanes + 3, 70, 2), dict.fromkeys(flags, True)
    finite = paths.copy()
    paths[0, 0, 0], paths[1, -1, 1], paths[2, 30, 0] = np.inf, -np.inf, np.nan
    for given in paths, paths.astype(np.float32):
        expected, *others = offers(given, 3, methods, itemsize, format=2, **options).values()
        assert others
        for result in others:
            np.testing.assert_array_equal(result, expected)
    assert_agree(offers(finite, 3, methods, itemsize, gradient=True, format=2, **options), gradient=True)


def test_a_driver_refuses_rows_that_are_too_short():
    driver = RowDriver(arithmetic.Combine(2, 2), Packer(1, 8), gradient=False)
    with pytest.raises(SystemError, match="does not fit"):
        Job(driver, [np.zeros((1, 6)), np.zeros((1, 5)), np.zeros((1, 6))])


def test_a_driver_refuses_a_direction_that_its_stepper_lacks():
    parts = None, None, CYTHON.finisher(PathProblem(2, 2, LieBasis(2, 2, hall=False), "A"), Vector(1, 8))
    with pytest.raises(SystemError, match="Areas has no backward pass"):
        BackwardDriver(arithmetic.Areas(2, 8, adds_up=False), *parts, prefixes=False)


def test_keywords_are_part_of_what_a_basis_caches_by():
    basis = LieBasis(2, 3, hall=False)
    assert log_map(basis, 8, expanded=True, gradient=False).widths == [14, 14]
    assert log_map(basis, 8, expanded=False, gradient=True).widths == [14, 5]
