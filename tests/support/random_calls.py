"""Random calls with stamps, intervals, rules and windows."""

import by_numpy
import numpy as np

from sigjit import DyadicWindows, ExpandingWindows, SlidingWindows


def draw_stamps(random, n):
    steps = random.choice([0, 1, 1, 2, 5], n)
    return steps.cumsum() if random.random() < 0.5 else (steps * random.random(n)).cumsum() - 1


def draw_pairs(random, kind, stamps, count):
    if kind == "windows":
        return np.sort(random.integers(0, len(stamps) + 1, (count, 2)), axis=1)
    between = random.uniform(stamps[0] - 1, stamps[-1] + 1, 6)
    return np.sort(random.choice([*between, *random.choice(stamps, 5), -np.inf, np.inf], (count, 2)), axis=1)


def draw_call(random, lengths=(1, 2, 9, 9, 330)):
    """Return the path argument and options, and for each path its points, its stamps and the matrices of its cuts."""
    form, n, count = random.choice(["array", "padded", "list"]), int(random.choice(lengths)), 3
    lengths = np.full(count, n) if form == "array" else np.append(n, random.integers(1, n + 1, count - 1))
    paths = [random.normal(size=(own, 2)).cumsum(axis=0) / own**0.5 + 1 for own in lengths]
    timing, shared = random.choice(["none", "shared", "own"]), draw_stamps(random, n)
    stamps = [draw_stamps(random, own) if timing == "own" else shared[:own] for own in lengths]
    options = {name: bool(random.integers(2)) for name in ("lead_lag", "time", "basepoint")}

    def arranged(arrays):
        if form == "list":
            return arrays
        return np.array([np.concatenate([a, np.full((n - len(a), *a.shape[1:]), np.nan)]) for a in arrays])

    if timing != "none":
        options["stamps"] = shared if timing == "shared" and form != "list" else arranged(stamps)
    if form == "padded":
        options["lengths"] = lengths
    clocks = stamps if timing != "none" else list(map(np.arange, lengths))
    kind, sharing = (
        str(random.choice(["whole", "rule", "windows", "intervals"])),
        random.choice(["shared", "even", "own"]),
    )
    sets = [[(0, own)] for own in lengths]
    if kind == "rule":
        size, step = int(random.integers(1, n // 2 + 3)), int(random.integers(1, 4)) * (1 + n // 30)
        rules = DyadicWindows(random.integers(4)), SlidingWindows(size, step), ExpandingWindows(size, step)
        options["windows"] = rules[random.integers(3)]
        sets = [by_numpy.rule_windows(options["windows"], own) for own in lengths]
    elif kind != "whole" and sharing == "shared":
        sets = [draw_pairs(random, kind, clocks[lengths.argmin() if kind == "windows" else 0], 6)] * count
        options[kind] = sets[0]
    elif kind != "whole":
        sets = [draw_pairs(random, kind, own, 6 if sharing == "even" else random.integers(7)) for own in clocks]
        options[kind] = np.array(sets) if sharing == "even" else sets
    matrices = [
        [by_numpy.interval_matrix(clock, a, b) if kind == "intervals" else np.eye(len(clock))[a:b] for a, b in own]
        for clock, own in zip(clocks, sets, strict=True)
    ]
    return arranged(paths), options, list(zip(paths, [None] * 3 if timing == "none" else stamps, matrices, strict=True))


def random_like(random, result):
    if isinstance(result, (list, tuple)):
        return type(result)(random_like(random, item) for item in result)
    return random.normal(size=result.shape)
