"""Fit the numbers of sigjit/_base/tuning.py to this machine, and print them beside the present ones.

`rates` times every plan on offer for some random calls, and fits the estimates to those times. `knobs` tries each
size at half and at twice its value, on a call that it governs. `startup` times compiling and threads directly.
"""

from __future__ import annotations

import argparse
import math
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from harness.first_calls import call_for
from harness.processes import benchmark_settings, fresh
from harness.report import cpu, markdown
from harness.shapes import Family, Shape
from harness.timing import Side, best_times, use_generated_code

import sigjit
from sigjit._base import tuning
from sigjit._base.precision import Precision
from sigjit._call.problems import path_problem
from sigjit._call.request import checked_request
from sigjit._gram.explicit_features import ExplicitFeatures
from sigjit._gram.grid import Cell, GridProblem, PairList, grid
from sigjit._gram.lifted_paths import LiftedPaths
from sigjit._jit.maps import map_kernel
from sigjit._jit.target import Vector
from sigjit._paths.loading import read_paths
from sigjit._plan.cuts import for_paths
from sigjit._plan.lie_basis import LieBasis
from sigjit._plan.planner import Planner, Solver
from sigjit._plan.problem import Derivative
from sigjit._plan.solvers.logarithm import log_program, log_terms
from sigjit._plan.solvers.paths import on_paths
from sigjit._plan.stretches import Stretches
from sigjit._runtime import arithmetic
from sigjit._runtime.drivers import RowDriver
from sigjit._runtime.jobs import Job
from sigjit._runtime.packing import Packer

Fitted = Iterator[tuple[str, Any]]
Posed = tuple[Solver[Any], Any]  # a solver, and its problem
_PLANNER = Planner(0, is_hot=True)

RATES = [
    "SCALAR_TERM",
    "SCALAR_LOOP",
    "SCALAR_ADJOINT",
    "INTERPRETED_TERM",
    "INTERPRETED_LANE",
    "INTERPRETED_RUN",
    "MOVE",
    "SCANNED_NUMBER",
    "GROUP",
    "LANE",
    "JOB",
    "CYCLE",
    "WRITTEN_TERM",
    "TABLE_TERM",
    "DOUBLED_TABLE_TERM",
    "SUMMED_GAIN",
    "PACKED_MOVE",
    "WIDE_STALL",
    "NARROW_LOAD",
    "NARROW_STORE",
    "NARROW_ENTRY",
    "SCALED_LOAD",
    "SCALED_CACHED_BUFFERS",
    "STATE_BYTE",
    "FAR_BYTE",
    "WORD_GROUP_CYCLES",
    "LONE_WORD_TERM",
    "TILED_WORD_TERM",
    "ADJOINT",
    "CELL_TERM",
    "GRID_ROW",
]
# These trade speed against accuracy, memory, the time to compile, or the wait for Ctrl-C. No timing decides them.
LIMITS = [
    "DEEPEST_FLOAT32_LOGARITHM",
    "SHALLOWEST_ASINH_LEVEL",
    "DEEPEST_LYNDON_SOLVE",
    "DEEPEST_HALL_SOLVE",
    "MOST_PIECE_BYTES",
    "GROUP_BYTES",
    "BLOCK_NUMBERS",
    "PROGRAM_BLOCK_TERMS",
    "SMALL_GRADIENT",
    "LONGEST_WRITTEN_STEP",
    "LONGEST_UNROLLED_STEP",
    "HOT",
    "LARGEST_GENERATED_SERIES",
    "MOST_PRUNED_WORDS",
    "LARGEST_LANE_STATE",
    "DEEPEST_TILED_LEVEL",
    "LARGEST_COPY_BYTES",
    "SMALL_GRIDS",
    "LONGEST_WRITTEN_CELL",
    "CHECKPOINT_BYTES",
    "EXPLICIT_BYTES",
    "LONGEST_HOT_WORD_SET",
    "MOST_TIME_BITS",
    "LONGEST_JET_PROGRAM",
    "CACHED_WORDS_BYTES",
    "MOST_SLAB_PATHS",
    "PRODUCT_TERMS_AT_ONCE",
    "WRITTEN_GRADIENT_TERM",
    "LONGEST_RECORDING",
    "MOST_RECORDED_SCRATCH_BYTES",
    "MOST_RECORDED_INDEX_BYTES",
    "LONGEST_SURVEYED_PATH",
]
_RANDOM_CALLS = Family([], paths=(1, 300), n=(4, 400), signature_length=(6, 2e4), multiply_adds=(2e4, 1e7))
_HOPELESS = 30  # plans that are estimated to be this many times slower than the best are not run
_WORTH_A_CHANGE = 1.04


class Probe(NamedTuple):
    function: str
    shape: Shape
    options: dict[str, Any] = {}  # noqa: RUF012
    has_words: bool = False
    is_ragged: bool = False


def _sliding(shape: Shape, size: int, step: int) -> Probe:
    return Probe("sig", shape, {"windows": sigjit.sliding_windows(shape.n, size, step)})


def _some_words(shape: Shape) -> sigjit.Words:
    return sigjit.Words(np.random.default_rng(0).integers(0, shape.d, (shape.signature_length // 8 + 1, shape.m)))


_WORDS = Probe("sig", Shape(64, 100, 8, 4), has_words=True)
KNOBS = {
    "LONGEST_UNCUT_PATH": Probe("sig", Shape(4, 3000, 3, 4)),
    "ENOUGH_PIECES": Probe("sig", Shape(1, 100_000, 3, 4), {"workers": -1}),
    "LONGEST_PIECE": Probe("sig", Shape(1, 30_000, 3, 4)),
    "MOST_PIECES": Probe("sig", Shape(1, 10**6, 3, 4), {"workers": -1}),
    "STEPS_FOR_A_RANGE": _sliding(Shape(1, 100_000, 3, 3), 3000, 70),
    "STEPS_FOR_A_JOIN": _sliding(Shape(8, 5000, 3, 3), 7, 1),
    "PIECES_OF_A_WINDOW": _sliding(Shape(1, 10**6, 3, 3), 700_000, 100_000),
    "SLAB_BYTES": Probe("sig", Shape(40, 20_000, 4, 4)),
    "FEWEST_SLAB_PIECES": Probe("sig", Shape(8, 2500, 5, 5)),
    "MOST_GRADIENT_PIECES": Probe("sigbackprop", Shape(1, 200_000, 3, 3), {"workers": -1}),
    "SERIAL_PENALTY": Probe("sig", Shape(3, 1000, 4, 6), {"workers": -1}),
    "LONGEST_BLOCK": Probe("logsig", Shape(100, 500, 3, 2), {"methods": "A"}),
    "BLOCK_STEPS": Probe("sig", Shape(100, 200, 4, 4)),
    "GRADIENT_BLOCK_STEPS": Probe("sigbackprop", Shape(32, 200, 4, 4)),
    "FAR_BLOCK_STEPS": Probe("sig", Shape(8, 200, 12, 4)),
    "LONG_BLOCK_STEPS": Probe("sig", Shape(16, 200, 4, 7)),
    "MOST_LONG_BLOCK_CHANNELS": Probe("sig", Shape(16, 200, 7, 5)),
    "MOST_MULTIPLES": Probe("sig", Shape(100, 200, 2, 9)),
    "MULTIPLES_BLOCK_STEPS": Probe("sig", Shape(100, 200, 2, 9)),
    "FEWEST_BLOCK_STEPS": Probe("logsig", Shape(100, 200, 2, 9), {"methods": "S"}),
    "TAPE_BYTES": Probe("sigbackprop", Shape(200, 200, 3, 3)),
    "LONGEST_TAPE": Probe("sigbackprop", Shape(200, 500, 2, 3)),
    "CACHED_STATE_BYTES": Probe("sig", Shape(16, 200, 4, 7)),
    "PROGRAM_BLOCK_BYTES": Probe("logsig", Shape(200, 500, 2, 4), {"methods": "C"}),
    "PRUNED_TILE_REGISTERS": Probe("logsig", Shape(32, 100, 6, 5), {"methods": "S"}),
    "LONGEST_WRITTEN_MAP": Probe("logsig", Shape(200, 5, 3, 6), {"methods": "S"}),
    "LONGEST_PATTERNS": Probe("logsig", Shape(64, 10, 3, 8), {"methods": "C"}),
    "WORD_BLOCK_BYTES": _WORDS,
    "WORD_BUFFERS": _WORDS,
    "LONGEST_WRITTEN_WORD_SET": Probe("logsig", Shape(100, 100, 4, 5), {"methods": "S"}),
    "ALL_ROWS_BYTES": Probe("SignatureKernel.backprop", Shape(6, 180, 3, 6)),
    "CACHED_ROW_BYTES": Probe("SignatureKernel", Shape(5, 800, 3, 6)),
    "LONG_PATH": Probe("SignatureKernel", Shape(12, 1200, 3, 4), is_ragged=True),
    "MOST_GRADIENT_COPIES": Probe("SignatureKernel.backprop", Shape(48, 50, 3, 4), {"workers": -1}),
    "PAIRS_AT_ONCE": Probe("SignatureKernel", Shape(700, 6, 3, 4), {"workers": -1}),
}


def _set(name: str, value: Any) -> None:
    """Change a number, or an entry of TILE_RATES, and forget everything that was made with the old one."""
    (tuning.TILE_RATES if name in tuning.TILE_RATES else vars(tuning))[name] = value
    for module in [module for key, module in sys.modules.items() if key.startswith("sigjit._")]:
        for function in vars(module).values():
            getattr(function, "cache_clear", int)()
    sigjit._call.dispatch.forget_plans()


def _timed_offers(shape: Shape, kind: str) -> tuple[Posed, dict[str, float]]:
    """Return a problem, with the nanoseconds of each plan."""
    paths, gradient, method = (
        read_paths(shape.points()),
        kind.endswith("gradient"),
        kind[0] if kind[0].isupper() else None,
    )
    truncation = _some_words(shape) if kind == "words" else shape.m
    request = checked_request("logsig" if method else "sig", truncation, method, None, Precision(), None)
    problem, _ = for_paths(path_problem(request, paths, Derivative(gradient))[0], paths)
    whole, rows, posed = Stretches.whole(paths), np.ones((shape.paths, request.width(shape.d))), (on_paths, problem)
    # The estimates are for rounded sizes.
    share = problem.work.rows * problem.work.mean / (shape.paths * (shape.n - 1))
    return posed, _times(posed, share, [whole], rows, *([[np.zeros_like(whole.points)]] if gradient else []))


def _timed_grids(random: np.random.Generator) -> tuple[Posed, dict[str, float]]:
    """The same for the grids of a random signature kernel. Powers of two need no rounding."""
    rows, columns, d = (2 ** int(random.integers(*powers)) for powers in ((4, 10), (2, 10), (0, 4)))
    count, order, gradient = max(2**16 // (rows * columns), 1), int(random.choice([2, 4, 6, 8])), random.random() < 0.4
    cell, lengths = Cell(str(random.choice(["linear", "rbf"])), order, order, 0), np.array([rows + 1, columns + 1])
    paths = LiftedPaths.of(cell.static, 1.0, random.random((lengths.sum(), d)) / 9, lengths)
    posed = grid, GridProblem(cell, d, count, rows, columns, gradient)
    pairs = PairList(paths, np.tile(np.int64([0, 1]), (count, 1)))
    bars = [[np.zeros_like(paths.entries), np.empty((count, 2))]] if gradient else []
    return posed, _times(posed, 1, [pairs], np.ones((count, 2)), *bars)


def _times(posed: Posed, share: float, *arguments: Any) -> dict[str, float]:
    solver, problem = posed
    offers = list(solver(problem, _PLANNER))
    offers = [plan for plan in offers if plan.nanoseconds < _HOPELESS * min(other.nanoseconds for other in offers)]
    sides = []
    for plan in offers:
        plan.build()
        sides.append(Side(plan.backward if problem.gradient else plan.forward, *arguments, 1))
    nanoseconds = [1e9 * seconds for seconds in best_times(sides, budget=0.01)]
    return {str(plan): time * share for plan, time in zip(offers, nanoseconds, strict=True)}


def _explicit_term() -> float:
    """Time a Gram matrix by signatures. The estimate is linear in the rate, so two prices give the rate that fits."""
    present, fits = tuning.EXPLICIT_TERM, []
    for shape in (Shape(256, 100, 2, 10), Shape(256, 100, 3, 7), Shape(512, 30, 5, 4)):
        points, lengths = shape.points().reshape(-1, shape.d), np.full(shape.paths, shape.n)
        explicit = ExplicitFeatures(points, lengths, shape.paths * (shape.paths + 1) // 2, 1)
        k = sigjit.SignatureKernel(level=shape.m, order=shape.m, workers=1)  # with an order, no error is estimated
        (seconds,) = best_times([Side(k, shape.points())], 0.1)
        prices = []
        for rate in (0, 1, present):
            tuning.EXPLICIT_TERM = rate
            prices.append(explicit.nanoseconds(shape.m))
        fits.append((1e9 * seconds - prices[0]) / (prices[1] - prices[0]))
    return statistics.median(fits)


def rates(count: int, seed: int) -> Fitted:
    random = np.random.default_rng(seed)
    kinds = "sig", "S", "gradient", "C", "O", "S gradient", "words"
    shapes = [_RANDOM_CALLS.draw(random) for _ in range(count)]
    timed = [_timed_offers(shape, kind) for shape in shapes for kind in kinds]
    timed += [_timed_offers(shape._replace(paths=50 * shape.paths, m=1), "sig") for shape in shapes[:5]]
    timed += [_timed_grids(random) for _ in shapes]
    timed = [(posed, times) for posed, times in timed if min(times.values()) > 2 * tuning.JOB]

    def misfits() -> Any:
        prices = [{str(plan): plan.nanoseconds for plan in solver(problem, _PLANNER)} for (solver, problem), _ in timed]
        return np.log(
            [
                own.get(name, time) / time
                for own, (_, times) in zip(prices, timed, strict=True)
                for name, time in times.items()
            ]
        )

    def report(when: str) -> None:
        regrets = [times.get(str(_PLANNER.cheapest(*posed)), math.nan) / min(times.values()) for posed, times in timed]
        spread, regrets = math.exp(misfits().std()), [regret for regret in regrets if not math.isnan(regret)]
        print(
            f"{when}: estimates are off by a factor of {spread:.2f}, and the chosen plan takes "
            f"{statistics.geometric_mean(regrets):.2f} times as long as the best, or {max(regrets):.2f} at worst."
        )

    report("Before")
    present = {name: getattr(tuning, name) for name in RATES} | tuning.TILE_RATES
    # One step of Gauss-Newton on the logarithms. A number that the timings say little about stays where it is.
    base, slopes = misfits(), []
    for name, value in present.items():
        _set(name, 1.1 * value)
        slopes.append((misfits() - base) / math.log(1.1))
        _set(name, value)
    system = np.vstack([np.array(slopes).T, np.eye(len(present))])
    changes = np.linalg.lstsq(system, np.append(-base, np.zeros(len(present))), rcond=None)[0]
    fitted = {
        name: float(f"{value * math.exp(change):.2g}")
        for (name, value), change in zip(present.items(), changes, strict=True)
    }
    for name, value in fitted.items():
        _set(name, value)
    report("After")
    for name, value in present.items():
        _set(name, value)
    yield from fitted.items()
    yield "EXPLICIT_TERM", _explicit_term()


def _scaled(value: Any, factor: float) -> Any:
    return tuple(_scaled(item, factor) for item in value) if isinstance(value, tuple) else type(value)(value * factor)


def knobs() -> Fitted:
    for name, (function, shape, options, has_words, is_ragged) in KNOBS.items():
        present, (call, *arguments) = getattr(tuning, name), call_for(function, shape, options)
        arguments = [arguments[0], _some_words(shape)] if has_words else arguments
        if is_ragged:
            arguments = [[path[: shape.n // (1 + index)] for index, path in enumerate(arguments[0])]]
        times = dict.fromkeys([present, _scaled(present, 0.5), _scaled(present, 2)], math.inf)
        for value in 4 * list(times):
            _set(name, value)
            times[value] = min(times[value], *best_times([Side(call, *arguments)], 0.03))
        _set(name, present)
        best = min(times, key=times.__getitem__)
        yield name, best if times[present] > _WORTH_A_CHANGE * times[best] else present


def startup() -> Fitted:
    runs = [fresh("compiling", shape) for shape in (Shape(64, 50, 3, 4), Shape(64, 50, 2, 7), Shape(64, 50, 5, 3))]
    yield "LOADING_LLVM", 1e9 * min(run["loading"] for run in runs)
    yield "PRICING", 1e9 * statistics.median(run["pricing"] for run in runs)
    yield "FIRST_KERNELS", 1e9 * statistics.median(run["first call"] for run in runs)
    line, kernel = np.polyfit(*np.array([kernel for run in runs for kernel in run["kernels"]]).T, 1)
    yield from (("COMPILED_KERNEL", 1e9 * max(kernel, 0)), ("COMPILED_LINE", 1e9 * line))

    def building_time(*, writes_patterns: bool) -> float:
        basis, started = LieBasis(50, 3, hall=False), perf_counter()
        map_kernel(
            log_program(basis, None, expanded=False),
            Vector(4, 8),
            tuning.LONGEST_WRITTEN_MAP,
            writes_patterns=writes_patterns,
        )
        return 1e9 * (perf_counter() - started) / log_terms(basis, expanded=False)

    tables, patterns = (
        min(building_time(writes_patterns=writes_patterns) for _ in range(3)) for writes_patterns in (False, True)
    )
    yield from (("BUILT_TERM", tables), ("PATTERN_TERM", patterns - tables))

    def thread_seconds() -> float:
        job = Job(RowDriver(arithmetic.Combine(1, 1), Packer(1, 8), gradient=False), list(np.zeros((3, 1, 1))))
        started = perf_counter()
        job.run(1, caller_works=True)
        return perf_counter() - started

    yield "SECONDS_PER_THREAD", 3 * statistics.median(thread_seconds() for _ in range(200))


def main(arguments: argparse.Namespace) -> None:
    parts: dict[str, Callable[[], Fitted]] = {
        "rates": partial(rates, arguments.calls, arguments.seed),
        "knobs": knobs,
        "startup": startup,
    }
    present = dict(vars(tuning)) | tuning.TILE_RATES
    use_generated_code()
    fitted = dict(pair for name in arguments.part or parts for pair in parts[name]())
    rows = [
        (name, present[name], f"{value:.3g}" if isinstance(value, float) else value) for name, value in fitted.items()
    ]
    print(f"\n{cpu()}\n\n{markdown(['name', 'present', 'fitted'], rows)}")
    print(f"\nLimits, which are not fitted: {', '.join(LIMITS)}.")
    if not arguments.part and (missed := set(filter(str.isupper, present)) - {*fitted, *LIMITS, "TILE_RATES"}):
        sys.exit(f"Nothing here fits {', '.join(sorted(missed))}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=["rates", "knobs", "startup"], help="(default: all)")
    parser.add_argument("--calls", type=int, default=30, help="random shapes to fit the rates on")
    parser.add_argument("--seed", type=int, default=0)
    parsed = parser.parse_args()
    with benchmark_settings():
        main(parsed)
