"""Results that may span chunks of time.

Each chunk of time is reduced, on its own, to its signature and its two end points. A tree of Chen joins puts in the
steps between chunks. So no task holds two chunks, and a chunk can be dropped as soon as it has been read.

Where method "C", "O" or "A" is named, log signatures stand in for signatures, and the BCH formula joins them.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize

from .._algebra.sizes import limited
from .._base import wide
from .._base.arrays import Array, Integers
from .._base.errors import InputError
from .._base.precision import Precision
from .._call import dispatch, methods
from .._call.prepared import Prepared
from .._call.request import Request
from .._paths.loading import described
from .._paths.paths import Paths
from .._paths.points import real_points
from .._paths.shapes import IndexArrays, check_listed_stamps
from ._graphs import block_name, from_tasks, map_batch, result_name, take_rows

_Key = tuple[Any, ...]


class _Piece(NamedTuple):
    """Stretches of paths, with axes (..., windows or 1, values). Each has its own time from 0 to 1, no basepoint."""

    values: Array
    first: Array  # as WIDE, like `last`
    last: Array
    points: Integers  # none, where the stretch lies wholly in padding


class Joiner(NamedTuple):
    """A request for `d` channels, after its transform. Its methods are the tasks. Each worker compiles for itself."""

    request: Request
    d: int
    formula: Prepared | None  # whose BCH formula joins the pieces, if they are log signatures

    @classmethod
    def of(cls, request: Request, channels: int) -> "Joiner":
        """Find out whether the method that is named needs a formula."""
        d, method = request.transform.dimension(channels), "S"
        if request.operation == "logsig":
            s = request.prepared or methods.for_a_level(d, request.m, request.methods, False)
            if not methods.is_default(s, request.methods):
                method = methods.path_method(s, request.methods, gradient=False)
        if method not in "COA":
            return cls(request, d, None)
        return cls(request, d, methods.shared_prepared(d, request.m, method.replace("A", "O") + "H" * s._basis.hall))

    def within(self, block: Array, lengths: Integers | None, *, offset: int, windows: Integers | None) -> Any:
        """Results that need only the chunk that starts at `offset`."""
        counts = None if lengths is None else np.minimum(lengths - offset, block.shape[-2])
        return dispatch.values(self.request, (block,), counts, windows)

    def piece(self, block: Array, lengths: Integers | None, *, offset: int, windows: Integers | None) -> _Piece:
        block = real_points(block, "path")
        if windows is not None:
            starts, stops = windows.T
            ends = wide.widened(block[..., starts, :]), wide.widened(block[..., stops - 1, :])
            return _Piece(self._values(block, windows=windows), *ends, (stops - starts)[:, None])
        size = block.shape[-2]
        points = np.full(block.shape[:-2], size) if lengths is None else np.clip(lengths - offset, 0, size)
        counts = np.asarray(np.maximum(points, 1))
        values = self._values(block, lengths=None if lengths is None else counts)
        # A view would keep the whole chunk alive.
        first, last = block[..., :1, :].copy(), np.take_along_axis(block, counts[..., None, None] - 1, axis=-2)
        return _Piece(
            values[..., None, :], wide.widened(first), wide.widened(last), np.asarray(points)[..., None, None]
        )

    def join(self, left: _Piece, right: _Piece) -> _Piece:
        points = left.points + right.points
        parts: list[tuple[Array, Integers | int]] = [
            (left.values, left.points - 1),
            (self._values(_segments(left.last, right.first)), 1),
            (right.values, right.points - 1),
        ]
        values = reduce(self._product, (self._share_of_time(part, steps, points - 1) for part, steps in parts))
        present = right.points > 0
        last = np.where(present, right.last, left.last)
        return _Piece(np.where(present, values, left.values), left.first, last, points)

    def finish(self, piece: _Piece, *, windowed: bool) -> Array:
        ends = _segments(piece.first, piece.last)
        lengths = np.broadcast_to(np.minimum(piece.points[..., 0], 2), ends.shape[:-2])
        result = self._result(self._with_basepoint(piece), self._displacements(ends, lengths=lengths))
        return result if windowed else result[..., 0, :]

    def prefixes(self, block: Array, before: _Piece) -> Array:
        """The prefixes that end in this chunk, given all that comes before it. Each has its own time from 0 to 1."""
        points = wide.concatenated([_narrowest(before.first), _narrowest(before.last), real_points(block, "path")], -2)
        within = self._values(points[..., 1:, :], format=2)
        earlier, later = self.request.transform.moves(before.points), np.arange(1, within.shape[-2] + 1)[:, None]
        start = self._share_of_time(self._with_basepoint(before), earlier, earlier + later)
        values = self._product(start, self._share_of_time(within, later, earlier + later))
        return self._result(values, self._displacements(points, format=2)[..., -len(later) :, :])

    def _values(
        self, path: Array, lengths: Any = None, windows: Any = None, *, format: int = 0, basepoint: bool = False
    ) -> Array:
        request = self.request if self.formula else self.request._replace(operation="sig", prepared=None, methods="")
        transform = self.request.transform._replace(basepoint=basepoint)
        request = request._replace(transform=transform, precision=Precision(), format=format, padded=False)
        return np.asarray(dispatch.values(request, (path,), lengths, windows))

    def _displacements(self, path: Array, lengths: Any = None, *, format: int = 0) -> Array:
        request = Request("sig", 1, transform=self.request.transform, format=format, workers=self.request.workers)
        return np.asarray(dispatch.values(request, (path,), lengths))

    def _on_rows(self, operation: str, *operands: Array, s: Prepared | None = None, letters: str = "") -> Array:
        request = Request(operation, self.request.m, self.d, s, methods=letters, workers=self.request.workers)
        return np.asarray(dispatch.values(request, operands))

    def _product(self, a: Array, b: Array) -> Array:
        operation = "logsigcombine" if self.formula else "sigcombine"
        return self._on_rows(operation, *np.broadcast_arrays(a, b), s=self.formula)

    def _share_of_time(self, values: Array, steps: Integers | int, total: Integers) -> Array:
        """Shrink the time of a stretch of so many steps to its share of a path of `total`."""
        if not self.request.transform.time:
            return values
        share = steps / np.maximum(total, 1)
        if self.formula:
            with np.errstate(all="ignore"):
                return np.asarray(values * share ** self.formula._time_powers())
        scales = np.where(np.arange(self.d) == self.d - 1, share, 1.0)
        axes = np.broadcast_shapes(values.shape[:-1], scales.shape[:-1])
        values, scales = (np.broadcast_to(array, (*axes, array.shape[-1])) for array in (values, scales))
        return self._on_rows("sigscale", values, scales)

    def _with_basepoint(self, piece: _Piece) -> Array:
        if not self.request.transform.basepoint:
            return piece.values
        return self._product(self._values(_narrowest(piece.first)[..., None, :], basepoint=True), piece.values)

    def _result(self, values: Array, displacements: Array) -> Array:
        request, is_logarithm = self.request, self.request.operation == "logsig"
        if is_logarithm and not self.formula:
            values = self._on_rows("sigtologsig", values, s=request.prepared, letters=request.methods)
        else:
            values = values.copy()  # other tasks may read the same piece
        levels = 1 if is_logarithm and "X" not in request.methods else limited(request.m, request.order)
        with np.errstate(all="ignore"):  # overflow is silent, as it is in memory
            _take_from_ends(values, displacements, levels, is_logarithm=is_logarithm)
            return values.astype(request.precision.dtype, copy=False)


def _narrowest(points: Array) -> Array:
    """Return WIDE points in float64, if that rounds none of them."""
    return points if points["rest"].any() else points["rounded"]


def _segments(starts: Array, ends: Array) -> Array:
    return _narrowest(np.stack(np.broadcast_arrays(starts, ends), axis=-2))


def _take_from_ends(rows: Array, displacements: Array, levels: int, *, is_logarithm: bool) -> None:
    """Write over the words of one letter, whose sums cancel, unless a NaN or an infinity has reached them."""
    d = displacements.shape[-1]
    is_finite, columns, powers = np.isfinite(rows[..., :d]), np.arange(d), displacements
    for level in range(1, levels + 1):
        rows[..., columns] = np.where(is_finite, powers, rows[..., columns])
        columns = (columns + 1) * d + np.arange(d)
        powers = np.zeros(d) if is_logarithm else powers * (displacements * (1 / (level + 1)))


class _Tasks:
    """Adds the tasks of one block of the batch to `graph`. Chunks of time count from 0, leaving out empty ones."""

    def __init__(
        self, graph: dict[_Key, Any], token: str, joiner: Joiner, path: Any, lengths: Any, index: tuple[int, ...]
    ) -> None:
        self.graph, self.token, self.joiner, self.index = graph, token, joiner, index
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
            return self._add("piece", (start,), self._reading(self.joiner.piece, start, None))
        key = (f"sigjit-join-{self.token}", *self.index, start, stop)
        if key not in self.graph:
            bit = (start ^ (stop - 1)).bit_length() - 1
            middle = (stop - 1) >> bit << bit
            self.graph[key] = (self.joiner.join, self._span(start, middle), self._span(middle, stop))
        return key

    def whole(self) -> tuple[Any, ...]:
        if len(self.blocks) == 1:
            return self._reading(self.joiner.within, 0, None)
        return partial(self.joiner.finish, windowed=False), self._span(0, len(self.blocks))

    def prefixes(self, chunk: int) -> tuple[Any, ...]:
        if chunk == 0:
            return self._reading(self.joiner.within, 0, None)
        return self.joiner.prefixes, self.blocks[chunk], self._span(0, chunk)

    def windows(self, number: int, first: int, last: int, windows: Integers) -> tuple[Any, ...]:
        """A group of windows that all start in chunk `first` and end in chunk `last`."""
        if first == last:
            return self._reading(self.joiner.within, first, windows)
        if (windows[:, 0] == self.edges[first]).all():
            head = self._span(first, last)
        else:
            head = self._add("head", (number,), self._reading(self.joiner.piece, first, windows))
            if last > first + 1:
                head = self._add("body", (number,), (self.joiner.join, head, self._span(first + 1, last)))
        tail = self._add("tail", (number,), self._reading(self.joiner.piece, last, windows))
        return partial(self.joiner.finish, windowed=True), (self.joiner.join, head, tail)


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


def _checked_lengths(lengths: Any, *, paths: Paths, stamp_counts: Integers | None) -> Integers:
    checked = described(paths._replace(windows=None), IndexArrays(lengths, paths.windows and paths.windows.ranges))
    if stamp_counts is not None:
        check_listed_stamps([(count,) for count in stamp_counts.tolist()], checked.lengths.tolist())
    return np.asarray(checked.lengths).reshape(paths.axes)


def lazy_lengths(lengths: Any, path: Any, paths: Paths, stamp_counts: Integers | None = None) -> Any:
    """Put lengths in the chunks of the batch. The values of a Dask array can be checked only when they are computed."""
    check = partial(_checked_lengths, paths=paths, stamp_counts=stamp_counts)
    if not isinstance(lengths, da.Array):
        return da.from_array(check(lengths), chunks=path.chunks[:-2])  # type: ignore[no-untyped-call]
    if lengths.shape != path.shape[:-2] or lengths.dtype.kind not in "iu":
        raise InputError(
            f"lengths must hold integers and have shape {path.shape[:-2]}, one for each path, "
            f"but it has dtype {lengths.dtype} and shape {lengths.shape}"
        )
    name = f"sigjit-lengths-{tokenize(lengths, path.shape, paths.windows and paths.windows.ranges, stamp_counts)}"
    whole = lengths.rechunk(-1)  # type: ignore[no-untyped-call]
    return map_batch(name, check, [(whole, whole.ndim)], [], np.int64).rechunk(path.chunks[:-2])


def joined_result(request: Request, path: Any, paths: Paths, lengths: Any) -> Any:
    lengths = None if lengths is None else lazy_lengths(lengths, path, paths)
    joiner, windows = Joiner.of(request, paths.channels), paths.windows and paths.windows.ranges
    if windows is None or (has_points := windows[:, 0] < windows[:, 1]).all():
        return _flat_result(joiner, path, lengths, windows)
    return take_rows(_flat_result(joiner, path, lengths, windows[has_points]), np.cumsum(has_points) * has_points - 1)


def _flat_result(joiner: Joiner, path: Any, lengths: Any, windows: Integers | None) -> Any:
    request, edges, chunks = joiner.request, _edges(path), list(path.chunks[:-2])
    name, prefixes = result_name(request, path, lengths, windows), request.format == 2
    if prefixes:
        chunks.append(tuple(stop - start for start, stop in pairwise([0, *map(request.transform.steps, edges[1:])])))
    elif windows is not None:
        groups, order = _window_groups(windows, edges)
        chunks.append(tuple(len(group[2]) for group in groups))

    graph: dict[Any, Any] = {}
    for index in np.ndindex(path.numblocks[:-2]):
        tasks = _Tasks(graph, name.rpartition("-")[2], joiner, path, lengths, index)
        if prefixes:
            for chunk in range(len(edges) - 1):
                graph[(name, *index, chunk, 0)] = tasks.prefixes(chunk)
        elif windows is not None:
            for number, group in enumerate(groups):
                graph[(name, *index, number, 0)] = tasks.windows(number, *group)
        else:
            graph[(name, *index, 0)] = tasks.whole()

    chunks.append((request.width(joiner.d),))
    result = from_tasks(name, graph, [path] if lengths is None else [path, lengths], chunks, request.precision.dtype)
    if windows is not None and (np.diff(order) < 0).any():
        return take_rows(result, np.argsort(order))
    return result
