"""Lazy signatures and log signatures of Dask arrays, chunked over the batch and over time, and Gram matrices."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np  # noqa: F401  # for the examples

from .._base.errors import importing as _importing

with _importing("dask", "sigjit.dask needs Dask", extra="dask"):
    import dask.array as da

import sigjit

from .._base.arrays import ArrayLike, DTypeLike
from .._base.errors import InputError
from .._base.precision import Precision
from .._call.calls import PathCall
from .._call.request import Request, checked_request
from .._paths.loading import described
from .._paths.paths import HoldsEvents, RefusedEvents
from .._paths.rules import WindowRule
from .._paths.shapes import IndexArrays
from .._paths.stamps import evenly_spaced, is_step
from .._paths.transform import Transform
from ._chunks import joined_result
from ._gram import gram
from ._graphs import lazy_paths
from ._whole_paths import needing_whole_paths, whole_result

__all__ = ["gram", "logsig", "sig"]


def sig(
    path: da.Array,
    m: int | sigjit.Words,
    format: int = 0,
    *,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    rectilinear: bool = False,
    order: int | None = None,
    windows: ArrayLike | WindowRule | None = None,
    stamps: ArrayLike | None = None,
    intervals: ArrayLike | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = 1,
) -> Any:
    """`sigjit.sig` of a Dask array (..., n, d) in any chunks, as a Dask array (..., N).

    ``lengths``, ``stamps`` and a set of windows or intervals for each path may be Dask arrays too. A result that
    would be a list is refused. ``workers`` is the threads of each task: one, since Dask runs a task on every core.

    >>> path = da.from_array(np.array([[0, 0], [1, 0], [1, 1]]), chunks=(2, 2))
    >>> sig(path, 2).compute().tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    transform = Transform.checked(lead_lag, time, basepoint, rectilinear)
    request = checked_request("sig", m, None, None, Precision.named(dtype), workers, format, transform, padded, order)
    return _lazy(request, path, IndexArrays(lengths, windows, stamps, intervals))


def logsig(
    path: da.Array,
    s: sigjit.Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    rectilinear: bool = False,
    windows: ArrayLike | WindowRule | None = None,
    stamps: ArrayLike | None = None,
    intervals: ArrayLike | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = 1,
) -> Any:
    """`sigjit.logsig` of a Dask array (..., n, d), as a Dask array (..., L). The options are those of `sig`.

    A method that is named is the one that runs. With none, a result that spans chunks of time goes by "S".

    >>> path = da.from_array(np.array([[0, 0], [1, 0], [1, 1]]), chunks=(2, 2))
    >>> logsig(path, 2).compute().tolist()
    [1.0, 1.0, 0.5]
    """
    transform = Transform.checked(lead_lag, time, basepoint, rectilinear)
    request = checked_request("logsig", s, methods, None, Precision.named(dtype), workers, format, transform, padded)
    return _lazy(request, path, IndexArrays(lengths, windows, stamps, intervals))


def _lazy(request: Request, path: Any, given: IndexArrays) -> Any:
    if isinstance(path, HoldsEvents):
        raise RefusedEvents
    if not isinstance(path, da.Array):
        raise TypeError(
            f"path must be a Dask array, but it is of type {type(path).__name__}: "
            "see dask.array.from_array, and pass lengths= for paths that differ in length"
        )
    request.check_intervals(given.intervals)
    levels = PathCall(request, paths := lazy_paths(path, "path")).layout.levels
    given = given._replace(stamps=evenly_spaced(given.stamps, paths.longest)) if is_step(given.stamps) else given
    if request.format == 2 and not request.padded and (given.has_pairs or given.lengths is not None):
        raise InputError(
            "format 2 goes with lengths, windows or intervals only if padded=True, "
            "since a Dask array cannot hold ragged prefixes"
        )
    request, path = request.in_one_array(), path.rechunk({path.ndim - 1: -1})  # type: ignore[no-untyped-call]
    if option := needing_whole_paths(request, given):
        result = whole_result(request, path, paths, given, option)
    else:
        result = joined_result(request, path, described(paths, IndexArrays(windows=given.windows)), given.lengths)
    return tuple(result[..., start:stop] for start, stop in pairwise([0, *accumulate(levels)])) if levels else result
