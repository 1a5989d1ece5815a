"""A scikit-learn transformer from paths to signature features."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

try:
    from sklearn.base import BaseEstimator, TransformerMixin  # type: ignore[import-untyped, unused-ignore]
    from sklearn.utils.validation import check_array, check_is_fitted  # type: ignore[import-untyped, unused-ignore]
except ImportError as error:
    raise ImportError('sigjit.sklearn needs scikit-learn: pip install "sigjit[sklearn]"') from error

from . import logsig, logsignames, prepare, sig, signames
from ._algebra.arrays import Array, ArrayLike, DTypeLike
from ._api import arguments
from ._api.arguments import InputError
from ._api.batches import read_paths
from ._api.prepared import check_pickle_format

__all__ = ["SignatureTransformer"]

_PICKLE_FORMAT = 1


class SignatureTransformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """One row of signature terms for each path.

    ``X`` is an array (paths, points, channels), or a list, object array or Series of paths. Each of those is an
    array (points, channels) or a data frame, and their lengths may differ. Fitting learns only the channels.

    Parameters
    ----------
    level : int
    log : bool
        Give the log signature, in the Lyndon basis.
    time, lead_lag, basepoint, dtype, workers
        As for `sigjit.sig`.
    windows : pairs (start, stop)
        As for `sigjit.sig`. The windows' terms lie end to end in the row.
    channels_first : bool
        Arrays are (channels, points), as in sktime and aeon. A data frame's columns are always its channels.

    Attributes
    ----------
    n_features_in_ : int
        The number of channels seen in `fit`.
    feature_names_in_ : array of str
        Their names, if the paths were data frames whose column names are strings.

    Examples
    --------
    >>> transformer = SignatureTransformer(level=2, log=True)
    >>> transformer.fit_transform([[[0, 0], [1, 0], [1, 1]], [[0, 0], [2, 3]]]).tolist()
    [[1.0, 1.0, 0.5], [2.0, 3.0, 0.0]]
    >>> transformer.get_feature_names_out(["x", "y"]).tolist()
    ['x', 'y', '[x,y]']
    """

    def __init__(
        self,
        level: int = 2,
        *,
        log: bool = False,
        time: bool = False,
        lead_lag: bool = False,
        basepoint: bool = False,
        windows: ArrayLike | None = None,
        channels_first: bool = False,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
    ) -> None:
        self.level = level
        self.log = log
        self.time = time
        self.lead_lag = lead_lag
        self.basepoint = basepoint
        self.windows = windows
        self.channels_first = channels_first
        self.dtype = dtype
        self.workers = workers

    def fit(self, X: Any, y: Any = None) -> SignatureTransformer:
        """Check the parameters against ``X``, and note its channels. ``y`` is ignored."""
        samples = _read_samples(X, self.channels_first)
        windows = None if self.windows is None else read_paths(samples.paths, None, self.windows).windows
        if windows is not None and not len(windows):
            raise InputError("windows must be None or hold at least one (start, stop) pair, but it is empty")
        self._terms(np.empty((0, 1, samples.channels)), None)  # checks the other parameters, and computes nothing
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
        samples = _read_samples(X, self.channels_first)
        self._check_channels(samples)
        return self._terms(samples.paths, self.windows).reshape(len(samples.paths), -1)

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Array:
        """A distinct name for each feature, such as ``(x,time)``, ``[lag_x,lead_x]`` or ``(x,y)@0:10``.

        Channels are named by ``input_features``, or by the columns seen in `fit`, or else ``x0``, ``x1`` and so on.
        """
        check_is_fitted(self)
        channels = self._channel_names(input_features)
        if self.lead_lag:
            channels = [f"{role}_{name}" for role in ("lag", "lead") for name in channels]
        channels = _distinct([*channels, "time"] if self.time else channels)
        d = len(channels)
        names: Sequence[str]
        names = logsignames(prepare(d, self.level), channels) if self.log else signames(d, self.level, channels)
        if self.windows is not None:
            names = [f"{name}@{start}:{stop}" for start, stop in np.asarray(self.windows).tolist() for name in names]
        return np.array(_distinct(names), dtype=object)

    def _terms(self, paths: Any, windows: ArrayLike | None) -> Array:
        function = logsig if arguments.flag(self.log, "log") else sig
        terms: Array = function(
            paths,
            arguments.integer(self.level, "level", 1),
            lead_lag=self.lead_lag,
            time=self.time,
            basepoint=self.basepoint,
            windows=windows,
            dtype=self.dtype,
            workers=self.workers,
        )
        return terms

    def _fitted_names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _check_channels(self, samples: _Samples) -> None:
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
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Built-in values only, so that no version of NumPy or scikit-learn is needed to read them."""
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


class _Samples(NamedTuple):
    paths: Array | list[Array]  # channels last
    channels: int
    names: list[str] | None


def _read_samples(X: Any, channels_first: bool) -> _Samples:
    channels_first = arguments.flag(channels_first, "channels_first")
    if hasattr(X, "toarray"):
        raise TypeError("X must hold dense paths, but it is sparse")
    if hasattr(X, "columns"):
        raise InputError(
            "X must hold one path for each sample, but it is a single data frame: pass a list of data frames, "
            "or the one column that holds the paths"
        )
    if not isinstance(X, (list, tuple)):
        X = np.asanyarray(X)
        if X.ndim != 3 and (X.ndim != 1 or X.dtype != object):
            axes, new_axis = ("channels, points", "None, :") if channels_first else ("points, channels", ":, None")
            hints = {
                1: f". Reshape your data: X[None, {new_axis}] if it is one series",
                2: f". Reshape your data: X[:, {new_axis}] if each row is a series, or [X] if it is one path",
            }
            raise InputError(
                f"X must be a list of paths or have shape (paths, {axes}), but it has shape {X.shape}"
                + hints.get(X.ndim, "")
            )
    if not len(X):
        raise InputError("X must hold at least one path, but it has 0 samples")
    if getattr(X, "ndim", 1) == 1:
        return _read_list(X, channels_first)
    if X.dtype.kind in "cO":  # converted or refused as by any other estimator
        X = check_array(X, allow_nd=True, ensure_all_finite=False, input_name="X")
    array = arguments.real_array(X, "X")
    paths = array.swapaxes(1, 2) if channels_first else array
    if not paths.size:
        raise InputError(f"X must have at least one point and one channel, but it has shape {array.shape}")
    _require_finite(paths, paths)
    return _Samples(paths, paths.shape[2], None)


def _read_list(items: Iterable[Any], channels_first: bool) -> _Samples:
    paths: list[Array] = []
    columns, first_frame = None, 0
    for index, item in enumerate(items):
        names = arguments.column_names(item)
        path = arguments.real_array(item, f"X[{index}]")
        if path.ndim != 2 or not path.size:
            axes = "channels, points" if channels_first and names is None else "points, channels"
            raise InputError(f"X[{index}] must have shape ({axes}), with at least one of each, but has {path.shape}")
        if names is not None and columns is None:
            columns, first_frame = list(names), index
        elif names is not None and list(names) != columns:
            raise InputError(
                f"X[{index}] must have the columns of X[{first_frame}], {columns}, but it has {list(names)}"
            )
        paths.append(path.T if channels_first and names is None else path)
        if paths[-1].shape[1] != paths[0].shape[1]:
            raise InputError(
                f"X[{index}] must have {paths[0].shape[1]} channels, like X[0], but it has {paths[-1].shape[1]}: "
                f"its shape is {path.shape}, and channels_first is {channels_first}"
            )
    _require_finite(np.concatenate(paths, dtype=np.float64, casting="unsafe"), paths)
    named = columns is not None and all(isinstance(name, str) for name in columns)
    return _Samples(paths, paths[0].shape[1], columns if named else None)


def _require_finite(points: Array, paths: Iterable[Array]) -> None:
    with np.errstate(invalid="ignore"):  # unlike isfinite, these take no memory, and a NaN reaches both
        extremes = points.min(), points.max()
    if not np.isfinite(extremes).all():
        index = next(index for index, path in enumerate(paths) if not np.isfinite(path).all())
        raise InputError(f"X[{index}] must be finite, but it holds NaN or inf. In a list, paths need no padding")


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
