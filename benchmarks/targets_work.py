"""The targets for real work: ragged features, sliding windows and a PyTorch layer."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peers
import shapes
from processes import TooSlow
from report import Table
from shapes import Options, Shape
from targets_peers import SHAPE, speed_up, with_pysiglib_methods
from timing import Array, Side, best_times, cut, race, require_same

import sigjit

_DIGITS = 10_992  # in Pendigits
_WINDOWED = shapes.Family(
    [Shape(1, 20_000, 3, 4), Shape(1, 20_000, 2, 2), Shape(8, 10_000, 4, 3)],
    paths=(1, 8),
    n=(10_000, 30_000),
    signature_length=(6, 400),
    multiply_adds=(0, 1e7),
)


def _digit_paths(folder: Path | None) -> list[Array]:
    sys.path.append(str(Path(__file__).resolve().parent.parent / "resources" / "examples"))
    import pendigits

    if folder is None:
        digits = pendigits.generate_digits(_DIGITS)
    else:
        files = pendigits.TRAINING_FILE, pendigits.TEST_FILE
        digits = [digit for file in files for digit in pendigits.read_digits(folder / file)]
    return [np.concatenate(digit.strokes) for digit in digits]


def ragged(options: Options) -> Table:
    """features of ragged pen strokes, beside a loop of NumPy and iisignature"""
    peer, paths = peers.iisignature(), _digit_paths(options.pendigits)

    def loop() -> Array:
        features = np.empty((len(paths), peer.siglength(3, 4)))
        for row, path in enumerate(paths):
            augmented = np.zeros((len(path) + 1, 3))
            augmented[1:, :2] = path
            augmented[1:, 2] = np.arange(len(path)) / max(len(path) - 1, 1)
            features[row] = peer.sig(augmented, 4)
        return features

    note = "Level-4 signatures with time and a basepoint, from a list of arrays."
    table = Table("Ragged features", note, ["digits", "sigjit", "loop", "speed-up"])
    times = race("features", Side(partial(sigjit.sig, time=True, basepoint=True), paths, 4), Side(loop))
    table.add(f"{len(paths):,} {'of Pendigits' if options.pendigits else 'generated'}", *speed_up(*times))
    table.require("speed-up", least=10)
    return table


def windows(options: Options) -> Table:
    """sliding windows of 1,000 points beside windows of 50"""
    note = "Signatures of the same number of windows of each size, one starting at every point."
    table = Table("Sliding windows", note, [SHAPE, "50 points", "1,000 points", "ratio"])
    for shape in options.shapes(_WINDOWED):
        points, sides = shape.points(), []
        for size in (50, 1000):
            ranges = sigjit.sliding_windows(shape.n, size)[: shape.n - 999]
            sides.append(Side(partial(sigjit.sig, windows=ranges), points, shape.m))
            for index in (0, len(ranges) // 2, -1):
                alone = sigjit.sig(points[:, slice(*ranges[index])], shape.m)
                require_same(shape, sides[-1].result[:, index], alone)
        table.add(shape, *speed_up(*best_times(sides)))
    table.require("ratio", most=2)
    return table


def pytorch(options: Options) -> Table:
    """a PyTorch forward and backward pass, beside pySigLib's"""
    peers.pysiglib()
    import torch
    from pysiglib import torch_api

    import sigjit.torch

    def both_ways(layer: Callable[..., Any], points: Array, g: Array, m: int) -> tuple[Array, Array]:
        path = torch.from_numpy(points).requires_grad_()
        features = layer(path, m)
        features.backward(torch.from_numpy(g))
        return features.detach().numpy(), np.asarray(path.grad)

    def measure(shape: Shape, width: int, ours: Callable[..., Any], theirs: list[Callable[..., Any]]) -> list[float]:
        batches = [shape.points(), shape.upstream(width)]
        their_sides = [cut(partial(both_ways, layer), batches, shape.m) for layer in theirs]
        return race(shape, Side(both_ways, ours, *batches, shape.m), *their_sides)

    def measure_logsig(shape: Shape, methods: list[int]) -> list[float]:
        theirs: list[Callable[..., Any]] = [partial(torch_api.log_sig, method=method) for method in methods]
        return measure(shape, sigjit.logsiglength(shape.d, shape.m), sigjit.torch.logsig, theirs)

    note = "float64 tensors; for logsig, the faster of pySigLib's methods 2 and 3."
    table = Table("PyTorch, forward and backward", note, ["function", SHAPE, "sigjit", "pySigLib", "speed-up"], 2)
    slow = TooSlow()
    for shape in options.shapes(shapes.GRADIENTS):
        table.add("sig", shape, *speed_up(*measure(shape, shape.signature_length, sigjit.torch.sig, [torch_api.sig])))
        table.add("logsig", shape, *speed_up(*with_pysiglib_methods(slow, shape, measure_logsig)[:2]))
    table.require("speed-up", mean=3, least=3, avx512=True)
    return table
