"""The arguments of a signature kernel as one list of augmented paths, and their gradients back."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import wide
from .._base.arguments import check_column_order, element_name
from .._base.arrays import Array, DType, Floats, Integers, Shape, as_intp, concatenated_ranges, split_rows
from .._base.errors import InputError
from .._base.limits import require_rows
from .._paths.loading import read_paths
from .._paths.path_batch import PathBatch
from .._paths.paths import Augmentation, Batch

Namer = Callable[[int], str]  # of a sample's paths, by their flat indices


class KernelPaths(NamedTuple):
    """The paths of X, and then any of Y. One that is not finite has been replaced by zeros."""

    batches: list[Batch]
    augmentation: Augmentation
    points: Array  # in float64, or in the dtype `WIDE`
    lengths: Integers
    is_finite: Array
    namers: Sequence[Namer]  # one for each sample, or none to name paths by their places in X and Y

    @property
    def starts(self) -> Integers:
        return np.cumsum(self.lengths) - self.lengths

    def has_distinct(self, count: int) -> bool:
        """Tell whether there are at least so many different paths."""
        seen: set[bytes] = set()
        for path in split_rows(self.points, self.lengths):
            seen.add(path.tobytes())
            if len(seen) == count:
                return True
        return False

    def name(self, path: int) -> str:
        which = int(path >= self.batches[0].paths)
        index = path - which * self.batches[0].paths
        return self.namers[which](index) if self.namers else element_name("XY"[which], index, self.batches[which].axes)

    def gradients(self, points_bar: Floats, dtype: DType) -> list[Any]:
        """Return the gradient of each argument, shaped like it."""
        given = np.concatenate([batch.extents()[1] for batch in self.batches])
        channels, bar = self.batches[0].channels, points_bar
        if any(self.augmentation):
            copies, _, is_origin = _sources(given, self.augmentation)
            bar = np.zeros((int(given.sum()), channels))
            for number, source in enumerate(copies):
                np.add.at(bar, source[~is_origin], points_bar[~is_origin, number * channels : (number + 1) * channels])
        bars = split_rows(bar.astype(dtype), np.array([batch.point_count for batch in self.batches]))
        return [
            own.reshape(batch.shape) if batch.lengths is None else split_rows(own, batch.lengths)
            for own, batch in zip(bars, self.batches, strict=True)
        ]


def read_samples(samples: Sequence[Any], augmentation: Augmentation, namers: Sequence[Namer] = ()) -> KernelPaths:
    batches = [_read(sample, name) for sample, name in zip(samples, "XY", strict=False)]
    check_channels(batches[0].channels, batches[-1].channels)
    check_column_order(map(named_part, samples), "XY")
    if augmentation.time:
        check_stamps(samples[0], samples[-1])
    d = augmentation.dimension(batches[0].channels)
    require_rows(sum(batch.point_count for batch in batches) * (1 + augmentation.lead_lag), 6 * d, 8, "a copied point")
    points = wide.concatenated([_augmented(batch, augmentation) for batch in batches])
    points = points if points.dtype == wide.WIDE else points.astype(np.float64, copy=False)
    lengths = np.concatenate([augmentation.steps(batch.extents()[1]) + 1 for batch in batches])
    is_finite = np.ones(len(lengths), bool)
    if not (are_finite := np.isfinite(wide.rounded(points))).all():
        is_finite = np.logical_and.reduceat(are_finite.all(axis=1), as_intp(np.cumsum(lengths) - lengths))
        points[~is_finite.repeat(as_intp(lengths))] = 0
    return KernelPaths(batches, augmentation, points, lengths, is_finite, namers)


def check_channels(x: int, y: int) -> None:
    if x != y:
        raise InputError(f"X and Y must have the same channels, but X has {x} and Y has {y}")


def check_stamps(X: Any, Y: Any) -> None:
    """Check that the times of two samples can be in one unit."""
    x, y = (isinstance(own, PathBatch) and own._stamps is not None for own in (X, Y))
    if x != y:
        raise InputError("with time=True, X and Y must both have stamps or both have none, but only one has them")
    if x and (X._clock is None) != (Y._clock is None):
        raise InputError(
            "with time=True, X and Y must have stamps of one kind, but one has datetimes or durations, which count in "
            "seconds, and the other has numbers: convert one of the columns"
        )


def check_paired_axes(x: Shape, y: Shape) -> None:
    if x != y:
        raise InputError(f"X and Y must have the same batch axes, but they have {x} and {y}")


def _read(sample: Any, name: str) -> Batch:
    try:
        return read_paths(sample).loaded(np.inf)
    except InputError as error:
        raise InputError(re.sub(r"\bpath(?=[][]| must| requires| is being)", name, str(error))) from None


class _Columns(NamedTuple):
    """Stands for a frame where only the names of its columns matter."""

    shape: tuple[int, int]
    columns: Sequence[Any]


def named_part(sample: Any) -> Any:
    if isinstance(sample, PathBatch):
        return _Columns((0, 0), sample.channels)
    is_listed = isinstance(sample, (list, tuple)) or len(getattr(sample, "shape", ())) == 1
    return next(iter(sample)) if is_listed else sample


def _sources(lengths: Integers, augmentation: Augmentation) -> tuple[list[Integers], Integers, Array]:
    """Return for each augmented point the source of each copy of its channels, its moves, and if it is an origin."""
    counts = augmentation.steps(lengths) + 1
    moves = concatenated_ranges(np.full(len(counts), -int(augmentation.basepoint)), counts)
    starts, made = (np.cumsum(lengths) - lengths).repeat(as_intp(counts)), np.maximum(moves, 0)
    copies = [starts + made // 2, starts + (made + 1) // 2] if augmentation.lead_lag else [starts + made]
    return copies, made, moves < 0


def elapsed(batch: Batch) -> Floats:
    """Return each point's time since its path began. Stamps are subtracted in their own type, and never decrease."""
    assert batch.stamps is not None
    starts, lengths = batch.extents()
    own = batch.stamps.view(np.uint64) if batch.stamps.dtype.kind == "i" else batch.stamps
    times: Floats = (own - own[starts].repeat(as_intp(lengths))) / batch.ticks_per_unit
    return times


def _augmented(batch: Batch, augmentation: Augmentation) -> Array:
    if not any(augmentation):
        return np.asarray(batch.points)
    lengths = batch.extents()[1]
    copies, moves, is_origin = _sources(lengths, augmentation)
    columns = [batch.points[source] for source in copies]
    if augmentation.time and batch.stamps is not None:
        times = elapsed(batch)[:, None]
        columns.append(times[copies[0]] / 2 + times[copies[-1]] / 2)
    elif augmentation.time:
        counts = as_intp(augmentation.steps(lengths) + 1)
        columns.append((moves / np.maximum(augmentation.moves(lengths), 1).repeat(counts))[:, None])
    points = wide.concatenated(columns, axis=1)
    points[is_origin] = 0
    return points
