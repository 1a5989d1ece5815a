"""Between the kernels' flat rows and the arrays or lists that users see."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Array, Integers
from .._algebra.sizes import lyndon_counts
from .._plan.batch import Augmentation
from .batches import Paths, element_name, split_rows
from .checks import InputError, matching_rows


class ResultShape(NamedTuple):
    """An array of shape (*axes, width); or nested lists along `axes`, of matrices with `counts` rows."""

    axes: tuple[int, ...]
    width: int
    counts: Integers | None = None

    @property
    def rows(self) -> int:
        return prod(self.axes) if self.counts is None else int(self.counts.sum())

    def pack(self, flat: Array) -> Any:
        if self.counts is None:
            return flat.reshape(*self.axes, self.width)
        items: list[Any] = split_rows(flat, self.counts)
        for axis in range(len(self.axes) - 1, 0, -1):
            size = self.axes[axis]
            items = [items[group * size : (group + 1) * size] for group in range(prod(self.axes[:axis]))]
        return items if self.axes else items[0]

    def unpack(self, g: Any) -> Array:
        """An upstream gradient that is shaped like the result, as flat rows."""
        meaning = "like the result for this path"
        if self.counts is None:
            return matching_rows(g, "g", self.axes, self.width, meaning)
        items = [g]
        for size in self.axes:
            if not all(isinstance(item, (list, tuple, np.ndarray)) and len(item) == size for item in items):
                raise InputError(f"g must be a list of arrays, nested to lengths {self.axes}, {meaning}")
            items = [inner for item in items for inner in item]
        matrices = [
            matching_rows(item, element_name("g", index, self.axes), (count,), self.width, meaning)
            for index, (item, count) in enumerate(zip(items, self.counts.tolist(), strict=True))
        ]
        return np.concatenate(matrices) if matrices else np.empty((0, self.width))


def result_shape(
    paths: Paths, augmentation: Augmentation, windows: Integers | None, prefixes: bool, width: int
) -> ResultShape:
    axes = paths.axes if windows is None else (*paths.axes, len(windows))
    if not prefixes:
        return ResultShape(axes, width)
    if windows is not None:
        steps = augmentation.steps_of(windows[:, 1] - windows[:, 0])
        if (steps != steps[:1]).any():
            return ResultShape(axes, width, np.tile(steps, prod(paths.axes)))
        return ResultShape((*axes, int(steps.max(initial=0))), width)
    if paths.lengths is not None:
        return ResultShape(axes, width, augmentation.steps_of(paths.lengths))
    return ResultShape((*axes, augmentation.steps(paths.longest)), width)


def level_sizes(d: int, m: int, tensor: bool) -> list[int]:
    """The terms at each level of a result: in `tensor` coordinates, or else in a basis."""
    return [d**level for level in range(1, m + 1)] if tensor else lyndon_counts(d, m)


def split_levels(result: Array, sizes: Sequence[int]) -> tuple[Array, ...]:
    return tuple(result[..., stop - size : stop].copy() for size, stop in zip(sizes, accumulate(sizes), strict=True))
