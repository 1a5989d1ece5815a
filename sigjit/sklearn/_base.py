"""What the transformers share: their input, the names of its channels, the index of their output, and pickles."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn import get_config  # type: ignore[import-untyped, unused-ignore]
from sklearn.base import BaseEstimator, TransformerMixin  # type: ignore[import-untyped, unused-ignore]

from .._algebra.arrays import Array
from .._api import arguments
from .._api.arguments import InputError
from ._samples import Samples, read_samples


class PathTransformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    missing: str
    channels_first: bool

    # What `fit` learns. These values also stand for the oldest pickles, which had no stamps or scale.
    _has_stamps = False
    _scaling: tuple[Any, ...] | None = None

    def _read(self, X: Any) -> Samples:
        if not isinstance(self.missing, str) or self.missing not in ("error", "linear", "previous"):
            raise InputError(f'missing must be "error", "linear" or "previous", but it is {self.missing!r}')
        return read_samples(X, arguments.flag(self.channels_first, "channels_first"), self.missing != "error")

    def _note_input(self, X: Any, samples: Samples) -> None:
        self._has_stamps = samples.stamps is not None
        self.n_features_in_ = samples.channels
        self._from_column = getattr(X, "ndim", None) == 1
        if samples.names is not None:
            self.feature_names_in_ = np.array(samples.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _check_stamps(self, samples: Samples) -> None:
        if self._has_stamps != (samples.stamps is not None):
            had, has = ("stamps", "none") if self._has_stamps else ("no stamps", "some")
            raise InputError(f"the paths seen in fit had {had}, but X has {has}, so the time channel would differ")

    def _with_index(self, features: Array, X: Any) -> Any:
        """Give pandas output the index of a Series. Before 1.7.1 scikit-learn drops it, and so mismatches rows."""
        pandas = sys.modules.get("pandas")
        is_series = isinstance(X, getattr(pandas, "Series", ()))  # another thread may still be importing it
        if pandas and is_series and (self._output() or get_config()["transform_output"]) == "pandas":
            return pandas.DataFrame(features, X.index, copy=False)
        return features

    def _output(self) -> str | None:
        """Return what `set_output` was told."""
        output: str | None = getattr(self, "_sklearn_output_config", {}).get("transform")
        return output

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

    def _state(self, format: int) -> dict[str, Any]:
        """Return built-in values and sigjit's own, so that no version of NumPy or scikit-learn is needed to read it."""
        attributes = {name: _plain(value) for name, value in vars(self).items() if name != "_sklearn_output_config"}
        return {"format": format, "attributes": attributes, "output": self._output()}

    def _restore(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state["attributes"])
        if hasattr(self, "feature_names_in_"):
            self.feature_names_in_ = np.array(self.feature_names_in_, dtype=object)
        self.set_output(transform=state["output"])


def _plain(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    if isinstance(value, np.dtype) or value is np.float32 or value is np.float64:
        return np.dtype(value).name
    return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value
