"""Windows that share their work: the path is cut wherever one starts or stops, and the pieces are joined."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._algebra.sizes import signature_length
from ..._base import tuning
from ..._base.arrays import Array, Integers, as_intp, concatenated_ranges, distinct
from ..._base.limits import require_rows
from ..._paths.paths import is_contiguous
from ..letters import time_powers
from ..planner import Planner
from ..plans import Plan, Then
from ..problem import PathProblem, WindowWork, Workload
from ..stretches import Stretches
from .bch import log_combine
from .logarithm import logarithm
from .pieces import InSlabs, RangeList, Ranges, Slab, stretches_then
from .tensor import combine, scale


class _Bundles(NamedTuple):
    """Windows, in bundles of `counts` that are each cut and joined on their own.

    A bundle's windows count from its entry of `bases`. The whole is repeated for each of `repeats`, so far along.
    """

    windows: Integers
    trims: Array | None
    counts: Array  # of intp
    bases: Integers
    repeats: Integers


class ByRanges(InSlabs):
    """The joined pieces have the time of the longest window. Later steps put that right, and add the two ends.

    The head of a window is its basepoint. An interval's also has its first segment, and its tail has its last.
    """

    def __init__(self, problem: PathProblem, cut: WindowWork, planner: Planner) -> None:
        _, each_path, is_uneven, _, is_trimmed = cut
        self._scales_time = problem.transform.has_unit_time and is_uneven
        self._fitting = max(tuning.SLAB_BYTES // (8 * signature_length(problem.d, problem.m)), 1)
        # The steps are priced for one slab, from the last to the first.
        total, span = problem.work.rows * each_path.rows, problem.work.longest
        rows = min(total, max(self._fitting, 4 * each_path.rows * each_path.longest // (span + 1)))
        cuts = max(min(2 * each_path.rows, span), min(span // tuning.LONGEST_UNCUT_PATH, tuning.PIECES_OF_A_WINDOW), 1)
        work = Workload(-(-rows * cuts // each_path.rows), -(-span // cuts), -(-span // cuts))
        needs_logarithm, join = problem.method in ("S", "X"), log_combine if problem.has_no_signature else combine
        rest, slot = planner.cheapest(logarithm, problem.on_rows(rows)) if needs_logarithm else None, 0
        for side in (1, 0) if is_trimmed else (0,) if problem.transform.basepoint else ():
            product = planner.then(join, problem.on_rows(rows), rest, slot=slot)
            end = Workload(rows, *[int(is_trimmed)] * 2)
            rest = stretches_then(problem, planner, end, product, slot=side, wrap=Overlapping if is_trimmed else None)
            slot = 1
        if self._scales_time and problem.has_no_signature:
            rescale = RescaledTime(problem, rows)
            rest, slot = Then(rescale, rest, slot=slot) if rest else rescale, 0
        elif self._scales_time:
            rest, slot = planner.then(scale, problem.on_rows(rows), rest, slot=slot), 0
        child = stretches_then(problem, planner, work, Ranges(problem, planner, work.rows, rows).then(rest, slot=slot))
        super().__init__(problem, "", child.nanoseconds * total / rows, child)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        whole = inputs[0] if inputs[0].paths.windows.trims is None else inputs[0].in_memory()
        super().backward([whole], g, gradients, workers)

    def slabs(self, whole: Stretches) -> Iterator[Slab]:
        """Take a few paths at a time, or a few windows of one path. Which windows go together never depends on B."""
        windows = whole.paths.windows
        assert windows is not None and windows.pattern is not None
        number, first, end, _, longest, *_ = np.array(windows.pattern, np.int64).reshape(len(windows.pattern), -1)
        # Each bundle goes over its first window's points again, so it should hold several windows' worth.
        most = np.maximum(self._fitting, 4 * (number * longest // (end - first)))
        bundles = as_intp(-(-number // most))
        skipped = most.repeat(bundles) * concatenated_ranges(0 * bundles, bundles)
        counts = as_intp(np.minimum(number.repeat(bundles) - skipped, most.repeat(bundles)))
        firsts, starts, row = np.cumsum(counts) - counts, whole.extents()[0], 0
        if windows.counts is None:
            at_once, bases = max(self._fitting // len(windows.ranges), 1), 0 * counts
            repeats = [starts[path : path + at_once] for path in range(0, len(starts), at_once)]
        else:
            repeats, bases = [np.zeros(1, np.int64)], starts.repeat(bundles)
        by_start = _by_start(windows.ranges, number) if bundles.max() > 1 else None
        slab_numbers = firsts // self._fitting
        edges = [0, *((slab_numbers[1:] != slab_numbers[:-1]).nonzero()[0] + 1).tolist(), len(counts)]
        for some_paths in repeats:
            for some in map(slice, edges, edges[1:]):
                bundled: Any = slice(firsts[some.start], firsts[some.start] + counts[some].sum())
                bundled = bundled if by_start is None else by_start[bundled]
                trims = None if windows.trims is None else windows.trims[bundled]
                slab = _Bundles(windows.ranges[bundled], trims, counts[some], bases[some], some_paths[:, None])
                rows: Any = slice(row, row := row + len(some_paths) * len(slab.windows))
                if by_start is not None:  # the slab is then of one path, unless each has its own windows
                    rows = bundled + rows.start // len(by_start) * len(by_start)
                yield Slab(rows, *self._stretches(whole, slab))

    def _stretches(self, whole: Stretches, slab: _Bundles) -> tuple[list[Any], Stretches]:
        """Return the child's inputs, and the windows whole."""
        (firsts, stops), transform = slab.windows.T, self._problem.transform
        sizes, moves = stops - firsts, transform.moves(stops - firsts)
        most_moves = np.maximum.reduceat(moves, np.cumsum(slab.counts) - slab.counts)
        heads, tails = (0, 0) if slab.trims is None else (sizes > 1, sizes > 2)
        inputs = self._pieces(whole, slab, firsts + heads, stops - 1 - tails, most_moves)
        if self._scales_time:
            inputs.append(self.backend.constant(np.ones((len(slab.repeats) * len(sizes), self._problem.d))))
            inputs[-1][:, -1] = np.tile(most_moves.repeat(slab.counts) / np.maximum(moves, 1), len(slab.repeats))
        bases = slab.repeats + slab.bases.repeat(slab.counts)
        spans = whole.at(bases + firsts, sizes)
        if slab.trims is None:
            return [*inputs, whole.at(bases + firsts, 1, 0, True)] if transform.basepoint else inputs, spans
        trims = np.tile(slab.trims, (len(slab.repeats), 1))
        head = whole.at(bases + firsts, 1 + heads, moves, transform.basepoint)
        tail = whole.at(bases + stops - 1 - tails, 1 + tails, moves, False)
        is_head = np.array([True, True, False])
        inputs.append(head._replace(trims=np.where(is_head, trims, 1.0)))
        inputs.append(tail._replace(trims=np.where(is_head, (0.0, 1.0, 1.0), trims)))
        return inputs, spans._replace(trims=trims)

    @staticmethod
    def _pieces(whole: Stretches, slab: _Bundles, firsts: Integers, lasts: Integers, moves: Integers) -> list[Any]:
        """Return the pieces, and the ranges of them that go from each first point to each last one."""
        bounds = np.cumsum(slab.counts) - slab.counts
        low, high = np.minimum.reduceat(firsts, bounds), np.maximum.reduceat(lasts, bounds)
        # Points are renumbered so that the bundles lie end to end, and all can be cut at once.
        ends = np.cumsum(high - low + 1)
        shifts = ends - 1 - high
        # Long pieces are cut further, so that they can share lanes and threads.
        spacing = np.maximum((high - low) // tuning.PIECES_OF_A_WINDOW, tuning.LONGEST_UNCUT_PATH)
        extra = as_intp(-(-(high - low) // spacing))
        regular = (low + shifts).repeat(extra) + spacing.repeat(extra) * concatenated_ranges(0 * extra, extra)
        shift = shifts.repeat(slab.counts)
        cuts, places = distinct(np.concatenate([firsts + shift, lasts + shift, regular]))
        joins = RangeList(places[: len(shift)], places[len(shift) : 2 * len(shift)], len(cuts))
        # What lies between windows is never read.
        opened = np.bincount(joins.starts, minlength=len(cuts)) - np.bincount(joins.stops, minlength=len(cuts))
        lengths = np.ones(len(cuts), np.int64)
        lengths[:-1] += (cuts[1:] - cuts[:-1]) * (opened[:-1].cumsum() > 0)
        bundle = np.searchsorted(ends, cuts, "right")
        starts = slab.repeats + (cuts + (slab.bases - shifts)[bundle])
        return [whole.at(starts, lengths, moves[bundle], False), joins]


def _by_start(windows: Integers, counts: Integers) -> Integers | None:
    """Sort each path's windows, so that a bundle's lie near each other. Return None if they are in order."""
    owners, starts = np.arange(len(counts)).repeat(as_intp(counts)), windows[:, 0]
    is_sorted = not ((starts[1:] < starts[:-1]) & (owners[1:] == owners[:-1])).any()
    return None if is_sorted else np.lexsort((starts, owners))


class RescaledTime(Plan):
    """Does for log signatures what `scale` does for signatures, where only the last channel's factor is not 1."""

    operands = 2

    def __init__(self, problem: PathProblem, rows: int) -> None:
        assert problem.basis is not None
        self._problem, self.width = problem, problem.basis.length
        super().__init__("", 2 * tuning.MOVE * rows * self.width)

    def build(self) -> None:
        self._powers = time_powers(self._problem)

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        values, scales = inputs
        # Products, unlike NumPy's powers, round alike wherever a row lies in the array.
        factors = scales[:, -1:].repeat(self._problem.m + 1, axis=1)
        factors[:, 0] = 1
        with np.errstate(all="ignore"):
            np.multiply(values, factors.cumprod(axis=1)[:, self._powers], out=out, casting="same_kind")


class Overlapping(Plan):
    """Sweeps stretches that may overlap. Its gradient works on copies, so that no two threads add to one point."""

    only_launches = True

    def __init__(self, child: Plan) -> None:
        super().__init__("", child.nanoseconds + tuning.JOB, child.tasks, [child])

    def build(self) -> None:
        super().build()
        self.width = self.children[0].width

    def rows(self, inputs: Sequence[Any]) -> int:
        return int(inputs[0].size)

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        self.children[0].forward(inputs, out, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        (stretches,), (gradient,) = inputs, gradients
        paths, read, trims = stretches.paths, stretches.lengths, stretches.trims
        # A lone point that lies within a segment is made from both of that segment's ends.
        read = read if trims is None else np.maximum(read, 1 + (trims[:, 0] > 0))
        require_rows(int(read.sum()), 2 * paths.channels + 2, 8, "a copy of a window's point")
        sources = concatenated_ranges(stretches.starts, read)
        if (stamps := paths.stamps) is not None:  # a copy keeps the bits of integers
            as_rows = np.ascontiguousarray(stamps).view(np.float64).reshape(len(stamps), -1)
            paths = paths._replace(stamps=self.backend.rows_of(as_rows, sources % len(stamps)).view(stamps.dtype))
        points = stretches.points
        points = self.backend.rows_of(points, sources) if is_contiguous(points) else points[sources]
        copies = stretches._replace(paths=paths, points=points, starts=np.cumsum(read) - read)
        bars = self.backend.zeros((len(sources), gradient.shape[1]), gradient.dtype)
        self.children[0].backward([copies], g, [bars], workers)
        self.backend.move(bars, gradient, targets=sources, adds=True)
