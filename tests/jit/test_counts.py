"""No program and no kernel's IR grows unnoticed. Run this file to make the present counts the baseline.

The vector widths are fixed and nothing is compiled, so the counts are the same on every machine.
"""

import json
from itertools import product
from pathlib import Path

import sigjit
from sigjit._algebra.projection import solving_systems
from sigjit._algebra.word_sets import words_read_by_logarithm
from sigjit._base.tuning import LONGEST_WRITTEN_MAP, LONGEST_WRITTEN_STEP
from sigjit._jit.cells import cells_adjoint_kernel, cells_kernel
from sigjit._jit.increments import event_kernel, increment_kernels
from sigjit._jit.maps import map_kernel
from sigjit._jit.packing import packing_kernels
from sigjit._jit.static_kernels import lift_adjoint_kernel, lift_kernel
from sigjit._jit.steps import program_steps_kernel
from sigjit._jit.target import Vector
from sigjit._jit.word_tiles import word_tiles_kernel
from sigjit._plan.llvm_backend import tile_source
from sigjit._plan.tile_schedules import Tiles
from sigjit._program.adjoint import adjoint
from sigjit._program.builders.bch import append_program
from sigjit._program.builders.goursat import cell_program
from sigjit._program.builders.logarithm import expanded_log_program, solved_log_program
from sigjit._program.tiling import Tree
from sigjit._program.word_tiling import tile_words

BASELINE = Path(__file__).parents[1] / "data" / "counts.json"

# A vector, and the number of registers, as on AVX2 and on AVX-512.
_MACHINES = ((Vector(4, 8), 16), (Vector(8, 8), 32))
_TREES = ((2, 6, 0), (3, 4, 0), (5, 5, 0), (2, 10, 3), (10, 4, 1))  # d, m, and the prefix length of words in lanes


def program_operations():
    for d, m in ((2, 4), (2, 8), (3, 6), (5, 5)):
        for basis in ("Lyndon", "Hall"):
            yield (
                f"append a segment, d={d} m={m}, {basis}",
                append_program(d, m, hall=basis == "Hall").operation_count,
            )
        logarithm = solved_log_program(d, m, solving_systems(d, m, False), None)
        yield f"logarithm, d={d} m={m}, Lyndon", logarithm.operation_count
        yield f"logarithm's gradient, d={d} m={m}, Lyndon", adjoint(logarithm).operation_count
        yield f"logarithm, d={d} m={m}, expanded", expanded_log_program(d, m).operation_count
        yield f"a step of the Lyndon factors, d={d} m={m}", words_read_by_logarithm(d, m).step_operations()
    for cell in ((4, 4, 0), (8, 8, 0), (8, 2, 0), (20, 20, 0), (4, 4, 4)):
        name = "a cell of orders {} and {}, level {}".format(*cell)
        yield name, cell_program(*cell, nested=True).operation_count
        yield f"gradient of {name}", adjoint(cell_program(*cell)).operation_count


def kernels(vector, registers):
    for d, m, prefix_length in _TREES:
        tree = Tree(d, m).in_lanes(prefix_length, vector.lanes)
        for what in ("signature", "gradient"):
            source = tile_source(Tiles(tree, vector, registers, gradient=what == "gradient"))
            yield f"{what}, d={d} m={m}, {'words' if prefix_length else 'paths'}", source
    yield "Lyndon factors, d=5 m=5", tile_source(Tiles(Tree(5, 5), vector, registers, pruned=True))
    for gradient in (False, True):
        tiles = Tiles(Tree(2, 6), vector, registers, gradient, written=words_read_by_logarithm(2, 6))
        yield f"{'gradient of ' * gradient}Lyndon factors, d=2 m=6", tile_source(tiles)
    for d, m in ((2, 4), (3, 5), (3, 7)):
        program = append_program(d, m, hall=False)
        yield f'method "C", d={d} m={m}', program_steps_kernel(program, vector, registers, LONGEST_WRITTEN_STEP)
    for d in (5, 8):
        program = append_program(d, 4, hall=False)
        yield f'patterns of "C", d={d} m=4', program_steps_kernel(program, vector, registers, 0, writes_patterns=True)
    logarithm = solved_log_program(3, 5, solving_systems(3, 5, False), None)
    yield "logarithm, d=3 m=5", map_kernel(logarithm, vector, LONGEST_WRITTEN_MAP)
    for count in (500, 5000):  # the code does not grow with the words
        tiling = tile_words(sigjit.Words(product(range(count // 100), range(10), range(10)))._list.prefixes[0], 32)
        yield f"gradient of {count} chosen words", word_tiles_kernel(tiling, vector, 7, "backward", 1, 0)
    yield "cells of order 6", cells_kernel(cell_program(6, 6, 0, nested=True), vector)
    yield "gradient of cells of order 6", cells_adjoint_kernel(cell_program(6, 6, 0), vector)
    for static, d in (("linear", 3), ("rbf", 3), ("matern52", 1003)):  # the code does not grow with the channels
        yield f"the {static} kernel, d={d}", lift_kernel(static, d, vector, slopes=False)
        yield f"gradient of the {static} kernel, d={d}", lift_adjoint_kernel(static, d, vector)
    yield "events of 4 letters", event_kernel(vector, 4)
    yield "transposes", packing_kernels(vector)
    for held in (0, 3):
        yield f"increments of {held or 'any'} channels", increment_kernels(vector, held, gradient=True)


def current_counts():
    counts = {f"operations: {name}": count for name, count in program_operations()}
    for vector, registers in _MACHINES:
        for name, source in kernels(vector, registers):
            instructions = sum(line.startswith("  ") for line in source.text.splitlines())
            counts[f"IR: {name} in {vector.type}"] = instructions
    return counts


def test_no_count_has_changed():
    assert current_counts() == json.loads(BASELINE.read_text())


if __name__ == "__main__":
    BASELINE.write_text(json.dumps(current_counts(), indent=1) + "\n")
