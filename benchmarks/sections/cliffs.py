"""Calls whose time or memory could jump, each at one size and at ten times that."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness.report import Bytes, Table
from harness.shapes import Options
from harness.timing import Side, tenfold_times

import sigjit
from sections.beside_peers import speed_up
from sigjit._call.calls import PathCall
from sigjit._call.request import Request
from sigjit._paths.loading import read_paths
from sigjit._plan.problem import Derivative

_Call = Callable[[], Any]


def _walks(count: int, n: int, d: int) -> Any:
    return np.random.default_rng(count).standard_normal((count, n, d)).cumsum(axis=1) / np.sqrt(n * d)


def _windows(windows: Any, n: int) -> _Call:
    return partial(sigjit.sig, _walks(1, n, 3), 3, windows=windows, out=np.empty((1, len(windows), 39)))


def _mixed_windows(n: int) -> _Call:
    return _windows(np.concatenate([sigjit.sliding_windows(n, 100), sigjit.expanding_windows(n)]), n)


def _random_windows(n: int, longest: int | None = None) -> _Call:
    starts, sizes = np.random.default_rng(n).integers(0, [[n], [longest or n]], (2, n))
    return _windows(np.stack([starts, np.minimum(starts + sizes + 1, n)], axis=1), n)


def _tangents_of_expanding_windows(n: int) -> _Call:
    paths = read_paths(_walks(1, n, 6), windows=sigjit.ExpandingWindows())
    return lambda: PathCall(Request("sig", 3), paths, Derivative(directions=1)).run()


def _second_derivatives(terms: int) -> _Call:
    d = round(terms ** (1 / 3))
    paths, g = read_paths(_walks(2, 20, 2 * d)), np.ones((2, sigjit.siglength(d, 3)))
    return lambda: PathCall(Request("sig", 3), paths, Derivative(True, 1)).run(g)


def _chosen_words(count: int) -> _Call:
    words = sigjit.Words(np.unique(np.random.default_rng(count).integers(100, size=(count, 4)), axis=0))
    return partial(sigjit.sig, _walks(16, 50, 100), words)


def _stamps_by_id(count: int) -> _Call:
    import pandas as pd

    table = pd.DataFrame({"id": np.arange(count).repeat(10), "t": np.arange(10 * count), "x": 1.0})

    def read() -> list[Any]:
        batch = sigjit.PathBatch.from_table(table, "id", "t")
        return [batch.stamps[index] for index in range(count)]

    return read


def _history(n: int) -> _Call:
    (points,) = _walks(1, n, 3)

    def feed() -> None:
        stream = sigjit.Stream(3, 3, history=True)
        for some in np.split(points, n // 100):
            stream.extend(some)

    return feed


_CASES: dict[str, tuple[Callable[[int], _Call], int]] = {
    "points, with sliding and expanding windows": (_mixed_windows, 20_000),
    "points and random windows": (_random_windows, 20_000),
    "points and short windows in any order": (partial(_random_windows, longest=500), 20_000),
    "points, for tangents of expanding windows": (_tangents_of_expanding_windows, 5000),
    "terms, for second derivatives": (_second_derivatives, 42_000),
    "paths in mmd at level 3": (lambda B: partial(sigjit.SignatureKernel(level=3).mmd, *[_walks(B, 20, 3)] * 2), 5000),
    "paths against 200, at level 4 in 10 channels": (
        lambda B: partial(sigjit.SignatureKernel(level=4), _walks(B, 50, 10), _walks(200, 50, 10)),
        600,
    ),
    "points of a path, in its RBF kernels with 20 short ones": (
        lambda n: partial(sigjit.SignatureKernel("rbf"), _walks(1, n, 3), _walks(20, 10, 3)),
        10_000,
    ),
    "points, in a Gram matrix of 4 paths": (lambda n: partial(sigjit.SignatureKernel(), _walks(4, n, 2)), 3000),
    "words": (_chosen_words, 2000),
    "ids, with the stamps of each": (_stamps_by_id, 2000),
    "points of a history": (_history, 100_000),
}


def peak_memory(call: _Call) -> Bytes:
    tracemalloc.start()
    try:
        call()
        return Bytes(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()


def cliffs(options: Options) -> Table:
    """time and memory at ten times the size, for calls that could have a cliff"""
    header = ["ten times the", "usual size", "usual", "tenfold", "ratio", "usual memory", "tenfold memory"]
    table = Table("Ten times the size", "Memory is the peak that Python traces. Windows go to `out`.", header, labels=2)
    for name, (make, size) in _CASES.items():
        calls = make(size), make(10 * size)
        table.add(name, f"{size:,}", *speed_up(*tenfold_times(*map(Side, calls))), *map(peak_memory, calls))
    table.require("ratio", most=13)
    return table
