"""The exact reference is itself right, on cases that can be checked by hand."""

from fractions import Fraction

import exact
import numpy as np
import pytest
import reference
from support import CORNER, CORNER_SIGNATURE, normal


def test_signature_of_a_corner():
    assert reference.signature(CORNER, 2) == CORNER_SIGNATURE


def test_log_signature_of_a_corner_is_the_bch_series():
    twelfth = Fraction(1, 12)
    assert reference.log_signature(CORNER, 4) == [1, 1, 0.5, twelfth, twelfth, 0, twelfth / 2, 0]
    assert reference.log_signature(CORNER, 4, hall=True) == [1, 1, 0.5, twelfth, -twelfth, 0, -twelfth / 2, 0]


@pytest.mark.parametrize("hall", [False, True])
def test_coordinates_give_back_the_signature_exactly(hall):
    path = normal(3, 3)
    coordinates = reference.log_signature(path, 4, hall)
    assert reference.log_signature_to_signature(coordinates, 3, 4, hall) == reference.signature(path, 4)


def test_gradient_of_a_polynomial():
    left, right = reference.gradient(lambda x, y: [x[0] * x[0] * y[0], x[1] - y[0]], [1, 10], [3, 4], [5])
    assert left.tolist() == [30, 10]
    assert right.tolist() == [-1]


def test_the_integer_reference_gives_the_very_floats_of_the_fractions():
    points, upstream = np.random.default_rng(0).standard_normal((1, 3, 2)), exact.random_upstream(1, 2, 5, [0])
    values, gradients = exact.exact_results(points, 5, upstream)
    functions = {
        "sig": lambda path: reference.signature(path, 5),
        "X": lambda path: reference.expanded_log_signature(path, 5),
        "Lyndon": lambda path: reference.log_signature(path, 5),
        "Hall": lambda path: reference.log_signature(path, 5, hall=True),
    }
    for name, function in functions.items():
        np.testing.assert_array_equal(values[name][0], reference.floats(function(points[0])))
    for name, gradient in gradients.items():
        np.testing.assert_array_equal(gradient[0], reference.gradient(functions[name], upstream[name][0], points[0])[0])
