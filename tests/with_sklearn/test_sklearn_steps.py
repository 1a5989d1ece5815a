"""The steps that turn paths into paths, groups of channels, and kernels that can be searched."""

import pickle

import numpy as np
import pytest
from support import assert_close, assert_identical, normal, refused

import sigjit
from sigjit import PathBatch

pytestmark = pytest.mark.extras
pd, pa = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
pytest.importorskip("sklearn")

from sklearn.base import clone  # noqa: E402
from sklearn.linear_model import LogisticRegression  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.svm import SVC  # noqa: E402
from sklearn.utils import estimator_checks  # noqa: E402

import sigjit.sklearn as steps  # noqa: E402
from sigjit.sklearn import CumulativeSum, FillGaps, InvisibilityReset, ProjectChannels, ScalePaths, SignatureTransformer  # noqa: E402

NAN = np.nan
STEPS = [
    FillGaps(counts=True),
    ScalePaths(),
    ScalePaths("path", 2),
    CumulativeSum(),
    InvisibilityReset(),
    ProjectChannels(2, 0),
]


def batch_with_gaps():
    paths = [normal(n, 2, seed=n) * [1, 30] + [5, 1e6] for n in (6, 4, 9)]
    paths[0][[0, 3], 0] = paths[1][:, 1] = NAN
    return PathBatch(
        paths, stamps=[np.arange(len(path)) ** 2 + 50 for path in paths], ids=list("bca"), channels=["x", "y"]
    )


@pytest.mark.parametrize("how", ["previous", "linear"])
@pytest.mark.parametrize("basepoint", [False, True])
def test_the_transformers_options_are_these_steps(how, basepoint):
    batch, options = batch_with_gaps(), {"time": True, "basepoint": basepoint}
    whole = SignatureTransformer(3, scale=True, missing=how, **options).set_output(transform="pandas")
    chain = make_pipeline(ScalePaths(), FillGaps(how), SignatureTransformer(3, **options)).set_output(
        transform="pandas"
    )
    found, expected = chain.fit_transform(batch), whole.fit_transform(batch)
    assert found.index.tolist() == list("bca") and found.columns.tolist() == expected.columns.tolist()
    assert_close(found.to_numpy(), expected.to_numpy(), 1e-9)
    points = np.vstack(list(batch))
    for fitted in (whole, chain[0]):
        assert_close(fitted.mean_, np.nanmean(points, axis=0))
        assert_close(fitted.scale_, np.nanstd(points, axis=0))
    assert not hasattr(SignatureTransformer().fit(normal(2, 3, 2)), "scale_")


def test_counts_and_padding():
    filled = FillGaps(counts=True).fit_transform([[[1, NAN], [NAN, 4], [NAN, NAN]], [[3, 8], [5, NAN]]])
    assert filled.channels == ("x0", "x1", "x0_count", "x1_count")
    assert [path.tolist() for path in filled] == [[[1, 6, 1, 0], [1, 4, 1, 1]], [[3, 8, 1, 1], [5, 8, 2, 1]]]


def test_each_path_in_its_own_box():
    paths = [np.array([[0, 1], [4, 3], [NAN, 2]]), np.array([[7.0, 7]]), np.array([[0, 0], [2, 0]]) + 17 * 10**17]
    boxes = [np.nan_to_num(path, nan=9).tolist() for path in ScalePaths("path", 4).fit_transform(paths)]
    assert boxes == [[[-2, -1], [2, 1], [9, 0]], [[0, 0]], [[-2, 0], [2, 0]]]


def test_running_sums_start_afresh_in_each_path():
    batch = PathBatch([[[1e30, 1]], [[0.1, 5], [NAN, 6], [0.25, 7]]], channels=["dose", "x"])
    assert_identical([CumulativeSum(["dose"]).fit_transform(batch)[1]], [np.array([[0.1, 5], [NAN, 6], [0.35, 7]])])


def test_a_reset_keeps_the_last_stamp():
    reset = InvisibilityReset().fit_transform(PathBatch([[[3], [5]], [[2]]], stamps=[[1, 4], [9]], channels=["x"]))
    assert reset.channels == ("x", "visible") and reset[1].tolist() == [[2, 1], [2, 0], [0, 0]]
    assert [stamps.tolist() for stamps in reset.stamps] == [[1, 4, 4, 4], [9, 9, 9]]


def test_projections():
    paths = normal(4, 9, 400)
    paths[:, -1] = paths[:, 0]
    step = ProjectChannels(5, random_state=0).fit(paths)
    assert_close(np.array(step.transform(paths)), paths @ step.projection_)
    assert abs(step.projection_.var() - 1 / 5) < 0.02 and not sigjit.sig(step.transform(paths), 1).any()
    for projection in (np.ones((3, 2)), 0):
        with refused("projection"):
            ProjectChannels(projection).fit(paths)
    with refused("FillGaps"):
        ProjectChannels(1).fit(batch_with_gaps())


@pytest.mark.parametrize("step", STEPS, ids=repr)
def test_a_step_clones_pickles_names_and_leaves_its_input_alone(step):
    paths = pd.Series(list(normal(3, 5, 3)), index=pd.Index([7, 2, 5], name="who"))
    before, fitted = np.stack(paths), clone(step).fit(paths)
    result = pickle.loads(pickle.dumps(fitted)).transform(paths)
    assert_identical([np.array(result), np.stack(paths)], [np.array(fitted.transform(before)), before])
    chain = make_pipeline(clone(step), SignatureTransformer(1)).set_output(transform="pandas")
    features = chain.fit_transform(paths)
    assert features.index.equals(paths.index) and features.index.name == "who"
    assert (
        features.columns.tolist() == chain.get_feature_names_out().tolist() == fitted.get_feature_names_out().tolist()
    )
    with refused("features"):
        fitted.transform(normal(3, 5, 2))


CHECKS_WITHOUT_DATA = [
    "check_estimator_cloneable", "check_estimator_repr", "check_no_attributes_set_in_init", "check_mixin_order",
    "check_set_params", "check_parameters_default_constructible", "check_do_not_raise_errors_in_init_or_set_params",
    "check_get_params_invariance", "check_valid_tag_types",
]  # fmt: skip


@pytest.mark.parametrize("check", CHECKS_WITHOUT_DATA)
@pytest.mark.parametrize("estimator", [*STEPS, "RollingSignatures", "EventVectorizer"], ids=repr)
def test_the_checks_of_scikit_learn_that_need_no_matrix(estimator, check):
    estimator = getattr(steps, estimator)() if isinstance(estimator, str) else estimator
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


def test_shuffled_labels_go_by_position_where_paths_have_no_ids():
    labels = pd.Series([0, 1, 0, 1], index=[2, 0, 3, 1])
    model = make_pipeline(ScalePaths(), SignatureTransformer(), LogisticRegression())
    assert model.fit(normal(4, 5, 2), labels).predict(normal(3, 5, 2)).shape == (3,)


@pytest.mark.parametrize(
    "options", [{}, {"log": True, "time": True}, {"scale": True, "windows": sigjit.EqualWindows(2)}], ids=str
)
def test_each_group_gives_its_own_terms(options):
    batch = PathBatch([normal(n, 3) * [1, 5, 9] for n in (4, 7)], channels=list("xyz"))
    for groups, members in [([["z", "x"], [1]], ["zx", "y"]), (2, ["xy", "xz", "yz"])]:
        grouped = SignatureTransformer(3, groups=groups, **options)
        parts = [SignatureTransformer(3, **options).fit(batch.select(list(own))) for own in members]
        expected = [part.transform(batch.select(list(own))) for part, own in zip(parts, members, strict=True)]
        assert_close(grouped.fit_transform(batch), np.hstack(expected))
        names = grouped.get_feature_names_out().tolist()
        assert len(set(names)) == len(names)
        assert [name.partition("#")[0] for name in names] == [n for part in parts for n in part.get_feature_names_out()]
    for groups in (4, [], ["x", "y"], [["w"]], [[]]):
        with refused("groups"):
            SignatureTransformer(groups=groups).fit(batch)


def test_rectilinear_and_order():
    paths, options = normal(3, 6, 2), {"time": True, "rectilinear": True, "order": 1}
    assert_close(SignatureTransformer(3, scale=False, **options).fit_transform(paths), sigjit.sig(paths, 3, **options))
    with refused("order"):
        SignatureTransformer(log=True, order=1).fit(paths)


def test_other_holders_of_paths():
    paths = [normal(n, 2) for n in (4, 6)]
    expected = SignatureTransformer().fit_transform(paths)
    nested = pd.DataFrame({name: [pd.Series(path[:, index]) for path in paths] for index, name in enumerate("xy")})
    fitted = SignatureTransformer().fit(nested)
    assert_identical([fitted.transform(nested)], [expected])
    assert fitted.get_feature_names_out()[1] == "y"
    assert_identical([SignatureTransformer().fit_transform(pa.array([path.tolist() for path in paths]))], [expected])


def test_errors_name_the_cause():
    table = pd.DataFrame({"id": ["a", "b", "a"], "t": [5, 0, 1], "x": [NAN, 1, 2]})
    with pytest.raises(sigjit.InputError, match=r"id a.*NaN in channel 'x'.*row 0 of the table"):
        SignatureTransformer().fit(PathBatch.from_table(table, "id", "t")[::-1])
    with refused("from_table"):
        SignatureTransformer().fit(table.groupby("id"))
    with refused("Events"):
        SignatureTransformer().fit([[3, 1, 2], [0, 1]])
    dated = table.assign(t=pd.to_datetime(table.t, unit="D"), x=1)
    with refused("unit"):
        fitted = SignatureTransformer(time=True).fit(PathBatch.from_table(dated, "id", "t"))
        fitted.transform(PathBatch.from_table(dated, "id", "t", unit=pd.Timedelta("1D")))


def test_several_id_columns_index_the_output():
    table = pd.DataFrame({"site": ["v", "u"], "id": [1, 1], "x": [1, 2], "y": [0, 1]})
    batch, labels = PathBatch.from_table(table, ["site", "id"], channels=["x"]), table.groupby(["site", "id"]).y.first()
    transformer = SignatureTransformer().set_output(transform="pandas")
    with refused("order"):
        transformer.fit(batch, labels)
    assert transformer.fit_transform(batch, labels.loc[batch.ids]).index.equals(labels.index[::-1])


def test_the_parameters_of_kernels_and_rules_are_searched():
    turns, labels = np.linspace(0, 2 * np.pi, 9), np.arange(24) % 2
    paths = np.stack([np.cos(turns) + 0 * labels[:, None], np.sin(turns) * (2 * labels[:, None] - 1)], axis=-1)
    paths += normal(*paths.shape) / 5
    machine = SVC(kernel=sigjit.SignatureKernel("rbf", level=2))
    search = GridSearchCV(machine, {"kernel__bandwidth": [1e4, 2.0], "kernel__scale": [1e-3, (1, 1)]}, cv=2)
    assert search.fit(paths, labels).best_score_ == 1 and len(set(search.cv_results_["mean_test_score"])) > 1
    assert machine.kernel.bandwidth == 1
    model = make_pipeline(SignatureTransformer(1, windows=sigjit.EqualWindows(1)), LogisticRegression())
    search = GridSearchCV(model, {"signaturetransformer__windows__count": [1, 4]}, cv=2).fit(paths, labels)
    assert search.best_params_ == {"signaturetransformer__windows__count": 4}
