"""Operations on signatures that are already computed. Batch axes must agree: nothing broadcasts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._algebra.arrays import Array
from .._kernels.maps import Combine, Join, Scale
from .._plan import rows
from .._plan.limits import checked_signature_length
from . import checks
from .checks import InputError
from .plain_rows import apply_if_plain

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike


def with_axes(results: list[Array], batch: tuple[int, ...]) -> tuple[Array, ...]:
    return tuple(result.reshape(*batch, result.shape[1]) for result in results)


def upstream_rows(g: Any, batch: tuple[int, ...], width: int, source: str) -> Array:
    return checks.matching_rows(g, "g", batch, width, f"like the result for {source}")


def _if_plain(
    kind: rows.BinaryKind, d: Any, m: Any, how: rows.Execution, arrays: tuple[Any, ...]
) -> tuple[Array, ...] | None:
    """The results of a small call whose arguments need no conversion and have no fault."""
    if type(d) is int and type(m) is int and (small := rows.small_binary_map(kind, d, m, len(arrays) > 2)):
        return apply_if_plain(*small, how.dtype.itemsize == 4, arrays)
    return None


def _with_vectors(
    kind: rows.BinaryKind, name: str, m: Any, last: float | None, how: rows.Execution, *arrays: Any
) -> tuple[Array, ...]:
    """`arrays` are signatures, vectors of d numbers whose `last` may be given apart, and for a gradient g."""
    sigs, vectors, *g = arrays
    has_channels = last is None and type(vectors) is np.ndarray and vectors.ndim
    if has_channels and (results := _if_plain(kind, vectors.shape[-1], m, how, arrays)):
        return results
    m = checks.level(m)
    matrix, batch = checks.rows(vectors, name, None)
    if last is not None:
        matrix = np.concatenate([matrix, np.full((len(matrix), 1), last)], axis=1)
    d = matrix.shape[1]
    if d == 0:
        raise InputError(f"{name} must have at least one channel, but it has shape {(*batch, 0)}")
    width = checked_signature_length(d, m)
    signatures = checks.matching_rows(sigs, "sigs", batch, width, f"to match {name}, with d={d} and m={m}")
    upstream = [upstream_rows(array, batch, width, f"sigs and {name}") for array in g]
    return with_axes(rows.binary(kind, d, m, signatures, matrix, how, *upstream), batch)


def _fixed_last(value: Any) -> float | None:
    if not isinstance(value, np.complexfloating):
        try:
            return None if math.isnan(value) else float(value)
        except TypeError:
            pass
    raise TypeError(f"fixedLast must be a real number, but it is of type {type(value).__name__}")


def sigjoin(
    sigs: ArrayLike,
    segs: ArrayLike,
    m: int,
    fixedLast: float = math.nan,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """The signatures (..., N) of paths that go on by one more displacement (..., d).

    Given ``fixedLast``, ``segs`` is (..., d - 1), and that number is the last channel of every displacement.

    >>> sigjoin([1, 0, 0.5, 0, 0, 0], [0, 1], 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    return _with_vectors(Join, "segs", m, _fixed_last(fixedLast), checks.execution(dtype, workers), sigs, segs)[0]


def sigjoinbackprop(
    g: ArrayLike,
    sigs: ArrayLike,
    segs: ArrayLike,
    m: int,
    fixedLast: float = math.nan,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Any, ...]:
    """The gradients of ``sum(g * sigjoin(...))``: (dsigs, dsegs), and a float for ``fixedLast`` if it is given.

    >>> sigjoinbackprop([0, 1], [1, 0.5], [2], 2)
    (array([2., 1.]), array([3.]))
    """
    last = _fixed_last(fixedLast)
    sigs_bar, segs_bar = _with_vectors(Join, "segs", m, last, checks.execution(dtype, workers), sigs, segs, g)
    if last is None:
        return sigs_bar, segs_bar
    with np.errstate(all="ignore"):
        return sigs_bar, segs_bar[..., :-1].copy(), float(segs_bar[..., -1].sum(dtype=np.float64))


def sigscale(
    sigs: ArrayLike, scales: ArrayLike, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """The signatures (..., N) of the same paths with each channel multiplied by its scale (..., d).

    >>> sigscale([1, 1, 0.5, 1, 0, 0.5], [2, 1], 2).tolist()
    [2.0, 1.0, 2.0, 2.0, 0.0, 0.5]
    """
    return _with_vectors(Scale, "scales", m, None, checks.execution(dtype, workers), sigs, scales)[0]


def sigscalebackprop(
    g: ArrayLike,
    sigs: ArrayLike,
    scales: ArrayLike,
    m: int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Array, ...]:
    """The gradients of ``sum(g * sigscale(...))``: (dsigs, dscales).

    >>> sigscalebackprop([1, 1], [2, 2], [0], 2)
    (array([0., 0.]), array([2.]))
    """
    return _with_vectors(Scale, "scales", m, None, checks.execution(dtype, workers), sigs, scales, g)


def _signature_rows(value: Any, name: str, d: Any, m: Any) -> tuple[Array, tuple[int, ...], int, int]:
    d, m = checks.dimension(d), checks.level(m)
    return *checks.rows(value, name, checked_signature_length(d, m), f" for d={d} and m={m}"), d, m


def _combine(a: Any, b: Any, d: Any, m: Any, how: rows.Execution, *g: Any) -> tuple[Array, ...]:
    if results := _if_plain(Combine, d, m, how, (a, b, *g)):
        return results
    first, batch, d, m = _signature_rows(a, "a", d, m)
    width = first.shape[1]
    second = checks.matching_rows(b, "b", batch, width, "like a")
    upstream = [upstream_rows(array, batch, width, "a and b") for array in g]
    return with_axes(rows.binary(Combine, d, m, first, second, how, *upstream), batch)


def sigcombine(
    a: ArrayLike, b: ArrayLike, d: int, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """The signature of a's path followed by b's, by Chen's identity. All three have shape (..., N).

    >>> sigcombine([1, 0.5], [2, 2], 1, 2).tolist()
    [3.0, 4.5]
    """
    return _combine(a, b, d, m, checks.execution(dtype, workers))[0]


def sigcombinebackprop(
    g: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    d: int,
    m: int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Array, ...]:
    """The gradients of ``sum(g * sigcombine(...))``: (da, db).

    >>> sigcombinebackprop([0, 1], [1, 0.5], [2, 2], 1, 2)
    (array([2., 1.]), array([1., 1.]))
    """
    return _combine(a, b, d, m, checks.execution(dtype, workers), g)


def siginverse(sigs: ArrayLike, d: int, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None) -> Array:
    """The signatures (..., N) of the same paths run backwards.

    >>> siginverse([3, 4.5], 1, 2).tolist()
    [-3.0, 4.5]
    """
    matrix, batch, d, m = _signature_rows(sigs, "sigs", d, m)
    return rows.inverse(d, m, matrix, checks.execution(dtype, workers)).reshape(*batch, matrix.shape[1])
