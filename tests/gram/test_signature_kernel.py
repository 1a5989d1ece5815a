"""The values of `SignatureKernel`: known cases, arguments of every form, levels, NaN and errors."""

import pickle
import sys

import numpy as np
import pytest
from kernel_support import (
    AUGMENTATIONS,
    STATICS,
    line,
    needle,
    norms,
    reference_gram,
    route,
    signature_gram,
    stamped_twice,
    walks,
)
from support import CORNER, assert_close, normal, refused

import sigjit
from sigjit import SignatureKernel
from sigjit._base import tuning
from sigjit._gram.explicit_features import ExplicitFeatures

pytestmark = pytest.mark.filterwarnings("error")


def test_one_channel_sees_only_displacements():
    paths = np.array([[0, 2, 2], [0, 1, 2], [0, 3, 2]])[..., None]
    assert_close(SignatureKernel()(paths), np.full((3, 3), 11.301921952136), 1e-6)
    assert_close(SignatureKernel(tolerance=1e-11)(paths), np.full((3, 3), 11.301921952136), 1e-11)


def test_opposite_lines_give_a_bessel_function():
    value = SignatureKernel(tolerance=1e-12)(line(5), line(-5))
    assert value == pytest.approx(-0.2459357644513483, rel=0, abs=1e-12 * np.i0(10))


def test_a_zigzag_is_stable():
    zigzag = np.arange(201)[:, None] % 2
    assert SignatureKernel()(zigzag) == pytest.approx(1, abs=1e-6)
    assert SignatureKernel(order=12)(zigzag) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("level", [None, 12])
@pytest.mark.parametrize("tick", [20, 6e4, -1e200])
def test_a_bad_tick_in_one_channel_changes_nothing(tick, level):
    k, path = SignatureKernel(level=level), [[0], [tick], [1]]
    assert k(path) == pytest.approx(2.2795853023360673, abs=2e-6)
    assert_close(k.backprop(1, path).ravel(), [-3.181273709274658, 0, 3.181273709274658], 1e-6)


def test_long_walks_in_one_channel():
    X = normal(100, 250, 1).cumsum(axis=1)
    k = SignatureKernel()
    assert np.abs(k.paired(X, X) / np.i0(2 * (X[:, -1, 0] - X[:, 0, 0])) - 1).max() < 1e-6


@pytest.mark.parametrize("tick", [20, 6e4])
@pytest.mark.parametrize("level", [None, 5])
def test_steps_that_are_retraced_exactly_change_nothing(tick, level):
    (path,), k = walks(4), SignatureKernel(level=level)
    there_and_back = np.vstack([path[:2], [tick, -tick], [tick, 1], [tick, -tick], path[1:]])
    part_of_the_way = np.array([[0, 3], [tick, 3], [1, 3]])
    assert_close(k([there_and_back, part_of_the_way], path), k([path, line(1) * [1, 0]], path), 1e-6)
    with pytest.raises((sigjit.InputError, sigjit.TooLargeError), match=r"Y\[1\]"):
        SignatureKernel().backprop([1, 1], path, [path, there_and_back])


def test_a_retraced_detour_changes_nothing_under_a_static_kernel():
    (path,), k, detour = walks(4), SignatureKernel("rbf"), 9 * normal(40, 2)
    assert k(np.vstack([path[:1], detour, detour[::-1], path])) == pytest.approx(k(path), rel=1e-6)


def test_cancellation_is_an_error_that_names_the_path_and_the_remedies():
    X, Y, k = walks(3, 3), [needle(1), needle(20)], SignatureKernel()
    for call in (k, k.paired, k.mmd, k.scoring_rule, k.test, lambda *paths: k.backprop(np.eye(2), *paths)):
        with pytest.raises(sigjit.InputError, match=r"unattainable for Y\[1\],.*scale.*set a level.*the tolerance"):
            call(X, Y)
    assert SignatureKernel(level=4)(Y[1]) == pytest.approx(1 + 1 + 1 / 4 + 1 / 36 + 1 / 576, rel=1e-6)
    with pytest.raises(sigjit.InputError, match=r"1e-17 unattainable for X\[\d\] \(and 1 more\).*the bandwidth"):
        SignatureKernel("rbf", tolerance=1e-17)(X)


@pytest.mark.parametrize(("length", "dtype"), [(400, "float64"), (50, "float32")])
def test_values_beyond_the_range_of_floats(length, dtype):
    k = SignatureKernel(normalize=True, dtype=dtype)
    assert k(line(length)) == 1
    assert k(line(length), line(length, 7)) == pytest.approx(1, abs=1e-6)
    k, X = SignatureKernel(dtype=dtype), [line(1 / length), line(length)]
    for call in (lambda: k(X), lambda: k.mmd([X[0], X[1], X[1]], X[:1] * 2), lambda: k.scoring_rule(X, X[1])):
        with pytest.raises(sigjit.InputError, match=rf"kernel of X\[1\] overflows {dtype}.*scale.*normalize"):
            call()


def test_values_far_beyond_the_range_are_right_or_refused():
    """For long lines of lengths a and b, the kernel tends to exp(-(√a - √b)²)."""
    k = SignatureKernel(normalize=True)
    assert k(line(1300), line(1250)) == pytest.approx(np.exp(-((1300**0.5 - 1250**0.5) ** 2)), abs=1e-6)
    with pytest.raises(sigjit.InputError, match="kernel of Y is too far beyond the range"):
        k(line(1), line(1600))


def test_corner_against_its_chord():
    chord, k = [[0, 0], [1, 1]], SignatureKernel(tolerance=1e-12)
    assert k(CORNER, chord) == pytest.approx(4.252350879503, abs=1e-11)
    assert k(np.repeat(CORNER, 2, axis=0), chord) == pytest.approx(4.252350879503, abs=1e-11)
    assert SignatureKernel(level=2)(CORNER, chord) == 4


@pytest.mark.parametrize("static", STATICS)
@pytest.mark.parametrize("d", [1, 3, 19])
def test_static_kernels_against_the_reference(static, d):
    X, Y = walks(4, 2, d=d), walks(3, 1, d=d)
    k = SignatureKernel(static, bandwidth=0.7, tolerance=1e-11)
    assert_close(k(X, Y), reference_gram(X, Y, static, 0.7), 1e-11)


@pytest.mark.parametrize("static", STATICS)
def test_offsets_constant_channels_and_repeated_points_change_nothing(static):
    X, k = [np.round(path * 1024) / 1024 for path in walks(7, 5, 1)], SignatureKernel(static)
    expected = k(X)
    assert (expected[2] == 1).all()
    for change in (
        lambda path: path + 1e9,
        lambda path: np.column_stack([path, np.full(len(path), 1e6)]),
        lambda path: path.repeat(2, axis=0),
        lambda path: np.vstack([path, path[[-1] * 9]]),
    ):
        assert_close(k([change(path) for path in X]), expected, 1e-14)


@pytest.mark.parametrize("static", STATICS[1:])
def test_extreme_bandwidths(static):
    X = walks(4, 3)
    assert (SignatureKernel(static, bandwidth=1e140)(X) == 1).all()
    # Distinct points then have orthogonal images.
    corners = np.split(np.eye(7), [4])
    assert_close(SignatureKernel(static, bandwidth=1e-140)(X), reference_gram(corners, corners), 1e-6)
    for scale in (1e-100, 1e100):
        assert_close(SignatureKernel(static, bandwidth=scale)([x * scale for x in X]), SignatureKernel(static)(X))


def test_shapes():
    X, Y, k = normal(2, 3, 4, 2) / 3, normal(5, 6, 2) / 3, SignatureKernel()
    gram = k(X, Y)
    assert (gram.shape, k(X).shape, k(X[0, 0], Y).shape) == ((2, 3, 5), (2, 3, 2, 3), (5,))
    assert type(k(X[0, 0])) is np.float64
    assert_close(gram[1, 2, 3], k(X[1, 2], Y[3]))
    assert_close(k(Y.tolist(), list(X[1])), gram[1].T)
    assert_close(k.paired(X[0], Y[:3]), gram[0].diagonal())
    assert_close(k.paired(X, X[::-1]), np.einsum("ijij->ij", k(X, X[::-1])))
    assert_close(k(np.asfortranarray(X), Y[::-1])[..., ::-1], gram)


@pytest.mark.parametrize("options", [{}, {"level": 2}, {"static": "rbf", "normalize": True, **AUGMENTATIONS[-1]}])
def test_empty_batches(options):
    k, none, some = SignatureKernel(**options), np.zeros((0, 4, 2)), normal(3, 5, 2) / 3
    assert [k(*paths).shape for paths in ([none], [none, some], [some, none])] == [(0, 0), (0, 3), (3, 0)]
    assert k.paired(none, none).shape == k.scoring_rule(some, none).shape == (0,)
    by_none, by_some = k.backprop(np.zeros((0, 3)), none, some)
    assert (by_none.shape, by_some.shape, by_some.any()) == (none.shape, some.shape, False)


def test_float32_only_rounds_the_results():
    X, k = np.float32(walks(9, 9, 9)), SignatureKernel("rbf", dtype=np.float32)
    exact = SignatureKernel("rbf")
    np.testing.assert_array_equal(k(X), exact(np.float64(X)).astype(np.float32), strict=True)
    assert exact(X).dtype == np.float64
    for result in (k.paired(X, X), k.mmd(X, -X), k.scoring_rule(X, X), k.backprop(np.eye(3), X)):
        assert result.dtype == np.float32
    k.tolerance = exact.tolerance = 1e-12
    np.testing.assert_array_equal(k(X), exact(X).astype(np.float32), strict=True)


@pytest.mark.parametrize("options", [{}, {"level": 3}, {"static": "rbf"}, {"static": "matern32", "normalize": True}])
@pytest.mark.parametrize("augmentation", [{}, {"lead_lag": True, "time": True}], ids="-".join)
def test_integers_are_subtracted_before_they_are_rounded(options, augmentation):
    k, g = SignatureKernel(**options, **augmentation), normal(3, 3)
    small = np.random.default_rng(0).integers(-1, 2, (3, 4, 2))
    large = small + np.array([17 * 10**17, 0])
    beside_floats = [[[first, second + 0.5] for first, second in path] for path in large.tolist()]
    for paths in (large, list(large), beside_floats, (small + 1).astype(np.uint64) + np.uint64(2**63)):
        assert_close(k(paths), k(small))
        assert_close(k.backprop(g, paths), k.backprop(g, small))
    assert_close(k.mmd(large, large[:, ::-1]), k.mmd(small, small[:, ::-1]))


def test_integers_in_groups_that_are_far_apart():
    small, k = np.random.default_rng(0).integers(0, 9, (3, 4, 1)), SignatureKernel("rbf", bandwidth=3, basepoint=True)
    near, far = (small + np.array([-1, 1, 2])[:, None, None] * gap for gap in (1000, 17 * 10**17))
    assert_close(k(far), k(near))
    assert_close(k(far, small / 2), k(near, small / 2))
    assert SignatureKernel(level=1)(np.array([[17 * 10**17], [0], [17 * 10**17 + 100]])) == 10001


def test_each_sample_has_its_own_ticks():
    k, (seconds, milliseconds) = SignatureKernel("rbf", time=True), stamped_twice()
    assert_close(k(milliseconds, seconds), k(seconds))


@pytest.mark.parametrize("options", [{}, {"static": "matern52"}, {"level": 3}, {"order": 3}])
def test_normalize(options):
    X = walks(5, 9, 1, 4)
    plain, k = SignatureKernel(**options)(X), SignatureKernel(normalize=True, **options)
    assert_close(k(X), plain / norms(plain))
    assert (k(X).diagonal() == 1).all()
    assert_close(k(X[:1], X[1:]), k(X)[:1, 1:])
    assert_close(k.paired(X[:2], X[2:]), k(X).diagonal(2))


@pytest.mark.parametrize("way", ["grids", "signatures"])
@pytest.mark.parametrize("level", [1, 2, 3, 6])
def test_level_is_the_inner_product_of_signatures(level, way):
    X, k = [3 * path for path in walks(6, 1, 2, 11, d=3)], SignatureKernel(level=level)
    expected = signature_gram(X, X, level)
    with route(way):
        assert_close(k(X) / norms(expected), expected / norms(expected))
        assert_close(k(X[:1], X[1:]), expected[:1, 1:])
        assert_close(k.paired(X[:2], X[2:]), expected.diagonal(2))


def test_level_with_a_static_kernel():
    """The images of a few points can be written down, from a root of their Gram matrix."""
    x, y = walks(4, 3)
    points = np.vstack([x, y])
    images = np.linalg.cholesky(np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / (2 * 0.3**2)))
    lifted = np.split(images, [4])
    assert_close(SignatureKernel("rbf", bandwidth=0.3, level=3)([x, y]), signature_gram(lifted, lifted, 3))


@pytest.mark.parametrize(("order", "level"), [(1, None), (2, None), (3, None), (2, 4)])
def test_order_stops_each_exponential(order, level):
    X, top = walks(3, 4, 2), level or 3 * order

    def product_of_steps(path):
        total = np.zeros(sigjit.siglength(2, top))
        for step in np.diff(path, axis=0):
            factor = sigjit.sig([0 * step, step], top)
            factor[sigjit.siglength(2, order) :] = 0
            total = sigjit.sigcombine(total, factor, 2, top)
        return total

    features = np.array([product_of_steps(path) for path in X])
    assert_close(SignatureKernel(order=order, level=level)(X), 1 + features @ features.T)


@pytest.mark.parametrize("options", AUGMENTATIONS, ids="-".join)
def test_augmentations_are_those_of_sig(options):
    X, stamps = walks(5, 1, 3), 1_700_000_000 + np.array([0, 0.25, 0.25, 1, 1.5, 7, 3, 3.5, 4])
    stamped = sigjit.PathBatch._from_arrays(np.vstack(X), np.array([5, 1, 3]), stamps)
    for paths in (X, stamped, stamped[:1], np.array(walks(4, 4)), (normal(2, 3, 2) > 0).astype(np.uint8)):
        with route("grids"):
            assert_close(SignatureKernel(level=3, **options)(paths), signature_gram(paths, paths, 3, **options))


def test_stamps_on_one_side_only_are_refused():
    X = walks(3)
    stamped = sigjit.PathBatch._from_arrays(X[0], np.array([3]), np.array([0.0, 1, 5]))
    with refused("stamps"):
        SignatureKernel(time=True)(stamped, X)
    assert_close(SignatureKernel()(stamped, X), SignatureKernel()(X))


@pytest.mark.extras
@pytest.mark.parametrize("normalize", [False, True])
def test_signatures_stand_for_the_whole_kernel_within_the_tolerance(monkeypatch, normalize):
    X, k = np.array(walks(*[30] * 90)), SignatureKernel(normalize=normalize)
    with route("grids"):
        expected = SignatureKernel(order=8, normalize=normalize)(X)
    found, at_least = [], ExplicitFeatures.at_least
    monkeypatch.setattr(ExplicitFeatures, "at_least", lambda *given: found.append(at_least(*given)) or found[-1])
    monkeypatch.setattr(tuning, "EXPLICIT_TERM", tuning.EXPLICIT_TERM / 10)
    gram, block = k(X), k(X[:40], X[40:])
    assert [features is None for features in found] == [False, False]
    assert (np.abs(gram - expected) <= 1e-6 * norms(expected)).all()
    assert (np.abs(block - expected[:40, 40:]) <= 1e-6 * norms(expected)[:40, 40:]).all()
    assert (gram == gram.T).all()
    # One large path has a tail that no affordable level holds.
    X[7] = np.linspace([0, 0], [9, 9], 30)
    assert k(X)[7, 7] == pytest.approx(1 if normalize else np.i0(18 * 2**0.5), rel=1e-6)
    assert found[2] is None


def test_a_level_of_long_paths_needs_no_grid(monkeypatch):
    monkeypatch.delattr("sigjit._gram.pairs.Grids.values")
    X = 100 * np.array(walks(2000, 2000))
    assert_close(SignatureKernel(level=4)(X), signature_gram(X, X, 4))


def test_a_bad_tick_does_not_spoil_explicit_signatures():
    """Against a line along the first channel, only the words of that one letter count."""
    X = np.array([[[6e4, 0], [0, 0.5], [6e4 + 1, 1]], [[0, 0], [1, 0], [2, 0]]])
    with route("signatures"):
        assert SignatureKernel(level=4)(X)[0, 1] == pytest.approx(1 + 2 + 4 / 4 + 8 / 36 + 16 / 576, rel=1e-14)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    "options", [{}, {"level": 2}, {"static": "rbf", "normalize": True}, {"order": 3, "time": True}]
)
def test_nan_stays_in_its_own_row_and_column(options, bad):
    X, k = walks(5, 4, 1, 6), SignatureKernel(**options)
    expected = k(X)
    X[1][2, 0] = X[2][0, 1] = bad
    expected[1:3] = expected[:, 1:3] = np.nan
    np.testing.assert_allclose(k(X), expected, rtol=1e-13)
    np.testing.assert_allclose(k(X[:2], X), expected[:2], rtol=1e-13)
    np.testing.assert_allclose(k.paired(X, X[::-1]), expected[::-1].diagonal(), rtol=1e-13)
    assert not np.isfinite(X[1][2, 0])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("static", ["gaussian", None]),
        ("bandwidth", [0, -1, np.nan, np.inf, 10**400]),
        ("tolerance", [0, -1e-6, 1, np.nan]),
        ("level", [0, -1]),
        ("order", [0, 65]),
        ("dtype", ["float16", int]),
        ("workers", [0]),
    ],
)
def test_bad_parameters(name, values):
    for value in values:
        with refused(name):
            SignatureKernel(**{name: value})
        k = SignatureKernel()
        setattr(k, name, value)
        with refused(name):
            k(CORNER)


@pytest.mark.parametrize(
    ("name", "value"), [("bandwidth", "median"), ("bandwidth", [1, 2]), ("tolerance", None), ("level", 2.5)]
)
def test_parameters_of_the_wrong_type(name, value):
    with pytest.raises(TypeError, match=name):
        SignatureKernel(**{name: value})


def test_bad_arguments_are_named():
    k, X = SignatureKernel(), normal(3, 4, 2) / 3
    for call in (k, k.paired, k.mmd, k.scoring_rule, k.test, lambda *paths: k.backprop(np.eye(3), *paths)):
        with pytest.raises(sigjit.InputError, match="X has 2 and Y has 1"):
            call(X, X[..., :1])
    for paths, message in (
        ((X, np.ones(3)), r"Y must have shape .* Y\[:, None\]"),
        ((X, [X[0], X[0, :, :1]]), r"Y\[1\] must have shape .* as Y\[0\]"),
        (([np.ones(3), np.ones(4)],), r"X must .* for x in X\]"),
        ((X[:, :0],), "X must have at least one point"),
        ((X + 0j,), "X must hold real numbers"),
    ):
        with pytest.raises(sigjit.InputError, match=message):
            k(*paths)
    with pytest.raises(sigjit.InputError, match=r"same batch axes.*\(3,\) and \(2,\)"):
        k.paired(X, X[:2])
    with refused("g"):
        k.backprop(np.ones(3), X)


@pytest.mark.extras
def test_columns_in_another_order_are_refused():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(CORNER, columns=["x", "y"])
    batch = sigjit.PathBatch.from_table(frame.assign(id=0), id="id")
    for X in (frame, [frame], pandas.Series([frame, frame]), batch):
        with pytest.raises(sigjit.InputError, match="Y has the columns of X in another order"):
            SignatureKernel()(X, frame[["y", "x"]])


def test_unreasonable_work_is_refused_before_any_grid(monkeypatch):
    monkeypatch.delattr("sigjit._gram.pairs.Grids.values")
    for k, paths, message in (
        (SignatureKernel(), [line(1), [line(1), line(1e5)]], r"Y\[1\] has length 1e\+05"),
        (SignatureKernel(), [line(-1e200)], r"X has length 1e\+200"),
        (SignatureKernel(basepoint=True), [line(1) + 1e6], r"X has length 1e\+06"),
        # Any one of these would do, but not half a million pairs of them.
        (SignatureKernel(normalize=True), [100 * normal(1000, 30, 2)], r"X\[\d+\] has length"),
    ):
        with pytest.raises(sigjit.TooLargeError, match=f"{message}.*scale the paths"):
            k(*paths)


def test_an_absurd_level_is_refused():
    with pytest.raises(sigjit.TooLargeError, match=r"level 1000 would take [\d,]+ operations.*level=None"):
        SignatureKernel("rbf", level=1000)(CORNER)


def test_repr_and_pickle():
    k = SignatureKernel("rbf", bandwidth=0.5, time=True)
    assert repr(k) == "sigjit.SignatureKernel(static='rbf', bandwidth=0.5, time=True)"
    assert pickle.loads(pickle.dumps(k))(CORNER) == k(CORNER)


@pytest.mark.extras
@pytest.mark.parametrize("options", [{"static": "rbf"}, {"level": 2}])
def test_progress_counts_every_pair(capsys, monkeypatch, options):
    pytest.importorskip("tqdm")
    monkeypatch.setattr(tuning, "PAIRS_AT_ONCE", 20)
    X, k = walks(*[5] * 10), SignatureKernel(**options)
    for paths, count in (([X], 55), ([X, X[:3]], 30)):
        expected = k(*paths)
        assert not capsys.readouterr().err
        assert_close(k(*paths, progress=True), expected)
        assert f"{count}/{count}" in capsys.readouterr().err


def test_progress_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r'pip install "sigjit\[progress\]"'):
        SignatureKernel()(CORNER, progress=True)
