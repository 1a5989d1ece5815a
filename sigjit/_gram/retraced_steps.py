"""The points of a path that its signature ignores: those that it goes to and straight back from, or straight through.

A signature kernel would have to cancel such steps, and rounding spoils that if they are long.
"""

from fractions import Fraction

import numpy as np

from .._base import wide
from .._base.arrays import Array, Integers

_Point = list[Fraction]


def needed_points(path: Array, *, is_linear: bool) -> Integers:
    """List points that have exactly the signature of them all. Under a static kernel no three images are in line."""
    points = [[Fraction(rounded) + Fraction(rest) for rounded, rest in point] for point in wide.widened(path).tolist()]
    kept = [0]
    for index, point in enumerate(points):
        while len(kept) > 1 and _is_needless(points[kept[-2]], points[kept[-1]], point, is_linear=is_linear):
            kept.pop()
        if point != points[kept[-1]]:
            kept.append(index)
    return np.array(kept, np.int64)


def _is_needless(before: _Point, point: _Point, after: _Point, *, is_linear: bool) -> bool:
    if before == after or not is_linear:
        return before == after
    moving = next(channel for channel, value in enumerate(before) if value != point[channel])
    share = (after[moving] - before[moving]) / (point[moving] - before[moving])
    return all(c - a == share * (b - a) for a, b, c in zip(before, point, after, strict=True))
