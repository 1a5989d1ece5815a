"""Kernels that take a tiled tree through a block of steps, or take its gradient back through one.

Each level of tiles is a function that loops over them, so the size of the code does not grow with the size of the
tree. Tiles pass values down in step buffers, which hold one vector for each step and lie `stride` vectors apart.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial

from .._base.arrays import Array
from .._program.builders.horner import Tile, tile_gradient, tile_step
from .._program.function_data import ZERO, FunctionData
from .._program.schedule import Output, depth_first, outputs_of
from .._program.tiling import TileGroup, TileLevel, Tree
from .ir import Function, Index, Source, module_text
from .steps import write_step_loop
from .straight_line import Place, write_program
from .target import Vector


def tiled_kernel(
    tree: Tree,
    root: TileLevel,
    vector: Vector,
    registers: int,
    stride: int,
    *,
    gradient: bool,
    wanted: Array | None = None,
) -> Source:
    """Lower a tiling. The kernel's buffers are the state and the increments.

    A gradient kernel leaves the state alone and takes two more: the state's gradient, which it moves from the block's
    end to its start, and the increments', which it adds to. Given the table `wanted`, a kernel skips the tiles whose
    first word has a zero there.
    """
    names = ["state", "dx", "state_bar", "dx_bar", "scratch"] if gradient else ["state", "dx", "scratch"]
    if wanted is not None:
        names.append("wanted")
    writer = _Writer(
        tree, vector, registers, stride, [*names, "parent", "parent_bar"] if gradient else [*names, "parent"]
    )
    function = Function.step_kernel(vector)
    pointers = dict(zip(names, function.arguments(len(names)), strict=True), parent="null", parent_bar="null")
    buffers = writer.call(function, root, pointers, 0)
    text = module_text(vector, [*writer.functions, function])
    return Source(text, buffers * stride, () if wanted is None else (wanted,))


class _Writer:
    def __init__(self, tree: Tree, vector: Vector, registers: int, stride: int, parameters: Sequence[str]) -> None:
        self.functions: list[Function] = []
        self._tree = tree
        self._vector = vector
        self._registers = registers
        self._stride = stride
        self._parameters = parameters
        self._written: dict[int, tuple[str, int]] = {}

    def call(self, caller: Function, tiles: TileLevel, pointers: Mapping[str, str], first: Index) -> int:
        """Run a level of tiles on the parents from `first` on, and return the step buffers that it needs."""
        if id(tiles) not in self._written:
            name = f"level{tiles.level}_tiles{len(self._written)}"
            self._written[id(tiles)] = name, 0
            parameters = "".join(f"ptr %{parameter}, " for parameter in self._parameters)
            function = Function(self._vector, f"internal void @{name}({parameters}i64 %first, i64 %steps, i1 %fresh)")
            self._written[id(tiles)] = name, max([self._group(function, tiles, group) for group in tiles.groups])
            self.functions.append(function)
        name, buffers = self._written[id(tiles)]
        arguments = "".join(f"ptr {pointers[parameter]}, " for parameter in self._parameters)
        caller.do(f"call void @{name}({arguments}i64 {first}, i64 %steps, i1 %fresh)")
        return buffers

    def _group(self, function: Function, tiles: TileLevel, group: TileGroup) -> int:
        """Loop over a grid of tiles. Each steps forwards, runs the tiles below it, and for a gradient steps back."""
        tile, tree, gradient = group.tile, self._tree, "dx_bar" in self._parameters
        with ExitStack() as nesting:
            letters = nesting.enter_context(function.loop(group.letter_range.repeats))
            parents = nesting.enter_context(function.loop(group.parent_range.repeats))
            letter = function.affine(group.letter_range.first, letters.index, tile.letters)
            parent = function.affine(group.parent_range.first, parents.index, tile.parents)
            word = function.affine(letter, function.affine("%first", parent), tree.d)  # its rank within its level
            channel = function.affine(tree.d, letter, tile.depth) if tile.lane_prefixes else letter
            if "wanted" in self._parameters:
                place = function.offset("%wanted", function.affine(tree.start(tiles.level + 1), word), "i8")
                flag = function.value(f"load i8, ptr {place}")
                nesting.enter_context(function.when(function.value(f"icmp ne i8 {flag}, 0")))

            # The tile's own step buffers come first in scratch space, and the tiles below get the rest.
            buffers = {}
            for suffix in ("", "_bar") if gradient else ("",):
                buffers[f"parent{suffix}"] = self._at(function, f"%parent{suffix}", parent, tile.remaining)
                buffers[f"dx{suffix}"] = self._at(function, f"%dx{suffix}", channel)
                buffers[f"all_dx{suffix}"] = f"%dx{suffix}"
            sizes = {"child": tile.child_factors}
            if gradient:
                record, reverse, taped = tile_gradient(tile, shares_parents=self._adds_to_parents(tiles))
                sizes.update(child_bar=tile.child_factors, tape=len(taped))
            used = 0
            for name, size in [*sizes.items(), ("scratch", 0)]:
                buffers[name] = self._at(function, "%scratch", used)
                used += size

            program = record if gradient else tile_step(tile)
            outputs = (
                _recorded(record, clears=self._adds_to_parents(group.below)) if gradient else _tree_order(tile, program)
            )
            states = self._states(function, "%state", tiles.level, tile, word)[: len(program.outputs["state"])]
            if outputs:
                order, places = depth_first(program, outputs), partial(self._places, function, buffers)
                write_step_loop(
                    function,
                    program,
                    order,
                    dict(enumerate(states)),
                    places,
                    keep_state=not gradient,
                    capacity=self._registers,
                )
            if group.below:
                pointers = {name: f"%{name}" for name in self._parameters}
                pointers.update(scratch=buffers["scratch"], parent=buffers["child"])
                pointers.update(parent_bar=buffers.get("child_bar", ""))
                first_child = function.affine(0, word, tile.fanout ** (tile.depth - 1))
                used += self.call(function, group.below, pointers, first_child)
            if gradient:
                bars = self._states(function, "%state_bar", tiles.level, tile, word)
                self._reverse(function, reverse, bars, buffers, taped.tolist())
        return used

    def _adds_to_parents(self, tiles: TileLevel | None) -> bool:
        """Tell whether a parent's gradient may come from several of these tiles, or from none."""
        return tiles is not None and (tiles.shares_parents or "wanted" in self._parameters)

    def _at(self, function: Function, pointer: str, index: Index, buffers_each: int = 1) -> str:
        return function.offset(pointer, function.affine(0, index, buffers_each * self._stride))

    def _states(self, function: Function, buffer: str, level: int, tile: Tile, word: Index) -> list[tuple[str, int]]:
        """Find the tile's words, given the rank of the first among the words of its length."""
        places = []
        for below in range(tile.depth):
            spread = tile.fanout**below
            first = function.offset(buffer, function.affine(self._tree.start(level + below + 1), word, spread))
            places += [
                (first, parent * self._tree.d * spread + rest)
                for parent in range(tile.parents)
                for rest in range(tile.letters * spread)
            ]
        return places

    def _places(self, function: Function, buffers: Mapping[str, str], step: Index) -> dict[str, Place]:
        def place(pointer: str) -> Place:
            return lambda entry: (function.offset(pointer, step), entry * self._stride)

        return {name: place(pointer) for name, pointer in buffers.items()}

    def _reverse(
        self,
        function: Function,
        program: FunctionData,
        bars: Sequence[tuple[str, int]],
        buffers: Mapping[str, str],
        taped: list[int],
    ) -> None:
        names = ("parent_bar", "dx_bar", "all_dx_bar", "state_bar")
        order = depth_first(program, [output for name in names for output in outputs_of(program, name)])
        before, after = program.inputs["state_bar"], program.outputs["state_bar"].tolist()
        changing = [entry for entry, value in enumerate(after) if value != before[entry]]
        registers = {value: function.load(*place) for value, place in zip(before, bars, strict=True)}
        last_step = function.affine("%steps", -1)
        with function.loop("%steps", [registers[before[entry]] for entry in changing]) as loop:
            registers.update((before[entry], value) for entry, value in zip(changing, loop.carried, strict=True))
            places = self._places(function, buffers, function.affine(last_step, loop.index, -1))
            places["state"] = lambda entry: places["tape"](taped.index(entry))
            live, _ = write_program(function, program, order, places, registers)
            loop.results = [live[after[entry]] for entry in changing]
        for entry, value in zip(changing, loop.results, strict=True):
            function.store(value, *bars[entry])


def _recorded(program: FunctionData, *, clears: bool) -> list[Output]:
    """List what a gradient's forward pass writes. It `clears` the gradients that the tiles below will add to."""
    outputs = [output for name in ("tape", "child", "state") for output in outputs_of(program, name)]
    if clears:
        outputs += [Output("child_bar", entry, ZERO) for entry in range(len(program.outputs["child"]))]
    return outputs


def _tree_order(tile: Tile, program: FunctionData) -> list[Output]:
    """Finish each word's subtree, then update the word, so that few values are alive at once."""
    states, children = outputs_of(program, "state"), outputs_of(program, "child")
    to_go = tile.remaining - tile.depth

    def subtree(below: int, rank: int) -> list[Output]:
        if below + 1 == tile.depth:
            under = children[rank * to_go : (rank + 1) * to_go]
        else:
            under = [o for letter in range(tile.fanout) for o in subtree(below + 1, rank * tile.fanout + letter)]
        return [*under, states[sum(tile.widths[:below]) + rank]]

    ranks = list(range(tile.widths[0]))
    if tile.remaining == 1 and tile.parents < tile.letters:  # hold the parents, and stream the letters past them
        ranks.sort(key=lambda rank: rank % tile.letters)
    return [output for rank in ranks for output in subtree(0, rank)]
