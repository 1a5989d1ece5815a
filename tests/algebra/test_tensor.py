"""sigjit.tensor, term by term against exact arithmetic, and in PyTorch and JAX against NumPy."""

import doctest
import math
import subprocess
import sys
from collections import Counter
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_close, normal, refused

import sigjit
from sigjit import tensor
from sigjit._call import dispatch
from sigjit._call.request import Request

EPS = np.finfo(np.float64).eps
MAPS = ["inverse", "log", "exp", "normalize"]
SHAPES = [(1, 1), (1, 7), (3, 1), (2, 5), (3, 3), (7, 2)]
COEFFICIENTS = {
    "inverse": lambda k: (-1) ** k,
    "log": lambda k: Fraction((-1) ** (k + 1), k),
    "exp": lambda k: Fraction(1, math.factorial(k)),
}


def series(coefficient, d, m, x):
    return reference._flat(reference._series(reference._tensor(x, d, m), m, coefficient), d, m)


def uneven(d, m, seed=0):
    """A tensor that is no signature, with some zeros, and terms of many sizes."""
    random, length = np.random.default_rng([seed, d, m]), sigjit.siglength(d, m)
    return random.normal(size=length) * random.lognormal(0, 3, length) * ((np.arange(length) + 1) % 3 > 0)


def gradient(name, g, x, d, m, C=4.0, a=1.0):
    constants = [np.broadcast_to([C, a], (*np.shape(x)[:-1], 2))] if name == "normalize" else []
    return dispatch.gradients(Request(f"tensor.{name}", m, d), (x, *constants), g)[0]


def assert_within(actual, expected, bounds):
    for value, wanted, bound in zip(actual.tolist(), expected, bounds, strict=True):
        assert abs(Fraction(value) - Fraction(wanted)) <= bound


@pytest.mark.parametrize("name", tensor.__all__)
def test_docstring_examples(name):
    example = doctest.DocTestParser().get_doctest(getattr(tensor, name).__doc__, dict(vars(tensor)), name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_the_mean_of_two_opposite_lines():
    mean = sigjit.sig([[[0], [1]], [[0], [-1]]], 2).mean(axis=0)
    assert tensor.inverse(mean, 1, 2).tolist() == [0, -0.5]
    assert tensor.log(mean, 1, 2).tolist() == [0, 0.5]


@pytest.mark.parametrize(("d", "m"), SHAPES)
@pytest.mark.parametrize("name", COEFFICIENTS)
def test_each_term_and_derivative_of_a_series_is_right_beside_its_own_size(name, d, m):
    x, g, coefficient = uneven(d, m), uneven(d, m, 1), COEFFICIENTS[name]
    exact, absolute = partial(series, coefficient, d, m), partial(series, lambda k: abs(coefficient(k)), d, m)
    assert_within(getattr(tensor, name)(x, d, m), exact(x), [2 * m * EPS * size for size in absolute(abs(x))])
    (wanted,), (sizes,) = reference.gradient(exact, g, x), reference.gradient(absolute, abs(g), abs(x))
    assert_within(gradient(name, g, x, d, m), wanted, (2 * m + d) * EPS * sizes)


def test_the_exponential_of_one_channel_outlasts_the_factorials():
    expected = [Fraction(100**k, math.factorial(k)) for k in range(1, 301)]
    assert_within(tensor.exp([100] + [0] * 299, 1, 300), expected, [300 * EPS * term for term in expected])


def normalized(x, d, m, C, a):
    """The result and each term's power of λ, in decimals. Newton's method for log λ falls from 0 to the root."""
    levels, C, a = [len(word) for word in reference.words(d, m)], Decimal(C), Decimal(a)
    squares = Counter()
    for level, term in zip(levels, x, strict=True):
        squares[level] += term * term
    v = 1 + squares.total()
    assert v > C
    wanted, scale = C + C ** (1 + a) * (C**-a - v**-a) / a - 1, Decimal(1)
    while True:
        parts = {k: square * scale ** (2 * k) for k, square in squares.items()}
        total = sum(parts.values())
        step = (total / wanted).ln() * total / sum(2 * k * part for k, part in parts.items())
        scale *= (-step).exp()
        if abs(step) < 1e-70:
            powers = [scale**level for level in levels]
            return [term * power for term, power in zip(x, powers, strict=True)], powers


NORMALIZED = {
    "ordinary": (uneven(2, 3) + 1, 2, 3, 4, 1),
    "other constants": (uneven(3, 2) * 50, 3, 2, 7.5, 0.3),
    "steep": (uneven(2, 2) * 50, 2, 2, 2, 40),
    "just beyond C": ([1, 1, 1 + 1e-9], 1, 3, 4, 1),
    "C = 1": (normal(6), 2, 2, 1, 1),
    "C = 1 and a small tensor": (1e-6 * normal(6), 2, 2, 1, 2),
    "huge C": ([1e160, 1e170], 1, 2, 1e200, 1),
    "squares overflow": (1e200 * normal(6), 2, 2, 4, 1),
    "squares overflow and ψ still grows": (1e200 * normal(2), 2, 1, 4, 1e-3),
    "the largest floats": ([1.7e308, -1.7e308, 1.7e308], 1, 3, 4, 1),
    "powers of λ underflow": ([1e170, 1e300], 1, 2, 4, 1),
    "squares underflow": ([1e-200, 0, 30], 1, 3, 4, 1),
    "zero levels": ([0, 0, 0, 5, -5, 0] + [0] * 8, 2, 3, 4, 1),
    "a long line": (sigjit.sig([[0], [1e20]], 12), 1, 12, 4, 1),
    "only a deep level": ([0] * 11 + [1e250], 1, 12, 4, 1),
}


@pytest.mark.parametrize(("x", "d", "m", "C", "a"), NORMALIZED.values(), ids=NORMALIZED)
def test_normalize_and_its_gradient_match_the_definition(x, d, m, C, a):
    x, g = np.array(x, float), normal(len(x), seed=1)
    with localcontext() as context:
        context.prec = 90
        terms = list(map(Decimal, x))
        expected, powers = normalized(terms, d, m, C, a)
        bounds = [(2 + 2 * m) * Fraction(EPS) * abs(Fraction(term)) + Fraction(5e-324) for term in expected]
        assert_within(tensor.normalize(x, d, m, C, a), expected, bounds)
        wanted, bounds = [], []
        for index, power in enumerate(powers):
            step = max(map(abs, expected)) / power / 10**30
            moved, _ = normalized([term + step * (place == index) for place, term in enumerate(terms)], d, m, C, a)
            parts = [Decimal(w) * (after - before) / step for w, after, before in zip(g, moved, expected, strict=True)]
            wanted.append(sum(parts))
            # The direct part, g λ^k, may cancel against the change of λ.
            size = sum(map(abs, parts)) + abs(Decimal(g[index])) * power
            bounds.append(Fraction(size) / 10**13 + Fraction(5e-324))
        assert_within(gradient("normalize", g, x, d, m, C, a), wanted, bounds)


@pytest.mark.parametrize(
    ("x", "C"),
    [([1, -1, 1], 4), ([0.3, -0.0, 5e-324], 4), ([0, 0, 0], 1), ([1e-200, 0, 1e-170], 1), ([9e99] * 3, 3e200)],
)
def test_normalize_keeps_the_bits_up_to_c(x, C):
    x, g = np.array(x, float), normal(3)
    assert tensor.normalize(x, 1, 3, C).tobytes() == x.tobytes()
    assert gradient("normalize", g, x, 1, 3, C).tobytes() == g.tobytes()


def test_a_normalized_signature_is_that_of_a_smaller_path():
    path = 10 * normal(6, 2)
    result = tensor.normalize(sigjit.sig(path, 4), 2, 4)
    assert_close(result, sigjit.sig(path * result[0] / (path[-1, 0] - path[0, 0]), 4))
    assert 4 < 1 + result @ result < 8


@pytest.mark.parametrize(
    ("constants", "named"),
    [({"C": C}, "C") for C in (0.99, -4, np.nan, np.inf)]
    + [({"a": a}, "a") for a in (0, -1, np.nan, np.inf)]
    + [({"C": 1e300, "a": 1e-10}, "overflows")],
)
def test_bad_constants_are_refused(constants, named):
    with refused(f"{named} must|{named} for"):
        tensor.normalize([1, 2], 1, 2, **constants)


@pytest.mark.parametrize("value", ["4", None, 4j, np.array([4.0, 5.0])])
def test_constants_must_be_real_numbers(value):
    with pytest.raises(TypeError, match="C must be a real number"):
        tensor.normalize([1, 2], 1, 2, value)


@pytest.mark.parametrize("name", MAPS)
def test_a_row_has_the_same_bits_in_any_batch_and_beside_nan(name):
    function, x = getattr(tensor, name), normal(4, 500, 14) * [[[0.1]], [[1]], [[3]], [[1e3]]]
    x[1, 1, 0], x[1, 3, 0] = np.nan, np.inf
    result = function(x, 2, 3, workers=2)
    assert np.isfinite(result).all(axis=-1).sum() == 4 * 500 - 2
    for index in np.ndindex(4, 5):
        np.testing.assert_array_equal(result[index], function(x[index].tolist(), 2, 3), strict=True)
    np.testing.assert_array_equal(function(x, 2, 3, dtype=np.float32), result.astype(np.float32), strict=True)
    assert function(x[:, :0], 2, 3).shape == (4, 0, 14)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_tensor_without_a_norm_becomes_nan(bad):
    assert np.isnan(tensor.normalize([1, bad, 0], 1, 3)).all()


@pytest.mark.parametrize("name", MAPS)
def test_bad_arguments_are_named(name):
    for arguments, named in [
        (([1, 2, 3], 2, 2), "x"), ((1.0, 1, 1), "x"), ((["a"], 1, 1), "x"), (([1], 0, 1), "d"), (([1], 1, 0), "m"),
    ]:  # fmt: skip
        with refused(named):
            getattr(tensor, name)(*arguments)
    with pytest.raises(sigjit.TooLargeError):
        getattr(tensor, name)([1], 10, 200)


WORDS = st.lists(st.integers(0, 2), max_size=4).map(tuple)
FUNCTIONALS = st.dictionaries(WORDS, st.sampled_from([0, 1, -1, 10**30, Fraction(1, 3)]), max_size=3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(FUNCTIONALS, FUNCTIONALS)
def test_shuffle_is_the_sum_of_all_interleavings(u, v):
    expected = Counter()
    for left, a in u.items():
        for right, b in v.items():
            expected.update({word: a * b * ways for word, ways in reference.shuffle(left, right).items()})
    result = tensor.shuffle(u, v)
    assert result == {word: value for word, value in expected.items() if value}
    assert list(result) == sorted(result, key=lambda word: (len(word), word))
    assert {type(value) for value in result.values()} <= {int, Fraction}


def test_shuffle_multiplies_the_terms_of_a_signature():
    words = [tuple(letter - 1 for letter in word) for word in reference.words(2, 5)]
    terms = dict(zip(words, reference.signature(normal(4, 2), 5), strict=True))
    product = tensor.shuffle([0, 1], np.array([1, 1, 0]))
    assert sum(value * terms[word] for word, value in product.items()) == terms[0, 1] * terms[1, 1, 0]


def test_shuffle_takes_the_empty_word_and_numpy_integers():
    assert tensor.shuffle((), ()) == {(): 1}
    assert tensor.shuffle((), (2, 1)) == {(2, 1): 1}
    assert tensor.shuffle({}, (1,)) == {}
    assert tensor.shuffle({(0,): np.int64(2**62)}, {(0,): np.int64(4)}) == {(0, 0): 2**65}


def test_shuffle_of_long_repeated_words():
    assert tensor.shuffle((0,) * 200, (0,) * 200) == {(0,) * 400: math.comb(400, 200)}
    assert tensor.shuffle((0,) * 3000, (0, 0)) == {(0,) * 3002: math.comb(3002, 2)}
    assert tensor.shuffle((0,) * 1100, (1,)) == {(0,) * k + (1,) + (0,) * (1100 - k): 1 for k in range(1101)}


def test_a_shuffle_that_cannot_fit_is_refused():
    with pytest.raises(sigjit.TooLargeError, match=r"at least [\d,]+ words"):
        tensor.shuffle(range(40), range(40, 80))


@pytest.mark.parametrize(
    ("v", "error", "message"),
    [
        ("01", TypeError, "tuple of channel indices"),
        (1, TypeError, "tuple of channel indices"),
        ({0, 1}, TypeError, "tuple of channel indices"),
        ({1: 1}, TypeError, "tuple of channel indices"),
        ((0, 1.0), TypeError, r"v's word \(0, 1.0\)"),
        ((0, -1), sigjit.InputError, r"v's word \(0, -1\)"),
        ({(1,): "2"}, TypeError, r"coefficient of \(1,\) in v"),
    ],
)
def test_bad_functionals_are_named(v, error, message):
    with pytest.raises(error, match=message):
        tensor.shuffle((0,), v)


def output_of(program):
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_numpy_input_imports_no_framework():
    program = "import sys, sigjit\nprint(sigjit.tensor.normalize([1], 1, 1), {'torch', 'jax'} & set(sys.modules))"
    assert output_of(program) == "[1.] set()\n"


# Rows on both sides of C, and constants that float32 would round.
ROWS, UPSTREAM = normal(3, 14) * [[0.1], [1], [5]], normal(3, 14, seed=1)


def case(name):
    """The function of x alone, and its values and gradient in NumPy."""
    constants = {"C": 3.3, "a": 0.7} if name == "normalize" else {}
    function = partial(getattr(tensor, name), d=2, m=3, **constants)
    return function, function(ROWS), gradient(name, UPSTREAM, ROWS, 2, 3, **constants)


@pytest.mark.extras
@pytest.mark.parametrize("name", MAPS)
def test_pytorch(name):
    torch = pytest.importorskip("torch")
    function, values, slopes = case(name)
    torch.compiler.reset()
    compiled = torch.compile(lambda x: function(x), fullgraph=True, dynamic=True, backend="aot_eager")
    for transformed in function, compiled, torch.vmap(function):
        x = torch.tensor(ROWS, requires_grad=True)
        result = transformed(x)
        result.backward(torch.tensor(UPSTREAM))
        np.testing.assert_array_equal(result.detach().numpy(), values, strict=True)
        np.testing.assert_array_equal(x.grad.numpy(), slopes, strict=True)
    each = torch.vmap(torch.func.grad(lambda x, g: function(x) @ g))(x.detach(), torch.tensor(UPSTREAM))
    np.testing.assert_array_equal(each.numpy(), slopes)
    for dtype in torch.float32, torch.bfloat16:
        assert (function(x.to(dtype)).dtype, function(x, dtype=dtype).dtype) == (torch.float32, dtype)
    assert function(x.to("meta")).shape == x.shape
    with refused("x"):
        function(x[:, 1:])


@pytest.mark.extras
def test_the_first_pytorch_call_may_be_a_compiled_one():
    pytest.importorskip("torch")
    program = """
import sys, sigjit, torch
function = torch.compile(lambda x, C: sigjit.tensor.normalize(x, 1, 1, C), fullgraph=True, backend="aot_eager")
print([round(function(torch.tensor([3.0]), C).item() ** 2, 4) for C in (4.0, 5.0, 20.0)], "jax" in sys.modules)
"""
    assert output_of(program) == "[5.4, 6.5, 9.0] False\n"


@pytest.mark.extras
@pytest.mark.parametrize("name", MAPS)
def test_jax(name):
    jax = pytest.importorskip("jax")
    function, values, slopes = case(name)
    before = jax.config.jax_enable_x64
    try:
        jax.config.update("jax_enable_x64", True)
        x = jax.numpy.asarray(ROWS)
        for transformed in function, jax.jit(function), jax.jit(jax.vmap(function)):
            result, backward = jax.vjp(transformed, x)
            assert isinstance(transformed(x), jax.Array)
            np.testing.assert_array_equal(np.asarray(result), values, strict=True)
            np.testing.assert_array_equal(np.asarray(backward(UPSTREAM)[0]), slopes, strict=True)
        assert function(x.astype("float32")).dtype == np.float32
        jax.config.update("jax_enable_x64", False)
        assert_close(jax.grad(lambda x: (function(x) * UPSTREAM).sum())(jax.numpy.asarray(ROWS)), slopes, 1e-6)
    finally:
        jax.config.update("jax_enable_x64", before)


@pytest.mark.extras
def test_jax_keeps_the_constants_in_float64():
    jax, x = pytest.importorskip("jax"), np.array([3], np.float32)
    found = tensor.normalize(jax.numpy.asarray(x), 1, 1, C=1 + 1e-9, a=1e9)
    np.testing.assert_array_equal(found, tensor.normalize(x, 1, 1, C=1 + 1e-9, a=1e9).astype(np.float32), strict=True)
