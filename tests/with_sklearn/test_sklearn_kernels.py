"""Signature kernels in scikit-learn: Nyström features, and a support vector machine on paths."""

import copy
import doctest
import pickle
import pickletools
from itertools import combinations
from pathlib import Path

import kernel_reference
import numpy as np
import pytest
from kernel_support import needle
from support import normal

import sigjit
from sigjit import InputError, PathBatch, SignatureKernel

pytestmark = pytest.mark.extras

try:
    import pandas as pd
    from sklearn.base import clone
    from sklearn.compose import ColumnTransformer
    from sklearn.exceptions import NotFittedError
    from sklearn.linear_model import RidgeClassifier
    from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_predict, cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.svm import SVC

    from sigjit.sklearn import SignatureKernelFeatures
except ImportError as error:
    pytest.skip(f"needs {error.name}", allow_module_level=True)


def walks(count, seed=0):
    return [normal(2 + index % 7, 2, seed=1000 * seed + index).cumsum(axis=0) / 4 for index in range(count)]


def batch_of(paths, stamps=None):
    table = pd.DataFrame(np.concatenate(paths)).rename(columns=dict(enumerate("xyz")))
    table["id"] = np.repeat([f"p{index}" for index in range(len(paths))], list(map(len, paths)))
    if stamps is not None:
        table["t"] = np.concatenate(stamps)
    return PathBatch.from_table(table, "id", None if stamps is None else "t")


CONTAINERS = {
    "list": list,
    "nested lists": lambda paths: [path.tolist() for path in paths],
    "object array": lambda paths: np.fromiter(paths, object),
    "Series": lambda paths: pd.Series(np.fromiter(paths, object), index=range(len(paths), 0, -1)),
    "frames": lambda paths: [pd.DataFrame(path, columns=["x", "y"]) for path in paths],
    "PathBatch": batch_of,
}


def loops(count=30):
    """Closed paths of different lengths, and which way each turns."""
    labels = np.arange(count) % 2
    angles = [np.linspace(0, 2 * np.pi, 6 + index) * (2 * label - 1) for index, label in enumerate(labels)]
    return [np.column_stack([np.cos(angle), np.sin(angle)]).round(9) / 2 for angle in angles], labels


def norms(k, paths):
    return np.sqrt(k.paired(paths, paths))


def assert_gives_the_kernel(first, second, k, X, Y, tolerance=1e-6):
    """Each entry is judged by the norms of its own two paths."""
    errors = np.abs(first.astype(float) @ second.T - k(X, Y)) / np.outer(norms(k, X), norms(k, Y))
    assert errors.max() <= tolerance


@pytest.mark.parametrize("container", CONTAINERS)
def test_with_every_path_a_landmark_the_features_give_the_reference(container):
    paths = walks(5)
    features = SignatureKernelFeatures(5, static="rbf", bandwidth=0.8).fit_transform(CONTAINERS[container](paths))
    expected = [[float(kernel_reference.kernel(x, y, "rbf", 0.8)) for y in paths] for x in paths]
    np.testing.assert_allclose(features @ features.T, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"level": 4, "lead_lag": True},
        {"order": 2, "basepoint": True},
        {"static": "matern32", "bandwidth": 2, "normalize": True, "time": True},
        {"static": "matern52", "tolerance": 1e-9, "workers": 2},
        {"static": "rbf", "dtype": np.float32},
    ],
)
def test_a_new_path_meets_the_kernel_at_each_landmark(parameters):
    training, new, k = walks(30), walks(9, seed=1), SignatureKernel(**parameters)
    model = SignatureKernelFeatures(8, 0, **parameters).fit(training)
    landmarks = [training[index] for index in model.component_indices_]
    features = model.transform(new)
    assert (features.shape, features.dtype) == ((9, 8), parameters.get("dtype", np.float64))
    assert_gives_the_kernel(features, model.transform(landmarks), k, new, landmarks, k.tolerance)
    # Features are a projection, which cannot lengthen a path's image.
    assert (np.linalg.norm(features, axis=1) <= norms(k, new) * (1 + 1e-6)).all()


def test_landmarks_that_span_a_truncated_kernel_give_it_for_all_paths():
    """The landmarks' matrix has rank 7, and every landmark comes twice."""
    new = walks(9, seed=1)
    features = SignatureKernelFeatures(40, level=2).fit(walks(20) * 2).transform(new)
    signatures = sigjit.sig(new, 2)
    np.testing.assert_allclose(features @ features.T, 1 + signatures @ signatures.T, rtol=1e-10)


def test_more_landmarks_come_closer():
    paths, k = walks(120), SignatureKernel("rbf")
    features = [SignatureKernelFeatures(count, 0, static="rbf").fit_transform(paths) for count in (5, 20, 80)]
    errors = [np.linalg.norm(own @ own.T - k(paths)) for own in features]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


def test_a_large_landmark_does_not_hide_the_small_ones():
    paths = [*walks(6), np.linspace([0, 0], [30, 10], 50)]
    features = SignatureKernelFeatures(7).fit_transform(paths)
    assert features[-1] @ features[-1] > 1e25
    assert_gives_the_kernel(features, features, SignatureKernel(), paths, paths)


def test_a_path_alone_has_the_features_that_it_has_in_a_batch():
    """Large batches take explicit signatures, whose errors must not be magnified by nearly dependent landmarks."""
    paths = normal(400, 60, 2).cumsum(axis=1) / 20
    model = SignatureKernelFeatures(150, 0).fit(paths)
    together, alone = model.transform(paths)[:20], np.vstack([model.transform([path]) for path in paths[:20]])
    assert np.abs(together - alone).max() < 1e-4
    assert np.abs(together @ together.T - alone @ alone.T).max() < 1e-6


@pytest.mark.parametrize(("tolerance", "rank"), [(1e-6, 1), (1e-10, 2)])
def test_landmarks_that_differ_by_less_than_the_tolerance_count_as_one(tolerance, rank):
    model = SignatureKernelFeatures(2, level=1, tolerance=tolerance).fit([[[0], [0]], [[0], [1e-4]]])
    assert np.linalg.matrix_rank(model.transform([[[0], [1]], [[0], [-1]]]), tol=1e-6) == rank


def test_arrays_and_channels_first():
    paths = normal(6, 5, 2) / 3
    expected = SignatureKernelFeatures(4, 0).fit_transform(list(paths))
    for X, channels_first in [(paths, False), (paths.swapaxes(1, 2), True), ([path.T for path in paths], True)]:
        model = SignatureKernelFeatures(4, 0, channels_first=channels_first)
        np.testing.assert_array_equal(model.fit_transform(X), expected)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.float64])
def test_the_landmarks_are_copies_in_any_type(dtype):
    paths = np.array([[[1], [0]], [[0], [2]]], dtype)
    new, model = paths.copy(), SignatureKernelFeatures(2, level=1).fit(paths)
    paths[:] = 0
    np.testing.assert_allclose(model.transform(new) @ model.transform(new).T, [[2, -1], [-1, 5]])


def test_the_seed_decides_the_landmarks():
    paths = walks(40)
    first, again, other = (
        SignatureKernelFeatures(5, seed).fit(paths).component_indices_.tolist() for seed in (0, 0, 1)
    )
    assert first == again != other and len(set(first)) == 5
    by_median = SignatureKernelFeatures(5, np.random.RandomState(0), bandwidth="median").fit(paths)
    assert by_median.component_indices_.tolist() == first


def test_too_few_paths_warn_and_are_all_taken():
    with pytest.warns(UserWarning, match="n_components is 100, but X has only 3 paths"):
        model = SignatureKernelFeatures().fit(walks(3))
    assert model.transform(walks(2)).shape == (2, 3) and len(model.get_feature_names_out()) == 3


def median(X, **parameters):
    return SignatureKernelFeatures(1, 0, static="rbf", bandwidth="median", **parameters).fit(X).bandwidth_


def test_the_median_is_over_unequal_points_as_the_kernel_sees_them():
    paths = walks(6)
    distances = [np.linalg.norm(a - b) for a, b in combinations(np.concatenate(paths), 2)]
    assert median(paths) == pytest.approx(np.median(distances), rel=1e-12)
    assert median([path + 1e6 for path in paths]) == pytest.approx(np.median(distances), rel=1e-8)
    assert median([[[0]] * 50 + [[3]]]) == 3
    assert median([[[7], [7]], [[7]]]) == 1
    assert median([[[0], [0.75]]], time=True) == 1.25
    assert median(batch_of([[[0], [3]]], [[100, 104]]), time=True) == 5
    assert median([[[0], [50]]], scale=True) == 2


def test_the_median_of_many_points_is_learnt_once_and_used():
    paths = normal(3000, 3, 1) * 10
    model = SignatureKernelFeatures(6, 0, static="rbf", bandwidth="median").fit(paths)
    assert model.bandwidth == "median" and model.bandwidth_ == pytest.approx(10 * 0.6745 * 2**0.5, rel=0.1)
    fixed = SignatureKernelFeatures(6, 0, static="rbf", bandwidth=model.bandwidth_).fit(paths)
    np.testing.assert_array_equal(model.transform(paths[:4] / 9), fixed.transform(paths[:4] / 9))


def test_scale_and_gaps_come_before_the_kernel():
    raw = [[[1000], [np.nan], [5000]], [[5000], [1000]]]
    model = SignatureKernelFeatures(2, static="rbf", scale=True, missing="linear", time=True)
    features = model.fit_transform(batch_of(raw, [[10, 20, 50], [0, 40]]))
    paths = [[[-1, 0], [-0.5, 0.25], [1, 1]], [[1, 0], [-1, 1]]]
    assert_gives_the_kernel(features, features, SignatureKernel("rbf"), paths, paths)


def test_parameters_that_are_set_after_fit_wait_for_the_next():
    paths = walks(6)
    model = SignatureKernelFeatures(4, 0).fit(paths)
    before = model.transform(paths)
    model.set_params(static="rbf", scale=True, time=True)
    np.testing.assert_array_equal(model.transform(paths), before)
    np.testing.assert_array_equal(model.fit_transform(paths), clone(model).fit_transform(paths))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_components", 0), ("n_components", 2.0), ("random_state", "a"), ("random_state", -1), ("static", "cubic")],
        *[("bandwidth", "mean"), ("bandwidth", 0), ("bandwidth", None), ("level", 0), ("tolerance", 2), ("order", 0)],
        *[("missing", "drop"), ("dtype", "int8"), ("workers", 0)],
        *[(flag, "yes") for flag in ("normalize", "scale", "time", "lead_lag", "basepoint", "channels_first")],
    ],
)
def test_fit_refuses_bad_parameters(name, value):
    model = SignatureKernelFeatures(2).set_params(**{name: value})
    with pytest.raises((TypeError, InputError), match=name):
        model.fit(walks(4))
    with pytest.raises(NotFittedError):
        model.transform(walks(4))


def test_input_is_checked_against_fit():
    paths = walks(3)
    model = SignatureKernelFeatures(2, time=True).fit(batch_of(paths, [np.arange(len(path)) / 9 for path in paths]))
    for X, message in [
        (batch_of(paths), "had stamps, but X has none"),
        ([pd.DataFrame(paths[0], columns=["y", "x"])], "columns seen in fit"),
        (normal(2, 4, 3), "expecting 2 features"),
        ([paths[0], [[0, np.nan]]], r"X\[1\] must be finite"),
    ]:
        with pytest.raises(InputError, match=message):
            model.transform(X)


def test_faults_of_the_kernel_name_the_path_in_the_users_own_order():
    paths = [*normal(9, 3, 2) / 4, needle(20)]
    with pytest.raises(InputError, match=r"unattainable for X\[9\] \(id p9\).*scale=True"):
        SignatureKernelFeatures(3, 1).fit(batch_of(paths))
    model = SignatureKernelFeatures(3, 1, tolerance=0.01).fit(batch_of([*paths[:9], needle(7)]))
    with pytest.raises(InputError, match=r"unattainable for X\[1\]"):
        model.transform(batch_of(paths[8:]))
    model._kernel.tolerance = 1e-9  # a stored model may hold a landmark that misses its tolerance
    with pytest.raises(InputError, match="unattainable for training path 9"):
        model.transform(batch_of(paths[:2]))
    with pytest.raises(sigjit.TooLargeError, match=r"X\[9\] has length"):
        SignatureKernelFeatures(3, 1).fit([*paths[:9], paths[9] * 1e7])


def test_a_bad_tick_in_one_channel_changes_nothing():
    features = SignatureKernelFeatures(2).fit_transform([[[0], [20], [1]], [[0], [1]]])
    np.testing.assert_allclose(features @ features.T, np.full((2, 2), np.i0(2)), rtol=1e-6)


def test_overflow_is_an_error_that_normalize_mends():
    paths = [np.linspace([0], [length], 400) for length in (1, 90, 400)]
    with pytest.raises(InputError, match=r"kernel of X\[2\] overflows float64: .*normalize=True.*scale=True"):
        SignatureKernelFeatures(3).fit(paths)
    with pytest.raises(InputError, match=r"kernel of X\[1\] overflows float32"):
        SignatureKernelFeatures(2, dtype=np.float32).fit_transform([paths[0], paths[2] / 4])
    features = SignatureKernelFeatures(3, normalize=True).fit_transform(paths)
    np.testing.assert_allclose(np.linalg.norm(features, axis=1), 1)


def test_named_output_keeps_its_rows_in_a_column_transformer():
    paths = walks(4)
    table = pd.DataFrame({"stroke": np.fromiter(paths, object), "row": range(4)}, index=[2, 0, 3, 1])
    columns = ColumnTransformer([("k", SignatureKernelFeatures(2, 0), "stroke")], remainder="passthrough")
    result = columns.set_output(transform="pandas").fit_transform(table)
    assert list(result.columns) == ["k__signaturekernelfeatures0", "k__signaturekernelfeatures1", "remainder__row"]
    expected = np.column_stack([SignatureKernelFeatures(2, 0).fit_transform(paths), range(4)])
    np.testing.assert_array_equal(result, expected)


def test_polars_output():
    pytest.importorskip("polars")
    result = SignatureKernelFeatures(1).set_output(transform="polars").fit_transform(CONTAINERS["Series"](walks(3)))
    assert (result.columns, len(result)) == (["signaturekernelfeatures0"], 3)


@pytest.mark.parametrize("container", ["list", "Series", "PathBatch"])
def test_a_grid_search_finds_that_direction_needs_more_than_level_one(container):
    paths, labels = loops()
    grid = {"signaturekernelfeatures__level": [1, None], "signaturekernelfeatures__bandwidth": [1, "median"]}
    model = make_pipeline(SignatureKernelFeatures(10, 0, static="rbf"), RidgeClassifier())
    search = GridSearchCV(model, grid, cv=3, error_score="raise").fit(CONTAINERS[container](paths), labels)
    assert search.cv_results_["mean_test_score"].tolist() == [0.5, 1, 0.5, 1]


def sample_features():
    options = {"static": "rbf", "bandwidth": "median", "scale": True, "missing": "linear", "time": True}
    model = SignatureKernelFeatures(2, 0, dtype=np.float32, **options).set_output(transform="pandas")
    return model.fit(batch_of([[[1], [5]], [[5], [1]]], [[10, 14], [0, 4]]))


def assert_is_the_sample(model):
    result = model.transform(batch_of([[[1], [np.nan], [3]], [[1], [5]], [[5], [1]]], [[0, 2, 8], [0, 4], [0, 4]]))
    assert list(result.columns) == ["signaturekernelfeatures0", "signaturekernelfeatures1"]
    assert set(result.dtypes) == {np.dtype(np.float32)}
    assert (model.bandwidth_, model.component_indices_.tolist()) == (2, [0, 1])
    paths, features = [[[-1, 0], [-0.75, 0.5], [0, 2]], [[-1, 0], [1, 1]], [[1, 0], [-1, 1]]], result.to_numpy()
    expected = [[float(kernel_reference.kernel(x, y, "rbf", 2)) for y in paths[1:]] for x in paths]
    np.testing.assert_allclose(features @ features[1:].T, expected, rtol=1e-6)


def test_a_pickle_of_format_one_loads():
    """Never make this file again: it stands for the models that users have saved."""
    file = Path(__file__).parents[1] / "data" / "signature_kernel_features_format_1.pickle"
    model = pickle.loads(file.read_bytes())
    assert_is_the_sample(model)
    assert clone(model).get_params() == sample_features().get_params() | {"dtype": "float32"}


def test_a_pickle_refers_only_to_public_classes():
    pickled = pickle.dumps(sample_features(), protocol=3)
    imports = {argument for code, argument, _ in pickletools.genops(pickled) if code.name == "GLOBAL"}
    assert imports == {"sigjit.sklearn SignatureKernelFeatures", "sigjit SignatureKernel", "sigjit PathBatch"}
    assert_is_the_sample(pickle.loads(pickled))
    assert_is_the_sample(copy.deepcopy(sample_features()))


def test_an_unfitted_pickle_stays_so_and_a_newer_one_is_refused():
    with pytest.raises(NotFittedError):
        pickle.loads(pickle.dumps(SignatureKernelFeatures())).transform(walks(2))
    with pytest.raises(ValueError, match=r"format 3.*upgrade sigjit"):
        SignatureKernelFeatures().__setstate__(sample_features().__getstate__() | {"format": 3})


@pytest.mark.parametrize("name", sigjit.sklearn.__all__)
def test_docstring_examples(name):
    names = {own: getattr(sigjit.sklearn, own) for own in sigjit.sklearn.__all__} | {"np": np}
    example = doctest.DocTestParser().get_doctest(names[name].__doc__, names, name, None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_support_vector_machine_on_ragged_paths_equals_one_on_their_gram_matrix(container):
    paths, labels, k = walks(30), np.arange(30) % 3, SignatureKernel("rbf", time=True)
    X, new = CONTAINERS[container](paths), walks(4, seed=1)
    model, expected = SVC(kernel=k).fit(X, labels), SVC(kernel="precomputed").fit(k(paths), labels)
    for some in (new, new[:1]):
        given, rows = CONTAINERS[container](some), k(some, paths)
        np.testing.assert_allclose(model.decision_function(given), expected.decision_function(rows), rtol=1e-9)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(given), expected.predict(rows))
    options = {"cv": StratifiedKFold(3), "method": "decision_function"}
    found, wanted = (cross_val_predict(*case, labels, **options) for case in [(model, X), (expected, k(paths))])
    np.testing.assert_allclose(found, wanted, rtol=1e-9)


def test_a_grid_search_chooses_among_kernels():
    kernels = [SignatureKernel(level=1), SignatureKernel(level=2)]
    search = GridSearchCV(SVC(), {"kernel": kernels}, cv=3, error_score="raise").fit(*loops())
    assert search.cv_results_["mean_test_score"].tolist() == [0.5, 1]


def test_folds_keep_the_stamps():
    """The paths have the same points, so only their stamps can tell the classes apart."""
    labels = np.arange(18) % 2
    batch = batch_of([[[0], [0.5], [1]]] * 18, [[0, 0.1 + 0.8 * label, 1] for label in labels])
    nystroem = make_pipeline(SignatureKernelFeatures(8, 0, time=True), RidgeClassifier())
    for model in (SVC(kernel=SignatureKernel(time=True)), nystroem):
        assert cross_val_score(model, batch, labels, cv=3, error_score="raise").tolist() == [1, 1, 1]
