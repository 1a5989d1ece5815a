"""What was pickled by any release opens in this one. The samples are never regenerated."""

import datetime
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import CORNER, CORNER_SIGNATURE, assert_close

import sigjit

pytestmark = pytest.mark.emulated

DATA = Path(__file__).parents[1] / "data"


def test_prepared_format_1():
    s = pickle.loads((DATA / "prepared_format_1.pickle").read_bytes())
    assert s == sigjit.prepare(2, 3, "OH2")
    assert_close(sigjit.logsig(CORNER, s), [1, 1, 1 / 2, 1 / 12, -1 / 12])
    assert_close(sigjit.logsigtosig(sigjit.logsig(CORNER, s), s)[:6], CORNER_SIGNATURE)


def test_rotation_invariants_format_1():
    r = pickle.loads((DATA / "rotation_invariants_format_1.pickle").read_bytes())
    assert r == sigjit.rotinv2dprepare(4, "a")
    assert_close(sigjit.rotinv2d(CORNER, r)[:2], [1, -1])


def test_path_batch_format_1():
    batch = pickle.loads((DATA / "path_batch_format_1.pickle").read_bytes())
    assert (batch.ids.tolist(), batch.channels, str(batch.origin)) == (
        ["b", "a"],
        ("x", "y"),
        "2024-05-01T12:00:00.000",
    )
    assert [path.tolist() for path in batch] == [CORNER, [[2, 3]]]
    assert [stamps.tolist() for stamps in batch.stamps] == [[0.5, 1, 60], [0]]
    assert_close(sigjit.sig(batch, 1, time=True), [[1, 1, 59.5], [0, 0, 0]])
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        batch.__setstate__(batch.__getstate__() | {"format": 99})


def test_path_batch_format_1_gets_its_ticks_back():
    batch = pickle.loads((DATA / "path_batch_format_1.pickle").read_bytes())
    assert (batch._paths.stamps.dtype, batch._paths.stamps.tolist(), batch._paths.ticks_per_unit) == (
        "i8",
        [500, 1000, 60_000, 0],
        1000,
    )


def test_path_batch_format_2():
    """The path "a" lasts 250 ns, ten years after the origin, and its channel "n" holds epoch nanoseconds."""
    batch = pickle.loads((DATA / "path_batch_format_2.pickle").read_bytes())
    assert (batch.ids.tolist(), batch.channels) == (["a", "b"], ("x", "n"))
    assert (str(batch.origin), str(batch.unit)) == ("2014-05-01T12:00:00.000000000", "1 seconds")
    assert [path.tolist() for path in batch] == [[[0.5, 1.7e18], [2, 1.7e18]], [[3, 7]]]
    for copy in (batch, pickle.loads(pickle.dumps(batch))):
        assert sigjit.sig(copy, 1, time=True).tolist() == [[1.5, 100, 250e-9], [0, 0, 0]]


def test_words_and_rules_format_1():
    assert pickle.loads((DATA / "words_and_rules_format_1.pickle").read_bytes()) == [
        sigjit.Words([(1, 0), (70000,)]),
        sigjit.DyadicWindows(2),
        sigjit.SlidingWindows(5, 2),
        sigjit.ExpandingWindows(3),
        sigjit.prepare(2, 3, "W"),
    ]


def test_signature_kernel_format_1():
    plain, changed = pickle.loads((DATA / "signature_kernel_format_1.pickle").read_bytes())
    assert repr(plain) == "sigjit.SignatureKernel()"
    assert_close(plain(CORNER, [[0, 0], [1, 1]]), 4.252350879503, 1e-6)
    flags = dict.fromkeys(("normalize", "lead_lag", "time", "basepoint"), True)
    expected = sigjit.SignatureKernel(
        "matern32", bandwidth=0.5, level=3, tolerance=1e-4, order=2, dtype="float32", workers=2, **flags
    )
    assert vars(changed) == vars(expected)
    assert changed(CORNER, [[0, 0], [1, 1]]) == expected(CORNER, [[0, 0], [1, 1]])


def sample(name):
    return pickle.loads((DATA / f"{name}.pickle").read_bytes())


def test_events_format_1():
    stamped, numbered = sample("events_format_1")
    assert ([tokens.tolist() for tokens in stamped], stamped.vocabulary) == ([list("abb"), list("ba")], ("a", "b"))
    assert sigjit.sig(stamped, 1, time=True).tolist() == [[1, 5, 5], [5, 4, 7]]
    assert (numbered[0].tolist(), numbered.vocabulary) == ([3], range(10**6))


def test_more_rules_format_1():
    assert sample("more_rules_format_1") == [
        sigjit.EqualWindows(3),
        sigjit.TilingWindows(2),
        sigjit.SpanWindows(0.5, previous=False),
        sigjit.SpanWindows(datetime.timedelta(minutes=1)),
    ]


def test_signature_kernel_format_2():
    assert_close([k(CORNER, CORNER) for k in sample("signature_kernel_format_2")], [1 + 4 + 4, 1 + 1 + 9])


def test_path_batch_with_a_unit_format_2():
    batch = sample("path_batch_with_a_unit_format_2")
    assert (batch.ids.tolist(), batch.unit, batch.stamps[0].tolist()) == ([("a", 1)], np.timedelta64(1, "m"), [0, 2])
    np.testing.assert_array_equal(batch[0], [[1, 10], [3, np.nan]])


def test_stream_format_3():
    with_a_span, iterated_sums, empty = sample("stream_format_3")
    with_a_span.push([15], np.datetime64("2024-03-01T09:01:40"))
    assert with_a_span.sig().tolist() == [4, 80, 8, 30, 290, 3200]
    iterated_sums.push([4])
    assert_close(iterated_sums.sig(), sigjit.sig([[1], [3], [4]], 2, lead_lag=True, basepoint=True, order=1))
    assert repr(empty) == "<sigjit.Stream(2, 2, span=3) after 0 points>"


STORED = [
    sigjit.Events(["a"]),
    sigjit.SpanWindows(datetime.timedelta(1)),
    sigjit.prepare(2, 2),
    sigjit.rotinv2dprepare(2, "a"),
    sigjit.Words([(0,)]),
    sigjit.SlidingWindows(2),
    sigjit.SignatureKernel(),
]


@pytest.mark.parametrize("stored", STORED, ids=repr)
def test_a_later_format_is_refused_and_no_private_name_is_stored(stored):
    assert b"sigjit._" not in pickle.dumps(stored)
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        object.__new__(type(stored)).__setstate__(stored.__getstate__() | {"format": 99})
