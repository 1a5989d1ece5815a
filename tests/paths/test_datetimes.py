"""Datetimes and durations keep their ticks, and spans of time are compared with them exactly."""

import pickle
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from support import assert_close, assert_identical, normal

import sigjit
from sigjit import InputError, PathBatch, windows_between
from sigjit._paths.window_sets import intervals_in_ticks

pytestmark = pytest.mark.extras

try:
    import narwhals  # noqa: F401
    import pandas as pd
    import polars as pl
    import pyarrow as pa
except ImportError as error:
    pytest.skip(f"needs {error.name}", allow_module_level=True)

NOON = np.datetime64("2024-05-01T12:00:00", "ns")
LONG_AGO = np.datetime64("2014-05-01T12:00:00.000000007")
MS, NS = np.timedelta64(1, "ms"), np.timedelta64(1, "ns")


def batch_of(*stamps, zone=None):
    """Each path's one channel counts its points."""
    times = pd.Series(np.concatenate(stamps))
    table = pd.DataFrame(
        {
            "id": np.repeat(range(len(stamps)), list(map(len, stamps))),
            "t": times if zone is None else times.dt.tz_localize("UTC").dt.tz_convert(zone),
            "x": np.concatenate([np.arange(len(own)) for own in stamps]),
        }
    )
    return PathBatch.from_table(table, "id", "t")


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_stamps_are_the_nearest_floats(unit):
    batch = batch_of((NOON + np.arange(3000) * MS).astype(f"M8[{unit}]"))
    assert batch.stamps[0].tolist() == [k / 1000 for k in range(3000)]
    assert batch.unit == np.timedelta64(1, "s")
    assert batch_of([1, 2]).unit is None


def test_a_short_path_keeps_its_duration_beside_an_old_one():
    batch = batch_of([LONG_AGO], NOON + np.array([0, 100, 250]) * NS)
    for own in (batch, batch[1:], pickle.loads(pickle.dumps(batch))):
        assert sigjit.sig(own, 1, time=True)[-1].tolist() == [2, 250e-9]
    alone = batch_of(NOON + np.array([0, 100, 250]) * NS)
    for options in ({}, {"lead_lag": True}, {"windows": sigjit.DyadicWindows(1)}, {"format": 2}):
        assert_identical(
            [sigjit.logsig(batch, 3, time=True, **options)[1]], sigjit.logsig(alone, 3, time=True, **options)
        )
    assert sigjit.sig(batch, 1, time=True, stamps=[[0], [0, 1, 5]])[1].tolist() == [2, 5]


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
@pytest.mark.parametrize("oldest", [NOON, LONG_AGO])
@pytest.mark.parametrize("kind", ["datetimes", "seconds"])
def test_a_look_back_of_200_ms_at_10_hz(unit, oldest, kind):
    times = (NOON + np.arange(1000) * 100 * MS).astype(f"M8[{unit}]")
    batch = batch_of([oldest.astype(times.dtype)], times)[1:]
    stops, span = (times, 200 * MS) if kind == "datetimes" else (batch.stamps[0], 0.2)
    windows = windows_between(batch, stops - span, stops)
    assert windows.tolist() == [[[max(k - 1, 0), k + 1] for k in range(1000)]]
    terms = sigjit.sig(batch, 1, time=True, intervals=np.stack([stops - span, stops], axis=1))
    assert terms.tolist() == [[[0, 0], [1, 0.1]] + [[2, 0.2]] * 998]


def test_a_bound_copied_from_the_stamps_is_that_stamp():
    random = np.random.default_rng(0)
    batch = batch_of([LONG_AGO], *(NOON + np.cumsum(random.integers(70, 200, n)) * NS for n in (300, 40)))
    windows = windows_between(batch, -np.inf, batch.stamps)
    assert [own[:, 1].tolist() for own in windows] == [list(range(1, n + 1)) for n in (1, 300, 40)]
    steps = sigjit.sig(batch, 1, intervals=[np.stack([own[:-1], own[1:]], axis=1) for own in batch.stamps])
    assert np.concatenate(steps).tolist() == [[1]] * 338


def test_a_float_that_stands_for_two_stamps_is_refused():
    times = NOON + np.array([0, 1, 1000]) * NS
    batch = batch_of([LONG_AGO], times)[1:]
    with pytest.raises(InputError, match=r"several stamps.*datetimes"):
        windows_between(batch, 0, batch.stamps)
    assert windows_between(batch, 0, times)[0, :, 1].tolist() == [1, 2, 3]
    assert windows_between(batch, 0, batch.stamps[0][2]).tolist() == [[[0, 3]]]


ENDS = NOON + np.array([500, 1000, 2250]) * MS
NAIVE = {
    "NumPy": ENDS,
    "milliseconds": ENDS.astype("M8[ms]"),
    "quarter seconds": ENDS.astype("M8[250ms]"),
    "NumPy scalars": [ENDS[0], ENDS[1].astype("M8[s]"), ENDS[2]],
    "standard library": ENDS.astype("M8[us]").tolist(),
    "Timestamps": list(pd.DatetimeIndex(ENDS)),
    "Index": pd.DatetimeIndex(ENDS),
    "Series": pd.Series(ENDS),
    "pandas on Arrow": pd.Series(ENDS, dtype="timestamp[ns][pyarrow]"),
    "polars": pl.Series(ENDS),
    "Arrow": pa.array(ENDS),
}
IN_TOKYO = pd.DatetimeIndex(ENDS, tz="UTC").tz_convert("Asia/Tokyo")
ZONED = {
    "zoned standard library": [t.astimezone(timezone(timedelta(hours=-3))) for t in IN_TOKYO.to_pydatetime()],
    "zoned Timestamps": list(IN_TOKYO),
    "zoned Index": IN_TOKYO,
    "zoned Series": pd.Series(IN_TOKYO),
    "zoned pandas on Arrow": pd.Series(IN_TOKYO).astype(pd.ArrowDtype(pa.timestamp("ns", "Asia/Tokyo"))),
    "zoned polars": pl.from_pandas(IN_TOKYO),
    "zoned Arrow": pa.array(IN_TOKYO),
}


@pytest.mark.parametrize("unit", ["s", "ns"])
@pytest.mark.parametrize("kind", NAIVE | ZONED)
def test_datetimes_of_any_library(kind, unit):
    ends, times = (NAIVE | ZONED)[kind], (NOON + np.arange(4) * 1000 * MS).astype(f"M8[{unit}]")
    batch, other = batch_of(times), batch_of(times, zone="Europe/London")
    if kind in ZONED:
        batch, other = other, batch
    assert windows_between(batch, -np.inf, ends).tolist() == [[[0, 1], [0, 2], [0, 3]]]
    assert sigjit.sig(batch, 1, intervals=[ends[:2], ends[1:]]).tolist() == [[[0.5], [1.25]]]
    for call in (lambda: windows_between(other, 0, ends), lambda: sigjit.sig(other, 1, intervals=[ends[:2]])):
        with pytest.raises(InputError, match=r"(zoned.*naive|naive.*zoned)"):
            call()


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_intervals_in_a_frame(library):
    batch = batch_of(NOON + np.arange(4) * 1000 * MS, zone="UTC")
    frame = pa.table({"start": IN_TOKYO[:2], "stop": IN_TOKYO[1:]})
    frame = frame.to_pandas() if library is pd.DataFrame else library(frame)
    assert sigjit.sig(batch, 1, intervals=frame).tolist() == [[[0.5], [1.25]]]


def test_nanoseconds_of_pandas_are_kept():
    batch = batch_of([LONG_AGO], NOON + np.arange(3) * NS)[1:]
    assert windows_between(batch, pd.Timestamp(NOON), pd.Timestamp(NOON + NS)).tolist() == [[[1, 2]]]


@pytest.mark.parametrize("kind", [np.timedelta64, pd.Timedelta, lambda duration: duration])
def test_durations_are_compared_with_durations(kind):
    batch = batch_of(np.array([10, 11, 13], "m8[s]"))
    start, stop = kind(timedelta(seconds=10.5)), kind(timedelta(seconds=12))
    assert windows_between(batch, start, stop).tolist() == [[[1, 2]]]
    assert sigjit.sig(batch, 1, intervals=[(start, stop), (0.5, 2), (start, timedelta.max)]).tolist() == [
        [[1], [1], [1.5]]
    ]


def test_dates_months_and_times_beyond_the_ticks():
    days = pa.array([date(2024, 1, 31), date(2024, 2, 2), date(2024, 3, 1)])
    batch = PathBatch.from_table(pa.table({"id": [0] * 3, "t": days, "x": [0, 4, 5]}), "id", "t")
    intervals = [(date(2024, 1, 31), np.datetime64("2024-02")), (datetime(2024, 2, 1, 12), date(2024, 2, 2))]
    assert sigjit.sig(batch, 1, time=True, intervals=intervals).tolist() == [[[2, 86_400], [1, 43_200]]]
    fine = batch_of(NOON + np.arange(3) * NS)
    for first, last in [
        (datetime.min, datetime.max),
        (-(2**62), 2**62),
        (-1e308, 1e308),
        (np.datetime64("1000"), np.inf),
    ]:
        assert windows_between(fine, first, last).tolist() == [[[0, 3]]]
        assert sigjit.sig(fine, 1, intervals=[(first, last)]).tolist() == [[[2]]]
    assert sigjit.sig(fine, 1, intervals=[(NOON + NS, np.datetime64("9999-12-31"))]).tolist() == [[[1]]]


def test_a_table_whose_span_overflows_its_ticks():
    times = np.array([-9 * 10**18, 0, 9 * 10**18], "M8[ns]")
    batch = batch_of(times)
    for stops in (times, batch.stamps[0], [0, 9 * 10**9, 18 * 10**9]):
        assert windows_between(batch, -1, stops)[0, :, 1].tolist() == [1, 2, 3]
    assert sigjit.sig(batch, 1, time=True, intervals=[(4.5e9, times[2])]).tolist() == [[[1.5, 13.5e9]]]


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_numbers_between_ticks_keep_their_digits(unit):
    seconds = [np.array([0, 1, 3, 7]), np.array([2, 4])]
    batch = batch_of(*((NOON + own * 1000 * MS).astype(f"M8[{unit}]") for own in seconds))
    intervals, g = [(1 / 3, 22 / 7), (-1, 2), (9, 10)], normal(2, 3, 6)
    for function, first in ((sigjit.sig, ()), (sigjit.sigbackprop, (g,))):
        expected = function(*first, list(batch), 2, time=True, stamps=seconds, intervals=intervals)
        for own, wanted in zip(function(*first, batch, 2, time=True, intervals=intervals), expected, strict=True):
            assert_close(own, wanted, 1e-14)


@pytest.mark.parametrize(
    ("intervals", "dtype"),
    [
        ([(ENDS[1], np.inf), (0, 3)], np.int64),
        ([(0.1, 0.1 + 0.2), (datetime.min, 1 / 3)], np.float64),
        ([[(ENDS[0], ENDS[2])], [], [(0, 1), (1, 1.5)]], np.float64),
    ],
)
def test_intervals_in_ticks_mean_the_same_beside_plain_stamps(intervals, dtype):
    batch = batch_of(*((NOON + np.arange(n) * 1000 * MS).astype("M8[s]") for n in (4, 2, 3)))
    bounds = intervals_in_ticks(batch._paths, intervals)
    assert {own.dtype for own in bounds} == {np.dtype(dtype)}
    plain = sigjit.sig(list(batch), 2, time=True, stamps=np.split(batch._paths.stamps, [4, 6]), intervals=bounds)
    assert_identical(plain, sigjit.sig(batch, 2, time=True, intervals=intervals))


def test_intervals_in_ticks_round_no_stamp():
    batch = batch_of([LONG_AGO], NOON + np.arange(3) * NS)
    ticks = batch._paths.stamps[2]
    assert intervals_in_ticks(batch._paths, [(1 / 3, NOON + NS)]).tolist() == [[[333_333_333, ticks]]] * 2


def test_an_empty_batch_takes_datetimes():
    for batch in (batch_of(ENDS)[:0], batch_of(ENDS[:0])):
        assert windows_between(batch, 0.5, ENDS).shape == (0, 3, 2)
        assert sigjit.sig(batch, 1, intervals=[(0.5, ENDS[1])]).shape == (0, 1, 1)


@pytest.mark.parametrize(
    ("stamps", "start", "stop", "message"),
    [
        (ENDS, ENDS[1], ENDS[0], r"0\.5 s after the origin.*0\.0 s after the origin.*<="),
        (ENDS, 0, np.nan, "NaN"),
        (ENDS, ENDS[0], pd.NaT, "NaT"),
        (ENDS, 0, "2024-05-01", "strings"),
        (ENDS, 0, MS, "durations, but the batch's stamps are datetimes"),
        (ENDS - NOON, 0, NOON, "datetimes, but the batch's stamps are durations"),
        (ENDS - NOON, 0, np.timedelta64(1, "M"), "fixed length"),
        ([0, 1], NOON, NOON, "real numbers, but it holds datetimes"),
    ],
)
def test_errors_name_the_cause(stamps, start, stop, message):
    with pytest.raises(InputError, match=message):
        windows_between(batch_of(stamps), start, stop)
    with pytest.raises(InputError, match=message):
        sigjit.sig(batch_of(stamps), 1, intervals=[(start, stop)])


def test_windows_between_takes_a_batch_of_numbers_and_refuses_one_without_stamps():
    assert windows_between(batch_of([0, 1, 4], [2]), 0, [1, 3]).tolist() == [[[1, 2], [1, 2]], [[0, 0], [0, 1]]]
    with pytest.raises(InputError, match="has none"):
        windows_between(PathBatch.from_table(pd.DataFrame({"id": [0], "x": [1]}), "id"), 0, 1)
