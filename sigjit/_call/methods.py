"""Method strings, and the prepared object or level that goes with them."""

from typing import Any

from .._base import arguments
from .._base.caches import forgettable
from .._base.errors import InputError
from .prepared import METHOD_LETTERS, NO_HALL_WORDS, Prepared, letter_for_default, warn_if_interpreting

_ACCEPTED = METHOD_LETTERS + METHOD_LETTERS.lower() + "Hh2 "


def parse_methods(methods: Any) -> str:
    if methods is None:
        return ""
    if not isinstance(methods, str):
        raise TypeError(f"methods must be a string or None, but it is of type {type(methods).__name__}")
    if rest := methods.lstrip(_ACCEPTED):
        raise InputError(f"methods must be made of the letters DCOSAXWH2, but {methods!r:.40} has {rest[0]!r}")
    return methods.upper()


def check_area_level(m: int) -> None:
    if m > 2:
        raise InputError(f'methods names "A", which stops at level 2, but the level is {m}')


def checked_prepared(s: Any) -> Prepared:
    if not isinstance(s, Prepared):
        raise InputError(f"s must be the result of prepare(), but it is of type {type(s).__name__}")
    return s


def level_of(s: Any) -> int:
    """Return the level of a prepared object, or the level that stands in for one."""
    try:
        return s._m if isinstance(s, Prepared) else arguments.level(s, "s")
    except TypeError:
        kind, hint = type(s).__name__, f": {arguments.WHERE_WORDS_GO}" if isinstance(s, arguments.ChosenWords) else ""
        raise InputError(f"s must be the result of prepare() or a level, but it is of type {kind}{hint}") from None


@forgettable(16)
def shared_prepared(d: int, m: int, letters: str = "") -> Prepared:
    return Prepared(d, m, letters)


def for_a_level(d: int, m: int, methods: Any, exponentiates: bool) -> Prepared:
    """Return the object that a level stands for: the default one, made ready for whatever is asked of it."""
    return shared_prepared(d, m, "H" * ("H" in parse_methods(methods)) + "2" * exponentiates)


def is_default(s: Prepared, methods: Any) -> bool:
    """Tell whether neither `prepare` nor the call has named a method."""
    return s._is_default and not set(parse_methods(methods)) & set("COSAXW")


def _named(s: Prepared, methods: Any) -> tuple[str, str]:
    """Return the letters given, and the methods that they name, in order of preference."""
    letters = parse_methods(methods)
    if "A" in letters:
        check_area_level(s._m)
    if "X" in letters and set(letters) & set("DCOSA" + "2" * (s._m <= 2)):
        raise InputError(
            f'method "X" gives a result of another length, so it must stand alone, but methods is {methods!r}'
        )
    if "W" in letters and set(letters) & set("DCOSAX" + "2" * (s._m <= 2)):
        raise InputError(f'method "W" gives other coordinates, so it must stand alone, but methods is {methods!r}')
    if "W" in letters and (s._basis.hall or "H" in letters):
        raise InputError(NO_HALL_WORDS)
    if "H" in letters and not s._basis.hall:
        raise InputError(f'methods names "H", the Hall basis, but s is {s!r}, in the Lyndon basis: prepare it with "H"')
    standing_for = letters.replace("D", letter_for_default(s._d, s._m))
    return letters, "".join(letter for letter in "COSAXW" if letter in standing_for)


def path_method(s: Prepared, methods: Any, *, gradient: bool) -> str:
    """Choose the method of `logsig`. Every gradient goes by way of the signature, which takes the fewest operations."""
    letters, named = _named(s, methods)
    if gradient:
        if named and not set(letters) & set("DSAXW"):
            raise InputError(f'logsigbackprop has the methods "S", "A", "X" and "W", but methods is {methods!r}')
        return named if named in ("X", "W") else "S"
    if is_default(s, letters):
        return letter_for_default(s._d, s._m)
    # A named method that was not prepared is built on first use.
    choices = [letter for letter in named or "COSA" if letter in s._methods] or named
    if not choices:
        raise InputError(f'methods must name a method, such as "X" or "S", since {s!r} has none that gives a basis')
    if choices[0] == "C":
        warn_if_interpreting()
    return choices[0]


def logarithm_method(s: Prepared, methods: Any, *, gradient: bool) -> str:
    """Choose the coordinates of `sigtologsig`. Every method that gives a basis means "S" here."""
    named = _named(s, methods)[1]
    return named if named in ("X", "W") else "S"


def exponential_method(s: Prepared, methods: Any, *, gradient: bool) -> str:
    if "2" not in s._letters:
        raise InputError(f'logsigtosig needs s to be prepared with "2" among its methods, but s is {s!r}')
    return "S"


def combining_method(s: Prepared, methods: Any, *, gradient: bool) -> str:
    """Choose "C" or "O" where the BCH formula is prepared or is small, since it is the more accurate."""
    return "O" if s._d == 1 else s._methods[0] if s._methods[0] in "CO" else "S"


def joining_method(s: Prepared, methods: Any, *, gradient: bool) -> str:
    method = combining_method(s, methods, gradient=gradient)
    if method == "S" and s._m > 2 and not s._is_default:
        raise InputError(f'logsigjoin needs s to have method "C" or "O" above level 2, but s is {s!r}')
    if method == "C" and not s._is_default:
        warn_if_interpreting()
    return method
