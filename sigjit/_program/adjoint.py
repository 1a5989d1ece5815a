"""The gradient of a program, as another program."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Integers
from .function_data import ONE, Builder, FunctionData, Terms


def adjoint(program: FunctionData, accumulated: Collection[str] = ()) -> FunctionData:
    """Differentiate a program in reverse mode.

    The inputs are those of `program`, then `{name}_bar` for each of its outputs. The outputs are `{name}_bar`
    for each input. Those in `accumulated` are also inputs, to which the gradient is added.
    """
    builder = Builder(
        **{name: len(span) for name, span in program.inputs.items()},
        **{f"{name}_bar": len(values) for name, values in program.outputs.items()},
        **{f"{name}_bar": len(program.inputs[name]) for name in accumulated},
    )
    forward = builder.inline(program, **{name: builder.input(name) for name in program.inputs})

    # bar[destination] += coefficient · bar[source] · factor. Seeds count as sources beyond the last value.
    seeds = [builder.input(f"{name}_bar") for name in (*accumulated, *program.outputs)]
    bar = np.concatenate([np.zeros(program.value_count, dtype=np.int64), *seeds])
    seeded = np.concatenate([*(np.array(program.inputs[n], int) for n in accumulated), *program.outputs.values()])
    ones = np.ones(len(seeded), dtype=np.int64)
    flows = [(seeded, np.arange(program.value_count, len(bar)), ones * ONE, ones * 1.0)]
    for layer in program.layers:
        rows = layer.first + layer.row
        flows.append((layer.left, rows, forward[layer.right], layer.coefficient))
        products = layer.right != ONE
        flows.append(
            (layer.right[products], rows[products], forward[layer.left[products]], layer.coefficient[products])
        )
    destination, source, factor, coefficient = map(np.concatenate, zip(*flows, strict=True))
    order = np.argsort(destination, kind="stable")
    sorted_destinations = destination[order]

    spans = [range(layer.first, layer.first + layer.size) for layer in reversed(program.layers)]
    names = list(program.inputs)
    for span in spans + [program.inputs[name] for name in names]:
        begin, end = np.searchsorted(sorted_destinations, [span.start, span.stop])
        flow = order[begin:end]
        terms = Terms(destination[flow] - span.start, bar[source[flow]], factor[flow], coefficient[flow])
        bar[span.start : span.stop] = builder.layer(len(span), terms)
    return builder.finish(
        **{f"{name}_bar": bar[program.inputs[name].start : program.inputs[name].stop] for name in names}
    )


class TapedStep(NamedTuple):
    """The two passes of a gradient through a step that hands a `child` on.

    `record` puts the `taped` entries of the state, which `reverse` reads, on a `tape`. It steps only the entries
    `carried`, since nothing depends on the others.
    """

    record: FunctionData
    reverse: FunctionData
    taped: Integers
    carried: Integers


def taped_steps(steps: Sequence[FunctionData], accumulated: Collection[str]) -> list[TapedStep]:
    """Differentiate steps that take turns on one state. They all carry the same entries."""
    reverses = [adjoint(step, accumulated) for step in steps]
    tapes = [_entries_read([reverse]) for reverse in reverses]
    carried = _entries_read(reverses)
    while True:
        records = [_recording(step, carried, taped) for step, taped in zip(steps, tapes, strict=True)]
        if len(read := _entries_read(records)) == len(carried):
            return [TapedStep(*parts, carried) for parts in zip(records, reverses, tapes, strict=True)]
        carried = read


def _entries_read(programs: Sequence[FunctionData]) -> Integers:
    used = [program.used_values()[program.inputs["state"]] for program in programs]
    return np.flatnonzero(np.any(used, axis=0)).astype(np.int64)


def _recording(step: FunctionData, carried: Integers, taped: Integers) -> FunctionData:
    builder = Builder(**{name: len(span) for name, span in step.inputs.items()})
    values = builder.inline(step, **{name: builder.input(name) for name in step.inputs})
    new_state, child = (values[step.outputs[name]] for name in ("state", "child"))
    return builder.finish(state=new_state[carried], child=child, tape=builder.input("state")[taped])
