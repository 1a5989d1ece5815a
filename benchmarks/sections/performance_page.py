"""Write docs/performance.md and its plot from the tables of a whole run."""

from __future__ import annotations

from pathlib import Path

from harness.report import Ratio, Share, Table, cpu, markdown
from matplotlib.figure import Figure

PAGE = """\
# Performance

    pip install numpy setuptools wheel && pip install --no-build-isolation -r benchmarks/requirements.txt
    python benchmarks/speed.py --write

The command rewrites this page, and prints every case behind it. Measured on {cpu} with {software}.

A case is `B` paths of `n` uniform random points in `d` channels at level `m`, in float64. Each side has one thread and
allocates its result inside the timing. Sides take turns in one process, and the best round counts. Calls are timed once
[generated code has taken over](configuration.md#when-code-is-compiled); the short scripts show the time before. The
machine is shared, so the ratios vary between runs.

![Speed-up over the peer for every case, by function](plots/speed-ups.png)

## Every measure

A mean is geometric. The first column is the name that runs a section alone.

{summary}

- pySigLib's `logsig` is the faster of its methods 2 and 3. Its gradients are given their signature; ours compute it.
- *Of the values' time* sets a gradient beside our own `sig`, or `logsig` by "S".
- *Training* names `dtype=float32`, the peer's arithmetic. By default the adapters take the time of float64.
- *A term* is the time for one multiply-add of a BCH program of 300 or more.
- *What is allowed* a short script is twice iisignature's time, or 15 ms more. None of the scripts loads LLVM. A
  table is allowed three sorts of its rows, and `sig` of the same points.

## Signatures

{sig_note}

{sig}

[The paper's experiments](paper.md) give times.

## Commands

| Command | What it does |
|---|---|
| `python benchmarks/speed.py sig --random 20` | Runs one section, here on random shapes |
| `python benchmarks/speed.py paper` | Rewrites [the paper's experiments](paper.md) |
| `python benchmarks/accuracy.py` | Rewrites [the accuracy page](accuracy.md) |
| `python benchmarks/regression.py OLD NEW` | Times two git revisions in turns, with pyperf. A slowdown of 15% fails |
| `python benchmarks/regression.py --self-test` | Shows that it catches a slowdown of 30% |
| `python benchmarks/calibrate.py` | Fits the planner's numbers to this machine, and judges its choices |

Counts of operations and of IR instructions are tests, in `tests/jit/test_counts.py`.
"""

_PLOTTED = {
    "sig, pySigLib": ("sig", "speed-up"),
    'logsig by "S", pySigLib': ("logsig", 'speed-up of "S"'),
    "default logsig, pySigLib": ("logsig", "speed-up of the default"),
    'logsig by "C", iisignature': ("compiled", "speed-up"),
    "gradients, pySigLib": ("gradients", "speed-up"),
    "other functions, iisignature": ("others", "speed-up"),
    "one small call, iisignature": ("small", "speed-up"),
}


def _plot(file: Path, tables: dict[str, Table]) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    for row, (section, column) in enumerate(_PLOTTED.values()):
        ratios = tables[section].figures(column)
        axes.plot(ratios, [row] * len(ratios), "o", color="#0072b2", alpha=0.4, ms=6, mew=0)
    axes.axvline(1, color="black", lw=1)
    axes.set(xscale="log", xlabel="times faster than the peer; a dot for each case")
    axes.set_yticks(range(len(_PLOTTED)), list(_PLOTTED))
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.25)
    figure.savefig(file, dpi=90)


def write(docs: Path, tables: dict[str, Table], software: str) -> None:
    rows = []
    for name, table in tables.items():
        columns = [
            c for c in table.header if c == "compiling" or isinstance((table.summary(c) or [0])[0], Ratio | Share)
        ]
        for index, column in enumerate(columns):
            labels = ("", "") if index else (name, table.title)
            rows.append([*labels, column, len(table.figures(column)), *(table.summary(column) or ())])
    summary = markdown(["section", "what", "measure", "cases", "mean", "least", "most"], rows, labels=3)
    sig = tables["sig"]
    header, *cases = ([case, *ratios] for case, _, _, *ratios in [sig.header, *sig.rows])  # paper.md has the times
    page = PAGE.format(cpu=cpu(), software=software, summary=summary, sig_note=sig.note, sig=markdown(header, cases))
    (docs / "performance.md").write_text(page, encoding="utf-8")
    _plot(docs / "plots" / "speed-ups.png", tables)
