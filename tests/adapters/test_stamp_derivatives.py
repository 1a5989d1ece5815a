"""Derivatives by stamps are those by a channel of time. Those by the ends of intervals are refused."""

from functools import partial
from importlib import import_module

import numpy as np
import pytest
from adapter_cases import as_numpy, enable_x64, leaves
from support import assert_close, normal

import sigjit

pytestmark = pytest.mark.extras

PATH, STAMPS = normal(2, 6, 2), np.abs(normal(2, 6)).cumsum(axis=1)
OPTIONS = [
    {},
    {"lengths": [6, 3]},
    {"format": 2},
    {"format": 1},
    {"windows": [(0, 4), (1, 6), (2, 3)]},
    {"windows": [[(0, 4)], [(1, 6), (2, 5)]]},
    {"windows": sigjit.SlidingWindows(3), "format": 2},
]


@pytest.fixture(params=["torch", "jax"])
def on(request):
    """The adapter, its array library, and the module that has its transformations."""
    library, adapter = pytest.importorskip(request.param), import_module(f"sigjit.{request.param}")
    if request.param == "torch":
        yield adapter, library, library.func
        return
    with enable_x64(library, True):
        yield adapter, library.numpy, library


def loss_of(result):
    return sum((leaf**2).sum() for leaf in leaves(result))


def test_the_gradient_of_the_time_term(on):
    adapter, xp, transforms = on
    gradient = transforms.grad(lambda t: adapter.sig(xp.ones((3, 1)), 1, stamps=t, time=True)[1])
    assert gradient(xp.asarray([0.0, 1, 2])).tolist() == [-1, 0, 1]
    assert not transforms.grad(lambda t: adapter.sig(xp.ones((3, 1)), 1, stamps=t)[0])(xp.asarray([0.0, 1, 2])).any()


def test_plain_autograd_reaches_the_stamps():
    torch = pytest.importorskip("torch")
    adapter = import_module("sigjit.torch")
    arrays = [torch.tensor(own, requires_grad=True) for own in (PATH[:, :3], STAMPS[0, :3])]
    for options in {}, {"lead_lag": True, "basepoint": True}, {"lead_lag": True, "format": 2}:

        def function(x, t, options=options):
            return adapter.logsig(x, 2, stamps=t, time=True, **options)

        assert torch.autograd.gradcheck(function, arrays, check_forward_ad=True, fast_mode=True)
        assert torch.autograd.gradgradcheck(function, arrays, fast_mode=True)
    compiled = torch.compile(function, backend="aot_eager", fullgraph=True)
    assert_close(*(torch.autograd.grad(own(*arrays).square().sum(), arrays[1])[0] for own in (compiled, function)))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("is_shared", [False, True])
def test_gradients_are_those_of_a_channel_of_time(on, options, is_shared):
    adapter, xp, transforms = on

    def stamped(x, t):
        return loss_of(adapter.sig(x, 3, stamps=t, time=True, **options))

    def as_channel(x, t):
        return loss_of(adapter.sig(xp.concatenate([x, xp.broadcast_to(t, (2, 6))[..., None]], -1), 3, **options))

    arrays = xp.asarray(PATH), xp.asarray(STAMPS[0] if is_shared else STAMPS)
    found, expected = (transforms.grad(own, argnums=(0, 1))(*arrays) for own in (stamped, as_channel))
    for result, wanted in zip(found, expected, strict=True):
        assert_close(as_numpy(result), as_numpy(wanted))


@pytest.mark.parametrize("layout", ["shared", "own", "list", "integers", "long"])
def test_every_mode_and_vmap(on, layout):
    adapter, xp, transforms = on
    path = normal(1, 5000, 1) / 70 if layout == "long" else np.int64(9 * PATH) if layout == "integers" else PATH
    stamps = np.linspace(0, 1, 5000) if layout == "long" else STAMPS if layout in ("own", "list") else STAMPS[0]
    x, t = xp.asarray(path), xp.asarray(stamps)

    def cut(array):
        return [array[0], array[1, :4]] if layout == "list" else array

    def stamped(t):
        return loss_of(adapter.logsig(cut(x), 3, stamps=cut(t), time=True, dtype=t.dtype))

    def as_channel(t):
        return loss_of(adapter.logsig(cut(xp.concatenate([x, xp.broadcast_to(t, x.shape[:2])[..., None]], -1)), 3))

    def mapped(function):
        return lambda t: transforms.vmap(transforms.grad(function))(xp.stack([t, 2 * t]))

    def twice_forward(function):
        return transforms.jacfwd(transforms.jacfwd(function))

    for transform in [mapped] + [transforms.jacfwd, transforms.hessian, twice_forward] * (layout != "long"):
        assert_close(as_numpy(transform(stamped)(t)), as_numpy(transform(as_channel)(t)), 1e-11)


def test_derivatives_by_the_ends_of_intervals_are_refused(on):
    adapter, xp, transforms = on
    arrays = [xp.asarray(own) for own in (PATH, STAMPS, [[0.5, 2.5]])]

    def loss(x, t, ends):
        return adapter.sig(x, 2, stamps=t, intervals=ends).sum()

    expected = sigjit.sigbackprop(np.ones((2, 1, 6)), PATH, 2, stamps=STAMPS, intervals=[[0.5, 2.5]])
    assert_close(as_numpy(transforms.grad(loss)(*arrays)), expected)
    for transform in transforms.grad, transforms.jacfwd:
        for place in 1, 2:
            with pytest.raises(NotImplementedError, match="ends of intervals"):
                transform(loss, argnums=place)(*arrays)


def test_a_tensor_among_numbers_keeps_its_gradient():
    torch = pytest.importorskip("torch")
    last, function = (
        torch.tensor(2.0, requires_grad=True),
        partial(import_module("sigjit.torch").sig, torch.ones(3, 1), 1),
    )
    assert torch.autograd.grad(function(stamps=[0.0, 1, last], time=True)[1], last)[0] == 1
    with pytest.raises(NotImplementedError, match="ends of intervals"):
        function(intervals=[(0, last)]).sum().backward()


def test_autograd_refuses_only_if_the_ends_are_really_wanted():
    torch = pytest.importorskip("torch")
    path, ends = (torch.tensor(own, requires_grad=True) for own in (PATH, [[0.5, 2.5]]))
    function = partial(import_module("sigjit.torch").sig, path, 2, intervals=ends)
    assert torch.autograd.grad(function().sum(), path)[0].any()
    with pytest.raises(NotImplementedError, match="detach"):
        function().sum().backward()
