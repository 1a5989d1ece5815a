"""A checked batch of paths, and the stretches of it that the drivers are given."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, Integers


class Augmentation(NamedTuple):
    lead_lag: bool = False
    time: bool = False
    basepoint: bool = False

    def dimension(self, channels: int) -> int:
        return channels * (1 + self.lead_lag) + self.time

    def steps(self, points: int) -> int:
        return (points - 1) * (1 + self.lead_lag) + self.basepoint

    def steps_of(self, points: Integers) -> Integers:
        return (points - 1) * (1 + self.lead_lag) + self.basepoint

    def moves_of(self, points: Integers) -> Integers:
        """The steps over which time runs."""
        return (points - 1) * (1 + self.lead_lag)


class Batch(NamedTuple):
    """Paths as ranges of the rows of `points`: all `length` long and end to end, unless `ragged` lists them."""

    points: Array
    paths: int
    length: int
    ragged: tuple[Integers, Integers] | None = None  # starts and lengths

    def extents(self) -> tuple[Integers, Integers]:
        if self.ragged is not None:
            return self.ragged
        return np.arange(self.paths, dtype=np.int64) * self.length, np.full(self.paths, self.length, dtype=np.int64)


class Segments(NamedTuple):
    """What `_kernels.lanes` reads. Without a table there are `paths` segments of `length` points."""

    points: Array
    paths: int
    length: int
    table: Integers | None
    augmentation: Augmentation
    prefixes: bool

    def sizes(self) -> tuple[int, int]:
        """The mean number of steps, and the greatest."""
        if self.table is None:
            return (self.augmentation.steps(self.length),) * 2
        lengths = self.table[:, 1]
        return self.augmentation.steps(-(-int(lengths.sum()) // self.paths)), self.augmentation.steps(int(lengths[0]))

    def first_points(self) -> Integers:
        """Of a table's segments, in the order of their rows of results."""
        assert self.table is not None
        points = np.empty(self.paths, dtype=np.int64)
        points[self.table[:, 2]] = self.table[:, 0]
        return points


def listed_segments(
    points: Array,
    starts: Integers,
    lengths: Integers,
    time_steps: Integers | int,
    from_origin: Array | bool,
    augmentation: Augmentation,
    prefixes: bool = False,
) -> Segments:
    """The four fields broadcast to the shape of `starts`. Time runs from 0 to 1 in `time_steps` steps."""
    table = np.empty((*starts.shape, 5), dtype=np.int64)
    table[..., 0], table[..., 1], table[..., 3], table[..., 4] = starts, lengths, time_steps, from_origin
    table = table.reshape(-1, 5)
    if prefixes:
        steps = augmentation.steps_of(table[:, 1])
        table[:, 2] = np.cumsum(steps) - steps
    else:
        table[:, 2] = np.arange(len(table))
    # Longest first: neighbours share lanes with little padding, and threads finish together.
    table = table.take(np.argsort(-table[:, 1], kind="stable"), axis=0)
    return Segments(points, len(table), 0, table, augmentation, prefixes)


def whole_paths(batch: Batch, augmentation: Augmentation, prefixes: bool) -> Segments:
    if batch.ragged is None:
        return Segments(batch.points, batch.paths, batch.length, None, augmentation, prefixes)
    starts, lengths = batch.ragged
    moves = augmentation.moves_of(lengths)
    return listed_segments(batch.points, starts, lengths, moves, augmentation.basepoint, augmentation, prefixes)
