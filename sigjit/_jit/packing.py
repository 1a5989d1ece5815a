"""Kernels that turn rows of memory into lanes of vectors and back, a square block at a time."""

from collections.abc import Callable, Iterator
from functools import cache

from . import ends
from .ir import Function, Source, module_text
from .target import Vector
from .transposes import blocks, in_lanes, transposed, write_row

NAMES = (*(f"{name}_float{bits}" for name in ("load_rows", "store_rows") for bits in (32, 64)), *ends.NAMES)
PICKING_NAMES = "store_rows_float32", "store_rows_float64"
TIME_NAMES = "time_factors", "scale"
_PREFETCHED_BYTES = 1024


@cache
def packing_kernels(vector: Vector) -> Source:
    """Write the kernels of NAMES, for rows of either type.

    Each takes the vectors, a table and one row for each lane, and moves `count` >= lanes entries of each row.
    """
    functions = [write(vector, itemsize) for write in (_load_rows, _store_rows) for itemsize in (4, 8)]
    return Source(module_text(vector, [*functions, *ends.end_functions(vector)]))


@cache
def picking_kernels(vector: Vector, *, scales: bool) -> Source:
    """Write the kernels for a sweep that has many results: those of PICKING_NAMES, and with `scales` TIME_NAMES.

    These store the vectors that a table picks, which spares the writes that would put them in order. With `scales`, a
    second table and some factors follow the rows.
    """

    def entries(function: Function, arguments: list[str], first: str) -> Iterator[str]:
        vectors, picks, *_ = arguments
        for entry in (function.affine(first, lane) for lane in range(vector.lanes)):
            pick = function.value(f"load i32, ptr {function.offset(picks, entry, 'i32')}")
            value = function.load(vectors, function.value(f"sext i32 {pick} to i64"))
            if scales:
                factor = function.load(arguments[-1], function.load_index(arguments[-2], entry))
                value = function.binary("fmul", value, factor)
            yield value

    functions = [_store_rows(vector, itemsize, entries, 2 * scales) for itemsize in (4, 8)]
    return Source(module_text(vector, functions + [ends.time_factors(vector), ends.scale(vector)] * scales))


def _load_rows(vector: Vector, itemsize: int) -> Function:
    function, kind = Function.kernel(vector, f"load_rows_float{8 * itemsize}"), vector._replace(itemsize=itemsize)
    vectors, _, *rows = function.arguments(2 + vector.lanes)
    with blocks(function) as first:
        for entry, value in enumerate(in_lanes(function, kind, rows, first)):
            function.store(function.converted(value, kind, vector), vectors, function.affine(first, entry))
    return function


def _in_order(function: Function, arguments: list[str], first: str) -> Iterator[str]:
    return (function.load(arguments[0], function.affine(first, lane)) for lane in range(function.vector.lanes))


def _store_rows(
    vector: Vector, itemsize: int, entries: Callable[..., Iterator[str]] = _in_order, more_arguments: int = 0
) -> Function:
    function, kind = Function.kernel(vector, f"store_rows_float{8 * itemsize}"), vector._replace(itemsize=itemsize)
    arguments = function.arguments(2 + vector.lanes + more_arguments)
    with blocks(function) as first:
        rows, block = arguments[2 : 2 + vector.lanes], list(entries(function, arguments, first))
        for row, value in zip(rows, transposed(function, vector, block), strict=True):
            write_row(function, kind, function.converted(value, vector, kind), row, first)
            if entries is not _in_order:  # the lane's next results follow these
                function.prefetch(function.offset(row, first, kind.scalar), _PREFETCHED_BYTES, writes=True)
    return function
