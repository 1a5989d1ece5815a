"""Run a FunctionData once on vectors: written out, or if it is long, by a loop over index tables."""

from collections.abc import Sequence

import numpy as np

from .._algebra.arrays import Array
from .._program.function_data import ONE, FunctionData
from .._program.schedule import depth_first, outputs_of
from .._program.table import BUNDLE, Table, tabulate
from .ir import Function, Index, Source, Vector, module_text
from .straight_line import spaced, write_program


def map_kernel(program: FunctionData, vector: Vector, longest_written: int) -> Source:
    """Lower a program. The kernel's buffers are its inputs and then its outputs."""
    function = Function.kernel(vector, "kernel")
    table, tables = table_if_long(program, vector, longest_written - sum(map(len, program.outputs.values())) // 2)
    inputs, outputs = len(program.inputs), len(program.outputs)
    buffers = function.arguments(inputs + outputs + 1 + len(tables))
    scratch = write_map(
        function, program, table, buffers[:inputs], buffers[inputs : inputs + outputs], buffers[inputs + outputs :]
    )
    return Source(module_text(vector, [function]), scratch, tables)


def table_if_long(program: FunctionData, vector: Vector, longest: int) -> tuple[Table | None, tuple[Array, ...]]:
    if program.operation_count <= longest:
        return None, ()
    table = tabulate(program)
    coefficients = table.coefficients.astype(np.float64 if vector.itemsize == 8 else np.float32, copy=False)
    # Counted in numbers and not in vectors, an index needs no shift to become an address.
    operands, *copies = (indices * vector.lanes for indices in (table.operands, *table.reads, *table.writes))
    return table, (table.lengths, operands, coefficients, *copies)


def write_map(
    function: Function,
    program: FunctionData,
    table: Table | None,
    inputs: Sequence[str],
    outputs: Sequence[str],
    scratch_and_tables: Sequence[str],
) -> int:
    """Write one run, and return the scratch used. Outputs are stored last first, so a state can be updated in place."""
    scratch, *tables = scratch_and_tables
    if table is not None:
        _write_table_loop(function, table, inputs, outputs, scratch, tables)
        return table.slot_count
    order = depth_first(program, [output for name in program.outputs for output in outputs_of(program, name)][::-1])
    places = {name: spaced(pointer) for name, pointer in zip(program.inputs, inputs, strict=True)}
    targets = {name: spaced(pointer) for name, pointer in zip(program.outputs, outputs, strict=True)}
    return write_program(function, program, order, places, scratch=scratch, output_places=targets)[1]


def _write_table_loop(
    function: Function, table: Table, inputs: Sequence[str], outputs: Sequence[str], slots: str, tables: Sequence[str]
) -> None:
    lengths, operands, coefficients, *copy_lists = tables
    function.store("zeroinitializer", slots)
    function.store(function.constant(1), slots, ONE)
    next_slot = ONE + 1
    for source, entries, pointer in zip(inputs, table.reads, copy_lists, strict=False):
        _gather(function, source, pointer, len(entries), function.offset(slots, next_slot))
        next_slot += len(entries)
    if len(table.lengths):
        with function.loop(len(table.lengths), [operands, coefficients], ["ptr", "ptr"]) as bundle:
            length = function.load_index(lengths, bundle.index)
            kinds = ["ptr", "ptr"] + [function.vector.type] * BUNDLE
            with function.loop(length, bundle.carried + [function.constant(-0.0)] * BUNDLE, kinds) as term:
                pairs, weights, *sums = term.carried
                for row in range(BUNDLE):
                    left, right = (_look_up(function, slots, pairs, 2 * row + side) for side in (0, 1))
                    weighted = function.binary("fmul", function.load_broadcast(weights, row), left)
                    sums[row] = function.multiply_add(weighted, right, sums[row])
                term.results = [
                    function.offset(pairs, 2 * BUNDLE, "i32"),
                    function.offset(weights, BUNDLE, function.vector.scalar),
                    *sums,
                ]
            results = function.offset(slots, function.affine(next_slot, bundle.index, BUNDLE))
            for row, total in enumerate(sums):
                function.store(total, results, row)
            bundle.results = term.results[:2]
    for target, entries, pointer in zip(outputs, table.writes, copy_lists[len(inputs) :], strict=True):
        _gather(function, slots, pointer, len(entries), target)


def _look_up(function: Function, vectors: str, indices: str, index: Index) -> str:
    return function.load(function.offset(vectors, function.load_index(indices, index), function.vector.scalar))


def _gather(function: Function, source: str, indices: str, count: int, target: str) -> None:
    if count:
        with function.loop(count) as loop:
            function.store(_look_up(function, source, indices, loop.index), target, loop.index)
