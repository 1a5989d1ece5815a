"""A path from a signature: the checks, and the change of scale that lets one search serve every size."""

import math

import numpy as np

from .._algebra.arrays import Array, ArrayLike
from .._algebra.sizes import log_signature_length
from .._plan.limits import checked_signature_length, require_memory
from . import arguments
from .arguments import InputError, element_name
from .bases import siglevels
from .path_fitting import Target, descend, path_of, search

_POOR = 1e-6  # a relative residual, at unit size
_DEEPEST_LEVEL = 100  # only one channel goes further, and its factorials would soon overflow
_STEPS_OF_A_SMOOTH_CURVE = 64


def sigtopath(sig: ArrayLike, d: int, m: int, points: int = 16) -> Array:
    """Find a path from the origin whose signature fits ``sig``.

    It minimises ``Σ (k!)² |S_k(path) − sig_k|²`` over the levels k, by a local search from several starts. Many paths
    share a truncated signature, and the search favours a short one. The same signature always gives the same path.
    An exact fit usually needs ``(points − 1) · d`` to be twice ``logsiglength(d, m)`` or more.

    Parameters
    ----------
    sig : array (..., N)
    d, m : int
    points : int, the number of points in each path

    Returns
    -------
    array (..., points, d)

    Raises
    ------
    ImportError : without SciPy
    InputError, TooLargeError : as for `sigjit.sig`, and for terms that are not finite

    Warns
    -----
    RuntimeWarning : if the weighted residual is above 1e-6 of the weighted signature, when both are at unit size

    Examples
    --------
    >>> corner = sig([[1, 1], [2, 3], [5, 4]], 3)
    >>> sigtopath(corner, 2, 3, points=3).round(6).tolist()
    [[0.0, 0.0], [1.0, 2.0], [4.0, 3.0]]
    """
    d, m, points = arguments.dimension(d), arguments.level(m), arguments.integer(points, "points", 1)
    sigs, length = arguments.real_array(sig, "sig"), checked_signature_length(d, m)
    if sigs.shape[-1:] != (length,):
        raise InputError(f"sig must have shape (..., {length}) for d={d} and m={m}, but it has shape {sigs.shape}")
    if not (is_finite := np.isfinite(sigs)).all():
        place = is_finite.argmin()
        raise InputError(f"sig must be finite, but {element_name('sig', place, sigs.shape)} is {sigs.flat[place]}")
    try:
        import scipy.linalg  # noqa: F401
    except ModuleNotFoundError as error:
        if error.name != "scipy":
            raise
        raise ModuleNotFoundError('sigtopath needs SciPy: pip install "sigjit[scipy]"', name="scipy") from None
    # More steps than are useful would only slow the search, so the rest of the points come from cutting those up.
    useful = 1 if min(d, m) == 1 else max(_STEPS_OF_A_SMOOTH_CURVE, 4 * log_signature_length(d, m) // d)
    count, axes = min(points - 1, useful), sigs.shape[:-1]
    numbers = 4 * count * d * (count * d + length) + (math.prod(axes) + 3) * points * d
    require_memory(8 * numbers, f"fitting paths of {points:,} points to level-{m} signatures")

    paths, residuals = np.empty((*axes, points, d)), np.empty(axes)
    for index in np.ndindex(axes):
        with np.errstate(all="ignore"):  # a trial that overflows is simply rejected
            steps, residuals[index] = _fitted_steps(sigs[index], d, m, count)
        parts = (points - 1 + np.arange(count)) // max(count, 1)
        paths[index] = path_of(np.repeat(steps / parts[:, None], parts, axis=0))
    if poor := np.count_nonzero(residuals > _POOR):
        worst = element_name("sig", residuals.argmax(), axes)
        which = f"{poor:,} of {residuals.size:,} signatures poorly, and {worst} worst" if axes else "sig poorly"
        arguments.warn(
            f"sigtopath fits {which}, with a relative residual of {residuals.max():.2g}. More points may help, unless "
            "it is no path's signature, such as a mean of signatures"
        )
    return paths


def _fitted_steps(sig: Array, d: int, m: int, count: int) -> tuple[Array, float]:
    """Return the steps, and their relative residual at unit size."""
    sig, m = (sig, m) if m <= _DEEPEST_LEVEL else (sig[:_DEEPEST_LEVEL], _DEEPEST_LEVEL)
    if not (count and sig.any()):
        return np.zeros((count, d)), float(sig.any())
    target, log_size = _at_unit_size(sig, d, m)
    fit = search(target, count)
    norm = float(np.linalg.norm(target.weights * target.terms))
    if fit.cost > (_POOR * norm) ** 2:
        # An exact fit is the same at any size. A compromise is not, so it ends with the weights at the true size.
        log_scales = log_size * siglevels(d, target.m)
        weighted = target._replace(weights=target.weights * np.exp2(log_scales - log_scales.max()))
        fit = target.fit_of(descend(weighted, fit.steps, least_gain=1e-12).steps)
    return _dilated(fit.steps, log_size, 1), math.sqrt(fit.cost) / norm


def _at_unit_size(sig: Array, d: int, m: int) -> tuple[Target, float]:
    """Divide the path by its size, and return log2 of that too.

    The size is the greatest (k! |S_k|)^(1/k), which is at most the length. Levels that have underflowed are left out.
    """
    underflow = np.finfo(np.float32 if sig.dtype == np.float32 else np.float64).tiny
    levels, factorials = siglevels(d, m), np.arange(1.0, m + 1).cumprod()
    terms, each = sig.astype(np.float64), np.arange(1, m + 1)
    log_norms = np.logaddexp2.reduceat(2 * np.log2(np.abs(terms)), np.searchsorted(levels, each)) / 2
    log_sizes = (log_norms + np.log2(factorials)) / each
    log_size = float(log_sizes.max())
    is_held = log_size * each - np.log2(factorials) > np.log2(underflow)
    m = int(max(each[is_held].max(initial=1), log_sizes.argmax() + 1))
    levels = levels[levels <= m]
    return Target(_dilated(terms[: len(levels)], -log_size, levels), factorials[levels - 1], d, m), log_size


def _dilated(values: Array, log_scale: float, levels: Array | int) -> Array:
    """Multiply by a scale to the power of each level, although that power may be out of range."""
    whole = math.floor(log_scale)
    dilated: Array = np.ldexp(values, np.intc(whole) * np.intc(levels)) * (2 ** (log_scale - whole)) ** levels
    return dilated
