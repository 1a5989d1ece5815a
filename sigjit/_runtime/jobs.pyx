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

cdef struct Worker:
    void* job
    char* scratch
    pythread.PyThread_type_lock done  # held until the thread has finished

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
    cdef Py_ssize_t running
    cdef long claims  # so far, by all threads
    cdef Worker* workers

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
        cdef Py_ssize_t each = padded(self.scratch_bytes), started
        cdef cnp.npy_intp size = (threads + caller_works) * each + threads * sizeof(Worker) + ALIGNMENT
        memory = cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, 0)
        self.held.append(memory)
        cdef char* scratch = aligned(address(memory))
        self.workers = <Worker*>(scratch + (threads + caller_works) * each)
        forget_finished_jobs()
        while self.running < threads and self.start(self.workers + self.running, scratch):
            self.running, scratch = self.running + 1, scratch + each
        started = self.running
        if caller_works or not started:
            with nogil:
                self.work(scratch)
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

    cdef bint start(self, Worker* worker, char* scratch) noexcept:
        """Start a thread, unless the system has no more to give."""
        worker[0] = Worker(<void*>self, scratch, pythread.PyThread_allocate_lock())
        if worker.done == NULL:
            return False
        pythread.PyThread_acquire_lock(worker.done, pythread.WAIT_LOCK)
        if pythread.PyThread_start_new_thread(work_on_thread, worker) == -1:
            pythread.PyThread_free_lock(worker.done)
            return False
        return True

    cdef bint wait_without_gil(self) noexcept:
        cdef bint finished = self.running == 0
        if not finished:
            with nogil:
                for _ in range(SPINS):
                    if finished := self.wait(0):
                        break
                finished = self.wait(PATIENCE_MICROSECONDS)
        return finished

    cdef bint wait(self, long long microseconds) noexcept nogil:
        """Tell whether all the threads have finished, waiting so long for each."""
        while self.running and PyThread_acquire_lock_timed(self.workers[self.running - 1].done, microseconds, 0) == 1:
            self.running -= 1
            PyThread_free_lock(self.workers[self.running].done)
        return self.running == 0

    cdef void work(self, char* scratch) noexcept nogil:
        cdef Py_ssize_t first = 0, end = 0, task, share = ceiling(self.tasks, CLAIMS), passed = 0, claim
        while end < self.tasks and not is_cancelled(&self.call):
            # The first tasks of a ragged batch are its longest, so the first claims are small.
            claim = count_up(&self.claims)
            while passed <= claim:
                first, end, passed = end, min(end + min(share, end // 4 + 1), self.tasks), passed + 1
            for task in range(first, end):
                if not is_cancelled(&self.call):
                    self.driver.run(&self.call, task, scratch)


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
            if (<Job>unfinished[index]).wait(0):
                finished.append(unfinished.pop(index))
            else:
                index += 1
    return index


cdef void work_on_thread(void* argument) noexcept nogil:
    cdef Worker* worker = <Worker*>argument
    (<Job>worker.job).work(worker.scratch)
    pythread.PyThread_release_lock(worker.done)


cdef bint is_descending(const int64_t* numbers, Py_ssize_t count) noexcept:
    cdef Py_ssize_t index
    for index in range(1, count):
        if numbers[index] > numbers[index - 1]:
            return False
    return True
