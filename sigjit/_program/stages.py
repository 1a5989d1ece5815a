"""A program as stages of rows, which a GPU computes side by side from tables."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats, Integers
from .function_data import ONE, FunctionData


class Stages(NamedTuple):
    """Stage k has the rows from `bounds[k]` to `bounds[k + 1]`, and they read only earlier stages."""

    bounds: list[int]
    rows: Array  # for each, the value that it writes, and its first term. One more ends the terms
    factors: Array  # the left and the right of each term
    coefficients: Floats
    value_count: int


def in_stages(program: FunctionData, longest: int = 0) -> Stages:
    """Given the `longest` row, sum any longer one as a tree. That changes its rounding."""
    stage_of = np.zeros(program.value_count + (2 * program.operation_count // longest + 1 if longest else 0) * 2, int)
    none, value_count = np.zeros(0, np.int64), program.value_count
    parts: list[tuple[Array, ...]] = [(none, none, none, np.zeros(0))]

    def add(row: Integers, left: Integers, right: Integers, coefficient: Floats) -> None:
        np.maximum.at(stage_of, row, 1 + np.maximum(stage_of[left], stage_of[right]))
        parts.append((row, left, right, coefficient))

    for layer in program.layers:
        row, left, right, coefficient = layer.first + layer.row, layer.left, layer.right, layer.coefficient
        while longest and (is_long := row.searchsorted(row, "right") - row.searchsorted(row) > longest).any():
            opens = is_long & ((np.arange(len(row)) - row.searchsorted(row)) % longest == 0)
            partial = value_count + np.cumsum(opens) - 1
            add(partial[is_long], left[is_long], right[is_long], coefficient[is_long])
            value_count, kept = int(partial[-1]) + 1, opens | ~is_long
            left, right = np.where(opens, partial, left)[kept], np.where(opens, ONE, right)[kept]
            row, coefficient = row[kept], np.where(opens, 1, coefficient)[kept]
        add(row, left, right, coefficient)
    row, left, right, coefficient = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((row, stage_of[row]))
    firsts = np.flatnonzero(np.diff(row[order], prepend=-1))
    values = row[order][firsts]
    bounds = np.flatnonzero(np.diff(stage_of[values], prepend=-1, append=-1)).tolist()
    rows = np.column_stack([np.append(values, 0), np.append(firsts, len(row))]).astype(np.int32)
    return Stages(bounds, rows, np.column_stack([left, right])[order].astype(np.int32), coefficient[order], value_count)
