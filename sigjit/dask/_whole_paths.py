"""Options that need all of a path's points together. Each block of the batch is then one in-memory call."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from .._base import arguments
from .._base.arguments import check_integers
from .._base.arrays import Array, Integers
from .._base.errors import InputError
from .._call import dispatch
from .._call.layout import layout_of
from .._call.request import Request
from .._paths.loading import described
from .._paths.paths import Paths, Windows
from .._paths.rules import WindowRule
from .._paths.shapes import IndexArrays, check_one_for_each, check_stamp_array, count_pairs
from .._paths.stamps import check_time_type, items_of, joined_times, times
from .._paths.window_sets import read_pairs, with_intervals
from ._chunks import lazy_lengths
from ._graphs import map_batch, result_name

_INNER_AXES = {"lengths": 0, "stamps": 1, "windows": 2, "intervals": 2}  # after any of the batch


def needing_whole_paths(request: Request, given: IndexArrays) -> str | None:
    """Name an option that chunks of time cannot serve."""
    is_rule = isinstance(given.windows, WindowRule)
    needs = {
        "Words": request.words is not None,
        "intervals": given.intervals is not None,
        "stamps": given.stamps is not None,
        "padded": request.format == 2 and (given.lengths is not None or given.windows is not None),
        "a rule with lengths": is_rule and given.lengths is not None,
        "a set of windows for each path": len(getattr(given.windows, "shape", ())) > 2
        or _is_list_of_sets(given.windows),
    }
    return next((name for name, is_needed in needs.items() if is_needed), None)


def _is_list_of_sets(pairs: Any) -> bool:
    """Tell whether lists, or objects in an array, go deeper than one set of pairs."""
    if isinstance(pairs, da.Array):
        return False
    if items_of(pairs, 2) is not None:
        return True
    return isinstance(pairs, (list, tuple)) and any(arguments.as_array(item, "windows").ndim > 1 for item in pairs[:1])


def whole_result(request: Request, path: Any, paths: Paths, given: IndexArrays, option: str) -> Any:
    if (count := sum(map(bool, path.chunks[-2]))) > 1:
        raise InputError(
            f"{option} needs each path in one chunk of time, but path has {count}: pass path.rechunk({{-2: -1}})"
        )
    path = path.rechunk({path.ndim - 2: -1})
    request, counts = request._replace(padded=request.format == 2), _stamp_counts(given, path.shape)
    layout = layout_of(request, _described(request, paths, given, counts))
    if layout.windows is not None:
        raise InputError("every path must have the same number of windows, since a Dask array cannot be ragged")
    lazy = {} if given.lengths is None else {"lengths": lazy_lengths(given.lengths, path, paths, counts)}
    for name in ("stamps", "windows", "intervals"):
        if (value := getattr(given, name)) is None or isinstance(value, WindowRule):
            continue
        if not isinstance(value, da.Array):
            value = _stamp_array(value, path.shape) if name == "stamps" else _pair_array(value, path.shape, name)
        outer = path.chunks[:-2] if value.ndim > _INNER_AXES[name] else ()
        lazy[name] = da.asarray(value).rechunk((*outer, *[-1] * (value.ndim - len(outer))))  # type: ignore[no-untyped-call]
    inputs = [(path, path.ndim - 2), *((array, max(array.ndim - _INNER_AXES[name], 0)) for name, array in lazy.items())]
    rule, sizes = None if "windows" in lazy else given.windows, layout.axes[len(paths.axes) :] + layout.inner
    function = partial(_block, request, list(lazy), rule, layout.steps)
    return map_batch(result_name(request, path, lazy, repr(rule)), function, inputs, sizes, request.precision.dtype)


def _stamp_counts(given: IndexArrays, shape: tuple[int, ...]) -> Integers | None:
    """Return the lengths that a list of stamps without padding calls for, if `lengths` itself cannot be read yet."""
    if not isinstance(given.lengths, da.Array) or isinstance(given.stamps, da.Array) or len(shape) != 3:
        return None
    counts = np.array([np.size(item) for item in items_of(given.stamps, 1) or ()], np.int64)
    if (counts == shape[1]).all():
        return None
    check_one_for_each(len(counts), shape[0], "stamps", "an array")
    for index in np.flatnonzero((counts < 1) | (counts > shape[1]))[:1]:
        raise InputError(f"stamps[{index}] must have from 1 to {shape[1]} stamps, but it has {counts[index]}")
    return counts


def _stamp_array(stamps: Any, shape: tuple[int, ...]) -> Array:
    """Return stamps that are in memory as one array, which is padded if they are a ragged list."""
    if len(shape) != 3 or (items := items_of(stamps, 1)) is None:
        return times(stamps, "stamps")
    arrays = [times(item, f"stamps[{index}]") for index, item in enumerate(items)]
    joined = joined_times(arrays, "stamps")
    padded = np.zeros(shape[:-1], joined.dtype)
    padded[np.arange(shape[1]) < np.array([len(array) for array in arrays])[:, None]] = joined
    return padded


def _pair_array(value: Any, shape: tuple[int, ...], name: str) -> Array:
    pairs, counts = read_pairs(shape[:-2], value, name, arguments.integer_array if name == "windows" else times)
    return pairs if counts is None else pairs.reshape(*shape[:-2], counts[0], 2)


def _described(request: Request, paths: Paths, given: IndexArrays, stamp_counts: Integers | None) -> Paths:
    """Check all that is in memory, and the shapes and types of what is lazy."""
    lengths, windows, stamps, intervals = (None if isinstance(value, da.Array) else value for value in given)
    if isinstance(windows, WindowRule) and not windows._has_fixed_count and given.lengths is not None:
        raise InputError(f"{windows!r} cannot go with lengths, since a Dask array cannot hold ragged windows")
    if request.format == 2 and windows is not given.windows:
        raise InputError("with format 2 the values of windows decide the result's shape, so pass them in memory")
    if stamps is not given.stamps:
        check_time_type(given.stamps.dtype, "stamps")
        check_stamp_array(given.stamps.shape, paths)
    elif stamps is not None and lengths is not given.lengths and stamp_counts is None:  # padding may hold any stamps
        check_stamp_array(np.shape(items_of(stamps, 1) or stamps), paths)
        stamps = None
    paths = described(paths, IndexArrays(lengths if stamp_counts is None else stamp_counts, windows, stamps))
    if not given.has_pairs:
        return paths
    if windows is not given.windows:
        check_integers(given.windows, "windows")
        return paths._replace(windows=Windows(None, count_pairs(given.windows.shape, paths.axes, "windows")))
    if intervals is not given.intervals:
        check_time_type(given.intervals.dtype, "intervals")
        number = count_pairs(given.intervals.shape, paths.axes, "intervals")
        return paths._replace(windows=Windows(None, number, room=paths.longest))
    if intervals is not None and stamps is not given.stamps:  # so no stamps tell yet if their type is too coarse
        return with_intervals(paths, *read_pairs(paths.axes, intervals, "intervals", times))
    return described(paths, IndexArrays(intervals=intervals))


def _block(request: Request, names: list[str], rule: Any, steps: int | None, block: Array, *arrays: Array) -> Any:
    result = dispatch.values(request, (block,), **{"windows": rule, **dict(zip(names, arrays, strict=True))})
    if steps is None or result.shape[-2] == steps:
        return result
    # Another block has a longer window.
    widths = [(0, 0)] * (result.ndim - 2) + [(0, steps - result.shape[-2]), (0, 0)]
    return np.pad(result, widths, "edge") if result.shape[-2] else np.pad(result, widths)
