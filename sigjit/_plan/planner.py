"""Choose the cheapest plan that a problem's solvers offer. Threads, caches and history play no part."""

from functools import lru_cache

from .._jit.compiler import disable_jit, host, log
from .._jit.llvm import JitUnavailableError
from .._jit.target import Target
from .._runtime import arithmetic
from . import tuning
from .plans import Plan, Then
from .problem import Problem


@lru_cache(maxsize=128)
def plan(problem: Problem) -> Plan:
    """Return the cheapest plan, ready to run."""
    chosen = cheapest(problem)
    try:
        chosen.build()
    except JitUnavailableError as error:  # the system has begun to refuse generated code
        disable_jit(error)
        chosen = cheapest(problem)
        chosen.build()
    log("debug", "planned %s", chosen)
    return chosen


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
    target = host()
    return (
        target.without_fused_multiply_add() if target and not arithmetic.FUSED and "+fma" in target.features else target
    )


def target_to_beat(in_cython: Plan) -> Target | None:
    """Return the target if generated code is worth pricing beside this plan. Only then is LLVM loaded."""
    return jit_target() if in_cython.nanoseconds >= tuning.SMALL_CALL else None
