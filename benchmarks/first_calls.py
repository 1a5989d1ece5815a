"""Jobs for `processes.fresh`, which runs this file as `first_calls.py JOB ARGUMENTS`. Imports are never timed."""

from __future__ import annotations

import json
import os
import sys
from time import perf_counter
from typing import Any

import numpy as np
import peers
from processes import deadline, watch_memory
from shapes import Shape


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

    shape = Shape(*sizes)
    points, times = shape.points(), []
    for _ in range(3):
        started = perf_counter()
        sigjit.sig(points, shape.m)
        times.append(perf_counter() - started)
    return times[0], min(times[1:]), len(os.listdir(os.environ["SIGJIT_CACHE_DIR"]))


def arguments_for(function: str, shape: Shape) -> tuple[Any, ...]:
    """For sig, logsig or the gradient of either."""
    import sigjit

    length = sigjit.logsiglength if function.startswith("log") else sigjit.siglength
    upstream = [shape.upstream(length(shape.d, shape.m))] if function.endswith("backprop") else []
    return *upstream, shape.points(), shape.m


def working_memory(function: str, all_sizes: list[list[int]]) -> list[int]:
    """For each shape, the bytes that a call needs beyond its result, once its kernels are compiled."""
    import sigjit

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
