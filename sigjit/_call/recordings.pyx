"""Repeats NumPy's calls that take several jobs or have index arrays: windows, intervals, stamps and long paths.

A call is recorded if one of its kind has come here before. The kind includes the values of its index arrays, but for
stamps that are only the time channel. Those are checked afresh each time.
"""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memset

from .._runtime.interfaces cimport Call, address
from .replay cimport MOST_NUMBERS, Replay, set_rows

import numpy as np

from .._base.small_arrays import new_rows
from .._paths.narrow_times import narrow_type
from .._paths.rules import WindowRule
from .._paths.shapes import shaped_paths
from .calls import load_and_run

cnp.import_array()

cdef enum:
    MOST_KEY_BYTES = 1 << 15  # of one index array
    KINDS_KEPT = 16  # for one request

cdef object SEEN = object()


@cython.final
cdef class Recording(Replay):
    cdef object arranged, shape, dtype, lengths, stamps
    cdef Py_ssize_t count, longest


def run_or_repeat(request, dict kinds, tuple operands, bint gradient, lengths, windows, stamps, intervals):
    """Do as `load_and_run`, and also return the bytes of any recording that is added to the request's `kinds`."""
    cdef bint cuts_by_stamps = intervals is not None or (isinstance(windows, WindowRule) and windows._reads_stamps)
    key = (
        *[fingerprint(operand, False) for operand in operands], fingerprint(lengths, True), fingerprint(windows, True),
        fingerprint(stamps, cuts_by_stamps), fingerprint(intervals, True),
    )
    is_plain = False not in key and all([operand.dtype.char in "fd" for operand in operands])
    found = kinds.get(key) if is_plain else False
    if isinstance(found, Recording):
        if not (<Recording>found).charge():  # its plan is due to be chosen again
            found = SEEN
        elif (result := repeat(<Recording>found, operands, gradient, stamps)) is not None:
            return [result], 0
    records = found is SEEN
    results, call = load_and_run(request, operands, gradient, lengths, windows, stamps, intervals, records=records)
    if found is None and len(kinds) >= KINDS_KEPT:
        kinds.clear()
    if found is None:
        kinds[key] = SEEN
    elif records:
        found = recording_of(call, request.workers, operands, gradient, stamps, not cuts_by_stamps)
        # A call that is too long to record may yet become shorter.
        kinds[key] = found or (SEEN if call.choice and call.choice.time_spent else False)
    return results, call.recorded[0].held_bytes + 1 if records and found is not False else 0


cdef object fingerprint(value, bint with_numbers):
    """Return what must be equal in calls of one kind, or False for an argument that needs a closer look."""
    if value is None:
        return None
    if not cnp.PyArray_CheckExact(value):
        return value._text() if isinstance(value, WindowRule) else False
    cdef cnp.ndarray array = <cnp.ndarray>value
    if not cnp.PyArray_ISCARRAY_RO(array) or cnp.PyArray_TYPE(array) > cnp.NPY_DOUBLE:
        return False
    if with_numbers and cnp.PyArray_NBYTES(array) > MOST_KEY_BYTES:
        return False
    return cnp.PyArray_TYPE(array), value.shape, value.tobytes() if with_numbers else None


cdef object recording_of(call, workers, tuple operands, bint gradient, stamps, bint stamps_may_change):
    """Return False if the call cannot be repeated."""
    driver, given = call.recorded
    if driver is None or not all([address(own) == address(operand) for own, operand in zip(given, operands)]):
        return False
    cdef Recording recording = Recording(call.choice, workers, driver)
    paths, result = call.paths, given[len(operands)]
    if result.size >= MOST_NUMBERS:
        return False
    if stamps is not None and stamps_may_change:
        if not recording.expect_stamps(stamps.dtype, paths, narrow_type(stamps)):
            return False
    elif stamps is not None:
        recording.stamps = paths.stamps.copy()
    recording.arranged = (shaped_paths(paths.shape) if gradient else call.layout).arranged
    recording.shape, recording.dtype = result.shape, result.dtype
    recording.count, recording.longest = paths.size, paths.longest
    recording.lengths = None if paths.lengths is None else np.array(paths.lengths, np.int64)
    return recording


cdef object repeat(Recording recording, tuple operands, bint gradient, stamps):
    """Return the result, or None if the stamps need a closer look."""
    cdef Call call
    cdef bint has_run
    memset(&call, 0, sizeof(Call))
    call.count, call.longest, call.lengths = recording.count, recording.longest, <int64_t*>address(recording.lengths)
    call.stamps, call.threads = address(recording.stamps), recording.allowed_threads()
    if recording.stamp_count:
        room = np.empty(recording.stamp_count)
        if not recording.read_stamps(&call, address(stamps), address(room)):
            return None
    result = np.zeros(recording.shape, recording.dtype) if gradient else new_rows(recording.shape, recording.dtype)
    for index, array in enumerate((*operands, result)):
        set_rows(recording, &call, index, address(array), array.itemsize)
    with nogil:
        has_run = recording.run_here(&call)
    return recording.arranged(result) if has_run else None
