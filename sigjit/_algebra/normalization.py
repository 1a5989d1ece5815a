"""The derivatives of the tensor normalisation, which is no polynomial and so has no program.

Level k of the result y is exp(kτ) times that of x, where τ makes |y|² = ψ(v) - 1 and v = 1 + |x|². Each derivative of
τ comes from differentiating that equation. Arrays hold a tensor in each row.
"""

from typing import Any

import numpy as np

from .._base.arrays import Floats


def _dot(a: Floats, b: Floats) -> Any:
    return np.einsum("ij,ij->i", a, b)[:, None]


class Normalization:
    """The neighbourhood of some tensors x, whose results y are known. `levels` has the level of each column."""

    def __init__(self, x: Floats, y: Floats, levels: Floats, C: Floats, a: Floats) -> None:
        self._x, self._y, self._k = x, y, levels
        v, largest = 1 + _dot(x, x), np.abs(y).argmax(axis=1)[:, None]
        ratio = np.take_along_axis(y, largest, 1) / np.take_along_axis(x, largest, 1)
        # Up to C nothing changes, and an infinite `spread` then keeps τ at zero.
        is_kept = v <= C
        self._powers = np.where(is_kept, 1, ratio ** (levels / levels[largest]))
        self._spread = np.where(is_kept, np.inf, _dot(y, levels * y))
        self._slope = np.where(is_kept, 1, (C / v) ** (1 + a))  # ψ'
        self._bend = np.where(is_kept, 0, -(1 + a) * self._slope / v)  # ψ''

    def _along(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of τ and of y."""
        tau = (self._slope * _dot(self._x, u) - _dot(self._y, self._powers * u)) / self._spread
        return tau, self._k * tau * self._y + self._powers * u

    def _target_bend(self, u: Floats) -> Floats:
        """Return the product of u and half the Hessian of ψ(v)."""
        product: Floats = self._slope * u + 2 * self._bend * _dot(self._x, u) * self._x
        return product

    def first(self, u: Floats) -> Floats:
        return self._along(u)[1]

    def second(self, u: Floats, w: Floats) -> Floats:
        (tau_u, y_u), (tau_w, y_w) = self._along(u), self._along(w)
        rest = self._k * (tau_w * y_u + tau_u * self._powers * w)
        tau = (_dot(self._target_bend(u), w) - _dot(y_u, y_w) - _dot(self._y, rest)) / self._spread
        derivative: Floats = self._k * tau * self._y + rest
        return derivative

    def hessian_product(self, g: Floats, u: Floats) -> Floats:
        """Return the gradient of ⟨g, second(u, w)⟩ with respect to w."""
        (tau, y_u), k, y = self._along(u), self._k, self._y
        beta = _dot(g, k * y) / self._spread
        h = g - beta * y
        gamma = _dot(h - beta * y, k * y_u) / self._spread
        dilated = self._powers * (tau * k * h - beta * y_u - gamma * y)
        product: Floats = dilated + gamma * self._slope * self._x + beta * self._target_bend(u)
        return product
