"""Counts of points, windows or rows. They are an array, or for a compiler to trace, a list of integers and symbols."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from .arrays import Integers, split_rows

Counts = Integers | list[Any]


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
