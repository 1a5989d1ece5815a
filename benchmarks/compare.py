"""Compare the results, errors, plans and IR of two revisions. The exit status is 1 if they differ, and 2 on an error.

Each side is anything that git accepts, `working` for the files in the checkout, `installed` for the sigjit of this
environment, the folder of a built package, or a file that --save wrote. Bits and IR depend on the CPU and on the
versions of other libraries, so a file serves only in the environment that made it.
"""

from __future__ import annotations

import argparse
import difflib
import gzip
import json
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from harness.processes import benchmark_settings
from harness.recording import FRAMEWORKS, GROUPS, Outcome
from harness.revisions import Build, RevisionError, build, check_imported, environment_for, resolve, run

_FORMAT = 1
_KINDS = ("results", "errors", "plans", "ir")
_FAMILIES = {"numpy": [name for name in GROUPS if name not in FRAMEWORKS], "frameworks": list(FRAMEWORKS)}
_DIFF_LINES = 8

Calls = dict[str, Outcome]  # by the text of the call, in the order in which they ran
Record = dict[str, dict[str, Calls]]  # by group, and then by the mode of the JIT


class Difference(NamedTuple):
    kind: str
    call: str
    before: list[str]
    after: list[str]


def record(side: Build, groups: list[str], kernel_cache: Path | None) -> Record:
    """Run each group in new processes, so that its record does not depend on which others were chosen."""
    recorded: Record = {group: {} for group in groups}
    with tempfile.TemporaryDirectory() as folder, environment_for(side) as environment:
        output, cache = Path(folder, "calls.json"), kernel_cache or Path(folder, "kernels")
        environment |= {"SIGJIT_CACHE_DIR": str(cache), "PYTHONHASHSEED": "0"}
        script = Path(__file__).with_name("harness") / "recording.py"
        for group in groups:
            started = time.perf_counter()
            for mode in GROUPS[group].modes:
                command = sys.executable, script, group, mode, output
                run(f"record {group} with {side.name}", *command, environment=environment)
                package, recorded[group][mode] = json.loads(output.read_text())
                check_imported(side, package)
            count = sum(map(len, recorded[group].values()))
            print(f"{side.name}: {group}, {count} calls in {time.perf_counter() - started:.1f} s", file=sys.stderr)
    return recorded


def save(recorded: Record, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(gzip.compress(json.dumps({"format": _FORMAT, "groups": recorded}).encode()))


def load(file: Path) -> Record:
    try:
        stored = json.loads(gzip.decompress(file.read_bytes()))
    except (gzip.BadGzipFile, EOFError, ValueError):
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise RevisionError(f"{file} is not a record in format {_FORMAT}: make one with --save")
    return stored["groups"]


def differences(before: Calls, after: Calls) -> Iterator[Difference]:
    """Yield what differs between two runs of one group in one mode."""
    old_kernels, new_kernels = ({ir for outcome in side.values() for ir in outcome["ir"]} for side in (before, after))
    earlier_old_plans: set[str] = set()
    earlier_new_plans: set[str] = set()
    for call in before:
        old, new = before[call], after[call]
        if old["result"] != new["result"]:
            both_raise = all(side["result"][0].startswith("raises") for side in (old, new))
            yield Difference("errors" if both_raise else "results", call, old["result"], new["result"])
        # A call that replays an earlier one does not reach the planner, and which calls do so is free to change.
        only_old, only_new = set(old["plans"]) - set(new["plans"]), set(new["plans"]) - set(old["plans"])
        old_replays = not only_old and earlier_old_plans >= only_new
        new_replays = not only_new and earlier_new_plans >= only_old
        if not (old_replays or new_replays):
            yield Difference("plans", call, old["plans"], new["plans"])
        earlier_old_plans.update(old["plans"])
        earlier_new_plans.update(new["plans"])
        # Kernels are kept in memory, so each is listed under the first call that asked for it.
        lost, gained = sorted(set(old["ir"]) - new_kernels), sorted(set(new["ir"]) - old_kernels)
        if lost or gained:
            yield Difference("ir", call, lost, gained)


def report(before: Record, after: Record, ignored: list[str], most_shown: int) -> bool:
    """Print the calls that differ, and tell whether there are none."""
    counts: Counter[str] = Counter()
    for group, modes in before.items():
        for mode, calls in modes.items():
            if list(calls) != list(after[group].get(mode, ())):
                raise RevisionError(f"the two records hold different calls for {group}: record it again")
            for kind, call, old, new in differences(calls, after[group][mode]):
                counts[kind] += 1
                if kind not in ignored and counts[kind] <= most_shown:
                    print(f"{kind} of {call}  [{group}, JIT {mode}]")
                    changed = [line for line in difflib.unified_diff(old, new, n=0) if line[:2] != "@@"][2:]
                    for line in changed[:_DIFF_LINES] + ["..."] * (len(changed) > _DIFF_LINES):
                        print(f"    {line}")
    outcomes = [outcome for modes in after.values() for calls in modes.values() for outcome in calls.values()]
    plans, kernels = (len({text for outcome in outcomes for text in outcome[part]}) for part in ("plans", "ir"))
    print(f"Compared {len(outcomes)} calls, with {plans} plans and {kernels} kernels.")
    summary = [f"{kind} {counts[kind]}{' (ignored)' * (kind in ignored)}" for kind in _KINDS if counts[kind]]
    print(f"Calls that differ: {', '.join(summary)}." if summary else "No difference.")
    return not counts.keys() - ignored


def _record_of(side: str, groups: list[str], scratch: Path, kernel_cache: Path | None) -> Record:
    if not Path(side).is_file():
        return record(Build(side, build(resolve(side), scratch)), groups, kernel_cache)
    stored = load(Path(side))
    if missing := [group for group in groups if group not in stored]:
        raise RevisionError(f"{side} has no record of {', '.join(missing)}: choose others with --groups")
    return {group: stored[group] for group in groups}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sides", nargs="+", metavar="SIDE", help="the old one, then the new one")
    parser.add_argument("--save", type=Path, metavar="FILE", help="keep the record of the last or only side")
    parser.add_argument(
        "--groups",
        nargs="+",
        choices=[*_FAMILIES, *GROUPS],
        default=list(GROUPS),
        metavar="GROUP",
        help="; ".join(f"{family}, or any of {', '.join(names)}" for family, names in _FAMILIES.items()),
    )
    parser.add_argument("--ignore", nargs="+", choices=_KINDS, default=[], help="only count these differences")
    parser.add_argument("--show", type=int, default=20, metavar="N", help="calls of each kind (default: %(default)s)")
    parser.add_argument(
        "--kernel-cache",
        type=Path,
        metavar="FOLDER",
        help="keep compiled kernels between runs. It is quicker, but hides a change in how the same IR is compiled",
    )
    arguments = parser.parse_args()
    if len(arguments.sides) not in ((1, 2) if arguments.save else (2,)):
        parser.error(f"give two sides, or one with --save; there are {len(arguments.sides)}")
    groups = list(dict.fromkeys(group for name in arguments.groups for group in _FAMILIES.get(name, [name])))
    with benchmark_settings(), tempfile.TemporaryDirectory() as folder:
        try:
            records = [_record_of(side, groups, Path(folder), arguments.kernel_cache) for side in arguments.sides]
            if arguments.save:
                save(records[-1], arguments.save)
            return int(len(records) == 2 and not report(records[0], records[1], arguments.ignore, arguments.show))
        except (RevisionError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2


if __name__ == "__main__":
    sys.exit(main())
