"""Kernels that take a cell's program along a row of a grid, and its adjoint back. `GridDriver` lists the buffers."""

from collections.abc import Mapping, Sequence

from .._program.adjoint import adjoint
from .._program.function_data import FunctionData
from .._program.schedule import depth_first, outputs_of
from .ir import Function, Index, Source, module_text
from .straight_line import Place, spaced, write_program
from .target import Vector


def cells_kernel(program: FunctionData, vector: Vector) -> Source:
    function = Function.step_kernel(vector)
    side, *rows = function.arguments(4)
    with function.loop("%steps", _loads(function, side, program)) as loop:
        places = _places(function, program, dict(zip(("bottom", "top", "rho"), rows, strict=True)), loop.index)
        loop.results = _write(function, program, ["top", "side"], places, loop.carried)
    _store(function, loop.results, side)
    return Source(module_text(vector, [function]))


def cells_adjoint_kernel(program: FunctionData, vector: Vector) -> Source:
    """The row's sides are found again and put on a tape. The adjoint then overwrites the top's gradient."""
    function, reverse = Function.step_kernel(vector), adjoint(program)
    side, bottom, rho, side_bar, edge_bar, rho_bar, tape = function.arguments(7)
    with function.loop("%steps", _loads(function, side, program)) as loop:
        places = _places(function, program, {"bottom": bottom, "rho": rho, "side": tape}, loop.index)
        _store(function, loop.carried, places.pop("side")(0)[0])
        loop.results = _write(function, program, ["side"], places, loop.carried)
    with function.loop("%steps", _loads(function, side_bar, program)) as loop:
        bars = {"top_bar": edge_bar, "bottom_bar": edge_bar, "rho_bar": rho_bar}
        rows = {"side": tape, "bottom": bottom, "rho": rho, **bars}
        places = _places(function, reverse, rows, function.affine(function.affine("%steps", -1), loop.index, -1))
        loop.results = _write(function, reverse, ["rho_bar", "bottom_bar", "side_bar"], places, loop.carried)
    _store(function, loop.results, side_bar)
    return Source(module_text(vector, [function]))


def _places(function: Function, program: FunctionData, rows: Mapping[str, str], column: Index) -> dict[str, Place]:
    widths = {name: len(values) for part in (program.inputs, program.outputs) for name, values in part.items()}
    return {name: spaced(function.offset(row, function.affine(0, column, widths[name]))) for name, row in rows.items()}


def _write(
    function: Function, program: FunctionData, names: list[str], places: Mapping[str, Place], carried: Sequence[str]
) -> list[str]:
    """Write some outputs. The last stays in registers, as does the input of the same name."""
    order = depth_first(program, [output for name in names for output in outputs_of(program, name)[::-1]])
    live, _ = write_program(
        function, program, order, places, dict(zip(program.inputs[names[-1]], carried, strict=True))
    )
    return [live[value] for value in program.outputs[names[-1]].tolist()]


def _loads(function: Function, side: str, program: FunctionData) -> list[str]:
    return [function.load(side, entry) for entry in range(len(program.inputs["side"]))]


def _store(function: Function, values: Sequence[str], pointer: str) -> None:
    for entry, value in enumerate(values):
        function.store(value, pointer, entry)
