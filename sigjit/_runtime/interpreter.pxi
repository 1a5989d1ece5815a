# Method "O": runs a program's tables, on one row or on a block of rows at a time.

cdef struct Block:
    char bytes[64]

ctypedef fused Lanes:
    AnyCount  # one lane
    Block

INTERPRETER_BLOCK_BYTES = sizeof(Block)


cdef class Interpreter(Kernel):
    cdef object table
    cdef int inputs, buffers, lanes, itemsize
    cdef Py_ssize_t bundles, bundle_rows
    cdef const int32_t* lengths
    cdef const int32_t* operands
    cdef const double* coefficients
    cdef const int32_t* copies[MAX_BUFFERS]
    cdef Py_ssize_t copy_counts[MAX_BUFFERS]

    def __init__(self, table, vector):
        self.table, self.lanes, self.itemsize = table, vector.lanes, vector.itemsize
        self.inputs, self.buffers = len(table.reads), len(table.reads) + len(table.writes)
        self.bundles, self.bundle_rows = len(table.lengths), table.coefficients.shape[1]
        self.lengths, self.operands = <int32_t*>address(table.lengths), <int32_t*>address(table.operands)
        self.coefficients, self.scratch_bytes = <double*>address(table.coefficients), table.slot_count * vector.bytes
        for index, entries in enumerate([*table.reads, *table.writes]):
            self.copies[index], self.copy_counts[index] = <int32_t*>address(entries), len(entries)

    cdef void call(self, void** buffers, char* scratch, int count, int option) noexcept nogil:
        if self.lanes == 1 and self.itemsize == 8:
            interpret(<AnyCount*>NULL, self, buffers, <double*>scratch)
        elif self.lanes == 1:
            interpret(<AnyCount*>NULL, self, buffers, <float*>scratch)
        elif self.itemsize == 8:
            interpret(<Block*>NULL, self, buffers, <double*>scratch)
        else:
            interpret(<Block*>NULL, self, buffers, <float*>scratch)


cdef void interpret(Lanes* _, Interpreter program, void** buffers, Real* slots) noexcept nogil:
    cdef const int32_t* operands = program.operands
    cdef const double* coefficients = program.coefficients
    cdef Py_ssize_t rows = program.bundle_rows, bundle, row, term, place, entry
    cdef Py_ssize_t lane, lanes = 1 if Lanes is AnyCount else sizeof(Block) // sizeof(Real), size = lanes * sizeof(Real)
    cdef Real* written = slots + 2 * lanes
    cdef Real* left
    cdef Real* right
    cdef Real total[16]
    cdef int buffer
    for lane in range(lanes):
        slots[lane], slots[lanes + lane] = 0, 1
    for buffer in range(program.inputs):
        for entry in range(program.copy_counts[buffer]):
            memcpy(written, <Real*>buffers[buffer] + program.copies[buffer][entry] * lanes, size)
            written += lanes
    for bundle in range(program.bundles):
        for row in range(rows):
            for lane in range(lanes):
                total[lane] = -0.0
            for term in range(program.lengths[bundle]):
                place = term * rows + row
                left, right = slots + operands[2 * place] * lanes, slots + operands[2 * place + 1] * lanes
                for lane in range(lanes):
                    total[lane] = madd(<Real>coefficients[place] * left[lane], right[lane], total[lane])
            memcpy(written, total, size)
            written += lanes
        operands += 2 * rows * program.lengths[bundle]
        coefficients += rows * program.lengths[bundle]
    for buffer in range(program.inputs, program.buffers):
        for entry in range(program.copy_counts[buffer]):
            memcpy(<Real*>buffers[buffer] + entry * lanes, slots + program.copies[buffer][entry] * lanes, size)
