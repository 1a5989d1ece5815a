"""Jobs for `processes.fresh`, which runs this module with a job's name and arguments. Imports are never timed."""

from __future__ import annotations

import json
import os
import sys
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from harness import peers
from harness.processes import deadline, watch_memory
from harness.shapes import Shape
from harness.timing import use_generated_code


def wide(library: str, sizes: list[int], patience: float, result_file: str) -> tuple[float, int]:
    """Seconds and bytes to prepare and to make the first log signature."""
    shape = Shape(*sizes)
    path = shape.points()[0].copy()
    module = peers.pysiglib() if library == "pySigLib" else __import__("sigjit")
    growth, started = watch_memory(), perf_counter()
    with deadline(patience):
        if library == "pySigLib":
            module.prepare_log_sig(shape.d, shape.m, 2, device="cpu")
            result = module.log_sig(path, shape.m, method=2)
        else:
            result = module.logsig(path, module.prepare(shape.d, shape.m))
    figures = perf_counter() - started, growth()
    np.save(result_file, result)
    return figures


def prepare(library: str, d: int, m: int, method: str, patience: float) -> tuple[float, list[float]]:
    """Seconds to prepare, and then the log signature of one path."""
    module = peers.iisignature() if library == "iisignature" else __import__("sigjit")
    started = perf_counter()
    with deadline(patience):
        s = module.prepare(d, m, method)
    return perf_counter() - started, module.logsig(Shape(1, 10, d, m).points()[0], s, method).tolist()


def first_sig(sizes: list[int]) -> tuple[float, float, int]:
    """Seconds for the first call and for a later one, and the number of kernels compiled."""
    import sigjit

    use_generated_code()
    shape = Shape(*sizes)
    points, times = shape.points(), []
    for _ in range(3):
        started = perf_counter()
        sigjit.sig(points, shape.m)
        times.append(perf_counter() - started)
    return times[0], min(times[1:]), len(os.listdir(os.environ["SIGJIT_CACHE_DIR"]))


def compiling(sizes: list[int]) -> dict[str, Any]:
    """Return the seconds of each stage on the way to generated code, and each kernel's lines and seconds."""
    import sigjit
    from sigjit._jit import llvm
    from sigjit._plan.planner import jit_backend

    def timed(function: Any, *arguments: Any) -> tuple[float, Any]:
        started = perf_counter()
        result = function(*arguments)
        return perf_counter() - started, result

    def object_code(text: str, target: Any) -> bytes:
        seconds, code = timed(compile_text, text, target)
        kernels.append((text.count("\n"), seconds))
        return bytes(code)

    kernels: list[tuple[int, float]] = []
    shape, compile_text, llvm.object_code = Shape(*sizes), llvm.object_code, object_code
    use_generated_code()
    loading, first = timed(jit_backend)[0], timed(sigjit.sig, shape.points(), shape.m)[0]
    pricing = first - sum(seconds for _, seconds in kernels)
    sigjit.logsig(shape.points(), shape.m, "C")
    return {"loading": loading, "pricing": pricing, "first call": first, "kernels": kernels}


def arguments_for(function: str, shape: Shape) -> tuple[Any, ...]:
    """For sig, logsig or the gradient of either."""
    import sigjit

    length = sigjit.logsiglength if function.startswith("log") else sigjit.siglength
    upstream = [shape.upstream(length(shape.d, shape.m))] if function.endswith("backprop") else []
    return *upstream, shape.points(), shape.m


def call_for(function: str, shape: Shape, options: dict[str, Any]) -> tuple[Any, ...]:
    """Return a function and its arguments. Also for "SignatureKernel" and its ".backprop", where `m` is the order."""
    import sigjit

    if not function.startswith("SignatureKernel"):
        return partial(getattr(sigjit, function), **options), *arguments_for(function, shape)
    k = sigjit.SignatureKernel(order=shape.m, **options)
    if function.endswith("backprop"):
        return k.backprop, np.ones((shape.paths, shape.paths)), shape.points()
    return k, shape.points()


def working_memory(function: str, all_sizes: list[list[int]]) -> list[int]:
    """For each shape, the bytes that a call needs beyond its result, once its kernels are compiled."""
    import sigjit

    use_generated_code()
    figures = []
    for sizes in all_sizes:
        call, arguments = getattr(sigjit, function), arguments_for(function, Shape(*sizes))
        call(*arguments)
        growth = watch_memory()
        result = call(*arguments)
        figures.append(max(growth() - result.nbytes, 0))
    return figures


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
