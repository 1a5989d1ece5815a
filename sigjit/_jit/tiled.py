"""Kernels that take a tiled tree through a block of steps, or take its gradient back through one.

Each level of tiles is a function that loops over them, so the size of the code does not grow with the size of the
tree. Tiles pass values down in step buffers, which hold one vector for each step and lie `stride` vectors apart.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial

from .._algebra.sizes import signature_length
from .._base.arrays import Array
from .._program.builders.horner_tiles import Tile, tile_gradient, tile_step
from .._program.function_data import ZERO, FunctionData
from .._program.schedule import Output, depth_first, outputs_of
from .._program.tiling import ShortBlock, TileGroup, TileLevel, Tree
from .ir import Function, Index, Source, module_text
from .steps import rounds, write_multiples, write_record_loop, write_reverse_loop, write_step_loop
from .straight_line import Place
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
    short_block: ShortBlock | None = None,
) -> Source:
    """Lower a tiling. The kernel's buffers are the state and the increments.

    A gradient kernel leaves the state alone and takes two more: the state's gradient, which it moves from the block's
    end to its start, and the increments', which it adds to. Given the table `wanted`, a kernel skips the tiles whose
    first word has a zero there.
    """
    names = ["state", "dx", "state_bar", "dx_bar", "scratch"] if gradient else ["state", "dx", "scratch"]
    if wanted is not None:
        names.append("wanted")
    multiples, parameters = tree.multiples(registers, gradient=gradient), [*names, "parent", *["parent_bar"] * gradient]
    writer = _Writer(tree, vector, registers, stride, multiples, short_block, parameters)
    function = Function.step_kernel(vector)
    pointers = dict(zip(names, function.arguments(len(names)), strict=True), parent="null", parent_bar="null")
    write_multiples(function, pointers["dx"], tree.d, multiples, stride, tree.resting)
    buffers = writer.call(function, root, pointers, 0)
    text = module_text(vector, [*writer.functions, function])
    return Source(text, buffers * stride, () if wanted is None else (wanted,))


class _Writer:
    def __init__(
        self,
        tree: Tree,
        vector: Vector,
        registers: int,
        stride: int,
        multiples: int,
        short_block: ShortBlock | None,
        parameters: Sequence[str],
    ) -> None:
        self.functions: list[Function] = []
        self._tree = tree
        self._vector = vector
        self._registers = registers
        self._stride = stride
        self._multiples = multiples
        self._short_block = short_block
        self._parameters = parameters
        self._written: dict[int, tuple[str, int]] = {}

    def call(
        self,
        caller: Function,
        tiles: TileLevel,
        pointers: Mapping[str, str],
        first: Index,
        *,
        in_short_blocks: bool = False,
    ) -> int:
        """Run a level of tiles on the parents from `first` on, and return the step buffers that it needs."""
        if id(tiles) not in self._written:
            name = f"level{tiles.level}_tiles{len(self._written)}"
            self._written[id(tiles)] = name, 0
            parameters = "".join(f"ptr %{parameter}, " for parameter in self._parameters)
            function = Function(self._vector, f"internal void @{name}({parameters}i64 %first, i64 %steps, i1 %fresh)")
            self._written[id(tiles)] = name, max([self._group(function, tiles, group) for group in tiles.groups])
            self.functions.append(function)
        name, buffers = self._written[id(tiles)]
        with ExitStack() as nesting:
            steps, fresh = "%steps", "%fresh"
            if in_short_blocks and self._short_block:
                turns = len(self._tree.resting) or 1
                most, count = self._short_block.steps // turns, rounds(caller, turns)
                parts = caller.value(f"udiv i64 {caller.affine(count, most - 1)}, {most}")
                part = nesting.enter_context(caller.loop(parts)).index
                start, stop = (
                    caller.affine(0, caller.value(f"udiv i64 {caller.value(f'mul i64 {k}, {count}')}, {parts}"), turns)
                    for k in (part, caller.affine(part, 1))
                )
                steps = caller.value(f"sub i64 {stop}, {start}")
                fresh = caller.value(f"and i1 %fresh, {caller.value(f'icmp eq i64 {part}, 0')}")
                pointers = {**pointers, **{name: caller.offset(pointers[name], start) for name in ("dx", "parent")}}
            arguments = "".join(f"ptr {pointers[parameter]}, " for parameter in self._parameters)
            caller.do(f"call void @{name}({arguments}i64 {first}, i64 {steps}, i1 {fresh})")
        return buffers

    def _fits(self, tiles: TileLevel) -> bool:
        """Tell whether these tiles and those below them have few enough words for short blocks."""
        words = tiles.parents * signature_length(self._tree.d, self._tree.m - tiles.level)
        return self._short_block is not None and words <= self._short_block.words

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
                buffers[f"parent{suffix}"] = self._at(function, f"%parent{suffix}", parent, tile.factors(0))
                buffers[f"dx{suffix}"] = self._at(function, f"%dx{suffix}", channel, self._multiples)
                buffers[f"all_dx{suffix}"] = f"%dx{suffix}"
            sizes = {"child": tile.child_factors}
            if gradient:
                steps = tile_gradient(tile, shares_parents=self._adds_to_parents(tiles))
                sizes.update(child_bar=tile.child_factors, tape=max(len(step.taped) for step in steps))
            used = 0
            for name, size in [*sizes.items(), ("scratch", 0)]:
                buffers[name] = self._at(function, "%scratch", used)
                used += size

            states = self._states(function, "%state", tiles.level, tile, word)
            places = partial(self._places, function, buffers, tile.multiples)
            if gradient:
                cleared = range(tile.child_factors if self._adds_to_parents(group.below) else 0)
                zeros = [Output("child_bar", entry, ZERO) for entry in cleared]  # which the tiles below add to
                write_record_loop(function, steps, states, places, self._registers, zeros)
            else:
                programs = [tile_step(tile, rest) for rest in tile.rests]
                turns = [(program, depth_first(program, _tree_order(tile, program))) for program in programs]
                write_step_loop(function, turns, dict(enumerate(states)), places, capacity=self._registers)
            if group.below:
                pointers = {name: f"%{name}" for name in self._parameters}
                pointers.update(scratch=buffers["scratch"], parent=buffers["child"])
                pointers.update(parent_bar=buffers.get("child_bar", ""))
                first_child = function.affine(0, word, tile.fanout ** (tile.depth - 1))
                starts_to_fit = self._fits(group.below) and not (tiles.level and self._fits(tiles))
                used += self.call(function, group.below, pointers, first_child, in_short_blocks=starts_to_fit)
            if gradient:
                write_reverse_loop(
                    function, steps, self._states(function, "%state_bar", tiles.level, tile, word), places
                )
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

    def _places(self, function: Function, buffers: Mapping[str, str], multiples: int, step: Index) -> dict[str, Place]:
        """Say where everything is at a step, for a tile that reads so many multiples of each increment."""

        def place(name: str, pointer: str) -> Place:
            read, held = (multiples, self._multiples) if name.endswith("dx") else (1, 1)
            return lambda entry: (function.offset(pointer, step), (entry // read * held + entry % read) * self._stride)

        return {name: place(name, pointer) for name, pointer in buffers.items()}


def _tree_order(tile: Tile, program: FunctionData) -> list[Output]:
    """Finish each word's subtree, then update the word, so that few values are alive at once."""
    states, children = outputs_of(program, "state"), outputs_of(program, "child")
    to_go = tile.factors(tile.depth)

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
