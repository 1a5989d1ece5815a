"""Choose the cheapest plan that a problem's solvers offer, and move on to generated code when that has come to pay.

It is the ski-rental rule: values are computed in Cython until they have cost as much as compiling would. The bits are
the same either way. Those of derivatives and of signature kernels are not, so their code is chosen by their shape.

Generated code is never needed. Where there is no memory to build it or to run it, a problem keeps the plan that it has.
"""

import math
import sys
from functools import cache, lru_cache

from .._base import tuning
from .._base.errors import TooLargeError
from .._base.limits import require_memory
from .._base.system import available_memory
from .._jit import compiler, disk_cache
from .._jit.llvm import JitUnavailableError, on_compiler_thread
from .._jit.target import Target
from .._runtime import arithmetic
from .._runtime.jobs import Account
from .kernels import COMPILER_BYTES, NotYetWorthCompiling, compile_budget
from .plans import Plan, Then
from .problem import Problem, Workload

_LLVM_ADDRESSES = 2**28  # bytes, for the library and its thread's heap


class Choice:
    """A problem's present plan. While it has an `account`, the choice is made again once that reaches `due`.

    There is no lock. Racing threads build equal things, and a plan is never run before it is whole.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.plan, self.due, self._is_built = problem, cheapest(problem), tuning.PRICING, False
        self.account: Account | None = None
        if not (problem.gradient or problem.tangent or problem.cell):
            # Calls of other sizes use the same kernels, so they pay into one account.
            self.account = _account(problem._replace(work=Workload(), classes=(), windows=None))

    def plan_for_a_call(self) -> Plan:
        if account := self.account:
            account.spent += self.plan.nanoseconds
            if account.spent >= self.due:
                try:
                    self._try_generated_code(account.spent)
                except MemoryError as error:
                    self.due = _retry_after(error, account.spent)
        if not self._is_built:
            self._take_first_plan()
        return self.plan

    def _take_first_plan(self) -> None:
        try:
            return self._take(self.plan)
        except MemoryError as error:
            in_cython = cheapest(self.problem._replace(generated_from=math.inf))
            if str(in_cython) == str(self.plan):
                raise
            compiler.log("info", "no generated code: %s", str(error))
        self._take(in_cython)  # by now the error has let go of all that was half built

    def _try_generated_code(self, budget: float) -> None:
        if not compiler.has_looked_for_host():
            self.due = tuning.LOADING_LLVM + (tuning.PRICING if disk_cache.has_entries() else tuning.FIRST_KERNELS)
            if budget < self.due or sys.is_finalizing():
                return
            if available_memory(mapped=_LLVM_ADDRESSES) < COMPILER_BYTES + self.plan.scratch_bytes:
                raise TooLargeError("LLVM would not leave enough memory")
        # Until long patterns have come to pay, their programs run from tables, whose loops compile at once.
        quick, best = (cheapest(self.problem._replace(generated_from=0, is_hot=is_hot)) for is_hot in (False, True))
        is_final, dues = str(quick) == str(best), [tuning.HOT * tuning.FIRST_KERNELS]
        if is_final or budget >= dues[0]:
            dues = self._take_within(best, budget)
        if not dues:
            self.account = None
        else:
            self.due = min(dues if is_final else dues + self._take_within(quick, budget))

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
            chosen = cheapest(self.problem)
            chosen.build()
        if chosen is not self.plan:
            require_memory(chosen.scratch_bytes, "scratch space")
        if self._is_built and self.account is None:  # another thread has meanwhile taken the final plan
            return
        if not self._is_built or str(chosen) != str(self.plan):
            compiler.log("debug", "planned %s", chosen)
        self.plan, self._is_built = chosen, True


def _retry_after(error: MemoryError, budget: float) -> float:
    """Memory may come free. Ever rarer attempts take a bounded share of the time."""
    compiler.log("info", "no generated code: %s", str(error))
    return 2 * budget


choice = lru_cache(maxsize=128)(Choice)


@lru_cache(maxsize=128)
def _account(kind: Problem) -> Account:
    return Account()


def forget() -> None:
    choice.cache_clear()
    _account.cache_clear()


def candidates(problem: Problem) -> list[Plan]:
    return [offer for solver in problem.solvers for offer in solver(problem)]


def cheapest(problem: Problem) -> Plan:
    offers = candidates(problem)
    worth_threads = min(offer.nanoseconds for offer in offers) > 4e9 * tuning.SECONDS_PER_THREAD
    penalty = tuning.SERIAL_PENALTY if worth_threads else 0
    return min(offers, key=lambda offer: offer.nanoseconds * (1 + penalty / offer.tasks))


def then(first: Problem, second: Plan, *, slot: int = 0) -> Plan:
    """Plan `first`, and give its result to `second`."""
    recompute = cheapest(first._replace(gradient=False)) if first.gradient else None
    return Then(cheapest(first), second, slot=slot, recompute=recompute)


def jit_target() -> Target | None:
    """Return the CPU to generate code for, made to round as the Cython arithmetic does; or None if there is no JIT."""
    target = compiler.host()
    if target:
        _import_generators()
    fuses_alone = target and not arithmetic.FUSED and "+fma" in target.features
    return target.without_fused_multiply_add() if target and fuses_alone else target


@cache
@on_compiler_thread
def _import_generators() -> None:
    """A short script never needs these. On the compiler's thread, neither a fork nor Ctrl-C can cut an import short."""
    from .._jit import maps, packing  # noqa: F401
    from .solvers import tiles  # noqa: F401


def target_to_beat(problem: Problem, in_cython: Plan) -> Target | None:
    """Return the target if generated code is to be priced beside this plan. Only then is LLVM loaded."""
    return jit_target() if in_cython.nanoseconds >= problem.generated_from else None
