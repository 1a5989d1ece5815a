# cython: binding=True
"""`sig` and `logsig`. A small plain call goes from here straight to its kernel; any other goes to `paths`."""

cimport numpy as cnp
from libc.stdlib cimport free, malloc

from .._kernels.base cimport ALIGNMENT, aligned, ceiling, rounded
from .._kernels.forward cimport Forward
from .._kernels.lanes cimport Paths

from .._plan.prepared import Prepared
from .paths import plan_plain_call, run

cnp.import_array()

cdef enum:
    DRIVERS_KEPT = 512
    MAX_AXES = 32
    QUICK_POINTS = 1 << 22

cdef double GIL_FREE_SECONDS = 10e-6  # a shorter call would spend longer taking the GIL back
cdef dict drivers_for_levels = {}
cdef object prepared_type = Prepared


def sig(
    path, m, format=0, *, lengths=None, lead_lag=False, time=False, basepoint=False, windows=None, dtype=None,
    workers=None,
):
    """The signature of a path, or of each path of a batch, up to level ``m``.

    The term of a word is the iterated integral along its channels. Levels 1 to ``m`` lie end to end, each in
    dictionary order, making ``N = siglength(d, m)`` terms.

    Parameters
    ----------
    path : array of shape (..., n, d), or a list of arrays of shape (n_i, d)
    m : int
    format : {0, 1, 2}
        0 gives shape (..., N). 1 gives a tuple with one array for each level. 2 gives every prefix, with
        shape (..., n - 1, N), or as a list where paths differ in length.
    lengths : integers of shape (...)
        How many points of each padded path count. The rest are never read.
    lead_lag, time, basepoint : bool
        Applied in this order: lagging then leading copies of the channels; a last channel from 0 to 1; the
        origin before the first point.
    windows : pairs (start, stop)
        Half-open ranges of points. Each gives what its slice would, on a new axis after the batch axes.
    dtype : float64 (the default) or float32
    workers : int
        The most threads to use.

    Examples
    --------
    >>> sig([[0, 0], [1, 0], [1, 1]], 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    if type(m) is int and is_plain(format, lengths, lead_lag, time, basepoint, windows, dtype, workers):
        result = quick(path, m, None, False)
        if result is not None:
            return result
    return run(path, m, None, format, (lengths, lead_lag, time, basepoint, windows, dtype, workers), False)


def logsig(
    path, s, methods=None, *, format=0, lengths=None, lead_lag=False, time=False, basepoint=False, windows=None,
    dtype=None, workers=None,
):
    """The log signature of a path, or of each path of a batch: ``L = logsiglength(d, m)`` terms in ``basis(s)``.

    Parameters
    ----------
    path : array of shape (..., n, d), or a list of arrays of shape (n_i, d)
    s : the result of `prepare`, or a level for the Lyndon basis
        Its dimension counts the channels after ``lead_lag`` and ``time``.
    methods : str, optional
        "C", "O", "S" or "A", which all give the same numbers; or "X" for the ``N`` tensor coordinates.

    The other options are those of `sig`.

    Examples
    --------
    >>> logsig([[0, 0], [1, 0], [1, 1]], 2).tolist()
    [1.0, 1.0, 0.5]
    """
    if (
        (type(s) is prepared_type or type(s) is int)
        and (methods is None or type(methods) is str)
        and is_plain(format, lengths, lead_lag, time, basepoint, windows, dtype, workers)
    ):
        result = quick(path, s, methods, True)
        if result is not None:
            return result
    return run(path, s, methods, format, (lengths, lead_lag, time, basepoint, windows, dtype, workers), True)


cdef inline bint is_plain(format, lengths, lead_lag, time, basepoint, windows, dtype, workers) except -1:
    return (
        lengths is None and windows is None and dtype is None
        and lead_lag is False and time is False and basepoint is False
        and type(format) is int and not format
        and (workers is None or (type(workers) is int and 0 < workers < 2147483648))
    )


cdef object quick(object path, object order, object methods, bint log):
    """The result, or None if the call needs more than this."""
    if not cnp.PyArray_CheckExact(path):
        return None
    cdef cnp.ndarray array = <cnp.ndarray>path
    cdef int axes = cnp.PyArray_NDIM(array), kind = cnp.PyArray_TYPE(array)
    if not 2 <= axes <= MAX_AXES or kind > cnp.NPY_DOUBLE or not 0 < cnp.PyArray_SIZE(array) < QUICK_POINTS:
        return None
    cdef cnp.npy_intp* dimensions = cnp.PyArray_DIMS(array)
    cdef Paths paths
    paths.length, paths.channels = dimensions[axes - 2], dimensions[axes - 1]
    paths.count = 1 if axes == 2 else cnp.PyArray_SIZE(array) // (paths.length * paths.channels)
    paths.table = NULL
    paths.lead_lag = paths.time = paths.basepoint = paths.prefixes = False

    cdef dict drivers = drivers_for_levels if type(order) is int else order._quick_drivers
    cdef Py_ssize_t count = rounded(paths.count), steps = rounded(paths.length - 1)
    key = paths.channels, count, steps, order if drivers is drivers_for_levels else None, methods if log else False
    planned = drivers.get(key, False)
    if planned is False:
        if drivers is drivers_for_levels and not 0 < order < 64:
            return None
        planned = plan_plain_call(paths.channels, order, methods, log, count, steps)
        if len(drivers) >= DRIVERS_KEPT:
            drivers.clear()
        drivers[key] = planned
    if planned is None:
        return None

    cdef Forward driver = (<tuple>planned)[0]
    cdef cnp.npy_intp shape[MAX_AXES]
    for axis in range(axes - 2):
        shape[axis] = dimensions[axis]
    shape[axes - 2] = driver.width
    if kind < cnp.NPY_FLOAT or not cnp.PyArray_ISCARRAY_RO(array):
        array = cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)
    paths.points, paths.itemsize = <char*>cnp.PyArray_DATA(array), cnp.PyArray_ITEMSIZE(array)
    result = cnp.PyArray_EMPTY(axes - 1, shape, cnp.NPY_DOUBLE, 0)
    cdef char* out = <char*>cnp.PyArray_DATA(<cnp.ndarray>result)
    cdef bint is_long = <double>(<tuple>planned)[1] > GIL_FREE_SECONDS
    cdef void* memory = malloc(driver.scratch_bytes + ALIGNMENT)
    if memory == NULL:
        raise MemoryError(f"{driver.scratch_bytes:,} bytes of scratch space could not be allocated")
    if is_long:
        with nogil:
            run_groups(driver, &paths, out, aligned(memory))
    else:
        run_groups(driver, &paths, out, aligned(memory))
    free(memory)
    return result


cdef void run_groups(Forward driver, const Paths* paths, char* out, char* scratch) noexcept nogil:
    cdef bint cancelled = False
    cdef Py_ssize_t group
    driver.begin(paths, scratch)
    for group in range(ceiling(paths.count, driver.stepper.lanes)):
        driver.run(paths, group, out, sizeof(double), scratch, &cancelled)
