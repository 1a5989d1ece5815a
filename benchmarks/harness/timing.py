"""Time calls side by side, and check that they give the same numbers."""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable, Sequence
from itertools import repeat
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

BUDGET = 0.15  # seconds for each side of a case, unless the fewest rounds take longer
FEWEST_ROUNDS, MOST_ROUNDS = 3, 30


def _retune(**numbers: float) -> None:
    """Change some numbers and forget the plans. This must also work in the revisions that regression.py builds."""
    import sigjit

    vars(sigjit._plan.planner.tuning).update(numbers)
    for name in [name for name in sys.modules if name.startswith("sigjit.") and name.endswith(".dispatch")]:
        sys.modules[name].forget_plans()


def use_generated_code() -> None:
    """Skip the warming up that leads to generated code."""
    costs = (
        "PRICING",
        "LOADING_LLVM",
        "FIRST_KERNELS",
        "COMPILED_KERNEL",
        "COMPILED_LINE",
        "BUILT_TERM",
        "PATTERN_TERM",
    )
    _retune(**dict.fromkeys(costs, 0))


def stay_in_cython() -> None:
    """Keep values on the tier of short scripts, and of hosts without a JIT, until `use_generated_code`."""
    _retune(PRICING=float("inf"))


class DisagreementError(Exception):
    """Two sides that should compute the same thing did not."""


class Timed(Protocol):
    scale: float

    def seconds(self, calls: int = 1) -> float: ...


class Side:
    """A call, made once here to warm it up. `scale` turns its time into that of the whole batch."""

    def __init__(self, function: Callable[..., Any], *arguments: Any, scale: float = 1.0) -> None:
        self.function, self.arguments, self.scale = function, arguments, scale
        self.result = function(*arguments)

    def seconds(self, calls: int = 1) -> float:
        function, arguments = self.function, self.arguments
        started = perf_counter()
        for _ in repeat(None, calls):
            function(*arguments)
        return (perf_counter() - started) / calls


def cut(
    function: Callable[..., Any], batches: Sequence[Array], *rest: Any, limit: float = 0.06, least: int = 8
) -> Side:
    """`function(*batches, *rest)` on as many paths as take about `limit` seconds, in multiples of `least`."""
    whole = len(batches[0])

    def on(count: int) -> Side:
        # Copies, because pySigLib would itself copy a view at every call.
        arrays = batches if count == whole else [array[:count].copy() for array in batches]
        return Side(function, *arrays, *rest, scale=whole / count)

    if whole <= least:
        return on(whole)
    probe = on(least)
    seconds = probe.seconds()
    if seconds < limit / 2:  # one interruption must not shrink the batch
        seconds = min(seconds, probe.seconds())
    count = min(int(limit / seconds) * least, whole)
    return on(count) if count > least else probe


def best_times(sides: Sequence[Timed], budget: float = BUDGET) -> list[float]:
    """Seconds for each side's whole batch: the best of some interleaved rounds. Noise only ever adds time."""
    gc.disable()
    try:
        best = [side.seconds() for side in sides]
        rounds = max(min(int(budget / max(best)), MOST_ROUNDS), FEWEST_ROUNDS)
        for _ in range(rounds - 1):
            for index, side in enumerate(sides):
                calls = max(int(budget / rounds / best[index]), 1)
                best[index] = min(best[index], side.seconds(calls))
    finally:
        gc.enable()
    return [seconds * side.scale for seconds, side in zip(best, sides, strict=True)]


def tenfold_times(usual: Side, *tenfold: Side) -> list[float]:
    """The usual call runs ten times in a row, so that it is no likelier than the others to miss the noise."""
    repeated = Side(usual.seconds, 10, scale=0.1)
    return best_times([repeated, *tenfold], budget=10 * BUDGET)


def require_same(what: object, ours: Any, theirs: Any, tolerance: float = 1e-7) -> None:
    """To within `tolerance` times the largest entry. Of batches cut to different sizes, the common paths count."""
    if isinstance(ours, tuple):
        for one, other in zip(ours, theirs, strict=True):
            require_same(what, one, other, tolerance)
        return
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if ours.ndim > 1:
        ours, theirs = ours[: len(theirs)], theirs[: len(ours)]
    if ours.shape != theirs.shape:
        raise DisagreementError(f"{what}: the results have shapes {ours.shape} and {theirs.shape}")
    error = np.abs(ours - theirs).max() / np.abs(theirs).max()
    if not error <= tolerance:
        raise DisagreementError(f"{what}: the results differ by {error:.1e} of their largest entry")


def race(what: object, ours: Side, *others: Side, tolerance: float = 1e-7, budget: float = BUDGET) -> list[float]:
    """The times of sides that compute the same thing."""
    for other in others:
        require_same(what, ours.result, other.result, tolerance)
    return best_times([ours, *others], budget)
