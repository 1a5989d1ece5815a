"""Method strings, and the prepared object or level that goes with them."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from .._plan.prepared import METHOD_LETTERS, Prepared, letter_for_default, warn_if_interpreting
from . import checks
from .checks import InputError

_ACCEPTED = frozenset(METHOD_LETTERS + METHOD_LETTERS.lower() + "Hh2 ")


def letters_of(methods: Any) -> str:
    if methods is None:
        return ""
    if not isinstance(methods, str):
        raise TypeError(f"methods must be a string or None, but it is of type {type(methods).__name__}")
    if not _ACCEPTED.issuperset(methods):
        stray = next(character for character in methods if character not in _ACCEPTED)
        raise InputError(f"methods must be made of the letters DCOSAXH2, but {methods!r:.40} has {stray!r}")
    return methods.upper()


def require_areas_suffice(m: int) -> None:
    if m > 2:
        raise InputError(f'methods names "A", which stops at level 2, but the level is {m}')


def checked_prepared(s: Any) -> Prepared:
    if not isinstance(s, Prepared):
        raise InputError(f"s must be the result of prepare(), but it is of type {type(s).__name__}")
    return s


def prepared_or_level(s: Any, dimension: Callable[[int], int]) -> Prepared:
    """For a level, `dimension` is asked what d is at that level."""
    if isinstance(s, Prepared):
        return s
    try:
        m = checks.level(s, "s")
    except TypeError:
        raise InputError(
            f"s must be the result of prepare() or a level, but it is of type {type(s).__name__}"
        ) from None
    return _prepared_for_level(dimension(m), m)


@lru_cache(maxsize=16)
def _prepared_for_level(d: int, m: int) -> Prepared:
    return Prepared(d, m, "")


def _named(s: Prepared, methods: Any) -> tuple[str, str]:
    """The letters given, and the methods that they name, in order of preference."""
    letters = letters_of(methods)
    if "A" in letters:
        require_areas_suffice(s._m)
    if "X" in letters and set(letters) & set("DCOSA" + "2" * (s._m <= 2)):
        raise InputError(
            f'method "X" gives a result of another length, so it must stand alone, but methods is {methods!r}'
        )
    standing_for = letters.replace("D", letter_for_default(s._d, s._m))
    return letters, "".join(letter for letter in "COSAX" if letter in standing_for)


def forward_method(s: Prepared, methods: Any) -> str:
    letters, named = _named(s, methods)
    if s._planned and not set(letters) & set("COSAX"):
        return letter_for_default(s._d, s._m)
    available = s._available()
    # A named method that was not prepared is built on first use.
    choices = [letter for letter in named or "COSA" if letter in available] or named
    if not choices:
        raise InputError(f'methods must name a method, such as "X" or "S", since {s!r} has none that gives a basis')
    if choices[0] == "C":
        warn_if_interpreting()
    return choices[0]


def gradient_method(s: Prepared, methods: Any) -> str:
    """Every gradient goes by way of the signature, which takes the fewest operations."""
    letters, named = _named(s, methods)
    if named and not set(letters) & set("DSAX"):
        raise InputError(f'logsigbackprop has the methods "S", "A" and "X", but methods is {methods!r}')
    return "X" if "X" in named else "S"


def is_expanded(s: Prepared, methods: Any) -> bool:
    return "X" in _named(s, methods)[1]


def combining_method(s: Prepared) -> str:
    """It is "C" or "O" where the BCH formula is prepared or is small, since it is the more accurate."""
    return "O" if s._d == 1 else s._available()[0]


def joining_method(s: Prepared) -> str:
    method = combining_method(s)
    if not s._planned:
        if method not in "CO" and s._m > 2:
            raise InputError(f'logsigjoin needs s to have method "C" or "O" above level 2, but s is {s!r}')
        if method == "C":
            warn_if_interpreting()
    return method
