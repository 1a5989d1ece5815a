"""One call of a signature kernel: its values or its gradient, for a matrix or for pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Array, DType, Floats, Integers, as_intp, concatenated_ranges
from .._plan import resolution, tuning
from .._plan.batch import Augmentation
from .._plan.lifted_paths import LiftedPaths
from .._plan.limits import TooLargeError, require_rows
from .._plan.pairs import Scaled
from .arguments import check_shape, real_array, warn
from .explicit_features import ExplicitFeatures
from .kernel_paths import Namer, check_paired_axes, read_samples

_LEAST_EXPLICIT_TOLERANCE = 1e-11  # below it, rounding would hide a signature's tail
_FLOAT32_ROUNDING = 2.0**-24
_NANOSECONDS_BETWEEN_REPORTS = 2e8


class Settings(NamedTuple):
    static: str
    bandwidth: float
    level: int  # or 0 for the whole kernel
    tolerance: float
    order: int  # or 0 to go by the tolerance
    normalize: bool
    augmentation: Augmentation
    dtype: DType
    workers: int | None


class KernelCall:
    """Without Y it is the symmetric matrix of X. Its results are matrices (X, Y), or vectors if `paired`.

    If `pooled`, it is the symmetric matrix of all the paths of X and Y. Any `namers`, one for each sample, name
    the paths in errors and warnings about values.
    """

    def __init__(
        self,
        settings: Settings,
        samples: Sequence[Any],
        *,
        paired: bool = False,
        pooled: bool = False,
        namers: Sequence[Namer] = (),
    ) -> None:
        self._settings, self._paired = settings, paired
        self.paths = read_samples(samples, settings.augmentation, namers)
        first, second = self.paths.batches[0], self.paths.batches[-1]
        if paired:
            check_paired_axes(first.axes, second.axes)
        self.shape = first.axes if paired else (*first.axes, *second.axes)
        self._is_symmetric = pooled or len(samples) == 1
        rows, columns = [len(self.paths.lengths)] * 2 if self._is_symmetric else (first.paths, second.paths)
        self._x, self._y = slice(rows), slice(0 if self._is_symmetric else rows, None)
        self._sizes: tuple[int, ...] = (rows,) if paired else (rows, columns)
        self._count = rows * (rows + 1) // 2 if self._is_symmetric else rows if paired else rows * columns
        require_rows(rows, 1 if paired else columns, 24, "a row of kernels")

    def values(self, *, progress: bool = False) -> Floats:
        with np.errstate(all="ignore"), _progress_bar(self._count, is_shown=progress) as report:
            out = np.empty(self._sizes)
            if not out.size:
                return out
            if (features := self._resolve()) is not None or (features := self._features_of_whole()) is not None:
                out = self._products(self._normalized(features)[0])
                report(self._count)
            else:
                for first, second, place in self._slabs(progress=progress):
                    out[place] = values = self._relative(
                        self._resolution.grids.values(first, second), first, second
                    ).floats()
                    if self._is_symmetric:
                        out[place[::-1]] = values
                    report(len(first))
            if self._settings.normalize and self._is_symmetric:
                np.fill_diagonal(out, 1)
            return self._checked(out)

    def gradient(self, g: Any) -> tuple[list[Any], float]:
        """Return the gradient of ``sum(g * values)`` for each argument, and for the bandwidth."""
        g = real_array(g, "g")
        check_shape(g.shape, self.shape, "g", "like the kernel's values")
        g, paths = g.astype(np.float64).reshape(self._sizes), self.paths
        with np.errstate(all="ignore"):
            bar = np.zeros_like(paths.points)
            if g.size:
                features, g = self._resolve(), g + g.T if self._is_symmetric else g
                bar = self._grid_gradient(g) if features is None else self._explicit_gradient(g, features)
                if np.isfinite(g).all() and not np.isfinite(bar.astype(self._settings.dtype)).all():
                    self._warn_of_overflow("gradient")
                bar[self._meets_nan(g).repeat(as_intp(paths.lengths))] = np.nan
            return paths.gradients(bar, self._settings.dtype), self._bandwidth_bar(bar)

    def _bandwidth_bar(self, bar: Floats) -> float:
        """A static kernel depends only on differences of points over the bandwidth, so any centre would do."""
        moved = np.flatnonzero(bar.any(axis=1)) if self._settings.static != "linear" else ()
        if not len(moved):
            return 0.0
        points = self.paths.points[moved]
        # An offset or a spike must not multiply the rounding errors of the other points' gradients.
        return float(-np.vdot(points - np.median(points, axis=0), bar[moved]) / self._settings.bandwidth)

    def _resolve(self) -> Floats | None:
        """Choose the grids, and return the signatures up to `level` if those are to be used instead."""
        settings, paths = self._settings, self.paths
        self._lifted = lifted = LiftedPaths.of(settings.static, settings.bandwidth, paths.points, paths.lengths)
        self._explicit = ExplicitFeatures(paths.points, paths.lengths, self._count, settings.workers)
        if order := settings.order or settings.level:
            self._resolution = resolution.at_order(lifted, order, settings.level, settings.workers)
            features = self._features_at_level()
            if not settings.order:
                self._warn_of_errors(
                    resolution.errors_at_level(self._resolution.grids, settings.tolerance)
                    if features is None
                    else self._explicit.errors_at_level(lifted, features, settings.level, settings.tolerance)
                )
            return features
        try:
            self._resolution = resolution.within_tolerance(lifted, settings.tolerance, self._count, settings.workers)
        except resolution.StepsTooLong as error:
            raise TooLargeError(
                f"{paths.name(error.path)} has length {error.length:.3g}, in steps so long that the tolerance would "
                "take unreasonable work: scale the paths to about unit size"
            ) from None
        self._warn_of_errors(self._resolution.errors)
        return None

    def _warn_of_errors(self, errors: Floats | None) -> None:
        settings, is_beyond_range = self._settings, self._resolution.is_beyond_range
        if errors is not None and len(spoilt := np.flatnonzero(~(errors <= settings.tolerance))):
            worst = int(np.argmax(errors))
            warn(
                f"rounding makes the tolerance {settings.tolerance:g} unattainable for {self._names(spoilt, worst)}, "
                f"whose error may be {min(errors[worst], 1):.1g} or more. Cancellation does that to a path that goes "
                "far out and comes back, or to and fro many times: scale the paths down, or raise the tolerance"
            )
        elif is_beyond_range is not None and settings.normalize and len(large := np.flatnonzero(is_beyond_range)):
            warn(
                f"the kernel of {self._names(large, large[0])} is too far beyond the range of floats for the tolerance "
                "to be assured, even with normalize: scale the paths down"
            )

    def _names(self, paths: Integers, first: int) -> str:
        return self.paths.name(int(first)) + (f" (and {len(paths) - 1:,} more)" if len(paths) > 1 else "")

    def _squares(self) -> Scaled:
        """Return k(x, x), which is at least 1 whatever cancellation has left of it."""
        squares, every = self._resolution.squares, np.arange(len(self.paths.lengths))
        if squares is None:
            squares = self._resolution.grids.values(every, every)
            self._resolution = self._resolution._replace(squares=squares)
        is_spoilt = squares.floats() < 1
        return Scaled(np.where(is_spoilt, 0.5, squares.mantissas), np.where(is_spoilt, 1, squares.exponents))

    def _relative(self, values: Scaled, first: Integers, second: Integers) -> Scaled:
        if not self._settings.normalize:
            return values
        squares = self._squares()
        return values.over(squares.at(first).geometric_mean(squares.at(second)))

    def _slabs(self, *, progress: bool = False) -> Iterator[tuple[Integers, Integers, tuple[Integers, ...]]]:
        """Yield the paths of some pairs, and their places in the result."""
        at_once, count = float(tuning.PAIRS_AT_ONCE), self._sizes[0]
        if progress:
            at_once = min(
                at_once, max(_NANOSECONDS_BETWEEN_REPORTS / self._resolution.grids.nanoseconds_for_a_pair(), 256)
            )
        rows = max(int(at_once) // (1 if self._paired else self._sizes[1]), 1)
        for start in range(0, count, rows):
            first = np.arange(start, min(start + rows, count))
            if self._paired:
                yield first, count + first, (first,)
                continue
            skipped = first * self._is_symmetric
            first, second = (
                first.repeat(self._sizes[1] - skipped),
                concatenated_ranges(skipped, self._sizes[1] - skipped),
            )
            yield first, self._y.start + second, (first, second)

    def _grid_gradient(self, g: Floats) -> Floats:
        grids, parts = self._resolution.grids, self._resolution.parts
        bar, shares = np.zeros_like(grids.paths.entries), np.zeros(len(grids.orders))
        for first, second, place in self._slabs():
            weights = np.where(first == second, g[place] / 2, g[place])
            if self._settings.normalize:
                weights[first == second] = 0
            first, second, weights = (array[weights != 0] for array in (first, second, weights))
            values = grids.add_gradient(first, second, self._relative(Scaled.of(weights), first, second), bar)
            for own in (first, second) if self._settings.normalize else ():
                shares += np.bincount(own, weights * self._relative(values, first, second).floats(), len(shares))
        if len(used := np.flatnonzero(shares)):
            grids.add_gradient(used, used, Scaled.of(-shares[used] / 2).over(self._squares().at(used)), bar)
        if parts is not None:
            bar = np.add.reduceat(bar, as_intp(np.cumsum(parts) - parts)) / parts[:, None]
        return self._lifted.points_bar(bar)

    def _features_at_level(self) -> Floats | None:
        """Return explicit signatures, if they are the same as the grids and cheaper."""
        settings, nanoseconds = self._settings, self._count * self._resolution.grids.nanoseconds_for_a_pair()
        if settings.static != "linear" or 0 < settings.order < (settings.level or np.inf):
            return None
        if self._explicit.nanoseconds(settings.level) > nanoseconds + tuning.JOB:
            return None
        features = self._explicit.at_level(settings.level)
        return features if np.isfinite(np.vdot(features, features)) else None

    def _features_of_whole(self) -> Floats | None:
        """Return explicit signatures, if they meet the tolerance and are cheaper than the grids."""
        settings, (grids, _, squares, errors, _) = self._settings, self._resolution
        if settings.static != "linear" or squares is None or errors is None:
            return None
        nanoseconds = self._count * grids.nanoseconds_for_a_pair()
        if settings.tolerance < _LEAST_EXPLICIT_TOLERANCE or nanoseconds < tuning.SMALL_GRIDS:
            return None
        # The tails are known only as well as k(x, x), whose error is at most half of those estimates.
        if not ((errors <= settings.tolerance).all() and np.isfinite(squares.floats()).all()):
            return None
        return self._explicit.within(settings.tolerance / 4, squares.floats(), nanoseconds / 2)

    def _normalized(self, features: Floats) -> tuple[Floats, Any]:
        """Return the features with their scalar term, and the norms that they have been divided by."""
        features = np.column_stack([np.ones(len(features)), features])
        norms = np.linalg.norm(features, axis=1, keepdims=True) if self._settings.normalize else 1.0
        return features / norms, norms

    def _products(self, features: Floats) -> Floats:
        x, y = features[self._x], features[self._y]
        out: Floats = np.einsum("ij,ij->i", x, y) if self._paired else x @ y.T
        return np.triu(out) + np.triu(out, 1).T if self._is_symmetric else out

    def _explicit_gradient(self, g: Floats, features: Floats) -> Floats:
        features, norms = self._normalized(features)
        x, y = features[self._x], features[self._y]
        if self._paired:
            bar = np.vstack([g[:, None] * y, g[:, None] * x])
        else:
            bar = g @ y if self._is_symmetric else np.vstack([g @ y, g.T @ x])
        if self._settings.normalize:
            bar = (bar - features * np.einsum("ij,ij->i", bar, features)[:, None]) / norms
        return self._explicit.points_bar(bar[:, 1:], self._settings.level)

    def _has_nan(self) -> Array:
        """Tell which entries have a path that is not finite."""
        x, y = (~self.paths.is_finite[some] for some in (self._x, self._y))
        has_nan: Array = x | y if self._paired else x[:, None] | y
        return has_nan

    def _meets_nan(self, g: Floats) -> Array:
        """Tell which paths have a part in such an entry, unless it has no weight."""
        counts, meets = (g != 0) & self._has_nan(), np.zeros(len(self.paths.lengths), bool)
        meets[self._x], meets[self._y] = (counts, counts) if self._paired else (counts.any(axis=1), counts.any(axis=0))
        return meets

    def _checked(self, out: Floats) -> Floats:
        settings = self._settings
        if not np.isfinite(out.astype(settings.dtype, copy=False)).all():
            self._warn_of_overflow("value")
            out[np.isnan(out)] = np.nan if settings.normalize else np.inf
        if settings.dtype == np.float32 and not settings.order and settings.tolerance < _FLOAT32_ROUNDING:
            warn(f"float32 is too coarse for the tolerance {settings.tolerance:g}: use float64, or raise the tolerance")
        if not self.paths.is_finite.all():
            out[self._has_nan()] = np.nan
        return out

    def _warn_of_overflow(self, what: str) -> None:
        remedy = "scale the paths down" if self._settings.normalize else "use normalize=True, or scale the paths down"
        warn(f"a {what} of the signature kernel overflows {self._settings.dtype}: {remedy}")


@contextmanager
def _progress_bar(pairs: int, *, is_shown: bool) -> Iterator[Any]:
    """Give the function that counts finished pairs."""
    if not is_shown:
        yield int
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError('progress=True needs tqdm: pip install "sigjit[progress]"') from None
    with tqdm(total=pairs, unit="pair") as bar:
        yield bar.update
