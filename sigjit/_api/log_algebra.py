"""Operations on log signatures that are already computed. Batch axes must agree: nothing broadcasts."""

from .._algebra.arrays import Array, ArrayLike, DTypeLike
from .dispatch import Options, gradients, values
from .operations import OPERATIONS
from .prepared import Prepared


def logsigtosig(
    logsig: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """Compute the signatures that have these log signatures, by the tensor exponential.

    Parameters
    ----------
    logsig : array (..., L)
    s : the result of `prepare` with "2" among its methods, or a level
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., N)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsigtosig([1, 1, 0.5], 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    return values(OPERATIONS["logsigtosig"], (logsig,), Options(s, dtype, workers))


def logsigtosigbackprop(
    g: ArrayLike, logsig: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """Compute the gradient of ``sum(g * logsigtosig(logsig, s))``.

    Parameters
    ----------
    g : array (..., N)
    logsig, s, dtype, workers : as for `logsigtosig`

    Returns
    -------
    array (..., L)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsigtosigbackprop([0, 0, 0, 1, 0, 0], [1, 1, 0.5], 2).tolist()
    [0.5, 0.5, 1.0]
    """
    return gradients(OPERATIONS["logsigtosig"], g, (logsig,), Options(s, dtype, workers))[0]


def sigtologsig(
    sigs: ArrayLike,
    s: Prepared | int,
    methods: str | None = None,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Compute the log signatures of these signatures, by the tensor logarithm.

    Parameters
    ----------
    sigs : array (..., N)
    s : the result of `prepare`, or a level
    methods : "X" leaves the result in tensor coordinates
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., L); with "X", (..., N)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigtologsig([1, 1, 0.5, 1, 0, 0.5], 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return values(OPERATIONS["sigtologsig"], (sigs,), Options(s, dtype, workers, methods))


def logsigcombine(
    a: ArrayLike, b: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """Compute the log signature of a's path followed by b's, which is ``log(exp(a) ⊗ exp(b))``.

    Parameters
    ----------
    a, b : arrays (..., L)
    s : the result of `prepare`, or a level
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., L)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsigcombine([1, 0, 0], [0, 1, 0], 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return values(OPERATIONS["logsigcombine"], (a, b), Options(s, dtype, workers))


def logsigjoin(
    logsigs: ArrayLike,
    segs: ArrayLike,
    s: Prepared | int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """Extend paths by one segment: the result is ``log(exp(logsigs) ⊗ exp(segs))``.

    Parameters
    ----------
    logsigs : array (..., L)
    segs : array (..., d) of displacements
    s : the result of `prepare`, or a level. If it names methods above level 2, one must be "C" or "O"
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., L)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsigjoin([1, 0, 0], [0, 1], 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return values(OPERATIONS["logsigjoin"], (logsigs, segs), Options(s, dtype, workers))


def logsigjoinbackprop(
    g: ArrayLike,
    logsigs: ArrayLike,
    segs: ArrayLike,
    s: Prepared | int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Array, ...]:
    """Compute the gradients of ``sum(g * logsigjoin(logsigs, segs, s))``.

    Parameters
    ----------
    g : array (..., L)
    logsigs, segs, s, dtype, workers : as for `logsigjoin`

    Returns
    -------
    arrays shaped like ``logsigs`` and ``segs``

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> [part.tolist() for part in logsigjoinbackprop([0, 0, 1], [1, 2, 0], [3, 1], 2)]
    [[0.5, -1.5, 1.0], [-1.0, 0.5]]
    """
    return gradients(OPERATIONS["logsigjoin"], g, (logsigs, segs), Options(s, dtype, workers))
