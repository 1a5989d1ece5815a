"""Time every plan that the planner could choose, and show what its choice costs beside the best one.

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

from sigjit._api.batches import read_paths
from sigjit._api.dispatch import Options
from sigjit._api.operations import OPERATIONS, describe
from sigjit._plan.planner import candidates, cheapest

ROUNDS = 7
HOPELESS = 5  # plans estimated to be this many times slower than the best are not run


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


def regret(kind: str, paths: int, n: int, d: int, m: int, verbose: bool) -> float:
    """Return the time of the planner's choice over that of the fastest plan."""
    batch = read_paths(np.random.default_rng(0).random((paths, n, d))).loaded()
    operation = OPERATIONS["logsig" if kind == "logsig" else "sig"]
    problem = describe(operation, [batch.shape], Options(m, methods="S"), gradient=kind == "gradient")
    rows, problem = np.ones(problem.shape), problem.for_paths(batch)
    chosen = cheapest(problem)
    tried = [plan for plan in candidates(problem) if plan.nanoseconds < HOPELESS * chosen.nanoseconds]
    for plan in tried:
        plan.build()
    if problem.gradient:
        calls = [partial(plan.backward, [batch], rows, [np.zeros_like(batch.points)], 1) for plan in tried]
    else:
        calls = [partial(plan.forward, [batch], rows, 1) for plan in tried]
    times = dict(zip(map(str, tried), best_times(list(calls)), strict=True))
    ratio = times[str(chosen)] / min(times.values())
    if verbose or ratio > 1.2:
        print(f"{kind} {paths, n, d, m}: {ratio:.2f} for {chosen}. In µs, and as estimated:")
        for plan in tried:
            print(f"    {1e6 * times[str(plan)]:8.0f} {1e-3 * plan.nanoseconds:8.0f}  {plan}")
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
        print(f"{kind}: mean {mean:.2f}, worst {max(ratios):.2f} times the best plan's time")


if __name__ == "__main__":
    main()
