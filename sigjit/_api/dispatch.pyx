# cython: binding=True
"""Where every call enters. The first of its kind goes through `calls.run`; unless it is huge, it is then repeated from here."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memset

from .._runtime.interfaces cimport ALIGNMENT, Call, Driver, Rows, aligned, rounded
from .._runtime.jobs cimport Account, describe_lengths, job_of
from .._base.small_arrays cimport FEWEST_ALIGNED_BYTES, new_rows, reaches_wide, split_levels
from .._base.small_arrays cimport with_last_channel, without_last_channel

import math
import sys

import numpy as np

from .._base import wide
from .._plan import planner, threads
from .._base import tuning
from .._base.errors import TooLargeError
from .._base.arguments import ChosenWords, real_array, worker_count
from .._paths.loading import read_single_path
from .._call.calls import mention_swapped_axes, run
from .._call.operations import OPERATIONS
from .._paths.points import real_points
from .._call.prepared import Prepared

cnp.import_array()

cdef enum:
    SHORTCUTS_KEPT = 128
    MAX_AXES = 32
    MOST_NUMBERS = 1 << 22  # in an array, or bytes of scratch space, that need no look at the free memory
    MOST_SORTED = 512  # lengths. NumPy sorts more of them sooner
    STACK_BYTES = 12288
    GIL_FREE_NANOSECONDS = 10000  # a shorter call would spend longer taking the GIL back

cdef object SIG = OPERATIONS["sig"], LOGSIG = OPERATIONS["logsig"], SIGJACOBIAN = OPERATIONS["sigjacobian"]
cdef object SIGJOIN = OPERATIONS["sigjoin"], SIGSCALE = OPERATIONS["sigscale"], SIGCOMBINE = OPERATIONS["sigcombine"]
cdef object SIGINVERSE = OPERATIONS["siginverse"], SIGTOLOGSIG = OPERATIONS["sigtologsig"]
cdef object LOGSIGTOSIG = OPERATIONS["logsigtosig"], LOGSIGJOIN = OPERATIONS["logsigjoin"]
cdef object LOGSIGCOMBINE = OPERATIONS["logsigcombine"], NAN = math.nan
cdef tuple IMMUTABLE = (type(None), int, str, type, np.dtype, np.integer, np.bool_, Prepared, ChosenWords)


@cython.final
@cython.no_gc
@cython.freelist(8)
cdef class Options:
    """All of a call but its operands, as the user gave it. The flags are for the adapters.

    With `flat`, results and g are plain matrices of rows. With `rounds_once`, the arithmetic is float64 for any dtype.
    With a list of `stamp_directions`, even an empty one, derivatives are also by the stamps. Their columns of a
    gradient follow those of the points. `ticks` are the keywords of `read_paths`.
    """

    cdef readonly object order, methods, d, format, lengths, lead_lag, time, basepoint, windows, dtype, workers
    cdef readonly object stamps, intervals, padded, stamp_directions, ticks
    cdef readonly bint flat, rounds_once

    def __init__(
        self, order, dtype=None, workers=None, methods=None, d=None, format=0, lengths=None, lead_lag=False,
        time=False, basepoint=False, windows=None, *, stamps=None, intervals=None, padded=False, flat=False,
        rounds_once=False, stamp_directions=None, ticks=None,
    ):
        self.fill(order, methods, format, lengths, lead_lag, time, basepoint, windows, dtype, workers)
        self.d, self.stamps, self.intervals, self.padded, self.flat = d, stamps, intervals, padded, flat
        self.rounds_once, self.stamp_directions, self.ticks = rounds_once, stamp_directions, ticks

    cdef inline void fill(
        self, order, methods, format, lengths, lead_lag, time, basepoint, windows, dtype, workers
    ) noexcept:
        self.order, self.methods, self.format, self.lengths, self.windows = order, methods, format, lengths, windows
        self.lead_lag, self.time, self.basepoint, self.dtype, self.workers = lead_lag, time, basepoint, dtype, workers


cdef inline Options path_options(
    order, methods, format, lengths, lead_lag, time, basepoint, windows, stamps, intervals, padded, dtype, workers
):
    cdef Options options = Options.__new__(Options)
    options.fill(order, methods, format, lengths, lead_lag, time, basepoint, windows, dtype, workers)
    options.stamps, options.intervals, options.padded = stamps, intervals, padded
    return options


cdef Options row_options(order, dtype, workers, methods=None, d=None):
    cdef Options options = path_options(order, methods, 0, None, False, False, False, None, None, None, False, dtype, workers)
    options.d = d
    return options


# Calls with equal keys have the same plan. Objects are compared by identity, and the shortcut keeps them alive.
cdef struct Key:
    void* objects[10]
    Py_ssize_t arrays, width, count, segments, mean_segments, rounds_once


@cython.final
cdef class Shortcut:
    """What one kind of call came to: a driver, or None if it needs several steps or much memory."""

    cdef Key key
    cdef object held, levels, workers
    cdef bint is_shared  # among threads
    cdef Driver driver
    cdef int result_type
    cdef Account account  # as in the planner's Choice
    cdef double nanoseconds, due


cdef dict shortcuts = {}
cdef Shortcut last = Shortcut()  # programs tend to repeat one call, and comparing costs less than a dictionary
cdef object guard = object()  # of those two, where there is no GIL. A shortcut itself never changes


def forget_plans():
    global last
    planner.forget()
    with cython.critical_section(guard):
        shortcuts.clear()
        last = Shortcut()


def values(operation, tuple operands, Options options):
    return dispatch(operation, operands, options, False)


def gradients(operation, g, tuple operands, Options options):
    """Return a tuple: the gradient of ``sum(g * values(...))`` with respect to each operand."""
    return dispatch(operation, (*operands, g), options, True)


cdef object dispatch(operation, tuple operands, Options options, bint gradient):
    cdef Key key
    cdef Call call
    cdef Shortcut shortcut = None
    cdef int own_axes = 2 if operation is SIG or operation is LOGSIG else 1
    first = operands[0]
    if own_axes == 2 and is_list_of_points(first):
        first = real_points(first, "path")
        operands = (first, *operands[1:])
    cdef bint is_small = needs_no_tables(options) and is_small_array(first, own_axes)
    tables = None
    if is_small:
        memset(&call, 0, sizeof(Call))
        fill_key(&key, &call, operation, <cnp.ndarray>first, own_axes, len(operands), options)
        if options.lengths is not None:
            tables = read_lengths(&key, &call, <cnp.ndarray>first, options.lengths)
            is_small = tables is not None
    if is_small:
        shortcut = find(&key)
        if shortcut is not None:
            result = repeat(shortcut, &call, operands, tables, own_axes, gradient) if is_current(shortcut) else None
            if result is not None:
                if shortcut.account is not None:
                    shortcut.account.spent += shortcut.nanoseconds
                return result
    outcome = run(operation, operands, options, gradient=gradient)
    if is_small and (shortcut is None or shortcut.account is not None):
        remember(&key, operation, options, outcome)
    return outcome.results if gradient else outcome.results[0]


cdef inline Shortcut find(Key* key):
    global last
    cdef Shortcut shortcut
    with cython.critical_section(guard):
        shortcut = last
        if memcmp(key, &shortcut.key, sizeof(Key)):
            shortcut = shortcuts.get((<char*>key)[: sizeof(Key)])
            if shortcut is not None:
                last = shortcut
    return shortcut


cdef inline bint needs_no_tables(Options options) noexcept:
    if options.flat or options.padded is not False:
        return False
    return options.windows is None and options.stamps is None and options.intervals is None


cdef inline bint is_current(Shortcut shortcut) noexcept:
    return shortcut.driver is not None and (shortcut.account is None or shortcut.account.spent < shortcut.due)


cdef inline bint is_list_of_points(path) except -1:
    return type(path) is list and path and type(path[0]) is list and path[0] and type(path[0][0]) in (float, int)


cdef inline bint is_small_array(value, int own_axes) noexcept:
    return (
        cnp.PyArray_CheckExact(value)
        and own_axes <= cnp.PyArray_NDIM(<cnp.ndarray>value) < MAX_AXES
        and cnp.PyArray_TYPE(<cnp.ndarray>value) <= cnp.NPY_DOUBLE
        and 0 < cnp.PyArray_SIZE(<cnp.ndarray>value) < MOST_NUMBERS
    )


cdef inline void fill_key(
    Key* key, Call* call, operation, cnp.ndarray first, int own_axes, Py_ssize_t arrays, Options options
) noexcept:
    cdef int axis, axes = cnp.PyArray_NDIM(first)
    call.first_mark = call.period = 1
    call.count, call.longest = 1, cnp.PyArray_DIM(first, axes - 2) if own_axes == 2 else 1
    for axis in range(axes - own_axes):
        call.count *= cnp.PyArray_DIM(first, axis)
    key.objects = [
        <void*>operation, <void*>options.order, <void*>options.methods, <void*>options.d, <void*>options.format,
        <void*>options.lead_lag, <void*>options.time, <void*>options.basepoint, <void*>options.dtype,
        <void*>options.workers,
    ]
    key.arrays, key.width, key.rounds_once = arrays, cnp.PyArray_DIM(first, axes - 1), options.rounds_once
    key.count, key.segments, key.mean_segments = rounded(call.count), rounded(call.longest - 1), -1


cdef object read_lengths(Key* key, Call* call, cnp.ndarray path, lengths):
    """Describe padded paths as a Job would, and return the array of their tables; or None if they need a closer look."""
    cdef int axes = cnp.PyArray_NDIM(path) - 2
    if not (
        is_small_array(lengths, 1) and cnp.PyArray_ISINTEGER(<cnp.ndarray>lengths)
        and cnp.PyArray_NDIM(<cnp.ndarray>lengths) == axes and call.count <= MOST_SORTED
        and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(<cnp.ndarray>lengths), cnp.PyArray_DIMS(path), axes)
    ):
        return None
    given = cnp.PyArray_FROM_OTF(lengths, cnp.NPY_INT64, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)
    cdef cnp.npy_intp size = 3 * call.count
    tables = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_INT64)
    cdef int64_t* own = <int64_t*>cnp.PyArray_DATA(<cnp.ndarray>tables)
    memcpy(own, cnp.PyArray_DATA(<cnp.ndarray>given), call.count * sizeof(int64_t))
    return tables if describe_lengths(call, own, &key.segments, &key.mean_segments) else None


cdef void remember(Key* key, operation, Options options, outcome) except *:
    global last
    if outcome.choice is None or not all([isinstance(<object>key.objects[index], IMMUTABLE) for index in range(1, 10)]):
        return
    cdef Shortcut shortcut = Shortcut()
    # The account is read first, since another thread may take the final plan and then close it.
    shortcut.account, shortcut.due = outcome.choice.account, outcome.choice.due
    plan, sample = outcome.choice.plan, outcome.results[0]
    shortcut.key, shortcut.held, shortcut.levels = key[0], (operation, options), outcome.layout.levels
    shortcut.nanoseconds, shortcut.workers = plan.nanoseconds, options.workers
    shortcut.is_shared = plan.nanoseconds >= 2e9 * tuning.SECONDS_PER_THREAD
    if outcome.layout.counts is None and outcome.layout.rows * outcome.layout.width < MOST_NUMBERS // 4:
        shortcut.driver = plan.driver
        shortcut.result_type = (sample[0] if type(sample) is tuple else sample).dtype.num
    with cython.critical_section(guard):
        if len(shortcuts) >= SHORTCUTS_KEPT:
            shortcuts.clear()
        shortcuts[(<char*>key)[: sizeof(Key)]] = last = shortcut


cdef object repeat(Shortcut shortcut, Call* call, tuple operands, tables, int own_axes, bint gradient):
    """Return the result, or None if the operands need a closer look."""
    cdef Driver driver = shortcut.driver
    cdef cnp.ndarray first = <cnp.ndarray>operands[0], array
    cdef cnp.npy_intp shape[MAX_AXES]
    cdef int index, axis, batch_axes = cnp.PyArray_NDIM(first) - own_axes, last_axis = batch_axes
    for axis in range(batch_axes):
        shape[axis] = cnp.PyArray_DIM(first, axis)
    if steps := driver.prefix_count(call):
        shape[last_axis], last_axis = steps, last_axis + 1
    if gradient and shortcut.levels:
        return None
    held = ()
    for index in range(driver.inputs):
        array, shape[last_axis] = <cnp.ndarray>operands[index], driver.width[index]
        if index and not (
            is_small_array(array, 1) and cnp.PyArray_NDIM(array) == last_axis + 1
            and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(array), shape, last_axis + 1)
        ):
            return None
        if cnp.PyArray_TYPE(array) < cnp.NPY_FLOAT or not cnp.PyArray_ISCARRAY_RO(array):
            array = cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)
            held += (array,)
            if cnp.PyArray_ISINTEGER(first) and reaches_wide(array):
                return None
        call.arrays[index] = rows_of(array, driver.width[index])
    results = ()
    for index in range(driver.inputs, driver.inputs + driver.outputs):
        shape[last_axis] = driver.width[index]
        if gradient and own_axes == 2:
            array = cnp.PyArray_ZEROS(batch_axes + 2, cnp.PyArray_DIMS(first), shortcut.result_type, 0)
        elif steps and 8 * cnp.PyArray_MultiplyList(shape, last_axis + 1) >= FEWEST_ALIGNED_BYTES:
            array = new_rows(
                tuple([shape[axis] for axis in range(last_axis + 1)]), cnp.PyArray_DescrFromType(shortcut.result_type)
            )
        else:
            array = cnp.PyArray_SimpleNew(last_axis + 1, shape, shortcut.result_type)
        call.arrays[index] = rows_of(array, driver.width[index])
        if gradient:
            results += (array,)
    if shortcut.is_shared:
        job = job_of(driver, call, [operands, tables, held, results, array])
        threads.run(job, 1e-9 * shortcut.nanoseconds, worker_count(shortcut.workers))
    elif not run_here(shortcut, call):
        return None
    return results if gradient else split_levels(array, shortcut.levels) if shortcut.levels else array


cdef inline bint run_here(Shortcut shortcut, Call* call) noexcept:
    """Run on this thread, unless the scratch space needs a look at the free memory."""
    cdef char on_stack[STACK_BYTES + ALIGNMENT]
    cdef int64_t size = shortcut.driver.scratch_bytes(call)
    cdef void* memory = on_stack if size <= STACK_BYTES else malloc(size + ALIGNMENT) if size < MOST_NUMBERS else NULL
    if memory == NULL:
        return False
    if shortcut.nanoseconds > GIL_FREE_NANOSECONDS:
        with nogil:
            run_tasks(shortcut.driver, call, aligned(memory))
    else:
        run_tasks(shortcut.driver, call, aligned(memory))
    if size > STACK_BYTES:
        free(memory)
    return True


cdef inline Rows rows_of(cnp.ndarray array, Py_ssize_t width) noexcept:
    return Rows(<char*>cnp.PyArray_DATA(array), width * cnp.PyArray_ITEMSIZE(array), cnp.PyArray_ITEMSIZE(array))


cdef inline void run_tasks(Driver driver, Call* call, char* scratch) noexcept nogil:
    cdef Py_ssize_t task
    for task in range(driver.tasks(call)):
        driver.run(call, task, scratch)


include "signatures.pxi"
include "gradients.pxi"
include "signature_algebra.pxi"
include "log_algebra.pxi"
include "drop_in.pxi"
