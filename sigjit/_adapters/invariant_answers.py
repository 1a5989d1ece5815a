"""The product that takes signatures to rotation invariants. It cancels, so it is done here, in float64."""

from functools import lru_cache

import numpy as np

from .._algebra.sizes import signature_length
from .._api.rotations import RotationInvariants
from .._base.arrays import Array
from .requests import Request

_prepared = lru_cache(maxsize=4)(RotationInvariants)


def width(request: Request) -> int:
    return _prepared(request.m, request.invariants)._length


def _level(matrix: Array) -> slice:
    """Find the terms of a signature that a matrix of coefficients multiplies."""
    return slice(matrix.shape[1] - 2, 2 * matrix.shape[1] - 2)


def of_signatures(request: Request, sigs: Array) -> Array:
    matrices = _prepared(request.m, request.invariants)._coefficients
    with np.errstate(all="ignore"):
        return np.concatenate([sigs[..., _level(matrix)] @ matrix.T for matrix in matrices], axis=-1)


def pulled_back(request: Request, g: Array) -> Array:
    """Take a gradient of the invariants to that of the signatures."""
    bar, stop = np.zeros((*g.shape[:-1], signature_length(2, request.m))), 0
    with np.errstate(all="ignore"):
        for matrix in _prepared(request.m, request.invariants)._coefficients:
            bar[..., _level(matrix)] = g[..., stop : (stop := stop + len(matrix))] @ matrix
    return bar
