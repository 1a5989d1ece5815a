"""Run a FunctionData once on vectors, written out."""

from .._program.function_data import FunctionData
from .._program.schedule import depth_first, outputs_of
from .ir import Function, Source, module_text
from .recurring import recurring_map_kernel
from .straight_line import spaced, write_program
from .table_loops import table_map_kernel
from .target import Vector


def map_kernel(program: FunctionData, vector: Vector, longest_written: int, *, writes_patterns: bool = False) -> Source:
    """Lower a program. The kernel's buffers are its inputs and then its outputs.

    One that is too long to write out runs from tables, or with `writes_patterns` is written a pattern at a time.
    """
    if program.operation_count + sum(map(len, program.outputs.values())) // 2 > longest_written:
        has_patterns = writes_patterns and program.grades is not None
        return (recurring_map_kernel if has_patterns else table_map_kernel)(program, vector)
    function, inputs = Function.kernel(vector, "kernel"), len(program.inputs)
    *buffers, scratch = function.arguments(inputs + len(program.outputs) + 1)
    # Outputs are stored last first, so a state can be updated in place.
    order = depth_first(program, [output for name in program.outputs for output in outputs_of(program, name)][::-1])
    places = {name: spaced(pointer) for name, pointer in zip(program.inputs, buffers[:inputs], strict=True)}
    targets = {name: spaced(pointer) for name, pointer in zip(program.outputs, buffers[inputs:], strict=True)}
    _, used = write_program(function, program, order, places, scratch=scratch, output_places=targets)
    return Source(module_text(vector, [function]), used)
