"""Linear functions of a planar path's signature that rotating the path leaves unchanged."""

from typing import Any

import numpy as np

from .._algebra.sizes import signature_length
from .._base import arguments
from .._base.arrays import Array, ArrayLike, DTypeLike
from .._base.errors import InputError, check_pickle_format
from .._base.limits import require_memory, require_rows
from .._base.small_arrays import even_level_products, narrowed
from .._paths.loading import read_paths
from .._paths.path_batch import PathBatch
from .dispatch import sig

_PICKLE_FORMAT = 1
_DEEPEST_LEVEL = 62
_LOOP_PRODUCTS = 2**15  # fewer are done sooner by plain loops than by calling BLAS
_SLAB_PRODUCTS = 2**28  # multiply-adds between chances for Ctrl-C


class RotationInvariants:
    """A level and a type of invariants, with their coefficients.

    Made by `rotinv2dprepare`. It pickles, copies and compares by those parameters, and threads can share it.
    """

    def __init__(self, m: int, kind: str) -> None:
        from .._algebra.invariants import invariant_bytes, invariant_count, invariant_rows

        if m not in range(2, _DEEPEST_LEVEL + 1, 2) or kind not in tuple("aksq"):
            raise ValueError(f"{(m, kind)} are not the parameters of invariants: call sigjit.rotinv2dprepare")
        self._m, self._kind = m, kind
        levels = range(2, m + 1, 2)
        require_memory(
            sum(invariant_bytes(k, kind) for k in levels), f"preparing level-{m} invariants of type {kind!r}"
        )
        self._length = sum(invariant_count(level, kind) for level in levels)
        self._coefficients = [invariant_rows(level, kind) for level in levels]

    def __eq__(self, other: object) -> bool:
        return self.__getstate__() == other.__getstate__() if isinstance(other, RotationInvariants) else NotImplemented

    def __hash__(self) -> int:
        return hash((self._m, self._kind))

    def __repr__(self) -> str:
        return f"sigjit.rotinv2dprepare({self._m}, {self._kind!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "m": self._m, "type": self._kind}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        RotationInvariants.__init__(self, state["m"], state["type"])


def rotinv2dprepare(m: int, type: str | None) -> RotationInvariants:
    """Get ready for Diehl's invariants: the linear functions of a planar signature that rotations leave unchanged.

    Parameters
    ----------
    m : an even int
    type : str or None
        It holds exactly one of these letters: "a" for all the invariants; "k" for those that are known, as products
        of lower ones; "s" (or None) and "q" for an orthonormal basis of the new ones.

    Returns
    -------
    RotationInvariants

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> rotinv2dprepare(4, "all")
    sigjit.rotinv2dprepare(4, 'a')
    """
    m = arguments.integer(m, "the level m")
    if type is not None and not isinstance(type, str):
        raise TypeError(f"type must be a string or None, but it is of type {type.__class__.__name__}")
    if m % 2 or not 2 <= m <= _DEEPEST_LEVEL:
        raise InputError(f"the level m must be even and from 2 to {_DEEPEST_LEVEL}, but it is {m}")
    kinds = [kind for kind in "aksq" if kind in (type if type is not None else "s").lower()]
    if len(kinds) != 1 or "\0" in (type or ""):
        raise InputError(f"type must hold exactly one of the letters a, k, s and q, but it is {type!r:.40}")
    return RotationInvariants(m, kinds[0])


def checked_invariants(r: Any) -> RotationInvariants:
    if not isinstance(r, RotationInvariants):
        raise InputError(f"r must be the result of rotinv2dprepare(), but it is of type {type(r).__name__}")
    return r


def rotinv2dlength(r: RotationInvariants) -> int:
    """Count the invariants.

    Parameters
    ----------
    r : the result of `rotinv2dprepare`

    Returns
    -------
    int

    Raises
    ------
    InputError : if ``r`` is not prepared

    Examples
    --------
    >>> rotinv2dlength(rotinv2dprepare(4, "a"))
    8
    """
    return checked_invariants(r)._length


def rotinv2dcoeffs(r: RotationInvariants) -> tuple[Array, ...]:
    """Return the coefficients of the invariants.

    Parameters
    ----------
    r : the result of `rotinv2dprepare`

    Returns
    -------
    for each even level k, the matrix (invariants, 2^k) that multiplies that level of the signature

    Raises
    ------
    InputError : if ``r`` is not prepared

    Examples
    --------
    >>> rotinv2dcoeffs(rotinv2dprepare(2, "a"))[0].tolist()
    [[1.0, 0.0, 0.0, 1.0], [0.0, -1.0, 1.0, 0.0]]
    """
    return tuple(matrix.copy() for matrix in checked_invariants(r)._coefficients)


def rotinv2d(
    path: ArrayLike, r: RotationInvariants, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """Compute the invariants of planar paths: `rotinv2dcoeffs` times the signature's even levels.

    Parameters
    ----------
    path : array (..., n, 2), a list of arrays (n_i, 2), or a `PathBatch`
    r : the result of `rotinv2dprepare`
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., rotinv2dlength(r))

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> rotinv2d([[0, 0], [1, 0], [1, 1]], rotinv2dprepare(2, "a")).tolist()
    [1.0, -1.0]
    """
    r, is_narrow = checked_invariants(r), dtype is not None and arguments.result_dtype(dtype) == np.float32
    if not (type(path) is np.ndarray and path.shape[-1:] == (2,) and path.size < _LOOP_PRODUCTS):
        batch = read_paths(path)
        if batch.channels != 2:
            raise InputError(f"path must have 2 channels, but it has {batch.channels}")
        width = signature_length(2, r._m) + r._length
        require_rows(batch.paths, width, 8, f"a level-{r._m} signature and its invariants,")
        if not isinstance(path, PathBatch):  # whose arrays do not say where one path ends
            path = batch.arrays
    sigs = sig(path, r._m, workers=workers)
    if sigs.size * r._length < _LOOP_PRODUCTS:
        out = even_level_products(sigs, r._coefficients, r._length)
        return narrowed(out) if is_narrow else out
    *axes, width = sigs.shape
    sigs, count = sigs.reshape(-1, width), sigs.size // width
    out = np.empty((count, r._length), np.float32 if is_narrow else np.float64)
    at_once = max(_SLAB_PRODUCTS // (width * r._length + 1), 1)
    column = 0
    with np.errstate(all="ignore"):
        for matrix in r._coefficients:
            invariants, words = matrix.shape
            for first in range(0, count, at_once):
                some = slice(first, first + at_once)
                out[some, column : column + invariants] = sigs[some, words - 2 : 2 * words - 2] @ matrix.T
            column += invariants
    return out.reshape(*axes, r._length)
