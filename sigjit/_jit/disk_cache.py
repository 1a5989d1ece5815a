"""Object code kept between processes. The cache is disposable: in any doubt, an entry does not exist.

An entry is named by the SHA-256 of everything that went into it. It holds the SHA-256 of that name and the
code, then the code, so a damaged or renamed file is never loaded.
"""

import os
import stat
import sys
from contextlib import suppress
from functools import cache

from .permissions import is_private

MAX_BYTES = 64 * 2**20
_SUFFIX = ".sigjit-kernel"
_DIGEST_BYTES = 32
_DISK_BLOCK = 4096
_TRIMS = 64  # on average, while as many bytes are written as the cache holds


def folder() -> str | None:
    """Where the cache belongs, or None if it is turned off."""
    if os.environ.get("SIGJIT_NO_CACHE", "0") not in ("", "0"):
        return None
    if chosen := os.environ.get("SIGJIT_CACHE_DIR"):
        try:
            return os.path.abspath(os.path.expanduser(chosen))
        except OSError:  # relative to a folder that is gone
            return None
    if sys.platform == "win32":
        base = os.environ.get("LOCALAPPDATA", "")
    elif sys.platform == "darwin":
        base = os.path.expanduser("~/Library/Caches")
    else:
        base = os.environ.get("XDG_CACHE_HOME", "")
        base = base if os.path.isabs(base) else os.path.expanduser("~/.cache")  # XDG says to ignore a relative one
    return os.path.join(base, "sigjit") if os.path.isabs(base) else None


@cache
def _report_shared(path: str) -> None:
    import logging

    logging.getLogger("sigjit").warning("the kernel cache is off, because other users can write to %s", path)


def usable_folder() -> str | None:
    """The folder, made if need be, unless someone else could put code in it."""
    path = folder()
    if path is not None:
        with suppress(OSError):
            os.makedirs(path, mode=0o700, exist_ok=True)
            if is_private(path, os.stat(path)):
                return path
            _report_shared(path)
    return None


def key_for(*ingredients: object) -> str:
    return _digest(repr(ingredients), b"").hex()


def _digest(key: str, code: bytes) -> bytes:
    from hashlib import sha256  # loads OpenSSL, which a small call should not wait for

    return sha256(key.encode() + code).digest()


def read(key: str) -> bytes | None:
    directory = usable_folder()
    if directory is None:
        return None
    path = os.path.join(directory, key + _SUFFIX)
    # Follow no link, and wait on no pipe.
    flags = os.O_RDONLY | sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))
    try:
        with open(path, "rb", opener=lambda name, _: os.open(name, flags)) as file:
            status = os.fstat(file.fileno())
            if not stat.S_ISREG(status.st_mode) or not is_private(path, status) or status.st_size > MAX_BYTES:
                return None
            digest, code = file.read(_DIGEST_BYTES), file.read()
    except OSError:
        return None
    if digest != _digest(key, code):
        return None
    with suppress(OSError):
        os.utime(path)  # the least recently used go first
    return code


def write(key: str, code: bytes) -> None:
    directory = usable_folder()
    if directory is None:
        return
    draft = os.path.join(directory, f"draft-{os.urandom(8).hex()}{_SUFFIX}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(_digest(key, code) + code)
        os.replace(draft, os.path.join(directory, key + _SUFFIX))
    except OSError:
        with suppress(OSError):
            os.unlink(draft)
    # Looking at every entry is slow on a network. The key's hash decides at random when to do so.
    if int.from_bytes(_digest(key, b"")[:4], "big") / 2**32 < _TRIMS * max(len(code), _DISK_BLOCK) / MAX_BYTES:
        _trim(directory, MAX_BYTES)


def entries(directory: str) -> list[tuple[float, int, str]]:
    """The time of use, size and path of our files there, newest first."""
    found = []
    with suppress(OSError), os.scandir(directory) as listing:
        for entry in listing:
            if entry.name.endswith(_SUFFIX):
                with suppress(OSError):
                    status = entry.stat(follow_symlinks=False)
                    found.append((status.st_mtime, max(status.st_size, _DISK_BLOCK), entry.path))
    return sorted(found, reverse=True)


def has_entries() -> bool:
    with suppress(OSError), os.scandir(folder() or "") as listing:
        return any(entry.name.endswith(_SUFFIX) for entry in listing)
    return False


def _trim(directory: str, limit: int) -> None:
    for _, size, path in entries(directory):
        limit -= size
        if limit < 0:
            with suppress(OSError):
                os.unlink(path)


def clear() -> None:
    directory = folder()
    if directory is not None:
        _trim(directory, 0)
