"""The terms of a problem's result by their letters: which are words of one letter, and how scaling a channel acts."""

from itertools import accumulate
from typing import Any

import numpy as np

from .._algebra.sizes import limited, signature_length
from .._base.arrays import Array, Integers, as_intp
from .._runtime.ends import Ends
from .lie_basis import LieBasis, cached_method
from .problem import PathProblem


def ends_of(problem: PathProblem) -> Ends:
    """Make what the drivers need to read a path's ends. A derivative along k directions lowers each power by k."""
    transform, (_, directions, by_stamps) = problem.transform, problem.derivative
    channels = transform.channels(problem.d)
    course = transform.course(joined := channels * (1 + directions), 1 + directions * by_stamps, by_stamps=by_stamps)
    d = course["d"]

    letters, lengths, columns = one_letter_words(problem)
    exponents = np.where(lengths > 1, -1, lengths - directions) if problem.method else lengths - directions
    stops = np.flatnonzero(np.diff(letters, append=-1)) + 1
    copies, channel = np.divmod(letters[stops - 1], channels)
    places, one, zero = [copies * joined + channel], d, d + 1
    for direction in range(1, directions + 1):
        of_time = places[0] + direction if by_stamps else zero
        places.append(np.where(copies == transform.copies, of_time, places[0] + direction * channels))
    places += [np.full(len(stops), one)] * (2 - directions)
    of_letters, of_words = (np.stack(fields, 1, dtype=np.int64) for fields in ([*places, stops], [exponents, columns]))
    powers_of_time = time_powers(problem).astype(np.int32) if problem.prefixes and transform.has_unit_time else None
    return Ends(course, of_letters, of_words, row_width(problem), directions, powers_of_time)


def row_width(problem: PathProblem) -> int:
    if problem.basis and problem.is_in_basis:
        return problem.basis.length
    return len(problem.words) if problem.words else signature_length(problem.d, problem.m)


def one_letter_words(problem: PathProblem) -> tuple[Integers, Integers, Integers]:
    """Return their letters, lengths and columns, sorted by letter and then by length."""
    if words := problem.words:
        firsts = as_intp(words.starts)
        letters = np.minimum.reduceat(words.letters, firsts)
        is_power = letters == np.maximum.reduceat(words.letters, firsts)
        longest = 0 if problem.transform.of_events else limited(words.m, problem.order)  # their stepper sees to them
        columns = np.flatnonzero(is_power & (words.lengths <= longest))
        columns = columns[np.lexsort((words.lengths[columns], letters[columns]))]
        return letters[columns], words.lengths[columns], columns
    d, m = problem.d, 1 if problem.is_in_basis else limited(problem.m, problem.order)
    # Level k starts at 1 + d + … + d^(k-1), less one. In base d, that sum is also the word that repeats letter 1.
    sums = np.cumsum(d ** np.arange(m, dtype=np.int64))
    letters, levels = np.divmod(np.arange(d * m, dtype=np.int64), m)
    return letters, levels + 1, sums[levels] * (letters + 1) - 1


def over_letters(combine: np.ufunc, values: Array, problem: PathProblem) -> Array:
    """For each term, add or multiply the values of its letters. Scaling channels so multiplies the terms."""
    if words := problem.words:
        return np.asarray(combine.reduceat(values[words.letters], as_intp(words.starts)))
    if not (problem.basis and problem.is_in_basis):
        levels = accumulate([values] * problem.m, lambda lower, letters: combine.outer(lower, letters).ravel())
        return np.concatenate(list(levels))
    brackets, found = _brackets(problem.basis), np.resize(values, problem.basis.length)
    for level in map(brackets.level, range(2, problem.m + 1)):
        found[level] = combine(found[brackets.left[level]], found[brackets.right[level]])
    return found


def time_powers(problem: PathProblem) -> Integers:
    """Count in each term the letters that are the last channel."""
    return over_letters(np.add, (np.arange(problem.d) == problem.d - 1).astype(np.int64), problem)


@cached_method
def _brackets(basis: LieBasis) -> Any:
    from .._algebra.bases import make_basis

    return make_basis(basis.d, basis.m, basis.hall)
