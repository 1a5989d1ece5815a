"""The text of a call through XLA, and the way to run it on the buffers that the handler is given."""

from typing import Any, NamedTuple

from .._adapters import running
from .._adapters.parcel import G, Parcel, directions_in
from .._adapters.request_text import parse_request, request_text
from .._base.arrays import Array

# What each slot has. An index array that the paths share is repeated for each, so that it is sharded as they are.
ABSENT, PRESENT, REPEATED = "-", "x", "r"


class Repeatable(NamedTuple):
    """A call that the handler may replay by itself, if its plan is one driver."""

    choice: Any
    workers: int | None
    takes_paths: bool
    rounds_gradient: bool  # it is added up in float64, and then rounded into its buffer


def call_text(parcel: Parcel, depth: int, roles: str) -> str:
    """Exported programs hold this text."""
    return f"{roles};{depth};{request_text(parcel)}"


def run_on_buffers(text: bytes, inputs: list[Array], outputs: list[Array]) -> Repeatable | None:
    roles, digits, rest = text.decode().split(";")
    parcel, depth, given = parse_request(rest), int(digits), iter(inputs)
    slots: list[Any] = [None if role == ABSENT else next(given) for role in roles]
    slots = [
        array[(slice(1),) * depth] if role == REPEATED else array for array, role in zip(slots, roles, strict=True)
    ]
    # A program that sigjit 0.3 or earlier exported on JAX before 0.7.2 has a spare output.
    outputs = outputs[: 1 if slots[G] is None else parcel.gradient_count]
    arrays, call = running.run(parcel, outputs[0].shape[depth] if parcel.gives_matrix else 0, slots, depth, out=outputs)
    for out, result in zip(outputs, arrays, strict=True):
        if result.ctypes.data != out.ctypes.data:
            out[...] = result
    request, lengths, gradient = parcel.request, slots[2], slots[G] is not None
    has_steps_in_python = parcel.packed or parcel.rule or parcel.parted or parcel.invariants or directions_in(slots)
    has_times_or_pairs = slots[3] is not None or (request.takes_paths and slots[1] is not None)
    has_integers = any(real.dtype.kind != "f" for real in slots[: parcel.gradient_count])
    needs_python = bool(has_steps_in_python or has_times_or_pairs or has_integers)
    if lengths is not None and not needs_python:
        needs_python = (
            request.format == 2 or lengths.dtype.name not in ("int32", "int64") or lengths.shape != slots[0].shape[:-2]
        )
    rounds = running.is_rounded_later(parcel, gradient=gradient) and request.precision.arithmetic > outputs[0].itemsize
    # Any other gradient that differs in type from the result has been converted on the way.
    is_converted = gradient and not rounds and any(out.dtype != parcel.dtype for out in outputs)
    if needs_python or is_converted or not (call and call.choice):
        return None
    return Repeatable(call.choice, request.workers, request.takes_paths, rounds)
