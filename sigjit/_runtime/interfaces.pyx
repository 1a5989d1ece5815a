"""The interfaces that all arithmetic is written against, and that of the drivers which loop over it.

A buffer holds vectors: entry k of the row in lane j is at `k * lanes + j`. With one lane it is a contiguous row.
"""

cimport numpy as cnp

cnp.import_array()

cdef extern from "cpu.h":
    bint sigjit_has_avx2_and_fma()

HAS_AVX2_AND_FMA = sigjit_has_avx2_and_fma()


cdef void* address(object array) except? NULL:
    return NULL if array is None else cnp.PyArray_DATA(<cnp.ndarray?>array)


cpdef Py_ssize_t rounded(Py_ssize_t count) noexcept nogil:
    """Round up to three significant bits. Plans are made for rounded sizes, so that few serve every call."""
    cdef Py_ssize_t unit = 1
    while (count - 1) // 8 >= unit:
        unit *= 2
    return ceiling(count, unit) * unit


cdef class Differentiable:
    """Says which of its two directions a piece of arithmetic implements. A driver refuses to run the other."""

    def require(self, bint gradient):
        """Return the scratch space of one direction, in bytes."""
        if not (self.has_backward if gradient else self.has_forward):
            raise SystemError(f"this {type(self).__name__} has no {'backward' if gradient else 'forward'} pass")
        return padded(self.backward_bytes if gradient else self.forward_bytes)


cdef class Map(Differentiable):
    """A function from some rows to one row.

    `forward` takes the inputs and then the result. `backward` takes the inputs, the result's gradient, and then the
    inputs' gradients, which it overwrites. A direction whose scratch space is declared as None does not exist.
    """

    cdef void declare(self, widths, forward_bytes, backward_bytes, int lanes=1, int itemsize=8) except *:
        self.inputs, self.lanes, self.itemsize = len(widths) - 1, lanes, itemsize
        self.has_forward, self.has_backward = forward_bytes is not None, backward_bytes is not None
        self.forward_bytes, self.backward_bytes = forward_bytes or 0, backward_bytes or 0
        for index, width in enumerate(widths):
            self.width[index] = width

    @property
    def widths(self):
        return [self.width[index] for index in range(self.inputs + 1)]

    cdef void forward(self, void** rows, char* scratch) noexcept nogil:
        pass

    cdef void backward(self, void** rows, char* scratch) noexcept nogil:
        pass


cdef class Stepper(Differentiable):
    """Carries a state along up to `block` steps of a path. A `fresh` state counts as zero and is not read.

    The increment of a channel at a step is vector `channel * channel_stride + step * step_stride` of `dx`.
    """

    cdef void declare(self, Py_ssize_t channels, Py_ssize_t width, int block, int lanes, int itemsize) noexcept:
        self.channels, self.width, self.block, self.lanes, self.itemsize = channels, width, block, lanes, itemsize
        self.channel_stride, self.step_stride = 1, channels
        self.state_bytes = padded(<int64_t>width * lanes * itemsize)
        self.increment_bytes = padded(<int64_t>channels * block * lanes * itemsize)

    cdef void forward(self, void* state, void* dx, int steps, bint fresh, char* scratch) noexcept nogil:
        pass

    cdef void backward(self, void** buffers, int steps, bint fresh, char* scratch) noexcept nogil:
        """Move the state's gradient from the block's end to its start, and fill in that of the increments.

        The buffers are the state at the block's start, `dx`, the state's gradient, and zeros for that of `dx`.
        """

    cdef void* unpack_state(self, void* state, void* spare) noexcept nogil:
        """Return the state as `width` entries in order. A private layout is rearranged into `spare`."""
        return state

    cdef void unpack_state_adjoint(self, void* result_bar, void* state_bar) noexcept nogil:
        """Add the gradient of the unpacked state to that of the state."""
        cdef Py_ssize_t index
        for index in range(self.width * self.lanes):
            if self.itemsize == 8:
                (<double*>state_bar)[index] += (<double*>result_bar)[index]
            else:
                (<float*>state_bar)[index] += (<float*>result_bar)[index]


cdef class Kernel:
    """A program that is ready to run: compiled, or tabulated for the interpreter."""

    cdef void call(self, void** buffers, char* scratch, int count, int option) noexcept nogil:
        pass


cdef class Driver:
    """Splits a call into independent tasks, by default one for each group of lanes. It holds nothing of any call."""

    cdef void declare(self, widths, bint gradient, int lanes) except *:
        """Take the widths of the inputs and of the result. A gradient's outputs are shaped like those inputs."""
        count = len(widths) - 1
        self.lanes, self.operands, self.result_width = lanes, count, widths[count]
        self.inputs, self.outputs = (count + 1, count) if gradient else (count, 1)
        for index, width in enumerate(widths + widths[:count] if gradient else widths):
            self.width[index] = width

    cdef Py_ssize_t reserve(self, int64_t size) noexcept:
        """Set aside scratch space, and return where it starts."""
        self.reserved += padded(size)
        return self.reserved - padded(size)

    cdef Py_ssize_t prefix_count(self, Call* call) noexcept:
        """Count the rows of values for each of some equally long paths, or return 0 if they have no axis for that."""
        return 0

    cdef Py_ssize_t tasks(self, Call* call) noexcept nogil:
        return ceiling(call.count, self.lanes)

    cdef int64_t scratch_bytes(self, Call* call) noexcept nogil:
        return self.reserved

    cdef void run(self, Call* call, Py_ssize_t task, char* scratch) noexcept nogil:
        pass
