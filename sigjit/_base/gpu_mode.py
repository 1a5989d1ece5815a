"""The variable SIGJIT_GPU."""

import os

from .errors import InputError

DEFAULT = "off"  # until the back end has passed on a real GPU, since an illegal address would spoil the whole process


def gpu_mode() -> str:
    given = os.environ.get("SIGJIT_GPU", "")
    if (mode := given.strip().lower() or DEFAULT) not in ("off", "on", "require"):
        raise InputError(f"SIGJIT_GPU must be off, on or require, but it is {given!r:.40}")
    return mode
