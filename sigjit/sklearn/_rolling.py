"""`RollingSignatures`."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone  # type: ignore[import-untyped, unused-ignore]
from sklearn.utils.validation import check_is_fitted  # type: ignore[import-untyped, unused-ignore]

from .. import PathBatch, logsignames, signames
from .._algebra.sizes import checked_signature_length
from .._base import arguments, wide
from .._base.arrays import Array
from .._base.errors import InputError
from .._base.limits import require_rows
from .._call.methods import shared_prepared
from .._paths.path_batch import reading
from .._paths.rules import checked_span
from .._paths.tables.rows import TableColumns, TablePoints, read_table
from .._paths.transform import Transform
from .._stream.feed import Logarithm
from .._stream.rolling import NEW_PATH, NEW_POINT, SAME_POINT, RollingFeed
from .._stream.settings import StreamSettings, Timing, check_kind, stamps_of, timing_of
from ._rolling_stream import FILL_GAPS, Recipe, RollingStream
from ._samples import Samples, checked_samples, refuse_gaps
from ._steps import PathStep
from ._stored import StoredTransformer, distinct_names


class RollingSignatures(StoredTransformer):
    """One row of signature terms for each row of a table, from what its id had shown by then.

    A row sees its id's rows of earlier stamp, and those of equal stamp up to itself. No later row changes a bit of its
    features. They come in the table's order and with its index. A row that is empty in every column gives NaN.

    Parameters
    ----------
    level : int
    id, stamps, channels, variable, value, unit : as for `sigjit.PathBatch.from_table`
        The channels are found by name, so `transform` ignores other columns.
    span : a number or a duration, optional
        Look back so far, as `sigjit.SpanWindows` does.
    size : int, optional
        Look back over so many points, or as many as there are. With neither, a row covers its id's whole past.
    steps : list
        `FillGaps`, `ScalePaths`, `CumulativeSum` or `ProjectChannels`, which are fitted and applied in turn. One that
        looks ahead is refused.
    log, time, lead_lag, basepoint, rectilinear, order : as for `SignatureTransformer`

    Attributes
    ----------
    channels_ : list
        Those of the table.
    steps_ : list
        Fitted copies of the steps.

    Raises
    ------
    InputError
        As for `sigjit.PathBatch.from_table`; for a gap that no step fills, naming its column and row; and from `fit` if
        the channels were not named, and ``y`` is among them.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"who": ["a", "b", "a", "a"], "day": [1, 1, 2, 9], "x": [10, 50, 13, 12]})
    >>> rolling = RollingSignatures(1, id="who", stamps="day", span=5)
    >>> rolling.fit_transform(table).tolist()
    [[0.0], [0.0], [3.0], [-1.0]]
    """

    __module__ = "sigjit.sklearn"
    _timing: tuple[Any, ...]

    def __init__(
        self, level: int = 2, *, id: Any = None, stamps: Hashable | None = None,
        channels: Iterable[Hashable] | None = None, variable: Hashable | None = None, value: Hashable | None = None,
        unit: Any = None, span: Any = None, size: int | None = None, steps: Sequence[PathStep] = (), log: bool = False,
        time: bool = False, lead_lag: bool = False, basepoint: bool = False, rectilinear: bool = False,
        order: int | None = None,
    ) -> None:  # fmt: skip
        self.level, self.id, self.stamps, self.channels = level, id, stamps, channels
        self.variable, self.value, self.unit = variable, value, unit
        self.span, self.size, self.steps, self.log = span, size, steps, log
        self.time, self.lead_lag, self.basepoint, self.rectilinear = time, lead_lag, basepoint, rectilinear
        self.order = order

    def fit(self, X: Any, y: Any = None) -> "RollingSignatures":
        """Find the channels, and fit the steps on the table's points. ``y`` is only checked."""
        self._fit(X, y, self._read(X, self.channels))
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Do both, and read the table only once."""
        self._fit(X, y, read := self._read(X, self.channels, each_row=self.variable is None))
        return self._features(read if self.variable is None else self._read(X, self.channels_, each_row=True))

    def transform(self, X: Any) -> Any:
        """The features, of shape (rows, terms)."""
        check_is_fitted(self)
        return self._features(self._read(X, self.channels_, each_row=True))

    def stream(self) -> RollingStream:
        """Return a `RollingStream`, which gives the same features for rows that arrive one by one."""
        check_is_fitted(self)
        return RollingStream(copy.deepcopy(self._recipe(Timing(*self._timing))))

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Array:
        """A distinct name for each feature, as `SignatureTransformer` gives them. ``input_features`` is ignored."""
        check_is_fitted(self)
        channels: Sequence[Any] = list(map(str, self.channels_))
        for step in self.steps_:
            channels = step._names(channels)
        channels = distinct_names(Transform.of(self).names(channels))
        d, m = len(channels), arguments.integer(self.level, "level", 1)
        names = logsignames(shared_prepared(d, m), channels) if self.log else signames(d, m, channels)
        return np.array(distinct_names(names), dtype=object)

    def _columns(self, channels: Any) -> TableColumns:
        return TableColumns(self.id, self.stamps, channels, self.variable, self.value, self.unit)

    def _read(self, X: Any, channels: Any, *, each_row: bool = False) -> TablePoints:
        with reading(X):
            return read_table(X, self._columns(channels), each_row=each_row)

    def _fit(self, X: Any, y: Any, read: TablePoints) -> None:
        if not len(read.points):
            raise InputError("X must have at least one row that is not empty, but it has 0 samples")
        if self.channels is None and self.variable is None:
            _refuse_label_as_channel(read, y)
        samples, steps = checked_samples(PathBatch._of_table(read)), []
        for step in _checked_steps(self.steps):
            steps.append(step := clone(step).fit(samples.batch))
            samples = _after(step, samples, None)
        refuse_gaps(samples, FILL_GAPS)
        settings = self._settings(samples.channels, steps, timing := _timing_of(read))
        if settings.span is not None:
            settings.reach  # noqa: B018  # this checks the span against the stamps
        self.channels_, self.steps_, self._d, self._timing = list(read.channels), steps, samples.channels, tuple(timing)
        self._library, columns = read.rows.frame.library, read.rows.frame.columns
        self.n_features_in_ = len(columns)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in columns):
            self.feature_names_in_ = np.array(columns, dtype=object)

    def _settings(self, d: int, steps: Sequence[PathStep], timing: Timing) -> StreamSettings:
        m, transform = arguments.integer(self.level, "level", 1), Transform.of(self)
        if arguments.flag(self.log, "log") and self.order is not None:
            raise InputError("order cannot go with log=True, since only a signature has a logarithm in brackets")
        if self.span is not None and self.size is not None:
            raise InputError("size goes in place of span, but both were given")
        span = None if self.span is None else checked_span(self.span)
        span = span if self.size is None else arguments.integer(self.size, "size", 1) - 1
        checked_signature_length(transform.dimension(d), m)
        return StreamSettings(
            d, m, transform, arguments.order(self.order, m), span=span, timing=timing,
            span_counts_points=self.size is not None, time_scale=float(np.prod([step._time_scale() for step in steps])),
            is_open=self.variable is not None,
        )  # fmt: skip

    def _recipe(self, timing: Timing) -> Recipe:
        settings = self._settings(self._d, self.steps_, timing)
        return Recipe(settings, bool(self.log), self._columns(self.channels_), self.steps_, self._library)

    def _features(self, read: TablePoints) -> Array:
        settings, timing = self._settings(self._d, self.steps_, _timing_of(read)), Timing(*self._timing)
        logarithm = Logarithm(settings.letters, settings.m) if self.log else None
        width = logarithm.width if logarithm else checked_signature_length(settings.letters, settings.m)
        require_rows(size := read.rows.frame.size, width, 8, "a row of features")
        features = np.empty((size, width))
        if read.rows.frame.rows is not None:
            features[np.setdiff1d(np.arange(size), read.rows.frame.rows)] = np.nan
        if not len(read.points):
            return features
        if bool(settings.timing.tick) != bool(timing.tick):  # zones change no difference of stamps
            check_kind(settings.timing, timing, "X", "the table seen in fit")
        samples = checked_samples(PathBatch._of_table(read._replace(is_last=None)))
        for step in self.steps_:
            samples = _after(step, samples, read.is_last)
        refuse_gaps(samples, FILL_GAPS)
        paths, targets = read.rows.paths, read.rows.table_rows
        roles = np.full(len(read.points), NEW_POINT, np.int8)
        if read.is_last is not None:
            roles[1:][~read.is_last[:-1]] = SAME_POINT
        roles[paths.extents()[0]] = NEW_PATH
        targets = None if targets is None else np.ascontiguousarray(targets, np.int64)
        RollingFeed(settings, logarithm).take(samples.rows(), stamps_of(paths), roles, features, targets)
        return features

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.allow_nan, tags.input_tags.string = False, True, True
        return tags


def _checked_steps(steps: Any) -> Sequence[PathStep]:
    if not isinstance(steps, (list, tuple)):
        raise InputError(f"steps must be a list, such as [FillGaps()], but it is {steps!r:.60}")
    for index, step in enumerate(steps):
        if not isinstance(step, PathStep):
            raise InputError(
                f"steps[{index}] must be FillGaps, ScalePaths, CumulativeSum or ProjectChannels, since any other might "
                f"look ahead, but it is {step!r:.60}"
            )
        if reason := step._looks_ahead():
            raise InputError(f"steps[{index}] would look ahead, and so leak the future, since {step!r} {reason}")
    return steps


def _after(step: PathStep, samples: Samples, is_last: Array | None) -> Samples:
    assert samples.batch is not None
    return checked_samples(
        samples.batch._with_points(step._points(samples, is_last), step._names(samples.batch.channels))
    )


def _timing_of(read: TablePoints) -> Timing:
    return timing_of(read.rows.paths, is_zoned=read.rows.is_zoned)


def _refuse_label_as_channel(read: TablePoints, y: Any) -> None:
    """Labels come under any name and in any container, so their values are compared."""
    if (labels := np.asarray(y)).ndim not in (1, 2) or len(labels) != read.rows.frame.size:
        return
    labels, points = labels if read.rows.table_rows is None else labels[read.rows.table_rows], wide.rounded(read.points)
    for label, (place, name) in product(labels.reshape(len(points), -1).T, enumerate(read.channels)):
        known = points[is_known := ~np.isnan(points[:, place]), place]
        with suppress(TypeError):  # pandas' NA is neither equal nor unequal
            if np.array_equal(known, label[is_known]) and (known != known[:1]).any():
                raise InputError(
                    f"y is the column {name!r} of X, which would also be a channel, and so give the labels away: drop "
                    "it from X, or choose the channels with channels=[...]"
                )
