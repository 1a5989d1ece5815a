"""Fit the steps of a path to one signature of unit size, by least squares.

Many paths share a truncated signature, and most of them have spikes. So the search first penalises the energy Σ |dx|²,
which favours short paths with even steps, and then takes the penalty away. A short path can lie where the Jacobian
loses rank, or in a local minimum. It is then shaken, and if that fails the search starts afresh.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._call import dispatch
from .._call.request import Request

_EXACT = 1e-13  # a residual that is only rounding
_CLOSE = 1e-11  # one that is not worth another search
_THIN = 0.4  # a channel's size, beside the largest one's
_MOST_RESCALING = 1e100  # of any term
_SEARCHES, _STARTS = 6, 4
_PENALTIES = 1e-2, 1e-4, 1e-6
_SHAKES = 0.02, 0.1, 0.4  # the lengths of the random walks that are added to a path
_MOST_CORRECTIONS, _MOST_DAMPINGS = 3, 30


class Fit(NamedTuple):
    steps: Array
    residuals: Array
    cost: float  # their sum of squares, plus any penalty


class Found(NamedTuple):
    steps: Array
    residual: float  # relative to the weighted goal
    is_signature: bool  # of some path, as far as the goal's own terms tell


class Goal(NamedTuple):
    """A signature to fit, and the weight of each of its terms."""

    terms: Array
    weights: Array
    d: int
    m: int

    def apply(self, operation: str, *operands: Array) -> Any:
        return dispatch.values(Request(operation, self.m), operands)

    def fit_of(self, steps: Array, penalty: float = 0) -> Fit:
        residuals = self.weights * (self.apply("sig", path_of(steps)) - self.terms)
        return Fit(steps, residuals, residuals.dot(residuals) + penalty * np.vdot(steps, steps))

    def relative_residual(self, steps: Array) -> float:
        return math.sqrt(self.fit_of(steps).cost) / self.norm()

    def norm(self) -> float:
        return float(np.linalg.norm(self.weights * self.terms))

    def distance_from_signatures(self) -> float:
        """No path comes much closer to a tensor than the signature that its logarithm projects to."""
        projection = self.apply("logsigtosig", self.apply("sigtologsig", self.terms))
        return float(np.linalg.norm(self.weights * (projection - self.terms)))

    def jacobian(self, steps: Array) -> Array:
        """Return a row for each coordinate of each step, which moves every point after it."""
        by_points = dispatch.jacobian(Request("sigjacobian", self.m), path_of(steps))
        by_steps: Array = by_points[:0:-1].cumsum(axis=0)[::-1] * self.weights
        return by_steps.reshape(steps.size, -1)


def path_of(steps: Array) -> Array:
    path = np.zeros((len(steps) + 1, steps.shape[1]))
    steps.cumsum(axis=0, out=path[1:])
    return path


def search(goal: Goal, count: int, tolerance: float) -> Found:
    """Return the best fit of so many steps that is found.

    Thin channels are rescaled for the search, and for the residual too, unless all that they hold is rounding noise.
    """
    sizes = _channel_sizes(goal)
    divisors = np.where(sizes > 0, sizes, 1)
    rescaled = goal._replace(terms=goal.apply("sigscale", goal.terms, 1 / divisors))
    distance = rescaled.distance_from_signatures()
    steps = _best_fit(rescaled, count, max(_CLOSE, distance)).steps * sizes
    if (residual := rescaled.relative_residual(steps / divisors)) <= tolerance:
        return Found(steps, residual, is_signature=True)
    steps = descend(goal, steps).steps
    if distance <= tolerance * rescaled.norm():
        return Found(steps, rescaled.relative_residual(steps / divisors), is_signature=True)
    return Found(steps, goal.relative_residual(steps), goal.distance_from_signatures() <= tolerance * goal.norm())


def _channel_sizes(goal: Goal) -> Array:
    """Return what to divide each channel by. A word that has a letter c times grows as that channel's c-th power."""
    counts = np.log2(goal.apply("sigscale", np.ones((goal.d, len(goal.terms))), 1 + np.eye(goal.d)))
    sizes = (np.abs(goal.weights * goal.terms) ** (1 / counts.clip(1))).max(axis=1, where=counts > 0, initial=0)
    return np.where(sizes > 0, np.clip(sizes / sizes.max() / _THIN, _MOST_RESCALING ** (-1 / goal.m), 1), 0)


def _best_fit(goal: Goal, count: int, enough: float) -> Fit:
    best = goal.fit_of(np.tile(goal.terms[: goal.d] / count, (count, 1)))
    for start in _starts(goal, best.steps) if best.cost > _EXACT**2 else ():
        best = min(best, descend(goal, start), key=lambda fit: fit.cost)
        if best.cost <= enough**2:
            break
    return best


def _starts(goal: Goal, line: Array) -> Iterator[Array]:
    """Yield paths to descend from: a short one, and then rougher copies. Later searches range further afield."""
    random = np.random.default_rng(0)

    def shaken(steps: Array, size: float) -> Array:
        return steps + random.normal(0, size / math.sqrt(len(steps)), steps.shape)

    def shortened(steps: Array, penalty: float) -> Fit:
        # The energy of one curve falls as its number of steps grows.
        return descend(goal, steps, penalty * len(steps) / 16, iterations=20, least_gain=1e-2)

    for attempt in range(_SEARCHES):
        first, *others = _PENALTIES[min(attempt, len(_PENALTIES) - 1) :]
        fits = [shortened(shaken(line, (attempt + 1) * _SHAKES[-1]), first) for _ in range(_STARTS)]
        steps = min(fits, key=lambda fit: fit.cost).steps
        for penalty in others:
            steps = shortened(steps, penalty).steps
        yield steps
        yield from (shaken(steps, size) for size in _SHAKES)


def descend(goal: Goal, steps: Array, penalty: float = 0, *, iterations: int = 100, least_gain: float = 1e-6) -> Fit:
    """Run Levenberg and Marquardt's method, until an iteration takes less than `least_gain` of the cost away.

    The cost has narrow curved valleys. Each move is bent along them, by solving again for the part of the residuals
    that the linear model missed, much as in the geodesic acceleration of Transtrum and Sethna.
    """
    from scipy.linalg.lapack import dpotrf, dpotrs

    fit, identity = goal.fit_of(steps, penalty), np.eye(steps.size)
    damping = fit.cost
    for _ in range(iterations):
        if fit.cost <= _EXACT**2:
            break
        jacobian = goal.jacobian(fit.steps)
        curvature, slope = jacobian @ jacobian.T, jacobian @ fit.residuals + penalty * fit.steps.ravel()
        for _ in range(_MOST_DAMPINGS):
            factor, failed = dpotrf(curvature + (penalty + damping) * identity)
            if not failed:
                move = dpotrs(factor, slope)[0]
                trial = goal.fit_of(fit.steps - move.reshape(steps.shape), penalty)
                predicted = fit.residuals - move @ jacobian
                for _ in range(_MOST_CORRECTIONS):
                    bend = dpotrs(factor, jacobian @ (trial.residuals - predicted))[0]
                    bent = goal.fit_of(trial.steps - bend.reshape(steps.shape), penalty)
                    if not bent.cost < trial.cost:
                        break
                    trial = bent
                if trial.cost < fit.cost:
                    break
            damping *= 4
        else:
            break
        ratio, fit = trial.cost / fit.cost, trial
        damping *= min(ratio, 1 / 4)
        if ratio > 1 - least_gain:
            break
    return fit
