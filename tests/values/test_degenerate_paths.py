"""One channel, very deep levels, straight lines and overflow, in the functions that could get them wrong."""

import warnings
from fractions import Fraction
from math import factorial

import numpy as np
import pytest
import reference
import support
from support import assert_all_close, assert_close, normal, refused

import sigjit

pytestmark = pytest.mark.emulated


@pytest.mark.parametrize("methods", ["2", "C2", "S2", "OH2"])
@pytest.mark.parametrize("m", [1, 3, 12, 3000])
def test_the_log_signature_of_one_channel_is_a_sum(m, methods):
    s, (a, b, g) = sigjit.prepare(1, m, methods), normal(3, 5, 1)
    assert_close(sigjit.logsigjoin(a, b, s), a + b)
    assert_close(sigjit.logsigcombine(a, b, s), a + b)
    assert_all_close(sigjit.logsigjoinbackprop(g, a, b, s), (g, g))
    assert_close(sigjit.sigtologsig(sigjit.logsigtosig(a, s), s), a)


@pytest.mark.parametrize(("count", "n", "m"), [(1, 2, 120), (40, 100, 9), (1, 30_000, 9)])
def test_one_channel_has_nothing_above_level_one_in_tensor_coordinates(count, n, m):
    paths, g = 3 * normal(count, n, 1), normal(count, m)
    logs = sigjit.logsig(paths, m, "X")
    assert_close(logs[:, :1], paths[:, -1] - paths[:, 0])
    assert not logs[:, 1:].any()
    expected = np.zeros_like(paths)
    expected[:, 0], expected[:, -1] = -g[:, :1], g[:, :1]
    assert_close(sigjit.logsigbackprop(g, paths, m, "X"), expected)


def test_an_exponential_outlasts_its_factorials():
    terms = [Fraction(100) ** k / factorial(k) for k in range(1, 301)]
    np.testing.assert_allclose(sigjit.logsigtosig([100.0], 300), list(map(float, terms)), rtol=1e-12)
    assert_close(sigjit.logsigtosigbackprop(np.eye(300)[200], [100.0], 300), [terms[199]])


@pytest.mark.parametrize(("d", "m"), [(2, 9), (3, 4)])
def test_joining_by_default_leaves_a_straight_line_straight(d, m):
    zero, step = np.zeros(sigjit.logsiglength(d, m)), np.array([71.3, 93.7, 55.1])[:d]
    line = sigjit.logsigjoin(zero, step, m)
    assert line.tolist() == [*step, *zero[d:]]
    assert sigjit.logsigcombine(zero, line, m).tolist() == line.tolist()


@pytest.mark.parametrize("name", support.FUNCTIONS)
@pytest.mark.parametrize("size", [1e30, np.inf])
def test_overflow_is_silent(name, size):
    values = support.arguments(sigjit, name, d=2 if name == "rotinv2d" else 3, m=5, methods="2")
    large = {key: values[key] * size for key in support.array_parameters(name)}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = getattr(sigjit, name)(**values | large, dtype=np.float32)
    assert not np.isfinite(result[0] if isinstance(result, tuple) else result).all()


def test_arguments_that_could_slip_through():
    for methods in ("XS", "A"):
        with refused("methods"):
            sigjit.sigtologsig(np.zeros(14), 3, methods)
    with pytest.raises(TypeError, match="fixedLast"):
        sigjit.sigjoin(np.zeros(6), [1.0], 2, np.complex128(3 + 1j))
    for parameters in [(0, 3, ""), (2, 0, ""), (2.0, 2, ""), (2, 2, "Q")]:
        with pytest.raises(ValueError, match=r"sigjit\.prepare"):
            sigjit.Prepared(*parameters)
    with pytest.raises(ValueError, match="rotinv2dprepare"):
        sigjit.RotationInvariants(3, "a")


@pytest.mark.parametrize(("d", "m"), [(1, 6), (3, 1)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_one_channel_or_one_level_comes_from_the_ends_but_a_nan_between_them_spreads(d, m, dtype):
    paths, lengths = normal(4, 300, d).astype(dtype), [300, 1, 2, 299]
    paths[0, 150, 0], paths[2, 2:], paths[3, 100] = np.nan, np.nan, 1e30
    for basepoint in (False, True):
        sigs = sigjit.sig(paths, m, lengths=lengths, basepoint=basepoint)
        assert np.isnan(sigs[0]).tolist() == [d == 1 or index == 0 for index in range(sigs.shape[1])]
        for path, length, row in list(zip(paths, lengths, sigs, strict=True))[1:]:
            assert_close(row, reference.signature([path[0] * (not basepoint), path[length - 1]], m))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_one_level_finds_an_infinity_at_any_point_and_takes_no_large_number_for_one(dtype):
    for n in (3, 8, 9, 27):
        paths = np.full((n - 1, n, 2), np.finfo(dtype).max, dtype)
        paths[:, 0, 1], paths[:, -1, 1] = 1, 4
        paths[np.arange(1, n - 1), np.arange(1, n - 1), 1] = -np.inf
        np.testing.assert_array_equal(sigjit.sig(paths, 1), [[0, 3]] + [[0, np.nan]] * (n - 2))
