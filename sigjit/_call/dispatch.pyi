from typing import Any

from .._base.arrays import Array
from .request import Request

def forget_plans() -> None: ...
def values(
    request: Request,
    operands: tuple[Any, ...],
    lengths: Any = None,
    windows: Any = None,
    stamps: Any = None,
    intervals: Any = None,
) -> Any: ...
def gradients(request: Request, operands: tuple[Any, ...], g: Any, lengths: Any = None) -> tuple[Any, ...]: ...
def on_rows(operation: str, operands: tuple[Any, ...], d: Any, m: Any, dtype: Any, workers: Any) -> Any: ...
def jacobian(request: Request, path: Any) -> Array: ...
