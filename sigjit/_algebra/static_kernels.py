"""The static kernels other than the linear one. Each is a polynomial in s times exp(-s).

With r the distance between two points and σ the bandwidth, u is `factor` · (r / σ)², and s is u or its root.

A signature kernel takes only differences of κ, so κ - 1 serves as well. That keeps the digits of near points.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats

_NEAR_TERMS = 14


class StaticKernel(NamedTuple):
    factor: float
    takes_root: bool
    value: tuple[float, ...]  # the polynomial of κ, from its constant term up
    slope: tuple[float, ...]  # that of 2 dκ/du
    farthest: float  # beyond this u, κ is below 1e-18 and counts as constant
    near: tuple[float, ...] = ()  # Taylor's series of κ - 1 in s, if the values are to be κ - 1
    near_below: float = 0.25  # the s up to which that series is right to its last digit

    def of(self, u: Floats) -> Floats:
        s = np.minimum(u, self.farthest) ** (0.5 if self.takes_root else 1)
        values: Floats = np.polyval(self.value[::-1], s) * np.exp(-s)
        return np.where(s < self.near_below, np.polyval(self.near[::-1], s), values - 1) if self.near else values

    def less_one(self) -> "StaticKernel":
        decay = [(-1) ** k / factorial(k) for k in range(_NEAR_TERMS)]
        return self._replace(near=(0.0, *np.convolve(self.value, decay)[1:_NEAR_TERMS].tolist()))


STATIC_KERNELS = {
    "rbf": StaticKernel(0.5, False, (1,), (-2,), 42),
    "matern32": StaticKernel(3, True, (1, 1), (-1,), 2500),
    "matern52": StaticKernel(5, True, (1, 1, 1 / 3), (-1 / 3, -1 / 3), 2500),
}
LESS_ONE = {name: f"{name} - 1" for name in STATIC_KERNELS}
STATIC_KERNELS |= {variant: STATIC_KERNELS[name].less_one() for name, variant in LESS_ONE.items()}
