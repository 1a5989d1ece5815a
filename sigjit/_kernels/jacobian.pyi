from .._algebra.arrays import Floats
from .base import Job

class JacobianJob(Job):
    def __init__(self, m: int, increments: Floats, out: Floats) -> None: ...
