"""The tables of one basis of the free Lie algebra, each worked out on first use."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from .._algebra.series import solves_at_lyndon_words
from .._algebra.sizes import estimated_bch_terms, log_signature_length, product_operations, signature_length
from .._algebra.words import lyndon_endings
from .._base import caches
from .._base.arrays import Integers
from .._base.errors import TooLargeError
from .._base.limits import MAX_PROGRAM_TERMS, count_text, require_memory
from .._jit.weak_values import WeakValues

if TYPE_CHECKING:
    from .._algebra.projection import ClassSystem
    from .._program.function_data import FunctionData

# Peak bytes while building, measured from (2, 10) to (10, 5).
_BYTES_PER_TERM = 300
_BYTES_PER_MATRIX_ENTRY = 24

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def cached_method(
    build: Callable[Concatenate[LieBasis, _Arguments], _Result],
) -> Callable[Concatenate[LieBasis, _Arguments], _Result]:
    """Keep the result on the basis. There is no lock: racing threads build equal things, and one is kept."""

    @wraps(build)
    def get(basis: LieBasis, /, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        key = build, arguments, frozenset(options.items())
        if key not in basis.parts:
            caches.count_for_a_basis(_array_bytes(basis.parts.setdefault(key, build(basis, *arguments, **options))))
        result: _Result = basis.parts[key]
        return result

    return get


def _array_bytes(part: Any) -> int:
    """Count the arrays of a program or of systems. The tables of a kernel are counted when they are made."""
    return sum(map(_array_bytes, part)) if isinstance(part, (tuple, list)) else getattr(part, "nbytes", 0)


class LieBasis:
    """The Lyndon or the Hall basis on `d` letters up to level `m`. The kernels made for it live as long as it does.

    One that never `solves` is the basis in which a Lie element's coordinates are its values at the Lyndon words.
    """

    def __init__(self, d: int, m: int, *, hall: bool, solves: bool = True) -> None:
        self.d, self.m, self.hall, self.solves = d, m, hall, solves
        self.length = log_signature_length(d, m)
        self.solves_at_lyndon_words = d == 1 or not solves or solves_at_lyndon_words(m, hall)
        self.parts: dict[Hashable, Any] = {}

    def _require(self, size: int, purpose: str) -> None:
        require_memory(size, f"preparing {purpose} for d={self.d}, m={self.m}")

    def _table_bytes(self, matrix_share: int) -> int:
        """Count the ranks of Lyndon words, the Hall places, the basis on as many letters as levels, and matrices."""
        from .._algebra.anagrams import most_matrix_entries

        small = log_signature_length(min(self.d, self.m), self.m)
        ranks = 48 * signature_length(self.d, self.m) // self.d + (120 * self.length if self.hall else 0)
        return (
            ranks + 32 * self.m * small + _BYTES_PER_MATRIX_ENTRY * most_matrix_entries(self.d, self.m) // matrix_share
        )

    def require_projection(self) -> None:
        if self.solves_at_lyndon_words:
            self._require(self._table_bytes(self.d), 'method "S"')
        else:
            self._require(_BYTES_PER_TERM * product_operations(self.d, self.m) // 4, 'method "S"')

    def require_expansion(self) -> None:
        self._require(self._table_bytes(1), "logsigtosig")

    @cached_method
    def program_terms(self) -> int:
        """Estimate the size of the program that appends a segment, without building it."""
        return estimated_bch_terms(self.d, self.m) if self.d > 1 else 1

    def require_program(self) -> None:
        terms = self.program_terms()
        if terms > MAX_PROGRAM_TERMS:
            raise TooLargeError(
                f'methods "C" and "O" would need about {count_text(terms)} operations a step for d={self.d}, '
                f'm={self.m}, beyond the limit of {MAX_PROGRAM_TERMS:,}: use method "S"'
            )
        self._require(terms * _BYTES_PER_TERM, 'methods "C" and "O"')

    @cached_method
    def program(self, *, segment: bool) -> FunctionData:
        """Build the BCH product of a log signature with a `segment`, or else with another log signature."""
        self.require_program()
        from .._program.builders.bch import append_program

        return append_program(self.d, self.m, hall=self.hall, segment=segment)

    @cached_method
    def lyndon_ends(self) -> Integers:
        """For each word, return where the ranks of the Lyndon words that extend it by one letter end."""
        return np.cumsum(np.concatenate([lyndon_endings(self.d, level) for level in range(1, self.m + 1)]))

    @cached_method
    def solving_systems(self) -> list[ClassSystem]:
        from .._algebra.projection import solving_systems

        if not self.solves:
            self._require(48 * signature_length(self.d, self.m) // self.d, 'method "W"')
            return []
        self.require_projection()
        return solving_systems(self.d, self.m, self.hall)

    @cached_method
    def expanding_systems(self) -> list[ClassSystem]:
        from .._algebra.projection import expanding_systems

        self.require_expansion()
        return expanding_systems(self.d, self.m, self.hall)

    @cached_method
    def hall_places(self) -> Integers | None:
        from .._algebra.projection import hall_places

        return hall_places(self.d, self.m) if self.hall else None


_in_use: WeakValues[tuple[int, int, bool, bool], LieBasis] = WeakValues()


@caches.forgettable(16)
def shared_basis(d: int, m: int, *, hall: bool, solves: bool = True) -> LieBasis:
    """Return the basis that equal prepared objects share. The most recent ones outlive those objects."""
    key = d, m, hall, solves
    if basis := _in_use.get(key):
        return basis
    caches.make_room_for_a_basis()
    return _in_use.keep(key, LieBasis(d, m, hall=hall, solves=solves))
