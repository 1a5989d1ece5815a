"""The shuffle product, exactly.

The words of u ⧢ v are grown a letter at a time. A prefix keeps the number of ways to spell it with each count of u's
letters, so equal words are never listed twice, and the time follows the size of the result.
"""

import numbers
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import comb
from typing import Any

import numpy as np

from .._base import arguments
from .._base.errors import TooLargeError
from .._base.limits import count_text, require_memory

Word = tuple[int, ...]
Functional = Sequence[int] | Mapping[Word, Any]
_Ways = dict[int, int]  # to spell a prefix, for each number of letters taken from u

MOST_PAIRS = 10**7  # of words, which take many minutes
_MOST_UNCOUNTED_WORDS = 2**16
_BYTES_BESIDE_LETTERS = 200  # of a word in a dictionary


def shuffle_product(u: Functional, v: Functional) -> dict[Word, Any]:
    total: dict[Word, Any] = {}
    checked = _MOST_UNCOUNTED_WORDS
    lefts, rights = terms_of(u, "u"), terms_of(v, "v")
    _require_few_pairs(lefts, rights)
    for (left, a), (right, b) in product(lefts, rights):
        _require_room(left, right)
        for word, count in _interleavings(left, right):
            total[word] = total.get(word, 0) + count * a * b
        if len(total) > checked:
            checked = 2 * len(total)
            require_memory(len(total) * (8 * len(word) + _BYTES_BESIDE_LETTERS), "the rest of this shuffle product")
    return {word: total[word] for word in sorted(total, key=lambda word: (len(word), word)) if total[word] != 0}


def _require_few_pairs(lefts: list[tuple[Word, Any]], rights: list[tuple[Word, Any]]) -> None:
    if (pairs := len(lefts) * len(rights)) > MOST_PAIRS:
        raise TooLargeError(f"u and v have {count_text(pairs)} pairs of words, beyond the limit of {MOST_PAIRS:,}")


def terms_of(functional: Functional, name: str) -> list[tuple[Word, Any]]:
    """Check a functional, and list its words that have a coefficient."""
    terms = []
    for word, coefficient in functional.items() if isinstance(functional, Mapping) else [(functional, 1)]:
        if isinstance(word, (str, bytes)) or not (isinstance(word, Sequence) or getattr(word, "ndim", 0) == 1):
            raise TypeError(f"a word of {name} must be a tuple of channel indices, such as (0, 1), but it is {word!r}")
        letter_name = f"a letter of {name}'s word {word!r:.60}"
        letters = tuple(arguments.integer(letter, letter_name, 0) for letter in word)
        if not isinstance(coefficient, numbers.Number):
            raise TypeError(f"the coefficient of {letters} in {name} must be a number, but it is {coefficient!r}")
        if coefficient:
            # NumPy's integers would overflow, and Python's cannot.
            terms.append((letters, coefficient.item() if isinstance(coefficient, np.generic) else coefficient))
    return terms


def _branches(u: Word, v: Word, length: int, ways: _Ways) -> dict[int, _Ways]:
    """Return each letter that can follow a prefix of this length, with the ways to spell the longer prefix."""
    branches: dict[int, _Ways] = {}
    for taken, count in ways.items():
        for word, place, then_taken in (u, taken, taken + 1), (v, length - taken, taken):
            if place < len(word):
                longer = branches.setdefault(word[place], {})
                longer[then_taken] = longer.get(then_taken, 0) + count
    return branches


def _interleavings(u: Word, v: Word) -> Iterator[tuple[Word, int]]:
    """Yield each distinct word with its multiplicity, depth first."""
    prefix: list[int] = []
    waiting: list[tuple[int, Word, _Ways]] = [(0, (), {0: 1})]
    while waiting:
        kept, ending, ways = waiting.pop()
        prefix[kept:] = ending
        length, taken = len(prefix), next(iter(ways))
        if len(ways) == 1 and (taken == len(u) or length - taken == len(v)):  # one of the words is used up
            yield (*prefix, *u[taken:], *v[length - taken :]), ways[taken]
        else:
            waiting += [(length, (letter,), longer) for letter, longer in _branches(u, v, length, ways).items()]


def _require_room(u: Word, v: Word) -> None:
    """Count the prefixes of each length without listing them. Those with the same counts of u's letters go on alike."""
    size = len(u) + len(v)
    if comb(size, len(u)) <= _MOST_UNCOUNTED_WORDS:
        return
    kinds = Counter({frozenset([0]): 1})
    for length in range(size):
        shorter, kinds = kinds, Counter()
        for kind, count in shorter.items():
            for longer in _branches(u, v, length, dict.fromkeys(kind, 1)).values():
                kinds[frozenset(longer)] += count
        what = f"a shuffle product of at least {count_text(kinds.total())} words"
        require_memory(kinds.total() * (8 * size + _BYTES_BESIDE_LETTERS), what)
