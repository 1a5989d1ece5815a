# Method "O": runs a program's tables, on one row or on a block of rows at a time.

cdef enum:
    BUNDLE = 4  # as in `_program.table`

cdef struct Block:
    char bytes[64]

ctypedef fused Lanes:
    AnyCount  # one lane
    Block

INTERPRETER_BLOCK_BYTES = sizeof(Block)


cdef class Interpreter(Kernel):
    """Its buffers are the inputs and the outputs; or, given a count of steps, the state and the increments."""

    cdef object table
    cdef int inputs, buffers, lanes, itemsize
    cdef Py_ssize_t bundles, constant_count
    cdef const int32_t* lengths
    cdef const int32_t* operands
    cdef const int32_t* targets
    cdef const double* constants
    cdef const int32_t* copies[MAX_BUFFERS]
    cdef Py_ssize_t copy_counts[MAX_BUFFERS]

    def __init__(self, table, vector):
        if table.targets.shape[1] != BUNDLE:
            raise SystemError("the table's bundles are not the interpreter's")
        self.table, self.lanes, self.itemsize = table, vector.lanes, vector.itemsize
        self.inputs, self.buffers = len(table.reads), len(table.reads) + len(table.writes)
        self.bundles, self.constant_count = len(table.lengths), len(table.constants)
        self.lengths, self.operands = <int32_t*>address(table.lengths), <int32_t*>address(table.operands)
        self.targets, self.constants = <int32_t*>address(table.targets), <double*>address(table.constants)
        self.scratch_bytes = table.slot_count * vector.bytes
        for index, entries in enumerate([*table.reads, *table.writes]):
            self.copies[index], self.copy_counts[index] = <int32_t*>address(entries), len(entries)

    cdef void call(self, void** buffers, char* scratch, int count, int option) noexcept nogil:
        if self.lanes == 1 and self.itemsize == 8:
            interpret(<AnyCount*>NULL, self, buffers, <double*>scratch, count, option)
        elif self.lanes == 1:
            interpret(<AnyCount*>NULL, self, buffers, <float*>scratch, count, option)
        elif self.itemsize == 8:
            interpret(<Block*>NULL, self, buffers, <double*>scratch, count, option)
        else:
            interpret(<Block*>NULL, self, buffers, <float*>scratch, count, option)


cdef void interpret(Lanes* kind, Interpreter self, void** buffers, Real* slots, int steps, bint fresh) noexcept nogil:
    cdef Py_ssize_t lane, lanes = 1 if Lanes is AnyCount else sizeof(Block) // sizeof(Real), size = lanes * sizeof(Real)
    cdef Py_ssize_t entry, step, width = self.copy_counts[0], channels = self.copy_counts[1]
    cdef Real* inputs = slots + self.constant_count * lanes
    cdef int buffer
    for entry in range(self.constant_count):
        for lane in range(lanes):
            slots[entry * lanes + lane] = <Real>self.constants[entry]
    if steps:
        if fresh:
            memset(inputs, 0, width * size)
        else:
            memcpy(inputs, buffers[0], width * size)
        for step in range(steps):
            for entry in range(channels):
                memcpy(inputs + (width + entry) * lanes, <Real*>buffers[1] + (step * channels + entry) * lanes, size)
            run_bundles(kind, self, slots)
        memcpy(buffers[0], inputs, width * size)
        return
    for buffer in range(self.inputs):
        for entry in range(self.copy_counts[buffer]):
            memcpy(inputs, <Real*>buffers[buffer] + self.copies[buffer][entry] * lanes, size)
            inputs += lanes
    run_bundles(kind, self, slots)
    for buffer in range(self.inputs, self.buffers):
        for entry in range(self.copy_counts[buffer]):
            memcpy(<Real*>buffers[buffer] + entry * lanes, slots + self.copies[buffer][entry] * lanes, size)


cdef void run_bundles(Lanes* _, Interpreter self, Real* slots) noexcept nogil:
    cdef const int32_t* operands = self.operands
    cdef Py_ssize_t lane, lanes = 1 if Lanes is AnyCount else sizeof(Block) // sizeof(Real), bundle, row, term
    cdef Real* left
    cdef Real* right
    cdef Real totals[BUNDLE][16]
    for bundle in range(self.bundles):
        for row in range(BUNDLE):
            for lane in range(lanes):
                totals[row][lane] = -0.0
        for term in range(self.lengths[bundle]):
            for row in range(BUNDLE):
                left, right = slots + operands[2 * row] * lanes, slots + operands[2 * row + 1] * lanes
                for lane in range(lanes):
                    totals[row][lane] = madd(left[lane], right[lane], totals[row][lane])
            operands += 2 * BUNDLE
        for row in range(BUNDLE):
            left = slots + self.targets[BUNDLE * bundle + row] * lanes
            for lane in range(lanes):
                left[lane] = totals[row][lane]
