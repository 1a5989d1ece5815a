"""A kernel's scale, its parameters by name, padded arrays and the median bandwidth, in NumPy and the frameworks."""

import pickle

import numpy as np
import pytest
from support import assert_close, normal, refused

import sigjit
from sigjit import SignatureKernel

X, Y = normal(3, 6, 2).cumsum(axis=1) / 4, normal(4, 5, 2).cumsum(axis=1) / 4
LENGTHS = np.array([6, 1, 4]), np.array([2, 5, 3, 5])
SETTINGS = [{}, {"static": "rbf", "time": True, "basepoint": True}, {"level": 3, "lead_lag": True}]


def padded(paths, lengths):
    return np.where(np.arange(paths.shape[1])[:, None] < lengths[:, None, None], paths, np.nan)


def listed(paths, lengths):
    return [path[:n] for path, n in zip(paths, lengths, strict=True)]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("scale", [0.3, [1.7, 0.2]])
def test_a_scale_multiplies_the_points(settings, scale):
    plain, scaled = (
        SignatureKernel(**settings),
        pickle.loads(pickle.dumps(SignatureKernel(scale=np.array(scale), **settings))),
    )
    assert_close(scaled(X, Y), plain(X * scale, Y * scale))
    assert_close(scaled.mmd(X, Y), plain.mmd(X * scale, Y * scale))
    assert_close(scaled.backprop(g := normal(3, 3), X), plain.backprop(g, X * scale) * scale)


def test_a_scale_does_not_round_a_path_that_is_far_from_zero():
    near, kernel = np.round(X * 1024), SignatureKernel(scale=1e-3)
    assert_close(kernel(near + 2.0**50), kernel(near))


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_padding_is_never_read(settings):
    kernel, (x, y), (xs, ys) = SignatureKernel(**settings), map(padded, (X, Y), LENGTHS), map(listed, (X, Y), LENGTHS)
    assert_close(kernel(x, lengths=LENGTHS[0]), kernel(xs))
    assert_close(kernel(X, y, lengths=(None, LENGTHS[1])), kernel(X, ys))
    assert_close(kernel.scoring_rule(x, y, lengths=LENGTHS), kernel.scoring_rule(xs, ys))
    assert kernel.test(x, y, seed=0, lengths=LENGTHS) == kernel.test(xs, ys, seed=0)
    found, expected = kernel.backprop(g := normal(3, 4), x, y, lengths=LENGTHS), kernel.backprop(g, xs, ys)
    for bar, wanted, lengths in zip(found, expected, LENGTHS, strict=True):
        assert_close(np.vstack(listed(bar, lengths)), np.vstack(wanted))
        assert not bar[np.isnan(padded(bar, lengths))].any()


def test_parameters_change_together_or_not_at_all():
    kernel = SignatureKernel("rbf")
    assert kernel.set_params(bandwidth=2, level=3) is kernel
    for wrong in ({"level": 4, "bandwidth": -1}, {"level": 4, "width": 1}, {"scale": np.nan}):
        with refused("bandwidth|scale"):
            kernel.set_params(**wrong)
    assert repr(SignatureKernel(**kernel.get_params())) == "sigjit.SignatureKernel(static='rbf', bandwidth=2, level=3)"
    with refused("scale"):
        SignatureKernel(scale=[1, 2, 3])(X)
    with refused("pair"):
        kernel(X, Y, lengths=LENGTHS[0])


def test_the_median_bandwidth():
    points = X.reshape(-1, 2)
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    assert sigjit.median_bandwidth(X) == pytest.approx(np.median(distances[distances > 0]), rel=1e-14)
    assert sigjit.median_bandwidth(padded(X, LENGTHS[0]), lengths=LENGTHS[0]) == sigjit.median_bandwidth(
        listed(X, LENGTHS[0])
    )
    assert sigjit.median_bandwidth(np.ones((2, 3, 2))) == 1
    assert sigjit.median_bandwidth(many := normal(100, 50, 2)) == sigjit.median_bandwidth(many)
    with refused("finite"):
        sigjit.median_bandwidth(padded(X, LENGTHS[0]))


def expected_mmd():
    """Return the statistic at the scale (1.5, 0.5), and its gradients for X and for the scale."""
    scale, kernel = np.array([1.5, 0.5]), SignatureKernel("rbf", time=True, level=3)

    def mmd(x, scale):
        return kernel.mmd(x * scale, Y * scale, lengths=LENGTHS)

    def slopes(function, at):
        steps = 1e-6 * np.eye(at.size).reshape(-1, *at.shape)
        return np.reshape([(function(at + step) - function(at - step)) / 2e-6 for step in steps], at.shape)

    return mmd(X, scale), slopes(lambda x: mmd(x, scale), X), slopes(lambda own: mmd(X, own), scale)


@pytest.mark.extras
@pytest.mark.parametrize("compiled", [False, True])
def test_in_pytorch(compiled):
    torch, on = pytest.importorskip("torch"), pytest.importorskip("sigjit.torch")
    value, x_bar, scale_bar = expected_mmd()
    for scale in ([1.5, 0.5], torch.nn.Parameter(torch.tensor([1.5, 0.5], dtype=torch.float64))):
        kernel = pickle.loads(pickle.dumps(on.SignatureKernel("rbf", time=True, level=3).set_params(scale=scale)))
        x, y = (torch.tensor(padded(*pair), requires_grad=True) for pair in zip((X, Y), LENGTHS, strict=True))
        mmd = torch.compile(kernel.mmd, backend="aot_eager", fullgraph=True) if compiled else kernel.mmd
        (found := mmd(x, y, lengths=tuple(map(torch.tensor, LENGTHS)))).backward()
        assert_close(found.detach().numpy(), value)
        assert_close(x.grad.numpy(), x_bar, 1e-7)
    assert_close(kernel.scale.grad.numpy(), scale_bar, 1e-7)
    assert_close(kernel(x, lengths=LENGTHS[0].tolist()).detach().numpy(), kernel._in_numpy()(listed(X, LENGTHS[0])))


@pytest.mark.extras
def test_in_jax():
    jax, on = pytest.importorskip("jax"), pytest.importorskip("sigjit.jax")
    value, x_bar, scale_bar = expected_mmd()
    step = jax.jit(jax.value_and_grad(lambda kernel, x, y, lengths: kernel.mmd(x, y, lengths=lengths), (0, 1)))
    x, y = (jax.numpy.asarray(padded(*pair)) for pair in zip((X, Y), LENGTHS, strict=True))
    for scale in (np.array([1.5, 0.5]), jax.numpy.array([1.5, 0.5])):
        found, (kernel_bar, bar) = step(on.SignatureKernel("rbf", time=True, level=3, scale=scale), x, y, LENGTHS)
        assert_close(np.asarray(found), value, 1e-4)
        assert_close(np.asarray(bar), x_bar, 1e-4)
    assert_close(np.asarray(kernel_bar.scale), scale_bar, 1e-4)
