"""The order and the splits with which each path meets a tolerance, and the errors that are left.

All that is chosen for a path depends on that path alone. So Gram matrices stay positive semi-definite, and a test path
meets the same kernel as the training paths did.

Stopping a step's exponential at order N leaves out about h^(N+1) / (N+1)!, for a step of length h. An error made at a
point is then multiplied by the signatures of the path before and after that point. Their norms, over that of the whole,
are the path's amplification. It is near 1, unless the path goes far out and comes back. The diagonals of two grids give
it: that of the path with itself, and that of its reverse. Rounding errors on a grid are amplified by both its paths.
"""

from __future__ import annotations

from math import factorial
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, Floats, Integers, concatenated_ranges
from .lifted_paths import LiftedPaths
from .pairs import Grids, Scaled

# A static kernel's steps are no longer than √2, so at the last order they need no splitting.
_ORDERS = (2, 4, 6, 8, 12, 20)
_LEAST_SPLIT_ORDER = 8
_SAFETY = 5  # each of two paths has been seen to err by 2.5 times its estimate
_EXPECTED_AMPLIFICATION = 2
_ROUNDS = 3
_EPSILON = 2.0**-52
_MOST_ADDED_STEPS = 4096  # besides three for each of a path's own
_LARGEST_SAFE_POWER = 3200  # of k(x, x). Beyond it, values that matter could underflow beside others in their row


class StepsTooLong(Exception):
    def __init__(self, path: int, length: float) -> None:
        self.path, self.length = path, length


class Resolution(NamedTuple):
    grids: Grids  # of the paths after splitting
    parts: Integers | None  # that each entry was split into
    squares: Scaled | None  # k(x, x), if it had to be found
    errors: Floats | None  # estimated for each path, relative to k(x, x)
    is_beyond_range: Array | None = None


def at_order(paths: LiftedPaths, order: int, level: int, workers: int | None) -> Resolution:
    orders = np.full(len(paths.steps), min(order, level or order), np.int64)
    return Resolution(Grids(paths, orders, level, workers), None, None, None)


def within_tolerance(paths: LiftedPaths, tolerance: float, level: int, workers: int | None) -> Resolution:
    lengths, every = paths.step_lengths(), np.arange(len(paths.steps))
    roundings = _EPSILON * (4 + np.sqrt(paths.steps * (1 + paths.totals(lengths**2))))
    if level:
        exact = at_order(paths, level, level, workers)
        # No level of a signature is larger than that of a straight path of the same length.
        largest = np.cumprod(paths.totals(lengths)[:, None] / np.arange(1, min(level, 200) + 1), axis=1).sum(axis=1) + 1
        if (roundings * largest**2 <= tolerance).all():
            return exact
        squares, amplifications = _survey(exact.grids, every)
        return exact._replace(squares=squares, errors=roundings * amplifications**2)

    budgets = np.full(len(every), max(tolerance, _EPSILON) / (_SAFETY * _EXPECTED_AMPLIFICATION))
    squares, amplifications, unsettled = Scaled(np.ones(len(every)), 0 * every), np.ones(len(every)), every
    for attempt in range(_ROUNDS):
        orders, parts, truncations = _cheapest(paths, lengths, budgets)
        if parts is not None and not attempt:
            for path in np.flatnonzero(paths.totals(parts) > 4 * paths.steps + _MOST_ADDED_STEPS)[:1].tolist():
                raise StepsTooLong(path, float(paths.totals(lengths)[path]))
        grids = Grids(paths.split(parts), orders, 0, workers)
        found, amplifications[unsettled] = _survey(grids, unsettled)
        squares.mantissas[unsettled], squares.exponents[unsettled] = found
        # There is no use in going far below what rounding leaves.
        wanted = np.clip(roundings * amplifications**2, tolerance, 1) / (2 * _SAFETY * amplifications)
        wanted = np.maximum(wanted, _EPSILON / 100)
        if not len(unsettled := np.flatnonzero(truncations > 2 * wanted)):
            break
        budgets[unsettled] = wanted[unsettled]
    errors = np.maximum(roundings * amplifications**2, _SAFETY * amplifications * truncations)
    return Resolution(grids, parts, squares, errors, squares.exponents > _LARGEST_SAFE_POWER)


def _cheapest(paths: LiftedPaths, lengths: Floats, budgets: Floats) -> tuple[Integers, Integers | None, Floats]:
    """Return each path's order, the parts of each step, and each path's estimated error before amplification."""
    counts = paths.steps + 1
    orders, errors, costs = np.zeros(len(counts), np.int64), np.zeros(len(counts)), np.full(len(counts), np.inf)
    parts, power, reached = np.ones(len(lengths)), lengths.copy(), 0
    for order in _ORDERS:
        for _ in range(order - reached):
            power *= lengths
        reached, own, steps = order, np.ones(1), counts
        error = paths.totals(power) / factorial(order + 1)
        fits = needs_no_split = error <= budgets
        if not fits.all() and order >= _LEAST_SPLIT_ORDER and not paths.has_points:
            longest = np.where(fits, np.inf, (budgets * factorial(order + 1) / paths.totals(lengths)) ** (1 / order))
            own = np.fmax(np.fmin(np.ceil(lengths / longest.repeat(counts)), 2.0**31), 1)
            own[lengths == 0] = 1
            steps, fits = paths.totals(own), np.ones_like(fits)
            error = paths.totals(lengths * (lengths / own) ** order) / factorial(order + 1)
        cost = np.where(fits | (order == _ORDERS[-1]), (order * steps.astype(float)) ** 2, np.inf)
        is_better = cost < costs
        orders[is_better], errors[is_better], costs[is_better] = order, error[is_better], cost[is_better]
        parts = np.where(is_better.repeat(counts), own, parts)
        if needs_no_split.all():
            break
    return orders, parts.astype(np.int64) if parts.max(initial=1) > 1 else None, errors


def _survey(grids: Grids, chosen: Integers) -> tuple[Scaled, Floats]:
    """Return k(x, x) and the amplification of some paths."""
    both = grids._replace(paths=grids.paths.there_and_back(chosen), orders=np.tile(grids.orders[chosen], 2))
    every, powers = np.arange(len(both.orders)), np.zeros(len(both.paths.entries))
    squares = both.values(every, every, powers).at(every[: len(chosen)])
    starts, steps = both.paths.starts[: len(chosen)], both.paths.steps[: len(chosen)]
    before, after = np.split(powers, 2)
    after = after[(starts + steps).repeat(steps + 1) - concatenated_ranges(0 * steps, steps + 1)]
    # The true value is at least 1, whatever cancellation has left of it.
    whole = np.maximum(np.minimum(before[starts + steps], after[starts]), 0)
    excess = np.nan_to_num(np.maximum.reduceat(before + after, starts) - whole, nan=np.inf)
    return squares, 2 ** (np.clip(excess, 0, 500) / 2)
