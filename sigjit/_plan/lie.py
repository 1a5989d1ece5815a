"""Everything that is worked out once for a dimension, a level and a basis, each part on first use."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from .._algebra.anagrams import most_matrix_entries
from .._algebra.arrays import Integers
from .._algebra.bch import estimated_terms
from .._algebra.projection import (
    ClassSystem,
    expanding_systems,
    hall_places,
    solves_at_lyndon_words,
    solving_systems,
)
from .._algebra.series import exp_coefficients, log_goes_by_sinh, path_log_coefficients
from .._algebra.sizes import log_signature_length, product_operations, signature_length
from .._algebra.words import lyndon_endings
from .._jit.target import Target
from .._jit.weak import WeakValues
from .._kernels.base import Map
from .._kernels.compose import Chain, EachLane, Permute
from .._kernels.interpreter import Interpreter
from .._kernels.lyndon import ByAnagramClass, LogAtLyndonWords
from .._kernels.maps import Inverse, Series
from .._program.append import append_program
from .._program.function_data import FunctionData
from .._program.logarithm import (
    displacement_program,
    dynkin_program,
    exp_program,
    expanded_log_program,
    solved_log_program,
)
from .._program.pruning import FACTORS
from .._program.table import tabulate
from .._program.transpose import transposed
from . import generated
from .costs import logarithm_is_generated
from .limits import MAX_PROGRAM_TERMS, TooLargeError, count_text, require_memory

# Peak bytes while building, measured from (2, 10) to (10, 5).
_BYTES_PER_TERM = 200
_BYTES_PER_MATRIX_ENTRY = 24

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def kept(build: Callable[Concatenate[Lie, _Arguments], _Result]) -> Callable[Concatenate[Lie, _Arguments], _Result]:
    """Keep the result on the Lie object. There is no lock: racing threads build equal things, and one is kept."""

    @wraps(build)
    def get(lie: Lie, /, *arguments: _Arguments.args, **_: _Arguments.kwargs) -> _Result:
        key = build, arguments
        result: _Result = lie.parts[key] if key in lie.parts else lie.parts.setdefault(key, build(lie, *arguments, **_))
        return result

    return get


class Lie:
    """In the maps, `gradient` asks for the transpose, from (input, the output's gradient) to the input's."""

    def __init__(self, d: int, m: int, hall: bool) -> None:
        self.d, self.m, self.hall = d, m, hall
        self.length = log_signature_length(d, m)
        self.signature_length = signature_length(d, m)
        self.parts: dict[Hashable, Any] = {}

    def _require(self, size: int, purpose: str) -> None:
        require_memory(size, f"preparing {purpose} for d={self.d}, m={self.m}")

    @property
    def _solves(self) -> bool:
        return solves_at_lyndon_words(self.m, self.hall) or self.d == 1

    @property
    def pruning(self) -> str:
        """The words of a signature that are enough for method "S" in lanes, if not all."""
        return FACTORS if self._solves and logarithm_is_generated(self.d, self.m) else ""

    def _table_bytes(self) -> int:
        """For the ranks of Lyndon words, the Hall basis's places, and the basis on as many letters as levels."""
        small = log_signature_length(min(self.d, self.m), self.m)
        return 48 * self.signature_length // self.d + 120 * self.length * self.hall + 32 * self.m * small

    def require_projection(self) -> None:
        if self._solves:
            size = self._table_bytes() + _BYTES_PER_MATRIX_ENTRY * most_matrix_entries(self.d, self.m) // self.d
        else:
            size = _BYTES_PER_TERM * product_operations(self.d, self.m) // 4
        self._require(size, 'method "S"')

    def require_expansion(self) -> None:
        self._require(
            self._table_bytes() + _BYTES_PER_MATRIX_ENTRY * most_matrix_entries(self.d, self.m), "logsigtosig"
        )

    def require_program(self) -> None:
        terms = estimated_terms(self.d, self.m) if self.d > 1 else 1
        if terms > MAX_PROGRAM_TERMS:
            raise TooLargeError(
                f'methods "C" and "O" would need about {count_text(terms)} operations a step for d={self.d}, '
                f'm={self.m}, beyond the limit of {MAX_PROGRAM_TERMS:,}: use method "S"'
            )
        self._require(terms * _BYTES_PER_TERM, 'methods "C" and "O"')

    @kept
    def program(self) -> FunctionData:
        self.require_program()
        return append_program(self.d, self.m, self.hall)

    @kept
    def append_map(self, target: Target | None, blocks: bool, gradient: bool) -> Map:
        """The program, on rows (log signature, segment): compiled for `target`, or else interpreted."""
        program = transposed(self.program()) if gradient else self.program()
        if target is None:
            return Interpreter(tabulate(program), blocks)
        vector = target.vector(8)
        return generated.program_map(target, program, vector if blocks else vector._replace(lanes=1))

    @kept
    def combine_map(self) -> Map:
        """The BCH product of two log signatures, interpreted."""
        self.require_program()
        return Interpreter(tabulate(append_program(self.d, self.m, self.hall, segment=False)), True)

    @kept
    def _ends(self) -> Integers:
        return np.cumsum(np.concatenate([lyndon_endings(self.d, level) for level in range(1, self.m + 1)]))

    @kept
    def _solving_systems(self) -> list[ClassSystem]:
        self.require_projection()
        return solving_systems(self.d, self.m, self.hall)

    @kept
    def _expanding_systems(self) -> list[ClassSystem]:
        self.require_expansion()
        return expanding_systems(self.d, self.m, self.hall)

    @kept
    def _places(self) -> Integers | None:
        return hall_places(self.d, self.m) if self.hall and self.d > 1 else None

    def _reorder(self, inverse: bool) -> list[Map]:
        places = self._places()
        return [] if places is None else [Permute(np.argsort(places) if inverse else places)]

    @kept
    def log_map(self, expanded: bool, gradient: bool) -> Map:
        """From one signature to its logarithm: `expanded` in tensor coordinates, or else in the basis."""
        d, m = self.d, self.m
        if d == 1:
            return _linear_map(displacement_program(m, m if expanded else 1), gradient, m - 1)
        coefficients = path_log_coefficients(m)
        series: Map = Series(d, coefficients, gradient)
        linear: list[Map] = []
        if not expanded and self._solves:
            solve = ByAnagramClass(d, m, self._solving_systems(), self._ends(), False, gradient)
            linear = [solve, *self._reorder(gradient)]
            series = LogAtLyndonWords(d, coefficients, self._ends()[: signature_length(d, m) // d], gradient)
        elif not expanded:
            self.require_projection()
            linear = [_linear_map(dynkin_program(d, m, self.hall, with_log=False), gradient)]
        if gradient and linear:
            series = Chain(_in_turn(linear[::-1]), series, 1)
        if log_goes_by_sinh(m):  # that map is its own transpose, and a gradient reads no top level
            series = Chain(Inverse(d, m - gradient, sinh=True), series)
            series = Chain(series, Inverse(d, m, sinh=True)) if gradient else series
        return series if gradient else _in_turn([series, *linear])

    @kept
    def log_map_in_lanes(self, target: Target, itemsize: int, expanded: bool, gradient: bool) -> Map:
        vector = target.vector(itemsize)
        if not logarithm_is_generated(self.d, self.m):
            return EachLane(self.log_map(expanded, gradient), vector.lanes, itemsize)
        if expanded:
            program = expanded_log_program(self.d, self.m)
        elif self._solves:
            program = solved_log_program(self.d, self.m, self._solving_systems(), self._places())
        else:
            program = dynkin_program(self.d, self.m, self.hall, with_log=True)
        return generated.program_map(target, transposed(program) if gradient else program, vector)

    @kept
    def exp_map(self, gradient: bool) -> Map:
        """From one log signature to its signature."""
        d, m = self.d, self.m

        def expansion(backwards: bool) -> Map:
            maps = [
                *self._reorder(not backwards),
                ByAnagramClass(d, m, self._expanding_systems(), self._ends(), True, backwards),
            ]
            return _in_turn(maps[::-1] if backwards else maps)

        exp = Chain(expansion(False), Series(d, exp_coefficients(m), gradient))
        return Chain(exp, expansion(True)) if gradient else exp

    @kept
    def exp_map_in_lanes(self, target: Target, gradient: bool) -> Map:
        program = exp_program(self.d, self.m, self._expanding_systems(), self._places())
        return generated.program_map(target, transposed(program) if gradient else program, target.vector(8))


def _linear_map(program: FunctionData, gradient: bool, input_width: int | None = None) -> Map:
    """A linear program's transpose does not read its input, and takes it only if given an `input_width`."""
    if not gradient:
        return Interpreter(tabulate(program), False)
    table = tabulate(transposed(program))
    if input_width is None:
        return Interpreter(table._replace(input_widths=table.input_widths[1:], reads=table.reads[1:]), False)
    return Interpreter(table._replace(input_widths=[input_width, *table.input_widths[1:]]), False)


def _in_turn(maps: list[Map]) -> Map:
    return maps[0] if len(maps) == 1 else Chain(_in_turn(maps[:-1]), maps[-1])


_in_use: WeakValues[tuple[int, int, bool], Lie] = WeakValues()


@lru_cache(maxsize=16)
def shared_lie(d: int, m: int, hall: bool) -> Lie:
    """Equal prepared objects share their parts, and the most recent outlive them."""
    return _in_use.get((d, m, hall)) or _in_use.keep((d, m, hall), Lie(d, m, hall))
