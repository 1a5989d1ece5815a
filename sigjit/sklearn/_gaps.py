"""Drop the padding of paths, and fill their gaps."""

import numpy as np

from .._base import wide
from .._base.arrays import Array, as_intp, concatenated_ranges
from .._base.errors import InputError
from .._paths.paths import time_between
from ._samples import Samples


def without_padding(samples: Samples) -> Samples:
    """Drop each path's last points that are NaN in every channel, down to one point. A stamp marks a real point."""
    if not samples.has_gaps or samples.paths.stamps is not None:
        return samples
    rows, (starts, lengths) = samples.rows(), samples.paths.extents()
    if not np.isnan(wide.rounded(rows)[starts + lengths - 1]).all(axis=1).any():
        return samples
    measured = np.where(np.isnan(wide.rounded(rows)).all(axis=1), 0, np.arange(len(rows)))
    lengths = np.maximum(np.maximum.reduceat(measured, as_intp(starts)) - starts, 0) + 1
    return samples.with_points(rows[concatenated_ranges(starts, lengths)], lengths)


def filled(samples: Samples, means: Array | None, *, linear: bool) -> Samples:
    """Fill each gap from its own path and channel. Where they have no value to give, the channel's mean stands."""
    if not samples.has_gaps:
        return samples
    values = samples.columns().reshape(-1)  # one channel of every path, then the next channel, and so on
    is_gap = np.isnan(wide.rounded(values))
    gaps = np.flatnonzero(is_gap)
    known = np.concatenate([[-1], np.flatnonzero(~is_gap), [len(values)]])
    known_before = gaps - np.arange(len(gaps))
    before, after = known[known_before], known[known_before + 1]

    # A neighbour in another path or channel does not count.
    (starts, lengths), count = samples.paths.extents(), len(values) // samples.channels
    channels = gaps // count
    points = gaps - channels * count
    paths = np.arange(len(starts)).repeat(as_intp(lengths))[points]
    firsts = gaps - points + starts[paths]
    has_before, has_after = before >= firsts, (after < firsts + lengths[paths]) & linear
    before = np.where(has_before, before, np.where(has_after, after, gaps))
    fills = values[before]
    if linear:
        after = np.where(has_after, after, before)
        stamps = samples.paths.stamps
        start, now, stop = (places if stamps is None else stamps[places % count] for places in (before, gaps, after))
        spans = time_between(start, stop)
        shares = np.divide(time_between(start, now), spans, out=np.zeros(len(gaps)), where=spans > 0)
        fills = wide.added(fills, shares * wide.difference(values[after], fills))
    values = _with(values, gaps, fills)
    if len(lacking := np.flatnonzero(~(has_before | has_after))):
        if means is None:
            raise InputError(
                f"channel {samples.channel_name(channels[lacking[0]])} of {samples.path_name(paths[lacking[0]])} "
                "starts with NaN, where its training mean should stand, but this transformer has none, since it was "
                'fitted with missing="error" or by sigjit 0.2: fit again'
            )
        values = _with(values, gaps[lacking], means[channels[lacking]])
    return samples.with_points(values.reshape(samples.channels, count).T, lengths)


def _with(values: Array, places: Array, new: Array) -> Array:
    """Assign in place, unless the values must first be widened."""
    if wide.WIDE in (values.dtype, new.dtype):
        values, new = wide.widened(values), wide.widened(new)
    values[places] = new
    return values
