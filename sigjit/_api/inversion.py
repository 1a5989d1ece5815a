"""A path from a signature."""

from .._base import arguments
from .._base.arrays import Array, ArrayLike
from .._inversion.fitting import fitted_paths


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
    points = None if points is None else arguments.integer(points, "points", 1)
    return fitted_paths(arguments.real_array(sig, "sig"), d, m, points, approximate=approximate)
