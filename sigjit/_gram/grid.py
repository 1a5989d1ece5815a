"""The grids of signature kernels: with a pair of paths in each lane, or one pair's strips over the lanes."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._algebra.sizes import cell_operations
from .._algebra.static_kernels import STATIC_KERNELS
from .._base import tuning
from .._base.arrays import Array, Integers
from .._base.errors import TooLargeError
from .._base.limits import count_text, require_rows
from .._jit.target import Target, Vector
from .._plan import threads
from .._plan.kernels import KERNELS_KEPT, native_kernel, packer, program_cost
from .._plan.planner import target_to_beat
from .._plan.plans import Plan
from .._plan.problem import Cell, Problem
from .._program.adjoint import adjoint
from .._program.builders.goursat import cell_program
from .._runtime import arithmetic
from .._runtime.grid import GridAdjointDriver, GridDriver
from .._runtime.interfaces import Driver, Kernel
from .._runtime.jobs import Job
from .._runtime.packing import Packer
from .lifted_paths import LiftedPaths

_INTERPRETED = Vector(arithmetic.INTERPRETER_BLOCK_BYTES // 8, 8)
_MOST_OPERATIONS = 500_000
_STATIC_OPERATIONS = 25  # of an exponential, and of the difference that makes ρ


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


def grid(problem: Problem) -> Iterator[Plan]:
    assert problem.cell is not None
    if (terms := cell_operations(*problem.cell[1:])) > _MOST_OPERATIONS:
        raise TooLargeError(
            f"level {problem.cell.level} would take {count_text(terms)} operations for each pair of steps: "
            "use a lower level, or level=None for the whole kernel"
        )
    offers = [Grid(problem, None, strips=strips) for strips in (False, True)]
    yield from offers
    fastest = min(offers, key=lambda plan: plan.nanoseconds)
    if terms <= tuning.LONGEST_WRITTEN_CELL and (target := target_to_beat(problem, fastest)):
        yield from (Grid(problem, target, strips=strips) for strips in (False, True))


def cell_terms(cell: Cell, d: int) -> int:
    return cell_operations(*cell[1:]) + (2 * d + _STATIC_OPERATIONS if cell.static in STATIC_KERNELS else d)


class Grid(Plan):
    """Takes a PairList to rows (mantissa, exponent) of K - 1. So does the gradient, given such rows as weights."""

    def __init__(self, problem: Problem, target: Target | None, *, strips: bool) -> None:
        assert problem.cell is not None
        self._problem, self._cell, self._target, self._strips = problem, problem.cell, target, strips
        self._vector = vector = target.vector(8) if target else _INTERPRETED
        (count, rows, columns, _), lanes = problem.work, vector.lanes if strips else 1
        groups, rows, columns = -(-count * lanes // vector.lanes), rows + lanes, -(-columns // lanes)
        terms = cell_terms(problem.cell, problem.d)
        step = terms * tuning.CELL_TERM if target else program_cost(terms, None, vector, recurs=False)
        edge = problem.cell.column_order * (problem.cell.level // 2 + 1)
        row_bytes = columns * (edge + problem.d) * vector.bytes
        step += tuning.FAR_BYTE * row_bytes / columns if row_bytes > tuning.CACHED_ROW_BYTES else 0
        self._depth, self._edge_bytes = 1, columns * edge * vector.bytes
        while problem.gradient and self._kept_bytes(rows) > self._allowed_bytes() and 4**self._depth < rows:
            self._depth += 1
        passes = tuning.ADJOINT + self._depth if problem.gradient else 1
        each = passes * (rows * (columns * step + tuning.GRID_ROW) + tuning.MOVE * (rows + columns) * problem.d)
        name = f"{'generated' if target else 'interpreted'}, {'strips' if strips else 'pairs'} in {vector.lanes} lanes"
        super().__init__(name, groups * each, groups)

    def _kept_bytes(self, rows: int) -> float:
        return float(self._depth * rows ** (1 / self._depth) * self._edge_bytes)

    def _allowed_bytes(self) -> int:
        """Keeping every row saves a pass only while they stay in the caches."""
        return tuning.ALL_ROWS_BYTES if self._depth == 1 else tuning.CHECKPOINT_BYTES

    def build(self) -> None:
        self._stages = _stages(self._cell, self._problem.d, self._target, self._vector, gradient=self._problem.gradient)

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        ((paths, pairs, diagonal),) = inputs
        driver = GridDriver(
            self._stages, paths, *paths.steps[pairs].max(axis=0), strips=self._strips, diagonal=diagonal
        )
        self._run(driver, pairs, out, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        ((paths, pairs, _),), (bar, out) = inputs, gradients
        # Each task adds to a copy of the gradient, and those must cost little beside the work.
        affordable = min(self.nanoseconds / (100 * tuning.MOVE), tuning.CHECKPOINT_BYTES / 8) // bar.size
        copies = int(max(min(self.tasks, tuning.MOST_GRADIENT_COPIES, affordable), 1))
        require_rows(copies, bar.size, 8, "a gradient")
        bars = bar[None] if copies == 1 else np.zeros((copies, *bar.shape))
        rows, columns = paths.steps[pairs].max(axis=0)
        driver = GridAdjointDriver(self._stages, paths, rows, columns, g, bars, self._depth, strips=self._strips)
        self._run(driver, pairs, out, workers)
        if copies > 1:
            bar += bars.sum(axis=0)

    def _run(self, driver: Driver, pairs: Integers, out: Array, workers: int | None) -> None:
        threads.run(Job(driver, [pairs, out]), 1e-9 * self.nanoseconds, workers)


def _stages(cell: Cell, d: int, target: Target | None, vector: Vector, *, gradient: bool) -> Stages:
    program, directions = cell_program(*cell[1:], nested=True), (False, True)[: 2 if gradient else 1]
    sizes = cell.level + 1, len(program.inputs["side"]), len(program.inputs["bottom"])
    kernels = [
        kernel
        for back in directions
        for kernel in (_lift(cell.static, d, target, vector, gradient, back), _cells(cell[1:], target, vector, back))
    ]
    return Stages(packer(target, *vector), *sizes, *kernels)


@lru_cache(maxsize=KERNELS_KEPT)
def _lift(static: str, d: int, target: Target | None, vector: Vector, slopes: bool, is_adjoint: bool) -> Kernel:
    if target is None:
        return (arithmetic.LiftAdjoint if is_adjoint else arithmetic.Lift)(STATIC_KERNELS.get(static), d)
    from .._jit.static_kernels import lift_adjoint_kernel, lift_kernel

    source = lift_adjoint_kernel(static, d, vector) if is_adjoint else lift_kernel(static, d, vector, slopes=slopes)
    return native_kernel(source, target, 7, vector, f"the {static} kernel{' backwards' * is_adjoint}, d={d}")


@lru_cache(maxsize=KERNELS_KEPT)
def _cells(orders: tuple[int, int, int], target: Target | None, vector: Vector, is_adjoint: bool) -> Kernel:
    program = cell_program(*orders, nested=not is_adjoint)
    if target is None:
        from .._program.table import tabulate

        reverse = arithmetic.Interpreter(tabulate(adjoint(program)), vector) if is_adjoint else None
        sizes = len(program.inputs["side"]), len(program.inputs["bottom"])
        return arithmetic.InterpretedCells(arithmetic.Interpreter(tabulate(program), vector), reverse, *sizes)
    from .._jit.cells import cells_adjoint_kernel, cells_kernel

    source = (cells_adjoint_kernel if is_adjoint else cells_kernel)(program, vector)
    description = f"cells of orders {orders[:2]}{' backwards' * is_adjoint}"
    return native_kernel(source, target, 7 if is_adjoint else 4, vector, description)
