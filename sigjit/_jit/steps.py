"""The loop over a block of steps, and the kernels that are nothing but such loops."""

from collections.abc import Callable, Mapping, Sequence

from .._program.function_data import FunctionData
from .._program.schedule import Output, Row, WordGroup, depth_first, outputs_of
from .ir import Function, Index, Source, module_text
from .maps import write_map
from .recurring import recurring_steps_kernel
from .straight_line import Place, spaced, write_program
from .table_loops import table_steps_kernel
from .target import Vector

_GROUPS_PER_FUNCTION = 16  # compiles fastest, against 1, 4 and 200


def write_step_loop(
    function: Function,
    program: FunctionData,
    order: Sequence[Row | Output],
    state: Mapping[int, tuple[str, int]],
    places: Callable[[Index], Mapping[str, Place]],
    *,
    stored: Mapping[int, tuple[str, int]] | None = None,
    keep_state: bool = True,
    capacity: int | None = None,
) -> None:
    """Carry some entries of a program's first input through `%steps` steps in registers, from zero if `%fresh`.

    `state` says where each of those entries is, and `places` where everything else is at a given step.
    """
    name, before = next(iter(program.inputs.items()))
    with function.loop("%steps", function.zeros_or_loads("%fresh", list(state.values()))) as loop:
        carried = {before[entry]: register for entry, register in zip(state, loop.carried, strict=True)}
        live, _ = write_program(function, program, order, places(loop.index), carried, stored=stored, capacity=capacity)
        loop.results = [live[program.outputs[name][entry]] for entry in state]
    if keep_state:
        for value, place in zip(loop.results, state.values(), strict=True):
            function.store(value, *place)


def program_steps_kernel(
    program: FunctionData, vector: Vector, registers: int, longest_written: int, *, writes_patterns: bool = False
) -> Source:
    """Do as `map_kernel` for a step from (state, increment) to the state. Its buffers are those two."""
    if program.operation_count > longest_written:
        return (recurring_steps_kernel if writes_patterns else table_steps_kernel)(program, vector)
    function = Function.step_kernel(vector)
    state, increments, spare = function.arguments(3)
    (state_name, entries), (increment_name, channels) = program.inputs.items()

    def increment(step: Index) -> str:
        return function.offset(increments, function.affine(0, step, len(channels)))

    scratch = 0
    if len(entries) + len(channels) <= registers:
        order = depth_first(program, outputs_of(program, state_name)[::-1])
        places = {entry: (state, entry) for entry in range(len(entries))}
        write_step_loop(function, program, order, places, lambda step: {increment_name: spaced(increment(step))})
    else:
        with function.when("%fresh"), function.loop(len(entries)) as loop:
            function.store("zeroinitializer", state, loop.index)
        with function.loop("%steps") as loop:
            scratch = write_map(function, program, [state, increment(loop.index)], [state], spare)
    return Source(module_text(vector, [function]), scratch)


def word_groups_kernel(program: FunctionData, groups: Sequence[WordGroup], vector: Vector, stride: int) -> Source:
    """Lower the step of a set of words, with one loop for each group. Its buffers are those of `tiled_kernel`.

    A value that a later group reads goes through a step buffer in scratch space.
    """
    last_reader = {
        value: number
        for number, group in enumerate(groups)
        for item in group.order
        if isinstance(item, Row)
        for term in item.terms
        for value in term[1:]
    }
    kernel = Function.step_kernel(vector)
    state, dx, scratch = kernel.arguments(3)
    functions: list[Function] = []
    slots: dict[int, int] = {}
    buffers = 0

    def places(step: Index) -> dict[str, Place]:
        return {name: spaced(functions[-1].offset(f"%{name}", step), stride) for name in ("dx", "scratch")}

    for number, group in enumerate(groups):
        if number % _GROUPS_PER_FUNCTION == 0:
            name = f"@groups_from_{number}"
            kernel.do(f"call void {name}(ptr {state}, ptr {dx}, ptr {scratch}, i64 %steps, i1 %fresh)")
            header = f"internal void {name}(ptr %state, ptr %dx, ptr %scratch, i64 %steps, i1 %fresh)"
            functions.append(Function(vector, header))
        slots = {value: slot for value, slot in slots.items() if last_reader[value] >= number}
        received = {value: ("scratch", slot) for value, slot in slots.items()}
        order: list[Row | Output] = []
        for item in group.order:
            order.append(item)
            if isinstance(item, Row) and last_reader.get(item.value, 0) > number:
                slots[item.value] = min(set(range(buffers + 1)) - set(slots.values()))
                buffers = max(buffers, slots[item.value] + 1)
                order.append(Output("scratch", slots[item.value], item.value))
        entries = {entry: ("%state", entry) for entry in group.entries}
        write_step_loop(functions[-1], program, order, entries, places, stored=received)
    return Source(module_text(vector, [*functions, kernel]), buffers * stride)
