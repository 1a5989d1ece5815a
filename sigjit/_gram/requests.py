"""The request of a signature kernel. A framework's compiler traces this."""

import numbers
from typing import Any

import numpy as np

from .._algebra.static_kernels import LESS_ONE
from .._base import arguments
from .._base.errors import InputError
from .._base.precision import Precision
from .._call.request import KernelSettings, Request
from .._paths.transform import Transform

STATICS = "linear", *LESS_ONE
_HIGHEST_ORDER = 64


def kernel_request(kernel: Any, bandwidth: Any, scale: Any, precision: Precision) -> Request:
    """Check the parameters that a kernel has as attributes."""
    if not isinstance(kernel.static, str) or kernel.static not in STATICS:
        raise InputError(f'static must be "linear", "rbf", "matern32" or "matern52", but it is {kernel.static!r:.40}')
    order = 0 if kernel.order is None else arguments.integer(kernel.order, "order", 1)
    if order > _HIGHEST_ORDER:
        raise InputError(f"order must be at most {_HIGHEST_ORDER}, but it is {order}")
    level = 0 if kernel.level is None else arguments.integer(kernel.level, "level", 1)
    tolerance, bandwidth = _between(kernel.tolerance, "tolerance", 0, 1), checked_bandwidth(bandwidth)
    normalize = arguments.flag(kernel.normalize, "normalize")
    settings = KernelSettings(kernel.static, bandwidth, tolerance, order, normalize, _checked_scale(scale))
    workers, transform = arguments.worker_setting(kernel.workers), Transform.of(kernel)
    return Request("kernel", level, transform=transform, precision=precision, workers=workers, kernel=settings)


def _checked_scale(scale: Any) -> tuple[float, ...]:
    scale = scale.tolist() if isinstance(scale, np.ndarray) else scale
    if isinstance(scale, (list, tuple)) and scale:
        return tuple([_between(factor, "each factor of scale", -1e150, 1e150) for factor in scale])
    factor = _between(scale, "scale", -1e150, 1e150)
    return () if factor == 1 else (factor,)


def check_scale(count: int, channels: int) -> None:
    if count > 1 and count != channels:
        raise InputError(f"scale must be one number, or one for each of the {channels} channels, but it has {count}")


def checked_bandwidth(bandwidth: Any) -> float:
    return _between(bandwidth, "bandwidth", 1e-150, 1e150)


def _between(value: Any, name: str, low: float, high: float) -> float:
    number = value[()] if isinstance(value, np.ndarray) else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        hint = (
            ": see median_bandwidth, or SignatureKernelFeatures can learn it"
            if isinstance(value, str) and value == "median"
            else ""
        )
        raise TypeError(f"{name} must be a number, but it is {value!r:.40}{hint}")
    if not low < (number if isinstance(number, int) else float(number)) < high:
        raise InputError(f"{name} must be above {low:g} and below {high:g}, but it is {value}")
    return float(number)
