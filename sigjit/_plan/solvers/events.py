"""Sweeps that follow events, each of which changes only the words that end in its letter."""

import numpy as np

from ..._algebra.sizes import horner_operations, limited, signature_length
from ..._algebra.word_lists import WordList
from ..._base import tuning
from ..._runtime import arithmetic
from ..._runtime.interfaces import Stepper
from ..backend import CYTHON
from ..planner import Planner
from ..plans import Plan, Sweep, SweepCost, sweep_driver
from ..problem import PathProblem
from .horner import HornerParts, horner_sweep


def event_sweep(problem: PathProblem, planner: Planner) -> Plan:
    d, m, order = problem.d, problem.m, problem.order
    if words := problem.words:
        terms = words.prefixes[0].step_operations()
        step, result = tuning.SCALAR_LOOP + 3 * tuning.SCALAR_TERM * terms / d, tuning.MOVE * (terms + len(words))
        return Sweep(
            problem,
            "events, chosen words",
            lambda: sweep_driver(problem, CYTHON, _word_stepper(words, d, order, _block(terms))),
            SweepCost(1, step, tuning.GROUP + result),
        )
    terms = horner_operations(d, m, order) // d
    step = tuning.EVENT_TERM * terms + tuning.SCALAR_LOOP * horner_operations(1, m, order)
    cost = SweepCost(1, step, tuning.GROUP + tuning.MOVE * signature_length(d, m))
    block = min(_block(terms), tuning.TAPED_EVENTS * d)
    parts = HornerParts(lambda *_, gradient: arithmetic.EventHorner(d, m, order, block))
    return horner_sweep(problem, planner, "events", cost, parts)


def _block(terms: int) -> int:
    return max(min(tuning.EVENT_BLOCK_NUMBERS // terms, tuning.LONGEST_EVENT_BLOCK), 1)


def _word_stepper(words: WordList, d: int, order: int, block: int) -> Stepper:
    """Number the prefixes from 1, after the empty word."""
    prefixes, places = words.prefixes
    letters = np.concatenate([[-1], *prefixes.letters])
    parents, runs, roots, levels = np.zeros((4, len(letters)), np.int64)
    above, first = 0, 1
    for level, ranks in enumerate(prefixes.parents, 1):
        own = np.arange(first, first + len(ranks))
        parents[own], levels[own] = above + ranks, level
        runs[own] = 1 + runs[parents[own]] * (letters[own] == letters[parents[own]])
        roots[own] = own if level == 1 else roots[parents[own]]
        above, first = first, first + len(ranks)
    runs = np.minimum(runs, limited(words.m, order))
    by_letter = np.lexsort((-levels, letters))[1:]
    is_power = runs[places + 1] == levels[places + 1]
    wanted = np.where(is_power, [roots[places + 1], levels[places + 1]], [places + 1, 0 * places + 1])
    bounds = np.searchsorted(letters[by_letter], np.arange(words.d + 1))
    return arithmetic.EventWords(d, np.column_stack([by_letter, runs[by_letter]]), wanted.T, bounds, parents, block)
