"""One call of a signature kernel: the values or the gradient of a matrix, of pairs or of a statistic."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from .._base import tuning
from .._base.arguments import check_shape, real_array
from .._base.arrays import Array, Floats, Integers, as_intp
from .._base.errors import InputError, TooLargeError, importing
from .._base.limits import MAX_GRID_PAIRS, count_text, require_rows
from .._call.request import Request
from .._paths.paths import Paths
from .approach import Approach
from .blocks import Block, Slab, slabs, split_entries
from .feature_products import Features, centred_scalars
from .pairs import Scaled
from .samples import KernelPaths, Namer
from .two_samples import STATISTICS, Statistic, TestResult, permutation_test, result_axes

_NANOSECONDS_BETWEEN_REPORTS = 2e8


class KernelCall:
    """The `method` is "gram", "paired" or a statistic. Without Y it is the symmetric matrix of X.

    Any `namers`, one for each sample, name the paths in errors about values.

    A discrepancy ignores terms of the kernel that depend on one path or none. So it takes k - 1, and if that is to be
    normalised by r = 1 / sqrt(k(x,x)), the kernel (k - 1) r r' + (r - c)(r' - c), with c either 0 or 1.
    """

    def __init__(
        self, request: Request, samples: Sequence[Paths], method: str = "gram", *, namers: Sequence[Namer] = ()
    ) -> None:
        assert request.kernel is not None
        self._request, self._settings, self._dtype = request, request.kernel, request.precision.dtype
        self.paths = KernelPaths.of(samples, request.transform, namers, request.kernel.scale)
        self._less_one = method in ("mmd", "test")
        x, y = samples[0], samples[-1]
        self.shape = result_axes(method, x.axes, y.axes)
        self._statistic = Statistic(method, x.axes, y.axes) if method in STATISTICS else None
        if self._statistic:
            self._blocks = self._statistic.blocks
        elif method == "paired":
            self._blocks = [Block(x.size, 1, 1, 0, x.size)]
        else:
            self._blocks = [Block.symmetric(1, x.size, 0) if len(samples) == 1 else Block(1, x.size, y.size, 0, x.size)]
        self._pairs = sum(block.pairs for block in self._blocks)
        self._is_summed = method in ("mmd", "scoring_rule")  # and so no matrix is ever whole
        if not self._is_summed:
            rows = sum(block.matrices * block.rows for block in self._blocks)
            require_rows(rows, max(block.columns for block in self._blocks), 24, "a row of kernels")

    def values(self, *, progress: bool = False) -> Array:
        """Return the results, in their shape and dtype."""
        with np.errstate(all="ignore"), _progress_bar(self._pairs, is_shown=progress) as report:
            if not prod(self.shape):
                return np.empty(self.shape, self._dtype)
            self._find_approach(gradient=False)
            if self._statistic:
                return self._result_of(self._summed(self._statistic, self._by_grids(None)))
            return self._result_of(self._matrices(self._by_grids(report), report)[0])

    def _matrices(self, solved: Iterable[tuple[Slab, Floats]], report: Callable[[int], Any] | None) -> list[Floats]:
        """Return the entries of each block. `solved` is read only if there are no features."""
        if (features := self._features(less_one=self._less_one)) is None:
            entries = np.empty(sum(block.size for block in self._blocks))
            for slab, values in solved:
                entries[slab.places] = values
            matrices = split_entries(self._blocks, entries)
        else:
            matrices = [features.products(block, report) for block in self._blocks]
        return list(map(self._finished, self._blocks, matrices))

    def _summed(self, statistic: Statistic, solved: Iterable[tuple[Slab, Floats]]) -> Floats:
        if (features := self._features(less_one=self._less_one)) is not None:
            sums = features.sums(statistic)
        else:
            sums, overflows = np.zeros(statistic.cells), np.zeros(len(self.paths.lengths), bool)
            for (first, second, _), found in solved:
                values = np.where(first == second, 0, found)
                is_bad = ~np.isfinite(values) & self.paths.is_finite[first] & self.paths.is_finite[second]
                overflows[first[is_bad]] = overflows[second[is_bad]] = True
                # NumPy adds up each run pairwise, so many equal values lose no digits.
                runs = np.flatnonzero(np.diff(cells := statistic.cells_of(first, second), prepend=-1))
                np.add.at(sums, cells[runs], np.add.reduceat(values, runs))
            if overflows.any():
                self._refuse_overflow("kernel", overflows)
        return np.where(statistic.results_of(~self.paths.is_finite), np.nan, statistic.of(sums))

    def _result_of(self, values: Floats) -> Array:
        rounded = values.reshape(self.shape).astype(self._dtype, copy=False)
        if self._statistic and (~np.isfinite(rounded) if self.paths.is_finite.all() else np.isinf(rounded)).any():
            self._refuse_overflow("kernel", self.paths.is_finite)
        return rounded

    def test(self, permutations: int, random: np.random.Generator) -> TestResult:
        assert self._statistic is not None
        with np.errstate(all="ignore"):
            self._find_approach(gradient=False)
            matrices = self._matrices(self._by_grids(None), None)
            # The statistic is added up in the same order as by `mmd`.
            statistic = float(self._result_of(self._summed(self._statistic, self._in_slabs(matrices))))
            return permutation_test(statistic, matrices, permutations, random, self.paths)

    def _in_slabs(self, matrices: list[Floats]) -> Iterator[tuple[Slab, Floats]]:
        entries = np.concatenate(matrices, axis=None)
        for slab in slabs(self._blocks, tuning.PAIRS_AT_ONCE):
            yield slab, entries[slab.places]

    def gradient(self, g: Any, is_constant: Sequence[bool] = ()) -> tuple[Array, float]:
        """Return the gradient of ``sum(g * values)`` for all the points end to end, and for the bandwidth.

        If a statistic's sample `is_constant`, then its own gradient and the bandwidth's are left incomplete.
        """
        g = real_array(g, "g")
        check_shape(g.shape, self.shape, "g", "like the kernel's values")
        g, paths = g.astype(np.float64), self.paths
        with np.errstate(all="ignore"):
            if not g.size:
                return paths.pulled_back(np.zeros(paths.points.shape)).astype(self._dtype), 0.0
            approach, statistic, block = self._find_approach(gradient=True), self._statistic, self._blocks[0]
            # There is a weight for each cell of a statistic, or for each entry of the one block.
            weights = statistic.weights(g, is_constant) if statistic else g.reshape(block.shape)
            weights = weights + weights.swapaxes(1, 2) if block.is_symmetric and not statistic else weights
            if (features := self._features(less_one=False)) is None:
                bar = approach.points_bar(self._entries_bar(weights.ravel()))
            else:
                if statistic:
                    features.add_sums_gradient(statistic, weights)
                else:
                    features.add_products_gradient(block, weights)
                bar = approach.points_bar(None)
            if np.isfinite(g).all() and not (fits := np.isfinite(bar.astype(self._dtype))).all():
                self._refuse_overflow("gradient", np.logical_or.reduceat(~fits.all(axis=1), as_intp(paths.starts)))
            bar[self._meets_nan(g if statistic else weights).repeat(as_intp(paths.lengths))] = np.nan
            return paths.pulled_back(bar).astype(self._dtype), self._bandwidth_bar(bar)

    def _find_approach(self, *, gradient: bool) -> Approach:
        products = 4 * len(self.paths.lengths) if self._is_summed else self._pairs
        cells = sum(block.cells(self.paths.lengths) for block in self._blocks)
        self._approach = Approach(
            self._request, self.paths, self._pairs, cells, products, less_one=self._less_one, gradient=gradient
        )
        if self._approach.features is None and self._pairs > MAX_GRID_PAIRS:
            raise TooLargeError(
                f"this would solve a grid for each of {count_text(self._pairs)} pairs of paths, beyond the limit of "
                f"{MAX_GRID_PAIRS:,}: take smaller samples, or the linear kernel with a level"
            )
        if self._settings.normalize and self._approach.features is None:
            self._squares = self._approach.excesses().plus_one()
        return self._approach

    def _features(self, *, less_one: bool) -> Features | None:
        if (signatures := self._approach.features) is None:
            return None
        return Features(signatures, normalize=self._settings.normalize, less_one=less_one)

    def _bandwidth_bar(self, bar: Floats) -> float:
        """A static kernel depends only on differences of points over the bandwidth, so any centre would do."""
        moved = np.flatnonzero(bar.any(axis=1)) if self._settings.static != "linear" else ()
        if not len(moved):
            return 0.0
        points = self._approach.grids.paths.entries[moved]
        # An offset or a spike must not multiply the rounding errors of the other points' gradients.
        return float(-np.vdot(points - np.median(points, axis=0), bar[moved]) / self._settings.bandwidth)

    def _relative(self, values: Scaled, first: Integers, second: Integers) -> Scaled:
        if not self._settings.normalize:
            return values
        return values.over(self._squares.at(first).geometric_mean(self._squares.at(second)))

    def _by_grids(self, report: Callable[[int], Any] | None) -> Iterator[tuple[Slab, Floats]]:
        grids, at_once = self._approach.grids, float(tuning.PAIRS_AT_ONCE)
        if report:
            at_once = min(at_once, max(_NANOSECONDS_BETWEEN_REPORTS / grids.nanoseconds_for_a_pair(), 256))
        is_centred = self._less_one and self._settings.normalize
        scalars = centred_scalars(self._approach.excesses().floats()) if is_centred else None
        for slab in slabs(self._blocks, int(at_once)):
            first, second, _ = slab
            values = self._relative(grids.values(first, second, less_one=self._less_one), first, second).floats()
            yield slab, values if scalars is None else values + scalars[first] * scalars[second]
            if report:
                report(len(first))

    def _entries_bar(self, given: Floats) -> Floats:
        grids, statistic = self._approach.grids, self._statistic
        bar, shares = np.zeros_like(grids.paths.entries), np.zeros(len(grids.orders))
        for first, second, places in slabs(self._blocks, tuning.PAIRS_AT_ONCE):
            g = given[statistic.cells_of(first, second) if statistic else places]
            weights = np.where(first == second, 0 if self._settings.normalize or statistic else g / 2, g)
            first, second, weights = (array[weights != 0] for array in (first, second, weights))
            values = grids.add_gradient(first, second, self._relative(Scaled.of(weights), first, second), bar)
            for side in (first, second) if self._settings.normalize else ():
                shares += np.bincount(side, weights * self._relative(values, first, second).floats(), len(shares))
        if len(used := np.flatnonzero(shares)):
            grids.add_gradient(used, used, Scaled.of(-shares[used] / 2).over(self._squares.at(used)), bar)
        return bar

    def _meets_nan(self, weights: Floats) -> Array:
        """Tell which paths have a part in a result that has weight, and a path that is not finite."""
        meets, is_bad, block = np.zeros(len(self.paths.lengths), bool), ~self.paths.is_finite, self._blocks[0]
        if is_bad.any() and self._statistic:
            return self._statistic.paths_of((weights.ravel() != 0) & self._statistic.results_of(is_bad))
        if is_bad.any():
            block.flag_paths((weights != 0) & block.either(is_bad), meets)
        return meets

    def _finished(self, block: Block, out: Floats) -> Floats:
        """Set the entries that are known beforehand, and refuse any that overflowed."""
        if block.is_symmetric and (self._statistic or self._settings.normalize):
            np.einsum("ijj->ij", out)[:] = 1  # a statistic never reads these
        dtype = np.float64 if self._statistic else self._dtype
        if not (fits := np.isfinite(out.astype(dtype, copy=False))).all():
            block.flag_paths(~fits, flags := np.zeros(len(self.paths.lengths), bool))
            self._refuse_overflow("kernel", flags)
        if not self.paths.is_finite.all():
            out[block.either(~self.paths.is_finite)] = np.nan
        return out

    def _refuse_overflow(self, what: str, flags: Array) -> None:
        remedies = self._approach.remedy + ("" if self._settings.normalize else ", or use normalize=True")
        remedies += "" if self._dtype == np.float64 else ", or dtype=float64"
        name = self.paths.name(self._approach.largest(flags))
        raise InputError(f"the {what} of {name} overflows {self._dtype}: {remedies}")


@contextmanager
def _progress_bar(pairs: int, *, is_shown: bool) -> Iterator[Any]:
    """Give the function that counts finished pairs, if the bar is shown."""
    if not is_shown:
        yield None
        return
    with importing("tqdm", "progress=True needs tqdm", extra="progress"):
        from tqdm.auto import tqdm
    with tqdm(total=pairs, unit="pair") as bar:
        yield bar.update
