"""Between the plans' flat rows and the arrays, levels or lists that users see."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Array, Integers
from .._algebra.sizes import lyndon_counts
from .._plan.batch import Batch, plain
from .._plan.problem import Problem
from .arguments import InputError, check_shape, real_array
from .batches import Shape, element_name, split_rows
from .small_arrays import split_levels


class Layout(NamedTuple):
    """An array (*axes, width), or its `levels`; or nested lists along `axes`, of matrices with `counts` rows."""

    axes: tuple[int, ...]
    width: int
    counts: Integers | None = None
    levels: Sequence[int] = ()

    @property
    def rows(self) -> int:
        return prod(self.axes) if self.counts is None else int(self.counts.sum())

    def pack(self, flat: Array) -> Any:
        if self.counts is not None:
            return nested(split_rows(flat, self.counts), self.axes)
        result = flat.reshape(*self.axes, self.width)
        return split_levels(result, self.levels) if self.levels else result

    def unpack(self, g: Any) -> Array:
        """Return an upstream gradient that is shaped like the result as flat rows."""
        if self.levels:
            if not isinstance(g, (list, tuple)) or len(g) != len(self.levels):
                raise InputError(f"with format 1, g must be a tuple of {len(self.levels)} arrays, one for each level")
            return np.hstack([_rows(g[k], f"g[{k}]", (*self.axes, size)) for k, size in enumerate(self.levels)])
        if self.counts is None:
            return _rows(g, "g", (*self.axes, self.width))
        items = [g]
        for size in self.axes:
            if not all(isinstance(item, (list, tuple, np.ndarray)) and len(item) == size for item in items):
                raise InputError(f"g must be a list of arrays, nested to lengths {self.axes}, like the result")
            items = [inner for item in items for inner in item]
        matrices = [
            _rows(item, element_name("g", index, self.axes), (count, self.width))
            for index, (item, count) in enumerate(zip(items, self.counts.tolist(), strict=True))
        ]
        return np.concatenate(matrices) if matrices else np.empty((0, self.width))


def path_layout(problem: Problem, batch: Batch, format: int) -> Layout:
    axes, width, steps = problem.shape[:-1], problem.shape[-1], problem.augmentation.steps
    if format != 2:
        return Layout(axes, width, None, level_sizes(problem.d, problem.m, problem.method) if format == 1 else ())
    if batch.windows is not None:
        counts = steps(batch.windows[:, 1] - batch.windows[:, 0])
        if (counts != counts[:1]).any():
            return Layout(axes, width, np.tile(counts, batch.paths))
        return Layout((*axes, int(counts.max(initial=0))), width)
    if batch.lengths is not None:
        return Layout(axes, width, steps(batch.lengths))
    return Layout((*axes, steps(batch.longest)), width)


def level_sizes(d: int, m: int, method: str) -> list[int]:
    """Count the terms at each level: in tensor coordinates without a method or for "X", and otherwise in a basis."""
    return [d**level for level in range(1, m + 1)] if method in ("", "X") else lyndon_counts(d, m)


def nested(items: list[Any], axes: Shape) -> Any:
    """Arrange a flat list as nested lists along these axes."""
    for axis in range(len(axes) - 1, 0, -1):
        items = [items[group * axes[axis] : (group + 1) * axes[axis]] for group in range(product(axes[:axis]))]
    return items if axes else items[0]


def product(sizes: Shape) -> Any:
    """Multiply sizes. `math.prod` would fix a symbolic one at its present value."""
    result = 1
    for size in sizes:
        result = result * size
    return result


def _rows(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    array = real_array(value, name)
    check_shape(array.shape, shape, name, "like the result for path")
    return plain(array, name).reshape(prod(shape[:-1]), shape[-1])
