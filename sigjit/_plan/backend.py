"""The seam between plans and what runs them. This is the back end of Cython, whose interpreter runs any program."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import tuning
from .._base.arrays import Array
from .._jit.target import Vector
from .._runtime import arithmetic
from .._runtime.ends import Finisher
from .._runtime.interfaces import Driver, Kernel, Map
from .._runtime.jobs import Job
from .._runtime.native import ProgramMap
from .._runtime.packing import Mover, Packer
from . import threads
from .budget import require_room_to_lower
from .letters import ends_of
from .problem import PathProblem
from .recorder import present_recorder

if TYPE_CHECKING:
    from .._program.function_data import FunctionData

KERNELS_KEPT = 128  # by each cache of kernels that belong to no basis


class Backend:
    """Turns programs into kernels and maps, prices them, allocates scratch arrays, and launches drivers.

    With `writes_patterns`, the generated code of a long program is written out, and does not loop over tables.
    """

    name = "interpreted"
    is_generated = False

    def vector(self, itemsize: int) -> Vector:
        return Vector(arithmetic.INTERPRETER_BLOCK_BYTES // itemsize, itemsize)

    def program_name(self, name: str, *, writes_patterns: bool) -> str:
        return f"{name} loops" if self.is_generated and not writes_patterns else name

    def program_cost(self, terms: float, vector: Vector, *, writes_patterns: bool = False) -> float:
        """Estimate one run of a program."""
        return (tuning.INTERPRETED_TERM * terms + tuning.INTERPRETED_RUN) * (1 + tuning.INTERPRETED_LANE * vector.lanes)

    def packing_cost(self, vector: Vector, channels: int) -> float:
        """Estimate the time that one step's increments take to reach their lanes."""
        return (tuning.PACKED_MOVE if self.is_generated else tuning.MOVE) * vector.lanes * channels

    def fusing_gain(self, vector: Vector, channels: int) -> float:
        """Estimate how much of that a step saves if it reads the points by itself."""
        return (1 - tuning.FUSED_SHARE) * self.packing_cost(vector, channels)

    def map(
        self, program: FunctionData, vector: Vector, *, gradient: bool = False, writes_patterns: bool = False
    ) -> Map:
        from .._program.adjoint import adjoint

        writes_patterns &= self.is_generated
        require_room_to_lower(program.operation_count, gradient=gradient, writes_patterns=writes_patterns)
        widths = [len(values) for side in (program.inputs, program.outputs) for values in side.values()]
        kernel = self.kernel(adjoint(program) if gradient else program, vector, writes_patterns=writes_patterns)
        return ProgramMap(kernel, widths, vector, gradient=gradient)

    def kernel(self, program: FunctionData, vector: Vector, *, writes_patterns: bool = False) -> Kernel:
        """Make the kernel that runs a program once."""
        from .._program.table import tabulate

        return arithmetic.Interpreter(tabulate(program), vector)

    def steps(self, step: FunctionData, vector: Vector, *, writes_patterns: bool = False) -> Kernel:
        """Make the kernel that takes a state through a block of steps."""
        from .._program.table import tabulate

        return arithmetic.Interpreter(tabulate(step, steps=True), vector)

    def fuses(self, problem: PathProblem, vector: Vector, entries: int, terms: float) -> bool:
        """Tell whether a step of so many terms, on a state of so many entries, is to read the points by itself."""
        return False

    def fused_steps(self, step: FunctionData, vector: Vector) -> tuple[Any, int]:
        """Make the code that does so, and count the steps in its round."""
        raise NotImplementedError

    def step_adjoint(self, step: FunctionData, vector: Vector) -> Kernel:
        """Make the kernel that takes a state's gradient back through one step, in place."""
        from .._program.adjoint import adjoint

        return self.kernel(adjoint(step), vector)

    def lift(self, static: str, d: int, vector: Vector, *, slopes: bool, is_adjoint: bool) -> Kernel:
        """Make the kernel that finds a static kernel's differences along a row of a grid, and any `slopes` too."""
        from .._algebra.static_kernels import STATIC_KERNELS

        return (arithmetic.LiftAdjoint if is_adjoint else arithmetic.Lift)(STATIC_KERNELS.get(static), d)

    def cells(self, cell: FunctionData, vector: Vector, *, is_adjoint: bool) -> Kernel:
        """Make the kernel that runs the cells along a row of a grid."""
        reverse = self.step_adjoint(cell, vector) if is_adjoint else None
        sizes = (len(cell.inputs[name]) for name in ("side", "bottom"))
        return arithmetic.InterpretedCells(self.kernel(cell, vector), reverse, *sizes)

    def packer(self, vector: Vector) -> Packer:
        return Packer(*vector)

    def finisher(self, problem: PathProblem, vector: Vector) -> Finisher:
        """Make what takes a sweep's points into lanes, and its results out of them."""
        return Finisher(ends_of(problem), self._step_packer(problem, vector), self._picking(problem, vector))

    def _step_packer(self, problem: PathProblem, vector: Vector) -> Packer:
        return Packer(*vector)

    def _picking(self, problem: PathProblem, vector: Vector) -> Any:
        return None

    def empty(self, shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
        return _noted(np.empty(shape, dtype), "spare")

    def zeros(self, shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
        return _noted(np.zeros(shape, dtype), "cleared")

    def constant(self, array: Array) -> Array:
        """Accept a matrix whose numbers do not depend on the data."""
        return _noted(array, "constants")

    def move(
        self, source: Array, target: Array, *, sources: Any = None, targets: Any = None, adds: bool = False
    ) -> Array:
        """Do as `target[targets] = source[sources]`, or add in that way, and return the target."""
        count = len(targets if targets is not None else target)
        self.launch(Mover(target.shape[1], count, sources, targets, None, adds=adds), [source, target], 0, 1)
        return target

    def rows_of(self, matrix: Array, rows: slice | Array, *, cleared: Any = None) -> Array:
        """Return some rows: in place if they are a slice, and no columns are to be `cleared`."""
        matrix, sources = (matrix[rows], None) if isinstance(rows, slice) else (matrix, rows)
        if sources is None and cleared is None:
            return matrix
        copy = self.empty((len(matrix if sources is None else sources), matrix.shape[1]), matrix.dtype)
        self.launch(Mover(copy.shape[1], len(copy), sources, None, cleared, adds=False), [matrix, copy], 0, 1)
        return copy

    def launch(self, driver: Driver, arrays: Sequence[Any], nanoseconds: float, workers: int | None) -> None:
        """Run a driver whose work would take about so long on one core. The last array has yet to be filled."""
        threads.run(job := Job(driver, arrays), 1e-9 * nanoseconds, workers, arrays[-1].nbytes)
        if recorder := present_recorder.get():
            recorder.note_job(job, nanoseconds)


def _noted(array: Array, kind: str) -> Array:
    if recorder := present_recorder.get():
        recorder.note_array(array, kind)
    return array


CYTHON = Backend()


def cython_block(width: int) -> int:
    """Count the steps that a state of this width takes between chances to cancel."""
    return max(min(tuning.BLOCK_NUMBERS // width, tuning.LONGEST_BLOCK), 1)


def buffer_stride(block: int, vector: Vector) -> int:
    """Count the vectors from one step buffer to the next. An odd number of cache lines apart, they share no set."""
    return (-(-block * vector.bytes // 64) | 1) * 64 // vector.bytes
