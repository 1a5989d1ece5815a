"""The caches that can keep chosen words or a basis alive, and all that was built for them. They have limits in bytes.

Each thing counts once, when it is made. So those that stay in use cannot keep emptying the caches.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

from . import tuning

_Function = TypeVar("_Function", bound=Callable[..., Any])

forgetters: list[Callable[[], None]] = []
_counted_bytes = _basis_bytes = 0


def forgettable(entries: int) -> Callable[[_Function], _Function]:
    """Do as `lru_cache`, for a cache that `forget_all` empties."""

    def decorate(function: _Function) -> _Function:
        cached = lru_cache(entries)(function)
        forgetters.append(cached.cache_clear)
        return cast(_Function, cached)

    return decorate


def make_room(size: int) -> None:
    """Count bytes that the caches may come to hold, and first empty them if those would be too many."""
    global _counted_bytes
    if _counted_bytes + size > tuning.CACHED_WORDS_BYTES:
        forget_all()
    _counted_bytes += size


def count_for_a_basis(size: int) -> None:
    global _basis_bytes
    _basis_bytes += size


def make_room_for_a_basis() -> None:
    """Come before a new basis. Its parts are built one by one, and none may push out the others."""
    if _basis_bytes > tuning.CACHED_BASES_BYTES:
        forget_all()


def forget_all() -> None:
    global _counted_bytes, _basis_bytes
    _counted_bytes = _basis_bytes = 0
    for forget in forgetters:
        forget()
