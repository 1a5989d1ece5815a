"""A small set of words, cut into groups whose entries of the state stay in registers for a block of steps.

The groups follow the dictionary, so each reads the factors of only a few words of earlier ones.
"""

from typing import NamedTuple

import numpy as np

from .._algebra.word_sets import WordSet
from .builders.horner import word_set_rows
from .function_data import Builder, FunctionData
from .schedule import Output, Row

_FEW_REGISTERS = 16


class WordGroup(NamedTuple):
    """Some words' part of a step."""

    entries: list[int]
    order: list[Row | Output]

    def rows(self) -> list[int]:
        return [item.value for item in self.order if isinstance(item, Row)]

    def reads(self) -> set[int]:
        return {value for item in self.order if isinstance(item, Row) for term in item.terms for value in term[1:]}


def word_groups(words: WordSet, registers: int, *, gradient: bool) -> tuple[FunctionData, list[WordGroup]]:
    """Build the step of a set of words, and merge neighbours for as long as they fit the registers."""
    program, levels, multiples = word_set_rows(words, words.d, gradient=gradient)
    terms = dict(program.rows())
    each_word: list[WordGroup] = []
    for sums, factors in levels:
        for own in np.stack([sums[:, ::-1], factors[:, ::-1]], axis=2).reshape(len(sums), -1).tolist():
            rows = [Row(value, terms[value]) for value in dict.fromkeys(own) if value in terms]
            each_word.append(WordGroup([len(each_word)], [*rows, Output("state", len(each_word), own[-1])]))
    shared = set(multiples[:, 1:].ravel().tolist()) & set().union(*(word.reads() for word in each_word))
    groups = [WordGroup([], [Row(value, terms[value]) for value in sorted(shared)])]
    if registers <= _FEW_REGISTERS and not gradient:
        registers += 1  # an operand from memory costs less than the stores of another group
    for _, word in sorted(zip(words, each_word, strict=True)):
        longer = WordGroup(groups[-1].entries + word.entries, groups[-1].order + word.order)
        alive = _most_alive(longer.order, program.inputs["state"], shared if len(groups) > 1 else set())
        # An adjoint holds a gradient beside each of those values.
        if len(longer.entries) + alive * (1 + gradient) <= registers or not groups[-1].entries:
            groups[-1] = longer
        else:
            groups.append(word)
    return program, groups


def _most_alive(order: list[Row | Output], state: range, in_memory: set[int]) -> int:
    """Count the registers that increments and temporaries need."""
    alive: set[int] = set()
    most = 0
    for item in reversed(order):
        if isinstance(item, Row):
            alive.discard(item.value)
            alive.update(value for term in item.terms for value in term[1:] if value >= state.stop)
            most = max(most, len(alive - in_memory))
    return most


def group_step(program: FunctionData, group: WordGroup, received: list[int], handed_on: list[int]) -> FunctionData:
    """Build a group's own step, from `state`, `parent` and `dx` to `state` and `child`. The lists name those rows."""
    builder = Builder(state=len(group.entries), parent=len(received), dx=len(program.inputs["dx"]))
    state, known = np.zeros(len(program.inputs["state"]), np.int64), np.zeros(program.value_count, np.int64)
    state[group.entries], known[received] = builder.input("state"), builder.input("parent")
    values = builder.inline(program, known, state=state, dx=builder.input("dx"))
    return builder.finish(state=values[program.outputs["state"][group.entries]], child=values[handed_on])
