"""The short way for a call that is like an earlier one: run its one driver on new buffers, with no Python."""

from libc.limits cimport INT_MAX
from libc.stdlib cimport free, malloc, qsort

from .._runtime.interfaces cimport ALIGNMENT, aligned, ceiling, rounded
from .._runtime.jobs cimport job_of

from .._base import tuning
from .._base.arguments import worker_count
from .._plan import threads
from .._runtime.jobs import finish_interrupted_jobs

cdef enum:
    STACK_BYTES = 12288
    MOST_SCRATCH_BYTES = 1 << 24  # that need no look at the free memory


cdef class Replay:
    """The present plan of a planner's choice. It has no driver if that takes several steps. It never changes."""

    def __init__(self, choice, workers):
        # The time is read first, since another thread may take the final plan and then stop counting.
        self.time_spent, self.replan_at = choice.time_spent, choice.replan_at
        plan = choice.plan
        self.driver, self.nanoseconds, self.workers = plan.driver, plan.nanoseconds, workers
        self.is_shared = self.nanoseconds >= 2e9 * tuning.SECONDS_PER_THREAD

    cdef bint charge(self) noexcept nogil:
        """Count the time of a call, unless the plan is due to be chosen again."""
        if self.time_spent is not None:
            if self.time_spent.nanoseconds >= self.replan_at:
                return False
            self.time_spent.nanoseconds = self.time_spent.nanoseconds + self.nanoseconds
        return True

    cdef bint run_here(self, Call* call) noexcept nogil:
        """Run on this thread, unless the scratch space needs a look at the free memory."""
        cdef char on_stack[STACK_BYTES + ALIGNMENT]
        cdef int64_t size = self.driver.scratch_bytes(call)
        cdef void* memory = on_stack
        cdef Py_ssize_t task
        if size > STACK_BYTES:
            memory = malloc(size + ALIGNMENT) if size < MOST_SCRATCH_BYTES else NULL
        if memory == NULL:
            return False
        for task in range(self.driver.tasks(call)):
            self.driver.run(call, task, aligned(memory))
        if size > STACK_BYTES:
            free(memory)
        return True

    cdef void run_shared(self, Call* call, list held) except *:
        threads.run(job_of(self.driver, call, held), 1e-9 * self.nanoseconds, worker_count(self.workers))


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
