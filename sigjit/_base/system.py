"""The cores and the memory that this process may use."""

import os
import sys
import time
from contextlib import suppress
from functools import lru_cache

if sys.platform == "win32":
    import ctypes
else:
    import resource

_CONTROL_GROUPS = "/sys/fs/cgroup"
_OWN_GROUPS = "/proc/self/cgroup"
_OWN_PAGES = "/proc/self/statm"
_MEMORY_LIMITS = "max", "high", "limit_in_bytes"


def _numbers_in(path: str) -> list[int]:
    """A file's numbers; none if it is missing, or says "max"."""
    try:
        with open(path) as file:
            return [int(word) for word in file.read().split()]
    except (OSError, ValueError):
        return []


def _group_folders(controller: str) -> list[str]:
    """Linux's control groups that hold this process, from the root down. The limits of all of them apply."""
    folders = []
    with suppress(OSError), open(_OWN_GROUPS) as file:
        for line in file:
            controllers, _, path = line.strip().partition(":")[2].partition(":")
            if not controllers or controller in controllers.split(","):
                parts = path.rstrip("/").split("/")
                # Controllers that share a mount are not always listed in the order of its name.
                for mount in {controllers, ",".join(sorted(controllers.split(","))), controllers and controller}:
                    folders += [f"{_CONTROL_GROUPS}/{mount}{'/'.join(parts[: i + 1])}" for i in range(len(parts))]
    return folders


@lru_cache(maxsize=1)
def _core_quota(second: int) -> int:
    """A container can be resized, so this is read again every second."""
    quotas = [
        _numbers_in(f"{folder}/cpu.max")
        or _numbers_in(f"{folder}/cpu.cfs_quota_us") + _numbers_in(f"{folder}/cpu.cfs_period_us")
        for folder in _group_folders("cpu")
    ]
    return min(
        (-(-quota[0] // quota[1]) for quota in quotas if len(quota) == 2 and min(quota) > 0), default=sys.maxsize
    )


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _core_quota(int(time.monotonic())))


def _container_memory() -> list[int]:
    files = [f"{folder}/memory.{name}" for folder in _group_folders("memory") for name in _MEMORY_LIMITS]
    return [limit for file in files for limit in _numbers_in(file)]


def _machine_memory() -> int:
    if sys.platform == "win32":
        status = (ctypes.c_ulonglong * 8)(64)  # a MEMORYSTATUSEX, which starts with its size and then has the total
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            return min(status[1], sys.maxsize)
    else:
        with suppress(OSError, ValueError):
            return min(os.sysconf("SC_PHYS_PAGES") * resource.getpagesize(), sys.maxsize)
    return sys.maxsize


def available_memory(untouched: int = 0, mapped: int = 0) -> int:
    """Return the machine's memory in bytes, or what the container's or the process's limits leave if that is less.

    `untouched` bytes are allocated, so they already count against the process's limits, but have yet to be filled.
    `mapped` bytes are set aside for what takes only addresses, such as a library.
    """
    limits = [_machine_memory() - untouched]
    if sys.platform != "win32":
        pages = _numbers_in(_OWN_PAGES) or [0] * 6
        size, resident, from_files, _, _, data = (count * resource.getpagesize() for count in pages[:6])
        # The system can drop the pages of files.
        limits += [limit - untouched - (resident - from_files) for limit in _container_memory()]
        for kind, used in ((resource.RLIMIT_AS, size + mapped), (resource.RLIMIT_DATA, data)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(cap - used)
    return max(min(limits), 0)
