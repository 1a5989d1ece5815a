"""Kernels that finish a result while it is still in lanes. They round as `_runtime/ends.pyx` does."""

from collections.abc import Iterator
from contextlib import contextmanager

from .ir import Function
from .target import Vector
from .transposes import gathered

NAMES = (*(f"{name}_float{bits}" for name in ("gather", "write_powers") for bits in (32, 64)), "find_powers", "swap")


def end_functions(vector: Vector) -> list[Function]:
    for_each_type = [write(vector, itemsize) for write in (_gather, _write_powers) for itemsize in (4, 8)]
    return [*for_each_type, _find_powers(vector), _swap(vector)]


def _gather(vector: Vector, itemsize: int) -> Function:
    """Put `count` numbers of each lane's row into vectors of float64. Unlike a transpose, it takes short rows."""
    function, wide = Function.kernel(vector, f"gather_float{8 * itemsize}"), vector._replace(itemsize=8)
    (out, *rows), kind = function.arguments(1 + vector.lanes), vector._replace(itemsize=itemsize)
    with function.loop(function.widened("%count")) as loop:
        value = function.converted(gathered(function, kind, rows, loop.index), kind, wide)
        function.do(f"store {wide.type} {value}, ptr {function.offset(out, loop.index, wide.type)}, align 8")
    return function


def _find_powers(vector: Vector) -> Function:
    """Write the first `option` powers of `count` letters, which are to replace the vectors that a table lists.

    The last arguments are the later and the earlier points, in float64. A letter whose own term is not finite stays.
    """
    function, wide = Function.kernel(vector, "find_powers"), vector._replace(itemsize=8)
    vectors, out, columns, one_over, *points = function.arguments(6)
    powers = function.widened("%option")
    with function.loop(function.widened("%count")) as letter:
        later, earlier = (
            function.value(f"load {wide.type}, ptr {function.offset(own, letter.index, wide.type)}, align 8")
            for own in points
        )
        first, mask = function.value(f"mul i64 {letter.index}, {powers}"), f"<{vector.lanes} x i1>"
        with _each_power(function, later, earlier, one_over, powers) as (exponent, value):
            function.store(value, out, function.affine(first, exponent))
        stays = _is_not_finite(function, function.load(vectors, function.load_index(columns, first)))
        bits = function.value(f"bitcast {mask} {stays} to i{vector.lanes}")
        with function.when(function.value(f"icmp ne i{vector.lanes} {bits}, 0")), function.loop(powers) as power:
            place = function.affine(first, power.index)
            old, new = function.load(vectors, function.load_index(columns, place)), function.load(out, place)
            function.store(
                function.value(f"select {mask} {stays}, {vector.type} {old}, {vector.type} {new}"), out, place
            )
    return function


def _write_powers(vector: Vector, itemsize: int) -> Function:
    """Do as `_gather`, `_find_powers` and `_swap` at once. The last arguments are the later rows, and the earlier."""
    function, wide = Function.kernel(vector, f"write_powers_float{8 * itemsize}"), vector._replace(itemsize=8)
    vectors, columns, one_over, *rows = function.arguments(3 + 2 * vector.lanes)
    powers, kind, mask = function.widened("%option"), vector._replace(itemsize=itemsize), f"<{vector.lanes} x i1>"
    with function.loop(function.widened("%count")) as letter:
        later, earlier = (
            function.converted(gathered(function, kind, own, letter.index), kind, wide)
            for own in (rows[: vector.lanes], rows[vector.lanes :])
        )
        first = function.value(f"mul i64 {letter.index}, {powers}")
        stays = _is_not_finite(function, function.load(vectors, function.load_index(columns, first)))
        with _each_power(function, later, earlier, one_over, powers) as (exponent, new):
            column = function.load_index(columns, function.affine(first, exponent))
            # From an ordinary load LLVM would make a masked store, which takes dozens of cycles on AMD's cores.
            old = function.load(vectors, column, volatile=True)
            chosen = function.value(f"select {mask} {stays}, {vector.type} {old}, {vector.type} {new}")
            function.store(chosen, vectors, column)
    return function


@contextmanager
def _each_power(function: Function, later: str, earlier: str, one_over: str, count: str) -> Iterator[tuple[str, str]]:
    """Loop over the terms of the exponential of a displacement. Give each one's index and its value."""
    wide = function.vector._replace(itemsize=8)
    displacement = function.value(f"fsub {wide.type} {later}, {earlier}")
    with function.loop(count, ["splat (double 1.0)"], [wide.type]) as power:
        factor = gathered(function, wide, [one_over] * wide.lanes, power.index)
        factor = function.value(f"fmul {wide.type} {displacement}, {factor}")
        power.results = [function.value(f"fmul {wide.type} {power.carried[0]}, {factor}")]
        yield power.index, function.converted(power.results[0], wide, function.vector)


def _is_not_finite(function: Function, value: str) -> str:
    return function.value(f"fcmp uno {function.vector.type} {function.binary('fsub', value, value)}, zeroinitializer")


def _swap(vector: Vector) -> Function:
    """Exchange `count` vectors with those that a table lists."""
    function = Function.kernel(vector, "swap")
    vectors, others, columns = function.arguments(3)
    with function.loop(function.widened("%count")) as loop:
        column = function.load_index(columns, loop.index)
        own, other = function.load(vectors, column), function.load(others, loop.index)
        function.store(other, vectors, column)
        function.store(own, others, loop.index)
    return function


def time_factors(vector: Vector) -> Function:
    """Write the first `count` powers of one over each lane's time."""
    function = Function.kernel(vector, "time_factors")
    times, factors = function.arguments(2)
    one = function.constant(1)
    each_lane = [function.offset(times, lane, vector.scalar) for lane in range(vector.lanes)]
    unit = function.binary("fdiv", one, gathered(function, vector, each_lane, 0))
    with function.loop(function.widened("%count"), [one]) as power:
        function.store(power.carried[0], factors, power.index)
        power.results = [function.binary("fmul", power.carried[0], unit)]
    return function


def scale(vector: Vector) -> Function:
    """Multiply each of `count` vectors by the factor that a table names."""
    function = Function.kernel(vector, "scale")
    vectors, table, factors, out = function.arguments(4)
    with function.loop(function.widened("%count")) as loop:
        factor = function.load(factors, function.load_index(table, loop.index))
        function.store(function.binary("fmul", function.load(vectors, loop.index), factor), out, loop.index)
    return function
