"""The checks of single arguments. Those of builtin values can be traced by a framework's compiler."""

import numbers
import operator
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from .arrays import Array, DType, Integers
from .errors import InputError
from .limits import require_memory
from .small_arrays import holds_masked
from .system import available_cores

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_FEW_INDICES = 2**16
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
WHERE_WORDS_GO = 'Words go with sig. For the logarithm at the Lyndon words, give logsig a level and the method "W"'


class ChosenWords:
    """The base of `Words`, by which a call knows one without importing that class."""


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


def is_number(value: Any) -> bool:
    is_real = isinstance(value, (numbers.Real, np.bool_)) or type(value).__name__ == "Decimal"
    return is_real and not isinstance(value, np.timedelta64)


def is_missing(value: Any) -> bool:
    """NaN and NaT differ from themselves, and pandas' NA answers with itself."""
    is_itself = value == value
    return value is None or (not is_itself if isinstance(is_itself, (bool, np.bool_)) else is_itself is value)


def builtin_number(number: Any) -> Any:
    """Convert a real number. A float32 stands for the shortest decimal that rounds to it."""
    if type(number) in (int, float):
        return number
    if isinstance(number, numbers.Integral):
        return int(number)
    return float(str(number) if isinstance(number, np.floating) else number)


def level(value: Any, name: str = "m") -> int:
    try:
        return integer(value, f"the level {name}", 1)
    except TypeError as error:
        if isinstance(value, ChosenWords):
            raise TypeError(f"{error}: {WHERE_WORDS_GO}") from None
        if isinstance(value, (list, tuple, set)) and any(isinstance(word, (list, tuple, range)) for word in value):
            raise TypeError(f"{error}: for chosen words, pass sigjit.Words({name}) to sig") from None
        raise


def order(value: Any, m: int) -> int:
    """Return the degree at which a step's exponential stops, or 0 if that changes nothing at this level."""
    degree = m if value is None else integer(value, "order", 1)
    return degree if degree < m else 0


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
    are_times = name == "time" and (isinstance(value, (list, tuple)) or len(getattr(value, "shape", ())) > 0)
    hint = ": pass time=True, and the times as stamps" if are_times else ""
    raise TypeError(f"{name} must be True or False, but it is {_described(value)}{hint}")


def result_dtype(dtype: Any) -> DType:
    try:
        wanted = _FLOAT64 if dtype is None else np.dtype(dtype)
    except (TypeError, ValueError):
        raise TypeError(f"dtype must be NumPy's float32 or float64, but it is {dtype!r}") from None
    if wanted not in (_FLOAT32, _FLOAT64):
        raise InputError(f"dtype must be float32 or float64, but it is {wanted}")
    return wanted


def worker_setting(workers: Any) -> int | None:
    count = None if workers is None else integer(workers, "workers")
    if count is not None and count < 1 and count != -1:
        raise InputError(f"workers must be at least 1, or -1 for every core, but it is {count}")
    return count


def worker_count(setting: int | None) -> int | None:
    return available_cores() if setting == -1 else setting


def is_real(dtype: DType) -> bool:
    """Tell whether a dtype holds real numbers that fit in float64. Those of ml_dtypes, such as bfloat16, are void."""
    return dtype.itemsize <= 8 if dtype.kind in "biuf" else dtype.kind == "V" and np.can_cast(dtype, _FLOAT64)


def real_array(value: Any, name: str) -> Array:
    """Return the same numbers in a NumPy array, of any real type and layout."""
    if type(value) is np.ndarray and is_real(value.dtype):
        return value
    try:
        return _converted(value, name)
    except InputError as error:
        refusal = error
    for index, column in enumerate(frame_columns(value) or ()):
        _converted(value[column], f"column {column!r} of {name}")
        if hasattr(value, "iloc"):  # alone, a pandas column turns its missing values into NaN
            _converted(value.iloc[:, index].to_numpy(object), f"column {column!r} of {name}")
    raise refusal


def frame_columns(value: Any) -> tuple[Any, ...] | None:
    """Return the names in a pandas or polars frame, or an Arrow table."""
    if len(getattr(value, "shape", ())) != 2 or not hasattr(type(value), "columns"):
        return None
    return tuple(value.column_names if hasattr(type(value), "column_names") else value.columns)


def column_names(value: Any) -> tuple[Any, ...] | None:
    """Return the names along the last axis: a frame's columns, or the index of a pandas Series, which is one row."""
    if hasattr(type(value), "iloc") and len(value.shape) == 1:
        return tuple(value.index)
    return frame_columns(value)


def check_column_order(values: Iterable[Any], names: Iterable[str]) -> None:
    """Columns go by position, so a name that stands in two places would give wrong numbers."""
    checked: set[tuple[Any, ...]] = set()
    seen: dict[Any, tuple[tuple[Any, ...], str]] = {}  # for each column, the first value that has it
    for value, name in zip(values, names, strict=False):
        if type(value) is np.ndarray or not (columns := column_names(value)) or columns in checked:
            continue
        checked.add(columns)
        for place, column in enumerate(columns):
            first, other = seen.setdefault(column, (columns, name))
            if first[place : place + 1] == (column,):
                continue
            if set(first) == set(columns):
                raise InputError(
                    f"{name} has the columns of {other} in another order, {list(columns)} and not {list(first)}: "
                    "columns go by position, so reorder them"
                )
            raise InputError(
                f"{name} has the column {column!r} in another place than {other}, in {list(columns)} and not "
                f"{list(first)}: columns go by position, so reorder them, or drop the names with to_numpy()"
            )


def integer_array(value: Any, name: str) -> Integers:
    check_integers(array := as_array(value, name), name)
    require_copies(array, name)
    return (np.minimum(array, 2**62) if array.dtype == np.uint64 else array).astype(np.int64)


def require_copies(array: Array, name: str) -> None:
    """Refuse an index array that is too large to check. A broadcast one takes no memory until then."""
    if array.size > _FEW_INDICES:
        require_memory(3 * 8 * array.size, f"{name}, of shape {array.shape},")


def check_integers(array: Any, name: str) -> None:
    if array.dtype.kind not in "iu" and array.size:
        raise InputError(f"{name} must hold integers, but it has dtype {array.dtype}")


def check_shape(shape: tuple[Any, ...], wanted: tuple[Any, ...], name: str, reason: str) -> None:
    if shape != wanted:
        raise InputError(f"{name} must have shape {wanted}, {reason}, but it has shape {shape}")


def element_name(name: str, index: Any, axes: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(str(int(i)) for i in np.unravel_index(index, axes))}]" if axes else name


def as_array(value: Any, name: str) -> Array:
    # Loading numpy.ma takes a while. Until some thread has finished doing so, there can be no masked arrays.
    masked = sys.modules.get("numpy.ma")
    if masked is not None and hasattr(masked, "MaskedArray") and holds_masked(value, masked):
        raise InputError(f"{name} must hold real numbers, but it has masked values: fill them in or drop them")
    if type(value) is not np.ndarray:
        _refuse_temporal_columns(value, name)
    try:
        return np.asarray(value)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        if "requires grad" in str(error):
            raise InputError(f"{name} requires a gradient: call sigjit.torch to keep it, or detach it") from None
        if type(error).__name__ == "TracerArrayConversionError":
            raise InputError(f"{name} is being traced by JAX: call sigjit.jax, whose functions allow that") from None
        kind = type(value).__name__
        reason = "give the whole table to sigjit.PathBatch.from_table" if kind.endswith("GroupBy") else error
        raise InputError(f"{name} must be an array of numbers, but this {kind} is not: {reason}") from None


def _refuse_temporal_columns(value: Any, name: str) -> None:
    """Beside numbers, polars would turn dates and times into counts of whatever unit it stores them in."""
    if isinstance(value, (list, tuple)):
        for index, item in enumerate(value if value and hasattr(type(value[0]), "columns") else ()):
            _refuse_temporal_columns(item, f"{name}[{index}]")
    elif hasattr(type(value), "get_columns"):
        for column in value.get_columns():
            if column.dtype.is_temporal():
                _converted(column, f"column {column.name!r} of {name}")
    elif hasattr(type(value), "to_physical") and type(value.dtype).__name__ == "Struct":
        _refuse_temporal_columns(value.struct.unnest(), name)


def _described(value: Any) -> str:
    if value is None or isinstance(value, (float, str)):
        return "None" if value is None else f"the {type(value).__name__} {value!r:.40}"
    return f"of type {type(value).__name__}"


def _converted(value: Any, name: str) -> Array:
    array = as_array(value, name)
    if array.dtype.kind == "O":
        return _from_objects(array, name)
    check_real(array.dtype, name)
    return array


def check_real(dtype: DType, name: str) -> None:
    """Refuse a dtype that cannot hold real numbers. Objects can."""
    if not is_real(dtype) and dtype.kind != "O":
        found = _KIND_NAMES.get(dtype.kind, "other things")
        raise InputError(f"{name} must hold real numbers, but it holds {found} (dtype {dtype})")


def _from_objects(array: Array, name: str) -> Array:
    from decimal import Decimal

    for kind in set(map(type, array.flat)):
        if not issubclass(kind, (numbers.Real, Decimal, np.bool_)) or issubclass(kind, np.timedelta64):
            found = {"NoneType": "None", "str": "strings"}.get(kind.__name__, f"objects of type {kind.__name__}")
            raise InputError(f"{name} must be an array of real numbers, but it holds {found}")
    try:
        return array.astype(np.float64)
    except (OverflowError, ValueError, TypeError) as error:
        raise InputError(f"{name} must hold numbers that fit in float64: {error}") from None
