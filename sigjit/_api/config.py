"""The version, a view of the set-up, and the kernel cache."""

import os
import platform

import numpy as np

from .._base import caches
from .._base.gpu_mode import gpu_mode
from .._base.limits import bytes_text
from .._base.system import available_cores, available_memory
from .._jit import compiler, disk_cache, llvm
from .._plan.threads import default_workers

VERSION = "0.4.0"


def version() -> str:
    """Return the version of sigjit."""
    return VERSION


def show_config() -> None:
    """Print the versions, the CPU and its vector width, the threads, any GPUs and the kernel cache."""
    facts = {"sigjit": VERSION, "Python": platform.python_version(), "NumPy": np.__version__}
    target = compiler.host()
    if target:
        facts["llvmlite"], facts["LLVM"] = llvm.versions()
        facts["CPU"] = f"{target.cpu} ({target.triple})"
        facts["vector width"] = f"{8 * target.vector_bytes} bits, {target.registers} registers"
    else:
        facts["CPU"] = platform.machine()
        facts["vector width"] = f"no generated code, because {compiler.why_unavailable()}"
    facts["threads"] = f"{default_workers()} (cores available: {available_cores()})"
    facts["GPU"] = _gpu_text()
    facts["memory limit"] = bytes_text(available_memory())
    facts["cache"] = _cache_text()
    loaded = compiler.loaded_code()
    facts["code in memory"] = f"{len(loaded)} kernels, {bytes_text(sum(code.size for code in loaded))}"
    for name, fact in facts.items():
        print(f"{name + ':':16}{fact}")


def _gpu_text() -> str:
    """A process that has loaded NVIDIA's driver cannot use it after a fork, so that is not done unasked."""
    if (mode := gpu_mode()) == "off":
        return "off, so tensors on a GPU make a round trip through the CPU. SIGJIT_GPU=on turns it on"
    from .._cuda.devices import summary

    return f"{mode}: {summary()}"


def _cache_text() -> str:
    folder = disk_cache.folder()
    if folder is None:
        return "off"
    if disk_cache.usable_folder() is None:
        return f"off, because {folder} cannot be made, or other users can write to it"
    sizes = [size for _, size, _ in disk_cache.entries(folder)]
    read_only = "" if os.access(folder, os.W_OK) else ", read-only"
    return f"{folder} ({len(sizes)} kernels, {bytes_text(sum(sizes))} of {bytes_text(disk_cache.MAX_BYTES)}{read_only})"


def clear_cache() -> None:
    """Delete the compiled kernels on disk, and the plans in memory. They are made again as needed."""
    caches.forget_all()
    disk_cache.clear()
