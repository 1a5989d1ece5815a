"""Windows, by each of the designs that `WindowWork` describes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._base import tuning
from ..._base.arrays import Array, Integers, as_intp, concatenated_ranges
from ..cuts import alike, group_sizes, pieces_of
from ..planner import Planner
from ..plans import Plan
from ..problem import PathProblem, Sweeping, WindowWork, Workload
from ..stretches import Stretches
from .pieces import pieces
from .ranges import ByRanges, Overlapping
from .sweeps import sweeps


def windows(problem: PathProblem, cut: WindowWork, planner: Planner) -> Plan:
    design, each, _, group_size, _ = cut
    precision = problem.precision.for_windows(design, has_unit_time=problem.transform.has_unit_time)
    problem, rows = problem._replace(precision=precision, cut=1), problem.work.rows * each.rows
    if design == "slices":
        return Slices(problem, planner.cheapest(sweeps, problem._replace(work=each._replace(rows=rows))))
    if design == "sliding":
        work = Workload(-(-rows // group_size), 2 * each.longest, 2 * each.longest)
        grouped = problem._replace(work=work, sweeping=Sweeping(group_size=group_size))
        return Sliding(problem, planner.cheapest(sweeps, grouped))
    if design == "expanding":
        count = int(pieces_of(problem, np.array(problem.work.longest)))
        return Expanding(problem, planner.cheapest(pieces, problem._replace(prefixes=True, cut=count)))
    return ByRanges(problem, cut, planner)


class Sliding(Plan):
    only_launches = True

    def __init__(self, problem: PathProblem, child: Plan) -> None:
        super().__init__("", child.nanoseconds, child.tasks, [child])
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        (whole,), moves = inputs, self._problem.transform.moves
        most = group_sizes(self._problem, pattern := whole.paths.windows.pattern)
        groups = np.full(whole.size, -(-pattern.number // most))
        fields = pattern.number, most, pattern.shortest, pattern.stop_step
        numbers, most, sizes, steps = (_repeated(field, groups) for field in fields)
        skipped = most * concatenated_ranges(0 * groups, groups)  # a path's windows before each of its groups
        counts = np.minimum(numbers - skipped, most)
        starts = (whole.extents()[0] + pattern.first).repeat(as_intp(groups)) + skipped * steps
        covered = whole.at(starts, sizes + (counts - 1) * steps)
        for part in _by_marks(covered, counts, moves(sizes), moves(steps + 1)):
            self.children[0].forward([part], out, workers)


def _repeated(field: Any, counts: Integers) -> Any:
    """Repeat each path's value, unless they share one."""
    return field.repeat(as_intp(counts)) if np.ndim(field) else field


def _by_marks(stretches: Stretches, counts: Integers, firsts: Any, periods: Any) -> Iterator[Stretches]:
    """Give stretches their `counts` of rows, and split them by their marks, since lanes give results all at once."""
    first_rows, (starts, lengths) = np.cumsum(counts) - counts, stretches.extents()
    if not np.ndim(firsts):
        yield stretches._replace(marks=(firsts, periods), first_rows=first_rows)
        return
    for some in alike(np.stack([firsts, periods])):
        marks = int(firsts[some[0]]), int(periods[some[0]])
        yield stretches.at(starts[some], lengths[some])._replace(marks=marks, first_rows=first_rows[some])


class Expanding(Plan):
    """Takes some prefixes of each path. Only paths that are never cut take their gradients this way."""

    only_launches = True

    def __init__(self, problem: PathProblem, child: Plan) -> None:
        super().__init__("", child.nanoseconds, child.tasks, [child])
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        for spans in self._spans(inputs[0]):
            self.children[0].forward([spans], out, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        for spans in self._spans(inputs[0]):
            self.children[0].backward([spans], g, gradients, workers)

    def _spans(self, whole: Stretches) -> Iterator[Stretches]:
        assert whole.paths.windows is not None and whole.paths.windows.pattern is not None
        pattern, transform = whole.paths.windows.pattern, self._problem.transform
        spans = whole.at(whole.extents()[0] + pattern.first, pattern.longest)
        marks = transform.steps(pattern.shortest), transform.moves(pattern.stop_step + 1)
        return _by_marks(spans, np.full(whole.size, pattern.number), *marks)


class Slices(Overlapping):
    """Takes each window as a path of its own."""

    def __init__(self, problem: PathProblem, child: Plan) -> None:
        super().__init__(child)
        self._prefixes = problem.prefixes

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        super().forward([inputs[0].of_windows()], out, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        whole = inputs[0].in_memory().of_windows()
        if self._prefixes:  # whose gradient is larger than the copies
            return super().backward([whole], g, gradients, workers)
        window_bytes = 8 * whole.paths.channels * whole.longest
        at_once = max(tuning.LARGEST_COPY_BYTES // window_bytes, tuning.FEWEST_SLAB_PIECES)
        for first in range(0, whole.size, at_once):
            some = slice(first, first + at_once)
            slab = whole.at(whole.starts[some], whole.lengths[some])
            trims = None if whole.trims is None else whole.trims[some]
            super().backward([slab._replace(trims=trims)], g[some], gradients, workers)
