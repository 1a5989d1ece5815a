"""The gradient of a statistic solves no grid within a sample that nothing differentiates."""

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


def test_a_mapped_tensor_hides_that_it_needs_a_gradient():
    torch = pytest.importorskip("torch")
    from sigjit.torch import SignatureKernel

    k, x, gradients = SignatureKernel("rbf"), torch.tensor(X), []
    for function in (torch.vmap(lambda y: k.mmd(x, y)), lambda ys: k.mmd(x, ys[0])):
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
