"""The paths given to a scikit-learn estimator, read and checked."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_array  # type: ignore[import-untyped, unused-ignore]

from .._base import arguments, wide
from .._base.arrays import Array, Integers
from .._base.errors import InputError
from .._gram.samples import read_sample
from .._paths.loading import check_nested_columns
from .._paths.path_batch import PathBatch
from .._paths.paths import Paths
from .._paths.points import real_points
from .._paths.shapes import shaped_paths

# For messages: a path's axes, and the index that adds one for its channels, by whether those come first.
_LAYOUTS = {False: ("points, channels", ":, None"), True: ("channels, points", "None, :")}


class Samples(NamedTuple):
    """Checked paths. The arrays may be the user's own."""

    paths: Paths  # whose points are one array
    headers: Sequence[Any] | None = None  # of the columns, of any type
    batch: PathBatch | None = None  # if the paths were given as one
    has_gaps: bool = False

    @property
    def channels(self) -> int:
        return self.paths.channels

    @property
    def names(self) -> list[str] | None:
        """The headers, if scikit-learn counts them as the names of features."""
        return list(self.headers) if self.headers and all(isinstance(name, str) for name in self.headers) else None

    def rows(self) -> Array:
        return np.reshape(self.paths.points, (-1, self.channels))

    def columns(self) -> Array:
        """Copy the points into a row for each channel, in float64 or `WIDE`."""
        columns = np.moveaxis(self.paths.points, -1, 0)
        columns = wide.widened(columns).copy() if wide.is_wide(columns) else columns.astype(np.float64, order="C")
        return columns.reshape(self.channels, -1)

    def with_points(self, points: Array, lengths: Integers) -> "Samples":
        return self._replace(paths=self.paths.with_points(np.ascontiguousarray(points), lengths))

    def path_name(self, index: int) -> str:
        return f"X[{index}]" + ("" if self.batch is None else f" (id {self.batch.ids[index]})")

    def channel_name(self, index: int) -> str:
        return repr(self.names[index]) if self.names else str(index)


def read_samples(X: Any, channels_first: bool, allow_gaps: bool) -> Samples:
    """Check ``X``. A gap is a NaN."""
    samples = _read(X, channels_first, allow_gaps)
    points = wide.rounded(samples.paths.points)
    with np.errstate(invalid="ignore"):  # unlike isfinite, these take no memory, and a NaN reaches both
        if np.isfinite([points.min(), points.max()]).all():
            return samples
    is_bad = np.isinf(points) if allow_gaps else ~np.isfinite(points)
    if not is_bad.any():
        return samples._replace(has_gaps=True)
    starts, row = samples.paths.extents()[0], is_bad.argmax() // samples.channels
    name = samples.path_name(int(np.searchsorted(starts, row, "right")) - 1)
    if allow_gaps:
        raise InputError(f"{name} must be finite or NaN, but it holds inf")
    raise InputError(
        f'{name} must be finite, but it holds NaN or inf: missing="linear" or "previous" fills NaN, and drops a '
        "padding of NaN"
    )


def _read(X: Any, channels_first: bool, allow_gaps: bool) -> Samples:
    if hasattr(X, "toarray"):
        raise TypeError("X must hold dense paths, but it is sparse")
    if hasattr(X, "columns"):
        raise InputError(
            "X must hold one path for each sample, but it is a single data frame: pass a list of data frames, "
            "the one column that holds the paths, or for a long table, sigjit.PathBatch.from_table(X, id=...)"
        )
    if not isinstance(X, (list, tuple, PathBatch)):
        X = np.asanyarray(X)
        if X.ndim != 3 and (X.ndim != 1 or X.dtype != object):
            axes, new_axis = _LAYOUTS[channels_first]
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
    if isinstance(X, PathBatch):
        return Samples(X._paths, X.channels, X)
    if getattr(X, "ndim", 1) == 1:
        check_nested_columns(list(X) if isinstance(X[0], (list, tuple)) else [], "X")
        return _read_list(X, channels_first, allow_gaps)
    if X.dtype.kind in "cO":  # converted or refused as by any other estimator
        floats = check_array(X, allow_nd=True, ensure_all_finite=False, input_name="X")
        X = X if (abs(floats) >= wide.DENSE).any() else floats
    array = real_points(X, "X")
    paths = array.swapaxes(1, 2) if channels_first else array
    if not paths.size:
        raise InputError(f"X must have at least one point and one channel, but it has shape {array.shape}")
    return Samples(shaped_paths(paths.shape, paths))


def _read_list(items: Iterable[Any], channels_first: bool, allow_gaps: bool) -> Samples:
    """Give every path its channels last. Unlike `sigjit.sig`, this holds all frames to the same columns."""
    arrays, columns, first_frame = [], None, 0
    for index, item in enumerate(items):
        names = arguments.frame_columns(item)
        is_turned = channels_first and names is None
        array = real_points(_nulls_as_nan(item) if allow_gaps else item, f"X[{index}]")
        if array.ndim != 2:
            axes, new_axis = _LAYOUTS[is_turned]
            hint = f": for a single channel, pass [np.asarray(x)[{new_axis}] for x in X]" if array.ndim == 1 else ""
            raise InputError(f"X[{index}] must have shape ({axes}), but it has shape {array.shape}{hint}")
        if names is not None and columns is None:
            columns, first_frame = list(names), index
        elif names is not None and list(names) != columns:
            raise InputError(
                f"X[{index}] must have the columns of X[{first_frame}], {columns}, but it has {list(names)}"
            )
        arrays.append(array.T if is_turned else array)
    try:
        paths = read_sample(arrays, "X")
    except InputError as error:
        setting = "True, so arrays were transposed first" if channels_first else "False"
        raise InputError(f"{error} (channels_first is {setting})") from None
    return Samples(paths._replace(points=paths.rows()), columns)


def _nulls_as_nan(path: Any) -> Any:
    """Convert a pandas frame whose columns are nullable. Other libraries give NaN by themselves."""
    if hasattr(path, "iloc") and (array := path.to_numpy()).dtype == object:
        return np.where(path.isna().to_numpy(), np.nan, array)
    return path
