"""Tell the handwritten digits 0 and 8 apart by the signed area of their first stroke.

A 0 is one anticlockwise loop, so its area is large and positive. The two loops of an 8 turn opposite ways and
nearly cancel. The area is the third entry of the level-2 log signature. This draws the two histograms, as in
Figure 3 of Reizenstein and Graham's paper on iisignature, and beside them some strokes with their areas shaded.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import digit_commands
import numpy as np
import pendigits
from numpy.typing import NDArray

import sigjit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELS = (0, 8)
QUANTILES = (0.25, 0.5, 0.75)  # of area, for the strokes that are drawn
ANTICLOCKWISE, CLOCKWISE = "#9ecae9", "#f6b27e"
GENERATED_DIGITS = 5000


def first_strokes(digits: list[pendigits.Digit]) -> dict[int, list[pendigits.Stroke]]:
    """For each of `LABELS`, the first stroke of every such digit."""
    strokes = {label: [digit.strokes[0] for digit in digits if digit.label == label] for label in LABELS}
    for label in LABELS:
        if not strokes[label]:
            raise pendigits.DataError(f"the data holds no digit {label}")
    return strokes


def signed_areas(strokes: list[pendigits.Stroke]) -> NDArray[np.float64]:
    # Strokes of different lengths go in as one list, and run side by side in vector lanes.
    return sigjit.logsig(strokes, sigjit.prepare(2, 2, "C"), "C")[:, 2]


def winding_numbers(stroke: pendigits.Stroke, x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.int64]:
    """How often the stroke, closed by a straight line, goes anticlockwise round each point (x, y).

    The signed area is the integral of this number over the plane.
    """
    turns = np.zeros(np.broadcast_shapes(x.shape, y.shape), np.int64)
    for (x0, y0), (x1, y1) in zip(stroke, np.roll(stroke, -1, axis=0), strict=True):
        side = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
        turns += (y0 <= y) & (y < y1) & (side > 0)
        turns -= (y1 <= y) & (y < y0) & (side < 0)
    return turns


def draw_stroke(axes: Axes, stroke: pendigits.Stroke) -> None:
    """Draw a stroke from its dot, and shade what counts towards its area and what counts against it."""
    x, y = np.linspace(stroke.min(axis=0), stroke.max(axis=0), 300).T
    turns = winding_numbers(stroke, x, y[:, None])
    axes.contourf(x, y, np.sign(turns), levels=[-1.5, -0.5, 0.5, 1.5], colors=[CLOCKWISE, "none", ANTICLOCKWISE])
    axes.plot(*stroke[[-1, 0]].T, color="grey", linestyle="--", linewidth=1)
    axes.plot(*stroke.T, color="black", marker="o", markevery=[0])
    axes.use_sticky_edges = False
    axes.set_aspect("equal")
    axes.set_axis_off()


def draw(
    strokes: dict[int, list[pendigits.Stroke]], areas: dict[int, NDArray[np.float64]], title: str, output: Path
) -> None:
    # A bare Figure, unlike pyplot, needs no display.
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    figure.suptitle(title)
    left, right = figure.subfigures(1, 2, width_ratios=(4, 5))
    # The strokes share one scale, so that a larger area looks larger.
    rows = left.subplots(len(LABELS), len(QUANTILES), sharex=True, sharey=True)
    for label, row in zip(LABELS, rows, strict=True):
        ranked = np.argsort(areas[label])
        for quantile, axes in zip(QUANTILES, row, strict=True):
            index = ranked[int(quantile * len(ranked))]
            stroke = strokes[label][index]
            draw_stroke(axes, stroke - (stroke.min(axis=0) + stroke.max(axis=0)) / 2)
            axes.set_title(f"{label}: area {areas[label][index]:+,.0f}", fontsize="medium")
    key = [
        Patch(color=ANTICLOCKWISE, label="anticlockwise: adds"),
        Patch(color=CLOCKWISE, label="clockwise: subtracts"),
    ]
    left.legend(handles=key, loc="outside lower center", ncols=2, frameon=False)

    axes = right.subplots()
    edges = np.histogram_bin_edges(np.concatenate(list(areas.values())), bins=60).tolist()
    for label, colour in zip(LABELS, ("#009e73", "#7b3294"), strict=True):
        axes.hist(areas[label], bins=edges, color=colour, alpha=0.65, label=f"digit {label}")
    axes.set(xlabel="signed area of the first stroke", ylabel="number of digits")
    axes.legend()
    figure.savefig(output, dpi=150, format=output.suffix[1:] or "png")


def main() -> None:
    parser = digit_commands.new_parser(__doc__)
    parser.add_argument(
        "--output", type=Path, default=Path("signed_area.png"), help="the picture (default: %(default)s)"
    )
    arguments = parser.parse_args()

    title, (digits,) = digit_commands.load(arguments.folder, {pendigits.TRAINING_FILE: GENERATED_DIGITS})
    try:
        strokes = first_strokes(digits)
    except pendigits.DataError as error:
        sys.exit(f"error: {error}")

    areas = {label: signed_areas(strokes[label]) for label in LABELS}
    print(f"\n{'digit':>5} {'count':>6} {'median':>10} {'sum':>12}")
    for label, values in areas.items():
        print(f"{label:5} {len(values):6} {np.median(values):10.1f} {values.sum():12.1f}")

    with digit_commands.saving("the picture", arguments.output):
        draw(strokes, areas, title, arguments.output)


if __name__ == "__main__":
    main()
