"""What the driver of a sweep reads: ranges of some paths' points, and how each is to be taken."""

from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .._base import tuning
from .._base.arrays import Array, Integers, as_intp
from .._paths.paths import Paths, is_contiguous
from .._runtime.reader import Reader


class Stretches(NamedTuple):
    """They are the `paths` themselves, all `longest` long and end to end, unless `starts` lists others."""

    paths: Paths
    points: Any  # a matrix, or a Reader
    size: int
    longest: int
    starts: Any = None
    lengths: Any = None
    trims: Array | None = None  # for those of an interval, a `Trim` of the drivers
    time_steps: Integers | None = None  # in which time would run from 0 to 1
    from_origin: Array | None = None  # which ones have the basepoint
    first_rows: Integers | None = None  # for prefixes, where the rows of each begin, if there are `starts`
    marks: tuple[int, int] = (1, 1)  # for prefixes, the steps to the first and from each to the next
    states: Array | None = None  # for prefixes, the value that each starts from
    start_points: Integers | None = None  # and where the path begins that it resumes

    @classmethod
    def whole(cls, paths: Paths, points: Any = None) -> "Stretches":
        """Take each path whole, and unless its points are given, load them."""
        points = _loaded(paths) if points is None else points
        return cls(paths, points, paths.size, paths.longest, paths.starts, paths.lengths)

    def extents(self) -> tuple[Integers, Integers]:
        return self.paths.extents() if self.starts is None else (self.starts, self.lengths)

    def at(self, starts: Integers, lengths: Any, time_steps: Any = None, from_origin: Any = None) -> "Stretches":
        """Describe other ranges of the same points. The later arguments broadcast to the shape of `starts`."""
        lengths, time_steps, from_origin = (_spread(each, starts.shape) for each in (lengths, time_steps, from_origin))
        extents = starts.size, int(lengths.max()), starts.ravel(), lengths
        return Stretches(self.paths, self.points, *extents, None, time_steps, from_origin)

    def of_windows(self) -> "Stretches":
        bases, windows = self.extents()[0], self.paths.windows
        assert windows is not None
        bases = bases[:, None] if windows.counts is None else bases.repeat(as_intp(windows.counts))
        trims = None if windows.trims is None else windows.for_each(windows.trims, self.size)
        return self.at(bases + windows.ranges[:, 0], windows.sizes())._replace(trims=trims)

    def in_memory(self) -> "Stretches":
        """Have the points in a matrix, however large."""
        return self._replace(points=self.paths.rows()) if isinstance(self.points, Reader) else self


def _loaded(paths: Paths) -> Any:
    """Large arrays that would need converting are read in place."""
    if paths.of_events:
        return paths.points
    arrays = [paths.points] if isinstance(paths.points, np.ndarray) else paths.points
    if 8 * paths.point_count * paths.channels <= tuning.LARGEST_COPY_BYTES:
        return paths.rows()
    is_read = (
        len(set(map(attrgetter("dtype"), arrays))) == 1 if arrays is paths.points else not is_contiguous(arrays[0])
    )
    return Reader(arrays) if is_read else paths.rows()


def _spread(values: Any, shape: tuple[int, ...]) -> Any:
    """Do as `np.full` and `ravel`, in a fraction of the time."""
    if values is None:
        return None
    spread = np.empty(shape, np.int64)
    spread[...] = values
    return spread.ravel()
