"""Rules for the `windows` option, which make half-open (start, stop) ranges of points."""

from typing import Any

import numpy as np

from .._base.arguments import integer
from .._base.arrays import Integers, as_intp, concatenated_ranges
from .._base.errors import TooLargeError, check_pickle_format
from .._base.limits import require_rows

_PICKLE_FORMAT = 1
_DEEPEST = 60


class WindowRule:
    """Gives each path the windows that suit its own length."""

    _parameters: dict[str, int]

    def _count(self, n: Any) -> Any:
        """Count the windows of a path of n points. It may be a symbol, or an array."""
        raise NotImplementedError

    def _counts(self, lengths: Integers) -> Integers:
        return np.full(lengths.shape, self._count(lengths), np.int64)

    def _text(self) -> str:
        return " ".join([type(self).__name__, *[f"{value}" for value in self._parameters.values()]])

    def _windows(self, lengths: Integers) -> Integers:
        """Return the windows of all those paths, end to end."""
        raise NotImplementedError

    def _longest(self, n: int) -> int:
        """Count the points of the longest window of a path of n points, or of any shorter one."""
        return n

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other) if isinstance(other, WindowRule) else NotImplemented

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in self._parameters.items())})"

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
        return self._parameters["size"]

    @property
    def step(self) -> int:
        return self._parameters["step"]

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

    def __init__(self, depth: int) -> None:
        self._parameters = {"depth": integer(depth, "depth", 0)}
        if self.depth > _DEEPEST:
            raise TooLargeError(f"a depth of {depth} would give each path 2^{self.depth + 1} - 1 windows")

    @property
    def depth(self) -> int:
        return self._parameters["depth"]

    def _count(self, n: Any) -> Any:
        return 2 ** (self.depth + 1) - 1

    def _windows(self, lengths: Integers) -> Integers:
        require_rows(len(lengths) * 2 ** (self.depth + 1), 6, 8, "a window")
        parts = 1 << np.arange(self.depth + 1, dtype=np.int64)
        places = concatenated_ranges(0 * parts, parts)[:, None] + np.arange(2)
        divisors = parts.repeat(as_intp(parts))[:, None]
        windows: Integers = (lengths[:, None, None] - 1) * places // divisors + np.arange(2)
        return windows.reshape(-1, 2)


RULES = {rule.__name__: rule for rule in (SlidingWindows, ExpandingWindows, DyadicWindows)}
