"""Kernels that read each lane's points and step a small state at once, so that no increment passes through memory.

Each takes the state, memory to prefetch, a vector of shares, and one row of points for each lane. `count` is its steps,
which fill at least one round; or 0 for those shares of one step. `option` says that the state starts from zero.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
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
    functions = [_Writer(step, vector, *entry).write() for entry in fused_names(vector).items()]
    return Source(module_text(vector, functions))


class _Writer:
    """Its loops carry the state, and after that the numbers of the points that are still needed."""

    def __init__(self, step: FunctionData, vector: Vector, itemsize: int, name: str) -> None:
        self._step, self._points = step, vector._replace(itemsize=itemsize)
        self._function = Function.kernel(vector, name)
        self._state, self._ahead, self._shares, *self._rows = self._function.arguments(3 + vector.lanes)
        self._width, self._d = map(len, step.inputs.values())
        self._steps, self._strip = steps_in_a_round(vector, self._d), strip_length(self._points)

    def write(self) -> Function:
        """The steps that fill no round come first."""
        function, count = self._function, self._function.widened("%count")
        is_fresh, has_rounds = (function.value(f"icmp ne i32 {name}, 0") for name in ("%option", "%count"))
        remainder = function.value(f"urem i64 {count}, {self._steps}")
        odd_steps = function.value(f"select i1 {has_rounds}, i64 {remainder}, i64 1")
        with function.when(has_odd_steps := function.value(f"icmp ne i64 {odd_steps}, 0")):
            self._write_single_steps(odd_steps, is_fresh)
        with function.when(has_rounds):
            is_fresh = function.value(f"select i1 {has_odd_steps}, i1 false, i1 {is_fresh}")
            rounds = function.value(f"udiv i64 {count}, {self._steps}")
            self._write_rounds(rounds, function.affine(0, odd_steps, self._d), is_fresh)
        return function

    def _write_single_steps(self, count: str, is_fresh: str) -> None:
        function, d = self._function, self._d
        share = read_row(function, function.vector, self._shares, 0)
        with self._carrying(count, self._read_point(0), is_fresh) as loop:
            loop.results = self._stepped(loop.carried + self._read_point(function.affine(d, loop.index, d)), share)

    def _write_rounds(self, count: str, start: Index, is_fresh: str) -> None:
        function, d, numbers = self._function, self._d, self._d * self._steps
        point = self._read_strip(start)[:d] if d <= self._strip else self._read_point(start)
        with self._carrying(count, point, is_fresh) as loop:
            first = function.affine(0, loop.index, numbers)
            ahead = function.value(f"getelementptr {self._points.type}, ptr {self._ahead}, i64 {first}")
            for distance in range(0, numbers * self._points.bytes, _CACHE_LINE):
                function.prefetch(ahead, distance)
            for done in range(d, d + numbers, self._strip):
                function.fence()  # early loads would push the state out of the registers
                strip = self._read_strip(function.affine(function.affine(start, first), done))
                loop.results = self._stepped(loop.results + strip)

    @contextmanager
    def _carrying(self, count: str, point: list[str], is_fresh: str) -> Iterator[Loop]:
        places = [(self._state, entry) for entry in range(self._width)]
        with self._function.loop(count, self._function.zeros_or_loads(is_fresh, places) + point) as loop:
            yield loop
        for value, place in zip(loop.results, places, strict=False):
            self._function.store(value, *place)

    def _stepped(self, carried: list[str], share: str = "") -> list[str]:
        """Step to each whole point that has been read."""
        function, step, d = self._function, self._step, self._d
        (name,), state, numbers = step.outputs, carried[: self._width], carried[self._width :]
        order = depth_first(step, outputs_of(step, name)[::-1])
        while len(numbers) >= 2 * d:
            increments = [function.binary("fsub", numbers[d + channel], numbers[channel]) for channel in range(d)]
            increments = [function.binary("fmul", dx, share) if share else dx for dx in increments]
            registers = dict(zip(chain(*step.inputs.values()), state + increments, strict=True))
            live, _ = write_program(function, step, order, {}, registers)
            state, numbers = [live[value] for value in step.outputs[name].tolist()], numbers[d:]
        return state + numbers

    def _read_strip(self, first: Index) -> list[str]:
        return self._widened(strip_in_lanes(self._function, self._points, self._rows, first))

    def _read_point(self, first: Index) -> list[str]:
        places = [self._function.affine(first, channel) for channel in range(self._d)]
        return self._widened([gathered(self._function, self._points, self._rows, place) for place in places])

    def _widened(self, numbers: list[str]) -> list[str]:
        return [self._function.converted(value, self._points, self._function.vector) for value in numbers]
