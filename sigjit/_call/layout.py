"""The shape of a result, from shapes alone. Sizes may be symbols, and a framework's compiler traces all of this."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from .._base.arrays import Counts, Shape, all_are, each, most, product, runs, split_rows, tiled, total
from .._base.small_arrays import split_levels
from .._paths.paths import Paths
from .request import Request


class Layout(NamedTuple):
    """An array (*axes, width), or its `levels`; or nested lists along `axes`, of matrices with `counts` rows.

    With `steps`, each place along `axes` has a matrix of so many rows instead, padded if there are `counts`.
    With `windows`, each place holds a run of so many of those rows or matrices, and the places make nested lists.
    """

    axes: Shape
    width: int
    counts: Any = None
    levels: Sequence[int] = ()
    steps: Any = None
    windows: Any = None

    @property
    def items(self) -> Any:
        return product(self.axes) if self.windows is None else total(self.windows)

    @property
    def inner(self) -> Shape:
        return (self.width,) if self.steps is None else (self.steps, self.width)

    @property
    def is_listed(self) -> bool:
        return self.counts is not None and self.steps is None

    @property
    def rows(self) -> Any:
        """Count the rows that are computed."""
        return self.padded_rows if self.counts is None else total(self.counts)

    @property
    def padded_rows(self) -> Any:
        return total(self.counts) if self.is_listed else self.items * product(self.inner[:-1])

    def arranged(
        self, rows: Any, split: Callable[..., Any] = split_rows, by_level: Callable[..., Any] | None = None
    ) -> Any:
        """Give the `padded_rows` their shape. Any array library can do so, given its ways to split rows and columns."""
        by_level = split_levels if by_level is None else by_level  # PyTorch 2.12 cannot trace a compiled default
        if self.is_listed:
            matrices = split(rows, self.counts) if len(self.counts) else []
            return _nested(matrices if self.windows is None else runs(matrices, self.windows), self.axes)
        shape = (*(self.axes if self.windows is None else (self.items,)), *self.inner)
        rows = rows if self.steps is None and rows.ndim == len(shape) else rows.reshape(shape)
        if self.windows is None:
            return by_level(rows, self.levels) if self.levels else rows
        parts = split(rows, self.windows)
        return _nested([by_level(part, self.levels) for part in parts] if self.levels else parts, self.axes)


def layout_of(request: Request, paths: Paths) -> Layout:
    d, axes, windows, numbers = request.transform.dimension(paths.channels), paths.axes, paths.windows, None
    if windows is not None and windows.counts is None:
        axes = (*axes, windows.number)
    elif windows is not None and all_are(windows.counts, windows.counts[0]):
        axes = (*axes, int(windows.counts[0]))
    elif windows is not None:
        numbers = windows.counts
    layout = Layout(axes, request.width(d), None, request.level_sizes(d) if request.format == 1 else (), None, numbers)
    return _with_prefixes(layout, request, paths) if request.format == 2 else layout


def _with_prefixes(layout: Layout, request: Request, paths: Paths) -> Layout:
    """Padding goes up to the most prefixes that a path or window could have, whatever the lengths and the stamps."""
    steps, windows = request.transform.steps, paths.windows

    def in_window(points: Any) -> Any:
        return steps(points) * (points > 0) if isinstance(points, np.ndarray) else steps(points) if points else 0

    if windows is None:
        # Lengths may be symbols whose values no test can ask for.
        counts, longest = None if paths.lengths is None else each(steps, paths.lengths), steps(paths.longest)
        if counts is not None and not request.padded:
            return layout._replace(counts=counts)
    else:
        counts = None if windows.ranges is None else each(in_window, windows.sizes())
        longest = in_window(windows.room) if request.padded and windows.room is not None else most(cast(Counts, counts))
    if counts is None or all_are(counts, longest):
        return layout._replace(steps=longest)
    return layout._replace(counts=tiled(counts, layout.items // len(counts)), steps=longest if request.padded else None)


def _nested(items: list[Any], axes: Shape) -> Any:
    """Arrange a flat list as nested lists along these axes."""
    for axis in range(len(axes) - 1, 0, -1):
        items = [items[group * axes[axis] : (group + 1) * axes[axis]] for group in range(product(axes[:axis]))]
    return items if axes else items[0]
