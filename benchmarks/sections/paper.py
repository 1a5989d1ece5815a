"""Repeat the timing and memory experiments of the paper on iisignature, and write paper.md and plots/."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
from harness import shapes
from harness.report import cpu, markdown, three_digits, versions
from harness.shapes import Shape
from matplotlib.figure import Figure
from PIL import Image
from tqdm import tqdm

from sections.paper_runs import Figures, Line, Runs

_LIBRARIES = {"sigjit": ("#0072b2", "-"), "iisignature": ("#d55e00", "--"), "pySigLib": ("#009e73", ":")}
_MARKERS = {"default": "*", "C": "o", "O": "^", "S": "s", "2": "s", "3": "o", "sig": "o"}
_PATIENCE = 4.0  # seconds for a peer to prepare
_SMALLEST_MEMORY = 2**17  # bytes: below this, a difference of resident sizes is noise
_STRAIGHT_FROM = 6  # the dimension from which the paper fits a power law

PAGE = """\
# The paper's experiments

The timing and memory experiments of Reizenstein and Graham's paper on iisignature, with sigjit and pySigLib beside it.

    python benchmarks/speed.py paper

The command rewrites this page and its plots. Measured on {cpu} with {versions}.

- Points are uniform random float64, and each side has one thread. All sides are checked to give the same numbers.
- Times are in **milliseconds** for the whole batch, the best of at least three interleaved rounds. The fastest is bold.
- A `~` marks a side that was timed on fewer paths, and scaled up. That favours it a little, through the caches.
- A dash marks a peer that takes over {patience:g} s to prepare, there or in a smaller case.
- pySigLib's method 2 goes by way of the signature, like "S". Its method 3 uses the BCH formula, like "C" and "O".
- The tables are for the Lyndon basis. The plots add the Hall basis, and the interpreted method "O".

## Signatures

100 paths of 100 points.

{sig}

## Log signatures of two channels

1000 paths of 100 points.

{two}

![Time against level, for two channels](plots/time-two-channels.png)

## Log signatures of three channels

1000 paths of 10 points.

{three}

![Time against level, for three channels](plots/time-three-channels.png)

## Log signatures at level 5

1000 paths of 10 points. Where the legend gives a power of d, it is the least-squares slope for d ≥ {straight}.

{five}

![Time against dimension, at level 5](plots/time-level-five.png)

## Preparation

One call of `prepare` in a new process, with LLVM imported and no kernel cache. "O" is left out, since "C" builds its
program. sigjit's "S" compiles its kernels later, once calls have taken long enough to pay for them.

![Preparation time against level, for three channels](plots/prepare-three-channels.png)
![Preparation time against dimension, at level 5](plots/prepare-level-five.png)

## Memory

The growth of peak resident memory over `prepare` and the log signature of one path of 10 points, less the same figure
at level 1. Values under {smallest} KiB are left out.

![Memory against level, for three channels](plots/memory-three-channels.png)
"""


def lines_of(values: dict[tuple[Line, Shape], float], cases: list[Shape]) -> list[Line]:
    found = {line for line, shape in values if shape in cases}
    order = [*_LIBRARIES, *_MARKERS, "", "Lyndon", "Hall"]
    return sorted(found, key=lambda line: [order.index(part) for part in line])


def table(figures: Figures, cases: list[Shape], headings: list[str]) -> str:
    lines = [line for line in lines_of(figures.seconds, cases) if line.basis != "Hall" and line.method != "O"]
    labels = 1 if lines[0].method == "sig" else 2

    def cell(line: Line, shape: Shape) -> str | None:
        if (line, shape) not in figures.seconds:
            return None
        seconds = figures.seconds[line, shape]
        text = "\\~" * ((line, shape) in figures.scaled) + three_digits(1e3 * seconds)
        return f"**{text}**" if seconds == min(figures.seconds.get((other, shape), np.inf) for other in lines) else text

    rows = [[*line[:labels], *(cell(line, shape) for shape in cases)] for line in lines]
    return markdown([*Line._fields[:labels], *headings], rows, labels)


def plot(
    file: Path, title: str, unit: str, values: dict[tuple[Line, Shape], float], cases: list[Shape], fit: bool = False
) -> None:
    """One panel for each basis."""
    by_dimension = cases[0].d != cases[-1].d
    ticks = {shape: shape.d if by_dimension else shape.m for shape in cases}
    figure = Figure(figsize=(10.5, 4.2), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, basis in zip(panels, ("Lyndon", "Hall"), strict=True):
        for line in lines_of(values, cases):
            if line.basis != basis:
                continue
            x, y = np.array([(ticks[shape], values[line, shape]) for shape in cases if (line, shape) in values]).T
            label, straight = f"{line.library} {line.method}", x >= _STRAIGHT_FROM
            if fit and straight.sum() > 1:
                label += f", $d^{{{np.polyfit(np.log(x[straight]), np.log(y[straight]), 1)[0]:.1f}}}$"
            colour, dashes = _LIBRARIES[line.library]
            colour = "black" if line.method == "default" else colour
            axes.plot(x, y, color=colour, linestyle=dashes, marker=_MARKERS[line.method], ms=5, lw=1, label=label)
        axes.set(title=f"{basis} basis", yscale="log", xscale="log" if by_dimension else "linear")
        axes.set_xlabel("dimension" if by_dimension else "level")
        axes.set_xticks(list(ticks.values()), list(map(str, ticks.values())))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.25)
        if axes.lines:
            axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    panels[0].set_ylabel(unit)
    figure.savefig(file, dpi=90)
    # A palette makes the file a third of the size.
    Image.open(file).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(file, optimize=True)


def write_page(output: Path, first: int | None) -> None:
    (output / "plots").mkdir(parents=True, exist_ok=True)
    sets = shapes.PAPER_SIG, shapes.PAPER_TWO_CHANNELS, shapes.PAPER_THREE_CHANNELS, shapes.PAPER_LEVEL_FIVE
    signatures, two, three, five = (cases[:first] for cases in sets)
    machine, runs, level_one = cpu(), Runs(_PATIENCE), three[0]._replace(m=1)  # asking for the CPU imports LLVM
    # Signatures come last, since they run in this process.
    jobs = [(runs.logsig, shape) for shape in dict.fromkeys([level_one, *two, *three, *five])]
    progress = tqdm(jobs + [(runs.sig, shape) for shape in signatures], unit="case")
    for measure, shape in progress:
        progress.set_description(f"{measure.__name__} {shape}")
        measure(shape)

    figures, plots = runs.figures, output / "plots"
    preparation = {key: seconds for key, seconds in figures.preparation.items() if key[0].method != "default"}
    memory = {
        (line, shape): growth
        for (line, shape), size in figures.memory.items()
        if line.method != "default" and (growth := size - figures.memory[line, level_one]) >= _SMALLEST_MEMORY
    }
    seconds = figures.seconds
    plot(plots / "time-two-channels.png", "1000 paths of 100 points, d = 2", "seconds", seconds, two)
    plot(plots / "time-three-channels.png", "1000 paths of 10 points, d = 3", "seconds", seconds, three)
    plot(plots / "time-level-five.png", "1000 paths of 10 points, m = 5", "seconds", seconds, five, fit=True)
    plot(plots / "prepare-three-channels.png", "Preparation, d = 3", "seconds", preparation, three)
    plot(plots / "prepare-level-five.png", "Preparation, m = 5", "seconds", preparation, five)
    plot(plots / "memory-three-channels.png", "Peak memory, d = 3", "bytes", memory, three)
    page = PAGE.format(
        cpu=machine,
        versions=versions("numpy", "llvmlite", "iisignature", "pysiglib"),
        patience=_PATIENCE,
        straight=_STRAIGHT_FROM,
        smallest=_SMALLEST_MEMORY // 1024,
        sig=table(figures, signatures, [f"d = {shape.d}, m = {shape.m}" for shape in signatures]),
        two=table(figures, two, [f"m = {shape.m}" for shape in two]),
        three=table(figures, three, [f"m = {shape.m}" for shape in three]),
        five=table(figures, five, [f"d = {shape.d}" for shape in five]),
    )
    (output / "paper.md").write_text(page, encoding="utf-8")
    print(f"Wrote {output / 'paper.md'} and {plots}.", file=sys.stderr)
