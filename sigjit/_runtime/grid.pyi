from typing import Any

from .._base.arrays import Array
from .interfaces import Driver

class GridDriver(Driver):
    def __init__(
        self, stages: Any, paths: Any, rows: int, columns: int, *, strips: bool, diagonal: Array | None = None
    ) -> None: ...

class GridAdjointDriver(GridDriver):
    def __init__(
        self, stages: Any, paths: Any, rows: int, columns: int, weights: Array, bars: Array, depth: int, *, strips: bool
    ) -> None: ...
