"""Windows, by each of the designs that `WindowWork` describes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._base import tuning
from ..._base.arrays import Array, Integers, as_intp, concatenated_ranges
from ..._base.limits import require_rows
from ..._paths.paths import Batch, WindowPattern
from ..planner import cheapest, choice
from ..plans import Plan
from ..problem import DESIGNS, Problem, Workload
from .pieces import SWEEPS, pieces
from .ranges import Overlapping, Windows


def windows(problem: Problem) -> Iterator[Plan]:
    assert problem.windows is not None
    design, each, _, group_size, _ = problem.windows
    if design == "mixed":
        yield ByDesign(problem._replace(windows=None))
        return
    if design in ("ranges", "sliding") or (design == "expanding" and problem.augmentation.has_unit_time):
        problem = problem._replace(itemsize=8)
    sweep, rows = problem._replace(solvers=SWEEPS, windows=None), problem.work.rows * each.rows
    if design == "slices":
        yield Slices(problem, cheapest(sweep._replace(work=each._replace(rows=rows))))
    elif design == "sliding":
        work = Workload(-(-rows // group_size), 2 * each.longest, 2 * each.longest)
        yield Sliding(problem, cheapest(sweep._replace(work=work, group_size=group_size)))
    elif design == "expanding":
        work = sweep.work._replace(pieces=int(sweep.pieces_of(np.array(sweep.work.longest))))
        yield Expanding(sweep, cheapest(sweep._replace(solvers=(*SWEEPS, pieces), prefixes=True, work=work)))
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
        """Paths with expanding windows go together only if their numbers of pieces agree too."""
        designs = self._problem.designs(pattern, is_trimmed=is_trimmed)
        cuts = self._problem.pieces_of(pattern.end - pattern.first - 1)
        keys = np.stack([designs, cuts * (designs == DESIGNS.index("expanding"))])
        return _alike(keys)


def _alike(keys: Integers) -> list[Integers]:
    """Sort the numbers of the columns into sets of equal ones."""
    order = np.lexsort(keys)
    edges = (np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1).tolist()
    return list(map(order.__getitem__, map(slice, [0, *edges], [*edges, None])))


def _with_windows(batch: Batch, chosen: Integers, counts: Integers | None, pattern: WindowPattern) -> Batch:
    assert batch.windows is not None
    trims = None if batch.trims is None else batch.trims[chosen]
    return batch._replace(windows=batch.windows[chosen], window_counts=counts, pattern=pattern, trims=trims)


class Sliding(Plan):
    def __init__(self, problem: Problem, child: Plan) -> None:
        super().__init__("", child.nanoseconds, child.tasks, [child])
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        (batch,), moves = inputs, self._problem.augmentation.moves
        pattern, most = batch.pattern, self._problem.group_sizes(batch.pattern)
        groups = np.full(batch.paths, -(-pattern.number // most))
        fields = pattern.number, most, pattern.shortest, pattern.stop_step
        numbers, most, sizes, steps = (_repeated(field, groups) for field in fields)
        skipped = most * concatenated_ranges(0 * groups, groups)  # a path's windows before each of its groups
        counts = np.minimum(numbers - skipped, most)
        starts = (batch.extents()[0] + pattern.first).repeat(as_intp(groups)) + skipped * steps
        covered = batch.stretches(starts, sizes + (counts - 1) * steps)
        for part in _by_marks(covered, counts, moves(sizes), moves(steps + 1)):
            self.children[0].forward([part], out, workers)


def _repeated(field: Any, counts: Integers) -> Any:
    """Repeat each path's value, unless they share one."""
    return field.repeat(as_intp(counts)) if np.ndim(field) else field


def _by_marks(stretches: Batch, counts: Integers, firsts: Any, periods: Any) -> Iterator[Batch]:
    """Give stretches their `counts` of rows, and split them by their marks, since lanes give results all at once."""
    first_rows, (starts, lengths) = np.cumsum(counts) - counts, stretches.extents()
    if not np.ndim(firsts):
        yield stretches._replace(marks=(firsts, periods), first_rows=first_rows)
        return
    for some in _alike(np.stack([firsts, periods])):
        own, marks = lengths[some], (int(firsts[some[0]]), int(periods[some[0]]))
        part = stretches._replace(axes=own.shape, longest=int(own.max()), starts=starts[some], lengths=own)
        yield part._replace(marks=marks, first_rows=first_rows[some])


class Expanding(Plan):
    """Takes some prefixes of each path. Only chosen words take their gradients this way."""

    def __init__(self, problem: Problem, child: Plan) -> None:
        super().__init__("", child.nanoseconds, child.tasks, [child])
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        for spans in self._spans(inputs[0]):
            self.children[0].forward([spans], out, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        for spans in self._spans(inputs[0]):
            self.children[0].backward([spans], g, gradients, workers)

    def _spans(self, batch: Batch) -> Iterator[Batch]:
        pattern, augmentation = batch.pattern, self._problem.augmentation
        assert pattern is not None
        spans = batch.stretches(batch.extents()[0] + pattern.first, pattern.longest)
        marks = augmentation.steps(pattern.shortest), augmentation.moves(pattern.stop_step + 1)
        return _by_marks(spans, np.full(batch.paths, pattern.number), *marks)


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
