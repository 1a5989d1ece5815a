from .._base.arrays import Array
from .ends import Finisher
from .interfaces import Driver, Map, Stepper
from .packing import Packer

class RowDriver(Driver):
    map: Map
    def __init__(self, map: Map, packer: Packer, *, gradient: bool) -> None: ...

class ForwardDriver(Driver):
    def __init__(
        self, stepper: Stepper, epilogue: Map | None, finisher: Finisher, *, prefixes: bool,
        sparse: Stepper | None = None, fused: tuple[object, int] | None = None,
    ) -> None: ...  # fmt: skip

class BackwardDriver(Driver):
    def __init__(
        self, stepper: Stepper, recompute: Stepper | None, epilogue: Map | None, finisher: Finisher, *, prefixes: bool,
        sparse: Stepper | None = None, sparse_recompute: Stepper | None = None,
    ) -> None: ...  # fmt: skip

class SlidingDriver(Driver):
    def __init__(
        self, stepper: Stepper, join: Map, epilogue: Map | None, finisher: Finisher, group_size: int
    ) -> None: ...

class DisplacementDriver(Driver):
    def __init__(self, map: Map, *, basepoint: bool) -> None: ...

def survey_windows(array: Array, counts: Array) -> Array: ...
