"""One cell of the grid on which the signature kernel solves a Goursat problem, ∂²K/∂s∂t = ρK.

It is a variant of Cass, Piatti and Pei's polynomial solver. An edge carries derivatives: B along the bottom, and L up
the left side. With B[0] = L[0] = K at the corner between them, and orders Nx for the rows' path and Ny for the other,

    top[q] = Σ_{k=1..q, q-k ≤ Nx} B[k] ρ^(q-k) / (q-k)!  +  ρ^q Σ_{k=0..Nx-q} L[k] / (q+k)!      for q = 1..Ny

and likewise for the right side. The grid then gives exactly the inner product of Π exp_Nx(dx) and Π exp_Ny(dy), where
each exponential stops at that degree. So Gram matrices are positive semi-definite at any orders. There is one corner
value, carried along the row: a constant term on both edges would let rounding errors grow exponentially.

To stop at a level, each value is split by its number of factors ρ, as by Király and Oberhauser.
"""

from functools import lru_cache
from math import factorial

import numpy as np

from ..._base.arrays import Integers
from ..function_data import ONE, ZERO, Builder, FunctionData, Terms


@lru_cache(maxsize=64)
def cell_program(row_order: int, column_order: int, level: int, *, nested: bool = False) -> FunctionData:
    """Build the step from `side`, `bottom` and `rho` to `side` and `top`. A `level` of 0 is the whole kernel.

    A side starts with the corner's values, one for each level from 0. In `nested` form the sums are Horner's
    polynomials in ρ. They then need no powers, but their adjoint has more to find again.
    """
    # The k-th derivative has no part below level k.
    exists = np.arange(max(row_order, column_order) + 1)[:, None] * bool(level) <= np.arange(level + 1)
    on_side, on_bottom = exists[: row_order + 1], exists[1 : column_order + 1]
    builder = Builder(side=int(on_side.sum()), bottom=int(on_bottom.sum()), rho=1)
    left, bottom = np.zeros(on_side.shape, np.int64), np.zeros((column_order + 1, level + 1), np.int64)
    left[on_side], bottom[1:][on_bottom] = builder.input("side"), builder.input("bottom")
    bottom[0], rho = left[0], builder.input("rho")
    powers = np.concatenate([[ONE], *(builder.scaled(rho, 1 / j) for j in range(1, len(exists)))])
    for j in range(2, 0 if nested else len(exists)):  # from ρ / j to ρ^j / j!
        powers[j] = builder.layer(1, Terms(0, powers[j - 1], powers[j]))[0]
    inverse_factorials = np.array([1 / factorial(k) for k in range(column_order + 1)])
    corner = builder.layer(level + 1, Terms(np.arange(level + 1), bottom, ONE, inverse_factorials[:, None]))
    right = _opposite(builder, left, bottom, powers, min(level, 1), nested=nested)
    top = _opposite(builder, bottom, left, powers, min(level, 1), nested=nested)
    return builder.finish(side=np.vstack([corner, right])[on_side], top=top[on_bottom])


def _opposite(
    builder: Builder, own: Integers, other: Integers, powers: Integers, rise: int, *, nested: bool
) -> Integers:
    """Add the edge across from `own`. Edges are indexed [derivative, level], and ρ adds `rise` to the level."""
    shape, reach = own[1:].shape, len(other) - 1
    rows, q = np.arange(own[1:].size).reshape(shape), np.arange(1, len(own))[:, None]
    # The second sum, times q!.
    ratios = np.cumprod(np.column_stack([np.ones(len(q)), 1 / (q + np.arange(1, reach))]), axis=1)
    parts = (Terms(rows, np.where(q + k <= reach, other[k], ZERO), ONE, ratios[:, k, None]) for k in range(reach))
    sums = builder.layer(rows.size, *parts).reshape(shape)
    # What ρ^j / j! multiplies, for each q and level.
    factors = np.zeros((min(len(q), reach) + 1, *shape), np.int64)
    factors[0] = own[1:]
    for j in range(1, len(factors)):
        factors[j, j - 1 :, j * rise :] = np.vstack([sums[j - 1], own[1 : len(own) - j]])[:, : shape[1] - j * rise]
    if not nested:
        return builder.layer(rows.size, Terms(rows, factors, powers[: len(factors), None, None])).reshape(shape)
    total: Integers = factors[-1]
    for j in range(len(factors) - 1, 0, -1):
        total = builder.layer(rows.size, Terms(rows, factors[j - 1]), Terms(rows, total, powers[j])).reshape(shape)
    return total
