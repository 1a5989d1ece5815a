"""Run a checked call on a batch of paths. Results and upstream gradients are flat arrays of rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, Integers, concatenated_ranges
from .._algebra.sizes import signature_length
from .batch import Augmentation, Batch, whole_paths
from .drivers import with_fallback
from .lie import Lie, shared_lie
from .limits import require_rows
from .pieces import Cut, add_joined_gradient, cut_at_windows, cut_equal_paths, cut_evenly, joined_values
from .planner import Task, plan
from .rows import Execution
from .sweeps import sweep_backward, sweep_forward

_SLAB_BYTES = 2**22  # of signatures to join at a time, so that they stay in the cache
_FEWEST_PIECES = 32  # at a time, to fill the lanes of several threads


class Call(NamedTuple):
    task: Task
    lie: Lie | None  # None for signatures
    batch: Batch
    augmentation: Augmentation
    windows: Integers | None
    how: Execution


def values(call: Call, row_count: int, width: int) -> Array:
    call = _simplified(call)
    out = np.empty((row_count, width), call.how.dtype)
    if row_count:
        with_fallback(lambda: _fill(call, out))
    return out


def gradient(call: Call, upstream: Array) -> Array:
    """Shaped like the batch's points."""

    def run() -> Array:
        result = np.zeros(call.batch.points.shape, call.how.dtype)
        if len(upstream):
            _add_gradient(_simplified(call), upstream, result)
        return result

    return with_fallback(run)


def _simplified(call: Call) -> Call:
    """One channel has no brackets, so its log signature is its displacement."""
    if call.task.d == 1 and call.lie and call.task.method != "X":
        return call._replace(task=call.task._replace(m=1), lie=shared_lie(1, 1, False))
    return call


def _fill(call: Call, out: Array) -> None:
    task, lie, batch, augmentation, windows, how = call
    if windows is not None and task.prefixes:
        _fill(_windows_as_paths(call, windows)[0], out)
    elif windows is not None:
        for span, cut in _window_slabs(call, windows):
            out[span] = how.rounded(joined_values(task._replace(itemsize=8), lie, cut, how))
    else:
        segments = whole_paths(batch, augmentation, task.prefixes)
        chosen = plan(task, batch.paths, *segments.sizes())
        if chosen.pieces == 1:
            sweep_forward(task, lie, segments, out, how.workers, chosen)
        else:
            for span, _, cut in _even_slabs(call, chosen.pieces):
                share = chosen._replace(seconds=chosen.seconds * cut.paths / batch.paths)
                out[span] = how.rounded(joined_values(task, lie, cut, how, share))


def _add_gradient(call: Call, upstream: Array, result: Array) -> None:
    task, lie, batch, augmentation, windows, how = call
    if windows is not None and task.prefixes:
        copied, sources = _windows_as_paths(call, windows)
        with np.errstate(all="ignore"):
            np.add.at(result, sources, gradient(copied, upstream))
    elif windows is not None:
        for span, cut in _window_slabs(call, windows):
            add_joined_gradient(task._replace(itemsize=8), lie, cut, upstream[span], result, how)
    else:
        segments = whole_paths(batch, augmentation, task.prefixes)
        chosen = plan(task, batch.paths, *segments.sizes())
        if chosen.pieces == 1:
            sweep_backward(task, lie, segments, upstream, result, None, how.workers, chosen)
        else:
            for span, points, cut in _even_slabs(call, chosen.pieces):
                add_joined_gradient(task, lie, cut, upstream[span], result[points], how)


def _windows_as_paths(call: Call, windows: Integers) -> tuple[Call, Integers]:
    """The same call on a copy of each window, and where each copied point came from."""
    starts = (call.batch.extents()[0][:, None] + windows[:, 0]).ravel()
    lengths = np.tile(windows[:, 1] - windows[:, 0], call.batch.paths)
    require_rows(int(lengths.sum()), call.batch.points.shape[1] + 1, 8, "a copy of a window's point")
    sources = concatenated_ranges(starts, lengths)
    batch = Batch(call.batch.points[sources], len(starts), 0, (np.cumsum(lengths) - lengths, lengths))
    return call._replace(batch=batch, windows=None), sources


def _even_slabs(call: Call, pieces: int) -> Iterator[tuple[slice, slice, Cut]]:
    """A few paths at a time, each in so many pieces, with their rows of results and of points."""
    points, paths, length, ragged = call.batch
    fitting = _SLAB_BYTES // 8 // (8 * signature_length(call.task.d, call.task.m))
    at_once = -(-max(fitting // _FEWEST_PIECES, 1) * _FEWEST_PIECES // pieces)
    for first in range(0, paths, at_once):
        span = slice(first, first + at_once)
        if ragged is None:
            cut = cut_equal_paths(min(at_once, paths - first), length, call.augmentation, pieces)
            yield (
                span,
                slice(first * length, None),
                cut._replace(pieces=cut.pieces._replace(points=points[first * length :])),
            )
        else:
            yield span, slice(None), cut_evenly(points, ragged[0][span], ragged[1][span], call.augmentation, pieces)


def _window_slabs(call: Call, windows: Integers) -> Iterator[tuple[slice, Cut]]:
    """A few paths at a time, or a few windows of one path, with the rows of results that they make."""
    starts, count = call.batch.extents()[0], len(windows)
    fitting = max(_SLAB_BYTES // (8 * signature_length(call.task.d, call.task.m)), 1)
    # Each slab goes over its first window's points again, so it should hold several windows' worth.
    longest = int((windows[:, 1] - windows[:, 0]).max())
    overlap = count * longest // int(windows[:, 1].max() - windows[:, 0].min())
    at_once = min(max(fitting, 4 * overlap), count)
    paths_at_once = max(fitting // count, 1)
    for path in range(0, len(starts), paths_at_once):
        some_paths = starts[path : path + paths_at_once]
        for window in range(0, count, at_once):
            some = windows[window : window + at_once]
            first = path * count + window
            cut = cut_at_windows(call.batch.points, some_paths, some, call.augmentation, call.task.d)
            yield slice(first, first + len(some_paths) * len(some)), cut
