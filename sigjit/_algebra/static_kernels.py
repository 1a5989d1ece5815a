"""The static kernels other than the linear one. Each is a polynomial in s times exp(-s).

With r the distance between two points and σ the bandwidth, u is `factor` · (r / σ)², and s is u or its root.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats


class StaticKernel(NamedTuple):
    factor: float
    takes_root: bool
    value: tuple[float, ...]  # the polynomial of κ, from its constant term up
    slope: tuple[float, ...]  # that of 2 dκ/du
    farthest: float  # beyond this u, κ is below 1e-18 and counts as constant

    def of(self, u: Floats) -> Floats:
        s = np.minimum(u, self.farthest) ** (0.5 if self.takes_root else 1)
        values: Floats = np.polyval(self.value[::-1], s) * np.exp(-s)
        return values


STATIC_KERNELS = {
    "rbf": StaticKernel(0.5, False, (1,), (-2,), 42),
    "matern32": StaticKernel(3, True, (1, 1), (-1,), 2500),
    "matern52": StaticKernel(5, True, (1, 1, 1 / 3), (-1 / 3, -1 / 3), 2500),
}
