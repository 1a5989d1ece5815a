"""Real work: ragged features, prefixes and windows."""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path

import numpy as np
from harness import peers, shapes
from harness.report import Ratio, Seconds, Table
from harness.shapes import Options, Shape
from harness.timing import Array, Side, best_times, race, require_same

import sigjit
from sections.beside_peers import SHAPE, speed_up

_DIGITS = 10_992  # in Pendigits
_WINDOWED = shapes.Family(
    [Shape(1, 100_000, 3, 3)],
    paths=(1, 8),
    n=(10_000, 30_000),
    signature_length=(6, 400),
    multiply_adds=(0, 1e7),
)
_BATCHES = shapes.Family(
    [Shape(32, 200, 3, 4), Shape(1000, 129, 3, 4), Shape(256, 1025, 2, 3), Shape(100, 257, 5, 4)],
    paths=(64, 2000),
    n=(65, 2000),
    signature_length=(6, 1000),
    multiply_adds=(1e6, 5e7),
)


def _digit_paths(folder: Path | None) -> list[Array]:
    sys.path.append(str(Path(__file__).resolve().parents[2] / "resources" / "examples"))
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
    table = Table("Ragged pen strokes, beside a loop over iisignature", note, ["digits", "sigjit", "loop", "speed-up"])
    times = race("features", Side(partial(sigjit.sig, time=True, basepoint=True), paths, 4), Side(loop))
    table.add(f"{len(paths):,} {'of Pendigits' if options.pendigits else 'generated'}", *speed_up(*times))
    table.require("speed-up", least=10)
    return table


def skewed(options: Options) -> Table:
    """batches with a few very long paths, beside even ones of as many points"""
    header = ["longest", "workers", "skewed", "even", "of the even batch"]
    table = Table("Skewed lengths, beside even ones", "2,000 paths in 3 channels, at level 4.", header, labels=2)
    random = np.random.default_rng(options.seed)
    for longest in (2_000, 200_000):
        lengths = 20 + longest // np.arange(1, 2001)  # by Zipf's law
        paths = [random.random((length, 3)) for length in random.permutation(lengths)]
        even = [random.random((round(lengths.mean()) + index % 2, 3)) for index in range(len(paths))]
        for workers in (1, -1):
            times = best_times([Side(partial(sigjit.sig, workers=workers), batch, 4) for batch in (paths, even)])
            table.add(f"{longest:,}", workers, *map(Seconds, times), Ratio(times[0] / times[1]))
    return table


def prefixes(options: Options) -> Table:
    """prefixes and sliding windows of step 1, beside filling their result"""
    header = ["call", SHAPE, "sigjit", "np.full", "prefixes / fill", "windows / fill"]
    table = Table("One long path, beside filling the result", "Windows start at every point.", header, labels=2)
    for shape in options.shapes(_WINDOWED):
        points = shape.points()
        for size in (0, 20, 100, 1000):
            ranges = sigjit.sliding_windows(shape.n, size) if size else sigjit.expanding_windows(shape.n)
            side = Side(partial(sigjit.sig, windows=ranges) if size else partial(sigjit.sig, format=2), points, shape.m)
            for index in (0, len(ranges) // 2, -1):
                require_same(shape, side.result[:, index], sigjit.sig(points[:, slice(*ranges[index])], shape.m))
            our_time, fill_time = best_times([side, Side(np.full, side.result.shape, 1.0)])
            ratios = (None, Ratio(our_time / fill_time)) if size else (Ratio(our_time / fill_time), None)
            table.add(
                f"windows of {size}" if size else "prefixes", shape, Seconds(our_time), Seconds(fill_time), *ratios
            )
    table.require("prefixes / fill", most=5)
    table.require("windows / fill", most=12)
    return table


def windows(options: Options) -> Table:
    """tiling and dyadic windows beside gathered copies, expanding ones beside prefixes, and intervals beside windows"""

    def gathered(points: Array, m: int, ranges: Array) -> list[Array]:
        """Windows of one size make one batch."""
        sizes = ranges[:, 1] - ranges[:, 0]
        places = (ranges[sizes == size, :1] + np.arange(size) for size in dict.fromkeys(sizes.tolist()))
        return [sigjit.sig(points.take(indices, axis=1), m) for indices in places]

    header = ["windows", SHAPE, "sigjit", "by hand", "of gathered copies", "of prefixes", "of windows"]
    table = Table("Windows on a batch, beside the same by hand", "Gathering is timed.", header, labels=2)
    for shape in options.shapes(_BATCHES):
        points, (_, n, _, m) = shape.points(), shape
        rules = {"tiling": sigjit.sliding_windows(n, 17, 16), "dyadic": sigjit.dyadic_windows(n, 3)}
        for name, ranges in rules.items():
            sides = Side(partial(sigjit.sig, windows=ranges), points, m), Side(gathered, points, m, ranges)
            require_same(shape, sides[0].result[:, 0], sides[1].result[0][:, 0])
            our_time, their_time = best_times(sides)
            table.add(name, shape, Seconds(our_time), Seconds(their_time), Ratio(our_time / their_time), None, None)
        expanding = Side(partial(sigjit.sig, windows=sigjit.expanding_windows(n)), points, m)
        our_time, their_time = race(shape, expanding, Side(sigjit.sig, points, m, 2))
        table.add("expanding", shape, Seconds(our_time), Seconds(their_time), None, Ratio(our_time / their_time), None)
        spans = {"intervals": rules["tiling"] + [0.25, -1.25], "windows": rules["tiling"]}
        times = best_times([Side(partial(sigjit.sig, **{name: pairs}), points, m) for name, pairs in spans.items()])
        table.add("intervals", shape, *map(Seconds, times), None, None, Ratio(times[0] / times[1]))
    table.require("of gathered copies", most=1)
    table.require("of prefixes", most=1.15)
    table.require("of windows", most=1.5)
    return table
