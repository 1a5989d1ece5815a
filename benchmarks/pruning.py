"""Carrying only the Lyndon words and their prefixes, beside carrying every word: its speed and its errors.

python benchmarks/pruning.py
"""

from __future__ import annotations

from functools import partial

import numpy as np
from timing import Array, Side, best_times

from sigjit._algebra.sizes import horner_operations, signature_length
from sigjit._jit.compiler import host
from sigjit._plan.batch import Augmentation, Batch, whole_paths
from sigjit._plan.planner import SIGNATURE, Kernel, Plan, Task, plan
from sigjit._plan.sweeps import sweep_forward
from sigjit._program.pruning import PREFIXES, carried_words, pruned_operations

SHAPES = [(40, 3), (3, 4), (10, 4), (2, 5), (5, 5), (2, 6), (3, 6), (2, 8)]
PATHS, POINTS, CHECKED = 48, 100, 12


def signatures(paths: Array, m: int, pruning: str) -> Array:
    count, n, d = paths.shape
    target = host()
    assert target is not None, "this needs generated code"
    out = np.empty((count, signature_length(d, m)))
    segments = whole_paths(Batch(paths.reshape(-1, d), count, n), Augmentation(), False)
    kernel = Kernel(SIGNATURE, target, target.vector(8).lanes, 0, pruning)
    sweep_forward(Task(d, m, SIGNATURE), None, segments, out, 1, Plan(kernel, 1, 0))
    return out


def in_extended_precision(paths: Array, m: int) -> Array:
    count, _, d = paths.shape
    levels = [np.zeros((count, d**level), np.longdouble) for level in range(1, m + 1)]
    for dx in np.diff(paths.astype(np.longdouble), axis=1).transpose(1, 0, 2):
        for target in range(m, 0, -1):
            gain = dx / target
            for level in range(1, target):
                gain = ((levels[level - 1] + gain)[:, :, None] * (dx / (target - level))[:, None]).reshape(count, -1)
            levels[target - 1] += gain
    return np.concatenate(levels, axis=1)


def errors(paths: Array, m: int) -> str:
    exact = in_extended_precision(paths, m)
    ratios = [np.abs(signatures(paths, m, way) - exact).max(1) / np.abs(exact).max(1) for way in ("", PREFIXES)]
    return " → ".join(f"{np.median(ratio):.0e}" for ratio in ratios)


def main() -> None:
    random = np.random.default_rng(0)
    print("| d, m | fewer operations | faster | error, random walks | error, monotone paths | used |")
    print("|---|--:|--:|--:|--:|---|")
    for d, m in SHAPES:
        paths = random.random((PATHS, POINTS, d))
        whole, pruned = best_times([Side(partial(signatures, paths, m, way)) for way in ("", PREFIXES)])
        saving = horner_operations(d, m) / pruned_operations(d, carried_words(d, m, PREFIXES))
        walks, monotone = random.normal(size=(CHECKED, POINTS, d)).cumsum(1), paths[:CHECKED].cumsum(1)
        used = plan(Task(d, m, SIGNATURE, pruning=PREFIXES), PATHS, POINTS - 1, POINTS - 1).kernel.pruning
        cells = [f"{saving:.1f}×", f"{whole / pruned:.1f}×", errors(walks, m), errors(monotone, m)]
        print(f"| {d}, {m} | {' | '.join(cells)} | {'yes' if used else 'no'} |")


if __name__ == "__main__":
    main()
