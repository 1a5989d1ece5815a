"""Kernels that turn each lane's points into vectors of increments, and take the gradients of those back.

Each takes the vectors, a table and one row for each lane. Increment j is number `j + option` of a row less number j,
and belongs at vector `table[j]`. There are `count` >= lanes of them.
"""

from functools import cache

from .ir import Function, Index, Source, module_text
from .target import Vector
from .transposes import blocks, first_lanes, in_lanes, read_row, transposed, write_row

LOADING_NAMES = "load_steps_float32", "load_steps_float64"
ADDING_NAMES = "add_steps_float32", "add_steps_float64"
EVENT_NAME = LOADING_NAMES[1]
_MOST_HELD_CHANNELS = 8


def held_channels(vector: Vector, channels: int) -> int:
    """Return the channels if a point of them can wait in registers for the next, and otherwise 0."""
    return channels if channels <= min(vector.lanes, _MOST_HELD_CHANNELS) else 0


@cache
def increment_kernels(vector: Vector, held: int, *, gradient: bool) -> Source:
    """Write the kernels of LOADING_NAMES, for `held` channels or if that is 0 for any; and perhaps ADDING_NAMES."""
    functions = [_load_steps(vector, itemsize, held if itemsize <= vector.itemsize else 0) for itemsize in (4, 8)]
    return Source(module_text(vector, functions + [_add_steps(vector, itemsize) for itemsize in (4, 8) if gradient]))


def _load_steps(vector: Vector, itemsize: int, held: int) -> Function:
    function, points = Function.kernel(vector, f"load_steps_float{8 * itemsize}"), vector._replace(itemsize=itemsize)
    (vectors, table, *rows), lanes, wider = function.arguments(2 + vector.lanes), vector.lanes, max(points, vector)

    def difference(later: str, earlier: str) -> str:
        return function.converted(function.value(f"fsub {wider.type} {later}, {earlier}"), wider, vector)

    def store(first: Index, increments: list[str]) -> None:
        for entry, value in enumerate(increments):
            function.store(value, vectors, function.load_index(table, function.affine(first, entry)))

    def numbers(first: Index) -> list[str]:
        return [function.converted(value, points, wider) for value in in_lanes(function, points, rows, first)]

    if not held:
        lag = function.widened("%option")
        with blocks(function) as first:
            starts = function.affine(first, lag), first
            ends = [[read_row(function, points, row, start) for start in starts] for row in rows]
            steps = [difference(*(function.converted(end, points, wider) for end in both)) for both in ends]
            store(first, transposed(function, vector, steps))
        return function
    # Each point is turned into lanes only once. A second run takes any last block, which overlaps the one before.
    count = function.widened("%count")
    with function.loop(_choice(function, function.value(f"urem i64 {count}, {lanes}"), 2, 1)) as run:
        start = _choice(function, run.index, function.affine(count, -lanes), 0)
        rounds = _choice(function, run.index, 1, function.value(f"udiv i64 {count}, {lanes}"))
        with function.loop(rounds, numbers(start)[:held]) as loop:
            block = function.affine(start, loop.index, lanes)
            known = loop.carried + numbers(function.affine(block, held))
            store(block, list(map(difference, known[held:], known)))
            loop.results = known[lanes:]
    return function


@cache
def event_kernel(vector: Vector, letters: int) -> Source:
    """Write EVENT_NAME, whose rows hold a letter and an amount for each step. `option` vectors lie between letters."""
    function, events = Function.kernel(vector, EVENT_NAME), vector._replace(itemsize=8)
    (vectors, table, *rows), across = function.arguments(2 + vector.lanes), function.widened("%option")
    offsets, mask = [function.affine(0, across, letter) for letter in range(letters)], f"<{vector.lanes} x i1>"
    with blocks(function) as first:
        numbers, step = in_lanes(function, events, rows, first), function.value(f"lshr i64 {first}, 1")
        for later, (moving, amount) in enumerate(zip(numbers[::2], numbers[1::2], strict=True)):
            place = function.load_index(table, function.affine(later * letters, step, letters))
            increments, amount = function.offset(vectors, place), function.converted(amount, events, vector)
            for letter, offset in enumerate(offsets):
                moves = function.value(f"fcmp oeq {events.type} {moving}, splat (double {letter}.0)")
                share = function.value(f"select {mask} {moves}, {vector.type} {amount}, {vector.type} zeroinitializer")
                function.store(share, increments, offset)
    return Source(module_text(vector, [function]))


def _add_steps(vector: Vector, itemsize: int) -> Function:
    """Add to number j of each row the gradient of increment j, less that of increment `j + option`."""
    function, points = Function.kernel(vector, f"add_steps_float{8 * itemsize}"), vector._replace(itemsize=itemsize)
    (vectors, table, *rows), lanes = function.arguments(2 + vector.lanes), vector.lanes
    lag, count = function.widened("%option"), function.widened("%count")
    # The last block overlaps the one before, so the numbers that they share are cleared in it.
    mask = f"<{lanes} x i1>"
    with function.loop(function.value(f"udiv i64 {function.affine(count, lanes - 1)}, {lanes}")) as loop:
        done, last = function.affine(0, loop.index, lanes), function.affine(count, -lanes)
        first = function.value(f"select i1 {function.value(f'icmp ult i64 {done}, {last}')}, i64 {done}, i64 {last}")
        shared = function.value(f"trunc i64 {function.value(f'sub i64 {done}, {first}')} to i32")
        is_old, changes = first_lanes(function, shared), []
        for entry in range(lanes):
            both = function.affine(first, entry), function.affine(function.affine(first, lag), entry)
            changes.append(
                function.binary("fsub", *(function.load(vectors, function.load_index(table, j)) for j in both))
            )
        for row, change in zip(rows, transposed(function, vector, changes), strict=True):
            change = function.value(f"select {mask} {is_old}, {vector.type} zeroinitializer, {vector.type} {change}")
            old, change = read_row(function, points, row, first), function.converted(change, vector, points)
            write_row(function, points, function.value(f"fadd {points.type} {old}, {change}"), row, first)
    return function


def _choice(function: Function, number: Index, unless_zero: Index, if_zero: Index) -> str:
    return function.value(f"select i1 {function.value(f'icmp ne i64 {number}, 0')}, i64 {unless_zero}, i64 {if_zero}")
