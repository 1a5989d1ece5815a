"""The signatures of events as a sparse matrix, in time and memory that follow the terms that are not zero."""

from typing import Any

import numpy as np

from .._algebra.sizes import limited
from .._base import tuning
from .._base.arrays import Array, Floats, Integers, as_intp
from .._base.errors import InputError, TooLargeError, importing
from .._base.limits import count_text, require_memory, require_rows
from .._paths.events import Events
from .._paths.paths import Paths, time_between
from .._paths.shapes import IndexArrays
from .._plan.backend import CYTHON
from .._runtime import arithmetic
from .calls import PathCall
from .request import Request

with importing("scipy", "sparse=True needs SciPy", extra="scipy"):
    import scipy.sparse  # type: ignore[import-untyped, unused-ignore]


def sparse_signatures(request: Request, events: Any, given: IndexArrays, out: Any) -> Any:
    if not isinstance(events, Events):
        raise InputError(f"sparse=True goes with sigjit.Events, but path is of type {type(events).__name__}")
    refused = {"windows": given.windows is not None, "format": request.format, "out": out is not None}
    for name in [name for name, is_given in refused.items() if is_given][:1]:
        raise InputError(f"{name} cannot go with sparse=True, which gives a new matrix with a row for each sequence")
    paths = events._paths_for(request.transform, given)
    if request.words is not None:
        return _chosen_words(request, events)
    d, m = request.transform.dimension(paths.channels), request.m
    if (width := request.width(d)) >= 2**63:
        raise TooLargeError(
            f"a level-{m} signature of {d:,} channels has {count_text(width)} columns, more than int64 can number: "
            "take a lower level or fewer tokens"
        )
    steps, dtype = _Steps(paths, has_time=request.transform.time), request.precision.dtype
    sizes = steps.term_counts(m, limited(m, request.order))
    total = int(sizes.sum(dtype=np.float64))
    index_type = np.dtype(np.int32 if max(width, total) < 2**31 else np.int64)
    require_memory(total * (index_type.itemsize + dtype.itemsize), f"the {count_text(total)} terms that are not zero")
    columns, values, bounds = np.empty(total, index_type), np.empty(total, dtype), np.append(0, sizes.cumsum())
    if total:
        driver = arithmetic.SparseRowDriver(d, m, request.order, *steps.arrays)
        nanoseconds = tuning.SPARSE_TERM * total + tuning.SCALAR_TERM * float(sizes[:, :-1].sum(1) @ steps.counts)
        arrays = [bounds[:-1].reshape(-1, m), columns[:, None], values[:, None]]
        CYTHON.launch(driver, arrays, nanoseconds, request.threads)
    matrix = scipy.sparse.csr_array((values, columns, bounds[::m].astype(index_type)), (paths.size, width))
    matrix.has_canonical_format = True
    if np.count_nonzero(values) < total:  # amounts have cancelled
        matrix.eliminate_zeros()
    return matrix


def _chosen_words(request: Request, events: Events) -> Any:
    at_once, slabs = max(tuning.SLAB_BYTES // (8 * request.width(0)), 1), []
    for first in range(0, max(len(events), 1), at_once):
        paths = events[first : first + at_once]._paths_for(request.transform, IndexArrays())
        slabs.append(scipy.sparse.csr_array(PathCall(request, paths).run()))
    return scipy.sparse.csr_array(scipy.sparse.vstack(slabs, "csr"))


class _Steps:
    """The events that move anything, those of time among them, with each sequence's own letters renumbered."""

    def __init__(self, paths: Paths, *, has_time: bool) -> None:
        starts, lengths = paths.extents()
        letters, amounts = paths.points[:, 0].astype(np.int64), paths.points[:, 1]
        owners = np.arange(paths.size).repeat(as_intp(lengths))
        if has_time:
            letters = np.column_stack([np.full(len(letters), paths.channels), letters]).ravel()
            amounts, owners = np.column_stack([_time_steps(paths), amounts]).ravel(), owners.repeat(2)
        letters, amounts, owners = (array[amounts != 0] for array in (letters, amounts, owners))
        self.counts = np.bincount(owners, minlength=len(starts))
        self._firsts = np.cumsum(self.counts) - self.counts
        self._owners, keys = owners, owners.astype(np.int64) * (paths.channels + 1) + letters
        by_letter = np.argsort(keys, kind="stable")
        is_new = np.diff(keys[by_letter], prepend=-1) != 0
        is_last = np.append(is_new[1:], True)[: len(keys)]
        own_firsts = np.searchsorted(owners[is_new], np.arange(len(starts) + 1))
        ranks, following, self._previous = np.empty((3, len(keys)), np.int64)
        places = by_letter - self._firsts[owners]
        ranks[by_letter] = np.cumsum(is_new) - 1 - own_firsts[owners]
        following[by_letter] = np.where(is_last, self.counts[owners], np.roll(places, -1))
        self._previous[by_letter] = np.where(is_new, -1, np.roll(by_letter, 1))
        bounds = np.column_stack([np.append(self._firsts, len(keys)), own_firsts])
        self.arrays = bounds, ranks, following, letters[by_letter[is_new]], places[is_last], amounts

    def term_counts(self, m: int, order: int) -> Integers:
        """Count the words of each level that occur in each sequence, by the event at which each first does.

        An event takes a run of up to `order` of its letter. It starts one for the words that first occurred since its
        letter last came, and for those that took all they could then.
        """
        require_rows(min(order, m) + 6, len(self._owners), 8, "a count for each event")
        is_repeat, events = self._previous >= 0, np.arange(len(self._owners))
        since = np.where(is_repeat, self._previous + 1, self._firsts[self._owners])
        starting: list[Array] = [(~is_repeat).astype(np.int64)]
        sizes, ending = np.empty((len(self.counts), m), np.int64), starting[0].copy()
        for level in range(m):
            before = np.append(0, ending.cumsum())  # it may overflow, which no difference within a sequence shows
            sizes[:, level] = before[self._firsts + self.counts] - before[self._firsts]
            started = before[events] - before[since]
            if len(starting) == order:
                full = starting.pop(0)
                started += full[self._previous] * is_repeat
                ending -= full
            starting.append(started)
            ending += started
        return sizes


def _time_steps(paths: Paths) -> Floats:
    """Return the time that passes before each point, as the packer finds it."""
    starts, lengths = paths.extents()
    if paths.stamps is None:
        counts = (lengths - 1).repeat(as_intp(lengths))
        made = np.arange(len(counts)) - starts.repeat(as_intp(lengths))
        steps = np.diff(np.where(made == counts, 1, made * (1 / np.maximum(counts, 1))), prepend=0)
    else:
        steps = time_between(np.roll(paths.stamps, 1), paths.stamps) / paths.ticks_per_unit
    steps[starts] = 0
    return steps
