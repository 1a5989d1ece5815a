"""The loop over a block of steps, and the kernels that are nothing but such loops."""

from collections.abc import Callable, Mapping, Sequence

from .._program.adjoint import TapedStep
from .._program.function_data import FunctionData
from .._program.schedule import Output, Row, depth_first, outputs_of
from .ir import Function, Index, Source, module_text
from .maps import write_map
from .recurring import recurring_steps_kernel
from .straight_line import Place, spaced, write_program
from .table_loops import table_steps_kernel
from .target import Vector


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

    `state` says where each of those entries is, in their order, and `places` where everything else is at a given step.
    """
    name, before = next(iter(program.inputs.items()))
    after = [item for item in order if isinstance(item, Output) and item.name == name]
    with function.loop("%steps", function.zeros_or_loads("%fresh", list(state.values()))) as loop:
        carried = {before[entry]: register for entry, register in zip(state, loop.carried, strict=True)}
        live, _ = write_program(function, program, order, places(loop.index), carried, stored=stored, capacity=capacity)
        loop.results = [live[output.value] for output in sorted(after, key=lambda output: output.entry)]
    if keep_state:
        for value, place in zip(loop.results, state.values(), strict=True):
            function.store(value, *place)


def write_record_loop(
    function: Function,
    step: TapedStep,
    state: Sequence[tuple[str, int]],
    places: Callable[[Index], Mapping[str, Place]],
    capacity: int,
    more_outputs: Sequence[Output] = (),
) -> None:
    """Write a gradient's forward pass, which leaves the state as it was."""
    record, carried = step.record, step.carried.tolist()
    if outputs := [*(o for name in ("tape", "child", "state") for o in outputs_of(record, name)), *more_outputs]:
        entries, order = {entry: state[entry] for entry in carried}, depth_first(record, outputs)
        write_step_loop(function, record, order, entries, places, keep_state=False, capacity=capacity)


def write_reverse_loop(
    function: Function,
    step: TapedStep,
    bars: Sequence[tuple[str, int]],
    places: Callable[[Index], Mapping[str, Place]],
    zeros: Sequence[int] = (),
) -> None:
    """Take the state's gradient, which is at `bars`, back through the block. The inputs in `zeros` are not read."""
    program, taped = step.reverse, step.taped.tolist()
    names = [name for name in ("parent_bar", "dx_bar", "all_dx_bar", "state_bar") if name in program.outputs]
    outputs = [output for name in names for output in outputs_of(program, name)]
    changed = [o for o in outputs if o.name not in program.inputs or o.value != program.inputs[o.name][o.entry]]
    before, after = program.inputs["state_bar"], program.outputs["state_bar"].tolist()
    changing = [output.entry for output in changed if output.name == "state_bar"]
    registers = {value: function.load(*place) for value, place in zip(before, bars, strict=True)}
    registers.update(dict.fromkeys(zeros, "zeroinitializer"))
    last_step = function.affine("%steps", -1)
    with function.loop("%steps", [registers[before[entry]] for entry in changing]) as loop:
        registers.update((before[entry], value) for entry, value in zip(changing, loop.carried, strict=True))
        own = dict(places(function.affine(last_step, loop.index, -1)))
        own["state"] = lambda entry: own["tape"](taped.index(entry))
        live, _ = write_program(function, program, depth_first(program, changed), own, registers)
        loop.results = [live[after[entry]] for entry in changing]
    for entry, value in zip(changing, loop.results, strict=True):
        function.store(value, *bars[entry])


def write_multiples(function: Function, dx: str, channels: int, multiples: int, stride: int) -> None:
    """Fill the step buffers that follow each channel's with dx / 2, dx / 3, and so on."""
    if multiples > 1:
        with function.loop("%steps") as loop:
            step = function.offset(dx, loop.index)
            for first in range(0, channels * multiples, multiples):
                increment = function.load(step, first * stride)
                for k in range(1, multiples):
                    multiple = function.binary("fmul", increment, function.constant(1 / (k + 1)))
                    function.store(multiple, step, (first + k) * stride)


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
