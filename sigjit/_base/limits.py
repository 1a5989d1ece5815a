"""Refuse what cannot fit, before any of it is allocated."""

from math import log10

from .errors import TooLargeError
from .system import available_memory

MAX_LEVEL = 10_000  # only one channel gets anywhere near; beyond it, even a short path takes hours
MAX_PROGRAM_TERMS = 2**24  # of "C" and "O": forty times the program for d = 3 at level 10
MAX_GRID_PAIRS = 10**10  # of paths in a statistic. Even the shortest paths would take hours
_UNCHECKED_BYTES = 2**24  # less than this is simply allocated, or raises MemoryError then


def count_text(count: int) -> str:
    return f"{count:,}" if count < 10**18 else power_text(log10(count))


def power_text(exponent: float) -> str:
    return f"about {10 ** (exponent % 1):.1f}e+{int(exponent)}"


def bytes_text(size: int) -> str:
    for unit, name in ((2**50, "PiB"), (2**40, "TiB"), (2**30, "GiB"), (2**20, "MiB")):
        if unit <= size < 2**70:
            return f"{size / unit:,.1f} {name}"
    return f"{count_text(size)} bytes"


def require_memory(size: int, what: str, untouched: int = 0) -> None:
    """Refuse to allocate `size` bytes if they cannot fit beside `untouched` bytes that have yet to be filled."""
    if size > _UNCHECKED_BYTES and size > (available := available_memory(untouched)):
        raise TooLargeError(
            f"{what} would take {bytes_text(size)}, but only {bytes_text(available)} of memory is available"
        )


def require_rows(rows: int, width: int, itemsize: int, what: str) -> None:
    """Refuse a matrix that cannot fit. One row has to fit even if there are none, since the kernels hold one."""
    size = max(rows, 1) * width * itemsize
    if size > _UNCHECKED_BYTES:
        each = f", {count_text(rows)} times over," if rows > 1 else ""
        require_memory(size, f"{what} of {count_text(width)} terms{each}")
