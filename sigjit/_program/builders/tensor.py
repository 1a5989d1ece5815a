"""Functions of whole tensors as programs. Most have Cython loops for their values, and these give their tangents."""

import numpy as np

from ..._algebra.shuffle_tables import shuffle_tables
from ..._algebra.sizes import signature_length
from ..._algebra.words import antipode
from ..._base.arrays import Integers
from ..function_data import ONE, Builder, FunctionData, Terms


def _levels(values: Integers, d: int, m: int) -> list[Integers]:
    return np.split(values, [signature_length(d, level) for level in range(1, m)])


def _products(a: list[Integers], b: list[Integers], level: int, coefficient: float = 1) -> list[Terms]:
    """Return the terms of one level of a ⊗ b. The lists start from level 1."""
    pairs = ((a[head - 1], b[level - head - 1]) for head in range(1, level))
    return [
        Terms(np.arange(left.size * right.size).reshape(len(left), -1), left[:, None], right, coefficient)
        for left, right in pairs
    ]


def combine_program(d: int, m: int) -> FunctionData:
    builder = Builder(a=signature_length(d, m), b=signature_length(d, m))
    a, b = (_levels(builder.input(name), d, m) for name in "ab")
    levels = []
    for level, both in enumerate(map(np.stack, zip(a, b, strict=True)), 1):
        levels.append(builder.layer(d**level, Terms(np.arange(d**level), both), *_products(a, b, level)))
    return builder.finish(sig=np.concatenate(levels))


def scale_program(d: int, m: int) -> FunctionData:
    builder = Builder(sig=signature_length(d, m), scales=d)
    weights = [builder.input("scales")]
    for level in range(2, m + 1):
        weights.append(builder.layer(d**level, *_products(weights[-1:], weights[:1], 2)))
    sig = builder.input("sig")
    return builder.finish(sig=builder.layer(len(sig), Terms(np.arange(len(sig)), sig, np.concatenate(weights))))


def antipode_program(d: int, m: int) -> FunctionData:
    builder, (sources, signs) = Builder(sig=signature_length(d, m)), antipode(d, m)
    terms = Terms(np.arange(len(signs)), builder.input("sig")[sources], ONE, signs)
    return builder.finish(sig=builder.layer(len(signs), terms))


def reciprocal_program(d: int, m: int) -> FunctionData:
    """Build the inverse 1 + y of any tensor 1 + x, from y = -x - x ⊗ y."""
    builder = Builder(x=signature_length(d, m))
    x, y = _levels(builder.input("x"), d, m), list[Integers]()
    for level, own in enumerate(x, 1):
        y.append(builder.layer(len(own), Terms(np.arange(len(own)), own, ONE, -1), *_products(x, y, level, -1)))
    return builder.finish(y=np.concatenate(y))


def one_channel_exp_program(m: int, given: int) -> FunctionData:
    """Build y = exp(x) from y' = x' y, for an x that has its first `given` levels. It needs no factorials."""
    builder = Builder(x=given)
    x, y = builder.input("x"), np.array([ONE])
    for level in range(1, m + 1):
        heads = np.arange(1, min(level, given) + 1)
        y = np.append(y, builder.layer(1, Terms(0, x[heads - 1], y[level - heads], heads / level)))
    return builder.finish(y=y[1:])


def pairing_program(count: int) -> FunctionData:
    """Build the sum of so many terms `x` times their `coefficients`. One more coefficient, the last, is a constant."""
    builder = Builder(x=count, coefficients=count + 1)
    return builder.finish(
        y=builder.layer(1, Terms(0, builder.input("coefficients"), np.append(builder.input("x"), ONE)))
    )


def second_moments_program(d: int, k: int) -> FunctionData:
    """Build the matrix ⟨u ⧢ v, x⟩ over the words up to level k, from the empty one on."""
    builder, size = Builder(x=signature_length(d, 2 * k)), 1 + signature_length(d, k)
    x, starts, parts = np.append(ONE, builder.input("x")), np.cumsum([0, *(d**level for level in range(2 * k))]), []
    for a, b, (lefts, rights, words, counts) in shuffle_tables(d, k):
        rows, columns = starts[a] + lefts, starts[b] + rights
        upper = rows <= columns
        parts.append(Terms((rows * size + columns)[upper], x[starts[a + b] + words[upper]], ONE, counts[upper]))
    matrix = builder.layer(size * size, *parts).reshape(size, size)
    return builder.finish(y=np.maximum(matrix, matrix.T))


def displacement_program(d: int, m: int, width: int) -> FunctionData:
    """Build the logarithm where there are no brackets: the first level, and then zeros up to `width`."""
    builder = Builder(sig=signature_length(d, m))
    return builder.finish(log=np.pad(builder.input("sig")[:d], (0, width - d)))
