"""The kernels in which a thread takes one box of one row along a slab of steps, with the box's words in registers."""

from collections import defaultdict
from collections.abc import Sequence
from math import gcd

from ..._algebra.sizes import signature_length
from ..._base import tuning
from ..._jit.straight_line import write_program
from ..._program.builders.boxes import Box, box_gradient, box_step
from ..._program.function_data import FunctionData
from ..._program.schedule import depth_first, outputs_of
from ..jobs import Kind
from ..tables import forward_box, reverse_box
from .rows import Row
from .writer import Kernel, Memory, Value, real


class _Thread:
    """Where a thread's box lies among the letters, and among the words of a signature."""

    def __init__(self, kernel: Kernel, kind: Kind, box: Box) -> None:
        self.kernel, self.kind, self.box, self.words = kernel, kind, box, box.words()
        self.row, self.number = divmod(kernel.thread, box.per_path)
        self.steps = Row(kernel, kind, self.row, is_cut=kind.is_cut).steps_in_slab()
        self._runs, rest = list[Value](), self.number
        for count in reversed(box.run_counts):
            rest, run = divmod(rest, count)
            self._runs.insert(0, run)
        self._firsts = [
            kernel.number(0) if side == box.d else (run * side).at_most(box.d - side)
            for run, side in zip(self._runs, box.sides, strict=True)
        ]
        dx = kernel.memory("dx", real(kind.arithmetic))
        dx = dx.at(self.row * (kernel.integer("slab_steps") + 1) * kind.step_stride)
        self._dx = [dx.at(first * kind.letter_stride) for first in self._firsts]

    def increments(self, step: Value, later: int = 0) -> list[str]:
        """LLVM makes one wide load of neighbours, if it is told how they are aligned."""
        box, kind, stride = self.box, self.kind, self.kind.step_stride
        starts, names = {level: self._dx[level].at(step * stride) for level in sorted(set(box.loaded_levels))}, []
        for level, place, k in box.multiples(kind.problem.order, gradient=kind.problem.gradient):
            spacing = 0 if box.sides[level] == box.d else gcd(box.sides[level], box.d) * kind.letter_stride
            offset = later * stride + place * kind.letter_stride + k
            names.append(starts[level].load(offset, gcd(16, kind.arithmetic * gcd(spacing, stride, offset))).name)
        return names

    def places(self, signatures: Memory, levels: int) -> list[tuple[str, int]]:
        """Find the words up to some level, in rows of signatures that stop there."""
        d, row, code, starts = self.box.d, self.row * signature_length(self.box.d, levels), self.kernel.number(0), []
        for level, first in enumerate(self._firsts[:levels]):
            code = code * d + first
            starts.append(signatures.at(row + code + signature_length(d, level)).pointer)
        offsets = (sum(place * d**later for later, place in enumerate(reversed(word))) for word in self.words)
        return [
            (starts[len(word) - 1], at) for word, at in zip(self.words, offsets, strict=True) if len(word) <= levels
        ]

    def state_before(self, entries: Sequence[int]) -> list[str]:
        if not entries:
            return []
        places = self.places(self.kernel.memory("before", real(self.kind.arithmetic)), self.kind.swept_level)
        is_first = self.kernel.integer("first_step").equals(0)
        return self.kernel.zeros_or_loads(is_first.name, [places[entry] for entry in entries])

    def owners(self) -> list[tuple[Value, list[int]]]:
        """Group the words by the condition on which this box owns them: it is the first of those that hold them."""
        box, groups, owners = self.box, defaultdict[tuple[int, tuple[int, ...]], list[int]](list), []
        for entry, word in enumerate(self.words):
            shared = tuple(level for level, place in enumerate(word) if place < -box.d % box.sides[level])
            groups[len(word), shared].append(entry)
        for (length, shared), entries in groups.items():
            is_owner = self.kernel.number(1, "i1")
            for level in shared:
                is_owner = is_owner & (self._runs[level] < box.run_counts[level] - 1)
            for run in self._runs[length:]:
                is_owner = is_owner & run.equals(0)
            owners.append((is_owner, entries))
        return owners


def _run(kernel: Kernel, program: FunctionData, wanted: Sequence[str], **inputs: dict[int, str]) -> list[list[str]]:
    """Write a program whose inputs are in registers. The longest words go first, and read the others' old values."""
    registers = {program.inputs[name][entry]: own for name, given in inputs.items() for entry, own in given.items()}
    outputs = [output for name in wanted for output in reversed(outputs_of(program, name))]
    live, _ = write_program(kernel, program, depth_first(program, outputs), {}, registers)
    return [[live[value] for value in program.outputs[name].tolist()] for name in wanted]


def sweep(kind: Kind) -> Kernel:
    """Take the signatures `before` a slab to those `after` it. No step is padding, which would change signs of 0."""
    kernel, box = Kernel("sweep", kind.arithmetic), forward_box(kind)
    thread, program = _Thread(kernel, kind, box), box_step(box, kind.problem.order, gradient=kind.problem.gradient)
    size = len(thread.words)

    def advanced(carried: list[str], step: Value, later: int) -> list[str]:
        ahead = thread.increments(step, later + 1)
        state, dx = dict(enumerate(carried[:size])), dict(enumerate(carried[size:]))
        return _run(kernel, program, ["state"], state=state, dx=dx)[0] + ahead

    # The assembler moves the loads of all the unrolled steps to the front, where they take registers.
    loaded = len(program.inputs["dx"]) * kind.arithmetic // 4
    rounds, rest = divmod(thread.steps, unrolled := 4 if loaded <= tuning.MOST_UNROLLED_LOADS else 2)
    with kernel.repeat(rounds, thread.state_before(range(size)) + thread.increments(kernel.number(0))) as (index, loop):
        first = index * unrolled
        for later in range(unrolled):
            loop.results = advanced(loop.results, first, later)
    with kernel.repeat(rest, loop.results) as (index, loop):
        loop.results = advanced(loop.carried, thread.steps - rest + index, 0)
    places = thread.places(kernel.memory("after", real(kind.arithmetic), is_written=True), kind.swept_level)
    for is_owner, entries in thread.owners():
        with kernel.when(is_owner.name):
            for entry in entries:
                kernel.store(loop.results[entry], *places[entry])
    return kernel


def reverse(kind: Kind) -> Kernel:
    """Replay a slab onto a tape, and then run its adjoint, which leaves this box's shares of the increments' gradient.

    A box starts from the gradient of the words that it owns, so it needs no other. That of its lower levels is then
    `carried` from slab to slab.
    """
    kernel, box, scalar = Kernel("reverse", kind.arithmetic), reverse_box(kind), real(kind.arithmetic)
    thread, step = _Thread(kernel, kind, box), box_gradient(box, kind.problem.order)
    lower, taped, stepped = sum(box.widths[:-1]), step.taped.tolist(), step.carried.tolist()
    first_step = thread.row * kernel.integer("slab_steps")

    def own(name: str, place: Value, entries: int) -> Memory:
        """Its entries lie `box.per_path` apart, so that neighbouring threads touch neighbouring words."""
        return kernel.memory(name, scalar, is_written=True).at(place * (entries * box.per_path) + thread.number)

    def store(memory: Memory, names: Sequence[str]) -> None:
        for entry, name in enumerate(names):
            memory.store(entry * box.per_path, kernel.named(name))

    with kernel.repeat(thread.steps, thread.state_before(stepped)) as (index, loop):
        state, dx = dict(zip(stepped, loop.carried, strict=True)), dict(enumerate(thread.increments(index)))
        store(own("tape", first_step + index, lower), [state[entry] for entry in taped])
        (loop.results,) = _run(kernel, step.record, ["state"], state=state, dx=dx)

    places, bars = thread.places(kernel.memory("bars", scalar), kind.problem.m), dict[int, str]()
    for is_owner, entries in thread.owners():
        bars |= {entry: is_owner.choose(kernel.named(kernel.load(*places[entry])), 0).name for entry in entries}
    is_last = ~(kernel.integer("first_step") + kernel.integer("slab_steps") < kernel.integer("most_steps"))
    carried = own("carried", thread.row, lower)
    later = kernel.zeros_or_loads(is_last.name, [(carried.pointer, entry * box.per_path) for entry in range(lower)])
    initial = [is_last.choose(kernel.named(bars[entry]), kernel.named(name)).name for entry, name in enumerate(later)]
    with kernel.repeat(thread.steps, initial) as (index, loop):
        back = thread.steps - index - 1
        tape, dx = own("tape", first_step + back, lower), dict(enumerate(thread.increments(back)))
        state = {entry: tape.load(place * box.per_path).name for place, entry in enumerate(taped)}
        inputs = {"state": state, "dx": dx, "state_bar": bars | dict(enumerate(loop.carried))}
        state_bar, dx_bar = _run(kernel, step.reverse, ["state_bar", "dx_bar"], **inputs)
        store(own("shares", first_step + back, len(box.increments)), dx_bar)
        loop.results = state_bar[:lower]
    store(carried, loop.results)
    return kernel
