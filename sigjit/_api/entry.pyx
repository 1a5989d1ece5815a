# cython: binding=True
"""`sig` and `logsig`. A small plain call goes from here straight to its kernel; any other goes to `paths`."""

cimport numpy as cnp
from libc.stdlib cimport free, malloc

from .._kernels.base cimport ALIGNMENT, aligned, ceiling, rounded
from .._kernels.forward cimport Forward
from .._kernels.lanes cimport Paths

from .._plan.prepared import Prepared
from .checks import real_array
from .paths import plan_plain_call, run

cnp.import_array()

cdef enum:
    PLANS_KEPT = 512
    MAX_AXES = 32
    QUICK_POINTS = 1 << 22
    STACK_BYTES = 12288

cdef double GIL_FREE_SECONDS = 10e-6  # a shorter call would spend longer taking the GIL back
cdef dict plans_for_levels = {}
cdef object prepared_type = Prepared


cdef class QuickPlan:
    """A call's rounded shape and its driver, or no driver if the call has to go the long way."""

    cdef object methods
    cdef bint log, releases_gil
    cdef Py_ssize_t channels, count, steps
    cdef Forward driver


# Programs tend to repeat one call, and comparing with the last costs less than a dictionary.
cdef QuickPlan last_plan = QuickPlan()
cdef object last_order = None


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
    if type(m) is int and type(format) is int and 0 <= format <= 1:
        if is_plain(0, lengths, lead_lag, time, basepoint, windows, dtype, workers):
            result = quick(path, m, None, False)
            if result is not None and format == 1:
                return by_level(result, len(path[0]) if type(path) is list else path.shape[path.ndim - 1], m)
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


cdef tuple by_level(object flat, Py_ssize_t d, int m):
    cdef Py_ssize_t start = 0, size = 1
    levels = []
    for _ in range(m):
        size *= d
        levels.append(cnp.PyArray_NewCopy(flat[..., start : start + size], cnp.NPY_CORDER))
        start += size
    return tuple(levels)


cdef object quick(object path, object order, object methods, bint log):
    """The result, or None if the call needs more than this."""
    if type(path) is list and path and type(path[0]) is list and path[0] and type(path[0][0]) in (float, int):
        path = real_array(path, "path")
    elif not cnp.PyArray_CheckExact(path):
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

    cdef QuickPlan plan = find_plan(
        order, methods, log, paths.channels, rounded(paths.count), rounded(paths.length - 1)
    )
    if plan is None or plan.driver is None:
        return None

    cdef Forward driver = plan.driver
    cdef cnp.npy_intp shape[MAX_AXES]
    for axis in range(axes - 2):
        shape[axis] = dimensions[axis]
    shape[axes - 2] = driver.width
    if kind < cnp.NPY_FLOAT or not cnp.PyArray_ISCARRAY_RO(array):
        array = cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)
    paths.points, paths.itemsize = <char*>cnp.PyArray_DATA(array), cnp.PyArray_ITEMSIZE(array)
    result = cnp.PyArray_SimpleNew(axes - 1, shape, cnp.NPY_DOUBLE)
    cdef char* out = <char*>cnp.PyArray_DATA(<cnp.ndarray>result)
    cdef char on_stack[STACK_BYTES + ALIGNMENT]
    cdef void* memory = on_stack if driver.scratch_bytes <= STACK_BYTES else malloc(driver.scratch_bytes + ALIGNMENT)
    if memory == NULL:
        raise MemoryError(f"{driver.scratch_bytes:,} bytes of scratch space could not be allocated")
    if plan.releases_gil:
        with nogil:
            run_groups(driver, &paths, out, aligned(memory))
    else:
        run_groups(driver, &paths, out, aligned(memory))
    if driver.scratch_bytes > STACK_BYTES:
        free(memory)
    return result


cdef QuickPlan find_plan(order, methods, bint log, Py_ssize_t channels, Py_ssize_t count, Py_ssize_t steps):
    global last_plan, last_order
    cdef QuickPlan plan = last_plan
    if order is last_order and methods is plan.methods and log == plan.log:
        if channels == plan.channels and count == plan.count and steps == plan.steps:
            return plan
    cdef bint is_level = type(order) is int
    if is_level and not 0 < order < 64:
        return None
    cdef dict plans = plans_for_levels if is_level else order._quick_plans
    key = channels, count, steps, order if is_level else None, methods, log
    plan = plans.get(key)
    if plan is None:
        plan = QuickPlan()
        plan.methods, plan.log, plan.channels, plan.count, plan.steps = methods, log, channels, count, steps
        plan.driver, seconds = plan_plain_call(channels, order, methods, log, count, steps) or (None, 0)
        plan.releases_gil = seconds > GIL_FREE_SECONDS
        if len(plans) >= PLANS_KEPT:
            plans.clear()
        plans[key] = plan
    # Dropping the old pair may run any code, so that waits until the new pair is whole.
    previous = last_plan, last_order
    last_plan, last_order = plan, order
    return plan


cdef void run_groups(Forward driver, const Paths* paths, char* out, char* scratch) noexcept nogil:
    cdef bint cancelled = False
    cdef Py_ssize_t group
    driver.begin(paths, scratch)
    for group in range(ceiling(paths.count, driver.stepper.lanes)):
        driver.run(paths, group, out, sizeof(double), scratch, &cancelled)
