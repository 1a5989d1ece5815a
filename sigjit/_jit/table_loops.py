"""Kernels for programs that are too long to write out. Their code is a few loops, whatever the program's length."""

from collections.abc import Sequence

from .._base.arrays import Array
from .._program.function_data import FunctionData
from .._program.table import BUNDLE, Table, tabulate
from .ir import Function, Index, Source, module_text
from .target import Vector


def table_map_kernel(program: FunctionData, vector: Vector) -> Source:
    table, function = tabulate(program), Function.kernel(vector, "kernel")
    copies = [indices * vector.lanes for indices in (*table.reads, *table.writes)]
    arguments = function.arguments(2 * len(copies) + 5)
    buffers, (slots, constants, *rest) = arguments[: len(copies)], arguments[len(copies) :]
    first = _write_constants(function, table, slots, constants)
    for buffer, indices, entries in zip(buffers, rest[3:], table.reads, strict=False):
        _gather(function, buffer, indices, len(entries), function.offset(slots, first))
        first += len(entries)
    _write_bundles(function, table, slots, rest[:3])
    for buffer, indices, entries in list(zip(buffers, rest[3:], copies, strict=True))[len(table.reads) :]:
        _gather(function, slots, indices, len(entries), buffer)
    return Source(module_text(vector, [function]), table.slot_count, (*_arrays(table, vector), *copies))


def table_steps_kernel(program: FunctionData, vector: Vector) -> Source:
    """Lower a step from (state, increment) to the state, which stays in its slots for a block of steps."""
    table, function = tabulate(program, steps=True), Function.step_kernel(vector)
    state, increments, slots, constants, *rest = function.arguments(7)
    width, channels = map(len, table.reads)
    held = function.offset(slots, _write_constants(function, table, slots, constants))
    with function.loop(width) as entry:
        (value,) = function.zeros_or_loads("%fresh", [(function.offset(state, entry.index), 0)])
        function.store(value, held, entry.index)
    with function.loop("%steps") as step:
        increment = function.offset(increments, function.affine(0, step.index, channels))
        _copy(function, increment, channels, function.offset(held, width))
        _write_bundles(function, table, slots, rest)
    _copy(function, held, width, state)
    return Source(module_text(vector, [function]), table.slot_count, _arrays(table, vector))


def _arrays(table: Table, vector: Vector) -> tuple[Array, ...]:
    # Counted in numbers and not in vectors, an index needs no shift to become an address.
    constants = table.constants.astype(f"f{vector.itemsize}")
    return constants, table.lengths, table.operands * vector.lanes, table.targets * vector.lanes


def _write_constants(function: Function, table: Table, slots: str, constants: str) -> int:
    with function.loop(len(table.constants)) as loop:
        function.store(function.load_broadcast(constants, loop.index), slots, loop.index)
    return len(table.constants)


def _write_bundles(function: Function, table: Table, slots: str, tables: Sequence[str]) -> None:
    if not len(table.lengths):
        return
    lengths, operands, targets = tables
    vector = function.vector
    with function.loop(len(table.lengths), [operands], ["ptr"]) as bundle:
        length, zeros = function.load_index(lengths, bundle.index), [function.constant(-0.0)] * BUNDLE
        with function.loop(length, bundle.carried + zeros, ["ptr"] + [vector.type] * BUNDLE) as term:
            pairs, *sums = term.carried
            for row in range(BUNDLE):
                # One load brings both indices, since loads are what the loop waits for.
                pair = function.value(f"load i64, ptr {function.offset(pairs, row, 'i64')}, align 4")
                halves = function.value(f"and i64 {pair}, {2**32 - 1}"), function.value(f"lshr i64 {pair}, 32")
                left, right = (function.load(function.offset(slots, half, vector.scalar)) for half in halves)
                sums[row] = function.multiply_add(left, right, sums[row])
            term.results = [function.offset(pairs, BUNDLE, "i64"), *sums]
        for row, total in enumerate(sums):
            function.store(total, _slot(function, slots, targets, function.affine(row, bundle.index, BUNDLE)))
        bundle.results = term.results[:1]


def _slot(function: Function, vectors: str, indices: str, index: Index) -> str:
    return function.offset(vectors, function.load_index(indices, index), function.vector.scalar)


def _gather(function: Function, source: str, indices: str, count: int, target: str) -> None:
    if count:
        with function.loop(count) as loop:
            function.store(function.load(_slot(function, source, indices, loop.index)), target, loop.index)


def _copy(function: Function, source: str, count: int, target: str) -> None:
    with function.loop(count) as loop:
        function.store(function.load(source, loop.index), target, loop.index)
