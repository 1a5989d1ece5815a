from collections.abc import Sequence

from .._algebra.arrays import Integers
from .._algebra.projection import ClassSystem
from .base import Map

class LogAtLyndonWords(Map):
    def __init__(self, d: int, coefficients: Sequence[float], ends: Integers, transposed: bool) -> None: ...

class ByAnagramClass(Map):
    def __init__(
        self, d: int, m: int, systems: Sequence[ClassSystem], ends: Integers, expanded: bool, transposed: bool
    ) -> None: ...
