"""Rules for the `windows` option, which make half-open (start, stop) ranges of points."""

import numbers
from typing import Any, Self

import numpy as np

from .._base.arguments import builtin_number, flag, integer
from .._base.arrays import Integers, as_intp, concatenated_ranges
from .._base.errors import InputError, TooLargeError, check_pickle_format
from .._base.limits import require_rows
from .._runtime.spans import in_two_parts, reach_of, span_windows
from .datetimes import attoseconds, duration_of, is_duration
from .narrow_times import epsilon_of
from .paths import Paths

_PICKLE_FORMAT = 1
_DEEPEST = 60


class WindowRule:
    """Gives each path the windows that suit its own length."""

    _parameters: dict[str, Any]
    _has_fixed_count = False
    _reads_stamps = False

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name, so that scikit-learn can search ``windows__size`` and the like."""
        return dict(self._parameters)

    def set_params(self, **parameters: Any) -> Self:
        """Change some parameters, if all of them are right, and return the rule."""
        for name in sorted(parameters.keys() - self._parameters.keys())[:1]:
            raise InputError(f"{type(self).__name__} has no parameter {name!r}, but only {list(self._parameters)}")
        self._parameters = type(self)(**self._parameters | parameters)._parameters
        return self

    def _count(self, n: Any) -> Any:
        """Count the windows of a path of n points. It may be a symbol, or an array."""
        raise NotImplementedError

    def _for(self, paths: Paths) -> tuple[Integers, Integers | None]:
        """Return the paths' windows end to end, and how many each has; or the windows that they share."""
        lengths = np.array([paths.longest], np.int64) if paths.lengths is None or not paths.size else paths.lengths
        return self._windows(lengths), None if len(lengths) == 1 else self._counts(lengths)

    def _counts(self, lengths: Integers) -> Integers:
        return np.full(lengths.shape, self._count(lengths), np.int64)

    def _text(self) -> str:
        values = [float(value) if isinstance(value, float) else value for value in self._parameters.values()]
        return " ".join([type(self).__name__, *[f"{value}" for value in values]])

    def _windows(self, lengths: Integers) -> Integers:
        """Return the windows of all those paths, end to end."""
        raise NotImplementedError

    def _longest(self, n: int) -> int:
        """Count the points of the longest window of a path of n points, or of any shorter one."""
        return n

    def __eq__(self, other: object) -> bool:
        is_alike = type(self) is type(other) and self.__getstate__() == other.__getstate__()
        return is_alike if isinstance(other, WindowRule) else NotImplemented

    def __hash__(self) -> int:
        return hash((type(self), *self.__getstate__().values()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._parameters.items())})"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, **self._parameters}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        self._parameters = {name: value for name, value in state.items() if name != "format"}


class _SteppedRule(WindowRule):
    def __init__(self, size: int, step: int = 1) -> None:
        self._parameters = {"size": integer(size, "size", 1), "step": integer(step, "step", 1)}

    @property
    def size(self) -> int:
        return int(self._parameters["size"])

    @property
    def step(self) -> int:
        return int(self._parameters["step"])

    def _count(self, n: Any) -> Any:
        count = (n - self.size) // self.step + 1
        return np.maximum(count, 0) if isinstance(count, np.ndarray) else max(count, 0)

    def _stops(self, lengths: Integers) -> Integers:
        counts = self._counts(lengths)
        require_rows(int(counts.sum()), 4, 8, "a window")
        return self.size + self.step * concatenated_ranges(0 * counts, counts)


class SlidingWindows(_SteppedRule):
    """The rule that gives each path its own `sliding_windows`. A path shorter than ``size`` has none.

    Parameters
    ----------
    size, step : int
        The points of each window, and from one start to the next.

    Examples
    --------
    >>> [rows.tolist() for rows in sig([[[0], [1], [3]], [[0], [5]]], 1, windows=SlidingWindows(2))]
    [[[1.0], [2.0]], [[5.0]]]
    """

    def _windows(self, lengths: Integers) -> Integers:
        stops = self._stops(lengths)
        return np.stack([stops - self.size, stops], axis=1)

    def _longest(self, n: int) -> int:
        return self.size


class ExpandingWindows(_SteppedRule):
    """The rule that gives each path its own `expanding_windows`. A path shorter than ``size`` has none.

    Parameters
    ----------
    size, step : int
        The points of the first window, and that each next one adds.

    Examples
    --------
    >>> [rows.tolist() for rows in sig([[[0], [1], [3]], [[0], [5]]], 1, windows=ExpandingWindows())]
    [[[1.0], [3.0]], [[5.0]]]
    """

    def __init__(self, size: int = 2, step: int = 1) -> None:
        super().__init__(size, step)

    def _windows(self, lengths: Integers) -> Integers:
        stops = self._stops(lengths)
        return np.stack([np.zeros_like(stops), stops], axis=1)

    def _longest(self, n: int) -> int:
        return max(n - (n - self.size) % self.step, 0)


class DyadicWindows(WindowRule):
    """The rule that gives each path its own `dyadic_windows`: ``2^(depth + 1) - 1`` of them, however short it is.

    Parameters
    ----------
    depth : int
        How often to halve each path. Where that leaves no step, a window is a single point.

    Examples
    --------
    >>> sig([[[0], [1], [3]], [[0], [5]]], 1, windows=DyadicWindows(1))[..., 0].tolist()
    [[3.0, 1.0, 2.0], [5.0, 0.0, 5.0]]
    """

    _has_fixed_count = True

    def __init__(self, depth: int) -> None:
        self._parameters = {"depth": integer(depth, "depth", 0)}
        if self.depth > _DEEPEST:
            raise TooLargeError(f"a depth of {depth} would give each path 2^{self.depth + 1} - 1 windows")

    @property
    def depth(self) -> int:
        return int(self._parameters["depth"])

    def _count(self, n: Any) -> Any:
        return 2 ** (self.depth + 1) - 1

    def _windows(self, lengths: Integers) -> Integers:
        require_rows(len(lengths) * 2 ** (self.depth + 1), 6, 8, "a window")
        parts = 1 << np.arange(self.depth + 1, dtype=np.int64)
        places = concatenated_ranges(0 * parts, parts)[:, None] + np.arange(2)
        divisors = parts.repeat(as_intp(parts))[:, None]
        windows: Integers = (lengths[:, None, None] - 1) * places // divisors + np.arange(2)
        return windows.reshape(-1, 2)


class EqualWindows(WindowRule):
    """The rule that cuts each path into ``count`` windows that share their ends, however short it is.

    Parameters
    ----------
    count : int
        The cuts are those of `DyadicWindows`. Where they leave no step, a window is a single point.

    Examples
    --------
    >>> sig([[0], [1], [3], [6], [10]], 1, windows=EqualWindows(3)).tolist()
    [[1.0], [2.0], [7.0]]
    """

    _has_fixed_count = True

    def __init__(self, count: int) -> None:
        self._parameters = {"count": integer(count, "count", 1)}

    @property
    def count(self) -> int:
        return int(self._parameters["count"])

    def _count(self, n: Any) -> Any:
        return self._parameters["count"]

    def _windows(self, lengths: Integers) -> Integers:
        require_rows(len(lengths) * self.count, 6, 8, "a window")
        places = np.arange(self.count, dtype=np.int64)[:, None] + np.arange(2)
        windows: Integers = (lengths[:, None, None] - 1) * places // self.count + np.arange(2)
        return windows.reshape(-1, 2)

    def _longest(self, n: int) -> int:
        return (n - 2) // self.count + 2


class TilingWindows(WindowRule):
    """The rule that cuts each path into consecutive windows that share their ends, as a log-ODE solver reads them.

    Parameters
    ----------
    steps : int
        The steps of each window. The last may have fewer, and a path of one point has no window.

    Examples
    --------
    >>> sig([[0], [1], [3], [6]], 1, windows=TilingWindows(2)).tolist()
    [[3.0], [3.0]]
    """

    def __init__(self, steps: int) -> None:
        self._parameters = {"steps": integer(steps, "steps", 1)}

    @property
    def steps(self) -> int:
        return int(self._parameters["steps"])

    def _count(self, n: Any) -> Any:
        return (n - 2 + self.steps) // self.steps

    def _windows(self, lengths: Integers) -> Integers:
        counts = self._counts(lengths)
        require_rows(int(counts.sum()), 4, 8, "a window")
        starts = self.steps * concatenated_ranges(0 * counts, counts)
        return np.stack([starts, np.minimum(starts + self.steps + 1, lengths.repeat(as_intp(counts)))], axis=1)

    def _longest(self, n: int) -> int:
        return min(self.steps + 1, n)


class SpanWindows(WindowRule):
    """The rule that gives each point a window, which ends at it and looks back over a span of the stamps.

    Without stamps, the points' numbers stand for them. Datetimes and integers are compared exactly, and floats to
    within their rounding, so a span of 0.3 always reaches over three steps of 0.1.

    Parameters
    ----------
    span : a number, or beside a batch of datetimes or durations a duration
    previous : bool
        Start at the last point that is at least a span old, so that level 1 is the change over the span as it was
        known. Otherwise start at the point after that.

    Examples
    --------
    >>> sig([[0], [1], [3], [6]], 1, stamps=[0, 1, 5, 6], windows=SpanWindows(2))[:, 0].tolist()
    [0.0, 1.0, 2.0, 5.0]
    """

    _reads_stamps = True

    def __init__(self, span: Any, previous: bool = True) -> None:
        self._parameters = {"span": checked_span(span), "previous": flag(previous, "previous")}

    @property
    def span(self) -> Any:
        return self._parameters["span"]

    @property
    def previous(self) -> bool:
        return bool(self._parameters["previous"])

    def _count(self, n: Any) -> Any:
        return n

    def _in_ticks(self, clock: Any) -> "SpanWindows":
        """Return the rule that means beside bare stamps what this one means beside their clock."""
        return SpanWindows(
            span_in_ticks(self.span, *((clock.tick, clock.ticks_per_unit) if clock else (0, 1))), self.previous
        )

    def _for(self, paths: Paths) -> tuple[Integers, Integers | None]:
        stamps = np.arange(paths.longest, dtype=np.int64) if paths.stamps is None or not paths.size else paths.stamps
        is_shared = paths.size <= 1 if paths.lengths is not None else len(stamps) == paths.longest
        starts, lengths = (
            paths.extents() if paths.size else (np.zeros(1, np.int64), np.array([paths.longest], np.int64))
        )
        starts, lengths = (starts[:1], lengths[:1]) if is_shared else (starts, lengths)
        require_rows(int(lengths.sum()), 4, 8, "a window")
        reach = reach_of(self._in_ticks(paths.clock).span, epsilon_of(paths.stamp_type))
        starts = starts if len(stamps) > paths.longest else 0 * starts
        starts, lengths = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(lengths, np.int64)
        return span_windows(in_two_parts(stamps), starts, lengths, reach, self.previous), None if is_shared else lengths

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"span": packed_span(self.span)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"span": unpacked_span(state.get("span"))})


def checked_span(span: Any) -> Any:
    if type(span) not in (int, float):  # a framework's compiler traces those
        if is_duration(span):
            attoseconds(span, "span")
            return span
        if not isinstance(span, numbers.Real) or isinstance(span, bool):
            raise TypeError(
                f'span must be a number or a duration, such as numpy.timedelta64(6, "h"), but it is {span!r:.40}'
            )
        span = builtin_number(span)
    if not span > 0:
        raise InputError(f"span must be positive, but it is {span}")
    return span


def span_in_ticks(span: Any, tick: int, ticks_per_unit: Any) -> Any:
    """Convert a span for stamps whose tick is so many attoseconds, or 0 if they are numbers."""
    if not is_duration(span):
        return span * ticks_per_unit
    if not tick:
        raise InputError(f"span is the duration {span}, but there are no stamps that are datetimes or durations")
    return -(-attoseconds(span, "span") // tick)


def packed_span(span: Any) -> Any:
    """Describe a duration by built-in values: its attoseconds in a tuple."""
    return (attoseconds(span, "span"),) if is_duration(span) else span


def unpacked_span(packed: Any) -> Any:
    return duration_of(packed[0]) if isinstance(packed, tuple) else packed


RULES = {
    rule.__name__: rule
    for rule in (SlidingWindows, ExpandingWindows, DyadicWindows, EqualWindows, TilingWindows, SpanWindows)
}
