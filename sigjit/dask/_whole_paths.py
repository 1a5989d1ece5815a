"""Options that need all of a path's points together. Each block of the batch is then one in-memory call."""

from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize

from .._base import arguments
from .._base.arrays import Array, Integers
from .._base.errors import InputError
from .._call.layout import padded_points
from .._call.words import Words
from .._paths.loading import read_paths
from .._paths.rules import DyadicWindows, WindowRule
from .._paths.stamps import items_of, joined_times, times
from .._paths.window_sets import read_pairs
from ._chunks import Job, lazy_lengths
from ._graphs import map_batch


class Cuts(NamedTuple):
    """The arguments that describe the points of each path."""

    lengths: Any
    stamps: Any
    windows: Any
    intervals: Any


def needing_whole_paths(job: Job, cuts: Cuts, *, prefixes: bool) -> str | None:
    """Name an option that chunks of time cannot serve."""
    is_rule = isinstance(cuts.windows, WindowRule)
    needs = {
        "Words": isinstance(job.m, Words),
        "intervals": cuts.intervals is not None,
        "stamps": cuts.stamps is not None,
        "padded": prefixes and (cuts.lengths is not None or cuts.windows is not None),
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


def whole_result(job: Job, path: Any, cuts: Cuts, width: int, option: str, *, prefixes: bool) -> Any:
    if (count := sum(map(bool, path.chunks[-2]))) > 1:
        raise InputError(
            f"{option} needs each path in one chunk of time, but path has {count}: pass path.rechunk({{-2: -1}})"
        )
    path = path.rechunk({path.ndim - 2: -1})
    counts = _stamp_counts(cuts, path.shape)
    sizes = _checked_sizes(job, path.shape, cuts, counts, prefixes=prefixes)
    lazy = {} if cuts.lengths is None else {"lengths": lazy_lengths(cuts.lengths, path, None, counts)}
    shared: dict[str, Any] = {"format": 2, "padded": True} if prefixes else {}
    for name, own_axes in (("stamps", 1), ("windows", 2), ("intervals", 2)):
        value = getattr(cuts, name)
        if value is None or isinstance(value, WindowRule):
            shared[name] = value
            continue
        if not isinstance(value, da.Array):
            value = _stamp_array(value, path.shape) if name == "stamps" else _pair_array(value, path.shape, name)
        outer = path.chunks[:-2] if value.ndim > own_axes else ()
        lazy[name] = da.asarray(value).rechunk((*outer, *[-1] * (value.ndim - len(outer))))  # type: ignore[no-untyped-call]
    own_ndim = {"lengths": 0, "stamps": 1, "windows": 2, "intervals": 2}
    inputs = [(path, path.ndim - 2), *((array, max(array.ndim - own_ndim[name], 0)) for name, array in lazy.items())]
    # Words print only in part, so the token takes them whole.
    token = tokenize(repr(job), getattr(job.m, "_text", None), path, lazy, repr(shared))
    function = partial(_block, job, list(lazy), shared, sizes.get("steps"))
    name = f"sigjit-{'sig' if job.s is None else 'logsig'}-{token}"
    return map_batch(name, function, inputs, [*sizes.values(), width], job.dtype)


def _stamp_counts(cuts: Cuts, shape: tuple[int, ...]) -> Integers | None:
    """Return the lengths that a list of stamps without padding calls for, if `lengths` itself cannot be read yet."""
    if not isinstance(cuts.lengths, da.Array) or isinstance(cuts.stamps, da.Array) or len(shape) != 3:
        return None
    counts = np.array([np.size(item) for item in items_of(cuts.stamps, 1) or ()], np.int64)
    if (counts == shape[1]).all():
        return None
    if len(counts) != shape[0]:
        raise InputError(f"stamps must have an array for each of the {shape[0]} paths, but it has {len(counts)}")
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


def _checked_sizes(
    job: Job, shape: tuple[int, ...], cuts: Cuts, stamp_counts: Integers | None, *, prefixes: bool
) -> dict[str, int]:
    """Check all that is not lazy, and return the sizes of the result's axes for windows and for prefixes."""
    if (
        isinstance(cuts.windows, WindowRule)
        and not isinstance(cuts.windows, DyadicWindows)
        and cuts.lengths is not None
    ):
        raise InputError(f"{cuts.windows!r} cannot go with lengths, since a Dask array cannot hold ragged windows")
    if prefixes and isinstance(cuts.windows, da.Array):
        raise InputError("with format 2 the values of windows decide the result's shape, so pass them in memory")
    lengths, stamps, windows, intervals = (
        np.broadcast_to(np.zeros((), value.dtype), value.shape) if isinstance(value, da.Array) else value
        for value in cuts
    )
    if stamp_counts is not None:
        lengths = stamp_counts
    elif isinstance(cuts.lengths, da.Array):  # whose padding may hold any stamps
        lengths, stamps = None, None if stamps is None else np.broadcast_to(0, np.shape(items_of(stamps, 1) or stamps))
    batch = read_paths(np.broadcast_to(0.0, shape), lengths, windows, stamps, intervals)
    sizes = {}
    if batch.windows is not None:
        numbers = {len(batch.windows)} if batch.window_counts is None else set(batch.window_counts.tolist())
        if len(numbers) > 1:
            raise InputError("every path must have the same number of windows, since a Dask array cannot be ragged")
        sizes["windows"] = numbers.pop()
    if prefixes:
        points = padded_points(batch, cuts.windows)
        sizes["steps"] = (points - 1) * (1 + job.lead_lag) + job.basepoint if points else 0
    return sizes


def _block(job: Job, names: list[str], shared: dict[str, Any], steps: int | None, block: Array, *arrays: Array) -> Any:
    result = job.in_memory(block, **shared, **dict(zip(names, arrays, strict=True)))
    if steps is None or result.shape[-2] == steps:
        return result
    # Another block has a longer window.
    widths = [(0, 0)] * (result.ndim - 2) + [(0, steps - result.shape[-2]), (0, 0)]
    return np.pad(result, widths, "edge") if result.shape[-2] else np.pad(result, widths)
