"""The arguments of a signature kernel as one list of transformed paths, and their gradients back."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import wide
from .._base.arguments import check_column_order, element_name
from .._base.arrays import Array, Floats, Integers, as_intp, split_rows
from .._base.errors import InputError
from .._base.limits import require_rows
from .._paths.loading import read_paths
from .._paths.path_batch import PathBatch
from .._paths.paths import Paths
from .._paths.transform import Transform
from .._paths.transformed import pulled_back, transformed

Namer = Callable[[int], str]  # of a sample's paths, by their flat indices


class KernelPaths(NamedTuple):
    """The paths of X, and then any of Y. One that is not finite has been replaced by zeros."""

    samples: Sequence[Paths]
    transform: Transform
    points: Array  # in float64, or in the dtype `WIDE`
    starts: Integers
    lengths: Integers
    is_finite: Array
    namers: Sequence[Namer]  # one for each sample, or none to name paths by their places in X and Y

    @classmethod
    def of(cls, samples: Sequence[Paths], transform: Transform, namers: Sequence[Namer] = ()) -> "KernelPaths":
        count, d = sum(sample.point_count for sample in samples), transform.dimension(samples[0].channels)
        require_rows(count * transform.segment_moves, 6 * d, 8, "a copied point")
        points = wide.concatenated([transformed(sample, transform) for sample in samples])
        points = points if points.dtype == wide.WIDE else points.astype(np.float64, copy=False)
        lengths = np.concatenate([transform.steps(sample.extents()[1]) + 1 for sample in samples])
        starts, is_finite = np.cumsum(lengths) - lengths, np.ones(len(lengths), bool)
        if not (are_finite := np.isfinite(wide.rounded(points))).all():
            is_finite = np.logical_and.reduceat(are_finite.all(axis=1), as_intp(starts))
            points[~is_finite.repeat(as_intp(lengths))] = 0
        return cls(samples, transform, points, starts, lengths, is_finite, namers)

    def has_distinct(self, count: int) -> bool:
        """Tell whether there are at least so many different paths."""
        seen: set[bytes] = set()
        for path in split_rows(self.points, self.lengths):
            seen.add(path.tobytes())
            if len(seen) == count:
                return True
        return False

    def name(self, path: int) -> str:
        which = int(path >= self.samples[0].size)
        index = path - which * self.samples[0].size
        return self.namers[which](index) if self.namers else element_name("XY"[which], index, self.samples[which].axes)

    def pulled_back(self, bar: Floats) -> Floats:
        """Take a gradient of the points to that of all the samples' own, end to end."""
        return pulled_back(bar, np.concatenate([sample.extents()[1] for sample in self.samples]), self.transform)


def read_sample(sample: Any, name: str) -> Paths:
    try:
        return read_paths(sample)
    except InputError as error:
        raise InputError(re.sub(r"\bpath(?=[][]| must| requires| is being)", name, str(error))) from None


def read_samples(
    given: Sequence[Any], transform: Transform, read: Callable[[Any, str], Paths] = read_sample
) -> list[Paths]:
    """Check X and any Y, alone and against each other."""
    samples = list(map(read, given, "XY"))
    check_samples(samples[0], samples[-1], transform)
    check_column_order(map(named_part, given), "XY")
    return samples


def check_samples(x: Paths, y: Paths, transform: Transform) -> None:
    """Check that two samples have the same channels, and that their times can be in one unit."""
    if x.channels != y.channels:
        raise InputError(f"X and Y must have the same channels, but X has {x.channels} and Y has {y.channels}")
    if transform.time and (x.stamps is None) != (y.stamps is None):
        raise InputError("with time=True, X and Y must both have stamps or both have none, but only one has them")
    if transform.time and (x.clock is None) != (y.clock is None):
        raise InputError(
            "with time=True, X and Y must have stamps of one kind, but one has datetimes or durations, which count in "
            "seconds, and the other has numbers: convert one of the columns"
        )


def arranged_gradients(bar: Any, samples: Sequence[Paths], split: Callable[[Any, Any], Any] = split_rows) -> Any:
    """Give X and any Y their own parts of a gradient, shaped like them."""
    parts = split(bar, [sample.point_count for sample in samples])
    bars = [sample.arranged(part, split) for sample, part in zip(samples, parts, strict=True)]
    return bars[0] if len(bars) == 1 else tuple(bars)


class _Columns(NamedTuple):
    """Stands for a frame where only the names of its columns matter."""

    shape: tuple[int, int]
    columns: Sequence[Any]


def named_part(sample: Any) -> Any:
    if isinstance(sample, PathBatch):
        return _Columns((0, 0), sample.channels)
    is_listed = isinstance(sample, (list, tuple)) or len(getattr(sample, "shape", ())) == 1
    return next(iter(sample)) if is_listed else sample
