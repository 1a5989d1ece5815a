from collections.abc import Sequence

from .._algebra.arrays import Array
from .base import Job, Map
from .lanes import Mover

class RowJob(Job):
    def __init__(self, operation: Map, mover: Mover, arrays: Sequence[Array], count: int) -> None: ...
