"""Tables of figures, as Markdown. A figure is a float that knows how to print, so JSON gets the plain number."""

from __future__ import annotations

import importlib.metadata
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import geometric_mean
from typing import Any


def three_digits(number: float) -> str:
    return f"{number:,.{0 if abs(number) >= 99.95 else 1 if abs(number) >= 9.995 else 2}f}"


class Seconds(float):
    def __str__(self) -> str:
        unit, size = next(((u, s) for u, s in (("s", 1.0), ("ms", 1e-3)) if self >= s), ("µs", 1e-6))
        return f"{three_digits(self / size)} {unit}"


class Bytes(float):
    def __str__(self) -> str:
        return f"{three_digits(self / 2**20)} MiB"


class Ratio(float):
    def __str__(self) -> str:
        return f"{three_digits(self)}×"


class Share(float):
    def __str__(self) -> str:
        return f"{float(self):.0%}"


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """The first `labels` columns are aligned left. None prints as a dash."""
    cells = [["–" if cell is None else str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (width - 1) + ("-" if i < labels else ":") for i, width in enumerate(widths)])
    aligned = ([f"{cell:{'<' if i < labels else '>'}{widths[i]}}" for i, cell in enumerate(row)] for row in cells)
    return "\n".join(f"| {' | '.join(row)} |" for row in aligned)


def vector_bits() -> int:
    from sigjit._jit.compiler import host

    target = host()
    return 8 * target.vector_bytes if target else 0


def cpu() -> str:
    from sigjit._jit.compiler import host

    file, target = Path("/proc/cpuinfo"), host()
    name = re.search(r"model name\s*: (.*)", file.read_text()) if file.exists() else None
    details = f"{target.cpu}, {vector_bits()}-bit vectors" if target else "no generated code"
    return f"{name[1] if name else platform.machine()} ({details})"


def versions(*distributions: str) -> str:
    import sigjit

    found = [f"sigjit {sigjit.__version__}", f"Python {platform.python_version()}"]
    for name in distributions:
        found += [f"{name} {installed.version}" for installed in importlib.metadata.distributions(name=name)][:1]
    return ", ".join(found)


@dataclass
class Verdict:
    target: str
    measured: float | None
    met: bool


@dataclass
class Table:
    title: str
    note: str
    header: Sequence[str]
    labels: int = 1
    rows: list[Sequence[Any]] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)

    def add(self, *cells: Any) -> None:
        self.rows.append(cells)

    def figures(self, column: str) -> list[float]:
        cells = (row[self.header.index(column)] for row in self.rows)
        return [cell for cell in cells if isinstance(cell, float)]

    def summary(self, column: str) -> tuple[float, float, float] | None:
        """The geometric mean, the minimum and the maximum."""
        figures = self.figures(column)
        if not figures:
            return None
        return type(figures[0])(geometric_mean(figures) if all(figures) else 0), min(figures), max(figures)

    def require(
        self,
        column: str,
        *,
        mean: float | None = None,
        least: float | None = None,
        most: float | None = None,
        most_mean: float | None = None,
        avx512: bool = False,
        where: Callable[[Sequence[Any]], bool] = bool,
    ) -> None:
        """Judge a column. `avx512` marks bounds that are set for AVX-512, and halved on a narrower core."""
        summary = replace(self, rows=list(filter(where, self.rows))).summary(column)
        if summary is None:
            self.verdicts.append(Verdict(f"{column}: no case was measured", None, False))
            return
        halved = avx512 and vector_bits() < 512
        kind = type(summary[0])
        names = ("geometric mean ≥", "minimum ≥", "maximum ≤", "geometric mean ≤")
        for name, bound, measured in zip(names, (mean, least, most, most_mean), (*summary, summary[0]), strict=True):
            if bound is not None:
                limit = kind(bound / 2 if halved else bound)
                target = f"{column}, {name} {limit}" + f" (half the {kind(bound)} set for AVX-512)" * halved
                self.verdicts.append(Verdict(target, measured, measured <= limit if "≤" in name else measured >= limit))

    def __str__(self) -> str:
        lines = [
            f"## {self.title}",
            "",
            f"{self.note} CPU: {cpu()}.",
            "",
            markdown(self.header, self.rows, self.labels),
        ]
        lines.append("")
        for column in self.header:
            if (summary := self.summary(column)) and isinstance(summary[0], Ratio | Share):
                mean, least, most = summary
                lines.append(f"- {column}: geometric mean {mean}, minimum {least}, maximum {most}")
        for verdict in self.verdicts:
            lines.append(f"- Target: {verdict.target}: **{'met' if verdict.met else 'MISSED'}** ({verdict.measured})")
        return "\n".join(lines)
