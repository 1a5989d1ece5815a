"""Every term is right, on paths like users' own."""

from functools import cache

import children
import numpy as np
import pytest
import term_errors as kinds
from exact import terms

import sigjit
from sigjit._call.dispatch import forget_plans

# A kind of path with n, d and m; whether it has a basepoint; and the worst column's error by BCH and by "S" or "X".
# Where those are above 1e-13, they are four times iisignature's.
CASES = {
    "drift": (kinds.drift, 100, 2, 6, False, 1e-13, 4e-11),
    "prices": (kinds.prices, 40, 2, 5, True, 4e-11, 4e-9),
    "closed": (kinds.closed, 50, 2, 6, False, 1e-13, 8e-13),
    "staircase": (kinds.staircase, 30, 3, 4, False, 1e-13, 1e-13),
    "constant": (kinds.constant_channel, 40, 3, 4, True, 1e-13, 8e-13),
    "spike": (kinds.spike, 50, 3, 4, False, 4e-11, 8e-11),
    "log-normal": (kinds.log_normal, 50, 3, 4, False, 1e-13, 1.2e-12),
}
COPIES = 8  # of the paths, which makes a batch large enough for generated code


@cache
def sample_of(name):
    kind, n, d, m, basepoint, *_ = CASES[name]
    return kinds.Sample(kind, 20, n, d, m, basepoint=basepoint)


def in_a_large_batch(function, sample, *arguments, **options):
    return function(np.tile(sample.points, (COPIES, 1, 1)), *arguments, basepoint=sample.basepoint, **options)[:20]


@pytest.mark.emulated
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_term_of_a_signature_is_within_its_bound(name, dtype):
    sample = sample_of(name)
    n, options = sample.points.shape[1], {"dtype": dtype}
    whole = in_a_large_batch(sigjit.sig, sample, sample.m, **options)
    prefix = in_a_large_batch(sigjit.sig, sample, sample.m, 2, **options)[:, -1]
    window = in_a_large_batch(sigjit.sig, sample, sample.m, windows=[(0, n), (3, 9), (7, n - 5)], **options)[:, 0]
    for result in whole, prefix, window:
        assert sample.signature_error(result, np.finfo(dtype).eps) <= 1


@pytest.mark.parametrize("kind", [kinds.staircase, kinds.prices, kinds.spike])
def test_a_path_that_is_cut_into_pieces_is_within_the_bound(kind):
    sample = kinds.Sample(kind, 1, 2500, 2, 3, basepoint=True)
    assert sample.signature_error(sigjit.sig(sample.points, 3, basepoint=True)) <= 1
    assert sample.signature_error(sigjit.sig(sample.points, 3, 2, basepoint=True)[:, -1]) <= 1


@pytest.mark.parametrize("name", CASES)
def test_every_term_of_a_sliding_or_an_expanding_window_is_within_its_bound(name):
    sample = sample_of(name)
    n, options = sample.points.shape[1], {"basepoint": sample.basepoint}
    longer = np.concatenate([sample.points[:, -7:], sample.points, sample.points[::-1]], axis=1)
    rules = [(sigjit.sliding_windows(2 * n + 7, n), 7), (7 + sigjit.expanding_windows(n + 5), n - 2)]
    for (windows, index), design in zip(rules, ["Sliding", "Expanding"], strict=True):
        forget_plans()
        with children.logged("DEBUG") as messages:
            result = sigjit.sig(longer, sample.m, windows=windows, **options)
        assert design in messages[-1]
        assert sample.signature_error(result[:, index]) <= 1


@pytest.mark.parametrize("name", CASES)
def test_every_column_of_a_log_signature(name):
    sample, (by_bch, by_logarithm) = sample_of(name), CASES[name][-2:]
    for method, tolerance in [(None, by_bch), ("O", by_bch), ("S", by_logarithm), ("X", by_logarithm)]:
        result = in_a_large_batch(sigjit.logsig, sample, sample.m, method)
        assert sample.column_error(result, "X" if method == "X" else "Lyndon") <= tolerance, method


@pytest.mark.parametrize("name", CASES)
def test_areas_lose_nothing_to_a_spike_or_an_offset(name):
    sample = sample_of(name)
    tolerance = 1e-11 if name == "prices" else 1e-13  # the columns of prices vary by a ten-thousandth of their size
    assert sample.column_error(in_a_large_batch(sigjit.logsig, sample, 2, "A"), "Lyndon") <= tolerance


@pytest.mark.emulated
@pytest.mark.parametrize("name", CASES)
def test_every_channel_of_a_gradient(name):
    sample = sample_of(name)
    for function, basis, tolerance in [(sigjit.sigbackprop, "sig", 1e-14), (sigjit.logsigbackprop, "Lyndon", 1e-11)]:
        result = function(sample.upstream[basis], sample.points, sample.m, basepoint=sample.basepoint)
        assert sample.gradient_error(result, basis) <= tolerance


def test_a_price_series_with_time_and_a_basepoint():
    prices = 60000 + np.random.default_rng(0).normal(size=(256, 40, 1)).cumsum(1)
    term = sigjit.sig(prices, 5, time=True, basepoint=True)[0, 46]
    np.testing.assert_allclose(term, 2.458012370010285, rtol=1e-12)


def test_a_price_series_in_float32():
    prices = 60000 + np.random.default_rng(0).normal(size=(256, 40, 1)).cumsum(1)
    term = sigjit.sig(prices, 4, time=True, basepoint=True, dtype=np.float32)[0, 22]
    np.testing.assert_allclose(term, -1.5195, rtol=1e-4)


def test_going_east_and_then_north_leaves_exact_zeros_and_no_negative_term():
    sigs = sigjit.sig(kinds.staircase(np.random.default_rng(0), (256, 40, 2)), 4)
    is_in_order = np.array([list(word) == sorted(word) for word in terms(2, 4, "sig")])
    assert (sigs[:, is_in_order] > 0).all() and not sigs[:, ~is_in_order].any()


@pytest.mark.parametrize("pen_up", [False, True])
def test_a_channel_that_only_the_basepoint_or_the_last_step_moves(pen_up):
    paths = kinds.constant_channel(np.random.default_rng(0), (256, 40, 3))
    if pen_up:
        paths[:, :, 2], paths[:, -1] = 0, paths[:, -2] * [1, 1, 0] + [0, 0, 1]
    sigs = sigjit.sig(paths, 4, basepoint=True)
    words = terms(3, 4, "sig")
    if pen_up:  # nothing moves after the flag does
        assert not sigs[:, [3 in word and set(word[word.index(3) :]) != {3} for word in words]].any()
    else:  # all of a word that ends in the constant channel comes from the first step
        ending = [word[-1] == 3 for word in words]
        np.testing.assert_array_equal(sigs[:, ending], sigjit.sig(paths[:, :1], 4, basepoint=True)[:, ending])


def test_the_default_log_signature_of_heavy_tailed_steps():
    sample = kinds.Sample(kinds.log_normal, 64, 50, 3, 4)
    assert sample.column_error(sigjit.logsig(sample.points, 4), "Lyndon") <= 1e-13


def test_ragged_paths_have_the_time_that_each_has_alone():
    random = np.random.default_rng(0)
    paths = [random.normal(size=(n, 2)).astype(np.float32) for n in random.integers(5, 200, 300)]
    times = sigjit.sig(paths, 4, time=True, dtype=np.float32)[:, 2]
    assert times.tolist() == [sigjit.sig(path, 4, time=True, dtype=np.float32)[2] for path in paths]
