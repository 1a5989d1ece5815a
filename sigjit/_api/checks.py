"""Every argument is checked here, or by a caller of these, and never again below."""

from __future__ import annotations

import numbers
import operator
import sys
from decimal import Decimal
from math import prod
from typing import Any

import numpy as np

from .._algebra.arrays import Array, Integers
from .._plan.limits import TooLargeError, require_memory
from .._plan.rows import FLOAT64, Execution
from .._plan.system import available_cores
from .scanning import holds_masked

FLOAT32 = np.dtype(np.float32)
_USUAL_EXECUTIONS = {None: Execution(), np.float32: Execution(FLOAT32)}
_KIND_NAMES = {
    "c": "complex numbers",
    "U": "strings",
    "S": "byte strings",
    "T": "strings",
    "M": "datetimes",
    "m": "timedeltas",
    "V": "structured records",
    "f": "longdouble numbers, which would lose digits",
}


class InputError(ValueError, RuntimeError):
    """An argument is not what was wanted. iisignature raises RuntimeError for these, and NumPy ValueError."""


def integer(value: Any, name: str, least: int | None = None) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, but it is {_described(value)}") from None
    if not -(2**31) <= number < 2**31:
        raise OverflowError(f"{name} must fit in 32 bits, but it takes {number.bit_length() + 1}")
    if least is not None and number < least:
        raise InputError(f"{name} must be at least {least}, but it is {number}")
    return int(number)


def level(value: Any, name: str = "m") -> int:
    return integer(value, f"the level {name}", 1)


def dimension(value: Any) -> int:
    return integer(value, "the dimension d", 1)


def result_format(value: Any) -> int:
    format = integer(value, "format")
    if format not in (0, 1, 2):
        raise InputError(f"format must be 0 (flat), 1 (level by level) or 2 (every prefix), but it is {format}")
    return format


def flag(value: Any, name: str) -> bool:
    if value is False or value is True:
        return value
    if isinstance(value, (int, np.integer, np.bool_)) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name} must be True or False, but it is {_described(value)}")


def execution(dtype: Any, workers: Any) -> Execution:
    if workers is None and (dtype is None or dtype is np.float32):
        return _USUAL_EXECUTIONS[dtype]
    try:
        wanted = FLOAT64 if dtype is None else np.dtype(dtype)
    except (TypeError, ValueError):
        raise TypeError(f"dtype must be NumPy's float32 or float64, but it is {dtype!r}") from None
    if wanted not in (FLOAT32, FLOAT64):
        raise InputError(f"dtype must be float32 or float64, but it is {wanted}")
    if workers is not None:
        workers = integer(workers, "workers")
        if workers < 1 and workers != -1:
            raise InputError(f"workers must be at least 1, or -1 for every core, but it is {workers}")
    return Execution(wanted, available_cores() if workers == -1 else workers)


def real_array(value: Any, name: str) -> Array:
    """The same numbers in a plain array, of any real type and layout."""
    array = value if type(value) is np.ndarray else _as_array(value, name)
    kind = array.dtype.kind
    if kind == "O":
        return _from_objects(array, name)
    if kind not in "biuf" or array.itemsize > 8:
        found = _KIND_NAMES.get(kind, "other things")
        raise InputError(f"{name} must hold real numbers, but it holds {found} (dtype {array.dtype})")
    return array


def in_kernel_layout(array: Array, name: str) -> Array:
    """C-ordered and aligned, in float32 if it came so and otherwise in float64."""
    wanted = FLOAT32 if array.dtype.char == "f" else FLOAT64
    if array.dtype == wanted and array.flags.c_contiguous and array.flags.aligned:
        return array
    require_memory(array.size * wanted.itemsize, f"a {wanted} copy of {name}, of shape {array.shape},")
    return np.array(array, dtype=wanted, order="C")


def integer_array(value: Any, name: str) -> Integers:
    array = _as_array(value, name)
    if array.dtype.kind not in "iu" and array.size:
        raise InputError(f"{name} must hold integers, but it has dtype {array.dtype}")
    return (np.minimum(array, 2**62) if array.dtype == np.uint64 else array).astype(np.int64)


def rows(value: Any, name: str, width: int | None, meaning: str = "") -> tuple[Array, tuple[int, ...]]:
    """An array of shape (..., width) as a matrix, and its batch axes."""
    array = real_array(value, name)
    if array.ndim < 1 or (width is not None and array.shape[-1] != width):
        raise InputError(f"{name} must have shape (..., {width or 'd'}){meaning}, but it has shape {array.shape}")
    batch = array.shape[:-1]
    return in_kernel_layout(array, name).reshape(prod(batch), array.shape[-1]), batch


def matching_rows(value: Any, name: str, batch: tuple[int, ...], width: int, meaning: str) -> Array:
    """An array of exactly the shape (*batch, width), as a matrix."""
    array = real_array(value, name)
    if array.shape != (*batch, width):
        raise InputError(f"{name} must have shape {(*batch, width)}, {meaning}, but it has shape {array.shape}")
    return in_kernel_layout(array, name).reshape(prod(batch), width)


def mention_swapped_axes(error: TooLargeError, points: int, channels: int) -> None:
    if channels > points:
        error.args = (
            f"{error}. The path has {points:,} points of {channels:,} channels, so its last two axes may be "
            "swapped: to transpose them, pass np.swapaxes(path, -1, -2)",
        )


def _described(value: Any) -> str:
    if value is None or isinstance(value, (float, str)):
        return "None" if value is None else f"the {type(value).__name__} {value!r:.40}"
    return f"of type {type(value).__name__}"


def _as_array(value: Any, name: str) -> Array:
    # Without numpy.ma loaded there can be no masked arrays, and loading it takes a while.
    masked = sys.modules.get("numpy.ma")
    if masked is not None and holds_masked(value, masked):
        raise InputError(f"{name} must hold real numbers, but it has masked values: fill them in or drop them")
    try:
        return np.asarray(value)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{name} must be an array of numbers, but this {type(value).__name__} is not: {error}"
        ) from None


def _from_objects(array: Array, name: str) -> Array:
    for kind in set(map(type, array.flat)):
        if not issubclass(kind, (numbers.Real, Decimal, np.bool_)) or issubclass(kind, np.timedelta64):
            found = {"NoneType": "None", "str": "strings"}.get(kind.__name__, f"objects of type {kind.__name__}")
            raise InputError(f"{name} must be an array of real numbers, but it holds {found}")
    try:
        return array.astype(np.float64)
    except (OverflowError, ValueError, TypeError) as error:
        raise InputError(f"{name} must hold numbers that fit in float64: {error}") from None
