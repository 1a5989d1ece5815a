"""The makers of windows, and what is promised of windows beyond being equal to their slices."""

import numpy as np
import pytest
import reference
from support import assert_close, normal, refused

import sigjit


@pytest.mark.parametrize(("n", "size", "step"), [(1, 1, 1), (5, 5, 1), (5, 1, 1), (10, 3, 2), (10, 4, 2), (9, 2, 20)])
def test_sliding_and_expanding_windows(n, size, step):
    stops = range(size, n + 1, step)
    assert sigjit.sliding_windows(n, size, step).tolist() == [[stop - size, stop] for stop in stops]
    assert sigjit.expanding_windows(n, size, step).tolist() == [[0, stop] for stop in stops]


def test_expanding_windows_are_the_prefixes():
    path = normal(9, 2)
    assert_close(sigjit.sig(path, 3, windows=sigjit.expanding_windows(9)), sigjit.sig(path, 3, 2))


@pytest.mark.parametrize(("n", "depth"), [(1, 0), (2, 0), (3, 1), (9, 3), (12, 3), (100, 4)])
def test_each_dyadic_window_is_its_two_halves_joined(n, depth):
    windows = sigjit.dyadic_windows(n, depth)
    assert windows.shape == (2 ** (depth + 1) - 1, 2) and windows[0].tolist() == [0, n]
    sizes = windows[:, 1] - windows[:, 0]
    assert (abs(sizes[1::2] - sizes[2::2]) <= 1).all() and (sizes[1:] >= 2).all()
    sigs = sigjit.sig(normal(n, 2), 3, windows=windows)
    assert_close(sigjit.sigcombine(sigs[1::2], sigs[2::2], 2, 3), sigs[: 2**depth - 1])


@pytest.mark.parametrize(
    ("maker", "arguments", "name"),
    [
        (sigjit.sliding_windows, (4, 5), "size"),
        (sigjit.sliding_windows, (4, 0), "size"),
        (sigjit.sliding_windows, (4, 2, 0), "step"),
        (sigjit.expanding_windows, (0,), "n"),
        (sigjit.expanding_windows, (4, 2, -1), "step"),
        (sigjit.dyadic_windows, (8, 3), "depth"),
        (sigjit.dyadic_windows, (8, -1), "depth"),
    ],
)
def test_makers_refuse_what_cannot_be_made(maker, arguments, name):
    with refused(name):
        maker(*arguments)


def test_makers_take_only_integers():
    with pytest.raises(TypeError, match="size"):
        sigjit.sliding_windows(10, 2.5)


@pytest.mark.parametrize("size", [12, 300])
def test_windows_do_not_drift_on_a_long_trending_path(size):
    # By the end, the signature of the whole path is 1e8 to 1e15 times a window's, so undoing steps would show.
    n = 60_000
    path = (normal(n, 2) + np.array([3, -2])).cumsum(axis=0)
    windows = sigjit.sliding_windows(n, size)
    result, levels = sigjit.sig(path, 4, windows=windows), sigjit.siglevels(2, 4)
    for index in (0, n // 2, -1):
        expected = reference.floats(reference.signature(path[slice(*windows[index])], 4))
        for level in range(1, 5):
            assert_close(result[index, levels == level], expected[levels == level], 1e-13)


def test_the_gradient_of_the_last_window_does_not_drift():
    n, size = 20_000, 8
    path = (normal(n, 2) + np.array([3, -2])).cumsum(axis=0)
    windows = sigjit.sliding_windows(n, size)
    g = normal(len(windows), 30)
    g[-size:-1] = 0  # so that only the last window moves the last points
    (expected,) = reference.gradient(lambda points: reference.signature(points, 4), g[-1], path[-size:])
    assert_close(sigjit.sigbackprop(g, path, 4, windows=windows)[-size:], expected)


@pytest.mark.parametrize("shape", [(1, 21_000), (30, 700)])
def test_more_windows_than_are_worked_on_at_once(shape):
    paths, size = normal(*shape, 2).cumsum(axis=1), 5
    windows = sigjit.sliding_windows(shape[1], size)
    slices = np.lib.stride_tricks.sliding_window_view(paths, size, axis=1).swapaxes(2, 3)
    assert_close(sigjit.sig(paths, 4, windows=windows), sigjit.sig(slices, 4))
    g = normal(shape[0], len(windows), 30)
    each, expected = sigjit.sigbackprop(g, slices, 4), np.zeros_like(paths)
    for offset in range(size):
        expected[:, offset : offset + len(windows)] += each[:, :, offset]
    assert_close(sigjit.sigbackprop(g, paths, 4, windows=windows), expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e70])
def test_a_bad_point_spoils_only_the_windows_that_hold_it(bad):
    path, windows = normal(200, 2), sigjit.sliding_windows(200, 10)
    clean = (windows[:, 0] > 100) | (windows[:, 1] <= 100)
    expected = sigjit.sig(path, 4, windows=windows)
    path[100] = bad
    assert_close(sigjit.sig(path, 4, windows=windows)[clean], expected[clean])


def test_the_thread_count_changes_no_bit():
    path, windows = normal(20_000, 2), sigjit.sliding_windows(20_000, 50, 3)
    g = normal(len(windows), 30)
    for call in (lambda **how: sigjit.sig(path, 4, **how), lambda **how: sigjit.sigbackprop(g, path, 4, **how)):
        np.testing.assert_array_equal(call(windows=windows, workers=1), call(windows=windows, workers=4))


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (normal(5, 2), {"windows": [(0, 5), (1, 6)]}, r"windows\[1\] is \[1, 6\), past the end.*5 points"),
        (normal(5, 2), {"windows": [(0, 6)], "basepoint": True, "lead_lag": True}, r"windows\[0\].*5 points"),
        ([normal(5, 2), normal(3, 2)], {"windows": [(0, 3), (0, 4)]}, r"windows\[1\].*path\[1\], which has 3"),
        (normal(2, 2, 5, 2), {"windows": [(0, 4)], "lengths": [[5, 5], [3, 5]]}, r"windows\[0\].*path\[1, 0\]"),
        (normal(5, 2), {"windows": [(3, 1)]}, r"windows\[0\] is \[3, 1\)"),
        (normal(5, 2), {"windows": [(-2, 5)]}, r"windows\[0\] is \[-2, 5\)"),
        (normal(5, 2), {"windows": (0, 3)}, r"windows must be a list of \(start, stop\) pairs"),
        (normal(5, 2), {"windows": 3}, r"windows must be a list of \(start, stop\) pairs"),
        (normal(5, 2), {"windows": [(0, 2.5)]}, "windows must hold integers"),
    ],
)
def test_errors_name_the_window_at_fault(path, options, message):
    with pytest.raises(ValueError, match=message):
        sigjit.sig(path, 2, **options)
    with pytest.raises(ValueError, match=message):
        sigjit.logsigbackprop([], path, 2, **options)
