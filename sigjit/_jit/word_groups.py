"""Kernels for a small set of words, with a loop for each of its groups. Their buffers are those of `tiled_kernel`.

A value that a later group reads goes through a step buffer in scratch space.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import count, islice

from .._program.adjoint import taped_steps
from .._program.function_data import FunctionData
from .._program.schedule import Output, Row
from .._program.word_groups import WordGroup, group_step
from .ir import Function, Index, Source, module_text
from .steps import write_record_loop, write_reverse_loop, write_step_loop
from .straight_line import Place
from .target import Vector

_LOOPS_PER_FUNCTION = 16  # compiles fastest, against 1, 4 and 200


class _Writer:
    def __init__(self, vector: Vector, stride: int, buffers: Sequence[str]) -> None:
        self._kernel, self._stride, self._names = Function.step_kernel(vector), stride, [*buffers, "scratch"]
        self._pointers = self._kernel.arguments(len(self._names))
        self._functions: list[Function] = []
        self._loops = self._buffers = 0
        self.taken: set[int] = set()

    def take(self, number: int) -> list[int]:
        """Take the first step buffers that are free."""
        slots = list(islice((slot for slot in count() if slot not in self.taken), number))
        self.taken.update(slots)
        self._buffers = max(self._buffers, len(self.taken))
        return slots

    def next_function(self) -> Function:
        if self._loops % _LOOPS_PER_FUNCTION == 0:
            name, last = f"@groups_from_{self._loops}", "i64 %steps, i1 %fresh"
            self._kernel.do(f"call void {name}({''.join(f'ptr {pointer}, ' for pointer in self._pointers)}{last})")
            parameters = "".join(f"ptr %{buffer}, " for buffer in self._names)
            self._functions.append(Function(self._kernel.vector, f"internal void {name}({parameters}{last})"))
        self._loops += 1
        return self._functions[-1]

    def places(self, **slots: Sequence[int]) -> Callable[[Index], Mapping[str, Place]]:
        """Say where the increments are at a step, and the entries that have these step buffers."""

        def place(step: Index, name: str) -> Place:
            buffer, own = ("%scratch", slots[name]) if name in slots else (f"%{name}", range(2**31))
            return lambda entry: (self._functions[-1].offset(buffer, step), own[entry] * self._stride)

        return lambda step: {name: place(step, name) for name in ("dx", "dx_bar", "scratch", *slots)}

    def finish(self) -> Source:
        text = module_text(self._kernel.vector, [*self._functions, self._kernel])
        return Source(text, self._buffers * self._stride)


def word_groups_kernel(
    program: FunctionData, groups: Sequence[WordGroup], vector: Vector, registers: int, stride: int
) -> Source:
    writer = _Writer(vector, stride, ["state", "dx"])
    last_reader = {value: number for number, group in enumerate(groups) for value in group.reads()}
    slots: dict[int, int] = {}
    for number, group in enumerate(groups):
        slots = {value: slot for value, slot in slots.items() if last_reader[value] >= number}
        received, writer.taken = {value: ("scratch", slot) for value, slot in slots.items()}, set(slots.values())
        order: list[Row | Output] = []
        for item in group.order:
            order.append(item)
            if isinstance(item, Row) and last_reader.get(item.value, 0) > number:
                (slots[item.value],) = writer.take(1)
                order.append(Output("scratch", slots[item.value], item.value))
        entries, function = {entry: ("%state", entry) for entry in sorted(group.entries)}, writer.next_function()
        write_step_loop(function, [(program, order)], entries, writer.places(), stored=received, capacity=registers)
    return writer.finish()


def word_groups_gradient_kernel(
    program: FunctionData, groups: Sequence[WordGroup], vector: Vector, registers: int, stride: int
) -> Source:
    """A group goes back as soon as all those that read it have, so that few step buffers are in use at once."""
    writer, reads = _Writer(vector, stride, ["state", "dx", "state_bar", "dx_bar"]), [group.reads() for group in groups]
    factors: dict[int, int] = {}  # the step buffer of each value that is handed on
    bars: dict[int, int] = {}
    has_bar: set[int] = set()
    waiting = []
    for number, group in enumerate(groups):
        unread = set().union(*reads[number + 1 :])
        received, handed_on = sorted(reads[number] & set(factors)), [row for row in group.rows() if row in unread]
        (step,) = taped_steps([group_step(program, group, received, handed_on)], ("dx", "parent"))
        own = {"tape": writer.take(len(step.taped)), "child": writer.take(len(handed_on))}
        own["child_bar"] = writer.take(len(handed_on))
        factors.update(zip(handed_on, own["child"], strict=True))
        bars.update(zip(handed_on, own["child_bar"], strict=True))
        parents = {
            name: [slots[value] for value in received] for name, slots in (("parent", factors), ("parent_bar", bars))
        }
        places = writer.places(**parents, **own)
        states = [("%state", entry) for entry in group.entries]
        write_record_loop(writer.next_function(), [step], states, places, registers)
        waiting.append((group, step, places, received, handed_on, own))
        while waiting and unread.isdisjoint(waiting[-1][4]):
            group, step, places, received, _, own = waiting.pop()
            sums = zip(received, step.reverse.inputs["parent_bar"], strict=True)
            zeros = [total for value, total in sums if value not in has_bar]  # the first to go back starts each sum
            state_bars = [("%state_bar", entry) for entry in group.entries]
            write_reverse_loop(writer.next_function(), [step], state_bars, places, zeros)
            has_bar.update(received)
            writer.taken.difference_update(*own.values())
    return writer.finish()
