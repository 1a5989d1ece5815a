"""Measure rounding errors term by term against exact rationals, beside iisignature's, and write the page of docs.

The exit status is 1 if a signature misses a bound, or if a float64 log signature's error is above both 1e-13 and four
times iisignature's.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import peers
from harness.processes import benchmark_settings
from harness.report import cpu, markdown, versions

import sigjit

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "support"))
import term_errors as kinds

PATHS = 20
_NEGLIGIBLE, _ALLOWED_RATIO = 1e-13, 4


class Case(NamedTuple):
    title: str
    kind: Any
    n: int
    d: int
    m: int
    basepoint: bool = False


CASES = {
    "walk": Case("A walk", kinds.walk, 100, 3, 5),
    "long": Case("A long walk", kinds.walk, 10_000, 2, 4),
    "noise": Case("Uniform noise", kinds.noise, 1000, 3, 4),
    "far": Case("A walk 1e9 from the origin", kinds.far_walk, 100, 3, 5),
    "scaled": Case("Channels scaled from 1e-4 to 1e4", kinds.scaled_walk, 100, 3, 5),
    "drift": Case("A drift of 2 a step", kinds.drift, 100, 2, 6),
    "prices": Case("Prices near 60,000, time, basepoint", kinds.prices, 40, 2, 5, basepoint=True),
    "closed": Case("Noisy closed circles", kinds.closed, 50, 2, 6),
    "staircase": Case("One axis after another", kinds.staircase, 30, 3, 4),
    "constant": Case("A constant channel, basepoint", kinds.constant_channel, 40, 3, 4, basepoint=True),
    "spike": Case("A spike of 10,000 steps", kinds.spike, 50, 3, 4),
    "tick": Case("Prices near 60,000 and one tick of 0", kinds.bad_tick, 50, 2, 4),
    "log-normal": Case("Steps of log-normal size", kinds.log_normal, 50, 3, 4),
    "level7": Case("A walk", kinds.walk, 20, 3, 7),
    "level8": Case("A walk", kinds.walk, 100, 2, 8),
    "level10": Case("A walk", kinds.walk, 30, 2, 10),
    "level12": Case("A walk", kinds.walk, 10, 2, 12),
}
# The page has rows for a plain walk and for the cases that lose the most. Its last rows cover the others.
SHOWN = [CASES[name] for name in ("walk", "drift", "prices", "spike", "tick", "closed", "level10", "level12")]

PAGE = """\
# Accuracy

People standardise each column of their features, so an error that is small beside the largest term can be all that a
model sees. Errors are therefore measured term by term, against exact rational arithmetic.

    python benchmarks/accuracy.py

The command prints every case, rewrites this page, and fails if a bound is missed. {outcome} A case is {paths} seeded
paths of `n` points in `d` channels at level `m`. Those without a row of their own include long and noisy paths,
far origins, and constant or badly scaled channels. The reference takes the float64 points as they are, works in Python
integers, and shares no code with sigjit. Measured on {cpu} with {versions}.

## What is promised

- **Every term of a signature** is within `(n + 4m) · eps · Ŝ` of the truth, barring underflow and overflow. `Ŝ` is that
  term for the path with each increment replaced by its absolute value. So a structural zero is exactly zero.
- **A word of one letter** is `δ^k / k!`, where `δ` is the last point less the first, to `2k · eps` of itself. Level 1
  of a log signature is `δ`. So a bad tick does not touch these terms, and a closed path has exact zeros there. That
  holds for prefixes, windows, chosen words, streams and Dask too. An interval's `δ` is right to a few `eps` of its
  parts: the difference of its inner end points, and its two end shares.
- **Arithmetic is float64**, by [the float32 rule](choosing.md#float32).
- **No row sees the future.** No value outside a prefix or a window changes a bit of it. The number of later points
  changes it only by rounding.
- **The same bits in any batch.** On one machine, `sig` and `logsig` give a path the same values alone or in any batch,
  with any threads, and with or without generated code. "C" and "O" agree bit for bit. Gradients promise less: the same
  call gives the same bits, and another batch gives the same values to rounding.
- **A float64 log signature** is within 1e-13 by the measure below, or within four times iisignature's error by the
  same method.

## Signatures

The worst term's error, as a share of its bound for that dtype.

{signatures}

The same for the words of one letter, in float64 and as a share of their own bound.

{letters}

## Log signatures

The worst column's error, over that column's standard deviation in the batch. Where a column is the same in every path,
it is over the column's scale instead, which is `Ŝ` summed over the anagrams of its letters. Each cell has sigjit's
error and then iisignature's, in the Lyndon basis; the command also checks the Hall basis, "O" and "A".

{logs}

"S" and "X" take the logarithm of a signature, which cancels heavily when one step or a drift dwarfs the rest, and at
deep levels. The BCH formula of "C" and "O" loses far fewer digits. See [which method to name](choosing.md#the-method).

## float32

The same measure with `dtype=numpy.float32`, on the same float64 points. The gradients are measured as below.

{narrow}

An error near 1 means that some column is noise. See [when to avoid float32](choosing.md#float32).

## Gradients

The worst channel's error over that channel's largest entry, for a standard normal upstream gradient: the median over
the paths, in float64. iisignature returns gradients in float32.

{gradients}
"""


class Errors(NamedTuple):
    double: float
    single: float
    theirs: float

    @property
    def misses(self) -> bool:
        return not self.double <= max(_NEGLIGIBLE, _ALLOWED_RATIO * self.theirs)

    def __str__(self) -> str:
        return f"{_figure(self.double)} / {_figure(self.theirs)}"


def _figure(error: float) -> str:
    return f"{error:.0e}" if error else "0"


def measure(case: Case) -> dict[str, Errors]:
    peer, (_, kind, n, d, m, basepoint) = peers.iisignature(), case
    sample = kinds.Sample(kind, PATHS, n, d, m, basepoint=basepoint)

    def results(name: str, before: list[Any], ours: list[Any], theirs: list[Any]) -> Iterator[Any]:
        for dtype in (np.float64, np.float32):
            yield getattr(sigjit, name)(*before, sample.points, *ours, basepoint=basepoint, dtype=dtype)
        yield getattr(peer, name)(*before, sample.whole, *theirs)

    def log_errors(basis: str, ours: list[Any], theirs: list[Any]) -> Errors:
        return Errors(*(sample.column_error(result, basis) for result in results("logsig", [], ours, theirs)))

    def gradient_errors(name: str, basis: str, ours: Any, theirs: list[Any]) -> Errors:
        found = results(name, [sample.upstream[basis]], [ours], theirs)
        return Errors(*(sample.gradient_error(result, basis) for result in found))

    sigs = list(results("sig", [], [m], [m]))
    errors = {
        "sig": Errors(*(sample.signature_error(result, np.finfo(result.dtype).eps) for result in sigs)),
        "sig by column": Errors(*(sample.column_error(result, "sig") for result in sigs)),
        "one letter": Errors(*map(sample.one_letter_error, sigs)),
        "sigbackprop": gradient_errors("sigbackprop", "sig", m, [m]),
        "X": log_errors("X", [m, "X"], [peer.prepare(d, m, "X"), "X"]),
        "A": log_errors("Lyndon", [2, "A"], [peer.prepare(d, 2, "A"), "A"]),
    }
    for basis, letter in (("Lyndon", ""), ("Hall", "H")):
        s, theirs = sigjit.prepare(d, m, "D" + letter), peer.prepare(d, m, "COS" + letter)
        errors["D" + letter] = log_errors(basis, [s], [peer.prepare(d, m, "D" + letter)])
        errors |= {method + letter: log_errors(basis, [s, method], [theirs, method]) for method in "COS"}
        errors["logsigbackprop" + letter] = gradient_errors("logsigbackprop", basis, s, [theirs, "S"])
    return errors


def misses(results: dict[Case, dict[str, Errors]]) -> Iterator[str]:
    for case, errors in results.items():
        if not (errors["sig"].double <= 1 and errors["sig"].single <= 1 and errors["one letter"].double <= 1):
            yield f"{case.title}, m = {case.m}: a signature is beyond its bound"
        for method, error in errors.items():
            if method.isupper() and error.misses:
                yield f'{case.title}, m = {case.m}, "{method}": {error.double:.1e} against {error.theirs:.1e}'


def page(results: dict[Case, dict[str, Errors]], *, every_case: bool) -> str:
    def worst(cases: list[Case], key: str) -> Errors:
        return Errors(*np.max([results[case][key] for case in cases], axis=0))

    def table(columns: dict[str, str], cells: Any, *, summary: bool = False) -> str:
        shown = [case for case in results if every_case or (case in SHOWN and not summary)]
        groups = [(case.title, f"{case.n}, {case.d}, {case.m}", [case]) for case in shown]
        if rest := [case for case in results if case not in shown]:
            groups.append((f"The worst of {len(rest)} {'other ' * bool(shown)}cases", "", rest))
        rows = [[title, size, *cells([worst(cases, key) for key in columns.values()])] for title, size, cases in groups]
        if not shown:
            return markdown(["paths", *columns], [[title, *figures] for title, _, *figures in rows])
        return markdown(["paths", "n, d, m", *columns], rows, labels=2)

    logs = {"default": "D", '"C"': "C", '"S"': "S", '"X"': "X"}
    gradients = {"`sigbackprop`": "sigbackprop", "`logsigbackprop`": "logsigbackprop"}
    sides = dict.fromkeys(["float64", "float32", "iisignature"], "sig")
    missed = list(misses(results))
    return PAGE.format(
        outcome=f"**Missed: {'; '.join(missed)}.**" if missed else "None is.",
        paths=PATHS,
        cpu=cpu(),
        versions=versions("numpy", "llvmlite", "iisignature"),
        signatures=table(sides, lambda x: map(_figure, x[0]), summary=True),
        letters=table({"sigjit / iisignature": "one letter"}, lambda errors: map(str, errors)),
        logs=table(logs, lambda errors: map(str, errors)),
        narrow=table({"`sig`": "sig by column", **logs, **gradients}, lambda x: [_figure(error.single) for error in x]),
        gradients=table(
            {f"{name} / iisignature": key for name, key in gradients.items()}, lambda x: map(str, x), summary=True
        ),
    )


def main(names: list[str], output: Path | None) -> int:
    results = {CASES[name]: measure(CASES[name]) for name in names}
    print(page(results, every_case=True))
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_text(page(results, every_case=False), encoding="utf-8")
    return int(any(misses(results)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"print only these cases, of: {', '.join(CASES)}")
    parser.add_argument("--output", type=Path, metavar="FILE", help="for the page (default: docs/accuracy.md)")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(CASES)}")
    docs_page = None if arguments.names else Path(__file__).resolve().parent.parent / "docs" / "accuracy.md"
    with benchmark_settings():
        sys.exit(main(arguments.names or list(CASES), arguments.output or docs_page))
