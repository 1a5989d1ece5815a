"""Stamps, intervals, rules, padding and chosen words give in every adapter what they give in NumPy."""

from importlib import import_module

import numpy as np
import pytest
from adapter_cases import enable_x64, leaves
from kernel_reference import discrepancy
from kernel_support import stamped_twice
from random_calls import draw_call, random_like
from support import assert_close, normal

import sigjit

pytestmark = pytest.mark.extras


@pytest.fixture
def torch():
    module = pytest.importorskip("torch")
    import_module("sigjit.torch")
    return module


@pytest.fixture
def jax():
    module = pytest.importorskip("jax")
    import_module("sigjit.jax")
    return module


@pytest.fixture
def da():
    pytest.importorskip("dask")
    import sigjit.dask

    return sigjit.dask.da


def structure(tree):
    return type(tree)(map(structure, tree)) if isinstance(tree, (list, tuple)) else tuple(tree.shape)


def draw(seed):
    """Return the function's name, its arguments, and by NumPy its values, a gradient for them, and the path's."""
    random = np.random.default_rng(seed)
    path, options, _ = draw_call(random, lengths=(1, 2, 9, 9))
    words = sigjit.Words([(1, 0, 1), (0,), (1, 1)])
    name, *order = [("sig", 2), ("sig", words), ("logsig", 3, "W"), ("logsig", 2)][random.integers(4)]
    options["format"] = int(random.choice([0, 1, 2, 2]))
    options["padded"] = options["format"] == 2 and random.random() < 0.5
    if "intervals" not in options and random.random() < 0.4:
        options |= {"rectilinear": options["time"] and not options["lead_lag"]} | (
            {"order": 1} if name == "sig" else {}
        )
        rules = sigjit.SpanWindows(2), sigjit.SpanWindows(1.5, False), sigjit.TilingWindows(3), sigjit.EqualWindows(2)
        options["windows"] = [*rules, options.get("windows")][random.integers(5)]
        options["stamps"] = 0.75 if random.random() < 0.3 else options.get("stamps")
    values = getattr(sigjit, name)(path, *order, **options)
    g = random_like(random, values)
    return name, path, order, options, values, g, getattr(sigjit, f"{name}backprop")(g, path, *order, **options)


def assert_same(found, values, gradients, expected):
    assert structure(found) == structure(values)
    for own, wanted in zip(leaves(found), leaves(values), strict=True):
        np.testing.assert_array_equal(own.tolist(), wanted.tolist())
    for own, wanted in zip(gradients, expected, strict=True):
        assert_close(np.asarray(own), wanted)


@pytest.mark.parametrize("seed", range(150))
def test_pytorch(torch, seed):
    name, path, order, options, values, g, expected = draw(seed)
    tensors = [torch.tensor(own, requires_grad=True) for own in leaves(path)]
    found = getattr(sigjit.torch, name)(tensors if isinstance(path, list) else tensors[0], *order, **options)
    pairs = zip(leaves(found), leaves(g), strict=True)
    loss = sum(((own * torch.tensor(bar)).sum() for own, bar in pairs), 0 * tensors[0].nan_to_num().sum())
    gradients = torch.autograd.grad(loss, tensors, materialize_grads=True)
    assert_same(found, values, gradients if isinstance(path, list) else gradients[0], expected)


@pytest.mark.parametrize("seed", range(200, 240))
def test_jax(jax, seed):
    name, path, order, options, values, g, expected = draw(seed)
    with enable_x64(jax, True):
        found, back = jax.vjp(lambda own: getattr(sigjit.jax, name)(own, *order, **options), path)
        assert_same(found, values, back(g)[0], expected)


@pytest.mark.parametrize("seed", range(300, 500))
def test_dask(da, seed):
    name, path, order, options, values, *_ = draw(seed)
    if isinstance(path, list):
        path, options = np.ones((3, 2, 2)), options | {"stamps": None, "windows": None, "intervals": [(0.5, 3)]}
        options = {key: value for key, value in options.items() if key not in ("order", "rectilinear")}
        values = getattr(sigjit, name)(path, *order, **options)
    lazy = options | {
        key: da.from_array(value, chunks=2)
        for key, value in options.items()
        if seed % 2 and isinstance(value, np.ndarray) and key != "windows"
    }
    cuts = [options.get(key) for key in ("lengths", "windows", "intervals")]
    may_be_ragged = options["format"] == 2 and not options["padded"] and any(cut is not None for cut in cuts)
    may_be_ragged |= not getattr(cuts[1], "_has_fixed_count", True) and cuts[0] is not None
    function, chunked = getattr(sigjit.dask, name), da.from_array(path, chunks=(2, -1, 1))
    if may_be_ragged or isinstance(values, list):
        with pytest.raises(sigjit.InputError, match="ragged"):
            function(chunked, *order, **lazy)
        return
    found = function(chunked, *order, **lazy)
    assert structure(found) == structure(values)
    for own, wanted in zip(leaves(found), leaves(values), strict=True):
        assert_close(own.compute(scheduler="sync"), wanted)


def test_dask_across_chunks_of_time(da):
    path = normal(2, 30, 2)
    chunked = da.from_array(path, chunks=(1, 7, 2))
    for windows in (sigjit.SlidingWindows(9, 4), [(3, 3), (0, 30), (30, 30), (5, 20)], [(4, 4)]):
        found = sigjit.dask.logsig(chunked, 3, "W", windows=windows, basepoint=True).compute()
        assert_close(found, sigjit.logsig(path, 3, "W", windows=windows, basepoint=True))
    for option, value in [("stamps", range(30)), ("intervals", [(0, 1)]), ("windows", [[(0, 1)], [(1, 2)]])]:
        with pytest.raises(sigjit.InputError, match=f"{option}.* needs each path in one chunk of time"):
            sigjit.dask.sig(chunked, 2, **{option: value})
    with pytest.raises(sigjit.InputError, match="Words needs"):
        sigjit.dask.sig(chunked, sigjit.Words([(0,)]))


@pytest.mark.parametrize(
    "options", [{"order": 1, "lead_lag": True}, {"order": 2, "time": True, "rectilinear": True}], ids=str
)
def test_dask_joins_chunks_of_a_low_order(da, options):
    path = normal(2, 30, 2)
    for more in ({}, {"format": 2, "basepoint": True}, {"windows": sigjit.SpanWindows(9)}):
        found = sigjit.dask.sig(da.from_array(path, chunks=(1, 7, 2)), 3, **options, **more).compute()
        assert_close(found, sigjit.sig(path, 3, **options, **more))


def test_spans_of_durations_and_stamps_that_change(torch, jax):
    stamps = np.datetime64("2024-01-01T00:00:00.000000001") + np.array([[0, 1, 2, 9], [0, 5, 6, 7]]) * np.timedelta64(
        1, "h"
    )
    batch, rule = sigjit.PathBatch(normal(2, 4, 2), stamps=stamps), sigjit.SpanWindows(np.timedelta64(2, "h"))
    for module in (sigjit.torch, sigjit.jax):
        assert_close(np.asarray(module.sig(batch, 2, windows=rule)), sigjit.sig(batch, 2, windows=rule), 1e-6)
        with pytest.raises(sigjit.InputError, match="to_paths"):
            module.sig(sigjit.Events(["ab"]), 2)
    compiled = jax.jit(lambda path, stamps: sigjit.jax.sig(path, 1, stamps=stamps, windows=sigjit.SpanWindows(2)))
    for own, expected in [([0.0, 1, 2, 3], [0, 1, 2, 2])] * 4 + [([0.0, 5, 6, 9], [0, 1, 2, 1])]:
        assert compiled(np.arange(4.0)[:, None], np.array(own))[:, 0].tolist() == expected


def test_dask_tells_long_lists_of_words_apart(da):
    path, words = normal(3, 5, 2), sigjit.Words.lyndon(2, 6)
    both = da.compute(*(sigjit.dask.sig(da.from_array(path), own) for own in (words, words[::-1])))
    assert_close(both[0], both[1][:, ::-1])


@pytest.mark.parametrize("ids", ["ababa", "ababc", "aabb"])
def test_a_table_brings_its_stamps(torch, jax, ids):
    table = pytest.importorskip("pandas").DataFrame(
        {"id": list(ids), "t": NANOSECONDS[: len(ids)], "x": normal(len(ids))}
    )
    batch = sigjit.PathBatch.from_table(table, id="id", stamps="t")
    expected = sigjit.sig(list(batch), 2, stamps=batch.stamps, time=True)
    with enable_x64(jax, True):
        for module in (sigjit, sigjit.torch, sigjit.jax):
            np.testing.assert_array_equal(module.sig(batch, 2, time=True), expected)


NANOSECONDS = 1_700_000_000_000_000_001 + np.array([0, 1, 3, 4, 8])


def test_jax_keeps_the_steps_of_far_stamps_without_x64(jax):
    path = normal(2, 5, 2).astype(np.float32)
    for stamps in (NANOSECONDS, 1.7e9 + np.array([0, 0.25, 1, 1.5, 4])):
        options = {"stamps": stamps, "time": True, "intervals": [(stamps[1], stamps[3] + 1)]}
        with enable_x64(jax, False):
            found = jax.jit(jax.vmap(lambda own: sigjit.jax.sig(own, 2, **options)))(path)  # noqa: B023
        np.testing.assert_array_equal(found, sigjit.sig(path, 2, **options).astype(np.float32))


def test_jax_traces_lengths_stamps_and_intervals(jax):
    path, stamps, lengths = normal(2, 5, 2), np.abs(normal(2, 5)).cumsum(axis=1), np.array([5, 3])
    intervals = np.array([[(0.5, 2.0)], [(1.0, 9.0)]])

    def features(module, path, lengths, stamps, intervals):
        options = {"lengths": lengths, "stamps": stamps, "time": True, "padded": True}
        cuts = {}, {"windows": sigjit.DyadicWindows(1)}, {"intervals": intervals}
        return [module.sig(path, 2, 2, **options, **own) for own in cuts]

    arguments, traced = (path, lengths, stamps, intervals), jax.tree_util.Partial(lambda *a: features(sigjit.jax, *a))
    with enable_x64(jax, True):
        for transformed in (jax.jit(traced), jax.vmap(traced)):
            for found, wanted in zip(transformed(*arguments), features(sigjit, *arguments), strict=True):
                np.testing.assert_array_equal(found, wanted)
        with pytest.raises(sigjit.InputError, match="lengths cannot be traced"):
            jax.jit(lambda n: sigjit.jax.sig(path, 2, lengths=n, windows=sigjit.SlidingWindows(2)))(lengths)


def test_pytorch_maps_over_stamps_and_sets_of_windows(torch):
    path, stamps = torch.tensor(normal(4, 2, 5, 2)), torch.tensor(np.abs(normal(4, 5)).cumsum(axis=1))
    for options in ({"windows": [[(0, 3)], [(1, 4), (0, 5)]]}, {"intervals": [[(0, 1.5)], [(1, 2)]]}):

        def loss(path, stamps, options=options):
            return sum(own.sum() for own in sigjit.torch.sig(path, 2, stamps=stamps, time=True, **options))

        both = torch.func.grad_and_value(loss)
        for found, *wanted in zip(torch.vmap(both)(path, stamps), *map(both, path, stamps), strict=True):
            assert_close(found.numpy(), torch.stack(wanted).numpy())


def test_pytorch_compiles_them_in_one_graph(torch):
    words, rule = sigjit.Words([(2, 0), (1,)]), sigjit.DyadicWindows(1)

    def loss(path, lengths, stamps, words):
        options = {"lengths": lengths, "stamps": stamps, "time": True}
        parts = [
            sigjit.torch.sig(path, words, 2, windows=rule, padded=True, **options),
            sigjit.torch.logsig(path, 2, "W", intervals=[(0.1, 1.7e18 + 1024)], **options),
            *sigjit.torch.sig(path, words, 1, time=True, windows=sigjit.SlidingWindows(3)),
        ]
        return sum((part**2).sum() for part in parts)

    path = torch.tensor(normal(2, 5, 2), requires_grad=True)
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    for own in (words, sigjit.Words([(0, 0), (2,)])):
        arguments = path, torch.tensor([5, 2]), torch.tensor(NANOSECONDS), own
        found, wanted = compiled(*arguments), loss(*arguments)
        assert found == wanted
        assert_close(*(torch.autograd.grad(value, path)[0].numpy() for value in (found, wanted)))


@pytest.fixture(params=["torch", "jax"])
def framework(request):
    """Give an adapter, and the function that makes its arrays."""
    library = request.getfixturevalue(request.param)
    if request.param == "torch":
        yield sigjit.torch, library.tensor
        return
    with enable_x64(library, True):
        yield sigjit.jax, library.numpy.asarray


def test_ragged_and_mixed_times_keep_their_digits(framework):
    (module, array), path, lengths = framework, normal(3, 5, 2), [5, 2, 4]
    stamps, start = [NANOSECONDS[:n] for n in lengths], int(NANOSECONDS[1])
    for options in [
        {"stamps": stamps},
        {"stamps": pytest.importorskip("pandas").Series(stamps, index=[7, 8, 9])},
        {"stamps": stamps, "intervals": [(start, np.inf)]},
        {"stamps": stamps, "intervals": [[(start, start + 2)], [(-np.inf, np.inf)], [(0, start)]]},
        {"windows": [[], [], []]},
    ]:
        found = module.sig(array(path), 2, lengths=lengths, time=True, **options)
        np.testing.assert_array_equal(found, sigjit.sig(path, 2, lengths=lengths, time=True, **options))
    with pytest.raises(sigjit.InputError, match=r"stamps\[1\] must have shape \(2,\)"):
        module.sig(array(path), 2, lengths=lengths, stamps=[stamps[0]] * 2 + [stamps[2]])
    with pytest.raises(sigjit.InputError, match="integers too large"):
        module.sig(array(path[:2]), 2, stamps=[array(NANOSECONDS), array(np.arange(5) / 2)])


def test_compiled_pytorch_keeps_the_digits_of_a_mixed_interval(torch):
    path, options = normal(5, 2), {"time": True, "intervals": [(int(NANOSECONDS[1]), np.inf)]}
    function = torch.compile(lambda x, t: sigjit.torch.sig(x, 2, stamps=t, **options), backend="aot_eager")
    found = function(torch.tensor(path), torch.tensor(NANOSECONDS))
    np.testing.assert_array_equal(found, sigjit.sig(path, 2, stamps=NANOSECONDS, **options))


def test_jax_without_x64_refuses_constants_that_traced_times_cannot_hold(jax):
    path, start = normal(2, 5, 2), int(NANOSECONDS[0])
    for options in [
        lambda t: {"stamps": t, "intervals": [(start, start + 3)]},
        lambda t: {"stamps": [t, NANOSECONDS]},
        lambda t: {"stamps": [t * 1.0, 1_700_000_001 + np.arange(5)]},
    ]:
        with enable_x64(jax, False), pytest.raises(sigjit.InputError, match="subtract an origin before tracing"):
            jax.jit(lambda t, options=options: sigjit.jax.sig(path, 2, **options(t)))(np.arange(5))


def test_many_ragged_results(framework):
    (module, array), path, lengths = framework, normal(40, 4, 2), np.arange(40) % 4 + 1
    assert_same(module.sig(array(path), 2, 2, lengths=lengths), sigjit.sig(path, 2, 2, lengths=lengths), [], [])


def test_the_last_channel_of_sigjoin_may_be_an_array(framework):
    (module, array), sigs, segs = framework, normal(3, 6), normal(3, 1)
    np.testing.assert_array_equal(
        module.sigjoin(array(sigs), array(segs), 2, array(np.float64(0.3))), sigjit.sigjoin(sigs, segs, 2, 0.3)
    )
    with pytest.raises(TypeError, match="fixedLast must be one real number"):
        module.sigjoin(array(sigs), array(segs), 2, array(segs))


def test_the_rest_of_a_kernel(framework):
    (module, array), (x, y), g = framework, normal(2, 4, 5, 2) / 2, normal(4, 2)
    ours, core = module.SignatureKernel("rbf", bandwidth=array([1.5])), sigjit.SignatureKernel("rbf", bandwidth=1.5)
    assert ours.test(array(x), list(map(array, y)), seed=1) == core.test(x, y, seed=1)
    found, expected = ours.backprop(g, array(x), [array(y[0]), array(y[1, :3])]), core.backprop(g, x, [y[0], y[1, :3]])
    assert_same(found, expected, [], [])
    for call, message in [
        (lambda: ours(array(x), array(y[..., :1])), "X has 2 and Y has 1"),
        (lambda: ours.mmd(array(x), array(y[0])), "Y must hold at least 2 paths"),
        (lambda: ours.scoring_rule(array(x.reshape(2, 2, 5, 2)), array(y)), "those before it must equal Y's"),
        (lambda: ours.test(array(x.reshape(2, 2, 5, 2)), array(y)), "test takes one batch axis"),
        (lambda: ours.paired(array(x), array(y[:2])), "the same batch axes"),
        (lambda: ours(array(x[0, 0])), "X must have shape"),
        (lambda: module.SignatureKernel(bandwidth=array(x)), "bandwidth must be one number"),
        (lambda: module.SignatureKernel(bandwidth=-1), "bandwidth must be above"),
    ]:
        with pytest.raises(sigjit.InputError, match=message):
            call()


def test_dask_takes_the_bandwidth_of_a_frameworks_kernel(framework, da):
    (module, array), paths = framework, normal(3, 4, 2)
    found = sigjit.dask.gram(module.SignatureKernel("rbf", bandwidth=array(3.0)), da.from_array(paths))
    assert_close(found.compute(scheduler="sync"), sigjit.SignatureKernel("rbf", bandwidth=3)(paths))


def test_a_two_sample_test_takes_a_bandwidth_in_bfloat16(jax):
    ours = sigjit.jax.SignatureKernel("rbf", bandwidth=jax.numpy.asarray(1.5, "bfloat16"))
    x, y = normal(2, 4, 5, 2)
    assert ours.test(x, y, seed=1) == sigjit.SignatureKernel("rbf", bandwidth=1.5).test(x, y, seed=1)


def test_the_gradient_of_a_discrepancy_names_a_path_in_its_own_sample(torch):
    x, y = torch.tensor(normal(2, 3, 3, 2) / 4)
    y[2] = torch.tensor([[0, 0], [20, 0], [0, 0]])
    value = sigjit.torch.SignatureKernel().mmd(x.requires_grad_(), y)
    with pytest.raises(sigjit.InputError, match=r"unattainable for Y\[2\]"):
        value.backward()


def test_a_float32_discrepancy_is_found_in_float64(framework):
    (module, array), (x, y) = framework, normal(2, 6, 5, 2).astype(np.float32) / 1000
    found = module.SignatureKernel().mmd(array(x), array(y))
    assert np.asarray(found).dtype == np.float32
    assert float(found) == pytest.approx(sigjit.SignatureKernel().mmd(x, y), rel=1e-6, abs=0)


def test_a_float32_discrepancy_of_tiny_paths(framework):
    (module, array), (x, y) = framework, normal(2, 3, 4, 2).astype(np.float32) * 1e-9
    found = module.SignatureKernel("rbf", normalize=True, tolerance=1e-9).mmd(array(x), array(y))
    assert float(found) == pytest.approx(discrepancy(x, y, "rbf", normalize=True), rel=1e-6, abs=0)


def test_a_kernel_subtracts_integers_and_ticks_exactly(framework):
    (module, array), small = framework, np.random.default_rng(0).integers(-1, 2, (3, 4, 2))
    ours, core = (own.SignatureKernel("rbf", time=True) for own in (module, sigjit))
    large = sigjit.PathBatch._from_arrays(small.reshape(12, 2) + 17 * 10**17, np.full(3, 4))
    assert_close(np.asarray(ours(large)), core(small), 1e-6)
    assert_close(np.asarray(ours(array(small / 2), large)), core(small / 2, small + 1000), 1e-6)
    seconds, milliseconds = stamped_twice()
    assert_close(np.asarray(ours(milliseconds, seconds)), core(seconds))


def test_a_kernel_takes_the_stamps_of_a_table(framework):
    table = pytest.importorskip("pandas").DataFrame({"id": list("ababa"), "t": NANOSECONDS, "x": normal(5)})
    batch = sigjit.PathBatch.from_table(table, id="id", stamps="t")
    found, expected = (own.SignatureKernel("rbf", time=True)(batch, batch[:1]) for own in (framework[0], sigjit))
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(sigjit.InputError, match="both have stamps or both have none"):
        framework[0].SignatureKernel(time=True)(batch, framework[1](normal(3, 1)))
    dated = sigjit.PathBatch.from_table(table.astype({"t": "datetime64[ns]"}), id="id", stamps="t")
    for module in framework[0], sigjit:
        with pytest.raises(sigjit.InputError, match="stamps of one kind"):
            module.SignatureKernel(time=True)(batch, dated)
