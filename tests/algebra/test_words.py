"""Chosen words are those columns of the whole signature, at a cost that follows the words alone. And method "W"."""

import copy
import itertools
import math
import pickle
from fractions import Fraction

import children
import numpy as np
import pytest
from support import assert_close, assert_identical, normal, refused, seeds

import sigjit
from sigjit import Words
from sigjit._call.dispatch import forget_plans


def all_words(d, m):
    return [word for level in range(1, m + 1) for word in itertools.product(range(d), repeat=level)]


def test_a_worked_example():
    words = Words([(1,), (1, 0), (1, 0, 0), (1, 0, 1)])
    assert_close(sigjit.sig([[0, 0], [1, 2], [3, 1]], words), [1, 4, Fraction(17, 3), -2], 1e-15)


def test_words_are_a_sequence():
    words = Words([[2, 0], (1,), np.array([2, 0]), range(3)])
    assert words == [(2, 0), (1,), (0, 1, 2)] and words != [(1,), (2, 0), (0, 1, 2)] and words != 3
    assert (len(words), words[-1], words[1:], (1,) in words) == (3, (0, 1, 2), Words([(1,), (0, 1, 2)]), True)
    assert words | Words([(3,), (1,)]) == [*words, (3,)]
    for other in (pickle.loads(pickle.dumps(words)), copy.deepcopy(words), eval(repr(words)), Words(iter(words))):
        assert other == words and hash(other) == hash(words)
    assert repr(Words.lyndon(3, 5)) == "<Words: 80 of up to 5 letters>"


def test_names_and_indices_are_those_of_the_whole_signature():
    words = Words(all_words(3, 3)[::-2])
    assert words.indices(3).tolist() == list(range(38, -1, -2))
    assert words.names("xyz") == sigjit.signames(3, 3, "xyz")[::-2]
    assert Words([(0,) * 70]).indices(1).tolist() == [69]
    with pytest.raises(sigjit.TooLargeError, match="64 bits"):
        Words([(1,) * 63]).indices(2)


@pytest.mark.parametrize(
    ("weights", "limit"),
    [([1, 2, 3], 5), ([3, 1, 9], 4), ([2], 1), ([0.1, 0.2], 0.3), ([1, np.inf], 3), ([0.7, 0.35], 2)],
)
def test_weighted_words(weights, limit):
    exact = [Fraction(str(weight)) if weight < np.inf else weight for weight in weights]
    fits = [word for word in all_words(len(weights), 6) if sum(exact[i] for i in word) <= Fraction(str(limit))]
    assert Words.weighted(weights, limit) == fits


def test_words_within_groups():
    groups = [(3, 0), {0, 1, 2}, [4], (0, 3, 3)]
    fits = [word for word in all_words(5, 3) if any(set(word) <= set(group) for group in groups)]
    assert Words.within(groups, 3) == fits


@pytest.mark.parametrize(("d", "m"), [(1, 4), (2, 6), (4, 3)])
def test_lyndon_words(d, m):
    fits = [word for word in all_words(d, m) if all(word < word[k:] for k in range(1, len(word)))]
    assert Words.lyndon(d, m) == fits


@pytest.mark.parametrize(
    ("make", "arguments", "size"),
    [
        (Words.lyndon, (75, 8), f"{sigjit.logsiglength(75, 8):,} words"),
        (Words.lyndon, (10, 10**6), "terms"),
        (Words.within, ([range(100)], 7), "101,010,101,010,100 words"),
        (Words.within, ([[0]], 10**9), "levels"),
        (Words.weighted, ([1] * 10, 14), "111,111,111,111,110 words"),
        (Words.weighted, (1 + np.random.default_rng(0).random(50), 30), r"e\+\d+ words"),
        (Words.weighted, ([1, 1], 5000), "over about .* words"),
        (Words.weighted, ([1e-300], 1e300), "levels"),
    ],
)
def test_too_many_words_are_refused_with_their_number(make, arguments, size):
    with pytest.raises(sigjit.TooLargeError, match=size):
        make(*arguments)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: Words([(0,), ()]), ValueError, r"words\[1\].*empty"),
        (lambda: Words([(0,), (1, -1)]), ValueError, r"words\[1\] must be at least 0"),
        (lambda: Words([0, 1]), TypeError, r"words\[0\] must be a tuple"),
        (lambda: Words([(0, 1.0)]), TypeError, r"words\[0\] must be an integer"),
        (lambda: Words(["01"]), TypeError, r"words\[0\]"),
        (lambda: Words([(2**70,)]), OverflowError, r"words\[0\]"),
        (lambda: Words(3), TypeError, "words must be a list"),
        (lambda: Words.within([(0,), ()], 2), ValueError, r"groups\[1\]"),
        (lambda: Words.weighted([1, 0], 2), ValueError, r"weights\[1\] is 0"),
        (lambda: Words.weighted([1], np.nan), ValueError, "limit"),
        (lambda: Words([(2,)]).names("xy"), ValueError, r"words\[0\] is \(2,\)"),
        (lambda: Words([(2,)]).indices(2), ValueError, r"words\[0\] is \(2,\)"),
        (lambda: sigjit.sig(normal(3, 2), Words([(0,), (1, 2)])), ValueError, r"words\[1\] is \(1, 2\).*2 channels"),
        (lambda: sigjit.sig(normal(3, 2), Words([(3,)]), time=True), ValueError, "time make only 3"),
        (lambda: sigjit.sig(normal(3, 2), Words([])), ValueError, "at least one word"),
        (lambda: sigjit.logsig(normal(3, 2), Words([(0,)])), ValueError, 'type Words.*the method "W"'),
        (lambda: sigjit.sig(normal(3, 2), [(0,)]), TypeError, r"type list.*sigjit.Words\(m\)"),
        (lambda: sigjit.sig(normal(3, 2), [2]), TypeError, "type list$"),
        (lambda: sigjit.sigjacobian(normal(3, 2), Words([(0,)])), TypeError, "type Words"),
    ],
)
def test_errors_name_the_word_at_fault(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def random_words(random, d, m):
    return Words(random.integers(0, d, random.integers(1, m + 1)) for _ in range(random.choice([1, 5, 60])))


@pytest.mark.parametrize("seed", seeds(40, quick=10))
def test_chosen_words_are_columns_of_the_whole_signature(seed):
    random = np.random.default_rng(seed)
    d, m, dtype = random.integers(2, 5), random.integers(2, 6), random.choice(["float32", "float64"])
    words, paths = random_words(random, d, m), normal(random.choice([1, 11]), random.choice([1, 2, 80]), d) + 1e3
    whole, columns = sigjit.sig(paths, m, dtype=dtype), words.indices(d)
    for _ in range(2):  # the second call takes the short way
        assert_identical([sigjit.sig(paths, words, dtype=dtype)], [whole[:, columns]])
    g = np.zeros(whole.shape)
    g[:, columns] = random.normal(size=(len(paths), len(words)))
    assert_close(sigjit.sigbackprop(g[:, columns], paths, words), sigjit.sigbackprop(g, paths, m))


@pytest.mark.parametrize(("d", "m"), [(1, 4), (3, 1)])
def test_words_of_one_channel_or_one_letter(d, m):
    paths = normal(9, 30, d)
    assert_close(sigjit.sig(paths, Words(all_words(d, m))), sigjit.sig(paths, m))


def test_levels_of_chosen_words_keep_their_order():
    path, words = normal(5, 2), Words([(1, 1, 0), (1,), (0, 0, 1), (0,)])
    flat = sigjit.sig(path, words)
    levels = sigjit.sig(path, words, 1)
    assert_identical(levels, [flat[[1, 3]], flat[:0], flat[[0, 2]]])
    assert_close(sigjit.sigbackprop(levels, path, words, format=1), sigjit.sigbackprop(flat, path, words))


@pytest.mark.parametrize(("d", "m", "n"), [(1000, 8, 20), (50, 40, 6), (3, 3, 2500)])
def test_words_of_signatures_too_large_to_hold(d, m, n):
    random = np.random.default_rng(m)
    words, paths = Words(random.integers(0, d, (20, m))), np.abs(normal(2, n, d)).cumsum(axis=1)
    values, g = sigjit.sig(paths, words), np.ones((2, len(words)))
    # A word's terms obey a triangular system: each segment multiplies them by the exponential of a shift.
    for word, value in zip(words[:3], values[0], strict=False):
        terms = np.eye(m + 1)[0]
        for step in np.diff(paths[0], axis=0):
            power = terms
            for k in range(1, m + 1):
                power = np.append(0, power[:-1] * step[list(word)] / k)
                terms = terms + power
        assert value == pytest.approx(terms[-1], rel=1e-12)
    # Each term is homogeneous of degree m, so Euler's identity checks the gradient.
    moved = (sigjit.sigbackprop(g, paths, words) * (paths - paths[:, :1])).sum(axis=(1, 2))
    assert_close(moved, m * values.sum(axis=1), 1e-10)


def test_a_channel_that_no_word_reads_may_hold_anything():
    paths, words = normal(9, 40, 3), Words([(2, 1), (1, 1, 2), (2,)])
    g = normal(9, 3)
    expected = sigjit.sig(paths, words), sigjit.sigbackprop(g, paths, words)
    paths[:, 5, 0] = np.nan
    assert_identical((sigjit.sig(paths, words), sigjit.sigbackprop(g, paths, words)), expected)


def test_expanding_windows_of_words_are_prefixes():
    path, words = normal(3000, 2), Words([(0, 1), (1, 1, 0)])
    forget_plans()
    with children.logged("DEBUG") as messages:
        result = sigjit.sig(path, words, windows=sigjit.ExpandingWindows())
    assert messages[-1].startswith("planned Expanding")
    assert_identical([result], [sigjit.sig(path, words, 2)])


@pytest.mark.parametrize("time", [None, "unit", "stamps"])
@pytest.mark.parametrize("options", [{}, {"lead_lag": True, "basepoint": True}], ids=str)
@pytest.mark.parametrize("own", [False, True], ids=["shared", "own"])
def test_expanding_windows_of_words_take_one_sweep_each_way(time, options, own):
    paths, last = np.abs(normal(5, 60, 2)).cumsum(axis=1), 1 + 2 * bool(options) + bool(time)
    words = Words([(0, last), (last, 1, last), (1,), (last,) * 4, (1, 1, 0)])
    options = options | {"time": bool(time)}
    stamps = np.abs(normal(60)).cumsum() if time == "stamps" else None
    shapes = [(2, 1), (7, 5), (7, 5), (30, 2), (7, 3)] if own else [(7, 5)] * 5
    sets = [2 + sigjit.expanding_windows(55, size, step) for size, step in shapes]
    windows = sets if own else sets[0]
    forget_plans()
    with children.logged("DEBUG") as messages:
        values = sigjit.sig(paths, words, windows=windows, stamps=stamps, **options)
        g = [np.abs(normal(*rows.shape, seed=seed)) for seed, rows in enumerate(values)]
        gradients = sigjit.sigbackprop(g, paths, words, windows=windows, stamps=stamps, **options)
    plans = [message.replace("ByDesign(", "") for message in messages if message.startswith("planned")]
    assert [(plan.partition("(")[0], plan.count("Sweep")) for plan in plans] == [("planned Expanding", 1)] * 2
    for path, pairs, rows, upstream, gradient in zip(paths, sets, values, g, gradients, strict=True):
        assert_identical([rows], [sigjit.sig(path, words, windows=pairs, stamps=stamps, **options)])
        expected = np.zeros_like(path)
        for (start, stop), row, bar in zip(pairs, rows, upstream, strict=True):
            cut = options | {"stamps": None if stamps is None else stamps[start:stop]}
            # No increment is negative, so each term is its own scale.
            np.testing.assert_allclose(row, sigjit.sig(path[start:stop], words, **cut), rtol=1e-13)
            expected[start:stop] += sigjit.sigbackprop(bar, path[start:stop], words, **cut)
        assert_close(gradient, expected)


@pytest.mark.emulated
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("time", [False, True])
def test_the_gradient_of_many_expanding_windows_is_that_of_the_whole_signature(dtype, time):
    paths, words = normal(9, 1500, 2).cumsum(axis=1) / 40, Words(all_words(2 + time, 3))
    options = {"windows": sigjit.ExpandingWindows(5, 7), "time": time}
    g = normal(9, 214, len(words))
    found = sigjit.sigbackprop(g, paths, words, dtype=dtype, **options)
    assert found.dtype == dtype
    assert_close(found, sigjit.sigbackprop(g, paths, 3, **options), 1e-12 if dtype == "float64" else 1e-4)


def test_a_high_power_of_time_does_not_underflow_in_the_first_expanding_window():
    words, windows = Words([(1,) * 100]), sigjit.expanding_windows(130, 2, 64)
    values = sigjit.sig(np.zeros((130, 1)), words, time=True, windows=windows)
    np.testing.assert_allclose(values, 1 / math.factorial(100), rtol=1e-12)


def test_words_of_one_channel_on_closed_paths_are_within_the_bound():
    paths, levels = normal(20, 50, 1), np.arange(1, 6)
    paths[:, -1] = paths[:, 0]
    scale = np.abs(np.diff(paths, axis=1)).sum(axis=1) ** levels / levels.cumprod()
    assert (np.abs(sigjit.sig(paths, Words(all_words(1, 5)))) <= (50 + 4 * 5) * np.finfo(float).eps * scale).all()


@pytest.mark.parametrize(
    ("d", "m"), [(1, 3), (3, 1), (2, 2), (3, 4), (2, 8), pytest.param(2, 12, marks=pytest.mark.extras)]
)
def test_w_gives_the_logarithm_at_the_lyndon_words(d, m):
    paths, columns = normal(9, 6, d) / 2, Words.lyndon(d, m).indices(d)
    expanded, g = sigjit.logsig(paths, m, "X"), np.zeros((9, sigjit.siglength(d, m)))
    for s in (m, sigjit.prepare(d, m, "W"), sigjit.prepare(d, m, "O")) if m < 12 else (m,):
        assert_close(sigjit.logsig(paths, s, "w"), expanded[:, columns])
    assert_close(sigjit.sigtologsig(sigjit.sig(paths, m), m, "W"), expanded[:, columns])
    g[:, columns] = normal(9, len(columns))
    assert_close(sigjit.logsigbackprop(g[:, columns], paths, m, "W"), sigjit.logsigbackprop(g, paths, m, "X"))


def test_w_of_long_paths_and_windows():
    path, columns = normal(5000, 3).cumsum(axis=0) / 70, Words.lyndon(3, 4).indices(3)
    for options in (
        {},
        {"format": 2},
        {"windows": sigjit.SlidingWindows(100, 7)},
        {"windows": sigjit.DyadicWindows(2)},
    ):
        assert_close(sigjit.logsig(path, 4, "W", **options), sigjit.logsig(path, 4, "X", **options)[..., columns])


def test_w_follows_the_rules_of_x():
    path, s = normal(4, 2), sigjit.prepare(2, 3, "W")
    assert sigjit.info(s) == sigjit.info(sigjit.prepare(2, 3, "X")) and pickle.loads(pickle.dumps(s)) == s
    assert_identical([sigjit.logsig(path, sigjit.prepare(2, 3, "SW"))], [sigjit.logsig(path, 3, "S")])
    for order, methods in [(s, None), (s, "WS"), (s, "WX"), (s, "WH"), (sigjit.prepare(2, 3, "H"), "W")]:
        with refused("methods"):
            sigjit.logsig(path, order, methods)
    with refused("Hall"):
        sigjit.prepare(2, 3, "WH")


def test_a_set_is_a_group_but_no_word():
    assert sigjit.Words.within([{1, 0}], 1) == [(0,), (1,)]
    for unordered in ({1, 0}, frozenset([0]), {1: 0}):
        with pytest.raises(TypeError, match=r"words\[1\] must be a tuple of channel indices"):
            sigjit.Words([(0,), unordered])
