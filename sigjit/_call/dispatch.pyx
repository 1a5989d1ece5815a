# cython: binding=True
"""Where calls enter. The first of its kind goes through `calls`; unless it is huge, it is then replayed from here."""

cimport cython
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy, memset

from .._base.small_arrays cimport FEWEST_ALIGNED_BYTES, new_rows, reaches_wide, split_levels
from .._runtime.interfaces cimport Call, Driver, rounded
from .replay cimport Replay, describe_lengths, set_rows

import numpy as np

from .._base import caches, forks, wide
from .._base.arguments import ChosenWords
from .._base.errors import InputError, TooLargeError
from .._base.precision import Precision
from .._paths.loading import read_paths
from .._paths.points import real_points
from .._paths.shapes import check_single
from .._paths.transform import Transform
from .calls import load_and_run, mention_swapped_axes
from .prepared import Prepared
from .request import checked_request

cnp.import_array()

cdef enum:
    ENTRIES_KEPT = 256  # of keywords and requests. A new kind of call takes two
    REPLAYS_KEPT = 128  # each of which keeps its kernels in memory
    BYTES_OF_A_REPLAY = 1 << 18  # a larger recording counts as several
    MOST_SORTED = 512  # lengths. NumPy sorts more of them sooner
    GIL_FREE_NANOSECONDS = 10000  # a shorter call would spend longer taking the GIL back

cdef tuple IMMUTABLE = (type(None), int, str, type, np.dtype, np.integer, np.bool_, Prepared, ChosenWords)

# Calls of one request have the same plan if these are equal.
cdef struct Sizes:
    Py_ssize_t arrays, width, count, segments, mean_segments


@cython.final
cdef class SmallCall(Replay):
    cdef Sizes sizes
    cdef object levels
    cdef int result_type


@cython.final
cdef class Known:
    """A request, and the replays of its calls by their sizes."""

    cdef object request
    cdef dict replays, recordings
    cdef SmallCall last
    cdef int inner_axes  # of its first operand, after those of the batch
    cdef bint is_padded
    cdef bint has_run  # until then nothing is recorded, which spares a short script the import


@cython.final
cdef class Keywords:
    """The unchecked arguments that a request was made from. They are compared by identity, and so are kept alive."""

    cdef void* addresses[13]
    cdef tuple held
    cdef Known known


cdef dict by_keywords = {}, by_request = {}
cdef Keywords last = Keywords()  # programs tend to repeat one call, and comparing costs less than a dictionary
cdef Py_ssize_t entries = 0, replays = 0
cdef object guard = object()  # of all those, where there is no GIL
cdef object run_or_repeat = None


forget_plans = caches.forget_all
caches.forgetters.append(lambda: count_entries(ENTRIES_KEPT))


def values(request, tuple operands, lengths=None, windows=None, stamps=None, intervals=None):
    return dispatch(known_request(request), operands, False, lengths, windows, stamps, intervals)


def gradients(request, tuple operands, g, lengths=None):
    """Return a tuple: the gradient of ``sum(g * values(...))`` with respect to each operand."""
    return dispatch(known_request(request), (*operands, g), True, lengths)


def on_rows(operation, tuple operands, d, m, dtype, workers):
    return dispatch(simple_request(operation, m, None, d, dtype, workers), operands, False)


def request_of(recognition):
    return (<Known?>recognition).request


def jacobian(request, path):
    return jacobian_for(known_request(request), path)


cdef object recognised(
    operation, truncation, methods, d, dtype, workers, format, lead_lag, time, basepoint, rectilinear, padded, order
):
    """Return what `dispatch` takes for these arguments. They are checked only if they are new."""
    global last
    cdef void* addresses[13]
    cdef Keywords found
    addresses[:] = [
        <void*>operation, <void*>truncation, <void*>methods, <void*>d, <void*>dtype, <void*>workers, <void*>format,
        <void*>lead_lag, <void*>time, <void*>basepoint, <void*>rectilinear, <void*>padded, <void*>order,
    ]
    with cython.critical_section(guard):
        found = last
        if memcmp(addresses, found.addresses, sizeof(addresses)):
            found = by_keywords.get((<char*>addresses)[: sizeof(addresses)])
            last = last if found is None else found
    if found is not None:
        return found.known
    found, transform = Keywords(), Transform.checked(lead_lag, time, basepoint, rectilinear)
    precision = Precision.named(dtype)
    request = checked_request(operation, truncation, methods, d, precision, workers, format, transform, padded, order)
    found.known, found.addresses = known_request(request), addresses
    found.held = tuple([<object>address for address in addresses])
    if all([isinstance(argument, IMMUTABLE) for argument in found.held]):
        count_entries(1)
        with cython.critical_section(guard):
            by_keywords[(<char*>addresses)[: sizeof(addresses)]] = last = found
    return found.known


cdef Known known_request(request):
    cdef Known known = by_request.get(request)
    if known is None:
        count_entries(1)
        known = Known()
        known.request, known.replays, known.recordings, known.is_padded = request, {}, {}, request.padded
        known.inner_axes = 2 if request.takes_paths else 1
        by_request[request] = known
    return known


cdef void count_entries(Py_ssize_t count, Py_ssize_t new_replays=0) except *:
    """Forget all of them, once they are too many."""
    global entries, replays, last
    with cython.critical_section(guard):
        entries, replays = entries + count, replays + new_replays
        if entries >= ENTRIES_KEPT or replays >= REPLAYS_KEPT:
            entries, replays, last = 0, 0, Keywords()
            by_keywords.clear()
            by_request.clear()


cdef object dispatch(
    recognition, tuple operands, bint gradient, lengths=None, windows=None, stamps=None, intervals=None, out=None
):
    cdef Known known = <Known>recognition
    cdef Sizes sizes
    cdef Call call
    cdef SmallCall replay = None
    first = operands[0]
    if known.inner_axes == 2 and is_list_of_points(first):
        try:
            first = real_points(first, "path")
        except InputError:
            pass  # the loader says what may have been meant
        operands = (first, *operands[1:])
    cdef bint is_small = windows is None and stamps is None and intervals is None and not known.is_padded
    indices, is_small = None, is_small and is_small_array(first, known.inner_axes)
    if is_small:
        measure(&sizes, &call, <cnp.ndarray>first, known.inner_axes, len(operands))
        if lengths is not None:
            indices = read_lengths(&sizes, &call, <cnp.ndarray>first, lengths)
            is_small = indices is not None
    if is_small:
        replay = find(known, &sizes)
        is_apart = out is None or (lies_apart(out, operands) and (lengths is None or lies_apart(out, (lengths,))))
        if replay is not None and replay.driver is not None and is_apart and replay.charge():
            result = repeat(replay, &call, operands, indices, known.inner_axes, gradient, out)
            if result is not None:
                return result
    if known.has_run and known.inner_axes == 2 and out is None and is_small_array(first, 2):
        if not is_small or (replay is not None and replay.driver is None):
            return by_recording(known, operands, gradient, lengths, windows, stamps, intervals)
    results, finished = load_and_run(known.request, operands, gradient, lengths, windows, stamps, intervals, out=out)
    known.has_run = True
    if is_small and finished.choice is not None and (replay is None or replay.time_spent is not None):
        remember(known, &sizes, finished.choice, finished.layout)
    return tuple(results) if gradient else results[0]


cdef object by_recording(Known known, tuple operands, bint gradient, lengths, windows, stamps, intervals):
    global run_or_repeat
    if run_or_repeat is None:
        run_or_repeat = forks.imported("sigjit._call.recordings").run_or_repeat
    results, added_bytes = run_or_repeat(
        known.request, known.recordings, operands, gradient, lengths, windows, stamps, intervals
    )
    if added_bytes:
        count_entries(0, 1 + added_bytes // BYTES_OF_A_REPLAY)
    return tuple(results) if gradient else results[0]


cdef object jacobian_for(known, path):
    """The rows of this operation are the points of one path."""
    points = path
    if not (is_small_array(path, 2) and path.ndim == 2 and cnp.PyArray_ISFLOAT(<cnp.ndarray>path)):
        points = check_single(read_paths(path)).rows()
        points = wide.difference(points, points[0]) if wide.is_wide(points) else points
    try:
        return dispatch(known, (points,), False).reshape(*points.shape, -1)
    except TooLargeError as error:
        mention_swapped_axes(error, *points.shape)
        raise


cdef inline SmallCall find(Known known, Sizes* sizes):
    cdef SmallCall replay
    with cython.critical_section(guard):
        replay = known.last
        if replay is None or memcmp(sizes, &replay.sizes, sizeof(Sizes)):
            known.last = replay = known.replays.get((<char*>sizes)[: sizeof(Sizes)])
    return replay


cdef inline bint is_list_of_points(path) except -1:
    return type(path) is list and path and type(path[0]) is list and path[0] and type(path[0][0]) in (float, int)


cdef inline void measure(Sizes* sizes, Call* call, cnp.ndarray first, int inner_axes, Py_ssize_t arrays) noexcept:
    cdef int axis, axes = cnp.PyArray_NDIM(first)
    memset(call, 0, sizeof(Call))
    call.first_mark = call.period = 1
    call.count, call.longest = 1, cnp.PyArray_DIM(first, axes - 2) if inner_axes == 2 else 1
    for axis in range(axes - inner_axes):
        call.count *= cnp.PyArray_DIM(first, axis)
    sizes[0] = Sizes(arrays, cnp.PyArray_DIM(first, axes - 1), rounded(call.count), rounded(call.longest - 1), -1)


cdef object read_lengths(Sizes* sizes, Call* call, cnp.ndarray path, lengths):
    """Describe padded paths as a Job would, and return their index arrays; or None if they need a closer look."""
    cdef int axes = cnp.PyArray_NDIM(path) - 2
    if not (
        is_small_array(lengths, 1) and cnp.PyArray_ISINTEGER(<cnp.ndarray>lengths)
        and cnp.PyArray_NDIM(<cnp.ndarray>lengths) == axes and call.count <= MOST_SORTED
        and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(<cnp.ndarray>lengths), cnp.PyArray_DIMS(path), axes)
    ):
        return None
    given = cnp.PyArray_FROM_OTF(lengths, cnp.NPY_INT64, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)
    cdef cnp.npy_intp size = 3 * call.count
    indices = cnp.PyArray_SimpleNew(1, &size, cnp.NPY_INT64)
    cdef int64_t* numbers = <int64_t*>cnp.PyArray_DATA(<cnp.ndarray>indices)
    memcpy(numbers, cnp.PyArray_DATA(<cnp.ndarray>given), call.count * sizeof(int64_t))
    return indices if describe_lengths(call, numbers, &sizes.segments, &sizes.mean_segments) else None


cdef void remember(Known known, Sizes* sizes, choice, layout) except *:
    cdef SmallCall replay = SmallCall(choice, known.request.workers)
    replay.sizes, replay.levels, replay.result_type = sizes[0], layout.levels, known.request.precision.dtype.num
    if layout.counts is not None or layout.rows * layout.width >= MOST_NUMBERS // 4:
        replay.driver = None
    count_entries(0, 1)
    with cython.critical_section(guard):
        known.replays[(<char*>sizes)[: sizeof(Sizes)]] = known.last = replay


cdef bint lies_apart(out, tuple inputs) noexcept:
    """Tell whether `out` can be written as it is, and it is clear at once that it overlaps none of these."""
    if not (cnp.PyArray_CheckExact(out) and cnp.PyArray_ISCARRAY(<cnp.ndarray>out)):
        return False
    cdef char* start = cnp.PyArray_BYTES(<cnp.ndarray>out)
    cdef char* end = start + cnp.PyArray_NBYTES(<cnp.ndarray>out)
    cdef char* other
    for array in inputs:
        if not (cnp.PyArray_CheckExact(array) and cnp.PyArray_ISONESEGMENT(<cnp.ndarray>array)):
            return False
        other = cnp.PyArray_BYTES(<cnp.ndarray>array)
        if other < end and start < other + cnp.PyArray_NBYTES(<cnp.ndarray>array):
            return False
    return True


cdef inline bint fits(cnp.ndarray out, int axes, cnp.npy_intp* shape, int result_type) noexcept:
    is_alike = cnp.PyArray_TYPE(out) == result_type and cnp.PyArray_NDIM(out) == axes
    return is_alike and cnp.PyArray_CompareLists(cnp.PyArray_DIMS(out), shape, axes)


cdef object repeat(SmallCall replay, Call* call, tuple operands, indices, int inner_axes, bint gradient, out):
    """Return the result, or None if the operands need a closer look."""
    cdef Driver driver = replay.driver
    cdef cnp.ndarray first = <cnp.ndarray>operands[0], array
    cdef cnp.npy_intp shape[MAX_AXES]
    cdef int index, axis, batch_axes = cnp.PyArray_NDIM(first) - inner_axes, last_axis = batch_axes
    for axis in range(batch_axes):
        shape[axis] = cnp.PyArray_DIM(first, axis)
    if steps := driver.prefix_count(call):
        shape[last_axis], last_axis = steps, last_axis + 1
    if (gradient or out is not None) and replay.levels:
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
        set_rows(replay, call, index, cnp.PyArray_DATA(array), cnp.PyArray_ITEMSIZE(array))
    results = PyTuple_New(driver.outputs) if gradient else None
    for index in range(driver.inputs, driver.inputs + driver.outputs):
        shape[last_axis] = driver.width[index]
        if out is not None and gradient:
            if not fits(array := <cnp.ndarray>out, batch_axes + 2, cnp.PyArray_DIMS(first), replay.result_type):
                return None
            memset(cnp.PyArray_DATA(array), 0, cnp.PyArray_NBYTES(array))
        elif out is not None:
            if not fits(array := <cnp.ndarray>out, last_axis + 1, shape, replay.result_type):
                return None
        elif gradient and inner_axes == 2:
            array = cnp.PyArray_ZEROS(batch_axes + 2, cnp.PyArray_DIMS(first), replay.result_type, 0)
        elif steps and 8 * cnp.PyArray_MultiplyList(shape, last_axis + 1) >= FEWEST_ALIGNED_BYTES:
            array = new_rows(
                tuple([shape[axis] for axis in range(last_axis + 1)]), cnp.PyArray_DescrFromType(replay.result_type)
            )
        else:
            array = cnp.PyArray_SimpleNew(last_axis + 1, shape, replay.result_type)
        set_rows(replay, call, index, cnp.PyArray_DATA(array), cnp.PyArray_ITEMSIZE(array))
        if gradient:
            Py_INCREF(array)
            PyTuple_SET_ITEM(results, index - driver.inputs, array)
    cdef bint has_run = True
    if replay.is_shared:
        replay.run_shared(call, [operands, indices, held, results, array])
    elif replay.nanoseconds > GIL_FREE_NANOSECONDS:
        with nogil:
            has_run = replay.run_here(call)
    else:
        has_run = replay.run_here(call)
    if not has_run:
        return None
    return results if gradient else split_levels(array, replay.levels) if replay.levels else array
