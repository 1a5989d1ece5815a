"""Lazy signatures and log signatures of Dask arrays, chunked over the batch and over time, and Gram matrices."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

try:
    import dask.array as da
except ImportError as error:
    raise ImportError('sigjit.dask needs Dask: pip install "sigjit[dask]"') from error

import sigjit

from .._base import arguments
from .._base.arrays import ArrayLike, DTypeLike
from .._base.errors import InputError
from .._paths.loading import read_paths
from .._paths.rules import WindowRule
from ._chunks import Job, joined_result
from ._gram import gram
from ._graphs import require_known_shape
from ._whole_paths import Cuts, needing_whole_paths, whole_result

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
    job = Job(
        m if isinstance(m, sigjit.Words) else arguments.level(m), None, None, lead_lag, time, basepoint, dtype, workers
    )
    return _lazy(job, path, format, Cuts(lengths, stamps, windows, intervals), padded)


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
    m = sigjit.info(s)["level"] if isinstance(s, sigjit.Prepared) else arguments.level(s, "s")
    job = Job(m, s, methods, lead_lag, time, basepoint, dtype, workers)
    return _lazy(job, path, format, Cuts(lengths, stamps, windows, intervals), padded)


def _lazy(job: Job, path: Any, format: int, cuts: Cuts, padded: bool) -> Any:
    if not isinstance(path, da.Array):
        raise TypeError(
            f"path must be a Dask array, but it is of type {type(path).__name__}: "
            "see dask.array.from_array, and pass lengths= for paths that differ in length"
        )
    require_known_shape(path, "path")
    # Stand-ins that take no memory bring out every error now, in the words of the in-memory call.
    stand_in = np.broadcast_to(0.0, path.shape)
    channels = read_paths(stand_in).channels
    empty = job.in_memory(np.empty((0, 1, channels), path.dtype), format=format, padded=padded)
    if format == 2 and not padded and any(value is not None for value in (cuts.lengths, cuts.windows, cuts.intervals)):
        raise InputError(
            "format 2 goes with lengths, windows or intervals only if padded=True, "
            "since a Dask array cannot hold ragged prefixes"
        )
    levels = empty if format == 1 else [empty]
    widths = [level.shape[-1] for level in levels]

    job = job._replace(d=channels * (1 + bool(job.lead_lag)) + bool(job.time), dtype=levels[0].dtype.name)
    if format == 1 and isinstance(job.m, sigjit.Words):
        job = job._replace(m=sigjit.Words._of(job.m._list.by_length))
    path = path.rechunk({path.ndim - 1: -1})  # type: ignore[no-untyped-call]
    if option := needing_whole_paths(job, cuts, prefixes=format == 2):
        result = whole_result(job, path, cuts, sum(widths), option, prefixes=format == 2)
    else:
        windows = read_paths(stand_in, None, cuts.windows).windows
        result = joined_result(job.with_formula(), path, cuts.lengths, windows, sum(widths), prefixes=format == 2)
    if format != 1:
        return result
    return tuple(result[..., start:stop] for start, stop in pairwise([0, *accumulate(widths)]))
