"""Choose the threads for a job. They start afresh each time, so a forked child inherits nothing that could hang."""

import os

from .._runtime.drivers import Job
from . import tuning
from .limits import require_memory
from .system import available_cores, available_memory

# The caller of a longer job only waits, so that it can answer Ctrl-C whatever the kernels are doing.
_LONG_SECONDS = 20e-3
_THREAD_BYTES = 16 * 2**20  # of address space, for its stack


def default_workers() -> int:
    for variable in ("SIGJIT_NUM_THREADS", "OMP_NUM_THREADS"):
        # OpenMP allows a list, one count for each level of nesting.
        setting = os.environ.get(variable, "").partition(",")[0].strip()
        if setting.isascii() and setting.isdigit() and int(setting) > 0:
            return int(setting)
        if setting and variable == "SIGJIT_NUM_THREADS":
            raise ValueError(f"{variable} must be a positive integer, but it is {os.environ[variable]!r}")
    return available_cores()


def run(job: Job, seconds: float, workers: int | None, result_bytes: int = 0) -> int:
    """Run a job of about `seconds` on one core, and return the threads that it started.

    Its `result_bytes` are allocated, but not yet touched.
    """
    require_memory(job.scratch_bytes, "scratch space", result_bytes)
    if seconds < 2 * tuning.SECONDS_PER_THREAD:
        return job.run(0, caller_works=True)
    threads = min(workers or default_workers(), job.tasks, int(seconds / tuning.SECONDS_PER_THREAD))
    if threads * job.scratch_bytes > _THREAD_BYTES:
        threads = min(threads, available_memory(result_bytes) // (job.scratch_bytes + _THREAD_BYTES))
    caller_works = seconds < _LONG_SECONDS or threads == 0
    return job.run(max(threads - caller_works, 0), caller_works=caller_works)
