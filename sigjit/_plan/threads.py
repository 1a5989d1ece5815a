"""Run a job on fresh threads. There is no pool, so a forked child inherits nothing that could hang."""

import _thread
import os

from .._runtime.drivers import Job, yield_cpu
from .limits import require_memory
from .system import available_cores, available_memory
from .tuning import SECONDS_PER_THREAD

# The caller of a longer job only waits, so that it can answer Ctrl-C whatever the kernels are doing.
_LONG_SECONDS = 20e-3
_PATIENCE_SECONDS = 0.2
_THREAD_BYTES = 80 * 2**20  # of address space: a stack, and an arena for malloc


def default_workers() -> int:
    for variable in ("SIGJIT_NUM_THREADS", "OMP_NUM_THREADS"):
        # OpenMP allows a list, one count for each level of nesting.
        setting = os.environ.get(variable, "").partition(",")[0].strip()
        if setting.isascii() and setting.isdigit() and int(setting) > 0:
            return int(setting)
        if setting and variable == "SIGJIT_NUM_THREADS":
            raise ValueError(f"{variable} must be a positive integer, but it is {os.environ[variable]!r}")
    return available_cores()


def run(job: Job, seconds: float, workers: int | None, result_bytes: int = 0) -> None:
    """Run a job of about `seconds` on one core, whose `result_bytes` are allocated but not yet touched."""
    require_memory(job.scratch_bytes, "scratch space", result_bytes)
    if seconds < 2 * SECONDS_PER_THREAD:
        job.work()
        return
    threads = min(workers or default_workers(), job.tasks, int(seconds / SECONDS_PER_THREAD))
    # A thread that has no room for its stack fails silently, so then the caller does everything.
    threads = min(threads, available_memory(result_bytes) // (job.scratch_bytes + _THREAD_BYTES))
    caller_works = seconds < _LONG_SECONDS
    errors: list[BaseException] = []
    running: list[_thread.LockType] = []

    def work(done: _thread.LockType) -> None:
        try:
            job.work()
        except BaseException as error:
            errors.append(error)
            job.cancel()
        finally:
            done.release()

    try:
        for _ in range(threads - caller_works):
            done = _thread.allocate_lock()
            done.acquire()
            try:
                _thread.start_new_thread(work, (done,))
            except RuntimeError:  # the system has no more threads to give
                break
            running.append(done)
            yield_cpu()
        if caller_works or not running:
            job.work()
        while running:
            if running[-1].acquire(timeout=_PATIENCE_SECONDS):
                running.pop()
    except BaseException:
        # A worker that is slow to notice can be left: it holds on to every buffer that it uses.
        job.cancel()
        for done in running:
            done.acquire(timeout=_PATIENCE_SECONDS / len(running))
        raise
    if errors:
        raise errors.pop()
