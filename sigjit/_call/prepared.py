"""The object that `prepare` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._algebra.sizes import checked_signature_length
from .._base.arrays import Integers
from .._base.errors import InputError, check_pickle_format, warn
from .._base.limits import require_rows
from .._jit import llvm
from .._jit.compiler import host, why_unavailable
from .._plan.letters import time_powers
from .._plan.lie_basis import shared_basis
from .._plan.planner import Planner, choice, jit_backend
from .._plan.problem import PathProblem, Workload
from .._plan.solvers.logarithm import exp_map, log_map
from .._plan.solvers.paths import on_paths

if TYPE_CHECKING:
    from .._plan.llvm_backend import Llvm

_PICKLE_FORMAT = 1
METHOD_LETTERS = "DCOSAXW"
NO_HALL_WORDS = 'methods names "W", whose terms are at the Lyndon words, so it cannot go with the Hall basis'

_warned_about_interpreting = False


def letter_for_default(d: int, m: int) -> str:
    """Return the method that iisignature means by "D"."""
    if (d == 2 and m <= 9) or (3 <= d <= 9 and m <= 4):
        return "C"
    return "A" if d > 40 and m <= 2 else "S"


def warn_if_interpreting() -> None:
    global _warned_about_interpreting
    if host() is None and not _warned_about_interpreting:
        _warned_about_interpreting = True
        warn(f'method "C" cannot run generated code here, because {why_unavailable()}; it runs "O" instead')


class Prepared:
    """A dimension, a level, a basis and some methods, with the tables and code made for them.

    Made by `prepare`. It pickles, copies and compares by those parameters, and threads can share it.
    """

    def __init__(self, d: int, m: int, letters: str) -> None:
        if type(d) is not int or type(m) is not int or min(d, m) < 1 or letters.strip(METHOD_LETTERS + "H2 "):
            raise ValueError(f"{(d, m, letters)} are not the parameters of a prepared object: call sigjit.prepare")
        if "W" in letters and "H" in letters:
            raise InputError(NO_HALL_WORDS)
        if not set(letters) & set(METHOD_LETTERS):
            letters += "D"
        self._d, self._m = d, m
        self._letters = "".join(letter for letter in METHOD_LETTERS + "H2" if letter in letters)
        named = letters.replace("D", letter_for_default(d, m)) + ("S" if "2" in letters else "")
        tests = ("C" in named, m > 1 and bool({"C", "O"} & set(named)), "S" in named or m == 1, m <= 2, True)
        self._methods = "".join(letter for letter, passed in zip("COSAX", tests, strict=True) if passed)
        signature_length = checked_signature_length(d, m)
        self._basis = shared_basis(d, m, hall="H" in letters)
        only_areas = m == 2 and not set(named) & set("SXW")
        require_rows(1, self._basis.length if only_areas else signature_length, 8, f"for d={d}, m={m}, one result")

    @property
    def _is_default(self) -> bool:
        return not set(self._letters) & set("COSAXW")

    def _build(self) -> None:
        """Do now what the named methods need, so that the first call is as quick as the rest."""
        basis, letters = self._basis, self._letters
        # Every refusal comes before any of the work.
        if "S" in self._methods:
            basis.require_projection()
        if "2" in letters:
            basis.require_expansion()
        if "O" in letters or "C" in letters:
            basis.program(segment=True)
        if "C" in letters:
            choice(
                on_paths, PathProblem(self._d, self._m, basis, "C", work=Workload(1024, 64, 64)), 0
            ).plan_for_a_call()
            warn_if_interpreting()
        if "S" in letters:
            log_map(basis, 8, expanded=False, gradient=False)
        if "2" in letters:
            exp_map(basis)

    def _time_powers(self) -> Integers:
        return time_powers(PathProblem(self._d, self._m, self._basis, "O"))

    def program(self) -> str:
        """Return the program of methods "C" and "O", which appends a segment `b` to a log signature `a`."""
        return str(self._basis.program(segment=True))

    def operation_count(self) -> int:
        """Count the multiply-adds in that program."""
        return self._basis.program(segment=True).operation_count

    def llvm_ir(self) -> str:
        """Return the LLVM IR of method "C" for this CPU, with float64 paths in vector lanes."""
        planner, program, terms = Planner(is_hot=True), self._basis.program(segment=True), self._basis.program_terms()
        backend = planner.backend_for_steps(self._backend(), terms)
        is_written = planner.writes_patterns(PathProblem(self._d, self._m), terms)
        return backend.steps_source(program, backend.vector(8), writes_patterns=is_written).text

    def assembly(self) -> str:
        """Return what LLVM makes of `llvm_ir`."""
        return llvm.assembly(self.llvm_ir(), self._backend().target)

    @staticmethod
    def _backend() -> Llvm:
        if (backend := jit_backend()) is None:
            raise RuntimeError(f"there is no generated code to show, because {why_unavailable()}")
        return backend

    def __eq__(self, other: object) -> bool:
        return self.__getstate__() == other.__getstate__() if isinstance(other, Prepared) else NotImplemented

    def __hash__(self) -> int:
        return hash((self._d, self._m, self._letters))

    def __repr__(self) -> str:
        return f"sigjit.prepare({self._d}, {self._m}{'' if self._letters == 'D' else f', {self._letters!r}'})"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "d": self._d, "m": self._m, "methods": self._letters}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        Prepared.__init__(self, state["d"], state["m"], state["methods"])
