"""Handwritten digits as pen strokes: a reader for the Pendigits data, and a generator for when it is absent.

Pendigits was collected and labelled by E. Alpaydin and F. Alimoglu: *Pen-Based Recognition of Handwritten
Digits*, UCI Machine Learning Repository, doi:10.24432/C5MG6K.
"""

from __future__ import annotations

import codecs
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

TRAINING_FILE = "pendigits-orig.tra"
TEST_FILE = "pendigits-orig.tes"
WHERE_TO_GET = (
    "Pendigits (Pen-Based Recognition of Handwritten Digits) was collected and labelled by E. Alpaydin and "
    "F. Alimoglu. Get it from the UCI Machine Learning Repository, https://doi.org/10.24432/C5MG6K, and "
    f"unpack {TRAINING_FILE} and {TEST_FILE} into one folder (gunzip opens .Z files)."
)

Stroke = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Digit:
    """A label from 0 to 9, and one ``(points, 2)`` array for each stroke. The y axis points up."""

    label: int
    strokes: tuple[Stroke, ...]


class DataError(ValueError):
    """A file that is missing or is not Pendigits. The message is written for the user."""


def read_digits(file: str | Path) -> list[Digit]:
    """Read one UNIPEN file, such as ``folder / TRAINING_FILE``."""
    segments: list[tuple[int, int, list[list[tuple[float, float]]]]] = []
    stroke: list[tuple[float, float]] | None = None
    keyword = ""
    number = 0
    for number, line in enumerate(_read_lines(Path(file)), start=1):
        fields = line.split()
        if not fields:
            continue
        if re.fullmatch(r"\.[A-Z_]+", fields[0]):
            keyword, stroke = fields[0], None
            if keyword == ".SEGMENT":
                label = re.fullmatch(r'"([0-9])"', fields[-1])
                if label is None:
                    raise _unexpected(file, number, 'a quoted digit such as "8" at the end', line)
                segments.append((number, int(label[1]), []))
            elif keyword == ".PEN_DOWN":
                if not segments:
                    raise _unexpected(file, number, "a .SEGMENT line before the first stroke", line)
                stroke = []
                segments[-1][2].append(stroke)
        elif stroke is not None:
            stroke.append(_parse_point(file, number, line))
        elif keyword not in (".COMMENT", ".PEN_UP"):  # these two may go on for more lines
            raise _unexpected(file, number, "a UNIPEN keyword such as .SEGMENT or .PEN_DOWN", line)
    if stroke is not None:
        raise DataError(f"{file}, line {number}: the file ends inside a stroke; is it cut short?")
    if not segments:
        raise DataError(f"{file} holds no digits. {WHERE_TO_GET}")

    digits = []
    for number, value, strokes in segments:
        if not any(strokes):
            raise DataError(f"{file}, line {number}: this digit has no points")
        digits.append(Digit(value, tuple(np.array(points) for points in strokes if points)))
    return digits


def _read_lines(file: Path) -> list[str]:
    try:
        content = file.read_bytes()
    except OSError as error:
        raise DataError(f"cannot read {file}: {error.strerror}. {WHERE_TO_GET}") from error
    if content.startswith((b"\x1f\x9d", b"\x1f\x8b")):
        raise DataError(f"{file} is compressed: unpack it with gunzip first")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Comments may be in any encoding; a bad byte elsewhere is reported with its line.
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return re.split(r"\r\n|\r|\n", text.rstrip())


def _parse_point(file: str | Path, number: int, line: str) -> tuple[float, float]:
    try:
        x, y = map(float, line.split())
    except ValueError:
        raise _unexpected(file, number, "a point as two numbers", line) from None
    if not (math.isfinite(x) and math.isfinite(y)):
        raise _unexpected(file, number, "finite coordinates", line)
    return x, y


def _unexpected(file: str | Path, number: int, wanted: str, line: str) -> DataError:
    return DataError(f"{file}, line {number}: expected {wanted}, found {line.strip()[:60]!r}")


# Ways to write each digit. A pair of numerals is a point "xy" on a 10 by 10 grid that the pen passes through,
# a repeated point is a sharp corner, and "|" lifts the pen.
_STYLES = (
    ("59 27 13 30 61 85 78 49", "69 38 14 20 50 73 77 58 37"),
    ("59 55 50", "26 59 59 55 50", "36 59 59 50 | 20 80"),
    ("17 39 68 66 43 10 10 40 80", "27 49 77 53 20 11 22 50 81"),
    ("18 49 78 66 35 35 64 72 40 11", "19 79 79 45 45 74 61 30 11"),
    ("49 13 13 43 83 | 67 64 60", "29 14 14 74 74 78 78 70"),
    ("29 25 25 56 74 61 30 11 | 29 59 89", "79 29 29 25 25 56 73 50 11"),
    ("69 37 13 30 61 73 54 22", "59 26 22 40 72 64 33"),
    ("19 49 89 89 55 30", "18 49 79 79 54 40 | 24 54 84"),
    ("78 49 27 45 72 40 22 45 78", "59 28 36 63 61 30 22 56 68 59"),
    ("78 49 17 35 66 78 78 73 50 11", "68 39 16 45 78 78 64 60"),
)


def generate_digits(count: int, seed: int = 0) -> list[Digit]:
    """Synthetic digits 0, 1, ..., 9, 0, ... with about the size and point count of Pendigits."""
    random = np.random.default_rng(seed)
    return [_generate_digit(index % 10, random) for index in range(count)]


def _generate_digit(label: int, random: np.random.Generator) -> Digit:
    styles = _STYLES[label]
    style = styles[random.integers(len(styles))]
    # Each point of the grid moves once, so that corners stay sharp and closed loops stay closed.
    grid = np.indices((10, 10)).reshape(2, 100).T + random.normal(-4.5, 0.5, (100, 2))
    slant, tilt = random.normal(0, [0.18, 0.08])
    size = random.uniform(13, 23) * np.array([random.uniform(0.7, 1.15), 1])
    grid = (grid * size) @ np.array([[1, tilt], [slant, 1]]) + random.normal(250, 25, 2)
    density = random.uniform(3, 7)
    strokes = []
    for text in style.split("|"):
        stroke = _smooth_curve(grid[[int(point) for point in text.split()]], density)
        strokes.append(np.rint(stroke + random.normal(0, 0.7, stroke.shape)))
    return Digit(label, tuple(strokes))


def _smooth_curve(knots: Stroke, density: float) -> Stroke:
    """A Catmull-Rom spline through `knots`, with about `density` points from one knot to the next."""
    spans = len(knots) - 1
    times = np.linspace(0, spans, round(density * spans) + 1)
    span = np.minimum(times.astype(int), spans - 1)
    t = (times - span)[:, None]
    a, b, c, d = (knots[np.clip(span + offset, 0, spans)] for offset in (-1, 0, 1, 2))
    curve: Stroke = b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
    return curve
