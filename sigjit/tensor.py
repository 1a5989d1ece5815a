"""Operations that hold for any truncated tensor, such as a mean of signatures.

Arrays are laid out like a signature: levels 1 to m on the last axis, without the scalar term. A PyTorch tensor or a
JAX array gives a result of its own kind, with gradients, and by default of its own dtype but at least float32.
"""

import math
import numbers
import sys
from typing import Any

import numpy as np

from ._algebra.shuffles import Functional, Word, shuffle_product, terms_of
from ._algebra.sizes import signature_length
from ._base.arguments import dimension, integer, real_array
from ._base.errors import InputError, TooLargeError
from ._call import dispatch

__all__ = ["exp", "inverse", "log", "normalize", "pair", "second_moments", "shuffle"]
_DEEPEST_MOMENTS = 1000  # of x, in one channel. Its largest count is then near 1e299


def inverse(x: Any, d: int, m: int, *, dtype: Any = None, workers: int | None = None) -> Any:
    """Invert the tensor whose scalar term is 1: ``(1 + x)⁻¹ = 1 − x + x⊗x − …``.

    For a path's signature, `sigjit.siginverse` gives the same with no rounding.

    Parameters
    ----------
    x : array (..., N)
    d, m : int
    dtype, workers : as for `sigjit.sig`

    Returns
    -------
    array (..., N), without the scalar term 1

    Raises
    ------
    InputError, TooLargeError : as for `sigjit.sig`

    Examples
    --------
    >>> inverse([0, 0.5], 1, 2).tolist()
    [0.0, -0.5]
    """
    return _run("tensor.inverse", x, d, m, dtype, workers)


def log(x: Any, d: int, m: int, *, dtype: Any = None, workers: int | None = None) -> Any:
    """Compute the logarithm of the tensor whose scalar term is 1: ``log(1 + x) = x − x⊗x/2 + x⊗x⊗x/3 − …``.

    The logarithm of an expected signature holds the signature cumulants of Bonnier and Oberhauser.

    Parameters
    ----------
    x : array (..., N)
    d, m : int
    dtype, workers : as for `sigjit.sig`

    Returns
    -------
    array (..., N), without the scalar term 0

    Raises
    ------
    InputError, TooLargeError : as for `sigjit.sig`

    Examples
    --------
    >>> log([0, 0.5], 1, 2).tolist()
    [0.0, 0.5]
    """
    return _run("tensor.log", x, d, m, dtype, workers)


def exp(x: Any, d: int, m: int, *, dtype: Any = None, workers: int | None = None) -> Any:
    """Compute the exponential of the tensor whose scalar term is 0: ``exp(x) = 1 + x + x⊗x/2! + …``. It undoes `log`.

    Parameters
    ----------
    x : array (..., N)
    d, m : int
    dtype, workers : as for `sigjit.sig`

    Returns
    -------
    array (..., N), without the scalar term 1

    Raises
    ------
    InputError, TooLargeError : as for `sigjit.sig`

    Examples
    --------
    >>> exp([2, 1], 1, 2).tolist()
    [2.0, 3.0]
    """
    return _run("tensor.exp", x, d, m, dtype, workers)


def normalize(
    x: Any, d: int, m: int, C: float = 4, a: float = 1, *, dtype: Any = None, workers: int | None = None
) -> Any:
    """Bound the norm of each tensor, by the tensor normalisation of Chevyrev and Oberhauser.

    Level k is multiplied by λ^k, which for a signature shrinks its path by λ. If v = 1 + Σ x² is the squared norm,
    λ makes that of the result ``ψ(v) = C + C^(1+a) (C^−a − v^−a) / a``, which stays below C (1 + 1/a). A tensor with
    v ≤ C is returned as it is, and one with a term that is not finite becomes NaN.

    Parameters
    ----------
    x : array (..., N)
    d, m : int
    C : float, at least 1
    a : float, above 0. Neither it nor C has a gradient
    dtype, workers : as for `sigjit.sig`

    Returns
    -------
    array (..., N), without the scalar term 1

    Raises
    ------
    TypeError, InputError : if C or a is not a number in its range
    InputError, TooLargeError : as for `sigjit.sig`

    Examples
    --------
    >>> normalize([[1, 0.5], [100, 5000]], 1, 2).round(3).tolist()
    [[1.0, 0.5], [1.912, 1.828]]
    """
    for name, value in ("C", C), ("a", a):
        if not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, but it is of type {type(value).__name__}")
    C, a = float(C), float(a)
    if not 1 <= C < math.inf:
        raise InputError(f"C must be finite and at least 1, which is the least squared norm, but it is {C}")
    if not 0 < a < math.inf:
        raise InputError(f"a must be finite and above 0, but it is {a}")
    if not C + C / a < math.inf:
        raise InputError(f"the bound C (1 + 1/a) must be finite, but it overflows for C={C} and a={a}")
    return _run("tensor.normalize", x, d, m, dtype, workers, (C, a))


def shuffle(u: Functional, v: Functional) -> dict[Word, Any]:
    """Compute the shuffle product: the sum of every interleaving of a word of ``u`` with a word of ``v``.

    On a path's signature S it multiplies linear functionals, by Ree's identity ``⟨u, S⟩ ⟨v, S⟩ = ⟨u ⧢ v, S⟩``.
    Integers and fractions stay exact.

    Parameters
    ----------
    u, v : each a word, or a dictionary from words to coefficients. A word is a tuple of channel indices, counted
        from 0. The empty word is the constant 1

    Returns
    -------
    dictionary from words to their nonzero coefficients, by length and then in dictionary order

    Raises
    ------
    TypeError, InputError : for a word that is not a sequence of indices, or a coefficient that is not a number
    TooLargeError : if the product cannot fit in memory, or ``u`` and ``v`` make over 10⁷ pairs of words

    Examples
    --------
    >>> shuffle((0,), (0, 1))
    {(0, 0, 1): 2, (0, 1, 0): 1}
    >>> shuffle({(0,): 1, (1,): 1}, {(0,): 1, (1,): -1})
    {(0, 0): 2, (1, 1): -2}
    """
    return shuffle_product(u, v)


def pair(functional: Functional, x: Any, d: int, *, dtype: Any = None, workers: int | None = None) -> Any:
    """Apply a linear functional to each tensor: ``⟨ℓ, 1 + x⟩ = Σ ℓ[w] · x[w]``, where the empty word's term is 1.

    Only the terms that the functional names are read.

    Parameters
    ----------
    functional : a word, or a dictionary from words to real coefficients, as for `shuffle`
    x : array (..., N), of any level that its words reach
    d : int
    dtype, workers : as for `sigjit.sig`

    Returns
    -------
    array (...)

    Raises
    ------
    TypeError, InputError : for a word that is not among those of ``x``, or a coefficient that is not a real number
    InputError, TooLargeError : as for `sigjit.sig`

    Examples
    --------
    >>> pair({(): 1, (0, 1): 0.5, (1, 0): -0.5}, [[1, 1, 0.5, 1, 0, 0.5]], 2).tolist()
    [1.5]
    """
    (x, m), d, constant = _with_level(x, d), dimension(d), 0.0
    coefficients: dict[int, float] = {}
    for word, coefficient in terms_of(functional, "functional"):
        if isinstance(coefficient, numbers.Complex) and not isinstance(coefficient, numbers.Real):
            raise TypeError(f"the coefficient of {word} in functional must be real, but it is {coefficient!r}")
        if len(word) > m or max([0, *word]) >= d:
            raise InputError(f"functional has the word {word}, but x has only levels 1 to {m} of letters 0 to {d - 1}")
        column = -1
        for letter in word:
            column = (column + 1) * d + letter
        if word:
            coefficients[column] = coefficients.get(column, 0.0) + float(coefficient)
        else:
            constant += float(coefficient)
    # The order of the sum is that of the columns, so equal functionals give equal bits.
    columns = sorted(coefficients) or [0]
    constants = (*[coefficients.get(column, 0.0) for column in columns], constant)
    return _run("tensor.pair", x[..., np.array(columns)], len(columns), 1, dtype, workers, constants)[..., 0]


def second_moments(x: Any, d: int, k: int, *, dtype: Any = None, workers: int | None = None) -> Any:
    """Compute the matrix ``⟨u ⧢ v, 1 + x⟩`` over the words u and v up to level ``k``, the empty word first.

    For a mean of signatures it is the mean of their outer products, by Ree's identity.

    Parameters
    ----------
    x : array (..., N), of level ``2 * k`` or more
    d, k : int
    dtype, workers : as for `sigjit.sig`

    Returns
    -------
    array (..., M, M), where ``M = 1 + siglength(d, k)``

    Raises
    ------
    InputError : if ``x`` does not reach level ``2 * k``
    InputError, TooLargeError : as for `sigjit.sig`

    Examples
    --------
    >>> second_moments([3, 4.5], 1, 1).tolist()
    [[1.0, 3.0], [3.0, 9.0]]
    """
    (x, m), d, k = _with_level(x, d), dimension(d), integer(k, "k", 1)
    if m < 2 * k:
        raise InputError(f"x must reach level {2 * k} for the words up to level k={k}, but it stops at level {m}")
    if 2 * k > _DEEPEST_MOMENTS:
        raise TooLargeError(f"k must be at most {_DEEPEST_MOMENTS // 2}, beyond which floats cannot count its shuffles")
    size = 1 + signature_length(d, k)
    rows = _run("tensor.second_moments", x[..., : signature_length(d, 2 * k)], d, 2 * k, dtype, workers)
    return rows.reshape(*rows.shape[:-1], size, size)


def _with_level(x: Any, d: Any) -> tuple[Any, int]:
    """Return tensors as an array, and the level that their length gives."""
    adapter, d = _adapter_of(x), dimension(d)
    x = real_array(x, "x") if adapter is None else adapter.real(x, "x")
    length = int(x.shape[-1]) if x.ndim else 0
    m = length if d == 1 else 1
    while signature_length(d, m) < length:
        m += 1
    if not length or signature_length(d, m) != length:
        raise InputError(f"x has shape {tuple(x.shape)}, which fits no level for d={d}")
    return x, m


def _run(name: str, x: Any, d: int, m: int, dtype: Any, workers: int | None, constants: tuple[float, ...] = ()) -> Any:
    """Run an operation in the library that x belongs to. Any constants make a second operand, the same in every row."""
    if (adapter := _adapter_of(x)) is None:
        operands = [real_array(x, "x")]
        if constants:
            operands.append(np.broadcast_to(constants, (*operands[0].shape[:-1], len(constants))))
        return dispatch.on_rows(name, tuple(operands), d, m, dtype, workers)
    rows = [adapter.filled(adapter.exact(np.array(constants)), x, (*x.shape[:-1], len(constants)))] if constants else []
    dtype = adapter.result_dtype([x], dtype)  # the constants have no say in it
    return adapter.on_rows(name, x, *rows, m=m, d=d, dtype=dtype, workers=workers)


def _adapter_of(x: Any) -> Any:
    """Return the adapter for x, if it needs one. No framework is imported before the user's."""
    if isinstance(x, getattr(sys.modules.get("torch"), "Tensor", ())):
        from .torch._adapter import adapter as torch_adapter

        return torch_adapter
    if isinstance(x, getattr(sys.modules.get("jax"), "Array", ())):
        from .jax._adapter import adapter as jax_adapter

        return jax_adapter
    return None
