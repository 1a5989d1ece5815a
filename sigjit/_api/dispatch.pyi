from typing import Any

from .._algebra.arrays import Array, ArrayLike, DTypeLike
from .operations import Operation
from .prepared import Prepared

class Options:
    def __init__(self, order: Any, *by_position: Any, **by_name: Any) -> None: ...
    def __getattr__(self, name: str) -> Any: ...

def forget_plans() -> None: ...
def values(operation: Operation, operands: tuple[Any, ...], options: Options) -> Array: ...
def gradients(operation: Operation, g: Any, operands: tuple[Any, ...], options: Options) -> tuple[Array, ...]: ...
def sig(
    path: ArrayLike,
    m: int,
    format: int = 0,
    *,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any: ...
def logsig(
    path: ArrayLike,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any: ...
