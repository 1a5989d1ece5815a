# cython: binding=True
"""The signatures and log signatures of paths, and their derivatives by the points."""

from .._base.small_arrays cimport narrowed
from .._call.dispatch cimport dispatch, jacobian_for, recognised, simple_request

import sys

from .._base.arguments import flag
from .._base.forks import imported
from .._base.small_arrays import in_float32
from .._call.dispatch import request_of
from .._call.prepared import Prepared
from .._paths.shapes import IndexArrays


def sig(
    path, m, format=0, *, lengths=None, lead_lag=False, time=False, basepoint=False, rectilinear=False, order=None,
    windows=None, stamps=None, intervals=None, padded=False, sparse=False, dtype=None, workers=None, out=None,
):
    """Compute the signature of a path, or of each path of a batch, up to level ``m``.

    The points are joined by straight segments. The term of the word i₁…iₖ is the integral of dXⁱ¹(t₁) ⋯ dXⁱᵏ(tₖ)
    over t₁ < ⋯ < tₖ. Levels 1 to ``m`` lie end to end, each in dictionary order, making ``N = siglength(d, m)`` terms.

    Parameters
    ----------
    path : array (..., n, d), a list of arrays (n_i, d), a `PathBatch`, or `Events`
    m : int, or `Words` for just their terms
    format : {0, 1, 2}
        0 gives one array, 1 a tuple with an array for each level, and 2 the signature of every prefix.
    lengths : integers (...)
        How many points of each padded path count. The rest are never read.
    lead_lag, time, basepoint : bool
        Applied in this order: lagging then leading copies of the channels; a last channel from 0 to 1 over each
        path, window or prefix; the origin before the first point.
    rectilinear : bool
        With ``time``: in each segment time moves first, and then the other channels, so nothing is interpolated.
    order : int, optional
        Stop each step's exponential at this degree. 1 gives the iterated sums, which are Itô integrals.
    windows : pairs (start, stop), shaped (W, 2) or (..., W, 2); or a rule such as `DyadicWindows`
        Half-open ranges of points. Each gives what its slice would, on a new axis after the batch axes. An empty one
        gives zeros.
    stamps : real numbers (n,) or (..., n), a list of arrays (n_i,), or one number
        When each point was observed; a number spaces them evenly from 0. With ``time`` they are the last channel.
    intervals : pairs (t0, t1), shaped (W, 2) or (..., W, 2)
        In place of ``windows``: spans of the stamps, or else of the points' indices, with interpolated ends. Beside a
        batch with datetime stamps they may be datetimes.
    padded : bool
        With format 2, give one array, in which a short path repeats its last row.
    sparse : bool
        For `Events`, give a SciPy ``csr_array``, in time and memory that follow the terms that are not zero.
    dtype : float64 (the default) or float32
    workers : int
        The most threads to use, or -1 for every core.
    out : array
        It takes the result, and is returned. It must be in C order, have the result's shape and dtype, and overlap no
        input.

    Returns
    -------
    array (..., N); with format 2, (..., n - 1, N), or a list where paths differ in length

    Raises
    ------
    InputError
        If an argument has the wrong shape or value. One of the wrong type raises TypeError.
    TooLargeError
        If the call cannot fit in memory.

    Examples
    --------
    >>> sig([[0, 0], [1, 0], [1, 1]], 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    request = recognised(
        "sig", m, None, None, dtype, workers, format, lead_lag, time, basepoint, rectilinear, padded, order
    )
    if sparse is not False and flag(sparse, "sparse"):
        given = IndexArrays(lengths, windows, stamps, intervals)
        return imported("sigjit._call.sparse").sparse_signatures(request_of(request), path, given, out)
    return dispatch(request, (path,), False, lengths, windows, stamps, intervals, out)


def logsig(
    path, s, methods=None, *, format=0, lengths=None, lead_lag=False, time=False, basepoint=False,
    rectilinear=False, windows=None, stamps=None, intervals=None, padded=False, dtype=None, workers=None, out=None,
):
    """Compute the log signature of a path, or of each path of a batch.

    The tensor logarithm of a signature is a sum of brackets. These are its ``L = logsiglength(d, m)`` coordinates
    in ``basis(s)``.

    Parameters
    ----------
    path : as for `sig`
    s : the result of `prepare`, or a level
        Its dimension counts the channels after ``lead_lag`` and ``time``.
    methods : str, optional
        "C", "O", "S" or "A", which agree to rounding; "X" for the ``N`` tensor coordinates; or "W" for the ``L`` of
        those that belong to Lyndon words. Beside a level, "H" means the Hall basis in place of the Lyndon basis.
    format, lengths, lead_lag, time, basepoint, rectilinear, windows, stamps, intervals, padded, dtype, workers, out
        As for `sig`.

    Returns
    -------
    array (..., L), or as for `sig` in the other formats

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsig([[0, 0], [1, 0], [1, 1]], 2).tolist()
    [1.0, 1.0, 0.5]
    """
    request = recognised(
        "logsig", s, methods, None, dtype, workers, format, lead_lag, time, basepoint, rectilinear, padded, None
    )
    return dispatch(request, (path,), False, lengths, windows, stamps, intervals, out)


def sigbackprop(
    g, path, m, *, format=0, lengths=None, lead_lag=False, time=False, basepoint=False, rectilinear=False, order=None,
    windows=None, stamps=None, intervals=None, padded=False, dtype=None, workers=None, out=None,
):
    """Compute the gradient of ``sum(g * sig(path, m, ...))`` with respect to ``path``.

    Parameters
    ----------
    g : shaped like the result of `sig` with the same options
    path, m, format, lengths, lead_lag, time, basepoint, rectilinear, order, windows, stamps, intervals
        As for `sig`.
    padded, dtype, workers, out : as for `sig`

    Returns
    -------
    array shaped like ``path``, with zeros for padding; or a list, for a list of paths of different lengths

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigbackprop([0, 0, 0, 1, 0, 0], [[0, 0], [1, 0], [1, 1]], 2).tolist()
    [[-1.0, -0.5], [0.5, -0.5], [0.5, 1.0]]
    """
    request = recognised(
        "sig", m, None, None, dtype, workers, format, lead_lag, time, basepoint, rectilinear, padded, order
    )
    return dispatch(request, (path, g), True, lengths, windows, stamps, intervals, out)[0]


def logsigbackprop(
    g, path, s, methods=None, *, format=0, lengths=None, lead_lag=False, time=False, basepoint=False,
    rectilinear=False, windows=None, stamps=None, intervals=None, padded=False, dtype=None, workers=None, out=None,
):
    """Compute the gradient of ``sum(g * logsig(path, s, ...))`` with respect to ``path``.

    Parameters
    ----------
    g : shaped like the result of `logsig` with the same options
    methods : "X" or "W" if ``g`` is in those coordinates
    path, s, format, lengths, lead_lag, time, basepoint, rectilinear, windows, stamps, intervals
        As for `logsig`.
    padded, dtype, workers, out : as for `logsig`

    Returns
    -------
    array shaped like ``path``, with zeros for padding; or a list, for a list of paths of different lengths

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsigbackprop([0, 0, 1], [[0, 0], [1, 0], [1, 1]], 2).tolist()
    [[-0.5, 0.0], [0.5, -0.5], [0.0, 0.5]]
    """
    request = recognised(
        "logsig", s, methods, None, dtype, workers, format, lead_lag, time, basepoint, rectilinear, padded, None
    )
    return dispatch(request, (path, g), True, lengths, windows, stamps, intervals, out)[0]


def sigjacobian(path, m, *, dtype=None, workers=None):
    """Compute the derivative of every term of ``sig(path, m)`` by every coordinate of every point.

    Parameters
    ----------
    path : array (n, d)
    m : int
    dtype, workers : as for `sig`

    Returns
    -------
    array (n, d, N)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigjacobian([[0.0], [2.0]], 2).tolist()
    [[[-1.0, -2.0]], [[1.0, 2.0]]]
    """
    return jacobian_for(simple_request("sigjacobian", m, None, None, dtype, workers), path)


# These two serve the `iisignature` module. As in the original, only `prepare` chooses the basis there.
cdef inline object without_ignored_h(s, methods):
    if type(methods) is str and ("H" in <str>methods or "h" in <str>methods) and isinstance(s, Prepared):
        return sys.intern(methods.upper().replace("H", ""))
    return methods


def drop_in_logsig(path, s, methods=None, **options):
    if options:
        return logsig(path, s, without_ignored_h(s, methods), **options)
    return dispatch(simple_request("logsig", s, without_ignored_h(s, methods), None, None, None), (path,), False)


def drop_in_logsigbackprop(g, path, s, methods=None, **options):
    if options:
        return logsigbackprop_in_float32(g, path, s, without_ignored_h(s, methods), **options)
    request = simple_request("logsig", s, without_ignored_h(s, methods), None, None, None)
    return narrowed(dispatch(request, (path, g), True)[0])


cdef object logsigbackprop_in_float32 = in_float32(logsigbackprop, False)
