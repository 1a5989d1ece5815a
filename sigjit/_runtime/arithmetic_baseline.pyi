from collections.abc import Sequence
from typing import Any

from .._algebra.arrays import Integers
from .._algebra.projection import ClassSystem
from .._program.table import Table
from .drivers import Driver, Kernel, Map, Stepper

FUSED: bool
INTERPRETER_BLOCK_BYTES: int

class Horner(Stepper):
    def __init__(self, d: int, m: int, itemsize: int, block: int) -> None: ...

class Areas(Stepper):
    def __init__(self, d: int, block: int) -> None: ...

class TensorMap(Map):
    def __init__(self, d: int, m: int) -> None: ...

class Join(TensorMap): ...
class Combine(TensorMap): ...
class Scale(TensorMap): ...
class Segment(TensorMap): ...

class Series(TensorMap):
    def __init__(self, d: int, coefficients: Sequence[float], itemsize: int = 8) -> None: ...

class Inverse(TensorMap):
    def __init__(self, d: int, m: int, itemsize: int = 8, *, sinh: bool = False) -> None: ...

class Gather(Map):
    def __init__(self, width: int, sources: Integers | Sequence[int], itemsize: int = 8) -> None: ...

class LogAtLyndonWords(Series):
    def __init__(self, d: int, coefficients: Sequence[float], ends: Integers, itemsize: int) -> None: ...

class ByAnagramClass(Map):
    def __init__(
        self, d: int, m: int, systems: Sequence[ClassSystem], ends: Integers, itemsize: int, *, expanded: bool
    ) -> None: ...

class Interpreter(Kernel):
    def __init__(self, table: Table, vector: Any) -> None: ...

class RangeDriver(Driver):
    def __init__(
        self, d: int, m: int, starts: Integers, stops: Integers, piece_count: int, *, gradient: bool
    ) -> None: ...

class JacobianDriver(Driver):
    def __init__(self, d: int, m: int) -> None: ...
