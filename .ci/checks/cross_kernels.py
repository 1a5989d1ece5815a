"""Compile each kind of generated kernel for other CPUs, run it under QEMU, and compare with tests/support/reference.py.

A buffer is an array whose last axis is the lanes. Whatever a kernel should not read holds NaN.
"""

from __future__ import annotations

import struct
import subprocess
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import kernel_reference
import numpy as np
import reference

from sigjit import Words
from sigjit._algebra.projection import solving_systems
from sigjit._algebra.static_kernels import STATIC_KERNELS
from sigjit._algebra.word_sets import words_read_by_logarithm
from sigjit._base.arrays import Array
from sigjit._jit import llvm
from sigjit._jit.cells import cells_adjoint_kernel, cells_kernel
from sigjit._jit.increments import held_channels, increment_kernels
from sigjit._jit.ir import Source
from sigjit._jit.maps import map_kernel
from sigjit._jit.packing import packing_kernels, picking_kernels
from sigjit._jit.static_kernels import lift_adjoint_kernel, lift_kernel
from sigjit._jit.steps import program_steps_kernel
from sigjit._jit.target import Target, Vector, describe_target
from sigjit._jit.word_tiles import word_tiles_kernel
from sigjit._plan.llvm_backend import tile_source
from sigjit._plan.tile_schedules import Tiles
from sigjit._program.adjoint import adjoint
from sigjit._program.builders.bch import append_program
from sigjit._program.builders.goursat import cell_program
from sigjit._program.builders.logarithm import expanded_log_program, solved_log_program
from sigjit._program.tiling import Tree
from sigjit._program.word_tiling import tile_words

BLOCKS = (slice(0, 3), slice(3, 5))  # of steps: one from a fresh state, and one that carries on
TOLERANCES = {4: 1e-5, 8: 1e-13}  # times the largest expected entry

Comparisons = Iterator[tuple[str, Array, Any]]  # what it is, what came, and what was wanted


class Machine(NamedTuple):
    target: Target
    compiler: str
    emulator: str


MACHINES = [
    Machine(describe_target("i686-unknown-linux-gnu", "pentium4", ""), "i686-linux-gnu-gcc", "qemu-i386-static"),
    Machine(
        describe_target("aarch64-unknown-linux-gnu", "generic", ""), "aarch64-linux-gnu-gcc", "qemu-aarch64-static"
    ),
]


def link(machine: Machine, source: Source, name: str = "kernel") -> Callable[..., None]:
    """The kernel as a function of (buffers, count, option) that changes its buffers in place, until the next link."""
    Path("kernel.o").write_bytes(llvm.object_code(source.text, machine.target))
    command = [machine.compiler, "-static", "harness.o", "kernel.o", f"-Wl,--defsym=entry={name}", "-o", "harness"]
    subprocess.run(command, check=True)

    def call(buffers: list[Array], count: int = 0, option: int = 0) -> None:
        arrays = [*buffers, *source.tables]
        sent = struct.pack("<3i", count, option, len(arrays))
        sent += b"".join(struct.pack("<i", array.nbytes) + array.tobytes() for array in arrays)
        received = subprocess.run(
            [machine.emulator, "./harness"], input=sent, stdout=subprocess.PIPE, check=True
        ).stdout
        for array in buffers:
            array[...] = np.frombuffer(received[: array.nbytes], array.dtype).reshape(array.shape)
            received = received[array.nbytes :]

    return call


def blank(vector: Vector, *shape: int) -> Array:
    return np.full((*shape, vector.lanes), np.nan, f"f{vector.itemsize}")


def in_lanes(vector: Vector, rows: Any) -> Array:
    return np.moveaxis(reference.floats(rows), 0, -1).astype(f"f{vector.itemsize}", order="C")


def numbers(seed: int, *shape: int) -> Array:
    """Exact in float32, and so are their differences."""
    return np.random.default_rng([seed, *shape]).integers(-64, 65, shape) / 64


def path(lane: int, d: int) -> Array:
    return numbers(lane, BLOCKS[-1].stop + 1, d)


@cache
def exact(function: Callable[..., Any], lane: int, d: int, m: int) -> Array:
    return reference.floats(function(path(lane, d), m))


@cache
def exact_gradient(lane: int, d: int, m: int) -> tuple[Array, Array]:
    """An upstream gradient, and what it makes of each increment."""
    upstream = numbers(lane, len(reference.words(d, m)))
    return upstream, gradient_of_steps(upstream, lane, d, m)


def gradient_of_steps(upstream: Array, lane: int, d: int, m: int) -> Array:
    """Moving one increment moves every later point."""
    (by_points,) = reference.gradient(partial(reference.signature, m=m), upstream, path(lane, d))
    return np.cumsum(by_points[::-1], axis=0)[::-1][1:]


def tree_layout(tree: Tree, lanes: int) -> tuple[Array, Array]:
    """Flat indices: for each path and word, its place in the state; for each channel and lane, its increment."""
    d, prefix_length = tree.d, tree.lane_prefix_length
    if not prefix_length:
        places = np.arange(tree.start(tree.m + 1) * lanes).reshape(-1, lanes).T
        return places, np.arange(lanes * d).reshape(lanes, d).T
    words = []
    for level in range(1, tree.m + 1):
        suffixes = d ** max(level - prefix_length, 0)
        prefix, suffix = np.divmod(np.arange(d**level) * d ** max(prefix_length - level, 0), suffixes)
        words.append((tree.start(level) + prefix // lanes * suffixes + suffix) * lanes + prefix % lanes)
    prefixes = np.arange(tree.groups * lanes).reshape(tree.groups, 1, lanes)
    letters = prefixes // d ** np.arange(prefix_length)[::-1, None] % d
    alphabet = np.repeat(np.arange(d)[:, None], lanes, axis=1)
    return np.concatenate(words)[None], np.concatenate([alphabet, letters.reshape(-1, lanes)])


def signatures(machine: Machine, vector: Vector, d: int, m: int, prefix_length: int) -> Comparisons:
    tree = Tree(d, m).in_lanes(prefix_length, vector.lanes)
    places, channels = tree_layout(tree, vector.lanes)
    paths, name = range(len(places)), f"d={d} m={m}, {'words' if prefix_length else 'paths'} in lanes"
    steps = np.hstack([np.diff(path(lane, d), axis=0) for lane in paths])

    def increments(block: slice, stride: int) -> Array:
        dx = blank(vector, tree.channels, stride)
        dx[:, : block.stop - block.start] = steps[block][:, channels].swapaxes(0, 1)
        return dx

    source, stride = scheduled(Tiles(tree, vector, machine.target.registers, gradient=False))
    advance, state, starts = link(machine, source), blank(vector, tree.start(m + 1)), []
    for block in BLOCKS:
        starts.append(state.copy())
        buffers = [state, increments(block, stride), blank(vector, source.scratch)]
        advance(buffers, block.stop - block.start, block.start == 0)
    yield f"signature, {name}", state.flat[places], [exact(reference.signature, lane, d, m) for lane in paths]

    source, stride = scheduled(Tiles(tree, vector, machine.target.registers, gradient=True))
    retreat, state_bar, steps_bar = link(machine, source), np.zeros_like(state), np.zeros_like(steps)
    upstream, expected = zip(*(exact_gradient(lane, d, m) for lane in paths), strict=True)
    state_bar.flat[places] = upstream
    for block, start in zip(BLOCKS[::-1], starts[::-1], strict=True):
        dx = increments(block, stride)
        dx_bar = np.zeros_like(dx)
        buffers = [start, dx, state_bar, dx_bar, blank(vector, source.scratch)]
        retreat(buffers, block.stop - block.start, block.start == 0)
        for step, row in enumerate(steps_bar[block]):
            np.add.at(row, channels, dx_bar[:, step])
    yield f"gradient, {name}", steps_bar, np.hstack(expected)


def scheduled(tiles: Tiles) -> tuple[Source, int]:
    return tile_source(tiles), tiles.channel_stride


def pruned(machine: Machine, vector: Vector, d: int, m: int, tiled: bool) -> Comparisons:
    words = words_read_by_logarithm(d, m)
    tiles = Tiles(Tree(d, m), vector, machine.target.registers, pruned=tiled, written=None if tiled else words)
    (source, stride), lanes, carried = scheduled(tiles), range(vector.lanes), words.columns()
    advance, state, starts = link(machine, source), blank(vector, Tree(d, m).size if tiled else len(carried)), []
    steps = in_lanes(vector, [np.diff(path(lane, d), axis=0).T for lane in lanes])

    def increments(block: slice, stride: int) -> Array:
        return np.pad(steps[:, block], ((0, 0), (0, stride - block.stop + block.start), (0, 0)), constant_values=np.nan)

    for block in BLOCKS:
        starts.append(state.copy())
        advance(
            [state, increments(block, stride), blank(vector, source.scratch)],
            block.stop - block.start,
            block.start == 0,
        )
    expected = [exact(reference.signature, lane, d, m)[carried] for lane in lanes]
    yield f"Lyndon factors, d={d} m={m}, {tiled=}", (state[carried] if tiled else state).T, expected
    if tiled:
        return

    source, stride = scheduled(tiles._replace(gradient=True))
    upstream = numbers(0, vector.lanes, Tree(d, m).size) * np.isin(np.arange(Tree(d, m).size), carried)
    retreat, state_bar, steps_bar = link(machine, source), in_lanes(vector, upstream[:, carried]), np.zeros_like(steps)
    for block, start in zip(BLOCKS[::-1], starts[::-1], strict=True):
        dx_bar, count = np.zeros_like(dx := increments(block, stride)), block.stop - block.start
        retreat([start, dx, state_bar, dx_bar, blank(vector, source.scratch)], count, block.start == 0)
        steps_bar[:, block] = dx_bar[:, :count]
    expected = [gradient_of_steps(upstream[lane], lane, d, m) for lane in lanes]
    yield f"gradient of Lyndon factors, d={d} m={m}", steps_bar.T, expected


def chosen_words(machine: Machine, vector: Vector, d: int, m: int) -> Comparisons:
    """All the words are chosen, in chunks so small that many prefixes have copies."""
    lanes, stride = range(vector.lanes), 4
    tiling = tile_words(Words.within([range(d)], m)._list.prefixes[0], 1)
    steps = in_lanes(vector, [np.diff(path(lane, d), axis=0).T for lane in lanes])
    increments = [np.pad(steps[:, block], ((0, 0), (0, stride - block.stop + block.start), (0, 0))) for block in BLOCKS]
    source = word_tiles_kernel(tiling, vector, stride, "forward", m, 0)
    advance, state, starts = link(machine, source), blank(vector, tiling.entries), []
    for block, dx in zip(BLOCKS, increments, strict=True):
        starts.append(state.copy())
        dx = np.hstack([dx, blank(vector, d, (m - 1) * stride)])  # with room for its multiples
        advance([state, dx, blank(vector, source.scratch)], block.stop - block.start, block.start == 0)
    yield "chosen words", state[tiling.places].T, [exact(reference.signature, lane, d, m) for lane in lanes]

    source = word_tiles_kernel(tiling, vector, stride, "backward", 1, 0)
    retreat, state_bar, steps_bar = link(machine, source), np.zeros_like(state), np.zeros_like(steps)
    upstream, expected = zip(*(exact_gradient(lane, d, m) for lane in lanes), strict=True)
    state_bar[tiling.places] = in_lanes(vector, upstream)
    for block, dx, start in zip(BLOCKS[::-1], increments[::-1], starts[::-1], strict=True):
        dx_bar, count = np.zeros_like(dx), block.stop - block.start
        retreat([start, dx, state_bar, dx_bar, blank(vector, source.scratch)], count, block.start == 0)
        steps_bar[:, block] = dx_bar[:, :count]
    yield "gradient of chosen words", steps_bar.T, expected


def lowered(lower: Callable[..., Source], form: str) -> Source:
    source = lower(10**9 if form == "written" else 0, writes_patterns=form == "patterns")
    assert bool(source.tables) == (form != "written")
    return source


def direct_method(machine: Machine, vector: Vector, d: int, m: int, form: str) -> Comparisons:
    program, lanes = append_program(d, m, hall=False), range(vector.lanes)
    source = lowered(partial(program_steps_kernel, program, vector, machine.target.registers), form)
    advance, state = link(machine, source), blank(vector, len(reference.basis(d, m)))
    dx = in_lanes(vector, [np.diff(path(lane, d), axis=0) for lane in lanes])
    for block in BLOCKS:
        advance([state, dx[block], blank(vector, source.scratch)], block.stop - block.start, block.start == 0)
    expected = [exact(reference.log_signature, lane, d, m) for lane in lanes]
    yield f'"C", d={d} m={m}, {vector.type}, {form}', state.T, expected


def logarithms(machine: Machine, vector: Vector, d: int, m: int, form: str) -> Comparisons:
    lanes = range(vector.lanes)
    sigs = [exact(reference.signature, lane, d, m) for lane in lanes]

    def run(program: Any, *inputs: Any) -> Array:
        source = lowered(partial(map_kernel, program, vector), form)
        (result,) = (blank(vector, len(values)) for values in program.outputs.values())
        link(machine, source)([*(in_lanes(vector, rows) for rows in inputs), result, blank(vector, source.scratch)])
        return result.T

    solved, expanded = solved_log_program(d, m, solving_systems(d, m, False), None), expanded_log_program(d, m)
    for program, function in ((solved, reference.log_signature), (expanded, reference.expanded_log_signature)):
        expected = [exact(function, lane, d, m) for lane in lanes]
        yield f"{function.__name__}, {form}", run(program, sigs), expected
    upstream, log = numbers(0, vector.lanes, len(sigs[0])), partial(reference.tensor_log, d=d, m=m)
    expected = [reference.gradient(log, g, sig)[0] for g, sig in zip(upstream, sigs, strict=True)]
    yield f"gradient of the logarithm, {form}", run(adjoint(expanded), sigs, upstream), expected


def grid_row(machine: Machine, vector: Vector, static: str, d: int) -> Comparisons:
    """The signature kernel of one step with three, and its gradient. The order leaves only rounding."""
    lanes, order, columns, kind = range(vector.lanes), 12, 3, STATIC_KERNELS.get(static)
    xs, ys, us, vs = (numbers(seed, vector.lanes, n, d) / 8 for seed, n in enumerate([2, columns + 1] * 2))
    x, y, u, v = (in_lanes(vector, paths if kind else np.diff(paths, axis=1)) for paths in (xs, ys, us, vs))
    rho, slopes, values = blank(vector, columns), blank(vector, 2, len(y)), blank(vector, 3, len(y))
    lift = link(machine, lift_kernel(static, d, vector, slopes=True))
    constants = in_lanes(vector, [[kind.factor if kind else 0, 1]] * vector.lanes)
    for index, entry in enumerate(x):
        lift([entry, y, rho, values[index + 1], values[index], slopes[index], constants], len(y))

    side, bottoms = in_lanes(vector, np.eye(order + 1)[[0] * vector.lanes]), np.zeros((columns, order, vector.lanes))
    tops, weights = blank(vector, columns, order), 1 / np.cumprod(np.arange(1.0, order + 1))[:, None]
    cells = link(machine, cells_kernel(cell_program(order, order, 0, nested=True), vector))
    cells([side.copy(), bottoms, tops, rho], columns)
    expected = [float(kernel_reference.kernel(xs[lane], ys[lane], static)) for lane in lanes]
    yield f"the {static} signature kernel", 1 + (weights * tops).sum(axis=(0, 1)), expected

    # The rows of ρ's gradient below the grid, in it and above it.
    rho_bars, tape = np.zeros((3, columns + 1, vector.lanes)), blank(vector, columns, order + 1)
    cells = link(machine, cells_adjoint_kernel(cell_program(order, order, 0), vector))
    cells([side, bottoms, rho, np.zeros_like(side), bottoms + weights, rho_bars[1], tape], columns)
    lift, x_bar, y_bar = link(machine, lift_adjoint_kernel(static, d, vector)), np.full_like(x, np.nan), 0 * y
    for index, entry in enumerate(x):
        lift([entry, y, x_bar[index], y_bar, *rho_bars[index if kind else 1 :][:2], slopes[index]], len(y))
    expected = [kernel_reference.derivative(xs[lane], ys[lane], us[lane], vs[lane], static) for lane in lanes]
    yield f"gradient of the {static} signature kernel", np.vstack([x_bar * u, y_bar * v]).sum(axis=(0, 1)), expected


def transposes(machine: Machine, vector: Vector) -> Comparisons:
    source = packing_kernels(vector)
    counts, no_table = range(vector.lanes, 2 * vector.lanes + 1), np.zeros(0, np.int32)
    for dtype in ("float32", "float64"):
        call = link(machine, source, f"load_rows_{dtype}")
        for count in counts:
            vectors, rows = blank(vector, count), numbers(0, vector.lanes, count).astype(dtype)
            call([vectors, no_table, *rows.copy()], count)
            yield f"load_rows_{dtype} of {count}", vectors.T, rows
        call = link(machine, source, f"store_rows_{dtype}")
        for count in counts:
            rows, expected = blank(vector, count).T.astype(dtype, order="C"), numbers(0, vector.lanes, count)
            call([in_lanes(vector, expected), no_table, *rows], count)
            yield f"store_rows_{dtype} of {count}", rows, expected
        for lag in (2, 9):
            steps = increment_kernels(vector, held_channels(vector, lag), gradient=True)
            call = link(machine, steps, f"load_steps_{dtype}")
            for count in counts:
                vectors, rows = blank(vector, count), numbers(0, vector.lanes, count + lag)
                table = np.random.default_rng(count).permutation(count).astype(np.int32)
                call([vectors, table, *rows.astype(dtype)], count, lag)
                yield f"load_steps_{dtype} of {count}", vectors[table].T, rows[:, lag:] - rows[:, :-lag]
            call = link(machine, steps, f"add_steps_{dtype}")
            for count in counts:
                bars, old = numbers(0, vector.lanes, count + lag), numbers(1, vector.lanes, count)
                table, rows = np.arange(count + lag, dtype=np.int32)[::-1].copy(), old.astype(dtype)
                call([in_lanes(vector, bars[:, ::-1]), table, *rows], count, lag)
                yield f"add_steps_{dtype} of {count}", rows, old + bars[:, :-lag] - bars[:, lag:]


def ends(machine: Machine, vector: Vector) -> Comparisons:
    source, values, table = packing_kernels(vector), numbers(0, vector.lanes, 5), np.int32([0, 2, 1, 4])
    later, earlier = numbers(1, vector.lanes, 2), numbers(2, vector.lanes, 2)
    expected = values.copy()
    expected[:, [0, 1]], expected[:, [2, 4]] = later - earlier, (later - earlier) ** 2 / 2
    points, vectors, kept = np.full((2, 2, vector.lanes), np.nan), in_lanes(vector, values), blank(vector, 4)
    for out, rows, dtype in zip(points, (later, earlier), ("float32", "float64"), strict=True):
        link(machine, source, f"gather_{dtype}")([out, *rows.astype(dtype)], 2)
    link(machine, source, "find_powers")([vectors, kept, table, np.array([1, 0.5]), *points], 2, 2)
    link(machine, source, "swap")([vectors, kept, table], 4)
    yield "find_powers and swap", vectors.T, expected
    yield "swap", kept.T, values[:, table]
    scales, count = vector.itemsize == 8, vector.lanes + 1
    source, values = picking_kernels(vector, scales=scales), numbers(0, vector.lanes, count)
    picks, powers = np.arange(count, dtype=np.int32)[::-1].copy(), np.arange(count, dtype=np.int32) % 3
    times, factors, out = 2.0 ** (np.arange(vector.lanes) % 3 * scales), blank(vector, 3), blank(vector, count)
    if scales:
        link(machine, source, "time_factors")([times, factors], 3)
        link(machine, source, "scale")([in_lanes(vector, values), powers, factors, out], count)
        yield "scale", out.T, values / times[:, None] ** powers
    for dtype in ("float32", "float64"):
        rows, more = np.full(values.shape, np.nan, dtype), [powers, factors] * scales
        link(machine, source, f"store_rows_{dtype}")([in_lanes(vector, values), picks, *rows, *more], count)
        yield f"picking store_rows_{dtype}", rows, values[:, picks] / times[:, None] ** powers


def comparisons(machine: Machine, vector: Vector) -> Comparisons:
    for d, m, prefix_length in ((2, 6, 0), (3, 4, 0), (7, 3, 0), (2, 6, 2), (3, 4, 2), (7, 3, 1)):
        yield from signatures(machine, vector, d, m, prefix_length)
    for d, m, tiled in ((3, 4, False), (2, 6, False), (5, 5, True)):
        yield from pruned(machine, vector, d, m, tiled)
    yield from chosen_words(machine, vector, 3, 4)
    # The first keeps its state in registers, and the second is long enough to be cut into sections.
    for d, m, form in ((2, 3, "written"), (2, 6, "written"), (3, 4, "tables"), (4, 4, "patterns")):
        for width in (vector, vector._replace(lanes=1)):
            yield from direct_method(machine, width, d, m, form)
    for form in ("written", "tables", "patterns"):
        yield from logarithms(machine, vector, 3, 4, form)
    for static, d in (("linear", 11), ("rbf", 3), ("matern52", 9)) if vector.itemsize == 8 else ():
        yield from grid_row(machine, vector, static, d)
    yield from transposes(machine, vector)
    yield from ends(machine, vector)


def main() -> None:
    for machine in MACHINES:
        subprocess.run([machine.compiler, "-c", Path(__file__).with_name("harness.c"), "-o", "harness.o"], check=True)
        for itemsize, tolerance in TOLERANCES.items():
            where, errors = f"{machine.target.triple}, float{8 * itemsize}", []
            for name, actual, wanted in comparisons(machine, machine.target.vector(itemsize)):
                assert actual.shape == np.shape(wanted), f"{where}, {name}: shape {actual.shape}"
                errors.append(np.abs(actual - wanted).max() / np.abs(wanted).max())
                assert errors[-1] <= tolerance, f"{where}, {name}: an error of {errors[-1]:.1e}"
            print(f"{where}: {len(errors)} comparisons, largest error {max(errors):.1e}")


if __name__ == "__main__":
    main()
