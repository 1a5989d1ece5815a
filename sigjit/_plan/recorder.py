"""Notes down the jobs and the scratch arrays of a short call, so that one like it can run without Python."""

from collections.abc import Sequence
from contextvars import ContextVar

from .._base import tuning
from .._base.arrays import Array
from .._runtime.interfaces import Driver
from .._runtime.jobs import Job
from . import threads


class Recorder:
    """It gives up on a call that is long or large. Python is a small part of those."""

    def __init__(self) -> None:
        self._jobs: list[tuple[Job, int]] = []  # each with the threads that it is worth
        self._arrays: dict[str, list[Array]] = {"cleared": [], "spare": [], "constants": []}
        self._nanoseconds = self._bytes = 0.0

    def note_array(self, array: Array, kind: str) -> None:
        self._arrays[kind].append(array)
        self._bytes += array.nbytes
        if self._bytes > tuning.MOST_RECORDED_SCRATCH_BYTES:
            self._give_up()

    def note_job(self, job: Job, nanoseconds: float) -> None:
        self._jobs.append((job, min(threads.worth(1e-9 * nanoseconds), job.tasks)))
        self._nanoseconds += nanoseconds + tuning.JOB
        if self._nanoseconds > tuning.LONGEST_RECORDING:
            self._give_up()

    def _give_up(self) -> None:
        self._jobs.clear()
        self._arrays.clear()
        present_recorder.set(None)

    def driver(self, given: Sequence[Array | None]) -> Driver | None:
        """Return the call as one driver of the arrays that `RecordedDriver` lists, if it can be."""
        from .._runtime.recorded import RecordedDriver  # a short script never needs it

        try:
            driver = RecordedDriver(self._jobs, given, **self._arrays) if self._jobs else None
        except LookupError:
            return None
        return driver if driver and driver.held_bytes <= tuning.MOST_RECORDED_INDEX_BYTES else None


present_recorder: ContextVar[Recorder | None] = ContextVar("recorder", default=None)
