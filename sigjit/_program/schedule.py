"""The order in which straight-line code computes a program's rows."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .function_data import FunctionData, Term


class Row(NamedTuple):
    value: int
    terms: list[Term]


class Output(NamedTuple):
    name: str
    entry: int
    value: int


def depth_first(program: FunctionData, outputs: Iterable[Output]) -> list[Row | Output]:
    """Each output in turn, just after the rows that it needs, so that values are short-lived."""
    return depth_first_rows(dict(program.rows()), outputs)


def depth_first_rows(rows: Mapping[int, list[Term]], outputs: Iterable[Output]) -> list[Row | Output]:
    pending = dict(rows)
    order: list[Row | Output] = []
    for output in outputs:
        stack = [output.value]
        while stack:
            terms = pending.get(stack[-1], [])
            missing = [operand for term in reversed(terms) for operand in term[1:] if operand in pending]
            if missing:
                stack += missing
            elif (value := stack.pop()) in pending:
                order.append(Row(value, pending.pop(value)))
        order.append(output)
    return order


def outputs_of(program: FunctionData, name: str) -> list[Output]:
    return [Output(name, entry, value) for entry, value in enumerate(program.outputs[name].tolist())]


class WordGroup(NamedTuple):
    """Some words' part of a step. Their entries of the state stay in registers for a block of steps."""

    entries: list[int]
    order: list[Row | Output]


def grouped_for_registers(words: list[WordGroup], state: range, registers: int) -> list[WordGroup]:
    """Merge neighbours for as long as their state and their temporaries fit the registers."""
    groups = [words[0]]
    for word in words[1:]:
        longer = WordGroup(groups[-1].entries + word.entries, groups[-1].order + word.order)
        if len(longer.entries) + _most_alive(longer.order, state) <= registers:
            groups[-1] = longer
        else:
            groups.append(word)
    return groups


def _most_alive(order: list[Row | Output], state: range) -> int:
    """Count the registers that increments and temporaries need."""
    alive: set[int] = set()
    most = 0
    for item in reversed(order):
        if isinstance(item, Row):
            alive.discard(item.value)
            alive.update(value for term in item.terms for value in term[1:] if value >= state.stop)
            most = max(most, len(alive))
    return most
