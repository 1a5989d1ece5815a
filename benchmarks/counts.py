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
from sigjit._jit.ir import Source, Vector
from sigjit._jit.programs import map_kernel, steps_kernel
from sigjit._jit.transposes import transpose_kernels
from sigjit._plan.generated import pruned_source, tree_of, tree_source
from sigjit._program.append import append_program
from sigjit._program.logarithm import expanded_log_program, solved_log_program
from sigjit._program.pruning import FACTORS, carried_words, pruned_operations
from sigjit._program.transpose import transposed

BASELINE = Path(__file__).with_name("counts.json")

# A vector, and the number of registers, as on AVX2 and on AVX-512.
_MACHINES = ((Vector(4, 8), 16), (Vector(8, 8), 32))
_TREES = ((2, 6, 0), (3, 4, 0), (5, 5, 0), (2, 10, 3), (10, 4, 1))  # d, m, and the prefix length of words in lanes


def program_operations() -> Iterator[tuple[str, int]]:
    for d, m in ((2, 4), (2, 8), (3, 6), (5, 5)):
        for basis in ("Lyndon", "Hall"):
            yield (
                f"append a segment, d={d} m={m}, {basis}",
                append_program(d, m, basis == "Hall").operation_count,
            )
        logarithm = solved_log_program(d, m, solving_systems(d, m, False), None)
        yield f"logarithm, d={d} m={m}, Lyndon", logarithm.operation_count
        yield f"logarithm's gradient, d={d} m={m}, Lyndon", transposed(logarithm).operation_count
        yield f"logarithm, d={d} m={m}, expanded", expanded_log_program(d, m).operation_count
        for closure in (FACTORS,):
            yield f"a step of the Lyndon {closure}, d={d} m={m}", pruned_operations(d, carried_words(d, m, closure))


def kernels(vector: Vector, registers: int) -> Iterator[tuple[str, Source]]:
    for d, m, chain in _TREES:
        for what in ("signature", "gradient"):
            source = tree_source(tree_of(d, m, chain, vector.lanes), vector, registers, what == "gradient")[0]
            yield f"{what}, d={d} m={m}, {'words' if chain else 'paths'}", source
    for d, m in ((2, 6), (5, 5)):
        for closure in (FACTORS,):
            yield f"Lyndon {closure}, d={d} m={m}", pruned_source(d, m, closure, vector, registers)[0]
    for d, m in ((2, 4), (3, 5), (3, 7)):
        yield f'method "C", d={d} m={m}', steps_kernel(append_program(d, m, False), vector, registers)
    yield "logarithm, d=3 m=5", map_kernel(solved_log_program(3, 5, solving_systems(3, 5, False), None), vector)
    yield "transposes", transpose_kernels(vector)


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
