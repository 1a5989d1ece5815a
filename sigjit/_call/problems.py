"""The problem that a request poses for operands of some shape, and what the planner may spend on it."""

import math
from collections.abc import Sequence

from .._base import arguments, tuning
from .._base.arrays import Shape
from .._base.errors import InputError
from .._paths.paths import Paths
from .._paths.transform import MAKING_CHANNELS
from .._plan.lie_basis import LieBasis, shared_basis
from .._plan.problem import VALUES, Derivative, PathProblem, RowProblem, has_many_letters
from . import methods
from .operations import OPERATIONS, SIG, VECTOR
from .prepared import Prepared
from .request import Request


def path_problem(request: Request, paths: Paths, derivative: Derivative) -> tuple[PathProblem, float]:
    """Return a problem that has no sizes yet, and the planner's `generated_from`."""
    d, words, prefixes = request.transform.dimension(paths.channels), None, request.format == 2
    if request.prepared and request.d != d:
        raise InputError(_wrong_channels(request.prepared, paths.shape, d))
    if request.words is not None:
        request.words._check_letters(d, "path has" if d == paths.channels else MAKING_CHANNELS)
        words = request.words._list.by_length if request.format == 1 else request.words._list
    follows_events = paths.of_events and has_many_letters(d, request.m)
    prefers_signature = (paths.windows is not None or follows_events) and not prefixes
    basis, method, generated_from = _method(request, d, derivative, prefers_signature=prefers_signature)
    transform = request.transform
    if paths.of_events:
        transform = transform._replace(of_events=True, rectilinear=transform.time)
    if transform.time and paths.stamps is not None:
        transform = transform._replace(stamped=True)
    precision = request.precision.for_call(
        request.m, method, rescales_time=prefixes and transform.has_unit_time, is_tangent=derivative.directions > 0
    )
    problem = PathProblem(d, request.m, basis, method, derivative, words, transform, precision, prefixes)
    return problem._replace(order=request.order) if request.order else problem, generated_from


def row_problem(request: Request, d: int, derivative: Derivative) -> tuple[RowProblem, float]:
    basis, method, generated_from = _method(request, d, derivative, prefers_signature=False)
    return RowProblem(d, request.m, basis, method, derivative, request.operation), generated_from


def _method(
    request: Request, d: int, derivative: Derivative, *, prefers_signature: bool
) -> tuple[LieBasis | None, str, float]:
    """A derivative along directions takes the method of a gradient, and like one has its code chosen by its shape."""
    operation, is_derivative = OPERATIONS[request.operation], derivative != VALUES
    generated_from = tuning.SMALL_GRADIENT if is_derivative else math.inf
    if not operation.method:
        return None, "", generated_from
    s = request.prepared or methods.for_a_level(d, request.m, request.methods, operation.result is SIG)
    method = operation.method(s, request.methods, gradient=is_derivative)
    if prefers_signature and methods.is_default(s, request.methods):
        method = "S"  # whose windows share the most work, and whose steps can follow events
    if method == "W":  # it is "S" without the solves
        return shared_basis(d, request.m, hall=False, solves=False), "S", generated_from
    is_compiled_at_once = method == "C" and not is_derivative and "C" in s._letters + request.methods
    return s._basis, method, 0 if is_compiled_at_once else generated_from


def _wrong_channels(s: Prepared, shape: Shape, d: int) -> str:
    if d != shape[-1]:
        fitting = repr(s).replace(f"({s._d},", f"({d},")
        return f"path has {shape[-1]} channels, which {MAKING_CHANNELS} {d}, but s is {s!r}: use {fitting}"
    hint = ": its last two axes may be swapped" if shape[-2] == s._d else ""
    return f"path must have {s._d} channels, since s is {s!r}, but it has {d}{hint}"


def row_axes(request: Request, shapes: Sequence[Shape]) -> tuple[Shape, int]:
    """Return the batch axes and d. One operand decides them, and the others must match it: nothing broadcasts."""
    operation, m = OPERATIONS[request.operation], request.m
    operands = list(zip(operation.operands.items(), shapes, strict=True))
    (name, width), shape = operands[-1 if not operation.method and VECTOR in operation.operands.values() else 0]
    last = int(shape[-1]) if shape else 0
    if width is VECTOR:
        if not last:
            raise InputError(f"{name} must have shape (..., d), with at least one channel, but it has shape {shape}")
        d = last
    elif request.d:
        d = request.d
    else:
        from bisect import bisect_left  # a short script never needs it

        most = int((2 * m * last) ** (1 / m)) + 1 if m < 64 else 1  # either length is at least d^m / 2m
        d = bisect_left(range(most), last, 1, key=lambda d: width(d, m))
        if width(d, m) != last:
            raise InputError(f"{name} has shape {shape}, which fits no number of channels at level {m}")
    if last != width(d, m):
        raise InputError(f"{name} must have shape (..., {width(d, m)}) for d={d} and m={m}, but it has shape {shape}")
    for (other, width), other_shape in operands:
        if other_shape is not shape:
            wanted = (*shape[:-1], width(d, m))
            arguments.check_shape(other_shape, wanted, other, f"to match {name}, with d={d} and m={m}")
    return shape[:-1], d
