"""`mmd`, `scoring_rule` and the two-sample test."""

import pickle
from itertools import combinations, permutations, product
from pathlib import Path

import numpy as np
import pytest
from kernel_reference import discrepancy
from kernel_support import STATICS, line, route, walks
from support import assert_close, normal

import sigjit
from sigjit import SignatureKernel
from sigjit._adapters.gram_calls import migrated_kernel_text
from sigjit._base import tuning

pytestmark = pytest.mark.filterwarnings("error")


def mean_of(k, pairs):
    return np.mean([k(x, y) for x, y in pairs])


@pytest.mark.parametrize("options", [{}, {"static": "rbf", "normalize": True, "time": True}])
def test_definitions(options):
    X, Y, k = walks(4, 6, 1), walks(5, 3), SignatureKernel(**options)
    within_x, within_y = (mean_of(k, permutations(sample, 2)) for sample in (X, Y))
    assert_close(k.mmd(X, Y), within_x + within_y - 2 * mean_of(k, product(X, Y)))
    assert_close(k.scoring_rule(X, Y), [within_x - 2 * mean_of(k, product(X, [y])) for y in Y])
    assert_close(k.scoring_rule(X, Y[0]), k.scoring_rule(X, Y)[0])
    assert k.test(X, Y).statistic == k.mmd(X, Y)


@pytest.mark.parametrize("options", [{"static": "rbf", "normalize": True}, {"level": 2}], ids=str)
@pytest.mark.parametrize("at_once", [5, 1000])
def test_the_last_batch_axis_is_the_sample_and_the_others_pair(monkeypatch, options, at_once):
    monkeypatch.setattr(tuning, "PAIRS_AT_ONCE", at_once)
    X, Y, k = normal(2, 3, 4, 5, 2) / 3, normal(2, 3, 2, 4, 2) / 3, SignatureKernel(**options)
    for method, others in ((k.mmd, Y), (k.scoring_rule, Y[:, :, 0])):
        alone = [[method(X[i], others[j]) for j in np.ndindex(2, 3)] for i in np.ndindex(2, 3)]
        assert_close(method(X, others), np.diagonal(alone).reshape(2, 3))
        assert_close(method(X[0, 0], others), np.reshape(alone[0], (2, 3)))
        assert_close(method(X, others[0, 0]), np.array(alone)[:, 0].reshape(2, 3))
        assert method(X[0, :1], others[0, :1]).shape == (1,)
        assert method(X[:0], others[:0]).shape == method(X[:0], others[0, 0]).shape == (0, 3)
    assert_close(k.scoring_rule(X[0], [Y[0, 0, 0], Y[0, 1, 0], Y[0, 2, 0, [0, 0, 1, 2, 3]]]), np.diagonal(alone)[:3])


def test_batch_axes_that_do_not_pair_are_refused():
    X, k = normal(2, 3, 4, 2) / 3, SignatureKernel()
    for call, Y, message in (
        (k.mmd, X[:1], r"last batch axes are the samples.*\(2, 3\) and Y has \(1, 3\).*reshape"),
        (k.scoring_rule, X[0], r"last batch axis is the sample.*\(2, 3\) and Y has \(3,\).*reshape"),
        (k.mmd, X[:, :1], r"Y must hold at least 2 paths.* has 1 on the last of its batch axes \(2, 1\)"),
        (k.test, X[0], r"test takes one batch axis, but X has batch axes \(2, 3\)"),
    ):
        with pytest.raises(sigjit.InputError, match=message):
            call(X, Y)


def test_stored_requests_go_on_pooling():
    for method, stored, today in (
        ("mmd", "2 3:4:0|2 2:5:0", "6:4:0|4:5:0"),
        ("mmd", "2:4 7:1|3:5:1", "2:4 7:1|3:5:1"),
        ("scoring_rule", "2 3:4:0|2 2:5:0", "6:4:0|2 2:5:0"),
        ("scoring_rule", "2 3:4:0|:5:0", "6:4:0|:5:0"),
        ("gram", "2 3:4:0", "2 3:4:0"),
    ):
        assert migrated_kernel_text(f"{method} rbf 1e-06 0 False|{stored}") == f"{method} rbf 1e-06 0 False|{today}"
    assert migrated_kernel_text("") == ""


def circles(count, radius, points=20):
    random = np.random.default_rng(0)
    angles = random.uniform(0, 2 * np.pi, (count, 1)) + np.linspace(0, 2 * np.pi, points)
    return radius * random.uniform(0.9, 1.1, (count, 1, 1)) * np.stack([np.cos(angles), np.sin(angles)], axis=-1)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("level", [None, 2])
@pytest.mark.parametrize("static", STATICS)
def test_tiny_circles_that_turn_opposite_ways(static, level, normalize):
    k = SignatureKernel(static, level=level, normalize=normalize)
    for radius in (1e-4, 1e-12 if static == "linear" else 1e-6):
        X = circles(20, radius)
        assert k.test(X, X[:, ::-1], seed=0).pvalue == 0.001


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("static", STATICS)
def test_a_discrepancy_keeps_its_digits_at_any_size(static, normalize):
    k, loops = SignatureKernel(static, normalize=normalize), circles(2, 1e-4, 5)
    samples = [([scale * x for x in walks(4, 3)], [scale * y for y in walks(2, 5)]) for scale in (1e-12, 1e-2, 1)]
    for X, Y in (*samples, (loops, loops[:, ::-1])):
        assert k.mmd(X, Y) == pytest.approx(discrepancy(X, Y, static, normalize=normalize), rel=1e-5, abs=0)


@pytest.mark.parametrize("size", [1e-1, 1e-3, 1e-5])
def test_a_discrepancy_that_begins_at_the_third_level(size):
    eight = size * np.array([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1], [0, 0]])
    X, Y = [eight, 2 * eight], [-eight, -2 * eight]
    assert SignatureKernel().mmd(X, Y) == pytest.approx(discrepancy(X, Y), rel=1e-5, abs=0)


@pytest.mark.parametrize("way", ["grids", "signatures"])
@pytest.mark.parametrize("scale", [1e-10, 1, 1e10])
def test_a_normalized_discrepancy_at_a_level(way, scale):
    """At the largest scale the paths are all but orthogonal, and it is k - 1 that would lose the digits."""
    paths = scale * line(1) * np.eye(4)[:, None]
    with route(way):
        found = SignatureKernel(level=1, normalize=True).mmd(paths[:2], paths[2:] * 2)
    first, second = np.log1p([scale**2, 4 * scale**2]) / -2
    assert found == pytest.approx((np.exp(first) * np.expm1(second - first)) ** 2, rel=1e-12, abs=0)


@pytest.mark.parametrize("normalize", [False, True])
def test_signatures_stand_for_the_whole_kernel_in_a_discrepancy(monkeypatch, normalize):
    """The second level is within the tolerance of k, and is all that these samples differ by."""
    X, k = circles(2, 1e-2, 5), SignatureKernel(normalize=normalize)
    monkeypatch.setattr(tuning, "SMALL_GRIDS", 0)
    monkeypatch.setattr(tuning, "EXPLICIT_TERM", tuning.EXPLICIT_TERM / 1000)
    with route("signatures"):
        assert k.mmd(X, X[:, ::-1]) == pytest.approx(discrepancy(X, X[:, ::-1], normalize=normalize), rel=1e-6, abs=0)


def test_a_scoring_rule_keeps_the_constant():
    assert SignatureKernel().scoring_rule(circles(3, 1e-9), circles(1, 1e-9)[0]) == -1


def test_a_result_stored_in_format_1_still_opens():
    stored = pickle.loads((Path(__file__).parents[1] / "data" / "test_result_format_1.pickle").read_bytes())
    assert type(stored) is type(SignatureKernel().test(walks(2, 2), walks(3, 3)))
    assert (stored.statistic, stored.pvalue) == (0.9903047091412742, 0.001)


def test_a_huge_diagonal_costs_no_digit():
    X, Y = [line(1e9) * [1, 0], line(1) * [0, 1]], [line(2) * [0, 1], line(3) * [0, 1]]
    assert SignatureKernel(level=1).mmd(X, Y) == 1 + 7 - 2 * (1 + 1 + 3 + 4) / 4


def test_the_pvalue_is_the_share_of_all_relabellings():
    paths, k = walks(*[4] * 7), SignatureKernel("rbf")
    every = [
        k.mmd([paths[i] for i in first], [paths[i] for i in range(7) if i not in first])
        for first in combinations(range(7), 3)
    ]
    result = k.test(paths[:3], paths[3:], permutations=20_000, seed=0)
    assert result.pvalue == pytest.approx(np.mean(np.array(every) >= every[0]), abs=0.012)
    assert result == k.test(paths[:3], paths[3:], 20_000, np.random.default_rng(0))
    assert b"sigjit._" not in pickle.dumps(result)
    assert pickle.loads(pickle.dumps(result)) == result


def test_ties_count():
    (path,) = walks(5)
    assert SignatureKernel().test([path] * 4, [path] * 5, seed=0).pvalue == 1


@pytest.mark.parametrize(
    ("options", "trials"),
    [
        ({"level": 2}, 300),
        pytest.param({"static": "rbf"}, 2000, marks=pytest.mark.extras),
        pytest.param({"static": "rbf", "bandwidth": 1e5}, 2000, marks=pytest.mark.extras),
        pytest.param({"normalize": True, "time": True}, 2000, marks=pytest.mark.extras),
    ],
    ids=str,
)
def test_true_nulls_are_rejected_at_the_nominal_rate(options, trials):
    random, k = np.random.default_rng(0), SignatureKernel(**options)
    samples = random.normal(size=(trials, 14, 4, 2)).cumsum(axis=2) / 4
    pvalues = np.array([k.test(paths[:6], paths[6:], 99, random).pvalue for paths in samples])
    for rate in (0.05, 0.2, 0.5):
        assert abs(np.mean(pvalues <= rate) - rate) < 3 * (rate * (1 - rate) / trials) ** 0.5


@pytest.mark.parametrize("static", ["linear", "rbf"])
def test_power_where_only_the_order_of_events_differs(static):
    """The loops turn opposite ways, and each point has the same distribution in both samples."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (3, 15, 1)) + np.linspace(0, 2 * np.pi, 6)
    X, other, Y = np.stack([np.cos(angles), np.sin(angles)], axis=-1) / 2
    k = SignatureKernel(static, order=4)
    assert k.test(X, Y[:, ::-1], seed=0).pvalue == 0.001
    assert (k.scoring_rule(X, other) < k.scoring_rule(Y[:, ::-1], other)).all()


def test_a_test_is_not_limited_by_float32():
    X, Y = [line(50), line(51)], [line(1), line(2)]
    assert SignatureKernel(dtype="float32").test(X, Y, seed=0) == SignatureKernel().test(X, Y, seed=0)


def test_nan_is_not_hidden():
    X, Y, k = walks(3, 3), walks(4, 4), SignatureKernel()
    Y[1][0, 0] = np.nan
    assert np.isnan([k.mmd(X, Y), *k.test(X, Y), *k.scoring_rule(Y, X)]).all()
    assert np.isnan(k.scoring_rule(X, Y)).tolist() == [False, True]


def test_samples_that_are_too_small():
    X, k = walks(3, 3), SignatureKernel()
    for call in (k.mmd, k.test, k.scoring_rule):
        with pytest.raises(sigjit.InputError, match=r"X must hold at least 2 paths.* has 1"):
            call(X[0], X)
    for call in (k.mmd, k.test):
        with pytest.raises(sigjit.InputError, match=r"Y must hold at least 2 paths.* has 0"):
            call(X, np.zeros((0, 3, 2)))
    with pytest.raises(sigjit.InputError, match="permutations"):
        k.test(X, X, permutations=0)
