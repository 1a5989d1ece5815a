"""The order and the splits with which each path meets a tolerance, and the errors that are left.

All that is chosen for a path depends on that path alone. So Gram matrices stay positive semi-definite, and a test path
meets the same kernel as the training paths did.

Stopping a step's exponential at order N leaves out about h^(N+1) / (N+1)!, for a step of length h. An error made at a
point is then multiplied by the signatures of the path before and after that point. Their norms, over that of the whole,
are the path's amplification. It is near 1, unless the path goes far out and comes back. The diagonals of two grids give
it: that of the path with itself, and that of its reverse. A rounding error is also in proportion to its own step's
exponential, and it is amplified by both the paths of a grid.

That estimate of rounding is pessimistic. Where it passes the tolerance, the noise of the grid is measured instead.
"""

from collections.abc import Callable
from functools import partial
from math import factorial
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats, Integers, as_intp
from .lifted_paths import LiftedPaths
from .pairs import Grids, Scaled
from .survey import growth_bounds, survey

# A static kernel's steps are no longer than √2, so at the last order they need no splitting.
_ORDERS = (2, 4, 6, 8, 12, 20)
_LEAST_SPLIT_ORDER = 8
_SAFETY = 5  # each of two paths has been seen to err by 2.5 times its estimate
_EXPECTED_AMPLIFICATION = 2
_ROUNDS = 5
_SLACK = 4  # of the aim for k - 1, which spares paths of about unit size a second round
_EPSILON = 2.0**-52
_MOST_ADDED_STEPS = 4096  # besides three for each of a path's own
_MOST_GROWTH, _MOST_NANOSECONDS = 100, 3600e9  # a call is refused if splitting takes its work past both
_NUDGES, _NUDGE = 8, 1.37e-9  # far above rounding, and so small that a kernel is a parabola over them all
_NOISE_SAFETY = 16  # an exact zigzag has been seen to err by 13 times its noise, and other paths by 5 times
_MOST_PESSIMISM = 1e8  # of an estimate. Noise further below it may come of a kernel that has lost every digit


class StepsTooLong(Exception):
    def __init__(self, paths: Integers, length: float) -> None:
        self.paths, self.length = paths, length  # the longest path comes first


class Resolution(NamedTuple):
    grids: Grids  # of the paths after splitting
    parts: Integers | None  # that each entry was split into
    excesses: Scaled | None  # k(x, x) - 1, if it had to be found
    errors: Floats | None  # estimated for each path, relative to k(x, x)
    is_beyond_range: Array | None = None


def at_order(paths: LiftedPaths, order: int, level: int, workers: int | None) -> Resolution:
    orders = np.full(len(paths.steps), min(order, level or order), np.int64)
    return Resolution(Grids(paths, orders, level, workers), None, None, None)


def errors_at_level(grids: Grids, tolerance: float) -> Floats:
    """Estimate what rounding leaves in a kernel that stops at a level, and is otherwise exact."""
    paths, level = grids.paths, grids.level
    errors = roundings_at_level(paths, level, np.ones(len(paths.steps)), 2) * largest_part(paths, level) ** 2
    if not (errors <= tolerance).all():
        bounded = roundings_at_level(paths, level, np.ones(len(errors)), 2) * growth_bounds(paths, grids.workers)
        errors = np.where(bounded <= tolerance, bounded, errors)
    if len(doubtful := np.flatnonzero(~(errors <= tolerance))):
        squares, growths = np.ones((2, len(errors)))
        found = survey(grids, doubtful)
        squares[doubtful], growths[doubtful] = 1 + found.excesses.floats(), found.of_rounding
        errors[doubtful] = (roundings_at_level(paths, level, squares, 2) * growths)[doubtful]
    return measured(errors, tolerance, partial(_noise, grids))


def measured(estimates: Floats, tolerance: float, noise: Callable[[Integers], Floats]) -> Floats:
    """Replace the estimates of rounding that pass the tolerance, given a way to measure the noise of some paths."""
    errors = estimates.copy()
    if len(doubtful := np.flatnonzero((estimates > tolerance) & (estimates <= tolerance * _MOST_PESSIMISM))):
        errors[doubtful] = np.fmin(estimates[doubtful], np.maximum(_NOISE_SAFETY * noise(doubtful), _EPSILON))
    return errors


def _noise(grids: Grids, chosen: Integers) -> Floats:
    """Measure the relative noise of k(x, x) from third differences over nudges of the scale, as Moré and Wild do."""
    both, every = grids.there_and_back(chosen), np.arange(2 * len(chosen))
    found = [
        both._replace(paths=both.paths.rescaled(1 + nudge * _NUDGE)).values(every, every) for nudge in range(_NUDGES)
    ]
    exponents = np.tile(np.maximum(found[0].exponents[: len(chosen)], 1), 2)
    values = np.array([nudged._replace(exponents=nudged.exponents - exponents).floats() for nudged in found])
    there, back = np.split(values, 2, axis=1)
    # A path and its reverse have the same kernel, so their difference shows errors that no nudge changes.
    variances = np.mean(np.diff(there, 3, axis=0) ** 2, axis=0) / 20, np.mean((there - back) ** 2, axis=0) / 2
    noise: Floats = np.sqrt(np.maximum(*variances)) / np.maximum(there[0], 0.5)
    return noise


def largest_part(paths: LiftedPaths, level: int) -> Floats:
    """Bound the signature of any part of each path by that of a straight path of the same length."""
    terms = np.cumprod(paths.totals(paths.step_lengths())[:, None] / np.arange(1, min(level, 200) + 1), axis=1)
    bounds: Floats = 1 + terms.sum(axis=1)
    return bounds


def roundings_at_level(paths: LiftedPaths, level: int, squares: Floats, axes: int) -> Floats:
    """Once the top level rules, the relative error no longer grows with a path's scale, so that is divided out."""
    lengths, sizes = paths.step_lengths(), np.nan_to_num(np.fmax(squares, 1), posinf=1) ** (0.5 / level)
    units = np.maximum(np.maximum.reduceat(lengths, as_intp(paths.starts)) / level, sizes)
    return _roundings(paths, paths.totals(lengths) / units, axes)


def _roundings(paths: LiftedPaths, lengths: Floats, axes: int) -> Floats:
    """Estimate the rounding error of a signature, with one axis, or of a grid, with two, before amplification.

    On a periodic path every period rounds alike, so the errors add up and do not average out.
    """
    errors: Floats = _EPSILON * (4 + np.sqrt(paths.steps) + lengths**axes)
    return errors


def within_tolerance(
    paths: LiftedPaths, tolerance: float, pairs: int, workers: int | None, *, less_one: bool = False
) -> Resolution:
    """Resolve the whole kernel. The number of `pairs` can lead to a refusal, but changes no value.

    With `less_one` the orders aim at the tolerance relative to k - 1, which is far smaller than k for small paths.
    """
    lengths, every = paths.step_lengths(), np.arange(len(paths.steps))
    totals, (amplifications, of_rounding) = paths.totals(lengths), np.ones((2, len(every)))
    roundings, is_beyond_range = _roundings(paths, totals, 2), np.zeros(len(every), bool)
    largest_sizes = sizes = np.minimum(totals, 1) if less_one else np.ones(len(every))
    budgets = sizes * (max(tolerance, _EPSILON) / (_SAFETY * _EXPECTED_AMPLIFICATION))
    # A long path needs no survey if an order without splits meets the tolerance at a bound on its growth.
    bounds = growth_bounds(paths, workers)
    is_bounded = roundings * bounds <= tolerance
    if is_bounded.any():
        least_sizes = np.fmin(_SLACK * paths.chord_lengths(), 1) if less_one else sizes
        wanted = np.where(is_bounded, least_sizes * tolerance / (_SAFETY * np.sqrt(bounds)), budgets)
        is_bounded &= paths.totals(lengths ** (_LEAST_SPLIT_ORDER + 1)) <= wanted * factorial(_LEAST_SPLIT_ORDER + 1)
        budgets[is_bounded], of_rounding[is_bounded] = wanted[is_bounded], bounds[is_bounded]
        amplifications = np.sqrt(of_rounding)
    excesses, unsettled = Scaled(np.ones(len(every)), 0 * every), every[~is_bounded]
    for attempt in range(_ROUNDS):
        orders, parts, truncations = _cheapest(paths, lengths, budgets)
        if parts is not None and not attempt:
            _refuse_long_steps(Grids(paths, orders, 0, workers), parts, pairs)
        grids = Grids(paths.split(parts), orders, 0, workers)
        if not len(unsettled):
            break
        found, amplifications[unsettled], of_rounding[unsettled], is_beyond_range[unsettled] = survey(grids, unsettled)
        excesses.mantissas[unsettled], excesses.exponents[unsettled] = found
        if less_one:
            sizes = np.fmin(_SLACK * np.sqrt(np.fmax(excesses.floats(), _EPSILON * largest_sizes**2)), 1)
        wanted = sizes * np.maximum(tolerance / (2 * _SAFETY * amplifications), _EPSILON / 100)
        # Higher orders are of no use to a path that rounding spoils. But until they are high, its survey may be wrong.
        is_hopeless = (roundings * of_rounding > tolerance * _MOST_PESSIMISM) & (amplifications * truncations < 0.01)
        is_unsettled = (truncations > 2 * wanted) & (wanted < budgets) & ~is_hopeless & ~is_bounded
        if not len(unsettled := np.flatnonzero(is_unsettled)):
            break
        budgets[unsettled] = wanted[unsettled]
    of_rounding = measured(roundings * of_rounding, tolerance, partial(_noise, grids))
    errors = np.maximum(of_rounding, _SAFETY * amplifications * truncations)
    return Resolution(grids, parts, None if is_bounded.any() else excesses, errors, is_beyond_range)


def _refuse_long_steps(unsplit: Grids, parts: Integers, pairs: int) -> None:
    """Refuse if splitting makes one path very long, or turns a short call into one of hours."""
    paths = unsplit.paths
    added = paths.totals(parts) - 4 * paths.steps
    growth = float(parts.mean()) ** 2
    nanoseconds = (pairs + 2 * len(added)) * growth * unsplit.nanoseconds_for_a_pair()
    if added.max() > _MOST_ADDED_STEPS or (growth > _MOST_GROWTH and nanoseconds > _MOST_NANOSECONDS):
        longest = np.argsort(-added, kind="stable")[: max(np.count_nonzero(added > _MOST_ADDED_STEPS), 1)]
        steps = paths.entries[paths.starts[longest[0]] :][: paths.steps[longest[0]]]
        raise StepsTooLong(longest, float(np.hypot.reduce(np.abs(steps), axis=1).sum()))


def _cheapest(paths: LiftedPaths, lengths: Floats, budgets: Floats) -> tuple[Integers, Integers | None, Floats]:
    """Return each path's order, the parts of each step, and each path's estimated error before amplification."""
    counts = as_intp(paths.steps + 1)
    orders, errors, costs = np.zeros(len(counts), np.int64), np.zeros(len(counts)), np.full(len(counts), np.inf)
    parts, power, reached = np.ones(len(lengths)), lengths.copy(), 0
    for order in _ORDERS:
        for _ in range(order - reached):
            power *= lengths
        reached, splits, steps = order, np.ones(1), counts
        divisor = float(factorial(order + 1))  # NumPy 1 would make objects of an integer beyond 64 bits
        error = paths.totals(power) / divisor
        fits = needs_no_split = error <= budgets
        if not fits.all() and order >= _LEAST_SPLIT_ORDER and not paths.has_points:
            longest = np.where(fits, np.inf, (budgets * divisor / paths.totals(lengths)) ** (1 / order))
            splits = np.fmax(np.fmin(np.ceil(lengths / longest.repeat(counts)), 2.0**31), 1)
            splits[lengths == 0] = 1
            steps, fits = paths.totals(splits), np.ones_like(fits)
            error = paths.totals(lengths * (lengths / splits) ** order) / divisor
        cost = np.where(fits | (order == _ORDERS[-1]), (order * steps.astype(float)) ** 2, np.inf)
        is_better = cost < costs
        orders[is_better], errors[is_better], costs[is_better] = order, error[is_better], cost[is_better]
        parts = np.where(is_better.repeat(counts), splits, parts)
        if needs_no_split.all():
            break
    return orders, parts.astype(np.int64) if parts.max(initial=1) > 1 else None, errors
