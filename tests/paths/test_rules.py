"""The rules that look back over a span or cut a path evenly, evenly spaced stamps, and batches of arrays."""

import datetime
import pickle

import numpy as np
import pytest
from support import assert_close, assert_identical, normal, refused

import sigjit
from sigjit import DyadicWindows, EqualWindows, PathBatch, SlidingWindows, SpanWindows, TilingWindows, sig

SECOND = np.timedelta64(1, "s")


def span_pairs(stamps, span, previous=True):
    older = [sum(stamp <= now - span for stamp in stamps) for now in stamps]
    return [(max(count - previous, 0), point + 1) for point, count in enumerate(older)]


def sizes(rule, n, **options):
    """Level 1 of a path of unit steps counts the steps in each window."""
    return sig(np.arange(n)[:, None], 1, windows=rule, **options)[:, 0].tolist()


@pytest.mark.parametrize("previous", [True, False])
@pytest.mark.parametrize("span", [1, 2.5, 7, np.inf])
def test_spans_of_ragged_and_padded_paths(previous, span):
    random, rule = np.random.default_rng(0), SpanWindows(span, previous)
    paths, stamps = normal(3, 30, 2), random.integers(0, 4, (3, 30)).cumsum(axis=1)
    lengths = np.array([30, 1, 17])
    for own in (stamps, stamps[0], None):
        clocks = np.broadcast_to(np.arange(30) if own is None else own, (3, 30))
        pairs = [span_pairs(clock.tolist(), span, previous) for clock in clocks]
        assert_close(sig(paths, 3, windows=rule, stamps=own), sig(paths, 3, windows=pairs))
        for path, n, own_pairs, rows in zip(
            paths, lengths, pairs, sig(paths, 3, windows=rule, stamps=own, lengths=lengths), strict=True
        ):
            assert_close(rows, sig(path, 3, windows=own_pairs[:n]))


def test_repeated_calls_follow_their_own_stamps():
    path, rule = np.arange(4.0)[:, None], SpanWindows(2)
    for stamps, expected in [([0.0, 1, 2, 3], [0, 1, 2, 2])] * 4 + [([0.0, 5, 6, 9], [0, 1, 2, 1])]:
        assert sig(path, 1, windows=rule, stamps=np.array(stamps))[:, 0].tolist() == expected


@pytest.mark.parametrize("stamps", [0.1, np.arange(1000) / 10 + 1.7e9, (np.arange(1000) / 10).astype("f4")], ids=type)
def test_rounded_floats_give_even_windows(stamps):
    assert set(sizes(SpanWindows(0.3), 1000, stamps=stamps)[3:]) == {3}
    assert set(sizes(SpanWindows(0.3, previous=False), 1000, stamps=stamps)[3:]) == {2}


def test_integers_and_datetimes_are_compared_exactly():
    year = 365 * 86_400 * 10**9
    ticks = 17 * 10**17 + np.array([0, 1, 2, year + 1])
    assert sizes(SpanWindows(year), 4, stamps=ticks)[3] == 2 and sizes(SpanWindows(year + 1), 4, stamps=ticks)[3] == 3
    batch = PathBatch([np.arange(4)[:, None]], stamps=ticks.view("M8[ns]"))
    for span in (np.timedelta64(365, "D"), datetime.timedelta(days=365), 365 * 86_400):
        assert sig(batch, 1, windows=SpanWindows(span))[0, 3] == 2
    assert sizes(SpanWindows(2**62), 2, stamps=[-(2**63) + 1, 2**63 - 1]) == [0, 1]


def test_tiles_and_equal_windows():
    assert [sizes(TilingWindows(3), n) for n in (1, 2, 4, 5, 8)] == [[], [1], [3], [3, 1], [3, 3, 1]]
    assert [sizes(EqualWindows(3), n) for n in (1, 2, 8)] == [[0, 0, 0], [0, 0, 1], [2, 2, 3]]
    paths = [normal(n, 2) for n in (1, 9, 30)]
    assert_close(sig(paths, 2, windows=EqualWindows(4)), sig(paths, 2, windows=DyadicWindows(2))[:, 3:])
    assert [len(rows) for rows in sig(paths, 2, windows=TilingWindows(8))] == [0, 1, 4]
    for rule in (EqualWindows(4), TilingWindows(8)):
        assert sig(paths[1:], 2, 2, windows=rule, padded=True)[1].shape == (4, 8, 6)


def test_a_window_between_times_may_start_at_the_point_before():
    stamps, bounds = [1, 2, 8, 9, 15], ([0, 7, 10, 20], [7, 10, 14, 30])
    assert sigjit.windows_between(stamps, *bounds).tolist() == [[0, 2], [2, 4], [4, 4], [5, 5]]
    assert sigjit.windows_between(stamps, *bounds, previous=True).tolist() == [[0, 2], [1, 4], [3, 4], [4, 5]]


@pytest.mark.parametrize("step", [0.01, 3, np.float32(0.1)])
def test_a_number_gives_evenly_spaced_stamps(step):
    paths = [normal(n, 2) for n in (4, 7)]
    stamps = [np.arange(len(path)) * float(str(step)) for path in paths]
    for options in ({}, {"format": 2}, {"intervals": [(0, 1.5 * step)]}):
        assert_identical(
            sig(paths, 2, time=True, stamps=step, **options), sig(paths, 2, time=True, stamps=stamps, **options)
        )
    assert_identical([sig(paths[1], 2, time=True, stamps=step)], [sig(paths[1], 2, time=True, stamps=stamps[1])])


def test_what_is_refused():
    for step in (0, -1.0, np.nan, np.inf, True):
        with refused("stamps"):
            sig(normal(3, 2), 2, time=True, stamps=step)
    for span in (0, -1, np.nan, 0 * SECOND, np.timedelta64(1, "M")):
        with refused("span"):
            SpanWindows(span)
    with pytest.raises(TypeError, match="duration"):
        SpanWindows("6h")
    with refused("datetimes"):
        sig(normal(3, 2), 2, windows=SpanWindows(SECOND), stamps=[0, 1, 2])


def test_rules_have_parameters_and_pickle():
    rule = SlidingWindows(3)
    assert sizes(rule, 5) == [2, 2, 2] and rule.set_params(size=4) is rule and sizes(rule, 5) == [3, 3]
    for wrong in ({"size": 0, "step": 2}, {"width": 2}):
        with refused("size"):
            rule.set_params(**wrong)
    assert rule.get_params() == {"size": 4, "step": 1}
    for rule in (SpanWindows(datetime.timedelta(hours=6), False), SpanWindows(0.5), TilingWindows(2), EqualWindows(3)):
        assert pickle.loads(pickle.dumps(rule)) == rule == type(rule)(**rule.get_params()) != SlidingWindows(2)


def test_a_batch_of_arrays():
    points = normal(2, 3, 2)
    batch = PathBatch(points, stamps=[1, 2, 4], ids=["a", "b"], channels=["x", "y"])
    expected = sig(points, 2, time=True, stamps=[1, 2, 4])
    points[:] = 0
    assert_identical([sig(batch, 2, time=True), sig(batch[1:], 2, time=True)], [expected, expected[1:]])
    assert (batch.ids.tolist(), batch.channels, batch.stamps[1].tolist()) == (["a", "b"], ("x", "y"), [1, 2, 4])
    plain = PathBatch([[[0], [1]], [[5]]], stamps=0.5)
    assert (plain.ids.tolist(), plain.channels, [own.tolist() for own in plain.stamps]) == (
        [0, 1],
        (0,),
        [[0, 0.5], [0]],
    )
    days = PathBatch(
        [[[0], [1]], [[5]]], stamps=[np.array(["2024-01-02", "2024-01-03"], "M8[D]"), [datetime.date(2024, 1, 1)]]
    )
    assert [own.tolist() for own in days.stamps] == [[86_400, 172_800], [0]]


def test_map_and_select_keep_the_ids_and_the_stamps():
    batch = PathBatch([[[1, 2], [3, 5]], [[7, 9]]], stamps=[[0, 3], [1]], ids=[8, 4], channels=["x", "y"])
    doubled, summed = batch.map(lambda points: 2 * points), batch.map(lambda points: points.sum(axis=1, keepdims=True))
    assert (doubled.channels, summed.channels, batch.select(["y", "x"]).channels) == (("x", "y"), (0,), ("y", "x"))
    for result, first in ((doubled, [[2, 4], [6, 10]]), (summed, [[3], [8]]), (batch.select("y"), [[2], [5]])):
        assert (result[0].tolist(), result.ids.tolist(), result.stamps[0].tolist()) == (first, [8, 4], [0, 3])
    assert batch.select([1])[1].tolist() == [[9]]
    large = PathBatch([np.array([[17 * 10**17], [17 * 10**17 + 3]])])
    assert sig(large.map(lambda points: points + 1), 1).tolist() == sig(large.select([0]), 1).tolist() == [[3]]
    with refused("id 8"):
        batch.map(lambda points: points[1:])
    for channels in (["z"], [], ["x", 0]):
        with refused("channels"):
            batch.select(channels)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"ids": [1, 1]}, "ids"),
        ({"ids": [1]}, "ids"),
        ({"channels": ["x"]}, "channels"),
        ({"stamps": [2, 1, 3]}, "stamps"),
        ({"stamps": [[0, 1, 2], np.arange(3) * SECOND]}, "one kind"),
    ],
)
def test_a_batch_checks_its_arguments(options, name):
    with refused(name):
        PathBatch(normal(2, 3, 2), **options)
