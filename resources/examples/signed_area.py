"""Tell the handwritten digits 0 and 8 apart by the signed area of their first stroke.

A 0 is one anticlockwise loop, so its area is large and positive. The two loops of an 8 turn opposite ways and
nearly cancel. The area is the third entry of the level-2 log signature. This draws the two histograms, as in
Figure 3 of Reizenstein and Graham's paper on iisignature.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
import pendigits
from numpy.typing import NDArray

import sigjit

LABELS = (0, 8)
GENERATED_DIGITS = 5000


def signed_areas(digits: list[pendigits.Digit]) -> dict[int, NDArray[np.float64]]:
    """For each of `LABELS`, the signed areas of the first strokes."""
    prepared = sigjit.prepare(2, 2, "C")
    areas = {}
    for label in LABELS:
        strokes = [digit.strokes[0] for digit in digits if digit.label == label]
        if not strokes:
            raise pendigits.DataError(f"the data holds no digit {label}")
        # Strokes of different lengths go in as one list, and run side by side in vector lanes.
        areas[label] = sigjit.logsig(strokes, prepared, "C")[:, 2]
    return areas


def draw(areas: dict[int, NDArray[np.float64]], title: str, output: Path) -> None:
    # A bare Figure, unlike pyplot, needs no display.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    edges = np.histogram_bin_edges(np.concatenate(list(areas.values())), bins=60).tolist()
    for label, values in areas.items():
        axes.hist(values, bins=edges, alpha=0.65, label=f"digit {label}")
    axes.set(title=title, xlabel="signed area of the first stroke", ylabel="number of digits")
    axes.legend()
    figure.savefig(output, dpi=150, format=output.suffix[1:] or "png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=pendigits.WHERE_TO_GET)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="the Pendigits folder (default: generate synthetic strokes)"
    )
    parser.add_argument(
        "--output", type=Path, default=Path("signed_area.png"), help="the picture (default: %(default)s)"
    )
    arguments = parser.parse_args()

    try:
        if arguments.folder is None:
            print("No folder given: using generated strokes, not real handwriting.")
            print(pendigits.WHERE_TO_GET, "Then pass that folder as the argument.")
            title, digits = "Generated strokes", pendigits.generate_digits(GENERATED_DIGITS)
        else:
            source = arguments.folder
            file = source if source.is_file() else source / pendigits.TRAINING_FILE
            title, digits = "Pendigits (Alpaydin and Alimoglu)", pendigits.read_digits(file)
            print(f"{title}: {len(digits)} digits from {file}")
        areas = signed_areas(digits)
    except pendigits.DataError as error:
        sys.exit(f"error: {error}")

    print(f"\n{'digit':>5} {'count':>6} {'median':>10} {'sum':>12}")
    for label, values in areas.items():
        print(f"{label:5} {len(values):6} {np.median(values):10.1f} {values.sum():12.1f}")

    try:
        draw(areas, title, arguments.output)
    except ImportError:
        sys.exit("error: the picture needs matplotlib: run pip install '.[examples]' in sigjit's folder")
    except (OSError, ValueError) as error:
        sys.exit(f"error: cannot write {arguments.output}: {error}")
    print(f"\nSaved the histograms to {arguments.output.resolve()}")


if __name__ == "__main__":
    main()
