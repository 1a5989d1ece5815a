"""The grids of signature kernels: with a pair of paths in each lane, or one pair's strips over the lanes."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from .._algebra.sizes import cell_operations
from .._algebra.static_kernels import STATIC_KERNELS
from .._base import tuning
from .._base.arrays import Array, Integers
from .._base.errors import TooLargeError
from .._base.limits import count_text, require_rows
from .._plan.backend import CYTHON, KERNELS_KEPT, Backend
from .._plan.planner import Planner
from .._plan.plans import Plan
from .._program.builders.goursat import cell_program
from .._runtime.grid import GridAdjointDriver, GridDriver
from .._runtime.interfaces import Kernel
from .._runtime.packing import Packer
from .lifted_paths import LiftedPaths

_MOST_OPERATIONS = 500_000
_STATIC_OPERATIONS = 25  # of an exponential, and of the difference that makes ρ


class Cell(NamedTuple):
    """The cells of the grids of a signature kernel. A `level` of 0 is the whole kernel."""

    static: str
    row_order: int
    column_order: int
    level: int


class GridProblem(NamedTuple):
    """So many `pairs` of paths, whose grids have at most so many `rows` and `columns`. All three are rounded up."""

    cell: Cell
    channels: int
    pairs: int
    rows: int
    columns: int
    gradient: bool = False

    def shared_kind(self) -> None:
        """The tiers agree only to rounding, so earlier calls have no say in the code."""


class PairList(NamedTuple):
    """Rows (x, y) of path numbers. If each path meets itself, `diagonal` can take K at each of its entries."""

    paths: LiftedPaths
    pairs: Integers
    diagonal: Array | None = None


class Stages(NamedTuple):
    """What `GridDriver` runs, and the vectors in a corner, in a side with its corner, and in an edge."""

    packer: Packer
    corners: int
    side: int
    edge: int
    lift: Kernel
    cells: Kernel
    lift_adjoint: Kernel | None = None
    cells_adjoint: Kernel | None = None


def grid(problem: GridProblem, planner: Planner) -> Iterator[Plan]:
    if (terms := cell_operations(*problem.cell[1:])) > _MOST_OPERATIONS:
        raise TooLargeError(
            f"level {problem.cell.level} would take {count_text(terms)} operations for each pair of steps: "
            "use a lower level, or level=None for the whole kernel"
        )
    offers = [Grid(problem, CYTHON, strips=strips) for strips in (False, True)]
    yield from offers
    if terms <= tuning.LONGEST_WRITTEN_CELL and (backend := planner.rival_of(*offers)):
        yield from (Grid(problem, backend, strips=strips) for strips in (False, True))


def cell_terms(cell: Cell, d: int) -> int:
    return cell_operations(*cell[1:]) + (2 * d + _STATIC_OPERATIONS if cell.static in STATIC_KERNELS else d)


class Grid(Plan):
    """Takes a PairList to rows (mantissa, exponent) of K - 1. So does the gradient, given such rows as weights."""

    def __init__(self, problem: GridProblem, backend: Backend, *, strips: bool) -> None:
        self._problem, self._strips, vector = problem, strips, backend.vector(8)
        (cell, d, count, rows, columns, _), lanes = problem, vector.lanes if strips else 1
        groups, rows, columns = -(-count * lanes // vector.lanes), rows + lanes, -(-columns // lanes)
        terms = cell_terms(cell, d)
        step = terms * tuning.CELL_TERM if backend.is_generated else backend.program_cost(terms, vector)
        edge = cell.column_order * (cell.level // 2 + 1)
        row_bytes = columns * (edge + d) * vector.bytes
        step += tuning.FAR_BYTE * row_bytes / columns if row_bytes > tuning.CACHED_ROW_BYTES else 0
        self._depth, self._edge_bytes = 1, columns * edge * vector.bytes
        while problem.gradient and self._kept_bytes(rows) > self._allowed_bytes() and 4**self._depth < rows:
            self._depth += 1
        passes = tuning.ADJOINT + self._depth if problem.gradient else 1
        each = passes * (rows * (columns * step + tuning.GRID_ROW) + tuning.MOVE * (rows + columns) * d)
        name = f"{backend.name}, {'strips' if strips else 'pairs'} in {vector.lanes} lanes"
        super().__init__(name, groups * each, groups)
        self.backend = backend

    def _kept_bytes(self, rows: int) -> float:
        return float(self._depth * rows ** (1 / self._depth) * self._edge_bytes)

    def _allowed_bytes(self) -> int:
        """Keeping every row saves a pass only while they stay in the caches."""
        return tuning.ALL_ROWS_BYTES if self._depth == 1 else tuning.CHECKPOINT_BYTES

    def build(self) -> None:
        self._stages = _stages(self._problem, self.backend)

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        ((paths, pairs, diagonal),) = inputs
        driver = GridDriver(
            self._stages, paths, *paths.steps[pairs].max(axis=0), strips=self._strips, diagonal=diagonal
        )
        self.backend.launch(driver, [pairs, out], self.nanoseconds, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        ((paths, pairs, _),), (bar, out) = inputs, gradients
        # Each task adds to a copy of the gradient, and those must cost little beside the work.
        affordable = min(self.nanoseconds / (100 * tuning.MOVE), tuning.CHECKPOINT_BYTES / 8) // bar.size
        copies = int(max(min(self.tasks, tuning.MOST_GRADIENT_COPIES, affordable), 1))
        require_rows(copies, bar.size, 8, "a gradient")
        bars = bar[None] if copies == 1 else self.backend.zeros((copies, *bar.shape))
        rows, columns = paths.steps[pairs].max(axis=0)
        driver = GridAdjointDriver(self._stages, paths, rows, columns, g, bars, self._depth, strips=self._strips)
        self.backend.launch(driver, [pairs, out], self.nanoseconds, workers)
        if copies > 1:
            bar += bars.sum(axis=0)


def _stages(problem: GridProblem, backend: Backend) -> Stages:
    cell, directions = problem.cell, (False, True)[: 2 if problem.gradient else 1]
    program = cell_program(*cell[1:], nested=True)
    sizes = cell.level + 1, len(program.inputs["side"]), len(program.inputs["bottom"])
    kernels = [
        kernel
        for back in directions
        for kernel in (
            _lift(backend, cell.static, problem.channels, problem.gradient, back),
            _cells(backend, cell[1:], back),
        )
    ]
    return Stages(backend.packer(backend.vector(8)), *sizes, *kernels)


@lru_cache(maxsize=KERNELS_KEPT)
def _lift(backend: Backend, static: str, d: int, slopes: bool, is_adjoint: bool) -> Kernel:
    return backend.lift(static, d, backend.vector(8), slopes=slopes, is_adjoint=is_adjoint)


@lru_cache(maxsize=KERNELS_KEPT)
def _cells(backend: Backend, orders: tuple[int, int, int], is_adjoint: bool) -> Kernel:
    return backend.cells(cell_program(*orders, nested=not is_adjoint), backend.vector(8), is_adjoint=is_adjoint)
