"""Inputs that users have seen other signature libraries get wrong, each with its right result."""

import re

import numpy as np
import pytest
from support import ARRAY_ARGUMENTS, CORNER, CORNER_SIGNATURE, arguments, assert_close, call, normal, refused

import sigjit

pytestmark = pytest.mark.emulated


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(np.array(CORNER, dtype=float, order="F"), id="fortran"),
        pytest.param(np.kron(CORNER, [[1.0, 7.0], [7.0, 7.0]])[::2, ::2], id="strided"),
        pytest.param(np.broadcast_to(np.array(CORNER, dtype=float), (3, 2)), id="read-only"),
        pytest.param(np.array(CORNER, dtype=">f8"), id="big-endian"),
        pytest.param(np.array(CORNER), id="integers"),
    ],
)
def test_layout_and_number_type(path):
    assert sigjit.sig(path, 2).tolist() == CORNER_SIGNATURE


@pytest.mark.parametrize("name", [name for name, parameter in ARRAY_ARGUMENTS if parameter == "path"])
def test_a_one_dimensional_path_gets_a_hint(name):
    with refused("path") as caught:
        call(sigjit, name, arguments(sigjit, name), path=np.arange(5.0))
    assert "path[:, None]" in str(caught.value)


def test_the_method_string_2_alone():
    path, s = normal(5, 3), sigjit.prepare(3, 3, "2")
    assert_close(sigjit.logsigtosig(sigjit.logsig(path, s), s), sigjit.sig(path, 3))


def test_length_for_many_channels():
    assert sigjit.siglength(1345, 2) == 1810370


@pytest.mark.parametrize("name", ["sig", "logsig", "sigjacobian"])
def test_swapped_axes_are_refused_with_the_size_and_a_hint(name):
    with pytest.raises((MemoryError, ValueError), match="transpos") as caught:
        getattr(sigjit, name)(np.zeros((2, 304128)), 3)
    assert re.search(r"\d ?([KMGTPEZY]i?B|bytes)|\d{15}|\de\+?\d\d", str(caught.value).replace(",", ""))


@pytest.mark.parametrize("method", ["", "C", "O", "S"])
def test_log_signature_of_a_corner(method):
    assert_close(sigjit.logsig(CORNER, sigjit.prepare(2, 3, method)), [1, 1, 1 / 2, 1 / 12, 1 / 12], 1e-15)


@pytest.mark.parametrize("method", ["", "C", "O", "S"])
def test_brackets_are_not_words(method):
    path, s = np.tri(4, 3, -1), sigjit.prepare(3, 3, method)
    assert_close(sigjit.logsig(path, s)[sigjit.basis(s).index("[[1,3],2]")], 1 / 6, 1e-14)
    assert_close(sigjit.logsig(path, s, "X")[-27:].reshape(3, 3, 3)[0, 2, 1], -1 / 6, 1e-14)


def test_a_gradient_of_one_tenth_is_not_rounded_to_float32():
    segment, expected = [[0, 0], [1, 1]], [[-0.1, 0], [0.1, 0]]
    assert sigjit.sigbackprop([0.1, 0, 0, 0, 0, 0], segment, 2).tolist() == expected
    assert sigjit.logsigbackprop([0.1, 0, 0], segment, sigjit.prepare(2, 2)).tolist() == expected


def test_gradient_when_every_scale_is_zero():
    by_sigs, by_scales = sigjit.sigscalebackprop(np.ones(6), CORNER_SIGNATURE, [0, 0], 2)
    assert (by_sigs.tolist(), by_scales.tolist()) == ([0] * 6, [1, 1])


def test_log_signatures_of_prefixes():
    assert sigjit.logsig(CORNER, sigjit.prepare(2, 2), format=2).tolist() == [[1, 0, 0], [1, 1, 0.5]]


def test_sliding_windows():
    result = sigjit.sig([[0], [1], [3], [6]], 2, windows=sigjit.sliding_windows(4, 2))
    assert result.tolist() == [[1, 0.5], [2, 2], [3, 4.5]]
