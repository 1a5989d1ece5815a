"""A program as index tables, for the interpreter, and for generated loops where it is too long to write out."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats, Integers, as_intp, concatenated_ranges, distinct
from .function_data import ONE, ZERO, FunctionData

BUNDLE = 4  # rows summed side by side, which hides the latency of a multiply-add
_NEIGHBOURS = 128  # rows that are sorted by length. They read much the same values, which then stay in the cache


class Table(NamedTuple):
    """Values live in slots: the constants, then the inputs that are read, and then the rows.

    A row starts from -0, and each term adds the product of two slots to it by one multiply-add. Short rows are padded
    with terms of -0, the one number whose sum with any other is that other, to the bit.
    """

    constants: Floats
    reads: list[Array]  # for each input, the entries to copy into slots
    lengths: Array  # for each bundle, the terms in each of its rows
    operands: Array  # (terms, BUNDLE, 2)
    targets: Array  # (bundles, BUNDLE)
    writes: list[Array]  # for each output, the slot of each entry
    slot_count: int


def tabulate(program: FunctionData, *, steps: bool = False) -> Table:
    """Lay a program out. With `steps` its output replaces its first input, so that it can run again and again."""
    stages, (row, left, right, coefficient) = _stages(program, steps=steps), program.terms()
    # A term has no room for a coefficient. A linear one has it as its other factor, and a product reads a new row.
    constants, constant = distinct(np.append(coefficient, [0, 1]))
    linear, values = right == ONE, program.value_count
    scaled = np.flatnonzero(~linear & (coefficient != 1))
    multiples, multiple = distinct(left[scaled] * len(constants) + constant[scaled])
    originals, first_constant = multiples // len(constants), values + len(multiples)
    left[scaled], right[linear] = values + multiple, first_constant + constant[:-2][linear]
    row, left = np.append(row, np.arange(values, first_constant)), np.append(left, originals)
    right = np.append(right, first_constant + multiples % len(constants))
    stages = np.append(stages, stages[originals] + 1)

    used, spans = program.used_values(), program.inputs.values()
    reads = [np.flatnonzero(used[span.start : span.stop] | steps) for span in spans]
    held = np.concatenate([span.start + entries for span, entries in zip(spans, reads, strict=True)])
    rows = np.arange(program.first_row, first_constant)
    slots = np.zeros(first_constant + len(constants), np.int32)
    slots[np.concatenate([first_constant + np.arange(len(constants)), held, rows])] = np.arange(
        1, 1 + len(constants) + len(held) + len(rows)
    )
    slots[[ZERO, ONE]] = 1 + constant[-2:]
    spare = 1 + len(constants) + len(held) + len(rows)  # for the rows that only fill a bundle
    if steps:
        (output,) = program.outputs.values()
        slots[output] = slots[held[: len(output)]]

    counts = np.bincount(as_intp(row - program.first_row), minlength=len(rows))
    place, lengths = _bundles(stages[program.first_row :], counts)
    terms = concatenated_ranges((np.cumsum(lengths) - lengths)[place // BUNDLE], counts)
    operands = np.empty((lengths.sum() * BUNDLE, 2), np.int32)
    operands[:] = 0, slots[ONE]
    operands[terms * BUNDLE + place[row - program.first_row] % BUNDLE] = np.stack([slots[left], slots[right]], axis=1)
    targets = np.full(len(lengths) * BUNDLE, spare, np.int32)
    targets[place] = slots[rows]
    return Table(
        np.append(-0.0, constants),
        [entries.astype(np.int32) for entries in reads],
        lengths.astype(np.int32),
        operands.reshape(-1, BUNDLE, 2),
        targets.reshape(-1, BUNDLE),
        [slots[values] for values in program.outputs.values()],
        spare + 1,
    )


def _stages(program: FunctionData, *, steps: bool) -> Integers:
    """Number the values so that each reads only lower numbers. They are even, to leave room for their multiples.

    A new state overwrites the old, so its layers come after all others, last first.
    """
    stages = np.zeros(program.value_count, np.int64)
    is_state = np.zeros(program.value_count, bool)
    is_state[next(iter(program.outputs.values()))] = steps
    for number, layer in enumerate(program.layers):
        stage = 2 + max(stages[layer.left].max(), stages[layer.right].max())
        stages[layer.first : layer.first + layer.size] = (
            4 * len(program.layers) - number if is_state[layer.first] else stage
        )
    return stages


def _bundles(stages: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """Return each row's place among all the bundles' rows, and the bundles' lengths."""
    by_stage = np.argsort(stages, kind="stable")
    rank = np.arange(len(stages)) - np.searchsorted(stages[by_stage], stages[by_stage])
    # Longest rows first: a bundle then needs little padding, and its loop's length is predictable.
    order = by_stage[np.lexsort([-counts[by_stage], np.cumsum(rank % _NEIGHBOURS == 0)])]
    opens = rank % BUNDLE == 0
    place = np.empty(len(stages), np.int64)
    place[order] = (np.cumsum(opens) - 1) * BUNDLE + rank % BUNDLE
    return place, counts[order[opens]]
