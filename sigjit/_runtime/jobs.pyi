from collections.abc import Sequence
from typing import Any

from .interfaces import Driver

class Job:
    tasks: int
    scratch_bytes: int
    def __init__(self, driver: Driver, arrays: Sequence[Any]) -> None: ...
    def run(self, threads: int, *, caller_works: bool) -> int: ...

class TimeSpent:
    nanoseconds: float

def finish_interrupted_jobs() -> None: ...
