"""Seeded properties of the default results: words of one letter, wide integers, and no row that sees the future."""

from fractions import Fraction
from functools import partial
from math import factorial

import numpy as np
import pytest
import reference
import term_errors as kinds
from random_calls import draw_call, random_like
from support import assert_close, assert_identical, normal, seeds

import sigjit
from sigjit import DyadicWindows, ExpandingWindows, SlidingWindows, Words

EPS = kinds.EPS
HARD_KINDS = [kinds.bad_tick, kinds.closed, kinds.spike, kinds.far_walk, kinds.log_normal]


def one_letter_columns(d, m):
    return {
        (word[0] - 1, len(word)): column for column, word in enumerate(reference.words(d, m)) if len(set(word)) == 1
    }


def assert_one_letter_words(row, first, last, columns):
    for (letter, power), column in columns.items():
        exact = (Fraction(last[letter]) - Fraction(first[letter])) ** power / factorial(power)
        assert abs(Fraction(float(row[column])) - exact) <= 2 * power * Fraction(EPS) * abs(exact)


def test_one_bad_tick_and_a_closed_path():
    assert sigjit.sig([[60000], [0], [60001]], 4, time=True)[14] == pytest.approx(1 / 24, rel=4 * EPS)
    closed = [[0.1, 0], [0.7, 1], [0.3, 2], [0.1, 0]]
    assert sigjit.sig(closed, 2)[[0, 1, 2, 5]].tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize("kind", HARD_KINDS)
@pytest.mark.parametrize(("paths", "n"), [(1, 7), (40, 60), (2, 5000)])
def test_words_of_one_letter_are_right_relative_to_themselves(kind, paths, n):
    points, columns = kind(np.random.default_rng(n), (paths, n, 2)), one_letter_columns(2, 4)
    words = Words((letter,) * power for letter, power in columns)
    for path, row, chosen in zip(points, sigjit.sig(points, 4), sigjit.sig(points, words), strict=True):
        assert_one_letter_words(row, path[0], path[-1], columns)
        assert_identical([chosen], [row[list(columns.values())]])
    path = points[0]
    prefixes = sigjit.sig(path, 4, 2)
    for last in range(1, n, 1 + n // 20):
        assert_one_letter_words(prefixes[last - 1], path[0], path[last], columns)
    scattered = np.sort(np.random.default_rng(0).integers(0, n, (n, 2)), axis=1) + np.array([0, 1])
    for windows in sigjit.sliding_windows(n, n // 2), sigjit.expanding_windows(n, 2), scattered:
        rows = sigjit.sig(path, 4, windows=windows)
        for (start, stop), row in list(zip(windows, rows, strict=True))[:: 1 + n // 20]:
            assert_one_letter_words(row, path[start], path[stop - 1], columns)
    assert_one_letter_words(sigjit.sig(path, 4, intervals=[(1, n - 1)])[0], path[1], path[-1], columns)
    assert_one_letter_words(sigjit.sig(path, 4, basepoint=True), [0, 0], path[-1], columns)


@pytest.mark.parametrize("kind", HARD_KINDS)
@pytest.mark.parametrize("method", "COSAWX")
@pytest.mark.parametrize("n", [7, 5000])
def test_level_one_of_a_log_signature_is_the_displacement(kind, method, n):
    points, m = kind(np.random.default_rng(n), (3, n, 2)), 2 if method == "A" else 4
    logs = partial(sigjit.logsig, points, m, method)
    assert_identical([logs()[:, :2]], [points[:, -1] - points[:, 0]])
    assert_identical([logs(format=2)[..., :2]], [points[:, 1:] - points[:, :1]])
    assert_identical([logs(windows=SlidingWindows(5))[..., :2]], [points[:, 4:] - points[:, :-4]])
    if method == "X":
        assert not logs()[:, [column for (_, power), column in one_letter_columns(2, m).items() if power > 1]].any()


@pytest.mark.parametrize("options", [{}, {"windows": [(0, 50)] * 3}, {"format": 2}], ids=str)
def test_the_gradient_of_a_word_of_one_letter_reaches_only_the_ends(options):
    path = kinds.bad_tick(np.random.default_rng(0), (1, 50, 2))[0]
    g = np.zeros_like(sigjit.sig(path, 4, **options))
    g.reshape(-1, 30)[-1, 14] = 1
    expected = np.zeros_like(path)
    expected[[0, -1], 0] = np.array([-1, 1]) * (path[-1, 0] - path[0, 0]) ** 3 / 6
    np.testing.assert_allclose(sigjit.sigbackprop(g, path, 4, **options), expected, rtol=8 * EPS, atol=0)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("options", [{}, {"windows": [(0, 9)] * 20}, {"intervals": [(0.5, 7.5)]}], ids=str)
def test_a_bad_point_between_the_ends_still_spreads(bad, options):
    path = normal(9, 2)
    path[4, 0] = bad
    row = sigjit.sig(path, 3, **options).reshape(-1, 14)[0]
    for (letter, _), column in one_letter_columns(2, 3).items():
        assert np.isfinite(row[column]) == (letter == 1)


@pytest.mark.parametrize("origin", [17 * 10**17, -(2**63), np.uint64(2**64 - 1000)])
@pytest.mark.parametrize(
    "options",
    [{}, {"format": 2}, {"windows": SlidingWindows(3)}, {"intervals": [(0.5, 3.25)], "lead_lag": True}],
    ids=str,
)
def test_integers_are_subtracted_before_they_are_rounded(origin, options):
    near = np.random.default_rng(0).integers(0, 100, (2, 6, 2))
    far = np.array(origin) + near.astype(np.array(origin).dtype)
    mixed = [
        [[int(x), float(y)] for x, y in zip(a[:, 0], b[:, 1], strict=True)] for a, b in zip(far, near, strict=True)
    ]
    g = random_like(np.random.default_rng(1), sigjit.sig(near, 3, **options))
    for given in far, far.tolist(), far.astype(object), list(far), mixed, far.astype(far.dtype.newbyteorder()):
        assert_identical([sigjit.sig(given, 3, **options)], [sigjit.sig(near, 3, **options)])
        assert_identical([sigjit.logsig(given, 3, **options)], [sigjit.logsig(near, 3, **options)])
        assert_close(sigjit.sigbackprop(g, given, 3, **options), sigjit.sigbackprop(g, near, 3, **options))


def test_wide_integers_in_the_other_functions_of_points():
    near = np.array([[0, 3], [100, 1], [7, 50]])
    far, r = near + 17 * 10**17, sigjit.rotinv2dprepare(4, "a")
    for _ in range(3):  # a repeated call takes a shortcut
        assert sigjit.sig(near[:2], 1).tolist() == sigjit.sig(far[:2], 1).tolist() == [100, -2]
    assert_identical(
        [sigjit.sigjacobian(far, 3), sigjit.rotinv2d(far, r)], [sigjit.sigjacobian(near, 3), sigjit.rotinv2d(near, r)]
    )
    assert sigjit.sig([far[:2], near], 1).tolist() == [[100, -2], [7, 47]]


def draw_function(random, d):
    words = Words(random.integers(0, d, length) for length in random.integers(1, 5, 6))
    kinds = [partial(sigjit.sig, m=3), partial(sigjit.sig, m=words), partial(sigjit.logsig, s=2, methods="A")]
    kinds += [partial(sigjit.logsig, s=3, methods=methods) for methods in (None, *"COSXW")]
    return kinds[random.integers(len(kinds))]


@pytest.mark.parametrize("seed", seeds(400, quick=80))
def test_later_points_change_no_bit_of_an_earlier_row(seed):
    random = np.random.default_rng(seed)
    n = int(random.choice([6, 50, 300, 4500], p=[0.3, 0.3, 0.3, 0.1]))
    options = {name: bool(random.integers(2)) for name in ("lead_lag", "time", "basepoint")}
    function = draw_function(random, 2 + 2 * options["lead_lag"] + options["time"])
    path, stamps, known = normal(n, 2, seed=seed).cumsum(axis=0), random.random(n).cumsum(), int(random.integers(2, n))
    size = int(random.integers(2, n // 2 + 1))
    scattered = np.sort(random.integers(0, n + 1, (min(n, 500), 2)), axis=1)
    cuts = [
        None,
        sigjit.sliding_windows(n, size),
        sigjit.expanding_windows(n, 2),
        sigjit.dyadic_windows(n, 2),
        scattered,
    ]
    if (windows := cuts[random.integers(5)]) is None:
        options["format"], earlier = 2, slice((known - 1) * (1 + options["lead_lag"]) + options["basepoint"])
    else:
        options["windows"], earlier = windows, windows[:, 1] <= known
    changed, later_stamps = path.copy(), stamps + 1e6 * (np.arange(n) >= known)
    changed[known:] = random.choice([1e12, np.nan, np.inf, 0])
    if random.random() < 0.5:
        stamps = later_stamps = None
    before, after = function(path, stamps=stamps, **options), function(changed, stamps=later_stamps, **options)
    assert_identical([after[earlier]], [before[earlier]])


@pytest.mark.parametrize("seed", range(30))
def test_each_prefix_has_its_own_time(seed):
    random = np.random.default_rng(seed)
    options = {"time": True, "lead_lag": bool(random.integers(2)), "basepoint": bool(random.integers(2))}
    function, path = draw_function(random, 3 + 2 * options["lead_lag"]), normal(9, 2, seed=seed)
    rows = function(path, format=2, **options)
    whole_steps = rows[options["basepoint"] + options["lead_lag"] :: 1 + options["lead_lag"]]
    assert_close(whole_steps, [function(path[:stop], **options) for stop in range(2, 10)])
    assert_close(whole_steps, function(path, windows=ExpandingWindows(2), **options))
    shorter = function(path[:4], format=2, **options)
    assert_close(shorter, rows[: len(shorter)])


def test_the_half_steps_of_lead_lag_have_their_own_time_too():
    assert sigjit.sig(normal(5, 1), 1, 2, time=True, lead_lag=True)[:, -1].tolist() == [1] * 8


@pytest.mark.parametrize("s", [sigjit.prepare(2, 5, "C"), sigjit.prepare(2, 5, "OH"), 5], ids=repr)
@pytest.mark.parametrize(
    "cuts", [{"windows": [(0, 2)]}, {"windows": DyadicWindows(1)}, {"intervals": [(0, 1)]}], ids=str
)
def test_windows_use_a_method_that_is_named(s, cuts):
    rows = sigjit.logsig([[0, 0], [60000.1, 50000.3]], s, "C" if s == 5 else None, **cuts)
    assert rows[0].tolist() == [60000.1, 50000.3] + [0] * 12


@pytest.mark.emulated
@pytest.mark.parametrize("method", "COA")
@pytest.mark.parametrize("seed", range(6))
def test_a_named_method_agrees_with_s_for_every_cut(method, seed):
    path, options, _ = draw_call(np.random.default_rng(seed))
    m, long = 2 if method == "A" else 3, normal(600, 1).cumsum(axis=0) / 25
    uneven = {"windows": np.sort(np.random.default_rng(seed).integers(0, 601, (300, 2)), axis=1), "time": True}
    for given, own in (path, options), (long, uneven):
        for rows, expected in zip(
            sigjit.logsig(given, m, method, **own), sigjit.logsig(given, m, "S", **own), strict=True
        ):
            assert_close(rows, expected, 1e-11)


def test_one_float32_bound_among_wider_ones_is_checked():
    function = partial(sigjit.sig, np.ones((3, 1)), 1, time=True, stamps=1.7e9 + np.arange(0, 300, 100))
    with pytest.raises(sigjit.InputError, match="subtract an origin"):
        function(intervals=[(np.float32(1.7e9 + 50), np.inf)])
    assert function(intervals=[(np.float64(1.7e9 + 50), np.inf)]).tolist() == [[0, 150]]


@pytest.mark.parametrize(("options", "radius"), [({"basepoint": True}, 1e-5), ({"time": True}, 1e-7)])
def test_a_two_sample_test_is_never_decided_by_rounding(options, radius):
    angles, sizes = np.linspace(0, 2 * np.pi, 20), np.linspace(1, 1.2, 10)[:, None, None]
    circles, k = sizes * np.stack([np.cos(angles) - 1, np.sin(angles)], axis=1), sigjit.SignatureKernel(**options)
    small, large = (own * circles + [1, 0] for own in (radius, 0.1))
    with pytest.raises(sigjit.InputError, match="what they share"):
        k.test(small, small[:, ::-1], seed=0)
    assert k.test(large, large[:, ::-1], seed=0).pvalue < 0.01
    assert k.test(small[[0, 0]], small[[0, 0]], seed=0).pvalue == 1


def test_stamps_may_carry_metadata_of_their_own():
    stamps = np.array([0, 1, 3], np.dtype(np.float64, metadata={"unit": "s"}))
    assert sigjit.sig(np.ones((3, 1)), 1, time=True, stamps=stamps).tolist() == [0, 3]
