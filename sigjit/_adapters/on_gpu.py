"""Which parcels can stay on a GPU, and what happens to the others."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

from .._base.arrays import Shape
from .._base.caches import forgettable
from .._base.gpu_mode import gpu_mode
from .._cuda.jobs import Itemsizes, Job, RoundTrip, check_method, job_of
from .._cuda.plans import Plan, plan_of
from .._jit.compiler import log
from . import running
from .parcel import G, Parcel


class Operand(NamedTuple):
    shape: Shape
    dtype: str


class GpuCall(NamedTuple):
    job: Job
    plan: Plan
    result: Operand


def check_parcel(parcel: Parcel, dtypes: Sequence[str | None]) -> None:
    """Raise `RoundTrip` unless a GPU takes such a call at some sizes. There is a dtype for each slot that is filled."""
    points, stamps, lengths, pairs, _, *directions = dtypes
    request = parcel.request
    if not request.takes_paths or parcel.invariants:
        raise RoundTrip("the GPU computes only sig and logsig")
    if any(directions):
        raise RoundTrip("the GPU has only first derivatives in reverse mode")
    if stamps or pairs or parcel.packed or not parcel.is_simple or request.words or request.transform.rectilinear:
        raise RoundTrip("the GPU takes no lists of paths, stamps, windows, prefixes, chosen words or rectilinear steps")
    if points not in ("float32", "float64") or lengths not in (None, "int32", "int64", "uint32", "uint64"):
        raise RoundTrip("the GPU takes only points that are floats, and lengths that are integers")
    if dtypes[G] is None and request.operation == "logsig":
        check_method(request)


@forgettable(256)
def gpu_call(parcel: Parcel, operands: tuple[Operand | None, ...], depth: int) -> GpuCall:
    """Plan a call, or raise `RoundTrip`. Any lengths will have the points' batch axes."""
    check_parcel(parcel, [operand and operand.dtype for operand in operands])
    points, lengths, g = operands[0], operands[2], operands[G]
    assert points is not None
    inner = running.result_shape(parcel, 0, [operand and operand.shape[depth:] for operand in operands[:G]])
    values, (*axes, count, channels) = Operand((*points.shape[:depth], *inner), parcel.dtype), points.shape
    if g not in (None, values):
        raise RoundTrip("the gradient of the result has another shape or type than the result")
    request = running.request_to_run(parcel, None, g is not None, False)._replace(precision=parcel.request.precision)
    sizes = (0 if own is None else 8 if own.dtype.endswith("64") else 4 for own in (points, values, lengths))
    job = job_of(request, channels, Itemsizes(*sizes), gradient=g is not None).with_points(count)
    return GpuCall(job := job._replace(paths=prod(axes)), plan_of(job), values if g is None else points)


def allow_round_trip(reason: RoundTrip) -> None:
    if gpu_mode() == "require":
        raise RuntimeError(f"SIGJIT_GPU is require, but this call would go through the CPU: {reason}") from None
    log("debug", "a round trip through the CPU: %s", reason)
