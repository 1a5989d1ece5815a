"""What a call computes, as a value that plans are cached by. Sizes are rounded, so that few plans serve all calls."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from .._base import tuning
from .._base.arrays import Integers
from .._base.precision import Precision
from .._paths.transform import Transform
from .._runtime.interfaces import rounded
from .lie_basis import LieBasis

if TYPE_CHECKING:
    from .._algebra.word_lists import WordList

BCH_METHODS = ("C", "O")


class Workload(NamedTuple):
    """So many paths or windows, with their mean and greatest numbers of segments. All three are rounded up."""

    rows: int = 1
    mean: int = 0
    longest: int = 0

    @classmethod
    def of(cls, segments: Integers) -> Workload:
        mean = -(-int(segments.sum()) // len(segments))
        return cls(rounded(len(segments)), rounded(mean), rounded(int(segments.max())))


class WindowWork(NamedTuple):
    """One path's windows, and the design that takes them. That changes their roundings, so the batch has no say in it.

    - "slices": each window is a path of its own, read in place.
    - "expanding": they are some prefixes of one path.
    - "sliding": each joins a suffix to a prefix, up to `group_size` of them at one pivot.
    - "ranges": the path is cut wherever a window starts or stops, and the pieces are joined.
    """

    design: str
    each: Workload = Workload()
    is_uneven: bool = False
    group_size: int = 0
    is_trimmed: bool = False  # the windows stand for intervals


class Sorts(NamedTuple):
    """The problems of paths that are taken apart, `by` their "length" or by the "design" of their windows."""

    by: str
    problems: tuple[Any, ...]


class Derivative(NamedTuple):
    """What is wanted in place of the values: their derivative along so many `directions`, and then any `gradient`.

    Each operand has its directions joined to it on the last axis. With `by_stamps` so have the stamps, whose columns
    of a gradient follow those of the points.
    """

    gradient: bool = False
    directions: int = 0
    by_stamps: bool = False


VALUES, GRADIENT = Derivative(), Derivative(gradient=True)


class Sweeping(NamedTuple):
    """What only a sweep reads."""

    is_displacement: bool = False  # the values depend on nothing but the two ends of each path
    pruned: bool = False  # only the words that a logarithm reads are wanted
    resumes: bool = False  # the stretches start from given values
    group_size: int = 0  # of the sliding windows that share a pivot


class RowProblem(NamedTuple):
    """An operation in float64 on about so many `rows`."""

    d: int
    m: int
    basis: LieBasis | None = None
    method: str = ""  # a letter of "COSX" for log signatures
    derivative: Derivative = VALUES
    operation: str = ""  # whose program a derivative along directions is made from
    rows: int = 1

    @property
    def gradient(self) -> bool:
        return self.derivative.gradient

    def shared_kind(self) -> RowProblem | None:
        return self._replace(rows=1) if self.derivative == VALUES else None


class PathProblem(NamedTuple):
    """The signatures or log signatures of some paths."""

    d: int
    m: int
    basis: LieBasis | None = None
    method: str = ""  # a letter of "COSAX" for log signatures
    derivative: Derivative = VALUES
    words: WordList | None = None  # the only terms wanted
    transform: Transform = Transform()
    precision: Precision = Precision()
    prefixes: bool = False
    work: Workload = Workload()
    cut: int | WindowWork | Sorts = 1  # a number stands for the pieces that each path must be cut into
    sweeping: Sweeping = Sweeping()
    order: int = 0  # at which each step's exponential stops, if that is below m

    @property
    def gradient(self) -> bool:
        return self.derivative.gradient

    @property
    def is_never_cut(self) -> bool:
        """A join would read other words than the chosen ones, and there is none for directions."""
        return self.words is not None or self.derivative.directions > 0

    @property
    def resting(self) -> tuple[range, ...]:
        """The letters that a sweep may skip in each of a segment's moves. The bits are the same either way."""
        return () if self.prefixes or self.sweeping.group_size else self.transform.resting(self.d)

    @property
    def event_gain(self) -> int:
        """About how many events take as long as one dense step, where a sweep follows them. Otherwise it is 1."""
        is_dense = self.prefixes or self.sweeping.group_size or self.has_no_signature
        follows = self.transform.of_events and has_many_letters(self.d, self.m) and not is_dense
        return self.d // tuning.LETTERS_FOR_AN_EVENT if follows else 1

    @property
    def is_in_basis(self) -> bool:
        return self.method not in ("", "X")

    @property
    def has_no_signature(self) -> bool:
        """Tell whether the method never passes through a signature, so that pieces are joined by the BCH formula."""
        return self.method in (*BCH_METHODS, "A")

    def shared_kind(self) -> PathProblem | None:
        kind = self._replace(precision=self.precision.unrounded(), work=Workload(), cut=1)
        return kind if self.derivative == VALUES else None

    def on_rows(self, count: int) -> RowProblem:
        """Describe a step of a plan for these paths."""
        method = "O" if self.method == "A" else self.method
        return RowProblem(self.d, self.m, self.basis, method, Derivative(self.gradient), rows=rounded(count))


TensorProblem = PathProblem | RowProblem


def has_many_letters(d: int, m: int) -> bool:
    """Tell whether following each event is faster than writing it out as a dense step."""
    return d >= tuning.FEWEST_EVENT_LETTERS[:m][-1]
