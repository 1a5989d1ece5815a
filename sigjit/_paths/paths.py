"""A checked batch of paths, or of stretches of paths."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base import wide
from .._base.arrays import Array, Integers, as_intp
from .._base.limits import require_memory
from .._base.tuning import LARGEST_COPY_BYTES
from .._runtime.drivers import survey_windows
from .._runtime.reader import Reader

_Count = TypeVar("_Count", int, Integers)


class Augmentation(NamedTuple):
    lead_lag: bool = False
    time: bool = False
    basepoint: bool = False
    stamped: bool = False  # time goes by the paths' stamps

    @property
    def has_unit_time(self) -> bool:
        return self.time and not self.stamped

    def dimension(self, channels: int) -> int:
        return channels * (2 if self.lead_lag else 1) + int(self.time)

    def moves(self, points: _Count) -> _Count:
        """Count the steps over which time runs."""
        return (points - 1) * (2 if self.lead_lag else 1)

    def steps(self, points: _Count) -> _Count:
        return self.moves(points) + int(self.basepoint)

    def first_rows(self, lengths: Integers) -> Integers:
        """Return where the prefixes of each path begin, if those of all lie end to end."""
        steps = self.steps(lengths)
        return np.cumsum(steps, dtype=np.int64) - steps


class WindowPattern(NamedTuple):
    """What a plan needs to know of one path's windows; or in arrays, of each path's. Sizes are in points."""

    number: Any
    first: Any
    end: Any
    shortest: Any
    longest: Any
    points: Any  # in all
    start_step: Any  # from each window to the next, or -1 if that changes
    stop_step: Any

    @classmethod
    def of(cls, windows: Integers, counts: Integers | None = None) -> WindowPattern:
        """Survey windows that the paths share, or so many for each path. There must be at least one."""
        if counts is None:
            return cls(*survey_windows(windows, np.array([len(windows)], np.int64))[0].tolist())
        return cls(*survey_windows(windows, counts).T)


class Batch(NamedTuple):
    """Paths as ranges of one list of points: all `longest` long and end to end, unless `starts` lists them."""

    arrays: Array | Sequence[Array]  # as the user gave them: an array of paths or of all points, or one for each path
    axes: tuple[int, ...]
    longest: int
    channels: int
    starts: Integers | None = None
    lengths: Integers | None = None
    stamps: Array | None = None  # float64 or int64: one for each point, or `longest` that the paths share
    windows: Integers | None = None  # counted from each path's first point
    window_counts: Integers | None = None  # if each path has its own windows, which then lie end to end
    pattern: WindowPattern | None = None  # of the windows, if they can all go by one design
    trims: Array | None = None  # for each window or stretch of an interval, a `Trim` as in interfaces.pxd
    points: Any = None  # the arrays as the drivers read them, once they are `loaded`
    time_steps: Integers | None = None  # for stretches, the steps in which time would run from 0 to 1
    from_origin: Array | None = None  # for stretches, which ones have the basepoint
    first_rows: Integers | None = None  # for prefixes, where each path's rows begin, if `starts` lists the paths
    marks: tuple[int, int] = (1, 1)  # for prefixes, the steps to the first and from each to the next
    states: Array | None = None  # for prefixes, the value that each stretch starts from
    start_points: Integers | None = None  # and where the path begins that it resumes
    ticks_per_unit: float = 1.0  # a difference of stamps is divided by this

    @property
    def paths(self) -> int:
        return prod(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.axes, self.longest, self.channels

    @property
    def is_ragged_list(self) -> bool:
        """Tell whether the paths differ in length and have no padding."""
        return self.lengths is not None and self.point_count < self.paths * self.longest

    @property
    def point_count(self) -> int:
        return self.arrays.size // self.channels if isinstance(self.arrays, np.ndarray) else sum(map(len, self.arrays))

    def extents(self) -> tuple[Integers, Integers]:
        if self.starts is not None and self.lengths is not None:
            return self.starts, self.lengths
        return np.arange(self.paths, dtype=np.int64) * self.longest, np.full(self.paths, self.longest, dtype=np.int64)

    def loaded(self, largest_copy: float = LARGEST_COPY_BYTES) -> Batch:
        """Fill in `points`. Large arrays that would need converting are read in place, and wide ones stay wide."""
        arrays, size = self.arrays, self.point_count * self.channels * 8
        points: Any
        if isinstance(arrays, np.ndarray) and size > largest_copy and not is_plain(arrays):
            points = Reader([arrays])
        elif isinstance(arrays, np.ndarray):
            points = (arrays if wide.is_wide(arrays) else plain(arrays, "path")).reshape(-1, self.channels)
        elif size > largest_copy and len(set(map(attrgetter("dtype"), arrays))) == 1:
            points = Reader(arrays)
        else:
            require_memory(size, "a copy of the paths")
            points = wide.concatenated(arrays)
        return self._replace(points=points if isinstance(points, Reader) else np.ascontiguousarray(points))

    def stretches(self, starts: Integers, lengths: Any, time_steps: Any = None, from_origin: Any = None) -> Batch:
        """Describe other ranges of the same points. The later arguments broadcast to the shape of `starts`."""
        lengths, time_steps, from_origin = (_spread(own, starts.shape) for own in (lengths, time_steps, from_origin))
        extents = (starts.size,), int(lengths.max()), self.channels, starts.ravel(), lengths
        tables = {"stamps": self.stamps, "time_steps": time_steps, "from_origin": from_origin}
        return Batch(self.arrays, *extents, points=self.points, ticks_per_unit=self.ticks_per_unit, **tables)

    def window_sizes(self) -> Integers:
        assert self.windows is not None
        return self.windows[:, 1] - self.windows[:, 0]

    def for_each_window(self, values: Array) -> Array:
        """Repeat values that go with `windows`, as far as is needed to give one to each window of each path."""
        if self.window_counts is not None or self.paths == 1:
            return values
        return np.tile(values, (self.paths, *[1] * (values.ndim - 1)))

    def window_stretches(self) -> Batch:
        assert self.windows is not None
        bases, counts = self.extents()[0], self.window_counts
        starts = (bases[:, None] if counts is None else bases.repeat(as_intp(counts))) + self.windows[:, 0]
        trims = None if self.trims is None else self.for_each_window(self.trims)
        return self.stretches(starts, self.window_sizes())._replace(trims=trims)


def _spread(values: Any, shape: tuple[int, ...]) -> Any:
    """Do as `np.full` and `ravel`, in a fraction of the time."""
    if values is None:
        return None
    spread = np.empty(shape, np.int64)
    spread[...] = values
    return spread.ravel()


def is_plain(array: Array) -> bool:
    """Tell whether the drivers can read an array as it is."""
    return array.dtype.char in "fd" and array.dtype.isnative and array.flags.c_contiguous and array.flags.aligned


def plain(array: Array, name: str) -> Array:
    """Return the array in C order and aligned: in float32 if it came so, and otherwise in float64."""
    if is_plain(array):
        return array
    wanted = np.dtype(np.float32 if array.dtype.char == "f" else np.float64)
    require_memory(array.size * wanted.itemsize, f"a {wanted} copy of {name}, of shape {array.shape},")
    return np.array(array, dtype=wanted, order="C")
