"""Windows, by each of the designs that `WindowWork` describes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._algebra.arrays import Array, Integers, concatenated_ranges, distinct
from ..._algebra.sizes import signature_length
from .. import tuning
from ..batch import Batch
from ..limits import require_rows
from ..planner import cheapest, then
from ..plans import Plan
from ..problem import Problem, Workload
from .logarithm import logarithm
from .pieces import SWEEPS, InSlabs, RangeList, Ranges, on_rows, pieces, signatures_then
from .tensor import combine, scale


def windows(problem: Problem) -> Iterator[Plan]:
    if problem.windows is None:
        return
    design, each, is_uneven, group_size = problem.windows
    if not problem.prefixes:
        method = "S" if problem.method not in ("", "X") else problem.method
        is_narrow = design in ("slices", "expanding") and not (method and problem.m > tuning.DEEPEST_FLOAT32_LOGARITHM)
        problem = problem._replace(method=method, itemsize=problem.itemsize if is_narrow else 8)
    sweep, rows = problem._replace(solvers=SWEEPS, windows=None), problem.work.rows * each.rows
    if design == "slices":
        yield Slices(cheapest(sweep._replace(work=each._replace(rows=rows))))
    elif design == "sliding":
        work = Workload(-(-rows // group_size), 2 * each.longest, 2 * each.longest)
        yield Sliding(problem, cheapest(sweep._replace(work=work, group_size=group_size)))
    elif design == "expanding":
        yield _expanding(sweep, rows)
    else:
        yield Windows(problem, each, scales_time=problem.augmentation.time and is_uneven)


class Sliding(Plan):
    def __init__(self, problem: Problem, child: Plan) -> None:
        super().__init__("", child.nanoseconds, child.tasks, [child])
        self._augmentation = problem.augmentation

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        pattern, moves = inputs[0].pattern, self._augmentation.moves
        marks = moves(pattern.longest), moves(pattern.stop_step + 1)
        self.children[0].forward([_spanned(inputs[0], marks)], out, workers)


def _spanned(batch: Batch, marks: tuple[int, int]) -> Batch:
    """Describe the stretch of each path that its regular windows cover."""
    assert batch.pattern is not None
    number, first, end, *_ = batch.pattern
    spans = batch.stretches(batch.extents()[0] + first, end - first)
    return spans._replace(marks=marks, first_rows=np.arange(batch.paths) * number)


def _expanding(sweep: Problem, rows: int) -> Plan:
    pieces_each = int(sweep.pieces_of(np.array(sweep.work.longest)))
    prefixes = sweep._replace(solvers=(*SWEEPS, pieces), prefixes=True, work=sweep.work._replace(pieces=pieces_each))
    if not sweep.augmentation.time:
        return Expanding(sweep, cheapest(prefixes))
    log = cheapest(on_rows(sweep, logarithm, rows)) if sweep.method else None
    rescale = _before(on_rows(sweep, scale, rows), log, 0)
    return Expanding(sweep, cheapest(prefixes._replace(basis=None, method="", itemsize=8)), rescale)


class Expanding(Plan):
    """Prefixes have the time of the longest window. A second child, if there is one, stretches it to each window's."""

    def __init__(self, problem: Problem, *children: Plan) -> None:
        super().__init__("", sum(child.nanoseconds for child in children), children[0].tasks, children)
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        (batch,), augmentation, (prefixes, *rescale) = inputs, self._problem.augmentation, self.children
        marks = augmentation.steps(batch.pattern.shortest), augmentation.moves(batch.pattern.stop_step + 1)
        if not rescale:
            return prefixes.forward([_spanned(batch, marks)], out, workers)
        width, moves = signature_length(self._problem.d, self._problem.m), np.diff(batch.windows)[:, 0] - 1
        require_rows(len(out), 3 * width, 8, "scratch space")
        sigs, scales = np.empty((len(out), width)), np.ones((len(out), self._problem.d))
        scales[:, -1] = np.tile(moves[-1] / moves, batch.paths)
        prefixes.forward([_spanned(batch, marks)], sigs, workers)
        rescale[0].forward([sigs, scales], out, workers)


class Windows(InSlabs):
    """The joined pieces have the time of the longest window, and no basepoint. Later steps put both right."""

    def __init__(self, problem: Problem, each_path: Workload, *, scales_time: bool) -> None:
        self._problem, self._scales_time = problem, scales_time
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

    def slabs(self, batch: Batch) -> Iterator[tuple[slice, list[Any]]]:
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

    def _cut(self, batch: Batch, starts: Integers, ranges: Integers) -> list[Any]:
        firsts, lasts, augmentation = ranges[:, 0], ranges[:, 1] - 1, self._problem.augmentation
        # Long pieces are cut further, so that they can share lanes and threads.
        low, high = int(firsts.min()), int(lasts.max())
        regular = np.arange(low, high, max((high - low) // tuning.PIECES_OF_A_WINDOW, tuning.LONGEST_UNCUT_PATH))
        cuts, places = distinct(np.concatenate([firsts, lasts, regular]))
        joins = RangeList(places[: len(ranges)], places[len(ranges) : 2 * len(ranges)], len(cuts))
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
    """Takes each window as a path of its own."""

    def __init__(self, child: Plan) -> None:
        super().__init__("", child.nanoseconds + tuning.JOB, child.tasks, [child])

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
    def _sliced(batch: Batch) -> Batch:
        assert batch.windows is not None
        return batch.stretches(batch.extents()[0][:, None] + batch.windows[:, 0], np.diff(batch.windows)[:, 0])
