"""The targets for a fresh process with an empty kernel cache."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
import shapes
from processes import fresh
from report import Bytes, Seconds, Share, Table
from shapes import Options
from targets_peers import PATIENCE, SHAPE, peer_preparations, speed_up
from timing import FEWEST_ROUNDS, require_same

_WIDE_PATIENCE = 120.0
_LONG = 1.0  # seconds: a run that takes longer is not repeated


def _best_preparation(library: str, d: int, m: int, method: str, patience: float) -> tuple[float, list[float]] | None:
    runs = [fresh("prepare", library, d, m, method, patience)]
    if runs[0] is None:
        return None
    while len(runs) < FEWEST_ROUNDS and runs[0][0] < _LONG and library == "sigjit":
        runs.append(fresh("prepare", library, d, m, method, patience))
    seconds, result = min(runs)
    return seconds, result


def wide(options: Options) -> Table:
    """prepare and the first logsig of a wide path, beside pySigLib"""
    note = (
        "Preparation and the first call, after import; memory is the growth of peak RSS. "
        f"The best of {FEWEST_ROUNDS} processes for sigjit, and one for pySigLib's method 2."
    )
    header = [SHAPE, "sigjit", "pySigLib", "speed-up", "our memory", "its memory", "of its memory"]
    table = Table("Wide paths", note, header)
    with tempfile.TemporaryDirectory() as folder:
        our_file, their_file = (str(Path(folder, name)) for name in ("ours.npy", "theirs.npy"))
        for shape in options.shapes(shapes.WIDE):
            our_time, our_memory = min(fresh("wide", "sigjit", shape, 0, our_file) for _ in range(FEWEST_ROUNDS))
            theirs = fresh("wide", "pySigLib", shape, _WIDE_PATIENCE, their_file)
            if theirs is None:
                table.add(shape, Seconds(our_time), f"over {_WIDE_PATIENCE:g} s", None, Bytes(our_memory), None, None)
                continue
            require_same(shape, np.load(our_file), np.load(their_file))
            memory = Bytes(our_memory), Bytes(theirs[1]), Share(our_memory / theirs[1])
            table.add(shape, *speed_up(our_time, theirs[0]), *memory)
    table.require("speed-up", mean=15, least=10)
    table.require("of its memory", most=0.25)
    return table


def prepare(options: Options) -> Table:
    """prepare beside iisignature's"""
    note = (
        'Our time includes importing LLVM and compiling. Only "C" is judged, where iisignature takes over a second. '
        "Where that was stopped, the speed-up is a lower bound."
    )
    table = Table("prepare", note, ["method", "d, m", "sigjit", "iisignature", "speed-up"], labels=2)
    cases = [("C", shape.d, shape.m) for shape in options.shapes(shapes.PREPARE)]
    if not options.random:
        cases += [("S", 3, 10), ("S", 10, 5)][: options.first]
    for method, d, m in cases:
        our_time, our_result = _best_preparation("sigjit", d, m, method, 0) or sys.exit("prepare was interrupted")
        patience = max(PATIENCE, 1.1 * our_time)
        if method == "C" and (d, m) in peer_preparations and patience == PATIENCE:
            theirs = peer_preparations[d, m]
        else:
            theirs = _best_preparation("iisignature", d, m, method, patience)  # type: ignore[assignment]
        if theirs:
            require_same((method, d, m), our_result, theirs[1], peers.bch_tolerance(m))
        _, their_time, ratio = speed_up(our_time, theirs[0] if theirs else patience)
        judged = method == "C" and their_time > 1
        their_cell = their_time if theirs else f"over {their_time}"
        table.add(method, f"{d}, {m}", Seconds(our_time), their_cell, ratio if judged else f"({ratio})")
    if table.figures("speed-up"):
        table.require("speed-up", least=1)
    return table


def _import_seconds(statements: str, bytecode: str) -> float:
    # Without the current folder on the path, as that may be a checkout with no compiled kernels.
    code = f"import sys, time; del sys.path[0]; t = time.perf_counter(); {statements}; print(time.perf_counter() - t)"
    # An installed package has bytecode. The first round writes it, in case this one has none.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
    return float(subprocess.check_output([sys.executable, "-c", code], env=environment))


def importing(_: Options) -> Table:
    """import sigjit and one small sig, beside import numpy"""
    statements = "import numpy", "import sigjit, numpy; sigjit.sig(numpy.ones((10, 2)), 2)"
    with tempfile.TemporaryDirectory() as bytecode:
        rounds = [[_import_seconds(statement, bytecode) for statement in statements] for _ in range(20)][1:]
    table = Table(
        "Import", "The middle one of 19 pairs of processes.", ["import numpy", "import sigjit, sig", "ratio"], 0
    )
    table.add(*speed_up(*sorted(rounds, key=lambda pair: pair[1] / pair[0])[len(rounds) // 2]))
    table.require("ratio", most=1.5)
    return table


def first_call(options: Options) -> Table:
    """the time that a first sig call spends on compiling"""
    note = "Compiling is the first call less a later one, and includes importing LLVM."
    table = Table("The first sig call", note, [SHAPE, "kernels", "first call", "later call", "compiling"])
    for shape in options.shapes(shapes.COMPILE):
        first, later, kernels = fresh("first_sig", shape)
        table.add(shape, kernels, Seconds(first), Seconds(later), Seconds(max(first - later, 0)))
    table.require("compiling", most=1)
    return table
