"""The Baker-Campbell-Hausdorff series for appending b, a segment or a log signature, to a log signature a.

With g(w) the coefficient of the word w in log(exp(A) exp(B)), and j(w) its number of Bs,

    bch(a, b) = a + V(empty)        V(u) = g(uB) / j(uB) · b + [a, V(uA)] + [b, V(uB)]

Brackets cost far more than sums, so two that share a side are made one.
"""

from fractions import Fraction
from functools import lru_cache
from itertools import groupby
from math import comb, factorial
from typing import NamedTuple

NO_BRACKET = -1


class Multiple(NamedTuple):
    """A multiple of a shape: one level of some V(u), up to scale."""

    shape: int
    scale: Fraction


Pair = tuple[int, Multiple]  # the bracket of a shape with a multiple; or, for NO_BRACKET, the multiple alone


class NestedSeries(NamedTuple):
    """The first shapes are the levels of b, and then those of a. Each later one is a sum of pairs."""

    shapes: list[tuple[Pair, ...]]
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
    series = NestedSeries([()] * (b_levels + m), [*range(1, b_levels + 1), *range(1, m + 1)], [])
    interned: dict[tuple[Pair, ...], int] = {}

    def intern(level: int, pairs: list[Pair]) -> Multiple | None:
        if not pairs:
            return None
        if len(pairs) == 1 and pairs[0][0] == NO_BRACKET:
            return pairs[0][1]
        scale = pairs[0][1].scale
        key = tuple((outer, Multiple(inner.shape, inner.scale / scale)) for outer, inner in pairs)
        if key not in interned:
            interned[key] = len(series.shapes)
            series.shapes.append(key)
            series.shape_levels.append(level)
        return Multiple(interned[key], scale)

    def total(level: int, *parts: Multiple) -> Multiple:
        summed = intern(level, [(NO_BRACKET, part) for part in parts])
        assert summed is not None
        return summed

    def merged(level: int, by_outer: dict[int, Multiple]) -> list[Pair]:
        """Merge each [b, Y] with an [a, cY] if there is one, and otherwise with any [a, cb]."""
        for b in [outer for outer in by_outer if outer < b_levels]:
            y, same_level, rest = by_outer[b], b_levels + b, b_levels + level - b - 2
            if (x := by_outer.get(same_level)) and x.shape == y.shape:
                both = total(b + 1, Multiple(same_level, Fraction(1)), Multiple(b, y.scale / x.scale))
                by_outer[both.shape] = by_outer.pop(same_level)
                del by_outer[b]
            elif (x := by_outer.get(rest)) and x.shape == b:
                by_outer[b] = total(level - b - 1, y, Multiple(rest, -by_outer.pop(rest).scale))
        return list(by_outer.items())

    def levels_of(u: str) -> list[Multiple | None]:
        scale = word_coefficient(u + "B") / (u.count("B") + 1)
        after_a, after_b = (levels_of(u + "A"), levels_of(u + "B")) if len(u) + 1 < m else ([], [])
        levels = []
        for level in range(1, m - len(u) + 1):
            inners = {b_levels + side - 1: after_a[level - side - 1] for side in range(1, level)}
            if level > 2:  # at level 2 it is [b, b], which is zero
                inners |= {side - 1: after_b[level - side - 1] for side in range(1, min(level, b_levels + 1))}
            pairs = merged(level, {outer: inner for outer, inner in inners.items() if inner})
            if scale and level <= b_levels:
                pairs.append((NO_BRACKET, Multiple(level - 1, scale)))
            levels.append(intern(level, pairs))
        return levels

    series.increments.extend(levels_of(""))
    return series
