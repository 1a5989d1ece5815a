"""Statistics of two samples, from their Gram matrices. The formulas suit the arrays of any framework."""

from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Floats
from .arguments import InputError

_LABELS_AT_ONCE = 2**20


class TestResult(NamedTuple):
    """The unbiased squared maximum mean discrepancy, and the share of relabellings that give as much."""

    statistic: float
    pvalue: float


def require_sample(count: int, name: str) -> None:
    if count < 2:
        raise InputError(f"{name} must hold at least 2 paths for an unbiased estimate, but it has {count}")


def mean_between_others(gram: Any) -> Any:
    """Return the mean of a square matrix off its diagonal, which is never read: it can be far larger than the rest."""
    count = gram.shape[0]
    return gram.reshape(-1)[1:].reshape(count - 1, count + 1)[:, :-1].mean()


def mmd(xx: Any, yy: Any, xy: Any) -> Any:
    return mean_between_others(xx) + mean_between_others(yy) - 2 * xy.mean()


def permutation_test(gram: Floats, count: int, permutations: int, random: np.random.Generator) -> TestResult:
    """Compare the first `count` paths of a pooled sample with the rest."""
    statistic = float(mmd(gram[:count, :count], gram[count:, count:], gram[:count, count:]))
    if not np.isfinite(statistic):
        return TestResult(statistic, np.nan)
    # The statistic ignores a constant, and taking one away keeps the digits of kernels that are all near 1.
    centred, others = gram - mean_between_others(gram), len(gram) - count
    np.fill_diagonal(centred, 0)
    sums = centred.sum(axis=0)

    def statistics(is_first: Floats) -> Floats:
        within = np.einsum("ij,ij->i", is_first @ centred, is_first)
        between = is_first @ sums - within
        rest = sums.sum() - within - 2 * between
        found: Floats = within / (count * (count - 1)) + rest / (others * (others - 1)) - 2 * between / (count * others)
        return found

    labels = (np.arange(len(gram)) < count)[None].astype(float)
    # A relabelling that ties must count, however it rounds.
    least = statistics(labels)[0] - 1e-12 * np.abs(centred).mean() - 1e-14 * np.abs(mean_between_others(gram))
    at_once, as_large = max(_LABELS_AT_ONCE // len(gram), 1), 0
    for done in range(0, permutations, at_once):
        shuffled = random.permuted(labels.repeat(min(at_once, permutations - done), axis=0), axis=1)
        as_large += int((statistics(shuffled) >= least).sum())
    return TestResult(statistic, (1 + as_large) / (1 + permutations))
