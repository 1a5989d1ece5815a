"""A `Transform` applied to whole arrays of points, and its adjoint. Signature kernels need the points themselves."""

import numpy as np

from .._base import wide
from .._base.arrays import Array, Floats, Integers, as_intp, concatenated_ranges
from .paths import Paths
from .transform import Transform


def transformed(paths: Paths, transform: Transform) -> Array:
    """Return the new points of paths that have no padding, end to end. Time starts from 0."""
    points, lengths = paths.rows(), paths.extents()[1]
    if not any(transform):
        return points
    copies, moves, is_origin = _sources(lengths, transform)
    columns = [points[source] for source in copies]
    if transform.time and paths.stamps is not None:
        times = paths.elapsed()[:, None]
        columns.append(times[copies[0]] / 2 + times[copies[-1]] / 2)
    elif transform.time:
        counts = as_intp(transform.steps(lengths) + 1)
        columns.append((moves / np.maximum(transform.moves(lengths), 1).repeat(counts))[:, None])
    points = wide.concatenated(columns, axis=1)
    points[is_origin] = 0
    return points


def pulled_back(bar: Floats, lengths: Integers, transform: Transform) -> Floats:
    """Take a gradient of the new points to that of the points that they were made from."""
    if not any(transform):
        return bar
    (copies, _, is_origin), channels = _sources(lengths, transform), transform.channels(bar.shape[1])
    points_bar = np.zeros((int(lengths.sum()), channels))
    for number, source in enumerate(copies):
        np.add.at(points_bar, source[~is_origin], bar[~is_origin, number * channels : (number + 1) * channels])
    return points_bar


def _sources(lengths: Integers, transform: Transform) -> tuple[list[Integers], Integers, Array]:
    """Return for each new point the source of each copy of its channels, its moves, and if it is an origin."""
    counts = transform.steps(lengths) + 1
    moves = concatenated_ranges(np.full(len(counts), -int(transform.basepoint)), counts)
    starts, made = (np.cumsum(lengths) - lengths).repeat(as_intp(counts)), np.maximum(moves, 0)
    copies = [starts + made // 2, starts + (made + 1) // 2] if transform.lead_lag else [starts + made]
    return copies, made, moves < 0
