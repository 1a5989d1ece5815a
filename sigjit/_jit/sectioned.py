"""A kernel for a step that is cut into sections, each with its own loop over a block of steps."""

from __future__ import annotations

from collections.abc import Sequence

from .._program.function_data import FunctionData
from .._program.pruning import Section
from .._program.schedule import Output, Row
from .ir import Function, Source, Vector, module_text
from .straight_line import write_program

_SECTIONS_PER_FUNCTION = 16  # compiles fastest, against 1, 4 and 200


def sectioned_kernel(program: FunctionData, sections: Sequence[Section], vector: Vector, stride: int) -> Source:
    """Its arguments are those of `tiled_kernel`. A value that a later section reads becomes a series in scratch."""
    last_reader = {
        value: number
        for number, section in enumerate(sections)
        for item in section.order
        if isinstance(item, Row)
        for term in item.terms
        for value in term[1:]
    }
    kernel = Function.kernel(vector, "kernel")
    state, dx, scratch = kernel.arguments(3)
    steps, fresh = kernel.widened("%count"), kernel.value("icmp ne i32 %option, 0")
    functions = []
    slots: dict[int, int] = {}
    series = 0
    for number, section in enumerate(sections):
        if number % _SECTIONS_PER_FUNCTION == 0:
            name = f"@sections_from_{number}"
            kernel.do(f"call void {name}(ptr {state}, ptr {dx}, ptr {scratch}, i64 {steps}, i1 {fresh})")
            header = f"internal void {name}(ptr %state, ptr %dx, ptr %scratch, i64 %steps, i1 %fresh)"
            functions.append(Function(vector, header))
        slots = {value: slot for value, slot in slots.items() if last_reader[value] >= number}
        received = dict(slots)
        order: list[Row | Output] = []
        for item in section.order:
            order.append(item)
            if isinstance(item, Row) and last_reader.get(item.value, 0) > number:
                slots[item.value] = min(set(range(series + 1)) - set(slots.values()))
                series = max(series, slots[item.value] + 1)
                order.append(Output("series", slots[item.value], item.value))
        _write_loop(functions[-1], program, section._replace(order=order), received, stride)
    return Source(module_text(vector, [*functions, kernel]), series * stride)


def _write_loop(
    function: Function, program: FunctionData, section: Section, received: dict[int, int], stride: int
) -> None:
    results = [item.value for item in section.order if isinstance(item, Output) and item.name == "state"]
    initial = function.zeros_or_loads("%fresh", [("%state", entry) for entry in section.entries])
    with function.loop("%steps", initial) as loop:
        dx, series = function.offset("%dx", loop.index), function.offset("%scratch", loop.index)
        places = {"dx": lambda entry: (dx, entry * stride), "series": lambda slot: (series, slot * stride)}
        carried = {
            program.inputs["state"][entry]: name for entry, name in zip(section.entries, loop.carried, strict=True)
        }
        live, _ = write_program(
            function, program, section.order, places, carried, stored={v: ("series", s) for v, s in received.items()}
        )
        loop.results = [live[value] for value in results]
    for entry, value in zip(section.entries, loop.results, strict=True):
        function.store(value, "%state", entry)
