"""What a call computes, as a value that plans are cached by."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._algebra.sizes import signature_length
from .._base import tuning
from .._base.arrays import Integers
from .._base.errors import TooLargeError
from .._paths.paths import Augmentation, Batch, WindowPattern
from .._runtime.interfaces import rounded
from .lie_basis import LieBasis

if TYPE_CHECKING:
    from .._algebra.word_lists import WordList
    from .plans import Plan

BCH_METHODS = ("C", "O")
DESIGNS = ("ranges", "slices", "expanding", "sliding")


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


class WindowWork(NamedTuple):
    """One path's windows, and the design that takes them. That changes their roundings, so the batch has no say in it.

    - "slices": each window is a path of its own, read in place.
    - "expanding": they are some prefixes of one path.
    - "sliding": each joins a suffix to a prefix, up to `group_size` of them at one pivot.
    - "ranges": the path is cut wherever a window starts or stops, and the pieces are joined.
    - "mixed": the paths have yet to be sorted by design, and their empty windows set aside.
    """

    design: str
    each: Workload = Workload()
    is_uneven: bool = False
    group_size: int = 0
    is_trimmed: bool = False  # the windows stand for intervals


class Cell(NamedTuple):
    """The cells of the grids of a signature kernel. A `level` of 0 is the whole kernel."""

    static: str
    row_order: int
    column_order: int
    level: int


class Tangent(NamedTuple):
    """The derivative of an operation of the table along so many directions, in place of its values."""

    operation: str
    directions: int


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
    generated_from: float = math.inf  # generated code is offered where Cython would take so many nanoseconds
    words: WordList | None = None  # the only terms wanted. Their paths are never cut, since a join would read others
    tangent: Tangent | None = None  # its paths are never cut either
    by_stamps: bool = False  # its derivatives are also by the stamps, whose columns follow those of the points
    is_hot: bool = False  # it has run for long enough to pay for code that is slow to compile
    shape: tuple[Any, ...] = ()  # of the values, without an axis for prefixes
    work: Workload = Workload()
    classes: tuple[Workload, ...] = ()  # the paths by their numbers of pieces, if those differ
    windows: WindowWork | None = None
    group_size: int = 0  # for a sweep of sliding windows, those that share a pivot
    resumes: bool = False  # the stretches start from given values
    is_displacement: bool = False  # the values depend on nothing but the two ends of each path
    pruned: bool = False  # only the words that a logarithm reads are wanted
    cell: Cell | None = None  # for a signature kernel, whose work is pairs with `mean` rows and `longest` columns

    @property
    def is_cut(self) -> bool:
        return self.work.pieces > 1 or bool(self.classes) or self.windows is not None

    @property
    def has_no_signature(self) -> bool:
        """Tell whether the method never passes through a signature, so that pieces are joined by the BCH formula."""
        return self.method in (*BCH_METHODS, "A")

    def for_rows(self, count: int) -> Problem:
        """Return the problem to plan for: the shape gives way to a rounded size, so that few plans serve all calls."""
        return self._replace(shape=(), work=Workload(rounded(count)))

    def for_paths(self, batch: Batch) -> Problem:
        """Do as `for_rows` for a batch of paths."""
        if self.method and (self.m == 1 or (self.d == 1 and self.method != "X")):
            # There are no brackets, so the log signature is the displacement.
            return self._replace(m=1, basis=None, method="").for_paths(batch)
        if self.prefixes and self.augmentation.has_unit_time:
            self._require_time_in_range(batch)
        if batch.windows is not None:
            return self._for_windows(batch) if batch.pattern else self._replace(shape=(), windows=WindowWork("mixed"))
        if batch.lengths is None:
            length = rounded(batch.longest - 1)
            work = Workload(rounded(batch.paths), length, length)
        else:
            work = Workload.of(batch.lengths - 1)
        if self.words or self.tangent:
            return self._replace(shape=(), work=work)
        has_options = self.augmentation.lead_lag or self.augmentation.time or self.prefixes or self.method
        if min(self.d, self.m) == 1 and not (has_options or self.gradient):
            return self._replace(shape=(), work=work, is_displacement=True)
        if work.longest <= tuning.LONGEST_UNCUT_PATH or self.gradient or self.method == "A":
            return self._replace(shape=(), work=work)
        if batch.lengths is None:
            return self._replace(shape=(), work=work._replace(pieces=self._pieces_for((work.longest - 1).bit_length())))
        segments = batch.lengths - 1
        pieces = self.pieces_of(segments)
        if len(counts := sorted(set(pieces.tolist()))) == 1:
            return self._replace(shape=(), work=work._replace(pieces=counts[0]))
        return self._replace(shape=(), work=work, classes=tuple(Workload.of(segments[pieces == k], k) for k in counts))

    def _for_windows(self, batch: Batch) -> Problem:
        assert batch.pattern is not None
        kind, is_trimmed, pattern = self._replace(shape=()), batch.trims is not None, batch.pattern
        # Paths that have their own windows are sorted by design already, so the first speaks for all.
        one = pattern if batch.window_counts is None else WindowPattern(*(int(field[0]) for field in pattern))
        design = _design(kind, one, is_trimmed=is_trimmed)
        most = pattern if batch.window_counts is None else WindowPattern(*(int(field.max()) for field in pattern))
        number, points, span = one.number, one.points, min(one.end - one.first - 1, one.points)
        if batch.window_counts is not None:
            number, points = (-(-int(total.sum()) // batch.paths) for total in (pattern.number, pattern.points))
            span = int(np.minimum(pattern.end - pattern.first - 1, pattern.points).max())
        each = Workload(rounded(number), rounded(-(-points // number) - 1), rounded(most.longest - 1))
        group_size = int(np.max(self.group_sizes(pattern))) if design == "sliding" else 0
        is_uneven = batch.window_counts is not None or one.shortest < one.longest
        work = Workload(rounded(batch.paths), rounded(span), rounded(span))
        return kind._replace(work=work, windows=WindowWork(design, each, is_uneven, group_size, is_trimmed))

    def designs(self, pattern: WindowPattern, *, is_trimmed: bool) -> Integers:
        """Choose for each path the design that takes the fewest steps of a lane, by its place in DESIGNS."""
        if self.tangent:
            return np.full(np.shape(pattern.number), DESIGNS.index("slices"))
        # Python's integers would become NumPy's default ones, which on some systems have 32 bits.
        number, first, end, shortest, longest, points, start_step, stop_step = np.array(pattern, np.int64)
        if self.prefixes or (self.gradient and not self.words):
            return np.full(np.shape(number), DESIGNS.index("slices" if self.prefixes else "ranges"))
        span, segments = np.minimum(end - first, points), longest - 1
        is_regular = (number > 2) & (stop_step > 0) & (not is_trimmed)
        expands = is_regular & (start_step == 0) & (shortest > 1)
        if self.augmentation.has_unit_time:
            expands &= self._is_time_in_range(longest)
        if self.words:
            return np.where(expands, *map(DESIGNS.index, ("expanding", "slices")))
        groups = -(-number // self.group_sizes(pattern))
        offers = [
            (True, span + tuning.STEPS_FOR_A_RANGE * number * (2 if is_trimmed else 1)),
            (segments <= tuning.LONGEST_UNCUT_PATH, points - number),
            (expands, span + span * (span > tuning.LONGEST_UNCUT_PATH) + number),
            (
                is_regular & (start_step == stop_step) & (stop_step < segments) & (not self.has_no_signature),
                groups * segments + number * (start_step + tuning.STEPS_FOR_A_JOIN),
            ),
        ]
        chosen: Integers = np.argmin([np.where(applies, steps, np.inf) for applies, steps in offers], axis=0)
        return chosen

    def _most_time_letters(self) -> int:
        return int(self.words.counts_of(self.d - 1).max()) if self.words else self.m

    def _is_time_in_range(self, points: Any) -> Any:
        """Tell whether the prefixes of so many points are safe from overflow, before their time is rescaled to 1."""
        return self._most_time_letters() * np.frexp(self.augmentation.moves(points))[1] <= tuning.MOST_TIME_BITS

    def _require_time_in_range(self, batch: Batch) -> None:
        points = batch.longest if batch.windows is None else int(batch.window_sizes().max(initial=1))
        if not self._is_time_in_range(points):
            raise TooLargeError(
                f"a word that has time {self._most_time_letters()} times is beyond the range of floats for the "
                f"prefixes of {points:,} points: pass stamps, or windows=ExpandingWindows() in place of format 2"
            )

    def group_sizes(self, pattern: WindowPattern) -> Any:
        """Count for each path the sliding windows that share a pivot."""
        fitting = tuning.GROUP_BYTES // (8 * signature_length(self.d, self.m)) + 1
        overlapping = -(-(pattern.longest - 1) // np.maximum(pattern.start_step, 1))
        return np.clip(overlapping, 1, np.minimum(pattern.number, fitting))

    def pieces_of(self, segments: Integers) -> Integers:
        """Return the power of two that each path is cut into. It depends on nothing else in the batch."""
        if self.words or self.method == "A":
            return np.ones_like(segments)
        bits = np.frexp(np.maximum(segments - 1, 0))[1]
        by_bits = [self._pieces_for(count) for count in range(bits.max(initial=0) + 1)]
        pieces: Integers = np.array(by_bits, np.int64)[bits]
        return pieces

    def _pieces_for(self, bits: int) -> int:
        """Do as `pieces_of` for a path of more than half of 2^bits segments, and no more than that power."""
        power = 1 << bits
        if power <= tuning.LONGEST_UNCUT_PATH:
            return 1
        fitting = max(tuning.MOST_PIECE_BYTES // (8 * signature_length(self.d, self.m)), 1)
        wanted = min(max(tuning.ENOUGH_PIECES, power // tuning.LONGEST_UNCUT_PATH), power // tuning.LONGEST_PIECE)
        return min(wanted, tuning.MOST_PIECES, 1 << fitting.bit_length() - 1)


@lru_cache(maxsize=128)
def _design(problem: Problem, pattern: WindowPattern, *, is_trimmed: bool) -> str:
    return DESIGNS[problem.designs(pattern, is_trimmed=is_trimmed)]
