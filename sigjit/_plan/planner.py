"""Choose how to run a call: the cheapest of the kernels that can serve it, whole or cut into pieces.

The choice depends on the call's shape, its options and the CPU. Threads, caches and history play no part.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from .._algebra.sizes import log_signature_length, signature_length
from .._jit.compiler import host
from .._jit.target import Target
from .._kernels.base import rounded
from .._kernels.interpreter import BLOCK_LANES
from . import costs
from .costs import Cost
from .generated import tree_of
from .pruned import can_prune
from .threads import SECONDS_PER_THREAD

SIGNATURE = "sig"
# Beyond this level the logarithm of a float32 signature keeps three digits or fewer, so float64 lanes take over.
DEEPEST_FLOAT32_LOGARITHM = 8

# Below this, a call is not worth the tenth of a second that importing LLVM and compiling take.
_SMALL_CALL = 15_000.0  # ns
_LARGEST_LANE_STATE = 2**26  # bytes: for one group of paths, and for all the pieces of a path
_DEEPEST_TILED_LEVEL = 26
_TASKS_WANTED = 64  # for threads to share
_PRICE_OF_ONE_TASK = 0.35  # how much slower on one core a plan may be, if it can use many and its rival only one


class Task(NamedTuple):
    """What to compute. `method` is SIGNATURE or a letter of "COSAX"."""

    d: int
    m: int
    method: str
    itemsize: int = 8
    prefixes: bool = False
    gradient: bool = False
    pruning: str = ""  # the closure of the Lyndon words that would be enough to carry, if any


class Kernel(NamedTuple):
    method: str
    target: Target | None = None  # None means Cython
    lanes: int = 1  # paths at a time
    chain: int = 0  # with words in lanes, the length of each lane's prefix
    pruning: str = ""


class Plan(NamedTuple):
    kernel: Kernel
    pieces: int  # of each path
    seconds: float


def plan(task: Task, paths: int, mean_steps: int, longest: int, may_cut: bool = True) -> Plan:
    shape = rounded(paths), rounded(mean_steps), rounded(longest), may_cut and not task.prefixes
    in_cython = _cheapest(task, *shape, None)
    always_compiles = task.method == "C" and not task.gradient
    if task.method in ("A", "O") or (in_cython.seconds < _SMALL_CALL * 1e-9 and not always_compiles):
        return in_cython
    return _cheapest(task, *shape, host())


def target_for_rows(nanoseconds: float) -> Target | None:
    return host() if nanoseconds >= _SMALL_CALL else None


@lru_cache(maxsize=4096)
def _cheapest(task: Task, paths: int, mean_steps: int, longest: int, may_cut: bool, target: Target | None) -> Plan:
    plans = []
    for kernel, cost in kernels(task, target):
        cuts = [1]
        # Pieces fill the lanes of a small batch, and give threads something to share.
        while may_cut and paths * cuts[-1] < _TASKS_WANTED * cost.lanes and 4 * cuts[-1] <= longest:
            too_large = 2 * cuts[-1] * signature_length(task.d, task.m) * 8 > _LARGEST_LANE_STATE
            if too_large or kernel.method == "A":
                break
            cuts.append(2 * cuts[-1])
        plans += [Plan(kernel, n, estimated_seconds(task, kernel, cost, paths, mean_steps, longest, n)) for n in cuts]
    worth_threads = min(candidate.seconds for candidate in plans) > 4 * SECONDS_PER_THREAD

    def score(candidate: Plan) -> float:
        tasks = -(-paths * candidate.pieces // candidate.kernel.lanes)
        return candidate.seconds * (1 + worth_threads * _PRICE_OF_ONE_TASK / tasks)

    return min(plans, key=score)


def estimated_seconds(
    task: Task, kernel: Kernel, cost: Cost, paths: int, mean_steps: int, longest: int, pieces: int
) -> float:
    d, m, method = task.d, task.m, kernel.method
    groups = -(-paths * pieces // cost.lanes)
    steps = (longest + (groups - 1) * mean_steps) / pieces
    passes = 1 + 2 * task.gradient
    logarithm = 0.0
    if method in ("S", "X"):
        logarithm = passes * costs.logarithm(d, m, method == "X", cost.lanes if pieces == 1 else 1)
    in_basis = method in ("C", "O", "A") or (method == "S" and pieces == 1)
    result = cost.result + costs.moving((log_signature_length if in_basis else signature_length)(d, m), cost.lanes)
    if pieces == 1:
        return 1e-9 * (steps * cost.step + (steps if task.prefixes else groups) * (result + logarithm))
    if method in ("C", "O"):
        joining = paths * pieces * costs.interpreted(d, m) + (3 + pieces.bit_length() / 2) * costs.PYTHON_STEP
    else:
        joining = paths * (pieces * passes * costs.join(d, m) + logarithm) + (3 + passes) * costs.PYTHON_STEP
    # A gradient first has to go forwards along every piece.
    return 1e-9 * (steps * cost.step * (1.2 if task.gradient else 1) + groups * result + joining)


def kernels(task: Task, target: Target | None) -> Iterator[tuple[Kernel, Cost]]:
    """Every kernel that can serve a task, with its cost."""
    d, m, method = task.d, task.m, task.method
    if method == "A":
        yield Kernel("A"), costs.areas(d)
    elif method == "C" and target:
        for lanes in (1, target.vector(task.itemsize).lanes):
            yield Kernel("C", target, lanes), costs.direct(d, m, lanes, True)
    elif method in ("C", "O"):
        for lanes in (1, BLOCK_LANES):
            yield Kernel("O", None, lanes), costs.direct(d, m, lanes, False)
    else:
        yield Kernel(method), costs.horner(d, m, task.gradient)
        if target and m <= _DEEPEST_TILED_LEVEL:
            yield from _tiled_kernels(task, target)


def _tiled_kernels(task: Task, target: Target) -> Iterator[tuple[Kernel, Cost]]:
    vector = target.vector(task.itemsize)
    # Prefixes should fill a vector, and more than a few vectors of them gain nothing.
    chains = [
        c
        for c in range(1, task.m)
        if task.d > 1 and vector.lanes <= 2 * task.d**c and task.d ** (c - 1) < 4 * vector.lanes
    ]
    if signature_length(task.d, task.m) * vector.bytes <= _LARGEST_LANE_STATE:
        chains.insert(0, 0)
    for chain in chains:
        cost = costs.tiled(tree_of(task.d, task.m, chain, vector.lanes), vector, target.registers, task.gradient)
        yield Kernel(task.method, target, cost.lanes, chain), cost
    if task.pruning and not task.gradient and can_prune(task.d, task.m):
        cost = costs.pruned(task.d, task.m, task.pruning, vector, target.registers)
        yield Kernel(task.method, target, cost.lanes, 0, task.pruning), cost
