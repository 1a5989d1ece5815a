"""Linear functions of a planar path's signature that rotating the path leaves unchanged."""

import numpy as np

from .._base import arguments
from .._base.arrays import Array, ArrayLike, DTypeLike
from .._base.errors import InputError
from .._base.small_arrays import even_level_products, is_small_planar
from .._call.rotations import DEEPEST_INVARIANTS, RotationInvariants, checked_invariants
from .signatures import sig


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
    if m % 2 or not 2 <= m <= DEEPEST_INVARIANTS:
        raise InputError(f"the level m must be even and from 2 to {DEEPEST_INVARIANTS}, but it is {m}")
    kinds = [kind for kind in "aksq" if kind in (type if type is not None else "s").lower()]
    if len(kinds) != 1 or "\0" in (type or ""):
        raise InputError(f"type must hold exactly one of the letters a, k, s and q, but it is {type!r:.40}")
    return RotationInvariants(m, kinds[0])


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
    is_plain = dtype is None and workers is None and type(r) is RotationInvariants
    if is_plain and is_small_planar(path, r._most_looped_numbers):
        return even_level_products(sig(path, r._m), r._coefficients, r._length)
    r, is_narrow = checked_invariants(r), dtype is not None and arguments.result_dtype(dtype) == np.float32
    return r._of_signatures(sig(r._planar(path), r._m, workers=workers), is_narrow)
