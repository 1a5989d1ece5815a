"""The numbers of a path, read so that no integer is rounded on its way through a list, objects or a frame."""

import numbers
from itertools import chain
from typing import Any

import numpy as np

from .._base.arguments import frame_columns, real_array
from .._base.arrays import Array
from .._base.small_arrays import reaches_wide
from .._base.wide import DENSE, WIDE, widened


def real_points(value: Any, name: str) -> Array:
    """Do as `real_array`, but return the dtype `WIDE` where NumPy's conversion has rounded an integer."""
    if type(value) is np.ndarray and value.dtype == WIDE:
        return value
    array = real_array(value, name)
    came_as_floats = getattr(getattr(value, "dtype", None), "kind", None) == "f"
    if came_as_floats or array.dtype != np.float64 or not reaches_wide(array):
        return array
    if columns := columns_of(value):
        wide = np.stack([widened(real_points(column, name)) for column in columns], axis=1)
    else:
        wide, exact = widened(array), entries(value)
        large = np.flatnonzero(abs(array) >= DENSE).tolist()
        whole = [place for place in large if isinstance(exact[place], numbers.Integral)]
        wide["rest"].flat[whole] = [float(int(exact[place]) - int(array.flat[place])) for place in whole]
    return wide if wide["rest"].any() else array


def columns_of(value: Any) -> list[Any]:
    """Return the columns of a frame, each in its own type; or none, for any other value."""
    names = frame_columns(value) or ()
    return [value.iloc[:, index] if hasattr(value, "iloc") else value[name] for index, name in enumerate(names)]


def entries(value: Any) -> list[Any]:
    """List the numbers in C order, without giving them a common type."""
    if isinstance(value, (int, float, np.generic)):
        return [value]
    if columns := columns_of(value):
        return list(chain.from_iterable(zip(*map(entries, columns), strict=True)))
    for method in ("to_pylist", "to_list"):  # Arrow and polars would turn a column with nulls into floats
        if hasattr(type(value), method):
            return entries(getattr(value, method)())
    if isinstance(value, (list, tuple)):
        return list(chain.from_iterable(map(entries, value)))
    return list((np.asarray(value) if hasattr(value, "shape") else np.array(value, object)).astype(object).flat)
