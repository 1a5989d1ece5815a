"""The JAX adapter, against the core and against JAX's own checker."""

import doctest
import pickle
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
    LENGTHS,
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
from support import normal

import sigjit
from sigjit._call import calls

pytestmark = pytest.mark.extras


@pytest.fixture(scope="module", autouse=True)
def _framework():
    """Imported late, so that a run without these tests does not pay for it."""
    global jax, jnp, adapter
    jax = pytest.importorskip("jax")
    import jax.numpy as jnp

    import sigjit.jax as adapter

    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.fixture
def without_x64():
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", True)


def with_gradient(function, *inputs):
    """The result, and the gradient of a weighted sum of it."""
    result, backward = jax.vjp(function, *inputs)
    return result, backward(mapped(lambda leaf: normal(*leaf.shape).astype(leaf.dtype), result))


def jitted(function, *inputs):
    return jax.jit(partial(with_gradient, function))(*inputs)


@pytest.mark.parametrize("format", [0, 1, 2])
@pytest.mark.parametrize("windows", WINDOWS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_combinations_equal_the_core(layout, windows, format):
    path, lengths = LAYOUTS[layout]
    random = np.random.default_rng(list(f"{layout}{windows}{format}".encode()))
    # Each call is compiled, so each case takes a seeded sample of the kinds and flags.
    for index in random.choice(len(KINDS), 3, replace=False):
        flags = FLAGS[random.integers(len(FLAGS))]
        name, arguments, backward_arguments = arguments_for(KINDS[index], flags)
        options = {"format": format, "lengths": lengths, "windows": WINDOWS[windows], "workers": 2, **flags}
        expected = getattr(sigjit, name)(path, *arguments, **options)
        g = mapped(lambda leaf: normal(*leaf.shape), expected)
        wanted = getattr(sigjit, name + "backprop")(g, path, *backward_arguments, **options)
        keywords = dict(zip(("m",) if name == "sig" else ("s", "methods"), arguments, strict=True))
        found = jitted(partial(getattr(adapter, name), **keywords, **options), path)
        assert_same(found, (expected, (list(wanted) if isinstance(path, list) else wanted,)))


def call_and_inputs(name, *batch):
    return (lambda *inputs: CALLS[name][0](adapter, *map(jnp.asarray, inputs))), inputs_of(name, *batch)


@pytest.mark.parametrize("name", CALLS)
def test_values_equal_the_core(name):
    function, inputs = call_and_inputs(name)
    assert_same(function(*inputs), CALLS[name][0](sigjit, *inputs))


@pytest.mark.parametrize("name", CALLS)
def test_check_grads(name):
    from jax.test_util import check_grads

    function, inputs = call_and_inputs(name)
    modes = ["rev"] if name in KERNEL_CALLS else ["fwd", "rev"]
    check_grads(jax.jit(function), inputs, order=2 if name in SMOOTH_CALLS else 1, modes=modes, eps=1e-6)


@pytest.mark.parametrize("name", ["sig", "prefixes", "sigcombine"])
def test_every_way_to_a_hessian_agrees(name):
    function, inputs = call_and_inputs(name)

    def loss(*x):
        return sum(jnp.sin(leaf).sum() for leaf in leaves(function(*x)))

    first, *others = (
        jax.jit(outer(inner(loss)))(*inputs) for outer, inner in product([jax.jacfwd, jax.jacrev], repeat=2)
    )
    assert abs(first).max() > 0.1
    assert_same(others, [first] * 3)


def looped(function, axes):
    """What vmap means, for `axes` of 0 and None."""

    def loop(*inputs):
        results = [
            function(*(x if axis is None else x[index] for x, axis in zip(inputs, axes, strict=True)))
            for index in range(len(inputs[axes.index(0)]))
        ]
        return jax.tree.map(lambda *parts: jnp.stack(parts), *results)

    return loop


@pytest.mark.parametrize("name", CALLS)
def test_nested_vmap_equals_a_loop(name):
    function, inputs = call_and_inputs(name, 2, 3)
    axes = (0,) * len(inputs)
    nested = jax.vmap(jax.vmap(function), in_axes=1, out_axes=1)
    assert_same(jitted(nested, *inputs), jitted(looped(looped(function, axes), axes), *inputs))


@pytest.mark.parametrize("axes", [(0, None), (None, 0)])
@pytest.mark.parametrize("name", ["sigcombine", "list"])
def test_vmap_with_an_unmapped_operand(name, axes):
    function, inputs = call_and_inputs(name, 3)
    inputs = [x[0] if axis is None else x for x, axis in zip(inputs, axes, strict=True)]
    assert_same(jitted(jax.vmap(function, axes), *inputs), jitted(looped(function, axes), *inputs))


@pytest.mark.parametrize("axes", [axes for axes in product((0, None), repeat=3) if 0 in axes])
def test_vmap_over_any_of_path_lengths_and_windows(axes):
    def function(path, lengths, windows):
        return adapter.sig(path, 3, lengths=lengths, time=True), adapter.logsig(
            path, 2, lengths=lengths, windows=windows
        )

    inputs = normal(3, 2, 6, 2), np.transpose(LENGTHS), np.array([[[0, 4]], [[1, 3]], [[2, 3]]])
    path, *others = (x[0] if axis is None else x for x, axis in zip(inputs, axes, strict=True))
    assert_same(*(jitted(lambda x, over=over: over(function, axes)(x, *others), path) for over in (jax.vmap, looped)))


def test_vmap_calls_the_core_once(monkeypatch):
    shapes, start = [], calls.PathCall.__init__

    def spy(self, request, paths, *derivative):
        shapes.append(paths.shape)
        start(self, request, paths, *derivative)

    monkeypatch.setattr(calls.PathCall, "__init__", spy)
    gradient = jax.value_and_grad(lambda x, n: adapter.sig(x, 2, lengths=n, windows=[(0, 2), (1, 4)]).sum())
    inputs = padded(LENGTHS), np.array(LENGTHS)
    compiled = jax.jit(jax.vmap(jax.vmap(gradient))).lower(*inputs).compile()
    shapes.clear()
    jax.block_until_ready(compiled(*inputs))
    assert shapes == [(2, 3, 6, 2)] * 2


def test_traced_lengths_and_padding():
    function = jax.jit(lambda x, n: with_gradient(lambda x: adapter.sig(x, 3, lengths=n, basepoint=True), x))
    for lengths in [6, 1, 3], [2, 5, 4]:
        path = padded(lengths)
        for given in lengths, jnp.array(lengths):
            result, (gradient,) = function(path, given)
            assert_same(result, sigjit.sig(path, 3, lengths=lengths, basepoint=True))
            assert np.array_equal(gradient == 0, np.isnan(path)) and np.isfinite(gradient).all()


def test_jacobians():
    paths = normal(3, 4, 2)
    expected = np.moveaxis(np.array([sigjit.sigjacobian(path, 3) for path in paths]), -1, 1)
    assert_same(jax.jacrev(lambda x: adapter.sig(x, 3))(paths[0]), expected[0])
    assert_same(jax.jit(jax.vmap(jax.jacrev(lambda x: adapter.sig(x, 3))))(paths), expected)


def test_scan_checkpoint_and_a_static_prepared_object():
    @partial(jax.jit, static_argnums=1)
    def by_halves(path, s):
        def step(total, half):
            return adapter.sigcombine(total, adapter.logsigtosig(adapter.logsig(half, s), s), 3, 3), None

        return jax.lax.scan(jax.checkpoint(step), jnp.zeros(39), jnp.stack([path[:3], path[2:]]))[0]

    assert_same(jitted(lambda x: by_halves(x, HALL), normal(5, 3)), jitted(lambda x: adapter.sig(x, 3), normal(5, 3)))


@pytest.mark.parametrize("name", ["sig", "sigcombine", "sigjacobian", "mmd"])
def test_derivatives_beyond_the_last_are_refused(name):
    function, inputs = call_and_inputs(name)
    for modes in product([jax.jacfwd, jax.jacrev], repeat=3 if name in SMOOTH_CALLS else 2):
        with pytest.raises(NotImplementedError, match=r"derivatives (in reverse mode )?only"):
            jax.eval_shape(reduce(lambda inner, mode: mode(inner), modes, lambda *x: function(*x).sum()), *inputs)


def test_debug_nans_reports_a_nan():
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        adapter.sig(np.array([[0, np.nan], [1, 2]]), 2)


def test_a_kernel_is_a_pytree_without_forward_mode():
    k, (x, y) = adapter.SignatureKernel("rbf", bandwidth=1.5, level=3), normal(2, 3, 4, 2)
    found = jax.jit(jax.grad(lambda k: k.mmd(x, y)))(k)
    above, below = (sigjit.SignatureKernel("rbf", bandwidth=1.5 + h, level=3).mmd(x, y) for h in (1e-6, -1e-6))
    assert found.level == 3 and found.bandwidth == pytest.approx((above - below) / 2e-6, 1e-7)
    assert repr(pickle.loads(pickle.dumps(k))) == "sigjit.jax.SignatureKernel(static='rbf', bandwidth=1.5, level=3)"
    with pytest.raises(NotImplementedError, match="reverse mode only"):
        jax.jacfwd(k)(x)
    assert [name for name in dir(type(k)) if name[0] != "_" and not hasattr(sigjit.SignatureKernel, name)] == []


def test_a_kernel_stored_in_format_1_still_opens():
    stored = pickle.loads((Path(__file__).parents[1] / "data" / "jax_kernel_format_1.pickle").read_bytes())
    new, paths = adapter.SignatureKernel("rbf", bandwidth=1.5, level=3, time=True, dtype="float32"), normal(3, 4, 2)
    assert type(stored) is type(new) and vars(stored) == vars(new)
    np.testing.assert_array_equal(jax.jit(lambda k: k(paths))(stored), new(paths), strict=True)
    assert b"sigjit._" not in pickle.dumps(new) and b"sigjit.jax._" not in pickle.dumps(new)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2**-24), ("float16", 2**-10), ("bfloat16", 2**-7)])
@pytest.mark.parametrize("x64", [False, True])
def test_narrow_floats_give_float32_results(request, x64, dtype, tolerance):
    if not x64:
        request.getfixturevalue("without_x64")
    path = jnp.asarray(normal(2, 5, 2), dtype)
    result = adapter.sig(path, 3, lengths=[5, 3])
    g = jnp.asarray(normal(2, 14), dtype)
    gradient = jax.jit(jax.grad(lambda x: jnp.vdot(g, adapter.sig(x, 3))))(path)
    assert_same(result, sigjit.sig(as_numpy(path), 3, lengths=[5, 3]), 2**-24)
    assert_same(gradient, sigjit.sigbackprop(as_numpy(g), as_numpy(path), 3), tolerance)
    others = adapter.sigcombine(result, result, 2, 3), adapter.logsigtosig(adapter.logsig(path, 3), 3)
    assert {array.dtype.name for array in (result, *others)} == {"float32"}
    assert gradient.dtype.name == adapter.sig(path, 3, dtype=dtype).dtype.name == dtype


def test_integers_mixtures_and_a_chosen_dtype():
    corner = np.array([[0, 0], [1, 0], [1, 1]]) + 2**40
    assert adapter.logsig(corner, 2).dtype == np.float64 and adapter.logsig(corner, 2).tolist() == [1, 1, 0.5]
    narrow = adapter.logsig(corner * 1.0, 2, dtype=jnp.float32)
    assert narrow.dtype == np.float32 and narrow.tolist() == [1, 1, 0.5]
    result, gradients = jitted(lambda a, b: adapter.sigcombine(a, b, 1, 2), np.float32([1, 0.5]), np.ones(2))
    assert [x.dtype for x in (result, *gradients)] == [np.float64, np.float32, np.float64]


def test_without_x64_results_are_float32(without_x64):
    assert adapter.sig(normal(4, 2), 2).dtype == adapter.sig(np.eye(2, dtype=int), 2).dtype == np.float32
    with pytest.raises(ValueError, match="jax_enable_x64"):
        adapter.sig(normal(4, 2), 2, dtype=np.float64)


@pytest.mark.parametrize("format", [0, 2])
@pytest.mark.parametrize(
    ("shape", "options"),
    [((0, 4, 2), {}), ((3, 1, 2), {}), ((3, 4, 1), {}), ((4, 2), {"lengths": 3}), ((3, 4, 2), {"windows": []})],
)
def test_shapes_at_the_edges(shape, options, format):
    path, options = normal(*shape), options | {"format": format}
    expected = sigjit.logsig(path, 3, **options)
    wanted = sigjit.logsigbackprop(normal(*expected.shape), path, 3, **options)
    assert_same(jitted(lambda x: adapter.logsig(x, 3, **options), path), (expected, (wanted,)))


@ERRORS
def test_errors_are_those_of_the_core_and_come_while_tracing(name, shapes, arguments, options):
    with pytest.raises((ValueError, TypeError)) as expected:
        getattr(sigjit, name)(*map(np.ones, shapes), *arguments, **options)
    with pytest.raises(expected.type) as caught:
        jax.eval_shape(lambda *x: getattr(adapter, name)(*x, *arguments, **options), *map(np.ones, shapes))
    # The memory that is free changes from one call to the next.
    assert str(caught.value).split(", but only")[0] == str(expected.value).split(", but only")[0]


def test_other_mistakes():
    path = jnp.ones((4, 2))
    for bad, options, message in [
        ("path", {}, "path must be a JAX or NumPy array"),
        (path * 1j, {}, "path must hold real numbers"),
        ([path, path[:, :1]], {}, r"path\[1\] must have shape"),
        ([path, path[:2]], {"windows": [(0, 3)]}, r"past the end of path\[1\], which has 2"),
        (path, {"dtype": jnp.int32}, "dtype must be a floating-point"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            adapter.sig(bad, 2, **options)
    for format, lengths, message in [
        (2, 3, "lengths cannot be traced"),
        (0, 3.0, "lengths must hold integers"),
        (0, [3], r"lengths must have shape \(\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            jax.eval_shape(lambda n, format=format: adapter.sig(path, 2, format, lengths=n), lengths)
    with pytest.raises((RuntimeError, ValueError), match="lengths is 9, but the length of path must be from 1 to 4"):
        jax.jit(lambda n: adapter.sig(path, 2, lengths=n))(9).block_until_ready()


def test_docstring_examples():
    for name in adapter.__all__:
        example = doctest.DocTestParser().get_doctest(
            getattr(adapter, name).__doc__, dict(vars(adapter)), name, None, 0
        )
        assert example.examples and not doctest.DocTestRunner().run(example).failed
