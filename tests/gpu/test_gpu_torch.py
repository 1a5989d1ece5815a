"""PyTorch's branch for GPUs. On the stand-in its tensors are the CPU's, with the test of the device replaced."""

import numpy as np
import pytest
from gpu_cases import ON_GPU, ON_STAND_IN, driver_for, needs_llvm
from support import assert_close, normal

import sigjit

pytestmark = needs_llvm
STREAM = 0x7F00_0000_5000
POINTS, LENGTHS = normal(2, 3, 7, 2), np.array([[7, 1, 4], [2, 7, 6]])


@pytest.fixture(scope="module", params=[ON_STAND_IN, ON_GPU])
def driver(request):
    """The stand-in, or None."""
    global torch, adapter, place
    torch, place = pytest.importorskip("torch"), "cuda" if request.param == "gpu" else "cpu"
    import sigjit.torch as adapter

    with driver_for(request.param, holds=False) as found:
        yield found


@pytest.fixture(autouse=True)
def _on_gpu(driver, monkeypatch):
    monkeypatch.setenv("SIGJIT_GPU", "require")
    if driver is not None:
        from sigjit.torch import _gpu

        def adopted(tensor):
            if tensor is not None:
                driver.adopt(tensor.data_ptr(), tensor.nbytes, tensor)
            return 0 if tensor is None else tensor.data_ptr()

        monkeypatch.setattr(torch.Tensor, "is_cuda", property(lambda tensor: True))
        monkeypatch.setattr(_gpu, "stream_of", lambda tensor: (0, STREAM))
        monkeypatch.setattr(_gpu, "address_of", adopted)
        driver.launched.clear()
    yield
    assert driver is None or not driver.faults


def there(array, **options):
    return torch.tensor(array, device=place, **options)


def here(tensor):
    assert tensor.device.type == place
    return tensor.numpy(force=True)


def features(points, lengths):
    return adapter.logsig(points, 3, lengths=lengths, time=True)


def expected_features(points=POINTS):
    values = sigjit.logsig(points, 3, "S", lengths=LENGTHS, time=True)
    return values, sigjit.logsigbackprop(2 * values, points, 3, lengths=LENGTHS, time=True)


def assert_like_the_cpu(function):
    values = function(points := there(POINTS, requires_grad=True), there(LENGTHS))
    values.square().sum().backward()
    for found, expected in zip((values, points.grad), expected_features(), strict=True):
        assert_close(here(found), expected)


def test_values_and_gradients(driver):
    assert_like_the_cpu(features)
    assert_like_the_cpu(lambda points, lengths: features(points.mT.contiguous().mT, LENGTHS.tolist()))
    assert driver is None or (0, STREAM, "reverse") in driver.launched


def test_float32_is_stored_but_only_named_arithmetic_is_narrow():
    points = POINTS.astype("f4")
    assert_close(here(adapter.sig(there(points), 3)), sigjit.sig(points, 3).astype("f4"), 0)
    assert_close(here(adapter.sig(there(points), 3, dtype=torch.float32)), sigjit.sig(points, 3, dtype="f4"), 1e-6)
    half = there(points, dtype=torch.bfloat16, requires_grad=True)
    adapter.sig(half, 3).sum().backward()
    assert_close(here(half.grad.double()), sigjit.sigbackprop(np.ones((2, 3, 14)), here(half.double()), 3), 1e-2)


def test_a_gradient_of_zeros_that_holds_no_memory():
    features(points := there(POINTS, requires_grad=True), there(LENGTHS)).sgn().sum().backward()
    assert not here(points.grad).any()


def test_levels_one_path_and_an_empty_batch():
    levels = adapter.sig(there(POINTS[0, 0], dtype=torch.float32), 3, 1)
    assert [level.shape for level in levels] == [(2,), (4,), (8,)]
    assert_close(here(torch.cat(levels)), sigjit.sig(POINTS[0, 0], 3), 1e-6)
    assert adapter.sig(there(POINTS[:0], dtype=torch.float32), 3).shape == (0, 3, 14)


def test_signatory_goes_the_same_way():
    from sigjit import signatory

    points = there(POINTS[0], requires_grad=True)
    signatory.logsignature(points, 3, basepoint=True).sum().backward()
    assert_close(here(points.grad), sigjit.logsigbackprop(np.ones((3, 5)), POINTS[0], 3, "W", basepoint=True))


def test_vmap():
    assert_like_the_cpu(torch.vmap(torch.vmap(features)))
    each = torch.vmap(torch.func.grad(lambda points, lengths: features(points, lengths).square().sum()))
    assert_close(here(each(there(POINTS), there(LENGTHS))), expected_features()[1])
    shared = torch.vmap(features, (0, None))(there(POINTS), there(LENGTHS[0]))
    assert_close(here(shared), sigjit.logsig(POINTS, 3, lengths=LENGTHS[[0, 0]], time=True))


def test_a_compiled_graph_holds_the_operator_that_cuda_graphs_may_capture(monkeypatch):
    from torch._dynamo.backends.common import aot_autograd

    targets = set()

    def noting(graph, inputs):
        targets.update(str(node.target) for node in graph.graph.nodes if str(node.target).startswith("sigjit"))
        return graph

    torch.compiler.reset()
    assert_like_the_cpu(torch.compile(features, fullgraph=True, backend=aot_autograd(fw_compiler=noting)))
    assert targets == {"sigjit.call_in_stream.default"}
    monkeypatch.setenv("SIGJIT_GPU", "on")
    too_deep = torch.compile(lambda x: adapter.sig(x, 30), fullgraph=True, backend=aot_autograd(fw_compiler=noting))
    assert_close(here(too_deep(there(POINTS[..., :1]))), sigjit.sig(POINTS[..., :1], 30))
    assert "sigjit.call.default" in targets
    assert torch.Tag.cudagraph_unsafe not in torch.ops.sigjit.call_in_stream.default.tags
    exported = torch.export.export(adapter.Signature(3), (there(POINTS, dtype=torch.float32),))
    assert "call_in_stream" not in str(exported.graph)
    assert_close(here(exported.module()(there(POINTS, dtype=torch.float32))), sigjit.sig(POINTS, 3), 1e-6)


def test_lengths_on_the_device_cannot_raise():
    lengths = LENGTHS.copy()
    lengths[0, 1] = 8
    is_nan = np.isnan(here(features(there(POINTS), there(lengths))))
    assert np.array_equal(is_nan.all(axis=-1), lengths == 8) and is_nan.sum() == 14


OTHERS = {
    "windows": lambda x: adapter.sig(x, 2, windows=[(0, 3)]),
    "prefixes": lambda x: adapter.sig(x, 2, 2),
    "stamps": lambda x: adapter.sig(x, 2, time=True, stamps=0.5),
    "rectilinear": lambda x: adapter.sig(x, 2, time=True, rectilinear=True),
    "words": lambda x: adapter.sig(x, sigjit.Words([(0, 1)])),
    "a list": lambda x: adapter.sig([x[0, 0], x[0, 1, :3]], 2),
    "integers": lambda x: adapter.sig(x.long(), 2),
    "a named method": lambda x: adapter.logsig(x, 2, "O"),
    "a prepared method": lambda x: adapter.logsig(x, sigjit.prepare(2, 2, "O")),
    "rows": lambda x: adapter.siginverse(x, 1, 2),
    "invariants": lambda x: adapter.rotinv2d(x, sigjit.rotinv2dprepare(2, "a")),
    "forward mode": lambda x: torch.func.jvp(lambda x: adapter.sig(x.float(), 3), (x,), (x,))[1],
    "a kernel": lambda x: adapter.SignatureKernel(level=2)(x[0]),
}


@pytest.mark.parametrize("name", OTHERS)
def test_every_other_call_keeps_the_round_trip(monkeypatch, name):
    with pytest.raises(RuntimeError, match="SIGJIT_GPU is require"):
        OTHERS[name](there(POINTS))
    monkeypatch.setenv("SIGJIT_GPU", "on")
    found = here(OTHERS[name](there(POINTS)))
    monkeypatch.undo()
    assert_close(found, OTHERS[name](torch.tensor(POINTS)).numpy(), 1e-6)


def test_off_launches_nothing_and_mistakes_are_named(driver, monkeypatch):
    with pytest.raises(sigjit.InputError, match="lengths"):
        features(there(POINTS), there(LENGTHS[0]))
    with pytest.raises(sigjit.InputError, match="path"):
        adapter.logsig(there(POINTS), sigjit.prepare(3, 2))
    monkeypatch.setenv("SIGJIT_GPU", "yes")
    with pytest.raises(sigjit.InputError, match="SIGJIT_GPU must be off, on or require"):
        features(there(POINTS), there(LENGTHS))
    monkeypatch.delenv("SIGJIT_GPU")
    assert_like_the_cpu(features)
    assert driver is None or not driver.launched


def test_a_step_waits_for_nothing_and_a_graph_replays_it(driver):
    points, lengths = there(POINTS), there(LENGTHS)

    def step():
        values = features(leaf := points.detach().requires_grad_(), lengths)
        return values.detach(), *torch.autograd.grad(values, leaf, g)

    g = there(2 * expected_features(POINTS * 2)[0])
    step()
    if driver is None:
        with torch.cuda.stream(side := torch.cuda.Stream()):
            side.wait_stream(torch.cuda.default_stream())
            torch.cuda.set_sync_debug_mode("error")
            try:
                step(), features(points, LENGTHS.tolist())
            finally:
                torch.cuda.set_sync_debug_mode("default")
        torch.cuda.synchronize()
        with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
            results = step()
        points *= 2
        graph.replay()
    else:
        driver.capturing.add(STREAM)
        results = step()
        driver.capturing.clear()
        points *= 2
        driver.synchronize(STREAM)
    for found, expected in zip(results, expected_features(POINTS * 2), strict=True):
        assert_close(here(found), expected)


@pytest.mark.parametrize("driver", [ON_GPU], indirect=True)
def test_what_needs_a_real_device(driver):
    with pytest.raises(sigjit.InputError, match="lengths"):
        features(there(POINTS), (LENGTHS + 1).tolist())
    torch.compiler.reset()
    compiled = torch.compile(features, fullgraph=True, mode="reduce-overhead")
    for _ in range(4):
        torch.compiler.cudagraph_mark_step_begin()
        assert_like_the_cpu(compiled)
