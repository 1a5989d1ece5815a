from collections.abc import Sequence
from typing import Any

from .._algebra.projection import ClassSystem
from .._base.arrays import Floats, Integers
from .._program.table import Table
from .interfaces import Driver, Kernel, Map, Stepper

FUSED: bool
INTERPRETER_BLOCK_BYTES: int

class Horner(Stepper):
    def __init__(
        self, d: int, m: int, itemsize: int, block: int, order: int = 0, resting: Sequence[range] = ()
    ) -> None: ...

class HornerAdjoint(Stepper):
    def __init__(self, d: int, m: int, block: int, order: int, resting: Sequence[range]) -> None: ...

class HornerJet(Kernel):
    def __init__(self, d: int, m: int, order: int, sources: Integers, channels: int, *, is_adjoint: bool) -> None: ...

class EventHorner(Stepper):
    def __init__(self, d: int, m: int, order: int, block: int) -> None: ...

class EventWords(Stepper):
    def __init__(
        self, d: int, words: Integers, wanted: Integers, bounds: Integers, parents: Integers, block: int
    ) -> None: ...

class SparseRowDriver(Driver):
    def __init__(
        self, d: int, m: int, order: int, bounds: Integers, letters: Integers, following: Integers, channels: Integers,
        lasts: Integers, amounts: Floats,
    ) -> None: ...  # fmt: skip

MOST_AREA_GRADIENT_CHANNELS: int

class AreaGradient(Driver):
    def __init__(self, d: int) -> None: ...

class Areas(Stepper):
    def __init__(self, d: int, block: int, *, adds_up: bool) -> None: ...

class TensorMap(Map):
    def __init__(self, d: int, m: int) -> None: ...

class Join(TensorMap): ...
class Combine(TensorMap): ...
class CombineWithInverse(TensorMap): ...
class Scale(TensorMap): ...
class Segment(TensorMap): ...
class Reciprocal(TensorMap): ...
class OneChannelExponential(TensorMap): ...
class Normalize(TensorMap): ...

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
    joins: int
    def __init__(
        self, d: int, m: int, starts: Integers, stops: Integers, piece_count: int, product: Map | None = None, *,
        gradient: bool,
    ) -> None: ...  # fmt: skip

class JacobianDriver(Driver):
    def __init__(self, d: int, m: int) -> None: ...

class InterpretedCells(Kernel):
    def __init__(self, cell: Kernel, reverse: Kernel | None, side: int, edge: int) -> None: ...

class Lift(Kernel):
    def __init__(self, kind: Any, d: int) -> None: ...

class LiftAdjoint(Kernel):
    def __init__(self, kind: Any, d: int) -> None: ...
