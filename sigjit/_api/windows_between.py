"""Windows that select points by their stamps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Array, ArrayLike, Integers, as_intp
from .._plan.batch import Batch
from .arguments import InputError, element_name
from .batches import split_rows
from .stamps import Moments, items_of, joined_times, times, with_stamps


def windows_between(stamps: ArrayLike, starts: ArrayLike, stops: ArrayLike) -> Any:
    """List the windows of the points with ``start < stamp <= stop``. None of them holds a point from after its stop.

    Parameters
    ----------
    stamps : array (..., n), or a list of arrays (n_i,)
        Real numbers that never decrease.
    starts, stops : arrays (windows,), or (..., windows) or lists of arrays (windows_i,) for a set for each path
        In the stamps' unit. They broadcast.

    Returns
    -------
    integers (..., windows, 2), for the ``windows`` option. A window without points has its start for its stop.
    If the paths have different numbers of windows, it is a list of arrays (windows_i, 2)

    Raises
    ------
    InputError : if stamps decrease, a time is NaN, or a start is after its stop

    Examples
    --------
    >>> windows_between([0.0, 0.4, 1.0, 2.5], [0, 1], [1, 2]).tolist()
    [[1, 3], [3, 3]]
    >>> [own.tolist() for own in windows_between([[0, 1, 2], [5, 6]], -1, [[0, 2], [5]])]
    [[[0, 1], [0, 3]], [[0, 1]]]
    """
    batch = _stamps_alone(stamps)
    bounds = _bounds(starts, "starts"), _bounds(stops, "stops")
    if any(counts is not None for _, counts in bounds):
        return _ragged_windows(batch, *bounds)
    try:
        own = np.broadcast_shapes(bounds[0][0].shape, bounds[1][0].shape, (1,))
        shape = np.broadcast_shapes(own, (*batch.axes, 1))
    except ValueError:
        raise InputError(
            f"starts and stops must broadcast to shape ({''.join(f'{size}, ' for size in batch.axes)}windows), "
            f"but they have shapes {bounds[0][0].shape} and {bounds[1][0].shape}"
        ) from None
    first, last = (np.broadcast_to(values, own) for values, _ in bounds)
    _check_order(first, last, lambda index: element_name("", index, own))
    extents = [extent.reshape(*batch.axes, 1) for extent in batch.extents()]
    return _ranked(batch, np.broadcast_to(first, shape), np.broadcast_to(last, shape), extents)


class _Bounds(NamedTuple):
    """An array of starts or stops; or if paths have different numbers of them, all end to end, with those `counts`."""

    values: Array
    counts: Integers | None = None


def _bounds(value: Any, name: str) -> _Bounds:
    if (items := items_of(value, 1)) is None:
        return _Bounds(times(value, name))
    arrays = [times(item, f"{name}[{index}]") for index, item in enumerate(items)]
    for index, array in enumerate(arrays):
        if array.ndim != 1:
            raise InputError(f"{name}[{index}] must have shape (windows,), but it has shape {array.shape}")
    joined, counts = joined_times(arrays, name), np.array([len(array) for array in arrays], np.int64)
    return _Bounds(joined.reshape(len(counts), counts[0])) if (counts == counts[0]).all() else _Bounds(joined, counts)


def _ragged_windows(batch: Batch, starts: _Bounds, stops: _Bounds) -> list[Array]:
    name, counts = ("stops", stops.counts) if starts.counts is None else ("starts", starts.counts)
    assert counts is not None
    if batch.axes not in ((), counts.shape):
        raise InputError(f"{name} has an array for each of {len(counts)} paths, but stamps has batch axes {batch.axes}")
    ends = []
    for other, (values, own) in (("starts", starts), ("stops", stops)):
        if own is None and values.shape not in ((), (1,), (1, 1), (len(counts), 1)):
            raise InputError(
                f"{other} must be a number, have shape ({len(counts)}, 1), or be a ragged list like {name}, "
                f"but it has shape {values.shape}"
            )
        if own is not None and len(own) != len(counts):
            raise InputError(f"stops must have an array for each of the {len(counts)} paths, but it has {len(own)}")
        for index in () if own is None else np.flatnonzero(own != counts)[:1]:
            raise InputError(f"stops[{index}] must have shape ({counts[index]},), like starts[{index}]")
        ends.append(np.broadcast_to(values.ravel(), counts.shape).repeat(as_intp(counts)) if own is None else values)
    paths, firsts = np.arange(len(counts)).repeat(as_intp(counts)), np.cumsum(counts) - counts
    _check_order(ends[0], ends[1], lambda index: f"[{paths[index]}][{index - firsts[paths[index]]}]")
    extents = [np.broadcast_to(extent, counts.shape)[paths] for extent in batch.extents()]
    return split_rows(_ranked(batch, ends[0], ends[1], extents), counts)


def _check_order(first: Array, last: Array, place: Callable[[Any], str]) -> None:
    for index in np.flatnonzero(~_are_in_order(first, last))[:1]:
        raise InputError(
            f"starts{place(index)} is {first.flat[index]} and stops{place(index)} is {last.flat[index]}, "
            "but a window needs start <= stop"
        )


def _are_in_order(first: Array, last: Array) -> Array:
    """Tell where first <= last. NumPy would round an integer to compare it with a float."""
    if first.dtype == last.dtype:
        return first <= last
    floats = first if first.dtype.kind == "f" else last
    early, late = Moments.of(first, floats), Moments.of(last, floats)
    is_ordered: Array = (early.keys < late.keys) | ((early.keys == late.keys) & (early.rests <= late.rests))
    return is_ordered


def _ranked(batch: Batch, first: Array, last: Array, extents: list[Integers]) -> Integers:
    stamps = batch.stamps
    assert stamps is not None
    return np.stack([Moments.of(values, stamps).ranks(stamps, *extents) for values in (first, last)], axis=-1)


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
