"""Between the plans' flat rows and the arrays, levels or lists that users see."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from math import prod
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._algebra.sizes import lyndon_counts
from .._base.arguments import check_shape, element_name, is_real, real_array
from .._base.arrays import Array, Integers, Shape, as_intp, concatenated_ranges, product, split_rows
from .._base.errors import InputError
from .._base.limits import require_rows
from .._base.small_arrays import split_levels
from .._paths.paths import Batch, plain
from .._paths.rules import WindowRule
from .._plan.problem import Problem

if TYPE_CHECKING:
    from .._algebra.word_lists import WordList

_Namer = Callable[[int], str]  # names an item by its place, which only an error needs
_SEQUENCES = (list, tuple, np.ndarray)


class Layout(NamedTuple):
    """An array (*axes, width), or its `levels`; or nested lists along `axes`, of matrices with `counts` rows.

    With `steps`, each place along `axes` has a matrix of so many rows instead, padded if there are `counts`.
    With `windows`, each place holds a run of so many of those rows or matrices, and the places make nested lists.
    """

    axes: tuple[int, ...]
    width: int
    counts: Integers | None = None
    levels: Sequence[int] = ()
    steps: int | None = None
    windows: Integers | None = None

    @property
    def rows(self) -> int:
        return self._items * prod(self._inner[:-1]) if self.counts is None else int(self.counts.sum())

    @property
    def _items(self) -> int:
        return prod(self.axes) if self.windows is None else int(self.windows.sum())

    @property
    def _inner(self) -> tuple[int, ...]:
        return (self.width,) if self.steps is None else (self.steps, self.width)

    @property
    def _is_listed(self) -> bool:
        return self.counts is not None and self.steps is None

    def flattened(self) -> Layout:
        """Return the layout of the same numbers, padding included, as one matrix or a stack of padded ones."""
        if self.counts is None or self._is_listed:
            return Layout((self.rows,), self.width)
        return Layout((self._items,), self.width, self.counts, (), self.steps)

    def pack(self, flat: Array) -> Any:
        items: Any = flat
        if self.counts is not None:
            items = split_rows(flat, self.counts) if self.steps is None else _padded(flat, self.counts, self.steps)
        if self.windows is None:
            return nested(items, self.axes) if self._is_listed else self._shaped(items, self.axes)
        runs = split_rows(items if self._is_listed else items.reshape(self._items, *self._inner), self.windows)
        return nested([split_levels(run, self.levels) for run in runs] if self.levels else runs, self.axes)

    def _shaped(self, items: Array, axes: tuple[int, ...]) -> Any:
        result = items.reshape(*axes, *self._inner)
        return split_levels(result, self.levels) if self.levels else result

    def unpack(self, g: Any, name: str = "g") -> Array:
        """Return an upstream gradient that is shaped like the result as flat rows."""
        if self.windows is None and not self._is_listed:
            if not self.levels:
                return self._unpadded(_rows(g, name, (*self.axes, *self._inner)))
            self._check_levels([g], lambda _: name)
            return np.hstack([_rows(g[k], f"{name}[{k}]", (*self.axes, size)) for k, size in enumerate(self.levels)])
        items = [g]
        for size in self.axes:
            if _first_misfit(items, np.full(len(items), size), _SEQUENCES) is not None:
                raise InputError(f"{name} must be a list of arrays, nested to lengths {self.axes}, like the result")
            items = list(chain.from_iterable(items))
        return self._from_items(items, lambda index: element_name(name, index, self.axes))

    def _from_items(self, items: list[Any], name: _Namer) -> Array:
        """Join what each place along the axes holds."""
        if (windows := self.windows) is None:
            assert self.counts is not None
            return _joined(items, self.counts, self._inner, name)
        if self.levels:
            self._check_levels(items, name)
            return np.hstack([_level(items, k, windows, size, name) for k, size in enumerate(self.levels)])
        if self.counts is None or not self._is_listed:
            return self._unpadded(_joined(items, windows, self._inner, name))
        if (index := _first_misfit(items, windows, _SEQUENCES)) is not None:
            raise InputError(f"{name(index)} must be a list of {windows[index]} arrays, one for each window")

        def window_name(index: int) -> str:
            path = int(np.searchsorted(np.cumsum(windows), index, "right"))
            return f"{name(path)}[{index - windows[:path].sum()}]"

        return _joined(list(chain.from_iterable(items)), self.counts, self._inner, window_name)

    def _check_levels(self, items: list[Any], name: _Namer) -> None:
        count = len(self.levels)
        if (index := _first_misfit(items, np.full(len(items), count), (list, tuple))) is not None:
            raise InputError(f"with format 1, {name(index)} must be a tuple of {count} arrays, one for each level")

    def _unpadded(self, rows: Array) -> Array:
        return rows if self.counts is None or self.steps is None else _unpadded(rows, self.counts, self.steps)


def _first_misfit(items: list[Any], lengths: Integers, kinds: tuple[type, ...]) -> int | None:
    """Find an item that is of none of these kinds, or not of its length. If all fit, Python loops over none."""
    with suppress(TypeError):  # an array without axes has no length
        if all(issubclass(kind, kinds) for kind in set(map(type, items))) and list(map(len, items)) == lengths.tolist():
            return None
    return next(
        index
        for index, item in enumerate(items)
        if not (isinstance(item, kinds) and getattr(item, "shape", None) != () and len(items[index]) == lengths[index])
    )


def _level(items: list[Any], k: int, counts: Integers, size: int, name: _Namer) -> Array:
    return _joined(list(map(itemgetter(k), items)), counts, (size,), lambda index: f"{name(index)}[{k}]")


def _joined(items: list[Any], counts: Integers, inner: tuple[int, ...], name: _Namer) -> Array:
    """Return the rows of arrays that should each be shaped (count, *inner)."""
    if not items:
        return np.empty((0, inner[-1]))
    if set(map(type, items)) != {np.ndarray} or not all(map(is_real, set(map(attrgetter("dtype"), items)))):
        items = [real_array(item, name(index)) for index, item in enumerate(items)]
    shapes = set(map(attrgetter("shape"), items))
    if any(shape[1:] != inner for shape in shapes) or list(map(len, items)) != counts.tolist():
        for index, count in enumerate(counts.tolist()):
            check_shape(items[index].shape, (count, *inner), name(index), "like the result for path")
    dtype = "f" if set(map(attrgetter("dtype"), items)) == {np.dtype("f")} else "d"
    require_rows(int(counts.sum()), prod(inner), 8, "a copy of the gradient")
    return np.ascontiguousarray(np.concatenate(items, dtype=dtype, casting="unsafe")).reshape(-1, inner[-1])


def _padded(flat: Array, counts: Integers, steps: int) -> Array:
    """Make each matrix `steps` rows long, by repeating its last row; or with zeros if it has none."""
    require_rows(len(counts) * steps + len(flat), flat.shape[1] + 1, flat.itemsize, "a padded result")
    if not len(flat):
        return np.zeros((len(counts), steps, flat.shape[1]), flat.dtype)
    stops = np.cumsum(counts)[:, None]
    result = flat[np.minimum(stops - counts[:, None] + np.arange(steps), stops - 1)]
    result[counts == 0] = 0
    return result


def _unpadded(rows: Array, counts: Integers, steps: int) -> Array:
    """Return the adjoint of `_padded`, in which a last row gathers its repeats."""
    kept, firsts = counts > 0, np.arange(len(counts)) * steps
    if not kept.any():
        return rows[:0]
    rows = rows if kept.all() else rows[concatenated_ranges(firsts[kept], np.full(kept.sum(), steps))]
    with np.errstate(all="ignore"):
        sums: Array = np.add.reduceat(rows, as_intp(concatenated_ranges(firsts[: kept.sum()], counts[kept])))
    return sums


def padded_points(batch: Batch, windows: Any) -> int:
    """Return the most points that a path or window could have, whatever the values of the lengths and the stamps."""
    if windows is None:
        return batch.longest
    if isinstance(windows, WindowRule):
        return windows._longest(batch.longest)
    return int(batch.window_sizes().max(initial=0))


def path_layout(problem: Problem, batch: Batch, format: int, padded_points: int | None) -> Layout:
    """Lay a result out. If prefixes are padded, it is to those of a path of `padded_points`."""
    axes, width, steps, windows = problem.shape[:-1], problem.shape[-1], problem.augmentation.steps, batch.window_counts
    if windows is not None and (windows == windows[0]).all():
        windows = None
    axes = axes if windows is None else batch.axes
    if format != 2:
        levels = level_sizes(problem.d, problem.m, problem.method, problem.words) if format == 1 else ()
        return Layout(axes, width, None, levels, None, windows)
    if batch.windows is None and batch.lengths is None:
        return Layout(axes, width, None, (), steps(batch.longest))
    points = batch.extents()[1] if batch.windows is None else batch.window_sizes()
    counts = steps(points) * (points > 0)
    longest = (
        int(counts.max(initial=0)) if padded_points is None else max(steps(padded_points), 0) * (padded_points > 0)
    )
    if (counts == longest).all() and (batch.windows is not None or padded_points is not None):
        return Layout(axes, width, None, (), longest, windows)
    counts = counts if batch.windows is None else batch.for_each_window(counts)
    return Layout(axes, width, counts, (), None if padded_points is None else longest, windows)


def level_sizes(d: int, m: int, method: str, words: WordList | None = None) -> list[int]:
    """Count the terms at each level: in tensor coordinates without a method or for "X", and otherwise in a basis."""
    if words:
        return words.level_sizes()
    return [d**level for level in range(1, m + 1)] if method in ("", "X") else lyndon_counts(d, m)


def nested(items: list[Any], axes: Shape) -> Any:
    """Arrange a flat list as nested lists along these axes."""
    for axis in range(len(axes) - 1, 0, -1):
        items = [items[group * axes[axis] : (group + 1) * axes[axis]] for group in range(product(axes[:axis]))]
    return items if axes else items[0]


def _rows(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    array = real_array(value, name)
    check_shape(array.shape, shape, name, "like the result for path")
    return plain(array, name).reshape(prod(shape[:-1]), shape[-1])
