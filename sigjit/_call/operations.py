"""The operations: the widths of their operands and results, their solvers, and how each chooses its method."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._algebra.sizes import checked_signature_length, log_signature_length
from .._plan.planner import Solver
from .._plan.solvers import bch, logarithm, tensor
from .._plan.solvers.paths import on_paths
from . import methods

# An operand or a result is known by the length of its last axis, as a function of d and m.
Width = Callable[[int, int], int]
SIG: Width = checked_signature_length
LOG: Width = log_signature_length
VECTOR: Width = lambda d, m: d  # noqa: E731
PAIR: Width = lambda d, m: 2  # noqa: E731


class Operation(NamedTuple):
    """One with a `method` rule takes a prepared object or a level as `s`, and the others take a level `m`."""

    operands: Mapping[str, Width]
    result: Width
    solver: Solver[Any]
    method: Callable[..., str] | None = None

    @property
    def takes_d(self) -> bool:
        """Tell whether the channels are an argument, since neither an operand nor `s` gives them."""
        return not (self.method or VECTOR in self.operands.values())


OPERATIONS = {
    "sig": Operation({"path": VECTOR}, SIG, on_paths),
    "logsig": Operation({"path": VECTOR}, LOG, on_paths, methods.path_method),
    "sigjacobian": Operation({"path": VECTOR}, lambda d, m: d * SIG(d, m), tensor.jacobian),
    "sigjoin": Operation({"sigs": SIG, "segs": VECTOR}, SIG, tensor.join),
    "sigscale": Operation({"sigs": SIG, "scales": VECTOR}, SIG, tensor.scale),
    "sigcombine": Operation({"a": SIG, "b": SIG}, SIG, tensor.combine),
    "siginverse": Operation({"sigs": SIG}, SIG, tensor.inverse),
    "sigtologsig": Operation({"sigs": SIG}, LOG, logarithm.any_logarithm, methods.logarithm_method),
    "logsigtosig": Operation({"logsig": LOG}, SIG, logarithm.exponential, methods.exponential_method),
    "logsigjoin": Operation({"logsigs": LOG, "segs": VECTOR}, LOG, bch.log_join, methods.joining_method),
    "logsigcombine": Operation({"a": LOG, "b": LOG}, LOG, bch.log_combine, methods.combining_method),
    "tensor.inverse": Operation({"x": SIG}, SIG, tensor.tensor_inverse),
    "tensor.log": Operation({"x": SIG}, SIG, tensor.tensor_log),
    "tensor.exp": Operation({"x": SIG}, SIG, tensor.tensor_exp),
    "tensor.normalize": Operation({"x": SIG, "constants": PAIR}, SIG, tensor.normalize),
    # A pairing is given only the terms that it reads, as one level. Second moments read levels up to m.
    "tensor.pair": Operation({"x": SIG, "coefficients": lambda d, m: d + 1}, lambda d, m: 1, tensor.by_program),
    "tensor.second_moments": Operation({"x": SIG}, lambda d, m: (1 + SIG(d, m // 2)) ** 2, tensor.by_program),
}
