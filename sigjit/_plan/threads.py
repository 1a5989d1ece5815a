"""Choose the threads for a job. They start afresh each time, so a forked child inherits nothing that could hang."""

import os
import sys
from functools import cache
from typing import Any

from .._base import forks, tuning
from .._base.limits import require_memory
from .._base.system import available_cores, available_memory
from .._runtime.jobs import Job

# The caller of a longer job only waits, so that it can answer Ctrl-C whatever the kernels are doing.
LONG_SECONDS = 20e-3
_THREAD_BYTES = 16 * 2**20  # of address space, for its stack


def default_workers() -> int:
    if count := _count_in("SIGJIT_NUM_THREADS"):
        return count
    cores = available_cores()
    return min([_count_in("OMP_NUM_THREADS") or cores, *(n for n in _limits_of_other_libraries() if n < cores)])


def _count_in(variable: str) -> int | None:
    # OpenMP allows a list, one count for each level of nesting.
    setting = os.environ.get(variable, "").partition(",")[0].strip()
    if setting.isascii() and setting.isdigit() and int(setting) > 0:
        return int(setting)
    if setting and variable == "SIGJIT_NUM_THREADS":
        raise ValueError(f"{variable} must be a positive integer, but it is {os.environ[variable]!r}")
    return None


def _limits_of_other_libraries() -> list[int]:
    """Return the limits that `torch.set_num_threads` and `threadpool_limits` have set. Neither library is imported."""
    limits = []
    if get_num_threads := getattr(sys.modules.get("torch"), "get_num_threads", None):
        limits.append(get_num_threads())
    if controller := getattr(sys.modules.get("threadpoolctl"), "ThreadpoolController", None):
        for pool in _blas_pools(controller):
            # A pool that follows a variable of its own says nothing about our threads.
            count, own_setting = pool.num_threads, _count_in(f"{pool.internal_api.upper()}_NUM_THREADS")
            if count != own_setting and not (count == 1 and _starts_serial(pool)):
                limits.append(count)
    return [count for count in limits if count]


def _starts_serial(pool: Any) -> bool:
    """Tell whether a BLAS may report one thread although nobody has limited it.

    Even a threaded BLIS starts with one. FlexiBLAS repeats the count of its back end, which has a pool of its own.
    """
    is_serial_build = getattr(pool, "threading_layer", None) in ("disabled", "sequential")
    return is_serial_build or pool.internal_api in ("blis", "flexiblas")


@cache
def _blas_pools(controller: Any) -> list[Any]:
    with forks.lock:  # the search holds a lock of the dynamic loader
        return list(controller().select(user_api="blas").lib_controllers)


def worth(seconds: float) -> int:
    """Count the threads that so much work on one core would pay for."""
    return max(int(seconds / tuning.SECONDS_PER_THREAD), 1)


def run(job: Job, seconds: float, workers: int | None, result_bytes: int = 0) -> int:
    """Run a job of about `seconds` on one core, and return the threads that it started.

    Its `result_bytes` are allocated, but not yet touched.
    """
    require_memory(job.scratch_bytes, "scratch space", result_bytes)
    if worth(seconds) == 1:
        return job.run(0, caller_works=True)
    threads = min(workers or default_workers(), job.tasks, worth(seconds))
    if threads * job.scratch_bytes > _THREAD_BYTES:
        threads = min(threads, available_memory(result_bytes) // (job.scratch_bytes + _THREAD_BYTES))
    caller_works = seconds < LONG_SECONDS or threads == 0
    return job.run(max(threads - caller_works, 0), caller_works=caller_works)
