"""A repeated call with index arrays, or with a long path, runs from a recording and gives the same bits."""

from unittest import mock

import numpy as np
import pytest
from support import normal

import sigjit
from sigjit._base import tuning
from sigjit._call import calls
from sigjit._call.dispatch import forget_plans

N = 40
STAMPS = np.cumsum(np.random.default_rng(0).random((3, N)), axis=1)
UNEVEN = np.array([[0, 30], [5, 40], [2, 38], [7, 7], [1, 39], [0, 40]] * 3)
KINDS = {
    "tiling": {"windows": sigjit.sliding_windows(N, 6, 5)},
    "sliding": {"windows": sigjit.SlidingWindows(20), "basepoint": True},
    "expanding": {"windows": sigjit.ExpandingWindows(), "time": True},
    "uneven": {"windows": UNEVEN, "time": True, "basepoint": True, "lead_lag": True},
    "own windows": {"windows": np.stack([UNEVEN, UNEVEN[::-1], UNEVEN // 2])},
    "lengths": {"windows": sigjit.DyadicWindows(2), "lengths": np.array([N, 9, 25])},
    "stamps": {"stamps": STAMPS, "time": True},
    "shared stamps": {"stamps": np.arange(N, dtype=np.int32), "time": True, "windows": UNEVEN},
    "intervals": {"intervals": np.array([[0.7, 9.1], [3.3, 3.4], [1.2, 15.0]]), "stamps": STAMPS, "time": True},
    "long": {},
    "long prefixes": {"format": 2, "basepoint": True},
}


@pytest.fixture(autouse=True)
def _fresh():
    forget_plans()


def in_python():
    return mock.patch.object(calls.PathCall, "run", autospec=True, side_effect=calls.PathCall.run)


def afresh(function, *arguments, **options):
    """A list of paths is never recorded."""
    *before, path, level = arguments
    return np.asarray(function(*before, list(path), level, **options))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", ["sig", "logsig", "sigbackprop", "logsigbackprop"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_repeated_call_takes_no_python_and_gives_the_same_bits(kind, name, dtype):
    function, options = getattr(sigjit, name), KINDS[kind] | {"dtype": dtype, "workers": 1}
    shape = (2, 2100, 2) if kind.startswith("long") else (3, N, 2)
    values = getattr(sigjit, name.removesuffix("backprop"))(np.zeros(shape), 2, **options)
    counts = []
    for seed in range(6):
        path = normal(*shape, seed=seed).astype(dtype)
        arguments = [normal(*values.shape, seed=seed + 9)] * name.endswith("backprop") + [path, 2]
        with in_python() as run:
            result = function(*arguments, **options)
        counts.append(run.call_count)
        assert result.dtype == dtype
        np.testing.assert_array_equal(result, afresh(function, *arguments, **options))
    assert counts[3:].count(0) >= 2  # one may choose its plan again


def test_index_arrays_that_change_in_place_are_read_again():
    path, windows, stamps = normal(3, N, 2), UNEVEN.copy(), STAMPS.copy()
    spans = np.array([[0.7, 9.1], [3.3, 3.4]])
    for turn in range(12):
        for options in ({"windows": windows}, {"intervals": spans}):
            options |= {"stamps": stamps, "time": True}
            np.testing.assert_array_equal(sigjit.sig(path, 3, **options), afresh(sigjit.sig, path, 3, **options))
        if turn % 4 == 3:
            windows[0, 1] -= 1
            spans += 0.5
        if turn > 8:
            stamps *= 1.5


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda t: t[::-1].copy(), "never decrease"), (lambda t: t * np.nan, "finite"), (lambda t: t + 1e9, "float32")],
)
def test_a_recording_refuses_the_stamps_that_a_first_call_would(change, message):
    path, stamps = normal(3, N, 2), np.arange(N, dtype=np.float32) / 4
    for _ in range(4):
        sigjit.sig(path, 2, time=True, stamps=stamps)
    with pytest.raises(sigjit.InputError, match=message):
        sigjit.sig(path, 2, time=True, stamps=change(stamps))


def test_stamps_that_share_the_memory_of_the_points_are_not_taken_for_them():
    stamps = STAMPS[0].copy()
    for _ in range(4):
        sigjit.sig(stamps[:, None], 2, time=True, stamps=stamps)
    path = normal(1, N, 1)
    expected = afresh(sigjit.sig, path, 2, time=True, stamps=stamps)[0]
    np.testing.assert_array_equal(sigjit.sig(path[0], 2, time=True, stamps=stamps), expected)


@pytest.mark.parametrize("name", ["sig", "sigbackprop"])
def test_a_call_that_takes_threads_is_recorded_too(name, monkeypatch):
    monkeypatch.setattr(tuning, "SECONDS_PER_THREAD", 1e-6)
    function, options, counts = getattr(sigjit, name), {"windows": UNEVEN, "workers": 3}, []
    for seed in range(6):
        arguments = [normal(20, len(UNEVEN), 14, seed=seed)] * (name != "sig") + [normal(20, N, 2, seed=seed), 3]
        with in_python() as run:
            result = function(*arguments, **options)
        counts.append(run.call_count)
        np.testing.assert_array_equal(result, afresh(function, *arguments, **options | {"workers": 1}))
    assert counts[3:].count(0) >= 2
