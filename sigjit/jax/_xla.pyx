"""The handler for XLA's foreign function interface. Its structures are declared here, so nothing is built against jaxlib.

The first call of a kind runs in Python. If its plan is a single driver, that becomes a replay, and later calls of
the kind run on XLA's buffers without the GIL.
"""

cimport cython
cimport numpy as cnp
from cpython cimport pythread
from cpython.exc cimport PyErr_SetInterrupt
from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.limits cimport INT_MAX
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memset

from .._call.replay cimport MAX_BUFFERS, Call, Replay, describe_lengths, set_rows

import time

from .._call.replay import finish_interrupted_jobs

cnp.import_array()

# XLA's structures, as far as they are read. Each starts with its size and a list of extensions.
cdef struct Version:
    size_t size
    void* extensions
    int major, minor

cdef struct Metadata:
    size_t size
    Version version
    uint32_t traits

cdef struct Extension:
    size_t size
    int kind
    Extension* next
    Metadata* metadata

cdef struct ErrorArguments:
    size_t size
    void* extensions
    const char* message
    int code

cdef struct Api:
    size_t size
    void* extensions
    Version version
    void* internal
    void* (*create_error)(ErrorArguments*) noexcept nogil

cdef struct Buffer:
    size_t size
    void* extensions
    int dtype
    char* data
    int64_t rank
    int64_t* shape

cdef struct Buffers:
    size_t size
    void* extensions
    int64_t count
    int* kinds
    Buffer** items

cdef struct Text:
    const char* data
    size_t length

cdef struct Attributes:
    size_t size
    void* extensions
    int64_t count
    int* kinds
    Text** names
    Text** values

cdef struct Frame:
    size_t size
    Extension* extensions
    Api* api
    void* context
    int stage
    Buffers inputs, outputs
    Attributes attributes

cdef enum:
    MAJOR_VERSION = 0
    METADATA_EXTENSION = 1
    CANCELLED = 1
    INVALID_ARGUMENT = 3
    S32 = 4
    S64 = 5
    F64 = 12

cdef dict NUMPY_TYPES = {
    2: cnp.NPY_INT8, 3: cnp.NPY_INT16, S32: cnp.NPY_INT32, S64: cnp.NPY_INT64, 6: cnp.NPY_UINT8, 7: cnp.NPY_UINT16,
    8: cnp.NPY_UINT32, 9: cnp.NPY_UINT64, 11: cnp.NPY_FLOAT32, F64: cnp.NPY_FLOAT64,
}

cdef enum:
    REPLAYS_KEPT = 128

# Calls with equal keys and equal texts have the same plan.
cdef struct Key:
    int64_t sizes[MAX_BUFFERS]
    int64_t dtypes[MAX_BUFFERS]
    Py_ssize_t points, width, segments, mean_segments


@cython.final
cdef class XlaCall(Replay):
    cdef Key key
    cdef bytes held
    cdef Text text
    cdef bint takes_paths, rounds_gradient
    cdef Py_ssize_t users


# The lock guards these. Nothing that holds it waits for the GIL.
cdef pythread.PyThread_type_lock lock = pythread.PyThread_allocate_lock()
cdef PyObject* replays[REPLAYS_KEPT]
cdef Py_ssize_t next_replay = 0, running = 0, python_calls = 0
cdef bint is_closed = False
cdef Version version = Version(sizeof(Version), NULL, MAJOR_VERSION, 1)  # XLA's own, once it has shown that
cdef object run_in_python


def handler(run):
    """Return the capsule to register. `run` fills in the outputs, and may return what a replay needs."""
    global run_in_python
    run_in_python = run
    return PyCapsule_New(<void*>handle, NULL, NULL)


def close():
    """Refuse new calls and wait for the others. A thread that wants the GIL while Python exits never returns."""
    global is_closed
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    is_closed = True
    pythread.PyThread_release_lock(lock)
    while running:
        time.sleep(0.001)


def knows_version():
    """Tell whether XLA's structures are those declared here. A later minor version only adds to them."""
    return version.major == MAJOR_VERSION


def calls_in_python():
    return python_calls


cdef void* handle(Frame* frame) noexcept nogil:
    global running
    if frame.extensions != NULL and frame.extensions.kind == METADATA_EXTENSION:
        # XLA never refuses its own version. A refusal would stop its CPU client from starting.
        if frame.api != NULL:
            version.major, version.minor = frame.api.version.major, frame.api.version.minor
        frame.extensions.metadata.version, frame.extensions.metadata.traits = version, 0
        return NULL
    if version.major != MAJOR_VERSION:
        return new_error(frame, b"this JAX is too new for sigjit to run an exported program", INVALID_ARGUMENT)
    cdef Key key
    cdef Call call
    cdef int64_t* indices = NULL
    cdef bint has_key = describe(frame, &key, &call, &indices), is_refused
    cdef PyObject* replay = NULL
    cdef void* error = NULL
    cdef double* sums = NULL
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    is_refused, running = is_closed, running + 1
    if has_key and not is_refused:
        replay = claim(&key, frame.attributes.values[0])
    pythread.PyThread_release_lock(lock)
    cdef bint is_replayed = replay != NULL and point_at_buffers(<XlaCall>replay, frame, &key, &call, &sums)
    if is_refused:
        error = new_error(frame, b"Python is exiting", CANCELLED)
    elif not is_replayed or (<XlaCall>replay).is_shared or not (<XlaCall>replay).run_here(&call):
        with gil:
            error = with_python(frame, &key if has_key else NULL, replay if is_replayed else NULL, &call)
    if sums != NULL:
        round_into(<float*>frame.outputs.items[0].data, sums, key.sizes[0])
    free(sums)
    free(indices)
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    running -= 1
    if replay != NULL:
        count_user(<XlaCall>replay, -1)
    pythread.PyThread_release_lock(lock)
    return error


cdef inline Buffer* buffer_of(Frame* frame, Py_ssize_t index) noexcept nogil:
    return frame.inputs.items[index] if index < frame.inputs.count else frame.outputs.items[index - frame.inputs.count]


cdef bint describe(Frame* frame, Key* key, Call* call, int64_t** indices) noexcept nogil:
    """Fill in the key, and the index arrays of any lengths. Return False for a call that no replay can take."""
    cdef Buffer* buffer = frame.inputs.items[0]
    cdef Py_ssize_t index, axis, rank = buffer.rank
    if rank == 0 or frame.inputs.count + frame.outputs.count > MAX_BUFFERS:
        return False
    memset(key, 0, sizeof(Key))
    memset(call, 0, sizeof(Call))
    key.points, key.width = buffer.shape[rank - 2] if rank > 1 else 1, buffer.shape[rank - 1]
    for index in range(frame.inputs.count + frame.outputs.count):
        buffer = buffer_of(frame, index)
        key.sizes[index], key.dtypes[index] = 1, buffer.dtype
        for axis in range(buffer.rank):
            key.sizes[index] *= buffer.shape[axis]
        if key.sizes[index] == 0:
            return False
    call.first_mark = call.period = 1
    call.count, call.longest = key.sizes[0] // (key.points * key.width), key.points
    buffer = buffer_of(frame, 1)
    if buffer.dtype != S32 and buffer.dtype != S64:
        return True
    if key.sizes[1] != call.count or key.sizes[0] > INT_MAX:
        return False
    indices[0] = <int64_t*>malloc(3 * call.count * sizeof(int64_t))
    if indices[0] == NULL:
        return False
    for index in range(call.count):
        indices[0][index] = (<int32_t*>buffer.data)[index] if buffer.dtype == S32 else (<int64_t*>buffer.data)[index]
    return describe_lengths(call, indices[0], &key.segments, &key.mean_segments)


cdef inline bint matches(XlaCall replay, Key* key, Text* text) noexcept nogil:
    return (
        memcmp(key, &replay.key, sizeof(Key)) == 0 and text.length == replay.text.length
        and memcmp(text.data, replay.text.data, text.length) == 0
    )


cdef PyObject* claim(Key* key, Text* text) noexcept nogil:
    """Find a replay that is not yet due to be planned again, and keep it from being freed."""
    cdef PyObject* replay
    for replay in replays:
        if replay != NULL and matches(<XlaCall>replay, key, text) and (<XlaCall>replay).charge():
            count_user(<XlaCall>replay, 1)
            return replay
    return NULL


cdef inline void count_user(XlaCall replay, int change) noexcept nogil:
    replay.users += change


cdef bint point_at_buffers(XlaCall replay, Frame* frame, Key* key, Call* call, double** sums) noexcept nogil:
    """Return False if there is no room for the `sums` of a gradient that is rounded afterwards."""
    cdef Py_ssize_t index, place, itemsize
    cdef Buffer* buffer
    if not replay.takes_paths:
        call.count, call.longest = call.count * call.longest, 1
    for index in range(replay.driver.inputs + replay.driver.outputs):
        place = index + (index > 0 and call.lengths != NULL)
        buffer = buffer_of(frame, place)
        itemsize = 8 if buffer.dtype == F64 else 4
        set_rows(replay, call, index, buffer.data, <int>itemsize)
        if replay.takes_paths and index == 2 and not replay.rounds_gradient:  # the gradient of the points is added to
            memset(buffer.data, 0, key.sizes[place] * itemsize)
    if replay.rounds_gradient:
        sums[0] = <double*>calloc(key.sizes[0], sizeof(double))
        set_rows(replay, call, 2, sums[0], sizeof(double))
    return sums[0] != NULL or not replay.rounds_gradient


cdef void round_into(float* out, const double* sums, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        out[index] = <float>sums[index]


cdef void* with_python(Frame* frame, Key* key, PyObject* replay, Call* call) noexcept:
    """Start a replay's threads, or else run the call. Either way the kernels let the GIL go."""
    global python_calls
    cdef Text* text = frame.attributes.values[0]
    try:
        if replay != NULL:
            (<XlaCall>replay).run_shared(call, [])
            return NULL
        pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
        python_calls += 1
        pythread.PyThread_release_lock(lock)
        held = text.data[: text.length]
        found = run_in_python(held, arrays_of(&frame.inputs), arrays_of(&frame.outputs))
        if found is not None and key != NULL:
            remember(key, held, found)
        return NULL
    except BaseException as error:
        finish_interrupted_jobs()
        message = f"{type(error).__name__}: {error}".encode(errors="replace")
        if isinstance(error, KeyboardInterrupt):
            PyErr_SetInterrupt()
        return new_error(frame, message, INVALID_ARGUMENT)


cdef void* new_error(Frame* frame, const char* message, int code) noexcept nogil:
    cdef ErrorArguments arguments = ErrorArguments(sizeof(ErrorArguments), NULL, message, code)
    return frame.api.create_error(&arguments)


cdef list arrays_of(Buffers* buffers):
    cdef cnp.npy_intp shape[64]
    cdef Buffer* buffer
    arrays = []
    for buffer in buffers.items[: buffers.count]:
        if buffer.rank > 64:
            raise ValueError("an array has more axes than NumPy allows")
        for axis in range(buffer.rank):
            shape[axis] = buffer.shape[axis]
        arrays.append(cnp.PyArray_SimpleNewFromData(<int>buffer.rank, shape, NUMPY_TYPES[buffer.dtype], buffer.data))
    return arrays


cdef void remember(Key* key, bytes text, found) except *:
    """Put a replay in place of its forerunner, or else of the oldest that is not in use."""
    global next_replay
    cdef XlaCall replay = XlaCall(found.choice, found.workers)
    cdef PyObject* old = NULL
    cdef Py_ssize_t index, place = next_replay
    if replay.driver is None:
        return
    replay.key, replay.held, replay.text = key[0], text, Text(text, len(text))
    replay.takes_paths, replay.rounds_gradient = found.takes_paths, found.rounds_gradient
    replay.is_shared &= found.workers != 1  # XLA's thread would only wait
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    for index in range(REPLAYS_KEPT):
        if replays[index] != NULL and matches(<XlaCall>replays[index], key, &replay.text):
            place = index
    if place == next_replay:
        next_replay = (next_replay + 1) % REPLAYS_KEPT
    if replays[place] == NULL or (<XlaCall>replays[place]).users == 0:
        Py_INCREF(replay)
        old, replays[place] = replays[place], <PyObject*>replay
    pythread.PyThread_release_lock(lock)
    Py_XDECREF(old)
