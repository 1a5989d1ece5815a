"""The Baker-Campbell-Hausdorff series for appending b, a segment or a log signature, to a log signature a.

With g(w) the coefficient of the word w in log(exp(A) exp(B)), and j(w) its number of Bs,

    bch(a, b) = a + V(empty)        V(u) = g(uB) / j(uB) · b + [a, V(uA)] + [b, V(uB)]
"""

from fractions import Fraction
from functools import lru_cache
from itertools import groupby
from math import comb, factorial
from typing import NamedTuple

NO_BRACKET = 0


class Multiple(NamedTuple):
    """A multiple of a shape: one level of some V(u), up to scale."""

    shape: int
    scale: Fraction


class NestedSeries(NamedTuple):
    """The first shapes are the levels of b. Each later one is a sum of pairs (side, multiple).

    A pair stands for [level `side` of a, multiple]; or, if `side` is negative, for the same with a level of b;
    or, if it is NO_BRACKET, for the multiple alone.
    """

    shapes: list[tuple[tuple[int, Multiple], ...]]
    shape_levels: list[int]
    increments: list[Multiple | None]  # what each level of a gains, from level 1 on


def word_coefficient(word: str) -> Fraction:
    """g(word), for a word in "A" and "B"."""
    # Goldberg's theorem: only the first letter and the multiset of run lengths matter.
    return _coefficient_of_runs(word[0], tuple(sorted(len(list(run)) for _, run in groupby(word))))


@lru_cache(maxsize=4096)
def _coefficient_of_runs(first: str, runs: tuple[int, ...]) -> Fraction:
    word = "".join("AB"[(index + (first == "B")) % 2] * run for index, run in enumerate(runs))
    # ways[end][k] / end! is the coefficient of word[:end] in (exp(A) exp(B) - 1)^k.
    ways = [[0] * (len(word) + 1) for _ in range(len(word) + 1)]
    ways[0][0] = 1
    for end in range(1, len(word) + 1):
        for start in range(end - 1, -1, -1):
            factor = word[start:end]
            if factor.startswith("BA"):
                break
            weight = comb(end, start) * comb(len(factor), factor.count("A"))
            for power in range(start + 1):
                ways[end][power + 1] += weight * ways[start][power]
    series = sum(Fraction((-1) ** (k - 1) * count, k) for k, count in enumerate(ways[-1]) if k)
    return Fraction(series) / factorial(len(word))


def nested_series(m: int, b_levels: int) -> NestedSeries:
    """The series up to level m, for a b with so many levels. Parts that are multiples of each other share a shape."""
    series = NestedSeries([()] * b_levels, list(range(1, b_levels + 1)), [])
    interned: dict[tuple[tuple[int, Multiple], ...], int] = {}

    def intern(level: int, pairs: list[tuple[int, Multiple]]) -> Multiple | None:
        if not pairs:
            return None
        if len(pairs) == 1 and pairs[0][0] == NO_BRACKET:
            return pairs[0][1]
        scale = pairs[0][1].scale
        key = tuple((side, Multiple(inner.shape, inner.scale / scale)) for side, inner in pairs)
        if key not in interned:
            interned[key] = len(series.shapes)
            series.shapes.append(key)
            series.shape_levels.append(level)
        return Multiple(interned[key], scale)

    def levels_of(u: str) -> list[Multiple | None]:
        scale = word_coefficient(u + "B") / (u.count("B") + 1)
        after_a, after_b = (levels_of(u + "A"), levels_of(u + "B")) if len(u) + 1 < m else ([], [])
        levels = []
        for level in range(1, m - len(u) + 1):
            pairs = [(side, after_a[level - side - 1]) for side in range(1, level)]
            if level > 2:  # at level 2 it is [b, b], which is zero
                pairs += [(-side, after_b[level - side - 1]) for side in range(1, min(level, b_levels + 1))]
            if scale and level <= b_levels:
                pairs.append((NO_BRACKET, Multiple(level - 1, scale)))
            levels.append(intern(level, [(side, inner) for side, inner in pairs if inner]))
        return levels

    series.increments.extend(levels_of(""))
    return series
