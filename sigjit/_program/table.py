"""A program as index tables, for the loops that run it when it is too long to write out."""

from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, concatenated_ranges
from .function_data import ONE, FunctionData

BUNDLE = 4  # rows summed side by side, which hides the latency of a multiply-add


class Table(NamedTuple):
    """Values live in slots: ZERO, ONE, the inputs that are read, then each bundle's rows in turn.

    A row starts from -0, and each term adds `(coefficient · left) · right` to it by one multiply-add. Short rows are
    padded with terms of -0, the one number whose sum with any other is that other, to the bit.
    """

    reads: list[Array]  # for each input, the entries to copy into slots
    lengths: Array  # for each bundle, the terms in each of its rows
    operands: Array  # (terms, BUNDLE, 2): the slots of left and right
    coefficients: Array  # (terms, BUNDLE)
    writes: list[Array]  # for each output, the slot of each entry
    slot_count: int


def tabulate(program: FunctionData) -> Table:
    used = program.used_values()
    slots = np.zeros(program.value_count, dtype=np.int32)
    slots[ONE] = ONE
    next_slot = ONE + 1
    reads = []
    for span in program.inputs.values():
        entries = np.flatnonzero(used[span.start : span.stop])
        slots[span.start + entries] = next_slot + np.arange(len(entries))
        next_slot += len(entries)
        reads.append(entries.astype(np.int32))

    all_lengths = [np.zeros(0, dtype=np.int32)]
    all_operands, all_coefficients = [np.zeros((0, BUNDLE, 2), dtype=np.int32)], [np.zeros((0, BUNDLE))]
    for layer in program.layers:
        counts = np.bincount(layer.row, minlength=layer.size)
        # Longest rows first: a bundle then needs little padding, and its loop's length is predictable.
        order = np.argsort(-counts, kind="stable")
        rank = np.empty(layer.size, dtype=np.int64)
        rank[order] = np.arange(layer.size)
        lengths = counts[order[::BUNDLE]]
        term = concatenated_ranges((np.cumsum(lengths) - lengths)[rank // BUNDLE], counts)
        place = term * BUNDLE + rank[layer.row] % BUNDLE
        operands = np.zeros((lengths.sum() * BUNDLE, 2), dtype=np.int32)
        coefficients = np.full(len(operands), -0.0)
        linear = layer.right == ONE  # its coefficient must not be multiplied in before the multiply-add
        operands[place, 0] = slots[np.where(linear, ONE, layer.left)]
        operands[place, 1] = slots[np.where(linear, layer.left, layer.right)]
        coefficients[place] = layer.coefficient
        slots[layer.first : layer.first + layer.size] = next_slot + rank
        next_slot += len(lengths) * BUNDLE
        all_lengths.append(lengths.astype(np.int32))
        all_operands.append(operands.reshape(-1, BUNDLE, 2))
        all_coefficients.append(coefficients.reshape(-1, BUNDLE))
    return Table(
        reads,
        np.concatenate(all_lengths),
        np.concatenate(all_operands),
        np.concatenate(all_coefficients),
        [slots[values] for values in program.outputs.values()],
        next_slot,
    )
