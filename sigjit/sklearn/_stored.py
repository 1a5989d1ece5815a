"""What every estimator shares: a pickle that no version of NumPy or scikit-learn is needed to read."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin  # type: ignore[import-untyped, unused-ignore]

from .._base.errors import check_pickle_format
from .._paths.datetimes import attoseconds, duration_of, is_duration

_DURATION = "attoseconds"


class StoredTransformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    _pickle_format = 1

    def _output(self) -> str | None:
        """Return what `set_output` was told."""
        output: str | None = getattr(self, "_sklearn_output_config", {}).get("transform")
        return output

    def __getstate__(self) -> dict[str, Any]:
        """Return built-in values and sigjit's own."""
        own = {name: _builtin(value) for name, value in vars(self).items() if name != "_sklearn_output_config"}
        return {"format": self._pickle_format, "attributes": own, "output": self._output()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, self._pickle_format)
        self.__dict__.update({name: _restored(value) for name, value in state["attributes"].items()})
        if hasattr(self, "feature_names_in_"):
            self.feature_names_in_: Any = np.array(self.feature_names_in_, dtype=object)
        if state["output"] is not None:
            self.set_output(transform=state["output"])


def _builtin(value: Any) -> Any:
    if is_duration(value) and value > value * 0:
        return {_DURATION: attoseconds(value, "a duration")}
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    if isinstance(value, np.dtype) or value is np.float32 or value is np.float64:
        return np.dtype(value).name
    return type(value)(map(_builtin, value)) if type(value) in (list, tuple) else value


def _restored(value: Any) -> Any:
    return duration_of(value[_DURATION]) if isinstance(value, dict) and _DURATION in value else value


def distinct_names(names: Sequence[str]) -> list[str]:
    """Repeats get a number: a column may be called "time", and a window may come twice."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
            seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return result
