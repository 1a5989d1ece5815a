"""Which terms of a problem's rows are words of one letter, and how often each term has the letter of time."""

from typing import NamedTuple

import numpy as np

from .._algebra.sizes import signature_length
from .._base.arrays import Integers, as_intp
from .._runtime.ends import Ends
from .problem import Problem


class _Course(NamedTuple):
    """The fields of a `Course`, as in course.pxd."""

    lead_lag: bool
    basepoint: bool
    stamped: bool
    has_unit_time: bool
    channels: int
    times: int
    d: int
    gradient_width: int


def ends_of(problem: Problem) -> Ends:
    """Make what the drivers need to read a path's ends. A derivative along k directions lowers each power by k."""
    augmentation, directions = problem.augmentation, problem.tangent.directions if problem.tangent else 0
    channels = (problem.d - augmentation.time) >> augmentation.lead_lag
    times = augmentation.time * (1 + directions * problem.by_stamps)
    joined = channels * (1 + directions)
    flags = augmentation.lead_lag, augmentation.basepoint, augmentation.stamped, augmentation.has_unit_time
    course = _Course(
        *flags, joined, times, (joined << augmentation.lead_lag) + times, joined + times * problem.by_stamps
    )

    letters, lengths, columns = one_letter_words(problem)
    exponents = np.where(lengths > 1, -1, lengths - directions) if problem.method else lengths - directions
    stops = np.flatnonzero(np.diff(letters, append=-1)) + 1
    copies, channel = np.divmod(letters[stops - 1], channels)
    places, one, zero = [copies * joined + channel], course.d, course.d + 1
    for direction in range(1, directions + 1):
        of_time = places[0] + direction if problem.by_stamps else zero
        places.append(np.where(copies > augmentation.lead_lag, of_time, places[0] + direction * channels))
    places += [np.full(len(stops), one)] * (2 - directions)
    of_letters, of_words = (np.stack(table, 1, dtype=np.int64) for table in ([*places, stops], [exponents, columns]))
    powers_of_time = time_powers(problem).astype(np.int32) if problem.prefixes and augmentation.has_unit_time else None
    return Ends(course, of_letters, of_words, row_width(problem), directions, powers_of_time)


def _is_in_basis(problem: Problem) -> bool:
    return problem.method not in ("", "X")


def row_width(problem: Problem) -> int:
    if problem.basis and _is_in_basis(problem):
        return problem.basis.length
    return len(problem.words) if problem.words else signature_length(problem.d, problem.m)


def one_letter_words(problem: Problem) -> tuple[Integers, Integers, Integers]:
    """Return their letters, lengths and columns, sorted by letter and then by length."""
    if words := problem.words:
        firsts = as_intp(words.starts)
        letters = np.minimum.reduceat(words.letters, firsts)
        columns = np.flatnonzero(letters == np.maximum.reduceat(words.letters, firsts))
        columns = columns[np.lexsort((words.lengths[columns], letters[columns]))]
        return letters[columns], words.lengths[columns], columns
    d, m = problem.d, 1 if _is_in_basis(problem) else problem.m
    # Level k starts at 1 + d + … + d^(k-1), less one. In base d, that sum is also the word that repeats letter 1.
    sums = np.cumsum(d ** np.arange(m, dtype=np.int64))
    letters, levels = np.divmod(np.arange(d * m, dtype=np.int64), m)
    return letters, levels + 1, sums[levels] * (letters + 1) - 1


def time_powers(problem: Problem) -> Integers:
    """Count in each term the letters that are the last channel."""
    d, m = problem.d, problem.m
    if problem.words:
        return problem.words.counts_of(d - 1)
    if problem.basis and _is_in_basis(problem):
        return problem.basis.last_letter_counts()
    levels = [(np.arange(d) == d - 1).astype(np.int64)]
    for _ in range(1, m):
        levels.append((levels[-1][:, None] + levels[0]).ravel())
    return np.concatenate(levels)
