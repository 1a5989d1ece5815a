"""A stream with augmentations, an order, stamps or a span gives what `sig` gives for the same points."""

import datetime
import pickle
import tracemalloc

import numpy as np
import pytest
from support import assert_close, assert_identical, normal, refused

import sigjit
from sigjit import SpanWindows, Stream

OPTIONS = [
    {},
    {"time": True},
    {"lead_lag": True, "time": True, "basepoint": True},
    {"time": True, "rectilinear": True},
    {"basepoint": True, "order": 1},
    {"lead_lag": True, "order": 2},
]
REACHES = [{}, {"window": 9}, {"span": 11}, {"span": 0.5}, {"span": 11, "history": True}, {"history": True}]


def expected(function, points, stamps, reach, options):
    n = points.shape[-2]
    pairs = [(max(stop - reach.get("window", n), 0), stop) for stop in range(1, n + 1)]
    return function(
        points, 3, windows=SpanWindows(reach["span"]) if "span" in reach else pairs, stamps=stamps, **options
    )


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("reach", REACHES, ids=str)
@pytest.mark.parametrize("is_stamped", [False, True])
def test_every_answer_on_the_way(options, reach, is_stamped):
    points = normal(2, 150, 2).cumsum(axis=1) / 9 + 1
    stamps = np.random.default_rng(0).choice([0, 0, 1, 1, 2, 15], 150).cumsum() if is_stamped else None
    wanted = expected(sigjit.sig, points, stamps, reach, options)
    stream, at_once = Stream(2, 3, **reach, **options), Stream(2, 3, **reach, **options)
    for index in range(150):
        stream.push(points[:, index], stamps[index] if is_stamped else None)
        stream = pickle.loads(pickle.dumps(stream)) if index % 41 == 0 else stream
        assert_close(stream.sig(), wanted[:, index], 1e-11)
    at_once.extend(points, stamps)
    assert_identical([at_once.sig()], [stream.sig()])
    if "order" not in options:
        assert_close(stream.logsig(), expected(sigjit.logsig, points, stamps, reach, options)[:, -1], 1e-11)
    if "history" in reach:
        assert_close(
            stream.sig(3, 140), sigjit.sig(points, 3, windows=[(3, 140)], stamps=stamps, **options)[:, 0], 1e-11
        )


def test_a_spike_leaves_no_trace_once_it_is_outside_the_span():
    points, results = normal(60, 2), []
    for spike in (0, 1e200, np.nan):
        points[5], stream = spike, Stream(2, 3, span=10, time=True)
        for stamp, point in enumerate(points):
            stream.push(point, stamp)
            stream.sig()
        results.append(stream.sig())
    assert_identical(results[1:], results[:1] * 2)


def test_a_span_grows_and_shrinks_with_the_points_inside_it():
    stamps = np.concatenate([np.linspace(0, 1, 30_000), 2 + np.arange(3000) / 10])
    points, stream = normal(len(stamps), 2) + np.array([0, 1e3]), Stream(2, 2, span=1)
    tracemalloc.start()
    stream.extend(points[:30_000], stamps[:30_000])
    assert_close(stream.sig(), sigjit.sig(points[:30_000], 2), 1e-10)
    full = tracemalloc.get_traced_memory()[0]
    stream.extend(points[30_000:], stamps[30_000:])
    assert_close(stream.sig(), sigjit.sig(points[-11:], 2))
    assert tracemalloc.get_traced_memory()[0] < full / 10
    tracemalloc.stop()
    assert len(pickle.dumps(stream)) < 2000


def test_datetimes_of_any_type_and_large_integers_are_exact():
    stream = Stream(1, 1, span=datetime.timedelta(milliseconds=200), time=True)
    start = np.datetime64("2024-03-01T00:00:00.000000001")
    stream.push([0], datetime.datetime(2024, 2, 29))
    for index in range(1, 300):
        stream.push([index], start + np.timedelta64(100 * index, "ms"))
        assert index < 3 or stream.sig().tolist() == [2, 0.2]
    stream = Stream(1, 1, time=True)
    stream.extend(17 * 10**17 + np.array([[0], [7]]), 17 * 10**17 + np.array([0, 250]))
    assert stream.sig().tolist() == [7, 250]


@pytest.mark.parametrize(
    ("points", "stamps", "name"),
    [
        ([[1], [2]], [6, 5.5], "decrease"),
        ([[1]], [4], "decrease"),
        ([[1], [2]], [6, np.nan], "finite"),
        ([[1], [2]], [6], "shape"),
        ([[1]], None, "no stamps"),
        ([[1]], [datetime.timedelta(1)], "durations"),
        ([[1, 2]], [6], "shape"),
    ],
)
def test_refused_points_change_nothing(points, stamps, name):
    stream = Stream(1, 2, span=3, time=True)
    stream.extend([[0], [4]], [3, 5])
    before = pickle.dumps(stream)
    with refused(name):
        stream.extend(points, stamps)
    assert pickle.dumps(stream) == before


def test_the_first_point_says_how_time_is_told():
    stream = Stream(1, 1, span=np.timedelta64(1, "h"))
    stream.extend(np.empty((0, 1)))
    for stamp in (None, 3):
        with refused("duration"):
            stream.push([0], stamp)
    stream.push([0], datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC))
    with refused("naive"):
        stream.push([0], datetime.datetime(2024, 1, 2))
    assert len(stream) == 1


def test_settings():
    with refused("span"):
        Stream(1, 2, window=3, span=3)
    with refused("order"):
        Stream(1, 2, order=1).logsig()
    assert Stream(2, 1, lead_lag=True, time=True).sig().shape == (5,)
    assert repr(Stream(2, 3, span=4, time=True)) == "<sigjit.Stream(2, 3, span=4, time=True) after 0 points>"


def test_stamps_in_float32_are_held_to_the_rule_of_sig():
    for start, step, is_fine in (1.7e9, 1, False), (1e5, 0.01, False), (1e6, 1, True), (0, 0.01, True):
        stamps, stream = (start + step * np.arange(6)).astype("f4"), sigjit.Stream(1, 1, time=True)
        stream.push([0], stamps[0])
        if is_fine:
            stream.push([0], stamps[1])
            stream.extend(np.zeros((4, 1)), stamps[2:])
            assert stream.sig()[1] == sigjit.sig(np.zeros((6, 1)), 1, time=True, stamps=stamps)[1]
            continue
        for call in (lambda s, t: s.push([0], t[1]), lambda s, t: s.extend(np.zeros((5, 1)), t[1:])):
            with pytest.raises(sigjit.InputError, match="came in float32"):
                call(stream, stamps)
        assert len(stream) == 1
