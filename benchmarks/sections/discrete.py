"""Steps that move only some of the channels: lead-lag, events and iterated sums."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from itertools import product
from math import factorial

import numpy as np
from harness import peers
from harness.report import Bytes, Ratio, Seconds, Share, Table
from harness.shapes import Options, Shape
from harness.timing import Array, Side, best_times, cut, race, require_same

import sigjit
from sections.beside_peers import SHAPE, speed_up
from sections.cliffs import peak_memory

_LEAD_LAG = Shape(256, 100, 1, 6), Shape(256, 100, 2, 4), Shape(64, 200, 5, 3)
_EVENTS = Shape(16, 2000, 50, 3), Shape(8, 4000, 100, 3), Shape(16, 4000, 200, 2), Shape(32, 2000, 26, 4)
_FEW_TOKENS = Shape(256, 500, 2, 6), Shape(256, 500, 4, 3), Shape(64, 1000, 8, 2), Shape(32, 1000, 12, 4)
_SPARSE, _SPREAD_OVER = Shape(1000, 50, 100, 3), 50_000


def _written_out(points: Array, *, time: bool) -> Array:
    doubled = points.repeat(2, axis=1)
    times = np.broadcast_to(np.linspace(0, 1, doubled.shape[1] - 1)[:, None], (*doubled[:, 1:].shape[:2], int(time)))
    return np.concatenate([doubled[:, :-1], doubled[:, 1:], times], axis=2)


def lead_lag(options: Options) -> Table:
    """lead_lag=True, beside the same points written out"""
    header = [SHAPE, "time", "function", "sigjit", "written out", "speed-up"]
    table = Table("Lead-lag, beside the same points written out", "Writing them out is not timed.", header, labels=3)
    for shape, time in list(product(_LEAD_LAG, (False, True)))[: options.first]:
        points, flags = shape.points(), {"lead_lag": True, "time": time}
        ours, dense = Side(partial(sigjit.sig, **flags), points, shape.m), _written_out(points, time=time)
        table.add(shape, time, "sig", *speed_up(*race(shape, ours, Side(sigjit.sig, dense, shape.m))))
        g = shape.upstream(ours.result.shape[1])
        sides = (
            Side(partial(sigjit.sigbackprop, **flags), g, points, shape.m),
            Side(sigjit.sigbackprop, g, dense, shape.m),
        )
        table.add(shape, time, "sigbackprop", *speed_up(*best_times(sides)))
    table.require("speed-up", mean=1.6, least=1.2)
    return table


def _tokens(shape: Shape, seed: int) -> Array:
    return np.random.default_rng(seed).integers(0, shape.d, (shape.paths, shape.n))


def events(options: Options) -> Table:
    """Events, beside sig and pySigLib on their dense paths"""
    header = [SHAPE, "events", "dense", "speed-up", "for each token", "pySigLib", "over pySigLib"]
    table = Table(
        "Events, beside their dense paths", "The tokens are uniform. Making either input is not timed.", header
    )
    for shape in (*_EVENTS, *_FEW_TOKENS)[: options.first]:
        sequences = sigjit.Events(_tokens(shape, options.seed), shape.d)
        dense = np.array(sequences.to_paths())
        sides = [Side(sigjit.sig, sequences, shape.m), Side(sigjit.sig, dense, shape.m)]
        sides += [cut(peers.pysiglib().sig, [dense], shape.m, least=1)] if shape.d >= 50 else []
        ours, in_dense, *theirs = race(shape, *sides)
        share = Share(in_dense / ours / shape.d) if shape in _EVENTS else None
        table.add(shape, *speed_up(ours, in_dense), share, *(speed_up(ours, *theirs)[1:] if theirs else (None, None)))
    table.require("for each token", mean=1 / 8)
    table.require("speed-up", least=0.9)
    table.require("over pySigLib", mean=40)
    return table


def _by_dictionary(tokens: Array, m: int) -> list[dict[tuple[int, ...], float]]:
    """Keep the words of each length apart, so that an event visits only those that it extends."""
    results = []
    for sequence in tokens.tolist():
        levels: list[dict[tuple[int, ...], float]] = [{(): 1.0}, *(defaultdict(float) for _ in range(m))]
        for token in sequence:
            for length in range(m, 0, -1):
                for run in range(1, length + 1):
                    longer, ending, weight = levels[length], (token,) * run, 1 / factorial(run)
                    for word, value in levels[length - run].items():
                        longer[word + ending] += value * weight
        results.append(levels[m])
    return results


def sparse(options: Options) -> Table:
    """sparse=True, with its tokens spread over a large vocabulary, and beside a loop over a dictionary"""
    header = [
        "vocabulary",
        "time",
        "memory",
        "of the time before",
        "of the memory before",
        "of its result",
        "over a loop",
    ]
    note = f"{_SPARSE.paths:,} sequences of {_SPARSE.n} events, of {_SPARSE.d} tokens, at level {_SPARSE.m}."
    table, tokens = Table("Sparse signatures of events", note, header), _tokens(_SPARSE, options.seed)
    spread = np.sort(np.random.default_rng(options.seed).choice(_SPREAD_OVER, _SPARSE.d, replace=False))[tokens]
    batches = {_SPARSE.d: sigjit.Events(tokens, _SPARSE.d), _SPREAD_OVER: sigjit.Events(spread, _SPREAD_OVER)}
    calls = [partial(sigjit.sig, batch, _SPARSE.m, sparse=True) for batch in batches.values()]
    sides, loop = list(map(Side, calls)), cut(_by_dictionary, [spread], _SPARSE.m, limit=0.3)
    top = [value for _, value in sorted(loop.result[0].items())]
    require_same("the first row", sides[1].result[[0]].data[-len(top) :], top)
    (*times, by_loop), peaks = best_times([*sides, loop], budget=1), list(map(peak_memory, calls))
    for d, side, time, peak in zip(batches, sides, times, peaks, strict=True):
        size = side.result.data.nbytes + side.result.indices.nbytes
        ratios = time / times[0], peak / peaks[0], peak / size, by_loop / time
        table.add(f"{d:,}", Seconds(time), Bytes(peak), *map(Ratio, ratios))
    for column, most in {"of the time before": 1.5, "of the memory before": 1.5, "of its result": 3}.items():
        table.require(column, most=most)
    table.require("over a loop", least=30)
    return table


def iterated_sums(options: Options) -> Table:
    """order=1, beside the signature"""
    table = Table("Iterated sums, beside the signature", "", [SHAPE, "order=1", "signature", "speed-up"])
    shapes = Shape(100, 100, 2, 6), Shape(1000, 100, 3, 4), Shape(100, 100, 10, 4), Shape(1, 100_000, 4, 4)
    for shape in (*shapes, Shape(1000, 100, 4, 2), Shape(1, 40, 3, 4))[: options.first]:
        sides = [Side(partial(sigjit.sig, order=order), shape.points(), shape.m) for order in (1, None)]
        table.add(shape, *speed_up(*best_times(sides)))
    table.require("speed-up", least=1)
    return table
