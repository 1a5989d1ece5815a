"""Square blocks of numbers, turned from a stretch of each lane's row into vectors, and back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from .ir import Function, Index
from .target import Vector


@contextmanager
def blocks(function: Function) -> Iterator[str]:
    """Loop over the first entries of blocks. The last overlaps the one before, so as never to pass `%count`."""
    lanes, count = function.vector.lanes, function.widened("%count")
    last = function.affine(count, -lanes)
    with function.loop(function.value(f"udiv i64 {function.affine(count, lanes - 1)}, {lanes}")) as loop:
        first = function.affine(0, loop.index, lanes)
        yield function.value(f"select i1 {function.value(f'icmp ult i64 {first}, {last}')}, i64 {first}, i64 {last}")


def first_lanes(function: Function, count: str) -> str:
    """Return the mask of so many lanes. The count is an i32."""
    lanes = function.vector.lanes
    indices, places = f"<{lanes} x i32>", ", ".join(f"i32 {lane}" for lane in range(lanes))
    count = function.value(f"insertelement {indices} poison, i32 {count}, i32 0")
    count = function.value(f"shufflevector {indices} {count}, {indices} poison, {indices} zeroinitializer")
    return function.value(f"icmp slt {indices} <{places}>, {count}")


def read_row(function: Function, kind: Vector, row: str, first: Index) -> str:
    return function.value(f"load {kind.type}, ptr {function.offset(row, first, kind.scalar)}, align {kind.itemsize}")


def write_row(function: Function, kind: Vector, value: str, row: str, first: Index) -> None:
    function.do(f"store {kind.type} {value}, ptr {function.offset(row, first, kind.scalar)}, align {kind.itemsize}")


def in_lanes(function: Function, kind: Vector, rows: Sequence[str], first: Index) -> list[str]:
    """Load a block as vectors."""
    starts = (function.affine(first, start) for start in range(0, kind.lanes, strip_length(kind)))
    return [value for start in starts for value in strip_in_lanes(function, kind, rows, start)]


def strip_length(kind: Vector) -> int:
    """Loads of half a vector do one round of the transpose, and split fewer cache lines."""
    return kind.lanes if kind.bytes < 32 else kind.lanes // 2


def strip_in_lanes(function: Function, kind: Vector, rows: Sequence[str], first: Index) -> list[str]:
    """Load the next `strip_length` numbers of each row as vectors."""
    part = kind._replace(lanes=strip_length(kind))
    strip = [read_row(function, part, row, first) for row in rows]
    if part != kind:
        pairs = zip(strip, strip[part.lanes :], strict=False)
        strip = [_shuffle(function, part, x, y, range(kind.lanes)) for x, y in pairs]
    return transposed(function, kind, strip)


def gathered(function: Function, kind: Vector, rows: Sequence[str], place: Index) -> str:
    """Load one number of each row."""
    vector = "poison"
    for lane, row in enumerate(rows):
        number = function.value(f"load {kind.scalar}, ptr {function.offset(row, place, kind.scalar)}")
        vector = function.value(f"insertelement {kind.type} {vector}, {kind.scalar} {number}, i32 {lane}")
    return vector


def transposed(function: Function, kind: Vector, block: Sequence[str]) -> list[str]:
    """Swap the off-diagonal quarters of squares of side 2, 4, … in turn, up to the number of vectors."""
    lanes, block = kind.lanes, list(block)
    for half in (1 << bit for bit in range(len(block).bit_length() - 1)):
        low = [lanes + i - half if i & half else i for i in range(lanes)]
        high = [pick + half for pick in low]
        for upper in (i for i in range(len(block)) if not i & half):
            x, y = block[upper], block[upper + half]
            block[upper], block[upper + half] = (
                _shuffle(function, kind, x, y, low),
                _shuffle(function, kind, x, y, high),
            )
    return block


def _shuffle(function: Function, kind: Vector, x: str, y: str, picks: Sequence[int]) -> str:
    mask = ", ".join(f"i32 {pick}" for pick in picks)
    return function.value(f"shufflevector {kind.type} {x}, {kind.type} {y}, <{len(picks)} x i32> <{mask}>")
