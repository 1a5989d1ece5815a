"""The paths given to a scikit-learn estimator, read and checked."""

from collections.abc import Hashable, Iterable, Sequence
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
    def lengths(self) -> Integers:
        return np.ascontiguousarray(self.paths.extents()[1], np.int64)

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

    def as_batch(self, paths: Paths, channels: Iterable[Hashable], X: Any) -> PathBatch:
        """Give new paths the ids of these. Where ``X`` has an index, that stands for them."""
        points = np.reshape(paths.points, (-1, paths.channels))
        if self.batch is not None:
            return self.batch._with_points(points, channels, paths)
        ids, name = np.arange(paths.size), None
        if hasattr(X, "iloc"):
            ids, name = X.index.to_numpy(copy=True), list(X.index.names) if X.index.nlevels > 1 else X.index.name
        points = points.copy() if np.may_share_memory(points, self.paths.points) else points
        return object.__new__(PathBatch)._hold(paths._replace(points=points), ids, channels, name)

    def path_name(self, index: int) -> str:
        return f"X[{index}]" + ("" if self.batch is None else f" (id {self.batch.ids[index]})")

    def channel_name(self, index: int) -> str:
        return repr(self.names[index]) if self.names else str(index)


def read_samples(X: Any, channels_first: bool, allow_gaps: bool) -> Samples:
    """Check ``X``. A gap is a NaN."""
    samples = _surveyed(_read(X, channels_first, allow_gaps))
    if not allow_gaps:
        refuse_gaps(samples, 'missing="linear" or "previous" fills NaN, and drops a padding of NaN')
    return samples


def checked_samples(batch: PathBatch) -> Samples:
    return _surveyed(Samples(batch._paths, batch.channels, batch))


def _surveyed(samples: Samples) -> Samples:
    points = wide.rounded(samples.paths.points)
    with np.errstate(invalid="ignore"):  # unlike isfinite, these take no memory, and a NaN reaches both
        if np.isfinite([points.min(), points.max()]).all():
            return samples
    if (is_infinite := np.isinf(points)).any():
        raise InputError(_fault(samples, is_infinite, "inf"))
    return samples._replace(has_gaps=True)


def refuse_gaps(samples: Samples, remedy: str) -> None:
    if samples.has_gaps:
        raise InputError(f"{_fault(samples, np.isnan(wide.rounded(samples.paths.points)), 'NaN')}: {remedy}")


def _fault(samples: Samples, is_bad: Array, value: str) -> str:
    starts, (row, channel) = samples.paths.extents()[0], divmod(int(is_bad.argmax()), samples.channels)
    path = int(np.searchsorted(starts, row, "right")) - 1
    point = row - int(starts[path])
    table_row = None if samples.batch is None else samples.batch._table_row(path, point)
    place = f"at its point {point}" + ("" if table_row is None else f", which is row {table_row} of the table")
    place += ", and everywhere else" * bool(
        len(is_bad.reshape(-1, samples.channels)) > 1 and is_bad[..., channel].all()
    )
    found = f"{value} in channel {samples.channel_name(channel)} {place}"
    return f"{samples.path_name(path)} must be finite, but it holds {found}"


def _read(X: Any, channels_first: bool, allow_gaps: bool) -> Samples:
    if hasattr(X, "toarray"):
        raise TypeError("X must hold dense paths, but it is sparse")
    if type(X).__name__.endswith("GroupBy"):
        raise InputError("X is a grouped table: pass sigjit.PathBatch.from_table(table, id=...), of the table itself")
    if hasattr(X, "iloc") and X.ndim == 2 and X.size and all(np.ndim(cell) == 1 for cell in X.iloc[0]):
        return _read_nested(X, allow_gaps)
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


def _read_nested(frame: Any, allow_gaps: bool) -> Samples:
    """In sktime's nested frame each row is a path, and each cell the series of one channel."""
    paths = []
    for index, cells in enumerate(frame.itertuples(index=False, name=None)):
        names = [f"column {name!r} of X[{index}]" for name in frame.columns]
        series = list(map(real_points, map(_nulls_as_nan, cells) if allow_gaps else cells, names))
        for array, name in zip(series, names, strict=True):
            arguments.check_shape(array.shape, (series[0].size,), name, "like the row's other series")
        paths.append(wide.concatenated([array[:, None] for array in series], axis=1))
    return _read_list(paths, False, allow_gaps)._replace(headers=list(frame.columns))


def _read_list(items: Iterable[Any], channels_first: bool, allow_gaps: bool) -> Samples:
    """Give every path its channels last. Unlike `sigjit.sig`, this holds all frames to the same columns."""
    arrays, columns, first_frame = [], None, 0
    for index, item in enumerate(items):
        names = arguments.frame_columns(item)
        is_turned = channels_first and names is None
        item = list(item) if isinstance(item, np.ndarray) and item.dtype == object and item.ndim == 1 else item
        array = real_points(_nulls_as_nan(item) if allow_gaps else item, f"X[{index}]")
        if array.ndim != 2:
            axes, new_axis = _LAYOUTS[is_turned]
            hint = ": tokens go to EventVectorizer or in sigjit.Events, and for a single channel, "
            hint = f"{hint}pass [np.asarray(x)[{new_axis}] for x in X]" if array.ndim == 1 else ""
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
