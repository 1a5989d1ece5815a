"""The columns of signatures and log signatures: how many there are, and what each stands for."""

import json
import re
from typing import Any

from .. import logsiglength, logsignames, siglength, signames
from .._base.arguments import flag
from ._checks import checked_sizes

_NUMBER = re.compile(r"\d+")


def signature_channels(channels: int, depth: int, scalar_term: bool = False) -> int:
    """Count the columns of a signature: channels + channels² + … + channels^depth, and one for a scalar term.

    Parameters
    ----------
    channels, depth : int
    scalar_term : bool

    Returns
    -------
    int

    Raises
    ------
    ValueError : if ``channels`` or ``depth`` is under 1

    Examples
    --------
    >>> signature_channels(5, 3)
    155
    """
    return siglength(*checked_sizes(channels, depth)) + int(flag(scalar_term, "scalar_term"))


def logsignature_channels(in_channels: int, depth: int) -> int:
    """Count the columns of a log signature in the modes "words" and "brackets": one for each Lyndon word.

    Parameters
    ----------
    in_channels, depth : int

    Returns
    -------
    int

    Raises
    ------
    ValueError : if ``in_channels`` or ``depth`` is under 1

    Examples
    --------
    >>> logsignature_channels(5, 3)
    55
    """
    return logsiglength(*checked_sizes(in_channels, depth, "in_channels"))


def all_words(channels: int, depth: int) -> list[tuple[int, ...]]:
    """List the word of each column of a signature.

    Parameters
    ----------
    channels, depth : int

    Returns
    -------
    list of tuples of letters, which count from 0

    Raises
    ------
    ValueError : if ``channels`` or ``depth`` is under 1, or the list cannot fit in memory

    Examples
    --------
    >>> all_words(2, 2)
    [(0,), (1,), (0, 0), (0, 1), (1, 0), (1, 1)]
    """
    return [tuple(_letters_in(name)) for name in signames(*checked_sizes(channels, depth))]


def lyndon_words(channels: int, depth: int) -> list[list[int]]:
    """List the word of each column of a log signature in the mode "words".

    Parameters
    ----------
    channels, depth : int

    Returns
    -------
    list of lists of letters, which count from 0

    Raises
    ------
    ValueError : as for `all_words`

    Examples
    --------
    >>> lyndon_words(2, 3)
    [[0], [1], [0, 1], [0, 0, 1], [0, 1, 1]]
    """
    return [_letters_in(name) for name in logsignames(*checked_sizes(channels, depth))]


def lyndon_brackets(channels: int, depth: int) -> list[Any]:
    """List the bracket of each column of a log signature in the mode "brackets".

    Parameters
    ----------
    channels, depth : int

    Returns
    -------
    list of brackets. Each is a letter, which counts from 0, or a list of two brackets

    Raises
    ------
    ValueError : as for `all_words`

    Examples
    --------
    >>> lyndon_brackets(2, 3)
    [0, 1, [0, 1], [0, [0, 1]], [[0, 1], 1]]
    """
    names = logsignames(*checked_sizes(channels, depth), map(str, range(channels)))
    return list(map(json.loads, names))


def _letters_in(name: str) -> list[int]:
    return [int(number) - 1 for number in _NUMBER.findall(name)]
