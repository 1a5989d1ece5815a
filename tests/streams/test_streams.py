"""A stream gives what `sig` gives for its range of points, however they came, and whatever went before."""

import copy
import doctest
import math
import pickle
import signal
import sys
import threading
import tracemalloc
from collections import namedtuple
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import reference
import term_errors
from support import CORNER, CORNER_SIGNATURE, assert_close, normal, refused

import sigjit
from sigjit import Stream

KINDS = {"whole": {}, "window": {"window": 23}, "history": {"history": True}, "both": {"window": 23, "history": True}}
every_kind = pytest.mark.parametrize("settings", KINDS.values(), ids=KINDS)
PATHS = ["far_walk", "spike", "constant_channel", "closed", "staircase", "scaled_walk"]


def fed(points, m=3, **settings):
    stream = Stream(np.shape(points)[-1], m, **settings)
    stream.extend(points)
    return stream


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def assert_right_in_every_term(actual, points, m):
    """Hold the difference from `sig` to (n + 4m) · eps · Ŝ, so that a structural zero must be exact."""
    forwards = np.abs(np.diff(points, axis=-2, prepend=points[..., :1, :])).cumsum(axis=-2)
    bound = (points.shape[-2] + 4 * m) * term_errors.EPS * sigjit.sig(forwards, m)
    assert actual.shape == bound.shape
    assert (np.abs(actual - sigjit.sig(points, m)) <= bound).all()


def test_a_spike_that_has_left_the_window_costs_no_digits():
    stream = Stream(2, 4, window=3)
    for point in [(0, 0), (10000.1, 7000.3), (10001.1, 7000.3), (10001.1, 7001.3)]:
        stream.push(point)
    assert stream.sig()[reference.words(2, 4).index((1, 1, 1, 1))] == 1 / 24


@every_kind
@pytest.mark.parametrize(("d", "m"), [(1, 4), (3, 1), (2, 5)])
def test_words_of_one_letter_are_right_relative_to_themselves(settings, d, m):
    points = normal(200, d) * 1e5
    points[[0, 70, -23, -1]] = 60000 + normal(4, d)
    stream = fed(points, m, **settings)
    ranges = [((), -settings.get("window", 200)), *([((70, 200), 70)] if "history" in settings else [])]
    for ends, first in ranges:
        assert_same(stream.logsig(*ends)[:d], points[-1] - points[first])
        for word, term in zip(reference.words(d, m), stream.sig(*ends), strict=True):
            if len(set(word)) == 1:
                moved = Fraction(points[-1, word[0] - 1]) - Fraction(points[first, word[0] - 1])
                exact = moved ** len(word) / math.factorial(len(word))
                assert abs(Fraction(term) / exact - 1) <= 2 * len(word) * term_errors.EPS


@every_kind
def test_a_bad_tick_and_a_closed_path(settings):
    assert fed([[60000, 0], [0, 0.5], [60001, 1]], 4, **settings).sig()[14] == 1 / 24
    closed = fed([[0.1, 0], [0.7, 1], [0.3, 2], [0.1, 0]], 2, **settings)
    assert closed.sig()[[0, 1, 2, 5]].tolist() == [0] * 4 and closed.logsig()[:2].tolist() == [0, 0]


@every_kind
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_reading_between_the_ends_still_spreads(settings, bad):
    stream = fed([[0, 0], [bad, 1], [1, 2]], 2, **settings)
    assert_same(stream.sig(), np.array([np.nan, 2, np.nan, np.nan, np.nan, 2]))
    assert_same(stream.logsig(), np.array([np.nan, 2, np.nan]))


NANOSECONDS = 17 * 10**17
WAYS_IN = {
    "list": lambda stream, rows: [stream.push(row) for row in rows],
    "int64": lambda stream, rows: [stream.push(np.array(row)) for row in rows],
    "uint64": lambda stream, rows: stream.extend(np.array(rows, np.uint64)),
    "swapped bytes": lambda stream, rows: stream.extend(np.asfortranarray(rows, ">i8")),
    "beside a float": lambda stream, rows: [stream.push((row[0], float(row[1]))) for row in rows],
    "lists beside floats": lambda stream, rows: stream.extend([[row[0], float(row[1])] for row in rows]),
    "objects": lambda stream, rows: stream.extend(np.array(rows, object)),
}


@every_kind
@pytest.mark.parametrize("first_way", WAYS_IN)
def test_integers_are_subtracted_before_they_are_rounded(settings, first_way):
    random, stream = np.random.default_rng(0), Stream(2, 3, **settings)
    small = random.integers(0, 50, (400, 2))
    small[::40, 0] = 0  # a float64 holds these points
    rows = (small + np.array([NANOSECONDS, 0])).tolist()
    WAYS_IN[first_way](stream, rows[1:2])
    while (at := len(stream) + 1) < 400:
        if at % 40 == 0:
            stream.push(np.array(rows[at], float))
        else:
            WAYS_IN[random.choice(list(WAYS_IN))](
                stream, rows[at : min(at + random.integers(1, 20), at // 40 * 40 + 40)]
            )
        stream = pickle.loads(pickle.dumps(stream)) if random.random() < 0.3 else stream
        assert_same(stream.sig(), fed(small[1 : len(stream) + 1], **settings).sig())
    assert_same(stream.logsig(), fed(small[1:], **settings).logsig())


@every_kind
def test_the_ends_of_the_range_of_integers_after_floats(settings):
    for start, point in [(2.0**64, 2**64 - 3), (-(2.0**63), 5 - 2**63), (2.0**53, 2**53 + 1), (2.0**70, 2**70 + 7)]:
        for value in [point], np.array([point]):
            stream = fed([[start]], 1, **settings)
            stream.push(value)
            assert stream.sig().tolist() == [point - int(start)]


def test_a_range_inside_one_extend():
    assert fed([[0], [1], [3], [6]], 2, history=True).sig(0, 2).tolist() == [1, 0.5]


@every_kind
@pytest.mark.parametrize("kind", PATHS)
def test_every_term_is_within_the_bound_of_the_exact_value(kind, settings):
    sample = term_errors.Sample(getattr(term_errors, kind), 2, settings.get("window", 140), 2, 3)
    stream = fed(normal(2, 36 if settings else 0, 2) * 1e9, **settings)
    stream.extend(sample.points)
    assert sample.signature_error(stream.sig(36) if settings == KINDS["history"] else stream.sig()) <= 1


@pytest.mark.parametrize(("d", "m"), [(1, 5), (4, 1), (3, 3), (7, 2)])
def test_all_the_points_after_each_push(d, m):
    points, stream = normal(2, 1, 140, d), Stream(d, m)
    for count in range(1, 141):
        stream.push(points[..., count - 1, :])
        assert len(stream) == count
        assert_right_in_every_term(stream.sig(), points[..., :count, :], m)
    if min(d, m) > 1:
        assert_same(stream.sig(), sigjit.sig(points, m))


@pytest.mark.parametrize("window", [1, 2, 3, 4, 9, 10, 17, 65, 70])
def test_a_window_after_each_push(window):
    random = np.random.default_rng(window)
    points = np.concatenate([getattr(term_errors, kind)(random, (1, 3 * window + 70, 2)) for kind in PATHS])
    stream = Stream(2, 4, window=window)
    for count in range(1, points.shape[1] + 1):
        stream.push(points[:, count - 1])
        assert_right_in_every_term(stream.sig(), points[:, max(count - window, 0) : count], 4)


def test_ranges_of_a_history():
    random = np.random.default_rng(0)
    points = np.concatenate([getattr(term_errors, kind)(random, (1, 1100, 2)) for kind in PATHS])
    stream = Stream(2, 3, history=True)
    for part in np.array_split(points, 9, axis=1):
        stream.extend(part)
    edges = [0, 1, 63, 64, 65, 66, 128, 129, 192, 257, 500, 512, 513, 1024, 1025, 1089, 1100]
    for start, stop in [(start, stop) for start in edges for stop in edges if start < stop]:
        assert_right_in_every_term(stream.sig(start, stop), points[:, start:stop], 3)
    assert_same(stream.sig(70), stream.sig(70, 1100))
    assert_same(stream.sig(stop=np.int32(70)), stream.sig(0, 70))
    assert_same(stream.sig(), stream.sig(0, 1100))


def test_a_window_with_a_history_is_each_of_them():
    points = normal(200, 2)
    both = fed(points, **KINDS["both"])
    assert_same(both.sig(), fed(points, **KINDS["window"]).sig())
    assert_same(both.sig(0), fed(points, history=True).sig())


@pytest.mark.parametrize("bad", [1e300, np.inf, np.nan])
def test_a_bad_reading_leaves_no_trace_outside_the_range(bad):
    points = normal(2, 300, 2)
    spoilt = points.copy()
    spoilt[0, 128] = bad
    clean, stream = Stream(2, 3, **KINDS["both"]), Stream(2, 3, **KINDS["both"])
    for index in range(300):
        clean.push(points[:, index])
        stream.push(spoilt[:, index])
        is_inside = 128 <= index < 128 + 23
        assert np.isfinite(stream.sig()[0]).all() != is_inside
        assert_same(stream.sig()[int(is_inside) :], clean.sig()[int(is_inside) :])
    for start, stop in [(0, 128), (129, 300), (128, 129)]:
        assert_same(stream.sig(start, stop), clean.sig(start, stop))


@every_kind
def test_values_do_not_depend_on_splits_queries_pickles_or_the_batch(settings):
    random, points, stream = np.random.default_rng(0), normal(3, 1200, 2), Stream(2, 3, **settings)
    while (count := len(stream)) < 1200:
        if random.random() < 0.5:
            stream.push(points[:, count])
        else:
            stream.extend(points[:, count : count + random.choice([0, 2, 3, 7, 22, 150])])
        if random.random() < 0.2:
            stream = pickle.loads(pickle.dumps(stream))
        alone = fed(points[1, : len(stream)], **settings)
        assert_same(stream.sig()[1], alone.sig())
        if "history" in settings and random.random() < 0.5:
            start = min(random.choice([0, 5]), len(stream))
            for stop in random.integers(start, len(stream) + 1, 3):
                assert_same(stream.sig(start, stop)[1], copy.copy(alone).sig(start, stop))


@pytest.mark.parametrize(("d", "m"), [(1, 3), (3, 1), (2, 4), (3, 3)])
def test_log_signatures_are_in_the_lyndon_basis(d, m):
    points = normal(7, d)
    stream = fed(points, m, window=4, history=True)
    assert_close(stream.logsig(), reference.log_signature(points[-4:], m))
    assert_close(stream.logsig(1, 6), reference.log_signature(points[1:6], m))
    if min(d, m) > 1:
        assert_same(fed(points[None], m).logsig(), sigjit.logsig(points[None], m, "S"))


@every_kind
def test_fewer_than_two_points_give_zeros(settings):
    stream = Stream(2, 2, **settings)
    stream.extend([])
    assert_same(stream.sig(), np.zeros(6))
    assert_same(stream.logsig(), np.zeros(3))
    stream.extend(np.empty((4, 0, 2)))
    assert_same(stream.sig(), np.zeros((4, 6)))
    stream.push(np.full((4, 2), np.nan))
    assert_same(stream.logsig(), np.zeros((4, 3)))
    assert_same(copy.copy(fed(np.empty((0, 200, 2)), 2, **settings)).sig(), np.zeros((0, 6)))


def test_ranges_are_checked():
    stream = fed(normal(5, 2), history=True)
    assert_same(stream.sig(5, 5), np.zeros(14))
    for start, stop in [(-1, 3), (0, -1), (3, 2), (0, 6), (6, None), (0, 2**70)]:
        with refused("start and stop must have 0 <= start <= stop <= 5"):
            stream.sig(start, stop)
    with pytest.raises(TypeError, match="stop must be an integer"):
        stream.logsig(0, 2.0)
    for settings in ({}, {"window": 5}):
        with refused("history=True"):
            fed(normal(5, 2), **settings).sig(0, 5)


@pytest.mark.parametrize("dtype", [bool, np.int16, np.uint64, np.float16, np.float32, ">f8", object, float])
def test_any_real_dtype_and_layout(dtype, monkeypatch):
    monkeypatch.setattr("sigjit._base.tuning.LARGEST_COPY_BYTES", 500)
    points = np.random.default_rng(0).integers(0, 3, (2, 50, 3)).astype(dtype).T[:, ::-1]
    stream = Stream(2, 3)
    stream.push(points[:, 0])
    stream.extend(points[:, 1:-2])
    stream.push(points[:, -2])
    stream.push(points[:, -1].tolist())
    assert_same(stream.sig(), sigjit.sig(points.astype(float), 3))


@every_kind
def test_no_memory_is_shared_with_the_caller(settings):
    points = np.array(CORNER, float)
    references, stream = sys.getrefcount(points), Stream(2, 2, **settings)
    stream.extend(points[:2])
    stream.push(points[2])
    points[:] = stream.sig()[:] = np.nan
    stream.push(CORNER[2])
    assert stream.sig().tolist() == CORNER_SIGNATURE
    assert sys.getrefcount(points) == references


@every_kind
@pytest.mark.parametrize("count", [0, 30])
@pytest.mark.parametrize(
    ("method", "value", "message"),
    [
        ("push", [1, 2, 3], "point must have shape"),
        ("push", 1.0, "point must have shape"),
        ("push", [1, None], "None"),
        ("push", [1, 10**400], "fit in float64"),
        ("push", np.array([1j, 2]), "complex"),
        ("push", np.ma.array([1, 2], mask=[0, 1]), "masked"),
        ("extend", np.ones(2), "one point goes to push"),
        ("extend", np.ones((4, 5, 3)), "points must have shape"),
        ("extend", [[1, 2], [3], [4, 5]], r"points\[1\] must have shape"),
        ("extend", [[1, 2], [3, 4], ["5", 6], [7, 8]], r"points\[2\] must hold real numbers"),
    ],
)
def test_a_refused_point_changes_nothing(settings, count, method, value, message):
    stream = fed(normal(count, 2), **settings) if count else Stream(2, 3, **settings)
    before = stream.__getstate__()
    with refused(message):
        getattr(stream, method)(value)
    assert stream.__getstate__() == before


def test_the_first_points_fix_the_batch():
    with refused("several points go to extend"):
        fed(CORNER).push(CORNER)
    with refused(r"shape \(3, n, 2\), since d=2 and the first points had the batch axes"):
        fed(np.ones((3, 5, 2))).extend(np.ones((1, 5, 2)))
    with refused("one channel needs its axis"):
        Stream(1, 2).extend([0, 1, 3, 6])


@pytest.mark.extras
def test_frames_must_keep_their_columns_in_order():
    import pandas as pd

    frame = pd.DataFrame(CORNER, columns=["x", "y"])
    stream = copy.copy(fed(frame, 2))
    with refused("another order"):
        stream.extend(frame[["y", "x"]])
    with refused("another order"):
        fed([frame, frame[["y", "x"]]])
    stream.extend(frame[-1:])
    assert stream.sig().tolist() == CORNER_SIGNATURE


@pytest.mark.extras
def test_no_name_may_stand_in_two_places():
    import pandas as pd

    frame, stream = pd.DataFrame(CORNER, columns=["x", "y"]), Stream(2, 2)
    stream.push(frame.iloc[0])
    stream.push(pd.Series([1, 0], ["a", "b"]))
    stream, swapped = copy.copy(stream), frame[["y", "x"]]
    for method, value in [
        ("push", swapped.iloc[2]),
        ("push", pd.Series([1, 1], ["b", "a"])),
        ("push", next(swapped.itertuples(index=False))),
        ("push", pd.Series([1, 1], ["y", "w"])),
        ("extend", swapped),
        ("extend", [[1, 1], swapped.iloc[2]]),
    ]:
        with refused("go by position"):
            getattr(stream, method)(value)
    stream.push(frame.iloc[2])
    assert stream.sig().tolist() == CORNER_SIGNATURE
    batch = Stream(2, 2)
    batch.push(frame)
    with refused("go by position"):
        batch.push(swapped)
    with refused(r"points\[1\]\[0\].*go by position"):
        fed([[frame], [swapped]])


def test_named_tuples_must_keep_their_fields_in_order():
    stream = Stream(2, 1)
    stream.push(namedtuple("Tick", "x y")(0, 1))
    with refused("go by position"):
        stream.push(namedtuple("Tick", "y x")(1, 0))
    assert len(stream) == 1


def test_settings_are_checked():
    for name, value in [("d", 0), ("m", 0), ("window", 0)]:
        with refused(f"{name} must be at least 1"):
            Stream(**{"d": 2, "m": 2, name: value})
    for name, value in [("window", 2.5), ("history", "yes")]:
        with pytest.raises(TypeError, match=name):
            Stream(2, 2, **{name: value})
    with pytest.raises(RuntimeError, match="__init__"):
        Stream.__new__(Stream).push(np.empty(0))


@pytest.mark.skipif(sys.maxsize < 2**32, reason="NumPy cannot describe such arrays in 32 bits")
def test_what_cannot_fit_is_refused_at_once():
    for d, m, window in [(100, 10, None), (2, 1000, None), (1, 10**6, None), (10**6, 1, 2**31 - 1)]:
        with pytest.raises(sigjit.TooLargeError):
            Stream(d, m, window=window)
    stream = Stream(2, 2, history=True)
    with pytest.raises(sigjit.TooLargeError, match="batch of 1,000,000,000,000 streams"):
        stream.push(np.broadcast_to(0.0, (10**6, 10**6, 2)))
    for _ in range(2):
        with pytest.raises(sigjit.TooLargeError, match="history"):
            stream.extend(np.broadcast_to(0.0, (10**14, 2)))
        stream.extend(CORNER[len(stream) :])
    assert stream.sig().tolist() == CORNER_SIGNATURE


@pytest.mark.parametrize(("settings", "most"), [({}, 20), ({"window": 2500}, 150), ({"history": True}, 3000)])
def test_memory_in_signatures(settings, most):
    """Without a history nothing grows, and neither a window nor a history keeps a signature for each point."""
    points = normal(2500, 3)
    fed(points, 6, **settings)
    tracemalloc.start()
    try:
        stream = Stream(3, 6, **settings)
        for _ in range(16):
            stream.extend(points)
            stream.sig()
        assert tracemalloc.get_traced_memory()[0] < most * 8 * sigjit.siglength(3, 6)
    finally:
        tracemalloc.stop()


@every_kind
def test_threads_take_turns(settings):
    """Each call is long enough to let the other threads in, and adds the same loop."""
    loop = normal(9000, 4)
    stream, seen = Stream(4, 6, **settings), []

    def work():
        stream.extend(loop)
        seen.append(stream.sig().tobytes())

    threads = [threading.Thread(target=work) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    alone, expected = Stream(4, 6, **settings), []
    for _ in threads:
        alone.extend(loop)
        expected.append(alone.sig().tobytes())
    assert stream.__getstate__() == alone.__getstate__()
    assert [signature in expected for signature in seen] == [True] * 3


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer signal")
def test_a_long_call_can_be_interrupted_and_the_stream_goes_on():
    def interrupt(call, *arguments):
        # The timer counts this process's own work. The handler's use of the stream is what raises.
        previous = signal.signal(signal.SIGVTALRM, lambda *_: stream.sig())
        try:
            with pytest.raises(RuntimeError, match="middle of its own call"):
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.005)
                call(*arguments)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            signal.signal(signal.SIGVTALRM, previous)

    points, stream = normal(50_000, 4), Stream(4, 6)
    interrupt(stream.extend, points)
    assert 0 < len(stream) < len(points)
    assert_same(stream.sig(), fed(points[: len(stream)], 6).sig())
    stream = fed(points, 6, window=49_000)
    interrupt(stream.sig)
    assert_same(stream.sig(), fed(points, 6, window=49_000).sig())


@every_kind
@pytest.mark.parametrize("count", [0, 1, 100])
def test_copies_and_pickles_go_on_independently(settings, count):
    points, stream = normal(2, 130, 2), Stream(2, 3, **settings)
    if count:
        stream.extend(points[:, :count])
    pickles = [pickle.dumps(stream, protocol) for protocol in range(pickle.HIGHEST_PROTOCOL + 1)]
    assert not any(b"sigjit._" in stored or b"numpy" in stored for stored in pickles)
    for twin in [copy.copy(stream), copy.deepcopy(stream), *map(pickle.loads, pickles), stream]:
        twin.extend(points[:, count:])
        assert len(twin) == 130
        assert_same(twin.sig(), fed(points, **settings).sig())


def test_stream_format_1():
    """The sample holds a stream of each kind, in the order of KINDS. It is never regenerated."""
    points = (np.arange(2 * 80 * 2).reshape(2, 80, 2) ** 2 % 13).astype(float)
    streams = pickle.loads((Path(__file__).parents[1] / "data" / "stream_format_1.pickle").read_bytes())
    for stream, settings in zip(streams, KINDS.values(), strict=True):
        assert len(stream) == 70
        stream.extend(points[:, 70:])
        assert_right_in_every_term(stream.sig(), points[:, -settings.get("window", 80) :], 3)
        if "history" in settings:
            assert_right_in_every_term(stream.sig(0, 75), points[:, :75], 3)


def test_format_1_finds_its_first_point_again():
    """It stored only the last point and the signature, here of a path from 1e17 - 0.25, which no float holds."""
    state = {"format": 1, "d": 1, "m": 2, "window": None, "history": False, "batch": (), "columns": ("x",), "count": 5}
    state |= {"points": np.array([1e17], "<f8").tobytes(), "signatures": np.array([0.25, 78], "<f8").tobytes()}
    stream = Stream.__new__(Stream)
    stream.__setstate__(state)
    assert stream.sig().tolist() == [0.25, 0.25**2 / 2]
    stream.push([10**17 + 3])
    assert copy.copy(stream).sig().tolist() == [3.25, 3.25**2 / 2]


def test_stream_format_2():
    """The sample holds a stream of each kind, with wide integers and names. It is never regenerated."""
    small = np.arange(2 * 80 * 2).reshape(2, 80, 2) ** 2 % 13
    streams = pickle.loads((Path(__file__).parents[1] / "data" / "stream_format_2.pickle").read_bytes())
    for stream, settings in zip(streams, KINDS.values(), strict=True):
        stream.extend(NANOSECONDS + small[:, 70:])
        assert_same(stream.sig(), fed(small, **settings).sig())
        with refused("go by position"):
            stream.push([namedtuple("Tick", "y x")(0, 0)] * 2)


def test_a_later_format_or_a_damaged_state_is_refused():
    state = fed(CORNER).__getstate__()
    for change, message in [
        ({"format": 99}, "upgrade"),
        ({"count": -1}, "-1 points"),
        ({"points": b""}, "size 0"),
        ({"signatures": bytes(8)}, "size 1"),
        ({"origins": bytes(16)}, "size 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            Stream.__new__(Stream).__setstate__(state | change)


def test_the_public_surface_and_its_examples():
    names = [name for name in dir(Stream(2, 2)) if not name.startswith("_")]
    assert names == ["extend", "logsig", "push", "sig"]
    assert repr(fed(CORNER, **KINDS["both"])) == "<sigjit.Stream(2, 3, window=23, history=True) after 3 points>"
    for documented in [Stream, *(getattr(Stream, name) for name in names)]:
        example = doctest.DocTestParser().get_doctest(documented.__doc__, {"Stream": Stream}, "Stream", None, 0)
        failed, attempted = doctest.DocTestRunner().run(example)
        assert (failed, attempted > 0) == (0, True)
