"""A warm call beside iisignature's or pySigLib's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from harness import peers, shapes
from harness.peak import peak_loop
from harness.processes import TooSlow, deadline, forked
from harness.report import Ratio, Seconds, Share, Table
from harness.shapes import Options, Shape
from harness.timing import Array, Side, best_times, cut, race, require_same

import sigjit

SHAPE = "B, n, d, m"
PATIENCE = 10.0  # seconds for iisignature to prepare
_BCH_PATIENCE = 2.0  # for pySigLib's method 3, which has lost to its method 2 long before it takes this long
_SCALED = "Where a side is slow, it is timed on fewer paths and scaled up."

# Seconds that iisignature took to prepare "C", and a log signature that it then gave. None means too slow.
peer_preparations: dict[tuple[int, int], tuple[float, Array] | None] = {}


def ours(function: Callable[..., Any], batches: list[Array], *rest: Any) -> Side:
    """Our side keeps its whole batch for longer than a peer's, since a smaller one would flatter it."""
    return cut(function, batches, *rest, limit=0.4, least=128)


def speed_up(our_time: float, their_time: float) -> tuple[Seconds, Seconds, Ratio]:
    return Seconds(our_time), Seconds(their_time), Ratio(their_time / our_time)


def sig(options: Options) -> Table:
    """sig beside pySigLib, and as a share of the core's peak and of a fair limit"""
    loop, loop_operations = peak_loop()
    peak, measured = 0.0, []
    for shape in options.shapes(shapes.SIG):
        points = shape.points()
        sides = Side(sigjit.sig, points, shape.m), cut(peers.pysiglib().sig, [points], shape.m)
        require_same(shape, sides[0].result, sides[1].result)
        memory = Side(np.max, points.view(np.int64)), Side(np.full, sides[0].result.shape, 1.0)
        our_time, their_time, loop_time, *moving = best_times([*sides, loop, *memory])
        peak = max(peak, loop_operations / loop_time)
        measured.append((shape, our_time, their_time, sum(moving)))
    note = (
        f"The peak is {peak / 1e9:.1f} G multiply-adds/s; a share of it counts those of Horner's form. The limit adds "
        f"one read of the points and one fill of a fresh result. {_SCALED}"
    )
    header = [SHAPE, "sigjit", "pySigLib", "speed-up", "of peak", "of the limit"]
    table = Table("`sig`, beside pySigLib", note, header)
    for shape, our_time, their_time, moving_time in measured:
        at_peak = shape.multiply_adds / peak
        shares = Share(at_peak / our_time), Share((at_peak + moving_time) / our_time)
        table.add(shape, *speed_up(our_time, their_time), *shares)
    table.require("speed-up", mean=7, least=4, avx512=True)
    table.require("of the limit", mean=0.75, least=0.55)
    return table


def with_pysiglib_methods(
    slow: TooSlow, shape: Shape, measure: Callable[[Shape, list[int]], list[float]]
) -> list[float]:
    """Return our times, and then that of pySigLib's faster method. `measure` times us and then each method."""
    peer = peers.pysiglib()

    def prepared(methods: list[int]) -> list[float]:
        for method in methods:
            with deadline(_BCH_PATIENCE if method == 3 else 0):
                peer.prepare_log_sig(shape.d, shape.m, method, device="cpu")
        return measure(shape, methods)

    methods = [3, 2]
    times = slow.attempt(shape.d, shape.m, prepared, methods)
    if times is None:
        methods = [2]
        times = prepared(methods)
    return [*times[: -len(methods)], min(times[-len(methods) :])]


def logsig(options: Options, family: shapes.Family = shapes.LOGSIG) -> Table:
    """logsig by "S" and by default, beside pySigLib's faster method"""

    def measure(shape: Shape, methods: list[int]) -> list[float]:
        points = shape.points()
        theirs = [cut(partial(peers.pysiglib().log_sig, method=method), [points], shape.m) for method in methods]
        return race(shape, *(Side(sigjit.logsig, points, shape.m, method) for method in "SD"), *theirs)

    note = (
        f"pySigLib's faster method of 2 and 3; of 2 alone where 3 takes over {_BCH_PATIENCE:g} s to prepare. {_SCALED}"
    )
    header = [SHAPE, '"S"', "default", "pySigLib", 'speed-up of "S"', "speed-up of the default"]
    table, slow = Table("`logsig`, beside pySigLib", note, header), TooSlow()
    for shape in options.shapes(family):
        times = with_pysiglib_methods(slow, shape, measure)
        table.add(shape, *map(Seconds, times), *(Ratio(times[2] / our_time) for our_time in times[:2]))
    if family is shapes.LOGSIG:
        table.require('speed-up of "S"', mean=14, least=6, avx512=True)
    table.require("speed-up of the default", least=1.5)
    return table


def logsig_of_few(options: Options) -> Table:
    """the same for too few paths to fill a vector"""
    return logsig(options, shapes.FEW_PATHS)


def gradients(options: Options) -> Table:
    """sigbackprop and logsigbackprop beside pySigLib"""
    peer = peers.pysiglib()

    def log_backward(points: Array, signatures: Array, g: Array, m: int) -> Any:
        by_signature = peer.sig_to_log_sig_backprop(signatures, g, points.shape[-1], m, method=2)
        return peer.sig_backprop(points, signatures, by_signature, m)

    note = f"pySigLib is given its signature, and uses method 2; our time includes the forward pass. {_SCALED}"
    table = Table(
        "Gradients, beside pySigLib",
        note,
        ["function", SHAPE, "sigjit", "pySigLib", "speed-up", "of the values' time"],
        labels=2,
    )
    for shape in options.shapes(shapes.GRADIENTS):
        points, (_, _, d, m) = shape.points(), shape
        signatures = peer.sig(points, m)
        peer.prepare_log_sig(d, m, 2, device="cpu")
        for function, order, width, backward in (
            (sigjit.sigbackprop, m, sigjit.siglength(d, m), peer.sig_backprop),
            (sigjit.logsigbackprop, sigjit.prepare(d, m), sigjit.logsiglength(d, m), log_backward),
        ):
            g = shape.upstream(width)
            sides = Side(function, g, points, order), cut(backward, [points, signatures, g], m)
            require_same(shape, sides[0].result, sides[1].result)
            values = Side(sigjit.sig, points, m) if order is m else Side(sigjit.logsig, points, order, "S")
            our_time, their_time, forward_time = best_times([*sides, values])
            table.add(function.__name__, shape, *speed_up(our_time, their_time), Ratio(our_time / forward_time))
    table.require("speed-up", mean=16, least=9, avx512=True)
    table.require("of the values' time", most_mean=3, most=4)
    return table


def compiled(options: Options) -> Table:
    """logsig by "C" beside iisignature's "C" """
    peer = peers.iisignature()

    def measure(d: int, m: int, cases: list[Shape]) -> tuple[tuple[float, Array], list[list[float]]]:
        started = perf_counter()
        with deadline(PATIENCE):
            theirs = peer.prepare(d, m, "C")
        preparation = perf_counter() - started, peer.logsig(Shape(1, 10, d, m).points()[0], theirs, "C")
        s, times = sigjit.prepare(d, m, "C"), []
        for shape in cases:
            points = [shape.points()]
            sides = ours(sigjit.logsig, points, s, "C"), cut(peer.logsig, points, theirs, "C")
            times.append(race(shape, *sides, tolerance=peers.bch_tolerance(m)))
        return preparation, times

    note = f"A dash marks a case that iisignature takes over {PATIENCE:g} s to prepare. {_SCALED}"
    table = Table(
        '`logsig` by "C", beside iisignature',
        note,
        [SHAPE, "sigjit", "iisignature", "speed-up", "terms", "a term / the least"],
    )
    chosen, slow = options.shapes(shapes.LOGSIG), TooSlow()
    for d, m in dict.fromkeys(shape[2:] for shape in chosen):
        cases = [shape for shape in chosen if shape[2:] == (d, m)]
        measured = slow.attempt(d, m, measure, d, m, cases)
        peer_preparations[d, m] = measured[0] if measured else None
        for index, shape in enumerate(cases):
            s = sigjit.prepare(d, m, "C")
            times = (
                speed_up(*measured[1][index])
                if measured
                else (Seconds(*best_times([ours(sigjit.logsig, [shape.points()], s)])), None, None)
            )
            table.add(shape, *times, s.operation_count())
    table.rows.sort(key=lambda row: chosen.index(row[0]))
    each = {row[0]: row[1] / (row[0].paths * (row[0].n - 1) * row[4]) for row in table.rows if row[4] >= 300}
    table.rows = [(*row, Ratio(each[row[0]] / min(each.values())) if row[0] in each else None) for row in table.rows]
    table.require("speed-up", mean=35, avx512=True)
    table.require("speed-up", least=15, avx512=True, where=lambda row: row[0] in each)
    table.require("a term / the least", most=2.5)
    return table


def _other_calls(library: Any, shape: Shape) -> Iterator[tuple[str, Shape, Side]]:
    """Each function's name, the shape that it really gets, and its call."""
    points, (paths, n, d, m) = shape.points(), shape
    s = library.prepare(d, m, "S2")
    signatures, logs = sigjit.sig(points, m), sigjit.logsig(points, m)
    g, log_g, vectors = shape.upstream(signatures.shape[1]), shape.upstream(logs.shape[1]), shape.upstream(d)
    others = signatures[::-1].copy()
    for name, batches, rest in (
        ("sigbackprop", [g, points], [m]),
        ("sigjoin", [signatures, vectors], [m]),
        ("sigjoinbackprop", [g, signatures, vectors], [m]),
        ("sigcombine", [signatures, others], [d, m]),
        ("sigcombinebackprop", [g, signatures, others], [d, m]),
        ("sigscale", [signatures, vectors], [m]),
        ("sigscalebackprop", [g, signatures, vectors], [m]),
        ("logsig X", [points], [s, "X"]),
        ("logsigbackprop", [log_g, points], [s]),
        ("logsigtosig", [logs], [s]),
        ("logsigtosigbackprop", [g, logs], [s]),
    ):
        side = cut if library is peers.iisignature() else ours
        yield name, shape, side(getattr(library, name.split()[0]), batches, *rest)
    yield "sig, format 1", shape._replace(paths=1), Side(library.sig, points[0], m, 1)
    # These two make so many numbers that they get less input.
    few = min(max(2**22 // (n * shape.signature_length), 1), paths)
    yield "sig, format 2", shape._replace(paths=few), Side(library.sig, points[:few], m, 2)
    short = min(max(int((2**24 / d / shape.signature_length) ** 0.5), 3), n)
    yield "sigjacobian", shape._replace(paths=1, n=short), Side(library.sigjacobian, points[0, :short], m)
    if d == 2:
        level = m - m % 2
        yield "rotinv2d", shape._replace(m=level), Side(library.rotinv2d, points, library.rotinv2dprepare(level, "a"))


def others(options: Options) -> Table:
    """the other array functions, through our iisignature module, beside the real one"""
    note = f"Our side is the drop-in module, with its float32 results. Release 0.24 has no logsigjoin. {_SCALED}"
    table = Table(
        "The other functions on batches, beside iisignature",
        note,
        ["function", SHAPE, "sigjit", "iisignature", "speed-up"],
        labels=2,
    )

    def measure(shape: Shape) -> list[tuple[Any, ...]]:
        pairs = zip(_other_calls(peers.drop_in(), shape), _other_calls(peers.iisignature(), shape), strict=True)
        rows = []
        for (name, given, our_side), (_, _, their_side) in pairs:
            sample = their_side.result[0] if isinstance(their_side.result, tuple) else their_side.result
            tolerance = 1e-5 if sample.dtype == np.float32 else 1e-7
            rows.append((name, given, *speed_up(*race((name, given), our_side, their_side, tolerance=tolerance))))
        return rows

    for shape in options.shapes(shapes.GRADIENTS):
        table.rows += forked(measure, shape) or []  # apart, since iisignature can crash the interpreter
    table.require("speed-up", least=1)
    return table


def small(options: Options) -> Table:
    """one small call of every array function, beside iisignature"""
    note = "One path of shape (n, d), through the drop-in module, with each side's default method."
    table = Table(
        "One small call, beside iisignature", note, ["function", SHAPE, "sigjit", "iisignature", "speed-up"], 2
    )

    def measure(shape: Shape) -> list[tuple[Any, ...]]:
        pairs = zip(_small_calls(peers.drop_in(), shape), _small_calls(peers.iisignature(), shape), strict=True)
        return [
            (name, shape, *speed_up(*race((name, shape), our_side, their_side, tolerance=1e-5, budget=0.03)))
            for (name, our_side), (_, their_side) in pairs
        ]

    for shape in options.shapes(shapes.SMALL):
        table.rows += forked(measure, shape) or []
    table.require("speed-up", mean=2.5, least=1)
    return table


def _small_calls(library: Any, shape: Shape) -> Iterator[tuple[str, Side]]:
    path, (_, _, d, m) = shape.points()[0], shape
    s, default = library.prepare(d, m, "S2"), library.prepare(d, m)
    signature, log, step = sigjit.sig(path, m), sigjit.logsig(path, m), path[1] - path[0]
    for name, *arguments in (
        ("sig", path, m),
        ("sig, format 1", path, m, 1),
        ("sig, format 2", path, m, 2),
        ("sigbackprop", signature, path, m),
        ("sigjacobian", path, m),
        ("sigjoin", signature, step, m),
        ("sigjoin, fixedLast", signature, step[:-1], m, 1.0),
        ("sigjoinbackprop", signature, signature, step, m),
        ("sigjoinbackprop, fixedLast", signature, signature, step[:-1], m, 1.0),
        ("sigcombine", signature, signature, d, m),
        ("sigcombinebackprop", signature, signature, signature, d, m),
        ("sigscale", signature, step, m),
        ("sigscalebackprop", signature, signature, step, m),
        ("logsig", path, default),
        ("logsig, S", path, s, "S"),
        ("logsig, X", path, s, "X"),
        ("logsigbackprop", log, path, s),
        ("logsigtosig", log, s),
        ("logsigtosigbackprop", signature, log, s),
        *[("rotinv2d", path, library.rotinv2dprepare(m - m % 2, "a"))] * (d == 2),
    ):
        yield name, Side(getattr(library, name.partition(",")[0]), *arguments)


def edges(options: Options) -> Table:
    """sig where memory is the limit, beside the faster peer"""
    note = "Level 1, two points, one channel, and more channels than points."
    table = Table("`sig` at the edges, beside the faster peer", note, [SHAPE, "sigjit", "faster peer", "speed-up"])
    for shape in shapes.EDGES.fixed[: options.first]:
        libraries = sigjit, peers.iisignature(), peers.pysiglib()
        our_time, *theirs = race(shape, *(Side(library.sig, shape.points(), shape.m) for library in libraries))
        table.add(shape, *speed_up(our_time, min(theirs)))
    table.require("speed-up", least=1)
    return table
