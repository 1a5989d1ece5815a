"""A fresh process with an empty kernel cache."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import peers, shapes
from harness.processes import fresh
from harness.report import Bytes, Seconds, Share, Table
from harness.shapes import Options
from harness.timing import FEWEST_ROUNDS, require_same

from sections.beside_peers import PATIENCE, SHAPE, peer_preparations, speed_up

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
    table = Table("The first `logsig` of a wide path, beside pySigLib", note, header)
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
        "Our time includes importing LLVM and compiling. Where iisignature was stopped, the speed-up is a lower bound."
    )
    table = Table(
        "`prepare`, beside iisignature", note, ["method", "d, m", "sigjit", "iisignature", "speed-up"], labels=2
    )
    cases = [("C", shape.d, shape.m) for shape in options.shapes(shapes.PREPARE)]
    if not options.random:
        cases += [("C", 2, 4), ("C", 2, 7), ("C", 3, 6), ("O", 3, 7), ("S", 3, 10), ("S", 10, 5)][: options.first]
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
        their_cell = their_time if theirs else f"over {their_time}"
        table.add(method, f"{d}, {m}", Seconds(our_time), their_cell, ratio)
    table.require("speed-up", least=0.5, where=lambda row: row[2] > 0.3 or row is table.rows[0])
    return table


_SCRIPTS = {
    "one sig": "ii.sig(points(10, 2), 2)",
    "one logsig": "ii.logsig(points(40, 3), ii.prepare(3, 4))",
    "a loop of sig": "path = points(40, 3); [ii.sig(path, 4) for _ in range(2000)]",
    "a loop of logsig": "path, s = points(40, 2), ii.prepare(2, 5); [ii.logsig(path, s) for _ in range(3000)]",
    "a batch of each": "paths = points(500, 60, 3); ii.sig(paths, 4), ii.logsig(paths, ii.prepare(3, 4))",
    "many levels": "[(ii.sig(points(30, 2), m), ii.logsig(points(30, 2), ii.prepare(2, m))) for m in range(2, 7)]",
    "deeper logsig": "ii.logsig(points(100, 20, 3), ii.prepare(3, 6))",
}


def _script_seconds(folder: str, statements: str, bytecode: str) -> float:
    """Time a script from its import of the `iisignature` in `folder`. Loading LLVM is an error."""
    code = f"""
import sys, time, numpy
sys.path[0], points = {folder!r}, numpy.random.rand
started = time.perf_counter()
import iisignature as ii
{statements}
print(time.perf_counter() - started)
assert "llvmlite" not in sys.modules
"""
    # An installed package has bytecode. The first round writes it, in case this one has none.
    with tempfile.TemporaryDirectory() as cache:
        settings = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode, "SIGJIT_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | settings))


def scripts(options: Options) -> Table:
    """short scripts, import included, beside iisignature"""
    header = ["script", "sigjit", "iisignature", "time beyond iisignature's", "of what is allowed"]
    note = "The best of 7 processes, without NumPy's import. Twice iisignature's time is allowed, or 15 ms more."
    table = Table("A short script, import included", note, header)
    with tempfile.TemporaryDirectory() as our_folder, tempfile.TemporaryDirectory() as bytecode:
        shutil.copy(peers.drop_in().__file__, our_folder)
        folders = our_folder, str(Path(peers.iisignature().__file__).parent)
        for name, statements in list(_SCRIPTS.items())[: options.first]:
            rounds = [[_script_seconds(folder, statements, bytecode) for folder in folders] for _ in range(8)][1:]
            ours, theirs = map(min, zip(*rounds, strict=True))
            allowed = max(2 * theirs, theirs + 0.015)
            table.add(name, Seconds(ours), Seconds(theirs), f"{1e3 * (ours - theirs):+.1f} ms", Share(ours / allowed))
    table.require("of what is allowed", most=1)
    return table


def first_call(options: Options) -> Table:
    """the time that a first sig call spends on compiling"""
    note = "Compiling is the first call less a later one, and includes importing LLVM."
    table = Table("Compiling for `sig`", note, [SHAPE, "kernels", "first call", "later call", "compiling"])
    for shape in options.shapes(shapes.COMPILE):
        first, later, kernels = fresh("first_sig", shape)
        table.add(shape, kernels, Seconds(first), Seconds(later), Seconds(max(first - later, 0)))
    table.require("compiling", most=1)
    return table
