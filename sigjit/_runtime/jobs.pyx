"""One call of a driver, shared among native threads. They run no Python, so they start fast and never need the GIL."""

cimport cython
cimport numpy as cnp
from cpython cimport pythread
from cpython.exc cimport PyErr_CheckSignals
from libc.limits cimport INT_MAX
from libc.stdlib cimport qsort

from .interfaces cimport ALIGNMENT, Rows, Trim, address, aligned, cancel, ceiling, count_up, is_cancelled, padded
from .interfaces cimport rounded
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
cdef class Account:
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
            self.read_paths(arrays[0])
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

    cdef void read_paths(self, batch) except *:
        is_ready = isinstance(batch.points, Reader) or batch.points.dtype.kind == "f"
        self.held[0] = batch.points if is_ready else Reader([batch.points])
        self.call.count, self.call.longest = batch.paths, batch.longest
        self.call.first_mark, self.call.period = batch.marks
        self.call.starts, self.call.lengths = self.indices(batch.starts), self.indices(batch.lengths)
        self.call.time_steps, self.call.from_origin = self.indices(batch.time_steps), self.indices(batch.from_origin)
        self.call.first_rows, self.call.start_points = self.indices(batch.first_rows), self.indices(batch.start_points)
        if batch.lengths is not None and not is_descending(self.call.lengths, self.call.count):
            # NumPy sorts 16-bit numbers by radix.
            shortfalls = (batch.longest - batch.lengths).astype(np.uint16 if batch.longest < 2**16 else np.int64)
            self.call.longest_first = self.indices(shortfalls.argsort(kind="stable"))
        if batch.trims is not None:
            self.held.append(np.ascontiguousarray(batch.trims))
            self.call.trims = <Trim*>address(self.held[len(self.held) - 1])
        if batch.stamps is not None:
            self.call.stamps, self.call.stamp_count = address(batch.stamps), len(batch.stamps)
            self.call.has_integer_stamps = batch.stamps.dtype.kind == "i"
            self.call.ticks_per_unit = batch.ticks_per_unit
            self.held.append(batch.stamps)
        if batch.states is not None:
            self.call.states = Rows(<char*>address(batch.states), batch.states.strides[0], batch.states.itemsize)
            self.held.append(batch.states)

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


cdef bint describe_lengths(Call* call, int64_t* index_arrays, Py_ssize_t* most, Py_ssize_t* mean) noexcept nogil:
    """Describe padded paths as a Job would, unless a length is out of range. Give their rounded numbers of segments.

    `index_arrays` starts with the lengths, and has room for twice as many numbers more. All are below 2^31.
    """
    cdef int64_t* longest_first = index_arrays + 2 * call.count
    cdef int64_t index, total = 0, longest = 1
    for index in range(call.count):
        if not 1 <= index_arrays[index] <= call.longest:
            return False
        index_arrays[call.count + index] = index * call.longest
        longest_first[index] = (call.longest - index_arrays[index]) << 32 | index
        total, longest = total + index_arrays[index] - 1, max(longest, index_arrays[index])
    qsort(longest_first, call.count, sizeof(int64_t), compare)
    for index in range(call.count):
        longest_first[index] &= INT_MAX
    call.lengths, call.starts, call.longest_first = index_arrays, index_arrays + call.count, longest_first
    most[0], mean[0] = rounded(longest - 1), rounded(ceiling(total, call.count))
    return True


cdef int compare(const void* first, const void* second) noexcept nogil:
    return 1 if (<int64_t*>first)[0] > (<int64_t*>second)[0] else -1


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
