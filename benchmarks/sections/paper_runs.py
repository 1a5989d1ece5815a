"""The runs behind the paper's tables. Each preparation has its own process, which stays to be timed in its turn."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection
from time import perf_counter
from typing import Any, NamedTuple

from harness import peers
from harness.processes import deadline, watch_memory
from harness.shapes import Shape
from harness.timing import Array, Side, best_times, cut, race, require_same, use_generated_code

import sigjit

_BUDGET = 0.12  # seconds for each of the fifteen sides of a case


class Line(NamedTuple):
    """A row of a table, or a line of a plot."""

    library: str
    method: str
    basis: str


# One preparation of "C" serves "O" too.
PREPARATIONS = [
    Line("sigjit", "default", "Lyndon"),
    *(
        Line(library, method, basis)
        for library in ("sigjit", "iisignature")
        for method in "CS"
        for basis in ("Lyndon", "Hall")
    ),
    Line("pySigLib", "2", "Lyndon"),
    Line("pySigLib", "3", "Lyndon"),
]


@dataclass
class Figures:
    seconds: dict[tuple[Line, Shape], float] = field(default_factory=dict)
    scaled: set[tuple[Line, Shape]] = field(default_factory=set)  # timed on fewer paths
    preparation: dict[tuple[Line, Shape], float] = field(default_factory=dict)
    memory: dict[tuple[Line, Shape], float] = field(default_factory=dict)


def _prepare(line: Line, d: int, m: int) -> dict[Line, Callable[[Array], Any]]:
    if line.library == "pySigLib":
        peers.pysiglib().prepare_log_sig(d, m, int(line.method), device="cpu")
        return {line: partial(peers.pysiglib().log_sig, degree=m, method=int(line.method))}
    library = sigjit if line.library == "sigjit" else peers.iisignature()
    letter = line.method.replace("default", "D")
    s = library.prepare(d, m, letter + "H" * (line.basis == "Hall"))
    calls = {line: lambda points: library.logsig(points, s, letter)}
    if letter == "C" and m > 1:
        calls[line._replace(method="O")] = lambda points: library.logsig(points, s, "O")
    return calls  # type: ignore[return-value]


def _serve(parent: Connection, line: Line, shape: Shape, patience: float) -> None:
    os.environ["SIGJIT_NO_CACHE"] = "1"
    one_path = Shape(1, 10, shape.d, shape.m).points()[0].copy()
    growth, started = watch_memory(), perf_counter()
    with deadline(0 if line.library == "sigjit" else patience):
        calls = _prepare(line, shape.d, shape.m)
    preparation = perf_counter() - started
    calls[line](one_path)
    memory = growth()
    del os.environ["SIGJIT_NO_CACHE"]
    use_generated_code()
    # Our planner should see a batch large enough to get the kernel that the whole batch would.
    sides = {
        each: cut(call, [shape.points()], limit=0.05, least=32 if line.library == "sigjit" else 4)
        for each, call in calls.items()
    }
    parent.send((preparation, memory, {each: (side.scale, side.result[:4]) for each, side in sides.items()}))
    while True:
        each, count = parent.recv()
        parent.send(sides[each].seconds(count))


@dataclass
class _Remote:
    """A `Side` in another process."""

    child: Connection
    line: Line
    scale: float
    result: Array

    def seconds(self, calls: int = 1) -> float:
        self.child.send((self.line, calls))
        return float(self.child.recv())


class Runs:
    """The calling process must never prepare anything, or its children would inherit the work."""

    def __init__(self, patience: float) -> None:
        self.patience, self.figures = patience, Figures()
        self._too_slow: list[tuple[Line, Shape]] = []
        peers.pysiglib(), peers.iisignature()  # so that no child is timed on an import

    def logsig(self, shape: Shape) -> None:
        context, children, sides = multiprocessing.get_context("fork"), [], []
        try:
            for line in PREPARATIONS:
                if any(line == slow and shape.d >= at.d and shape.m >= at.m for slow, at in self._too_slow):
                    continue
                ours, theirs = context.Pipe()
                child = context.Process(target=_serve, args=(theirs, line, shape, self.patience))
                child.start()
                children.append(child)
                theirs.close()
                try:
                    self.figures.preparation[line, shape], self.figures.memory[line, shape], ready = ours.recv()
                except EOFError:
                    child.join()
                    if child.exitcode != -signal.SIGALRM:
                        raise RuntimeError(f"{line} on {shape} ended with status {child.exitcode}") from None
                    self._too_slow.append((line, shape))
                else:
                    sides += [_Remote(ours, each, *first_call) for each, first_call in ready.items()]
            if shape.m > 1:  # level 1 is only the baseline of memory
                self._time(shape, sides)
        finally:
            for child in children:
                child.kill()
                child.join()

    def _time(self, shape: Shape, sides: list[_Remote]) -> None:
        for side in sides:
            first = next(other for other in sides if other.line.basis == side.line.basis)
            tolerance = 1e-7
            if side.line == ("iisignature", "S", "Hall"):
                tolerance = 1e-5  # it has about the precision of float32
            elif side.line.library == "iisignature" and side.line.method != "S":
                tolerance = peers.bch_tolerance(shape.m)
            require_same((side.line, shape), side.result, first.result, tolerance)
        for side, seconds in zip(sides, best_times(sides, _BUDGET), strict=True):
            self._record(side.line, shape, seconds, side.scale)

    def sig(self, shape: Shape) -> None:
        use_generated_code()
        points = shape.points()
        sides = {
            "sigjit": Side(sigjit.sig, points, shape.m),
            "iisignature": cut(peers.iisignature().sig, [points], shape.m, least=2),
            "pySigLib": cut(peers.pysiglib().sig, [points], shape.m),
        }
        for (library, side), seconds in zip(sides.items(), race(shape, *sides.values()), strict=True):
            self._record(Line(library, "sig", ""), shape, seconds, side.scale)

    def _record(self, line: Line, shape: Shape, seconds: float, scale: float) -> None:
        self.figures.seconds[line, shape] = seconds
        if scale != 1:
            self.figures.scaled.add((line, shape))
