"""Numbers that no one type of a framework can hold, each as the sum of three floats.

Without x64, JAX would round a float64 constant. Either framework would round integers that are joined to floats. A sum
is linear, so such an operand has derivatives like any other.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import wide
from .._base.arrays import Array, Shape
from .._base.errors import InputError
from .framework import Framework
from .parcel import DIRECTIONS, Parcel, Slots

PARTS = 3
_BITS = 22  # of an integer in each part, which float32 holds


class InParts:
    """Stands for an array of floats of this dtype. The parts lie along one more axis, the largest first."""

    def __init__(self, parts: Any, dtype: Any) -> None:
        self.parts, self.dtype, self.shape, self.ndim = parts, dtype, tuple(parts.shape[:-1]), parts.ndim - 1

    def reshape(self, *shape: Any) -> "InParts":
        return InParts(self.parts.reshape(*shape, PARTS), self.dtype)


def split(array: Array, dtype: Any) -> Array:
    """Return the parts of a NumPy array, as floats of this dtype."""
    numbers, parts = wide.widened(array), np.empty((*array.shape, PARTS), dtype)
    with np.errstate(all="ignore"):
        parts[..., 0] = numbers["rounded"]
        rest = np.where(np.isfinite(parts[..., 0]), (numbers["rounded"] - parts[..., 0]) + numbers["rest"], 0)
    for value in numbers["rounded"][np.isinf(parts[..., 0]) & np.isfinite(numbers["rounded"])][:1]:
        raise InputError(f"{value} is beyond the range of {parts.dtype}: scale it down, or set jax_enable_x64")
    parts[..., 1] = rest
    parts[..., 2] = rest - parts[..., 1]
    return parts


def joined(framework: Framework[Any], arrays: Sequence[Any], axis: int = 0) -> Any:
    """Concatenate arrays of any real types along an axis that counts from the first, and round none."""
    are_floats = all(framework.is_float(array) for array in arrays)
    is_exact = are_floats or all(array.dtype == arrays[0].dtype for array in arrays)
    if is_exact and not any(isinstance(array, InParts) for array in arrays):
        return framework.concatenate(arrays, axis)
    parts = framework.concatenate([_parts_of(framework, array) for array in arrays], axis)
    return InParts(parts, framework.result_dtype(arrays, None))


def _parts_of(framework: Framework[Any], array: Any) -> Any:
    if isinstance(array, InParts):
        return array.parts
    array, dtype = array[..., None], framework.widest_float(array)
    parts = [array, *[framework.filled(0.0, array, tuple(array.shape))] * 2]
    if not framework.is_float(array) and array.dtype.itemsize >= 4:
        high = array >> 2 * _BITS << 2 * _BITS if array.dtype.itemsize == 8 else 0 * array
        low = array % 2**_BITS
        parts = [high, array - high - low, low]
    return framework.concatenate([framework.cast(part, dtype) for part in parts], -1)


def unwrapped(parcel: Parcel, slots: Slots) -> tuple[Parcel, Slots]:
    """Put their parts in the places of such operands, and say so in the request."""
    if not (isinstance(slots[0], InParts) or isinstance(slots[1], InParts)):
        return parcel, slots
    parted = "".join([f"{index}" for index in (0, 1) if isinstance(slots[index], InParts)])
    return parcel._replace(parted=parted), [array.parts if isinstance(array, InParts) else array for array in slots]


def whole_shapes(parcel: Parcel, shapes: Sequence[Any]) -> list[Shape]:
    return [shape[:-1] if f"{index}" in parcel.parted else shape for index, shape in enumerate(shapes)]


def added_up(parcel: Parcel, slots: Slots) -> Slots:
    """Add up the parts of NumPy operands and of their directions. Points keep what float64 would round away."""
    whole, takes_points = list(slots), parcel.request.takes_paths or parcel.is_unbatched
    for index in map(int, parcel.parted):
        for place in index, *(direction.start + index for direction in DIRECTIONS):
            if (parts := slots[place]) is not None:
                whole[place] = _sum(parts, keeps_rest=place == 0 and takes_points)
    return whole


def _sum(parts: Array, *, keeps_rest: bool) -> Array:
    total, lesser = np.empty(parts.shape[:-1], wide.WIDE), np.add(parts[..., 1], parts[..., 2], dtype=np.float64)
    with np.errstate(all="ignore"):
        total["rounded"] = parts[..., 0] + lesser
        total["rest"] = np.where(lesser == 0, 0, lesser - (total["rounded"] - parts[..., 0]))
    return total if keeps_rest and total["rest"].any() else total["rounded"].copy()
