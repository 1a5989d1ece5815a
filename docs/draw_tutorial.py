"""Draw the pictures of the tutorial, docs/index.md. Their paths come from running its code, so the two agree."""

from __future__ import annotations

import io
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

import sigjit

DOCS = Path(__file__).resolve().parent
sys.path.append(str(DOCS.parent / "resources" / "examples"))
from signed_area import draw_stroke  # noqa: E402

Points = NDArray[np.float64]
# Blue and orange are kept for the sign of an area.
_SHADE, _INK = "#b5e0d0", "#007a59"


def run_tutorial() -> dict[str, Any]:
    names: dict[str, Any] = {}
    text = (DOCS / "index.md").read_text(encoding="utf-8")
    for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(block, names)
    return names


def panels(count: int, height: float) -> tuple[Figure, Any]:
    figure = Figure(figsize=(8, height), layout="constrained")
    return figure, figure.subplots(1, count)


def draw_path(axes: Axes, path: Points, title: str) -> None:
    axes.plot(*path.T, "o-", color="black", markersize=4)
    axes.set(title=title, xlabel="x", aspect="equal")
    axes.set_ylabel("y", rotation=0)
    axes.locator_params(integer=True)
    axes.spines[["top", "right"]].set_visible(False)


def terms(path: Points) -> Figure:
    figure, (changes, above, below) = panels(3, 2.4)
    x, y, _, xy, yx, _ = sigjit.sig(path, 2)
    draw_path(changes, path, "Level 1: the changes")
    for start, end in (((0, 0), (x, 0)), ((x, 0), (x, y))):
        changes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": _INK, "linewidth": 1.5})
    changes.text(0.55 * x, 0.1, f"x = {x:g}", color=_INK)
    changes.text(x - 0.08, 0.25 * y, f"y = {y:g}", color=_INK, ha="right")
    draw_path(above, path, "Level 2: x before y")
    above.fill_betweenx(path[:, 1], path[:, 0], color=_SHADE)
    above.text(0.35 * x, 0.6 * y, f"(x,y) = {xy:g}", ha="center")
    draw_path(below, path, "Level 2: y before x")
    below.fill_between(*path.T, color=_SHADE)
    below.text(x - 0.05, 0.15, f"(y,x) = {yx:g}", ha="right")
    return figure


def areas(path: Points) -> Figure:
    figure, row = panels(3, 2.1)
    angle = np.linspace(0, 2 * np.pi, 100)
    eight = np.column_stack([-0.6 * np.sin(2 * angle), np.cos(angle)])
    for axes, title, stroke in zip(row, ("The path", "Backwards", "An eight"), (path, path[::-1], eight), strict=True):
        draw_stroke(axes, stroke)
        axes.set_title(f"{title}: [x,y] = {round(sigjit.logsig(stroke, 2)[2], 2) + 0:g}".replace("-", "−"))
    return figure


def same(paths: dict[str, Points]) -> Figure:
    figure, row = panels(3, 2.6)
    for axes, (name, path) in zip(row, paths.items(), strict=True):
        draw_path(axes, path, name)
        axes.set_xlabel(", ".join(f"{term:g}" for term in sigjit.sig(path, 2)), color=_INK)
        axes.set_ylabel("")
    return figure


def samples(strokes: list[Points], kinds: list[str]) -> Figure:
    figure = Figure(figsize=(8, 1.9), layout="constrained")
    for label, part in enumerate(figure.subfigures(1, len(kinds), wspace=0.12)):
        part.suptitle(kinds[label])
        for axes, stroke in zip(part.subplots(1, 2), strokes[label :: len(kinds)], strict=False):
            draw_stroke(axes, stroke)
    return figure


def clusters(strokes: list[Points], labels: NDArray[np.int64], kinds: list[str]) -> Figure:
    figure, axes = panels(1, 3.2)
    features, names = sigjit.logsig(strokes, 3), sigjit.logsignames(2, 3, ["x", "y"])
    for label, (colour, marker) in enumerate(zip(("#009e73", "#555555", "#7b3294", "#cc79a7"), "os^v", strict=True)):
        chosen = features[labels == label]
        axes.plot(chosen[:, 2], chosen[:, 4], marker, color=colour, markersize=3, label=kinds[label])
    axes.set(xlabel=f"level 2: the area {names[2]}", ylabel=f"level 3: {names[4]}")
    figure.legend(loc="outside right center", frameon=False, markerscale=2)
    return figure


def save(figure: Figure, name: str) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=110)
    # A palette makes the file a third of the size.
    picture = Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
    picture.save(DOCS / "plots" / f"tutorial-{name}.png", optimize=True)


def main() -> None:
    names = run_tutorial()
    save(terms(names["path"]), "terms")
    save(areas(names["path"]), "areas")
    save(same({name: names[name] for name in ("path", "moved", "slow_start")}), "same")
    save(samples(names["strokes"], names["kinds"]), "strokes")
    save(clusters(names["strokes"], names["labels"], names["kinds"]), "clusters")


if __name__ == "__main__":
    main()
