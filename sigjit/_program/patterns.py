"""A long program as a few short ones that recur.

The rows of one grade make a block: they belong to the anagrams of one word. Blocks whose letters fall in the same
pattern, such as those of 1123 and 4457, do the same arithmetic on other values. So the code does not grow with d.
"""

from typing import NamedTuple

import numpy as np

from .._algebra.words import GRADE_OF_A_LETTER
from .._base.arrays import Integers, concatenated_ranges
from .function_data import ONE, FunctionData, Term


class Pattern(NamedTuple):
    """The `rows` of one block, and for each block like it, the values that stand for its `operands` and `results`."""

    rows: dict[int, list[Term]]
    operands: Integers  # (blocks, values read from outside), starting with the block of `rows`
    results: Integers  # (blocks, rows that are read elsewhere)


def recurring_patterns(program: FunctionData, homes: Integers) -> list[Pattern]:
    """List the patterns in an order in which they can run.

    `homes` numbers the buffer that holds each value. Blocks share a pattern only if their values have the same homes.
    """
    row, left, right, coefficient = program.terms()
    grades = program.value_grades()
    order = np.argsort(grades[row], kind="stable")
    row, read, coefficient = row[order], np.stack([left[order], right[order]], axis=1), coefficient[order]
    starts = np.flatnonzero(np.diff(grades[row], prepend=-1))
    block = np.repeat(np.arange(len(starts), dtype=np.int64), np.diff(starts, append=len(row)))

    is_inside = (read >= program.first_row) & (grades[read] == grades[row, None])
    is_result = np.zeros(program.value_count, bool)
    is_result[read[~is_inside]] = is_result[np.concatenate(list(program.outputs.values()))] = True

    # Within its block, a value is known by the place where it is first mentioned.
    mentions = np.column_stack([row, read])
    _, firsts, which = np.unique(block[:, None] * program.value_count + mentions, True, True)
    names = firsts[which.reshape(-1, 3)] - 3 * starts[block, None]
    kinds = np.where(mentions == ONE, -2, homes[mentions])
    stages = grades[row] // GRADE_OF_A_LETTER
    records = np.column_stack([stages, names, kinds, is_result[row], coefficient.view(np.int64)])
    text, bounds = records.tobytes(), (np.append(starts, len(row)) * records.strides[0]).tolist()
    alike: dict[bytes, list[int]] = {}
    for number in range(len(starts)):
        alike.setdefault(text[bounds[number] : bounds[number + 1]], []).append(number)

    patterns = []
    for key, blocks in alike.items():
        own = np.arange(len(key) // records.strides[0]) + starts[blocks[0]]
        rows: dict[int, list[Term]] = {}
        for value, *term in zip(*(a[own].tolist() for a in (row, coefficient, read[:, 0], read[:, 1])), strict=True):
            rows.setdefault(value, []).append(tuple(term))
        is_first = names[own] == np.arange(3 * len(own)).reshape(-1, 3)
        is_operand = np.column_stack([np.zeros(len(own), bool), ~is_inside[own] & (read[own] != ONE)])
        every = mentions[concatenated_ranges(starts[blocks], np.full(len(blocks), len(own)))]
        every = every.reshape(len(blocks), -1, 3)
        results = every[:, is_first[:, 0] & is_result[row[own]], 0]
        patterns.append(Pattern(rows, every[:, is_first & is_operand], results))
    return patterns
