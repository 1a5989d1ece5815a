"""The driver that applies a map to every row of some arrays."""

from .base cimport MAX_BUFFERS, MAX_LANES, Job, Map, address, ceiling, padded
from .lanes cimport Mover


cdef class RowJob(Job):
    """`arrays` are the inputs, then the outputs. Each has `count` rows of float32 or float64."""

    cdef Map operation
    cdef Mover mover
    cdef object held
    cdef Py_ssize_t count
    cdef char* data[MAX_BUFFERS]
    cdef int itemsizes[MAX_BUFFERS]
    cdef Py_ssize_t row_bytes[MAX_BUFFERS]
    cdef Py_ssize_t buffer_at[MAX_BUFFERS]  # negative where the map can work on the row itself

    def __init__(self, Map operation, Mover mover, arrays, Py_ssize_t count):
        cdef int index
        self.operation, self.mover, self.held, self.count = operation, mover, arrays, count
        self.tasks, self.scratch_bytes = ceiling(count, operation.lanes), operation.scratch_bytes
        for index, array in enumerate(arrays):
            self.data[index], self.itemsizes[index] = <char*>address(array), array.itemsize
            self.row_bytes[index] = array.shape[array.ndim - 1] * array.itemsize
            if array.shape[array.ndim - 1] < operation.width[index] or array.nbytes != count * self.row_bytes[index]:
                raise SystemError(
                    f"sigjit passed an array of shape {array.shape} to a map of widths {operation.widths}"
                )
            self.buffer_at[index] = -1
            if operation.lanes > 1 or self.itemsizes[index] != operation.itemsize:
                self.buffer_at[index] = self.scratch_bytes
                self.scratch_bytes += padded(operation.width[index] * operation.lanes * operation.itemsize)

    cdef void run(self, Py_ssize_t task, char* scratch) noexcept nogil:
        cdef void* buffers[MAX_BUFFERS]
        cdef char* rows[MAX_LANES]
        cdef int index, inputs = self.operation.inputs, total = inputs + self.operation.outputs
        for index in range(total):
            self.find_rows(task, index, rows)
            buffers[index] = rows[0] if self.buffer_at[index] < 0 else scratch + self.buffer_at[index]
            if index < inputs and self.buffer_at[index] >= 0:
                self.mover.load_rows(buffers[index], rows, self.operation.width[index], self.itemsizes[index])
        self.operation.apply(buffers, scratch)
        for index in range(inputs, total):
            if self.buffer_at[index] >= 0:
                self.find_rows(task, index, rows)
                self.mover.store_rows(buffers[index], rows, self.operation.width[index], self.itemsizes[index])

    cdef void find_rows(self, Py_ssize_t task, int index, char** rows) noexcept nogil:
        """Spare lanes repeat the last row."""
        cdef int lane, lanes = self.operation.lanes
        for lane in range(lanes):
            rows[lane] = self.data[index] + min(task * lanes + lane, self.count - 1) * self.row_bytes[index]
