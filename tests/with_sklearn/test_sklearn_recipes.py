"""The transformer's way from raw series to features: scale, gaps, words, methods, rules and tables."""

import copy
import math
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import reference
from support import CORNER, assert_close, assert_identical, normal

import sigjit
from sigjit import DyadicWindows, ExpandingWindows, InputError, PathBatch, SlidingWindows, Words

pytestmark = pytest.mark.extras

try:
    import pandas as pd
    from sklearn.base import clone
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV, cross_val_score, train_test_split
    from sklearn.pipeline import make_pipeline

    from sigjit.sklearn import SignatureTransformer
except ImportError as error:
    pytest.skip(f"needs {error.name}", allow_module_level=True)

NAN = np.nan
RAGGED = [normal(n, 2) for n in (5, 9, 1, 7)]


def batch_of(paths, stamps=None):
    table = pd.DataFrame(np.concatenate(paths)).rename(columns=dict(enumerate("xyz")))
    table["id"] = np.repeat([f"p{index}" for index in range(len(paths))], list(map(len, paths)))
    if stamps is not None:
        table["t"] = np.concatenate(stamps)
    return PathBatch.from_table(table, "id", None if stamps is None else "t")


def features(X, *level, **parameters):
    return SignatureTransformer(*level, **parameters).fit_transform(X)


def points_seen(X, n, training=None, **parameters):
    """The first `n` points of each path after scaling and filling, read from windows of one point."""
    transformer = SignatureTransformer(1, basepoint=True, windows=[(i, i + 1) for i in range(n)], **parameters)
    return transformer.fit(X if training is None else training).transform(X).reshape(len(X), n, -1)


@pytest.mark.parametrize("container", [list, np.array, batch_of])
def test_scale_is_learnt_from_the_training_points(container):
    training, new = normal(5, 6, 2) * [3, 0.1] + [7, -2], normal(2, 4, 2)
    expected = (new - training.mean(axis=(0, 1))) / training.std(axis=(0, 1))
    assert_close(points_seen(container(new), 4, container(training), scale=True), expected)


def test_scale_weighs_every_point_alike_and_leaves_out_the_gaps():
    paths = [[[0], [NAN], [0], [0], [0]], [[5]]]
    assert_close(points_seen(paths, 1, scale=True, missing="linear"), [[[-0.5]], [[2]]])


@pytest.mark.parametrize("values", [[0.1] * 3, [0.3, 0.1 + 0.2, 0.3], [0.0] * 3, [-1e9 / 3] * 3])
def test_a_constant_channel_is_only_centred(values):
    training = np.tile(values, (77, 1))[:, :, None]
    assert_close(points_seen([[[values[0] + 2]]], 1, training, scale=True), [[[2]]])


@pytest.mark.parametrize(("offset", "unit"), [(2.0**48, 1), (0, 2.0**-600), (0, 2.0**600)])
def test_offsets_and_units_cost_no_digits(offset, unit):
    path = np.tile([[0.0], [1], [4], [3]], (500, 1))
    assert_close(points_seen([path * unit + offset], 4, scale=True)[0], (path[:4] - 2) / 2.5**0.5)


@pytest.mark.parametrize("start", [0, 1.7e9, 2**62])
def test_stamps_are_divided_by_the_median_training_span(start):
    training = batch_of([normal(2, 1)] * 3, [start + np.array([0, span]) for span in (1, 100, 4)])
    transformer = SignatureTransformer(1, time=True, scale=True).fit(training)
    assert transformer.transform(batch_of([normal(2, 1)], [start + np.array([3, 5])]))[0, 1] == 0.5
    transformer.fit(batch_of([normal(1, 1)], [[start]]))  # a span of 0 is no unit
    assert transformer.transform(training)[:, 1].tolist() == [1, 100, 4]


def filled(path, stamps, missing, means):
    columns = []
    for column, mean in zip(path.T, means, strict=True):
        known = ~np.isnan(column)
        previous = pd.Series(column).ffill().fillna(mean)
        columns.append(np.interp(stamps, stamps[known], column[known]) if missing == "linear" else previous)
    return np.column_stack(columns)


@pytest.mark.parametrize("missing", ["linear", "previous"])
@pytest.mark.parametrize("kind", ["list", "array", "nullable frames", "stamps", "nanoseconds"])
def test_gaps_are_filled_within_each_path_and_channel(missing, kind):
    random = np.random.default_rng(0)
    lengths = [6] * 40 if kind == "array" else random.integers(1, 9, 40)
    paths = [random.normal(size=(n, 3)) for n in lengths]
    for path in paths:
        draws = random.random(path.shape)
        path[(draws < 0.6) & (draws < draws.max(axis=0))] = NAN
    stamps = [np.cumsum(random.integers(1, 9 if kind in ("stamps", "nanoseconds") else 2, n)) for n in lengths]
    X = {
        "list": lambda: paths,
        "array": lambda: np.array(paths),
        "nullable frames": lambda: [pd.DataFrame(path).convert_dtypes() for path in paths],
        "stamps": lambda: batch_of(paths, [t / 4 for t in stamps]),
        "nanoseconds": lambda: batch_of(paths, [t + 2**62 for t in stamps]),
    }[kind]()
    means = np.nanmean(np.concatenate(paths), axis=0)
    expected = sigjit.sig(
        [filled(*pair, missing, means) for pair in zip(paths, stamps, strict=True)], 3, basepoint=True
    )
    assert_close(features(X, 3, basepoint=True, missing=missing), expected)


def test_a_gap_between_equal_stamps_takes_the_value_before():
    batch = batch_of([[[1], [NAN], [5], [NAN], [7]]], [[0, 0, 0, 2, 2]])
    assert points_seen(batch, 5, missing="linear").ravel().tolist() == [1, 1, 5, 7, 7]


@pytest.mark.parametrize("X", [np.array([[[1], [NAN], [4]]]), [np.array([[1, 2], [NAN, 3]]).T]])
def test_the_input_is_never_changed(X):
    before = copy.deepcopy(X)
    features(X, scale=True, missing="linear", factorial=True)
    assert_identical(X, before)


@pytest.mark.parametrize(
    ("missing", "X", "message"),
    [
        (
            "linear",
            np.array([[[1, NAN], [1, 2]], [[1, 2], [np.inf, 2]]]),
            r"X\[1\] must be finite.*inf in channel 0 at its point 1",
        ),
        ("error", batch_of([[[1, 2]], [[NAN, 2], [1, 2]]]), r"X\[1\] \(id p1\) must be finite.*missing="),
        ("error", batch_of(RAGGED)[:0], "at least one path"),
    ],
)
def test_errors_name_the_path(missing, X, message):
    transformer = SignatureTransformer(missing=missing)
    for method in (transformer.fit, clone(transformer).fit(RAGGED).transform):
        with pytest.raises(InputError, match=message):
            method(X)


WORDS = Words([(2, 0, 1), (1,), (0, 2)])


@pytest.mark.parametrize(
    ("parameters", "expected", "last_name"),
    [
        ({}, lambda path: sigjit.sig(path, 3), "(time,time,time)"),
        ({"words": WORDS, "level": None}, lambda path: sigjit.sig(path, 3)[WORDS.indices(3)], "(x,time)"),
        ({"log": True}, lambda path: reference.log_signature(path, 3), "[[y,time],time]"),
        ({"log": True, "method": "o"}, lambda path: reference.log_signature(path, 3), "[[y,time],time]"),
        ({"log": True, "method": "SH"}, lambda path: sigjit.logsig(path, sigjit.prepare(3, 3, "H")), "[time,[y,time]]"),
        ({"log": True, "method": "X"}, lambda path: sigjit.logsig(path, 3, "X"), "(time,time,time)"),
        (
            {"log": True, "method": "w"},
            lambda path: sigjit.logsig(path, 3, "X")[Words.lyndon(3, 3).indices(3)],
            "(y,time,time)",
        ),
    ],
)
def test_words_methods_and_factorials(parameters, expected, last_name):
    transformer = SignatureTransformer(**{"level": 3, "time": True, "windows": [(0, 5)] * 2} | parameters)
    batch = batch_of(RAGGED[:1], [np.arange(5) ** 2])
    terms = np.tile(reference.floats(expected(np.column_stack([RAGGED[0], np.arange(5) ** 2]))), (1, 2))
    assert_close(transformer.fit_transform(batch), terms)
    names = transformer.get_feature_names_out()
    assert names[-1] == f"{last_name}@0:5#2"
    factorials = [math.factorial(name.count(",") + 1) for name in names]
    assert_close(transformer.set_params(factorial=True).fit_transform(batch), terms * factorials)


def test_scale_gaps_and_factorials_keep_the_dtype():
    result = features([[[0], [NAN], [4]]], 3, scale=True, missing="linear", factorial=True, dtype="float32")
    assert result.dtype == np.float32
    assert_close(result, [[2, 4, 8]], 1e-6)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"scale": "yes"}, "scale must be"),
        ({"factorial": None}, "factorial must be"),
        ({"factorial": True, "words": Words([(0,) * 171])}, "factorial overflows"),
        ({"missing": "nearest"}, "missing must be"),
        ({"words": [(0, 1)]}, "words must be"),
        ({"words": Words([])}, "words must be None or hold"),
        ({"words": WORDS}, r"\(2, 0, 1\)"),
        ({"words": WORDS, "log": True}, "words cannot go with log"),
        ({"method": "S"}, "only with log=True"),
        ({"method": "Q", "log": True}, "'Q'"),
        ({"method": "WH", "log": True}, "Hall"),
        ({"method": "A", "log": True, "level": 3}, "stops at level 2"),
        ({"windows": [[(0, 1)]] * 4}, "that all paths share"),
        ({"windows": SlidingWindows(3, 2)}, r"4 windows to the 9 points of X\[1\], but X\[0\] has 2"),
        ({"windows": ExpandingWindows(6)}, r"0 windows to the 5 points of X\[0\], but a path needs at least one"),
    ],
)
def test_fit_refuses_bad_parameters(parameters, message):
    with pytest.raises((TypeError, InputError), match=message):
        SignatureTransformer(**parameters).fit(RAGGED)


def test_dyadic_windows_follow_each_paths_length():
    transformer = SignatureTransformer(1, windows=DyadicWindows(2)).set_output(transform="pandas")
    paths = [np.arange(n)[:, None] ** 2 for n in (5, 9, 1)]
    result = transformer.fit(paths[:1]).transform(paths)
    assert list(result.columns) == ["x0@1/1", "x0@1/2", "x0@2/2", "x0@1/4", "x0@2/4", "x0@3/4", "x0@4/4"]
    assert result.to_numpy().tolist() == [[16, 4, 12, 1, 3, 5, 7], [64, 16, 48, 4, 12, 20, 28], [0] * 7]


@pytest.mark.parametrize(
    ("rule", "pairs"), [(SlidingWindows(3, 2), [(0, 3), (2, 5)]), (ExpandingWindows(3, 2), [(0, 3), (0, 5)])]
)
def test_other_rules_need_the_count_seen_in_fit(rule, pairs):
    paths = [normal(5, 2), normal(6, 2)]
    by_rule, by_pairs = (SignatureTransformer(windows=w).set_output(transform="pandas") for w in (rule, pairs))
    pd.testing.assert_frame_equal(by_rule.fit_transform(paths), by_pairs.fit_transform(paths))
    with pytest.raises(InputError, match=r"3 windows to the 7 points of X\[0\], but the paths seen in fit had 2"):
        by_rule.transform([normal(7, 2)])


def test_transform_needs_what_fit_saw():
    plain, stamped = batch_of([CORNER]), batch_of([CORNER], [[0, 1, 5]])
    for training, new, message in [(plain, stamped, "had no stamps"), (stamped, plain, "had stamps, but X has none")]:
        assert SignatureTransformer(1).fit(training).transform(new).tolist() == [[1, 1]]
        with pytest.raises(InputError, match=message):
            SignatureTransformer(time=True).fit(training).transform(new)
    with pytest.raises(InputError, match="fit again"):
        SignatureTransformer().fit(plain).set_params(scale=True).transform(plain)
    with pytest.raises(InputError, match=r"columns seen in fit, \['x', 'y'\]"):
        SignatureTransformer().fit(plain).transform(batch_of([normal(2, 3)]))


def test_folds_keep_the_stamps():
    """The paths have the same points, so only their stamps can tell the classes apart."""
    labels = np.arange(24) % 2
    batch = batch_of([CORNER] * 24, [[0, 1, 2 + 20 * label] for label in labels])
    model = make_pipeline(SignatureTransformer(1, time=True, scale=True), LogisticRegression())
    assert cross_val_score(model, batch, labels, cv=3, error_score="raise").tolist() == [1, 1, 1]
    training, test, training_labels, test_labels = train_test_split(batch, labels, stratify=labels, random_state=0)
    assert [stamps[-1] for stamps in test.stamps] == (2 + 20 * test_labels).tolist()
    assert model.fit(training, training_labels).score(test, test_labels) == 1

    grid = {
        "signaturetransformer__windows": [DyadicWindows(1), SlidingWindows(2, 5)],  # the second misses the last step
        "signaturetransformer__words": [Words([(0,), (1,)]), Words([(2,), (0,)])],
    }
    search = GridSearchCV(model, grid, cv=3, error_score="raise").fit(batch, labels)
    assert search.cv_results_["mean_test_score"].tolist() == [0.5, 1, 0.5, 0.5]
    assert search.best_params_ == dict(zip(grid, [DyadicWindows(1), Words([(2,), (0,)])], strict=True))


def sample_transformer():
    options = {"scale": True, "missing": "linear", "time": True, "factorial": True}
    transformer = SignatureTransformer(words=Words([(0,), (1, 1)]), windows=DyadicWindows(1), **options)
    return transformer.set_output(transform="pandas").fit(batch_of([[[1], [5]]], [[10, 14]]))


def assert_is_the_sample(transformer):
    result = transformer.transform(batch_of([[[0], [NAN], [8]]], [[0, 4, 16]]))
    assert list(result.columns[[0, -1]]) == ["x@1/1", "(time,time)@2/2"]
    assert_close(result.to_numpy(), [[4, 16, 1, 1, 3, 9]])


def test_a_pickle_of_format_two_loads():
    """Never make this file again: it stands for the models that users have saved."""
    file = Path(__file__).parents[1] / "data" / "signature_transformer_format_2.pickle"
    assert_is_the_sample(pickle.loads(file.read_bytes()))


def test_a_pickle_refers_only_to_public_classes():
    pickled = pickle.dumps(sample_transformer(), protocol=3)
    imports = {argument for code, argument, _ in pickletools.genops(pickled) if code.name == "GLOBAL"}
    assert imports == {"sigjit.sklearn SignatureTransformer", "sigjit Words", "sigjit DyadicWindows"}
    assert_is_the_sample(pickle.loads(pickled))
