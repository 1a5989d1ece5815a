"""A dictionary that does not keep its values alive."""

import weakref
from typing import Generic, TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class WeakValues(Generic[_Key, _Value]):
    """Unlike the standard one, it runs no Python code when a value dies, where Ctrl-C would be swallowed."""

    def __init__(self) -> None:
        self._references: dict[_Key, weakref.ref[_Value]] = {}

    def get(self, key: _Key) -> _Value | None:
        reference = self._references.get(key)
        return None if reference is None else reference()

    def keep(self, key: _Key, value: _Value) -> _Value:
        living = {other: reference for other, reference in self._references.items() if reference() is not None}
        self._references = living | {key: weakref.ref(value)}
        return value

    def values(self) -> list[_Value]:
        return [value for reference in self._references.values() if (value := reference()) is not None]
