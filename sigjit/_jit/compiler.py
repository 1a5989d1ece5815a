"""From IR text to callable code, through the caches in memory and on disk."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from . import disk_cache, llvm
from .llvm import JitUnavailableError, LoadedCode
from .target import Target
from .weak_values import WeakValues

if TYPE_CHECKING:
    from logging import Logger

# Code lives as long as a plan uses it, and the plans are bounded in number.
_loaded: WeakValues[str, LoadedCode] = WeakValues()
_host: Target | str | None = None  # a string says why there is none


def log(level: str, message: str, *values: object) -> None:
    # Importing logging is slow, and until someone has done so, nobody is listening.
    if "logging" in sys.modules:
        getattr(_logger(), level)(message, *values)


@cache
def _logger() -> Logger:
    import logging

    return logging.getLogger("sigjit")


def host() -> Target | None:
    """The CPU to generate code for, or None where generated code cannot run."""
    global _host
    if _host is None:
        try:
            _host = llvm.find_host()
        except JitUnavailableError as error:
            disable_jit(error)
    return _host if isinstance(_host, Target) else None


def disable_jit(error: JitUnavailableError) -> None:
    """Compile nothing more in this process."""
    global _host
    _host = str(error)
    log("info", "no generated code: %s", error)


def why_unavailable() -> str:
    return _host if isinstance(_host, str) else ""


def compile_and_load(text: str, names: Sequence[str], target: Target, description: str) -> LoadedCode:
    started = time.perf_counter()
    loaded, origin = _fetch(text, names, target)
    if origin == "disk":
        log("info", "cache hit: %s", description)
    elif origin == "compiler":
        log("info", "compiled %s in %.0f ms", description, 1e3 * (time.perf_counter() - started))
    return loaded


@llvm.on_compiler_thread
def _fetch(text: str, names: Sequence[str], target: Target) -> tuple[LoadedCode, str]:
    """The code, and where it came from."""
    key = disk_cache.key_for(llvm.versions(), target.triple, target.cpu, target.features, text)
    loaded = _loaded.get(key)
    if loaded is not None:
        return loaded, "memory"
    code, origin = disk_cache.read(key), "disk"
    if code is None:
        code, origin = llvm.object_code(text, target), "compiler"
        disk_cache.write(key, code)
    return _loaded.keep(key, llvm.load(code, names, target)), origin


@llvm.on_compiler_thread
def loaded_code() -> list[LoadedCode]:
    return _loaded.values()
