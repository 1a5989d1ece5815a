from .._algebra.arrays import Array
from .._kernels.base import Map

def apply_if_plain(
    operation: Map, most_rows: int, narrow: bool, arrays: tuple[object, ...]
) -> tuple[Array, ...] | None: ...
