from collections.abc import Sequence
from typing import Any

from .._base.arrays import Array
from .._program.tiling import Tree
from .interfaces import Kernel, Map, Stepper

class NativeKernel(Kernel):
    def __init__(self, code: Any, buffers: int, scratch_bytes: int, index_arrays: Sequence[Array]) -> None: ...

class ProgramMap(Map):
    def __init__(self, kernel: Kernel, widths: list[int], vector: Any, *, gradient: bool) -> None: ...

class NativeStepper(Stepper):
    def __init__(
        self, kernel: Kernel, vector: Any, channels: int, width: int, block: int, *, stride: int = 0,
        gradient: bool = False,
    ) -> None: ...  # fmt: skip

class WordStepper(NativeStepper):
    def __init__(
        self, kernel: Kernel, vector: Any, channels: int, entries: int, block: int, places: Array, *, stride: int = 0,
        gradient: bool = False,
    ) -> None: ...  # fmt: skip

class WordsInLanes(Stepper):
    def __init__(self, inner: Stepper, tree: Tree, width: int) -> None: ...

class StepsInLanes(Stepper):
    def __init__(self, gains: Sequence[Map], sums: Kernel, sizes: Sequence[int], block: int) -> None: ...

class Compose(Map):
    def __init__(self, first: Map, second: Map) -> None: ...

class EachLane(Map):
    def __init__(self, inner: Map, lanes: int, itemsize: int) -> None: ...
