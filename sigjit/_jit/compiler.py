"""From IR text to callable code, through the caches in memory and on disk."""

from __future__ import annotations

import logging
import time
import weakref
from collections.abc import Sequence
from hashlib import sha256

from . import disk_cache, llvm
from .llvm import JitUnavailableError, LoadedCode
from .target import Target

_logger = logging.getLogger("sigjit")

# Code lives as long as a plan uses it, and the plans are bounded in number.
_loaded: weakref.WeakValueDictionary[str, LoadedCode] = weakref.WeakValueDictionary()
_host: Target | str | None = None  # a string says why there is none


def host() -> Target | None:
    """The CPU to generate code for, or None where generated code cannot run."""
    global _host
    if _host is None:
        try:
            _host = llvm.find_host()
        except JitUnavailableError as error:
            give_up(error)
    return _host if isinstance(_host, Target) else None


def give_up(error: JitUnavailableError) -> None:
    """Compile nothing more in this process."""
    global _host
    _host = str(error)
    _logger.info("no generated code: %s", error)


def why_unavailable() -> str:
    return _host if isinstance(_host, str) else ""


def compile_and_load(text: str, names: Sequence[str], target: Target, description: str) -> LoadedCode:
    started = time.perf_counter()
    loaded, origin = _fetch(text, names, target)
    if origin == "disk":
        _logger.info("cache hit: %s", description)
    elif origin == "compiler":
        _logger.info("compiled %s in %.0f ms", description, 1e3 * (time.perf_counter() - started))
    return loaded


@llvm.sheltered
def _fetch(text: str, names: Sequence[str], target: Target) -> tuple[LoadedCode, str]:
    """The code, and where it came from."""
    key = sha256(repr((llvm.versions(), target.triple, target.cpu, target.features, text)).encode()).hexdigest()
    loaded = _loaded.get(key)
    if loaded is not None:
        return loaded, "memory"
    code, origin = disk_cache.read(key), "disk"
    if code is None:
        code, origin = llvm.object_code(text, target), "compiler"
        disk_cache.write(key, code)
    loaded = _loaded[key] = llvm.load(code, names, target)
    return loaded, origin


@llvm.sheltered
def loaded_code() -> list[LoadedCode]:
    return list(_loaded.values())
