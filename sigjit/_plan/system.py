"""The cores and the memory that this process may use."""

from __future__ import annotations

import os
import sys
from contextlib import suppress

_CONTROL_GROUP = "/sys/fs/cgroup/"


def _numbers_in(path: str) -> list[int]:
    """A file's numbers; none if it is missing, or says "max"."""
    try:
        with open(path) as file:
            return [int(word) for word in file.read().split()]
    except (OSError, ValueError):
        return []


def _core_quota() -> int | None:
    quota = _numbers_in(_CONTROL_GROUP + "cpu.max") or [
        *_numbers_in(_CONTROL_GROUP + "cpu/cpu.cfs_quota_us"),
        *_numbers_in(_CONTROL_GROUP + "cpu/cpu.cfs_period_us"),
    ]
    return -(-quota[0] // quota[1]) if len(quota) == 2 and min(quota) > 0 else None


_CORE_QUOTA = _core_quota()


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _CORE_QUOTA or cores)


def available_memory() -> int:
    """Bytes: the least of the machine's memory, the container's, and what the process's own limits leave."""
    limits = [sys.maxsize]
    limits += _numbers_in(_CONTROL_GROUP + "memory.max")
    limits += _numbers_in(_CONTROL_GROUP + "memory/memory.limit_in_bytes")
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            limits.append(kilobytes.value * 1024)
    else:
        import resource

        page = resource.getpagesize()
        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * page)
        pages_in_use = _numbers_in("/proc/self/statm") or [0] * 6
        for kind, pages in ((resource.RLIMIT_AS, pages_in_use[0]), (resource.RLIMIT_DATA, pages_in_use[5])):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                limits.append(max(cap - pages * page, 0))
    return min(limits)
