"""The benchmark cases, and seeded random ones to show that nothing is tuned to them."""

from __future__ import annotations

from dataclasses import dataclass
from math import log
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Shape(NamedTuple):
    paths: int
    n: int
    d: int
    m: int

    def __str__(self) -> str:
        return ", ".join(map(str, self))

    def points(self) -> NDArray[Any]:
        return np.random.default_rng(self).random((self.paths, self.n, self.d))

    def upstream(self, width: int) -> NDArray[Any]:
        return np.random.default_rng([*self, width]).random((self.paths, width))

    @property
    def signature_length(self) -> int:
        return sum(self.d**level for level in range(1, self.m + 1))

    @property
    def multiply_adds(self) -> int:
        """Of the signatures, in Horner's form."""
        return self.paths * (self.n - 1) * sum(self.d**level * (self.m - level + 1) for level in range(1, self.m + 1))


class Family(NamedTuple):
    """Fixed shapes, and the ranges that random ones are drawn from."""

    fixed: list[Shape]
    paths: tuple[int, int] = (1, 2000)
    n: tuple[int, int] = (10, 5000)
    d: tuple[int, int] = (2, 30)
    signature_length: tuple[float, float] = (10, 1e5)
    multiply_adds: tuple[float, float] = (3e6, 5e8)

    def draw(self, random: np.random.Generator) -> Shape:
        while True:
            sizes = (self.paths, self.n, self.d, (2, 12))
            shape = Shape(*(int(np.exp(random.uniform(log(low), log(high + 1)))) for low, high in sizes))
            if _within(shape.signature_length, self.signature_length) and _within(
                shape.multiply_adds, self.multiply_adds
            ):
                return shape


def _within(number: int, bounds: tuple[float, float]) -> bool:
    return bounds[0] <= number <= bounds[1]


def _shapes(*sizes: tuple[int, int, int, int]) -> list[Shape]:
    return [Shape(*size) for size in sizes]


# The four tables of Reizenstein and Graham's paper on iisignature.
PAPER_SIG = [Shape(100, 100, d, m) for d, m in ((2, 6), (2, 10), (3, 10), (5, 5), (10, 4))]
PAPER_TWO_CHANNELS = [Shape(1000, 100, 2, m) for m in range(3, 12)]
PAPER_THREE_CHANNELS = [Shape(1000, 10, 3, m) for m in range(2, 11)]
PAPER_LEVEL_FIVE = [Shape(1000, 10, d, 5) for d in range(2, 11)]

_FEW = (1, 1000), (1, 20_000), (4, 500)
SIG = Family(PAPER_SIG + _shapes((1000, 100, 3, 4), (1, 100_000, 4, 4), (32, 128, 40, 3)))
LOGSIG = Family(
    list(dict.fromkeys(PAPER_TWO_CHANNELS + PAPER_THREE_CHANNELS + PAPER_LEVEL_FIVE)),
    d=(2, 12),
    signature_length=(10, 2e4),
    multiply_adds=(1e6, 2e8),
)
FEW_PATHS = Family(
    [Shape(paths, n, d, m) for d, m in ((2, 2), (2, 6), (2, 9), (3, 4), (5, 4), (9, 4)) for paths, n in _FEW],
    paths=(1, 7),
    n=(100, 30_000),
    d=(2, 12),
    signature_length=(6, 2e4),
    multiply_adds=(1e4, 2e8),
)
GRADIENTS = Family(
    _shapes((100, 100, 2, 6), (1000, 100, 3, 4), (100, 100, 5, 5), (100, 100, 10, 4)),
    paths=(8, 2000),
    n=(10, 500),
    signature_length=(10, 2e4),
    multiply_adds=(2e6, 2e8),
)
SMALL = Family(
    _shapes((1, 10, 2, 2), (1, 20, 3, 3), (1, 40, 3, 4), (1, 100, 3, 4), (1, 50, 6, 3)),
    paths=(1, 1),
    n=(3, 100),
    d=(2, 8),
    signature_length=(6, 400),
    multiply_adds=(0, 3e4),
)
EDGES = Family(_shapes((2000, 100, 3, 1), (50_000, 2, 3, 3), (2000, 100, 1, 5), (200, 5, 60, 2), (1, 500_000, 1, 1)))
LARGE = Family([shape for shape in SIG.fixed if shape.multiply_adds > 3e7], multiply_adds=(3e7, 5e8))
WIDE = Family(
    _shapes((1, 10, 40, 4), (1, 10, 50, 4), (1, 10, 200, 3)),
    paths=(1, 1),
    n=(10, 10),
    d=(35, 200),
    signature_length=(2e6, 8e6),
    multiply_adds=(0, 1e9),
)
PREPARE = Family(
    [Shape(1, 10, d, m) for d, m in ((2, 10), (2, 11), (3, 8), (3, 9), (5, 5), (8, 5))],
    paths=(1, 1),
    n=(10, 10),
    signature_length=(2e3, 4e4),
    multiply_adds=(0, 1e9),
)
THREADS = Family(
    _shapes((100, 100, 10, 4), (10_000, 100, 3, 4), (1, 100_000, 4, 4), (1, 1_000_000, 4, 4)),
    n=(10, 1_000_000),
    multiply_adds=(5e7, 1e9),
)
SCALING = Family(
    _shapes((1000, 100, 3, 4), (100, 100, 5, 5), (1, 100_000, 4, 4)),
    signature_length=(10, 5e3),
    multiply_adds=(1e7, 5e7),
)
_SPREAD = ((1, 20), (2, 2), (2, 6), (2, 10), (2, 16), (3, 4), (3, 10), (5, 5), (7, 7), (10, 4), (40, 3), (200, 2))
# A batch and one path for each (d, m), both large enough to be worth compiling for.
COMPILE = Family(
    [
        Shape(paths, max(20_000_000 // Shape(paths, 2, d, m).multiply_adds, 8), d, m)
        for d, m in _SPREAD
        for paths in (32, 1)
    ]
)


@dataclass
class Options:
    random: int = 0
    seed: int = 0
    first: int | None = None
    pendigits: Path | None = None

    def shapes(self, family: Family) -> list[Shape]:
        if not self.random:
            return family.fixed[: self.first]
        random = np.random.default_rng(self.seed)
        drawn = [family.draw(random) for _ in range(self.random)]
        return sorted(drawn, key=lambda shape: shape.signature_length)[: self.first]
