"""The PyTorch adapter, against the core and against PyTorch's own checkers."""

import doctest
import io
import os
import pickle
import re
import subprocess
import sys
from functools import partial, reduce
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from adapter_cases import (
    CALLS,
    ERRORS,
    FLAGS,
    HALL,
    KERNEL_CALLS,
    KINDS,
    LAYOUTS,
    SMOOTH_CALLS,
    WINDOWS,
    arguments_for,
    as_numpy,
    assert_same,
    inputs_of,
    leaves,
    mapped,
    padded,
)
from support import assert_identical, normal

import sigjit
from sigjit._base.caches import forget_all
from sigjit._call import dispatch
from sigjit._plan import threads

pytestmark = pytest.mark.extras

EXAMPLE = Path(__file__).parents[2] / "resources" / "examples" / "train_torch.py"


@pytest.fixture(scope="module", autouse=True)
def _framework(tmp_path_factory):
    """Imported late, so that a run without these tests does not pay for it."""
    global torch, adapter
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path_factory.mktemp("inductor")))
        torch = pytest.importorskip("torch")
        import sigjit.torch as adapter

        yield


def variable(array):
    return torch.tensor(array, requires_grad=True)


def with_gradient(function, *inputs):
    """The result, and the gradient of a weighted sum of it."""
    result = function(*inputs)
    weights = [torch.tensor(normal(*leaf.shape), dtype=leaf.dtype) for leaf in leaves(result)]
    return result, torch.autograd.grad(leaves(result), leaves(inputs), weights)


@pytest.mark.parametrize("format", [0, 1, 2])
@pytest.mark.parametrize("windows", WINDOWS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_combination_equals_the_core(layout, windows, format):
    path, lengths = LAYOUTS[layout]
    for kind, flags in product(KINDS, FLAGS):
        name, arguments, backward_arguments = arguments_for(kind, flags)
        options = {"format": format, "lengths": lengths, "windows": WINDOWS[windows], "workers": 2, **flags}
        expected = getattr(sigjit, name)(path, *arguments, **options)
        g = mapped(lambda leaf: normal(*leaf.shape), expected)
        wanted = getattr(sigjit, name + "backprop")(g, path, *backward_arguments, **options)
        inputs = mapped(variable, path)
        result = getattr(adapter, name)(inputs, *arguments, **options)
        assert_same(result, expected)
        found = torch.autograd.grad(leaves(result), leaves(inputs), leaves(mapped(torch.tensor, g)))
        assert_same(list(found), list(wanted) if isinstance(path, list) else [wanted])


@pytest.mark.parametrize("convert", [list, np.array, lambda x: torch.tensor(x), lambda x: torch.tensor(x).int()])
def test_padding_is_never_read_and_has_no_gradient(convert):
    path = variable(padded([6, 1, 3]))
    result, (gradient,) = with_gradient(partial(adapter.sig, m=3, lengths=convert([6, 1, 3]), basepoint=True), path)
    assert_same(result[2], adapter.sig(path[2, :3], 3, basepoint=True))
    assert torch.equal(gradient == 0, path.isnan()) and gradient.isfinite().all()


def call_and_inputs(name, *batch):
    return partial(CALLS[name][0], adapter), list(map(variable, inputs_of(name, *batch)))


def flat(function):
    return lambda *inputs: torch.cat([leaf.reshape(-1) for leaf in leaves(function(*inputs))])


@pytest.mark.parametrize("name", CALLS)
def test_values_equal_the_core(name):
    function, inputs = call_and_inputs(name)
    assert_same(function(*inputs), CALLS[name][0](sigjit, *inputs_of(name)))


@pytest.mark.parametrize("name", CALLS)
def test_gradcheck(name):
    function, inputs = call_and_inputs(name)
    modes = dict.fromkeys(["check_forward_ad", "check_batched_forward_grad"], name not in KERNEL_CALLS)
    assert torch.autograd.gradcheck(flat(function), inputs, check_batched_grad=True, **modes)


@pytest.mark.parametrize("name", SMOOTH_CALLS)
def test_gradgradcheck(name):
    function, inputs = call_and_inputs(name)
    assert torch.autograd.gradgradcheck(flat(function), inputs, check_fwd_over_rev=True, check_batched_grad=True)


@pytest.mark.parametrize("name", ["sig", "prefixes", "intervals", "list", "sigcombine", "logsigjoin", "tensor"])
def test_every_way_to_a_hessian_agrees(name):
    function, (x, *others) = call_and_inputs(name)

    def loss(x):
        return flat(function)(x, *others).sin().sum()

    expected, v = torch.autograd.functional.hessian(loss, x), torch.tensor(normal(*x.shape, seed=7))
    assert expected.abs().max() > 0.1
    for outer, inner in product([torch.func.jacfwd, torch.func.jacrev], repeat=2):
        assert_same(outer(inner(loss))(x), expected)
    # This differentiates three times, but the last time by what the result is linear in.
    assert_same(torch.autograd.functional.hvp(loss, x, v)[1], torch.tensordot(expected, v, x.ndim))


@pytest.mark.parametrize("name", ["sig", "levels", "list of windows", "sigcombine", "logsigtosig", "mmd"])
def test_opcheck(name):
    from torch.utils._python_dispatch import TorchDispatchMode

    seen = {}

    class Recorder(TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, arguments=(), options=None):
            if operator.namespace == "sigjit":
                seen[tuple(torch.is_tensor(x) for x in arguments)] = arguments
            return operator(*arguments, **options or {})

    function, inputs = call_and_inputs(name)
    with Recorder():
        gradients = torch.autograd.grad(flat(function)(*inputs).sin().sum(), inputs, create_graph=True)
        if name in SMOOTH_CALLS:
            gradients[0].square().sum().backward()
    assert len(seen) >= (4 if name in SMOOTH_CALLS else 2)
    for present, arguments in seen.items():
        has_gradient = not present[4] or (name in SMOOTH_CALLS and not any(present[5:]))
        fresh = [
            x.detach().clone().requires_grad_(has_gradient and x.is_floating_point()) if torch.is_tensor(x) else x
            for x in arguments
        ]
        assert set(torch.library.opcheck(torch.ops.sigjit.call.default, tuple(fresh)).values()) == {"SUCCESS"}


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_compiles_to_one_graph(name, dynamic):
    torch.compiler.reset()
    function, inputs = call_and_inputs(name)
    compiled = torch.compile(function, fullgraph=True, dynamic=dynamic, backend="aot_eager")
    assert_same(with_gradient(compiled, *inputs), with_gradient(function, *inputs))


def test_inductor_compiles_once_for_every_batch_size_and_length():
    s = sigjit.prepare(3, 3, "H")

    def function(path, lengths):
        return adapter.logsig(path, s, time=True, lengths=lengths), adapter.sig(path, 2, 2)

    torch.compiler.reset()
    compiled = torch.compile(function, fullgraph=True, dynamic=True)
    with torch._dynamo.config.patch(error_on_recompile=True):
        for batch, n in (4, 5), (7, 9), (3, 6):
            path, lengths = variable(normal(batch, n, 2)), torch.arange(batch) % n + 1
            assert_same(*(with_gradient(partial(f, lengths=lengths), path) for f in (compiled, function)))


def test_a_compiled_function_follows_its_prepared_object():
    torch.compiler.reset()
    compiled = torch.compile(lambda x, s: adapter.logsig(x, s), fullgraph=True, backend="aot_eager")
    for s in sigjit.prepare(2, 3), sigjit.prepare(2, 3, "H"), sigjit.prepare(2, 4), sigjit.prepare(2, 5), 3:
        assert_same(compiled(torch.tensor(normal(5, 2)), s), sigjit.logsig(normal(5, 2), s))


def test_prefixes_of_an_array_of_windows_compile_with_a_break():
    def function(x):
        return adapter.sig(x, 2, 2, windows=WINDOWS["sliding"])

    torch.compiler.reset()
    path = variable(normal(2, 4, 2))
    assert_same(with_gradient(torch.compile(function, backend="aot_eager"), path), with_gradient(function, path))


def test_export_survives_saving():
    class Layer(torch.nn.Module):
        def forward(self, path):
            return adapter.logsig(path, s, basepoint=True)

    s, file = sigjit.prepare(2, 4, "H"), io.BytesIO()
    shapes = [{0: torch.export.Dim("batch")}]
    torch.export.save(torch.export.export(Layer(), (torch.tensor(normal(3, 5, 2)),), dynamic_shapes=shapes), file)
    file.seek(0)
    path = variable(normal(7, 5, 2))
    assert_same(with_gradient(torch.export.load(file).module(), path), with_gradient(Layer(), path))


@pytest.mark.parametrize("name", CALLS)
def test_vmap_equals_a_loop(name):
    function, inputs = call_and_inputs(name, 2, 3)

    def loop(*arrays):
        results = [leaves(function(*(x[i, j] for x in arrays))) for i, j in np.ndindex(2, 3)]
        return [torch.stack(parts).unflatten(0, (2, 3)) for parts in zip(*results, strict=True)]

    nested = torch.vmap(torch.vmap(lambda *x: leaves(function(*x))), in_dims=1, out_dims=1)
    assert_same(with_gradient(nested, *inputs), with_gradient(loop, *inputs))


def test_vmap_over_lengths_or_windows_alone():
    path, lengths, windows = variable(normal(5, 2)), torch.tensor([5, 2, 3]), torch.tensor([[[0, 2]], [[1, 5]]])
    for option, each in ("lengths", lengths), ("windows", windows):

        def function(x, value, option=option):
            return adapter.sig(x, 3, time=True, **{option: value})

        assert_same(
            with_gradient(lambda x, each=each: torch.vmap(function, (None, 0))(x, each), path),
            with_gradient(lambda x, each=each: torch.stack([function(x, value) for value in each]), path),
        )
    with pytest.raises(ValueError, match="lengths cannot be traced or mapped"):
        torch.vmap(lambda length: adapter.sig(path, 2, 2, lengths=length))(lengths)


def test_jacobians_and_gradients_for_each_sample():
    paths = normal(3, 4, 2)
    expected = np.moveaxis(np.array([sigjit.sigjacobian(path, 3) for path in paths]), -1, 1)
    assert_same(torch.vmap(torch.func.jacrev(lambda x: adapter.sig(x, 3)))(torch.tensor(paths)), expected)
    gradient = torch.func.grad(lambda x: adapter.sig(x, 3)[4])
    assert_same(torch.vmap(gradient)(torch.tensor(paths)), expected[:, 4])
    assert_same(torch.compile(gradient, fullgraph=True, backend="aot_eager")(torch.tensor(paths[0])), expected[0, 4])


@pytest.mark.parametrize("name", ["sig", "sigcombine", "sigjacobian", "mmd"])
def test_derivatives_beyond_the_last_are_refused(name):
    function, inputs = call_and_inputs(name)
    order = 3 if name in SMOOTH_CALLS else 2
    for modes in product([torch.func.jacfwd, torch.func.jacrev], repeat=order):
        with pytest.raises(NotImplementedError, match=r"derivatives (in reverse mode )?only"):
            reduce(lambda inner, mode: mode(inner), modes, lambda *x: function(*x).sum())(*inputs)
    value = function(*inputs)
    for _ in range(order - 1):
        (value,) = torch.autograd.grad(value.sum(), inputs[0], create_graph=True)
    with pytest.raises(NotImplementedError, match=r"derivatives (in reverse mode )?only"):
        value.sum().backward()


@pytest.mark.parametrize("transformation", ["jacfwd", "hessian", "grad of grad", "vmap of grad"])
def test_transformations_compile(transformation):
    grad = torch.func.grad

    def loss(x):
        return adapter.sig(x, 3, time=True).square().sum()

    function = {
        "jacfwd": torch.func.jacfwd(loss),
        "hessian": torch.func.hessian(loss),
        "grad of grad": grad(lambda x: grad(loss)(x).square().sum()),
        "vmap of grad": torch.vmap(grad(loss)),
    }[transformation]
    torch.compiler.reset()
    path = torch.tensor(normal(2, 3, 2))
    assert_same(torch.compile(function, fullgraph=True, backend="aot_eager")(path), function(path))


def test_an_exported_program_has_tangents():
    layer, path, v = adapter.Signature(3), torch.tensor(normal(2, 5, 2)), torch.tensor(normal(2, 5, 2, seed=1))
    exported = torch.export.export(layer, (path,)).module()
    assert_same(torch.func.jvp(exported, (path,), (v,)), torch.func.jvp(layer, (path,), (v,)))

    def second(own):
        return torch.func.jvp(lambda x: torch.func.jvp(own, (x,), (v,))[1], (path,), (v,))

    assert_same(second(exported), second(layer))
    assert_same(*(torch.func.jacfwd(torch.func.jacfwd(own))(path) for own in (exported, layer)))
    with torch.autograd.forward_ad.dual_level():
        dual = torch.autograd.forward_ad.make_dual(path, v)
        assert_same(*(torch.autograd.forward_ad.unpack_dual(own(dual)).tangent for own in (exported, layer)))


def test_a_compiled_function_keeps_the_tangent_of_dual_stamps():
    forward_ad, path = torch.autograd.forward_ad, torch.tensor(normal(2, 5, 2))
    stamps, v = torch.arange(5.0, dtype=torch.float64), torch.tensor(normal(5, seed=1))

    def function(stamps):
        return adapter.sig(path, 2, time=True, stamps=stamps)

    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    compiled(stamps)  # this graph takes the stamps for constants
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(compiled(forward_ad.make_dual(stamps, v))).tangent
    assert_same(tangent, torch.func.jvp(function, (stamps,), (v,))[1])


def test_a_compiled_function_can_be_mapped():
    torch.compiler.reset()
    layer, path = adapter.Signature(2), torch.tensor(normal(2, 5, 2))
    assert_same(torch.vmap(torch.compile(layer, backend="aot_eager"))(path), layer(path))


def test_a_compiled_hessian_is_refused_only_when_it_is_differentiated():
    torch.compiler.reset()
    weights, path = variable(normal(2)), torch.tensor(normal(3, 2))
    hessian = torch.func.hessian(lambda x: adapter.sig(x * weights, 3).sum())
    found = torch.compile(hessian, backend="aot_eager")(path)
    assert_same(found, hessian(path))
    with pytest.raises(NotImplementedError, match="this would be a third"):
        found.sum().backward()


def test_a_kernel_refuses_a_trace_that_would_fix_its_shapes():
    with pytest.raises(NotImplementedError, match=r"use torch\.export"):
        torch.jit.trace(adapter.SignatureKernel(level=2), (torch.ones(2, 5, 2),))


def test_calls_work_without_the_private_functions_of_pytorch(monkeypatch):
    function, inputs = call_and_inputs("sig")
    expected = with_gradient(function, *inputs)
    monkeypatch.setattr("sigjit.torch._running._WATCHERS", [lambda: True] * 3)
    assert_same(with_gradient(function, *inputs), expected)


def test_layers():
    path, lengths, rule = variable(normal(3, 6, 2)), torch.tensor([6, 2, 4]), sigjit.DyadicWindows(1)
    for layer, function in [
        (adapter.Signature(3, time=True, windows=rule), partial(adapter.sig, m=3, time=True, windows=rule)),
        (adapter.LogSignature(HALL, "S", format=1, time=True), partial(adapter.logsig, s=HALL, format=1, time=True)),
    ]:
        torch.compiler.reset()
        compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
        for own in layer, pickle.loads(pickle.dumps(layer)), compiled:
            assert_same(*(with_gradient(partial(f, lengths=lengths), path) for f in (own, function)))
        assert not layer.state_dict()
    assert_same(
        adapter.Signature(2, windows=rule)(path, intervals=[(0, 1.5)]), adapter.sig(path, 2, intervals=[(0, 1.5)])
    )
    assert repr(adapter.LogSignature(3, "w", basepoint=True)) == "LogSignature(3, 'W', basepoint=True)"
    with pytest.raises(ValueError, match="at least 1"):
        adapter.Signature(0)


def stored_layers():
    return [
        adapter.Signature(sigjit.Words([(0, 1), (2,)]), time=True, windows=sigjit.DyadicWindows(1)),
        adapter.LogSignature(sigjit.prepare(2, 3, "H"), "S", basepoint=True, dtype=torch.float32),
        adapter.SignatureKernel("rbf", bandwidth=torch.nn.Parameter(torch.tensor(1.5)), level=3),
    ]


def test_layers_stored_in_format_1_still_open():
    stored = torch.load(Path(__file__).parents[1] / "data" / "torch_layers_format_1.pt", weights_only=False)
    path = torch.tensor(normal(2, 5, 2))
    for old, new in zip(stored, stored_layers(), strict=True):
        assert repr(old) == repr(new) and torch.equal(old(path), new(path))
    assert list(stored[2].state_dict()) == ["bandwidth"]


@pytest.mark.parametrize(("variables", "expected"), [({}, [1, 2]), ({"OMP": "1"}, [1, 2]), ({"SIGJIT": "3"}, [3, 3])])
def test_threads_follow_those_of_pytorch(monkeypatch, variables, expected):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(f"{name}_NUM_THREADS", value)
    for module in "_plan.threads", "_base.arguments":
        monkeypatch.setattr(f"sigjit.{module}.available_cores", lambda: 4)
    run, counts, before = threads.run, [], torch.get_num_threads()
    monkeypatch.setattr(threads, "run", lambda *given: counts.append(run(*given) + (given[1] < threads.LONG_SECONDS)))
    try:
        for count, wanted in zip([1, 2], expected, strict=True):
            torch.set_num_threads(count)
            counts.clear()
            adapter.sig(torch.ones(2000, 200, 3, requires_grad=True), 4).sum().backward()
            assert counts == [wanted] * 2
    finally:
        torch.set_num_threads(before)


def test_the_keywords_of_repeated_calls_are_checked_once(monkeypatch):
    from sigjit.torch import _adapter

    checks, check = [], _adapter.checked_request
    monkeypatch.setattr(_adapter, "checked_request", lambda *given: checks.append(given) or check(*given))
    monkeypatch.setattr("sigjit._adapters.adapter.checked_request", _adapter.checked_request)
    forget_all()
    layer = adapter.LogSignature(sigjit.prepare(3, 2), basepoint=True)
    for n in range(2, 6):
        path = variable(normal(n, n, 3))
        assert_identical(adapter.sig(path, 3).detach().numpy(), sigjit.sig(path.detach().numpy(), 3))
        layer(path).sum().backward()
    assert len(checks) == 2


def test_a_repeated_call_is_told_from_one_that_only_looks_like_it():
    path, level = torch.tensor(normal(4, 2)), torch.tensor(1)
    adapter.sig(path, 1, workers=1)
    for m, workers in [(1.0, 1), (1, 1.0)]:
        with pytest.raises(TypeError):
            adapter.sig(path, m, workers=workers)
    with pytest.raises(TypeError, match="must be a tensor"):
        adapter.sig(None, 1, workers=1)
    assert [len(adapter.sig(path, level)), len(adapter.sig(path, level.add_(1)))] == [2, 6]
    assert [adapter.sig(own, 1).dtype for own in (path, path.float())] == [torch.float64, torch.float32]


def test_changing_an_input_before_backward_is_caught():
    path = variable(normal(4, 2)) * 1
    result = adapter.sig(path, 2)
    path += 1
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        result.sum().backward()


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2**-24), ("float16", 2**-10), ("bfloat16", 2**-7)])
def test_narrow_floats_give_float32_results(dtype, tolerance):
    dtype = getattr(torch, dtype)
    path = torch.tensor(normal(2, 5, 2), dtype=dtype, requires_grad=True)
    result, g = adapter.sig(path, 3), torch.tensor(normal(2, 14), dtype=dtype)
    result.backward(g)
    assert_same(result, sigjit.sig(as_numpy(path), 3), 2**-24)
    assert_same(path.grad, sigjit.sigbackprop(as_numpy(g), as_numpy(path), 3), tolerance)
    others = adapter.sigcombine(result, result, 2, 3), adapter.logsigtosig(adapter.logsig(path, 3), 3)
    assert {tensor.dtype for tensor in (result, *others)} == {torch.float32}
    assert path.grad.dtype == adapter.sig(path, 3, dtype=dtype).dtype == dtype


def test_integers_mixtures_and_a_chosen_dtype():
    corner = torch.tensor([[0, 0], [1, 0], [1, 1]])
    assert adapter.logsig(corner, 2).dtype == torch.float32 and adapter.logsig(corner, 2).tolist() == [1, 1, 0.5]
    assert adapter.logsig(corner + 2**40, 2, dtype=torch.float64).tolist() == [1, 1, 0.5]
    assert adapter.logsig(corner.double() + 2**40, 2, dtype=torch.float32).tolist() == [1, 1, 0.5]
    a, b = variable(np.float32([1, 0.5])), variable([2.0, 2.0]).double()
    result, gradients = with_gradient(lambda a, b: adapter.sigcombine(a, b, 1, 2), a, b)
    assert [x.dtype for x in (result, *gradients)] == [torch.float64, torch.float32, torch.float64]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_core_reads_and_writes_the_tensors_own_memory(monkeypatch, dtype):
    addresses = []

    def spy(function, *arguments):
        result = function(*arguments)
        arrays = [x for item in (*arguments, result) for x in (item if type(item) is tuple else [item])]
        addresses.extend(x.ctypes.data for x in arrays if isinstance(x, np.ndarray))
        return result

    for name in "values", "gradients":
        monkeypatch.setattr(dispatch, name, partial(spy, getattr(dispatch, name)))
    path, g = variable(normal(3, 5, 2).astype(dtype)), torch.tensor(normal(3, 6).astype(dtype))
    result = adapter.sig(path, 2)
    (gradient,) = torch.autograd.grad(result, path, g)
    assert addresses[:4] == [tensor.data_ptr() for tensor in (path, result, path, g)]
    assert (addresses[4] == gradient.data_ptr()) == (dtype == np.float64)  # a narrow gradient is rounded afterwards


def test_strided_tensors():
    path = variable(normal(2, 9, 3)).permute(2, 1, 0)[:, ::2]
    assert_same(*(with_gradient(lambda x: adapter.sig(x, 3), x) for x in (path, path.contiguous())))


@pytest.mark.parametrize("format", [0, 1, 2])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((0, 4, 2), {}),
        ((2, 0, 4, 2), {"lengths": np.ones((2, 0), int)}),
        ((0, 4, 2), {"windows": [(0, 2), (0, 3)]}),
        ((3, 1, 2), {}),
        ((3, 4, 1), {}),
        ((4, 2), {"lengths": 3}),
        ((3, 4, 2), {"windows": []}),
    ],
)
@pytest.mark.parametrize("device", ["cpu", "meta"])
def test_shapes_at_the_edges(device, shape, options, format):
    path = torch.ones(shape, device=device, requires_grad=True)
    result = adapter.logsig(path, 3, format=format, **options)
    assert mapped(np.shape, result) == mapped(np.shape, sigjit.logsig(np.ones(shape), 3, format=format, **options))
    for leaf in leaves(result):
        assert leaf.device == path.device
        assert torch.autograd.grad(leaf.sum(), path, retain_graph=True)[0].shape == shape


@ERRORS
def test_errors_are_those_of_the_core(name, shapes, arguments, options):
    with pytest.raises((ValueError, TypeError)) as expected:
        getattr(sigjit, name)(*map(np.ones, shapes), *arguments, **options)
    with pytest.raises(expected.type) as caught:
        getattr(adapter, name)(*(torch.ones(shape).double() for shape in shapes), *arguments, **options)
    # The memory that is free changes from one call to the next.
    assert str(caught.value).split(", but only")[0] == str(expected.value).split(", but only")[0]


def test_other_mistakes():
    path = torch.ones(4, 2)
    for bad, options, message in [
        (np.ones((4, 2)), {}, "path must be a tensor"),
        (path * 1j, {}, "path must hold real numbers"),
        ([], {}, "empty list"),
        ([path, path[:, :1]], {}, r"path\[1\] must have shape"),
        ([path, path[:2]], {"lengths": [2, 2]}, "lengths goes with a padded array"),
        ([path, path[:2]], {"windows": [(0, 3)]}, r"past the end of path\[1\]"),
        (path, {"lengths": torch.tensor(2.0)}, "lengths must hold integers"),
        (path, {"dtype": torch.int32}, "dtype must be a floating-point"),
        (path, {"dtype": np.float32}, "dtype must be one of PyTorch's"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            adapter.sig(bad, 2, **options)
    with pytest.raises(RuntimeError, match="path must have 3 channels"):
        torch.compile(partial(adapter.logsig, s=sigjit.prepare(3, 2)), fullgraph=True, backend="aot_eager")(path)


def test_docstring_examples():
    for name in adapter.__all__:
        example = doctest.DocTestParser().get_doctest(
            getattr(adapter, name).__doc__, dict(vars(adapter)), name, None, 0
        )
        assert example.examples and not doctest.DocTestRunner().run(example).failed


def python(*arguments):
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=False)


def test_eager_calls_do_not_import_the_compiler():
    program = (
        "import sys, torch, sigjit.torch\n"
        "sigjit.torch.sig(torch.ones(3, 2, requires_grad=True), 2).sum().backward()\n"
        "print('torch._dynamo' in sys.modules)"
    )
    result = python("-c", program)
    assert result.stdout == "False\n", result.stderr


def test_the_example_learns_through_the_signature():
    result = python(EXAMPLE)
    assert result.returncode == 0, result.stderr
    assert "generated strokes" in result.stdout
    assert float(re.search(r"Test accuracy: ([\d.]+)%", result.stdout)[1]) > 95
    assert float(re.search(r"before the signature moved by ([\d.]+)", result.stdout)[1]) > 0.1


def test_the_example_reads_a_folder_and_names_a_missing_file(tmp_path):
    digit = '.SEGMENT DIGIT 0 ? "1"\n.PEN_DOWN\n 0 0\n 0 5\n.PEN_UP\n'
    (tmp_path / "pendigits-orig.tra").write_text(digit * 3)
    result = python(EXAMPLE, tmp_path)
    assert result.returncode == 1 and "pendigits-orig.tes" in result.stderr and "Traceback" not in result.stderr
    (tmp_path / "pendigits-orig.tes").write_text(digit * 2)
    result = python(EXAMPLE, tmp_path, "--epochs", "1")
    assert result.returncode == 0, result.stderr
    assert "3 digits to train on, 2 to test" in result.stdout


def test_a_program_exported_in_format_1_still_runs():

    def layer(path):
        s = sigjit.prepare(3, 2, "CH2")
        sigs = adapter.sig(path, 2, lead_lag=True, windows=[(0, 3), (1, 4)])
        logs = adapter.logsig(path, s, "C", time=True, basepoint=True)
        joined = adapter.sigcombine(sigs[:, 0], sigs[:, 1], 4, 2)
        return joined, adapter.logsigtosig(logs, s), adapter.logsig(path, 3, "X", format=2)

    stored = torch.export.load(Path(__file__).parents[1] / "data" / "exported_format_1.pt2").module()
    path = variable(normal(2, 4, 2))
    assert_same(with_gradient(stored, path), with_gradient(layer, path))
