"""sigjit beside itself: threads, float32 and scaling."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from harness import shapes
from harness.first_calls import arguments_for
from harness.processes import fresh
from harness.report import Bytes, Seconds, Share, Table
from harness.shapes import Options, Shape
from harness.timing import FEWEST_ROUNDS, Side, race, require_same, tenfold_times

import sigjit
from sections.beside_peers import SHAPE, speed_up

_RSS_NOISE = 2**19  # bytes: the kernel counts resident pages in batches
_OPTIONS: dict[str, Callable[[Shape], dict[str, Any]]] = {
    "float32": lambda _: {"dtype": np.float32},
    "time and basepoint": lambda _: {"time": True, "basepoint": True},
    "lead-lag": lambda _: {"lead_lag": True},
    "ragged": lambda shape: {"lengths": np.random.default_rng(0).integers(1, shape.n + 1, shape.paths)},
    "prefixes": lambda _: {"format": 2},
    "windows": lambda shape: {"windows": sigjit.sliding_windows(shape.n, min(shape.n, 10), 5)},
}


def _calls_a_second(side: Side, seconds: float = 0.25) -> float:
    calls, started = 0, perf_counter()
    while perf_counter() - started < seconds:
        side.seconds()
        calls += 1
    return calls / (perf_counter() - started)


def _in_two_processes(side: Side) -> float:
    context = multiprocessing.get_context("fork")
    together, rates = context.Barrier(2), context.Queue()

    def work() -> None:
        side.seconds()  # a child's first call pays for its copied pages
        together.wait()
        rates.put(_calls_a_second(side))
        side.seconds()  # the other one's last call must not have the machine to itself

    children = [context.Process(target=work) for _ in range(2)]
    for child in children:
        child.start()
    total: float = sum(rates.get(timeout=60) for _ in children)
    for child in children:
        child.join()
    return total


def threads(options: Options) -> Table:
    """sig on two threads beside two one-thread processes (needs two cores)"""
    header = [SHAPE, "one thread", "two threads", "two processes", "of their throughput"]
    table = Table(
        "Two threads, beside two processes", "Mean time for each finished call of sig, in the best round.", header
    )
    if len(os.sched_getaffinity(0)) < 2:
        table.note = "Not run: this process may use only one core."
        return table
    for shape in options.shapes(shapes.THREADS):
        points = shape.points()
        one, two = (Side(partial(sigjit.sig, workers=workers), points, shape.m) for workers in (1, 2))
        require_same(shape, two.result, one.result, tolerance=0)
        rounds = []
        for _ in range(FEWEST_ROUNDS):
            two.seconds()  # after a fork, the parent too pays for its pages again
            rounds.append((_calls_a_second(two), _calls_a_second(one, 0.1), _in_two_processes(one)))
        threaded, alone, separate = map(max, zip(*rounds, strict=True))
        table.add(shape, *(Seconds(1 / rate) for rate in (alone, threaded, separate)), Share(threaded / separate))
    table.require("of their throughput", least=0.9)
    return table


def float32(options: Options) -> Table:
    """float32 beside float64, on large cases"""
    header = ["function", SHAPE, "float32", "float64", "speed-up"]
    table = Table("float32, beside float64", "Each side's input has its own dtype.", header, labels=2)
    for shape in options.shapes(shapes.LARGE):
        for name in ("sig", "logsig", "sigbackprop"):
            function, (*arrays, m) = getattr(sigjit, name), arguments_for(name, shape)
            narrow = [array.astype(np.float32) for array in arrays]
            wide = [array.astype(np.float64) for array in narrow]
            sides = Side(partial(function, dtype=np.float32), *narrow, m), Side(function, *wide, m)
            # Only a check that they are the same quantity: accuracy.py measures the digits that float32 loses.
            table.add(name, shape, *speed_up(*race((name, shape), *sides, tolerance=0.05)))
    return table


def scaling(options: Options) -> Table:
    """time and working memory for ten times the paths, or the points"""
    note = (
        f"Working memory is the growth of peak RSS in a warm call, less the result; it is good to {Bytes(_RSS_NOISE)}. "
        "A gradient may keep checkpoints along a path, so its growth with the points is not judged. "
        "Prefixes go to `out`, since fresh pages would decide their time."
    )
    header = [
        "function",
        SHAPE,
        "ten times the",
        "usual",
        "tenfold",
        "ratio",
        "usual memory",
        "tenfold memory",
        "growth",
    ]
    table = Table("Ten times the paths or the points", note, header, labels=3)
    for shape in options.shapes(shapes.SCALING):
        cases = [shape, shape._replace(paths=10 * shape.paths), shape._replace(n=10 * shape.n)]
        for name in ("sig", "logsig", "sigbackprop"):
            times = tenfold_times(*(Side(getattr(sigjit, name), *arguments_for(name, case)) for case in cases))
            memory = fresh("working_memory", name, cases, NUMPY_MADVISE_HUGEPAGE="0", MALLOC_MMAP_THRESHOLD_="65536")
            for index, what in ((1, "paths"), (2, "points")):
                growth: Any = Bytes(max(memory[index] - memory[0], 0))
                if (name, what) == ("sigbackprop", "points"):
                    growth = f"({growth})"
                figures = speed_up(times[0], times[index])
                table.add(name, shape, what, *figures, Bytes(memory[0]), Bytes(memory[index]), growth)
    for shape in options.shapes(shapes.SCALING)[:1]:
        for name, make in _OPTIONS.items():
            usual = shape._replace(paths=max(shape.paths // 20, 1)) if name in ("prefixes", "windows") else shape
            cases = [usual, usual._replace(paths=10 * usual.paths), usual._replace(n=10 * usual.n)]
            calls = [partial(sigjit.sig, case.points(), case.m, **make(case)) for case in cases]
            times = tenfold_times(*(Side(partial(call, out=call()) if name == "prefixes" else call) for call in calls))
            for index, what in ((1, "paths"), (2, "points")):
                table.add(f"sig, {name}", usual, what, *speed_up(times[0], times[index]), None, None, None)
    table.require("ratio", most=13)
    table.require("growth", most=_RSS_NOISE)
    return table
