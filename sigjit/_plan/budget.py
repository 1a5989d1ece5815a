"""The time and the memory that building a program, and compiling it, may take."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._base import caches, tuning
from .._base.limits import count_text, require_memory

COMPILER_BYTES = 2**26  # LLVM aborts the process if it runs out of memory
# Peak bytes for each operation of a program, measured from (2, 13) to (200, 2): to build it, and then to lower it.
_BUILDING_BYTES, _TABLE_BYTES, _PATTERN_BYTES, _ADJOINT_BYTES = 130, 130, 480, 360
_KEPT_TABLE_BYTES = 20  # of those, once it is lowered
BYTES_PER_STEP_TERM = 300  # of chosen words or of a jet, for the program and its tables
_OPERATIONS_PER_TERM = 1.5  # at most, where a program's size is only estimated
_budget: ContextVar[tuple[float, float]] = ContextVar("budget", default=(0, float("inf")))  # used, and allowed


class NotYetWorthCompiling(Exception):
    """A program has yet to be built, or a kernel is not cached. That needs a budget of so many `nanoseconds`."""

    def __init__(self, nanoseconds: float) -> None:
        self.nanoseconds = nanoseconds


@contextmanager
def compile_budget(nanoseconds: float) -> Iterator[None]:
    token = _budget.set((0, nanoseconds))
    try:
        yield
    finally:
        _budget.reset(token)


def spend(nanoseconds: float) -> None:
    used, allowed = _budget.get()
    if used + nanoseconds > allowed:
        raise NotYetWorthCompiling(used + nanoseconds)
    _budget.set((used + nanoseconds, allowed))


def pay_for_program(terms: int, *, gradient: bool = False, writes_patterns: bool = False) -> None:
    """Come before building a program of about so many terms for generated code. No cache saves its time or memory."""
    per_operation = max(_BUILDING_BYTES, _lowering_bytes(gradient=gradient, writes_patterns=writes_patterns))
    size = _OPERATIONS_PER_TERM * terms * per_operation
    require_memory(int(size) + _BUILDING_BYTES * terms // 2, f"building a program of {count_text(terms)} operations")
    spend(terms * (tuning.BUILT_TERM + writes_patterns * tuning.PATTERN_TERM))


def require_room_to_lower(count: int, *, gradient: bool = False, writes_patterns: bool = False) -> None:
    size = count * _lowering_bytes(gradient=gradient, writes_patterns=writes_patterns)
    require_memory(size, f"the tables for a program of {count_text(count)} operations")
    caches.count_for_a_basis(count * _KEPT_TABLE_BYTES * (tuning.ADJOINT if gradient else 1))


def _lowering_bytes(*, gradient: bool, writes_patterns: bool) -> int:
    return max(_PATTERN_BYTES if writes_patterns else _TABLE_BYTES, _ADJOINT_BYTES * gradient)
