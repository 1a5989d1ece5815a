"""The steppers that need no generated code."""

from libc.string cimport memset

from .base cimport Map, Stepper, padded
from .tensor cimport Levels, append_step_transposed, append_steps

cdef enum:
    BLOCK_ENTRIES = 1 << 20  # of state, times steps: a cancelled call stops after one block


cdef int block_for(Py_ssize_t entries) noexcept:
    return <int>max(1, min(64, BLOCK_ENTRIES // entries))


cdef class Horner(Stepper):
    """The signature of one path. Going backwards it takes single steps, and leaves all memory to checkpoints."""

    cdef Levels levels

    def __init__(self, Py_ssize_t d, int m, bint gradient=False):
        self.levels = Levels(d, m)
        self.declare(d, self.levels.length, 1 if gradient else block_for(self.levels.length), 1, 8)
        self.scratch_bytes = padded((3 if gradient else 1) * self.levels.lower_length * sizeof(double))

    cdef void advance(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        if fresh:
            memset(state, 0, self.width * sizeof(double))
        append_steps(&self.levels.shape, <double*>state, <double*>dx, steps, <double*>scratch)

    cdef void retreat(
        self, void* state, void* dx, int steps, bint fresh, char* scratch, void* state_bar, void* dx_bar
    ) noexcept nogil:
        if fresh:
            state = <double*>scratch + 2 * self.levels.lower_length
            memset(state, 0, self.levels.lower_length * sizeof(double))
        append_step_transposed(
            &self.levels.shape, <double*>state, <double*>dx, <double*>state_bar, <double*>dx_bar, <double*>scratch
        )


cdef class Areas(Stepper):
    """Method "A": the displacement, and the signed area of each pair of channels."""

    def __init__(self, Py_ssize_t d):
        self.declare(d, d * (d + 1) // 2, block_for(d * d), 1, 8)

    cdef void advance(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef Py_ssize_t d = self.channels, i, j
        cdef double* position = <double*>state
        cdef double* step = <double*>dx
        cdef double* area
        cdef double half_position, half_step
        if fresh:
            memset(state, 0, self.width * sizeof(double))
        for _ in range(steps):
            area = position + d
            for i in range(d):
                half_position, half_step = position[i] / 2, step[i] / 2
                for j in range(d - i - 1):
                    area[j] += half_position * step[i + 1 + j] - half_step * position[i + 1 + j]
                area += d - i - 1
                position[i] += step[i]
            step += d


cdef class Repeated(Stepper):
    """Applies a map from (state, increment) to the state, in place, once for each step."""

    cdef Map step

    def __init__(self, Map step):
        self.step = step
        self.declare(step.width[1], step.width[0], block_for(step.width[0] * 64), step.lanes, step.itemsize)
        self.scratch_bytes = step.scratch_bytes

    cdef void advance(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        cdef void* buffers[3]
        cdef int index
        if fresh:
            memset(state, 0, self.state_bytes)
        buffers[0] = buffers[2] = state
        for index in range(steps):
            buffers[1] = <char*>dx + index * self.channels * self.lanes * self.itemsize
            self.step.apply(buffers, scratch)
