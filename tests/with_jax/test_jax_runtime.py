"""How the JAX adapter runs: through XLA's foreign function interface, on several devices, and once exported."""

import os
from pathlib import Path

import children
import numpy as np
import pytest
from adapter_cases import enable_x64
from support import assert_close, normal

import sigjit

pytestmark = pytest.mark.extras

EXPORTED = Path(__file__).parents[1] / "data" / "jax_exported_format_1.bin"
IMPORTS = "import jax, jax.numpy as jnp, sigjit.jax as adapter"


@pytest.fixture(scope="module", autouse=True)
def _framework():
    global jax, jnp, adapter, xla
    jax = pytest.importorskip("jax")
    import jax.numpy as jnp

    import sigjit.jax as adapter
    from sigjit.jax import _xla as xla


def on_devices(function, count, *arguments, **variables):
    flags = f"--xla_force_host_platform_device_count={count}"
    return children.run(function, *arguments, before=IMPORTS, XLA_FLAGS=flags, **variables)


@pytest.mark.parametrize("name", ["plain", "lengths", "prefixes", "rows", "threads"])
def test_a_repeated_call_runs_without_python(name):
    shape = (300, 200, 4) if name == "threads" else (5, 2, 39) if name == "rows" else (5, 9, 3)
    options = {"lengths": {"lengths": np.array([9, 1, 4, 9, 2])}, "prefixes": {"format": 2}}.get(name, {})

    def function(module, x):
        return module.sigcombine(x[:, 0], x[:, 1], 3, 3) if name == "rows" else module.sig(x, 3, **options)

    step = jax.jit(jax.value_and_grad(lambda x: jnp.sum(function(adapter, x) ** 2) / 2))
    for _ in range(200):  # the plan moves on to generated code
        jax.block_until_ready(step(normal(*shape).astype(np.float32) / 30))
    before, x = xla.calls_in_python(), normal(*shape, seed=1).astype(np.float32) / 30
    (value, gradient), g = jax.block_until_ready(step(x)), function(sigjit, x)
    assert xla.calls_in_python() == before > 0
    if name == "rows":
        expected = np.stack(sigjit.sigcombinebackprop(g, x[:, 0], x[:, 1], 3, 3), axis=1)
    else:
        expected = sigjit.sigbackprop(g, x, 3, **options)
    assert value == pytest.approx((g**2).sum() / 2, 1e-4)
    assert_close(np.asarray(gradient, np.float64), expected, 1e-6)


_SPANS = np.float32([[0.5, 3.25], [1, 7.5], [2.25, 2.75]])


@pytest.mark.parametrize("dtype", ["float32", "int32"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lengths": np.array([9, 1, 4, 9, 2])},
        {"windows": np.array([[0, 4], [2, 9], [3, 3]])},
        {"windows": sigjit.SlidingWindows(4), "basepoint": True},
        {"windows": sigjit.ExpandingWindows(), "lead_lag": True},
        {"intervals": _SPANS},
    ],
    ids=str,
)
def test_a_repeated_call_with_stamps_or_windows_runs_without_python(options, dtype):
    def stamps(seed):
        steps = np.random.default_rng(0 if "intervals" in options else seed).integers(0, 3, (5, 9))
        return steps.cumsum(axis=1).astype(dtype)

    def loss(x, t):
        return jnp.sum(adapter.sig(x, 3, time=True, stamps=t, **options) ** 2) / 2

    step = jax.jit(jax.value_and_grad(loss))
    for seed in range(400):  # the plan moves on to generated code
        jax.block_until_ready(step(normal(5, 9, 2, seed=seed).astype(np.float32), stamps(seed)))
    counts = []
    for seed in range(400, 405):
        x, before = normal(5, 9, 2, seed=seed).astype(np.float32), xla.calls_in_python()
        value, gradient = jax.block_until_ready(step(x, stamps(seed)))
        counts.append(xla.calls_in_python() - before)
        g = sigjit.sig(x, 3, time=True, stamps=stamps(seed), **options)
        assert value == pytest.approx((g**2).sum() / 2, 1e-4)
        expected = sigjit.sigbackprop(g, x, 3, time=True, stamps=stamps(seed), **options)
        assert_close(np.asarray(gradient, np.float64), expected, 1e-5)
    assert sorted(counts)[:4] == [0] * 4  # one may choose its plan again


@pytest.mark.parametrize("kind", ["threads", "list", "list with stamps", "list with windows", "even stamps"])
def test_other_repeated_calls_take_no_gil(kind):
    sizes = [7, 2, 9]
    options = {
        "threads": {"windows": sigjit.SlidingWindows(17, 16), "workers": 2},
        "list with windows": {"windows": np.array([[0, 2], [1, 2]])},
        "even stamps": {"stamps": 0.25, "time": True},
    }.get(kind, {})

    def operands(seed):
        if "list" not in kind:
            return normal(*((100, 400, 4) if kind == "threads" else (5, 9, 2)), seed=seed).astype(np.float32) / 9, {}
        stamps = [np.random.default_rng(seed).random(n, np.float32).cumsum() for n in sizes]
        paths = [normal(n, 2, seed=seed).astype(np.float32) for n in sizes]
        return paths, {"stamps": stamps} if "stamps" in kind else {}

    options |= {"time": True} if kind == "list with stamps" else {}
    function = jax.jit(lambda x, more: adapter.sig(x, 4, **more, **options))
    gradient = jax.jit(jax.grad(lambda x, more: jnp.sum(function(x, more) ** 2) / 2))
    run = function if kind == "threads" else lambda *given: (function(*given), gradient(*given))
    for _ in range(300):  # the plan moves on to generated code
        jax.block_until_ready(run(*operands(0)))
    counts = []
    for seed in range(1, 6):
        (x, more), before = operands(seed), xla.calls_in_python()
        found = jax.block_until_ready(run(x, more))
        counts.append(xla.calls_in_python() - before)
        g = sigjit.sig(x, 4, **more, **options)
        np.testing.assert_array_equal(found if kind == "threads" else found[0], g.astype(np.float32))
        if kind != "threads":
            expected = np.concatenate(sigjit.sigbackprop(g, x, 4, **more, **options))
            assert_close(np.concatenate(found[1], dtype=np.float64), expected, 1e-5)
    assert sorted(counts)[:4] == [0] * 4  # one may choose its plan again
    if kind == "list with stamps":
        with pytest.raises(Exception, match="never decrease"):
            function(x, {"stamps": [stamps[::-1] for stamps in more["stamps"]]}).block_until_ready()


@pytest.mark.parametrize("shape", [(9,), (5, 9)])
@pytest.mark.parametrize("options", [{}, {"windows": sigjit.SlidingWindows(4)}], ids=str)
def test_a_replay_gives_the_stamps_the_gradient_of_a_first_call(shape, options):
    def loss(x, t):
        return jnp.sum(adapter.sig(x, 3, time=True, stamps=t, **options) ** 2)

    step, x = jax.jit(jax.grad(loss, (0, 1))), normal(5, 9, 2).astype(np.float32)
    stamps = np.random.default_rng(0).random(shape, np.float32).cumsum(axis=-1)
    first = jax.block_until_ready(step(x, stamps))
    jax.block_until_ready(step(2 * x, 3 * stamps))
    before, again = xla.calls_in_python(), jax.block_until_ready(step(x, stamps))
    assert xla.calls_in_python() == before and np.all(first[1] != 0)
    np.testing.assert_equal(*jax.device_get([again, first]))


def test_a_replay_checks_its_stamps_and_compares_its_windows():
    function = jax.jit(lambda x, t, w: adapter.sig(x, 2, time=True, stamps=t, windows=w))
    path, stamps = normal(3, 9, 2).astype(np.float32), np.arange(9, dtype=np.float32)
    for windows in [np.array([[start, 9], [1, 5]]) for start in (0, 0, 0, 1, 2, 0, 3, 4, 5, 1, 0)]:
        expected = sigjit.sig(path, 2, time=True, stamps=stamps, windows=windows)
        np.testing.assert_array_equal(function(path, stamps, windows), expected.astype("f"))
    for bad, message in ((stamps[::-1], "never decrease"), (stamps * np.nan, "finite"), (stamps + 1e9, "float32")):
        with pytest.raises(Exception, match=message):
            function(path, bad, windows).block_until_ready()


def test_a_route_checks_traced_lengths_each_time():
    function, path = jax.jit(lambda x, n: adapter.sig(x, 2, lengths=n)), normal(3, 9, 2).astype(np.float32)
    for lengths in np.random.default_rng(0).integers(1, 10, (60, 3)):
        np.testing.assert_array_equal(function(path, lengths), sigjit.sig(path, 2, lengths=lengths).astype("f"))
    for bad in 0, 10:
        with pytest.raises((RuntimeError, ValueError), match=rf"lengths\[1\] is {bad}"):
            function(path, np.array([9, bad, 9])).block_until_ready()


def test_threads_share_more_kinds_of_call_than_there_are_routes():
    from concurrent.futures import ThreadPoolExecutor

    paths = [normal(2, n, 2).astype(np.float32) for n in range(2, 140)]

    def run(shift):
        return [adapter.sig(path, 2) for path in (paths[shift:] + paths[:shift]) * 2][-shift or len(paths) :][:1]

    with ThreadPoolExecutor(4) as pool:
        for (found,) in pool.map(run, [0, 1, 50, 100]):
            np.testing.assert_array_equal(found, sigjit.sig(paths[0], 2, dtype="f"))


def _many_rounds(mapped):
    def features(x, w):
        return adapter.sig(jnp.tanh(x @ w), 3)

    x, w = jnp.ones((64, 100, 4)).cumsum(axis=1) / 100, jnp.eye(4)
    function, arguments = (jax.pmap(features), (jnp.stack([x, x]), jnp.stack([w, w]))) if mapped else (features, (x, w))
    results = [function(*arguments) for _ in range(20)]
    return float(abs(results[-1] - sigjit.sig(np.tanh(np.asarray(x)), 3)).max())


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it needs to pin a process")
@pytest.mark.parametrize("mapped", [False, True])
def test_large_calls_end_on_one_core(mapped):
    pin = f"import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); {IMPORTS}"
    flags = f"--xla_force_host_platform_device_count={1 + mapped}"
    assert children.run(_many_rounds, mapped, before=pin, XLA_FLAGS=flags) < 1e-5


def _in_shard_map():
    from jax.sharding import Mesh
    from jax.sharding import PartitionSpec as P

    random, mesh = np.random.default_rng(0), Mesh(np.array(jax.devices()), ("batch",))
    x, start, lengths = random.random((8, 5, 2), "f"), random.random(6, "f"), np.arange(8) % 3 + 3

    def local(x, start, lengths):
        sigs = adapter.sig(x, 2, lengths=lengths, windows=[(0, 3)])[:, 0]
        return adapter.sigcombine(jnp.broadcast_to(start, sigs.shape), sigs, 2, 2)

    def derivatives(function):
        gradient = jax.grad(lambda *reals: jnp.sum(function(*reals, lengths) ** 2), (0, 1))
        return jax.tree.leaves(jax.jit(lambda *reals: jax.jvp(gradient, reals, reals))(x, start))

    sharded = jax.shard_map(local, mesh=mesh, in_specs=(P("batch"), P(), P("batch")), out_specs=P("batch"))
    pairs = list(zip(derivatives(sharded), derivatives(local), strict=True))
    mapped = jax.pmap(jax.grad(lambda *own: local(*own).sum()), in_axes=(0, None, 0))
    expected = jax.grad(lambda x: local(x, start, lengths).sum())(x)
    pairs.append((mapped(x.reshape(4, 2, 5, 2), start, lengths.reshape(4, 2)).reshape(x.shape), expected))
    return max(float(abs(np.asarray(found) - wanted).max() / abs(wanted).max()) for found, wanted in pairs)


def test_derivatives_pass_through_shard_map_and_pmap():
    assert on_devices(_in_shard_map, 4) < 1e-5


def _on_a_sharded_batch(kind):
    from jax.sharding import NamedSharding
    from jax.sharding import PartitionSpec as P

    mesh = jax.make_mesh((4,), ("batch",), axis_types=(getattr(jax.sharding.AxisType, kind),))
    random, sharding, faults = np.random.default_rng(0), NamedSharding(mesh, P("batch")), []
    x, lengths = random.random((8, 5, 2), "f"), np.arange(8, dtype=np.int32) % 3 + 3
    cases = {
        "plain": lambda x, n: adapter.logsig(x, 3),
        "prefixes": lambda x, n: adapter.sig(x, 2, 2),
        "tables": lambda x, n: adapter.sig(x, 2, lengths=n, windows=[(0, 3)], stamps=np.arange(5) ** 2, time=True),
        "rows": lambda x, n: adapter.siginverse(adapter.sig(x, 2), 2, 2),
        "vmap": jax.vmap(lambda x, n: adapter.sig(x, 2, lengths=n, intervals=[(0.5, 2.5)])),
    }
    for name, function in cases.items():

        def both(x, n, function=function):
            return function(x, n), jax.grad(lambda x: jnp.sum(function(x, n) ** 2))(x)

        expected = both(x, lengths)
        with jax.set_mesh(mesh):
            given = jax.device_put((x, lengths), sharding)
            compiled = jax.jit(both).lower(*given).compile()
            found = compiled(*given)
        faults += [f"{name} is gathered"] * any(word in compiled.as_text() for word in ("all-gather", "all-reduce"))
        for own, wanted in zip(found, expected, strict=True):
            faults += [f"{name} is not sharded"] * (len(own.addressable_shards[0].data) != 2)
            faults += [f"{name} is wrong"] * (not np.allclose(own, wanted, 1e-5, 1e-6))
    if kind == "Auto":  # shards of unequal size, and an axis that cannot stay sharded
        for cut, spec in (slice(7), P("batch")), (slice(5), P("batch")), (slice(8), P(None, "batch")):

            def uneven(x, n, spec=spec):
                x = jax.lax.with_sharding_constraint(x, NamedSharding(mesh, spec))
                return cases["tables"](x, n) + cases["tables"](x, None)

            is_right = np.array_equal(
                jax.jit(uneven)(x[cut], lengths[cut]),
                cases["tables"](x[cut], lengths[cut]) + cases["tables"](x[cut], None),
            )
            faults += [f"{cut} is wrong"] * (not is_right)
    return faults


@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
def test_a_sharded_batch_stays_sharded(kind):
    assert on_devices(_on_a_sharded_batch, 4, kind) == []


def _under_an_explicit_mesh():
    from adapter_cases import CALLS, inputs_of, leaves
    from jax.sharding import AxisType, NamedSharding
    from jax.sharding import PartitionSpec as P
    from support import normal

    mesh, wrong = jax.make_mesh((2,), ("batch",), axis_types=(AxisType.Explicit,)), []
    cases = {name: (CALLS[name][0], inputs_of(name)) for name in ("list", "sigjoin", "mmd", "scoring_rule", "rotinv2d")}
    cases["stamps"] = lambda on, x, t: on.sig(x, 2, stamps=t, time=True), [normal(4, 6, 2), np.arange(6.0) ** 2]
    for name, (function, arrays) in cases.items():
        arrays = list(map(np.float32, arrays))

        def loss(arrays, function=function):
            return sum(jnp.sum(leaf**2) for leaf in leaves(function(adapter, *arrays)))

        expected = jax.jit(jax.value_and_grad(loss))(arrays)
        for place, array in enumerate(arrays):
            for axis in [axis for axis, size in enumerate(array.shape) if size % 2 == 0]:
                sharded = jax.device_put(array, NamedSharding(mesh, P(*[None] * axis, "batch")))
                with jax.set_mesh(mesh):
                    found = jax.jit(jax.value_and_grad(loss))([*arrays[:place], sharded, *arrays[place + 1 :]])
                pairs = zip(*map(jax.tree.leaves, (found, expected)), strict=True)
                wrong += [(name, place, axis)] * (not all(np.allclose(a, b, 1e-5, 1e-6) for a, b in pairs))
    return wrong


def test_any_axis_of_any_argument_may_be_sharded_explicitly():
    assert on_devices(_under_an_explicit_mesh, 2) == []


@pytest.mark.parametrize("way", ["handler", "callback"])
def test_x64_that_is_local_to_a_thread(monkeypatch, way):
    monkeypatch.setattr(xla, "knows_version", xla.knows_version if way == "handler" else bool)
    jax.clear_caches()
    path, options = normal(64, 100, 3) + 1e6, {"stamps": 2**60 + np.arange(100), "time": True}
    with enable_x64(jax, True):
        function = jax.jit(lambda x: jax.jvp(jax.vmap(lambda x: adapter.sig(x * 1, 2, **options)), (x,), (0 * x + 1,)))
        assert ("callback" in function.lower(path).as_text()) == (way == "callback")
        found, tangent = function(path)
    jax.clear_caches()
    np.testing.assert_array_equal(found, sigjit.sig(path, 2, **options))
    assert not np.asarray(tangent).any()


def exported_function(module, x, lengths):
    logs = module.logsig(x, sigjit.prepare(3, 3, "H"), lengths=lengths, time=True)
    return logs, module.sig(x, sigjit.Words([(1, 0), (1,)]), 2, stamps=[0, 1, 1, 4])


def export(batch):
    from jax import export

    def both(x, lengths):
        return exported_function(adapter, x, lengths), jax.grad(lambda x: adapter.sig(x, 2).sum())(x)

    (batch,) = export.symbolic_shape(batch)
    kinds = jax.ShapeDtypeStruct((batch, 4, 2), np.float32), jax.ShapeDtypeStruct((batch,), np.int32)
    return export.export(jax.jit(both))(*kinds).serialize()


def _run_exported(file):
    from jax import export

    with open(file, "rb") as stored:
        program = export.deserialize(bytearray(stored.read()))
    x = np.random.default_rng(0).random((3, 4, 2), "f")
    return x.tolist(), [own.tolist() for own in jax.tree.leaves(program.call(x, np.int32([4, 2, 3])))]


@pytest.mark.parametrize("batch", ["3", "b", "stored"])
def test_an_exported_program_runs_in_another_process(tmp_path, batch):
    if batch == "stored" and jax.__version_info__ < (0, 10):
        pytest.skip("this JAX is older than the one that wrote it")
    pytest.importorskip("flatbuffers")
    (file := tmp_path / "exported").write_bytes(EXPORTED.read_bytes() if batch == "stored" else export(batch))
    x, found = on_devices(_run_exported, 1, str(file))
    expected = *exported_function(sigjit, np.array(x), [4, 2, 3]), sigjit.sigbackprop(np.ones((3, 6)), x, 2)
    for own, wanted in zip(found, expected, strict=True):
        assert_close(np.array(own), wanted, 1e-5)


def _leave_work_queued():
    x = jnp.ones((64, 500, 3))
    step = jax.jit(lambda x: x + adapter.sig(x, 4, windows=sigjit.DyadicWindows(3)).sum())
    for _ in range(30):
        x = step(x)
    return True


def test_python_exits_with_calls_in_flight():
    assert on_devices(_leave_work_queued, 1)


def _configure_after_import():
    return jax._src.xla_bridge.backends_are_initialized()


def test_importing_starts_no_back_end():
    assert not on_devices(_configure_after_import, 1)
