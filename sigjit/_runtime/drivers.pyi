from collections.abc import Sequence
from typing import Any

from .._base.arrays import Array
from .._program.tiling import Tree

HAS_AVX2_AND_FMA: bool

def rounded(count: int) -> int: ...
def survey_windows(array: Array, counts: Array) -> Array: ...

class Differentiable:
    lanes: int
    itemsize: int

class Map(Differentiable): ...
class Stepper(Differentiable): ...
class Kernel: ...

class Driver:
    operands: int
    result_width: int
    reserved: int

class Job:
    tasks: int
    scratch_bytes: int
    def __init__(self, driver: Driver, arrays: Sequence[Any]) -> None: ...
    def run(self, threads: int, *, caller_works: bool) -> int: ...

class Account:
    spent: float

class Reader:
    def __init__(self, arrays: Sequence[Array]) -> None: ...

class Packer:
    def __init__(self, lanes: int, itemsize: int, code: Any = None) -> None: ...

class Ends:
    def __init__(
        self, course: Any, letters: Array, powers: Array, width: int, directions: int, time_powers: Array | None
    ) -> None: ...

class Finisher:
    def __init__(self, ends: Ends, packer: Packer, picking: Any = None) -> None: ...

class EndsDriver(Driver):
    def __init__(self, ends: Ends, *, gradient: bool) -> None: ...

class RowDriver(Driver):
    map: Map
    def __init__(self, map: Map, packer: Packer, *, gradient: bool) -> None: ...

class ForwardDriver(Driver):
    def __init__(self, stepper: Stepper, epilogue: Map | None, finisher: Finisher, *, prefixes: bool) -> None: ...

class BackwardDriver(Driver):
    def __init__(
        self,
        stepper: Stepper,
        recompute: Stepper | None,
        epilogue: Map | None,
        finisher: Finisher,
        *,
        prefixes: bool,
    ) -> None: ...

class SlidingDriver(Driver):
    def __init__(
        self, stepper: Stepper, join: Map, epilogue: Map | None, finisher: Finisher, group_size: int
    ) -> None: ...

class DisplacementDriver(Driver):
    def __init__(self, map: Map, *, basepoint: bool) -> None: ...

class GridDriver(Driver):
    def __init__(
        self, stages: Any, paths: Any, rows: int, columns: int, *, strips: bool, diagonal: Array | None = None
    ) -> None: ...

class GridAdjointDriver(GridDriver):
    def __init__(
        self, stages: Any, paths: Any, rows: int, columns: int, weights: Array, bars: Array, depth: int, *, strips: bool
    ) -> None: ...

class NativeKernel(Kernel):
    def __init__(self, code: Any, buffers: int, scratch_bytes: int, tables: Sequence[Array]) -> None: ...

class ProgramMap(Map):
    def __init__(self, kernel: Kernel, widths: list[int], vector: Any, *, gradient: bool) -> None: ...

class NativeStepper(Stepper):
    def __init__(
        self,
        kernel: Kernel,
        vector: Any,
        channels: int,
        width: int,
        block: int,
        *,
        stride: int = 0,
        gradient: bool = False,
    ) -> None: ...

class WordStepper(NativeStepper):
    def __init__(
        self,
        kernel: Kernel,
        vector: Any,
        channels: int,
        entries: int,
        block: int,
        places: Array,
        *,
        stride: int = 0,
        gradient: bool = False,
    ) -> None: ...

class WordsInLanes(Stepper):
    def __init__(self, inner: Stepper, tree: Tree, width: int) -> None: ...

class Compose(Map):
    def __init__(self, first: Map, second: Map) -> None: ...

class EachLane(Map):
    def __init__(self, inner: Map, lanes: int, itemsize: int) -> None: ...

def finish_interrupted_jobs() -> None: ...
