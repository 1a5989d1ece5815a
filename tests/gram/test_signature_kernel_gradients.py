"""The gradients of signature kernels, against derivatives that share no code with them."""

from decimal import Decimal

import numpy as np
import pytest
from kernel_reference import derivative, discrepancy, kernel
from kernel_support import AUGMENTATIONS, STATICS, line, route, walks
from support import assert_all_close, assert_close, normal

import sigjit
from sigjit import SignatureKernel
from sigjit._base import tuning
from sigjit._gram.samples import arranged_gradients

pytestmark = pytest.mark.filterwarnings("error")


def slope(function, step=1e-3):
    """The derivative at 0, by a difference of the sixth order."""
    return sum(weight * (function(i * step) - function(-i * step)) for i, weight in ((1, 45), (2, -9), (3, 1))) / (
        60 * step
    )


def gradients(k, method, g, X, Y):
    call = k._call(method, None, X, Y)
    return arranged_gradients(call.gradient(g)[0], call.paths.samples)


def assert_is_derivative(values, g, samples, gradients):
    """Along one random direction for each sample."""
    for index, (sample, gradient) in enumerate(zip(samples, gradients, strict=True)):
        assert [bar.shape for bar in gradient] == [path.shape for path in sample]
        moves = [normal(*path.shape, seed=seed) for seed, path in enumerate(sample)]

        def total(t, index=index, sample=sample, moves=moves):
            moved = [path + t * move for path, move in zip(sample, moves, strict=True)]
            return np.sum(g * values(*samples[:index], moved, *samples[index + 1 :]))

        assert sum(map(np.vdot, gradient, moves)) == pytest.approx(slope(total), rel=1e-9)


@pytest.mark.parametrize("static", STATICS)
def test_every_term_against_the_reference(static):
    """A point is repeated, and the paths share another. There the Matérn kernels take the root of zero."""
    x, y = walks(4, 3)
    x[2], y[0] = x[1], x[3]
    dx, dy = SignatureKernel(static, bandwidth=0.8, tolerance=1e-12).backprop(1, x, y)
    units = np.eye(14).reshape(14, 7, 2)
    assert_close(np.vstack([dx, dy]).ravel(), [derivative(x, y, u[:4], u[4:], static, 0.8) for u in units], 1e-10)


@pytest.mark.parametrize("static", STATICS)
@pytest.mark.parametrize("d", [1, 19])
def test_offsets_spikes_and_closed_paths(static, d):
    x, y = walks(5, 3, d=d)
    x[2], y[-1] = x[2] + 2 / d**0.5, y[0]
    x, y, u, v = x + 1e6, y + 1e6, normal(5, d), normal(3, d)
    dx, dy = SignatureKernel(static, tolerance=1e-10).backprop(1, x, y)
    assert np.vdot(dx, u) + np.vdot(dy, v) == pytest.approx(derivative(x, y, u, v, static), rel=1e-8)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    "options",
    [{"order": 3}, {"static": "rbf", "order": 5}, {"static": "matern52", "level": 3}, {"level": 4, "order": 2}],
    ids=str,
)
def test_matrices_and_pairs_of_ragged_paths(monkeypatch, options, normalize):
    monkeypatch.setattr(tuning, "PAIRS_AT_ONCE", 8)
    X, Y, k = walks(5, 1, 3, 7), walks(2, 6, 6, 4), SignatureKernel(normalize=normalize, **options)
    g = normal(4, 4)
    assert_is_derivative(k, g, [X, Y], k.backprop(g, X, Y))
    assert_is_derivative(k, g, [X], [k.backprop(g, X)])
    assert_is_derivative(k.paired, g[0], [X, Y], gradients(k, "paired", g[0], X, Y))


@pytest.mark.parametrize("normalize", [False, True])
def test_paths_of_different_orders_and_splits(normalize):
    X = [scale * path for scale, path in zip((1e-3, 0.1, 1, 4), walks(5, 4, 6, 3), strict=True)]
    k, g = SignatureKernel(tolerance=1e-10, normalize=normalize), normal(4, 4)
    deep = SignatureKernel(order=30, normalize=normalize)
    assert_all_close(k.backprop(g, X), deep.backprop(g, X), 1e-7)
    assert_is_derivative(deep, g, [X], [deep.backprop(g, X)])


@pytest.mark.parametrize("options", AUGMENTATIONS[1:], ids="-".join)
def test_augmentations(options):
    X, Y, g = walks(4, 1, 3), walks(3, 3), normal(3, 2)
    k = SignatureKernel("rbf", order=4, **options)
    assert_is_derivative(k, g, [X, Y], k.backprop(g, X, Y))


@pytest.mark.parametrize("way", ["grids", "signatures"])
@pytest.mark.parametrize("options", [{}, AUGMENTATIONS[-1]], ids="-".join)
def test_level_against_the_gradient_of_signatures(way, options):
    X = sigjit.PathBatch._from_arrays(np.vstack(walks(4, 1, 3)), np.array([4, 1, 3]), np.arange(8.0) ** 0.5)
    Y, g = X[::2], normal(3, 2)
    with route(way):
        dX, dY = SignatureKernel(level=3, **options).backprop(g, X, Y)
    assert_all_close(dX, sigjit.sigbackprop(g @ sigjit.sig(Y, 3, **options), X, 3, **options))
    assert_all_close(dY, sigjit.sigbackprop(g.T @ sigjit.sig(X, 3, **options), Y, 3, **options))


@pytest.mark.parametrize("normalize", [False, True])
def test_the_route_by_signatures(normalize):
    X, Y, g, k = walks(5, 2, 4), walks(3, 3, 3), normal(3, 3), SignatureKernel(level=3, normalize=normalize)
    with route("signatures"):
        assert_is_derivative(k, g, [X, Y], k.backprop(g, X, Y))
        assert_is_derivative(k, g, [X], [k.backprop(g, X)])
        assert_is_derivative(k.paired, g[0], [X, Y], gradients(k, "paired", g[0], X, Y))


def test_shapes_and_the_same_batch_twice():
    X, g, k = normal(2, 3, 4, 2) / 3, normal(2, 3, 2, 3), SignatureKernel("rbf")
    assert_close(sum(k.backprop(g, X, X)), k.backprop(g, X))
    assert [bar.shape for bar in k.backprop(g[0, 0], X[0, 0], X)] == [(4, 2), X.shape]


@pytest.mark.extras
def test_normalized_values_beyond_the_range_of_floats():
    """For lines of lengths a and b, the kernel is I₀(2√ab) / √(I₀(2a) I₀(2b)), and I₀ has a series for large values."""

    def log_kernel(a, b):
        def log_scaled_bessel(z):
            return np.log1p(1 / (8 * z) + 9 / (128 * z**2) + 75 / (1024 * z**3)) - np.log(z) / 2

        whole = log_scaled_bessel(2 * (a * b) ** 0.5) - (log_scaled_bessel(2 * a) + log_scaled_bessel(2 * b)) / 2
        return whole - (a**0.5 - b**0.5) ** 2

    k = SignatureKernel(normalize=True, tolerance=1e-9)
    assert k(line(400), line(380)) == pytest.approx(np.exp(log_kernel(400, 380)), abs=1e-9)
    dx, dy = k.backprop(1, line(400), line(380))
    assert_close(dx.ravel(), np.array([-1, 1]) * slope(lambda t: np.exp(log_kernel(400 + t, 380)), 0.1), 1e-8)
    assert_close(dy.ravel(), np.array([-1, 1]) * slope(lambda t: np.exp(log_kernel(400, 380 + t)), 0.1), 1e-8)


@pytest.mark.parametrize("options", [{"static": "rbf", "order": 5}, {"level": 3}], ids=str)
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    ("method", "x", "y"),
    [
        *(("mmd", x, y) for x in ((3,), (2, 3)) for y in ((2,), (2, 2))),
        *(("scoring_rule", x, y) for x in ((3,), (2, 3)) for y in ((), (2,))),
    ],
    ids=str,
)
def test_statistics_with_batch_axes(method, x, y, options, normalize):
    X, Y, k = normal(*x, 4, 2) / 3, normal(*y, 3, 2) / 3, SignatureKernel(normalize=normalize, **options)
    call = k._call(method, None, X, Y)
    g = 1 + np.arange(np.prod(call.shape)).reshape(call.shape)

    def values(first, second):
        return getattr(k, method)(*first, *second)

    assert_is_derivative(values, g, [[X], [Y]], [[bar] for bar in gradients(k, method, g, X, Y)])


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("static", ["linear", "rbf"])
def test_a_discrepancy_of_tiny_loops(static, normalize):
    (X, Y), k = 1e-4 * normal(2, 2, 4, 2), SignatureKernel(static, normalize=normalize)
    X[:, -1], Y[:, -1], move = X[:, 0], Y[:, 0], 1e-4 * normal(2, 4, 2, seed=1)
    move[:, -1] = move[:, 0]
    dX, _ = gradients(k, "mmd", 1, X, Y)
    expected = slope(lambda t: discrepancy(X + t * move, Y, static, normalize=normalize), 0.1)
    assert np.vdot(dX, move) == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_gradient_that_overflows_is_an_error():
    with pytest.raises(sigjit.InputError, match=r"gradient of X overflows float32.*normalize.*float64"):
        SignatureKernel(dtype="float32").backprop(1, line(50))


@pytest.mark.parametrize("options", [{"static": "rbf", "normalize": True}, {"level": 2}])
def test_nan_reaches_only_the_paths_that_are_weighted_with_it(options):
    X, Y, k = walks(4, 3, 5), walks(3, 2), SignatureKernel(**options)
    g = np.array([[1.0, 2], [0, 3], [4, 0]])
    dX, dY = k.backprop(g, X, Y)
    X[1][0, 0] = np.nan
    spoilt_X, spoilt_Y = k.backprop(g, X, Y)
    assert_all_close([*spoilt_X[::2], spoilt_Y[0]], [*dX[::2], dY[0]])
    assert np.isnan(spoilt_X[1]).all()
    assert np.isnan(spoilt_Y[1]).all()


@pytest.mark.parametrize("static", STATICS[1:])
@pytest.mark.parametrize("trouble", ["none", "offset", "spike"])
def test_bandwidth_against_the_reference(static, trouble):
    x, y = (path + 1e9 * (trouble == "offset") for path in walks(4, 3))
    if trouble == "spike":
        x[0] = 1e12
    step = Decimal("1e-12")
    above, below = (kernel(x, y, static, Decimal("0.75") + h) for h in (step, -step))
    call = SignatureKernel(static, bandwidth=0.75, tolerance=1e-11)._call("gram", None, x, y)
    assert call.gradient(1)[1] == pytest.approx(float((above - below) / (2 * step)), rel=1e-9)


@pytest.mark.parametrize("static", ["linear", "rbf"])
def test_bandwidth_with_every_option(static):
    X, g = walks(4, 1, 3), normal(3, 3)

    def at(bandwidth):
        return SignatureKernel(static, bandwidth=bandwidth, level=3, normalize=True, **AUGMENTATIONS[-1])

    expected = slope(lambda t: np.sum(g * at(0.6 + t)(X)))
    assert at(0.6)._call("gram", None, X).gradient(g)[1] == pytest.approx(expected, rel=1e-9)
