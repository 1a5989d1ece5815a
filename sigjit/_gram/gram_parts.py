"""A part of a larger Gram matrix, whose errors name each path by its place in the whole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._base.arrays import Array
from .calls import KernelCall
from .kernel_settings import Settings
from .samples import Namer


def gram_part(settings: Settings, namers: Sequence[Namer], *samples: Any) -> Array:
    """Compute ``k(X)`` or ``k(X, Y)``."""
    return KernelCall(settings, samples, namers=namers).values()
