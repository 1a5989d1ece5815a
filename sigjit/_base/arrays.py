"""Names for the array types that every layer passes around, and a few idioms on index arrays and counts."""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike as ArrayLike
    from numpy.typing import DTypeLike as DTypeLike

    Array = np.ndarray[Any, np.dtype[Any]]
    Integers = np.ndarray[Any, np.dtype[np.int64]]
    Floats = np.ndarray[Any, np.dtype[np.float64]]
    DType = np.dtype[Any]
else:
    Array = Integers = Floats = np.ndarray
    DType, ArrayLike, DTypeLike = np.dtype, object, object  # importing numpy.typing would slow every start

Shape = tuple[Any, ...]  # sizes may be symbols while a compiler traces
Counts = Integers | list[Any]  # of points, windows or rows. A compiler traces a list of integers and symbols


def as_intp(integers: Integers) -> Array:
    """Ready indices or counts for `repeat`, `take`, `bincount` or `reduceat`, which refuse int64 on 32-bit systems."""
    return integers.astype(np.intp, copy=False)


def concatenated_ranges(starts: Integers, counts: Integers) -> Integers:
    """`arange(start, start + count)` for each pair, end to end."""
    values: Integers = (starts - (counts.cumsum() - counts)).repeat(as_intp(counts))
    values += np.arange(len(values))
    return values


def distinct(values: Array) -> tuple[Array, Integers]:
    """Return the sorted values without repeats, and the place of each among them. `np.unique` imports `numpy.ma`."""
    ordered = np.sort(values)
    is_new = np.ones(len(values), bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    ordered = ordered[is_new]
    return ordered, ordered.searchsorted(values)


def split_rows(array: Array, counts: Integers) -> list[Array]:
    stops = np.cumsum(counts).tolist()
    return list(map(array.__getitem__, map(slice, [0, *stops[:-1]], stops)))


def product(sizes: Shape) -> Any:
    """Multiply sizes. `math.prod` would fix a symbolic one at its present value."""
    result = 1
    for size in sizes:
        result = result * size
    return result


def total(counts: Counts) -> Any:
    return sum(counts) if isinstance(counts, list) else int(counts.sum())


def most(counts: Counts) -> Any:
    return max([0, *counts]) if isinstance(counts, list) else int(counts.max(initial=0))


def all_are(counts: Counts, value: Any) -> bool:
    return all(count == value for count in counts) if isinstance(counts, list) else bool((counts == value).all())


def each(function: Callable[[Any], Any], counts: Counts) -> Any:
    return [function(count) for count in counts] if isinstance(counts, list) else function(counts)


def tiled(counts: Counts, times: int) -> Any:
    return counts * times if isinstance(counts, list) else np.tile(counts, times)


def runs(items: Any, counts: Counts) -> list[Any]:
    """Cut a list into runs of so many items."""
    if not isinstance(counts, list):
        return split_rows(items, counts)
    return [items[stop - count : stop] for stop, count in zip(accumulate(counts), counts, strict=True)]
