"""The text of a call through XLA, and the way to run it on the buffers that the handler is given."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._adapters import running
from .._adapters.buffers import stamps_narrow_type, whole_times
from .._adapters.parcel import G, Parcel, directions_in
from .._adapters.request_text import parse_request, request_text
from .._base.arrays import Array
from .._call.calls import PathCall
from .._paths.paths import Paths

# What each slot has. An index array that the paths share is repeated for each, so that it is sharded as they are.
ABSENT, PRESENT, REPEATED = "-", "x", "r"


class Repeatable(NamedTuple):
    """A call that the handler may replay by itself: as `recorded`, or else if its plan is one driver."""

    choice: Any
    workers: int | None
    places: list[int]  # of the driver's arrays among the buffers, inputs first
    paths: Paths | None = None
    sums_gradient: bool = False  # it is added up in float64, and then goes to the buffers of the points and any stamps
    recorded: Any = None
    fixed: Sequence[int] = ()  # the places of the index arrays whose values must be the same
    stamps: tuple[int | None, Any, str] | None = None  # any place, their dtype, and any narrow type that they came in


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
    has_steps_in_python = parcel.parted or parcel.invariants or directions_in(slots)
    if has_steps_in_python or any(real.dtype.kind != "f" for real in slots[: parcel.gradient_count]):
        return None
    if not (call and call.choice):
        return None
    request, gradient = parcel.request, slots[G] is not None
    is_wider = request.precision.arithmetic > outputs[0].itemsize
    sums = running.is_rounded_later(parcel, gradient=gradient) and (is_wider or parcel.by_stamps)
    # Any other gradient that differs in type from the result has been converted on the way.
    if request.precision.arithmetic < 8 if sums else gradient and any(out.dtype != parcel.dtype for out in outputs):
        return None
    if not isinstance(call, PathCall):
        return Repeatable(call.choice, request.workers, list(range(len(inputs) + len(outputs))))
    places = [0, *[len(inputs) - 1] * gradient, len(inputs)]
    return _on_paths(parcel, slots, outputs, call, Repeatable(call.choice, request.workers, places, call.paths, sums))


def _on_paths(
    parcel: Parcel, slots: list[Any], outputs: list[Array], call: PathCall, found: Repeatable
) -> Repeatable | None:
    (points, stamps, lengths, _, g), paths = slots[: G + 1], call.paths
    place_of = np.cumsum([slot is not None for slot in slots]) - 1
    if len(outputs) > 1 and outputs[1].size != stamps.size:
        return None
    is_padded = lengths is not None and not parcel.packed
    if is_padded and (lengths.dtype.name not in ("int32", "int64") or lengths.shape != points.shape[:-2]):
        return None
    if parcel.stamps_step and paths.stamps is not None:
        found = found._replace(stamps=(None, paths.stamps.dtype, ""))
    if stamps is not None:
        whole = whole_times(stamps, parcel.stamps_dtype)
        if paths.stamps is None or len(paths.stamps) != whole.size:  # they were broadcast
            return None
        found = found._replace(stamps=(place_of[1], whole.dtype, stamps_narrow_type(parcel, whole)))
    is_one_job = paths.windows is None and call.layout.counts is None and call.choice and call.choice.plan.driver
    if is_one_job and not parcel.packed:
        return None if lengths is not None and parcel.request.format == 2 else found
    driver, given = call.recorded
    buffers = [points, *[g] * (g is not None), *outputs[: not found.sums_gradient]]
    if not driver or any(own.ctypes.data != buffer.ctypes.data for own, buffer in zip(given, buffers, strict=False)):
        return None
    fixed = [place_of[slot] for slot in ((1, 2, 3) if parcel.cuts_by_stamps else (2, 3)) if slots[slot] is not None]
    return found._replace(recorded=driver, fixed=fixed)
