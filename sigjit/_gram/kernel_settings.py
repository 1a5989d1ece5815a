"""The checked parameters of a signature kernel."""

from typing import NamedTuple

from .._base.arrays import DType
from .._paths.paths import Augmentation


class Settings(NamedTuple):
    static: str
    bandwidth: float
    level: int  # or 0 for the whole kernel
    tolerance: float
    order: int  # or 0 to go by the tolerance
    normalize: bool
    augmentation: Augmentation
    dtype: DType
    workers: int | None
