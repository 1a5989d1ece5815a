"""A kernel that adds the lanes of each vector to a total, one after another. A transpose lets it take many at once."""

from functools import cache

from .ir import Function, Source, module_text
from .target import Vector
from .transposes import first_lanes, in_lanes, read_row, transposed, write_row


@cache
def running_sums_kernel(vector: Vector) -> Source:
    """Its buffers are `count` vectors and their totals, each with room up to a multiple of the lanes.

    `option` counts the lanes to add, and is negative if that is all. Otherwise a lane becomes the total before it.
    """
    function, lanes, kind, mask = Function.kernel(vector, "kernel"), vector.lanes, vector.type, f"<{vector.lanes} x i1>"
    (vectors, totals), count = function.arguments(2), function.widened("%count")
    keeps = function.value("icmp sgt i32 %option, 0")
    steps = function.value(f"select i1 {keeps}, i32 %option, i32 {function.value('sub i32 0, %option')}")
    is_partial, is_step = function.value(f"icmp ne i32 {steps}, {lanes}"), first_lanes(function, steps)
    with function.when(is_partial), function.loop(count) as loop:  # adding -0 changes nothing, not even a zero's sign
        gain = function.load(vectors, loop.index)
        gain = function.value(f"select {mask} {is_step}, {kind} {gain}, {kind} {function.constant(-0.0)}")
        function.store(gain, vectors, loop.index)
    with function.loop(function.value(f"udiv i64 {function.affine(count, lanes - 1)}, {lanes}")) as loop:
        first = function.affine(0, loop.index, lanes)
        rows = [function.offset(vectors, function.affine(first, entry)) for entry in range(lanes)]
        sums = [read_row(function, vector, totals, first)]
        for gain in in_lanes(function, vector, rows, 0):
            sums.append(function.binary("fadd", gain, sums[-1]))
        is_entry = first_lanes(function, function.value(f"trunc i64 {function.affine(count, first, -1)} to i32"))
        total = function.value(f"select {mask} {is_entry}, {kind} {sums[-1]}, {kind} {sums[0]}")
        write_row(function, vector, total, totals, first)
        with function.when(keeps):
            for row, before in zip(rows, transposed(function, vector, sums[:-1]), strict=True):
                function.store(before, row)
    return Source(module_text(vector, [function]))
