"""What a call computes, as a value that plans are cached by."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._algebra.arrays import Integers
from .._algebra.sizes import signature_length
from .._runtime.drivers import rounded
from . import tuning
from .batch import Augmentation, PathBatch
from .lie_basis import LieBasis

if TYPE_CHECKING:
    from .plans import Plan

BCH_METHODS = ("C", "O")


class Workload(NamedTuple):
    """So many rows, paths or windows, with their mean and greatest numbers of segments. All three are rounded up."""

    rows: int = 1
    mean: int = 0
    longest: int = 0
    pieces: int = 1  # that each path must be cut into

    @classmethod
    def of(cls, segments: Integers, pieces: int = 1) -> Workload:
        mean = -(-int(segments.sum()) // len(segments))
        return cls(rounded(len(segments)), rounded(mean), rounded(int(segments.max())), pieces)


class Problem(NamedTuple):
    """Each solver offers the plans that it has for the problem, which may be none."""

    solvers: tuple[Callable[[Problem], Iterator[Plan]], ...]
    d: int
    m: int
    basis: LieBasis | None = None
    method: str = ""  # a letter of "COSAX" for log signatures
    itemsize: int = 8  # of the arithmetic along a path
    gradient: bool = False
    augmentation: Augmentation = Augmentation()
    prefixes: bool = False
    shape: tuple[Any, ...] = ()  # of the values, without an axis for prefixes
    work: Workload = Workload()
    classes: tuple[Workload, ...] = ()  # the paths by their numbers of pieces, if those differ
    windows: Workload | None = None
    uneven_windows: bool = False
    pruned: bool = False  # only the words that a logarithm reads are wanted

    @property
    def is_cut(self) -> bool:
        return self.work.pieces > 1 or bool(self.classes) or self.windows is not None

    def for_rows(self, count: int) -> Problem:
        """Return the problem to plan for: the shape gives way to a rounded size, so that few plans serve all calls."""
        return self._replace(shape=(), work=Workload(rounded(count)))

    def for_paths(self, batch: PathBatch) -> Problem:
        """Do as `for_rows` for a batch of paths."""
        if self.method and (self.m == 1 or (self.d == 1 and self.method != "X")):
            # There are no brackets, so the log signature is the displacement.
            return self._replace(m=1, basis=None, method="").for_paths(batch)
        if batch.windows is not None:
            segments = batch.windows[:, 1] - batch.windows[:, 0] - 1
            span = rounded(min(int(batch.windows[:, 1].max() - batch.windows[:, 0].min()), int(segments.sum())))
            work, uneven = Workload(rounded(batch.paths), span, span), bool(segments.min() < segments.max())
            return self._replace(shape=(), work=work, windows=Workload.of(segments), uneven_windows=uneven)
        if batch.lengths is None:
            length = rounded(batch.longest - 1)
            work = Workload(rounded(batch.paths), length, length)
        else:
            work = Workload.of(batch.lengths - 1)
        if work.longest <= tuning.LONGEST_UNCUT_PATH or self.gradient or self.prefixes or self.method == "A":
            return self._replace(shape=(), work=work)
        segments = np.array([work.longest]) if batch.lengths is None else batch.lengths - 1
        pieces = self.pieces_of(segments)
        if len(counts := sorted(set(pieces.tolist()))) == 1:
            return self._replace(shape=(), work=work._replace(pieces=counts[0]))
        return self._replace(shape=(), work=work, classes=tuple(Workload.of(segments[pieces == k], k) for k in counts))

    def pieces_of(self, segments: Integers) -> Integers:
        """Return the power of two that each path is cut into. It depends on nothing else in the batch."""
        fitting = max(tuning.MOST_PIECE_BYTES // (8 * signature_length(self.d, self.m)), 1)
        most = min(tuning.MOST_PIECES, 1 << fitting.bit_length() - 1)
        wanted = (1 << np.frexp(segments - 1)[1].astype(np.int64)) // tuning.LONGEST_PIECE
        return np.where(segments > tuning.LONGEST_UNCUT_PATH, np.minimum(wanted, most), 1)
