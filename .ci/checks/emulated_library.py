"""`record FILE` saves the Cython kernels' results. `compare FILE BITS` checks generated code of that vector width."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from logging.handlers import BufferingHandler

import children
import numpy as np

import sigjit
from sigjit._base import tuning
from sigjit._base.arrays import Array
from sigjit._jit.compiler import host

TOLERANCES = {"float32": 1e-4, "float64": 1e-12}  # times the largest expected entry
KINDS = ("signature", "gradient", "paths in", "words in", "steps of", "loops of", "a map of", "packing")


def numbers(*shape: int) -> Array:
    """The same on every CPU, and exact in float32."""
    return np.random.default_rng(shape).integers(-64, 65, shape) / 128


def results(direct: str, dtype: str) -> Iterator[tuple[str, Array]]:
    for count, n, d, m in ((67, 70, 3, 4), (1, 2500, 2, 4), (1, 12, 6, 5)):
        paths, name = numbers(count, n, d), f"({count}, {n}, {d}, {m})"
        yield f"sig {name}", sigjit.sig(paths, m, dtype=dtype)
        g = numbers(count, sigjit.siglength(d, m))
        yield f"sigbackprop {name}", sigjit.sigbackprop(g, paths, m, dtype=dtype)
    paths = numbers(67, 20, 3)
    for letters in ("S", "SH", "X"):
        s = sigjit.prepare(3, 4, letters)
        logs = sigjit.logsig(paths, s, letters, dtype=dtype)
        yield f"logsig {letters}", logs
        yield f"logsigbackprop {letters}", sigjit.logsigbackprop(numbers(*logs.shape), paths, s, letters, dtype=dtype)
    for d, m in ((2, 3), (3, 4), (5, 5), (2, 9)):  # in registers, written out, by patterns, and by tables
        yield f"logsig C ({d}, {m})", sigjit.logsig(numbers(19, 6, d), sigjit.prepare(d, m, direct), dtype=dtype)
    yield "windows", sigjit.sig(paths, 3, time=True, windows=sigjit.sliding_windows(20, 9, 2), dtype=dtype)


def record(file: str) -> None:
    sys.modules["llvmlite"] = None  # type: ignore[assignment]
    assert host() is None
    np.savez(file, **dict(results("O", "float64")))  # type: ignore[arg-type]


def compare(file: str, bits: str) -> None:
    target, expected, log = host(), np.load(file), BufferingHandler(10**6)
    assert target is not None and 8 * target.vector_bytes == int(bits), target
    vars(tuning).update(children.EAGER, LONGEST_PATTERNS=4000)
    logging.getLogger("sigjit").addHandler(log)
    logging.getLogger("sigjit").setLevel(logging.INFO)
    for dtype, tolerance in TOLERANCES.items():
        errors = []
        for name, actual in results("C", dtype):
            errors.append(np.abs(actual - expected[name]).max() / np.abs(expected[name]).max())
            assert errors[-1] <= tolerance, f"{target.cpu}, {dtype}, {name}: an error of {errors[-1]:.1e}"
        print(f"{target.cpu}, {bits} bits, {dtype}: {len(errors)} comparisons, largest error {max(errors):.1e}")
    compiled = "\n".join(entry.getMessage() for entry in log.buffer)
    assert all(kind in compiled for kind in KINDS), f"some kind of kernel never ran:\n{compiled}"


if __name__ == "__main__":
    record(*sys.argv[2:]) if sys.argv[1] == "record" else compare(*sys.argv[2:])
