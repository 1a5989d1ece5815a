"""`tensor.pair`, `tensor.second_moments` and `basis_pairs`, against exact sums, and in PyTorch and JAX."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from support import assert_close, normal

import sigjit
from sigjit import tensor

EPS = np.finfo(np.float64).eps
FUNCTIONAL = {(): 0.1, (1,): -3, (1, 0, 1): Fraction(1, 3), (0, 0): 2**70}


def words(d, m):
    return [word for level in range(m + 1) for word in product(range(d), repeat=level)]


def uneven(d, m):
    random, length = np.random.default_rng([d, m]), sigjit.siglength(d, m)
    return random.normal(size=length) * random.lognormal(0, 3, length)


def assert_pairs_to(value, functional, x, d, m):
    terms = dict(zip(words(d, m), [1, *map(Fraction, x.tolist())], strict=True))
    parts = [Fraction(coefficient) * terms[word] for word, coefficient in functional.items()]
    assert abs(Fraction(value) - sum(parts)) <= (len(parts) + 1) * Fraction(EPS) * sum(map(abs, parts))


@pytest.mark.parametrize("functional", [FUNCTIONAL, {(): 2}, {}, {(1, 1, 1, 1): 1}, dict.fromkeys(words(2, 4), 0.3)])
def test_a_pairing_is_its_exact_sum(functional):
    x = uneven(2, 4)
    assert_pairs_to(float(tensor.pair(functional, x, 2)), functional, x, 2, 4)


def test_a_word_picks_its_term_and_reads_no_other():
    x = normal(3, 5, 39)
    x[..., 0] = np.nan
    np.testing.assert_array_equal(tensor.pair((2, 0), x, 3), x[..., sigjit.signames(3, 3).index("(3,1)")])
    assert tensor.pair((1,), x[:0], 3, dtype=np.float32).dtype == np.float32


@pytest.mark.parametrize(("d", "k", "m"), [(1, 1, 2), (1, 20, 40), (2, 1, 3), (2, 3, 6), (3, 2, 4), (5, 1, 2)])
def test_second_moments_pair_with_every_shuffle(d, k, m):
    x = uneven(d, m)
    matrix = tensor.second_moments(x, d, k)
    np.testing.assert_array_equal(matrix, matrix.T)
    for (u, v), value in zip(product(words(d, k), repeat=2), matrix.ravel().tolist(), strict=True):
        assert_pairs_to(value, tensor.shuffle(u, v), x, d, m)


def test_second_moments_of_a_mean_are_the_mean_of_outer_products_in_any_batch():
    signatures = sigjit.sig(normal(3000, 6, 2) / 2, 4)
    features, each = np.column_stack([np.ones(3000), signatures[:, :6]]), tensor.second_moments(signatures, 2, 2)
    assert_close(tensor.second_moments(signatures.mean(axis=0), 2, 2), features.T @ features / 3000, 1e-13)
    np.testing.assert_array_equal(each[17], tensor.second_moments(signatures[17], 2, 2))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tensor.pair((2,), np.ones(6), 2), sigjit.InputError, r"word \(2,\), but x has only .* 0 to 1"),
        (lambda: tensor.pair((0, 0, 0), np.ones(6), 2), sigjit.InputError, "only levels 1 to 2"),
        (lambda: tensor.pair("01", np.ones(6), 2), TypeError, "tuple of channel indices"),
        (lambda: tensor.pair({(0,): 1j}, np.ones(6), 2), TypeError, "must be real"),
        (lambda: tensor.pair((0,), np.ones(7), 2), sigjit.InputError, "fits no level for d=2"),
        (lambda: tensor.pair((0,), 1.0, 1), sigjit.InputError, "fits no level"),
        (lambda: tensor.second_moments(np.ones(14), 2, 2), sigjit.InputError, "must reach level 4"),
        (lambda: tensor.second_moments(np.ones(6), 2, 0), sigjit.InputError, "k must be"),
        (lambda: tensor.second_moments(np.ones(2**23 - 2), 2, 11), sigjit.TooLargeError, "operations"),
        (lambda: tensor.second_moments(np.ones(1002), 1, 501), sigjit.TooLargeError, "at most 500"),
        (lambda: sigjit.basis_pairs(3), sigjit.InputError, "prepare"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(("d", "m", "methods"), [(1, 3, None), (2, 6, None), (3, 4, "H"), (4, 1, None)])
def test_basis_pairs_spell_the_basis(d, m, methods):
    s, names = sigjit.prepare(d, m, methods), []
    for left, right in sigjit.basis_pairs(s).tolist():
        names.append(f"[{names[left]},{names[right]}]" if (left, right) != (-1, -1) else str(len(names) + 1))
    assert tuple(names) == sigjit.basis(s)


def both(x):
    return tensor.pair(FUNCTIONAL | {(0, 0): 7}, x, 2) * tensor.second_moments(x, 2, 2)[..., 3, 5]


@pytest.mark.extras
def test_pytorch():
    torch = pytest.importorskip("torch")
    x = torch.tensor(normal(3, 30), requires_grad=True)
    expected = both(x.detach().numpy())
    for function in (both, torch.vmap(both), torch.compile(both, backend="aot_eager", fullgraph=True)):
        np.testing.assert_array_equal(function(x).detach().numpy(), expected)
    assert torch.autograd.gradcheck(both, x, check_forward_ad=True) and torch.autograd.gradgradcheck(both, x)


@pytest.mark.extras
def test_jax_adds_in_float64_and_has_derivatives():
    jax = pytest.importorskip("jax")
    x = jax.numpy.array([2**24, 1, 0, 0, 0, 2**24], "float32")
    functional = {(0,): 1 + 2**-30, (1,): 0.5, (1, 1): -1}
    assert jax.jit(lambda x: tensor.pair(functional, x, 2))(x) == 0.5 + 2**-6
    np.testing.assert_array_equal(jax.grad(lambda x: tensor.pair(functional, x, 2))(x), [1, 0.5, 0, 0, 0, -1])
    jacobian = jax.jacfwd(lambda x: tensor.second_moments(x, 2, 1))(x)
    np.testing.assert_array_equal(jacobian, jax.jacrev(lambda x: tensor.second_moments(x, 2, 1))(x))
    np.testing.assert_array_equal(jacobian[1, 2], [0, 0, 0, 1, 1, 0])
