"""Kernels that finish a result while it is still in lanes. They round as `_runtime/ends.pyx` does."""

from .ir import Function
from .target import Vector
from .transposes import gathered

NAMES = ("gather_float32", "gather_float64", "find_powers", "swap")


def end_functions(vector: Vector) -> list[Function]:
    return [_gather(vector, 4), _gather(vector, 8), _find_powers(vector), _swap(vector)]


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
        displacement = function.value(f"fsub {wide.type} {later}, {earlier}")
        first = function.value(f"mul i64 {letter.index}, {powers}")
        with function.loop(powers, ["splat (double 1.0)"], [wide.type]) as power:
            factor = gathered(function, wide, [one_over] * vector.lanes, power.index)
            factor = function.value(f"fmul {wide.type} {displacement}, {factor}")
            power.results = [function.value(f"fmul {wide.type} {power.carried[0]}, {factor}")]
            function.store(function.converted(power.results[0], wide, vector), out, function.affine(first, power.index))
        lowest, mask = function.load(vectors, function.load_index(columns, first)), f"<{vector.lanes} x i1>"
        stays = function.value(f"fcmp uno {vector.type} {function.binary('fsub', lowest, lowest)}, zeroinitializer")
        bits = function.value(f"bitcast {mask} {stays} to i{vector.lanes}")
        with function.when(function.value(f"icmp ne i{vector.lanes} {bits}, 0")), function.loop(powers) as power:
            place = function.affine(first, power.index)
            old, new = function.load(vectors, function.load_index(columns, place)), function.load(out, place)
            function.store(
                function.value(f"select {mask} {stays}, {vector.type} {old}, {vector.type} {new}"), out, place
            )
    return function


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
