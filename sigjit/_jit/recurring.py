"""Kernels for long programs, in which each of `_program.patterns` is written out once and run on all of its blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Integers
from .._program.function_data import ONE, ZERO, FunctionData
from .._program.patterns import Pattern, recurring_patterns
from .._program.schedule import Output, depth_first_rows
from .ir import Function, Source, module_text
from .straight_line import Place, write_program
from .target import Vector


class _Memory(NamedTuple):
    """For each value, the number of its buffer and its entry there. The last buffer is scratch space."""

    homes: Integers
    entries: Integers
    buffers: int


def recurring_map_kernel(program: FunctionData, vector: Vector) -> Source:
    """Lower a program. The kernel's buffers are its inputs and then its outputs."""
    function, inputs = Function.kernel(vector, "kernel"), len(program.inputs)
    outputs = {inputs + number: values for number, values in enumerate(program.outputs.values())}
    writer = _Writer(program, vector, _memory(program, outputs, inputs + len(outputs) + 1))
    *buffers, table = function.arguments(inputs + len(outputs) + 2)
    return writer.finish(function, writer.write(function, buffers, table, outputs))


def recurring_steps_kernel(program: FunctionData, vector: Vector) -> Source:
    """Lower a step from (state, increment) to the state."""
    function, (old, channels) = Function.step_kernel(vector), program.inputs.values()
    (new,), (row, left, right, _) = program.outputs.values(), program.terms()
    # An entry is updated in place if nothing else reads it. The others wait in scratch space until the step's end.
    readers = np.zeros(program.value_count, np.int64)
    for read in (left, right):
        is_state = (read >= old.start) & (read < old.stop)
        np.add.at(readers, read[is_state], row[is_state] != new[read[is_state] - old.start])
    writer = _Writer(program, vector, _memory(program, {0: np.where(readers[old], ZERO, new)}, 3))
    state, increments, scratch, table = function.arguments(4)
    with function.when("%fresh"), function.loop(len(old)) as loop:
        function.store("zeroinitializer", state, loop.index)
    with function.loop("%steps") as loop:
        increment = function.offset(increments, function.affine(0, loop.index, len(channels)))
        used = writer.write(function, [state, increment, scratch], table, {0: new})
    return writer.finish(function, used)


def _memory(program: FunctionData, outputs: dict[int, Integers], buffers: int) -> _Memory:
    """Put the rows that are outputs straight into their buffers. Other rows get a place only when they need one."""
    homes, entries = np.full(program.value_count, buffers - 1), np.full(program.value_count, -1)
    for number, span in enumerate(program.inputs.values()):
        homes[span], entries[span] = number, np.arange(len(span))
    for number, values in outputs.items():
        computed = np.flatnonzero(values >= program.first_row)
        homes[values[computed]], entries[values[computed]] = number, computed
    return _Memory(homes, entries, buffers)


class _Writer:
    def __init__(self, program: FunctionData, vector: Vector, memory: _Memory) -> None:
        self._program, self._vector, self._memory = program, vector, memory
        self._functions: list[Function] = []
        self._table: list[Array] = [np.zeros(1, np.int64)]  # of the entries that differ from block to block
        self._table_length = 1

    def write(self, kernel: Function, buffers: Sequence[str], table: str, outputs: dict[int, Integers]) -> int:
        """Write one run, and return the vectors of scratch space that it uses."""
        homes, entries, count = self._memory
        patterns, shared = recurring_patterns(self._program, homes), ONE + 1
        entries[[ZERO, ONE]] = ZERO, ONE
        for pattern in patterns:
            homeless = pattern.results[entries[pattern.results] < 0]
            entries[homeless], shared = shared + np.arange(len(homeless)), shared + len(homeless)
        arguments = ", ".join(f"ptr {pointer}" for pointer in (*buffers, kernel.offset(buffers[-1], shared), table))
        parameters = "".join(f"ptr %buffer{home}, " for home in range(count)) + "ptr %spare, ptr %table"
        spare = 0
        for number, pattern in enumerate(patterns):
            self._functions.append(Function(self._vector, f"internal void @pattern{number}({parameters})"))
            spare = max(spare, self._write_pattern(self._functions[-1], pattern))
            kernel.do(f"call void @pattern{number}({arguments})")
        for value in (ZERO, ONE):
            kernel.store(kernel.constant(value), buffers[-1], value)
        for target, values in outputs.items():
            is_elsewhere = (homes[values] != target) | (entries[values] != np.arange(len(values)))
            for home in range(count):
                if len(places := np.flatnonzero(is_elsewhere & (homes[values] == home))):
                    self._copy(kernel, table, (buffers[home], entries[values[places]]), (buffers[target], places))
        return shared + spare

    def finish(self, kernel: Function, scratch: int) -> Source:
        # Counted in numbers and not in vectors, an index needs no shift to become an address.
        table = (np.concatenate(self._table, axis=None) * self._vector.lanes).astype(np.int32)
        return Source(module_text(self._vector, [*self._functions, kernel]), scratch, (table,))

    def _write_pattern(self, function: Function, pattern: Pattern) -> int:
        homes, entries, _ = self._memory
        values = np.hstack([pattern.operands, pattern.results])
        first, places = values[0].tolist(), entries[values]
        # Values that move together from block to block share one index. With a single block nothing moves.
        moves, shift = np.unique(places - places[0], axis=1, return_inverse=True)
        with function.loop(len(values)) as loop:
            own = self._rows_of(function, "%table", moves, loop.index) if moves.any() else ""

            def place(column: int) -> tuple[str, int]:
                pointer, index = f"%buffer{homes[first[column]]}", int(shift.flat[column])
                if moves[:, index].any():
                    distance = function.value(f"load i32, ptr {function.offset(own, index, 'i32')}")
                    distance = function.value(f"sext i32 {distance} to i64")
                    pointer = function.offset(pointer, distance, self._vector.scalar)
                return pointer, int(places[0, column])

            operands = pattern.operands.shape[1]
            results = [Output("block", column, first[column]) for column in range(operands, len(first))]
            stored = {first[column]: ("block", column) for column in range(operands)}
            block: dict[str, Place] = {"block": place}
            order = depth_first_rows(pattern.rows, results)
            return write_program(function, self._program, order, block, scratch="%spare", stored=stored)[1]

    def _rows_of(self, function: Function, table: str, matrix: Array, row: str) -> str:
        """Add a matrix to the table, and return where one of its rows starts."""
        start, self._table_length = self._table_length, self._table_length + matrix.size
        self._table.append(matrix)
        return function.offset(table, function.affine(start, row, matrix.shape[1]), "i32")

    def _copy(self, kernel: Function, table: str, source: tuple[str, Array], target: tuple[str, Array]) -> None:
        with kernel.loop(len(source[1])) as loop:
            pair = self._rows_of(kernel, table, np.stack([source[1], target[1]], axis=1), loop.index)
            here, there = (
                kernel.offset(buffer, kernel.load_index(pair, side), self._vector.scalar)
                for side, (buffer, _) in enumerate((source, target))
            )
            kernel.store(kernel.load(here), there)
