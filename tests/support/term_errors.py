"""Paths like users' own, and errors term by term against their exact results. benchmarks/accuracy.py uses both."""

from functools import cached_property
from math import factorial, prod

import numpy as np
from exact import exact_results, random_upstream, terms

EPS = np.finfo(np.float64).eps


def walk(random, shape):
    return random.standard_normal(shape).cumsum(axis=1)


def noise(random, shape):
    return random.random(shape)


def far_walk(random, shape):
    return 1e9 + walk(random, shape)


def scaled_walk(random, shape):
    return walk(random, shape) * np.logspace(-4, 4, shape[2])


def drift(random, shape):
    return (random.standard_normal(shape) + 2).cumsum(axis=1)


def prices(random, shape):
    """Walks from 60,000, and a last channel of time."""
    points = 60_000 + walk(random, shape)
    points[..., -1] = np.linspace(0, 1, shape[1])
    return points


def closed(random, shape):
    """Noisy circles in both directions, which end exactly where they start."""
    angles = np.linspace(0, 2 * np.pi, shape[1])[:, None] * random.choice([-1, 1], (shape[0], 1, 1))
    points = np.cos(angles - np.arange(shape[2]) * np.pi / 2) + 0.05 * random.standard_normal(shape)
    points[:, -1] = points[:, 0]
    return points


def staircase(random, shape):
    """Forwards along the first axis, then along the second, and so on."""
    axes = np.arange(shape[1]) * shape[2] // shape[1]
    return (random.random(shape) * np.eye(shape[2])[axes]).cumsum(axis=1)


def constant_channel(random, shape):
    points = walk(random, shape)
    points[..., -1] = 7.3
    return points


def spike(random, shape):
    """One reading of each path is wrong by about 10,000 steps."""
    points, places = walk(random, shape), random.integers(1, shape[1] - 1, shape[0])
    points[np.arange(shape[0]), places] += 1e4 * random.standard_normal((shape[0], shape[2]))
    return points


def bad_tick(random, shape):
    """Prices near 60,000, of which one in each path is recorded as zero."""
    points = 60_000 + walk(random, shape)
    points[np.arange(shape[0]), random.integers(1, shape[1] - 1, shape[0]), 0] = 0
    return points


def log_normal(random, shape):
    return (random.standard_normal(shape) * random.lognormal(0, 2, (*shape[:2], 1))).cumsum(axis=1)


class Sample:
    """Seeded paths of one kind. `points` is what sigjit is given, and `whole` has the basepoint written out."""

    def __init__(self, kind, paths, n, d, m, *, basepoint=False):
        self.d, self.m, self.basepoint = d, m, basepoint
        self.points = kind(np.random.default_rng([n, d, m]), (paths, n, d))
        self.whole = np.pad(self.points, [(0, 0), (int(basepoint), 0), (0, 0)])
        self.upstream = random_upstream(paths, d, m, [d, m])

    @cached_property
    def exact(self):
        """The values and the gradients, by basis."""
        return exact_results(self.whole, self.m, self.upstream)

    @cached_property
    def absolute_signature(self):
        """Ŝ, the signature with every increment made positive. Nothing cancels in it, so floats will do."""
        levels = [np.full((len(self.whole), self.d**k), float(k == 0)) for k in range(self.m + 1)]
        for step in np.abs(np.diff(self.whole, axis=1)).swapaxes(0, 1):
            for level in range(self.m, 0, -1):
                total = levels[0]
                for k in range(1, level + 1):
                    total = (total[:, :, None] * step[:, None]).reshape(len(step), -1) / (level - k + 1) + levels[k]
                levels[level] = total
        return np.hstack(levels[1:])

    def signature_error(self, result, eps=EPS):
        """The worst term's error over its bound, (n + 4m) · eps · Ŝ."""
        bound = (self.whole.shape[1] + 4 * self.m) * eps * self.absolute_signature
        return _worst_ratio(np.abs(result - self.exact[0]["sig"]), bound)

    def one_letter_error(self, result):
        """The worst error of a word of k equal letters, over 2k · eps of that term itself."""
        words = terms(self.d, self.m, "sig")
        columns = [column for column, word in enumerate(words) if len(set(word)) == 1]
        exact, lengths = self.exact[0]["sig"][:, columns], np.array([len(words[column]) for column in columns])
        return _worst_ratio(np.abs(result[:, columns] - exact), 2 * lengths * EPS * np.abs(exact))

    def column_error(self, result, basis):
        """The worst column's error over its deviation in the batch, or over its scale where that is only noise."""
        exact = self.exact[0][basis][:, : result.shape[1]]
        # Ŝ, summed over the anagrams of a term's letters, is a product of the channels' lengths.
        lengths = np.abs(np.diff(self.whole, axis=1)).sum(axis=1).T
        scales = np.array(
            [
                prod(lengths[x - 1] ** term.count(x) / factorial(term.count(x)) for x in set(term)).mean()
                for term in terms(self.d, self.m, basis)[: result.shape[1]]
            ]
        )
        deviations = exact.std(axis=0)
        is_noise = deviations <= (self.whole.shape[1] + 4 * self.m) * EPS * np.abs(exact).max(axis=0)
        return _worst_ratio(np.abs(result - exact).max(axis=0), np.where(is_noise, scales, deviations))

    def gradient_error(self, result, basis):
        """The median over the paths of the worst channel's error, over that channel's largest entry."""
        exact = self.exact[1][basis][:, -result.shape[1] :]
        errors, sizes = np.abs(result - exact).max(axis=1), np.abs(exact).max(axis=1)
        return float(np.median(list(map(_worst_ratio, errors, sizes))))


def _worst_ratio(errors, sizes):
    """Where the size is zero, any error at all counts as infinite."""
    with np.errstate(divide="ignore"):
        return float(np.divide(errors, sizes, out=np.zeros(errors.shape), where=errors != 0).max())
