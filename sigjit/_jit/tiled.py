"""Kernels that take a tiled tree through a block of steps, or take its gradient back through one.

Each stage is a function that loops over its tiles. A series holds one vector for each step of the block, and
series lie `stride` vectors apart. So the size of the code does not grow with the size of the tree.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from .._algebra.arrays import Array
from .._program.function_data import FunctionData
from .._program.schedule import Output, depth_first, outputs_of
from .._program.tiles import Tile, gradient_programs, step_program
from .._program.tiling import Part, Stage, Tree
from .ir import Function, Index, Source, Vector, module_text
from .straight_line import Place, write_program


def tiled_kernel(
    tree: Tree, root: Stage, vector: Vector, stride: int, gradient: bool, wanted: Array | None = None
) -> Source:
    """`kernel` takes the state, the increments of `count` steps and scratch space.

    `option` says that the state starts from zero. A gradient kernel leaves the state alone and takes two more:
    the state's gradient, which it moves from the block's end to its start, and the increments', which it adds to.
    Given the table `wanted`, a forward kernel takes that too, and skips the tiles whose first word has a zero there.
    """
    extra = ("state_bar", "dx_bar") if gradient else () if wanted is None else ("wanted",)
    names = ("state", "dx", "scratch", *extra)
    writer = _Writer(tree, vector, stride, gradient, (*names, *("parent", "parent_bar")[: 1 + gradient]))
    function = Function.kernel(vector, "kernel")
    buffers = dict(zip(names, function.arguments(len(names)), strict=True), parent="null", parent_bar="null")
    steps, fresh = function.widened("%count"), function.value("icmp ne i32 %option, 0")
    series = writer.call(function, root, buffers, 0, steps, fresh)
    return Source(
        module_text(vector, [*writer.functions, function]), series * stride, () if wanted is None else (wanted,)
    )


class _Writer:
    def __init__(self, tree: Tree, vector: Vector, stride: int, gradient: bool, buffers: Sequence[str]) -> None:
        self.functions: list[Function] = []
        self._tree = tree
        self._vector = vector
        self._stride = stride
        self._gradient = gradient
        self._buffers = buffers
        self._written: dict[int, tuple[str, int]] = {}

    def call(
        self, caller: Function, stage: Stage, buffers: Mapping[str, str], first: Index, steps: str, fresh: str
    ) -> int:
        """Run a stage on the parents from `first` on. Returns the series of scratch space that it needs."""
        if id(stage) not in self._written:
            name = f"level{stage.level}_stage{len(self._written)}"
            self._written[id(stage)] = name, 0
            parameters = "".join(f"ptr %{buffer}, " for buffer in self._buffers)
            function = Function(self._vector, f"internal void @{name}({parameters}i64 %first, i64 %steps, i1 %fresh)")
            self._written[id(stage)] = name, max([self._part(function, stage, part) for part in stage.parts])
            self.functions.append(function)
        name, series = self._written[id(stage)]
        pointers = "".join(f"ptr {buffers[buffer]}, " for buffer in self._buffers)
        caller.do(f"call void @{name}({pointers}i64 {first}, i64 {steps}, i1 {fresh})")
        return series

    def _part(self, function: Function, stage: Stage, part: Part) -> int:
        tile, tree = part.tile, self._tree
        with ExitStack() as nesting:
            across, down = (nesting.enter_context(function.loop(run.repeats)) for run in (part.letters, part.parents))
            letter = function.affine(part.letters.first, across.index, tile.letters)
            parent = function.affine(part.parents.first, down.index, tile.parents)
            word = function.affine(letter, function.affine("%first", parent), tree.d)
            channel = function.affine(tree.d, letter, tile.depth) if tile.chain else letter
            if "wanted" in self._buffers:
                flag = function.offset("%wanted", function.affine(tree.start(stage.level + 1), word), "i8")
                nesting.enter_context(
                    function.when(function.value(f"icmp ne i8 {function.value(f'load i8, ptr {flag}')}, 0"))
                )

            series = {}
            for suffix in ("", "_bar")[: 1 + self._gradient]:
                series[f"parent{suffix}"] = self._at(function, f"%parent{suffix}", parent, tile.remaining)
                series[f"dx{suffix}"] = self._at(function, f"%dx{suffix}", channel)
                series[f"all_dx{suffix}"] = f"%dx{suffix}"
            sizes = {"child": tile.child_series}
            if self._gradient:
                record, reverse, taped = gradient_programs(tile, stage.shares_parents)
                sizes.update(child_bar=tile.child_series, tape=len(taped))
            used = 0
            for name, size in [*sizes.items(), ("scratch", 0)]:
                series[name] = self._at(function, "%scratch", used)
                used += size

            states = self._states(function, "%state", stage.level, tile, word)
            if self._gradient:
                self._record(function, record, states, series, bool(part.below and part.below.shares_parents))
            else:
                self._advance(function, tile, states, series)
            if part.below:
                buffers = {name: f"%{name}" for name in self._buffers}
                buffers.update(
                    scratch=series["scratch"], parent=series["child"], parent_bar=series.get("child_bar", "")
                )
                first_child = function.affine(0, word, tile.fanout ** (tile.depth - 1))
                used += self.call(function, part.below, buffers, first_child, "%steps", "%fresh")
            if self._gradient:
                bars = self._states(function, "%state_bar", stage.level, tile, word)
                self._reverse(function, reverse, bars, series, taped.tolist())
        return used

    def _at(self, function: Function, pointer: str, index: Index, series_each: int = 1) -> str:
        return function.offset(pointer, function.affine(0, index, series_each * self._stride))

    def _states(self, function: Function, buffer: str, level: int, tile: Tile, word: Index) -> list[tuple[str, int]]:
        """Where the tile's words are, given the rank of the first among the words of its length."""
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

    def _places(self, function: Function, series: Mapping[str, str], step: Index) -> dict[str, Place]:
        def place(pointer: str) -> Place:
            return lambda entry: (function.offset(pointer, step), entry * self._stride)

        return {name: place(pointer) for name, pointer in series.items()}

    def _forwards(
        self,
        function: Function,
        program: FunctionData,
        outputs: Sequence[Output],
        states: Sequence[tuple[str, int]],
        series: Mapping[str, str],
    ) -> list[str]:
        with function.loop("%steps", function.zeros_or_loads("%fresh", states)) as loop:
            carried = dict(zip(program.inputs["state"], loop.carried, strict=False))
            places = self._places(function, series, loop.index)
            live, _ = write_program(function, program, depth_first(program, outputs), places, carried)
            loop.results = [live[value] for value in program.outputs["state"].tolist()]
        return loop.results

    def _advance(
        self, function: Function, tile: Tile, states: Sequence[tuple[str, int]], series: Mapping[str, str]
    ) -> None:
        program = step_program(tile)
        results = self._forwards(function, program, _tree_order(tile, program), states, series)
        for value, place in zip(results, states, strict=True):
            function.store(value, *place)

    def _record(
        self,
        function: Function,
        program: FunctionData,
        states: Sequence[tuple[str, int]],
        series: Mapping[str, str],
        clear_child_bar: bool,
    ) -> None:
        outputs = [output for name in ("tape", "child", "state") for output in outputs_of(program, name)]
        if clear_child_bar:
            outputs += [Output("child_bar", entry, 0) for entry in range(len(program.outputs["child"]))]
        if outputs:
            self._forwards(function, program, outputs, states[: len(program.outputs["state"])], series)

    def _reverse(
        self,
        function: Function,
        program: FunctionData,
        bars: Sequence[tuple[str, int]],
        series: Mapping[str, str],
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
            places = self._places(function, series, function.affine(last_step, loop.index, -1))
            places["state"] = lambda entry: places["tape"](taped.index(entry))
            live, _ = write_program(function, program, order, places, registers)
            loop.results = [live[after[entry]] for entry in changing]
        for entry, value in zip(changing, loop.results, strict=True):
            function.store(value, *bars[entry])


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
