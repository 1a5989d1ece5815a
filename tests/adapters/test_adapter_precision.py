"""PyTorch and JAX compute in float64 and round once, and nothing is rounded before it is subtracted."""

from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
import term_errors as kinds
from adapter_cases import CALLS, KERNEL_CALLS, as_numpy, enable_x64, leaves, mapped
from random_calls import draw_call, random_like
from support import assert_close, normal

import sigjit
from sigjit import PathBatch

pytestmark = pytest.mark.extras


@pytest.fixture(params=["torch", "jax"])
def on(request):
    """One framework in its default state, which for JAX is without x64."""
    library = pytest.importorskip(request.param)
    module = import_module(f"sigjit.{request.param}")
    if request.param == "torch":

        def pulled_back(function, arrays, g):
            arrays = [own.detach().requires_grad_() for own in arrays]
            return library.autograd.grad(leaves(function(*arrays)), arrays, leaves(g))

        def array(value, dtype=None):
            return library.tensor(np.array(value)).to(getattr(library, dtype or np.array(value).dtype.name))

        yield SimpleNamespace(name="torch", module=module, array=array, pulled_back=pulled_back, jit=lambda f: f)
        return
    with enable_x64(library, False):
        yield SimpleNamespace(
            name="jax",
            module=module,
            array=library.numpy.asarray,
            pulled_back=lambda function, arrays, g: library.vjp(function, *arrays)[1](g),
            jit=library.jit,
        )


def assert_rounded(found, exact):
    for result, wanted in zip(leaves(found), leaves(exact), strict=True):
        assert str(result.dtype).endswith("float32")
        np.testing.assert_array_equal(as_numpy(result), np.float32(wanted))


def test_the_bad_tick(on):
    path = np.float32([[100, 0], [0, 1], [100.1, 2]])
    assert float(on.module.sig(on.array(path), 4)[14]) == pytest.approx((float(path[2, 0]) - 100) ** 4 / 24, rel=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_float32_gives_the_rounded_result_of_its_float64_copy(on, seed):
    random = np.random.default_rng(seed)
    path, options, _ = draw_call(random)
    options |= {"format": 2, "padded": True} if seed % 4 == 0 else {}
    name, order = [("sig", (4,)), ("logsig", (3,)), ("logsig", (3, "X"))][seed % 3]
    path, is_list = mapped(np.float32, path), isinstance(path, list)
    exact = getattr(sigjit, name)(path, *order, **options)
    g = mapped(np.float32, random_like(random, exact))

    def function(*arrays):
        return getattr(on.module, name)(list(arrays) if is_list else arrays[0], *order, **options)

    arrays = [on.array(own) for own in leaves(path)]
    assert_rounded(function(*arrays), exact)
    gradient = getattr(sigjit, f"{name}backprop")(g, path, *order, **options)
    for found, wanted in zip(
        on.pulled_back(function, arrays, mapped(on.array, g)), gradient if is_list else [gradient], strict=True
    ):
        np.testing.assert_allclose(as_numpy(found), wanted, rtol=2**-24, atol=1e-12 * np.abs(wanted).max())


@pytest.mark.parametrize("kind", [kinds.noise, kinds.bad_tick, kinds.closed])
@pytest.mark.parametrize("shape", [(40, 30, 2), (1, 20_000, 2)])
def test_a_repeated_call_and_its_gradient_are_rounded_once(on, kind, shape):
    path, g = np.float32(kind(np.random.default_rng(0), shape)), np.float32(normal(shape[0], 30))
    function = on.jit(lambda x: on.module.sig(x, 4))
    backward = on.jit(lambda x, g: on.pulled_back(function, [x], g))
    for _ in range(3):
        assert_rounded(function(on.array(path)), sigjit.sig(path, 4))
        assert_rounded(backward(on.array(path), on.array(g)), sigjit.sigbackprop(g, path, 4))


@pytest.mark.parametrize("name", [name for name in CALLS if name not in ("sigcombine", "tensor", "mmd")])
def test_every_function_rounds_once(on, name):
    function, shapes = CALLS[name]
    arrays = [np.float32(normal(*shape, seed=seed)) for seed, shape in enumerate(shapes)]
    found, exact = function(on.module, *map(on.array, arrays)), function(sigjit, *map(np.float64, arrays))
    for result, wanted in zip(leaves(found), leaves(exact), strict=True):
        # The products of matrices in these may add their terms in another order.
        slack = 1e-14 * np.abs(wanted).max() if name in (*KERNEL_CALLS, "rotinv2d") else 0
        np.testing.assert_allclose(as_numpy(result), wanted, rtol=2**-24, atol=slack)


def test_a_named_dtype_sets_the_arithmetic(on):
    path = np.float32(normal(3, 50, 2))
    narrow = on.module.sig(on.array(path), 4, dtype=on.array(path).dtype)
    np.testing.assert_array_equal(narrow, sigjit.sig(path, 4, dtype=np.float32))
    assert (as_numpy(narrow) != np.float32(sigjit.sig(path, 4))).any()


@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_half_precision_gives_float32(on, dtype):
    result = on.module.sig(on.array([[0.0, 0], [40, 10]], dtype), 4)
    assert_rounded(result, sigjit.sig([[0, 0], [40, 10]], 4))
    assert float(result[14]) == pytest.approx(106666.67)


def test_autocast_gives_float32():
    torch = pytest.importorskip("torch")
    identity = torch.nn.Linear(2, 2, bias=False)
    torch.nn.init.eye_(identity.weight)
    with torch.autocast("cpu", torch.float16):
        result = import_module("sigjit.torch").Signature(4)(identity(torch.tensor([[0.0, 0], [40, 10]])))
    assert_rounded(result, sigjit.sig([[0, 0], [40, 10]], 4))


def test_integers_are_subtracted_exactly(on):
    near = np.array([[0, 5], [30, -2], [31, 9]])
    far = on.array(near + (17 * 10**17 if on.name == "torch" else 17 * 10**8))
    r, k = sigjit.rotinv2dprepare(4, "a"), lambda module: module.SignatureKernel("rbf", bandwidth=50.0, level=2)
    for function in (
        lambda module, x: module.sig(x, 3),
        lambda module, x: module.logsig(x, 3, windows=[(0, 2), (0, 3)]),
        lambda module, x: module.sig([x, x[:2]], 2),
        lambda module, x: module.sigjacobian(x, 2),
        lambda module, x: module.rotinv2d(x, r),
        lambda module, x: k(module)(x),
    ):
        traced = on.jit(lambda x: function(on.module, x))  # noqa: B023
        for _ in range(2):
            np.testing.assert_allclose(as_numpy(traced(far)), function(sigjit, near), rtol=2**-23)


def test_integers_beside_floats(on):
    near, floats = np.array([[0, 5], [30, -2], [31, 9]]), np.float32(normal(2, 2))
    far = on.array(near - (17 * 10**17 if on.name == "torch" else 17 * 10**8))

    def function(x):
        return on.module.sig([far, x], 2)

    assert_rounded(function(on.array(floats)), sigjit.sig([near, floats], 2))
    g = np.float32(normal(2, 6))
    assert_rounded(on.pulled_back(function, [on.array(floats)], on.array(g)), sigjit.sigbackprop(g[1], floats, 2))


def test_a_batch_keeps_its_wide_columns(on):
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(
        {"id": [0, 0, 1, 1, 1], "n": 17 * 10**17 + np.array([0, 100, 1, 2, 8]), "x": 1e9 + normal(5)}
    )
    for channels in ["n", "x"], ["n"], ["x"]:
        batch = PathBatch.from_table(table, id="id", channels=channels)
        found, exact = on.module.sig(batch, 2), sigjit.sig(batch, 2)
        np.testing.assert_array_equal(as_numpy(found), exact if on.name == "torch" else np.float32(exact))
    assert sigjit.sig(PathBatch.from_table(table, id="id"), 1)[:, 0].tolist() == [100, 7]


def test_jax_keeps_what_reaches_it_in_64_bits():
    jax = pytest.importorskip("jax")
    adapter, far, own = import_module("sigjit.jax"), 1e9 + normal(2, 4, 2), np.float32(normal(3, 4, 2))
    with enable_x64(jax, False):
        assert adapter.sig(np.array([[0], [5_000_000_000]]), 1).tolist() == [5e9]
        assert adapter.sig(np.array([[17 * 10**17], [17 * 10**17 + 100]]), 1).tolist() == [100]
        with pytest.raises(sigjit.InputError, match=r"1e\+60 is beyond the range of float32"):
            import_module("sigjit.tensor").normalize(jax.numpy.ones(1), 1, 1, C=1e60)
        for path in far, list(far), [far[0], far[1, :3]]:
            assert_rounded(jax.jit(lambda: adapter.logsig(path, 3))(), sigjit.logsig(path, 3))  # noqa: B023
        a, b = sigjit.sig(far[0], 3), sigjit.sig(far[0, ::-1], 3)
        assert_rounded(adapter.sigcombine(a, b, 2, 3), sigjit.sigcombine(a, b, 2, 3))
        ours, plain = (module.SignatureKernel(level=3) for module in (adapter, sigjit))
        assert_rounded(jax.jit(lambda x: ours.mmd(x, far))(own), plain.mmd(own, far))
        gradient = jax.vmap(jax.grad(lambda x: ours(x, far).sum()))(own)
        assert_close(as_numpy(gradient), plain.backprop(np.ones((3, 2)), own, far)[0], 2**-23)
        assert_close(
            as_numpy(ours.backprop(np.ones((3, 2)), own, far)[1]), plain.backprop(np.ones((3, 2)), own, far)[1], 2**-23
        )
        hessian = jax.hessian(lambda x: adapter.sig([x, far[0, :3]], 2)[:, 3].sum())(own[0])
        assert_close(as_numpy(hessian), as_numpy(jax.hessian(lambda x: adapter.sig(x, 2)[3])(own[0])), 1e-7)


JULIAN_DAYS = 2460000.5 + np.array([0, 1, 3]) / 24


@pytest.mark.parametrize(
    ("stamps", "dtype"),
    [
        (JULIAN_DAYS, "float32"),
        (1.7e9 + np.arange(3), "float32"),
        ([90, 90.5, 91], "float16"),
        ([9, 9.5, 10], "bfloat16"),
    ],
)
def test_coarse_stamps_are_refused(on, stamps, dtype):
    def function(stamps):
        return on.module.sig(on.array(np.ones((3, 1), "f")), 1, stamps=stamps, time=True)

    for own in function, on.jit(function):
        with pytest.raises((RuntimeError, ValueError), match=f"{dtype}.*subtract an origin"):
            np.asarray(own(on.array(np.float32(stamps), dtype)))
        assert own(on.array(np.float32([20, 21, 23]), dtype)).tolist() == [0, 3]
    with pytest.raises(sigjit.InputError, match="subtract an origin"):
        function(np.float32(JULIAN_DAYS))
    assert function(JULIAN_DAYS).tolist() == pytest.approx([0, 1 / 8])


def test_a_narrow_time_beside_wider_ones_is_still_checked(on):
    path, stamps = on.array(np.ones((3, 1), "f")), 1.7e9 + np.arange(0, 300, 100)
    for narrow in np.float32, lambda value: on.array(np.float32(value)):
        with pytest.raises((RuntimeError, ValueError), match="subtract an origin"):
            np.asarray(on.module.sig([path, path[:2]], 1, time=True, stamps=[narrow(JULIAN_DAYS), [0, 1]]))
        with pytest.raises((RuntimeError, ValueError), match="subtract an origin"):
            np.asarray(on.module.sig(path, 1, stamps=stamps, intervals=[(narrow(1.7e9 + 50), np.inf)]))
        assert on.module.sig(path, 1, time=True, stamps=[0, 1, 3], intervals=[(narrow(0.5), np.inf)])[0, 1] == 2.5


def test_coarse_intervals_are_refused(on):
    stamps = 1.7e9 + np.arange(0, 300, 100)
    function = on.jit(lambda ends: on.module.sig(on.array(np.ones((3, 1), "f")), 1, stamps=stamps, intervals=ends))
    with pytest.raises((RuntimeError, ValueError), match=r"intervals.*subtract an origin"):
        np.asarray(function(on.array(np.float32([[1.7e9 + 30, 1.7e9 + 160]]))))


def test_datetimes_keep_their_ticks(on):
    pandas = pytest.importorskip("pandas")
    times = np.datetime64("2024-01-01", "ns") + np.array([-(10**17), 0, 100, 250], "m8[ns]")
    batch = PathBatch.from_table(pandas.DataFrame({"id": [0, 1, 1, 1], "t": times, "x": [0.0, 1, 2, 4]}), "id", "t")
    assert float(on.module.sig(batch, 1, time=True)[1, 1]) == pytest.approx(250e-9, rel=1e-7)
    found = on.module.sig(batch, 1, time=True, intervals=[(times[2], times[3])])
    np.testing.assert_allclose(as_numpy(found), [[[0, 0]], [[2, 150e-9]]], rtol=1e-7)
    times = np.datetime64("2024-01-01", "ms") + np.arange(0, 1000, 100)
    batch = PathBatch.from_table(pandas.DataFrame({"id": 0, "t": times, "x": np.arange(10.0) ** 2}), "id", "t")
    for ends in [(0.1 + 0.2, 0.7)], np.array([(0.3, 0.7)]), on.array(np.float32([(0.3, 0.7)])):
        function = on.jit if not isinstance(ends, (list, np.ndarray)) else lambda f: f
        found = function(lambda ends: on.module.sig(batch, 1, time=True, intervals=ends))(ends)
        np.testing.assert_array_equal(np.float32(found), np.float32([[[40, 0.4]]]))
