"""The kernel of a `WordTiling`: a function for each kind of tile, and a loop over the table that calls them."""

import numpy as np

from .._base.arrays import Integers
from .._program.adjoint import adjoint
from .._program.builders.horner import sibling_step
from .._program.function_data import ZERO
from .._program.schedule import changed_outputs, depth_first, outputs_of
from .._program.word_tiling import Kind, WordTiling
from .ir import Function, Index, Source, module_text
from .steps import write_multiples, write_step_loop
from .straight_line import Place, write_program
from .target import Vector

_BUFFERS = ("state", "dx", "state_bar", "dx_bar")


def word_tiles_kernel(
    tiling: WordTiling, vector: Vector, stride: int, direction: str, multiples: int, order: int
) -> Source:
    """Write the kernel that goes "forward", that does so for the inner words to "recompute" them, or goes "backward".

    Its buffers are those of `tiled_kernel`. Going backward, it finds a chunk's factors again, and then runs the
    adjoints of its tiles. Each step buffer is then followed by that of its gradient. The tiles read `multiples` of each
    increment, if Horner's form scales those.
    """
    is_backward = direction == "backward"
    spacing, kernel = stride * (2 if is_backward else 1), Function.step_kernel(vector)
    names = [*_BUFFERS[: 4 if is_backward else 2], "scratch"]
    *buffers, table, count = kernel.arguments(len(names) + 2)
    write_multiples(kernel, buffers[1], int(tiling.letters.max()) + 1, multiples, stride)
    with kernel.loop("%steps") as loop:
        for c in range(1, tiling.m + 1):
            kernel.store(
                kernel.constant(1 if multiples > 1 else 1 / c),
                buffers[-1],
                kernel.affine((c - 1) * spacing, loop.index),
            )
            if is_backward:
                kernel.store("zeroinitializer", buffers[-1], kernel.affine((c - 1) * spacing + stride, loop.index))

    tiles, numbers = _schedule(tiling, direction)
    places = tiling.first_buffer * spacing, tiling.parent_buffers * spacing
    offsets = [tiling.first_entry, *places, tiling.letters * multiples * stride]
    rows = np.column_stack([numbers, np.column_stack(offsets)[tiles] * vector.lanes]).astype(np.int32)
    functions, parameters = [], "".join(f"ptr %{name}, " for name in names) + "ptr %row, i64 %steps, i1 %fresh"
    with kernel.loop(kernel.load_index(count, 0)) as loop:
        row = kernel.offset(table, kernel.affine(0, loop.index, rows.shape[1]), "i32")
        own_number = kernel.load_index(row, 0)
        for number in sorted(set(numbers.tolist())):
            functions.append(Function(vector, f"internal void @tile{number}({parameters})"))
            tile = _Tile(
                functions[-1],
                tiling.kinds[number // 2],
                tiling.parent_buffers.shape[1],
                stride,
                spacing,
                order,
                scales_increments=multiples > 1,
            )
            tile.write_adjoint() if number % 2 else tile.write_step(records=is_backward)
            with kernel.when(kernel.value(f"icmp eq i64 {own_number}, {number}")):
                pointers = "".join(f"ptr {pointer}, " for pointer in (*buffers, row))
                kernel.do(f"call void @tile{number}({pointers}i64 %steps, i1 %fresh)")
    tables = rows, np.array([len(rows)], np.int32)
    return Source(module_text(vector, [*functions, kernel]), tiling.buffers * spacing, tables)


def _schedule(tiling: WordTiling, direction: str) -> tuple[Integers, Integers]:
    """Return the tiles to run, and the number of each one's function: twice its kind, plus one for an adjoint."""
    every = np.arange(len(tiling.kind))
    tiles = every if direction == "forward" else every[tiling.first_entry < tiling.inner_entries]
    if direction != "backward":
        return tiles, 2 * tiling.kind[tiles]
    tiles, numbers = np.append(tiles, every[::-1]), np.append(2 * tiling.kind[tiles], 2 * tiling.kind[::-1] + 1)
    order = np.argsort(tiling.chunk[tiles], kind="stable")
    return tiles[order], numbers[order]


class _Tile:
    def __init__(
        self,
        function: Function,
        kind: Kind,
        most_parents: int,
        stride: int,
        spacing: int,
        order: int,
        *,
        scales_increments: bool,
    ) -> None:
        self._function, self._kind, self._stride, self._spacing = function, kind, stride, spacing
        self._program = sibling_step(*kind, order, scales_increments=scales_increments)
        self._words = range(kind.parents * kind.children)
        self._multiples = len(self._program.inputs["dx"]) // len(self._words)
        self._child = self._pointer("%scratch", 2)
        self._parents = [self._pointer("%scratch", 3 + parent) for parent in range(kind.parents)]
        self._first_letter = 3 + most_parents

    def _pointer(self, buffer: str, column: int) -> str:
        return self._function.offset(buffer, self._function.load_index("%row", column), self._function.vector.scalar)

    def _letters(self, buffer: str) -> list[str]:
        return [self._pointer(buffer, self._first_letter + word) for word in self._words]

    def _places(self, step: Index, letters: list[str], suffix: str = "") -> dict[str, Place]:
        """Say where the increments and the factors are at a step; or with a suffix, their gradients."""
        at, factors, past = self._function.offset, self._kind.height + 1, self._stride if suffix else 0
        return {
            f"dx{suffix}": lambda entry: (
                at(letters[entry // self._multiples], step),
                entry % self._multiples * self._stride,
            ),
            f"parent{suffix}": lambda entry: (
                at(self._parents[entry // factors], step),
                entry % factors * self._spacing + past,
            ),
            f"child{suffix}": lambda entry: (at(self._child, step), entry * self._spacing + past),
        }

    def write_step(self, *, records: bool) -> None:
        """A step that `records` leaves the state as it was, and clears the gradients of the factors that it writes."""
        function = self._function
        program = self._program
        state = self._pointer("%state", 1)
        letters = self._letters("%dx")
        # A word's factors come before its new value, which then takes the register of its old one.
        factors = [output for output in outputs_of(program, "child") if output.value != ZERO]
        outputs = [*factors, *outputs_of(program, "state")]
        outputs.sort(key=lambda output: output.entry // (self._kind.height if output.name == "child" else 1))

        def places(step: Index) -> dict[str, Place]:
            for factor in factors if records else ():
                function.store("zeroinitializer", *self._places(step, [], "_bar")["child_bar"](factor.entry))
            return self._places(step, letters)

        entries = {word: (state, word) for word in self._words}
        write_step_loop(function, [(program, depth_first(program, outputs))], entries, places, keep_state=not records)

    def write_adjoint(self) -> None:
        """Two words may share a letter or a parent, so each sum is stored before the next is loaded."""
        function, reverse = self._function, adjoint(self._program, accumulated=("dx", "parent"))
        state, letters, bars = self._pointer("%state_bar", 1), self._letters("%dx"), self._letters("%dx_bar")
        outputs = [*changed_outputs(reverse, ("dx_bar", "parent_bar")), *outputs_of(reverse, "state_bar")]
        with function.loop("%steps", [function.load(state, word) for word in self._words]) as loop:
            step = function.affine(function.affine("%steps", -1), loop.index, -1)
            places = self._places(step, letters) | self._places(step, bars, "_bar")
            carried = dict(zip(reverse.inputs["state_bar"], loop.carried, strict=True))
            live, _ = write_program(function, reverse, depth_first(reverse, outputs), places, carried)
            loop.results = [live[value] for value in reverse.outputs["state_bar"].tolist()]
        for word in self._words if self._kind.height else ():
            function.store(loop.results[word], state, word)
