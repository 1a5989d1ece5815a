"""`mmd`, `scoring_rule` and the two-sample test."""

import pickle
from itertools import combinations, permutations, product

import numpy as np
import pytest
from kernel_support import line, walks
from support import assert_close

import sigjit
from sigjit import SignatureKernel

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


def test_batch_axes_are_one_sample():
    X, Y, k = np.array(walks(*[4] * 6)), np.array(walks(*[3] * 4)), SignatureKernel()
    assert k.mmd(X.reshape(2, 3, 4, 2), Y.reshape(2, 2, 3, 2)) == k.mmd(X, Y)
    assert_close(k.scoring_rule(X.reshape(2, 3, 4, 2), Y.reshape(2, 2, 3, 2)), k.scoring_rule(X, Y).reshape(2, 2))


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
