"""One call of a signature kernel: the values or the gradient of a matrix, of pairs or of a statistic."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base import tuning
from .._base.arguments import check_shape, real_array
from .._base.arrays import Array, Floats, Integers, as_intp
from .._base.errors import InputError, importing
from .._base.limits import require_rows
from .._call.request import Request
from .._paths.paths import Paths
from .approach import Approach
from .blocks import Block, slabs, split_entries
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
        self.paths, self._less_one = KernelPaths.of(samples, request.transform, namers), method in ("mmd", "test")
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
        rows = sum(block.matrices * block.rows for block in self._blocks)
        require_rows(rows, max(block.columns for block in self._blocks), 24, "a row of kernels")

    def values(self, *, progress: bool = False) -> Array:
        """Return the results, in their shape and dtype."""
        return self._result_of(self._matrices(progress=progress))

    def _matrices(self, *, progress: bool = False) -> list[Floats]:
        """Return the entries of each block."""
        with np.errstate(all="ignore"), _progress_bar(self._pairs, is_shown=progress) as report:
            if not self._pairs:
                return [np.empty(block.shape) for block in self._blocks]
            self._find_approach(gradient=False)
            if self._approach.features is None:
                matrices = self._by_grids(report)
            else:
                features = self._with_scalars(self._approach.features, less_one=self._less_one)[0]
                matrices = [block.products(features) for block in self._blocks]
                if report:
                    report(self._pairs)
            return list(map(self._finished, self._blocks, matrices))

    def _result_of(self, matrices: list[Floats]) -> Array:
        with np.errstate(all="ignore"):
            values = self._statistic.of(matrices) if self._statistic else matrices[0]
            rounded = values.reshape(self.shape).astype(self._dtype, copy=False)
        if self._statistic and (~np.isfinite(rounded) if self.paths.is_finite.all() else np.isinf(rounded)).any():
            self._refuse_overflow("kernel", self.paths.is_finite)
        return rounded

    def test(self, permutations: int, random: np.random.Generator) -> TestResult:
        matrices = self._matrices()
        with np.errstate(all="ignore"):
            return permutation_test(float(self._result_of(matrices)), matrices, permutations, random, self.paths)

    def gradient(self, g: Any) -> tuple[Array, float]:
        """Return the gradient of ``sum(g * values)`` for all the points end to end, and for the bandwidth."""
        g = real_array(g, "g")
        check_shape(g.shape, self.shape, "g", "like the kernel's values")
        g, paths = g.astype(np.float64), self.paths
        with np.errstate(all="ignore"):
            if not g.size:
                return paths.pulled_back(np.zeros(paths.points.shape)).astype(self._dtype), 0.0
            given = self._statistic.weights(g) if self._statistic else [g.reshape(self._blocks[0].shape)]
            weighted = [
                (block, weights + weights.swapaxes(1, 2) if block.is_symmetric else weights)
                for block, weights in zip(self._blocks, given, strict=True)
            ]
            approach = self._find_approach(gradient=True)
            features = approach.features
            found = self._entries_bar(weighted) if features is None else self._features_bar(weighted, features)
            bar = approach.points_bar(found)
            if np.isfinite(g).all() and not (fits := np.isfinite(bar.astype(self._dtype))).all():
                self._refuse_overflow("gradient", np.logical_or.reduceat(~fits.all(axis=1), as_intp(paths.starts)))
            bar[self._meets_nan(weighted).repeat(as_intp(paths.lengths))] = np.nan
            return paths.pulled_back(bar).astype(self._dtype), self._bandwidth_bar(bar)

    def _find_approach(self, *, gradient: bool) -> Approach:
        self._approach = Approach(self._request, self.paths, self._pairs, less_one=self._less_one, gradient=gradient)
        if self._settings.normalize and self._approach.features is None:
            self._squares = self._approach.excesses().plus_one()
        return self._approach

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

    def _by_grids(self, report: Callable[[int], Any] | None) -> list[Floats]:
        grids, at_once = self._approach.grids, float(tuning.PAIRS_AT_ONCE)
        if report:
            at_once = min(at_once, max(_NANOSECONDS_BETWEEN_REPORTS / grids.nanoseconds_for_a_pair(), 256))
        entries = np.empty(sum(block.size for block in self._blocks))
        for first, second, places in slabs(self._blocks, int(at_once)):
            values = grids.values(first, second, less_one=self._less_one)
            entries[places] = self._relative(values, first, second).floats()
            if report:
                report(len(first))
        matrices = split_entries(self._blocks, entries)
        if self._less_one and self._settings.normalize:
            scalars = _centred_scalars(self._approach.excesses().floats())
            for block, out in zip(self._blocks, matrices, strict=True):
                x, y = block.sides(scalars)
                out += x[:, :, None] * y[:, None]
        return matrices

    def _entries_bar(self, weighted: list[tuple[Block, Floats]]) -> Floats:
        grids, g = self._approach.grids, np.concatenate([weights for _, weights in weighted], axis=None)
        bar, shares = np.zeros_like(grids.paths.entries), np.zeros(len(grids.orders))
        for first, second, places in slabs(self._blocks, tuning.PAIRS_AT_ONCE):
            weights = np.where(first == second, 0 if self._settings.normalize else g[places] / 2, g[places])
            first, second, weights = (array[weights != 0] for array in (first, second, weights))
            values = grids.add_gradient(first, second, self._relative(Scaled.of(weights), first, second), bar)
            for side in (first, second) if self._settings.normalize else ():
                shares += np.bincount(side, weights * self._relative(values, first, second).floats(), len(shares))
        if len(used := np.flatnonzero(shares)):
            grids.add_gradient(used, used, Scaled.of(-shares[used] / 2).over(self._squares.at(used)), bar)
        return bar

    def _with_scalars(self, features: Floats, *, less_one: bool) -> tuple[Floats, Any]:
        """Return the features with their scalar term, and the norms that they have been divided by."""
        if not self._settings.normalize:
            return features if less_one else np.column_stack([np.ones(len(features)), features]), 1.0
        excesses = np.einsum("ij,ij->i", features, features)[:, None]
        norms = np.sqrt(1 + excesses)
        return np.column_stack([_centred_scalars(excesses) if less_one else 1 / norms, features / norms]), norms

    def _features_bar(self, weighted: list[tuple[Block, Floats]], features: Floats) -> Floats:
        features, norms = self._with_scalars(features, less_one=False)
        bar = np.zeros_like(features)
        for block, g in weighted:
            block.add_products_bar(g, features, bar)
        if self._settings.normalize:
            bar = (bar - features * np.einsum("ij,ij->i", bar, features)[:, None]) / norms
        return bar[:, 1:]

    def _meets_nan(self, weighted: list[tuple[Block, Floats]]) -> Array:
        """Tell which paths have a part in an entry that has weight, and a path that is not finite."""
        meets = np.zeros(len(self.paths.lengths), bool)
        for block, g in () if self.paths.is_finite.all() else weighted:
            block.flag_paths((g != 0) & block.either(~self.paths.is_finite), meets)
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


def _centred_scalars(excesses: Floats) -> Floats:
    """Return the scalar terms of normalised signatures, less 1 if most of them are nearer to that than to 0."""
    logarithms = -np.log1p(excesses) / 2
    scalars: Floats = np.expm1(logarithms) if np.median(logarithms) > np.log(0.5) else np.exp(logarithms)
    return scalars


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
