"""A checked batch of paths, and its windows. Without their values, the same types describe a shape."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import wide
from .._base.arrays import Array, Floats, Integers, Shape, as_intp, concatenated_ranges, product, split_rows, total
from .._base.errors import InputError
from .._base.limits import require_memory
from .._runtime.drivers import survey_windows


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
    def of(cls, windows: Integers, counts: Integers | None = None) -> "WindowPattern":
        """Survey windows that the paths share, or so many for each path. There must be at least one."""
        if counts is None:
            return cls(*survey_windows(windows, np.array([len(windows)], np.int64))[0].tolist())
        return cls(*survey_windows(windows, counts).T)


class Windows(NamedTuple):
    """Ranges of points, counted from each path's first. Rules, pairs and intervals all come to this.

    While a framework traces, lists stand for arrays, and what it hides or the result's shape does not need is None.
    """

    ranges: Any  # (start, stop) pairs
    number: Any  # that the paths share
    counts: Any = None  # in place of that, if each path has its own, which then lie end to end
    room: Any = None  # the most points that one could have, unless the ranges themselves decide that
    trims: Array | None = None  # for intervals, a `Trim` of the drivers for each window
    pattern: WindowPattern | None = None  # if they can all go by one design

    @classmethod
    def of(cls, ranges: Integers, counts: Integers | None, room: int | None, trims: Array | None = None) -> "Windows":
        """Shared windows go by one design, unless some are empty."""
        pattern = WindowPattern.of(ranges) if counts is None and len(ranges) else None
        return cls(ranges, len(ranges), counts, room, trims, pattern if pattern and pattern.shortest > 0 else None)

    def sizes(self) -> Any:
        ranges = self.ranges
        return [stop - start for start, stop in ranges] if isinstance(ranges, list) else ranges[:, 1] - ranges[:, 0]

    def for_each(self, values: Array, paths: int) -> Array:
        """Repeat values that go with `ranges`, as far as is needed to give one to each window of so many paths."""
        return values if self.counts is not None or paths == 1 else np.tile(values, (paths, *[1] * (values.ndim - 1)))


class Paths(NamedTuple):
    """Ranges of one list of points: all `longest` long and end to end, unless there are `starts` and `lengths`.

    Without `points` it is a shape. While a framework traces, its sizes may be symbols, and its lengths a list.
    """

    axes: Shape
    longest: Any
    channels: int
    points: Any = None  # as the user gave them: an array of paths or of all their points, or a list of paths
    starts: Integers | None = None
    lengths: Any = None
    is_ragged: bool = False  # the paths differ in length, and have no padding
    stamps: Array | None = None  # float64 or int64: one for each point, or `longest` that the paths share
    ticks_per_unit: float = 1.0  # a difference of stamps is divided by this
    clock: Any = None  # a `Clock`, if the stamps are the ticks of datetimes or durations
    windows: Windows | None = None
    stamp_type: str = ""  # the narrow floats that the stamps came in, if any
    of_events: bool = False  # each of the `points` is the letter and the amount of the step that leads there

    @classmethod
    def end_to_end(cls, points: Any, lengths: Integers, channels: int | None = None, **timing: Any) -> "Paths":
        """Describe paths that have no padding. The batch has the shape of `lengths`."""
        counts, longest = lengths.astype(np.int64, copy=False).ravel(), int(lengths.max(initial=1))
        paths = cls(lengths.shape, longest, channels or points.shape[-1], points, **timing)
        if counts.min(initial=longest) == longest:
            return paths
        return paths._replace(starts=np.cumsum(counts) - counts, lengths=counts, is_ragged=True)

    @property
    def size(self) -> Any:
        return product(self.axes)

    @property
    def shape(self) -> Shape:
        return *self.axes, self.longest, self.channels

    @property
    def point_count(self) -> Any:
        """Count the points, padding included."""
        return total(self.lengths) if self.is_ragged else self.size * self.longest

    def extents(self) -> tuple[Integers, Integers]:
        if self.starts is not None:
            return self.starts, self.lengths
        return np.arange(self.size, dtype=np.int64) * self.longest, np.full(self.size, self.longest, dtype=np.int64)

    def rows(self) -> Array:
        """Return all the points as a matrix in C order: of float32 or float64, unless that would round them."""
        if not isinstance(self.points, np.ndarray):
            require_memory(self.point_count * self.channels * 8, "a copy of the paths")
            return np.ascontiguousarray(wide.concatenated(self.points))
        points = self.points if wide.is_wide(self.points) else contiguous(self.points, "path")
        return np.ascontiguousarray(points.reshape(-1, self.channels))

    def take(self, chosen: Any) -> "Paths":
        """Copy some paths, with their stamps, from a batch of one axis whose points are a matrix."""
        starts, lengths = self.extents()
        rows = as_intp(concatenated_ranges(starts[chosen], lengths[chosen]))
        stamps = None if self.stamps is None else self.stamps[rows]
        return self.with_points(self.points.take(rows, axis=0), lengths[chosen].copy())._replace(stamps=stamps)

    def with_points(self, points: Array, lengths: Integers) -> "Paths":
        """Describe other points that have the same stamps."""
        timing = {name: getattr(self, name) for name in ("stamps", "ticks_per_unit", "clock", "stamp_type")}
        return self.end_to_end(points, lengths, **timing)

    def elapsed(self) -> Floats:
        """Return each point's time since its path began. There must be a stamp for each, and no padding."""
        assert self.stamps is not None
        starts, lengths = self.extents()
        return time_between(self.stamps[starts].repeat(as_intp(lengths)), self.stamps) / self.ticks_per_unit

    def arranged(self, rows: Any, split: Callable[[Any, Any], Any] = split_rows) -> Any:
        """Shape a row for each point, such as a gradient, like the paths."""
        return split(rows, self.lengths) if self.is_ragged else rows.reshape(*self.axes, self.longest, rows.shape[-1])


class HoldsPaths:
    """What the loader knows of a `PathBatch`, which a short script never imports."""

    _paths: Paths  # whose points are a matrix. Integers that float64 would round stay wide


class HoldsEvents:
    """What the loader knows of `Events`."""

    def _paths_for(self, transform: Any, given: Any) -> Paths:
        """Check that a `Transform` and some `IndexArrays` can go with events, and describe those."""
        raise NotImplementedError


class RefusedEvents(InputError, TypeError):
    """The path argument is both of a wrong type and not what was wanted."""

    def __init__(self, *_: object) -> None:
        super().__init__("Events go only to sigjit.sig and sigjit.logsig, without gradients: pass events.to_paths()")


def time_between(earlier: Array, later: Array) -> Floats:
    """Subtract stamps in their own type. As unsigned numbers, differences of integers cannot overflow."""
    steps = later - earlier
    return (steps.view(f"u{steps.itemsize}") if steps.dtype.kind == "i" else steps).astype(np.float64, copy=False)


def is_contiguous(array: Array) -> bool:
    """Tell whether the drivers can read an array as it is."""
    return array.dtype.char in "fd" and array.dtype.isnative and array.flags.c_contiguous and array.flags.aligned


def contiguous(array: Array, name: str) -> Array:
    """Return the array in C order and aligned: in float32 if it came so, and otherwise in float64."""
    if is_contiguous(array):
        return array
    wanted = np.dtype(np.float32 if array.dtype.char == "f" else np.float64)
    require_memory(array.size * wanted.itemsize, f"a {wanted} copy of {name}, of shape {array.shape},")
    return np.array(array, dtype=wanted, order="C")
