"""Count the operations of sigjit's programs and the instructions of its IR, and compare them with counts.json.

The vector widths are fixed and nothing is compiled, so the counts are the same on every machine. The exit status
is 1 if any count has grown, or has no baseline.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path

from report import markdown

from sigjit._algebra.projection import solving_systems
from sigjit._algebra.word_sets import words_read_by_logarithm
from sigjit._jit.ir import Source, Vector
from sigjit._jit.maps import map_kernel
from sigjit._jit.packing import packing_kernels
from sigjit._jit.steps import program_steps_kernel
from sigjit._plan.solvers.horner import pruned_source, tiled_source
from sigjit._plan.tuning import LONGEST_WRITTEN_MAP, LONGEST_WRITTEN_STEP
from sigjit._program.adjoint import adjoint
from sigjit._program.builders.bch import append_program
from sigjit._program.builders.horner import word_set_operations
from sigjit._program.builders.logarithm import expanded_log_program, solved_log_program
from sigjit._program.tiling import Tree

BASELINE = Path(__file__).with_name("counts.json")

# A vector, and the number of registers, as on AVX2 and on AVX-512.
_MACHINES = ((Vector(4, 8), 16), (Vector(8, 8), 32))
_TREES = ((2, 6, 0), (3, 4, 0), (5, 5, 0), (2, 10, 3), (10, 4, 1))  # d, m, and the prefix length of words in lanes


def program_operations() -> Iterator[tuple[str, int]]:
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
        yield f"a step of the Lyndon factors, d={d} m={m}", word_set_operations(words_read_by_logarithm(d, m))


def kernels(vector: Vector, registers: int) -> Iterator[tuple[str, Source]]:
    for d, m, prefix_length in _TREES:
        tree = Tree.in_lanes(d, m, prefix_length, vector.lanes)
        for what in ("signature", "gradient"):
            source = tiled_source(tree, vector, registers, gradient=what == "gradient")[0]
            yield f"{what}, d={d} m={m}, {'words' if prefix_length else 'paths'}", source
    for d, m in ((2, 6), (5, 5)):
        yield f"Lyndon factors, d={d} m={m}", pruned_source(d, m, vector, registers)[0]
    for d, m in ((2, 4), (3, 5), (3, 7)):
        program = append_program(d, m, hall=False)
        yield f'method "C", d={d} m={m}', program_steps_kernel(program, vector, registers, LONGEST_WRITTEN_STEP)
    logarithm = solved_log_program(3, 5, solving_systems(3, 5, False), None)
    yield "logarithm, d=3 m=5", map_kernel(logarithm, vector, LONGEST_WRITTEN_MAP)
    yield "transposes", packing_kernels(vector)


def current_counts() -> dict[str, int]:
    counts = {f"operations: {name}": count for name, count in program_operations()}
    for vector, registers in _MACHINES:
        for name, source in kernels(vector, registers):
            instructions = sum(line.startswith("  ") for line in source.text.splitlines())
            counts[f"IR: {name} in {vector.type}"] = instructions
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", action="store_true", help="make the current counts the baseline")
    update = parser.parse_args().update
    counts, baseline = current_counts(), json.loads(BASELINE.read_text()) if BASELINE.exists() else {}
    changes = {name: count - baseline[name] for name, count in counts.items() if name in baseline}
    rows = [
        (name, baseline.get(name), counts.get(name), f"{changes[name]:+}" if changes.get(name) else "")
        for name in counts | baseline
    ]
    print(markdown(["count", "baseline", "now", "change"], rows), end="\n\n")
    advice = "run `python benchmarks/counts.py --update` and commit counts.json"
    if update:
        BASELINE.write_text(json.dumps(counts, indent=1) + "\n")
        print(f"Wrote {BASELINE}.")
    elif grown := [name for name in counts if changes.get(name, 1) > 0]:
        print(f"FAILED. These have grown, or have no baseline. If that is meant, {advice}.", *grown, sep="\n  ")
        return 1
    else:
        print(
            "No count has changed." if counts == baseline else f"Some counts have fallen: to keep the gain, {advice}."
        )
    return 0


if __name__ == "__main__":
    sys.exit(main())
