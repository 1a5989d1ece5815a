"""Kernels that compute ρ for one row of a grid, and its adjoint. `GridDriver` lists their buffers."""

from collections.abc import Callable, Sequence
from math import factorial, log

from .._algebra.static_kernels import STATIC_KERNELS, StaticKernel
from .ir import Function, Index, Source, module_text
from .target import Vector

_CHANNELS_AT_ONCE = 8  # whose values of the row's point stay in registers
_EXP_DEGREE = 12  # of Taylor's series for 2^f, which is then within 2e-16 for |f| ≤ 1/2
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits


def lift_kernel(static: str, d: int, vector: Vector, *, slopes: bool) -> Source:
    function, kind = Function.step_kernel(vector), STATIC_KERNELS.get(static)
    x, y, rho, values, before, slope, constants = function.arguments(7)
    sums, last = values if kind else rho, (d - 1) // _CHANNELS_AT_ONCE * _CHANNELS_AT_ONCE

    def add_channels(first: Index, row: Sequence[str], column: Index) -> str:
        total = function.load(sums, column) if last else None
        point = function.offset(y, function.affine(first, column, d))
        for channel, own in enumerate(row):
            other = function.load(point, channel)
            factors = [function.binary("fsub", own, other)] * 2 if kind else [own, other]
            left, right = factors
            total = function.binary("fmul", left, right) if total is None else function.multiply_add(left, right, total)
        return str(total)

    if last:
        with function.loop("%steps") as loop:
            function.store("zeroinitializer", sums, loop.index)
        with function.loop(last // _CHANNELS_AT_ONCE) as chunk:
            first = function.affine(0, chunk.index, _CHANNELS_AT_ONCE)
            row = _channels(function, x, first, _CHANNELS_AT_ONCE)
            with function.loop("%steps") as loop:
                function.store(add_channels(first, row, loop.index), sums, loop.index)
    row = _channels(function, x, last, d - last)
    with function.loop("%steps") as loop:
        function.store(add_channels(last, row, loop.index), sums, loop.index)
    if kind is None:
        return Source(module_text(vector, [function]))

    scale, sign = function.load(constants, 0), function.load(constants, 1)
    with function.loop("%steps", ["zeroinitializer"] * 2) as loop:
        value, rate = _profile(function, kind, function.binary("fmul", function.load(values, loop.index), scale))
        function.store(value, values, loop.index)
        if slopes:
            function.store(function.binary("fmul", rate(), scale), slope, loop.index)
        loop.results = [value, function.load(before, loop.index)]
        # In this order, a repeated point on either path gives exactly zero.
        steps = [function.binary("fsub", now, earlier) for now, earlier in zip(loop.results, loop.carried, strict=True)]
        function.store(
            function.binary("fmul", function.binary("fsub", *steps), sign), rho, function.affine(loop.index, -1)
        )
    declaration = f"declare {vector.type} @llvm.sqrt.v{vector.lanes}f64({vector.type})\n"
    return Source(module_text(vector, [function]) + declaration)


def lift_adjoint_kernel(static: str, d: int, vector: Vector) -> Source:
    function, is_linear = Function.step_kernel(vector), static not in STATIC_KERNELS
    x, y, x_bar, y_bar, rho_bar, later_bar, slope = function.arguments(7)
    if not is_linear:
        with function.loop("%steps", ["zeroinitializer"]) as loop:
            loop.results = [function.binary("fsub", *(function.load(row, loop.index) for row in (rho_bar, later_bar)))]
            weight = function.binary("fsub", loop.carried[0], loop.results[0])
            function.store(function.binary("fmul", weight, function.load(slope, loop.index)), slope, loop.index)

    def some_channels(first: Index, count: int) -> None:
        row = _channels(function, x, first, count)
        with function.loop("%steps", ["zeroinitializer"] * count) as loop:
            weight = function.load(rho_bar if is_linear else slope, loop.index)
            place = function.affine(first, loop.index, d)
            point, bars = function.offset(y, place), function.offset(y_bar, place)
            for channel, own in enumerate(row):
                other = function.load(point, channel)
                by_x = other if is_linear else function.binary("fsub", own, other)
                by_y = own if is_linear else function.negated(by_x)
                loop.results[channel] = function.multiply_add(weight, by_x, loop.carried[channel])
                function.store(function.multiply_add(weight, by_y, function.load(bars, channel)), bars, channel)
        for channel, total in enumerate(loop.results):
            function.store(total, x_bar, function.affine(first, channel))

    if d >= _CHANNELS_AT_ONCE:
        with function.loop(d // _CHANNELS_AT_ONCE) as chunk:
            some_channels(function.affine(0, chunk.index, _CHANNELS_AT_ONCE), _CHANNELS_AT_ONCE)
    if rest := d % _CHANNELS_AT_ONCE:
        some_channels(d - rest, rest)
    return Source(module_text(vector, [function]))


def _channels(function: Function, point: str, first: Index, count: int) -> list[str]:
    return [function.load(point, function.affine(first, channel)) for channel in range(count)]


def _profile(function: Function, kind: StaticKernel, u: str) -> tuple[str, Callable[[], str]]:
    """Return κ or κ - 1, and a function that writes 2 dκ/du."""
    vector, farthest = function.vector, function.constant(kind.farthest)
    mask = f"<{vector.lanes} x i1> " + function.value(f"fcmp olt {vector.type} {u}, {farthest}")
    s = function.value(f"select {mask}, {vector.type} {u}, {vector.type} {farthest}")
    if kind.takes_root:
        s = function.value(f"call {vector.type} @llvm.sqrt.v{vector.lanes}f64({vector.type} {s})")
    decay = _exp2(function, function.binary("fmul", s, function.constant(-1 / log(2))))

    def times_decay(coefficients: Sequence[float]) -> str:
        return decay if coefficients == (1,) else function.binary("fmul", _polynomial(function, coefficients, s), decay)

    def rate() -> str:
        return function.value(f"select {mask}, {vector.type} {times_decay(kind.slope)}, {vector.type} zeroinitializer")

    value = times_decay(kind.value)
    if kind.near:
        limit = function.constant(kind.near_below)
        is_near = f"<{vector.lanes} x i1> " + function.value(f"fcmp olt {vector.type} {s}, {limit}")
        near, far = _polynomial(function, kind.near, s), function.binary("fsub", value, function.constant(1))
        value = function.value(f"select {is_near}, {vector.type} {near}, {vector.type} {far}")
    return value, rate


def _exp2(function: Function, t: str) -> str:
    """Write 2^t, for t well within the range of exponents."""
    floats, integers = function.vector.type, f"<{function.vector.lanes} x i64>"
    shifted = function.binary("fadd", t, function.constant(_ROUNDER))
    fraction = function.binary("fsub", t, function.binary("fsub", shifted, function.constant(_ROUNDER)))
    power = _polynomial(function, [log(2) ** k / factorial(k) for k in range(_EXP_DEGREE + 1)], fraction)
    whole, bits = (function.value(f"bitcast {floats} {value} to {integers}") for value in (shifted, power))
    bits = function.value(f"add {integers} {bits}, {function.value(f'shl {integers} {whole}, splat (i64 52)')}")
    return function.value(f"bitcast {integers} {bits} to {floats}")


def _polynomial(function: Function, coefficients: Sequence[float], x: str) -> str:
    total = function.constant(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = function.multiply_add(total, x, function.constant(coefficient))
    return total
