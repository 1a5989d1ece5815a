"""`order=` stops each step's exponential."""

from itertools import combinations, product

import iterated_sums
import numpy as np
import pytest
import term_errors
from support import assert_close, assert_identical, normal, refused

import sigjit
from sigjit import ExpandingWindows, SlidingWindows

KINDS = [term_errors.far_walk, term_errors.closed, term_errors.spike, term_errors.constant_channel]


def all_words(d, m):
    return [word for level in range(1, m + 1) for word in product(range(d), repeat=level)]


def test_order_one_sums_over_rising_indices():
    steps = np.random.default_rng(0).integers(-4, 5, (6, 2))
    expected = [
        sum(np.prod(steps[list(places), list(word)]) for places in combinations(range(6), len(word)))
        for word in all_words(2, 4)
    ]
    assert sigjit.sig(np.vstack([[0, 0], steps.cumsum(axis=0)]), 4, order=1).tolist() == expected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("d", "m", "order"), [(1, 5, 2), (2, 4, 1), (2, 5, 3), (3, 3, 2), (4, 3, 1), (7, 3, 2)])
def test_every_term_is_right(kind, d, m, order):
    (path,) = kind(np.random.default_rng([d, m]), (1, 12, d))
    steps = np.diff(iterated_sums.fractions(path), axis=0)
    iterated_sums.assert_right_in_every_term(sigjit.sig(path, m, order=order), steps, m, order)


def test_only_the_first_powers_of_a_letter_come_from_the_ends():
    assert sigjit.sig([[60000], [0], [60001]], 3, order=2).tolist()[:2] == [1, 0.5]
    assert sigjit.sig([[0], [1], [0]], 3, order=1).tolist() == [0, -1, 0]
    assert sigjit.sig([[0], [1], [0]], sigjit.Words([(0, 0), (0,)]), order=1).tolist() == [-1, 0]


def test_a_high_order_is_the_plain_call():
    path = normal(9, 3)
    assert_identical([sigjit.sig(path, 3, order=3), sigjit.sig(path, 3, order=99)], [sigjit.sig(path, 3)] * 2)
    assert_identical([sigjit.sig(path, 3, order=3, intervals=[(0.5, 2)])], [sigjit.sig(path, 3, intervals=[(0.5, 2)])])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("options", [{}, {"time": True, "basepoint": True}, {"lead_lag": True}], ids=str)
def test_pieces_windows_prefixes_and_words_agree(order, options):
    path = normal(2500, 2).cumsum(axis=0) / 50

    def by_definition(start, stop):
        points = path[start:stop].repeat(2, axis=0)
        points = np.hstack([points[:-1], points[1:]]) if "lead_lag" in options else path[start:stop]
        if "time" in options:
            points = np.vstack([np.zeros(3), np.column_stack([points, np.linspace(0, 1, len(points))])])
        return iterated_sums.of_steps(np.diff(points, axis=0), 3, order)

    def call(truncation=3, **more):
        return sigjit.sig(path, truncation, order=order, **options, **more)

    assert_close(call(), whole := by_definition(0, 2500))
    assert_close(call(format=2)[-1], whole)
    assert_close(call(windows=SlidingWindows(100, 2))[7], by_definition(14, 114))
    assert_close(call(windows=ExpandingWindows(10, 10))[30], by_definition(0, 310))
    assert_close(call(windows=[(k, 2400 - k * k % 97) for k in range(90)])[5], by_definition(5, 2375))
    words = [(0, 1, 1), (1, 1, 1), (0, 0), (1, 0)]
    everything = all_words(2 + 2 * ("lead_lag" in options) + ("time" in options), 3)
    assert_close(call(sigjit.Words(words)), whole[[everything.index(word) for word in words]])


@pytest.mark.parametrize(("d", "m", "order"), [(1, 4, 2), (2, 4, 1), (3, 4, 2), (5, 3, 1), (5, 3, 2)])
def test_gradients(d, m, order):
    path, g = normal(5, d), normal(sigjit.siglength(d, m))
    expected = iterated_sums.gradient(lambda x: iterated_sums.of_steps(np.diff(x, axis=0), m, order), g, path)
    assert_close(sigjit.sigbackprop(g, path, m, order=order), expected)
    assert_close(sigjit.sigbackprop(g, path, sigjit.Words(all_words(d, m)), order=order), expected)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_kernel_of_that_order_is_their_inner_product(order):
    x, y = normal(6, 2) / 4, normal(8, 2) / 4
    inner = 1 + sigjit.sig(x, 5, order=order) @ sigjit.sig(y, 5, order=order)
    assert_close(sigjit.SignatureKernel(level=5, order=order)(x, y), inner)


def test_what_is_refused():
    with refused("order"):
        sigjit.sig(normal(3, 2), 2, order=0)
    with pytest.raises(TypeError, match="order"):
        sigjit.sig(normal(3, 2), 2, order=1.5)
    with pytest.raises(TypeError, match="order"):
        sigjit.logsig(normal(3, 2), 2, order=1)
    with refused("intervals"):
        sigjit.sigbackprop(np.ones((1, 6)), normal(3, 2), 2, order=1, intervals=[(0, 1)])
