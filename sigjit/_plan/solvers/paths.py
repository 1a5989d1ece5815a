"""The solver of any problem of paths, and the plans that run a child for each sort of them."""

from collections.abc import Iterator, Sequence
from typing import Any

from ..._base.arrays import Array, Integers
from ..._base.limits import require_rows
from ..planner import Planner
from ..plans import Plan
from ..problem import PathProblem, Sorts, WindowWork
from ..stretches import Stretches
from .bch import area_gradient, has_area_gradient
from .pieces import pieces


def on_paths(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    if isinstance(problem.cut, Sorts):
        children = [planner.cheapest(on_paths, sort) for sort in problem.cut.problems]
        yield (ByLength if problem.cut.by == "length" else ByDesign)(problem, children)
    elif isinstance(problem.cut, WindowWork):
        from .windows import windows  # a short script may never need it

        yield windows(problem, problem.cut, planner)
    elif has_area_gradient(problem):
        yield area_gradient(problem)
    else:
        yield from pieces(problem, planner)


class BySorts(Plan):
    """Its inputs are all the paths, and then a `Part` for each child."""

    only_launches = True

    def __init__(self, problem: PathProblem, children: list[Plan]) -> None:
        super().__init__("", sum(child.nanoseconds for child in children), 1, children)
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        for child, stretches, rows in self._parts(inputs, len(out)):
            if rows is None:
                child.forward([stretches], out, workers)
                continue
            require_rows(len(rows) + len(out), out.shape[1], out.itemsize, "a result and its copy")
            child.forward([stretches], part := self.backend.empty((len(rows), out.shape[1]), out.dtype), workers)
            self.backend.move(part, out, targets=rows)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        for child, stretches, rows in self._parts(inputs, len(g)):
            child.backward([stretches], g if rows is None else self.backend.rows_of(g, rows), gradients, workers)

    def _parts(self, inputs: Sequence[Any], total: int) -> Iterator[tuple[Plan, Stretches, Integers | None]]:
        """Yield each child with its input, and with its rows of the result unless it finds those itself."""
        for child, (rows, paths, first_rows) in zip(self.children, inputs[1:], strict=True):
            stretches = Stretches.whole(paths, inputs[0].points)._replace(first_rows=first_rows)
            yield child, stretches, None if self._problem.prefixes or len(rows) == total else rows


class ByLength(BySorts):
    """Takes ragged paths by their numbers of pieces."""


class ByDesign(BySorts):
    """Takes paths by the design of their windows. Prefixes have only one. An empty window gives zeros, or no prefix."""

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        windows = inputs[0].paths.windows
        if not self._problem.prefixes and not (sizes := windows.sizes()).all():
            (empty,) = windows.for_each(sizes == 0, inputs[0].size).nonzero()
            self.backend.move(self.backend.zeros((1, out.shape[1]), out.dtype), out, sources=0 * empty, targets=empty)
        super().forward(inputs, out, workers)
