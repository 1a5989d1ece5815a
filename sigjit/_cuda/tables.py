"""The constant arrays that the kernels of one kind read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base import tuning
from .._base.arrays import Array
from .._plan.cuts import pieces_of
from .._plan.letters import one_letter_words, row_width
from .._plan.problem import PathProblem
from .._plan.solvers.logarithm import log_program
from .._program.adjoint import adjoint
from .._program.builders.boxes import Box, best_box
from .._program.function_data import ZERO, Builder, FunctionData
from .._program.stages import in_stages
from .jobs import Kind

VANISHES = -1  # in place of the exponent of a word of one letter, in a logarithm
_ALIGNMENT = 16


class Tables(NamedTuple):
    """The arrays lie end to end in `data`. A path has `value_count` float64 values, which the stages compute."""

    data: bytes
    offsets: dict[str, int]
    stage_bounds: list[int]
    value_count: int
    inputs: dict[str, int]  # where each starts among the values


def reverse_box(kind: Kind) -> Box:
    problem = kind.problem
    return best_box(problem.d, problem.m, problem.order, kind.arithmetic, gradient=True, is_reversed=True)


def forward_box(kind: Kind) -> Box:
    problem = kind.problem
    return best_box(problem.d, kind.swept_level, problem.order, kind.arithmetic, gradient=problem.gradient)


@lru_cache(maxsize=16)
def tables_of(kind: Kind) -> Tables:
    problem, arrays = kind.problem, {"powers": _powers(kind.problem)}
    if kind.is_cut:
        arrays["piece_powers"] = _powers(problem._replace(basis=None, method=""))
        arrays["shifts"] = np.log2(pieces_of(problem, 2 ** np.arange(32, dtype=np.int64))).astype(np.int32)
    if problem.gradient:
        arrays |= _shares_by_letter(reverse_box(kind))
    bounds, value_count, inputs = [0], kind.signature_length, {"sig": 0}
    if problem.method:
        program = adjoint(_logarithm(problem)) if problem.gradient else _logarithm(problem)
        stages = in_stages(program, tuning.LONGEST_DEVICE_ROW if problem.gradient else 0)
        bounds, value_count = stages.bounds, stages.value_count
        inputs = {name: span.start for name, span in program.inputs.items()}
        arrays |= {"rows": stages.rows, "factors": stages.factors, "coefficients": stages.coefficients}
        arrays["outputs"] = next(iter(program.outputs.values())).astype(np.int32)
    data, offsets = bytearray(), {}
    for name, array in arrays.items():
        offsets[name] = len(data)
        data += array.tobytes() + bytes(-array.nbytes % _ALIGNMENT)
    return Tables(bytes(data), offsets, bounds, value_count, inputs)


def _logarithm(problem: PathProblem) -> FunctionData:
    assert problem.basis is not None
    if problem.d > 1:
        return log_program(problem.basis, None, expanded=problem.method == "X")
    builder = Builder(sig=problem.m)
    return builder.finish(log=np.where(np.arange(problem.m) == 0, builder.input("sig"), ZERO))


def _powers(problem: PathProblem) -> Array:
    """For each column, give the letter and the exponent of its word if that has one letter, and otherwise zeros."""
    letters, lengths, columns = one_letter_words(problem)
    powers = np.zeros((row_width(problem), 2), np.int32)
    powers[columns] = np.column_stack([letters, np.where((lengths > 1) & bool(problem.method), VANISHES, lengths)])
    return powers


def _shares_by_letter(box: Box) -> dict[str, Array]:
    """List for each letter the places where a step's boxes leave their shares of its gradient."""
    runs = np.unravel_index(np.arange(box.per_path), box.run_counts)
    firsts = [np.minimum(run * side, box.d - side) for run, side in zip(runs, box.sides, strict=True)]
    letters = np.concatenate([firsts[level] + place for level, place in box.increments])
    order = np.argsort(letters, kind="stable")
    bounds = np.searchsorted(letters[order], np.arange(box.d + 1))
    return {"share_places": order.astype(np.int32), "share_bounds": bounds.astype(np.int32)}
