"""Measure rounding errors against exact rationals, beside iisignature's, and write the page of docs.

The exit status is 1 if a median float64 error of ours is above both 1e-13 and twice iisignature's.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peers
from exact import check_against_fractions, exact_results, random_upstream, terms
from processes import benchmark_settings
from report import cpu, markdown, versions
from timing import Array
from tqdm import tqdm

import sigjit

PATHS = 20
_COPIES = 8  # of the paths in a batch, which is then large enough to run as large batches do
_NEGLIGIBLE, _ALLOWED_RATIO = 1e-13, 2


class Case(NamedTuple):
    name: str
    n: int
    d: int
    m: int
    walk: bool = True
    offset: float = 0.0
    scales: tuple[float, ...] = ()
    drift: float = 0.0

    def points(self) -> Array:
        random, shape = np.random.default_rng(self[1:4]), (PATHS, self.n, self.d)
        points = (random.standard_normal(shape) + self.drift).cumsum(axis=1) if self.walk else random.random(shape)
        return points * np.array(self.scales or 1.0) + self.offset

    @property
    def title(self) -> str:
        return f"{self.name}: n = {self.n:,}, d = {self.d}, m = {self.m}"


CASES = {
    "ordinary": Case("An ordinary walk", 100, 3, 5),
    "long": Case("A long walk", 10_000, 2, 4),
    "noise": Case("Long noise, uniform in the unit cube", 1000, 3, 4, walk=False),
    "far": Case("A walk 1e9 from the origin", 100, 3, 5, offset=1e9),
    "scaled": Case("Channels scaled by 1e-4, 1 and 1e4", 100, 3, 5, scales=(1e-4, 1.0, 1e4)),
    "trend": Case("A walk that drifts by 2 a step", 100, 2, 6, drift=2.0),
    "level7": Case("Deep", 20, 3, 7),
    "level8": Case("Deep noise, uniform in the unit square", 100, 2, 8, walk=False),
    "walk8": Case("Deep", 100, 2, 8),
    "level10": Case("Deep", 30, 2, 10),
    "level12": Case("Deep", 10, 2, 12),
}

HEADER = ["function", "basis", "iisignature", "float64, alone", "float64, batch", "float32, alone", "float32, batch"]

INTRODUCTION = """\
# Accuracy

Rounding errors of sigjit and of iisignature, against exact rational arithmetic.

    {command}

The command rewrites this page. The bound is that no float64 error of sigjit's is above both 1e-13 and twice
iisignature's, and figures that miss it are in bold. {outcome}

The default of `logsig` misses it in {default_misses} figures. It takes the fastest method, usually "S", while at small
sizes iisignature's default is the slower and more accurate "C". Name "C" to get that accuracy. The command fails on any
other miss.

Measured on {cpu} with {versions}.
Other CPUs take other kernels, so their figures differ a little.

## Method

- A walk has independent standard normal steps. The points are float64 numbers, and the reference takes them as they
  are: it works in Python integers, rounds once at the end, and shares no code with sigjit.
- A path's error is that of its worst level: the largest error in the level over the level's largest term. Where
  channels are scaled, each term is first divided by the scales of its letters. For a gradient it is that of the worst
  channel, with a standard normal upstream gradient.
- Each figure is the median over {paths} seeded paths.
- *Alone* passes one path a call, and *batch* passes {batch} at once. The planner may give them different kernels.
- *float32* is `dtype=numpy.float32` on the same float64 points.
- iisignature runs the method of the same letter. It returns gradients as float32, and its Hall basis by "S" has about
  the precision of float32.

## Largest errors

The worst figure over the methods, the bases and both ways of calling. The logarithm of a signature cancels heavily at
deep levels, so "S", "X" and `logsigbackprop` lose digits there; beyond level 8 they run in float64 whatever the
dtype. The BCH formula of "C" and "O" loses far fewer.

{summary}
"""


class Row(NamedTuple):
    function: str
    basis: str
    theirs: float
    ours: list[float]  # in the order of the header

    def misses(self, error: float) -> bool:
        return not error <= max(_NEGLIGIBLE, _ALLOWED_RATIO * self.theirs)

    def cells(self) -> list[str]:
        marked = [f"**{error:.1e}**" if self.misses(error) else f"{error:.1e}" for error in self.ours[:2]]
        return [self.function, self.basis, f"{self.theirs:.1e}", *marked, *(f"{error:.1e}" for error in self.ours[2:])]


def value_error(case: Case, basis: str, exact: Array, result: Array) -> float:
    letters = terms(case.d, case.m, basis)
    scales = np.array([prod(case.scales[x - 1] for x in term) for term in letters] if case.scales else 1.0)
    starts = np.searchsorted([len(term) for term in letters], np.arange(1, case.m + 1))
    errors, sizes = (np.maximum.reduceat(np.abs(x) / scales, starts, axis=1) for x in (result - exact, exact))
    return float(np.median((errors / sizes).max(axis=1)))


def gradient_error(exact: Array, result: Array) -> float:
    return float(np.median((np.abs(result - exact).max(axis=1) / np.abs(exact).max(axis=1)).max(axis=1)))


def our_results(function: Callable[..., Any], batches: list[Array], rest: list[Any]) -> Iterator[Array]:
    for dtype in (np.float64, np.float32):
        yield np.stack([function(*one, *rest, dtype=dtype) for one in zip(*batches, strict=True)])
        yield function(*(np.concatenate([batch] * _COPIES) for batch in batches), *rest, dtype=dtype)[:PATHS]


def measure(case: Case) -> list[Row]:
    peer, points, (_, _, d, m, *_) = peers.iisignature(), case.points(), case
    upstream = random_upstream(PATHS, d, m, [d, m])
    values, gradients = exact_results(points, m, upstream)

    def row(name: str, basis: str, our_rest: list[Any], their_rest: list[Any], label: str = "") -> Row:
        error, batches = partial(value_error, case, basis, values[basis]), [points]
        if name.endswith("backprop"):
            error, batches = partial(gradient_error, gradients[basis]), [upstream[basis], points]
        ours = [error(result) for result in our_results(getattr(sigjit, name), batches, our_rest)]
        theirs = error(getattr(peer, name)(*batches, *their_rest))
        return Row(f"`{name}`{label}", basis if basis in ("Lyndon", "Hall") else "tensor", theirs, ours)

    rows = [row("sig", "sig", [m], [m]), row("sigbackprop", "sig", [m], [m])]
    for basis, letter in (("Lyndon", ""), ("Hall", "H")):
        s, theirs = sigjit.prepare(d, m, "D" + letter), peer.prepare(d, m, "COS" + letter)
        if basis == "Lyndon":
            rows.append(row("logsig", "X", [s, "X"], [theirs, "X"], ' by "X"'))
        rows.append(row("logsig", basis, [s], [peer.prepare(d, m, "D" + letter)], ", default"))
        rows += [row("logsig", basis, [s, method], [theirs, method], f' by "{method}"') for method in "COS"]
        rows.append(row("logsigbackprop", basis, [s], [theirs, "S"]))
    # "A" stops at level 2, whose terms are the first of any log signature.
    shallow = case._replace(m=2)
    error = partial(value_error, shallow, "Lyndon", values["Lyndon"][:, : sigjit.logsiglength(d, 2)])
    ours = [error(result) for result in our_results(sigjit.logsig, [points], [sigjit.prepare(d, 2, "A"), "A"])]
    their_error = error(peer.logsig(points, peer.prepare(d, 2, "A"), "A"))
    rows.append(Row('`logsig` by "A", m = 2', "either", their_error, ours))
    return rows


def summary(results: dict[Case, list[Row]]) -> str:
    functions = ("sig", "logsig", "sigbackprop", "logsigbackprop")
    lines = []
    for case, rows in results.items():
        errors = [np.array([row.ours for row in rows if row.function.startswith(f"`{name}`")]) for name in functions]
        lines.append([case.title, *(f"{some[:, :2].max():.0e} / {some[:, 2:].max():.0e}" for some in errors)])
    return markdown(["float64 / float32", *(f"`{name}`" for name in functions)], lines)


def main(names: list[str], output: Path | None) -> int:
    check_against_fractions()
    results = {CASES[name]: measure(CASES[name]) for name in tqdm(names, unit="case", disable=None)}
    misses = [
        f"{case.title}; {row.function}, {row.basis}, {way}: {error:.1e} against {row.theirs:.1e}"
        for case, rows in results.items()
        for row in rows
        for way, error in zip(("alone", "batch"), row.ours, strict=False)
        if row.misses(error)
    ]
    default_misses = [miss for miss in misses if ", default" in miss]
    misses = [miss for miss in misses if miss not in default_misses]
    page = INTRODUCTION.format(
        default_misses=len(default_misses),
        command="python benchmarks/accuracy.py",
        outcome=f"**Named methods miss it in {len(misses)} figures.**" if misses else "Every named method meets it.",
        cpu=cpu(),
        versions=versions("numpy", "llvmlite", "iisignature"),
        paths=PATHS,
        batch=PATHS * _COPIES,
        summary=summary(results),
    )
    for case, rows in results.items():
        page += f"\n## {case.title}\n\n{markdown(HEADER, [row.cells() for row in rows], labels=2)}\n"
    print(page)
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_text(page, encoding="utf-8")
    for miss in misses:
        print(f"MISSED: {miss}", file=sys.stderr)
    return int(bool(misses))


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
