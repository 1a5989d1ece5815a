"""Assemble the steppers and maps that a planned kernel stands for."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar

from .._jit.compiler import give_up
from .._jit.ir import Vector
from .._jit.llvm import JitUnavailableError
from .._kernels.base import Map, Stepper
from .._kernels.forward import Forward
from .._kernels.lanes import Mover
from .._kernels.steppers import Areas, Horner, Repeated
from .._program.pruning import carried_words, zero_filling_program
from . import generated
from .lie import Lie, kept
from .planner import Kernel, Task

_Result = TypeVar("_Result")


class Backward(NamedTuple):
    recall: Stepper | None
    reverse: Stepper
    finish: Map | None
    mover: Mover


def with_fallback(build: Callable[[], _Result]) -> _Result:
    """Plan and build again without generated code, if the system has since begun to refuse it."""
    try:
        return build()
    except JitUnavailableError as error:
        give_up(error)
        return build()


def forward_driver(task: Task, kernel: Kernel, lie: Lie | None) -> Forward:
    if lie is None:
        return _signature_driver(task.d, task.m, task.itemsize, kernel)
    return _log_driver(lie, task.itemsize, kernel)


@lru_cache(maxsize=generated.KERNELS_KEPT)
def _signature_driver(d: int, m: int, itemsize: int, kernel: Kernel) -> Forward:
    stepper = _signature_stepper(d, m, itemsize, kernel, False)
    finish = None
    if kernel.target and kernel.pruning:
        # Pieces on their way to a logarithm need no more than was carried: joins of factors read only factors.
        program = zero_filling_program(carried_words(d, m, kernel.pruning))
        finish = generated.program_map(kernel.target, program, kernel.target.vector(itemsize))
    return Forward(stepper, finish, _mover(kernel, stepper))


@kept
def _log_driver(lie: Lie, itemsize: int, kernel: Kernel) -> Forward:
    finish = None
    stepper: Stepper
    if kernel.method == "C" and kernel.target:
        stepper = generated.program_stepper(kernel.target, lie.program(), Vector(kernel.lanes, itemsize))
    elif kernel.method == "O":
        stepper = Repeated(lie.append_map(None, kernel.lanes > 1, False))
    elif kernel.method == "A" and lie.m == 2:
        stepper = Areas(lie.d)
    else:
        stepper = _signature_stepper(lie.d, lie.m, itemsize, kernel, False)
        finish = _finish(lie, itemsize, kernel, False)
    return Forward(stepper, finish, _mover(kernel, stepper))


def backward_driver(task: Task, kernel: Kernel, lie: Lie | None) -> Backward:
    d, m, itemsize = task.d, task.m, task.itemsize
    reverse = _signature_stepper(d, m, itemsize, kernel, True)
    return Backward(
        _signature_stepper(d, m - 1, itemsize, kernel, False) if m > 1 else None,
        reverse,
        _finish(lie, itemsize, kernel, True) if lie else None,
        _mover(kernel, reverse),
    )


def _signature_stepper(d: int, m: int, itemsize: int, kernel: Kernel, gradient: bool) -> Stepper:
    if kernel.target is None:
        return Horner(d, m, gradient)
    if kernel.pruning:
        return generated.pruned_stepper(kernel.target, d, m, kernel.pruning, itemsize)
    return generated.tree_stepper(kernel.target, d, m, kernel.chain, itemsize, gradient)


def _finish(lie: Lie, itemsize: int, kernel: Kernel, gradient: bool) -> Map | None:
    if lie.m == 1:
        return None
    if kernel.target and kernel.lanes > 1:
        return lie.log_map_in_lanes(kernel.target, itemsize, kernel.method == "X", gradient)
    return lie.log_map(kernel.method == "X", gradient)


def _mover(kernel: Kernel, stepper: Stepper) -> Mover:
    return generated.mover(kernel.target, stepper.lanes, stepper.itemsize)
