"""What `fit` learns of the channels' sizes, and the paths that are standardised by it."""

from typing import NamedTuple

import numpy as np

from .._base import wide
from .._base.arrays import Array, Floats
from .._base.errors import InputError
from .._paths.paths import Paths, time_between
from ._samples import Samples

_ROUNDING_NOISE = 4 * np.finfo(np.float64).eps  # of a channel's size


class Means(NamedTuple):
    """Each channel's mean is the sum of two floats, as in the dtype `WIDE`. Lists are for the sake of pickles."""

    rounded: list[float]
    rests: list[float]

    def array(self) -> Array:
        return np.array(list(zip(*self, strict=True)), wide.WIDE) if any(self.rests) else np.array(self.rounded)


class Scaling(NamedTuple):
    """What centred paths are divided by."""

    deviations: list[float]
    span: float  # the unit of the stamps


def learn(samples: Samples) -> tuple[Means, Scaling]:
    """Find each channel's mean and deviation, leaving out the gaps, and the median span of the stamps."""
    columns = samples.columns()
    anchors = np.fmin.reduce(wide.rounded(columns), axis=1)
    for channel in np.flatnonzero(np.isnan(anchors))[:1]:
        raise InputError(
            f"channel {samples.channel_name(channel)} is NaN in every training path, so no value can fill its gaps: "
            "leave it out"
        )
    # Integers have no rounding noise, however large they are.
    is_exact = np.full(len(columns), samples.paths.points.dtype.kind in "iu")
    # Once a channel is moved and shrunk to about [0, 1], no offset can take its digits, and no square can overflow.
    if columns.dtype == wide.WIDE:
        is_exact |= columns["rest"].any(axis=1)
        columns = wide.difference(columns, anchors[:, None])
    else:
        columns -= anchors[:, None]
    widths = np.fmax.reduce(columns, axis=1) - np.fmin.reduce(columns, axis=1)
    is_constant = widths <= np.where(is_exact, 0, _ROUNDING_NOISE * np.abs(anchors))
    widths[widths == 0] = 1
    columns /= widths[:, None]
    centres, spreads = _moments(columns)
    means = wide.widened(wide.added(anchors, widths * centres))
    deviations = np.where(is_constant, 1, widths * spreads)
    span, paths = 0.0, samples.paths
    if (stamps := paths.stamps) is not None:
        starts, lengths = paths.extents()
        span = float(np.median(time_between(stamps[starts], stamps[starts + lengths - 1]) / paths.ticks_per_unit))
    return Means(means["rounded"].tolist(), means["rest"].tolist()), Scaling(deviations.tolist(), span or 1.0)


def _moments(columns: Floats) -> tuple[Floats, Floats]:
    """Return each row's mean and deviation, and overwrite it. `nanmean` and `nanstd` would each copy it."""
    is_gap = np.isnan(columns)
    counts = columns.shape[1] - np.count_nonzero(is_gap, axis=1)
    np.putmask(columns, is_gap, 0)
    means = columns.sum(axis=1) / counts
    columns -= means[:, None]
    np.putmask(columns, is_gap, 0)
    return means, np.sqrt(np.square(columns, out=columns).sum(axis=1) / counts)


def standardised(samples: Samples, means: Array, scaling: Scaling) -> Paths:
    points = wide.difference(samples.rows(), means)
    points /= scaling.deviations
    return _in_spans(points, samples, scaling)


def scaled_exactly(samples: Samples, scaling: Scaling) -> tuple[Paths, Floats]:
    """Divide each channel by a power of two near its deviation, and return what it must still be divided by.

    This rounds no point. So a path that all but closes keeps its displacement, and epoch nanoseconds keep their steps.
    """
    divisors, exponents = np.frexp(scaling.deviations)
    rows = samples.rows()
    if not wide.is_wide(rows):
        return _in_spans(np.ldexp(rows.astype(np.float64, copy=False), -exponents), samples, scaling), divisors
    points, rows = np.empty(rows.shape, wide.WIDE), wide.widened(rows)
    points["rounded"], points["rest"] = np.ldexp(rows["rounded"], -exponents), np.ldexp(rows["rest"], -exponents)
    return _in_spans(points, samples, scaling), divisors


def _in_spans(points: Array, samples: Samples, scaling: Scaling) -> Paths:
    return samples.paths._replace(points=points, ticks_per_unit=samples.paths.ticks_per_unit * scaling.span)
