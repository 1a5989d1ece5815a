"""Kernels that read each lane's points and step a small state at once, so that no increment passes through memory.

Each takes the state, memory to prefetch, a vector of shares, and one row of points for each lane. `count` is its steps,
which fill at least one round; or 0 for those shares of one step. `option` says that the state starts from zero.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from math import gcd

from .._program.function_data import FunctionData
from .._program.schedule import depth_first, outputs_of
from .ir import Function, Index, Loop, Source, module_text
from .straight_line import write_program
from .target import Vector
from .transposes import gathered, read_row, strip_in_lanes, strip_length

_CACHE_LINE = 64


def steps_in_a_round(vector: Vector, channels: int) -> int:
    """Count the fewest steps whose points fill whole transposes."""
    return (strip := strip_length(vector._replace(itemsize=4))) // gcd(strip, channels)


def fused_names(vector: Vector) -> dict[int, str]:
    """Name the kernels by the itemsize of their points, which is no more than the state's."""
    return {itemsize: f"fused_float{8 * itemsize}" for itemsize in (4, 8) if itemsize <= vector.itemsize}


def fused_steps_kernels(step: FunctionData, vector: Vector) -> Source:
    """Lower a step from (state, increment) to the state."""
    functions = [_fused(step, vector, *entry) for entry in fused_names(vector).items()]
    return Source(module_text(vector, functions) + "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)\n")


def _fused(step: FunctionData, vector: Vector, itemsize: int, name: str) -> Function:
    function, points = Function.kernel(vector, name), vector._replace(itemsize=itemsize)
    (state, ahead, shares, *rows), (entries, channels) = function.arguments(3 + vector.lanes), step.inputs.values()
    (output,), d, count = step.outputs, len(channels), function.widened("%count")
    order, steps = depth_first(step, outputs_of(step, output)[::-1]), steps_in_a_round(vector, d)

    def read_strip(first: Index) -> list[str]:
        return [function.converted(value, points, vector) for value in strip_in_lanes(function, points, rows, first)]

    def read_point(first: Index) -> list[str]:
        numbers = (gathered(function, points, rows, function.affine(first, channel)) for channel in range(d))
        return [function.converted(value, points, vector) for value in numbers]

    def take_steps(values: list[str], known: list[str], share: str = "") -> tuple[list[str], list[str]]:
        """Go through as many of the `known` numbers as make whole points, and return those that are still needed."""
        while len(known) >= 2 * d:
            increments = [function.binary("fsub", known[d + channel], known[channel]) for channel in range(d)]
            increments = [function.binary("fmul", dx, share) if share else dx for dx in increments]
            registers = dict(zip([*entries, *channels], values + increments, strict=True))
            live, _ = write_program(function, step, order, {}, registers)
            values, known = [live[value] for value in step.outputs[output].tolist()], known[d:]
        return values, known

    @contextmanager
    def carrying(rounds: str, point: list[str], is_fresh: str) -> Iterator[Loop]:
        """Carry the state, and after it the last point."""
        initial = function.zeros_or_loads(is_fresh, [(state, entry) for entry in range(len(entries))])
        with function.loop(rounds, initial + point) as loop:
            yield loop
        for entry, value in enumerate(loop.results[:-d]):
            function.store(value, state, entry)

    strip, is_fresh = strip_length(points), function.value("icmp ne i32 %option, 0")
    has_rounds, remainder = function.value("icmp ne i32 %count, 0"), function.value(f"urem i64 {count}, {steps}")
    odd_steps = function.value(f"select i1 {has_rounds}, i64 {remainder}, i64 1")
    has_odd_steps, start = function.value(f"icmp ne i64 {odd_steps}, 0"), function.affine(0, odd_steps, d)
    with function.when(has_odd_steps), carrying(odd_steps, read_point(0), is_fresh) as loop:
        share = read_row(function, vector, shares, 0)
        known = loop.carried[-d:] + read_point(function.affine(d, loop.index, d))
        values, known = take_steps(loop.carried[:-d], known, share)
        loop.results = values + known
    is_fresh, rounds = (
        function.value(f"select i1 {has_odd_steps}, i1 false, i1 {is_fresh}"),
        f"udiv i64 {count}, {steps}",
    )
    with (
        function.when(has_rounds),
        carrying(function.value(rounds), read_strip(start)[:d] if d <= strip else read_point(start), is_fresh) as loop,
    ):
        values, known = loop.carried[:-d], loop.carried[-d:]
        first = function.affine(0, loop.index, d * steps)
        lines = function.value(f"getelementptr {points.type}, ptr {ahead}, i64 {first}")
        for offset in range(0, d * steps * points.bytes, _CACHE_LINE):
            line = function.value(f"getelementptr i8, ptr {lines}, i64 {offset}")
            function.do(f"call void @llvm.prefetch.p0(ptr {line}, i32 0, i32 2, i32 1)")
        for done in range(d, d + d * steps, strip):
            function.fence()  # early loads would push the state out of the registers
            values, known = take_steps(values, known + read_strip(function.affine(function.affine(start, first), done)))
        loop.results = values + known
    return function
