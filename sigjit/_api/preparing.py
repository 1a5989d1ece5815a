"""`prepare`, and the questions that need no path: lengths, bases, names and levels."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from math import log10
from typing import TYPE_CHECKING, Any

import numpy as np

from .._algebra.arrays import Integers
from .._algebra.bases import make_basis
from .._algebra.sizes import log_signature_length, lyndon_counts, signature_length
from .._plan.limits import TooLargeError, checked_signature_length, power_text, require_rows
from .._plan.prepared import Prepared
from . import checks
from .checks import InputError
from .methods import checked_prepared, letters_of, require_areas_suffice
from .paths import single_path

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# Counts of up to this many digits take well under a second. Counting Lyndon words takes a sum over the levels.
_MOST_DIGITS = 300_000
_MOST_DIGITS_SUMMED = 6_000
_BYTES_PER_NAME = 130


def prepare(d: int, m: int, methods: str | None = None) -> Prepared:
    """Get ready for log signatures of ``d`` channels up to level ``m``.

    ``methods`` is a set of letters. With none of the first five, the method is iisignature's default.

    ====  ==============================================================
    C     the BCH formula, compiled to vector code for this CPU
    O     the same program, interpreted
    S     the logarithm of the signature, projected on the basis
    A     increments and signed areas, for ``m <= 2``
    X     the logarithm left in tensor coordinates
    H     use the standard Hall basis, and not the Lyndon basis
    2     also get ready for `logsigtosig`
    ====  ==============================================================

    >>> prepare(2, 3, "c")
    sigjit.prepare(2, 3, 'C')
    """
    d, m, letters = checks.dimension(d), checks.level(m), letters_of(methods)
    if "A" in letters:
        require_areas_suffice(m)
    s = Prepared(d, m, letters)
    s._build()
    return s


def info(s: Prepared) -> dict[str, Any]:
    """What ``s`` was prepared for.

    >>> info(prepare(2, 3, "O"))
    {'dimension': 2, 'level': 3, 'methods': 'OX', 'basis': 'Lyndon', 'logsigtosig_supported': False}
    """
    s = checked_prepared(s)
    return {
        "dimension": s._d,
        "level": s._m,
        "methods": s._available(),
        "basis": "Standard Hall" if s._lie.hall else "Lyndon",
        "logsigtosig_supported": "2" in s._letters,
    }


def basis(s: Prepared) -> tuple[str, ...]:
    """The bracketed expression that each term of a log signature multiplies. Letters count from 1.

    >>> basis(prepare(2, 3))
    ('1', '2', '[1,2]', '[1,[1,2]]', '[[1,2],2]')
    """
    return logsignames(s)


def logsignames(s: Prepared, channels: Iterable[str] | None = None) -> tuple[str, ...]:
    """`basis`, with the names of the ``channels`` for letters.

    >>> logsignames(prepare(2, 2), ["x", "y"])
    ('x', 'y', '[x,y]')
    """
    s = checked_prepared(s)
    require_rows(1, s._lie.length, _BYTES_PER_NAME, "a list of names")
    return tuple(make_basis(s._d, s._m, s._lie.hall).expressions(_channel_names(channels, s._d)))


def signames(d: int, m: int, channels: Iterable[str] | None = None) -> tuple[str, ...]:
    """The word of each term of a signature. Letters count from 1, unless the ``channels`` are named.

    >>> signames(2, 2, ["x", "y"])
    ('x', 'y', '(x,x)', '(x,y)', '(y,x)', '(y,y)')
    """
    d, m = checks.dimension(d), checks.level(m)
    require_rows(1, checked_signature_length(d, m), _BYTES_PER_NAME, "a list of names")
    letters = _channel_names(channels, d)
    return (*letters, *(f"({','.join(word)})" for k in range(2, m + 1) for word in product(letters, repeat=k)))


def siglevels(d: int, m: int) -> Integers:
    """The level of each term of a signature.

    >>> siglevels(2, 2).tolist()
    [1, 1, 2, 2, 2, 2]
    """
    d, m = checks.dimension(d), checks.level(m)
    require_rows(1, checked_signature_length(d, m), 8, "a list of levels")
    return np.repeat(np.arange(1, m + 1, dtype=np.int64), [d**level for level in range(1, m + 1)])


def logsiglevels(s: Prepared) -> Integers:
    """The level of each term of a log signature.

    >>> logsiglevels(prepare(2, 3)).tolist()
    [1, 1, 2, 3, 3]
    """
    s = checked_prepared(s)
    return np.repeat(np.arange(1, s._m + 1, dtype=np.int64), lyndon_counts(s._d, s._m))


def _channel_names(channels: Iterable[str] | None, d: int) -> list[str]:
    if channels is None:
        return [str(letter) for letter in range(1, d + 1)]
    if not isinstance(channels, Iterable):
        raise TypeError(f"channels must be a list of {d} names, but it is of type {type(channels).__name__}")
    names = [str(name) for name in channels]
    if len(names) != d:
        raise InputError(f"channels must have {d} names, one for each channel, but it has {len(names)}")
    return names


def _countable(d: Any, m: Any, most_digits: int, what: str) -> tuple[int, int]:
    d, m = checks.dimension(d), checks.level(m)
    if m * log10(d) > most_digits:
        raise TooLargeError(
            f"{what} for d={d}, m={m} is of the order of d**m, {power_text(m * log10(d))}; "
            f"counts are limited to {most_digits:,} digits"
        )
    return d, m


def siglength(d: int, m: int) -> int:
    """The number of terms in a signature: d + d² + … + d^m.

    >>> siglength(3, 4)
    120
    """
    return signature_length(*_countable(d, m, _MOST_DIGITS, "the length of a signature"))


def logsiglength(d: int, m: int) -> int:
    """The number of terms in a log signature, which is the number of Lyndon words of up to ``m`` letters.

    >>> logsiglength(3, 4)
    32
    """
    return log_signature_length(*_countable(d, m, _MOST_DIGITS_SUMMED, "the length of a log signature"))


def sigmultcount(path: ArrayLike, m: int, format: int = 0) -> int:
    """The multiplications that iisignature counts for the signature of one path. ``format`` is ignored.

    >>> sigmultcount([[0, 0], [1, 0], [1, 1]], 2)
    20
    """
    m, _ = checks.level(m), checks.integer(format, "format")
    paths = single_path(path)
    d, m = _countable(paths.channels, m, _MOST_DIGITS, "the count of multiplications")
    n, words = paths.longest, signature_length(d, m) - d
    # The sum of (k - 1) d^k over the levels k, in closed form.
    products = m * (m - 1) // 2 if d == 1 else ((m - 1) * d ** (m + 1) - words) // (d - 1)
    return int((n - 1) * 2 * words + (n - 2) * products)
