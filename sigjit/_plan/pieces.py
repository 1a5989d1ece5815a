"""Results for ranges of paths, by cutting the paths into pieces and joining the pieces' signatures.

One long path is one range of many pieces. Windows are many ranges, cut wherever one starts or stops.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, Integers
from .._algebra.sizes import signature_length
from .._kernels.joins import JoinJob
from .._kernels.maps import Combine, Scale
from . import costs, rows, threads
from .batch import Augmentation, Batch, Segments, listed_segments
from .lie import Lie
from .limits import require_rows
from .planner import SIGNATURE, Plan, Task
from .rows import Execution
from .sweeps import sweep_backward, sweep_forward


class Cut(NamedTuple):
    """Range i of every path joins its pieces from `starts[i]` up to `stops[i]`."""

    paths: int
    pieces: Segments
    starts: Integers
    stops: Integers
    time_scales: Array | None = None  # for each range, what stretches its time to 1
    basepoints: Segments | None = None  # for each range of each path, the step from the origin


def cut_evenly(points: Array, starts: Integers, lengths: Integers, augmentation: Augmentation, pieces: int) -> Cut:
    cuts = (lengths[:, None] - 1) * np.arange(pieces + 1) // pieces
    from_origin = (np.arange(pieces) == 0) & augmentation.basepoint
    moves = augmentation.moves_of(lengths)[:, None]
    firsts, counts = starts[:, None] + cuts[:, :-1], cuts[:, 1:] - cuts[:, :-1] + 1
    segments = listed_segments(points, firsts, counts, moves, from_origin, augmentation)
    return Cut(len(starts), segments, np.array([0]), np.array([pieces]))


@lru_cache(maxsize=32)
def cut_equal_paths(paths: int, length: int, augmentation: Augmentation, pieces: int) -> Cut:
    """Without its points. It is kept, because other threads would stand idle while it was made again."""
    batch = Batch(np.empty((0, 0)), paths, length)
    return cut_evenly(batch.points, *batch.extents(), augmentation, pieces)


def cut_at_windows(points: Array, starts: Integers, windows: Integers, augmentation: Augmentation, d: int) -> Cut:
    firsts, lasts = windows[:, 0], windows[:, 1] - 1
    # Long pieces are cut further, so that they can share lanes and threads.
    low, high = int(firsts.min()), int(lasts.max())
    marks = np.sort(np.concatenate([firsts, lasts, np.arange(low, high, max((high - low) // 128, 2048))]))
    cuts = marks[np.concatenate([[True], marks[1:] != marks[:-1]])]
    first_pieces, stop_pieces = np.searchsorted(cuts, firsts), np.searchsorted(cuts, lasts)
    # What lies between windows is never read.
    covered = np.cumsum(np.bincount(first_pieces, minlength=len(cuts)) - np.bincount(stop_pieces, minlength=len(cuts)))
    counts = np.diff(cuts, append=cuts[-1]) * (covered > 0) + 1
    moves = augmentation.moves_of(lasts - firsts + 1)
    longest = int(moves.max())
    pieces = listed_segments(points, starts[:, None] + cuts, counts, longest, False, augmentation)
    time_scales = basepoints = None
    if augmentation.time and moves.min() != longest:
        time_scales = np.ones((len(starts) * len(windows), d))
        time_scales[:, -1] = np.tile(longest / np.maximum(moves, 1), len(starts))
    if augmentation.basepoint:
        basepoints = listed_segments(points, starts[:, None] + firsts, np.ones(1, np.int64), 0, True, augmentation)
    return Cut(len(starts), pieces, first_pieces, stop_pieces, time_scales, basepoints)


def joined_values(task: Task, lie: Lie | None, cut: Cut, how: Execution, chosen: Plan | None = None) -> Array:
    """One row for each range of each path. `chosen` is the plan for the pieces, if there is one yet."""
    exact = how.in_float64()
    if chosen and lie and chosen.kernel.method in ("C", "O"):  # joining these as signatures would lose digits
        logs = np.empty((cut.pieces.paths, lie.length))
        sweep_forward(task, lie, cut.pieces, logs, how.workers, chosen)
        return rows.fold_logs(lie, logs, chosen.pieces, exact)
    sigs = _joined(task, cut, _signatures(task, cut.pieces, how, chosen), how)
    if cut.time_scales is not None:
        sigs = rows.binary(Scale, task.d, task.m, sigs, cut.time_scales, exact)[0]
    if cut.basepoints is not None:
        sigs = rows.binary(Combine, task.d, task.m, _signatures(task, cut.basepoints, how), sigs, exact)[0]
    return rows.logarithm(lie, task.method == "X", sigs, how) if lie else sigs


def add_joined_gradient(
    task: Task, lie: Lie | None, cut: Cut, upstream: Array, gradient: Array, how: Execution
) -> None:
    d, m, exact = task.d, task.m, how.in_float64()
    pieces = _lower_signatures(task, cut.pieces, how)
    bar = upstream
    if lie or cut.time_scales is not None or cut.basepoints is not None:
        joined = scaled = sigs = _joined(task, cut, pieces, how)
        if cut.time_scales is not None:
            scaled = sigs = rows.binary(Scale, d, m, joined, cut.time_scales, exact)[0]
        if cut.basepoints is not None:
            jumps = _lower_signatures(task, cut.basepoints, how)
            sigs = rows.binary(Combine, d, m, jumps, scaled, exact)[0]
        if lie:
            bar = rows.logarithm(lie, task.method == "X", sigs, exact, bar)
        if cut.basepoints is not None:
            jumps_bar, bar = rows.binary(Combine, d, m, jumps, scaled, exact, bar)
            _add_gradient(task, cut.basepoints, jumps_bar, gradient, how)
        if cut.time_scales is not None:
            bar = rows.binary(Scale, d, m, joined, cut.time_scales, exact, bar)[0]
    pieces_bar = np.zeros_like(pieces)
    _join(task, cut, pieces, bar.astype(np.float64, copy=False), pieces_bar, how)
    _add_gradient(task, cut.pieces, pieces_bar, gradient, how)


def _signatures(task: Task, segments: Segments, how: Execution, chosen: Plan | None = None) -> Array:
    width = signature_length(task.d, task.m)
    require_rows(segments.paths, 4 * width, 8, "scratch space")  # the joins take a few times as much again
    sigs = np.empty((segments.paths, width))
    whole = task._replace(method=SIGNATURE, gradient=False, pruning="")
    sweep_forward(whole, None, segments, sigs, how.workers, chosen)
    return sigs


def _lower_signatures(task: Task, segments: Segments, how: Execution) -> Array:
    """With zeros for the top level, on which no gradient depends."""
    width = signature_length(task.d, task.m)
    require_rows(segments.paths, 6 * width, 8, "scratch space")
    sigs = np.zeros((segments.paths, width))
    if task.m > 1:
        lower = _signatures(task._replace(m=task.m - 1), segments, how)
        sigs[:, : lower.shape[1]] = lower
    return sigs


def _joined(task: Task, cut: Cut, pieces: Array, how: Execution) -> Array:
    joined = np.empty((cut.paths * len(cut.starts), pieces.shape[1]))
    _join(task, cut, pieces, joined, None, how)
    return joined


def _join(task: Task, cut: Cut, pieces: Array, joined: Array, pieces_bar: Array | None, how: Execution) -> None:
    by_path = pieces.reshape(cut.paths, -1, pieces.shape[1])
    joins = (2 * len(pieces) + len(joined)) * (1 if pieces_bar is None else 3)
    job = JoinJob(task.d, task.m, cut.starts, cut.stops, by_path, joined, pieces_bar)
    threads.run(job, joins * costs.join(task.d, task.m) * 1e-9, how.workers)


def _add_gradient(task: Task, segments: Segments, upstream: Array, gradient: Array, how: Execution) -> None:
    heads = np.zeros((segments.paths, gradient.shape[1]), gradient.dtype)
    sweep_backward(task._replace(method=SIGNATURE), None, segments, upstream, gradient, heads, how.workers)
    with np.errstate(all="ignore"):
        np.add.at(gradient, segments.first_points(), heads)
