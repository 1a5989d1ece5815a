"""The `stamps` argument, and where given times fall among the stamps."""

import datetime
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import as_array, builtin_number, check_real, element_name, real_array, require_copies
from .._base.arrays import Array, DType, Integers, concatenated_ranges, split_rows
from .._base.errors import InputError
from .._base.wide import DENSE
from .clocks import with_times
from .datetimes import moments
from .narrow_times import check_narrow_stamps, narrow_type, narrowest
from .paths import HoldsPaths, Paths, time_between
from .points import entries
from .shapes import check_listed_stamps, check_stamp_array

EARLIEST, LATEST = -(2**63), 2**63 - 1  # among int64 bounds, these stand for the infinities


def times(value: Any, name: str) -> Array:
    """Return stamps or bounds in float64, or in int64 if they are integers. Either keeps all their digits.

    Stamps are known by a `name` that starts with "stamps". Any other times are bounds, which may be infinite.
    """
    if isinstance(value, HoldsPaths):
        raise TypeError(f"{name} must be an array or a list of arrays, but it is a PathBatch: pass batch.stamps")
    require_copies(array := as_array(value, name), name)
    sample = array.flat[0] if array.dtype == object and array.size else None
    check_time_type(np.dtype("M8") if isinstance(sample, (datetime.date, datetime.timedelta)) else array.dtype, name)
    array = real_array(array, name)
    if array.dtype.kind == "u" and array.size and int(array.max()) >= 2**63:
        raise InputError(f"{name} must be below 2**63, but it holds {array.max()}: subtract an origin")
    array = np.require(array, np.int64 if array.dtype.kind in "biu" else np.float64, ["C", "A"])
    came_as_floats = getattr(getattr(value, "dtype", None), "kind", None) == "f"
    return array if array.dtype.kind == "i" or came_as_floats else _unrounded(value, array, name)


def check_time_type(dtype: DType, name: str) -> None:
    if dtype.kind in "Mm":
        raise InputError(
            f"{name} must hold real numbers, but it holds datetimes or durations: choose a unit and an origin, as in "
            f'({name} - origin) / np.timedelta64(1, "s"), or put them in a PathBatch'
        )
    check_real(dtype, name)


def _unrounded(value: Any, floats: Array, name: str) -> Array:
    """Go back to the integers, if NumPy rounded any on its way through a mixed list, objects or a frame."""
    is_large = abs(floats) >= DENSE
    if not np.count_nonzero(is_large) or not len(large := np.flatnonzero(is_large & np.isfinite(floats))):
        return floats
    exact = np.array(entries(value), object)[large]
    wholes = np.frompyfunc(int, 1, 1)(exact)  # unlike NumPy's integers, Python's compare exactly with floats
    is_kept = (wholes == exact) & (wholes == floats.ravel()[large].astype(object))
    if is_kept.all():
        return floats
    integers, fits = _as_integers(floats.ravel(), name)
    fits[large] = (wholes == exact) & (wholes >= EARLIEST) & (wholes <= LATEST)
    for fault in np.flatnonzero(~fits)[:1]:
        rounded = f"{element_name(name, large[is_kept.argmin()], floats.shape)} is {exact[is_kept.argmin()]}"
        other = "" if fault == large[is_kept.argmin()] else f" {element_name(name, fault, floats.shape)}, which is"
        raise InputError(
            f"{rounded}, which float64 would round, and int64 cannot hold{other} "
            f"{floats.flat[fault] if other else 'it'}: use integers throughout, or subtract an origin"
        )
    integers[large] = wholes
    return integers.reshape(floats.shape)


def _as_integers(floats: Array, name: str) -> tuple[Integers, Array]:
    """Return floats in int64, and tell which of them that can hold."""
    is_whole = (floats == np.floor(floats)) & (floats >= -(2.0**63)) & (floats < 2.0**63)
    integers = np.where(is_whole, floats, 0).astype(np.int64)
    integers[floats == -np.inf], integers[floats == np.inf] = EARLIEST, LATEST
    return integers, is_whole if name.startswith("stamps") else is_whole | np.isinf(floats)


def items_of(value: Any, axes: int) -> list[Any] | None:
    """Return the items of a list of arrays that each have so many axes or are empty, or None for any other value."""
    if not isinstance(value, (list, tuple)):
        if isinstance(value, HoldsPaths) or len(getattr(value, "shape", ())) != 1:
            return None
        if getattr(getattr(value, "dtype", None), "kind", "O") == "M" or np.asarray(value).dtype != object:
            return None
        value = list(np.asarray(value))
    try:
        first = next((shape for shape in map(np.shape, value) if shape != (0,)), (0,) * axes)
    except ValueError:
        return None
    return list(value) if value and len(first) == axes else None


def narrow_types(value: Any, axes: int | None) -> list[str]:
    """Return the `narrow_type` of an array or of each of its `items_of`; or nothing, if none is narrow."""
    types = list(map(narrow_type, (axes and items_of(value, axes)) or [value]))
    return types if any(types) else []


def joined_times(arrays: list[Array], name: str) -> Array:
    """Concatenate results of `times`, in the type that keeps all their digits."""
    joined = np.concatenate([array for array in arrays if array.size] or arrays)
    if joined.dtype.kind != "f" or not (abs(joined) >= DENSE).any():
        return joined
    sizes = np.array([array.size for array in arrays])
    is_integer = np.array([array.dtype.kind == "i" for array in arrays]).repeat(sizes)
    if not len(large := np.flatnonzero(is_integer & (abs(joined.ravel()) >= DENSE))):
        return joined
    integers, fits = _as_integers(joined.ravel(), name)
    for fault in np.flatnonzero(~(fits | is_integer))[:1]:
        index, other = np.searchsorted(np.cumsum(sizes), [large[0], fault], "right")
        raise InputError(
            f"{name}[{index}] holds integers too large to go with the {joined.flat[fault]} of {name}[{other}]: "
            "use integers throughout, or subtract an origin"
        )
    integers[is_integer] = np.concatenate([array for array in arrays if array.dtype.kind == "i"], axis=None)
    return integers.reshape(joined.shape)


def with_any_stamps(paths: Paths, stamps: Any) -> Paths:
    """Do as `with_stamps`, but take datetimes and durations too."""
    items = items_of(stamps, 1)
    names = ["stamps"] if items is None else map("stamps[{}]".format, range(len(items)))
    read = [moments(item, name) for item, name in zip([stamps] if items is None else items, names, strict=True)]
    if not (given := [each for each in read if each is not None]):
        return with_stamps(paths, stamps)
    kinds = [each and (each[0].dtype.kind, each[1]) for each in read]
    for index, item in enumerate(items or ()):
        if len(item) and kinds[index] != (given[0][0].dtype.kind, given[0][1]):
            raise InputError(
                f"stamps[{index}][0] is {next(iter(item))}, but all must be of one kind: numbers, durations, naive "
                "datetimes or zoned ones"
            )
    flat = np.concatenate([times for times, _ in given], axis=None)
    timed = with_times(paths, flat, None, is_zoned=given[0][1])
    assert timed.stamps is not None
    sizes = np.array([len(item) for item in items or ()], np.int64)
    return with_stamps(
        timed, timed.stamps.reshape(given[0][0].shape) if items is None else split_rows(timed.stamps, sizes)
    )


def is_step(stamps: Any) -> bool:
    """Tell whether the argument is the time between points."""
    return isinstance(stamps, (int, float)) or (
        isinstance(stamps, numbers.Real) and not isinstance(stamps, np.timedelta64)
    )


def checked_step(step: Any) -> Any:
    if isinstance(step, bool) or not 0 < step < float("inf"):
        raise InputError(f"stamps is the number {step}, but the time between points must be positive and finite")
    return builtin_number(step)


def evenly_spaced(step: Any, count: int) -> Array:
    step = checked_step(step)
    is_whole = isinstance(step, int) and step * count < 2**63
    return np.asarray(np.arange(count, dtype=np.int64) * (step if is_whole else float(step)))


def with_stamps(paths: Paths, stamps: Any) -> Paths:
    if is_step(stamps):
        even, lengths = evenly_spaced(stamps, paths.longest), paths.lengths
        return paths._replace(stamps=even[concatenated_ranges(0 * lengths, lengths)] if paths.is_ragged else even)
    paths = paths._replace(stamps=_flat(paths, stamps))
    return with_checked_stamps(paths, narrow_types(stamps, 1 if len(paths.axes) == 1 else None))


def with_checked_stamps(paths: Paths, types: Sequence[str]) -> Paths:
    """Check the values of stamps that came in these `narrow_types`."""
    assert paths.stamps is not None
    if not paths.size:
        return paths
    flat, (starts, lengths), axes = paths.stamps, paths.extents(), paths.axes
    if len(flat) < paths.point_count:
        starts, lengths, axes = starts[:1], lengths.max(keepdims=True), ()
    is_bad = np.append(False, flat[1:] < flat[:-1])
    is_bad[starts[lengths > 0]] = False
    faults = np.flatnonzero(is_bad | ~np.isfinite(flat) if flat.dtype.kind == "f" else is_bad)
    owners = np.searchsorted(starts, faults, "right") - 1
    # Padding may hold anything.
    for index in np.flatnonzero(faults - starts[owners] < lengths[owners])[:1]:
        fault, name = faults[index], element_name("stamps", owners[index], axes)
        found = f"{name}[{fault - starts[owners[index]]}] is {flat[fault]}"
        if np.isfinite(flat[fault]):
            raise InputError(f"stamps must never decrease, but {found}, after {flat[fault - 1]}: sort the points")
        raise InputError(f"stamps must be finite, but {found}")
    if any(types):
        starts, lengths = paths.extents()
        starts = starts if len(flat) == paths.point_count else 0 * starts
        check_narrow_stamps(flat, starts, lengths, types, lambda path: element_name("stamps", path, axes))
    return paths._replace(stamp_type=narrowest(types))


def _flat(paths: Paths, stamps: Any) -> Array:
    """Return a stamp for each point, or one row that the paths share."""
    items = items_of(stamps, 1) if len(paths.axes) == 1 else None
    if items is None:
        array = times(stamps, "stamps")
        check_stamp_array(array.shape, paths)
        return array.ravel()
    arrays = [times(item, f"stamps[{index}]") for index, item in enumerate(items)]
    (starts, lengths), shapes = paths.extents(), [array.shape for array in arrays]
    if not paths.is_ragged and shapes == [(paths.longest,)] * paths.size:
        return joined_times(arrays, "stamps")
    check_listed_stamps(shapes, lengths.tolist())
    joined = joined_times(arrays, "stamps")
    padded = np.zeros(paths.point_count, joined.dtype)
    padded[concatenated_ranges(starts, lengths)] = joined
    return padded


class Moments(NamedTuple):
    """Times that compare exactly with stamps: each is the last `key` of the stamps' type up to it, plus a `rest`.

    A rest is negative only before all of int64.
    """

    keys: Array
    rests: Any = 0.0

    @classmethod
    def of(cls, values: Array, stamps: Array) -> "Moments":
        if values.dtype == stamps.dtype:
            return cls(values)
        if stamps.dtype.kind == "i":
            floors = np.clip(np.floor(values), -(2.0**63), 2.0**63)
            keys = np.where(floors < 2.0**63, floors, 0).astype(np.int64)
            return cls(np.where(floors < 2.0**63, keys, LATEST), values - floors + (floors == 2.0**63))
        floats = np.minimum(values.astype(np.float64), np.nextafter(2.0**63, 0))
        floats = np.where(floats.astype(np.int64) > values, np.nextafter(floats, -np.inf), floats)
        keys = np.select([values == EARLIEST, values == LATEST], [-np.inf, np.inf], floats)
        return cls(keys, (values - floats.astype(np.int64)).astype(np.float64))

    def since(self, earlier: "Moments") -> Array:
        if self.keys.dtype.kind == "f":
            steps = self.keys - earlier.keys
        else:
            low, high = (pick(self.keys, earlier.keys) for pick in (np.minimum, np.maximum))
            steps = time_between(low, high) * np.where(self.keys < earlier.keys, -1.0, 1.0)
        elapsed: Array = steps + (self.rests - earlier.rests)
        return elapsed

    def are_before(self, later: "Moments") -> Array:
        return np.asarray((self.keys < later.keys) | ((self.keys == later.keys) & (self.rests < later.rests)))

    def ranks(self, stamps: Array, starts: Any, lengths: Any) -> Integers:
        """Count for each time the stamps up to it, among the `lengths` that begin at `starts`."""
        if not np.any(starts):
            ranks: Integers = np.searchsorted(stamps[: np.max(lengths, initial=0)], self.keys, "right")
            ranks = ranks.astype(np.int64).clip(None, lengths)
        else:
            ranks = np.zeros(self.keys.shape, np.int64)
            for bit in reversed(range(int(np.max(lengths)).bit_length())):
                trial = np.minimum(ranks + (1 << bit), lengths)
                ranks = np.where(stamps[starts + trial - 1] <= self.keys, trial, ranks)
        return np.where(self.rests < 0, 0, ranks)
