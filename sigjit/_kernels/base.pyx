"""The three interfaces that every kernel and driver is written against.

A buffer holds vectors: entry k of the row in lane j is at `k * lanes + j`. With one lane it is a plain row.
"""

cimport numpy as cnp
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)

cnp.import_array()

cdef extern from *:
    """
    #ifdef __linux__
    #include <sched.h>
    #define sigjit_yield() sched_yield()
    #else
    #define sigjit_yield() 0
    #endif
    """
    int sigjit_yield()

cdef enum:
    CLAIMS = 128  # a job is handed out in about this many slices


cdef void* address(object array) except? NULL:
    return NULL if array is None else cnp.PyArray_DATA(<cnp.ndarray?>array)


cdef class Map:
    """A function from input rows to output rows, which it overwrites. `buffers` lists inputs, then outputs."""

    cdef void declare(self, inputs, outputs, Py_ssize_t scratch_bytes, int lanes=1, int itemsize=8) except *:
        self.inputs, self.outputs = len(inputs), len(outputs)
        for index, width in enumerate([*inputs, *outputs]):
            self.width[index] = width
        self.scratch_bytes, self.lanes, self.itemsize = padded(scratch_bytes), lanes, itemsize

    @property
    def widths(self):
        return [self.width[index] for index in range(self.inputs + self.outputs)]

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        pass


cdef class Stepper:
    """Carries a state along up to `block` steps of a path. A `fresh` state counts as zero and is not read.

    The increment of a channel at a step is vector `channel * channel_stride + step * step_stride` of `dx`.
    """

    cdef void declare(self, Py_ssize_t channels, Py_ssize_t width, int block, int lanes, int itemsize) noexcept:
        self.channels, self.width, self.block, self.lanes, self.itemsize = channels, width, block, lanes, itemsize
        self.channel_stride, self.step_stride = 1, channels
        self.state_bytes = padded(width * lanes * itemsize)
        self.increment_bytes = padded(channels * block * lanes * itemsize)

    cdef void advance(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        pass

    cdef void retreat(
        self, void* state, void* dx, int steps, bint fresh, char* scratch, void* state_bar, void* dx_bar
    ) noexcept nogil:
        """Move `state_bar` from the block's end to its start, and add to `dx_bar`.

        `state` is the signature at the block's start, without its top level.
        """

    cdef void* settle(self, void* state, void* spare) noexcept nogil:
        """The state as `width` entries in order. A private layout is rearranged into `spare`."""
        return state

    cdef void add_gradient(self, void* result_bar, void* state_bar) noexcept nogil:
        """The transpose of `settle`, added to `state_bar`."""
        cdef Py_ssize_t index
        if self.itemsize == 8:
            for index in range(self.width * self.lanes):
                (<double*>state_bar)[index] += (<double*>result_bar)[index]
        else:
            for index in range(self.width * self.lanes):
                (<float*>state_bar)[index] += (<float*>result_bar)[index]


cdef class Job:
    """Independent tasks. Any number of threads may call `work`, and the result does not depend on who did what."""

    def __cinit__(self):
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError("no lock could be allocated")

    def __dealloc__(self):
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    def work(self):
        cdef cnp.npy_intp size = self.scratch_bytes + ALIGNMENT
        memory = cnp.PyArray_EMPTY(1, &size, cnp.NPY_UINT8, 0)
        cdef char* scratch = aligned(address(memory))
        cdef Py_ssize_t first, task, share = ceiling(self.tasks, CLAIMS)
        with nogil:
            self.begin(scratch)
            while not self.cancelled:
                PyThread_acquire_lock(self.lock, WAIT_LOCK)
                first = self.next_task
                self.next_task = min(first + share, self.tasks)
                PyThread_release_lock(self.lock)
                if first == self.tasks:
                    break
                for task in range(first, min(first + share, self.tasks)):
                    if not self.cancelled:
                        self.run(task, scratch)

    def cancel(self):
        """Make every worker return soon, leaving the result unfinished."""
        self.cancelled = True

    cdef void begin(self, char* scratch) noexcept nogil:
        pass

    cdef void run(self, Py_ssize_t task, char* scratch) noexcept nogil:
        pass


def give_way():
    """Call after starting a thread. Linux may queue it behind the caller, though another core is idle.

    It then runs now, as far as the GIL, which is held here. Waking from that puts it on an idle core.
    """
    sigjit_yield()


cpdef Py_ssize_t rounded(Py_ssize_t count) noexcept:
    """Round up to three significant bits. Plans are made for rounded sizes, so that few serve every call."""
    cdef Py_ssize_t unit = 1
    while count > 8 * unit:
        unit *= 2
    return ceiling(count, unit) * unit
