"""Paths of different lengths that carry their ids, channel names and stamps."""

from __future__ import annotations

from .._algebra.arrays import Array, Integers


class PathBatch:
    """Paths of different lengths, with their ids, channel names and stamps."""

    _points: Array  # (points, channels), with the paths end to end
    _lengths: Integers  # each at least 1
    _stamps: Array | None  # (points,), float64 or int64
