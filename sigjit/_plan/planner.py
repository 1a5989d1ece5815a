"""Choose the cheapest plan that a problem's solvers offer, and move on to generated code when that has come to pay.

It is the ski-rental rule: values are computed in Cython until they have cost as much as compiling would. The bits are
the same either way. Those of derivatives and of signature kernels are not, so their code is chosen by their shape.

Generated code is never needed. Where there is no memory to build it or to run it, a problem keeps the plan that it has.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

from .._algebra.sizes import pattern_share
from .._base import tuning
from .._base.caches import forgettable
from .._base.errors import TooLargeError
from .._base.limits import require_memory
from .._base.system import available_memory
from .._jit import compiler, disk_cache
from .._jit.llvm import JitUnavailableError, on_compiler_thread
from .._jit.target import Target
from .._runtime import arithmetic
from .._runtime.jobs import TimeSpent
from .budget import COMPILER_BYTES, NotYetWorthCompiling, compile_budget
from .plans import Plan, Then
from .problem import VALUES, RowProblem, TensorProblem

if TYPE_CHECKING:
    from .llvm_backend import Llvm

_LLVM_ADDRESSES = 2**28  # bytes, for the library and its thread's heap


class Problem(Protocol):
    def __hash__(self) -> int: ...

    def shared_kind(self) -> Hashable | None:
        """Return what problems that use the same kernels have in common, or None if shapes alone choose the code."""


_Problem = TypeVar("_Problem", bound=Problem)
Solver = Callable[[_Problem, "Planner"], Iterator[Plan]]  # it offers the plans that it has, with their prices


class Planner(NamedTuple):
    """What may be spent on generated code. Solvers ask it for the plans of their parts."""

    generated_from: float = math.inf  # it is offered where Cython would take so many nanoseconds
    is_hot: bool = False  # the problem has run for long enough to pay for code that is slow to compile

    def cheapest(self, solver: Solver[_Problem], problem: _Problem) -> Plan:
        offers = list(solver(problem, self))
        worth_threads = min(offer.nanoseconds for offer in offers) > 4e9 * tuning.SECONDS_PER_THREAD
        penalty = tuning.SERIAL_PENALTY if worth_threads else 0
        return min(offers, key=lambda offer: offer.nanoseconds * (1 + penalty / offer.tasks))

    def then(self, solver: Solver[RowProblem], first: RowProblem, second: Plan | None, *, slot: int = 0) -> Plan:
        """Plan `first`, and give its result to any `second`."""
        recompute = self.cheapest(solver, first._replace(derivative=VALUES)) if first.gradient and second else None
        plan = self.cheapest(solver, first)
        return Then(plan, second, slot=slot, recompute=recompute) if second else plan

    def rival_of(self, *in_cython: Plan) -> Llvm | None:
        """Return the back end for generated code, if that is to be priced beside these. Only then is LLVM loaded."""
        return jit_backend() if min(plan.nanoseconds for plan in in_cython) >= self.generated_from else None

    def writes_patterns(self, problem: TensorProblem, terms: int, longest: int = tuning.LONGEST_WRITTEN_MAP) -> bool:
        """Tell whether the patterns of a program of so many terms are to be written: at once up to `longest`."""
        if problem.gradient:  # a short word's gradient gathers from all the longer ones, so its patterns grow with d
            return terms * tuning.ADJOINT <= longest
        if terms > tuning.LARGEST_GENERATED_SERIES:
            return False
        written = terms if terms <= longest else terms * pattern_share(problem.d, problem.m)
        return written <= (tuning.LONGEST_PATTERNS if self.is_hot else longest)

    def backend_for_steps(self, backend: Llvm, terms: int) -> Llvm:
        """Choose whether a long step of so many terms is written out whole, or a pattern at a time."""
        unrolls = self.is_hot and tuning.LONGEST_WRITTEN_STEP < terms <= tuning.LONGEST_UNROLLED_STEP
        return backend.unrolling if unrolls else backend


class Choice:
    """A problem's present plan. While it counts the `time_spent`, it is made again once that reaches `replan_at`.

    There is no lock. Racing threads build equal things, and a plan is never run before it is whole.
    """

    def __init__(self, solver: Solver[Any], problem: Problem, generated_from: float = math.inf) -> None:
        self._solver, self.problem, self._generated_from = solver, problem, generated_from
        self.plan, self.replan_at, self._is_built = self._cheapest(generated_from), tuning.PRICING, False
        kind = problem.shared_kind()
        self.time_spent = None if kind is None else _time_spent(solver, kind, generated_from)

    def _cheapest(self, generated_from: float, is_hot: bool = False) -> Plan:
        return Planner(generated_from, is_hot).cheapest(self._solver, self.problem)

    def plan_for_a_call(self) -> Plan:
        if time_spent := self.time_spent:
            time_spent.nanoseconds += self.plan.nanoseconds
            if time_spent.nanoseconds >= self.replan_at:
                try:
                    self._try_generated_code(time_spent.nanoseconds)
                except MemoryError as error:
                    self.replan_at = _retry_after(error, time_spent.nanoseconds)
        if not self._is_built:
            self._take_first_plan()
        return self.plan

    def _take_first_plan(self) -> None:
        try:
            return self._take(self.plan)
        except MemoryError as error:
            in_cython = self._cheapest(math.inf)
            if str(in_cython) == str(self.plan):
                raise
            compiler.log("info", "no generated code: %s", str(error))
        self._take(in_cython)  # by now the error has let go of all that was half built

    def _try_generated_code(self, budget: float) -> None:
        if not compiler.has_looked_for_host():
            self.replan_at = tuning.LOADING_LLVM + (
                tuning.PRICING if disk_cache.has_entries() else tuning.FIRST_KERNELS
            )
            if budget < self.replan_at or sys.is_finalizing():
                return
            if available_memory(mapped=_LLVM_ADDRESSES) < COMPILER_BYTES + self.plan.scratch_bytes:
                raise TooLargeError("LLVM would not leave enough memory")
        # Until long patterns have come to pay, their programs run from tables, whose loops compile at once.
        quick, best = self._cheapest(0), self._cheapest(0, is_hot=True)
        is_final, budgets = str(quick) == str(best), [tuning.HOT * tuning.FIRST_KERNELS]
        if is_final or budget >= budgets[0]:
            budgets = self._take_within(best, budget)
        if not budgets:
            self.time_spent = None
        else:
            self.replan_at = min(budgets if is_final else budgets + self._take_within(quick, budget))

    def _take_within(self, chosen: Plan, budget: float) -> list[float]:
        """Take a plan and return nothing, or else return the budget that it would need."""
        try:
            with compile_budget(budget):
                self._take(chosen)
        except NotYetWorthCompiling as refusal:
            return [refusal.nanoseconds]
        except MemoryError as error:
            return [_retry_after(error, budget)]
        return []

    def _take(self, chosen: Plan) -> None:
        try:
            chosen.build()
        except JitUnavailableError as error:  # the system has begun to refuse generated code
            compiler.disable_jit(error)
            chosen = self._cheapest(self._generated_from)
            chosen.build()
        if chosen is not self.plan:
            require_memory(chosen.scratch_bytes, "scratch space")
        if self._is_built and self.time_spent is None:  # another thread has meanwhile taken the final plan
            return
        if not self._is_built or str(chosen) != str(self.plan):
            compiler.log("debug", "planned %s", chosen)
        self.plan, self._is_built = chosen, True


def _retry_after(error: MemoryError, budget: float) -> float:
    """Memory may come free. Ever rarer attempts take a bounded share of the time."""
    compiler.log("info", "no generated code: %s", str(error))
    return 2 * budget


choice = forgettable(128)(Choice)


@forgettable(128)
def _time_spent(*kind: Hashable) -> TimeSpent:
    """Calls of other sizes use the same kernels, so their times add up."""
    return TimeSpent()


def jit_backend() -> Llvm | None:
    """Return the back end for this CPU, made to round as the Cython arithmetic does; or None if there is no JIT."""
    target = compiler.host()
    if target and not arithmetic.FUSED and "+fma" in target.features:
        target = target.without_fused_multiply_add()
    return _backend_for(target) if target else None


@cache
@on_compiler_thread
def _backend_for(target: Target) -> Llvm:
    """A short script never needs this. On the compiler's thread, neither a fork nor Ctrl-C can cut the import short."""
    from .llvm_backend import Llvm

    return Llvm(target)
