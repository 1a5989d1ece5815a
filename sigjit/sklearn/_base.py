"""What the estimators of paths share: their input, its gaps and its channels, and the index of their output."""

import warnings
from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np
from sklearn import get_config  # type: ignore[import-untyped, unused-ignore]
from sklearn.utils import check_random_state  # type: ignore[import-untyped, unused-ignore]

from .._base import arguments
from .._base.arrays import Array
from .._base.errors import InputError
from .._paths.datetimes import ATTOSECONDS, duration_of
from .._paths.path_batch import PathBatch
from ._gaps import filled, without_padding
from ._labels import index_of
from ._samples import Samples, read_samples
from ._scaling import Means, Scaling, learn
from ._stored import StoredTransformer


class PathEstimator(StoredTransformer):
    # What `fit` learns. These values also stand for the oldest pickles, which had no stamps or scale.
    _has_stamps = False
    _has_clock: bool | None = None  # unknown in pickles from before the stamps kept their type
    _unit_size = ATTOSECONDS["s"]
    _headers: list[str] | None = None
    channels_first = False

    def _note_input(self, X: Any, samples: Samples) -> None:
        if samples.paths.clock is not None:
            self._unit_size = samples.paths.clock.unit_size
        self._has_stamps, self._has_clock = samples.paths.stamps is not None, samples.paths.clock is not None
        self._headers = None if samples.headers is None else list(map(str, samples.headers))
        self.n_features_in_ = samples.channels
        self._from_column = getattr(X, "ndim", None) == 1
        if samples.names is not None:
            self.feature_names_in_ = np.array(samples.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _check_stamps(self, samples: Samples) -> None:
        if self._has_stamps != (samples.paths.stamps is not None):
            had, has = ("stamps", "none") if self._has_stamps else ("no stamps", "some")
            raise InputError(f"the paths seen in fit had {had}, but X has {has}, so the time channel would differ")
        if self._has_clock not in (None, samples.paths.clock is not None):
            had, has = ("datetimes or durations", "numbers")[:: 1 if self._has_clock else -1]
            raise InputError(
                f"the stamps seen in fit were {had}, but those of X are {has}, so the unit of time may differ: "
                "give the table's stamps the type that they had in fit"
            )
        if (clock := samples.paths.clock) is not None and clock.unit_size != self._unit_size:
            raise InputError(
                f"the stamps seen in fit had the unit {duration_of(self._unit_size)}, but X has {clock.unit}"
            )

    def _with_ids(self, features: Array, X: Any) -> Any:
        """Give pandas output the ids of a batch as its index."""
        if not isinstance(X, PathBatch) or (self._output() or get_config()["transform_output"]) != "pandas":
            return features
        return import_module("pandas").DataFrame(features, index_of(X), copy=False)

    def _fitted_names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _check_channels(self, samples: Samples) -> None:
        me, fitted = type(self).__name__, self._fitted_names()
        if samples.names and fitted and samples.names != fitted:
            raise InputError(f"the paths of X must have the columns seen in fit, {fitted}, but have {samples.names}")
        headers, seen = list(map(str, samples.headers or ())), self._headers or []
        # A batch that is not simply numbered has names, even if those are codes and not strings.
        are_codes = samples.batch is not None and list(map(str, range(len(seen)))) not in (headers, seen) and not fitted
        if samples.channels == self.n_features_in_ and any(
            header != other and (are_codes or header in seen) for header, other in zip(headers, seen, strict=False)
        ):
            raise InputError(f"the columns of X go by position, but they are {headers}, and in fit they were {seen}")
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


class PathTransformer(PathEstimator):
    """Gives features, after it has done what `FillGaps` and `ScalePaths` would."""

    scale: bool
    missing: str
    _means: tuple[Any, ...] | None = None
    _scaling: tuple[Any, ...] | None = None

    @property
    def mean_(self) -> Array:
        if self._means is None:
            raise AttributeError('mean_ is learnt by fit, with scale=True or a missing other than "error"')
        return np.array(self._means[0])

    @property
    def scale_(self) -> Array:
        if self._scaling is None:
            raise AttributeError("scale_ is learnt by fit, with scale=True")
        return np.array(self._scaling[0])

    def _read(self, X: Any, *, keep_padding: bool = False) -> Samples:
        if not isinstance(self.missing, str) or self.missing not in ("error", "linear", "previous"):
            raise InputError(f'missing must be "error", "linear" or "previous", but it is {self.missing!r}')
        samples = read_samples(X, arguments.flag(self.channels_first, "channels_first"), self.missing != "error")
        return samples if keep_padding else without_padding(samples)

    def _learn(self, samples: Samples) -> tuple[Means | None, Scaling | None]:
        scale = arguments.flag(self.scale, "scale")
        if not scale and self.missing == "error":
            return None, None
        means, scaling = learn(samples)
        return means, scaling if scale else None

    def _learnt(self) -> tuple[Means | None, Scaling | None]:
        return Means(*self._means) if self._means else None, Scaling(*self._scaling) if self._scaling else None

    def _filled(self, samples: Samples, means: Means | None) -> Samples:
        return filled(samples, means.array() if means else None, linear=self.missing == "linear")

    def _note_learnt(self, X: Any, samples: Samples, means: Means | None, scaling: Scaling | None) -> None:
        self._means, self._scaling = means and tuple(means), scaling and tuple(scaling)
        self._note_input(X, samples)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def _restore(self, state: dict[str, Any], *, first_format_with_means: int) -> None:
        super().__setstate__(state)
        if state["format"] < first_format_with_means and self._scaling:
            means, *scaling = self._scaling
            self._means, self._scaling = (means, [0.0] * len(means)), tuple(scaling)


def random_state_of(given: Any) -> np.random.RandomState:
    try:
        random: np.random.RandomState = check_random_state(given)
    except ValueError as error:
        raise InputError(f"random_state must be None, a seed or a RandomState: {error}") from None
    return random
