"""Steps that carry only some words of a signature: a set that holds every prefix of each of its words.

The state keeps the signature's layout, and the entries of the other words are never touched.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, Integers
from .._algebra.series import log_goes_by_sinh
from .._algebra.words import lyndon_words, reversed_words
from .function_data import ONE, ZERO, Builder, FunctionData, Terms
from .schedule import Output, Row

# The logarithm at the Lyndon words reads their factors, and if it goes by sinh, those backwards too.
FACTORS = "factors"


@lru_cache(maxsize=32)
def carried_words(d: int, m: int, closure: str) -> tuple[Array, ...]:
    """For each level, a flag for each word."""
    levels: list[Array] = []
    for level in range(m, 0, -1):
        flags = np.zeros(d**level, dtype=bool)
        flags[lyndon_words(d, level)] = True
        if levels:
            flags |= levels[0].reshape(-1, d).any(axis=1)
            if closure == FACTORS:
                flags |= levels[0].reshape(d, -1).any(axis=0)
        if closure == FACTORS and log_goes_by_sinh(m):
            flags |= flags[reversed_words(d, level)]
        levels.insert(0, flags)
    return tuple(levels)


def zero_filling_program(carried: tuple[Array, ...]) -> FunctionData:
    """Input `state`; output `sig`, with zeros for the words that were not carried."""
    flags = np.concatenate(carried)
    builder = Builder(state=len(flags))
    return builder.finish(sig=np.where(flags, builder.input("state"), ZERO))


def _heights(d: int, carried: tuple[Array, ...]) -> list[Integers]:
    """How many levels of carried words lie below each word; -1 if it is not carried itself."""
    heights = [carried[-1].astype(np.int64) - 1]
    for flags in carried[-2::-1]:
        heights.insert(0, np.where(flags, heights[0].reshape(-1, d).max(axis=1) + 1, -1))
    return heights


def pruned_operations(d: int, carried: tuple[Array, ...]) -> int:
    """The multiply-adds and scalings of one step."""
    return sum(int((heights + 1 + np.maximum(heights - 1, 0)).sum()) for heights in _heights(d, carried))


class Section(NamedTuple):
    """Some words' part of a step. They stay in registers for a block of steps."""

    entries: list[int]  # of the state
    order: list[Row | Output]


def pruned_step(d: int, carried: tuple[Array, ...], registers: int) -> tuple[FunctionData, list[Section]]:
    """Horner's step as in `tiles`, with inputs `state` and `dx`, cut into runs of words in dictionary order."""
    builder = Builder(state=sum(map(len, carried)), dx=d)
    state, dx = builder.input("state"), builder.input("dx")
    m = len(carried)
    series = np.full((1, m + 1), ONE)  # series[w, c] is P[w, c]
    weights = 1 / np.maximum(np.arange(m + 1), 1)
    start = 0
    entries, own_values, keys = [], [], []
    for level, heights in enumerate(_heights(d, carried), 1):
        word, to_go = np.nonzero(np.arange(m + 1) <= heights[:, None])
        rows = np.arange(len(word))
        horner = np.zeros((len(heights), m + 1), dtype=np.int64)
        horner[word, to_go] = builder.layer(
            len(rows),
            Terms(rows, state[start + word]),
            Terms(rows, dx[word % d], series[word // d, to_go + 1], weights[to_go + 1] if level == 1 else 1.0),
        )
        series = np.zeros_like(horner)
        series[word, to_go] = builder.layer(len(rows), Terms(rows, horner[word, to_go], ONE, weights[to_go]))
        words = np.flatnonzero(heights >= 0)
        entries.append(start + words)
        own_values.append(np.stack([horner[words, ::-1], series[words, ::-1]], axis=2).reshape(len(words), -1))
        keys.append(words * d ** (m - level) * (m + 1) + level)
        start += len(heights)
    # Every row is needed, so `finish` renumbers none.
    values, places = np.concatenate(own_values), np.concatenate(entries)
    program = builder.finish(state=values[:, -1])
    terms = dict(program.rows())
    words_in_order = []
    for index in np.argsort(np.concatenate(keys)).tolist():
        entry, own = int(places[index]), values[index].tolist()
        order: list[Row | Output] = [Row(value, terms[value]) for value in dict.fromkeys(own) if value in terms]
        words_in_order.append(Section([entry], [*order, Output("state", entry, own[-1])]))
    return program, _runs(words_in_order, program.inputs["state"], registers)


def _runs(words: list[Section], state: range, registers: int) -> list[Section]:
    sections = [words[0]]
    for word in words[1:]:
        longer = Section(sections[-1].entries + word.entries, sections[-1].order + word.order)
        if len(longer.entries) + _most_alive(longer.order, state) <= registers:
            sections[-1] = longer
        else:
            sections.append(word)
    return sections


def _most_alive(order: list[Row | Output], state: range) -> int:
    """The registers that increments and temporaries need."""
    alive: set[int] = set()
    most = 0
    for item in reversed(order):
        if isinstance(item, Row):
            alive.discard(item.value)
            alive.update(value for term in item.terms for value in term[1:] if value >= state.stop)
            most = max(most, len(alive))
    return most
