"""The short way for a call that is like an earlier one: run its one driver on new buffers, with no Python."""

from libc.limits cimport INT_MAX
from libc.math cimport fabs, isfinite
from libc.stdint cimport int32_t
from libc.stdlib cimport free, malloc, qsort

from .._runtime.interfaces cimport ALIGNMENT, aligned, ceiling, rounded
from .._runtime.jobs cimport bytes_for_threads, job_of, run_to_the_end

from .._base.arguments import worker_count
from .._plan import threads
from .._plan.threads import LONG_SECONDS
from .._runtime.jobs import finish_interrupted_jobs

ctypedef fused Stamp:
    int64_t
    double

cdef enum:
    STACK_BYTES = 12288
    MOST_SCRATCH_BYTES = 1 << 24  # that need no look at the free memory


cdef class Replay:
    """The present plan of a planner's choice: as `recorded`, or else its one driver if it has one. It never changes."""

    def __init__(self, choice, workers, Driver recorded=None):
        # The time is read first, since another thread may take the final plan and then stop counting.
        self.time_spent, self.replan_at = choice.time_spent, choice.replan_at
        plan = choice.plan
        self.driver, self.nanoseconds, self.workers = recorded or plan.driver, plan.nanoseconds, workers
        self.is_shared = threads.worth(1e-9 * self.nanoseconds) > 1

    cdef Py_ssize_t allowed_threads(self) except -1:
        if not self.is_shared:
            return 1
        return min(worker_count(self.workers) or threads.default_workers(), threads.worth(1e-9 * self.nanoseconds))

    cdef bint expect_stamps(self, dtype, paths, narrow_type) except -1:
        """Get ready for stamps like those of these paths, and tell whether their type can be read here."""
        from .._paths.narrow_times import finest_safe_step

        self.stamp_count, self.ticks_per_unit = len(paths.stamps), paths.ticks_per_unit
        self.shares_stamps = len(paths.stamps) < paths.point_count
        self.stamp_itemsize, self.has_integer_stamps = dtype.itemsize, dtype.kind == "i"
        self.finest_step = finest_safe_step(narrow_type)
        return dtype.kind in "if" and dtype.itemsize in (4, 8)

    cdef bint read_stamps(self, Call* call, const void* given, void* room) noexcept nogil:
        """Give a call its stamps, widened into `room`. Return False unless the loader is sure to accept them."""
        cdef Py_ssize_t index, path, length
        for index in range(self.stamp_count if self.stamp_itemsize == 4 else 0):
            if self.has_integer_stamps:
                (<int64_t*>room)[index] = (<int32_t*>given)[index]
            else:
                (<double*>room)[index] = (<float*>given)[index]
        call.stamps, call.stamp_count = room if self.stamp_itemsize == 4 else <void*>given, self.stamp_count
        call.has_integer_stamps, call.ticks_per_unit = self.has_integer_stamps, self.ticks_per_unit
        for path in range(1 if self.shares_stamps and call.lengths == NULL else call.count):
            index = 0 if self.shares_stamps else path * call.longest if call.starts == NULL else call.starts[path]
            length = call.longest if call.lengths == NULL else call.lengths[path]
            if self.has_integer_stamps:
                if not never_fall(<int64_t*>call.stamps + index, length):
                    return False
            elif not are_sound(<double*>call.stamps + index, length, self.finest_step):
                return False
        return True

    cdef bint charge(self) noexcept nogil:
        """Count the time of a call, unless the plan is due to be chosen again."""
        if self.time_spent is not None:
            if self.time_spent.nanoseconds >= self.replan_at:
                return False
            self.time_spent.nanoseconds = self.time_spent.nanoseconds + self.nanoseconds
        return True

    cdef bint run_here(self, Call* call) noexcept nogil:
        """Run on this thread and the call's others, unless the scratch space needs a look at the free memory."""
        cdef char on_stack[STACK_BYTES + ALIGNMENT]
        cdef int64_t size = self.driver.scratch_bytes(call)
        cdef void* memory = on_stack
        if call.threads > 1:
            size = bytes_for_threads(size, min(call.threads, self.driver.tasks(call)))
        if size > STACK_BYTES:
            memory = malloc(size + ALIGNMENT) if size < MOST_SCRATCH_BYTES else NULL
        if memory == NULL:
            return False
        run_to_the_end(self.driver, call, call.threads, aligned(memory))
        if size > STACK_BYTES:
            free(memory)
        return True

    cdef void run_shared(self, Call* call, list held) except *:
        threads.run(job_of(self.driver, call, held), 1e-9 * self.nanoseconds, worker_count(self.workers))


cdef inline bint never_fall(const Stamp* stamps, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(1, length):
        if not stamps[index] >= stamps[index - 1]:
            return False
    return True


cdef inline bint are_sound(const double* stamps, Py_ssize_t length, double finest_step) noexcept nogil:
    cdef double first = stamps[0], last = stamps[length - 1], step = (last - first) / max(length - 1, <Py_ssize_t>1)
    cdef bint is_fine = length == 1 or finest_step * max(fabs(first), fabs(last)) <= (step if step > 0 else 1)
    return isfinite(first) and isfinite(last) and is_fine and never_fall(stamps, length)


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
