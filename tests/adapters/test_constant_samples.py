"""The gradient of a statistic solves no grid within a sample that nothing differentiates."""

from functools import partial
from unittest import mock

import numpy as np
import pytest
from support import assert_close, normal

from sigjit._gram.pairs import Grids

pytestmark = pytest.mark.extras

X, Y = (normal(count, 5, 2, seed=count).astype(np.float32) / 3 for count in (4, 6))
ALL_PAIRS, WITHIN_Y = 10 * 9 // 2, 6 * 5 // 2


def with_pairs_counted(function):
    with mock.patch.object(Grids, "add_gradient", autospec=True, side_effect=Grids.add_gradient) as solved:
        gradient = np.asarray(function())
    return gradient, sum(int((call.args[1] != call.args[2]).sum()) for call in solved.call_args_list)


@pytest.mark.parametrize("normalize", [False, True])
def test_pytorch(normalize):
    torch = pytest.importorskip("torch")
    from sigjit.torch import SignatureKernel

    def gradient(*, of_y=False, bandwidth=1.0):
        x, y = torch.tensor(X, requires_grad=True), torch.tensor(Y, requires_grad=of_y)
        SignatureKernel("rbf", bandwidth=bandwidth, normalize=normalize).mmd(x, y).backward()
        return x.grad

    (whole, every), (alone, fewer) = with_pairs_counted(lambda: gradient(of_y=True)), with_pairs_counted(gradient)
    assert (every, fewer) == (ALL_PAIRS, ALL_PAIRS - WITHIN_Y)
    assert_close(alone.astype(float), whole.astype(float), 1e-6)
    assert with_pairs_counted(lambda: gradient(bandwidth=torch.tensor(1.0, requires_grad=True)))[1] == ALL_PAIRS


def test_compiled_pytorch():
    torch = pytest.importorskip("torch")
    from sigjit.torch import SignatureKernel

    mmd = torch.compile(SignatureKernel("rbf").mmd, backend="aot_eager", fullgraph=True)

    def gradient(*, of_y):
        x, y = torch.tensor(X, requires_grad=True), torch.tensor(Y, requires_grad=of_y)
        mmd(x, y).backward()
        return x.grad

    (alone, fewer), (whole, every) = (with_pairs_counted(partial(gradient, of_y=of_y)) for of_y in (False, True))
    assert (every, fewer) == (ALL_PAIRS, ALL_PAIRS - WITHIN_Y)
    assert_close(alone.astype(float), whole.astype(float), 1e-6)


def test_an_exported_program_may_be_asked_for_any_gradient():
    torch = pytest.importorskip("torch")
    from sigjit.torch import SignatureKernel

    class Discrepancy(torch.nn.Module):
        def forward(self, x, y):
            return SignatureKernel("rbf").mmd(x, y)

    x, y = torch.tensor(X), torch.tensor(Y, requires_grad=True)
    exported = torch.export.export(Discrepancy(), (x, y.detach())).module()
    assert_close(*(torch.autograd.grad(each(x, y), y)[0].double().numpy() for each in (exported, Discrepancy())), 1e-6)


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_mapped_tensor_hides_that_it_needs_a_gradient(is_compiled):
    torch = pytest.importorskip("torch")
    from sigjit.torch import SignatureKernel

    k, x, gradients = SignatureKernel("rbf"), torch.tensor(X), []
    mapped = torch.vmap(lambda y: k.mmd(x, y))
    for function in (torch.compile(mapped, backend="aot_eager") if is_compiled else mapped, lambda ys: k.mmd(x, ys[0])):
        ys = torch.tensor(Y[None], requires_grad=True)
        gradients += torch.autograd.grad(function(ys).sum(), ys)
    assert_close(*(gradient.double().numpy() for gradient in gradients), 1e-6)


@pytest.mark.parametrize("is_compiled", [False, True])
def test_jax(is_compiled):
    jax = pytest.importorskip("jax")
    from sigjit.jax import SignatureKernel

    k, y, wrap = SignatureKernel("rbf"), jax.numpy.asarray(Y), jax.jit if is_compiled else lambda function: function
    whole, every = with_pairs_counted(lambda: wrap(jax.grad(k.mmd, (0, 1)))(X, y)[0])
    alone, fewer = with_pairs_counted(lambda: wrap(jax.grad(lambda x: k.mmd(x, y)))(X))
    assert (every, fewer) == (ALL_PAIRS, ALL_PAIRS - WITHIN_Y)
    assert_close(alone.astype(float), whole.astype(float), 1e-6)


@pytest.mark.parametrize("order", ["jit outside", "jit inside"])
def test_jax_with_both_samples_traced(order):
    jax = pytest.importorskip("jax")
    from sigjit.jax import SignatureKernel

    def loss(x, y, lengths):
        return SignatureKernel("rbf").mmd(x, y, lengths=(None, lengths))

    def gradient(places):
        function = jax.jit(jax.grad(loss, places)) if order == "jit outside" else jax.grad(jax.jit(loss), places)
        with jax.checking_leaks():
            return function(X, Y, np.array([5, 4, 5, 3, 5, 2]))[0]

    (whole, every), (alone, fewer) = (with_pairs_counted(partial(gradient, places)) for places in ((0, 1), (0,)))
    assert (every, fewer) == (ALL_PAIRS, ALL_PAIRS - WITHIN_Y)
    assert_close(alone.astype(float), whole.astype(float), 1e-6)


def test_an_outer_derivative_in_jax_moves_what_an_inner_one_held_still():
    jax = pytest.importorskip("jax")
    from sigjit.jax import SignatureKernel

    mmd = jax.jit(SignatureKernel("rbf").mmd)
    found = jax.grad(lambda y: jax.vjp(lambda x: mmd(x, y), X)[0])(Y)
    assert_close(np.asarray(found, float), np.asarray(jax.grad(mmd, 1)(X, Y), float), 1e-6)
