"""The `out` argument: an array of the user's that a result is written into."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._base.arguments import check_shape
from .._base.arrays import Array, DType, Shape
from .._base.errors import InputError


def checked_out(out: Any, shape: Shape | None, dtype: DType, inputs: Mapping[str, Any]) -> Array:
    """Return `out` as a bare array. The `shape` is None if the result is no single array."""
    if shape is None:
        raise InputError("out needs a result that is one array, but this call gives a list or a tuple of them")
    if not isinstance(out, np.ndarray) or hasattr(out, "mask"):
        raise TypeError(f"out must be a NumPy array without a mask, but it is of type {type(out).__name__}")
    check_shape(out.shape, shape, "out", "like the result")
    if out.dtype != dtype:
        hint = f": pass dtype=np.{out.dtype}" if out.dtype in (np.float32, np.float64) else ""
        raise InputError(f"out must have the result's dtype, {dtype}, but it has {out.dtype}{hint}")
    if not out.flags.writeable:
        raise InputError("out must be writeable, but it is read-only")
    if not (out.flags.c_contiguous and out.flags.aligned):
        raise InputError("out must be aligned and in C order with no gaps, as np.empty makes it")
    for name, value in inputs.items():
        if any(np.shares_memory(out, array) for array in _arrays_in(value)):
            raise InputError(f"out must not overlap an input, but it shares memory with {name}")
    return np.asarray(out)


def _arrays_in(value: Any) -> Iterator[Array]:
    """Yield the arrays in nested lists, and views of what else lends its memory to NumPy."""
    if isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.dtype == object):
        for item in value.flat if isinstance(value, np.ndarray) else value:
            if not isinstance(item, (int, float)):
                yield from _arrays_in(item)
    elif hasattr(value, "__array__") or isinstance(value, memoryview):
        yield np.asarray(value)
