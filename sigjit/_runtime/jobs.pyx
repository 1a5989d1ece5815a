"""One call of a driver, shared among native threads. They run no Python, so they start fast and never need the GIL."""

cimport cython
cimport numpy as cnp
from cpython cimport pythread
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t

from .interfaces cimport ALIGNMENT, Rows, Trim, address, aligned, cancel, ceiling, count_up, is_cancelled, padded
from .reader cimport Reader

import time

import numpy as np

cnp.import_array()

cdef enum:
    CLAIMS = 128  # a job is handed out in about this many slices
    SPINS = 4000  # tries for a thread that is about to finish, which take less time than sleeping and being woken
    PATIENCE_MICROSECONDS = 100000

cdef extern from "pythread.h" nogil:
    int PyThread_acquire_lock_timed(pythread.PyThread_type_lock, long long microseconds, int interruptible)
    void PyThread_free_lock(pythread.PyThread_type_lock)
    pythread.PyThread_type_lock PyThread_allocate_lock()

# Python's own function for this reads the state of whichever thread holds the GIL, until version 3.12.
cdef extern from * nogil:
    """
    #ifdef _WIN32
    #include <process.h>
    #define sigjit_start_thread(work, argument) (_beginthread((void (*)(void*))(work), 0, argument) != (uintptr_t)-1)
    #else
    #include <pthread.h>
    static int sigjit_start_thread(void* (*work)(void*), void* argument) {
        pthread_t thread;
        pthread_attr_t settings;
        if (pthread_attr_init(&settings)) return 0;
        pthread_attr_setstacksize(&settings, 1 << 22); /* musl's default is too small. */
        pthread_attr_setdetachstate(&settings, PTHREAD_CREATE_DETACHED);
        int failed = pthread_create(&thread, &settings, work, argument);
        pthread_attr_destroy(&settings);
        return !failed;
    }
    #endif
    """
    bint sigjit_start_thread(void* (*work)(void*) noexcept nogil, void* argument)

cdef struct Worker:
    void* crew
    char* scratch
    pythread.PyThread_type_lock done  # held until the thread has finished

# The threads of one call.
cdef struct Crew:
    void* driver
    Call* call
    Py_ssize_t tasks, running
    long claims  # so far, by all threads
    Worker* workers

# Interrupted jobs whose threads were slow to notice. Their buffers must outlive those threads.
cdef list unfinished = []
cdef object guard = object()  # of that list, where there is no GIL


@cython.final
cdef class TimeSpent:
    """The nanoseconds that some calls have taken for want of generated code.

    Threads add to it without a lock. A lost addition only delays a compile, which changes no result.
    """


@cython.final
cdef class Job:
    """A driver and its arrays. The result does not depend on which thread does which task."""

    cdef Driver driver
    cdef Call call
    cdef list held
    cdef readonly Py_ssize_t tasks
    cdef readonly int64_t scratch_bytes
    cdef Crew crew

    def __init__(self, Driver driver, arrays):
        self.driver, self.held = driver, list(arrays)
        if isinstance(arrays[0], np.ndarray):
            self.call.count = len(arrays[0])
        else:
            self.read_stretches(arrays[0])
        for index, array in enumerate(self.held[: len(arrays)]):
            if isinstance(array, Reader):
                self.call.reader = <void*>array
                continue
            width, itemsize = array.shape[1], array.itemsize
            if width != driver.width[min(index, driver.inputs + driver.outputs - 1)] or (
                width > 1 and array.strides[1] != itemsize
            ):
                raise SystemError(f"array {index}, of shape {array.shape}, does not fit its {type(driver).__name__}")
            self.call.arrays[index] = Rows(<char*>address(array), array.strides[0], itemsize)
        self.tasks, self.scratch_bytes = driver.tasks(&self.call), driver.scratch_bytes(&self.call)

    cdef void read_stretches(self, stretches) except *:
        points, lengths, states, stamps = stretches.points, stretches.lengths, stretches.states, stretches.paths.stamps
        self.held[0] = points if isinstance(points, Reader) or points.dtype.kind == "f" else Reader([points])
        self.call.count, self.call.longest = stretches.size, stretches.longest
        self.call.first_mark, self.call.period = stretches.marks
        self.call.starts, self.call.lengths = self.indices(stretches.starts), self.indices(lengths)
        self.call.time_steps = self.indices(stretches.time_steps)
        self.call.from_origin = self.indices(stretches.from_origin)
        self.call.first_rows = self.indices(stretches.first_rows)
        self.call.start_points = self.indices(stretches.start_points)
        if lengths is not None and not is_descending(self.call.lengths, self.call.count):
            # NumPy sorts 16-bit numbers by radix.
            shortfalls = (stretches.longest - lengths).astype(np.uint16 if self.call.longest < 2**16 else np.int64)
            self.call.longest_first = self.indices(shortfalls.argsort(kind="stable"))
        trims = None if stretches.trims is None else np.ascontiguousarray(stretches.trims)
        self.call.trims = <Trim*>address(trims)
        if stamps is not None:
            self.call.stamps, self.call.stamp_count = address(stamps), len(stamps)
            self.call.has_integer_stamps = stamps.dtype.kind == "i"
            self.call.ticks_per_unit = stretches.paths.ticks_per_unit
        if states is not None:
            self.call.states = Rows(<char*>address(states), states.strides[0], states.itemsize)
        self.held += [trims, stamps, states]

    cdef int64_t* indices(self, values) except? NULL:
        if values is None:
            return NULL
        values = cnp.PyArray_FROM_OTF(values, cnp.NPY_INT64, cnp.NPY_ARRAY_IN_ARRAY)
        self.held.append(values)
        return <int64_t*>address(values)

    def run(self, Py_ssize_t threads, *, bint caller_works):
        """Start up to so many threads, wait until every task is done, and return how many did start."""
        cdef cnp.npy_intp size = bytes_for_threads(self.scratch_bytes, max(threads + caller_works, 1)) + ALIGNMENT
        memory = cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, 0)
        self.held.append(memory)
        self.crew = Crew(<void*>self.driver, &self.call, self.tasks, 0, 0, NULL)
        forget_finished_jobs()
        cdef char* scratch = start(&self.crew, threads, self.scratch_bytes, aligned(address(memory)))
        started = self.crew.running
        if caller_works or not started:
            with nogil:
                work(&self.crew, scratch)
        while not self.wait_without_gil():
            try:
                PyErr_CheckSignals()
            except BaseException:
                cancel(&self.call)
                if not self.wait_without_gil():
                    with cython.critical_section(guard):
                        unfinished.append(self)
                raise
        return started

    cdef bint wait_without_gil(self) noexcept:
        cdef bint finished = self.crew.running == 0
        if not finished:
            with nogil:
                finished = wait_eagerly(&self.crew, PATIENCE_MICROSECONDS)
        return finished


cdef int64_t bytes_for_threads(int64_t scratch_bytes, Py_ssize_t threads) noexcept nogil:
    return threads * padded(scratch_bytes) + padded(threads * sizeof(Worker))


cdef void run_to_the_end(Driver driver, Call* call, Py_ssize_t threads, char* memory) noexcept nogil:
    """Share a short call among up to so many threads, this one included. `memory` has their `bytes_for_threads`."""
    cdef Crew crew = Crew(<void*>driver, call, driver.tasks(call), 0, 0, NULL)
    cdef Py_ssize_t task
    if min(threads, crew.tasks) > 1:
        work(&crew, start(&crew, min(threads, crew.tasks) - 1, driver.scratch_bytes(call), memory))
        wait_eagerly(&crew, -1)
    else:
        for task in range(crew.tasks):
            driver.run(call, task, memory)


cdef char* start(Crew* crew, Py_ssize_t threads, int64_t scratch_bytes, char* memory) noexcept nogil:
    """Start so many threads, or as many as the system gives. Return the scratch space that follows theirs."""
    cdef Worker* worker
    crew.workers, memory = <Worker*>memory, memory + padded(threads * sizeof(Worker))
    while crew.running < threads:
        worker = crew.workers + crew.running
        worker[0] = Worker(crew, memory, PyThread_allocate_lock())
        if worker.done == NULL:
            break
        pythread.PyThread_acquire_lock(worker.done, pythread.WAIT_LOCK)
        if not sigjit_start_thread(work_on_thread, worker):
            PyThread_free_lock(worker.done)
            break
        crew.running, memory = crew.running + 1, memory + padded(scratch_bytes)
    return memory


cdef bint wait_eagerly(Crew* crew, long long microseconds) noexcept nogil:
    for _ in range(SPINS):
        if wait(crew, 0):
            break
    return wait(crew, microseconds)


cdef bint wait(Crew* crew, long long microseconds) noexcept nogil:
    """Tell whether all the threads have finished, waiting so long for each. A negative time has no end."""
    while crew.running and PyThread_acquire_lock_timed(crew.workers[crew.running - 1].done, microseconds, 0) == 1:
        crew.running -= 1
        PyThread_free_lock(crew.workers[crew.running].done)
    return crew.running == 0


cdef void work(Crew* crew, char* scratch) noexcept nogil:
    cdef Py_ssize_t first = 0, end = 0, task, share = ceiling(crew.tasks, CLAIMS), passed = 0, claim
    while end < crew.tasks and not is_cancelled(crew.call):
        # The first tasks of a ragged batch are its longest, so the first claims are small.
        claim = count_up(&crew.claims)
        while passed <= claim:
            first, end, passed = end, min(end + min(share, end // 4 + 1), crew.tasks), passed + 1
        for task in range(first, end):
            if not is_cancelled(crew.call):
                (<Driver>crew.driver).run(crew.call, task, scratch)


cdef void* work_on_thread(void* argument) noexcept nogil:
    cdef Worker* worker = <Worker*>argument
    work(<Crew*>worker.crew, worker.scratch)
    pythread.PyThread_release_lock(worker.done)
    return NULL


cdef object job_of(Driver driver, Call* call, list held):
    """Make the job of a call that is already described. `held` keeps its arrays alive."""
    cdef Job job = Job.__new__(Job)
    job.driver, job.call, job.held = driver, call[0], held
    job.tasks, job.scratch_bytes = driver.tasks(call), driver.scratch_bytes(call)
    return job


cdef Driver driver_of(job):
    return (<Job?>job).driver


cdef Call* call_of(job) except NULL:
    return &(<Job?>job).call


def finish_interrupted_jobs():
    """Wait for their threads, before memory that they do not hold is given back."""
    while forget_finished_jobs():
        time.sleep(0.001)


cdef Py_ssize_t forget_finished_jobs() except -1:
    """Return how many interrupted jobs still have threads."""
    cdef Py_ssize_t index = 0
    finished = []  # freeing a job could run Python, and so let another thread in
    with cython.critical_section(guard):
        while index < len(unfinished):
            if wait(&(<Job>unfinished[index]).crew, 0):
                finished.append(unfinished.pop(index))
            else:
                index += 1
    return index


cdef bint is_descending(const int64_t* numbers, Py_ssize_t count) noexcept:
    cdef Py_ssize_t index
    for index in range(1, count):
        if numbers[index] > numbers[index - 1]:
            return False
    return True
