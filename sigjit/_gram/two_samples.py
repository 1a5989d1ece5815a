"""Statistics of two samples, from their Gram matrices."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Floats, Integers, Shape
from .._base.errors import InputError
from .blocks import Block
from .samples import KernelPaths

STATISTICS = ("mmd", "scoring_rule", "test")
_LABELS_AT_ONCE = 2**20
_LEAST_DIFFERENCE = 1e-13  # that counts among kernels, as a share of their mean
_SMALL_PVALUE = 0.01  # rounding can hide a difference, but it cannot make one up


class TestResult(NamedTuple):
    """The unbiased squared maximum mean discrepancy, and the share of relabellings that give as much."""

    statistic: float
    pvalue: float


def result_axes(method: str, x: Shape, y: Shape) -> Shape:
    """Check the batch axes of X and Y, and return those of the result. A sample with no leading axes is shared."""
    if method == "paired" and x != y:
        raise InputError(f"X and Y must have the same batch axes, but they have {x} and {y}")
    if method not in STATISTICS:
        return x if method == "paired" else (*x, *y)
    _require_sample(method, x, "X")
    if method != "scoring_rule":
        _require_sample(method, y, "Y")
    others = y if method == "scoring_rule" else y[:-1]
    if len(x) > 1 and len(others) > 0 and x[:-1] != others:
        rule = "the last batch axes are the samples, and those before them must be equal"
        if method == "scoring_rule":
            rule = "X's last batch axis is the sample, and those before it must equal Y's"
        raise InputError(
            f"in {method} {rule}, but X has batch axes {x} and Y has {y}: to pool paths, reshape them to "
            "(-1, points, channels)"
        )
    return x[:-1] if len(x) > 1 else others


def _require_sample(method: str, axes: Shape, name: str) -> None:
    if method == "test" and len(axes) > 1:
        raise InputError(
            f"test takes one batch axis, but {name} has batch axes {axes}: test each sample in turn, or pool them by "
            "reshaping to (-1, points, channels)"
        )
    if len(axes) == 0 or axes[-1] < 2:
        where = f" on the last of its batch axes {axes}" if len(axes) > 1 else ""
        raise InputError(
            f"{name} must hold at least 2 paths for an unbiased estimate, but it has {axes[-1] if axes else 1}{where}"
        )


class Samples(NamedTuple):
    """So many samples of one size, which lie end to end from the path `first` on."""

    first: int
    count: int  # type: ignore[assignment]
    size: int

    def places(self, results: slice) -> slice:
        """Return the samples of some results. A lone one is shared by all."""
        return results if self.count > 1 else slice(0, 1)

    def some(self, results: slice) -> "Samples":
        places = self.places(results)
        return Samples(self.first + places.start * self.size, places.stop - places.start, self.size)


class Statistic:
    """The means of the kernel within samples, less twice the means between them.

    Each mean comes from the sum over the distinct pairs of a cell: a sample of X, a sample of Y, or the two samples of
    a result. A scoring rule takes each path of Y as a sample, and has no mean within it.
    """

    def __init__(self, method: str, x_axes: Shape, y_axes: Shape) -> None:
        y_axes = (*y_axes, 1) if method == "scoring_rule" else y_axes
        self.x = x = Samples(0, prod(x_axes[:-1]), x_axes[-1])
        self.y = y = Samples(prod(x_axes), prod(y_axes[:-1]), y_axes[-1])
        self.count = y.count if x.count == 1 else x.count
        self.cells = x.count + y.count + self.count
        within = [Block.symmetric(side.count, side.size, side.first) for side in (x, y) if side.size > 1]
        between = Block(x.count, x.size, y.size, 0, y.first)
        if x.count != y.count:  # a sample that is shared meets all the others in one matrix
            between = Block(1, x.count * x.size, y.count * y.size, 0, y.first)
        self.blocks = [*within, between]
        pairs = [max(side.size * (side.size - 1) / 2, 1) for side in (x, y)] + [x.size * y.size]
        self._pairs = np.repeat(pairs, [x.count, y.count, self.count])

    def split(self, by_cell: Floats) -> list[Floats]:
        return np.split(by_cell, [self.x.count, self.x.count + self.y.count])

    def cells_of(self, first: Integers, second: Integers) -> Integers:
        """Return the cell of each pair of paths from the `blocks`."""
        x, y = self.x, self.y
        one, other = (np.where(p < y.first, p // x.size, x.count + (p - y.first) // y.size) for p in (first, second))
        return np.where(one == other, one, x.count + y.count + np.maximum(one, other - x.count))

    def of(self, sums: Floats) -> Floats:
        of_x, of_y, between = self.split(sums / self._pairs)
        return of_x + of_y - 2 * between

    def weights(self, g: Floats, is_constant: Sequence[bool]) -> Floats:
        """Return the weight of each cell's sum in ``sum(g * values)``, or 0 within a sample that is constant."""
        g = g.ravel()
        within = [g if side.count == len(g) else g.sum(keepdims=True) for side in (self.x, self.y)]
        within = [np.zeros_like(own) if any(is_constant[side : side + 1]) else own for side, own in enumerate(within)]
        weights: Floats = np.concatenate([*within, -2 * g]) / self._pairs
        return weights

    def results_of(self, flags: Array) -> Array:
        """Tell for each result whether one of its paths is flagged."""
        x, y = (flags[first : first + count * size].reshape(count, size) for first, count, size in (self.x, self.y))
        return np.asarray(x.any(axis=1) | y.any(axis=1))

    def paths_of(self, flags: Array) -> Array:
        """Tell for each path whether one of its results is flagged."""
        x, y = (flags if side.count == len(flags) else flags.any(keepdims=True) for side in (self.x, self.y))
        return np.concatenate([x.repeat(self.x.size), y.repeat(self.y.size)])


def _means_between_others(grams: Floats) -> Any:
    """Return the mean of each matrix off its diagonal, which is never read: it can be far larger than the rest."""
    matrices, count, _ = grams.shape
    others = grams.reshape(matrices, count**2)[:, 1:].reshape(matrices, count - 1, count + 1)[:, :, :-1]
    return others.mean(axis=(1, 2))


def _require_differences(centred: Floats, mean: float) -> None:
    """Refuse kernels that hold only rounding, once each path's own share is taken off. No relabelling sees that share.

    This is the U-centring of Székely and Rizzo, which never reads the diagonal.
    """
    shares = centred.sum(axis=0) / (len(centred) - 2)
    gram = centred - (shares + shares[:, None])
    np.fill_diagonal(gram, 0)
    if np.abs(gram).max() < _LEAST_DIFFERENCE * abs(mean):
        raise InputError(
            "the paths differ, but by too little of what they share for this kernel to show, so no test is possible: "
            "subtract a common starting point, scale the paths up beside time, or lower the bandwidth"
        )


def permutation_test(
    statistic: float, matrices: list[Floats], permutations: int, random: np.random.Generator, paths: KernelPaths
) -> TestResult:
    """Compare the discrepancy that some matrices gave with its values under relabellings."""
    if not np.isfinite(statistic):
        return TestResult(statistic, np.nan)
    (xx,), (yy,), (xy,) = matrices
    centred, (count, others) = np.block([[xx, xy], [xy.T, yy]]), xy.shape
    # The statistic ignores a constant, and taking one away keeps the digits of kernels that are all alike.
    (mean,) = _means_between_others(centred[None])
    centred -= mean
    np.fill_diagonal(centred, 0)
    sums = centred.sum(axis=0)

    def statistics(is_first: Floats) -> Floats:
        within = np.einsum("ij,ij->i", is_first @ centred, is_first)
        between = is_first @ sums - within
        rest = sums.sum() - within - 2 * between
        found: Floats = within / (count * (count - 1)) + rest / (others * (others - 1)) - 2 * between / (count * others)
        return found

    labels = (np.arange(len(centred)) < count)[None].astype(float)
    # A relabelling that ties must count, however it rounds.
    least = statistics(labels)[0] - 1e-12 * np.abs(centred).mean() - 1e-14 * abs(mean)
    at_once, as_large = max(_LABELS_AT_ONCE // len(centred), 1), 0
    for done in range(0, permutations, at_once):
        shuffled = random.permuted(labels.repeat(min(at_once, permutations - done), axis=0), axis=1)
        as_large += int((statistics(shuffled) >= least).sum())
    pvalue = (1 + as_large) / (1 + permutations)
    if pvalue > _SMALL_PVALUE and paths.has_distinct(3):
        _require_differences(centred, mean)
    return TestResult(statistic, pvalue)
