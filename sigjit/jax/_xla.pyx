"""The handler for XLA's foreign function interface.

The first call of a kind runs in Python. Its plan's one driver, or else a recording of its jobs, becomes a replay.
Later calls of the kind run on XLA's buffers without the GIL.
"""

cimport cython
cimport numpy as cnp
from cpython cimport pythread
from cpython.exc cimport PyErr_SetInterrupt
from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.limits cimport INT_MAX
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcmp, memset

from .._call.replay cimport MAX_BUFFERS, Call, Replay, describe_lengths, set_rows
from ._ffi cimport CANCELLED, F64, INVALID_ARGUMENT, MAJOR_VERSION, METADATA_EXTENSION, S32, S64
from ._ffi cimport Api, Buffer, Buffers, Frame, OrdinalArguments, StreamArguments, Text, Version, new_error

import time

import numpy as np

from .._call.replay import LONG_SECONDS, finish_interrupted_jobs

cnp.import_array()

cdef dict NUMPY_TYPES = {
    2: cnp.NPY_INT8, 3: cnp.NPY_INT16, S32: cnp.NPY_INT32, S64: cnp.NPY_INT64, 6: cnp.NPY_UINT8, 7: cnp.NPY_UINT16,
    8: cnp.NPY_UINT32, 9: cnp.NPY_UINT64, 11: cnp.NPY_FLOAT32, F64: cnp.NPY_FLOAT64,
}

cdef enum:
    REPLAYS_KEPT = 128
    REPLAYS_OF_A_KEY = 4  # that differ in their windows or intervals
    HASH_FACTOR = 1_000_000_007
    MOST_FIXED = 3  # stamps, lengths and pairs
    MOST_HELD_BYTES = 1 << 20
    LENGTHS = 2  # their slot, and so their place among the roles that the text starts with

# Calls with equal keys and equal texts have the same plan.
cdef struct Key:
    int64_t sizes[MAX_BUFFERS]
    int64_t dtypes[MAX_BUFFERS]
    Py_ssize_t points, width, segments, mean_segments
    uint64_t shapes  # a hash of them, since index arrays of one size can broadcast in several ways


# The values that a buffer must have.
cdef struct Fixed:
    Py_ssize_t place
    Text values


@cython.final
cdef class XlaCall(Replay):
    cdef Key key
    cdef list held
    cdef Text text
    cdef Fixed fixed[MOST_FIXED]
    cdef Py_ssize_t places[MAX_BUFFERS]
    cdef Py_ssize_t fixed_count, stamps_place, users, threads
    cdef const void* own_stamps  # where a number stands for them
    cdef Py_ssize_t listed  # paths, if they lie end to end
    cdef const int64_t* starts
    cdef const int64_t* lengths
    cdef bint takes_paths, sums_gradient


# The lock guards these. Nothing that holds it waits for the GIL.
cdef pythread.PyThread_type_lock lock = pythread.PyThread_allocate_lock()
cdef PyObject* replays[REPLAYS_KEPT]
cdef Py_ssize_t next_replay = 0, running = 0, python_calls = 0
cdef bint is_closed = False
cdef Version version = Version(sizeof(Version), NULL, MAJOR_VERSION, 1)  # XLA's own, once it has shown that
cdef object run_in_python, launch_in_python


def handler(run):
    """Return the capsule to register. `run` fills in the outputs, and may return what a replay needs."""
    global run_in_python
    run_in_python = run
    return PyCapsule_New(<void*>handle, NULL, NULL)


def gpu_handler(launch):
    """Return the capsule for CUDA. `launch` gets the text, the buffers, the number of the device, and the stream."""
    global launch_in_python
    launch_in_python = launch
    return PyCapsule_New(<void*>handle_on_gpu, NULL, NULL)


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


cdef bint answer_about_version(Frame* frame) noexcept nogil:
    """XLA never refuses its own version. A refusal would stop its client from starting."""
    if frame.extensions == NULL or frame.extensions.kind != METADATA_EXTENSION:
        return False
    if frame.api != NULL:
        version.major, version.minor = frame.api.version.major, frame.api.version.minor
    frame.extensions.metadata.version, frame.extensions.metadata.traits = version, 0
    return True


cdef bint enter(int change) noexcept nogil:
    """Count a call in or out, and tell whether calls are still taken."""
    global running
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    cdef bint is_open = not is_closed
    running += change
    pythread.PyThread_release_lock(lock)
    return is_open


cdef void* handle_on_gpu(Frame* frame) noexcept nogil:
    if answer_about_version(frame):
        return NULL
    if frame.api.version.major != MAJOR_VERSION or frame.api.size < sizeof(Api):
        return new_error(frame, b"sigjit cannot run on the GPU with this JAX: set SIGJIT_GPU=off", INVALID_ARGUMENT)
    cdef StreamArguments stream = StreamArguments(sizeof(StreamArguments), NULL, frame.context, NULL)
    cdef OrdinalArguments device = OrdinalArguments(sizeof(OrdinalArguments), NULL, frame.context, 0)
    cdef void* error = frame.api.get_stream(&stream)
    if error != NULL or (error := frame.api.get_ordinal(&device)) != NULL:
        return error
    if enter(1):
        with gil:
            error = launch_with_python(frame, device.ordinal, <size_t>stream.stream)
    else:
        error = new_error(frame, b"Python is exiting", CANCELLED)
    enter(-1)
    return error


cdef void* launch_with_python(Frame* frame, int ordinal, size_t stream) noexcept:
    cdef Text* text = frame.attributes.values[0]
    cdef Buffer* buffer
    try:
        buffers = []
        for index in range(frame.inputs.count + frame.outputs.count):
            buffer = buffer_of(frame, index)
            shape, dtype = [buffer.shape[axis] for axis in range(buffer.rank)], NUMPY_TYPES[buffer.dtype]
            buffers.append((<size_t>buffer.data, tuple(shape), cnp.PyArray_DescrFromType(dtype).name))
        launch_in_python(text.data[: text.length], buffers, ordinal, stream)
        return NULL
    except BaseException as error:
        return reported(frame, error)


cdef void* reported(Frame* frame, error) noexcept:
    message = f"{type(error).__name__}: {error}".encode(errors="replace")
    if isinstance(error, KeyboardInterrupt):
        PyErr_SetInterrupt()
    return new_error(frame, message, INVALID_ARGUMENT)


cdef void* handle(Frame* frame) noexcept nogil:
    global running
    if answer_about_version(frame):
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
    cdef void* stamps = NULL
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    is_refused, running = is_closed, running + 1
    if has_key and not is_refused:
        replay = claim(&key, frame)
    pythread.PyThread_release_lock(lock)
    cdef bint is_replayed = replay != NULL and (
        take_stamps(<XlaCall>replay, frame, &call, &stamps)
        and point_at_buffers(<XlaCall>replay, frame, &key, &call, &sums)
    )
    if is_refused:
        error = new_error(frame, b"Python is exiting", CANCELLED)
    elif not is_replayed or (<XlaCall>replay).is_shared or not (<XlaCall>replay).run_here(&call):
        with gil:
            error = with_python(frame, &key if has_key else NULL, replay if is_replayed else NULL, &call)
    if sums != NULL:
        hand_out(frame, &key, sums)
    free(sums)
    free(stamps)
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
        key.sizes[index], key.dtypes[index], key.shapes = 1, buffer.dtype, key.shapes * HASH_FACTOR
        for axis in range(buffer.rank):
            key.sizes[index] *= buffer.shape[axis]
            key.shapes = key.shapes * HASH_FACTOR + <uint64_t>buffer.shape[axis]
        if key.sizes[index] == 0:
            return False
    call.first_mark = call.period = 1
    call.count, call.longest = key.sizes[0] // (key.points * key.width), key.points
    cdef const char* roles = frame.attributes.values[0].data
    if frame.attributes.values[0].length <= LENGTHS or roles[LENGTHS] == c"-":
        return True
    index = 1 + (roles[1] != c"-")
    buffer = buffer_of(frame, index)
    if buffer.dtype != S32 and buffer.dtype != S64:
        return True
    if key.sizes[index] != call.count:  # they are those of a list, which a replay compares
        return True
    if key.sizes[0] > INT_MAX:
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


cdef bint has_same_indices(XlaCall replay, Frame* frame) noexcept nogil:
    cdef Fixed fixed
    for fixed in replay.fixed[: replay.fixed_count]:
        if memcmp(buffer_of(frame, fixed.place).data, fixed.values.data, fixed.values.length):
            return False
    return True


cdef PyObject* claim(Key* key, Frame* frame) noexcept nogil:
    """Find a replay that is not yet due to be planned again, and keep it from being freed."""
    cdef PyObject* replay
    for replay in replays:
        if replay != NULL and matches(<XlaCall>replay, key, frame.attributes.values[0]):
            if has_same_indices(<XlaCall>replay, frame) and (<XlaCall>replay).charge():
                count_user(<XlaCall>replay, 1)
                return replay
    return NULL


cdef inline void count_user(XlaCall replay, int change) noexcept nogil:
    replay.users += change


cdef bint take_stamps(XlaCall replay, Frame* frame, Call* call, void** room) noexcept nogil:
    """Return False if they need a closer look."""
    if replay.stamp_count == 0:
        return True
    if replay.listed:
        call.count, call.starts, call.lengths = replay.listed, replay.starts, replay.lengths
    cdef const void* given = replay.own_stamps
    if given == NULL:
        given = buffer_of(frame, replay.stamps_place).data
    room[0] = malloc(replay.stamp_count * sizeof(double))
    return room[0] != NULL and replay.read_stamps(call, given, room[0])


cdef bint point_at_buffers(XlaCall replay, Frame* frame, Key* key, Call* call, double** sums) noexcept nogil:
    """Return False if there is no room for the `sums` of a gradient that is handed out afterwards."""
    cdef Py_ssize_t index, place, itemsize
    cdef Buffer* buffer
    call.threads = replay.threads
    if not replay.takes_paths:
        call.count, call.longest = call.count * call.longest, 1
    for index in range(replay.driver.inputs + replay.driver.outputs):
        place = replay.places[index]
        buffer = buffer_of(frame, place)
        itemsize = 8 if buffer.dtype == F64 else 4
        set_rows(replay, call, index, buffer.data, <int>itemsize)
        if replay.takes_paths and index == 2 and not replay.sums_gradient:  # the gradient of the points is added to
            memset(buffer.data, 0, key.sizes[place] * itemsize)
    if replay.sums_gradient:
        sums[0] = <double*>calloc(key.sizes[0] // key.width * replay.driver.width[2], sizeof(double))
        set_rows(replay, call, 2, sums[0], sizeof(double))
    return sums[0] != NULL or not replay.sums_gradient


cdef void hand_out(Frame* frame, Key* key, double* sums) noexcept nogil:
    """Round a gradient into its buffers. If the stamps have one, it is the last column, and paths may share them."""
    cdef Py_ssize_t points = key.sizes[0] // key.width, width = key.width + frame.outputs.count - 1, point
    if frame.outputs.count == 1:
        copy_rows(frame.outputs.items[0], sums, 1, key.sizes[0], 0)
        return
    cdef Py_ssize_t stamps = key.sizes[frame.inputs.count + 1]
    for point in range(stamps, points):
        sums[point % stamps * width + key.width] += sums[point * width + key.width]
    copy_rows(frame.outputs.items[0], sums, points, key.width, width)
    copy_rows(frame.outputs.items[1], sums + key.width, stamps, 1, width)


cdef void copy_rows(Buffer* out, double* rows, Py_ssize_t count, Py_ssize_t width, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t row, column
    for row in range(count):
        for column in range(width):
            if out.dtype == F64:
                (<double*>out.data)[row * width + column] = rows[row * stride + column]
            else:
                (<float*>out.data)[row * width + column] = <float>rows[row * stride + column]


cdef void* with_python(Frame* frame, Key* key, PyObject* replay, Call* call) noexcept:
    """Start the threads of a long replay, or else run the call. Either way the kernels let the GIL go."""
    global python_calls
    cdef Text* text = frame.attributes.values[0]
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    python_calls += 1
    pythread.PyThread_release_lock(lock)
    try:
        if replay != NULL:
            (<XlaCall>replay).run_shared(call, [])
            return NULL
        held = text.data[: text.length]
        inputs = arrays_of(&frame.inputs)
        found = run_in_python(held, inputs, arrays_of(&frame.outputs))
        if found is not None and key != NULL:
            remember(key, frame, held, found, inputs)
        return NULL
    except BaseException as error:
        finish_interrupted_jobs()
        return reported(frame, error)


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


cdef XlaCall replay_of(Key* key, bytes text, found, list inputs):
    cdef XlaCall replay = XlaCall(found.choice, found.workers, found.recorded)
    size = sum([inputs[place].nbytes for place in found.fixed]) + (found.recorded.held_bytes if found.recorded else 0)
    size += found.paths.stamps.nbytes if found.stamps is not None and found.stamps[0] is None else 0
    if replay.driver is None or size > MOST_HELD_BYTES:
        return None
    replay.key, replay.held, replay.text = key[0], [text], Text(text, len(text))
    if found.stamps is not None:
        place, dtype, narrow_type = found.stamps
        if not replay.expect_stamps(dtype, found.paths, narrow_type):
            return None
        if place is None:
            replay.own_stamps = held_copy(replay, found.paths.stamps)
        else:
            replay.stamps_place = place
        if found.paths.is_ragged:
            starts, lengths = [np.asarray(extent, np.int64) for extent in found.paths.extents()]
            replay.starts, replay.lengths = <int64_t*>held_copy(replay, starts), <int64_t*>held_copy(replay, lengths)
            replay.listed = len(starts)
    for index, place in enumerate(found.places):
        replay.places[index] = place
    for index, place in enumerate(found.fixed):
        replay.held.append(values := inputs[place].tobytes())
        replay.fixed[index], replay.fixed_count = Fixed(place, Text(<bytes>values, len(values))), index + 1
    replay.takes_paths, replay.sums_gradient = found.paths is not None, found.sums_gradient
    # Only a long call needs Python, to answer Ctrl-C. With one worker, XLA's thread would only wait.
    replay.threads, is_long = replay.allowed_threads(), replay.nanoseconds >= 1e9 * LONG_SECONDS
    replay.is_shared &= is_long and found.workers != 1 and found.recorded is None
    return replay


cdef const void* held_copy(XlaCall replay, array) except NULL:
    replay.held.append(copy := array.copy())
    return cnp.PyArray_DATA(<cnp.ndarray?>copy)


cdef void remember(Key* key, Frame* frame, bytes text, found, list inputs) except *:
    """Put a replay in place of its forerunner, or of the last of too many like it, or else of the oldest."""
    global next_replay
    cdef XlaCall replay = replay_of(key, text, found, inputs)
    cdef PyObject* old = NULL
    cdef Py_ssize_t index, place = -1, alike = 0
    if replay is None:
        return
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    for index in range(REPLAYS_KEPT):
        if place < 0 and replays[index] != NULL and matches(<XlaCall>replays[index], key, &replay.text):
            alike += 1
            if alike == REPLAYS_OF_A_KEY or has_same_indices(<XlaCall>replays[index], frame):
                place = index
    if place < 0:
        place, next_replay = next_replay, (next_replay + 1) % REPLAYS_KEPT
    if replays[place] == NULL or (<XlaCall>replays[place]).users == 0:
        Py_INCREF(replay)
        old, replays[place] = replays[place], <PyObject*>replay
    pythread.PyThread_release_lock(lock)
    Py_XDECREF(old)
