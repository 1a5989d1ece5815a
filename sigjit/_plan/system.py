"""The cores and the memory that this process may use."""

import os
import sys
from contextlib import suppress
from functools import cache

if sys.platform == "win32":
    import ctypes
else:
    import resource

_CONTROL_GROUPS = "/sys/fs/cgroup"
_OWN_GROUPS = "/proc/self/cgroup"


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
                folders += [f"{_CONTROL_GROUPS}/{controllers}{'/'.join(parts[: i + 1])}" for i in range(len(parts))]
    return folders


@cache
def _core_quota() -> int:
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
    return min(cores, _core_quota())


@cache
def _physical_memory() -> int:
    """The machine's, or the container's if that is less."""
    limits = [sys.maxsize]
    for folder in _group_folders("memory"):
        limits += _numbers_in(f"{folder}/memory.max") + _numbers_in(f"{folder}/memory.limit_in_bytes")
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            limits.append(kilobytes.value * 1024)
    else:
        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * resource.getpagesize())
    return min(limits)


def available_memory(untouched: int = 0) -> int:
    """Bytes: the physical memory, or what the process's own limits leave if that is less.

    `untouched` bytes are allocated, so they already count against those limits, but they have yet to be filled.
    """
    limits = [_physical_memory() - untouched]
    if sys.platform != "win32":
        for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                pages_in_use = _numbers_in("/proc/self/statm") or [0] * 6
                limits.append(cap - pages_in_use[column] * resource.getpagesize())
    return max(min(limits), 0)
