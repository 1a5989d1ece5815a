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
    if sys.is_finalizing():  # the generators could no longer be imported
        return None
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


def has_looked_for_host() -> bool:
    return _host is not None


def load_cached(text: str, names: Sequence[str], target: Target, description: str) -> LoadedCode | None:
    loaded, is_from_disk = _fetch(text, names, target)
    if is_from_disk:
        log("info", "cache hit: %s", description)
    return loaded


def compile_and_load(text: str, names: Sequence[str], target: Target, description: str) -> LoadedCode:
    if loaded := load_cached(text, names, target, description):
        return loaded
    started = time.perf_counter()
    loaded, is_new = _compile(text, names, target)
    if is_new:
        log("info", "compiled %s in %.0f ms", description, 1e3 * (time.perf_counter() - started))
    return loaded


def _key(text: str, target: Target) -> str:
    return disk_cache.key_for(llvm.versions(), target.triple, llvm.machine_settings(target), text)


@llvm.on_compiler_thread
def _fetch(text: str, names: Sequence[str], target: Target) -> tuple[LoadedCode | None, bool]:
    key = _key(text, target)
    if (loaded := _loaded.get(key)) or (code := disk_cache.read(key)) is None:
        return loaded, False
    return _loaded.keep(key, llvm.load(code, names, target)), True


@llvm.on_compiler_thread
def _compile(text: str, names: Sequence[str], target: Target) -> tuple[LoadedCode, bool]:
    key = _key(text, target)
    if loaded := _loaded.get(key):  # another thread was first
        return loaded, False
    code = llvm.object_code(text, target)
    disk_cache.write(key, code)
    return _loaded.keep(key, llvm.load(code, names, target)), True


@llvm.on_compiler_thread
def loaded_code() -> list[LoadedCode]:
    return _loaded.values()
