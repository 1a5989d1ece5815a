"""The arguments of a signature kernel as one list of transformed paths, and their gradients back."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import wide
from .._base.arguments import check_column_order, element_name
from .._base.arrays import Array, Floats, Integers, as_intp, concatenated_ranges, split_rows
from .._base.errors import InputError
from .._base.limits import require_rows
from .._paths.loading import described, read_paths
from .._paths.path_batch import PathBatch
from .._paths.paths import Paths
from .._paths.shapes import IndexArrays
from .._paths.transform import Transform
from .._paths.transformed import pulled_back, transformed
from .requests import check_scale

Namer = Callable[[int], str]  # of a sample's paths, by their flat indices


class KernelPaths(NamedTuple):
    """The paths of X, and then any of Y. One that is not finite has been replaced by zeros."""

    samples: Sequence[Paths]
    transform: Transform
    points: Array  # in float64, or in the dtype `WIDE`
    starts: Integers
    lengths: Integers
    is_finite: Array
    scale: Sequence[float]
    namers: Sequence[Namer]  # one for each sample, or none to name paths by their places in X and Y

    @classmethod
    def of(
        cls, samples: Sequence[Paths], transform: Transform, namers: Sequence[Namer] = (), scale: Sequence[float] = ()
    ) -> "KernelPaths":
        check_scale(len(scale), samples[0].channels)
        count, d = sum(sample.point_count for sample in samples), transform.dimension(samples[0].channels)
        require_rows(count * transform.segment_moves, 6 * d, 8, "a copied point")
        points = wide.concatenated([transformed(_unpadded(sample, scale), transform) for sample in samples])
        points = points if points.dtype == wide.WIDE else points.astype(np.float64, copy=False)
        lengths = np.concatenate([transform.steps(sample.extents()[1]) + 1 for sample in samples])
        starts, is_finite = np.cumsum(lengths) - lengths, np.ones(len(lengths), bool)
        if not (are_finite := np.isfinite(wide.rounded(points))).all():
            is_finite = np.logical_and.reduceat(are_finite.all(axis=1), as_intp(starts))
            points[~is_finite.repeat(as_intp(lengths))] = 0
        return cls(samples, transform, points, starts, lengths, is_finite, scale, namers)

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
        bar = pulled_back(bar, np.concatenate([sample.extents()[1] for sample in self.samples]), self.transform)
        bar = bar * self.scale if self.scale else bar
        if not any(map(_is_padded, self.samples)):
            return bar
        firsts = np.cumsum([0, *(sample.point_count for sample in self.samples)])
        rows = [
            first + concatenated_ranges(*sample.extents()) for first, sample in zip(firsts, self.samples, strict=False)
        ]
        padded = np.zeros((firsts[-1], bar.shape[1]))
        padded[np.concatenate(rows)] = bar
        return padded


def _is_padded(sample: Paths) -> bool:
    return sample.lengths is not None and not sample.is_ragged


def _unpadded(sample: Paths, scale: Sequence[float]) -> Paths:
    """Drop the padding, and scale the points. A product that was rounded would blur the steps of a path far from 0."""
    sample = sample._replace(points=sample.rows()).take(slice(None)) if _is_padded(sample) else sample
    return sample._replace(points=wide.multiplied(sample.rows(), np.array(scale))) if scale else sample


def lengths_of_each(lengths: Any, count: int) -> list[Any]:
    """Return the lengths of X and of any Y. Either may be None."""
    if count == 1 or lengths is None:
        return [lengths] * count
    if not isinstance(lengths, (list, tuple)) or len(lengths) != 2:
        raise InputError("with both X and Y, lengths must be a pair: those of X and those of Y, or None for either")
    return list(lengths)


def read_sample(sample: Any, name: str) -> Paths:
    try:
        return read_paths(sample)
    except InputError as error:
        raise InputError(re.sub(r"\bpath(?=[][]| must| requires| is being)", name, str(error))) from None


def read_samples(
    given: Sequence[Any], transform: Transform, read: Callable[[Any, str], Paths] = read_sample, lengths: Any = None
) -> list[Paths]:
    """Check X and any Y, alone and against each other."""
    each = map(IndexArrays, lengths_of_each(lengths, len(given)))
    samples = list(map(described, map(read, given, "XY"), each))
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
    if transform.time and x.clock is not None and x.clock.unit_size != y.clock.unit_size:
        raise InputError(f"with time=True, X and Y must have one unit, but they have {x.clock.unit} and {y.clock.unit}")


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
