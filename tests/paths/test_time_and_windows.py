"""Stamps, intervals, padding, rules and windows for each path equal plain calls on paths that NumPy has cut."""

import copy
import datetime
import pickle
from decimal import Decimal
from fractions import Fraction
from functools import partial

import by_numpy
import children
import numpy as np
import pytest
import reference
from random_calls import draw_call, draw_stamps, random_like
from support import assert_close, assert_identical, normal, refused, seeds

import sigjit
from sigjit import DyadicWindows, ExpandingWindows, SlidingWindows
from sigjit._call.dispatch import forget_plans


def draw_order(random, d):
    """Return a function, its gradient, and its width."""
    m = int(random.integers(1, 4))
    words = sigjit.Words(random.integers(0, d, length) for length in random.integers(1, 5, 6))
    kinds = [
        (sigjit.sig, sigjit.sigbackprop, {"m": words}, {"m": words}),
        (sigjit.logsig, sigjit.logsigbackprop, *[{"s": m, "methods": "W"}] * 2),
        (sigjit.sig, sigjit.sigbackprop, {"m": m}, {"m": m}),
        (sigjit.logsig, sigjit.logsigbackprop, {"s": m}, {"s": m}),
        (sigjit.logsig, sigjit.logsigbackprop, {"s": 2, "methods": "A"}, {"s": 2}),
        (sigjit.logsig, sigjit.logsigbackprop, *[{"s": m, "methods": "X"}] * 2),
    ]
    function, backprop, forward, backward = kinds[random.integers(len(kinds))]
    return partial(function, **forward), partial(backprop, **backward), len(function(np.ones((2, d)), **forward))


@pytest.mark.parametrize("seed", seeds(300, quick=60))
def test_each_option_is_the_plain_call_on_a_path_cut_by_numpy(seed):
    random = np.random.default_rng(seed)
    path, options, parts = draw_call(random)
    augmentation = {name: options[name] for name in ("lead_lag", "time", "basepoint")}
    function, backprop, width = draw_order(random, 2 + 2 * options["lead_lag"] + options["time"])
    prefixes = random.random() < 0.4
    options |= {"format": 2, "padded": random.random() < 0.5} if prefixes else {}
    result = function(path, **options)
    g, has_windows = random_like(random, result), {"windows", "intervals"} & set(options)
    gradients = backprop(g, path, **options)
    for number, (points, stamps, matrices) in enumerate(parts):
        found, upstream = (own[number] if has_windows else [own[number]] for own in (result, g))
        expected = np.zeros_like(points)
        for matrix, values, own in zip(matrices, found, upstream, strict=True):
            pad = len(values) if options.get("padded") else None
            wanted, gradient = by_numpy.piece(
                function, backprop, matrix, points, stamps, width, prefixes=prefixes, pad=pad, **augmentation
            )
            assert values.shape == wanted.shape
            np.testing.assert_allclose(values, wanted, rtol=0, atol=1e-11 * max(np.abs(wanted).max(initial=0), 1))
            expected += gradient(own)
        atol = 1e-11 * max(np.abs(expected).max(), 1)
        np.testing.assert_allclose(gradients[number][: len(points)], expected, rtol=0, atol=atol)
        assert not gradients[number][len(points) :].any()


@pytest.mark.emulated
@pytest.mark.parametrize("seed", range(1000, 1150))
def test_a_path_has_the_same_bits_alone(seed):
    random = np.random.default_rng(seed)
    path, options, parts = draw_call(random)
    function = draw_order(random, 2 + 2 * options["lead_lag"] + options["time"])[0]
    options["dtype"] = random.choice(["float32", "float64"])
    result = function(path, **options)
    for number, (points, stamps, _) in enumerate(parts):
        own = options | {"lengths": None, "stamps": stamps}
        for name in {"windows", "intervals"} & set(options):
            if isinstance(own[name], list) or np.ndim(own[name]) == 3:
                own[name] = own[name][number]
        assert_identical([result[number]], [function(points, **own)])


@pytest.mark.parametrize("options", [{}, {"time": True, "basepoint": True, "lead_lag": True}], ids=str)
def test_paths_of_every_design_share_a_call(options):
    lengths = [3000, 40, 2500, 300, 300, 9000, 200, 5, 12_000]
    sets = [
        np.array([(0, 2900), (7, 2500), (100, 100), (40, 3000)]),
        sigjit.dyadic_windows(40, 2),
        sigjit.expanding_windows(2500, 3, 2),
        sigjit.sliding_windows(300, 30),
        sigjit.expanding_windows(300, 3, 2),
        np.sort(np.random.default_rng(0).integers(0, 9000, (9000, 2)), axis=1),
        7 + sigjit.sliding_windows(100, 30),
        np.zeros((0, 2), int),
        sigjit.expanding_windows(12_000, 3, 2),
    ]
    paths = [normal(n, 2).cumsum(axis=0) / n**0.5 for n in lengths]
    forget_plans()
    with children.logged("DEBUG") as messages:
        result = sigjit.sig(paths, 3, windows=sets, **options)
    plan = next(message for message in messages if message.startswith("planned ByDesign"))
    assert all(f"{design}(" in plan for design in ("ByRanges", "Slices", "Sliding", "Expanding"))
    assert_identical(result, [sigjit.sig(p, 3, windows=own, **options) for p, own in zip(paths, sets, strict=True)])
    gradients = sigjit.sigbackprop(result, paths, 3, windows=sets, **options)
    for g, path, own, gradient in zip(result, paths, sets, gradients, strict=True):
        assert_close(gradient, sigjit.sigbackprop(g, path, 3, windows=own, **options))


@pytest.mark.parametrize(
    "options", [{}, {"format": 2}, {"windows": SlidingWindows(50, 3)}, {"lead_lag": True}], ids=str
)
def test_stamps_of_a_path_that_is_cut_into_pieces(options):
    path, stamps = normal(2, 5000, 1).cumsum(axis=1) / 70, np.abs(normal(5000)).cumsum() / 5000
    result = sigjit.sig(path, 3, stamps=stamps, time=True, **options)
    if "lead_lag" in options:
        doubled, times = path.repeat(2, axis=1), np.interp(np.arange(9999) / 2, np.arange(5000), stamps)
        seen = np.dstack([doubled[:, :-1], doubled[:, 1:], [times] * 2])
        assert_close(result, sigjit.sig(seen, 3))
    else:
        assert_identical([result], [sigjit.sig(np.dstack([path, [stamps] * 2]), 3, **options)])


@pytest.mark.parametrize("origin", [1_700_000_000_123_456_789, np.uint64(2**62), -(2**63), 1.7e9])
def test_far_stamps_keep_their_steps(origin):
    path, steps = normal(5, 2), np.array([0, 1, 3, 3, 8])
    stamps, bounds = origin + steps.astype(type(origin)), np.array([(1, 7), (2, 3)])
    for function in partial(sigjit.sig, path, 3, time=True), partial(sigjit.logsig, path, 2, "A", time=True):
        assert_identical([function(stamps=stamps)], [function(stamps=steps)])
        far = function(stamps=stamps, intervals=origin + bounds.astype(type(origin)))
        assert_identical([far], [function(stamps=steps, intervals=bounds)])
    assert sigjit.windows_between(stamps, stamps[1], stamps[2]).tolist() == [[2, 4]]


NOW = 1_700_000_000_000_000_123  # float64 is 256 apart here
TICKS, RAMP = NOW + np.array([0, 10, 20, 30]), np.arange(4.0)[:, None]


def objects(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


@pytest.mark.parametrize(
    "stamps",
    [
        TICKS.astype(object),
        objects(*TICKS),
        [Decimal(int(tick)) for tick in TICKS],
        [np.uint64(TICKS[0]), *TICKS[1:]],
    ],
)
def test_integer_stamps_keep_their_digits_in_any_container(stamps):
    assert sigjit.sig(RAMP, 1, 2, stamps=stamps, time=True)[:, 1].tolist() == [10, 20, 30]
    assert sigjit.windows_between(stamps, [NOW, -np.inf], [np.inf, NOW + 19]).tolist() == [[1, 4], [0, 2]]


@pytest.mark.parametrize(
    ("intervals", "moves"),
    [
        ([(NOW + 5, np.inf), (-np.inf, NOW + 15)], [[2.5, 1.5]] * 2),
        ([(0.0, NOW + 15)], [[1.5]] * 2),
        (np.array([(NOW + 5, np.inf)], object), [[2.5]] * 2),
        ([TICKS[1:3], np.array([-np.inf, np.inf])], [[1, 3]] * 2),
        ([[(NOW + 5, NOW + 15)], [(-np.inf, np.inf)]], [[1], [3]]),
    ],
)
def test_integer_bounds_keep_their_digits_beside_floats(intervals, moves):
    assert sigjit.sig([RAMP, RAMP], 1, stamps=TICKS, intervals=intervals)[..., 0].tolist() == moves


@pytest.mark.extras
def test_times_in_frames_keep_their_digits():
    pd, pl, pa = map(pytest.importorskip, ["pandas", "polars", "pyarrow"])
    columns = {"t0": [NOW + 5, NOW + 15], "t1": [np.inf, np.inf]}
    nullable = pd.DataFrame({"t0": columns["t0"], "t1": [NOW + 30] * 2}, dtype="Int64")
    for frame in (pd.DataFrame(columns), pl.DataFrame(columns), pa.table(columns), nullable):
        assert sigjit.sig(RAMP, 1, stamps=TICKS, intervals=frame).tolist() == [[2.5], [1.5]]
    series = [pd.Series(TICKS, dtype=dtype) for dtype in ("Int64", "UInt64", object, "int64[pyarrow]")]
    for stamps in (*series, pl.Series(TICKS), pa.array(TICKS), pd.DataFrame([TICKS], dtype="Int64")):
        assert sigjit.sig([RAMP], 1, stamps=stamps, time=True).tolist() == [[3, 30]]
    holed = [*TICKS[:3].tolist(), None]
    for stamps in (pd.Series(holed, dtype="Int64"), pl.Series(holed), pa.array(holed)):
        with pytest.raises(sigjit.InputError, match=r"float64 would round.*stamps\[3\], which is nan"):
            sigjit.sig(RAMP, 1, lengths=3, stamps=stamps, time=True)


def test_integer_bounds_compare_exactly_with_float_stamps():
    stamps = 2.0**60 + np.array([0, 256, 512, 2.0**64])
    assert sigjit.windows_between(stamps, 2**60 - 1, [2**60 + 255, np.inf]).tolist() == [[0, 1], [0, 4]]
    moves = sigjit.sig(RAMP, 1, stamps=stamps, intervals=[(2**60 + 64, 2**60 + 448), (2**60 + 64, np.inf)])
    assert moves.tolist() == [[1.5], [2.75]]
    with refused("starts"):
        sigjit.windows_between(stamps, [2**60 + 1], [2.0**60])


def test_stamps_may_span_all_of_int64():
    moved = partial(sigjit.sig, RAMP[:2] + 1, 1)
    assert moved(stamps=[-3 * 2**61, 3 * 2**61], intervals=[(0, 3 * 2**60)]).tolist() == [[0.25]]
    ends = [-(2**63), 2**63 - 1]
    assert moved(stamps=ends, intervals=[(-np.inf, np.inf), (-np.inf, 0)]).tolist() == [[1], [0.5]]
    assert sigjit.windows_between(ends, -np.inf, np.inf).tolist() == [[0, 2]]
    assert moved(stamps=[-(2**62) - 1, -(2**62)], intervals=[(2**62, 2**62)], basepoint=True).tolist() == [[0]]


@pytest.mark.parametrize("options", [{}, {"time": True, "basepoint": True, "lead_lag": True}], ids=str)
@pytest.mark.parametrize(
    ("design", "make"), [("Sliding", sigjit.sliding_windows), ("Expanding", sigjit.expanding_windows)]
)
def test_regular_windows_of_many_sizes_share_a_plan(design, make, options):
    paths = [normal(150 + index, 2) for index in range(24)]
    sets = [make(len(path), 30 + index // 2 * 7, 1 + index % 3) for index, path in enumerate(paths)]
    forget_plans()
    with children.logged("DEBUG") as messages:
        result = sigjit.sig(paths, 2, windows=sets, **options)
    (plan,) = (message for message in messages if message.startswith("planned"))
    assert plan.startswith(f"planned ByDesign({design}(") and plan.count("Sweep") == 1
    assert_identical(result, [sigjit.sig(p, 2, windows=own, **options) for p, own in zip(paths, sets, strict=True)])


@pytest.mark.parametrize("name", ["windows", "intervals"])
def test_empty_lists_give_paths_no_windows(name):
    paths = normal(2, 3, 2)
    assert sigjit.sig(paths, 2, **{name: [[], []]}).shape == (2, 0, 6)
    assert sigjit.sig(paths[None], 2, **{name: [[[], []]]}).shape == (1, 2, 0, 6)
    assert not sigjit.sigbackprop(np.zeros((2, 0, 6)), paths, 2, **{name: [[], []]}).any()
    result = sigjit.sig(paths, 2, **{name: [np.array([]), [(0, 2)]]})
    assert [own.shape for own in result] == [(0, 6), (1, 6)]
    with pytest.raises(sigjit.InputError, match="each of the 2 paths, but it has 3"):
        sigjit.sig(paths, 2, **{name: [[], [], []]})


@pytest.mark.parametrize(
    ("options", "place", "value", "message"),
    [
        ({}, (1,), np.ones((2, 6)), r"g\[1\] must have shape \(1, 6\)"),
        ({}, (1,), [["a"] * 6], r"g\[1\] must hold real numbers"),
        ({"format": 1}, (1,), (np.ones((1, 2)),), r"g\[1\] must be a tuple of 2"),
        ({"format": 1}, (1,), (np.ones((1, 2)), np.ones((1, 2))), r"g\[1\]\[1\] must have shape \(1, 4\)"),
        ({"format": 2}, (1,), np.array(1.0), r"g\[1\] must be a list of 1 arrays"),
        ({"format": 2}, (1, 0), np.array(1.0), r"g\[1\]\[0\] must have shape \(3, 6\)"),
        ({"format": 2}, (0, 1), np.ones((3, 6)), r"g\[0\]\[1\] must have shape \(2, 6\)"),
        ({"format": 2, "padded": True}, (0,), np.ones((2, 2, 6)), r"g\[0\] must have shape \(2, 3, 6\)"),
    ],
)
def test_errors_name_the_part_of_a_ragged_gradient(options, place, value, message):
    paths, options = normal(2, 4, 2), options | {"windows": [[(0, 2), (1, 4)], [(0, 4)]]}
    g = sigjit.sig(paths, 2, **options)
    (g if len(place) == 1 else g[place[0]])[place[-1]] = value
    with pytest.raises(sigjit.InputError, match=message):
        sigjit.sigbackprop(g, paths, 2, **options)


def test_stamps_do_not_choose_the_dtype():
    path, stamps = normal(4, 2).astype(np.float32), 1.7e9 + np.arange(4.0)
    result = sigjit.sig(path, 2, stamps=stamps, time=True, dtype=np.float32)
    assert result.dtype == np.float32 and result[2] == 3


def test_an_interval_between_points():
    assert sigjit.sig([[0], [1], [3], [6]], 2, intervals=[(0.5, 2.5)]).tolist() == [[4, 8]]


def test_a_jump_belongs_to_the_interval_that_ends_at_it():
    path, stamps = np.array([[0], [1], [2], [12], [13], [113]]), [0, 0, 1, 1, 2, 2]
    moved = sigjit.sig(path, 1, stamps=stamps, intervals=[(-1, 0), (0, 1), (1, 2), (2, 3), (1, 1), (3, 4)])
    assert moved.ravel().tolist() == [1, 11, 101, 0, 0, 0]


@pytest.mark.parametrize("n", [12, 600])
def test_interpolated_ends_keep_their_digits_far_from_the_origin(n):
    path = normal(n, 3) * [1, 1, 0] + [1e12, -3e9, 0.1]
    bounds = [(0.3, n - 2.1), (1.25, n - 1.5), (0.7, n - 3.9), (2.1, 2.2)]
    points = np.vectorize(Fraction)(path)
    for found, (t0, t1) in zip(sigjit.sig(path, 2, intervals=bounds), bounds, strict=True):
        ends = [points[int(t)] + (Fraction(t) - int(t)) * (points[int(t) + 1] - points[int(t)]) for t in (t0, t1)]
        cut = (np.array([ends[0], *points[int(t0) + 1 : int(t1) + 1], ends[1]]) - ends[0]).astype(float)
        scale = sigjit.sig(np.abs(np.diff(cut, axis=0, prepend=cut[:1])).cumsum(axis=0), 2)
        assert (np.abs(found - reference.floats(reference.signature(cut, 2))) <= 1e-14 * scale).all()


@pytest.mark.emulated
def test_an_interval_reads_no_point_beyond_its_ends():
    path = normal(700, 2)
    bounds = [(1, 698), (1.5, 697.5), (3, 690), (2, 2)]
    expected = sigjit.sig(path, 3, intervals=bounds, basepoint=True)
    path[[0, -1]] = np.nan
    assert_identical([sigjit.sig(path, 3, intervals=bounds, basepoint=True)], [expected])
    assert np.isfinite(sigjit.sigbackprop(expected, path, 3, intervals=bounds, basepoint=True)).all()


def test_intervals_of_points_that_are_read_in_place(monkeypatch):
    path, bounds = np.asfortranarray(normal(3, 200, 2)), [(0.5, 0.5), (3.25, 199), (7.5, 9.5)]
    expected = sigjit.sig(path, 3, intervals=bounds, basepoint=True)
    monkeypatch.setattr("sigjit._base.tuning.LARGEST_COPY_BYTES", 0)
    assert_identical([sigjit.sig(path, 3, intervals=bounds, basepoint=True)], [expected])


def test_padded_shapes_do_not_depend_on_the_lengths():
    path = normal(2, 9, 2)
    for lengths in ([9, 9], [1, 1], [2, 5]):
        padded = partial(sigjit.sig, path, 2, 2, lengths=lengths, padded=True)
        assert padded().shape == (2, 8, 6)
        assert padded(windows=DyadicWindows(1)).shape == (2, 3, 8, 6)
        assert padded(intervals=[(0, 2)]).shape == (2, 1, 8, 6)


def test_the_gradient_of_padding_without_a_row_is_not_read():
    g = np.ones((3, 3, 6))
    g[1] = np.nan
    assert np.isfinite(sigjit.sigbackprop(g, normal(3, 4, 2), 2, format=2, lengths=[2, 1, 4], padded=True)).all()


def test_levels_of_paths_with_different_numbers_of_windows():
    paths, rule = [normal(5, 2), normal(2, 2), normal(4, 2)], SlidingWindows(3)
    result = sigjit.sig(paths, 2, 1, windows=rule)
    assert [[level.shape for level in own] for own in result] == [[(k, 2), (k, 4)] for k in (3, 0, 2)]
    flat = [np.hstack(own) for own in result]
    assert_identical(flat, sigjit.sig(paths, 2, windows=rule))
    expected = sigjit.sigbackprop(flat, paths, 2, windows=rule)
    assert_identical(sigjit.sigbackprop(result, paths, 2, format=1, windows=rule), expected)


@pytest.mark.parametrize(
    "options",
    [{"windows": DyadicWindows(1)}, {"windows": np.zeros((0, 3, 2), int)}, {"intervals": np.zeros((0, 3, 2))}],
    ids=str,
)
def test_no_paths(options):
    assert sigjit.sig(np.zeros((0, 4, 2)), 2, stamps=np.zeros((0, 4)), time=True, **options).shape == (0, 3, 12)


def test_rules_pickle_print_and_compare():
    rules = [DyadicWindows(2), DyadicWindows(3), SlidingWindows(2), ExpandingWindows(), SlidingWindows(2, 2)]
    assert len(set(rules)) == len(rules) and rules[0] != 2
    for rule in rules:
        assert pickle.loads(pickle.dumps(rule)) == copy.deepcopy(rule) == eval(repr(rule)) == rule


def test_windows_between_never_look_ahead():
    random = np.random.default_rng(0)
    stamps = [draw_stamps(random, n) for n in (30, 1, 17)]
    stops = random.integers(-2, 40, (3, 50)) + random.choice([0, 0.5], (3, 50))
    for own, ends, windows in zip(stamps, stops, sigjit.windows_between(stamps, stops - 3, stops), strict=True):
        assert_identical([sigjit.windows_between(own, ends - 3, ends)], [windows])
        for end, (start, stop) in zip(ends, windows, strict=True):
            assert list(range(start, stop)) == np.flatnonzero((end - 3 < own) & (own <= end)).tolist()


def test_windows_between_ragged_times():
    stamps, stops = [[0, 1, 2, 5], [3], [1, 1, 4]], [[1, 5.5, 2], [], [0, 4]]
    starts = [np.subtract(own, 3) for own in stops]
    for own in (stamps, stamps[0]):
        each = stamps if own is stamps else [own] * 3
        found = sigjit.windows_between(own, starts, stops)
        assert_identical(found, list(map(sigjit.windows_between, each, starts, stops)))
    found = sigjit.windows_between(stamps, [[0], [0], [-1]], objects(*stops))
    assert [own.tolist() for own in found] == [[[1, 2], [1, 4], [1, 3]], [], [[0, 0], [0, 3]]]
    moves = sigjit.sig([np.reshape(own, (-1, 1)) for own in stamps], 1, windows=found)
    assert [own.ravel().tolist() for own in moves] == [[0, 4, 1], [], [0, 3]]
    assert sigjit.windows_between(stamps, 0, [[], [], []]).shape == (3, 0, 2)


@pytest.mark.parametrize(
    ("starts", "stops", "message"),
    [
        ([[0], [0, 3]], [[1], [1, 2]], r"starts\[1\]\[1\] is 3 and stops\[1\]\[1\] is 2"),
        ([[0], [0, 0]], [[1, 1], [1]], r"stops\[0\] must have shape \(1,\)"),
        ([[0], [0, 0]], [[1], [1, 1], []], "stops must have an array for each of the 2 paths"),
        ([0, 0], [[1], [1, 1]], "starts must be a number"),
        (0, [[1], [1, 1], []], "stops has an array for each of 3 paths"),
        (0, [[1], 1], r"stops\[1\] must have shape \(windows,\)"),
    ],
)
def test_windows_between_names_the_ragged_time_at_fault(starts, stops, message):
    with pytest.raises(sigjit.InputError, match=message):
        sigjit.windows_between([[0, 1, 2], [0, 1]], starts, stops)


def test_a_batch_given_as_stamps_is_pointed_to_its_own():
    batch = sigjit.PathBatch._from_arrays(RAMP, np.array([3, 1]), TICKS)
    with pytest.raises(TypeError, match=r"pass batch\.stamps"):
        sigjit.sig(batch, 1, stamps=batch)


PAIR = [normal(3, 2), normal(2, 2)]


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (normal(3, 2), {"stamps": [0, 2, 1]}, r"never decrease, but stamps\[2\] is 1, after 2"),
        (normal(2, 3, 2), {"stamps": [[0, 1, 2], [0, np.nan, 2]]}, r"finite, but stamps\[1\]\[1\] is nan"),
        (normal(2, 3, 2), {"stamps": [0, 1, np.inf]}, r"stamps\[2\] is inf"),
        (PAIR, {"stamps": [[0, 1, 2], [5, 4]]}, r"stamps\[1\]\[1\] is 4"),
        (PAIR, {"stamps": [[0, 1, 2], [5]]}, r"stamps\[1\] must have shape \(2,\)"),
        (PAIR, {"stamps": [[0, 1, 2]]}, "each of the 2 paths"),
        (PAIR, {"stamps": np.arange(3)}, "stamps must be a list"),
        (PAIR, {"stamps": [[0.5, 1, 2], [2**60, 2**60 + 1]]}, r"stamps\[1\] holds integers too large"),
        (normal(2, 2), {"stamps": [0.5, NOW]}, rf"stamps\[1\] is {NOW}, which float64.*stamps\[0\], which is 0.5"),
        (normal(2, 2), {"stamps": [NOW, np.inf]}, r"stamps\[1\], which is inf"),
        (PAIR, {"stamps": [TICKS[:3], [0, np.inf]]}, r"too large to go with the inf of stamps\[1\]"),
        (normal(2, 2), {"stamps": [0, 2**64 + 1]}, "int64 cannot hold it"),
        (normal(2, 2), {"stamps": [0, NOW + Fraction(1, 2)]}, "int64 cannot hold it"),
        (normal(2, 2), {"intervals": [(0.5, NOW)]}, r"intervals\[0, 1\] is 17\d+, which float64 would round"),
        (normal(3, 2), {"stamps": [0, 1]}, r"stamps must have shape \(3,\)"),
        (normal(3, 2), {"stamps": np.arange(3).astype("M8[s]")}, r'np.timedelta64\(1, "s"\)'),
        (normal(1, 2), {"stamps": [datetime.datetime(2020, 1, 1)]}, "holds datetimes"),
        (normal(3, 2), {"intervals": [(0, 1), (2, 1)]}, r"intervals\[1\] is \(2, 1\)"),
        (PAIR, {"intervals": [[(0, 1)], [(0, 1), (0, np.nan)]]}, r"intervals\[1\]\[1\] is \(0.0, nan\)"),
        (normal(3, 2), {"intervals": (0, 1)}, "intervals must be a list of"),
        (normal(3, 2), {"intervals": [(0, 1)], "windows": [(0, 1)]}, "in place of windows"),
        (PAIR, {"windows": [[(0, 3)], [(0, 3)]]}, r"windows\[1\]\[0\].*path\[1\], which has 2 points"),
        (PAIR, {"windows": np.zeros((3, 1, 2), int)}, r"\(2, windows, 2\) for a set for each path"),
        (PAIR, {"windows": [(3, 3)]}, r"windows\[0\].*past the end of path\[1\]"),
        (PAIR, {"padded": True}, "padded goes with format 2"),
    ],
)
def test_errors_name_what_is_at_fault(path, options, message):
    with pytest.raises(sigjit.InputError, match=message):
        sigjit.sig(path, 2, **options)


def test_windows_between_refuses_bad_times():
    with refused("stops"):
        sigjit.windows_between([0, 1], [0, 2], [1, 1])
    with refused("stamps"):
        sigjit.windows_between([1, 0], [0], [1])
    with refused("starts"):
        sigjit.windows_between([0, 1], [0, 0, 0], [1, 1])
