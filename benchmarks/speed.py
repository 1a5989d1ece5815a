"""Measure sigjit beside its peers and beside itself, and print a Markdown table for each section.

Points are uniform random float64, each side has one thread, and results are allocated inside the timing. A time is
the best of at least three interleaved rounds. Sides that compute the same thing must give the same numbers.
The exit status is 1 if a target is missed or a section fails. It needs Linux, and a quiet machine.
"""

from __future__ import annotations

import argparse
import json
import sys
import traceback
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from time import perf_counter
from typing import Any

from harness.processes import benchmark_settings
from harness.report import Table, cpu, markdown, versions
from harness.shapes import Options
from harness.timing import use_generated_code
from sections import (
    beside_peers,
    cliffs,
    discrete,
    fresh_processes,
    kernels,
    paper,
    performance_page,
    rolling,
    scaling,
    streams,
    training,
    words,
    workloads,
)
from sections.tables import long_tables

DOCS = Path(__file__).resolve().parent.parent / "docs"
SECTIONS: dict[str, Callable[[Options], Table]] = {
    "sig": beside_peers.sig,
    "logsig": beside_peers.logsig,
    "few-paths": beside_peers.logsig_of_few,
    "compiled": beside_peers.compiled,
    "gradients": beside_peers.gradients,
    "edges": beside_peers.edges,
    "others": beside_peers.others,
    "small": beside_peers.small,
    "scripts": fresh_processes.scripts,
    "prepare": fresh_processes.prepare,
    "wide": fresh_processes.wide,
    "first-call": fresh_processes.first_call,
    "prefixes": workloads.prefixes,
    "windows": workloads.windows,
    "streams": streams.streams,
    "words": words.random_words,
    "joints": words.joints,
    "ragged": workloads.ragged,
    "skewed": workloads.skewed,
    "tables": long_tables,
    "rolling": rolling.rolling,
    "long-feed": rolling.long_feed,
    "lead-lag": discrete.lead_lag,
    "events": discrete.events,
    "sparse": discrete.sparse,
    "sums": discrete.iterated_sums,
    "gram": kernels.gram,
    "gram-gradients": kernels.gram_gradients,
    "gram-tolerance": kernels.gram_tolerance,
    "long-pair": kernels.long_pair,
    "training": training.beside_pysiglib,
    "torch-step": training.step_overhead,
    "threads": scaling.threads,
    "float32": scaling.float32,
    "scaling": scaling.scaling,
    "cliffs": cliffs.cliffs,
}


def parse_arguments() -> argparse.Namespace:
    listing = "sections:\n" + "\n".join(f"  {name:16}{section.__doc__}" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "names", nargs="*", help="the sections to run (default: all); or `paper`, which rewrites docs/paper.md"
    )
    parser.add_argument("--random", type=int, default=0, metavar="N", help="use N random shapes for the fixed ones")
    parser.add_argument("--seed", type=int, default=0, help="for the random shapes")
    parser.add_argument("--first", type=int, metavar="N", help="run only the first N shapes of each section")
    parser.add_argument("--pendigits", type=Path, metavar="FOLDER", help="real digits, in place of generated ones")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures here, in seconds and bytes")
    parser.add_argument("--write", action="store_true", help="rewrite docs/performance.md from a run of every section")
    arguments = parser.parse_args()
    if arguments.write and (arguments.names or arguments.random or arguments.first):
        parser.error("--write goes with all the sections, on their fixed shapes")
    for name in [] if arguments.names == ["paper"] else arguments.names:
        if name not in SECTIONS:
            parser.error(f"there is no section {name!r}; choose from {', '.join(SECTIONS)}")
    if min(arguments.random, arguments.seed) < 0 or (arguments.first is not None and arguments.first < 1):
        parser.error("--random and --seed must not be negative, and --first must be at least 1")
    if arguments.pendigits and not arguments.pendigits.is_dir():
        parser.error(f"--pendigits must be a folder, but {arguments.pendigits} is not")
    if arguments.json and not arguments.json.parent.is_dir():
        parser.error(f"--json must be in a folder that exists, but {arguments.json.parent} does not")
    return arguments


def main(arguments: argparse.Namespace) -> int:
    if arguments.names == ["paper"]:
        paper.write_page(DOCS.with_name("build") / "paper" if arguments.first else DOCS, arguments.first)
        return 0
    use_generated_code()
    tables = {}
    options = Options(arguments.random, arguments.seed, arguments.first, arguments.pendigits)
    software = versions("numpy", "llvmlite", "iisignature", "pysiglib", "torch")
    record: dict[str, Any] = {"command": sys.argv, "cpu": cpu(), "versions": software, "sections": {}}
    print(f"# Speed targets\n\n`python {' '.join(sys.argv)}`, with {software}.\n", flush=True)
    outcomes: list[tuple[str, str, object, str]] = []
    for name in [name for name in SECTIONS if name in (arguments.names or SECTIONS)]:
        started = perf_counter()
        try:
            table = tables[name] = SECTIONS[name](options)
        except Exception as error:  # the other sections are still worth their minutes
            traceback.print_exc()
            outcomes.append((name, f"{type(error).__name__}: {error}", None, "FAILED"))
            record["sections"][name] = {"error": str(error)}
        else:
            print(table, end="\n\n", flush=True)
            outcomes += [(name, v.target, v.measured, "met" if v.met else "MISSED") for v in table.verdicts]
            outcomes += [(name, table.note, None, "not run")] * (not table.rows)
            record["sections"][name] = asdict(table)
        print(f"({name} took {perf_counter() - started:.0f} s)", file=sys.stderr)
        if arguments.json:
            arguments.json.write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n")
    print(f"## Summary\n\n{markdown(['section', 'target', 'measured', 'outcome'], outcomes, labels=2)}")
    if arguments.write and len(tables) == len(SECTIONS):
        performance_page.write(DOCS, tables, software)
    return int(any(outcome[-1] in ("MISSED", "FAILED") for outcome in outcomes))


if __name__ == "__main__":
    parsed = parse_arguments()
    with benchmark_settings():
        sys.exit(main(parsed))
