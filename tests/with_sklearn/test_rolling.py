"""`RollingSignatures` gives each row what its id had shown by then, from a table and from a feed."""

import io
import pickle

import numpy as np
import pytest
from support import assert_close, assert_identical, refused

import sigjit
from sigjit import PathBatch

pytestmark = pytest.mark.extras
pd, pl = pytest.importorskip("pandas"), pytest.importorskip("polars")
pytest.importorskip("sklearn")
pytest.importorskip("narwhals")

from sklearn.base import clone  # noqa: E402
from sklearn.linear_model import LinearRegression  # noqa: E402
from sklearn.model_selection import GridSearchCV, GroupKFold  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.preprocessing import StandardScaler  # noqa: E402

from sigjit.sklearn import CumulativeSum, FillGaps, InvisibilityReset, ProjectChannels, RollingSignatures, ScalePaths  # noqa: E402

HOUR, KEYS, STACKED = pd.Timedelta("1h"), {"id": "id", "stamps": "t"}, {"variable": "name", "value": "value"}
REACHES = [{}, {"span": 5 * HOUR}, {"size": 4}, {"size": 1}]
OPTIONS = [
    {},
    {"log": True, "time": True, "unit": HOUR},
    {"lead_lag": True, "basepoint": True, "order": 1},
    {"time": True, "rectilinear": True, "unit": HOUR},
]
ALL_STEPS = [ScalePaths(factor=2), CumulativeSum(["y"]), FillGaps(counts=True), ProjectChannels(2, 0)]


def drawn(rows=60, *, stacked=False, gaps=False, seed=0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"id": random.choice(list("abc"), rows), "t": pd.Timestamp("2024-01-01") + HOUR * random.integers(0, 14, rows)}
    )
    if stacked:
        table = table.assign(name=random.choice(["x", "y", "other"], rows), value=random.normal(size=rows))
    else:
        table = table.assign(
            **{name: np.where(gaps & (random.random(rows) < 0.3), np.nan, random.normal(size=rows)) for name in "xy"}
        )
    return table.set_axis(random.permutation(rows) + 100)


def by_definition(rolling, table):
    """Cut the table down to what each row may see, and take the last window of that."""
    parameters, rows = rolling.get_params(), []
    reading = {name: parameters[name] for name in ("id", "stamps", "variable", "value", "unit")}
    options = {name: parameters[name] for name in ("time", "lead_lag", "basepoint", "rectilinear")}
    for place, (id, stamp) in enumerate(zip(table.id, table.t, strict=True)):
        seen = table[(table.id == id) & ((table.t < stamp) | ((table.t == stamp) & (np.arange(len(table)) <= place)))]
        batch = PathBatch.from_table(seen, channels=rolling.channels_, **reading)
        first = max(len(batch[0]) - (rolling.size or len(seen)), 0)
        if rolling.span:
            first = sigjit.windows_between(batch, stamp - rolling.span, stamp, previous=True)[0, 0, 0]
        for step in rolling.steps_:
            batch = step.transform(batch)
        window = {"windows": [(first, len(batch[0]))]}
        rows.append(
            sigjit.logsig(batch, 3, **options, **window)
            if rolling.log
            else sigjit.sig(batch, 3, order=rolling.order, **options, **window)
        )
    return np.vstack(rows)[:, 0]


def replayed(stream, table, *, pickles=False):
    features = np.empty((len(table), stream._width))
    for count, place in enumerate(np.argsort(table.t.to_numpy(), kind="stable")):
        features[place] = stream.push(table.iloc[place].to_dict())
        stream = pickle.loads(pickle.dumps(stream)) if pickles and count % 7 == 0 else stream
    return features


@pytest.mark.parametrize("reach", REACHES, ids=str)
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("kind", ["full", "gaps", "stacked"])
def test_a_table_and_a_feed_give_the_rows_of_the_definition(reach, options, kind):
    table, fitting = (drawn(30, stacked=kind == "stacked", gaps=kind == "gaps", seed=seed) for seed in (0, 1))
    columns = STACKED | {"channels": ["x", "y"]} if kind == "stacked" else {}
    rolling = RollingSignatures(3, steps=[] if kind == "full" else ALL_STEPS, **KEYS, **columns, **reach, **options)
    features = pickle.loads(pickle.dumps(rolling.fit(fitting))).transform(table)
    assert_close(features, by_definition(rolling, table), 1e-11)
    assert_close(replayed(rolling.stream(), table, pickles=True), features)
    assert_identical([clone(rolling).fit_transform(fitting)], [rolling.transform(fitting)])
    assert len(rolling.get_feature_names_out()) == features.shape[1]


@pytest.mark.parametrize("reach", REACHES, ids=str)
@pytest.mark.parametrize("stacked", [False, True])
def test_no_later_row_and_no_other_id_changes_a_bit(reach, stacked):
    table = drawn(400, stacked=stacked, gaps=True).sort_values("t", kind="stable")
    rolling = RollingSignatures(3, steps=ALL_STEPS, time=True, **KEYS, **reach, **STACKED if stacked else {}).fit(table)
    whole, is_kept = rolling.transform(table), (np.arange(400) < 207) & (table.id == "b").to_numpy()
    assert_identical([rolling.transform(table[is_kept])], [whole[is_kept]])


def test_output_has_the_tables_index_and_names():
    table = drawn()
    rolling = RollingSignatures(**KEYS, time=True).set_output(transform="pandas")
    features = rolling.fit_transform(table)
    assert features.index.equals(table.index) and features.columns.tolist()[:4] == ["x", "y", "time", "(x,x)"]
    assert rolling.transform(table[["y", "t", "x", "id"]].assign(note="later")).equals(features)
    indexed = table.set_index(["id", "t"])
    assert rolling.transform(indexed).index.equals(indexed.index)
    in_polars = clone(rolling).set_output(transform="polars").fit_transform(pl.from_pandas(table))
    assert in_polars.columns == features.columns.tolist()
    assert_identical([in_polars.to_numpy()], [features.to_numpy()])


@pytest.mark.parametrize("read", [lambda text: pd.read_csv(io.StringIO(text)), lambda text: pl.read_csv(text.encode())])
@pytest.mark.parametrize("day", ["2024-01-0{}", "2024/01/0{}", "2024-01-0{}T00:00:00.000000001+01:00"])
def test_a_file_with_text_stamps_and_empty_rows(read, day):
    table = read(f"id,t,x\na,{day.format(1)},1\n,,\na,{day.format(3)},4\n")
    rolling = RollingSignatures(1, **KEYS, time=True, unit=24 * HOUR).fit(table)
    expected, stream = np.array([[0, 0], [np.nan, np.nan], [3, 2]]), rolling.stream()
    rows = table.to_dicts() if hasattr(table, "to_dicts") else table.to_dict("records")
    assert_identical([rolling.transform(table), np.array(list(map(stream.push, rows)))], [expected] * 2)


def test_without_ids_or_stamps_and_with_large_integers():
    table = pd.DataFrame({"x": 17 * 10**17 + np.array([0, 1, 3, 6])})
    rolling = RollingSignatures(1, span=2, time=True).fit(table)
    stream, expected = rolling.stream(), [[0, 0], [1, 1], [3, 1], [5, 1]]
    assert (
        rolling.transform(table).tolist() == [stream.push(row).tolist() for row in table.to_dict("records")] == expected
    )
    assert rolling.transform(table[:0]).shape == (0, 2)


@pytest.mark.parametrize(
    "step", [FillGaps("linear"), ScalePaths("path"), InvisibilityReset(), StandardScaler()], ids=repr
)
def test_a_step_that_looks_ahead_is_refused(step):
    with refused("ahead"):
        RollingSignatures(**KEYS, steps=[step]).fit(drawn())


def test_what_else_is_refused():
    table = drawn()
    with pytest.raises(sigjit.InputError, match=r"channel 'y'.*row 3 of the table.*FillGaps"):
        RollingSignatures(**KEYS).fit(table.assign(y=table.y.mask(np.arange(60) == 3)))
    with refused("labels"):
        RollingSignatures(**KEYS).fit(table, table.y)
    RollingSignatures(**KEYS).fit(table, table.y.shift(-1))
    with refused("size"):
        RollingSignatures(**KEYS, span=3, size=3).fit(table)
    with refused("duration"):
        RollingSignatures(**KEYS, span=HOUR).fit(table.assign(t=1))
    with refused("numbers"):
        RollingSignatures(**KEYS).fit(table).transform(table.assign(t=1))


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"t": pd.Timestamp("2023-01-01")}, "decrease"),
        ({"t": pd.Timestamp("2025-01-01", tz="UTC")}, "zoned"),
        ({"t": 5}, "numbers"),
        ({"t": pd.NaT}, "null"),
        ({"t": "01/02/2025"}, "swapped"),
        ({"id": None}, "null"),
        ({"x": "?"}, "x"),
        ({"x": np.inf}, "finite"),
        ({"y": ...}, "column"),
    ],
    ids=str,
)
def test_a_refused_row_changes_nothing(changes, name):
    table = drawn(gaps=True)
    stream = RollingSignatures(**KEYS, steps=ALL_STEPS, span=HOUR).fit(table).stream()
    replayed(stream, table)
    before = pickle.dumps(stream)
    row = {"id": "a", "t": pd.Timestamp("2025-01-01"), "x": 1, "y": pd.NA} | changes
    with refused(name):
        stream.push({column: value for column, value in row.items() if value is not ...})
    assert pickle.dumps(stream) == before


def test_an_id_is_forgotten_and_a_stream_outlives_its_estimator():
    rolling = RollingSignatures(1, id=["site", "id"]).fit(pd.DataFrame({"site": ["u"], "id": [1], "x": [0]}))
    stream = rolling.stream()
    rolling.set_params(level=3)
    pushed = [stream.push(pd.Series({"site": "u", "id": id, "x": x})).tolist() for id, x in [(1, 5), (2, 0), (1, 7)]]
    stream.forget(("u", 1))
    stream.forget(("never", 0))
    assert (
        pushed == [[0], [0], [2]] and len(stream) == 1 and stream.push({"site": "u", "id": 1, "x": 9}).tolist() == [0]
    )


def test_the_span_is_searched():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.arange(300) % 6, "t": np.arange(300) // 6, "x": random.normal(size=300)})
    target = table.x - table.groupby("id").x.shift(3).fillna(table.groupby("id").x.transform("first"))
    search = GridSearchCV(
        make_pipeline(RollingSignatures(1, **KEYS), LinearRegression()),
        {"rollingsignatures__span": [1, 3, 9]},
        cv=GroupKFold(3),
    )
    assert search.fit(table, target, groups=table.id).best_params_ == {"rollingsignatures__span": 3}
    assert search.best_score_ > 0.999999
