"""Between a plan's flat rows and the arrays of a `Layout`: padding, and a gradient that is shaped like the result."""

from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from math import prod
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from .._base.arguments import check_shape, element_name, is_real, real_array
from .._base.arrays import Array, Integers, as_intp, concatenated_ranges
from .._base.errors import InputError
from .._base.limits import require_rows
from .._paths.paths import contiguous
from .layout import Layout

_Namer = Callable[[int], str]  # names an item by its place, which only an error needs
_SEQUENCES = (list, tuple, np.ndarray)


def upstream_rows(layout: Layout, g: Any, name: str = "g") -> Array:
    """Return an upstream gradient that is shaped like the result as flat rows."""
    if layout.windows is None and not layout.is_listed:
        if not layout.levels:
            return _unpadded(layout, _rows(g, name, (*layout.axes, *layout.inner)))
        _check_levels(layout, [g], lambda _: name)
        return np.hstack([_rows(g[k], f"{name}[{k}]", (*layout.axes, size)) for k, size in enumerate(layout.levels)])
    items = [g]
    for size in layout.axes:
        if _first_misfit(items, np.full(len(items), size), _SEQUENCES) is not None:
            raise InputError(f"{name} must be a list of arrays, nested to lengths {layout.axes}, like the result")
        items = list(chain.from_iterable(items))
    return _from_items(layout, items, lambda index: element_name(name, index, layout.axes))


def _from_items(layout: Layout, items: list[Any], name: _Namer) -> Array:
    """Join what each place along the axes holds."""
    if (windows := layout.windows) is None:
        assert layout.counts is not None
        return _joined(items, layout.counts, layout.inner, name)
    if layout.levels:
        _check_levels(layout, items, name)
        return np.hstack([_level(items, k, windows, size, name) for k, size in enumerate(layout.levels)])
    if layout.counts is None or not layout.is_listed:
        return _unpadded(layout, _joined(items, windows, layout.inner, name))
    if (index := _first_misfit(items, windows, _SEQUENCES)) is not None:
        raise InputError(f"{name(index)} must be a list of {windows[index]} arrays, one for each window")

    def window_name(index: int) -> str:
        path = int(np.searchsorted(np.cumsum(windows), index, "right"))
        return f"{name(path)}[{index - windows[:path].sum()}]"

    return _joined(list(chain.from_iterable(items)), layout.counts, layout.inner, window_name)


def _check_levels(layout: Layout, items: list[Any], name: _Namer) -> None:
    count = len(layout.levels)
    if (index := _first_misfit(items, np.full(len(items), count), (list, tuple))) is not None:
        raise InputError(f"with format 1, {name(index)} must be a tuple of {count} arrays, one for each level")


def upstream_matrix(layout: Layout, g: Array) -> Array:
    """Do as `upstream_rows` for one array that holds all the rows, with their padding."""
    return _unpadded(layout, _rows(g.reshape(-1, g.shape[-1]), "g", (layout.padded_rows, layout.width)))


def _first_misfit(items: list[Any], lengths: Integers, kinds: tuple[type, ...]) -> int | None:
    """Find an item that is of none of these kinds, or not of its length. If all fit, Python loops over none."""
    with suppress(TypeError):  # an array without axes has no length
        if all(issubclass(kind, kinds) for kind in set(map(type, items))) and list(map(len, items)) == lengths.tolist():
            return None
    has_length = [isinstance(item, kinds) and getattr(item, "shape", None) != () for item in items]
    return next(index for index, item in enumerate(items) if not (has_length[index] and len(item) == lengths[index]))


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


def padded(layout: Layout, flat: Array) -> Array:
    """Make each matrix of prefixes `steps` rows long, by repeating its last row; or with zeros if it has none."""
    if (counts := layout.counts) is None or (steps := layout.steps) is None:
        return flat
    require_rows(len(counts) * steps + len(flat), flat.shape[1] + 1, flat.itemsize, "a padded result")
    if not len(flat):
        return np.zeros((len(counts) * steps, flat.shape[1]), flat.dtype)
    stops = np.cumsum(counts)[:, None]
    result: Array = flat[np.minimum(stops - counts[:, None] + np.arange(steps), stops - 1)]
    result[counts == 0] = 0
    return result.reshape(-1, flat.shape[1])


def _unpadded(layout: Layout, rows: Array) -> Array:
    """Return the adjoint of `padded`, in which a last row gathers its repeats."""
    if (counts := layout.counts) is None or (steps := layout.steps) is None:
        return rows
    kept, firsts = counts > 0, np.arange(len(counts)) * steps
    if not kept.any():
        return rows[:0]
    rows = rows if kept.all() else rows[concatenated_ranges(firsts[kept], np.full(kept.sum(), steps))]
    with np.errstate(all="ignore"):
        sums: Array = np.add.reduceat(rows, as_intp(concatenated_ranges(firsts[: kept.sum()], counts[kept])))
    return sums


def _rows(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    array = real_array(value, name)
    check_shape(array.shape, shape, name, "like the result for path")
    return contiguous(array, name).reshape(prod(shape[:-1]), shape[-1])
