"""Meta tensors, tensors among a layer's settings, and nested tensors."""

import copy
import io
from collections import OrderedDict

import numpy as np
import pytest
from adapter_cases import assert_same
from support import normal

import sigjit

pytestmark = pytest.mark.extras


@pytest.fixture(scope="module", autouse=True)
def _framework():
    global torch, adapter
    torch = pytest.importorskip("torch")
    import sigjit.torch as adapter


def test_one_meta_argument_never_gives_uninitialised_memory():
    path, meta = torch.ones(2, 5, 2), lambda value: torch.tensor(value, device="meta")
    for call in (
        lambda path: adapter.sig(path, 2, windows=meta([[0, 5]])),
        lambda path: adapter.sig(path, 2, lengths=meta([5, 4])),
        lambda path: adapter.logsig(path, 2, intervals=meta([[0, 2.5]])),
        lambda path: adapter.sig(path, 2, stamps=meta([0.0, 1, 2, 3, 4]), time=True),
        lambda path: adapter.sigscale(path[:, 0], meta([[1.0, 2], [3, 4]]), 1),
        lambda path: adapter.SignatureKernel("rbf", bandwidth=meta(1.0))(path),
    ):
        with pytest.raises(sigjit.InputError, match="meta device"):
            call(path)
        assert call(path.to("meta")).is_meta
    assert adapter.sig(path.to("meta"), 2, windows=[(0, 5)]).is_meta


LAYERS = {
    "windows": lambda: adapter.Signature(2, windows=torch.tensor([[0, 3], [1, 5]])),
    "intervals": lambda: adapter.LogSignature(2, intervals=torch.tensor([[0.1, 2.7]], dtype=torch.float64)),
    "bandwidth": lambda: adapter.SignatureKernel("rbf", bandwidth=torch.tensor(1.7), level=2),
}


@pytest.mark.parametrize("name", LAYERS)
def test_a_tensor_setting_is_a_buffer(name):
    layer, path = LAYERS[name](), torch.tensor(normal(2, 5, 2))
    expected = layer(path)
    assert list(layer.state_dict()) == [name] and list(dict(layer.named_buffers())) == [name]
    with torch.device("meta"):
        late = LAYERS[name]()
    with pytest.raises(sigjit.InputError, match="meta device"):
        late(path)
    with pytest.raises(sigjit.InputError, match=name):
        late.to_empty(device="cpu")(path)
    late.load_state_dict(layer.state_dict())
    torch.save(layer, file := io.BytesIO())
    loaded = torch.load(io.BytesIO(file.getvalue()), weights_only=False)
    changed = copy.deepcopy(layer).half(), copy.deepcopy(layer).to_empty(device="cpu")
    for own in late, loaded, *changed:
        assert torch.equal(own(path), expected) and list(own.state_dict()) == [name]
    assert getattr(layer.to("meta"), name).is_meta


@pytest.mark.parametrize("name", LAYERS)
def test_a_state_dict_from_before_the_buffers_still_loads(name):
    model, path = torch.nn.Sequential(LAYERS[name]()), torch.tensor(normal(2, 5, 2))
    expected, old = model(path), OrderedDict()
    old._metadata = {"": {"version": 1}, "0": {"version": 1}}
    model.load_state_dict(old)
    assert torch.equal(model(path), expected)
    del (new := model.state_dict())[f"0.{name}"]
    with pytest.raises(RuntimeError, match="Missing key"):
        model.load_state_dict(new)


def test_a_setting_may_change_its_kind():
    k, path = adapter.SignatureKernel("rbf", level=2), torch.tensor(normal(2, 5, 2))
    for bandwidth in torch.tensor(2.0), torch.nn.Parameter(torch.tensor(3.0)), 4.0, torch.tensor(5.0):
        k.bandwidth = bandwidth
        plain = sigjit.SignatureKernel("rbf", level=2, bandwidth=torch.as_tensor(bandwidth).item())
        assert_same(k(path), plain(path.numpy()))
        assert len(k.state_dict()) == isinstance(bandwidth, torch.Tensor)


def test_a_jagged_tensor_is_a_ragged_batch():
    paths, stamps = [normal(n, 2) for n in (4, 2, 7)], [np.arange(n) ** 2.0 for n in (4, 2, 7)]
    tensors = [torch.tensor(path, requires_grad=True) for path in paths]
    jagged = torch.nested.as_nested_tensor(tensors, layout=torch.jagged)
    times = torch.nested.nested_tensor(list(map(torch.tensor, stamps)), layout=torch.jagged)
    assert_same(adapter.logsig(jagged, 2, stamps=times, time=True), sigjit.logsig(paths, 2, stamps=stamps, time=True))
    assert_same(adapter.sig(jagged, 2, 2), sigjit.sig(paths, 2, 2))
    assert_same(adapter.SignatureKernel(level=2)(jagged), sigjit.SignatureKernel(level=2)(paths))
    gradients = torch.autograd.grad(adapter.Signature(3)(jagged).sum(), tensors)
    assert_same(list(gradients), sigjit.sigbackprop(np.ones((3, 14)), paths, 3))
    with pytest.raises(TypeError, match="nested"):
        adapter.siginverse(jagged, 2, 1)


def test_cuda_graphs_leave_the_operator_out():
    tags = {tag.name for tag in torch.ops.sigjit.call.default.tags}
    assert "cudagraph_unsafe" in tags and "pt2_compliant_tag" in tags


def test_float32_times_are_not_widened_on_their_device():
    """MPS has no float64."""
    from torch.utils._python_dispatch import TorchDispatchMode

    dtypes = set()

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
            result = function(*arguments, **(keywords or {}))
            dtypes.update(own.dtype for own in (result if isinstance(result, tuple) else [result]))
            return result

    path, stamps = torch.ones(2, 3, 1), torch.tensor([0.0, 1, 3])
    with Watch():
        adapter.sig(path, 2, stamps=[stamps, stamps], time=True, intervals=torch.tensor([[0.5, 2]]))
    assert dtypes == {torch.float32}
