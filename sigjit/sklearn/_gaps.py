"""Drop the padding of paths, and fill their gaps."""

from collections.abc import Iterator

import numpy as np

from .._base import wide
from .._base.arrays import Array, Integers, as_intp
from .._base.errors import InputError
from .._paths.paths import time_between
from ._samples import Samples

_POINTS_AT_ONCE = 2**14


def without_padding(samples: Samples) -> Samples:
    """Drop each path's last points that are NaN in every channel, down to one point. A stamp marks a real point."""
    if not samples.has_gaps or samples.paths.stamps is not None:
        return samples
    rows, (starts, lengths) = samples.rows(), samples.paths.extents()
    if not np.isnan(wide.rounded(rows)[starts + lengths - 1]).all(axis=1).any():
        return samples
    is_measured = ~np.asarray(np.isnan(wide.rounded(rows)).all(axis=1))
    is_measured[starts] = True
    run_ends = np.flatnonzero(is_measured & np.append(~is_measured[1:], True)) + 1
    stops = starts + lengths
    kept = np.where(is_measured[stops - 1], stops, run_ends[np.searchsorted(run_ends, stops, "right") - 1]) - starts
    is_kept = np.tile([True, False], len(starts)).repeat(as_intp(np.stack([kept, lengths - kept], axis=1).ravel()))
    return samples.with_points(rows[is_kept], kept)


def filled(samples: Samples, means: Array | None, *, linear: bool) -> Samples:
    """Fill each gap from its own path and channel. Where they have no value to give, the channel's mean stands."""
    if not samples.has_gaps:
        return samples
    points, (starts, lengths) = samples.rows(), samples.paths.extents()
    rows = wide.widened(points).copy() if wide.is_wide(points) else points.astype(np.float64)
    for channel in range(samples.channels):
        for gaps, before, after in _neighbours(np.isnan(wide.rounded(rows)[:, channel])):
            paths = np.searchsorted(starts, gaps, "right") - 1
            # A neighbour in another path does not count.
            has_before, has_after = before >= starts[paths], (after < starts[paths] + lengths[paths]) & linear
            before = np.where(has_before, before, np.where(has_after, after, gaps))
            values, after = rows[:, channel], np.where(has_after, after, before)
            fills = _between(values, before, gaps, after, samples.paths.stamps) if linear else values[before]
            rows = _with(rows, gaps, channel, fills)
            if len(lacking := np.flatnonzero(~(has_before | has_after))):
                if means is None:
                    raise _no_mean(samples, channel, paths[lacking[0]])
                rows = _with(rows, gaps[lacking], channel, means[channel : channel + 1])
    return samples.with_points(rows, lengths)


def _neighbours(is_gap: Array) -> Iterator[tuple[Integers, Integers, Integers]]:
    """Yield the gaps a slab at a time, with the known points before and after each. Those may lie outside the array."""
    earlier, later = -1, 0
    for start in range(0, len(is_gap), _POINTS_AT_ONCE):
        slab, stop = is_gap[start : start + _POINTS_AT_ONCE], min(start + _POINTS_AT_ONCE, len(is_gap))
        if later < stop:
            later = stop + int(is_gap[stop:].argmin()) if stop < len(is_gap) else stop
            later = len(is_gap) if later < len(is_gap) and is_gap[later] else later
        known, gaps = np.concatenate([[earlier], start + np.flatnonzero(~slab), [later]]), np.flatnonzero(slab)
        known_before, earlier = gaps - np.arange(len(gaps)), known[-2]
        if len(gaps):
            yield start + gaps, known[known_before], known[known_before + 1]


def _between(values: Array, before: Integers, gaps: Integers, after: Integers, stamps: Array | None) -> Array:
    start, now, stop = (places if stamps is None else stamps[places] for places in (before, gaps, after))
    spans = time_between(start, stop)
    shares = np.divide(time_between(start, now), spans, out=np.zeros(len(gaps)), where=spans > 0)
    return wide.added(values[before], shares * wide.difference(values[after], values[before]))


def _with(rows: Array, places: Integers, channel: int, new: Array) -> Array:
    """Assign in place, unless the rows must first be widened."""
    if wide.WIDE in (rows.dtype, new.dtype):
        rows, new = wide.widened(rows), wide.widened(new)
    rows[places, channel] = new
    return rows


def _no_mean(samples: Samples, channel: int, path: int) -> InputError:
    return InputError(
        f"channel {samples.channel_name(channel)} of {samples.path_name(path)} starts with NaN, where its training "
        'mean should stand, but this transformer has none, since it was fitted with missing="error" or by sigjit 0.2: '
        "fit again"
    )
