"""The order in which straight-line code computes a program's rows."""

from bisect import bisect
from collections.abc import Iterable, Mapping
from itertools import groupby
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


def layer_by_layer(program: FunctionData, outputs: Iterable[Output]) -> list[Row | Output]:
    """The outputs of each layer in turn, just after the layers that they need. A layer's rows share their operands."""
    firsts, pending = [layer.first for layer in program.layers], dict(program.rows())

    def layer_of(item: Row | Output) -> int:
        return bisect(firsts, item.value)

    order: list[Row | Output] = []
    for _, own in groupby(outputs, layer_of):
        order += (items := sorted(depth_first_rows(pending, own), key=layer_of))
        for item in items:
            pending.pop(item.value, None)
    return order


def outputs_of(program: FunctionData, name: str) -> list[Output]:
    return [Output(name, entry, value) for entry, value in enumerate(program.outputs[name].tolist())]


def changed_outputs(program: FunctionData, names: Iterable[str]) -> list[Output]:
    """List those outputs, less any that are just the input of the same name and place."""
    outputs = [output for name in names if name in program.outputs for output in outputs_of(program, name)]
    return [o for o in outputs if o.name not in program.inputs or o.value != program.inputs[o.name][o.entry]]
