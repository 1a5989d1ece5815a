from .._algebra.arrays import Array
from .base import Job, Map, Stepper
from .lanes import Mover

class BackwardJob(Job):
    def __init__(
        self,
        recall: Stepper | None,
        reverse: Stepper,
        finish: Map | None,
        mover: Mover,
        segments: tuple[object, ...],
        longest: int,
        upstream: Array,
        gradient: Array,
        heads: Array | None,
    ) -> None: ...
