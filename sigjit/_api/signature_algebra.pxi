# Operations on signatures that are already computed. Batch axes must agree: nothing broadcasts.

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
    return dispatch(SIGJOIN, (sigs, _with_last(segs, fixedLast)), row_options(m, dtype, workers), False)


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
    found = dispatch(SIGJOIN, (sigs, whole, g), row_options(m, dtype, workers), True)
    if whole is segs:
        return found
    return (found[0],) + without_last_channel(found[1])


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
    return dispatch(SIGSCALE, (sigs, scales), row_options(m, dtype, workers), False)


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
    return dispatch(SIGSCALE, (sigs, scales, g), row_options(m, dtype, workers), True)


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
    return dispatch(SIGCOMBINE, (a, b), row_options(m, dtype, workers, None, d), False)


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
    return dispatch(SIGCOMBINE, (a, b, g), row_options(m, dtype, workers, None, d), True)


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
    return dispatch(SIGINVERSE, (sigs,), row_options(m, dtype, workers, None, d), False)
