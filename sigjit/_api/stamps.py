"""The `stamps` argument, and where given times fall among the stamps."""

from __future__ import annotations

import datetime
from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Array, ArrayLike, Integers, concatenated_ranges
from .._plan.batch import Batch
from .arguments import InputError, as_array, element_name, real_array

_LARGEST_KEY = 2.0**63 - 1024  # the last float that fits in int64


def times(value: Any, name: str) -> Array:
    """Return stamps or bounds in float64, or in int64 if they are integers. Either keeps all their digits."""
    array = as_array(value, name)
    sample = array.flat[0] if array.dtype == object and array.size else None
    if array.dtype.kind in "Mm" or isinstance(sample, (datetime.date, datetime.timedelta)):
        raise InputError(
            f"{name} must hold real numbers, but it holds datetimes or durations: choose a unit and an origin, as in "
            f'({name} - origin) / np.timedelta64(1, "s")'
        )
    array = real_array(array, name)
    if array.dtype.kind == "u" and array.size and int(array.max()) >= 2**63:
        raise InputError(f"{name} must be below 2**63, but it holds {array.max()}: subtract an origin")
    return np.require(array, np.int64 if array.dtype.kind in "biu" else np.float64, ["C", "A"])


def items_of(value: Any, axes: int) -> list[Any] | None:
    """Return the items of a list of arrays that each have so many axes, or None for any other value."""
    if not isinstance(value, (list, tuple)):
        if len(getattr(value, "shape", ())) != 1 or np.asarray(value).dtype != object:
            return None
        value = list(np.asarray(value))
    first = next((item for item in value if not isinstance(item, (list, tuple)) or len(item)), None)
    try:
        return list(value) if first is not None and np.ndim(first) == axes else None
    except ValueError:
        return None


def joined_times(arrays: list[Array], name: str) -> Array:
    joined = np.concatenate([array for array in arrays if array.size] or arrays)
    if joined.dtype.kind == "f":
        for index, array in enumerate(arrays):
            if array.dtype.kind == "i" and (abs(array) > 2**53).any():
                raise InputError(f"{name}[{index}] holds integers too large to go with the floats of other paths")
    return joined


def with_stamps(batch: Batch, stamps: Any) -> Batch:
    """Check the stamps that are given, or else those that the batch brought."""
    if stamps is not None:
        batch = batch._replace(stamps=_flat(batch, stamps))
    assert batch.stamps is not None
    if not batch.paths:
        return batch
    flat, (starts, lengths), axes = batch.stamps, batch.extents(), batch.axes
    if len(flat) < batch.point_count:
        starts, lengths, axes = starts[:1], lengths.max(keepdims=True), ()
    is_bad = np.append(False, flat[1:] < flat[:-1])
    is_bad[starts] = False
    faults = np.flatnonzero(is_bad | ~np.isfinite(flat) if flat.dtype.kind == "f" else is_bad)
    paths = np.searchsorted(starts, faults, "right") - 1
    # Padding may hold anything.
    for index in np.flatnonzero(faults - starts[paths] < lengths[paths])[:1]:
        fault, name = faults[index], element_name("stamps", paths[index], axes)
        found = f"{name}[{fault - starts[paths[index]]}] is {flat[fault]}"
        if np.isfinite(flat[fault]):
            raise InputError(f"stamps must never decrease, but {found}, after {flat[fault - 1]}: sort the points")
        raise InputError(f"stamps must be finite, but {found}")
    return batch


def _flat(batch: Batch, stamps: Any) -> Array:
    """Return a stamp for each point of the batch, or one row that its paths share."""
    items = items_of(stamps, 1) if len(batch.axes) == 1 else None
    if items is None:
        array = times(stamps, "stamps")
        if batch.is_ragged_list:
            raise InputError(
                f"stamps must be a list with an array for each path, since the paths differ in length, "
                f"but it has shape {array.shape}"
            )
        if array.shape not in (batch.shape[:-1], (batch.longest,)):
            own = f" or {batch.shape[:-1]}" if batch.axes else ""
            raise InputError(
                f"stamps must have shape {(batch.longest,)}{own}, one for each point, but it has shape {array.shape}"
            )
        return array.ravel()
    if len(items) != batch.paths:
        raise InputError(f"stamps must have an array for each of the {batch.paths} paths, but it has {len(items)}")
    arrays = [times(item, f"stamps[{index}]") for index, item in enumerate(items)]
    (starts, lengths), shapes = batch.extents(), [array.shape for array in arrays]
    if not batch.is_ragged_list and set(shapes) == {(batch.longest,)}:
        return joined_times(arrays, "stamps")
    for index, (shape, length) in enumerate(zip(shapes, lengths.tolist(), strict=True)):
        if shape != (length,):
            raise InputError(
                f"stamps[{index}] must have shape {(length,)}, one for each point of path[{index}], "
                f"but it has shape {shape}"
            )
    joined = joined_times(arrays, "stamps")
    padded = np.zeros(batch.point_count, joined.dtype)
    padded[concatenated_ranges(starts, lengths)] = joined
    return padded


class Moments(NamedTuple):
    """Times that compare exactly with stamps: each is its `key`, of the stamps' type, plus a `rest` below 1."""

    keys: Array
    rests: Any = 0.0

    @classmethod
    def of(cls, values: Array, stamps: Array) -> Moments:
        if stamps.dtype.kind == "f" or values.dtype.kind == "i":
            return cls(values.astype(stamps.dtype, copy=False))
        values = np.clip(values, -_LARGEST_KEY, _LARGEST_KEY)
        return cls(np.floor(values).astype(np.int64), values - np.floor(values))

    def since(self, earlier: Moments) -> Array:
        elapsed: Array = (self.keys - earlier.keys) + (self.rests - earlier.rests)
        return elapsed

    def ranks(self, stamps: Array, starts: Any, lengths: Any) -> Integers:
        """Count for each time the stamps up to it, among the `lengths` that begin at `starts`."""
        if not np.any(starts):
            ranks: Integers = np.searchsorted(stamps[: np.max(lengths, initial=0)], self.keys, "right")
            return ranks.astype(np.int64).clip(None, lengths)
        ranks = np.zeros(self.keys.shape, np.int64)
        for bit in reversed(range(int(np.max(lengths)).bit_length())):
            trial = np.minimum(ranks + (1 << bit), lengths)
            ranks = np.where(stamps[starts + trial - 1] <= self.keys, trial, ranks)
        return ranks


def windows_between(stamps: ArrayLike, starts: ArrayLike, stops: ArrayLike) -> Integers:
    """List the windows of the points with ``start < stamp <= stop``. None of them holds a point from after its stop.

    Parameters
    ----------
    stamps : array (..., n), or a list of arrays (n_i,)
        Real numbers that never decrease.
    starts, stops : arrays (windows,), or (..., windows) for a set for each path
        In the stamps' unit. They broadcast.

    Returns
    -------
    integers (..., windows, 2), for the ``windows`` option. A window without points has its start for its stop

    Raises
    ------
    InputError : if stamps decrease, a time is NaN, or a start is after its stop

    Examples
    --------
    >>> windows_between([0.0, 0.4, 1.0, 2.5], [0, 1], [1, 2]).tolist()
    [[1, 3], [3, 3]]
    """
    batch = _stamps_alone(stamps)
    bounds = times(starts, "starts"), times(stops, "stops")
    try:
        own = np.broadcast_shapes(bounds[0].shape, bounds[1].shape, (1,))
        shape = np.broadcast_shapes(own, (*batch.axes, 1))
    except ValueError:
        raise InputError(
            f"starts and stops must broadcast to shape ({''.join(f'{size}, ' for size in batch.axes)}windows), "
            f"but they have shapes {bounds[0].shape} and {bounds[1].shape}"
        ) from None
    first, last = (np.broadcast_to(values, own) for values in bounds)
    for index in np.flatnonzero(~(first <= last))[:1]:
        raise InputError(
            f"{element_name('starts', index, own)} is {first.flat[index]} and {element_name('stops', index, own)} is "
            f"{last.flat[index]}, but a window needs start <= stop"
        )
    assert batch.stamps is not None
    extents = [extent.reshape(*batch.axes, 1) for extent in batch.extents()]
    ends = (Moments.of(np.broadcast_to(values, shape), batch.stamps) for values in (first, last))
    return np.stack([moments.ranks(batch.stamps, *extents) for moments in ends], axis=-1)


def _stamps_alone(stamps: Any) -> Batch:
    """Describe checked stamps as the one channel of a batch."""
    if (items := items_of(stamps, 1)) is None:
        array = times(stamps, "stamps")
        if not array.ndim or not array.shape[-1]:
            raise InputError(f"stamps must have shape (..., points), with at least one point, but has {array.shape}")
        return with_stamps(Batch(array, array.shape[:-1], array.shape[-1], 1, stamps=array.ravel()), None)
    arrays = [times(item, f"stamps[{index}]") for index, item in enumerate(items)]
    for index, array in enumerate(arrays):
        if array.ndim != 1 or not array.size:
            raise InputError(f"stamps[{index}] must have shape (points,), with at least one, but has {array.shape}")
    flat, lengths = joined_times(arrays, "stamps"), np.array([len(array) for array in arrays], np.int64)
    extents = np.cumsum(lengths) - lengths, lengths
    return with_stamps(Batch(flat, lengths.shape, int(lengths.max()), 1, *extents, flat), None)
