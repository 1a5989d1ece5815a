"""Operations on log signatures that are already computed. A level may stand in for `s`."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .._algebra.arrays import Array
from .._algebra.sizes import log_signature_length, signature_length
from .._plan import rows
from .._plan.prepared import Prepared
from . import checks
from .checks import InputError
from .methods import combining_method, is_expanded, joining_method, prepared_or_level
from .signature_algebra import upstream_rows, with_axes

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike


def _checked(
    value: Any, name: str, s: Any, length: Callable[[int, int], int] = log_signature_length
) -> tuple[Array, tuple[int, ...], Prepared]:
    array = checks.real_array(value, name)

    def dimension_that_fits(m: int) -> int:
        width = array.shape[-1] if array.ndim else 0
        d = bisect_left(range(width + 1), width, 1, key=lambda d: length(d, m)) if m < 64 else 1
        if length(d, m) != width:
            raise InputError(f"{name} has shape {array.shape}, which fits no number of channels at level {m}")
        return d

    prepared = prepared_or_level(s, dimension_that_fits)
    width = prepared._lie.length if length is log_signature_length else prepared._lie.signature_length
    return *checks.rows(array, name, width, f" for {prepared!r}"), prepared


def _to_signature(logsig: Any, s: Any, how: rows.Execution, *g: Any) -> Array:
    matrix, batch, prepared = _checked(logsig, "logsig", s)
    if prepared is s and "2" not in prepared._letters:
        raise InputError(f'logsigtosig needs s to be prepared with "2" among its methods, but s is {s!r}')
    lie = prepared._lie
    result = rows.exponential(lie, matrix, how, *(upstream_rows(x, batch, lie.signature_length, "logsig") for x in g))
    return with_axes([result], batch)[0]


def logsigtosig(
    logsig: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """The signatures (..., N) that have these log signatures (..., L). ``s`` must be prepared with "2".

    >>> logsigtosig([1, 1, 0.5], 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    return _to_signature(logsig, s, checks.execution(dtype, workers))


def logsigtosigbackprop(
    g: ArrayLike, logsig: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """The gradient (..., L) of ``sum(g * logsigtosig(logsig, s))``.

    >>> logsigtosigbackprop([0, 0, 0, 1, 0, 0], [1, 1, 0.5], 2).tolist()
    [0.5, 0.5, 1.0]
    """
    return _to_signature(logsig, s, checks.execution(dtype, workers), g)


def sigtologsig(
    sigs: ArrayLike,
    s: Prepared | int,
    methods: str | None = None,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """The log signatures (..., L) of these signatures (..., N); with method "X", in tensor coordinates.

    >>> sigtologsig([1, 1, 0.5, 1, 0, 0.5], 2).tolist()
    [1.0, 1.0, 0.5]
    """
    matrix, batch, prepared = _checked(sigs, "sigs", s, signature_length)
    lie, how, expanded = prepared._lie, checks.execution(dtype, workers), is_expanded(prepared, methods)
    logs = rows.tensor_logarithm(lie.d, lie.m, matrix, how) if expanded else rows.logarithm(lie, False, matrix, how)
    return with_axes([logs], batch)[0]


def logsigcombine(
    a: ArrayLike, b: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array:
    """The log signature of a's path followed by b's. All three have shape (..., L).

    >>> logsigcombine([1, 0, 0], [0, 1, 0], 2).tolist()
    [1.0, 1.0, 0.5]
    """
    first, batch, prepared = _checked(a, "a", s)
    second = checks.matching_rows(b, "b", batch, first.shape[1], "like a")
    logs = rows.combine_logs(prepared._lie, combining_method(prepared), first, second, checks.execution(dtype, workers))
    return with_axes([logs], batch)[0]


def _join(logsigs: Any, segs: Any, s: Any, how: rows.Execution, *g: Any) -> tuple[Array, ...]:
    matrix, batch, prepared = _checked(logsigs, "logsigs", s)
    segments = checks.matching_rows(segs, "segs", batch, prepared._d, "one displacement for each row of logsigs")
    upstream = (upstream_rows(x, batch, matrix.shape[1], "logsigs") for x in g)
    return with_axes(rows.join_log(prepared._lie, joining_method(prepared), matrix, segments, how, *upstream), batch)


def logsigjoin(
    logsigs: ArrayLike,
    segs: ArrayLike,
    s: Prepared | int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array:
    """The log signatures (..., L) of paths that go on by one more displacement (..., d).

    >>> logsigjoin([1, 0, 0], [0, 1], 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _join(logsigs, segs, s, checks.execution(dtype, workers))[0]


def logsigjoinbackprop(
    g: ArrayLike,
    logsigs: ArrayLike,
    segs: ArrayLike,
    s: Prepared | int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Array, ...]:
    """The gradients of ``sum(g * logsigjoin(...))``: (dlogsigs, dsegs).

    >>> [part.tolist() for part in logsigjoinbackprop([0, 0, 1], [1, 2, 0], [3, 1], 2)]
    [[0.5, -1.5, 1.0], [-1.0, 0.5]]
    """
    return _join(logsigs, segs, s, checks.execution(dtype, workers), g)
