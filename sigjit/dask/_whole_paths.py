"""Options that need all of a path's points together. Each block of the batch is then one in-memory call."""

from functools import partial
from typing import Any, NamedTuple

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
from .._paths.rules import DyadicWindows, WindowRule
from .._paths.shapes import WINDOWS_WITH_INTERVALS, check_one_for_each, check_stamp_array, count_pairs
from .._paths.stamps import check_time_type, items_of, joined_times, times
from .._paths.window_sets import read_pairs, with_intervals
from ._chunks import lazy_lengths
from ._graphs import map_batch, result_name


class Cuts(NamedTuple):
    """The arguments that describe the points of each path."""

    lengths: Any
    stamps: Any
    windows: Any
    intervals: Any


def needing_whole_paths(request: Request, cuts: Cuts) -> str | None:
    """Name an option that chunks of time cannot serve."""
    is_rule = isinstance(cuts.windows, WindowRule)
    needs = {
        "Words": request.words is not None,
        "intervals": cuts.intervals is not None,
        "stamps": cuts.stamps is not None,
        "padded": request.format == 2 and (cuts.lengths is not None or cuts.windows is not None),
        "a rule with lengths": is_rule and cuts.lengths is not None,
        "a set of windows for each path": len(getattr(cuts.windows, "shape", ())) > 2 or _is_list_of_sets(cuts.windows),
    }
    return next((name for name, is_needed in needs.items() if is_needed), None)


def _is_list_of_sets(pairs: Any) -> bool:
    """Tell whether lists, or objects in an array, go deeper than one set of pairs."""
    if isinstance(pairs, da.Array):
        return False
    if items_of(pairs, 2) is not None:
        return True
    return isinstance(pairs, (list, tuple)) and any(arguments.as_array(item, "windows").ndim > 1 for item in pairs[:1])


def whole_result(request: Request, path: Any, paths: Paths, cuts: Cuts, option: str) -> Any:
    if (count := sum(map(bool, path.chunks[-2]))) > 1:
        raise InputError(
            f"{option} needs each path in one chunk of time, but path has {count}: pass path.rechunk({{-2: -1}})"
        )
    path = path.rechunk({path.ndim - 2: -1})
    request, counts = request._replace(padded=request.format == 2), _stamp_counts(cuts, path.shape)
    layout = layout_of(request, _described(request, paths, cuts, counts))
    if layout.windows is not None:
        raise InputError("every path must have the same number of windows, since a Dask array cannot be ragged")
    lazy = {} if cuts.lengths is None else {"lengths": lazy_lengths(cuts.lengths, path, paths, counts)}
    shared: dict[str, Any] = {}
    for name, inner_axes in (("stamps", 1), ("windows", 2), ("intervals", 2)):
        value = getattr(cuts, name)
        if value is None or isinstance(value, WindowRule):
            shared[name] = value
            continue
        if not isinstance(value, da.Array):
            value = _stamp_array(value, path.shape) if name == "stamps" else _pair_array(value, path.shape, name)
        outer = path.chunks[:-2] if value.ndim > inner_axes else ()
        lazy[name] = da.asarray(value).rechunk((*outer, *[-1] * (value.ndim - len(outer))))  # type: ignore[no-untyped-call]
    inner_ndim = {"lengths": 0, "stamps": 1, "windows": 2, "intervals": 2}
    inputs = [(path, path.ndim - 2), *((array, max(array.ndim - inner_ndim[name], 0)) for name, array in lazy.items())]
    function, sizes = (
        partial(_block, request, list(lazy), shared, layout.steps),
        layout.axes[len(paths.axes) :] + layout.inner,
    )
    return map_batch(result_name(request, path, lazy, repr(shared)), function, inputs, sizes, request.precision.dtype)


def _stamp_counts(cuts: Cuts, shape: tuple[int, ...]) -> Integers | None:
    """Return the lengths that a list of stamps without padding calls for, if `lengths` itself cannot be read yet."""
    if not isinstance(cuts.lengths, da.Array) or isinstance(cuts.stamps, da.Array) or len(shape) != 3:
        return None
    counts = np.array([np.size(item) for item in items_of(cuts.stamps, 1) or ()], np.int64)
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


def _described(request: Request, paths: Paths, cuts: Cuts, stamp_counts: Integers | None) -> Paths:
    """Check all that is in memory, and the shapes and types of what is lazy."""
    lengths, stamps, windows, intervals = (None if isinstance(value, da.Array) else value for value in cuts)
    if isinstance(windows, WindowRule) and not isinstance(windows, DyadicWindows) and cuts.lengths is not None:
        raise InputError(f"{windows!r} cannot go with lengths, since a Dask array cannot hold ragged windows")
    if request.format == 2 and windows is not cuts.windows:
        raise InputError("with format 2 the values of windows decide the result's shape, so pass them in memory")
    if cuts.windows is not None and cuts.intervals is not None:
        raise InputError(WINDOWS_WITH_INTERVALS)
    if stamps is not cuts.stamps:
        check_time_type(cuts.stamps.dtype, "stamps")
        check_stamp_array(cuts.stamps.shape, paths)
    elif stamps is not None and lengths is not cuts.lengths and stamp_counts is None:  # padding may hold any stamps
        check_stamp_array(np.shape(items_of(stamps, 1) or stamps), paths)
        stamps = None
    paths = described(paths, lengths if stamp_counts is None else stamp_counts, windows, stamps)
    if windows is not cuts.windows:
        check_integers(cuts.windows, "windows")
        return paths._replace(windows=Windows(None, count_pairs(cuts.windows.shape, paths.axes, "windows")))
    if intervals is not cuts.intervals:
        check_time_type(cuts.intervals.dtype, "intervals")
        return paths._replace(
            windows=Windows(None, count_pairs(cuts.intervals.shape, paths.axes, "intervals"), None, paths.longest)
        )
    if intervals is not None and stamps is not cuts.stamps:  # so no stamps tell yet if their type is too coarse
        return with_intervals(paths, *read_pairs(paths.axes, intervals, "intervals", times))
    return described(paths, intervals=intervals)


def _block(
    request: Request, names: list[str], shared: dict[str, Any], steps: int | None, block: Array, *arrays: Array
) -> Any:
    result = dispatch.values(request, (block,), **shared, **dict(zip(names, arrays, strict=True)))
    if steps is None or result.shape[-2] == steps:
        return result
    # Another block has a longer window.
    widths = [(0, 0)] * (result.ndim - 2) + [(0, steps - result.shape[-2]), (0, 0)]
    return np.pad(result, widths, "edge") if result.shape[-2] else np.pad(result, widths)
