# Operations on log signatures that are already computed. Batch axes must agree: nothing broadcasts.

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
    return dispatch(LOGSIGTOSIG, (logsig,), row_options(s, dtype, workers), False)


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
    return dispatch(LOGSIGTOSIG, (logsig, g), row_options(s, dtype, workers), True)[0]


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
    return dispatch(SIGTOLOGSIG, (sigs,), row_options(s, dtype, workers, methods), False)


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
    return dispatch(LOGSIGCOMBINE, (a, b), row_options(s, dtype, workers), False)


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
    return dispatch(LOGSIGJOIN, (logsigs, segs), row_options(s, dtype, workers), False)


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
    return dispatch(LOGSIGJOIN, (logsigs, segs, g), row_options(s, dtype, workers), True)
