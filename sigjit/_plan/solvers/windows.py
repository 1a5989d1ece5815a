"""Windows, by cutting the paths wherever one starts or stops, and joining the pieces' signatures in float64."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._algebra.arrays import Array, Integers, concatenated_ranges
from ..._algebra.sizes import signature_length
from .. import tuning
from ..batch import PathBatch
from ..limits import require_rows
from ..planner import cheapest, then
from ..plans import Plan
from ..problem import Problem, Workload
from .logarithm import logarithm
from .pieces import SWEEPS, InSlabs, RangeList, Ranges, on_rows, signatures_then
from .tensor import combine, scale


def windows(problem: Problem) -> Iterator[Plan]:
    if problem.windows is not None and problem.prefixes:
        work = problem.windows._replace(rows=problem.work.rows * problem.windows.rows)
        child = cheapest(problem._replace(solvers=SWEEPS, work=work, windows=None))
        yield Slices("", child.nanoseconds, child.tasks, [child])
    elif problem.windows is not None:
        method = "S" if problem.method not in ("", "X") else problem.method
        yield Windows(problem._replace(method=method, itemsize=8), problem.windows)


class Windows(InSlabs):
    """The joined pieces have the time of the longest window, and no basepoint. Later steps put both right."""

    def __init__(self, problem: Problem, each_path: Workload) -> None:
        self._problem, self._scales_time = problem, problem.augmentation.time and problem.uneven_windows
        self._fitting = max(tuning.SLAB_BYTES // (8 * signature_length(problem.d, problem.m)), 1)
        # The steps are priced for one slab, from the last to the first.
        total, span = problem.work.rows * each_path.rows, problem.work.longest
        rows = min(total, max(self._fitting, 4 * each_path.rows * each_path.longest // (span + 1)))
        cuts = max(min(2 * each_path.rows, span), min(span // tuning.LONGEST_UNCUT_PATH, tuning.PIECES_OF_A_WINDOW), 1)
        work = Workload(-(-rows * cuts // each_path.rows), -(-span // cuts), -(-span // cuts))
        rest, slot = cheapest(on_rows(problem, logarithm, rows)) if problem.method else None, 0
        if problem.augmentation.basepoint:
            rest, slot = signatures_then(problem, Workload(rows), _before(on_rows(problem, combine, rows), rest, 0)), 1
        if self._scales_time:
            rest, slot = _before(on_rows(problem, scale, rows), rest, slot), 0
        child = signatures_then(problem, work, Ranges(problem, work.rows, rows).then(rest, slot=slot))
        super().__init__("", child.nanoseconds * total / rows, child.tasks, [child])

    def slabs(self, batch: PathBatch) -> Iterator[tuple[slice, list[Any]]]:
        """Take a few paths at a time, or a few windows of one path. Which windows go together never depends on B."""
        assert batch.windows is not None
        ranges, starts, count = batch.windows, batch.extents()[0], len(batch.windows)
        # Each slab goes over its first window's points again, so it should hold several windows' worth.
        overlap = count * int((ranges[:, 1] - ranges[:, 0]).max()) // int(ranges[:, 1].max() - ranges[:, 0].min())
        at_once, paths_at_once = min(max(self._fitting, 4 * overlap), count), max(self._fitting // count, 1)
        for path in range(0, len(starts), paths_at_once):
            some_paths = starts[path : path + paths_at_once, None]
            for window in range(0, count, at_once):
                some, first = ranges[window : window + at_once], path * count + window
                yield slice(first, first + len(some_paths) * len(some)), self._cut(batch, some_paths, some)

    def _cut(self, batch: PathBatch, starts: Integers, ranges: Integers) -> list[Any]:
        firsts, lasts, augmentation = ranges[:, 0], ranges[:, 1] - 1, self._problem.augmentation
        # Long pieces are cut further, so that they can share lanes and threads.
        low, high = int(firsts.min()), int(lasts.max())
        regular = np.arange(low, high, max((high - low) // tuning.PIECES_OF_A_WINDOW, tuning.LONGEST_UNCUT_PATH))
        marks = np.sort(np.concatenate([firsts, lasts, regular]))
        cuts = marks[np.concatenate([[True], marks[1:] != marks[:-1]])]
        joins = RangeList(np.searchsorted(cuts, firsts), np.searchsorted(cuts, lasts), len(cuts))
        # What lies between windows is never read.
        opened = np.bincount(joins.starts, minlength=len(cuts)) - np.bincount(joins.stops, minlength=len(cuts))
        lengths = np.diff(cuts, append=cuts[-1]) * (np.cumsum(opened) > 0) + 1
        moves = augmentation.moves(lasts - firsts + 1)
        inputs: list[Any] = [batch.stretches(starts + cuts, lengths, moves.max(), False), joins]
        if self._scales_time:
            inputs.append(np.ones((len(starts) * len(ranges), self._problem.d)))
            inputs[-1][:, -1] = np.tile(moves.max() / np.maximum(moves, 1), len(starts))
        return [*inputs, batch.stretches(starts + firsts, 1, 0, True)] if augmentation.basepoint else inputs


def _before(first: Problem, second: Plan | None, slot: int) -> Plan:
    return then(first, second, slot=slot) if second else cheapest(first)


class Slices(Plan):
    """Takes each window as a path of its own, since the prefixes of different windows share no work."""

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        self.children[0].forward([self._sliced(inputs[0])], out, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        """Work on a copy of each window, so that no two threads add to the same point."""
        sliced = self._sliced(inputs[0].loaded(np.inf))
        starts, lengths = sliced.extents()
        require_rows(int(lengths.sum()), 2 * sliced.channels + 1, 8, "a copy of a window's point")
        sources = concatenated_ranges(starts, lengths)
        copies = sliced._replace(points=sliced.points[sources], starts=np.cumsum(lengths) - lengths)
        bars = np.zeros(copies.points.shape, gradients[0].dtype)
        self.children[0].backward([copies], g, [bars], workers)
        with np.errstate(all="ignore"):
            np.add.at(gradients[0], sources, bars)

    @staticmethod
    def _sliced(batch: PathBatch) -> PathBatch:
        assert batch.windows is not None
        return batch.stretches(batch.extents()[0][:, None] + batch.windows[:, 0], np.diff(batch.windows)[:, 0])
