"""Results that may span chunks of time.

Each chunk of time is reduced, on its own, to its signature and its two end points. A tree of Chen joins puts in the
steps between chunks. So no task holds two chunks, and a chunk can be dropped as soon as it has been read.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize

import sigjit

from .._algebra.arrays import Array, DTypeLike, Integers
from .._api import arguments
from .._api.arguments import InputError
from .._api.batches import read_paths
from ._graphs import block_name, from_tasks, map_batch, take_rows

_Key = tuple[Any, ...]


class _Piece(NamedTuple):
    """Stretches of paths, with axes (..., windows or 1, values). Each has its own time from 0 to 1, no basepoint."""

    sigs: Array
    first: Array
    last: Array
    points: Integers  # none, where the stretch lies wholly in padding


class Job(NamedTuple):
    """The parameters of a call; its methods are the tasks. It holds no code, so each worker compiles its own."""

    m: Any  # a level, or Words for whole paths
    s: sigjit.Prepared | int | None  # None for signatures
    methods: str | None
    lead_lag: bool
    time: bool
    basepoint: bool
    dtype: DTypeLike | None
    workers: int | None
    d: int = 0  # the channels after lead_lag and time, once the path is known

    def in_memory(self, block: Array, lengths: Integers | None = None, **options: Any) -> Any:
        options |= {"lead_lag": self.lead_lag, "time": self.time, "basepoint": self.basepoint}
        options |= {"lengths": lengths, "dtype": self.dtype, "workers": self.workers}
        if self.s is None:
            return sigjit.sig(block, self.m, **options)
        return sigjit.logsig(block, self.s, self.methods, **options)

    def within(self, block: Array, lengths: Integers | None, *, offset: int, windows: Integers | None) -> Any:
        """Results that need only the chunk that starts at `offset`."""
        counts = None if lengths is None else np.minimum(lengths - offset, block.shape[-2])
        return self.in_memory(block, counts, windows=windows)

    def piece(self, block: Array, lengths: Integers | None, *, offset: int, windows: Integers | None) -> _Piece:
        block = arguments.real_array(block, "path")
        if windows is not None:
            starts, stops = windows.T
            sigs = self._sig(block, windows=windows)
            return _Piece(sigs, block[..., starts, :], block[..., stops - 1, :], (stops - starts)[:, None])
        size = block.shape[-2]
        points = np.full(block.shape[:-2], size) if lengths is None else np.clip(lengths - offset, 0, size)
        counts = np.asarray(np.maximum(points, 1))
        sigs = self._sig(block, lengths=None if lengths is None else counts)
        last = np.take_along_axis(block, counts[..., None, None] - 1, axis=-2)
        # A view would keep the whole chunk alive.
        return _Piece(sigs[..., None, :], block[..., :1, :].copy(), last, np.asarray(points)[..., None, None])

    def join(self, left: _Piece, right: _Piece) -> _Piece:
        points = left.points + right.points
        step = self._sig(np.stack(np.broadcast_arrays(left.last, right.first), axis=-2))
        sigs = self._product(self._share_of_time(left.sigs, left.points, points), self._share_of_time(step, 2, points))
        sigs = self._product(sigs, self._share_of_time(right.sigs, right.points, points))
        present = right.points > 0
        return _Piece(np.where(present, sigs, left.sigs), left.first, np.where(present, right.last, left.last), points)

    def finish(self, piece: _Piece, *, windowed: bool) -> Array:
        sigs = self._with_basepoint(piece)
        return self._result(sigs if windowed else sigs[..., 0, :])

    def prefixes(self, block: Array, before: _Piece | None, *, n: int) -> Array:
        """The prefixes that end in this chunk, given all that comes before it."""
        block = arguments.real_array(block, "path")
        if before is None:
            sigs = self._sig(block, format=2, basepoint=self.basepoint)
            return self._result(self._share_of_time(sigs, block.shape[-2], n))
        block = np.concatenate([before.last, block], axis=-2)
        start = self._share_of_time(self._with_basepoint(before), before.points, n)
        sigs = self._share_of_time(self._sig(block, format=2), block.shape[-2], n)
        return self._result(self._product(start, sigs))

    def _sig(self, path: Array, **options: Any) -> Array:
        sigs: Array = sigjit.sig(path, self.m, lead_lag=self.lead_lag, time=self.time, workers=self.workers, **options)
        return sigs

    def _product(self, a: Array, b: Array) -> Array:
        a, b = np.broadcast_arrays(a, b)
        return sigjit.sigcombine(a, b, self.d, self.m, workers=self.workers)

    def _share_of_time(self, sigs: Array, points: Integers | int, total: Integers | int) -> Array:
        """Shrink the time of a stretch of `points` points to its share of a path of `total`."""
        if not self.time:
            return sigs
        scales = np.where(np.arange(self.d) == self.d - 1, (points - 1) / np.maximum(total - 1, 1), 1.0)
        axes = np.broadcast_shapes(sigs.shape[:-1], scales.shape[:-1])
        sigs, scales = (np.broadcast_to(array, (*axes, array.shape[-1])) for array in (sigs, scales))
        return sigjit.sigscale(sigs, scales, self.m, workers=self.workers)

    def _with_basepoint(self, piece: _Piece) -> Array:
        if not self.basepoint:
            return piece.sigs
        return self._product(self._sig(piece.first[..., None, :], basepoint=True), piece.sigs)

    def _result(self, sigs: Array) -> Array:
        if self.s is not None:
            sigs = sigjit.sigtologsig(sigs, self.s, self.methods, workers=self.workers)
        with np.errstate(over="ignore"):  # float32 overflows to inf in silence, as it does in memory
            return sigs.astype(np.dtype(self.dtype), copy=False)


class _Tasks:
    """Adds the tasks of one block of the batch to `graph`. Chunks of time count from 0, leaving out empty ones."""

    def __init__(
        self, graph: dict[_Key, Any], token: str, job: Job, path: Any, lengths: Any, index: tuple[int, ...]
    ) -> None:
        self.graph, self.token, self.job, self.index = graph, token, job, index
        name = block_name(path)
        self.blocks = [(name, *index, chunk, 0) for chunk, size in enumerate(path.chunks[-2]) if size]
        self.edges = _edges(path)
        self.lengths = None if lengths is None else (block_name(lengths), *index)

    def _add(self, kind: str, place: tuple[int, ...], task: tuple[Any, ...]) -> _Key:
        key = (f"sigjit-{kind}-{self.token}", *self.index, *place)
        self.graph[key] = task
        return key

    def _reading(self, method: Callable[..., Any], chunk: int, windows: Integers | None) -> tuple[Any, ...]:
        start, stop = self.edges[chunk : chunk + 2]
        local = None if windows is None else np.clip(windows, start, stop) - start
        return partial(method, offset=start, windows=local), self.blocks[chunk], self.lengths

    def _span(self, start: int, stop: int) -> _Key:
        """The piece of whole chunks. Spans split at the roundest number, so that all of them share one tree."""
        if stop - start == 1:
            return self._add("piece", (start,), self._reading(self.job.piece, start, None))
        key = (f"sigjit-join-{self.token}", *self.index, start, stop)
        if key not in self.graph:
            bit = (start ^ (stop - 1)).bit_length() - 1
            middle = (stop - 1) >> bit << bit
            self.graph[key] = (self.job.join, self._span(start, middle), self._span(middle, stop))
        return key

    def whole(self) -> tuple[Any, ...]:
        if len(self.blocks) == 1:
            return self._reading(self.job.within, 0, None)
        return partial(self.job.finish, windowed=False), self._span(0, len(self.blocks))

    def prefixes(self, chunk: int) -> tuple[Any, ...]:
        if len(self.blocks) == 1:
            return partial(self.job.in_memory, format=2), self.blocks[0]
        return partial(self.job.prefixes, n=self.edges[-1]), self.blocks[chunk], self._span(0, chunk) if chunk else None

    def windows(self, number: int, first: int, last: int, windows: Integers) -> tuple[Any, ...]:
        """A group of windows that all start in chunk `first` and end in chunk `last`."""
        if first == last:
            return self._reading(self.job.within, first, windows)
        if (windows[:, 0] == self.edges[first]).all():
            head = self._span(first, last)
        else:
            head = self._add("head", (number,), self._reading(self.job.piece, first, windows))
            if last > first + 1:
                head = self._add("body", (number,), (self.job.join, head, self._span(first + 1, last)))
        tail = self._add("tail", (number,), self._reading(self.job.piece, last, windows))
        return partial(self.job.finish, windowed=True), (self.job.join, head, tail)


def _edges(path: Any) -> list[int]:
    return [0, *accumulate(size for size in path.chunks[-2] if size)]


def _window_groups(windows: Integers, edges: list[int]) -> tuple[list[tuple[int, int, Integers]], Integers]:
    """The windows by their first and last chunk, and the order into which that puts them."""
    if not len(windows):
        return [(0, 0, windows)], np.arange(0)
    chunks = np.searchsorted(edges, windows - np.array([0, 1]), side="right") - 1
    order = np.lexsort(chunks.T[::-1])
    chunks, windows = chunks[order], windows[order]
    cuts = [0, *(np.flatnonzero((chunks[1:] != chunks[:-1]).any(axis=1)) + 1).tolist(), len(order)]
    return [(int(chunks[a, 0]), int(chunks[a, 1]), windows[a:b]) for a, b in pairwise(cuts)], order


def _checked_lengths(lengths: Any, *, shape: tuple[int, ...], windows: Any, stamp_counts: Integers | None) -> Integers:
    stamps = None if stamp_counts is None else [np.broadcast_to(0, count) for count in stamp_counts]
    read_paths(np.broadcast_to(0.0, shape), lengths, windows, stamps)
    return arguments.integer_array(lengths, "lengths")


def lazy_lengths(lengths: Any, path: Any, windows: Integers | None, stamp_counts: Integers | None = None) -> Any:
    """In the chunks of the batch. The values of a Dask array can be checked only when they are computed."""
    check = partial(_checked_lengths, shape=path.shape, windows=windows, stamp_counts=stamp_counts)
    if not isinstance(lengths, da.Array):
        return da.from_array(check(lengths), chunks=path.chunks[:-2])  # type: ignore[no-untyped-call]
    if lengths.shape != path.shape[:-2] or lengths.dtype.kind not in "iu":
        raise InputError(
            f"lengths must hold integers and have shape {path.shape[:-2]}, one for each path, "
            f"but it has dtype {lengths.dtype} and shape {lengths.shape}"
        )
    name = f"sigjit-lengths-{tokenize(lengths, path.shape, windows, stamp_counts)}"
    whole = lengths.rechunk(-1)  # type: ignore[no-untyped-call]
    return map_batch(name, check, [(whole, whole.ndim)], [], np.int64).rechunk(path.chunks[:-2])


def joined_result(job: Job, path: Any, lengths: Any, windows: Integers | None, width: int, *, prefixes: bool) -> Any:
    lengths = None if lengths is None else lazy_lengths(lengths, path, windows)
    if windows is None or (has_points := windows[:, 0] < windows[:, 1]).all():
        return _flat_result(job, path, prefixes, lengths, windows, width)
    result = _flat_result(job, path, prefixes, lengths, windows[has_points], width)
    return take_rows(result, np.cumsum(has_points) * has_points - 1)


def _flat_result(job: Job, path: Any, prefixes: bool, lengths: Any, windows: Integers | None, width: int) -> Any:
    token = tokenize(repr(job), path, prefixes, lengths, windows)
    name = f"sigjit-{'sig' if job.s is None else 'logsig'}-{token}"
    edges, chunks = _edges(path), list(path.chunks[:-2])
    if prefixes:
        steps = [(edge - 1) * (1 + job.lead_lag) + job.basepoint for edge in edges[1:]]
        chunks.append(tuple(int(stop - start) for start, stop in pairwise([0, *steps])))
    elif windows is not None:
        groups, order = _window_groups(windows, edges)
        chunks.append(tuple(len(group[2]) for group in groups))

    graph: dict[Any, Any] = {}
    for index in np.ndindex(path.numblocks[:-2]):
        tasks = _Tasks(graph, token, job, path, lengths, index)
        if prefixes:
            for chunk in range(len(edges) - 1):
                graph[(name, *index, chunk, 0)] = tasks.prefixes(chunk)
        elif windows is not None:
            for number, group in enumerate(groups):
                graph[(name, *index, number, 0)] = tasks.windows(number, *group)
        else:
            graph[(name, *index, 0)] = tasks.whole()

    result = from_tasks(name, graph, [path] if lengths is None else [path, lengths], [*chunks, (width,)], job.dtype)
    if windows is not None and (np.diff(order) < 0).any():
        return take_rows(result, np.argsort(order))
    return result
