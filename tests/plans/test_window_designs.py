"""Every design for windows and for long prefixes gives what slices do, and is taken where it should be."""

import itertools

import children
import numpy as np
import pytest
from support import assert_close, normal

import sigjit
from sigjit._call.dispatch import forget_plans

AUGMENTATIONS = [
    dict(zip(("lead_lag", "time", "basepoint"), flags, strict=True))
    for flags in itertools.product([False, True], repeat=3)
]
each_augmentation = pytest.mark.parametrize("options", AUGMENTATIONS, ids=str)
DESIGNS = [
    ("Sliding", 200, sigjit.sliding_windows(200, 30)),
    ("Sliding", 200, 5 + sigjit.sliding_windows(190, 41, 3)),
    ("Sliding", 400, sigjit.sliding_windows(400, 301, 10)),
    ("Sliding", 300, sigjit.sliding_windows(300, 280, 7)),
    ("Expanding", 90, sigjit.expanding_windows(90)),
    ("Expanding", 90, 4 + sigjit.expanding_windows(85, 17, 5)),
    ("Expanding(Prefixes", 2500, sigjit.expanding_windows(2500, 2, 1)),
    ("Expanding(Prefixes", 2500, 3 + sigjit.expanding_windows(2490, 700, 11)),
    ("Slices", 200, sigjit.sliding_windows(200, 20, 19)),
    ("Slices", 129, sigjit.dyadic_windows(129, 4)),
    ("Slices", 20, np.array([(3, 4), (0, 20), (7, 9)])),
    ("ByRanges", 3000, np.array([(0, 2900), (7, 2500), (100, 101), (40, 3000)])),
]


def planned(function, *arguments, **options):
    forget_plans()
    with children.logged("DEBUG") as messages:
        result = function(*arguments, **options)
    return result, messages[-1].removeprefix("planned ")


@each_augmentation
@pytest.mark.parametrize(("design", "n", "windows"), DESIGNS, ids=[f"{row[0]}-{len(row[2])}" for row in DESIGNS])
def test_windows_equal_their_slices(design, n, windows, options):
    paths = normal(5, n, 2).cumsum(axis=1) / n**0.5
    for function in sigjit.sig, sigjit.logsig:
        result, plan = planned(function, paths, 3, windows=windows, **options)
        assert plan.startswith(design)
        for index in {0, 1, len(windows) // 3, len(windows) // 2, len(windows) - 2, len(windows) - 1}:
            assert_close(result[:, index], function(paths[:, slice(*windows[index])], 3, **options))


@pytest.mark.parametrize(("d", "m"), [(1, 5), (3, 1), (3, 8), (20, 3)])
def test_every_sliding_window_of_deep_and_wide_signatures(d, m):
    path, windows = normal(70, d).cumsum(axis=0) / 8, sigjit.sliding_windows(70, 25, 2)
    result, plan = planned(sigjit.sig, path, m, windows=windows, basepoint=True)
    assert plan.startswith("Sliding")
    assert_close(result, sigjit.sig([path[start:stop] for start, stop in windows], m, basepoint=True))


@each_augmentation
@pytest.mark.parametrize("method", [None, "C", "S"])
def test_the_prefixes_of_long_paths_are_those_of_one_sweep(method, options, monkeypatch):
    paths = [normal(n, 2).cumsum(axis=0) / n**0.5 for n in (2100, 7, 4200, 2051)]
    call = (sigjit.sig, paths, 3) if method is None else (sigjit.logsig, paths, 3, method)
    result, plan = planned(*call, format=2, **options)
    assert plan.startswith("ByLength") and "Prefixes(16" in plan
    monkeypatch.setattr("sigjit._base.tuning.LONGEST_UNCUT_PATH", 2**20)
    expected, plan = planned(*call, format=2, **options)
    assert plan.startswith("Sweep")
    forget_plans()
    assert_close(np.concatenate(result), np.concatenate(expected))


def test_windows_may_hold_more_points_in_all_than_32_bits_count():
    line, windows = np.arange(100_001.0)[:, None] * [1, 2], sigjit.SlidingWindows(50_001)
    result, plan = planned(sigjit.sig, line, 2, windows=windows)
    assert plan.startswith("Sliding")
    assert_close(result, np.tile([5e4, 1e5, 1.25e9, 2.5e9, 2.5e9, 5e9], (50_001, 1)))
    gradient = sigjit.sigbackprop(np.ones((50_001, 2)), line, 1, windows=windows)
    assert (gradient == np.sign(np.arange(-50_000, 50_001))[:, None]).all()
