"""Generated kernels, compiled for a target and wrapped for the drivers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from .._algebra.sizes import signature_length
from .._jit.compiler import compile_and_load
from .._jit.ir import Source, Vector
from .._jit.llvm import LoadedCode
from .._jit.programs import map_kernel, steps_kernel
from .._jit.sectioned import sectioned_kernel
from .._jit.target import Target
from .._jit.tiled import tiled_kernel
from .._jit.transposes import NAMES, transpose_kernels
from .._kernels.base import Map, Stepper
from .._kernels.lanes import Mover
from .._kernels.native import NativeMap, NativeStepper, WordsInLanes
from .._program.function_data import FunctionData
from .._program.pruning import carried_words, pruned_step
from .._program.tiling import Tree, tile_tree
from .limits import require_memory
from .pruned import layout

KERNELS_KEPT = 128  # by each cache of kernels that belong to no prepared object

_PROGRAM_BLOCK_BYTES = 8192  # of increments
CACHED_STATE_BYTES = 2**19  # what a second-level cache can be trusted to keep
_COMPILER_BYTES = 2**26  # LLVM aborts the process if it runs out of memory


def block_length(tree: Tree, vector: Vector, gradient: bool) -> int:
    """The steps that a tile takes at a time.

    Speed is flat from 25 to 100 steps of 32-byte vectors. Short blocks keep the series in the first-level cache;
    long ones matter once the state has to come from beyond the second.
    """
    if tree.start(tree.m + 1) * vector.bytes > CACHED_STATE_BYTES:
        return 50 if vector.bytes > 32 else 66
    return 25 if vector.bytes > 32 else 34 if gradient else 50


def series_stride(block: int, vector: Vector) -> int:
    """An odd number of cache lines apart, series do not compete for the same sets."""
    return (-(-block * vector.bytes // 64) | 1) * 64 // vector.bytes


def tree_of(d: int, m: int, chain: int, lanes: int) -> Tree:
    return Tree(d, m, chain, -(-(d**chain) // lanes))


def tree_source(tree: Tree, vector: Vector, registers: int, gradient: bool) -> tuple[Source, int, int]:
    """The kernel, its block length, and the stride of its series."""
    block = block_length(tree, vector, gradient)
    stride = series_stride(block, vector)
    return tiled_kernel(tree, tile_tree(tree, registers, gradient), vector, stride, gradient), block, stride


@lru_cache(maxsize=KERNELS_KEPT)
def tree_stepper(target: Target, d: int, m: int, chain: int, itemsize: int, gradient: bool) -> Stepper:
    """The signature, with paths in lanes; or, given a `chain` of prefix letters, with words in lanes."""
    vector = target.vector(itemsize)
    tree = tree_of(d, m, chain, vector.lanes)
    source, block, stride = tree_source(tree, vector, target.registers, gradient)
    description = (
        f"{'gradient' if gradient else 'signature'} d={d} m={m}, {'words' if chain else 'paths'} in {vector.type}"
    )
    code = _load(source, target, description)
    stepper = NativeStepper(code, vector, tree.channels, tree.start(m + 1), block, stride, source.scratch, ())
    return WordsInLanes(stepper, tree, signature_length(d, m)) if chain else stepper


def pruned_source(d: int, m: int, closure: str, vector: Vector, registers: int) -> tuple[Source, int, int]:
    """As `tree_source`, for the words of one closure of the Lyndon words."""
    tree, chosen = Tree(d, m), layout(d, m, closure, registers)
    block = block_length(tree, vector, False)
    stride = series_stride(block, vector)
    if chosen.root is None:
        return sectioned_kernel(*pruned_step(d, carried_words(d, m, closure), registers), vector, stride), block, stride
    return tiled_kernel(tree, chosen.root, vector, stride, False, chosen.wanted), block, stride


def pruned_stepper(target: Target, d: int, m: int, closure: str, itemsize: int) -> Stepper:
    vector = target.vector(itemsize)
    source, block, stride = pruned_source(d, m, closure, vector, target.registers)
    code = _load(source, target, f"Lyndon {closure} d={d} m={m}, paths in {vector.type}")
    return NativeStepper(code, vector, d, signature_length(d, m), block, stride, source.scratch, source.tables)


def program_stepper(target: Target, program: FunctionData, vector: Vector) -> Stepper:
    width, channels = map(len, program.inputs.values())
    source = steps_kernel(program, vector, target.registers)
    code = _load(source, target, f"steps of {_summary(program, vector)}")
    block = max(min(_PROGRAM_BLOCK_BYTES // (channels * vector.bytes), 2**22 // program.operation_count), 1)
    return NativeStepper(code, vector, channels, width, block, 0, source.scratch, source.tables)


def program_map(target: Target, program: FunctionData, vector: Vector) -> Map:
    source = map_kernel(program, vector)
    code = _load(source, target, f"a map of {_summary(program, vector)}")
    inputs, outputs = ([len(values) for values in side.values()] for side in (program.inputs, program.outputs))
    return NativeMap(code, vector, inputs, outputs, source.scratch, source.tables)


@lru_cache(maxsize=KERNELS_KEPT)
def mover(target: Target | None, lanes: int, itemsize: int) -> Mover:
    if target is None or lanes == 1:
        return Mover(lanes, itemsize)
    vector = Vector(lanes, itemsize)
    code = _load(transpose_kernels(vector), target, f"transposes of {vector.type}", NAMES)
    return Mover(lanes, itemsize, code)


def _load(source: Source, target: Target, description: str, names: Sequence[str] = ("kernel",)) -> LoadedCode:
    require_memory(_COMPILER_BYTES + 100 * len(source.text), f"compiling {description}")
    return compile_and_load(source.text, names, target, description)


def _summary(program: FunctionData, vector: Vector) -> str:
    return f"{program.operation_count} operations in {vector.type}"
