"""`rectilinear=True` is the plain call on points that have been written out."""

import iterated_sums
import numpy as np
import pytest
from support import assert_close, normal, refused

import sigjit
from sigjit import DyadicWindows, ExpandingWindows, SlidingWindows

ON = {"time": True, "rectilinear": True}
CALLS = {
    "sig": lambda path, **options: sigjit.sig(path, 3, **options),
    "words": lambda path, **options: sigjit.sig(path, sigjit.Words([(2, 0), (0, 2, 1), (2, 2), (1,)]), **options),
    **{
        method: lambda path, method=method, **options: sigjit.logsig(path, 2 if method == "A" else 3, method, **options)
        for method in "COSAX"
    },
}


def walk(n, seed=0):
    return normal(n, 2, seed=seed).cumsum(axis=0) / n**0.5 + 2


def stamps_of(n, kind):
    return None if kind is None else (np.random.default_rng(n).integers(0, 4, n).cumsum() + 5) * kind


def test_time_moves_first():
    assert sigjit.sig([[0], [2]], 2, **ON).tolist() == [2, 1, 2, 0, 2, 0.5]


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("kind", [None, 1, 0.01])
@pytest.mark.parametrize("basepoint", [False, True])
def test_whole_paths_and_their_prefixes(name, kind, basepoint):
    call, lengths = CALLS[name], (1, 2, 7, 70, 2100)
    paths, stamps = list(map(walk, lengths)), [stamps_of(n, kind) for n in lengths]
    options = ON | {"stamps": stamps if kind else None, "basepoint": basepoint}

    def expected(index, stop):
        own = stamps[index][:stop] if kind else None
        return call(iterated_sums.rectilinear(paths[index][:stop], own, basepoint=basepoint))

    for index, (whole, prefixes) in enumerate(
        zip(call(paths, **options), call(paths, format=2, **options), strict=True)
    ):
        assert_close(whole, expected(index, None), 1e-11)
        assert len(prefixes) == lengths[index] - 1 + basepoint
        for row in {0, len(prefixes) // 2, len(prefixes) - 1} if len(prefixes) else ():
            assert_close(prefixes[row], expected(index, row + 2 - basepoint), 1e-11)


@pytest.mark.parametrize("name", ["sig", "words", "C", "S"])
@pytest.mark.parametrize("kind", [None, 0.01])
@pytest.mark.parametrize(
    "windows",
    [SlidingWindows(40, 3), ExpandingWindows(5, 7), DyadicWindows(2), [(k, 300 - k) for k in range(0, 99, 2)]],
)
def test_windows_count_the_given_points(name, kind, windows):
    call, path, stamps = CALLS[name], walk(300), stamps_of(300, kind)
    pairs = windows if isinstance(windows, list) else windows._windows(np.array([300]))
    for basepoint in (False, True):
        cuts = [
            iterated_sums.rectilinear(path[a:b], stamps[a:b] if kind else None, basepoint=basepoint) for a, b in pairs
        ]
        assert_close(call(path, windows=windows, stamps=stamps, basepoint=basepoint, **ON), call(cuts), 1e-11)


@pytest.mark.parametrize("kind", [None, 1])
@pytest.mark.parametrize("basepoint", [False, True])
@pytest.mark.parametrize("options", [{}, {"format": 2}, {"windows": [(0, 6), (1, 4), (2, 3)]}], ids=str)
def test_gradients(kind, basepoint, options):
    path, stamps = walk(6), stamps_of(6, kind)
    pairs = [(0, stop) for stop in range(2 - basepoint, 7)] if "format" in options else options.get("windows", [(0, 6)])

    def by_definition(points):
        cuts = [
            iterated_sums.rectilinear(points[a:b], stamps[a:b] if kind else None, basepoint=basepoint) for a, b in pairs
        ]
        return np.squeeze([iterated_sums.of_steps(np.diff(cut, axis=0), 3) for cut in cuts])

    g = normal(*by_definition(path).shape)
    found = sigjit.sigbackprop(g, path, 3, stamps=stamps, basepoint=basepoint, **ON, **options)
    assert_close(found, iterated_sums.gradient(by_definition, g, path))


def test_large_integers_are_subtracted_exactly():
    small = np.array([[0, 5], [3, 1], [4, 9]])
    assert_close(sigjit.sig(small + 17 * 10**17, 3, **ON), sigjit.sig(small, 3, **ON), 0)


def test_what_it_cannot_go_with():
    with refused("time=True"):
        sigjit.sig(walk(3), 2, rectilinear=True)
    with refused("lead_lag"):
        sigjit.logsig(walk(3), 2, lead_lag=True, **ON)
    for _ in range(3):  # a repeated call takes another way in
        with refused("intervals"):
            sigjit.sig(walk(3), 2, intervals=[(0, 1)], **ON)
