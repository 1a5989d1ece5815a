"""`SignatureTransformer`."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from math import comb, factorial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted  # type: ignore[import-untyped, unused-ignore]

from .. import Prepared, Words, logsignames, signames
from .._base import arguments
from .._base.arrays import Array, ArrayLike, DTypeLike, Floats
from .._base.errors import InputError
from .._base.limits import require_rows
from .._base.precision import Precision
from .._call import dispatch
from .._call.calls import PathCall
from .._call.methods import parse_methods, shared_prepared
from .._call.request import Request, checked_request
from .._paths.loading import read_paths
from .._paths.path_batch import channel_places
from .._paths.paths import Paths
from .._paths.rules import (
    DyadicWindows,
    EqualWindows,
    ExpandingWindows,
    SlidingWindows,
    SpanWindows,
    TilingWindows,
    WindowRule,
)
from .._paths.transform import Transform
from ._base import PathTransformer
from ._labels import check_label_order
from ._samples import Samples
from ._scaling import scaled_exactly, standardised
from ._stored import distinct_names

_LARGEST_FACTORIAL = 170  # that float64 can hold


class SignatureTransformer(PathTransformer):
    """One row of signature terms for each path.

    ``X`` is an array (paths, points, channels); a `sigjit.PathBatch`, with its stamps; or a list, object array or
    Series of paths. Each of those is an array (points, channels) or a data frame, and their lengths may differ.

    Parameters
    ----------
    level : int
    log : bool
        Give the log signature, in the Lyndon basis unless ``method`` has "H".
    method : str, optional
        The letters of `sigjit.prepare`, for ``log=True``.
    words : sigjit.Words, optional
        The words to compute, in place of ``level``. They cannot go with ``log=True``.
    groups : lists of channels, by name or place; or a size, for all the subsets of that size
        Each group gives its own terms, with the augmentations. They lie end to end in the row.
    scale : bool
        First standardise each channel by the mean and deviation of the training points. A constant channel is only
        centred. Stamps are divided by the median span of the training paths.
    missing : {"error", "linear", "previous"}
        Refuse NaN, or fill it within its path and channel: by interpolation in the stamps, or else in the points'
        indices, with the nearest value at either end; or with the value before. Where the path has none to give, the
        channel's training mean stands. Without stamps, last points that are NaN in every channel are padding, and are
        dropped unless ``windows`` are pairs.
    time, lead_lag, basepoint, rectilinear, order, dtype, workers
        As for `sigjit.sig`. ``order`` cannot go with ``log=True``.
    windows : pairs (start, stop), or a rule such as `sigjit.DyadicWindows`
        As for `sigjit.sig`. The windows' terms lie end to end in the row, so every path needs the same number.
    factorial : bool
        Multiply level ``k`` by ``k!``.
    channels_first : bool
        Arrays are (channels, points), as in sktime and aeon. A data frame's columns are always its channels.

    Attributes
    ----------
    n_features_in_ : int
        The number of channels seen in `fit`.
    feature_names_in_ : array of str
        Their names, if the paths were data frames or a `sigjit.PathBatch` whose column names are strings.
    mean_, scale_ : arrays (channels,)
        What ``missing`` and ``scale`` have learnt, as in `FillGaps` and `ScalePaths`.

    Raises
    ------
    InputError
        From `fit` and `transform`, naming the parameter, path or channel at fault. From `fit` also if the index of
        ``y`` holds the ids of a batch in another order.

    Examples
    --------
    >>> transformer = SignatureTransformer(level=2, log=True)
    >>> transformer.fit_transform([[[0, 0], [1, 0], [1, 1]], [[0, 0], [2, 3]]]).tolist()
    [[1.0, 1.0, 0.5], [2.0, 3.0, 0.0]]
    >>> transformer.get_feature_names_out(["x", "y"]).tolist()
    ['x', 'y', '[x,y]']
    """

    __module__ = "sigjit.sklearn"
    _pickle_format = 3
    _numbered_channels: Sequence[Hashable] = ()
    _window_count = 0  # until `fit`, and in a pickle of format 1, which had no rules

    def __init__(
        self,
        level: int = 2,
        *,
        log: bool = False,
        method: str | None = None,
        words: Words | None = None,
        groups: int | Sequence[Sequence[Hashable]] | None = None,
        scale: bool = False,
        missing: str = "error",
        time: bool = False,
        lead_lag: bool = False,
        basepoint: bool = False,
        rectilinear: bool = False,
        order: int | None = None,
        windows: ArrayLike | WindowRule | None = None,
        factorial: bool = False,
        channels_first: bool = False,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
    ) -> None:
        self.level = level
        self.log = log
        self.method = method
        self.words = words
        self.groups = groups
        self.scale = scale
        self.missing = missing
        self.time = time
        self.lead_lag = lead_lag
        self.basepoint = basepoint
        self.rectilinear = rectilinear
        self.order = order
        self.windows = windows
        self.factorial = factorial
        self.channels_first = channels_first
        self.dtype = dtype
        self.workers = workers

    def fit(self, X: Any, y: Any = None) -> "SignatureTransformer":
        """Check the parameters against ``X``, and learn what its scale and its gaps need. ``y`` is only checked."""
        samples = self._read(X, keep_padding=self._has_pairs())
        check_label_order(X, y)
        window_count = self._count_windows(samples)
        for size in set(map(len, self._groups(samples.headers or range(samples.channels)))):
            self._factorials(samples.paths._replace(channels=size))  # this only checks the other parameters
        self._note_learnt(X, samples, *self._learn(samples))
        self._window_count = window_count
        self._numbered_channels = list(samples.headers or ()) if _are_integers(samples.headers or ()) else []
        return self

    def transform(self, X: Any) -> Any:
        """The features, of shape (paths, terms)."""
        check_is_fitted(self)
        samples = self._read(X, keep_padding=self._has_pairs())
        self._check_channels(samples)
        if self.time or isinstance(self.windows, SpanWindows):
            self._check_stamps(samples)
        if self.scale and self._scaling is None:
            raise InputError("scale is True, but it was False in fit: fit again")
        if isinstance(self.windows, WindowRule):
            _rule_count(self.windows, samples, self._window_count)
        means, scaling = self._learnt()
        samples = self._filled(samples, means)
        paths, divisors = samples.paths, None
        if self.scale and means and scaling and arguments.flag(self.basepoint, "basepoint"):
            paths = standardised(samples, means.array(), scaling)
        elif self.scale and scaling:  # No term depends on the means, and subtracting them would only round the points.
            paths, divisors = scaled_exactly(samples, scaling)
        if self.groups is None:
            return self._with_ids(self._features(paths, divisors), X)
        rows, groups = np.reshape(paths.points, (-1, paths.channels)), self._fitted_groups()
        width = sum(self._request(len(group)).width(Transform.of(self).dimension(len(group))) for group in groups)
        require_rows(paths.size, width * max(self._window_count, 1), 16, "a row of features")
        parts = [
            self._features(
                paths._replace(points=rows[:, group], channels=len(group)),
                divisors if divisors is None else divisors[group],
            )
            for group in groups
        ]
        return self._with_ids(np.hstack(parts), X)

    def _features(self, paths: Paths, divisors: Floats | None) -> Array:
        terms = self._terms(paths)
        if divisors is not None:
            np.divide(terms, self._term_divisors(paths, divisors), out=terms)
        return terms.reshape(len(terms), -1)

    def _fitted_groups(self) -> list[list[int]]:
        return self._groups(self._fitted_names() or self._numbered_channels or range(self.n_features_in_))

    def _groups(self, channels: Sequence[Hashable]) -> list[list[int]]:
        """Return the places of each group's channels. Names count if all are strings, or all are integers."""
        if self.groups is None:
            return [list(range(len(channels)))]
        if not isinstance(self.groups, Iterable):
            size = arguments.integer(self.groups, "groups", 1)
            if size > len(channels):
                raise InputError(f"groups is {size}, but there are only {len(channels)} channels")
            require_rows(comb(len(channels), size), size + 100, 8, "a group")
            return list(map(list, combinations(range(len(channels)), size)))
        if not len(self.groups) or any(
            isinstance(group, str) or not isinstance(group, Iterable) for group in self.groups
        ):
            raise InputError(f"groups must be a size, or a list of lists of channels, but it is {self.groups!r:.100}")
        has_names = _are_integers(channels) or all(isinstance(name, str) for name in channels)
        names = tuple(channels if has_names else range(len(channels)))
        return [channel_places(group, names, f"groups[{index}]") for index, group in enumerate(self.groups)]

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Array:
        """A distinct name for each feature, such as ``(x,time)``, ``[lag_x,lead_x]``, ``(x,y)@0:10`` or ``x@3/4``.

        Channels are named by ``input_features``, or by the columns seen in `fit`, or else ``x0``, ``x1`` and so on.
        """
        check_is_fitted(self)
        channels = self._channel_names(input_features)
        names = [name for group in self._fitted_groups() for name in self._names([channels[place] for place in group])]
        return np.array(distinct_names(names), dtype=object)

    def _names(self, given: list[str]) -> Sequence[str]:
        channels = distinct_names(Transform.of(self).names(given))
        d, letters = len(channels), parse_methods(self.method)
        names: Sequence[str]
        if self.words is not None or "W" in letters:
            names = (Words.lyndon(d, self.level) if self.words is None else self.words).names(channels)
        elif self.log and "X" not in letters:
            names = logsignames(self._prepared(d), channels)
        else:
            names = signames(d, self.level, channels)
        if self.windows is not None:
            names = [f"{name}@{window}" for window in _window_names(self.windows, self._window_count) for name in names]
        return names

    def _has_pairs(self) -> bool:
        return self.windows is not None and not isinstance(self.windows, WindowRule)

    def _count_windows(self, samples: Samples) -> int:
        if self.windows is None:
            return 0
        if isinstance(self.windows, WindowRule):
            return _rule_count(self.windows, samples, None)
        pairs = arguments.integer_array(self.windows, "windows")
        if pairs.ndim != 2 or not len(pairs):
            raise InputError(
                "windows must be None, a rule, or at least one (start, stop) pair that all paths share, "
                f"but it has shape {pairs.shape}"
            )
        read_paths(samples.paths, windows=pairs)
        return len(pairs)

    def _prepared(self, d: int) -> Prepared:
        return shared_prepared(d, arguments.integer(self.level, "level", 1), parse_methods(self.method))

    def _request(self, channels: int) -> Request:
        """Check the parameters."""
        transform, is_log = Transform.of(self), arguments.flag(self.log, "log")
        truncation: Any = self.words
        if is_log and self.words is not None:
            raise InputError('words cannot go with log=True: method="W" gives the logarithm at the Lyndon words')
        if is_log and self.order is not None:
            raise InputError("order cannot go with log=True, since only a signature has a logarithm in brackets")
        if is_log:
            truncation = self._prepared(transform.dimension(channels))
        elif self.method is not None:
            raise InputError(f"method is {self.method!r}, but it goes only with log=True")
        elif self.words is None:
            truncation = arguments.integer(self.level, "level", 1)
        elif not isinstance(self.words, Words):
            raise TypeError(f"words must be a sigjit.Words or None, but it is of type {type(self.words).__name__}")
        elif not self.words:
            raise InputError("words must be None or hold at least one word, but it is empty")
        operation, precision = "logsig" if is_log else "sig", Precision.named(self.dtype)
        return checked_request(
            operation, truncation, self.method, None, precision, self.workers, 0, transform, False, self.order
        )

    def _terms(self, paths: Paths) -> Array:
        is_array = paths.lengths is None and paths.stamps is None  # a call on one is replayed
        operand = np.reshape(paths.points, paths.shape) if is_array else paths
        terms: Array = dispatch.values(self._request(paths.channels), (operand,), windows=self.windows)
        factorials = None if self.factorial is False else self._factorials(paths)
        return terms if factorials is None else np.multiply(terms, factorials, out=terms)

    def _term_divisors(self, paths: Paths, of_channels: Floats) -> Floats:
        return PathCall(self._request(paths.channels), paths).over_letters(np.multiply, of_channels.tolist(), 1.0)

    def _factorials(self, paths: Paths) -> Array | None:
        """Check the parameters against some paths. Return the factorial of each term's level, if those are wanted."""
        call = PathCall(self._request(paths.channels), paths)
        if not arguments.flag(self.factorial, "factorial"):
            return None
        levels = call.over_letters(np.add, [1] * paths.channels, 1)
        top = levels.max()
        if top > _LARGEST_FACTORIAL:
            raise InputError(f"factorial overflows beyond level {_LARGEST_FACTORIAL}, but the level is {top}")
        return np.array([float(factorial(level)) for level in range(top + 1)])[levels]

    def __setstate__(self, state: dict[str, Any]) -> None:
        SignatureTransformer.__init__(self)  # parameters that are newer than the pickle take their defaults
        self._restore(state, first_format_with_means=3)


def _rule_count(rule: WindowRule, samples: Samples, fitted: int | None) -> int:
    """Count the windows that a rule gives to each path. A row of features has room for only one count."""
    counts = rule._counts(lengths := samples.paths.extents()[1])
    wanted = int(counts[0]) if fitted is None else fitted
    for index in np.flatnonzero((counts != wanted) | (counts == 0))[:1].tolist():
        others = f"{samples.path_name(0)} has" if fitted is None else "the paths seen in fit had"
        raise InputError(
            f"windows is {rule!r}, which gives {counts[index]} windows to the {lengths[index]} points of "
            f"{samples.path_name(index)}, but "
            + (f"{others} {wanted}" if counts[index] else "a path needs at least one")
            + ": DyadicWindows or EqualWindows gives every path the same number"
        )
    return wanted


def _window_names(windows: ArrayLike | WindowRule, count: int) -> list[str]:
    """Name windows by their points; or if those vary, by their places, as in "3/4" for the third of four."""
    if isinstance(windows, DyadicWindows):
        return [f"{part + 1}/{2**depth}" for depth in range(windows.depth + 1) for part in range(2**depth)]
    if isinstance(windows, (EqualWindows, TilingWindows, SpanWindows)):
        return [f"{part + 1}/{count}" for part in range(count)]
    if isinstance(windows, (SlidingWindows, ExpandingWindows)):
        windows = windows._windows(np.array([windows.size + (count - 1) * windows.step], np.int64))
    return [f"{start}:{stop}" for start, stop in np.asarray(windows).tolist()]


def _are_integers(names: Sequence[Hashable]) -> bool:
    return all(isinstance(name, (int, np.integer)) for name in names)
