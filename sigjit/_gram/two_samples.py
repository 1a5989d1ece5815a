"""Statistics of two samples, from their Gram matrices."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats, Shape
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


class Statistic:
    """The means of the kernel within samples, less twice the means between them.

    A scoring rule takes each path of Y as a sample, and has no mean within it.
    """

    def __init__(self, method: str, x: Shape, y: Shape) -> None:
        y = (*y, 1) if method == "scoring_rule" else y
        x_samples, y_samples = prod(x[:-1]), prod(y[:-1])
        within = [Block.symmetric(x_samples, x[-1], 0), Block.symmetric(y_samples, y[-1], prod(x))]
        # A sample that is shared meets all the others in one matrix.
        if x_samples == y_samples:
            self._between = x_samples, 1, x[-1], 1, y[-1]
        else:
            self._between = 1, x_samples, x[-1], y_samples, y[-1]
        between = Block(self._between[0], prod(self._between[1:3]), prod(self._between[3:]), 0, prod(x))
        self.blocks = [*within[: 1 if method == "scoring_rule" else 2], between]

    def of(self, matrices: list[Floats]) -> Floats:
        *within, between = matrices
        means = between.reshape(self._between).mean(axis=(2, 4)).ravel()
        values: Floats = sum(map(_means_between_others, within)) - 2 * means
        return values

    def weights(self, g: Floats) -> list[Floats]:
        """Return the weight of each entry of each block in ``sum(g * values)``."""
        *within, between = self.blocks
        weights = [
            (g.reshape(-1, 1, 1) if block.matrices == g.size else g.sum().reshape(1, 1, 1))
            * ((1 - np.eye(block.rows)) / (block.rows * (block.rows - 1)))
            for block in within
        ]
        matrices, x_samples, rows, y_samples, columns = self._between
        shares = -2 / (rows * columns) * g.reshape(matrices, x_samples, 1, y_samples, 1)
        return [*weights, np.broadcast_to(shares, self._between).reshape(between.shape)]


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
