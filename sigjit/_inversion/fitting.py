"""Paths for signatures: the refusals, and the change of scale that lets one search serve every size."""

import math

import numpy as np

from .._algebra.sizes import checked_signature_length, log_signature_length, term_levels
from .._base.arguments import element_name
from .._base.arrays import Array
from .._base.errors import InputError, importing
from .._base.limits import require_memory
from .search import Found, Goal, descend, path_of, search

_TOLERANCE = 1e-6  # of a relative residual, at unit size
_FEWEST_DEFAULT_POINTS = 16
_DEEPEST_LEVEL = 100  # only one channel goes further, and its factorials would soon overflow
_STEPS_OF_A_SMOOTH_CURVE = 64


def fitted_paths(sigs: Array, d: int, m: int, points: int | None, *, approximate: bool) -> Array:
    length = checked_signature_length(d, m)
    enough = max(_FEWEST_DEFAULT_POINTS, 1 - (-2 * log_signature_length(d, m) // d))
    points = points or enough
    if sigs.shape[-1:] != (length,):
        raise InputError(f"sig must have shape (..., {length}) for d={d} and m={m}, but it has shape {sigs.shape}")
    if not (is_finite := np.isfinite(sigs)).all():
        place = is_finite.argmin()
        raise InputError(f"sig must be finite, but {element_name('sig', place, sigs.shape)} is {sigs.flat[place]}")
    with importing("scipy", "sigtopath needs SciPy", extra="scipy"):
        import scipy.linalg  # noqa: F401
    # More steps than are useful would only slow the search, so the rest of the points come from cutting those up.
    useful = 1 if min(d, m) == 1 else max(_STEPS_OF_A_SMOOTH_CURVE, 4 * log_signature_length(d, m) // d)
    count, axes = min(points - 1, useful), sigs.shape[:-1]
    numbers = 4 * count * d * (count * d + length) + (math.prod(axes) + 3) * points * d
    require_memory(8 * numbers, f"fitting paths of {points:,} points to level-{m} signatures")

    tolerance = max(_TOLERANCE, math.sqrt(np.finfo(sigs.dtype).eps) if sigs.dtype.kind == "f" else 0)
    paths = np.empty((*axes, points, d))
    for number, index in enumerate(np.ndindex(axes)):
        with np.errstate(all="ignore"):  # a trial that overflows is simply rejected
            found = _fitted_steps(sigs[index], d, m, count, tolerance)
        if not (approximate or found.residual <= tolerance):
            raise InputError(_miss(found, element_name("sig", number, axes), points, enough))
        parts = (points - 1 + np.arange(count)) // max(count, 1)
        paths[index] = path_of(np.repeat(found.steps / parts[:, None], parts, axis=0))
    return paths


def _miss(found: Found, name: str, points: int, enough: int) -> str:
    fit = f"with a relative residual of {found.residual:.2g}"
    if not found.is_signature:
        return (
            f"{name} is no path's signature, as a mean of signatures or the rounding noise of a retraced path is not: "
            f"pass approximate=True for the nearest path, {fit}"
        )
    return (
        f"no path of {points:,} points was found that has the signature {name}: pass points="
        f"{enough if points < enough else 2 * points} or more, or approximate=True for the nearest path, {fit}"
    )


def _fitted_steps(sig: Array, d: int, m: int, count: int, tolerance: float) -> Found:
    sig, m = (sig, m) if m <= _DEEPEST_LEVEL else (sig[:_DEEPEST_LEVEL], _DEEPEST_LEVEL)
    if not (count and sig.any()):
        return Found(np.zeros((count, d)), float(sig.any()), is_signature=True)
    goal, log_size = _at_unit_size(sig, d, m)
    found = search(goal, count, tolerance)
    if goal.relative_residual(found.steps) > tolerance:
        # An exact fit is the same at any size. A compromise is not, so it ends with the weights at the true size.
        log_scales = log_size * term_levels(d, goal.m)
        weighted = goal._replace(weights=goal.weights * np.exp2(log_scales - log_scales.max()))
        steps = descend(weighted, found.steps, least_gain=1e-12).steps
        residual = max(goal.relative_residual(steps), found.residual if found.is_signature else 0)
        found = found._replace(steps=steps, residual=residual)
    return found._replace(steps=_dilated(found.steps, log_size, 1))


def _at_unit_size(sig: Array, d: int, m: int) -> tuple[Goal, float]:
    """Divide the path by its size, and return log2 of that too.

    The size is the greatest (k! |S_k|)^(1/k), which is at most the length. Levels that have underflowed are left out.
    """
    underflow = np.finfo(np.float32 if sig.dtype == np.float32 else np.float64).tiny
    levels, factorials = term_levels(d, m), np.arange(1.0, m + 1).cumprod()
    terms, each = sig.astype(np.float64), np.arange(1, m + 1)
    log_norms = np.logaddexp2.reduceat(2 * np.log2(np.abs(terms)), np.searchsorted(levels, each)) / 2
    log_sizes = (log_norms + np.log2(factorials)) / each
    log_size = float(log_sizes.max())
    is_held = log_size * each - np.log2(factorials) > np.log2(underflow)
    m = int(max(each[is_held].max(initial=1), log_sizes.argmax() + 1))
    levels = levels[levels <= m]
    return Goal(_dilated(terms[: len(levels)], -log_size, levels), factorials[levels - 1], d, m), log_size


def _dilated(values: Array, log_scale: float, levels: Array | int) -> Array:
    """Multiply by a scale to the power of each level, although that power may be out of range."""
    whole = math.floor(log_scale)
    dilated: Array = np.ldexp(values, np.intc(whole) * np.intc(levels)) * (2 ** (log_scale - whole)) ** levels
    return dilated
