"""Signatory's interface, against the exact reference."""

import copy
import doctest
import inspect
import math
import pickle
import re
import warnings
from fractions import Fraction
from itertools import accumulate, product
from pathlib import Path

import numpy as np
import pytest
import reference
import term_errors
from exact import exact_results, letters_of, random_upstream
from support import assert_close, normal

pytestmark = pytest.mark.extras

ROOT = Path(__file__).resolve().parents[2]
MODES = ["words", "brackets", "expand"]
BASEPOINTS = [False, True, "tensor"]
BOTH = [False, True]
D, M, N = 2, 3, 14


@pytest.fixture(scope="module", autouse=True)
def _framework():
    """Imported late, so that a run without these tests does not pay for it."""
    global torch, signatory
    torch = pytest.importorskip("torch")
    import sigjit.signatory as signatory


@pytest.fixture(autouse=True)
def _early_tree(monkeypatch):
    """A Path then joins stored signatures for intervals that are short enough for exact arithmetic."""
    monkeypatch.setattr("sigjit.signatory._history._FEWEST_BLOCKS", 4)


def assert_terms(actual, expected, tolerance=1e-12):
    """The data are of size 1, so every term has to be right on that scale or on its own."""
    np.testing.assert_allclose(actual.detach().numpy(), reference.floats(expected), tolerance, tolerance, strict=True)


def assert_exact(function, exact_function, *arrays):
    """Compare values and gradients with those of a function of one item of the batch, which returns a flat list."""
    tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
    result = function(*tensors)
    upstream = normal(*result.shape, seed=9)
    gradients = torch.autograd.grad(result, tensors, torch.tensor(upstream), materialize_grads=True)
    for row, own in enumerate(zip(*arrays, strict=True)):
        assert_terms(result[row].flatten(), exact_function(*reference.exact(own)))
        wanted = reference.gradient(exact_function, upstream[row].ravel(), *own)
        for gradient, expected in zip(gradients, wanted, strict=True):
            assert_terms(gradient[row], expected)
    return result


def stretches(points, base, basepoint, stream):
    points = {False: [], True: [[number * 0 for number in base]], "tensor": [base]}[basepoint] + points
    return [points[:stop] for stop in range(2 if stream else len(points), len(points) + 1)]


def exact_log(terms, mode, d=D, m=M):
    log = reference.tensor_log(terms, d, m)
    if mode == "words":
        return [log[reference.words(d, m).index(letters_of(element))] for element in reference.basis(d, m)]
    return reference.tensor_to_lie(log, d, m) if mode == "brackets" else log


def signatures(count, seed=0, d=D, m=M, scalar_term=False):
    rows = [[1] * scalar_term + reference.signature(points, m) for points in normal(count, 4, d, seed=seed)]
    return reference.floats(rows)


# Functions, and the modules that call them.


@pytest.mark.parametrize("basepoint", BASEPOINTS)
@pytest.mark.parametrize(("stream", "inverse", "has_initial", "scalar_term"), list(product(BOTH, repeat=4)))
def test_signature(stream, basepoint, inverse, has_initial, scalar_term):
    def function(path, base, initial):
        base, initial = base if basepoint == "tensor" else basepoint, initial if has_initial else None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = signatory.signature(path, M, stream, base, inverse, initial, scalar_term)
        assert [each.filename for each in caught] == [__file__] * (has_initial and not basepoint)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "initial was given without a basepoint")
            assert torch.equal(signatory.Signature(M, stream, inverse, scalar_term)(path, base, initial), result)
        return result

    def exact_function(points, base, initial):
        flat = []
        for stretch in stretches(points, base, basepoint, stream):
            terms = reference.signature(stretch[::-1] if inverse else stretch, M)
            if has_initial:
                factors = [initial[scalar_term:], terms]
                terms = reference.tensor_product(*(factors[::-1] if inverse else factors), D, M)
            flat += [1] * scalar_term + terms
        return flat

    # This initial is no path's signature, so nothing may rest on the identities of signatures.
    result = assert_exact(function, exact_function, normal(2, 3, D), normal(2, D), normal(2, N + scalar_term))
    assert result.shape == (2, *[2 + bool(basepoint)] * stream, N + scalar_term) and result.is_contiguous()


@pytest.mark.parametrize(("stream", "basepoint", "inverse", "mode"), list(product(BOTH, BASEPOINTS, BOTH, MODES)))
def test_logsignature(stream, basepoint, inverse, mode):
    # With three channels the modes "words" and "brackets" already differ at level 3.
    def function(path, base):
        base, layer = base if basepoint == "tensor" else basepoint, signatory.LogSignature(M, stream, inverse, mode)
        layer.prepare(3)
        result = signatory.logsignature(path, M, stream, base, inverse, mode)
        assert torch.equal(layer(path, base), result)
        return result

    def exact_function(points, base):
        paths = [stretch[::-1] if inverse else stretch for stretch in stretches(points, base, basepoint, stream)]
        return [term for path in paths for term in exact_log(reference.signature(path, M), mode, 3)]

    result = assert_exact(function, exact_function, normal(2, 3, 3), normal(2, 3))
    assert result.shape == (2, *[2 + bool(basepoint)] * stream, 39 if mode == "expand" else 14)


@pytest.mark.parametrize(("d", "m"), [(1, 1), (1, 4), (3, 1)])
def test_one_point_one_channel_and_one_level(d, m):
    path, base = normal(1, 1, d), normal(1, d)
    terms = reference.signature([path[0, 0], base[0]], m)
    options = {"stream": True, "basepoint": torch.tensor(base), "inverse": True}
    assert_terms(signatory.signature(torch.tensor(path), m, **options), [[terms]])
    for mode in MODES:
        assert_terms(
            signatory.logsignature(torch.tensor(path), m, mode=mode, **options), [[exact_log(terms, mode, d, m)]]
        )


@pytest.mark.parametrize(("stream", "mode", "scalar_term"), list(product(BOTH, MODES, BOTH)))
def test_signature_to_logsignature(stream, mode, scalar_term):
    def function(path):
        terms = signatory.signature(path, M, stream, scalar_term=scalar_term)
        result = signatory.signature_to_logsignature(terms, 3, M, stream, mode, scalar_term)
        assert torch.equal(signatory.SignatureToLogSignature(3, M, stream, mode, scalar_term)(terms), result)
        return result

    def exact_function(points):
        paths = stretches(points, [], False, stream)
        return [term for path in paths for term in exact_log(reference.signature(path, M), mode, 3)]

    assert assert_exact(function, exact_function, normal(2, 3, 3)).ndim == 2 + stream


@pytest.mark.parametrize(("count", "inverse", "scalar_term"), list(product([1, 2, 3, 4, 9], BOTH, BOTH)))
def test_combining(count, inverse, scalar_term):
    def function(*tensors):
        result = signatory.multi_signature_combine(tensors, D, M, inverse, scalar_term)
        assert result.data_ptr() != tensors[0].data_ptr()
        if count == 2:
            assert torch.equal(signatory.signature_combine(*tensors, D, M, inverse, scalar_term), result)
        return result

    def exact_function(*rows):
        terms = [0] * N
        for row in rows[::-1] if inverse else rows:
            terms = reference.tensor_product(terms, row[scalar_term:], D, M)
        return [1] * scalar_term + terms

    assert_exact(function, exact_function, *(signatures(2, seed, scalar_term=scalar_term) for seed in range(count)))


@pytest.mark.parametrize(("d", "level", "scalar_term"), list(product([1, 3], [1, 2, 3], BOTH)))
def test_extract_signature_term(d, level, scalar_term):
    def exact_function(row):
        return [term for word, term in zip(reference.words(d, M), row[scalar_term:], strict=True) if len(word) == level]

    assert_exact(
        lambda rows: signatory.extract_signature_term(rows[:, None], d, level, scalar_term),
        exact_function,
        signatures(2, d=d, scalar_term=scalar_term),
    )


@pytest.mark.parametrize(("d", "m"), [(1, 1), (1, 3), (2, 6), (3, 4), (11, 2)])
def test_words_and_counts(d, m):
    def from_zero(element):
        return element - 1 if isinstance(element, int) else [from_zero(part) for part in element]

    words, basis = reference.words(d, m), reference.basis(d, m)
    assert signatory.all_words(d, m) == [tuple(from_zero(word)) for word in words]
    assert signatory.lyndon_words(d, m) == [from_zero(letters_of(element)) for element in basis]
    assert signatory.lyndon_brackets(d, m) == from_zero(basis)
    assert [signatory.signature_channels(d, m, flag) for flag in BOTH] == [len(words), len(words) + 1]
    assert signatory.logsignature_channels(d, m) == len(basis)


def exact_insertion(row, start, d, m):
    terms = {(): 1} | dict(zip(reference.words(d, m), row, strict=True))
    lower = [word for word in terms if len(word) == m - 1]
    norm = sum(terms[word] * terms[word] for word in lower)
    if isinstance(norm, reference.Variable):
        reciprocal = reference.Variable(1 / norm.value, ((norm, -1 / norm.value**2),))
    else:
        reciprocal = 1 / Fraction(norm)
    steps = [
        [
            sum(terms[(*word[:p], letter, *word[p:])] * terms[word] for word in lower) * reciprocal
            for letter in range(1, d + 1)
        ]
        for p in range(m)
    ]
    points = accumulate(steps, lambda point, step: [a + b for a, b in zip(point, step, strict=True)], initial=start)
    return [number for point in points for number in point]


@pytest.mark.parametrize(("d", "m"), [(2, 1), (1, 3), (2, 2), (3, 4)])
def test_invert_signature(d, m):
    rows = signatures(2, d=d, m=m)
    result = assert_exact(
        lambda rows, start: signatory.invert_signature(rows, m, d, start),
        lambda row, start: exact_insertion(row, start, d, m),
        rows,
        normal(2, d),
    )
    assert result.shape == (2, m + 1, d)
    assert_terms(signatory.invert_signature(torch.tensor(rows), m, d), (result - result[:, :1]).tolist())


@pytest.mark.parametrize("size", [0, 1e-3, 1, 1e4])
def test_insertion_finds_a_line_whose_levels_cannot_be_squared_in_float32(size):
    line = np.linspace([0, 0], [size, -2 * size], 9)
    terms = torch.tensor(reference.floats([reference.signature(line[::8], 8)]), dtype=torch.float32, requires_grad=True)
    points = signatory.invert_signature(terms, 8, 2)
    np.testing.assert_allclose(points[0].detach(), line, rtol=1e-5)
    assert torch.autograd.grad(points.sum(), terms)[0].isfinite().all()


def test_max_parallelism_only_remembers(monkeypatch):
    monkeypatch.setattr(signatory, "_parallelism", -1)
    threads = torch.get_num_threads()
    for arguments, expected in ((), -1), ((7,), 7), ((), 7), ((math.inf,), math.inf):
        with pytest.warns(DeprecationWarning, match="set_num_threads"):
            assert signatory.max_parallelism(*arguments) == expected
    assert torch.get_num_threads() == threads


# Augment.


@pytest.mark.parametrize(("original", "time"), list(product(BOTH, BOTH)))
def test_augment(original, time):
    torch.manual_seed(0)
    layer = signatory.Augment(
        2, (3, 2), 2, activation=torch.square, include_original=original, include_time=time
    ).double()
    names = ["convs.0.weight", "convs.0.bias", "convs.1.weight", "convs.1.bias"]
    assert list(layer.state_dict()) == names

    def function(path, *parameters):
        return torch.func.functional_call(
            layer, {name: each[0] for name, each in zip(names, parameters, strict=True)}, path
        )

    def exact_function(points, first, first_bias, second, second_bias):
        flat = []
        for t in range(3):
            hidden = [
                sum(w[c][k] * points[t + k][c] for c in range(2) for k in range(2)) + b
                for w, b in zip(first, first_bias, strict=True)
            ]
            last = [
                sum(w[c][0] * hidden[c] * hidden[c] for c in range(3)) + b
                for w, b in zip(second, second_bias, strict=True)
            ]
            flat += points[t + 1] * original + [Fraction(t, 2)] * time + last
        return flat

    parameters = [each.numpy()[None] for each in layer.state_dict().values()]
    assert assert_exact(function, exact_function, normal(1, 4, 2), *parameters).shape == (1, 3, 2 * original + time + 2)


def test_augment_options():
    path = torch.tensor(normal(2, 9, 2), dtype=torch.float32)
    time = torch.tensor([step / 6 for step in range(7)])[:, None].expand(2, 7, 1)
    assert torch.equal(signatory.Augment(2, (), 3)(path), torch.cat([path[:, 2:], time], 2))
    assert signatory.Augment(2, 4, 3, padding=1, dilation=2)(path).shape == (2, 7, 7)
    layer = signatory.Augment(2, [4, 1], 3, stride=2, padding=1, dilation=2, bias=False, include_original=False)
    hidden = torch.conv1d(path.mT, layer.convs[0].weight, None, 2, 1, 2).relu()
    assert torch.equal(layer(path)[..., 1:], torch.conv1d(hidden, layer.convs[1].weight).mT)
    assert torch.equal(layer(path)[1, :, 0], torch.tensor([0, 1 / 3, 2 / 3, 1]))


# Path.


@pytest.mark.parametrize(("basepoint", "scalar_term"), list(product(BASEPOINTS, BOTH)))
def test_every_slice_of_a_path(basepoint, scalar_term):
    points, base = normal(1, 5, D), normal(1, D)
    given = torch.tensor(base) if basepoint == "tensor" else basepoint
    path = signatory.Path(torch.tensor(points[:, :2]), M, given, scalar_term=scalar_term)
    for piece in points[:, 2:3], points[:, 3:]:
        path.update(torch.tensor(piece))
    (whole,) = stretches(points[0].tolist(), base[0].tolist(), basepoint, False)
    assert torch.cat(path.path, 1).tolist() == [whole] and path.depth == M
    for prefix, rows, width in (
        ("", len(whole), D),
        ("signature_", len(whole) - 1, N + scalar_term),
        ("logsignature_", len(whole) - 1, 5),
    ):
        size = getattr(path, prefix + "size")
        assert getattr(path, prefix + "shape") == size() == (1, rows, width) == (size(0), size(-2), size(2))
        assert getattr(path, prefix + "channels")() == width
    for start, end in product([None, -99, -3, -1, 0, 1, 2, 3, 5, 2**40], repeat=2):
        if len(whole[start:end]) > 1:
            assert_terms(path.signature(start, end), [[1] * scalar_term + reference.signature(whole[start:end], M)])
        else:
            with pytest.raises(ValueError, match=f"two points, but start={start} and end={end}"):
                path.signature(start, end)


@pytest.mark.parametrize("mode", [None, *MODES])
def test_path_gradients_reach_the_basepoint_and_the_updates(mode):
    def function(base, first, second):
        path = signatory.Path(first, M, base)
        path.update(second)
        return path.logsignature(end=-1, mode=mode) if mode else path.signature(end=-1)

    def exact_function(base, first, second):
        terms = reference.signature([base, *first, second[0]], M)
        return exact_log(terms, mode, 3) if mode else terms

    assert_exact(function, exact_function, normal(2, 3), normal(2, 1, 3), normal(2, 2, 3))


def exact_of(points):
    upstream = random_upstream(len(points), points.shape[2], M, [0])
    return *exact_results(points, M, upstream), upstream


@pytest.mark.parametrize("kind", ["far_walk", "scaled_walk", "closed", "constant_channel", "prices"])
def test_long_intervals_of_a_growing_path_are_right_in_every_term(kind):
    points = getattr(term_errors, kind)(np.random.default_rng(0), (2, 1100, D))
    path = signatory.Path(torch.tensor(points[:, :300]), M)
    for start, end in (0, 257), (3, 449), (64, 450), (255, 1025), (0, 1100), (700, 1000):
        if end > path.size(1):
            path.update(torch.tensor(points[:, path.size(1) : end]))
        values, _, _ = exact_of(points[:, start:end])
        # A term's own scale is the product of the ranges of its channels. That of a constant channel is zero.
        ranges = np.ptp(points[:, start:end], axis=1)
        for result, name, elements in (
            (path.signature(start, end), "sig", reference.words(D, M)),
            (path.logsignature(start, end, "expand"), "X", reference.words(D, M)),
            (path.logsignature(start, end, "brackets"), "Lyndon", reference.basis(D, M)),
        ):
            scales = np.stack([ranges[:, np.array(letters_of(each)) - 1].prod(1) for each in elements], 1)
            assert (np.abs(result.numpy() - values[name]) <= 1e-13 * scales).all()


@pytest.mark.parametrize("fault", [1e30, math.nan])
def test_points_outside_an_interval_change_no_bit(fault):
    clean = torch.tensor(normal(2, 900, D))
    spoilt = clean.clone()
    spoilt[:, [0, 129, 800]] = fault
    clean, spoilt = signatory.Path(clean, M), signatory.Path(spoilt, M)
    spoilt.signature()
    for start, end in (130, 800), (130, 140), (801, None):
        assert torch.equal(spoilt.signature(start, end), clean.signature(start, end))


def test_a_query_repeats_no_work(monkeypatch):
    from sigjit.signatory import _functions, _history, _path

    monkeypatch.undo()
    steps, products, sig, sigcombine = [], [], _history.sig, _history.sigcombine

    def counted_sig(points, *given, **options):
        steps.append(points[..., 1:, 0].numel())
        return sig(points, *given, **options)

    def counted_sigcombine(a, *given):
        products.append(a[..., 0].numel())
        return sigcombine(a, *given)

    def work(query):
        steps.clear(), products.clear()
        query()
        return sum(steps), sum(products)

    for module in _history, _path:
        monkeypatch.setattr(module, "sig", counted_sig)
    for module in _history, _functions:
        monkeypatch.setattr(module, "sigcombine", counted_sigcombine)
    path = signatory.Path(torch.tensor(normal(1, 2**14 + 1, D)), M)
    assert work(lambda: path.signature(-1000)) == (999, 0)
    # A joined interval also takes the one step from its first point to its last.
    assert work(path.signature) == (2**14 + 1, 255)
    assert work(path.signature) == work(path[0].signature) == (1, 0)
    assert work(lambda: path.signature(1, -1)) == (126 + 1, 15)
    path.update(torch.tensor(normal(1, 70, D)))
    assert work(path.signature) == (70 + 1, 2)


def test_long_queries_have_their_own_derivatives_whatever_came_before():
    points = normal(2, 400, D) / 4
    leaf = torch.tensor(points, requires_grad=True)
    path = signatory.Path(leaf[:, :100], M)
    path.update(leaf[:, 100:])
    with torch.inference_mode():
        path.signature()
    _, gradients, upstream = exact_of(points)
    for own in path, path, path[:], copy.copy(path):
        assert_close(torch.autograd.grad(own.signature(), leaf, torch.tensor(upstream["sig"]))[0], gradients["sig"])

    # Forward mode and vmap go through the stored signatures.
    def query(points):
        return signatory.Path(points, M).signature()

    direction = normal(2, 400, D, seed=1)
    _, tangent = torch.func.jvp(query, (leaf.detach(),), (torch.tensor(direction),))
    assert_close((tangent.numpy() * upstream["sig"]).sum(1), (gradients["sig"] * direction).sum((1, 2)))
    assert torch.equal(torch.vmap(query)(leaf.detach()[:, None])[:, 0], query(leaf.detach()))


def test_a_path_shares_no_memory_with_its_caller():
    buffer = torch.tensor(normal(1, 257, D))
    path = signatory.Path(buffer, M)
    path.update(buffer)
    expected = signatory.signature(torch.cat([buffer, buffer], 1), M).tolist()
    buffer.zero_()
    path.signature(0, 257).zero_()
    path.signature(0, 513).zero_()
    assert_terms(path.signature(), expected)


@pytest.mark.parametrize("length", [5, 400])
def test_indexing_and_shuffling(length):
    path = signatory.Path(torch.tensor(normal(6, length, D)), M, True, scalar_term=True)
    whole, mask = path.signature(), torch.arange(6) % 3 == 0
    for index in 2, -1, np.int64(0), torch.tensor(3), slice(1, None, 2), [4, 0, 4], np.array([1]), mask:
        assert torch.equal(path[index].signature(), whole[index].reshape(-1, N + 1))
    assert [own.size(0) for own in path] == [1] * 6
    for own in path[:], copy.copy(path):
        own.update(torch.ones(6, 1, D, dtype=torch.float64))
        assert (own.size(1), path.size(1)) == (length + 2, length + 1)
    torch.manual_seed(0)
    shuffled, permutation = path.shuffle()
    assert sorted(permutation.tolist()) == list(range(6)) != permutation.tolist()
    assert torch.equal(shuffled.signature(), whole[permutation]) and torch.equal(path.signature(), whole)
    same, permutation = path.shuffle_()
    assert same is path and torch.equal(path.signature(), whole[permutation])
    for index in 6, (0, 1), None, [[0, 1], [2, 3]], torch.zeros(2, 2, dtype=torch.int64):
        with pytest.raises(IndexError):
            path[index]


# What holds for all of them.


def everything(path):
    """Every function of tensors, with the options that add operations of their own."""
    terms = signatory.signature(path, M, scalar_term=True)
    interval = signatory.Path(path, M, path[:, 1], scalar_term=True)
    interval.update(path)
    return (
        signatory.Signature(M, True, True, True)(path, path[:, -1], terms),
        signatory.LogSignature(M, True, True, "brackets")(path, path[:, -1]),
        signatory.SignatureToLogSignature(D, M, scalar_term=True)(terms),
        signatory.signature_combine(terms, terms.flip(0), D, M, True, True),
        signatory.multi_signature_combine([terms, terms.flip(0)] * 2 + [terms], D, M, scalar_term=True),
        signatory.extract_signature_term(terms, D, 2, True),
        signatory.invert_signature(terms[:, 1:], M, D, path[:, 0]),
        signatory.invert_signature(terms[:, 1:], M, D, path[0, 0]),
        signatory.Augment(D, (), 2)(path),
        interval.signature(1),
        interval.logsignature(end=-1),
    )


def test_forward_mode_and_second_derivatives():
    def function(path):
        return torch.cat([result.flatten() for result in everything(path)])

    path = torch.tensor(normal(2, 3, D), requires_grad=True)
    assert torch.autograd.gradcheck(function, path, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(function, path, fast_mode=True)


@pytest.mark.parametrize("name", ["float16", "bfloat16", "float32", "float64"])
@pytest.mark.parametrize(("device", "length"), [("cpu", 4), ("cpu", 300), ("meta", 4), ("meta", 300)])
def test_results_keep_their_device_and_at_least_float32(name, device, length):
    path = torch.tensor(normal(2, length, D) / 4).to(device, getattr(torch, name))
    dtype = torch.promote_types(path.dtype, torch.float32)
    assert {(result.dtype, result.device) for result in everything(path)} == {(dtype, path.device)}


def test_compiling():
    augment = signatory.Augment(D, (3, 1), 2).double()
    stored = signatory.Path(torch.tensor(normal(2, 400, D)), M)

    def function(path):
        terms = signatory.signature(path, M)
        sums = signatory.signature(path, M, initial=terms), augment(path), stored.signature(1)
        return torch.cat([result.flatten() for result in (*everything(path), *sums)])

    torch.compiler.reset()
    path = torch.tensor(normal(2, 4, D), requires_grad=True)
    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")(path)
    with pytest.warns(UserWarning, match="without a basepoint"):
        eager = function(path)
    assert_terms(compiled, eager.tolist())
    assert_terms(torch.autograd.grad(compiled.sum(), path)[0], torch.autograd.grad(eager.sum(), path)[0].tolist())


def test_compiling_once_for_every_size():
    layers = torch.nn.Sequential(signatory.Augment(1, (), 2), signatory.Signature(M, True, True, True))

    def function(path):
        return signatory.signature(layers(path)[..., 1:3], M, True, path[:, :2, 0], initial=layers(path)[:, 0, 1:])

    torch.compiler.reset()
    compiled = torch.compile(function, fullgraph=True, dynamic=True, backend="eager")
    with torch._dynamo.config.patch(error_on_recompile=True):
        for path in torch.tensor(normal(5, 7, 1)), torch.tensor(normal(4, 9, 1)):
            assert torch.equal(compiled(path), function(path))


def stored_objects():
    augment = signatory.Augment(D, (3, 1), 2, include_time=False).double()
    augment.load_state_dict({name: torch.tensor(normal(*each.shape)) for name, each in augment.state_dict().items()})
    path = signatory.Path(torch.tensor(normal(2, 3, D), requires_grad=True), M, True, False, True)
    path.update(torch.tensor(normal(2, 2, D)))
    return [
        signatory.Signature(M, True, True, True),
        signatory.LogSignature(M, True, True, "brackets"),
        signatory.SignatureToLogSignature(D, M, True, "expand", True),
        augment,
        path,
    ]


def results_of(objects):
    sig, logsig, to_logsig, augment, path = objects
    points = torch.tensor(normal(2, 4, D))
    with pytest.raises(RuntimeError, match="remember_path=False"):
        _ = path.path
    return sig(points), logsig(points), to_logsig(sig(points)), augment(points), path.signature()


@pytest.mark.parametrize("way", ["copy", "deepcopy", "pickle", "format 1"])
def test_objects_copy_pickle_and_print(way):
    objects = stored_objects()
    others = {
        "copy": lambda: [copy.copy(each) for each in objects],
        "deepcopy": lambda: copy.deepcopy(objects),
        "pickle": lambda: pickle.loads(pickle.dumps(objects)),
        "format 1": lambda: torch.load(ROOT / "tests" / "data" / "signatory_format_1.pt", weights_only=False),
    }[way]()
    assert repr(others) == repr(objects) and others[4] == objects[4]
    assert repr(others[1]) == "LogSignature(depth=3, stream=True, inverse=True, mode='brackets')"
    assert repr(others[4]) == "Path(shape=(2, 6, 2), depth=3, scalar_term=True)"
    for result, expected in zip(results_of(others), results_of(objects), strict=True):
        assert torch.equal(result, expected)


def test_a_later_format_is_refused_and_no_private_name_is_stored():
    for stored in stored_objects():
        assert not re.search(rb"sigjit[\w.]*\._", pickle.dumps(stored))
        with pytest.raises(ValueError, match=r"format 99.*upgrade"):
            stored.__setstate__(stored.__getstate__() | {"format": 99})


# Each call is at fault in the argument that is named. `x` is a batch of paths, and `s` holds its level-2 signatures.
PATH_ERRORS = {
    "x[:0], 2": "path must have shape",
    "x[..., :0], 2": "path must have shape",
    "x[0], 2": "path must have shape",
    "x[None], 2": "path must have shape",
    "x[:, :1], 2": "path must have at least two points",
    "x[:, :0], 2, basepoint=True": "path must have at least one point",
    "x[:, :0], 2, basepoint=x[:, 0]": "path must have at least one point",
    "x.long(), 2": "path must have a floating-point",
    "x, 0": "depth",
    "x, 2, basepoint=x[0, 0]": "basepoint must have shape",
    "x, 2, basepoint=x[:1, 0]": "basepoint must have shape",
    "x, 2, basepoint=x[:, 0].double()": "basepoint must have the dtype",
    "x, 2, basepoint=x[:, 0].to('meta')": "basepoint must have the dtype and device",
}
VALUE_ERRORS = {
    **{
        f"{name}({given})": text
        for name in ("signature", "logsignature", "Path")
        for given, text in PATH_ERRORS.items()
    },
    **{
        f"{name}({given})": text
        for name in (
            "signature_channels",
            "logsignature_channels",
            "all_words",
            "lyndon_words",
            "lyndon_brackets",
            "SignatureToLogSignature",
        )
        for given, text in (("0, 2", "channels"), ("2, 0", "depth"))
    },
    "all_words(10, 30)": "memory",
    "lyndon_words(10, 30)": "memory",
    "signature(x, 3, initial=s)": "initial must have shape",
    "signature(x, 2, initial=s[:1])": "initial must have shape",
    "signature(x, 2, initial=s, scalar_term=True)": "initial must have shape",
    "signature(x, 2, initial=s.double())": "initial must have the dtype",
    "logsignature(x, 2, mode='W')": "mode",
    "signature_to_logsignature(s, 2, 2, mode=None)": "mode",
    "signature_to_logsignature(s, 3, 2)": "signature must have shape",
    "signature_to_logsignature(s[:0], 2, 2)": "signature must have shape",
    "signature_to_logsignature(s, 2, 2, stream=True)": "signature must have shape",
    "signature_to_logsignature(s[None], 2, 2)": "signature must have shape",
    "signature_combine(s[0], s[0], 2, 2)": "sigtensor1 must have shape",
    "signature_combine(s, s[:1], 2, 2)": "sigtensor2 must have shape",
    "signature_combine(s, s.double(), 2, 2)": "sigtensor2 must have the dtype",
    "signature_combine(s, s, 0, 2)": "input_channels",
    "multi_signature_combine([], 2, 2)": "sigtensors",
    "multi_signature_combine([s, s, s[:, 1:]], 2, 2)": "sigtensors[2] must have shape",
    "extract_signature_term(s, 2, 0)": "depth",
    "extract_signature_term(s, 2, 3)": "sigtensor",
    "extract_signature_term(s, 2, 1, scalar_term=True)": "sigtensor",
    "extract_signature_term(s[0, 0], 2, 1)": "sigtensor",
    "invert_signature(s, 3, 2)": "signature must have shape",
    "invert_signature(s, 2, 0)": "channels",
    "invert_signature(s, 2, 2, x[0])": "initial_position must have shape",
    "invert_signature(s, 2, 2, s[0])": "initial_position must have shape",
    "invert_signature(s, 2, 2, x[:, :1])": "initial_position must have shape",
    "invert_signature(s, 2, 2, x[:, 0].double())": "initial_position must have the dtype",
    "Signature(0)": "depth",
    "LogSignature(0)": "depth",
    "LogSignature(2, mode='lyndon')": "mode",
    "LogSignature(2).prepare(0)": "in_channels",
    "SignatureToLogSignature(2, 2, mode='')": "mode",
    "Augment(2, (3, 0), 1)": "layer_sizes",
    "Augment(2, (), 0)": "kernel_size",
    "Augment(2, (), 1, include_original=False, include_time=False)": "layer_sizes",
    "Augment(3, (), 1)(x)": "in_channels",
    "Augment(2, (), 1)(x[0])": "path must have shape",
    "Augment(2, (), 5)(x)": "too few",
    "Augment(2, (1,), 3, dilation=2)(x)": "too few",
    "Augment(2, (1,), 2, stride=2)(x)": "include_original",
    "Path(x, 2).logsignature(3)": "two points",
    "Path(x, 2).logsignature(mode='x')": "mode",
    "Path(x, 2).update(x[:1])": "path must have shape",
    "Path(x, 2).update(x[..., :1])": "path must have shape",
    "Path(x, 2).update(x[:, :0])": "one point",
    "Path(x, 2).update(x.double())": "path must have the dtype",
    "Path(x, 2)[3:]": "at least one path",
}
TYPE_ERRORS = {
    "signature(x.numpy(), 2)": "path must be a tensor",
    "signature(x, 2.0)": "depth",
    "signature(x, 2, 'no')": "stream",
    "signature(x, 2, basepoint=[0, 0])": "basepoint",
    "signature(x, 2, initial=True)": "initial",
    "multi_signature_combine([None], 2, 2)": "sigtensors[0]",
    "Augment(2, (1,), 1, activation='relu')": "activation",
    "Path(x, 2).signature(0.5)": "start",
}


@pytest.mark.parametrize("call", [*VALUE_ERRORS, *TYPE_ERRORS])
def test_errors(call):
    kind, text = (ValueError, VALUE_ERRORS[call]) if call in VALUE_ERRORS else (TypeError, TYPE_ERRORS[call])
    with pytest.raises(kind, match=re.escape(text)):
        eval(call, vars(signatory) | {"x": torch.ones(3, 4, 2), "s": torch.ones(3, 6)})


PARAMETERS = {
    "signature": "path depth stream=False basepoint=False inverse=False initial=None scalar_term=False",
    "logsignature": "path depth stream=False basepoint=False inverse=False mode=words",
    "signature_to_logsignature": "signature channels depth stream=False mode=words scalar_term=False",
    "signature_combine": "sigtensor1 sigtensor2 input_channels depth inverse=False scalar_term=False",
    "multi_signature_combine": "sigtensors input_channels depth inverse=False scalar_term=False",
    "extract_signature_term": "sigtensor channels depth scalar_term=False",
    "signature_channels": "channels depth scalar_term=False",
    "logsignature_channels": "in_channels depth",
    **dict.fromkeys(["all_words", "lyndon_words", "lyndon_brackets"], "channels depth"),
    "invert_signature": "signature depth channels initial_position=None",
    "Signature": "depth stream=False inverse=False scalar_term=False",
    **dict.fromkeys(["LogSignature", "Logsignature"], "depth stream=False inverse=False mode=words"),
    **dict.fromkeys(
        ["SignatureToLogSignature", "SignatureToLogsignature"],
        "channels depth stream=False mode=words scalar_term=False",
    ),
    "Augment": "in_channels layer_sizes kernel_size stride=1 padding=0 dilation=1 bias=True activation=relu "
    "include_original=True include_time=True",
    "Path": "path depth basepoint=False remember_path=True scalar_term=False",
    "max_parallelism": "value=None",
}


@pytest.mark.filterwarnings("ignore:max_parallelism")
def test_names_parameters_and_docstring_examples():
    assert {name for name in vars(signatory) if name[0] != "_"} == {*PARAMETERS, "unstable"}
    assert set(signatory.__all__) == set(PARAMETERS)
    page = (ROOT / "docs" / "from-signatory.md").read_text(encoding="utf-8")
    for name, expected in PARAMETERS.items():
        value = getattr(signatory, name)
        described = [
            each.name
            if each.default is each.empty
            else f"{each.name}={getattr(each.default, '__name__', each.default)}"
            for each in inspect.signature(value).parameters.values()
        ]
        assert described == expected.split() and f"`{name}`" in page
        example = doctest.DocTestParser().get_doctest(value.__doc__, vars(signatory) | {"torch": torch}, name, None, 0)
        assert example.examples and not doctest.DocTestRunner().run(example).failed


# These need resources/signatory to be installed.


def test_the_distribution_provides_the_name():
    from importlib import import_module
    from importlib.metadata import version

    from packaging.specifiers import SpecifierSet

    provided = pytest.importorskip("signatory")
    assert all(getattr(provided, name) is getattr(signatory, name) for name in PARAMETERS)
    assert provided.__version__ == "1.2.7"
    assert version("signatory") in SpecifierSet(">=1.2, ==1.2.6.*, ==1.2.6.1.9.0")
    transform = signatory.unstable.lyndon_words_to_basis_transform
    assert provided.unstable.lyndon_words_to_basis_transform is transform
    assert import_module("signatory.unstable") is provided.unstable


def test_torchcde_runs_unedited():
    pytest.importorskip("signatory")
    torchcde = pytest.importorskip("torchcde")

    def exact_function(points):
        # The first window ends halfway along a step.
        middle = [(a + b) * Fraction(1, 2) for a, b in zip(points[2], points[3], strict=True)]
        rows = [points[0] + [0] * 11]
        for window in [*points[:3], middle], [middle, *points[3:6]], points[5:]:
            log = exact_log(reference.signature(window, M), "words", 3)
            rows.append([a + b for a, b in zip(rows[-1], log, strict=True)])
        return [term for row in rows for term in row]

    result = assert_exact(lambda path: torchcde.logsig_windows(path, M, 2.5), exact_function, normal(2, 7, 3))
    assert result.shape == (2, 4, 14)
