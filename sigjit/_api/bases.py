"""`prepare`, and the questions that need no path: lengths, bases, names and levels."""

from collections.abc import Iterable
from itertools import product
from math import log10
from typing import Any

import numpy as np

from .._algebra import sizes
from .._base import arguments
from .._base.arrays import ArrayLike, Integers
from .._base.errors import InputError, TooLargeError
from .._base.limits import power_text, require_rows
from .._call.methods import check_area_level, checked_prepared, parse_methods
from .._call.prepared import Prepared
from .._paths.loading import read_paths
from .._paths.shapes import check_single

# Counts of up to this many digits take well under a second. Counting Lyndon words takes a sum over the levels.
_MOST_DIGITS = 300_000
_MOST_DIGITS_SUMMED = 6_000
_BYTES_PER_NAME = 130


def prepare(d: int, m: int, methods: str | None = None) -> Prepared:
    """Get ready for log signatures of ``d`` channels up to level ``m``.

    Parameters
    ----------
    d, m : int
    methods : str, optional
        A set of these letters. With none of the first six, the method is iisignature's default.

        - C: the Baker-Campbell-Hausdorff formula, compiled to vector code for this CPU
        - O: the same program, interpreted
        - S: the logarithm of the signature, projected on the basis; usually the fastest
        - A: increments and signed areas, for ``m <= 2``
        - X: the logarithm left in tensor coordinates
        - W: those of its tensor coordinates that belong to Lyndon words
        - H: use the standard Hall basis, and not the Lyndon basis
        - 2: also get ready for `logsigtosig`

    Returns
    -------
    Prepared

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> prepare(2, 3, "c")
    sigjit.prepare(2, 3, 'C')
    """
    d, m, letters = arguments.dimension(d), arguments.level(m), parse_methods(methods)
    if "A" in letters:
        check_area_level(m)
    s = Prepared(d, m, letters)
    s._build()
    return s


def info(s: Prepared) -> dict[str, Any]:
    """Say what ``s`` was prepared for.

    Parameters
    ----------
    s : the result of `prepare`

    Returns
    -------
    dict

    Raises
    ------
    InputError : if ``s`` is not prepared

    Examples
    --------
    >>> info(prepare(2, 3, "O"))
    {'dimension': 2, 'level': 3, 'methods': 'OX', 'basis': 'Lyndon', 'logsigtosig_supported': False}
    """
    s = checked_prepared(s)
    return {
        "dimension": s._d,
        "level": s._m,
        "methods": s._methods,
        "basis": "Standard Hall" if s._basis.hall else "Lyndon",
        "logsigtosig_supported": "2" in s._letters,
    }


def basis(s: Prepared) -> tuple[str, ...]:
    """List the bracket that each term of a log signature multiplies, where [a,b] is a ⊗ b - b ⊗ a.

    Parameters
    ----------
    s : the result of `prepare`

    Returns
    -------
    tuple of str, with letters that count from 1

    Raises
    ------
    InputError : if ``s`` is not prepared

    Examples
    --------
    >>> basis(prepare(2, 3))
    ('1', '2', '[1,2]', '[1,[1,2]]', '[[1,2],2]')
    """
    return logsignames(checked_prepared(s))


def basis_pairs(s: Prepared) -> Integers:
    """List for each term of a log signature the columns of the two halves of its bracket, or -1 twice for a letter.

    Both halves come before the bracket, so one loop can bracket vector fields or matrices as `basis` does letters.

    Parameters
    ----------
    s : the result of `prepare`

    Returns
    -------
    integers (logsiglength(d, m), 2)

    Raises
    ------
    InputError : if ``s`` is not prepared

    Examples
    --------
    >>> basis_pairs(prepare(2, 3)).tolist()
    [[-1, -1], [-1, -1], [0, 1], [0, 2], [2, 1]]
    """
    from .._algebra.bases import make_basis

    lie = checked_prepared(s)._basis
    require_rows(1, lie.length, _BYTES_PER_NAME, "a list of brackets")
    brackets = make_basis(lie.d, lie.m, lie.hall)
    return np.stack([brackets.left, brackets.right], axis=1)


def logsignames(s: Prepared | int, m: Any = None, channels: Iterable[str] | None = None) -> tuple[str, ...]:
    """List the brackets of `basis`, with the names of the channels for letters.

    Parameters
    ----------
    s : the result of `prepare`; or ``d``, followed by ``m``, for the Lyndon basis
    channels : names for the letters, which otherwise count from 1. They may follow a prepared ``s`` directly

    Returns
    -------
    tuple of str

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsignames(prepare(2, 2), ["x", "y"]), logsignames(2, 2)
    (('x', 'y', '[x,y]'), ('1', '2', '[1,2]'))
    """
    from .._algebra.bases import make_basis

    if isinstance(s, Prepared) and channels is None:
        m, channels = None, m
    basis = _prepared(s, m)._basis
    require_rows(1, basis.length, _BYTES_PER_NAME, "a list of names")
    return tuple(make_basis(basis.d, basis.m, basis.hall).expressions(_channel_names(channels, basis.d)))


def signames(d: int, m: int, channels: Iterable[str] | None = None) -> tuple[str, ...]:
    """List the word of each term of a signature.

    Parameters
    ----------
    d, m : int
    channels : names for the letters, which otherwise count from 1

    Returns
    -------
    tuple of str

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> signames(2, 2, ["x", "y"])
    ('x', 'y', '(x,x)', '(x,y)', '(y,x)', '(y,y)')
    """
    d, m = arguments.dimension(d), arguments.level(m)
    require_rows(1, sizes.checked_signature_length(d, m), _BYTES_PER_NAME, "a list of names")
    letters = _channel_names(channels, d)
    return (*letters, *(f"({','.join(word)})" for k in range(2, m + 1) for word in product(letters, repeat=k)))


def siglevels(d: int, m: int) -> Integers:
    """List the level of each term of a signature, which is the length of its word.

    Parameters
    ----------
    d, m : int

    Returns
    -------
    integers (N,)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> siglevels(2, 2).tolist()
    [1, 1, 2, 2, 2, 2]
    """
    d, m = arguments.dimension(d), arguments.level(m)
    require_rows(1, sizes.checked_signature_length(d, m), 8, "a list of levels")
    return sizes.term_levels(d, m)


def logsiglevels(s: Prepared | int, m: int | None = None) -> Integers:
    """List the level of each term of a log signature, which is the number of letters in its bracket.

    Parameters
    ----------
    s : the result of `prepare`; or ``d``, followed by ``m``, for the Lyndon basis

    Returns
    -------
    integers (L,)

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> logsiglevels(2, 3).tolist()
    [1, 1, 2, 3, 3]
    """
    s = _prepared(s, m)
    return np.repeat(np.arange(1, s._m + 1, dtype=np.int64), sizes.lyndon_counts(s._d, s._m))


def _prepared(s: Any, m: Any) -> Prepared:
    return checked_prepared(s) if m is None else Prepared(arguments.dimension(s), arguments.level(m), "")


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
    d, m = arguments.dimension(d), arguments.level(m)
    if m * log10(d) > most_digits:
        raise TooLargeError(
            f"{what} for d={d}, m={m} is of the order of d**m, {power_text(m * log10(d))}; "
            f"counts are limited to {most_digits:,} digits"
        )
    return d, m


def siglength(d: int, m: int) -> int:
    """Count the terms of a signature: N = d + d² + … + d^m.

    Parameters
    ----------
    d, m : int

    Returns
    -------
    int

    Raises
    ------
    InputError : if ``d`` or ``m`` is less than 1

    Examples
    --------
    >>> siglength(3, 4)
    120
    """
    return sizes.signature_length(*_countable(d, m, _MOST_DIGITS, "the length of a signature"))


def logsiglength(d: int, m: int) -> int:
    """Count the terms of a log signature: L is the number of Lyndon words of up to ``m`` letters.

    Parameters
    ----------
    d, m : int

    Returns
    -------
    int

    Raises
    ------
    InputError : if ``d`` or ``m`` is less than 1

    Examples
    --------
    >>> logsiglength(3, 4)
    32
    """
    return sizes.log_signature_length(*_countable(d, m, _MOST_DIGITS_SUMMED, "the length of a log signature"))


def sigmultcount(path: ArrayLike, m: int, format: int = 0) -> int:
    """Count the multiplications that iisignature reports for the signature of one path.

    Parameters
    ----------
    path : array (n, d)
    m : int
    format : ignored

    Returns
    -------
    int

    Raises
    ------
    InputError, TooLargeError : as for `sig`

    Examples
    --------
    >>> sigmultcount([[0, 0], [1, 0], [1, 1]], 2)
    20
    """
    m, _ = arguments.level(m), arguments.integer(format, "format")
    paths = check_single(read_paths(path))
    d, m = _countable(paths.channels, m, _MOST_DIGITS, "the count of multiplications")
    return sizes.iisignature_multiplications(d, m, paths.longest)
