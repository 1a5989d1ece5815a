"""The back end that generates code for a CPU. Only here do plans meet the writers of IR."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._base import tuning
from .._base.limits import require_memory
from .._jit import fused_steps, increments, maps, packing, steps
from .._jit.compiler import compile_and_load, load_cached
from .._jit.ir import Source
from .._jit.llvm import LoadedCode
from .._jit.target import Target, Vector
from .._jit.tiled import tiled_kernel
from .._jit.word_groups import word_groups_gradient_kernel, word_groups_kernel
from .._paths.transform import Transform
from .._program.adjoint import adjoint
from .._program.function_data import FunctionData
from .._program.word_groups import word_groups
from .._runtime.interfaces import Kernel
from .._runtime.native import NativeKernel
from .._runtime.packing import Packer
from .backend import Backend
from .budget import COMPILER_BYTES, spend
from .problem import PathProblem
from .tile_schedules import Tiles

if TYPE_CHECKING:
    from .._program.word_tiling import WordTiling


class Llvm(Backend):
    name = "generated"
    is_generated = True

    def __init__(self, target: Target, *, unrolls: bool = False) -> None:
        self.target, self._unrolls, self._packings = target, unrolls, dict[Vector, LoadedCode]()
        # This twin writes out programs of any length. That saves look-ups, but compiles slowly.
        self.unrolling: Llvm = self if unrolls else Llvm(target, unrolls=True)

    def _longest_written(self, usually: int) -> int:
        return sys.maxsize if self._unrolls else usually

    def program_name(self, name: str, *, writes_patterns: bool) -> str:
        return f"{name}, unrolled" if self._unrolls else super().program_name(name, writes_patterns=writes_patterns)

    def vector(self, itemsize: int) -> Vector:
        return self.target.vector(itemsize)

    def program_cost(self, terms: float, vector: Vector, *, writes_patterns: bool = False) -> float:
        looked_up = tuning.DOUBLED_TABLE_TERM if vector.bytes > self.target.vector_bytes else tuning.TABLE_TERM
        return terms * (tuning.WRITTEN_TERM if writes_patterns else looked_up)

    def kernel(self, program: FunctionData, vector: Vector, *, writes_patterns: bool = False) -> Kernel:
        longest = self._longest_written(tuning.LONGEST_WRITTEN_MAP)
        source = maps.map_kernel(program, vector, longest, writes_patterns=writes_patterns)
        buffers = len(program.inputs) + len(program.outputs)
        return self._native(source, buffers, vector, f"a map of {program.operation_count} operations")

    def steps(self, step: FunctionData, vector: Vector, *, writes_patterns: bool = False) -> Kernel:
        description = f"{'steps' if writes_patterns else 'loops'} of {step.operation_count} operations"
        return self._native(self.steps_source(step, vector, writes_patterns=writes_patterns), 2, vector, description)

    def steps_source(self, step: FunctionData, vector: Vector, *, writes_patterns: bool) -> Source:
        limits = self.target.registers, self._longest_written(tuning.LONGEST_WRITTEN_STEP)
        return steps.program_steps_kernel(step, vector, *limits, writes_patterns=writes_patterns)

    def fuses(self, problem: PathProblem, vector: Vector, entries: int, terms: float) -> bool:
        is_plain = problem.transform == Transform() and not (problem.gradient or problem.prefixes)
        if not is_plain or problem.sweeping.resumes or problem.sweeping.group_size or vector.lanes < max(problem.d, 2):
            return False
        steps = fused_steps.steps_in_a_round(vector, problem.d)
        pays = terms <= tuning.LONGEST_FUSED_STEP and problem.work.mean >= steps
        return pays and entries + problem.d <= self.target.registers

    def fused_steps(self, step: FunctionData, vector: Vector) -> tuple[LoadedCode, int]:
        source, names = fused_steps.fused_steps_kernels(step, vector), list(fused_steps.fused_names(vector).values())
        code = self._load(source, f"fused steps of {step.operation_count} operations in {vector.type}", names)
        return code, fused_steps.steps_in_a_round(vector, len(list(step.inputs.values())[1]))

    def step_adjoint(self, step: FunctionData, vector: Vector) -> Kernel:
        from .._jit.table_loops import table_map_kernel

        source = table_map_kernel(adjoint(step), vector)  # tables read every input before they write
        return self._native(source, 5, vector, f"the adjoint of a step of {step.operation_count} operations")

    def running_sums(self, vector: Vector) -> Kernel:
        from .._jit.running_sums import running_sums_kernel

        return self._native(running_sums_kernel(vector), 2, vector, "running sums")

    def tiles(self, tiles: Tiles, description: str) -> Kernel:
        return self._native(tile_source(tiles), 4 if tiles.gradient else 2, tiles.vector, description)

    def word_tiles(
        self, tiling: WordTiling, vector: Vector, stride: int, direction: str, multiples: int, order: int
    ) -> Kernel:
        from .._jit.word_tiles import word_tiles_kernel

        source = word_tiles_kernel(tiling, vector, stride, direction, multiples, order)
        return self._native(source, 4 if direction == "backward" else 2, vector, f"tiles of chosen words, {direction}")

    def lift(self, static: str, d: int, vector: Vector, *, slopes: bool, is_adjoint: bool) -> Kernel:
        from .._jit.static_kernels import lift_adjoint_kernel, lift_kernel

        source = lift_adjoint_kernel(static, d, vector) if is_adjoint else lift_kernel(static, d, vector, slopes=slopes)
        return self._native(source, 7, vector, f"the {static} kernel{' backwards' * is_adjoint}, d={d}")

    def cells(self, cell: FunctionData, vector: Vector, *, is_adjoint: bool) -> Kernel:
        from .._jit.cells import cells_adjoint_kernel, cells_kernel

        source = (cells_adjoint_kernel if is_adjoint else cells_kernel)(cell, vector)
        description = f"cells of {cell.operation_count} operations{' backwards' * is_adjoint}"
        return self._native(source, 7 if is_adjoint else 4, vector, description)

    def packer(self, vector: Vector) -> Packer:
        return Packer(*vector, self._packing(vector))

    def _packing(self, vector: Vector) -> LoadedCode | None:
        if vector.lanes > 1 and vector not in self._packings:
            source = packing.packing_kernels(vector)
            self._packings[vector] = self._load(source, f"the packing of {vector.type}", packing.NAMES)
        return self._packings.get(vector)

    def _step_packer(self, problem: PathProblem, vector: Vector) -> Packer:
        are_scattered = problem.transform.time or problem.d > tuning.MOST_SELECTED_LETTERS
        if vector.lanes == 1 or (problem.transform.of_events and are_scattered):
            return self.packer(vector)
        if problem.transform.of_events:
            source, description = increments.event_kernel(vector, problem.d), f"events of {problem.d} letters"
            code = self._load(source, f"{description} in {vector.type}", [increments.EVENT_NAME])
            return Packer(*vector, self._packing(vector), code)
        channels = problem.transform.channels(problem.d) * (1 + problem.derivative.directions)
        held, gradient = increments.held_channels(vector, channels), problem.gradient
        names = increments.LOADING_NAMES + increments.ADDING_NAMES * gradient
        description = f"the increments{' and gradients' * gradient} of {held or 'any'} channels in {vector.type}"
        code = self._load(increments.increment_kernels(vector, held, gradient=gradient), description, names)
        return Packer(*vector, self._packing(vector), code)

    def _picking(self, problem: PathProblem, vector: Vector) -> LoadedCode | None:
        scales = problem.prefixes and problem.transform.has_unit_time
        has_many_rows = problem.prefixes or problem.sweeping.group_size
        if vector.lanes == 1 or not (scales or (has_many_rows and not problem.gradient)):
            return None
        names = packing.PICKING_NAMES + packing.TIME_NAMES * scales
        return self._load(packing.picking_kernels(vector, scales=scales), f"the picking of {vector.type}", names)

    def _native(self, source: Source, buffers: int, vector: Vector, description: str) -> Kernel:
        code = self._load(source, f"{description} in {vector.type}", ["kernel"])
        return NativeKernel(code, buffers, source.scratch * vector.bytes, source.tables)

    def _load(self, source: Source, description: str, names: Sequence[str]) -> LoadedCode:
        require_memory(COMPILER_BYTES + 100 * len(source.text), f"compiling {description}")
        if code := load_cached(source.text, names, self.target, description):
            return code
        spend(tuning.COMPILED_KERNEL + tuning.COMPILED_LINE * source.text.count("\n"))
        return compile_and_load(source.text, names, self.target, description)


def tile_source(tiles: Tiles) -> Source:
    (root, _, words, wanted), vector, registers = tiles.layout, tiles.vector, tiles.registers
    if root:
        return tiled_kernel(
            tiles.tree,
            root,
            vector,
            registers,
            tiles.stride,
            gradient=tiles.gradient,
            wanted=wanted,
            short_block=tiles.short_block,
        )
    assert words is not None
    write = word_groups_gradient_kernel if tiles.gradient else word_groups_kernel
    return write(*word_groups(words, registers, gradient=tiles.gradient), vector, registers, tiles.stride)
