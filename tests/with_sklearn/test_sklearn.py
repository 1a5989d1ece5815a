"""The scikit-learn transformer, and scikit-learn's own checks of it and of the kernel features."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import reference
from support import CORNER, assert_close, normal

import sigjit

pytestmark = pytest.mark.extras

try:
    import pandas as pd
    from scipy import sparse
    from sklearn import config_context
    from sklearn.base import clone
    from sklearn.compose import ColumnTransformer
    from sklearn.exceptions import NotFittedError
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.utils import estimator_checks, get_tags

    from sigjit.sklearn import SignatureKernelFeatures, SignatureTransformer
except ImportError as error:
    pytest.skip(f"needs {error.name}", allow_module_level=True)

RAGGED = [normal(n, 2) for n in (5, 9, 4, 7)]


def frames(paths, columns=("x", "y")):
    return [pd.DataFrame(path, columns=list(columns)) for path in paths]


def objects(paths):
    return np.fromiter(paths, object)


CONTAINERS = {
    "list": list,
    "tuple": tuple,
    "nested lists": lambda paths: [path.tolist() for path in paths],
    "object array": objects,
    "Series": lambda paths: pd.Series(objects(paths), index=range(len(paths), 0, -1)),
    "frames": frames,
    "Series of frames": lambda paths: pd.Series(objects(frames(paths))),
    "nullable frames": lambda paths: [frame.astype("Float64") for frame in frames(paths)],
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_any_container_of_ragged_paths(container):
    result = SignatureTransformer(3).fit_transform(CONTAINERS[container](RAGGED))
    assert_close(result, [reference.signature(path, 3) for path in RAGGED])


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"time": True},
        {"lead_lag": True},
        {"basepoint": True},
        {"dtype": "float32", "workers": 2},
        {"time": True, "lead_lag": True, "basepoint": True, "windows": sigjit.dyadic_windows(4, 1)},
    ],
)
@pytest.mark.parametrize("paths", [RAGGED, normal(4, 6, 2)], ids=["ragged", "array"])
def test_options_and_channels_first(paths, options, log):
    expected = (sigjit.logsig if log else sigjit.sig)(paths, 2, **options).reshape(4, -1)
    transposed = [path.T for path in paths] if paths is RAGGED else paths.swapaxes(1, 2)
    for X, channels_first in [(paths, False), (transposed, True), (frames(paths), True)]:
        transformer = SignatureTransformer(2, log=log, channels_first=channels_first, **options)
        np.testing.assert_array_equal(transformer.fit_transform(X), expected, strict=True)
        assert transformer.n_features_in_ == 2
        assert len(set(transformer.get_feature_names_out())) == expected.shape[1]


def names(X, **parameters):
    return SignatureTransformer(**parameters).fit(X).get_feature_names_out().tolist()


def test_feature_names():
    assert names(RAGGED) == ["x0", "x1", "(x0,x0)", "(x0,x1)", "(x1,x0)", "(x1,x1)"]
    assert names(frames(RAGGED), log=True, time=True) == ["x", "y", "time", "[x,y]", "[x,time]", "[y,time]"]
    assert names(frames(RAGGED), level=1, lead_lag=True) == ["lag_x", "lag_y", "lead_x", "lead_y"]
    assert names(frames(RAGGED, (7, 8)), level=1) == ["x0", "x1"]


def test_feature_names_never_repeat():
    assert names(frames(RAGGED, ("time", "time#2")), level=1, time=True) == ["time", "time#2", "time#3"]
    assert names(frames(RAGGED), level=1, windows=[(0, 2), (0, 2)]) == ["x@0:2", "y@0:2", "x@0:2#2", "y@0:2#2"]
    assert len(set(names(frames(RAGGED, ("a", "a,a"))))) == 6


def test_named_output_holds_the_terms_that_it_names():
    transformer = SignatureTransformer(1, lead_lag=True, time=True, windows=[(0, 2), (1, 3)])
    X = pd.Series(objects(frames([[[0, 0], [2, 0], [2, 3]]])), index=["first"])
    row = transformer.set_output(transform="pandas").fit_transform(X).loc["first"]
    assert row[["lead_x@0:2", "lag_y@0:2", "lead_x@1:3", "lag_y@1:3", "time@1:3"]].tolist() == [2, 0, 0, 3, 1]


@pytest.mark.parametrize(("paths", "channels"), [(frames(RAGGED), ["x", "y"]), (RAGGED, ["x0", "x1"])])
def test_a_column_of_paths_in_a_column_transformer(paths, channels):
    table = pd.DataFrame({"stroke": objects(paths), "age": [5, 6, 7, 8]}, index=list("abcd"))
    columns = ColumnTransformer([("sig", SignatureTransformer(1), "stroke")], remainder="passthrough")
    result = columns.set_output(transform="pandas").fit_transform(table)
    expected = [f"sig__{channel}" for channel in channels] + ["remainder__age"]
    assert list(result.columns) == list(columns.get_feature_names_out()) == expected
    assert_close(result.to_numpy()[:, :2], [path[-1] - path[0] for path in RAGGED])


@pytest.mark.parametrize("is_global", [False, True])
def test_features_stay_on_their_rows_of_a_shuffled_table(is_global):
    table = pd.DataFrame({"stroke": objects(RAGGED), "last": [path[-1, 0] - path[0, 0] for path in RAGGED]})
    table = table.iloc[[2, 0, 3, 1]]
    columns = ColumnTransformer([("sig", SignatureTransformer(1), "stroke")], remainder="passthrough")
    with config_context(transform_output="pandas" if is_global else "default"):
        columns.set_output(transform=None if is_global else "pandas")
        for result in (columns.fit_transform(table), columns.transform(table)):
            assert result.index.tolist() == [2, 0, 3, 1]
            assert_close(result["sig__x0"].to_numpy(), result["remainder__last"].to_numpy())
        assert type(SignatureTransformer().set_output(transform="default").fit_transform(table["stroke"])) is np.ndarray


def test_channels_are_checked_against_fit():
    transformer = SignatureTransformer().fit(frames(RAGGED))
    assert transformer.feature_names_in_.tolist() == ["x", "y"]
    with pytest.raises(ValueError, match=r"seen in fit, \['x', 'y'\], but have \['y', 'x'\]"):
        transformer.transform(frames(RAGGED, "yx"))
    with pytest.raises(ValueError, match=r"X has 3 features.*expecting 2.*channels"):
        transformer.transform(normal(2, 5, 3))
    with pytest.warns(UserWarning, match="fitted with feature names"):
        transformer.transform(RAGGED)
    assert not hasattr(transformer.fit(RAGGED), "feature_names_in_")
    with pytest.warns(UserWarning, match="fitted without feature names"):
        transformer.transform(frames(RAGGED))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (normal(4, 2), r"shape \(4, 2\). Reshape"),
        (normal(2, 2, 4, 2), r"shape \(paths, points, channels\)"),
        (None, "X must be a list of paths"),
        (pd.DataFrame(normal(4, 2)), "single data frame"),
        ([], "at least one path"),
        (normal(0, 4, 2), "at least one path"),
        (normal(3, 0, 2), "at least one point"),
        ([*RAGGED, normal(0, 2)], r"X\[4\] must have at least one point.*\(0, 2\)"),
        ([*RAGGED, normal(4)], r"X\[4\] must have shape"),
        ([*RAGGED, normal(4, 3)], r"X\[4\] must have shape \(points, 2\).*\(4, 3\).*channels_first is False"),
        ([*RAGGED, np.full((3, 2), np.inf)], r"X\[4\] must be finite"),
        (np.array([[[0]], [[np.nan]]]), r"X\[1\] must be finite"),
        (np.ma.masked_less(normal(3, 4, 2), 0), "masked"),
        (normal(3, 4, 2) * 1j, "Complex"),
        (frames(RAGGED) + frames(RAGGED, "yx"), r"X\[4\] must have the columns of X\[0\]"),
        ([pd.DataFrame({"x": [1.0], "y": ["a"]})], r"X\[0\].*strings"),
    ],
)
def test_errors_name_the_path_at_fault(X, message):
    for method in (SignatureTransformer().fit, SignatureTransformer().fit(RAGGED).transform):
        with pytest.raises(ValueError, match=message):
            method(X)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("level", 0), ("level", 2.0), ("dtype", "int8"), ("workers", 0), ("windows", []), ("windows", [(0, 5)])],
        *[(flag, "yes") for flag in ("log", "time", "lead_lag", "basepoint", "channels_first")],
    ],
)
def test_fit_refuses_bad_parameters(name, value):
    transformer = SignatureTransformer(**{name: value})
    with pytest.raises((TypeError, ValueError), match=name):
        transformer.fit(RAGGED)
    with pytest.raises(NotFittedError):
        transformer.transform(RAGGED)


@pytest.mark.parametrize("container", ["list", "object array", "Series", "frames"])
def test_a_grid_search_finds_that_direction_needs_level_two(container):
    labels = np.arange(30) % 2
    angles = [np.linspace(0, 2 * np.pi, 6 + index) * (2 * label - 1) for index, label in enumerate(labels)]
    circles = [np.column_stack([np.cos(angle), np.sin(angle)]).round(9) for angle in angles]
    grid = {"signaturetransformer__level": [1, 2], "signaturetransformer__log": [False, True]}
    search = GridSearchCV(make_pipeline(SignatureTransformer(), LogisticRegression()), grid, cv=3, error_score="raise")
    search.fit(CONTAINERS[container](circles), labels)
    assert search.cv_results_["mean_test_score"].tolist() == [0.5, 0.5, 1, 1]


def sample_transformer():
    windows = np.array([[0, 3], [1, 3]])
    transformer = SignatureTransformer(2, log=True, time=True, basepoint=True, windows=windows, dtype=np.float32)
    return transformer.set_output(transform="pandas").fit(frames([CORNER]))


def assert_is_the_sample(transformer):
    result = transformer.transform(frames([CORNER]))
    assert list(result.columns[[0, 3, -1]]) == ["x@0:3", "[x,y]@0:3", "[y,time]@1:3"]
    assert set(result.dtypes) == {np.dtype(np.float32)}
    paths = [[0, 0, 0], [1, 0, 0.5], [1, 1, 1]], [[0, 0, 0], [1, 0, 0], [1, 1, 1]]
    assert_close(result.to_numpy().reshape(2, 6), [reference.log_signature(path, 2) for path in paths], 1e-6)


def test_a_pickle_of_format_one_loads():
    """Never make this file again: it stands for the models that users have saved."""
    file = Path(__file__).parents[1] / "data" / "signature_transformer_format_1.pickle"
    transformer = pickle.loads(file.read_bytes())
    assert_is_the_sample(transformer)
    assert_is_the_sample(clone(transformer).fit(frames([CORNER])))


def test_a_pickle_refers_to_nothing_but_the_public_class():
    pickled = pickle.dumps(sample_transformer(), protocol=2)
    imports = [argument for code, argument, _ in pickletools.genops(pickled) if code.name == "GLOBAL"]
    assert imports == ["sigjit.sklearn SignatureTransformer"]
    assert_is_the_sample(pickle.loads(pickled))


def test_an_unfitted_transformer_pickles_as_unfitted():
    with pytest.raises(NotFittedError):
        pickle.loads(pickle.dumps(SignatureTransformer())).transform(RAGGED)


def test_a_newer_pickle_is_refused():
    state = sample_transformer().__getstate__() | {"format": 4}
    with pytest.raises(ValueError, match=r"format 4.*upgrade sigjit"):
        SignatureTransformer().__setstate__(state)


def test_tags_declare_three_axes():
    tags = get_tags(SignatureTransformer()).input_tags
    assert tags.three_d_array and not tags.two_d_array


def lifted(X):
    """Each row of a table as a path of three points, with a channel for each column. Other input is left alone."""
    if sparse.issparse(X) or np.asarray(X).ndim != 2:
        return X
    table = np.asarray(X)
    paths = np.stack([np.zeros_like(table), np.roll(table, 1, axis=1), table], axis=1)
    return pd.Series(objects(frames(paths, X.columns)), X.index) if isinstance(X, pd.DataFrame) else paths


def on_tables(base):
    class OnTables(base):
        """scikit-learn's checks make only tables, and run on no estimator that refuses them."""

        def fit(self, X, y=None):
            return super().fit(lifted(X), y)

        def transform(self, X):
            return super().transform(lifted(X))

        def __sklearn_tags__(self):
            tags = super().__sklearn_tags__()
            tags.input_tags.two_d_array = True
            return tags

    OnTables.__name__ = OnTables.__qualname__ = f"{base.__name__}OnTables"  # by which a pickle finds it
    return OnTables


SignatureTransformerOnTables = on_tables(SignatureTransformer)
SignatureKernelFeaturesOnTables = on_tables(SignatureKernelFeatures)

# This one wants an error that quotes a shape of two axes. The tests above cover empty input.
ABOUT_TABLES = {"check_estimators_empty_data_messages"}


@pytest.mark.parametrize(
    "estimator",
    [
        SignatureTransformerOnTables(),
        SignatureTransformerOnTables(log=True, time=True, basepoint=True, windows=[(0, 2), (0, 3)]),
        SignatureTransformerOnTables(scale=True, missing="linear", factorial=True, windows=sigjit.DyadicWindows(1)),
        SignatureKernelFeaturesOnTables(5, level=3),
        SignatureKernelFeaturesOnTables(static="rbf", bandwidth="median", scale=True, missing="linear", time=True),
    ],
)
@pytest.mark.filterwarnings("ignore:n_components is")
def test_the_estimator_checks(estimator):
    results = estimator_checks.check_estimator(estimator, on_fail=None, on_skip=None)
    failed = {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"}
    assert {name: error for name, error in failed.items() if name not in ABOUT_TABLES} == {}
    assert sum(result["status"] == "passed" for result in results) >= 40


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "name",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
    ],
)
@pytest.mark.parametrize(
    "estimator", [SignatureTransformerOnTables(time=True), SignatureKernelFeaturesOnTables(5, static="rbf")]
)
def test_the_estimator_checks_of_names_and_output(name, estimator):
    getattr(estimator_checks, name)(type(estimator).__name__, estimator)


@pytest.mark.parametrize("windows", [None, [(0, 50)]])
def test_a_model_predicts_one_path_at_a_time_as_in_a_batch(windows):
    random, clockwise = np.random.default_rng(0), np.arange(1000) % 2
    angles = np.linspace(0, 2 * np.pi, 50) * (1 - 2 * clockwise[:, None])
    circles = np.stack([np.cos(angles), np.sin(angles)], axis=2) + 0.05 * random.normal(size=(1000, 50, 2))
    circles[:, -1] = circles[:, 0]
    model = make_pipeline(SignatureTransformer(4, windows=windows), StandardScaler(), LogisticRegression())
    assert model.fit(circles, clockwise).score(circles, clockwise) == 1
    assert [model.predict([circle])[0] for circle in circles[:200]] == clockwise[:200].tolist()
