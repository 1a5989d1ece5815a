"""Generated kernels, compiled for a target and wrapped for the drivers."""

from __future__ import annotations

from functools import lru_cache

from .._algebra.sizes import signature_length
from .._jit.compiler import compile_and_load
from .._jit.ir import Source, Vector
from .._jit.programs import map_kernel, steps_kernel
from .._jit.target import Target
from .._jit.tiled import tiled_kernel
from .._jit.transposes import NAMES, transpose_kernels
from .._kernels.base import Map, Stepper
from .._kernels.lanes import Mover
from .._kernels.native import NativeMap, NativeStepper, WordsInLanes
from .._program.function_data import FunctionData
from .._program.tiling import Tree, tile_tree

KERNELS_KEPT = 128  # by each cache of kernels that belong to no prepared object

# A longer block starts fewer loops; a shorter one keeps a tile's series in the first-level cache.
_SERIES_BYTES = 1600
_PROGRAM_BLOCK_BYTES = 8192


def block_length(vector: Vector, gradient: bool) -> int:
    return max(_SERIES_BYTES // vector.bytes * (2 if gradient else 3) // 3, 34)


def tree_of(d: int, m: int, chain: int, lanes: int) -> Tree:
    return Tree(d, m, chain, -(-(d**chain) // lanes))


def tree_source(tree: Tree, vector: Vector, registers: int, gradient: bool) -> tuple[Source, int, int]:
    """The kernel, its block length, and the stride of its series."""
    block = block_length(vector, gradient)
    # An odd number of cache lines apart, series do not compete for the same sets.
    stride = (-(-block * vector.bytes // 64) | 1) * 64 // vector.bytes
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
    code = compile_and_load(source.text, ["kernel"], target, description)
    stepper = NativeStepper(code, vector, tree.channels, tree.start(m + 1), block, stride, source.scratch, ())
    return WordsInLanes(stepper, tree, signature_length(d, m)) if chain else stepper


def program_stepper(target: Target, program: FunctionData, vector: Vector) -> Stepper:
    width, channels = map(len, program.inputs.values())
    source = steps_kernel(program, vector, target.registers)
    code = compile_and_load(source.text, ["kernel"], target, f"steps of {_summary(program, vector)}")
    block = max(min(_PROGRAM_BLOCK_BYTES // (channels * vector.bytes), 2**22 // program.operation_count), 1)
    return NativeStepper(code, vector, channels, width, block, 0, source.scratch, source.tables)


def program_map(target: Target, program: FunctionData, vector: Vector) -> Map:
    source = map_kernel(program, vector)
    code = compile_and_load(source.text, ["kernel"], target, f"a map of {_summary(program, vector)}")
    inputs, outputs = ([len(values) for values in side.values()] for side in (program.inputs, program.outputs))
    return NativeMap(code, vector, inputs, outputs, source.scratch, source.tables)


@lru_cache(maxsize=KERNELS_KEPT)
def mover(target: Target | None, lanes: int, itemsize: int) -> Mover:
    if target is None or lanes == 1:
        return Mover(lanes, itemsize)
    vector = Vector(lanes, itemsize)
    code = compile_and_load(transpose_kernels(vector).text, NAMES, target, f"transposes of {vector.type}")
    return Mover(lanes, itemsize, code)


def _summary(program: FunctionData, vector: Vector) -> str:
    return f"{program.operation_count} operations in {vector.type}"
