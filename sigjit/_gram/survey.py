"""How far each path goes out before it comes back, which is the factor by which its errors grow."""

from typing import NamedTuple

import numpy as np

from .._base import tuning
from .._base.arrays import Array, Floats, Integers, as_intp, concatenated_ranges
from .lifted_paths import LiftedPaths
from .pairs import Grids, Scaled

_LARGEST_SAFE_POWER = 3200  # of k(x, x). Beyond it, values that matter could underflow beside others in their row
_LEAST_SAFE_POWER = -500  # but they do not, while the rescaled diagonal stays above this
_PIECE_ORDER, _LONGEST_PIECE = 6, 2.0  # at that length, the order leaves out a fortieth of an exponential


class Survey(NamedTuple):
    """For each of some paths k(x, x) - 1, and the factors by which errors of truncation and of rounding grow."""

    excesses: Scaled
    of_truncation: Floats
    of_rounding: Floats
    is_beyond_range: Array


def joined_size(before: Floats, after: Floats, level: int) -> Floats:
    """Given log2 of two signatures' squared norms, return that of their product if nothing cancelled.

    Up to level m, a norm is the m-th power of a size, and sizes add. That is far less than a product of large norms.
    """
    if not level:
        return before + after
    size: Floats = np.minimum(before + after, 2 * level * np.logaddexp2(before / (2 * level), after / (2 * level)))
    return size


def survey(grids: Grids, chosen: Integers) -> Survey:
    """Solve the grid of each path with itself, and that of its reverse."""
    both = grids.there_and_back(chosen)
    every, diagonal = np.arange(len(both.orders)), np.zeros((len(both.paths.entries), 2))
    excesses = both.values(every, every, diagonal, less_one=True).at(every[: len(chosen)])
    is_beyond_range, powers = excesses.exponents > _LARGEST_SAFE_POWER, np.log2(np.abs(diagonal[:, 0]))
    if is_beyond_range.any():
        is_beyond_range &= both.paths.totals(powers < _LEAST_SAFE_POWER).reshape(2, -1).any(axis=0)
    starts, steps = as_intp(both.paths.starts[: len(chosen)]), as_intp(both.paths.steps[: len(chosen)])
    before, after = np.split(powers + diagonal[:, 1], 2)
    after = after[(starts + steps).repeat(steps + 1) - concatenated_ranges(0 * steps, steps + 1)]
    # The true value is at least 1, whatever cancellation has left of it.
    whole = np.maximum(np.minimum(before[starts + steps], after[starts]), 0)
    later, lengths, step = np.roll(after, -1), both.paths.step_lengths()[: len(after)], np.ones(len(after))
    later[starts + steps] = 0
    for degree in range(int(both.orders.max()), 0, -1):
        step = 1 + step * (lengths / degree) ** 2

    def growth(sizes: Floats) -> Floats:
        excess = np.nan_to_num(np.maximum.reduceat(sizes, starts) - whole, nan=np.inf)
        factors: Floats = 2 ** np.clip(excess, 0, 500)
        return factors

    around = joined_size(before, later, grids.level)
    of_truncation = np.sqrt(growth(np.maximum(around, joined_size(before, after, grids.level))))
    of_rounding = growth(joined_size(around, np.log2(step), grids.level))
    return Survey(excesses, of_truncation, of_rounding, is_beyond_range)


def growth_bounds(paths: LiftedPaths, workers: int | None) -> Floats:
    """Bound a long path's `of_rounding`, whose root bounds `of_truncation`. It is infinite for any other path.

    Its own grids would take time in the square of its length. So it is cut into pieces, and only the path of their
    chords is surveyed. Each piece's own small grid tells how far its signature is from its chord's. Those distances
    add up to a bound on the area that the chords miss, and the pieces' lengths bound what happens within them.
    """
    bounds = np.full(len(paths.steps), np.inf)
    if not len(long := np.flatnonzero(paths.steps > tuning.LONGEST_SURVEYED_PATH)):
        return bounds
    counts = np.ceil(paths.steps[long] / np.maximum(np.cbrt(4.0 * paths.steps[long]), 32)).astype(np.int64)
    pieces, chords, coarse = paths.in_pieces(long, counts)
    firsts, every = as_intp(np.cumsum(counts) - counts), np.arange(len(pieces.steps))
    both = Grids(pieces.followed_by(chords), np.full(2 * len(every), _PIECE_ORDER), 0, workers)
    own, between, of_chords = (
        both.values(every + first, every + second, less_one=True).floats()
        for first, second in ((0, 0), (0, len(every)), (len(every), len(every)))
    )
    missed = 2 * np.add.reduceat(np.sqrt(np.abs(own - 2 * between + of_chords)), firsts)
    longest = np.maximum.reduceat(pieces.totals(pieces.step_lengths()), firsts)
    found = survey(Grids(coarse, np.full(len(long), _PIECE_ORDER), 0, workers), np.arange(len(long)))
    # What the chords miss may enlarge the parts of the path, and shrink the whole as far as 1.
    growth = found.of_rounding * np.exp(missed + 2 * longest) * np.fmin(np.exp(missed), 1 + found.excesses.floats())
    bounds[long] = np.where((longest <= _LONGEST_PIECE) & ~found.is_beyond_range & (growth >= 1), growth, np.inf)
    return bounds
