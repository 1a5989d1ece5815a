"""The algebraic laws of signatures, on generated paths."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import normal

import sigjit

M = 4
examples = settings(max_examples=30, deadline=None, derandomize=True, database=None)
# Coordinates within [-1, 1] keep all terms of order 1, so that an absolute tolerance also suits zero results.
paths = arrays(
    np.float64,
    st.tuples(st.integers(2, 7), st.integers(2, 3)),
    elements=st.floats(-1, 1),
    fill=st.nothing(),
)
methods = st.sampled_from(["C", "O", "S", "CH", "OH", "SH"])


def assert_equal(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12, equal_nan=False)


@examples
@given(paths, st.data())
def test_chen(path, data):
    cut = data.draw(st.integers(0, len(path) - 1))
    first, second = sigjit.sig(path[: cut + 1], M), sigjit.sig(path[cut:], M)
    assert_equal(sigjit.sigcombine(first, second, path.shape[1], M), sigjit.sig(path, M))


@examples
@given(paths, methods)
def test_joining_a_segment_lengthens_the_path(path, method):
    step = path[-1] - path[-2]
    assert_equal(sigjit.sigjoin(sigjit.sig(path[:-1], M), step, M), sigjit.sig(path, M))
    s = sigjit.prepare(path.shape[1], M, method + "O")
    assert_equal(sigjit.logsigjoin(sigjit.logsig(path[:-1], s, method), step, s), sigjit.logsig(path, s))


@examples
@given(paths)
def test_shuffle(path):
    d = path.shape[1]
    value = dict(zip(reference.words(d, M), sigjit.sig(path, M), strict=True))
    pairs = [(u, v) for u in reference.words(d, 2) for v in reference.words(d, M - len(u))]
    shuffles = [sum(ways * value[word] for word, ways in reference.shuffle(u, v).items()) for u, v in pairs]
    assert_equal(shuffles, [value[u] * value[v] for u, v in pairs])


@examples
@given(paths, methods)
def test_reversal_inverts(path, method):
    d = path.shape[1]
    assert_equal(sigjit.sigcombine(sigjit.sig(path, M), sigjit.sig(path[::-1], M), d, M), 0)
    s = sigjit.prepare(d, M, method)
    assert_equal(sigjit.logsig(path[::-1], s), -sigjit.logsig(path, s))


@examples
@given(paths, methods)
def test_exp_of_log(path, method):
    s = sigjit.prepare(path.shape[1], M, method + "2")
    assert_equal(sigjit.logsigtosig(sigjit.logsig(path, s, method), s), sigjit.sig(path, M))


@examples
@given(paths, methods)
def test_expanded_logarithm_is_the_sum_over_the_basis(path, method):
    d = path.shape[1]
    s = sigjit.prepare(d, M, method)
    expanded = reference.lie_to_tensor(sigjit.logsig(path, s), d, M, "H" in method)
    assert_equal(sigjit.logsig(path, s, "X"), reference.floats(expanded))


@examples
@given(paths)
def test_scaling_the_signature_scales_the_path(path):
    scales = path[0]
    assert_equal(sigjit.sigscale(sigjit.sig(path, M), scales, M), sigjit.sig(path * scales, M))


@examples
@given(paths)
def test_translation_pauses_and_midpoints_change_nothing(path):
    doubled = np.repeat(path, 2, axis=0)
    for same in (path + 1, doubled, (doubled[1:] + doubled[:-1]) / 2):
        assert_equal(sigjit.sig(same, M), sigjit.sig(path, M))


@pytest.mark.extras
def test_methods_agree_beyond_the_reach_of_the_reference():
    batch = normal(3, 6, 2) / 2
    for basis in ("", "H"):
        s = sigjit.prepare(2, 9, "COS2" + basis)
        for method in "COS":
            assert_equal(sigjit.logsigtosig(sigjit.logsig(batch, s, method), s), sigjit.sig(batch, 9))
