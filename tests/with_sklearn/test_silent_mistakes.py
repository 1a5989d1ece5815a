"""Ways in that would be misread without a word: each gives the right value, or an error that names its cause."""

import datetime
import pickle
import zoneinfo

import numpy as np
import pytest
from support import assert_close, normal

import sigjit
from sigjit import Events, InputError, PathBatch, SpanWindows

pytestmark = pytest.mark.extras
pytest.importorskip("sklearn")
pd = pytest.importorskip("pandas")

from sklearn.pipeline import make_pipeline  # noqa: E402

from sigjit.sklearn import (  # noqa: E402
    CumulativeSum,
    FillGaps,
    InvisibilityReset,
    RollingSignatures,
    ScalePaths,
    SignatureTransformer,
)


def test_labels_among_the_channels_are_found_in_any_container():
    table = pd.DataFrame({"t": [3, 1, 2, 0], "x": normal(4), "label": [1, 0, 0, 1], "still": 0})
    labels = table["label"]
    for y in labels.to_numpy(), labels.tolist(), labels.rename("y"), labels == 1, table[["t", "label"]]:
        with pytest.raises(InputError, match="y is the column 'label'"):
            RollingSignatures(1, stamps="t").fit(table, y)
    for y in 1 - labels, list("abba"), [0] * 4, pd.array([1, None, 0, 1], "boolean"), None:
        assert RollingSignatures(1, stamps="t").fit_transform(table, y).shape == (4, 3)


@pytest.mark.parametrize("span", [10, pd.Timedelta("10s")])
def test_a_span_keeps_its_unit_after_scale_paths(span):
    table = pd.DataFrame({"t": pd.date_range("2024", periods=5, freq="10s"), "x": np.arange(5.0)})
    batch, options = PathBatch.from_table(table, stamps="t"), {"time": True, "windows": SpanWindows(span)}
    scaled = pickle.loads(pickle.dumps(ScalePaths().fit_transform(batch)))
    expected = [[0, 0, *[0.5**0.5, 0.25] * 4]]
    assert scaled.stamps[0].tolist() == [0, 10, 20, 30, 40]
    assert_close(SignatureTransformer(1, **options).fit_transform(scaled), expected)
    assert_close(SignatureTransformer(1, scale=True, **options).fit_transform(batch), expected)
    assert_close(sigjit.sig(scaled, 1, time=True, intervals=[(5, 25)]), [[[2 * 0.5**0.5, 0.5]]])
    torch = pytest.importorskip("sigjit.torch")
    assert_close(torch.sig(scaled, 1, time=True, intervals=[(5, 25)]), [[[2 * 0.5**0.5, 0.5]]])


def test_channels_that_are_named_by_codes():
    def coded(*codes):
        return PathBatch.from_table(pd.DataFrame({code: [1.0, 10 * code + 1] for code in codes}))

    transformer = pickle.loads(pickle.dumps(SignatureTransformer(1, groups=[[1], [3]]).fit(coded(1, 2, 3))))
    assert transformer.transform(coded(1, 2, 3)).tolist() == [[10, 30]]
    assert CumulativeSum([1]).fit_transform(coded(1, 2, 3))[0][1].tolist() == [12, 21, 31]
    with pytest.raises(InputError, match="in fit they were"):
        transformer.transform(coded(1, 2, 4))


def test_variables_of_another_type_than_the_channels_are_refused():
    table = pd.DataFrame({"t": [1, 1, 2, 2], "v": [11, 12] * 2, "x": [1.0, 2, 3, 4]})
    rolling = RollingSignatures(1, stamps="t", variable="v", value="x", steps=[FillGaps()]).fit(table)
    with pytest.raises(InputError, match="'11' is text"):
        rolling.transform(table.astype({"v": str}))
    with pytest.raises(InputError, match="'11' is text"):
        rolling.stream().push({"t": 1, "v": "11", "x": 1.0})


def test_a_live_row_whose_stamp_has_lost_its_digits_is_refused():
    table = pd.DataFrame({"t": 1_700_000_000_000_000_000 + 100 * np.arange(3), "x": 0.5})
    stream = RollingSignatures(1, stamps="t", time=True).fit(table).stream()
    with pytest.raises(InputError, match="iterrows"):
        stream.push(next(table.iterrows())[1])
    assert [stream.push(row)[1] for row in table.to_dict("records")] == [0, 100, 200]
    stream.forget()
    stream.push({"t": np.float32(1.7e9), "x": 1})
    with pytest.raises(InputError, match="came in float32"):
        stream.push({"t": np.float32(1.7e9 + 1), "x": 1})


def test_the_two_moments_of_a_repeated_hour_are_two_ids():
    moment = datetime.datetime(2024, 10, 27, 2, 30, tzinfo=zoneinfo.ZoneInfo("Europe/Paris"))
    stream = RollingSignatures(1, id="id").fit(pd.DataFrame({"id": [1], "x": [1.0]})).stream()
    rows = [{"id": moment.replace(fold=x // 10 % 2), "x": x} for x in (1, 10, 2, 30)]
    assert [stream.push(row)[0] for row in rows] == [0, 0, 1, 20]
    stream.forget(moment)
    assert len(stream) == 1


def test_the_invisibility_reset_comes_before_any_padding():
    padded = np.array([[[1], [2], [np.nan]], [[1], [2], [4]]])
    model = make_pipeline(InvisibilityReset(), FillGaps(), SignatureTransformer(time=True))
    assert_close(model.fit_transform(padded), model.fit_transform([padded[0, :2], padded[1]]))


def test_a_mask_selects_channels_and_names_never_trade_places():
    batch = PathBatch([frame := pd.DataFrame({"x": [1.0], "y": [2.0]})])
    assert batch.select(np.array(batch.channels) == "x").channels == ("x",)
    assert PathBatch([frame], channels=["a", "y"]).channels == ("a", "y")
    for paths in [frame], batch:
        with pytest.raises(InputError, match="select"):
            PathBatch(paths, channels=["y", "x"])


def test_events_keep_all_that_they_hold_in_a_new_vocabulary():
    events = Events(["ab"], amounts=[[5, 7]], stamps=[[0, 100]])
    assert sigjit.sig(Events(events, "cba"), 1, time=True).tolist() == [[0, 7, 5, 100]]
    with pytest.raises(InputError, match="outside the vocabulary"):
        Events(events, "a")
