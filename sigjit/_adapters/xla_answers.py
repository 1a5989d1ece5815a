"""The text of a call through XLA, and its answer for the buffers that the handler is given."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._base import arguments, tuning
from .._base.arrays import Array
from .._call import calls
from .._runtime.interfaces import Driver
from .._runtime.jobs import Account
from .answers import answer, is_rounded_later
from .request_text import parse_request, request_text
from .requests import G, Request, directions_in

# What each slot has. A table that the paths share is repeated for each of them, so that it can be sharded as they are.
ABSENT, PRESENT, REPEATED = "-", "x", "r"


class Route(NamedTuple):
    """What the handler needs to repeat a call by itself."""

    driver: Driver
    account: Account | None
    due: float
    nanoseconds: float
    workers: int | None
    takes_paths: bool
    is_shared: bool  # among threads
    rounds_gradient: bool  # it is added up in float64, and then rounded into its buffer


def call_text(request: Request, depth: int, roles: str) -> str:
    """Exported programs hold this text."""
    return f"{roles};{depth};{request_text(request)}"


def serve(text: bytes, inputs: list[Array], outputs: list[Array]) -> Route | None:
    roles, digits, rest = text.decode().split(";")
    request, depth, given = parse_request(rest), int(digits), iter(inputs)
    slots: list[Any] = [None if role == ABSENT else next(given) for role in roles]
    slots = [own[(slice(1),) * depth] if role == REPEATED else own for own, role in zip(slots, roles, strict=True)]
    # A program that sigjit 0.3 or earlier exported on JAX before 0.7.2 has a spare output.
    outputs = outputs[: 1 if slots[G] is None else request.gradient_count]
    outcomes: list[calls.Outcome] = []

    def run(*given: Any, **keywords: Any) -> Sequence[Array]:
        outcomes.append(calls.run(*given, **keywords, into=outputs))
        return outcomes[0].results

    rows = outputs[0].shape[depth] if request.prefixes or request.listed else 0
    for out, result in zip(outputs, answer(request, rows, slots, depth, run=run), strict=True):
        if result.ctypes.data != out.ctypes.data:
            out[...] = result
    has_tables = (
        request.packed or request.rule or slots[3] is not None or (request.takes_paths and slots[1] is not None)
    )
    if slots[2] is not None:
        has_tables = has_tables or request.prefixes or slots[2].dtype.name not in ("int32", "int64")
        has_tables = has_tables or slots[2].shape != slots[0].shape[:-2]
    has_integers = any(real.dtype.kind != "f" for real in slots[: request.gradient_count])
    if has_integers or request.parted or request.invariants:
        return None
    if has_tables or directions_in(slots) or not outcomes or not (choice := outcomes[0].choice):
        return None
    account, due = choice.account, choice.due  # first, since another thread may take the final plan and then close it
    rounds = is_rounded_later(request, gradient=slots[G] is not None) and outputs[0].itemsize == 4
    # Any other gradient that differs in type from the result has been converted on the way.
    is_converted = slots[G] is not None and not rounds and any(out.dtype != request.dtype for out in outputs)
    if not (plan := choice.plan).driver or is_converted:
        return None
    workers = arguments.worker_count(request.workers or None)
    is_shared = workers != 1 and plan.nanoseconds >= 2e9 * tuning.SECONDS_PER_THREAD
    return Route(plan.driver, account, due, plan.nanoseconds, workers, request.takes_paths, is_shared, rounds)
