"""The core's peak rate, from a generated loop of independent multiply-adds."""

from __future__ import annotations

import ctypes

import numpy as np

from harness.timing import Side, require_same
from sigjit._jit.compiler import compile_and_load, host, why_unavailable
from sigjit._jit.ir import Function, module_text

_ROUNDS = 200_000
_UNROLLED = 4


def peak_loop() -> tuple[Side, int]:
    """A call that does nothing but float64 multiply-adds in registers, and how many it does."""
    target = host()
    if target is None:
        raise RuntimeError(f"the peak cannot be measured, because {why_unavailable()}")
    vector = target.vector(8)
    chains = target.registers - 4  # enough to hide the latency, with no spills
    function = Function.kernel(vector, "kernel")
    (memory,) = function.arguments(1)
    factor, addend, *initial = (function.load(memory, row) for row in range(2 + chains))
    with function.loop(function.widened("%count"), initial) as loop:
        for _ in range(_UNROLLED):
            loop.results = [function.multiply_add(value, factor, addend) for value in loop.results]
    for row, value in enumerate(loop.results):
        function.store(value, memory, 2 + row)
    code = compile_and_load(module_text(vector, [function]), ["kernel"], target, "the peak loop")

    space = np.ones((3 + chains) * vector.lanes)
    numbers = space[-space.ctypes.data % vector.bytes // 8 :][: (2 + chains) * vector.lanes]
    kernel = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int32, ctypes.c_int32)(code.addresses["kernel"])
    side = Side(kernel, (ctypes.c_void_p * 1)(numbers.ctypes.data), _ROUNDS, 0)
    # Each multiply-add adds one, so the sums show that all of them were done.
    require_same(
        "the peak loop", numbers[2 * vector.lanes :], np.full(chains * vector.lanes, 1 + _ROUNDS * _UNROLLED), 0
    )
    side.result = numbers, code  # both must outlive the calls
    return side, _ROUNDS * _UNROLLED * chains * vector.lanes
