"""A path from a signature: the checks, and the change of scale that lets one search serve every size."""

import math

import numpy as np

from .._algebra.sizes import checked_signature_length, log_signature_length
from .._base import arguments
from .._base.arguments import element_name
from .._base.arrays import Array, ArrayLike
from .._base.errors import InputError
from .._base.limits import require_memory
from .._inversion.search import Found, Target, descend, path_of, search
from .bases import siglevels

_TOLERANCE = 1e-6  # of a relative residual, at unit size
_FEWEST_DEFAULT_POINTS = 16
_DEEPEST_LEVEL = 100  # only one channel goes further, and its factorials would soon overflow
_STEPS_OF_A_SMOOTH_CURVE = 64


def sigtopath(sig: ArrayLike, d: int, m: int, points: int | None = None, *, approximate: bool = False) -> Array:
    """Find a path from the origin whose signature is ``sig``.

    It minimises ``Σ (k!)² |S_k(path) − sig_k|²`` over the levels k, by a local search from several starts. Many paths
    share a truncated signature, and the search favours a short one. The same signature always gives the same path.

    Parameters
    ----------
    sig : array (..., N)
    d, m : int
    points : int, optional
        The number of points in each path. By default ``(points − 1) · d`` is twice ``logsiglength(d, m)``, which an
        exact fit usually needs, and there are at least 16.
    approximate : bool
        Return the best fit that is found, however poor. That is for a mean of signatures, or for few points.

    Returns
    -------
    array (..., points, d)

    Raises
    ------
    ImportError : without SciPy
    InputError, TooLargeError : as for `sigjit.sig`, and for terms that are not finite
    InputError
        Unless `approximate`, if the weighted residual is above 1e-6 of the weighted signature, when both are at unit
        size. For a signature in float32 or float16, the limit is the square root of that type's epsilon.

    Examples
    --------
    >>> corner = sig([[1, 1], [2, 3], [5, 4]], 3)
    >>> sigtopath(corner, 2, 3, points=3).round(6).tolist()
    [[0.0, 0.0], [1.0, 2.0], [4.0, 3.0]]
    """
    d, m, approximate = arguments.dimension(d), arguments.level(m), arguments.flag(approximate, "approximate")
    sigs, length = arguments.real_array(sig, "sig"), checked_signature_length(d, m)
    enough = max(_FEWEST_DEFAULT_POINTS, 1 - (-2 * log_signature_length(d, m) // d))
    points = enough if points is None else arguments.integer(points, "points", 1)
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
    target, log_size = _at_unit_size(sig, d, m)
    found = search(target, count, tolerance)
    if target.relative_residual(found.steps) > tolerance:
        # An exact fit is the same at any size. A compromise is not, so it ends with the weights at the true size.
        log_scales = log_size * siglevels(d, target.m)
        weighted = target._replace(weights=target.weights * np.exp2(log_scales - log_scales.max()))
        steps = descend(weighted, found.steps, least_gain=1e-12).steps
        residual = max(target.relative_residual(steps), found.residual if found.is_signature else 0)
        found = found._replace(steps=steps, residual=residual)
    return found._replace(steps=_dilated(found.steps, log_size, 1))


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
