from .._algebra.arrays import Array, Integers
from .base import Job

class JoinJob(Job):
    def __init__(
        self,
        d: int,
        m: int,
        starts: Integers,
        stops: Integers,
        pieces: Array,
        joined: Array,
        pieces_bar: Array | None = None,
    ) -> None: ...
