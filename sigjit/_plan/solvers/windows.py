"""Windows, by each of the designs that `WindowWork` describes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._algebra.arrays import Array, Integers, concatenated_ranges
from ..._algebra.sizes import signature_length
from .. import tuning
from ..batch import Batch, WindowPattern
from ..limits import require_rows
from ..planner import cheapest, choice
from ..plans import Plan
from ..problem import DESIGNS, Problem, Workload
from .logarithm import logarithm
from .pieces import SWEEPS, on_rows, pieces
from .ranges import Overlapping, Windows, before
from .tensor import scale


def windows(problem: Problem) -> Iterator[Plan]:
    assert problem.windows is not None
    design, each, _, group_size, is_trimmed = problem.windows
    if design == "mixed":
        yield ByDesign(problem._replace(windows=None))
        return
    if is_trimmed or not problem.prefixes:
        method = "S" if problem.method not in ("", "X") else problem.method
        is_narrow = design in ("slices", "expanding") and not (method and problem.m > tuning.DEEPEST_FLOAT32_LOGARITHM)
        problem = problem._replace(method=method, itemsize=problem.itemsize if is_narrow else 8)
    sweep, rows = problem._replace(solvers=SWEEPS, windows=None), problem.work.rows * each.rows
    if design == "slices":
        yield Slices(problem, cheapest(sweep._replace(work=each._replace(rows=rows))))
    elif design == "sliding":
        work = Workload(-(-rows // group_size), 2 * each.longest, 2 * each.longest)
        yield Sliding(problem, group_size, cheapest(sweep._replace(work=work, group_size=group_size)))
    elif design == "expanding":
        yield _expanding(sweep, rows)
    else:
        yield Windows(problem)


class ByDesign(Plan):
    """Sorts paths by the design that each would take alone, and plans each sort. Empty windows give zeros."""

    def __init__(self, problem: Problem) -> None:
        super().__init__("", 0)
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        batch = inputs[0]
        if not self._problem.prefixes and not (sizes := batch.window_sizes()).all():
            out[batch.for_each_window(sizes == 0)] = 0
        for rows, part in self._parts(batch, len(out)):
            if rows is not None:
                require_rows(len(rows) + len(out), out.shape[1], out.itemsize, "a result and its copy")
            own = out if rows is None else np.empty((len(rows), out.shape[1]), out.dtype)
            choice(self._problem.for_paths(part)).plan_for_a_call().forward([part], own, workers)
            if rows is not None:
                out[rows] = own

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        for rows, part in self._parts(inputs[0], len(g)):
            plan = choice(self._problem.for_paths(part)).plan_for_a_call()
            plan.backward([part], g if rows is None else g[rows], gradients, workers)

    def _parts(self, batch: Batch, total: int) -> Iterator[tuple[Integers | None, Batch]]:
        """Yield each sort with its rows of the result, or None if it has them all."""
        for rows, part in self._sorted(batch):
            # Prefixes have one design, and an empty window has none of them.
            yield None if self._problem.prefixes or len(rows) == total else rows, part

    def _sorted(self, batch: Batch) -> Iterator[tuple[Integers, Batch]]:
        assert batch.windows is not None
        has_points = batch.window_sizes() > 0
        if not len(kept := np.flatnonzero(has_points)):
            return
        if batch.window_counts is None:
            pattern = WindowPattern.of(batch.windows[kept])
            yield np.flatnonzero(batch.for_each_window(has_points)), _with_windows(batch, kept, None, pattern)
            return
        counts = np.diff(np.searchsorted(kept, np.cumsum(batch.window_counts)), prepend=0)
        paths = np.flatnonzero(counts)
        counts, (starts, lengths) = counts[paths].astype(np.int64), batch.extents()
        pattern, firsts = WindowPattern.of(batch.windows[kept], counts), np.cumsum(counts) - counts
        for some in self._sorts(pattern, is_trimmed=batch.trims is not None):
            rows = kept[concatenated_ranges(firsts[some], counts[some])]
            part = batch._replace(axes=(len(some),), starts=starts[paths[some]], lengths=lengths[paths[some]])
            yield rows, _with_windows(part, rows, counts[some], WindowPattern(*(field[some] for field in pattern)))

    def _sorts(self, pattern: WindowPattern, *, is_trimmed: bool) -> list[Integers]:
        """Paths with regular windows go together only if their sizes, their steps and their pieces agree too."""
        designs = self._problem.designs(pattern, is_trimmed=is_trimmed)
        expands, slides = (designs == DESIGNS.index(name) for name in ("expanding", "sliding"))
        is_regular, cuts = expands | slides, self._problem.pieces_of(pattern.end - pattern.first - 1)
        keys = np.stack([designs, pattern.shortest * is_regular, pattern.stop_step * is_regular, cuts * expands])
        order = np.lexsort(keys)
        return np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1)


def _with_windows(batch: Batch, chosen: Integers, counts: Integers | None, pattern: WindowPattern) -> Batch:
    assert batch.windows is not None
    trims = None if batch.trims is None else batch.trims[chosen]
    return batch._replace(windows=batch.windows[chosen], window_counts=counts, pattern=pattern, trims=trims)


class Sliding(Plan):
    def __init__(self, problem: Problem, group_size: int, child: Plan) -> None:
        super().__init__("", child.nanoseconds, child.tasks, [child])
        self._augmentation, self._group_size = problem.augmentation, group_size

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        (batch,), moves, most = inputs, self._augmentation.moves, self._group_size
        (size, step), numbers = _size_and_step(batch), np.broadcast_to(batch.pattern.number, batch.paths)
        groups = -(-numbers // most)
        skipped = most * concatenated_ranges(0 * groups, groups)  # a path's windows before each of its groups
        counts = np.minimum(numbers.repeat(groups) - skipped, most)
        starts = (batch.extents()[0] + batch.pattern.first).repeat(groups) + skipped * step
        covered = batch.stretches(starts, size + (counts - 1) * step)
        covered = covered._replace(marks=(moves(size), moves(step + 1)), first_rows=np.cumsum(counts) - counts)
        self.children[0].forward([covered], out, workers)


def _size_and_step(batch: Batch) -> tuple[int, int]:
    """Return the points in the first of each path's regular windows, and those from one stop to the next."""
    assert batch.pattern is not None
    return int(np.ravel(batch.pattern.shortest)[0]), int(np.ravel(batch.pattern.stop_step)[0])


def _expanding(sweep: Problem, rows: int) -> Plan:
    pieces_each = int(sweep.pieces_of(np.array(sweep.work.longest)))
    prefixes = sweep._replace(solvers=(*SWEEPS, pieces), prefixes=True, work=sweep.work._replace(pieces=pieces_each))
    if not sweep.augmentation.has_unit_time:
        return Expanding(sweep, cheapest(prefixes))
    log = cheapest(on_rows(sweep, logarithm, rows)) if sweep.method else None
    rescale = before(on_rows(sweep, scale, rows), log, 0)
    return Expanding(sweep, cheapest(prefixes._replace(basis=None, method="", itemsize=8)), rescale)


class Expanding(Plan):
    """Prefixes have the time of the longest window. A second child, if there is one, stretches it to each window's."""

    def __init__(self, problem: Problem, *children: Plan) -> None:
        super().__init__("", sum(child.nanoseconds for child in children), children[0].tasks, children)
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        (batch,), augmentation, (prefixes, *rescale) = inputs, self._problem.augmentation, self.children
        (size, step), numbers = _size_and_step(batch), np.full(batch.paths, batch.pattern.number)
        spans = batch.stretches(batch.extents()[0] + batch.pattern.first, batch.pattern.longest)._replace(
            marks=(augmentation.steps(size), augmentation.moves(step + 1)), first_rows=np.cumsum(numbers) - numbers
        )
        if not rescale:
            return prefixes.forward([spans], out, workers)
        width = signature_length(self._problem.d, self._problem.m)
        require_rows(len(out), 3 * width, 8, "scratch space")
        sigs, scales = np.empty((len(out), width)), np.ones((len(out), self._problem.d))
        scales[:, -1] = (spans.lengths - 1).repeat(numbers) / batch.for_each_window(batch.window_sizes() - 1)
        prefixes.forward([spans], sigs, workers)
        rescale[0].forward([sigs, scales], out, workers)


class Slices(Overlapping):
    """Takes each window as a path of its own."""

    def __init__(self, problem: Problem, child: Plan) -> None:
        super().__init__(child)
        self._prefixes = problem.prefixes

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        super().forward([inputs[0].window_stretches()], out, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        batch = inputs[0].loaded(np.inf).window_stretches()
        if self._prefixes:  # whose gradient is larger than the copies
            return super().backward([batch], g, gradients, workers)
        at_once = max(tuning.LARGEST_COPY_BYTES // (8 * batch.channels * batch.longest), tuning.FEWEST_SLAB_PIECES)
        for first in range(0, batch.paths, at_once):
            some = slice(first, first + at_once)
            slab = batch.stretches(batch.starts[some], batch.lengths[some])
            trims = None if batch.trims is None else batch.trims[some]
            super().backward([slab._replace(trims=trims)], g[some], gradients, workers)
