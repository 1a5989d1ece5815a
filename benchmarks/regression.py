"""Compare the speed of two revisions of sigjit. The exit status is 1 if the second is slower, and 2 on an error.

A revision is anything that git accepts, `working` for the files in the checkout, `installed` for the sigjit of this
environment, or the folder of a built package. The two take turns, a pyperf process each. A case is slower if both the
best times and the median of the rounds' ratios say so, and still say so after twice as many rounds again.
"""

from __future__ import annotations

import argparse
import json
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import pyperf
from harness.processes import benchmark_settings
from harness.regression_cases import CASES, SHORT
from harness.report import Ratio, Seconds, markdown
from harness.revisions import Build, RevisionError, build, check_imported, environment_for, resolve, run

_THRESHOLD = 1.15  # halfway to a slowdown of 30%
_VALUES = 20  # for each case in each process

_SLOWDOWN = """

def _slowed(function):
    from time import perf_counter

    def call(*arguments, **options):
        started = perf_counter()
        result = function(*arguments, **options)
        until = started + 1.3 * (perf_counter() - started)
        while perf_counter() < until:
            pass
        return result

    return call


sig = _slowed(sig)
"""


def run_once(side: Build, names: list[str]) -> dict[str, list[float]]:
    """Seconds for each call, several values a case, from one pyperf worker."""
    with tempfile.TemporaryDirectory() as folder, environment_for(side) as environment:
        output, script = Path(folder, "values.json"), Path(__file__).with_name("harness") / "regression_cases.py"
        options = ["--worker", "--loops=1", "--warmups=2", f"--values={_VALUES}", f"--output={output}"]
        options += [f"--case={name}" for name in names]
        run(f"time {side.name}", sys.executable, script, *options, environment=environment)
        suite = pyperf.BenchmarkSuite.load(str(output))
        check_imported(side, suite.get_metadata()["sigjit_folder"])
    return {benchmark.get_name(): list(benchmark.get_values()) for benchmark in suite}


def compare(before: Build, after: Build, names: list[str], rounds: int) -> dict[str, object]:
    """Prints the table, and returns the figures. "slower" lists the cases that are."""
    values: dict[str, tuple[list[list[float]], list[list[float]]]] = defaultdict(lambda: ([], []))

    def best(name: str) -> tuple[list[float], list[float]]:
        return list(map(min, values[name][0])), list(map(min, values[name][1]))

    def ratios(name: str) -> tuple[Ratio, Ratio]:
        old, new = best(name)
        return Ratio(min(new) / min(old)), Ratio(median(b / a for a, b in zip(old, new, strict=True)))

    suspects = names
    for _ in range(3):
        for turn in range(rounds if suspects else 0):
            for side in (0, 1) if turn % 2 else (1, 0):
                for name, seconds in run_once((before, after)[side], suspects).items():
                    values[name][side].append(seconds)
        if lost := [name for name in names if values[name][0] and not values[name][1]]:
            raise RevisionError(f"{after.name} cannot run these cases, although {before.name} can: {'; '.join(lost)}")
        names = [name for name in names if all(values[name])]  # a revision leaves out the cases that it cannot run
        suspects = [name for name in names if max(ratios(name)) > _THRESHOLD]
    slower = [name for name in suspects if min(ratios(name)) > _THRESHOLD]

    rows = []
    for name in names:
        verdict = "SLOWER" if name in slower else "faster" if max(ratios(name)) < 1 / _THRESHOLD else ""
        verdict = verdict or "unsure" * (name in suspects)
        times = [Seconds(min(side)) for side in best(name)]
        rows.append([name, CASES[name][1], *times, *ratios(name), len(values[name][0]), verdict])
    header = ["case", "B, n, d, m", before.name, after.name, "ratio of best", "median ratio", "rounds", ""]
    print(markdown(header, rows, labels=2), end="\n\n")
    if unmatched := [name for name in values if name not in names]:
        print(f"Not in {before.name}: {'; '.join(unmatched)}.\n")
    print(f"Slower by over {_THRESHOLD - 1:.0%}: {'; '.join(slower)}.\n" if slower else "No slowdown.\n", flush=True)
    cases = {
        name: {"ratios": ratios(name), "seconds_before": values[name][0], "seconds_after": values[name][1]}
        for name in names
    }
    return {"before": before.name, "after": after.name, "threshold": _THRESHOLD, "slower": slower, "cases": cases}


def self_test(original: Build, scratch: Path, names: list[str], rounds: int) -> tuple[dict[str, object], bool]:
    slowed = Build("sig slowed by 30%", scratch / "slowed" / "sigjit")
    shutil.copytree(original.package, slowed.package)
    with (slowed.package / "__init__.py").open("a") as file:
        file.write(_SLOWDOWN)
    itself, planted = compare(original, original, names, rounds), compare(original, slowed, names, rounds)
    passed = not itself["slower"] and planted["slower"] == [name for name in names if CASES[name][0] == "sig"]
    print(f"Self-test {'passed' if passed else 'FAILED'}: exactly the slowed cases must be reported, and no others.")
    return {"itself": itself, "slowed": planted, "passed": passed}, passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("revisions", nargs="*", metavar="REVISION", help="the old one, then the new one")
    parser.add_argument("--short", action="store_true", help="fewer cases and rounds")
    parser.add_argument("--json", type=Path, default=Path("build", "regression.json"), help="(default: %(default)s)")
    parser.add_argument(
        "--self-test",
        action="store_true",
        help="compare one revision (default: installed) with itself, and with a copy whose sig is 30%% slower",
    )
    arguments = parser.parse_args()
    revisions = arguments.revisions or ["installed"] * arguments.self_test
    if len(revisions) != 2 - arguments.self_test:
        parser.error(f"give two revisions, or at most one with --self-test; there are {len(revisions)}")
    names, rounds = (list(CASES)[:SHORT], 3) if arguments.short else (list(CASES), 5)
    with benchmark_settings(), tempfile.TemporaryDirectory() as folder:
        try:
            arguments.json.parent.mkdir(parents=True, exist_ok=True)
            resolved = list(map(resolve, revisions))
            builds = [Build(name, build(found, Path(folder))) for name, found in zip(revisions, resolved, strict=True)]
            if arguments.self_test:
                record, passed = self_test(builds[0], Path(folder), names, rounds)
            else:
                record = compare(builds[0], builds[1], names, rounds)
                passed = not record["slower"]
            arguments.json.write_text(json.dumps({"revisions": resolved, **record}) + "\n")
        except (RevisionError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
    print(f"Wrote {arguments.json}.")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
