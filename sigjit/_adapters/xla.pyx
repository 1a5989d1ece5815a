"""The handler for XLA's foreign function interface. Its structures are declared here, so nothing is built against jaxlib.

The first call of a kind is served in Python. If its plan is a single driver, that becomes a route, and later calls of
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

from .._runtime.interfaces cimport ALIGNMENT, MAX_BUFFERS, Call, Driver, Rows, aligned
from .._runtime.jobs cimport Account, describe_lengths, job_of

import time

from .._plan import threads
from .._runtime.jobs import finish_interrupted_jobs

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
    ROUTES_KEPT = 128
    MOST_SCRATCH_BYTES = 1 << 24  # that need no look at the free memory

# Calls with equal keys and equal texts have the same plan.
cdef struct Key:
    int64_t sizes[MAX_BUFFERS]
    int64_t dtypes[MAX_BUFFERS]
    Py_ssize_t points, width, segments, mean_segments


@cython.final
cdef class Route:
    cdef Key key
    cdef bytes held
    cdef Text text
    cdef Driver driver
    cdef Account account  # as in the planner's Choice
    cdef double nanoseconds, due
    cdef object workers
    cdef bint takes_paths, is_shared, rounds_gradient
    cdef Py_ssize_t users


# The lock guards these. Nothing that holds it waits for the GIL.
cdef pythread.PyThread_type_lock lock = pythread.PyThread_allocate_lock()
cdef PyObject* routes[ROUTES_KEPT]
cdef Py_ssize_t next_route = 0, running = 0, served = 0
cdef bint is_closed = False
cdef Version version = Version(sizeof(Version), NULL, MAJOR_VERSION, 1)  # XLA's own, once it has shown that
cdef object serve_in_python


def handler(serve):
    """Return the capsule to register. `serve` fills in the outputs, and may return what a route needs."""
    global serve_in_python
    serve_in_python = serve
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
    return served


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
    cdef int64_t* tables = NULL
    cdef bint has_key = describe(frame, &key, &call, &tables), is_refused
    cdef PyObject* route = NULL
    cdef void* error = NULL
    cdef double* sums = NULL
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    is_refused, running = is_closed, running + 1
    if has_key and not is_refused:
        route = claim(&key, frame.attributes.values[0])
    pythread.PyThread_release_lock(lock)
    cdef bint is_routed = route != NULL and point_at_buffers(<Route>route, frame, &key, &call, &sums)
    if is_refused:
        error = new_error(frame, b"Python is exiting", CANCELLED)
    elif not is_routed or (<Route>route).is_shared or not run_here(<Route>route, &call):
        with gil:
            error = with_python(frame, &key if has_key else NULL, route if is_routed else NULL, &call)
    if sums != NULL:
        round_into(<float*>frame.outputs.items[0].data, sums, key.sizes[0])
    free(sums)
    free(tables)
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    running -= 1
    if route != NULL:
        count_user(<Route>route, -1)
    pythread.PyThread_release_lock(lock)
    return error


cdef inline Buffer* buffer_of(Frame* frame, Py_ssize_t index) noexcept nogil:
    return frame.inputs.items[index] if index < frame.inputs.count else frame.outputs.items[index - frame.inputs.count]


cdef bint describe(Frame* frame, Key* key, Call* call, int64_t** tables) noexcept nogil:
    """Fill in the key, and the tables of any lengths. Return False for a call that no route can take."""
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
    tables[0] = <int64_t*>malloc(3 * call.count * sizeof(int64_t))
    if tables[0] == NULL:
        return False
    for index in range(call.count):
        tables[0][index] = (<int32_t*>buffer.data)[index] if buffer.dtype == S32 else (<int64_t*>buffer.data)[index]
    return describe_lengths(call, tables[0], &key.segments, &key.mean_segments)


cdef inline bint matches(Route route, Key* key, Text* text) noexcept nogil:
    return (
        memcmp(key, &route.key, sizeof(Key)) == 0 and text.length == route.text.length
        and memcmp(text.data, route.text.data, text.length) == 0
    )


cdef PyObject* claim(Key* key, Text* text) noexcept nogil:
    """Find a route that is not yet due to be planned again, and keep it from being freed."""
    cdef PyObject* route
    for route in routes:
        if route != NULL and matches(<Route>route, key, text) and charge(<Route>route):
            count_user(<Route>route, 1)
            return route
    return NULL


cdef inline bint charge(Route route) noexcept nogil:
    if route.account is None:
        return True
    route.account.spent = route.account.spent + route.nanoseconds
    return route.account.spent < route.due


cdef inline void count_user(Route route, int change) noexcept nogil:
    route.users += change


cdef bint point_at_buffers(Route route, Frame* frame, Key* key, Call* call, double** sums) noexcept nogil:
    """Return False if there is no room for the `sums` of a gradient that is rounded afterwards."""
    cdef Py_ssize_t index, place, itemsize
    cdef Buffer* buffer
    if not route.takes_paths:
        call.count, call.longest = call.count * call.longest, 1
    for index in range(route.driver.inputs + route.driver.outputs):
        place = index + (index > 0 and call.lengths != NULL)
        buffer = buffer_of(frame, place)
        itemsize = 8 if buffer.dtype == F64 else 4
        call.arrays[index] = Rows(buffer.data, route.driver.width[index] * itemsize, <int>itemsize)
        if route.takes_paths and index == 2 and not route.rounds_gradient:  # the gradient of the points is added to
            memset(buffer.data, 0, key.sizes[place] * itemsize)
    if route.rounds_gradient:
        sums[0] = <double*>calloc(key.sizes[0], sizeof(double))
        call.arrays[2] = Rows(<char*>sums[0], route.driver.width[2] * sizeof(double), sizeof(double))
    return sums[0] != NULL or not route.rounds_gradient


cdef void round_into(float* out, const double* sums, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(count):
        out[index] = <float>sums[index]


cdef bint run_here(Route route, Call* call) noexcept nogil:
    cdef Py_ssize_t task
    cdef int64_t size = route.driver.scratch_bytes(call)
    cdef void* memory = malloc(size + ALIGNMENT) if size < MOST_SCRATCH_BYTES else NULL
    if memory == NULL:
        return False
    for task in range(route.driver.tasks(call)):
        route.driver.run(call, task, aligned(memory))
    free(memory)
    return True


cdef void* with_python(Frame* frame, Key* key, PyObject* route, Call* call) noexcept:
    """Start a route's threads, or else serve the call. Either way the kernels let the GIL go."""
    global served
    cdef Text* text = frame.attributes.values[0]
    try:
        if route != NULL:
            job = job_of((<Route>route).driver, call, [])
            threads.run(job, 1e-9 * (<Route>route).nanoseconds, (<Route>route).workers)
            return NULL
        pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
        served += 1
        pythread.PyThread_release_lock(lock)
        held = text.data[: text.length]
        found = serve_in_python(held, arrays_of(&frame.inputs), arrays_of(&frame.outputs))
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
    """Put a route in place of its forerunner, or else of the oldest that is not in use."""
    global next_route
    cdef Route route = Route()
    cdef PyObject* old = NULL
    cdef Py_ssize_t index, place = next_route
    route.key, route.held, route.text = key[0], text, Text(text, len(text))
    route.driver, route.account, route.due, route.nanoseconds = found.driver, found.account, found.due, found.nanoseconds
    route.workers, route.takes_paths, route.is_shared = found.workers, found.takes_paths, found.is_shared
    route.rounds_gradient = found.rounds_gradient
    pythread.PyThread_acquire_lock(lock, pythread.WAIT_LOCK)
    for index in range(ROUTES_KEPT):
        if routes[index] != NULL and matches(<Route>routes[index], key, &route.text):
            place = index
    if place == next_route:
        next_route = (next_route + 1) % ROUTES_KEPT
    if routes[place] == NULL or (<Route>routes[place]).users == 0:
        Py_INCREF(route)
        old, routes[place] = routes[place], <PyObject*>route
    pythread.PyThread_release_lock(lock)
    Py_XDECREF(old)
