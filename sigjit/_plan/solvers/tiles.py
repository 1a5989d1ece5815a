"""Sweeps in Horner's form by generated code: with a path in each lane, or one path's words spread over the lanes.

For a logarithm they may carry only the words that it reads. The planner imports this module when it first needs it.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from ..._algebra.sizes import product_operations, signature_length
from ..._algebra.word_sets import WordSet, words_read_by_logarithm
from ..._base import tuning
from ..._base.arrays import Array
from ..._jit.ir import Source
from ..._jit.steps import word_groups_kernel
from ..._jit.target import Target, Vector
from ..._jit.tiled import tiled_kernel
from ..._program.builders.chen import combine_with_inverse_program
from ..._program.builders.horner import word_set_step
from ..._program.builders.logarithm import zero_filling_program
from ..._program.tiling import TileLevel, TileRates, Tree, tile_tree, wanted_tiles
from ..._runtime.interfaces import Map, Stepper
from ..._runtime.native import NativeStepper, WordsInLanes
from ..kernels import KERNELS_KEPT, native_kernel, pay_for_program, program_map, recurs
from ..plans import Plan, SweepCost
from ..problem import Problem
from .horner import logarithm_of_each_lane, sweep
from .logarithm import generated_log_map, is_generated, log_recurs, reads_few_words


def generated_sweeps(problem: Problem, target: Target) -> Iterator[Plan]:
    d, m, itemsize = problem.d, problem.m, problem.itemsize
    vector = target.vector(itemsize)
    # The lanes' prefixes should fill a vector, and more than a few vectors of them gain nothing.
    lengths = [k for k in range(1, m) if d > 1 and vector.lanes <= 2 * d**k and d ** (k - 1) < 4 * vector.lanes]
    lengths = [] if problem.resumes else lengths  # a state can be loaded only if it is a plain signature
    paths_fit = signature_length(d, m) * vector.bytes <= tuning.LARGEST_LANE_STATE
    if problem.group_size and product_operations(d, m) > tuning.LARGEST_GENERATED_SERIES:
        paths_fit = False  # their join would be too large a program
    for length in [0, *lengths] if paths_fit else lengths:
        cost = _tiled_cost(Tree.in_lanes(d, m, length, vector.lanes), target, vector, gradient=problem.gradient)
        name = f"tiled, words in lanes by {length}-letter prefixes" if length else "tiled"
        yield _sweep(problem, name, target, partial(_tiled_stepper, target, d, itemsize, length), cost)
    if (problem.pruned or reads_few_words(problem)) and not (problem.resumes or problem.group_size):
        layout = _pruned_layout(d, m, target.registers, gradient=problem.gradient)
        cost = _tiled_cost(Tree(d, m), target, vector, gradient=problem.gradient)
        whole = tile_tree(Tree(d, m), target.registers, TileRates(**tuning.TILE_RATES), gradient=problem.gradient)
        cost = cost._replace(step=cost.step - tuning.CYCLE * (whole.cycles - layout.cycles))

        def make(level: int, *, gradient: bool) -> Stepper:
            # A gradient's tiles read whole checkpoints, which are a level lower.
            if level < m:
                return _tiled_stepper(target, d, itemsize, 0, level, gradient=False)
            return _pruned_stepper(target, d, itemsize, m, gradient=gradient)

        name = "pruned tiles" if layout.root else "pruned words"
        yield _sweep(problem, name, target, make, cost, layout)


class _PrunedLayout(NamedTuple):
    """A small set is written out, with a compact state. A large one is tiled as usual, and skips the unwanted tiles."""

    words: WordSet
    cycles: float
    root: TileLevel | None = None
    wanted: Array | None = None


def _sweep(
    problem: Problem,
    name: str,
    target: Target,
    make: Callable[..., Stepper],
    cost: SweepCost,
    layout: _PrunedLayout | None = None,
) -> Plan:
    def epilogue(stepper: Stepper) -> Map | None:
        vector = Vector(stepper.lanes, stepper.itemsize)
        if not problem.method or problem.basis is None:
            return _zero_filling_map(target, problem.d, problem.m, vector) if layout and not problem.gradient else None
        if vector.lanes == 1 or not is_generated(problem.basis):
            return logarithm_of_each_lane(problem, stepper)
        held = layout.words if layout and not layout.root else None
        flags = {"expanded": problem.method == "X", "gradient": problem.gradient, "recurs": log_recurs(problem)}
        return generated_log_map(problem.basis, target, vector, held, **flags)

    is_written = recurs(problem._replace(is_hot=False), product_operations(problem.d, problem.m))
    join = partial(_sliding_join, target, problem.d, problem.m, recurs=is_written) if cost.lanes > 1 else None
    return sweep(problem, name, cost, make, target, epilogue, join)


def _block_and_stride(tree: Tree, vector: Vector, *, gradient: bool) -> tuple[int, int]:
    """Return the steps that a tile takes at a time, and the vectors from one step buffer to the next."""
    steps = tuning.GRADIENT_BLOCK_STEPS if gradient else tuning.BLOCK_STEPS
    narrow, wide = tuning.FAR_BLOCK_STEPS if tree.size * vector.bytes > tuning.CACHED_STATE_BYTES else steps
    block = wide if vector.bytes > 32 else narrow
    return block, buffer_stride(block, vector)


def buffer_stride(block: int, vector: Vector) -> int:
    """An odd number of cache lines apart, step buffers do not compete for the same sets."""
    return (-(-block * vector.bytes // 64) | 1) * 64 // vector.bytes


@lru_cache(maxsize=4 * KERNELS_KEPT)
def _tiled_cost(tree: Tree, target: Target, vector: Vector, *, gradient: bool) -> SweepCost:
    step = tuning.CYCLE * tile_tree(tree, target.registers, TileRates(**tuning.TILE_RATES), gradient=gradient).cycles
    state_bytes, increments = tree.size * vector.bytes, vector.lanes * tree.channels
    if state_bytes > tuning.CACHED_STATE_BYTES:
        step += tuning.FAR_BYTE * 2 * state_bytes / _block_and_stride(tree, vector, gradient=gradient)[0]
    step += 2 * tuning.MOVE * increments if gradient else 0
    result = tuning.GROUP + tuning.STATE_BYTE * state_bytes  # every word is loaded and stored, and every tile entered
    if tree.lane_prefix_length:
        return SweepCost(1, step + tuning.MOVE * increments, result + 2 * tuning.MOVE * vector.lanes * tree.size)
    return SweepCost(vector.lanes, step + tuning.PACKED_MOVE * increments, result)


def tiled_source(tree: Tree, vector: Vector, registers: int, *, gradient: bool) -> tuple[Source, int, int]:
    """Return the kernel's IR, with its block and its stride."""
    block, stride = _block_and_stride(tree, vector, gradient=gradient)
    root = tile_tree(tree, registers, TileRates(**tuning.TILE_RATES), gradient=gradient)
    return tiled_kernel(tree, root, vector, registers, stride, gradient=gradient), block, stride


@lru_cache(maxsize=KERNELS_KEPT)
def _tiled_stepper(target: Target, d: int, itemsize: int, prefix_length: int, m: int, *, gradient: bool) -> Stepper:
    vector = target.vector(itemsize)
    tree = Tree.in_lanes(d, m, prefix_length, vector.lanes)
    source, block, stride = tiled_source(tree, vector, target.registers, gradient=gradient)
    description = f"{'gradient' if gradient else 'signature'} d={d} m={m}, {'words' if prefix_length else 'paths'}"
    kernel = native_kernel(source, target, 4 if gradient else 2, vector, description)
    stepper = NativeStepper(kernel, vector, tree.channels, tree.size, block, stride=stride, gradient=gradient)
    return WordsInLanes(stepper, tree, signature_length(d, m)) if prefix_length else stepper


@lru_cache(maxsize=KERNELS_KEPT)
def _pruned_layout(d: int, m: int, registers: int, *, gradient: bool) -> _PrunedLayout:
    words, tree, layouts = words_read_by_logarithm(d, m), Tree(d, m), []
    for budget in sorted({min(registers, most) for most in tuning.PRUNED_TILE_REGISTERS}):
        root = tile_tree(tree, budget, TileRates(**tuning.TILE_RATES), gradient=gradient)
        wanted, cycles = wanted_tiles(tree, root, words)
        layouts.append(_PrunedLayout(words, cycles, root, wanted))
    if not gradient and (operations := words.step_operations()) <= tuning.LONGEST_WRITTEN_WORD_SET:
        layouts.append(_PrunedLayout(words, max(operations * tuning.WORD_GROUP_CYCLES, tuning.TILE_RATES["latency"])))
    return min(layouts, key=lambda layout: layout.cycles)


def pruned_source(d: int, m: int, vector: Vector, registers: int, *, gradient: bool = False) -> tuple[Source, int, int]:
    """Do as `tiled_source` for the words that a logarithm reads."""
    tree, layout = Tree(d, m), _pruned_layout(d, m, registers, gradient=gradient)
    block, stride = _block_and_stride(tree, vector, gradient=gradient)
    if layout.root:
        return (
            tiled_kernel(tree, layout.root, vector, registers, stride, gradient=gradient, wanted=layout.wanted),
            block,
            stride,
        )
    return word_groups_kernel(*word_set_step(layout.words, registers), vector, stride), block, stride


@lru_cache(maxsize=KERNELS_KEPT)
def _pruned_stepper(target: Target, d: int, itemsize: int, m: int, *, gradient: bool) -> Stepper:
    vector, layout = target.vector(itemsize), _pruned_layout(d, m, target.registers, gradient=gradient)
    source, block, stride = pruned_source(d, m, vector, target.registers, gradient=gradient)
    description = f"pruned {'gradient' if gradient else 'signature'} d={d} m={m}, paths"
    kernel = native_kernel(source, target, 4 if gradient else 2, vector, description)
    width = signature_length(d, m) if layout.root else len(layout.words)
    return NativeStepper(kernel, vector, d, width, block, stride=stride, gradient=gradient)


@lru_cache(maxsize=KERNELS_KEPT)
def _zero_filling_map(target: Target, d: int, m: int, vector: Vector) -> Map:
    """Spread a pruned state over a whole signature. Products of such signatures are right at the words carried."""
    pay_for_program(signature_length(d, m))
    layout = _pruned_layout(d, m, target.registers, gradient=False)
    return program_map(zero_filling_program(layout.words, compact=not layout.root), target, vector, gradient=False)


@lru_cache(maxsize=KERNELS_KEPT)
def _sliding_join(target: Target, d: int, m: int, *, recurs: bool) -> Map:
    pay_for_program(product_operations(d, m), recurs=recurs)
    return program_map(combine_with_inverse_program(d, m), target, target.vector(8), gradient=False, recurs=recurs)
