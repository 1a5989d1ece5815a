# cython: binding=True
"""Operations on signatures and log signatures that are already computed. Batch axes must agree: nothing broadcasts."""

cimport numpy as cnp

from .._base.small_arrays cimport with_last_channel, without_last_channel
from .._call.dispatch cimport dispatch, is_small_array, simple_request

import math

from .._base.arguments import real_array

cnp.import_array()

cdef object NAN = math.nan


def sigjoin(sigs, segs, m, fixedLast=NAN, *, dtype=None, workers=None):
    """Extend paths by one segment: the result is ``sigs ⊗ exp(segs)``.

    In float32, which `iisignature.sigjoin` returns by default, the roundings of a chain of calls build up.

    Parameters
    ----------
    sigs : array (..., N)
    segs : array (..., d) of displacements; with ``fixedLast``, (..., d - 1)
    m : int
    fixedLast : float, the last channel of every displacement
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., N)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigjoin([1, 0, 0.5, 0, 0, 0], [0, 1], 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    request = simple_request("sigjoin", m, None, None, dtype, workers)
    return dispatch(request, (sigs, _with_last(segs, fixedLast)), False)


def sigjoinbackprop(g, sigs, segs, m, fixedLast=NAN, *, dtype=None, workers=None):
    """Compute the gradients of ``sum(g * sigjoin(sigs, segs, m, fixedLast))``.

    Parameters
    ----------
    g : array (..., N)
    sigs, segs, m, fixedLast, dtype, workers : as for `sigjoin`

    Returns
    -------
    arrays shaped like ``sigs`` and ``segs``, and a float for ``fixedLast`` if it is given

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigjoinbackprop([0, 1], [1, 0.5], [2], 2)
    (array([2., 1.]), array([3.]))
    """
    whole = _with_last(segs, fixedLast)
    found = dispatch(simple_request("sigjoin", m, None, None, dtype, workers), (sigs, whole, g), True)
    if whole is segs:
        return found
    others, last = without_last_channel((<tuple>found)[1])
    return (<tuple>found)[0], others, last


cdef object _with_last(segs, last):
    if type(last) is not float and math.prod(getattr(last, "shape", (0,))) == 1:  # an array or tensor of one element
        last = last.item()
    cdef double number
    try:
        number = last
    except TypeError:
        raise TypeError(f"fixedLast must be a real number, but it is of type {type(last).__name__}") from None
    if number != number:
        return segs
    if is_small_array(segs, 1):
        return with_last_channel(segs, number)
    array = real_array(segs, "segs")
    return with_last_channel(array, number) if array.ndim else array


def sigscale(sigs, scales, m, *, dtype=None, workers=None):
    """Stretch each channel of paths: every term is multiplied by the scales of its word's letters.

    Parameters
    ----------
    sigs : array (..., N)
    scales : array (..., d)
    m : int
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., N)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigscale([1, 1, 0.5, 1, 0, 0.5], [2, 1], 2).tolist()
    [2.0, 1.0, 2.0, 2.0, 0.0, 0.5]
    """
    return dispatch(simple_request("sigscale", m, None, None, dtype, workers), (sigs, scales), False)


def sigscalebackprop(g, sigs, scales, m, *, dtype=None, workers=None):
    """Compute the gradients of ``sum(g * sigscale(sigs, scales, m))``.

    Parameters
    ----------
    g : array (..., N)
    sigs, scales, m, dtype, workers : as for `sigscale`

    Returns
    -------
    arrays shaped like ``sigs`` and ``scales``

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigscalebackprop([1, 1], [2, 2], [0], 2)
    (array([0., 0.]), array([2.]))
    """
    return dispatch(simple_request("sigscale", m, None, None, dtype, workers), (sigs, scales, g), True)


def sigcombine(a, b, d, m, *, dtype=None, workers=None):
    """Compute the signature of a's path followed by b's, which by Chen's identity is ``a ⊗ b``.

    Parameters
    ----------
    a, b : arrays (..., N)
    d, m : int
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., N)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigcombine([1, 0.5], [2, 2], 1, 2).tolist()
    [3.0, 4.5]
    """
    return dispatch(simple_request("sigcombine", m, None, d, dtype, workers), (a, b), False)


def sigcombinebackprop(g, a, b, d, m, *, dtype=None, workers=None):
    """Compute the gradients of ``sum(g * sigcombine(a, b, d, m))``.

    Parameters
    ----------
    g : array (..., N)
    a, b, d, m, dtype, workers : as for `sigcombine`

    Returns
    -------
    arrays shaped like ``a`` and ``b``

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigcombinebackprop([0, 1], [1, 0.5], [2, 2], 1, 2)
    (array([2., 1.]), array([1., 1.]))
    """
    return dispatch(simple_request("sigcombine", m, None, d, dtype, workers), (a, b, g), True)


def siginverse(sigs, d, m, *, dtype=None, workers=None):
    """Run paths backwards: each word takes the term of its reverse, times -1 for each letter.

    That is the inverse only of a path's signature. For a mean of signatures, call `sigjit.tensor.inverse`.

    Parameters
    ----------
    sigs : array (..., N)
    d, m : int
    dtype, workers : as for `sig`

    Returns
    -------
    array (..., N)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> siginverse([3, 4.5], 1, 2).tolist()
    [-3.0, 4.5]
    """
    return dispatch(simple_request("siginverse", m, None, d, dtype, workers), (sigs,), False)


def logsigtosig(logsig, s, *, dtype=None, workers=None):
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
    return dispatch(simple_request("logsigtosig", s, None, None, dtype, workers), (logsig,), False)


def logsigtosigbackprop(g, logsig, s, *, dtype=None, workers=None):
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
    return dispatch(simple_request("logsigtosig", s, None, None, dtype, workers), (logsig, g), True)[0]


def sigtologsig(sigs, s, methods=None, *, dtype=None, workers=None):
    """Compute the log signatures of these signatures, by the tensor logarithm.

    The basis spans only the logarithms of paths' signatures. For a mean of signatures, call `sigjit.tensor.log`.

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
    return dispatch(simple_request("sigtologsig", s, methods, None, dtype, workers), (sigs,), False)


def logsigcombine(a, b, s, *, dtype=None, workers=None):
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
    return dispatch(simple_request("logsigcombine", s, None, None, dtype, workers), (a, b), False)


def logsigjoin(logsigs, segs, s, *, dtype=None, workers=None):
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
    return dispatch(simple_request("logsigjoin", s, None, None, dtype, workers), (logsigs, segs), False)


def logsigjoinbackprop(g, logsigs, segs, s, *, dtype=None, workers=None):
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
    return dispatch(simple_request("logsigjoin", s, None, None, dtype, workers), (logsigs, segs, g), True)
