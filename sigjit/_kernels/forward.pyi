from .._algebra.arrays import Array
from .base import Job, Map, Stepper
from .lanes import Mover

class Forward:
    width: int
    scratch_bytes: int
    def __init__(self, stepper: Stepper, finish: Map | None, mover: Mover) -> None: ...

class ForwardJob(Job):
    def __init__(self, driver: Forward, segments: tuple[object, ...], out: Array) -> None: ...
