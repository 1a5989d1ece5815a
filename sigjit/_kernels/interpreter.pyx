"""Method "O": runs a program's tables, on one row or on a block of rows at a time."""

from libc.stdint cimport int32_t

from .base cimport MAX_BUFFERS, Map, address

cdef struct Single:
    double lane[1]
cdef struct Block:
    double lane[8]

ctypedef fused Value:
    Single
    Block

BLOCK_LANES = sizeof(Block) // sizeof(double)


cdef class Interpreter(Map):
    cdef object table
    cdef Py_ssize_t bundles, bundle_rows
    cdef const int32_t* lengths
    cdef const int32_t* operands
    cdef const double* coefficients
    cdef const int32_t* copies[MAX_BUFFERS]
    cdef Py_ssize_t copy_counts[MAX_BUFFERS]

    def __init__(self, table, bint blocks):
        cdef int lanes = BLOCK_LANES if blocks else 1
        self.table = table
        self.declare(table.input_widths, [len(slots) for slots in table.writes], table.slot_count * lanes * 8, lanes)
        self.bundles, self.bundle_rows = len(table.lengths), table.coefficients.shape[1]
        self.lengths = <int32_t*>address(table.lengths)
        self.operands = <int32_t*>address(table.operands)
        self.coefficients = <double*>address(table.coefficients)
        for index, entries in enumerate([*table.reads, *table.writes]):
            self.copies[index], self.copy_counts[index] = <int32_t*>address(entries), len(entries)

    cdef void apply(self, void** buffers, char* scratch) noexcept nogil:
        if self.lanes == 1:
            interpret(self, buffers, <Single*>scratch)
        else:
            interpret(self, buffers, <Block*>scratch)


cdef void interpret(Interpreter program, void** buffers, Value* slots) noexcept nogil:
    cdef const int32_t* operands = program.operands
    cdef const double* coefficients = program.coefficients
    cdef Py_ssize_t rows = program.bundle_rows, bundle, row, term, place, entry
    cdef int lane, buffer, lanes = sizeof(Value) // sizeof(double)
    cdef Value* written = slots + 2
    cdef Value* left
    cdef Value* right
    cdef Value total
    for lane in range(lanes):
        slots[0].lane[lane], slots[1].lane[lane] = 0, 1
    for buffer in range(program.inputs):
        for entry in range(program.copy_counts[buffer]):
            written[entry] = (<Value*>buffers[buffer])[program.copies[buffer][entry]]
        written += program.copy_counts[buffer]
    for bundle in range(program.bundles):
        for row in range(rows):
            total = slots[0]
            for term in range(program.lengths[bundle]):
                place = term * rows + row
                left, right = slots + operands[2 * place], slots + operands[2 * place + 1]
                for lane in range(lanes):
                    total.lane[lane] += coefficients[place] * left.lane[lane] * right.lane[lane]
            written[row] = total
        written += rows
        operands += 2 * rows * program.lengths[bundle]
        coefficients += rows * program.lengths[bundle]
    for buffer in range(program.inputs, program.inputs + program.outputs):
        for entry in range(program.copy_counts[buffer]):
            (<Value*>buffers[buffer])[entry] = slots[program.copies[buffer][entry]]
