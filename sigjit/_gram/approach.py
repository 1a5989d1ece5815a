"""The way by which a call of a signature kernel meets its tolerance, or the error that says why there is none."""

from math import factorial

import numpy as np

from .._algebra.static_kernels import LESS_ONE
from .._base import tuning
from .._base.arrays import Array, Floats, Integers, as_intp
from .._base.errors import InputError, TooLargeError
from .._call.request import Request
from . import resolution
from .explicit_features import ExplicitFeatures
from .lifted_paths import LiftedPaths
from .pairs import Grids, Scaled
from .samples import KernelPaths
from .signature_slabs import SignatureSlabs

_LEAST_EXPLICIT_TOLERANCE = 1e-11  # below it, rounding would hide a signature's tail
_SMALL_PATH = 0.01  # a length. Beyond it, the first level's rounding no longer hides the second


class Approach:
    """The grids of some paths; and `features`, if explicit signatures are to be used instead.

    Grids would take so many `pairs` with so many `cells`, and features so many `products`. With `less_one` the aim is
    k - 1. An approach for a `gradient` leaves out no point that the gradient depends on.
    """

    features: SignatureSlabs | None
    _resolution: resolution.Resolution

    def __init__(
        self,
        request: Request,
        paths: KernelPaths,
        pairs: int,
        cells: float,
        products: int,
        *,
        less_one: bool,
        gradient: bool,
    ) -> None:
        assert request.kernel is not None
        self._request, self._paths, self._pairs, self._less_one = request, paths, pairs, less_one
        self._products, self._unevenness = products, cells / max(pairs, 1) / paths.lengths.mean() ** 2
        self._settings = settings = request.kernel
        self.remedy = "scale the paths down" if settings.static == "linear" else "raise the bandwidth"  # for messages
        self._is_kept: Array | None = None
        if settings.static == "linear" and paths.points.shape[1] == 1 and not settings.order:
            # In one channel a signature depends only on the two ends.
            self._is_kept = np.zeros(len(paths.points), bool)
            self._is_kept[paths.starts] = self._is_kept[paths.starts + paths.lengths - 1] = True
        while (refusal := self._resolve()) is not None:
            if gradient or not self._shorten(refusal[0]):
                raise refusal[1]
        if self.features is None and not gradient:
            self.features = self._features_of_whole()

    @property
    def grids(self) -> Grids:
        return self._resolution.grids

    def excesses(self) -> Scaled:
        """Return k(x, x) - 1, which is not negative whatever cancellation has left of it."""
        if (excesses := self._resolution.excesses) is None:
            every = np.arange(len(self._paths.lengths))
            excesses = self.grids.values(every, every, less_one=True)
            self._resolution = self._resolution._replace(excesses=excesses)
        mantissas, exponents = excesses
        return Scaled(np.maximum(mantissas, 0), np.where(mantissas < 0, 0, exponents))

    def largest(self, flags: Array) -> int:
        """Return the path that is most to blame for an overflow, among those that are flagged."""
        excesses = self._resolution.excesses
        sizes = self._lifted.totals(self._lifted.step_lengths()) if excesses is None else excesses.exponents
        return int(np.flatnonzero(flags)[sizes[flags].argmax()])

    def points_bar(self, entries_bar: Floats | None) -> Floats:
        """Turn the gradient of the grids' entries, or else of the features, into that of all the points."""
        if entries_bar is None:
            assert self.features is not None
            bar = self.features.points_bar()
        else:
            if (parts := self._resolution.parts) is not None:
                entries_bar = np.add.reduceat(entries_bar, as_intp(np.cumsum(parts) - parts)) / parts[:, None]
            bar = self._lifted.points_bar(entries_bar)
        if self._is_kept is None:
            return bar
        whole = np.zeros(self._paths.points.shape)
        whole[self._is_kept] = bar
        return whole

    def _resolve(self) -> tuple[Integers, Exception] | None:
        """Choose the grids and any features; or return the paths that stand in the way, the worst first, and why."""
        settings, points, lengths = self._settings, self._paths.points, self._paths.lengths
        if self._is_kept is not None:
            lengths = np.add.reduceat(self._is_kept, as_intp(self._paths.starts), dtype=np.int64)
            points = points[self._is_kept]
        static = LESS_ONE.get(settings.static, "linear") if self._less_one else settings.static
        self._lifted = LiftedPaths.of(static, settings.bandwidth, points, lengths)
        self._explicit = ExplicitFeatures(points, lengths, self._products, self._request.threads)
        self.features, self._level = None, self._request.m
        if order := settings.order or self._request.m:
            self._resolution = resolution.at_order(self._lifted, order, self._request.m, self._request.threads)
            self.features = self._features_at_level()
            return None if settings.order else self._refusal(self._errors_at_level())
        try:
            self._resolution = resolution.within_tolerance(
                self._lifted, settings.tolerance, self._pairs, self._request.threads, less_one=self._less_one
            )
        except resolution.StepsTooLong as error:
            return error.paths, TooLargeError(
                f"{self._paths.name(error.paths[0])} has length {error.length:.3g}, in steps so long that the "
                "tolerance would take unreasonable work: scale the paths to about unit size"
            )
        self.features = self._features_of_small_paths()
        assert self._resolution.errors is not None
        return self._refusal(self._resolution.errors)

    def _errors_at_level(self) -> Floats:
        """Estimate the errors. Signatures cancel less than grids, so they take over where the grids are spoilt."""
        tolerance = self._settings.tolerance
        if self.features is None:
            errors = resolution.errors_at_level(self.grids, tolerance)
            if (errors <= tolerance).all() or (features := self._features_that_fit()) is None:
                return errors
            self.features = features
        return self._explicit.errors_at_level(self._lifted, self.features, self._level, tolerance)

    def _refusal(self, errors: Floats) -> tuple[Integers, Exception] | None:
        settings, is_beyond_range = self._settings, self._resolution.is_beyond_range
        if is_beyond_range is not None and settings.normalize and len(large := np.flatnonzero(is_beyond_range)):
            return large, InputError(
                f"the kernel of {self._names(large)} is too far beyond the range of floats to meet the tolerance, "
                f"even with normalize: {self.remedy}, or set a level"
            )
        if not len(spoilt := np.flatnonzero(~(errors <= settings.tolerance))):
            return None
        errors = np.fmin(errors, 1)
        spoilt = spoilt[np.argsort(-errors[spoilt], kind="stable")]
        return spoilt, InputError(
            f"rounding makes the tolerance {settings.tolerance:g} unattainable for {self._names(spoilt)}, whose error "
            f"may be {errors[spoilt[0]]:.1g} or more. Cancellation does that to a path that goes far out and comes "
            f"back, or to and fro many times: {self.remedy}, {'lower the' if self._request.m else 'set a'} level, "
            "or raise the tolerance"
        )

    def _names(self, paths: Integers) -> str:
        return self._paths.name(int(paths[0])) + (f" (and {len(paths) - 1:,} more)" if len(paths) > 1 else "")

    def _shorten(self, faulty: Integers) -> bool:
        """Leave out the points that some paths' signatures ignore, and tell whether each path had any."""
        from .retraced_steps import needed_points

        paths = self._paths
        self._is_kept = np.ones(len(paths.points), bool) if self._is_kept is None else self._is_kept
        for start, length in zip(paths.starts[faulty], paths.lengths[faulty], strict=True):
            kept = start + np.flatnonzero(self._is_kept[start : start + length])
            needed = kept[needed_points(paths.points[kept], is_linear=self._settings.static == "linear")]
            if len(needed) == len(kept):
                return False
            self._is_kept[kept], self._is_kept[needed] = False, True
        return True

    def _features_at_level(self) -> SignatureSlabs | None:
        """Return explicit signatures, if they are the same as the grids, and either cheaper or more accurate."""
        if self._lifted.has_points or 0 < self._settings.order < (self._level or np.inf):
            return None
        is_cheaper = self._explicit.nanoseconds(self._level) <= self._grid_nanoseconds() + tuning.JOB
        return self._features_that_fit() if is_cheaper or self._grids_hide_small_paths() else None

    def _features_of_small_paths(self) -> SignatureSlabs | None:
        """Return signatures whose tails are within the tolerance of a third level, if the grids would not do."""
        if not self._grids_hide_small_paths():
            return None
        longest, tolerance = self._lifted.totals(self._lifted.step_lengths()).max(), self._settings.tolerance
        self._level = 3
        while 6 * longest ** (self._level - 2) / factorial(self._level + 1) > tolerance:
            self._level += 1
        return self._features_that_fit()

    def _grids_hide_small_paths(self) -> bool:
        """Tell whether k - 1 is wanted for small closed paths. A grid cancels their first level only to rounding."""
        if not self._less_one or self._lifted.has_points:
            return False
        lengths, ends = self._lifted.totals(self._lifted.step_lengths()), self._lifted.totals(self._lifted.entries)
        is_hidden = self._settings.tolerance * np.einsum("ij,ij->i", ends, ends) < 2.0**-48 * lengths**2
        return bool(lengths.max() < _SMALL_PATH and is_hidden.any())

    def _features_that_fit(self) -> SignatureSlabs | None:
        if self._lifted.has_points or not np.isfinite(self._explicit.nanoseconds(self._level)):
            return None
        features = self._explicit.at_level(self._level)
        return features if np.isfinite(features.excesses.sum()) else None

    def _features_of_whole(self) -> SignatureSlabs | None:
        """Return explicit signatures, if they meet the tolerance and are cheaper than the grids."""
        settings = self._settings
        if self._lifted.has_points or self._request.m or settings.order:
            return None
        nanoseconds = self._grid_nanoseconds()
        if settings.tolerance < _LEAST_EXPLICIT_TOLERANCE or nanoseconds < tuning.SMALL_GRIDS:
            return None
        every, share, lowest = np.arange(len(self._paths.lengths)), settings.tolerance / 4, None
        is_long = (self._lifted.steps > tuning.LONGEST_SURVEYED_PATH) & (self._resolution.excesses is None)
        if is_long.any():
            least = not self._less_one
            lowest = self._explicit.level_for_small_tails(self._lifted, every[is_long], share, least, nanoseconds / 2)
            if not lowest and self._pairs < 4 * len(every):  # their own grids would be much of the work
                return None
        # The tails of the others are known only as well as k(x, x), whose error is at most half of the tolerance.
        if lowest:
            excesses, short = np.zeros(len(every)), every[~is_long]
            excesses[short] = self.grids.values(short, short, less_one=True).floats()
        else:
            excesses = self.excesses().floats()
        if not np.isfinite(excesses).all():
            return None
        tails = share * (excesses + (not self._less_one))
        return self._explicit.at_least(excesses - tails, nanoseconds / 2, lowest or 1)

    def _grid_nanoseconds(self) -> float:
        return float(self._pairs * self._unevenness * self.grids.nanoseconds_for_a_pair())
