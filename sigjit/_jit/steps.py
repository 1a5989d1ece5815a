"""The loop over a block of steps, and the kernels that are nothing but such loops."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from .._program.adjoint import TapedStep
from .._program.function_data import FunctionData
from .._program.schedule import Output, Row, changed_outputs, depth_first, layer_by_layer, outputs_of
from .ir import Function, Index, Source, module_text
from .recurring import recurring_steps_kernel
from .straight_line import Place, spaced, write_program
from .table_loops import table_steps_kernel
from .target import Vector

Scheduled = tuple[FunctionData, Sequence[Row | Output]]


def write_step_loop(
    function: Function,
    turns: Sequence[Scheduled],
    state: Mapping[int, tuple[str, int]],
    places: Callable[[Index], Mapping[str, Place]],
    *,
    stored: Mapping[int, tuple[str, int]] | None = None,
    keep_state: bool = True,
    capacity: int | None = None,
) -> None:
    """Carry some entries of a first input through `%steps` steps in registers, from zero if `%fresh`.

    Programs take `turns`, and the steps are a multiple of their number. `state` says where each of the entries is, in
    their order, and `places` where everything else is at a given step.
    """
    with function.loop(rounds(function, len(turns)), function.zeros_or_loads("%fresh", list(state.values()))) as loop:
        for turn, (program, order) in enumerate(turns):
            name, before = next(iter(program.inputs.items()))
            after = [item for item in order if isinstance(item, Output) and item.name == name]
            carried = {before[entry]: register for entry, register in zip(state, loop.results, strict=True)}
            own = places(function.affine(turn, loop.index, len(turns)))
            live, _ = write_program(function, program, order, own, carried, stored=stored, capacity=capacity)
            loop.results = [live[output.value] for output in sorted(after, key=lambda output: output.entry)]
    if keep_state:
        for value, place in zip(loop.results, state.values(), strict=True):
            function.store(value, *place)


def rounds(function: Function, turns: int) -> str:
    return "%steps" if turns == 1 else function.value(f"udiv i64 %steps, {turns}")


def write_record_loop(
    function: Function,
    steps: Sequence[TapedStep],
    state: Sequence[tuple[str, int]],
    places: Callable[[Index], Mapping[str, Place]],
    capacity: int,
    more_outputs: Sequence[Output] = (),
) -> None:
    """Write a gradient's forward pass, which leaves the state as it was."""
    turns: list[Scheduled] = []
    for record, *_ in steps:
        outputs = [*(o for name in ("tape", "child", "state") for o in outputs_of(record, name)), *more_outputs]
        turns.append((record, depth_first(record, outputs)))
    if any(order for _, order in turns):
        entries = {entry: state[entry] for entry in steps[0].carried.tolist()}
        write_step_loop(function, turns, entries, places, keep_state=False, capacity=capacity)


def write_reverse_loop(
    function: Function,
    steps: Sequence[TapedStep],
    bars: Sequence[tuple[str, int]],
    places: Callable[[Index], Mapping[str, Place]],
    zeros: Sequence[int] = (),
) -> None:
    """Take the state's gradient, which is at `bars`, back through the block. The inputs in `zeros` are not read."""
    names = "parent_bar", "dx_bar", "all_dx_bar", "state_bar"
    turns = [(step, changed_outputs(step.reverse, names)) for step in reversed(steps)]
    changing = sorted({output.entry for _, changed in turns for output in changed if output.name == "state_bar"})
    before = steps[0].reverse.inputs["state_bar"]
    registers = {value: function.load(*place) for value, place in zip(before, bars, strict=True)}
    registers.update(dict.fromkeys(zeros, "zeroinitializer"))
    last_step = function.affine("%steps", -1)
    with function.loop(rounds(function, len(steps)), [registers[before[entry]] for entry in changing]) as loop:
        for turn, ((_, program, taped, _), changed) in enumerate(turns):
            registers.update((before[entry], value) for entry, value in zip(changing, loop.results, strict=True))
            own = dict(places(function.affine(function.affine(last_step, -turn), loop.index, -len(steps))))
            own["state"] = partial(_on_tape, own["tape"], taped.tolist())
            live, _ = write_program(function, program, depth_first(program, changed), own, registers)
            loop.results = [live[program.outputs["state_bar"][entry]] for entry in changing]
    for entry, value in zip(changing, loop.results, strict=True):
        function.store(value, *bars[entry])


def _on_tape(tape: Place, taped: list[int], entry: int) -> tuple[str, int]:
    return tape(taped.index(entry))


def write_multiples(
    function: Function, dx: str, channels: int, multiples: int, stride: int, resting: Sequence[range] = ()
) -> None:
    """Fill the step buffers that follow each moving channel's with dx / 2, dx / 3, and so on."""
    if multiples == 1:
        return
    resting = resting or [range(0)]
    with function.loop(rounds(function, len(resting))) as loop:
        for turn, skipped in enumerate(resting):
            step = function.offset(dx, function.affine(turn, loop.index, len(resting)))
            for first in [channel * multiples for channel in range(channels) if channel not in skipped]:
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

    scratch, outputs = 0, outputs_of(program, state_name)[::-1]  # last first, so the state can be updated in place
    if len(entries) + len(channels) <= registers:
        order = depth_first(program, outputs)
        places = {entry: (state, entry) for entry in range(len(entries))}
        write_step_loop(function, [(program, order)], places, lambda step: {increment_name: spaced(increment(step))})
    else:
        with function.when("%fresh"), function.loop(len(entries)) as loop:
            function.store("zeroinitializer", state, loop.index)
        with function.loop("%steps") as loop:
            buffers = {state_name: spaced(state), increment_name: spaced(increment(loop.index))}
            _, scratch = write_program(function, program, layer_by_layer(program, outputs), buffers, scratch=spare)
    return Source(module_text(vector, [function]), scratch)
