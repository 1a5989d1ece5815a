"""Every option as a plain call on a path that NumPy has cut and transformed.

All of them are linear in the points, so a cut is a matrix, and its transpose gives the gradient.
"""

import numpy as np

import sigjit


def rule_windows(rule, n):
    if isinstance(rule, sigjit.DyadicWindows):
        cuts = [[(n - 1) * k // 2**level for k in range(2**level + 1)] for level in range(rule.depth + 1)]
        return [(own[k], own[k + 1] + 1) for own in cuts for k in range(len(own) - 1)]
    slides = isinstance(rule, sigjit.SlidingWindows)
    return [(stop - rule.size if slides else 0, stop) for stop in range(rule.size, n + 1, rule.step)]


def interval_matrix(stamps, t0, t1):
    """Each row makes one point of the cut-out path from the path's points."""
    n, points = len(stamps), np.eye(len(stamps))

    def at(t):
        last = max(k for k in range(n) if stamps[k] <= t)
        if stamps[last] == t:
            return points[last]
        share = (t - stamps[last]) / (stamps[last + 1] - stamps[last])
        return (1 - share) * points[last] + share * points[last + 1]

    if t1 < stamps[0] or t0 > stamps[-1]:
        return points[:0]
    rows = ([at(t0)] if t0 >= stamps[0] else []) + list(points[(t0 < stamps) & (stamps <= t1)])
    return np.array(rows + ([at(t1)] if t0 < t1 < stamps[-1] and t1 not in stamps else []))


def transformed(matrix, path, stamps, *, lead_lag=False, time=False, basepoint=False):
    """Return the path that the kernels see, and the matrix that makes each copy of its channels."""
    times = np.linspace(0, 1, len(matrix)) if stamps is None else matrix @ (stamps - stamps[0])
    matrices = [matrix]
    if lead_lag:
        matrices = [matrix.repeat(2, axis=0)[:-1], matrix.repeat(2, axis=0)[1:]]
        times = (times.repeat(2)[:-1] + times.repeat(2)[1:]) / 2
    if basepoint:
        matrices, times = [np.vstack([0 * own[0], own]) for own in matrices], np.append(times[0], times)
    return np.column_stack([own @ path for own in matrices] + [times] * time), matrices


def time_factors(function, seen):
    """Return what gives each prefix of a path its own time from 0 to 1, for each row and term.

    A term has some power of the last channel, which shows when that channel is doubled.
    """
    probe = np.random.default_rng(0).normal(size=(12, seen.shape[1]))
    plain, doubled = function(probe), function(probe * [*[1] * (seen.shape[1] - 1), 2])
    is_zero = np.abs(plain) < 1e-12
    powers = np.round(np.log2(np.where(is_zero, 1, doubled) / np.where(is_zero, 1, plain)))
    return np.where(seen[1:, -1:] > 0, seen[1:, -1:], 1) ** -powers


def piece(function, backprop, matrix, path, stamps, width, *, prefixes=False, pad=None, **augmentation):
    """Return the values of one cut, and the function from their gradient to that of the path."""
    seen, matrices = transformed(matrix, path, stamps, **augmentation) if len(matrix) else (np.zeros((1, 1)), [])
    if len(seen) == 1:
        return np.zeros((pad or 0, width) if prefixes else width), lambda g: np.zeros(path.shape)
    values, d = function(seen, format=2 * prefixes), path.shape[1]
    rows = np.minimum(np.arange(pad), len(values) - 1) if pad else np.arange(len(values))
    factors = time_factors(function, seen) if prefixes and augmentation["time"] and stamps is None else 1

    def gradient(g):
        own = np.zeros_like(values)
        np.add.at(own, rows, g)
        found = backprop(own * factors, seen, format=2 * prefixes)
        return sum(own.T @ found[:, k * d : (k + 1) * d] for k, own in enumerate(matrices))

    return (values * factors)[rows], gradient
