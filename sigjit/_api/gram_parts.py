"""A part of a larger Gram matrix, whose errors and warnings name each path by its place in the whole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._algebra.arrays import Array
from .gram import KernelCall, Settings
from .kernel_paths import Namer


def gram_part(settings: Settings, namers: Sequence[Namer], *samples: Any) -> Array:
    """Compute ``k(X)`` or ``k(X, Y)``."""
    call = KernelCall(settings, samples, namers=namers)
    values = call.values().reshape(call.shape)
    with np.errstate(all="ignore"):  # the call has warned of any overflow
        return values.astype(settings.dtype, copy=False)
