"""Steps that turn paths into paths, and chain in a `Pipeline`."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted  # type: ignore[import-untyped, unused-ignore]

from .._base import arguments, wide
from .._base.arrays import Array, Floats, as_intp
from .._base.errors import InputError
from .._paths.path_batch import PathBatch, channel_places
from .._paths.paths import Paths
from .._stream.rolling import running_sums
from ._base import PathEstimator, random_state_of
from ._gaps import filled, without_padding
from ._labels import check_label_order
from ._samples import Samples, read_samples, refuse_gaps
from ._scaling import Means, Scaling, learn, standardised
from ._stored import distinct_names


class PathStep(PathEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A step that never looks ahead has `_points`, which may take unfinished points, and `_next` for a live feed."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__(auto_wrap_output_keys=None)  # a batch is no frame, whatever `set_output` says

    def set_output(self, *, transform: Any = None) -> Self:
        """Change nothing: a step gives a `sigjit.PathBatch`, whose ids index the pipeline's output."""
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and learn what the step needs. ``X`` is as for `SignatureTransformer`."""
        check_label_order(X, y)
        self._fit(samples := read_samples(X, False, True))
        self._note_input(X, samples)
        return self

    def transform(self, X: Any) -> PathBatch:
        """Return the new paths as a `sigjit.PathBatch`, with the ids and the stamps of ``X``."""
        check_is_fitted(self)
        self._check_channels(samples := read_samples(X, False, True))
        paths = self._paths(samples)
        return samples.as_batch(paths, self._names(samples.headers or range(samples.channels)), X)

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Array:
        """Name the channels of the new paths."""
        check_is_fitted(self)
        return np.array(self._names(self._channel_names(input_features)), dtype=object)

    def _fit(self, samples: Samples) -> None:
        pass

    def _names(self, channels: Sequence[Hashable]) -> Sequence[Hashable]:
        return channels

    def _paths(self, samples: Samples) -> Paths:
        points = self._points(samples, None)
        return samples.paths._replace(points=points, channels=points.shape[1])

    def _looks_ahead(self) -> str:
        """Say how the step reads later points, if it does."""
        return ""

    def _points(self, samples: Samples, is_last: Array | None) -> Array:
        """Return the new points. Only a row that `is_last` finishes its point, and so is seen by later ones."""
        raise NotImplementedError

    def _next(self, point: Samples, carried: Any) -> tuple[Array, Any]:
        """Take one point and what the earlier ones have left, which is None at first. Return both anew."""
        return self._points(point, None), None

    def _time_scale(self) -> float:
        return 1.0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.transformer_tags.preserves_dtype = True, []
        return tags


def _as_text(channels: Sequence[Hashable]) -> list[str]:
    return [name if isinstance(name, str) else f"x{place}" for place, name in enumerate(channels)]


def _floats(samples: Samples) -> Floats:
    return np.array(wide.rounded(samples.rows()), np.float64, order="C")


class FillGaps(PathStep):
    """Fills each NaN from its own path and channel, as the transformer's ``missing`` does.

    Where a path has no value to give, the channel's training mean stands. Without stamps, last points that are NaN in
    every channel are padding, and are dropped.

    Parameters
    ----------
    how : {"previous", "linear"}
        The value before; or interpolation, which looks ahead.
    counts : bool
        Add for each channel one that counts its values so far, named like ``x_count``. How often something was
        measured often says as much as its values do.

    Attributes
    ----------
    mean_ : array (channels,)

    Examples
    --------
    >>> FillGaps(counts=True).fit_transform([[[np.nan], [1], [np.nan], [3]]])[0].tolist()
    [[2.0, 0.0], [1.0, 1.0], [1.0, 1.0], [3.0, 2.0]]
    """

    __module__ = "sigjit.sklearn"

    def __init__(self, how: str = "previous", counts: bool = False) -> None:
        self.how = how
        self.counts = counts

    @property
    def mean_(self) -> Floats:
        return np.array(self._means[0])

    def _fit(self, samples: Samples) -> None:
        self._looks_ahead()
        arguments.flag(self.counts, "counts")
        self._means = tuple(learn(samples)[0])

    def _names(self, channels: Sequence[Hashable]) -> Sequence[Hashable]:
        names = _as_text(channels)
        return distinct_names([*names, *(f"{name}_count" for name in names)]) if self.counts else channels

    def _looks_ahead(self) -> str:
        if not isinstance(self.how, str) or self.how not in ("previous", "linear"):
            raise InputError(f'how must be "previous" or "linear", but it is {self.how!r:.40}')
        return 'interpolates towards later values: use how="previous"' * (self.how == "linear")

    def _paths(self, samples: Samples) -> Paths:
        return super()._paths(without_padding(samples))

    def _points(self, samples: Samples, is_last: Array | None) -> Array:
        points = filled(samples, Means(*self._means).array(), linear=bool(self._looks_ahead())).rows()
        if not self.counts:
            return points
        running_sums(counts := 1.0 - np.isnan(_floats(samples)), samples.lengths, is_last)
        return wide.concatenated([points, counts], axis=1)

    def _next(self, point: Samples, carried: Any) -> tuple[Array, Any]:
        before, counts = carried or (Means(*self._means).array()[None], 0.0)
        is_gap, both = np.isnan(_floats(point)), wide.concatenated([before, point.rows()])
        values, counts = np.where(is_gap, both[:1], both[1:]), counts + ~is_gap
        return wide.concatenated([values, counts], axis=1) if self.counts else values, (values, counts)


class ScalePaths(PathStep):
    """Brings paths to about unit size, so that no level of the signature drowns the others. Gaps stay.

    Parameters
    ----------
    by : {"channel", "path"}
        "channel" does as the transformer's ``scale``: it standardises each channel by the training points, and makes
        a later time channel count in median spans of the training paths. The stamps stay, so a span keeps its unit.
        "path" centres each path's bounding box and makes its longest side 1, which keeps a shape, such as a pen
        stroke's, and looks ahead.
    factor : float
        The points are then multiplied by it.

    Attributes
    ----------
    mean_, scale_ : arrays (channels,)
        By channel, what is subtracted and what is divided by. A constant channel has the scale 1.

    Examples
    --------
    >>> ScalePaths("path").fit_transform([[[0, 0], [4, 2]]])[0].tolist()
    [[-0.5, -0.25], [0.5, 0.25]]
    """

    __module__ = "sigjit.sklearn"
    _learnt: tuple[Any, Any]

    def __init__(self, by: str = "channel", factor: float = 1) -> None:
        self.by = by
        self.factor = factor

    @property
    def mean_(self) -> Floats:
        return np.array(self._learnt[0][0])

    @property
    def scale_(self) -> Floats:
        return np.array(self._learnt[1][0])

    def _fit(self, samples: Samples) -> None:
        self._factor()
        self.__dict__.pop("_learnt", None)
        if not self._looks_ahead():
            means, scaling = learn(samples)
            self._learnt = tuple(means), tuple(scaling)

    def _factor(self) -> float:
        factor = arguments.real_array(self.factor, "factor")
        if factor.ndim or not np.isfinite(factor):
            raise InputError(f"factor must be one finite number, but it is {self.factor!r:.40}")
        return float(factor)

    def _looks_ahead(self) -> str:
        if not isinstance(self.by, str) or self.by not in ("channel", "path"):
            raise InputError(f'by must be "channel" or "path", but it is {self.by!r:.40}')
        return 'reads the whole of each path: use by="channel"' * (self.by == "path")

    def _time_scale(self) -> float:
        return Scaling(*self._learnt[1]).span

    def _points(self, samples: Samples, is_last: Array | None) -> Array:
        if not hasattr(self, "_learnt"):
            raise InputError('by is "channel", but it was "path" in fit: fit again')
        points: Floats = standardised(samples, Means(*self._learnt[0]).array(), Scaling(*self._learnt[1])).points
        return np.multiply(points, self._factor(), out=points)

    def _paths(self, samples: Samples) -> Paths:
        if self._looks_ahead():
            return samples.paths._replace(points=self._in_boxes(samples))
        paths = super()._paths(samples)
        if paths.stamps is None or not self._has_stamps:
            return paths
        self._check_stamps(samples)
        return paths._replace(ticks_per_unit=paths.ticks_per_unit * self._time_scale())

    def _in_boxes(self, samples: Samples) -> Floats:
        starts, counts = map(as_intp, samples.paths.extents())
        corners = np.fmin.reduceat(_floats(samples), starts)
        points = wide.difference(samples.rows(), corners.repeat(counts, axis=0))
        low, high = np.fmin.reduceat(points, starts), np.fmax.reduceat(points, starts)
        sides = np.fmax.reduce(high - low, axis=1, keepdims=True)
        points -= (low / 2 + high / 2).repeat(counts, axis=0)
        points /= np.where(sides > 0, sides, 1).repeat(counts, axis=0)
        return np.multiply(points, self._factor(), out=points)


class CumulativeSum(PathStep):
    """Replaces channels by their running sums, which suits amounts such as doses. Gaps stay, and add nothing.

    Parameters
    ----------
    channels : their names or their places, by default all

    Examples
    --------
    >>> CumulativeSum([1]).fit_transform([[[5, 1], [6, 2], [7, 3]]])[0].tolist()
    [[5.0, 1.0], [6.0, 3.0], [7.0, 6.0]]
    """

    __module__ = "sigjit.sklearn"

    def __init__(self, channels: Any = None) -> None:
        self.channels = channels

    def _fit(self, samples: Samples) -> None:
        names = tuple(samples.headers or range(samples.channels))
        self._places = channel_places(names if self.channels is None else self.channels, names, "channels")

    def _points(self, samples: Samples, is_last: Array | None) -> Array:
        running_sums(sums := np.ascontiguousarray(_floats(samples)[:, self._places]), samples.lengths, is_last)
        return self._with(samples, sums)

    def _next(self, point: Samples, carried: Any) -> tuple[Array, Any]:
        sums = _floats(point)[:, self._places] + (totals := 0.0 if carried is None else carried)
        return self._with(point, sums), np.where(np.isnan(sums), totals, sums)

    def _with(self, samples: Samples, sums: Floats) -> Array:
        is_wide = wide.is_wide(samples.rows())
        points = wide.widened(samples.rows()).copy() if is_wide else _floats(samples)
        points[:, self._places] = wide.widened(sums) if is_wide else sums
        return points


class InvisibilityReset(PathStep):
    """Lets a signature see where its path ends (Yang, Lyons, Ni, Schmid and Jin).

    It adds a channel of ones, named ``visible``; then a copy of the last point with that channel 0; and then the
    origin. The new points take the last stamp. A padding of NaN is dropped first, as by `FillGaps`.

    Examples
    --------
    >>> InvisibilityReset().fit_transform([[[3], [5]]])[0].tolist()
    [[3.0, 1.0], [5.0, 1.0], [5.0, 0.0], [0.0, 0.0]]
    """

    __module__ = "sigjit.sklearn"

    def _names(self, channels: Sequence[Hashable]) -> Sequence[Hashable]:
        return distinct_names([*_as_text(channels), "visible"])

    def _looks_ahead(self) -> str:
        return "adds points after the last of each path: use basepoint=True"

    def _paths(self, samples: Samples) -> Paths:
        paths, counts = (samples := without_padding(samples)).paths, samples.lengths
        repeats, stops = np.ones(paths.point_count, np.intp), np.cumsum(counts + 2)
        repeats[np.cumsum(counts) - 1] = 3
        visible = np.ones((int(stops[-1]), 1))
        visible[stops - 2] = 0
        points = wide.concatenated([samples.rows().repeat(repeats, axis=0), visible], axis=1)
        points[stops - 1] = 0
        stamps = None if paths.stamps is None else paths.stamps.repeat(repeats)
        return paths._replace(stamps=stamps).with_points(points, counts + 2)


class ProjectChannels(PathStep):
    """Multiplies each point by a matrix, which makes few channels of many. They are named ``p0``, ``p1`` and so on.

    Parameters
    ----------
    projection : array (channels, k), or the number k
        A number draws a Gaussian matrix whose entries have the variance 1 / k, so that lengths are kept on average.
    random_state : int or numpy.random.RandomState, optional

    Attributes
    ----------
    projection_ : array (channels, k)

    Examples
    --------
    >>> ProjectChannels([[1], [10]]).fit_transform([[[1, 2], [3, 4]]])[0].tolist()
    [[21.0], [43.0]]
    """

    __module__ = "sigjit.sklearn"

    def __init__(self, projection: Any, random_state: int | np.random.RandomState | None = None) -> None:
        self.projection = projection
        self.random_state = random_state

    def _fit(self, samples: Samples) -> None:
        refuse_gaps(samples, "put FillGaps before ProjectChannels")
        if not np.ndim(self.projection):
            count = arguments.integer(self.projection, "projection", 1)
            self.projection_ = random_state_of(self.random_state).normal(size=(samples.channels, count)) / count**0.5
            return
        matrix = arguments.real_array(self.projection, "projection").astype(np.float64)
        if matrix.ndim != 2 or len(matrix) != samples.channels or not matrix.size or not np.isfinite(matrix).all():
            raise InputError(
                f"projection must be a number, or a finite matrix of shape ({samples.channels}, k), but it has shape "
                f"{matrix.shape}{' and is not finite' * (not np.isfinite(matrix).all())}"
            )
        self.projection_ = matrix

    def _names(self, channels: Sequence[Hashable]) -> Sequence[Hashable]:
        return [f"p{index}" for index in range(self.projection_.shape[1])]

    def _points(self, samples: Samples, is_last: Array | None) -> Array:
        """Unlike a matrix product, `einsum` rounds a point alike wherever it lies, so a closed path stays closed."""
        refuse_gaps(samples, "put FillGaps before ProjectChannels")
        return np.asarray(np.einsum("nc,ck->nk", _floats(samples), self.projection_))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "projection_"):
            self.projection_ = np.array(self.projection_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags
