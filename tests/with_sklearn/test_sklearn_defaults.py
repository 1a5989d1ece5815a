"""What the transformers get right unasked: gaps, padding, large integers, closed paths, ids, labels and units."""

import os
import pickle
import subprocess
import sys
import tracemalloc
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from support import CORNER, assert_close, assert_identical, normal

import sigjit
from sigjit import DyadicWindows, InputError, PathBatch, SlidingWindows, Words

pytestmark = pytest.mark.extras

try:
    import narwhals  # noqa: F401
    import pandas as pd
    from sklearn import config_context
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import KFold, cross_val_score, train_test_split
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.utils import shuffle

    from sigjit.sklearn import SignatureKernelFeatures, SignatureTransformer
except ImportError as error:
    pytest.skip(f"needs {error.name}", allow_module_level=True)

NAN, EPOCH, YEAR = np.nan, 17 * 10**17, 3 * 10**16
DATA = Path(__file__).parents[1] / "data"
TRAINING = [[[NAN, 1], [2, 3], [4, NAN]], [[0, 5], [6, 7]]]  # with the means 3 and 4
BOTH = [SignatureTransformer, lambda **parameters: SignatureKernelFeatures(2, 0, level=2, **parameters)]


def batch_of(stamps=None, **columns):
    table = pd.DataFrame(columns if stamps is None else columns | {"t": stamps})
    return PathBatch.from_table(table, "id", None if stamps is None else "t")


@pytest.mark.parametrize("scale", [False, True])
def test_before_its_first_value_a_channel_has_its_training_mean(scale):
    transformer = SignatureTransformer(1, missing="previous", basepoint=True, windows=[(0, 2)], scale=scale)
    transformer.fit([[[1], [5]], [[NAN], [3]]])
    assert transformer.transform([[[NAN], [NAN], [v]] for v in (7, -100)]).tolist() == [[0 if scale else 3]] * 2


@pytest.mark.parametrize("parameters", [{}, {"scale": True}, {"scale": True, "basepoint": True}, {"log": True}])
def test_later_points_change_no_bit_of_a_window(parameters):
    random = np.random.default_rng(0)
    paths, others = np.where(random.random((2, 30, 8, 2)) < 0.6, NAN, random.normal(size=(2, 30, 8, 2)))
    transformer = SignatureTransformer(3, missing="previous", time=True, windows=[(0, 4), (2, 4)], **parameters)
    others[:, :4] = paths[:, :4]
    assert_identical(transformer.fit(paths).transform(others), transformer.transform(paths))


@pytest.mark.parametrize("make", BOTH)
@pytest.mark.parametrize("missing", ["linear", "previous"])
@pytest.mark.parametrize("scale", [False, True])
def test_a_channel_that_was_never_measured_is_its_training_mean(make, missing, scale):
    transformer = make(missing=missing, scale=scale, basepoint=True).fit([*TRAINING, [[3, NAN]]])
    gappy, whole = [[[NAN, 1], [NAN, 2]], [[NAN, NAN]] * 3], [[[3, 1], [3, 2]], [[3, 4]]]
    assert_close(transformer.transform(gappy), transformer.transform(whole))


@pytest.mark.parametrize("make", BOTH)
def test_a_channel_without_any_training_value_is_refused_by_name(make):
    with pytest.raises(InputError, match="channel 'y' is NaN in every training path"):
        make(missing="previous").fit(batch_of(id=[0, 1], x=[1, NAN], y=[NAN, NAN]))


def test_only_the_input_that_needs_the_means_needs_a_fit_that_learnt_them():
    transformer = SignatureTransformer(1).fit([CORNER]).set_params(missing="previous")
    assert transformer.transform([[[0, 0], [NAN, 2]]]).tolist() == [[0, 2]]
    with pytest.raises(InputError, match=r"channel 0 of X\[0\].*training mean.*fit again"):
        transformer.transform([[[NAN, 0], [1, 2]]])


@pytest.mark.parametrize("missing", ["linear", "previous"])
def test_last_points_of_nan_are_padding(missing):
    padded = np.array([[[1], [2], [4], [NAN], [NAN]]])
    transformer = SignatureTransformer(2, time=True, missing=missing)
    assert_close(transformer.fit_transform(padded)[:, 3], [1.25])
    assert_close(transformer.fit_transform(batch_of(id=[0] * 5, x=padded.ravel()))[:, 3], [1.25])
    # A stamp marks a real point, and pairs count the points as they were given.
    assert_close(transformer.fit_transform(batch_of(np.arange(5) / 4, id=[0] * 5, x=padded.ravel()))[:, 3], [2.125])
    assert_close(transformer.set_params(windows=[(0, 5)]).fit_transform(padded)[:, 3], [2.125])


@pytest.mark.parametrize(
    "transformer",
    [
        SignatureTransformer(3, time=True, scale=True, missing="previous", windows=DyadicWindows(2)),
        SignatureTransformer(3, time=True, lead_lag=True, missing="linear", log=True),
        SignatureKernelFeatures(3, 0, static="rbf", bandwidth="median", time=True, scale=True, missing="previous"),
    ],
)
def test_a_padded_array_gives_the_features_of_the_ragged_list(transformer):
    paths, padded = [normal(n, 2) for n in (5, 9, 1, 7)], np.full((4, 11, 2), NAN)
    paths[0][2], paths[1][-1, 0] = NAN, NAN
    for row, path in zip(padded, paths, strict=True):
        row[: len(path)] = path
    assert_identical(transformer.fit_transform(padded), transformer.fit_transform(paths))


def containers(n, x):
    frame = pd.DataFrame({"n": pd.array(n, "Int64"), "x": x})
    rows = [[NAN if first is None else first, second] for first, second in zip(n, x, strict=True)]
    return [batch_of(id=[0] * len(n), **frame), [frame], [rows], np.array([rows], object)]


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("missing", ["error", "previous", "linear"])
@pytest.mark.parametrize(
    "parameters",
    [{}, {"scale": True}, {"scale": True, "basepoint": True}, {"scale": True, "windows": SlidingWindows(3)}],
)
def test_epoch_nanoseconds_give_the_features_of_their_offsets(missing, parameters):
    offsets = [3, 10, 41, 50, 101] if missing == "error" else [None, 10, None, 51, 101]
    x, transformer = [0.5, 2, 1, 4, 3], SignatureTransformer(3, missing=missing, **parameters)
    expected = transformer.fit_transform(containers(offsets, x)[0])
    for X in containers([k and EPOCH + k for k in offsets], x):
        assert_close(pickle.loads(pickle.dumps(transformer.fit(X))).transform(X), expected)


@pytest.mark.parametrize("container", [list, np.array])
def test_short_steps_survive_a_scale_of_years(container):
    steps = np.array([[0, 0], [100, 1], [107, 3]])
    paths = [steps + np.array([start, 0]) for start in (EPOCH, EPOCH + 2 * YEAR)]
    expected = sigjit.sig(steps / [YEAR, steps[:, 1].std()], 3)
    np.testing.assert_allclose(
        SignatureTransformer(3, scale=True).fit_transform(container(paths)), [expected] * 2, 1e-14
    )


def test_kernel_features_of_epoch_nanoseconds():
    paths = [np.array(path)[:, None] for path in ([1, 30, 7], [5, 90])]
    features = SignatureKernelFeatures(2, 0, static="rbf", scale=True)
    assert_close(features.fit_transform([path + EPOCH for path in paths]), features.fit_transform(paths), 1e-9)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"lead_lag": True, "time": True},
        {"words": Words([(2, 0, 1), (1,), (0, 0)]), "time": True},
        {"windows": DyadicWindows(1), "factorial": True},
        *({"log": True, "method": method, "time": True} for method in (None, "H", "W", "X")),
    ],
)
def test_scale_gives_the_terms_of_the_standardised_paths(parameters):
    paths = normal(3, 6, 2) * [3, 0.07] + [7, -2]
    standardised = (paths - paths.mean(axis=(0, 1))) / paths.std(axis=(0, 1))
    expected = SignatureTransformer(4, **parameters).fit_transform(standardised)
    assert_close(SignatureTransformer(4, scale=True, **parameters).fit_transform(paths), expected)


@pytest.mark.parametrize("missing", ["linear", "previous"])
@pytest.mark.parametrize("gap", [0, 1e-15, 1e-9])
def test_scaling_and_filling_keep_a_small_displacement_right(missing, gap):
    paths = normal(20, 9, 1) + 0.1
    paths[:, -1], paths[:, 4] = paths[:, 0] + gap, NAN
    terms = SignatureTransformer(3, scale=True, missing=missing).fit_transform(paths)
    moves = np.array([float(Fraction(path[-1, 0]) - Fraction(path[0, 0])) for path in paths]) / np.nanstd(paths)
    np.testing.assert_allclose(terms, np.transpose([moves, moves**2 / 2, moves**3 / 6]), 1e-14)


@pytest.mark.parametrize("parameters", [{}, {"scale": True, "missing": "linear"}])
def test_a_model_of_closed_paths_serves_paths_that_all_but_close(parameters):
    random, clockwise = np.random.default_rng(0), np.arange(200) % 2
    angles = np.linspace(0, 2 * np.pi, 30) * (1 - 2 * clockwise[:, None])
    circles = np.stack([np.cos(angles), np.sin(angles)], axis=2) + 0.05 * random.normal(size=(200, 30, 2))
    circles[:, -1] = circles[:, 0]
    if parameters:
        circles[::3, 7, 0] = NAN
    model = make_pipeline(SignatureTransformer(3, **parameters), StandardScaler(), LogisticRegression())
    model.fit(circles, clockwise)
    circles[:, -1] += 1e-9 * random.normal(size=(200, 2))
    assert model.score(circles, clockwise) == 1


@pytest.mark.parametrize("make", BOTH)
@pytest.mark.parametrize("ids", [[2, 0, 1], ["c", "a", "b"], [(1, 2), (0, 1), (0, 0)]])
def test_the_ids_are_the_index_of_pandas_output(make, ids):
    batch = batch_of(id=ids * 2, x=[0, 0, 0, 1, 2, 3])
    result = make().set_output(transform="pandas").fit_transform(batch)
    assert (result.index.tolist(), result.index.name) == (ids, "id")
    assert_identical(result.to_numpy(), make().fit_transform(batch))
    with config_context(transform_output="pandas"):
        assert make().fit(batch).transform(batch[[2, 1]]).index.tolist() == ids[:0:-1]


@pytest.mark.parametrize("make", BOTH)
@pytest.mark.parametrize("ids", [[2, 0, 1], ["c", "a", "b"], list(pd.to_datetime([2, 0, 1], unit="D"))])
def test_labels_that_hold_the_ids_in_another_order_are_refused(make, ids):
    table = pd.DataFrame({"id": ids, "x": [1, 2, 3], "y": [1, 0, 0]})
    batch, labels = PathBatch.from_table(table, "id", channels=["x"]), table.groupby("id").y.first()
    for y in (labels, labels.to_frame(), pd.Series(labels.to_numpy(), np.sort(ids))):
        with pytest.raises(InputError, match=r"another order.*y\.loc\[batch\.ids\]"):
            make_pipeline(make(), LogisticRegression()).fit(batch, y)
    for y in (labels.loc[batch.ids], table.y, table.y.set_axis([7, 2, 9]), labels.to_numpy(), None):
        assert make().fit(batch, y).n_features_in_ == 1


@pytest.mark.parametrize("kind", [int, str])
def test_folds_refuse_misplaced_labels_and_take_those_by_position(kind):
    ids = np.array([1, 0, 3, 2, 5, 4, 7, 6, 9, 11, 10, 8]).astype(kind)
    table = pd.DataFrame({"id": np.tile(ids, 2), "x": [0] * 12 + [-3, 3] * 6, "y": [0, 1] * 12})
    batch, labels = PathBatch.from_table(table, "id", channels=["x"]), table.groupby("id").y.first()
    model = make_pipeline(SignatureTransformer(1), LogisticRegression())
    for y in (labels.loc[batch.ids], table.y[:12]):
        assert cross_val_score(model, batch, y, cv=KFold(3), error_score="raise").tolist() == [1, 1, 1]
        assert model.fit(*shuffle(batch, y, random_state=0)).score(batch, y) == 1
    with pytest.raises(InputError, match="another order"):
        model.fit(*train_test_split(batch, labels, random_state=0)[::2])


@pytest.mark.parametrize("make", BOTH)
def test_stamps_keep_the_kind_that_fit_saw(make):
    ticks = np.array([0, 10**9, 0, 3 * 10**9])
    numbers, *times = (
        batch_of(stamps, id=[0, 0, 1, 1], x=[0, 1, 0, 2])
        for stamps in (ticks, ticks.astype("M8[ns]"), ticks.astype("M8[ns]").astype("M8[s]"), ticks.astype("m8[ns]"))
    )
    fitted = make(time=True, scale=True).fit(times[0])
    for other in times[1:]:
        assert_identical(fitted.transform(other), fitted.transform(times[0]))
    with pytest.raises(InputError, match="in fit were datetimes or durations, but those of X are numbers"):
        pickle.loads(pickle.dumps(fitted)).transform(numbers)
    with pytest.raises(InputError, match="in fit were numbers, but those of X are datetimes"):
        make(time=True, scale=True).fit(numbers).transform(times[0])
    assert_identical(make().fit(times[0]).transform(numbers), make().fit_transform(numbers))


@pytest.mark.parametrize("scale", [False, True])
def test_filling_keeps_the_ticks_of_datetimes(scale):
    stamps = np.array([0, EPOCH, EPOCH + 50, EPOCH + 250], "M8[ns]")
    batch = batch_of(stamps, id=[0, 1, 1, 1], x=[0, 0, NAN, 10])[1:]
    terms = SignatureTransformer(1, time=True, missing="linear", scale=scale, windows=[(0, 2)]).fit_transform(batch)
    np.testing.assert_allclose(terms, [[0.4, 0.2] if scale else [2, 50e-9]], 1e-15)


def test_numbered_columns_may_not_change_places():
    frame = pd.DataFrame(CORNER)
    transformer = SignatureTransformer(1).fit([frame])
    assert transformer.transform([frame.set_axis([0, 7], axis=1)]).tolist() == [[1, 1]]
    with pytest.raises(InputError, match="by position"):
        transformer.transform([frame[[1, 0]]])


UNDER_DISPATCH = """
import numpy as np, pandas as pd, sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sigjit import PathBatch
from sigjit.sklearn import SignatureKernelFeatures, SignatureTransformer

sklearn.set_config(array_api_dispatch=True)
y = np.arange(12) % 2
table = pd.DataFrame({"id": np.tile(np.arange(12), 2), "t": np.append(0 * y, 1 + 20 * y), "x": 0.0})
batch = PathBatch.from_table(table, "id", "t")
for features in SignatureTransformer(1, time=True), SignatureKernelFeatures(6, 0, level=1, time=True):
    model = make_pipeline(features, LogisticRegression())
    assert cross_val_score(model, batch, y, cv=2, error_score="raise").tolist() == [1, 1]
    assert (cross_val_predict(model, batch, y, cv=2, method="predict_proba").argmax(axis=1) == y).all()
    assert GridSearchCV(model, {"logisticregression__C": [1]}, cv=2).fit(batch, y).best_score_ == 1
_, test, _, labels = train_test_split(batch, y, random_state=0)
assert [stamps[-1] for stamps in test.stamps] == (1 + 20 * labels).tolist()
"""


def test_folds_keep_their_stamps_under_array_api_dispatch():
    """SciPy reads its own switch as it is imported, so this takes a process."""
    pytest.importorskip("scipy", "1.14")
    environment = os.environ | {"SCIPY_ARRAY_API": "1"}
    result = subprocess.run([sys.executable, "-c", UNDER_DISPATCH], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def stored(name):
    """Never make these files again: they stand for the models that users have saved."""
    return pickle.loads((DATA / f"{name}.pickle").read_bytes())


def test_models_without_means_refuse_only_the_input_that_needs_them():
    models = stored("fitted_with_gaps_and_datetimes_format_2")
    inner, leading = [[[1, 2], [NAN, 5], [NAN, NAN]]], [[[1, 2]], [[1, NAN], [2, NAN]]]
    assert models["previous"].transform(inner).tolist() == [[1, 5]]
    assert_identical(models["kernel"].transform(inner), models["kernel"].transform([[[1, 2], [1, 5]]]))
    for name in ("previous", "kernel"):
        with pytest.raises(InputError, match=r"channel 1 of X\[1\].*training mean.*fit again"):
            models[name].transform(leading)
    assert_close(models["scaled"].transform(leading), np.array([[-2, -2], [-1, 0]]) / 5**0.5)


def test_a_stored_model_keeps_its_unit_of_time_and_its_hall_basis():
    models = stored("fitted_with_gaps_and_datetimes_format_2")
    batch = batch_of(np.array([0, 5000], "M8[ms]"), id=[0, 0], x=[0, 2.96**0.5])
    assert_close(models["datetimes"].transform(batch), [[1, 2, 0.5, 1, 1, 2]])
    assert_close(models["hall"].transform([CORNER]), [[1, 1, 1 / 2, 1 / 12, -1 / 12]])


def test_a_transformer_of_format_3_and_kernel_features_of_format_2():
    """Both were fitted on datetimes, on x with the mean 2, and on n with the mean EPOCH + 50 and the deviation 50."""
    transformer, features = stored("signature_transformer_format_3"), stored("signature_kernel_features_format_2")
    stamps, n = np.array([0, 1], "M8[s]"), pd.array([None, EPOCH + 150], "Int64")
    batch = batch_of(stamps, id=[0, 0], x=[NAN, 5], n=n)
    assert_close(transformer.transform(batch), [[3, 2, 0.5]])
    training = batch_of(np.array([0, 2], "M8[s]"), id=[0, 0], x=[1, 3], n=[EPOCH, EPOCH + 100])
    assert_close(features.transform(batch) @ features.transform(training).T, [[1 + 3 * 2 + 2 * 2 + 0.5]])
    for model in (transformer, features):
        with pytest.raises(InputError, match="in fit were datetimes"):
            model.transform(batch_of([0, 1], id=[0, 0], x=[NAN, 5], n=n))


@pytest.mark.parametrize("kind", ["renamed", "unnamed", "one level", "dates", "zoned"])
def test_misplaced_labels_are_refused_in_a_fold_whatever_their_index(kind):
    transformer = SignatureTransformer(1)
    ids = np.random.default_rng(0).permutation(40) * 3
    if kind in ("dates", "zoned"):
        ids = pd.to_datetime(ids, unit="D", utc=kind == "zoned")
    table = pd.DataFrame({"id": ids.repeat(2), "x": np.arange(80.0) ** 2})
    batch, y = sigjit.PathBatch.from_table(table, id="id"), table.groupby("id").x.first()
    in_order = y.loc[batch.ids]
    change = {
        "renamed": lambda index: index.rename("patient"),
        "unnamed": lambda index: index.rename(None),
        "one level": lambda index: pd.MultiIndex.from_arrays([index]),
        "dates": lambda index: pd.Index(index.date),
    }.get(kind, lambda index: index)
    fold = np.arange(0, 40, 2)
    with pytest.raises(sigjit.InputError, match="another order"):
        transformer.fit(batch[fold], y.set_axis(change(y.index)).iloc[fold])
    transformer.fit(batch[fold], in_order.set_axis(change(in_order.index)).iloc[fold])
    joined = transformer.set_output(transform="pandas").transform(batch).join(y.rename("y"))
    assert joined.y.tolist() == in_order.tolist()


def test_names_are_checked_in_rows_and_in_nested_lists():
    frame = pd.DataFrame({"x": [0, 1.0], "y": [0, 2.0]})
    rows, swapped = [frame.iloc[0], frame.iloc[1]], [frame.iloc[0], frame.iloc[1][["y", "x"]]]
    assert sigjit.sig(rows, 1).tolist() == sigjit.sig([[frame], [frame]], 1)[1, 0].tolist() == [1, 2]
    for path in swapped, [rows, swapped], [[frame], [frame[["y", "x"]]]]:
        with pytest.raises(sigjit.InputError, match="another order"):
            sigjit.sig(path, 1)
    with pytest.raises(sigjit.InputError, match="another order"):
        SignatureTransformer(1).fit([rows, swapped])


@pytest.mark.parametrize("missing", ["linear", "previous"])
def test_gaps_are_filled_across_slabs(monkeypatch, missing):
    X = normal(3, 40, 2)
    X[:, 1:-1][normal(3, 38, 2, seed=1) > 0] = X[1, 3:30, 0] = X[2, 20:, 1] = np.nan
    whole = X.copy()
    for values in (path[:, channel] for path in whole for channel in (0, 1)):
        known = np.flatnonzero(~np.isnan(values))
        previous = values[known[np.searchsorted(known, range(40), "right") - 1]]
        values[:] = np.interp(range(40), known, values[known]) if missing == "linear" else previous
    for at_once in 1, 7, 1000:
        monkeypatch.setattr("sigjit.sklearn._gaps._POINTS_AT_ONCE", at_once)
        assert_close(SignatureTransformer(3, missing=missing).fit_transform(X), sigjit.sig(whole, 3))


@pytest.mark.parametrize(("shape", "share"), [((200, 1000, 5), 0.2), ((1, 10**6, 1), 0.9)])
def test_filling_gaps_takes_at_most_three_times_the_input(shape, share):
    X = normal(*shape)
    X[np.random.default_rng(0).random(shape) < share] = np.nan
    transformer = SignatureTransformer(1, missing="linear")
    tracemalloc.start()
    try:
        transformer.fit_transform(X)
        assert tracemalloc.get_traced_memory()[1] < 3 * X.nbytes
    finally:
        tracemalloc.stop()
