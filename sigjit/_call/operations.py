"""The table of operations, and the problem that a call of one describes. The adapters read both."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from .._algebra.sizes import checked_signature_length, log_signature_length
from .._base import arguments, tuning
from .._base.arrays import Shape
from .._base.errors import InputError
from .._paths.loading import result_axes
from .._paths.paths import Augmentation
from .._plan.lie_basis import shared_basis
from .._plan.plans import Plan
from .._plan.problem import BCH_METHODS, Problem, Tangent
from .._plan.solvers import bch, logarithm, tensor
from .._plan.solvers.pieces import SWEEPS, pieces
from . import methods
from .prepared import Prepared

if TYPE_CHECKING:
    from .._api.dispatch import Options
    from .words import Words

# An operand or a result is known by the length of its last axis, as a function of d and m.
Width = Callable[[int, int], int]
SIG: Width = checked_signature_length
LOG: Width = log_signature_length
VECTOR: Width = lambda d, m: d  # noqa: E731
PAIR: Width = lambda d, m: 2  # noqa: E731
PATH: Width = lambda d, m: d  # noqa: E731
_FLAGS = ("lead_lag", "time", "basepoint", "padded")


class Operation(NamedTuple):
    """One with a `method` rule takes a prepared object or a level as `s`, and the others take a level `m`."""

    operands: Mapping[str, Width]
    result: Width
    solvers: tuple[Callable[[Problem], Iterator[Plan]], ...]
    method: Callable[..., str] | None = None

    @property
    def takes_paths(self) -> bool:
        return self.operands.get("path") is PATH

    @property
    def takes_d(self) -> bool:
        """Tell whether the channels are an argument, since neither an operand nor `s` gives them."""
        return not (self.method or self.takes_paths or VECTOR in self.operands.values())


def windows(problem: Problem) -> Iterator[Plan]:
    """Import that solver only when it applies, which a short script may never need."""
    if problem.windows is not None:
        from .._plan.solvers.windows import windows

        yield from windows(problem)


OPERATIONS = {
    "sig": Operation({"path": PATH}, SIG, (*SWEEPS, pieces, windows)),
    "logsig": Operation({"path": PATH}, LOG, (*SWEEPS, pieces, windows), methods.path_method),
    "sigjacobian": Operation({"path": VECTOR}, lambda d, m: d * SIG(d, m), (tensor.jacobian,)),
    "sigjoin": Operation({"sigs": SIG, "segs": VECTOR}, SIG, (tensor.join,)),
    "sigscale": Operation({"sigs": SIG, "scales": VECTOR}, SIG, (tensor.scale,)),
    "sigcombine": Operation({"a": SIG, "b": SIG}, SIG, (tensor.combine,)),
    "siginverse": Operation({"sigs": SIG}, SIG, (tensor.inverse,)),
    "sigtologsig": Operation({"sigs": SIG}, LOG, (logarithm.any_logarithm,), methods.logarithm_method),
    "logsigtosig": Operation({"logsig": LOG}, SIG, (logarithm.exponential,), methods.exponential_method),
    "logsigjoin": Operation({"logsigs": LOG, "segs": VECTOR}, LOG, (bch.log_join,), methods.joining_method),
    "logsigcombine": Operation({"a": LOG, "b": LOG}, LOG, (bch.log_combine,), methods.combining_method),
    "tensor.inverse": Operation({"x": SIG}, SIG, (tensor.tensor_inverse,)),
    "tensor.log": Operation({"x": SIG}, SIG, (tensor.tensor_log,)),
    "tensor.exp": Operation({"x": SIG}, SIG, (tensor.tensor_exp,)),
    "tensor.normalize": Operation({"x": SIG, "constants": PAIR}, SIG, (tensor.normalize,)),
}


def describe(
    operation: Operation, shapes: Sequence[Any], options: Options, *, gradient: bool = False, stamped: bool = False
) -> Problem:
    """Check a call by its shapes alone. Those of a path operation are of the path, the lengths and the windows."""
    order, words = options.order, None
    if isinstance(order, arguments.ChosenWords) and operation is OPERATIONS["sig"]:
        order = cast("Words", order)
        words = order._list.by_length if arguments.result_format(options.format) == 1 else order._list
        if not (m := words.m):
            raise InputError("m must hold at least one word, but this Words is empty")
    else:
        m = (methods.level_of if operation.method else arguments.level)(order)
    augmentation, itemsize, prefixes = Augmentation(), 8, False
    if operation.takes_paths:
        lead_lag, time, basepoint, padded = (arguments.flag(getattr(options, name), name) for name in _FLAGS)
        augmentation = Augmentation(lead_lag, time, basepoint, stamped and time)
        prefixes, narrowest = arguments.result_format(options.format) == 2, arguments.result_dtype(options.dtype)
        if not (options.rounds_once or (prefixes and augmentation.has_unit_time)):
            itemsize = narrowest.itemsize
        if padded and not prefixes:
            raise InputError(f"padded goes with format 2, whose prefixes it pads, but format is {options.format}")
        axes, d = result_axes(*shapes), augmentation.dimension(int(shapes[0][-1]))
        if isinstance(order, Prepared) and order._d != d:
            raise InputError(_wrong_channels(order, shapes[0], d))
        if words:
            order._check_letters(d, "path has" if d == shapes[0][-1] else "lead_lag and time make")
    else:
        axes, d = _row_axes(operation, shapes, options, m)
    basis, method, generated_from = None, "", tuning.SMALL_GRADIENT if gradient else math.inf
    if operation.method:
        s = (
            order
            if isinstance(order, Prepared)
            else methods.for_a_level(d, m, options.methods, operation.result is SIG)
        )
        basis, method = s._basis, operation.method(s, options.methods, gradient=gradient)
        has_windows = operation.takes_paths and shapes[2] is not None and not prefixes
        if has_windows and methods.is_default(s, options.methods):
            method = "S"  # whose windows share the most work
        if method == "W":  # it is "S" without the solves
            basis, method = shared_basis(d, m, hall=False, solves=False), "S"
        if m > tuning.DEEPEST_FLOAT32_LOGARITHM and method not in BCH_METHODS:
            itemsize = 8
        if method == "C" and not gradient and "C" in s._letters + methods.parse_methods(options.methods):
            generated_from = 0  # it is named, so it is compiled at once
    width = len(words) if words else basis.length if basis and operation.result is LOG else operation.result(d, m)
    shape = (*axes, SIG(d, m) if method == "X" else width)
    return Problem(
        operation.solvers,
        d,
        m,
        basis,
        method,
        itemsize,
        gradient,
        augmentation,
        prefixes,
        generated_from,
        words,
        by_stamps=options.stamp_directions is not None,
        shape=shape,
    )


def describe_tangent(
    tangent: Tangent, shapes: Sequence[Any], options: Options, *, gradient: bool, stamped: bool = False
) -> Problem:
    """Do as `describe` for operands that have their directions joined to them on the last axis."""
    from .._plan.solvers.tangents import tangent_rows

    operation = OPERATIONS[tangent.operation]
    count = len(operation.operands)
    own = [(*shape[:-1], shape[-1] // (1 + tangent.directions)) for shape in shapes[:count]]
    # A tangent takes the method of a gradient, and like one has its code chosen by its shape.
    problem = describe(operation, [*own, *shapes[count:]], options, gradient=True, stamped=stamped)
    solvers = problem.solvers if operation.takes_paths else (tangent_rows,)
    return problem._replace(solvers=solvers, itemsize=8, gradient=gradient, tangent=tangent)


def _wrong_channels(s: Prepared, shape: Shape, d: int) -> str:
    if d != shape[-1]:
        fitting = repr(s).replace(f"({s._d},", f"({d},")
        return f"path has {shape[-1]} channels, which lead_lag and time make {d}, but s is {s!r}: use {fitting}"
    hint = ": its last two axes may be swapped" if shape[-2] == s._d else ""
    return f"path must have {s._d} channels, since s is {s!r}, but it has {d}{hint}"


def _row_axes(operation: Operation, shapes: Sequence[Shape], options: Options, m: int) -> tuple[Shape, int]:
    """Return the batch axes and d. One operand decides them, and the others must match it: nothing broadcasts."""
    operands = list(zip(operation.operands.items(), shapes, strict=True))
    (name, width), shape = operands[-1 if not operation.method and VECTOR in operation.operands.values() else 0]
    last = int(shape[-1]) if shape else 0
    if width is VECTOR:
        if not last:
            raise InputError(f"{name} must have shape (..., d), with at least one channel, but it has shape {shape}")
        d = last
    elif isinstance(options.order, Prepared):
        d = options.order._d
    elif operation.method:
        from bisect import bisect_left

        most = int((2 * m * last) ** (1 / m)) + 1 if m < 64 else 1  # either length is at least d^m / 2m
        d = bisect_left(range(most), last, 1, key=lambda d: width(d, m))
        if width(d, m) != last:
            raise InputError(f"{name} has shape {shape}, which fits no number of channels at level {m}")
    else:
        d = arguments.dimension(options.d)
    if last != width(d, m):
        raise InputError(f"{name} must have shape (..., {width(d, m)}) for d={d} and m={m}, but it has shape {shape}")
    for (other, width), own in operands:
        if own is not shape:
            arguments.check_shape(own, (*shape[:-1], width(d, m)), other, f"to match {name}, with d={d} and m={m}")
    return shape[:-1], d
