"""Time every kernel that the planner could choose, and show what its choice costs beside the best one.

python benchmarks/planner.py [--shapes N] [--seed N] [--verbose]
"""

from __future__ import annotations

import argparse
import math
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from sigjit._jit.compiler import host
from sigjit._plan.batch import Augmentation, Batch, whole_paths
from sigjit._plan.lie import shared_lie
from sigjit._plan.planner import SIGNATURE, Kernel, Plan, Task, estimated_seconds, kernels, plan
from sigjit._plan.sweeps import sweep_backward, sweep_forward

ROUNDS = 7
HOPELESS = 5  # kernels estimated to be this many times slower than the best are not run


def random_shape(random: np.random.Generator) -> tuple[int, int, int, int]:
    while True:
        paths, n, d = (round(math.exp(random.uniform(*np.log(span)))) for span in ((0.6, 300), (4, 400), (2, 30)))
        m = int(random.integers(2, 9))
        if 2e4 < paths * n * d**m < 2e7 and d**m < 50_000:
            return paths, n, d, m


def best_times(calls: list[Callable[[], None]]) -> list[float]:
    times = [math.inf] * len(calls)
    for _ in range(ROUNDS):
        for index, call in enumerate(calls):
            call()
            started = time.perf_counter()
            call()
            times[index] = min(times[index], time.perf_counter() - started)
    return times


def label(kernel: Kernel) -> str:
    layout = f"words{kernel.chain}" if kernel.chain else f"x{kernel.lanes}" if kernel.target else "Cython"
    return f"{kernel.method} {layout} {kernel.pruning}".strip()


def regret(kind: str, paths: int, n: int, d: int, m: int, verbose: bool) -> float:
    """The time of the planner's kernel over that of the fastest, with paths taken whole."""
    lie = shared_lie(d, m, False) if kind == "logsig" else None
    task = Task(d, m, "S", pruning=lie.pruning) if lie else Task(d, m, SIGNATURE)
    task = task._replace(gradient=kind == "gradient")
    points = np.random.default_rng(0).random((paths * n, d))
    segments = whole_paths(Batch(points, paths, n), Augmentation(), False)
    rows = np.ones((paths, lie.length if lie else sum(d**level for level in range(1, m + 1))))
    if task.gradient:
        sweep = partial(sweep_backward, task, lie, segments, rows, np.zeros_like(points), None, 1)
    else:
        sweep = partial(sweep_forward, task, lie, segments, rows, 1)
    chosen = plan(task, paths, n - 1, n - 1, may_cut=False).kernel
    estimates = {k: estimated_seconds(task, k, cost, paths, n - 1, n - 1, 1) for k, cost in kernels(task, host())}
    tried = [k for k, seconds in estimates.items() if k == chosen or seconds < HOPELESS * min(estimates.values())]
    times = dict(zip(tried, best_times([partial(sweep, Plan(k, 1, 0)) for k in tried]), strict=True))
    ratio = times[chosen] / min(times.values())
    if verbose or ratio > 1.2:
        shown = [f"{'*' * (k == chosen)}{label(k)} {1e6 * t:.0f} ({1e6 * estimates[k]:.0f})" for k, t in times.items()]
        print(f"{kind} {paths, n, d, m}: {ratio:.2f}; µs, and as estimated: {', '.join(shown)}")
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    shapes = [random_shape(random) for _ in range(options.shapes)]
    for kind in ("sig", "logsig", "gradient"):
        ratios = [regret(kind, *shape, options.verbose) for shape in shapes]
        mean = statistics.geometric_mean(ratios)
        print(f"{kind}: mean {mean:.2f}, worst {max(ratios):.2f} times the best kernel's time")


if __name__ == "__main__":
    main()
