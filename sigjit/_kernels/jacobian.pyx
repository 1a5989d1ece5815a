"""The derivative of a whole signature with respect to each coordinate of each point."""

from libc.string cimport memcpy, memset

from .base cimport Job, address
from .tensor cimport Levels, Shape, add_outer, add_product, append_steps, concatenate, level_size


cdef class JacobianJob(Job):
    """Fills `out`, shaped (n, d, N), from `increments`, shaped (n - 1, d). Each task takes one channel.

    Changing a step changes the signature by (what came before) ⊗ (the change of its exponential) ⊗ (the rest).
    """

    cdef Levels levels
    cdef object held
    cdef double* increments
    cdef double* out
    cdef Py_ssize_t steps

    def __init__(self, int m, increments, out):
        self.steps, self.tasks = increments.shape
        self.levels, self.held = Levels(self.tasks, m), (increments, out)
        self.increments, self.out = <double*>address(increments), <double*>address(out)
        self.scratch_bytes = 5 * self.levels.length * sizeof(double)

    cdef void run(self, Py_ssize_t channel, char* scratch) noexcept nogil:
        cdef Shape* shape = &self.levels.shape
        cdef Py_ssize_t size = self.levels.length, stride = shape.d * size, step, index
        cdef double* rows = self.out + channel * size
        cdef double* before = <double*>scratch
        cdef double* exponential = before + size
        cdef double* change = exponential + size
        cdef double* partial = change + size
        cdef double* previous = partial + size
        cdef double* row
        # Until it is overwritten, row t holds the signature of the steps after step t.
        memset(rows + self.steps * stride, 0, size * sizeof(double))
        if self.steps:
            memset(rows + (self.steps - 1) * stride, 0, size * sizeof(double))
        for step in range(self.steps - 1, 0, -1):
            if self.cancelled:
                return
            self.exponentiate(step, channel, exponential, change)
            concatenate(shape, exponential, rows + step * stride, rows + (step - 1) * stride)
        memset(before, 0, size * sizeof(double))
        memset(previous, 0, size * sizeof(double))
        for step in range(self.steps):
            if self.cancelled:
                return
            row = rows + step * stride
            self.exponentiate(step, channel, exponential, change)
            memcpy(partial, change, size * sizeof(double))
            add_product(shape, shape.m, before, change, partial)
            memcpy(change, partial, size * sizeof(double))
            add_product(shape, shape.m, partial, row, change)
            for index in range(size):
                row[index], previous[index] = previous[index] - change[index], change[index]
            append_steps(shape, before, self.increments + step * shape.d, 1, partial)
        memcpy(rows + self.steps * stride, previous, size * sizeof(double))

    cdef void exponentiate(
        self, Py_ssize_t step, Py_ssize_t channel, double* exponential, double* change
    ) noexcept nogil:
        """A step's exponential, and its derivative along one channel."""
        cdef Shape* shape = &self.levels.shape
        cdef double* dx = self.increments + step * shape.d
        cdef Py_ssize_t index, lower, upper, size
        cdef double scale
        cdef int level
        memset(exponential, 0, self.levels.length * sizeof(double))
        memset(change, 0, self.levels.length * sizeof(double))
        memcpy(exponential, dx, shape.d * sizeof(double))
        change[channel] = 1
        for level in range(2, shape.m + 1):
            lower, upper, size = shape.start[level - 1], shape.start[level], level_size(shape, level - 1)
            add_outer(exponential + upper, dx, shape.d, exponential + lower, size)
            add_outer(change + upper, dx, shape.d, change + lower, size)
            for index in range(size):
                change[upper + channel * size + index] += exponential[lower + index]
            scale = 1.0 / level
            for index in range(upper, shape.start[level + 1]):
                exponential[index] *= scale
                change[index] *= scale
