"""The signatures of a kernel's paths, a slab at a time. They are kept if they fit, and are otherwise found again."""

from math import isqrt

import numpy as np

from .._algebra.sizes import signature_length
from .._base import tuning
from .._base.arrays import Floats, Integers
from .._call.calls import PathCall
from .._call.request import Request
from .._paths.paths import Paths
from .._plan.problem import GRADIENT


def are_kept(count: int, width: int) -> bool:
    return count * width * 8 <= tuning.EXPLICIT_BYTES


def paths_at_once(width: int) -> int:
    """Count the paths of a slab. A few slabs fit in memory, and Ctrl-C need not wait long for the product of two."""
    reused = max(tuning.REUSED_BYTES // (8 * width), tuning.MOST_SLAB_PATHS // 4)
    fitting = min(tuning.EXPLICIT_BYTES // (4 * 8 * width), reused)
    return max(min(fitting, isqrt(tuning.PRODUCT_TERMS_AT_ONCE // width), tuning.MOST_SLAB_PATHS), 1)


def squared_norms(rows: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", rows, rows)
    return squares


class SignatureSlabs:
    """`excesses` has each signature's squared norm, which is k(x, x) - 1. The paths have one axis and no padding."""

    def __init__(self, paths: Paths, m: int, workers: int | None) -> None:
        self._paths, self._request = paths, Request("sig", m, workers=workers)
        self.width = signature_length(paths.channels, m)
        self.at_once = paths_at_once(self.width)
        self._kept = PathCall(self._request, paths).run() if are_kept(paths.size, self.width) else None
        slabs = (self.take(slice(start, start + self.at_once)) for start in range(0, paths.size, self.at_once))
        self.excesses = np.concatenate(list(map(squared_norms, slabs)))
        self._bar: Floats | None = None  # of the signatures if they are kept, and otherwise of the points

    def take(self, chosen: slice | Integers) -> Floats:
        return PathCall(self._request, self._paths.take(chosen)).run() if self._kept is None else self._kept[chosen]

    def add_gradient(self, chosen: slice, bar: Floats) -> None:
        if self._bar is None:
            self._bar = np.zeros(self._paths.points.shape if self._kept is None else self._kept.shape)
        if self._kept is None:
            bar = PathCall(self._request, self._paths.take(chosen), GRADIENT).run(np.ascontiguousarray(bar))
            first = self._paths.extents()[0][chosen.start]
            chosen = slice(first, first + len(bar))
        self._bar[chosen] += bar

    def points_bar(self) -> Floats:
        """Return the gradient of all the points, from all that was added."""
        assert self._bar is not None
        return self._bar if self._kept is None else PathCall(self._request, self._paths, GRADIENT).run(self._bar)
