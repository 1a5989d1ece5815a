from collections.abc import Sequence

from .._base.arrays import Array
from .interfaces import Driver
from .jobs import Job

class RecordedDriver(Driver):
    held_bytes: int
    def __init__(
        self, jobs: Sequence[tuple[Job, int]], given: Sequence[Array | None], cleared: Sequence[Array],
        spare: Sequence[Array], constants: Sequence[Array],
    ) -> None: ...  # fmt: skip
