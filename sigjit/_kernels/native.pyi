from collections.abc import Sequence

from .._algebra.arrays import Array
from .._program.tiling import Tree
from .base import Map, Stepper

class NativeMap(Map):
    def __init__(
        self,
        code: object,
        vector: tuple[int, int],
        inputs: Sequence[int],
        outputs: Sequence[int],
        scratch: int,
        tables: Sequence[Array],
    ) -> None: ...

class NativeStepper(Stepper):
    def __init__(
        self,
        code: object,
        vector: tuple[int, int],
        channels: int,
        width: int,
        block: int,
        stride: int,
        scratch: int,
        tables: Sequence[Array],
    ) -> None: ...

class WordsInLanes(Stepper):
    def __init__(self, inner: Stepper, tree: Tree, width: int) -> None: ...
