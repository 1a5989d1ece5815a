"""Stamps, intervals, padding, rules and windows for each path equal plain calls on paths that NumPy has cut."""

import copy
import datetime
import pickle
from fractions import Fraction
from functools import partial

import by_numpy
import children
import numpy as np
import pytest
import reference
from random_calls import draw_call, draw_stamps, random_like
from support import assert_close, assert_identical, normal, refused

import sigjit
from sigjit import DyadicWindows, ExpandingWindows, SlidingWindows
from sigjit._api.dispatch import forget_plans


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


@pytest.mark.parametrize("seed", range(300))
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
    assert {"ByDesign", "Windows", "Slices", "Sliding", "Expanding"} <= {m[8:].partition("(")[0] for m in messages}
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
    monkeypatch.setattr("sigjit._plan.batch.Batch.loaded.__defaults__", (0,))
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
