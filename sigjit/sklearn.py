"""A scikit-learn transformer from paths to signature features."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from math import factorial
from typing import Any, cast

import numpy as np

try:
    from sklearn.base import BaseEstimator, TransformerMixin  # type: ignore[import-untyped, unused-ignore]
    from sklearn.utils.validation import check_is_fitted  # type: ignore[import-untyped, unused-ignore]
except ImportError as error:
    raise ImportError('sigjit.sklearn needs scikit-learn: pip install "sigjit[sklearn]"') from error

from . import (
    DyadicWindows,
    ExpandingWindows,
    Prepared,
    SlidingWindows,
    Words,
    logsig,
    logsiglevels,
    logsignames,
    sig,
    siglevels,
    signames,
)
from ._algebra.arrays import Array, ArrayLike, DTypeLike
from ._api import arguments
from ._api.arguments import InputError
from ._api.batches import read_paths
from ._api.methods import parse_methods, shared_prepared
from ._api.prepared import check_pickle_format
from ._api.windows import WindowRule
from ._samples import Samples, Scaling, learn_scaling, read_samples, scale_and_fill

__all__ = ["SignatureTransformer"]

_PICKLE_FORMAT = 2
_LARGEST_FACTORIAL = 170  # that float64 can hold


class SignatureTransformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """One row of signature terms for each path.

    ``X`` is an array (paths, points, channels); a `sigjit.PathBatch`, with its stamps; or a list, object array or
    Series of paths. Each of those is an array (points, channels) or a data frame, and their lengths may differ.

    Parameters
    ----------
    level : int
    log : bool
        Give the log signature, in the Lyndon basis.
    method : str, optional
        The letters of `sigjit.prepare`, for ``log=True``.
    words : sigjit.Words, optional
        The words to compute, in place of ``level``. They cannot go with ``log=True``.
    scale : bool
        First standardise each channel by the mean and deviation of the training points. A constant channel is only
        centred. Stamps are divided by the median span of the training paths.
    missing : {"error", "linear", "previous"}
        Refuse NaN, or fill it within its path and channel: by interpolation in the stamps, or else in the points'
        indices; or with the value before. At either end the nearest value stands.
    time, lead_lag, basepoint, dtype, workers
        As for `sigjit.sig`.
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

    Raises
    ------
    InputError
        From `fit` and `transform`, naming the parameter, path or channel at fault.

    Examples
    --------
    >>> transformer = SignatureTransformer(level=2, log=True)
    >>> transformer.fit_transform([[[0, 0], [1, 0], [1, 1]], [[0, 0], [2, 3]]]).tolist()
    [[1.0, 1.0, 0.5], [2.0, 3.0, 0.0]]
    >>> transformer.get_feature_names_out(["x", "y"]).tolist()
    ['x', 'y', '[x,y]']
    """

    # What `fit` learns. These values stand for a pickle of format 1, which had no rules, stamps or scale.
    _window_count = 0
    _has_stamps = False
    _scaling: tuple[Any, ...] | None = None

    def __init__(
        self,
        level: int = 2,
        *,
        log: bool = False,
        method: str | None = None,
        words: Words | None = None,
        scale: bool = False,
        missing: str = "error",
        time: bool = False,
        lead_lag: bool = False,
        basepoint: bool = False,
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
        self.scale = scale
        self.missing = missing
        self.time = time
        self.lead_lag = lead_lag
        self.basepoint = basepoint
        self.windows = windows
        self.factorial = factorial
        self.channels_first = channels_first
        self.dtype = dtype
        self.workers = workers

    def fit(self, X: Any, y: Any = None) -> SignatureTransformer:
        """Check the parameters against ``X``, note its channels, and learn its scale if asked to. ``y`` is ignored."""
        samples = self._read(X)
        window_count = self._count_windows(samples)
        self._terms(np.empty((0, 1, samples.channels)), samples.channels, None)  # only checks the other parameters
        self._scaling = tuple(learn_scaling(samples)) if arguments.flag(self.scale, "scale") else None
        self._window_count, self._has_stamps = window_count, samples.stamps is not None
        self.n_features_in_ = samples.channels
        self._from_column = getattr(X, "ndim", None) == 1
        if samples.names is not None:
            self.feature_names_in_ = np.array(samples.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def transform(self, X: Any) -> Array:
        """The features, of shape (paths, terms)."""
        check_is_fitted(self)
        samples = self._read(X)
        self._check_channels(samples)
        if self.time and self._has_stamps != (samples.stamps is not None):
            had, has = ("stamps", "none") if self._has_stamps else ("no stamps", "some")
            raise InputError(f"the paths seen in fit had {had}, but X has {has}, so the time channel would differ")
        if self.scale and self._scaling is None:
            raise InputError("scale is True, but it was False in fit: fit again")
        if isinstance(self.windows, WindowRule):
            _rule_count(self.windows, samples, self._window_count)
        scaling = Scaling(*self._scaling) if self.scale and self._scaling else None
        paths = scale_and_fill(samples, scaling, self.missing)
        return self._terms(paths, samples.channels, self.windows).reshape(len(paths), -1)

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Array:
        """A distinct name for each feature, such as ``(x,time)``, ``[lag_x,lead_x]``, ``(x,y)@0:10`` or ``x@3/4``.

        Channels are named by ``input_features``, or by the columns seen in `fit`, or else ``x0``, ``x1`` and so on.
        """
        check_is_fitted(self)
        channels = self._channel_names(input_features)
        if self.lead_lag:
            channels = [f"{role}_{name}" for role in ("lag", "lead") for name in channels]
        channels = _distinct([*channels, "time"] if self.time else channels)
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
        return np.array(_distinct(names), dtype=object)

    def _read(self, X: Any) -> Samples:
        if not isinstance(self.missing, str) or self.missing not in ("error", "linear", "previous"):
            raise InputError(f'missing must be "error", "linear" or "previous", but it is {self.missing!r}')
        return read_samples(X, arguments.flag(self.channels_first, "channels_first"), self.missing != "error")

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

    def _terms(self, paths: Any, channels: int, windows: ArrayLike | WindowRule | None) -> Array:
        lead_lag, time = arguments.flag(self.lead_lag, "lead_lag"), arguments.flag(self.time, "time")
        options: dict[str, Any] = {"lead_lag": lead_lag, "time": time, "basepoint": self.basepoint}
        options |= {"windows": windows, "dtype": self.dtype, "workers": self.workers}
        d = channels * (1 + lead_lag) + time
        if arguments.flag(self.log, "log"):
            if self.words is not None:
                raise InputError('words cannot go with log=True: method="W" gives the logarithm at the Lyndon words')
            terms = logsig(paths, self._prepared(d), self.method, **options)
        elif self.method is not None:
            raise InputError(f"method is {self.method!r}, but it goes only with log=True")
        elif self.words is None:
            terms = sig(paths, arguments.integer(self.level, "level", 1), **options)
        elif not isinstance(self.words, Words):
            raise TypeError(f"words must be a sigjit.Words or None, but it is of type {type(self.words).__name__}")
        elif not self.words:
            raise InputError("words must be None or hold at least one word, but it is empty")
        else:
            terms = sig(paths, self.words, **options)
        if arguments.flag(self.factorial, "factorial"):
            np.multiply(terms, self._factorials(d), out=terms)
        return cast(Array, terms)

    def _factorials(self, d: int) -> Array:
        """Return the factorial of each term's level."""
        if self.words is not None:
            levels = np.fromiter(map(len, self.words), np.int64)
        else:
            levels = (logsiglevels if self.log and "X" not in parse_methods(self.method) else siglevels)(d, self.level)
        top = levels.max()
        if top > _LARGEST_FACTORIAL:
            raise InputError(f"factorial overflows beyond level {_LARGEST_FACTORIAL}, but the level is {top}")
        return np.array([float(factorial(level)) for level in range(top + 1)]).take(levels)

    def _fitted_names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _check_channels(self, samples: Samples) -> None:
        me, fitted = type(self).__name__, self._fitted_names()
        if samples.names and fitted and samples.names != fitted:
            raise InputError(f"the paths of X must have the columns seen in fit, {fitted}, but have {samples.names}")
        if samples.channels != self.n_features_in_:
            raise InputError(
                f"X has {samples.channels} features, but {me} is expecting {self.n_features_in_} features as input: "
                f"the channels of each path, on its {'first' if self.channels_first else 'last'} axis"
            )
        # In scikit-learn's words, which users' warning filters know.
        if samples.names and not fitted:
            warnings.warn(f"X has feature names, but {me} was fitted without feature names", stacklevel=4)
        elif fitted and not samples.names:
            warnings.warn(f"X does not have valid feature names, but {me} was fitted with feature names", stacklevel=4)

    def _channel_names(self, input_features: Iterable[str] | None) -> list[str]:
        fitted, count = self._fitted_names(), self.n_features_in_
        given = None if input_features is None else [str(name) for name in input_features]
        # A ColumnTransformer passes the name of the column that holds the paths, which names no channel of several.
        if given is None or (self._from_column and len(given) == 1 and (fitted or count > 1)):
            return fitted or [f"x{index}" for index in range(count)]
        if fitted and given != fitted:
            raise InputError(f"input_features is not equal to feature_names_in_: it is {given}, and not {fitted}")
        if len(given) != count:
            raise InputError(f"input_features should have length equal to the {count} channels, but it is {given}")
        return given

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Built-in values and sigjit's own only, so that no version of NumPy or scikit-learn is needed to read them."""
        attributes = {name: _plain(value) for name, value in vars(self).items()}
        output = attributes.pop("_sklearn_output_config", {}).get("transform")
        return {"format": _PICKLE_FORMAT, "attributes": attributes, "output": output}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        SignatureTransformer.__init__(self)  # parameters that are newer than the pickle take their defaults
        self.__dict__.update(state["attributes"])
        if hasattr(self, "feature_names_in_"):
            self.feature_names_in_ = np.array(self.feature_names_in_, dtype=object)
        self.set_output(transform=state["output"])


def _rule_count(rule: WindowRule, samples: Samples, fitted: int | None) -> int:
    """Count the windows that a rule gives to each path. A row of features has room for only one count."""
    counts, lengths = rule._counts(samples.lengths), samples.lengths
    wanted = int(counts[0]) if fitted is None else fitted
    for index in np.flatnonzero((counts != wanted) | (counts == 0))[:1].tolist():
        others = f"{samples.path_name(0)} has" if fitted is None else "the paths seen in fit had"
        raise InputError(
            f"windows is {rule!r}, which gives {counts[index]} windows to the {lengths[index]} points of "
            f"{samples.path_name(index)}, but "
            + (f"{others} {wanted}" if counts[index] else "a path needs at least one")
            + ": DyadicWindows gives every path the same number"
        )
    return wanted


def _window_names(windows: ArrayLike | WindowRule, count: int) -> list[str]:
    """Name dyadic windows by their places, as in "3/4" for the third quarter, and others by their points."""
    if isinstance(windows, DyadicWindows):
        return [f"{part + 1}/{2**depth}" for depth in range(windows.depth + 1) for part in range(2**depth)]
    if isinstance(windows, (SlidingWindows, ExpandingWindows)):
        shifts = range(0, count * windows.step, windows.step)
        return [f"{shift if isinstance(windows, SlidingWindows) else 0}:{shift + windows.size}" for shift in shifts]
    return [f"{start}:{stop}" for start, stop in np.asarray(windows).tolist()]


def _distinct(names: Sequence[str]) -> list[str]:
    """Repeats get a number: a column may be called "time", and a window may come twice."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
            seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return result


def _plain(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    if isinstance(value, np.dtype) or value is np.float32 or value is np.float64:
        return np.dtype(value).name
    return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value
