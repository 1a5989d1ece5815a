"""Write docs/performance.md and its plot from the tables of a whole run."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from harness.report import Table, cpu, markdown
from harness.shapes import PAPER_SIG
from matplotlib.figure import Figure

PAGE = """\
# Performance

Measured on {cpu} with {software}.

    pip install numpy setuptools wheel && pip install --no-build-isolation -r benchmarks/requirements.txt
    python benchmarks/speed.py --write

The command rewrites this page, and prints the times of every case. `python benchmarks/speed.py sig --random 20` runs
one section, here on random shapes.

Points are random float64. Each side has one thread and allocates its result inside the timing. Sides take turns in one
process, the best round counts, and a slow side is timed on fewer paths and scaled up. Except for first calls and short
scripts, [generated code has taken over](configuration.md#when-code-is-compiled). Means are geometric. The machine is
shared, so figures vary between runs.

## Times

`sig` of a batch. [The paper's experiments](paper.md) time more shapes, and log signatures.

{times}

## How many times faster

More is better. Below 1×, sigjit is the slower.

![Speed-up over the peer for every case, by function](plots/speed-ups.png)

{faster}

- pySigLib's `log_sig` is the faster of its methods 2 and 3. Its gradients are given their signature; ours compute it.
- The layers take float32 tensors. pySigLib computes in float32, and sigjit by default in float64.

## How many times as long

Less is better.

{longer}

## The limit, starting, memory and threads

Each line ends with its section.

{notes}
"""

# Each row has a section, one of its columns, and the two things that the column compares.
_FASTER = [
    ("sig", "speed-up", "`sig`", "pySigLib"),
    ("edges", "speed-up", "`sig` at level 1, of 2 to 5 points, or of one channel", "the faster of the two peers"),
    ("logsig", 'speed-up of "S"', '`logsig` by "S"', "pySigLib"),
    ("logsig", "speed-up of the default", "`logsig` by default", "pySigLib"),
    ("few-paths", "speed-up of the default", "The same, for one to four paths", "pySigLib"),
    ("compiled", "speed-up", '`logsig` by "C"', 'iisignature\'s "C"'),
    ("gradients", "speed-up", "`sigbackprop` and `logsigbackprop`", "pySigLib"),
    ("others", "speed-up", "The other functions, on batches", "iisignature"),
    ("small", "speed-up", "One small call", "iisignature"),
    ("prepare", "speed-up", "`prepare`, compiling included", "iisignature"),
    ("wide", "speed-up", "The first `logsig` of 40 to 200 channels", "pySigLib"),
    ("words", "speed-up", "500 chosen words, and their gradient", "pySigLib"),
    ("joints", "speed-up", "`Words` within all pairs of 25 joints", "`sig` of a copy of each pair"),
    ("ragged", "speed-up", "`sig` of a list of pen strokes", "a loop over iisignature"),
    ("lead-lag", "speed-up", "`lead_lag=True`, and its gradient", "the same points written out"),
    ("events", "speed-up", "`Events` of 2 to 200 tokens", "`sig` of their dense paths"),
    ("events", "over pySigLib", "The same, of 50 tokens or more", "pySigLib"),
    ("sparse", "over a loop", "`sparse=True`", "a Python loop over a dictionary"),
    ("sums", "speed-up", "`order=1`", "the signature"),
    ("gram", "speed-up", "Gram matrices at a fixed order", "pySigLib"),
    ("gram-gradients", "speed-up", "Their gradients", "pySigLib"),
    ("gram-tolerance", "speed-up", "Gram matrices to a tolerance of 1e-6", "pySigLib"),
    ("long-pair", "speed-up", "The kernel of two paths of 5,000 points", "pySigLib"),
    ("training", "speed-up", "A PyTorch or JAX layer, forward", "pySigLib"),
    ("training", "speed-up both ways", "The same, forward and backward", "pySigLib"),
    ("float32", "speed-up", "Large calls in float32", "its own float64"),
]
_LONGER = [
    ("gradients", "of the values' time", "A gradient", 'its `sig`, or its `logsig` by "S"'),
    ("prefixes", "prefixes / fill", "Every prefix of a long path", "filling the result with a constant"),
    ("prefixes", "windows / fill", "A sliding window at each of its points", "the same"),
    ("windows", "of gathered copies", "Tiling and dyadic windows", "copying them out, and `sig`"),
    ("windows", "of prefixes", "Expanding windows", "`format=2`"),
    ("windows", "of windows", "Intervals", "the windows of the same points"),
    ("streams", "push / sigjoin", "A stream's `push`", "iisignature's `sigjoin`"),
    ("streams", "push and sig / sigjoin", "Its `push` and `sig`", "the same"),
    ("skewed", "of the even batch", "A batch with a few very long paths", "as many points in even paths"),
    ("tables", "of what is allowed", "From a long table to signatures", "three sorts of it, and `sig`"),
    ("rolling", "of what is allowed", "`RollingSignatures` with a span", "three sorts, and thrice sliding windows"),
    ("scaling", "ratio", "Ten times the paths or the points", "the original call"),
]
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


def _ratios(tables: dict[str, Table], rows: list[tuple[str, str, str, str]], *titles: str) -> str:
    cells = [
        [section, subject, rival, len(tables[section].figures(column)), *summary]
        for section, column, subject, rival in rows
        if (summary := tables[section].summary(column))
    ]
    return markdown(["section", *titles, "cases", "mean", "least", "most"], cells, labels=3)


def _notes(tables: dict[str, Table]) -> Iterator[str]:
    """The measures that need a sentence. Threads have none on one core, nor memory if the peer never finished."""
    if summary := tables["sig"].summary("of the limit"):
        yield (
            "`sig` runs at {} of a fair limit: from {} to {}. That limit is Horner's multiply-adds at the core's peak, "
            "one read of the points, and one fill of the result (sig).".format(*summary)
        )
    if summary := tables["first-call"].summary("compiling"):
        yield "Compiling for `sig`, LLVM's import included, takes {} on average: from {} to {} (first-call).".format(
            *summary
        )
    shares = tables["scripts"].figures("of what is allowed")
    yield (
        f"Of {len(shares)} short scripts, import included, {sum(share <= 1 for share in shares)} finish within twice "
        "iisignature's time or 15 ms of it. None loads LLVM (scripts)."
    )
    if summary := tables["wide"].summary("of its memory"):
        yield f"The first `logsig` of 40 to 200 channels takes {summary[0]} of the memory of pySigLib's (wide)."
    if summary := tables["threads"].summary("of their throughput"):
        yield "Two threads finish {} as many calls of `sig` as two processes: from {} to {} (threads).".format(*summary)


def text(tables: dict[str, Table], machine: str, software: str) -> str:
    cases = [(*shape, *rest[:3]) for shape, *rest in tables["sig"].rows if shape not in PAPER_SIG]  # paper.md has those
    return PAGE.format(
        cpu=machine,
        software=software,
        times=markdown(["paths", "points", "channels", "level", "sigjit", "pySigLib", "times faster"], cases, labels=0),
        faster=_ratios(tables, _FASTER, "sigjit's", "is faster than"),
        longer=_ratios(tables, _LONGER, "this", "takes a multiple of the time of"),
        notes="\n".join(f"- {note}" for note in _notes(tables)),
    )


def write(docs: Path, tables: dict[str, Table], software: str) -> None:
    (docs / "performance.md").write_text(text(tables, cpu(), software), encoding="utf-8")
    _plot(docs / "plots" / "speed-ups.png", tables)
