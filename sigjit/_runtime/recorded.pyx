"""The jobs of one call, as a single driver that runs them again on other arrays of the same shapes."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from .interfaces cimport MAX_BUFFERS, Call, Driver, Trim, address
from .jobs cimport bytes_for_threads, call_of, driver_of, run_to_the_end

from itertools import combinations

import numpy as np

cnp.import_array()

# A pointer counts from one of the call's first three arrays, or else from one of these.
cdef enum:
    STAMPS = 3
    SCRATCH = 4
    NOWHERE = 5
    POINTERS = MAX_BUFFERS + 2

cdef struct Step:
    void* driver
    Call call
    Py_ssize_t threads  # that it is worth
    int64_t scratch_bytes  # of each
    int homes[POINTERS]


cdef inline char** pointer_in(Call* call, int index) noexcept nogil:
    if index < MAX_BUFFERS:
        return &call.arrays[index].data
    return &call.states.data if index == MAX_BUFFERS else <char**>&call.stamps


@cython.final
cdef class RecordedDriver(Driver):
    """Takes the `given` arrays: the points, any g and the result, padded with None to three, and then the stamps.

    Each job comes with the threads that it is worth. They may also use `cleared` and `spare` arrays, which become
    scratch space, and `constants`, which are kept. Their index arrays are copied. Any other memory is refused, since
    its numbers may have come from the data.
    """

    cdef Step* steps
    cdef Py_ssize_t step_count
    cdef int64_t cleared_bytes
    cdef list held
    cdef readonly int64_t held_bytes

    def __init__(self, jobs, given, cleared, spare, constants):
        self.declare([given[0].shape[1], given[1].shape[1]], given[2] is not None, 1)
        self.width[2] = 0 if given[2] is None else given[2].shape[1]
        places = [(array, home, 0) for home, array in enumerate(given) if array is not None]
        if any([np.may_share_memory(one[0], other[0]) for one, other in combinations(places, 2)]):
            raise LookupError("a pointer could belong to either of two arrays")
        places += [(array, SCRATCH, self.reserve(array.nbytes)) for array in cleared]
        self.cleared_bytes = self.reserved
        places += [(array, SCRATCH, self.reserve(array.nbytes)) for array in spare]
        places += [(array, NOWHERE, <size_t>address(array)) for array in constants]
        self.held, self.held_bytes = list(constants), sum([array.nbytes for array in constants])
        self.steps = <Step*>malloc((len(jobs) + 1) * sizeof(Step))
        if self.steps == NULL:
            raise MemoryError
        for job, threads in jobs:
            self.steps[self.step_count].threads, self.steps[self.step_count].scratch_bytes = threads, job.scratch_bytes
            self.add_step(driver_of(job), call_of(job), places)

    def __dealloc__(self):
        free(self.steps)

    cdef void add_step(self, Driver driver, Call* call, list places) except *:
        cdef Step* step = self.steps + self.step_count
        cdef char** pointer
        cdef size_t distance
        if call.reader != NULL:
            raise LookupError("the points are not read as they are")
        step.driver, step.call, call = <void*>driver, call[0], &step.call
        self.held.append(driver)
        for index in range(POINTERS):
            pointer, step.homes[index] = pointer_in(call, index), NOWHERE
            for array, home, start in places if pointer[0] != NULL else ():
                distance = <size_t>pointer[0] - <size_t>address(array)
                if distance < <size_t>array.nbytes:
                    pointer[0], step.homes[index] = <char*>(<size_t>start + distance), home
                    break
            else:
                if pointer[0] != NULL:
                    raise LookupError(f"a {type(driver).__name__} has an array of unknown origin")
        cdef Py_ssize_t size = call.count * sizeof(int64_t)
        call.starts, call.lengths = self.copied(call.starts, size), self.copied(call.lengths, size)
        call.time_steps, call.from_origin = self.copied(call.time_steps, size), self.copied(call.from_origin, size)
        call.start_points, call.first_rows = self.copied(call.start_points, size), self.copied(call.first_rows, size)
        call.longest_first = self.copied(call.longest_first, size)
        call.trims = <Trim*>self.copied(call.trims, call.count * sizeof(Trim))
        self.step_count += 1

    cdef int64_t* copied(self, const void* numbers, cnp.npy_intp size) except? NULL:
        if numbers == NULL:
            return NULL
        self.held.append(cnp.PyArray_SimpleNewFromData(1, &size, cnp.NPY_UINT8, <void*>numbers).copy())
        self.held_bytes += size
        return <int64_t*>address(self.held[len(self.held) - 1])

    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil:
        return 1

    cdef int64_t scratch_bytes(self, Call* call) noexcept nogil:
        cdef int64_t most = 0
        cdef Py_ssize_t number, threads
        for number in range(self.step_count):
            threads = max(min(call.threads, self.steps[number].threads), <Py_ssize_t>1)
            most = max(most, bytes_for_threads(self.steps[number].scratch_bytes, threads))
        return self.reserved + most

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef size_t[6] bases = [0, 0, 0, <size_t>call.stamps, <size_t>scratch, 0]
        cdef Py_ssize_t number
        cdef Call own
        cdef int index
        for index in range(STAMPS):
            bases[index] = <size_t>call.arrays[index].data
        memset(scratch, 0, self.cleared_bytes)
        for number in range(self.step_count):
            own = self.steps[number].call
            for index in range(POINTERS):
                pointer = pointer_in(&own, index)
                pointer[0] = <char*>(<size_t>pointer[0] + bases[self.steps[number].homes[index]])
            own.threads = min(call.threads, self.steps[number].threads)
            run_to_the_end(<Driver>self.steps[number].driver, &own, own.threads, scratch + self.reserved)
