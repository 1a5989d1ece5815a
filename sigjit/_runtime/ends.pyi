from typing import Any

from .._base.arrays import Array
from .interfaces import Driver
from .packing import Packer

class Ends:
    def __init__(
        self, course: Any, letters: Array, powers: Array, width: int, directions: int, time_powers: Array | None
    ) -> None: ...

class Finisher:
    def __init__(self, ends: Ends, packer: Packer, picking: Any = None) -> None: ...

class EndsDriver(Driver):
    def __init__(self, ends: Ends, *, gradient: bool) -> None: ...
