"""Kernels that run a FunctionData on vectors: once, or once for each step of a path."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._algebra.arrays import Array
from .._program.function_data import ONE, FunctionData
from .._program.schedule import depth_first, outputs_of
from .._program.table import BUNDLE, Table, tabulate
from .ir import Function, Index, Source, Vector, module_text
from .straight_line import spaced, write_program

# Longer programs loop over index tables. That runs a third as fast, but compiles in constant time.
LONGEST_WRITTEN_MAP = 4000  # a quarter of a second to compile
LONGEST_WRITTEN_STEP = 11_000  # a step runs many times for each run of a map


def map_kernel(program: FunctionData, vector: Vector) -> Source:
    """`kernel` takes the inputs, the outputs, scratch space and the tables."""
    function = Function.kernel(vector, "kernel")
    table, tables = _table_if_long(program, vector, LONGEST_WRITTEN_MAP - sum(map(len, program.outputs.values())) // 2)
    inputs, outputs = len(program.inputs), len(program.outputs)
    buffers = function.arguments(inputs + outputs + 1 + len(tables))
    scratch = _run(
        function, program, table, buffers[:inputs], buffers[inputs : inputs + outputs], buffers[inputs + outputs :]
    )
    return Source(module_text(vector, [function]), scratch, tables)


def steps_kernel(program: FunctionData, vector: Vector, registers: int) -> Source:
    """`kernel` takes the state, `count` increments, scratch space and the tables.

    The program maps (state, increment) to the state. `option` says that the state starts from zero.
    """
    function = Function.kernel(vector, "kernel")
    table, tables = _table_if_long(program, vector, LONGEST_WRITTEN_STEP)
    state, increments, *rest = function.arguments(3 + len(tables))
    steps, fresh = function.widened("%count"), function.value("icmp ne i32 %option, 0")
    (state_name, entries), (increment_name, channels) = program.inputs.items()
    scratch = 0
    if len(entries) + len(channels) <= registers:
        initial = function.zeros_or_loads(fresh, [(state, entry) for entry in range(len(entries))])
        outputs = outputs_of(program, state_name)
        with function.loop(steps, initial) as loop:
            places = {
                increment_name: spaced(function.offset(increments, function.affine(0, loop.index, len(channels))))
            }
            carried = dict(zip(entries, loop.carried, strict=True))
            live, _ = write_program(function, program, depth_first(program, outputs[::-1]), places, carried)
            loop.results = [live[output.value] for output in outputs]
        for entry, value in enumerate(loop.results):
            function.store(value, state, entry)
    else:
        with function.when(fresh), function.loop(len(entries)) as loop:
            function.store("zeroinitializer", state, loop.index)
        with function.loop(steps) as loop:
            increment = function.offset(increments, function.affine(0, loop.index, len(channels)))
            scratch = _run(function, program, table, [state, increment], [state], rest)
    return Source(module_text(vector, [function]), scratch, tables)


def _table_if_long(program: FunctionData, vector: Vector, longest: int) -> tuple[Table | None, tuple[Array, ...]]:
    if program.operation_count <= longest:
        return None, ()
    table = tabulate(program)
    coefficients = table.coefficients.astype(np.float64 if vector.itemsize == 8 else np.float32, copy=False)
    # Counted in numbers and not in vectors, an index needs no shift to become an address.
    operands, *copies = (indices * vector.lanes for indices in (table.operands, *table.reads, *table.writes))
    return table, (table.lengths, operands, coefficients, *copies)


def _run(
    function: Function,
    program: FunctionData,
    table: Table | None,
    inputs: Sequence[str],
    outputs: Sequence[str],
    scratch_and_tables: Sequence[str],
) -> int:
    """Outputs are stored last entry first, so that a state can be updated in place. Returns the scratch used."""
    scratch, *tables = scratch_and_tables
    if table is not None:
        _run_table(function, table, inputs, outputs, scratch, tables)
        return table.slot_count
    order = depth_first(program, [output for name in program.outputs for output in outputs_of(program, name)][::-1])
    places = {name: spaced(pointer) for name, pointer in zip(program.inputs, inputs, strict=True)}
    targets = {name: spaced(pointer) for name, pointer in zip(program.outputs, outputs, strict=True)}
    return write_program(function, program, order, places, scratch=scratch, output_places=targets)[1]


def _run_table(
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
            with function.loop(length, bundle.carried + ["zeroinitializer"] * BUNDLE, kinds) as term:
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
