"""Under jit every array is traced, and only a rule of differentiation learns which of them are constants."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero

from .._adapters.parts import InParts


def with_known_constants(function: Callable[[Sequence[Any], Sequence[bool]], Any], arrays: Sequence[Any]) -> Any:
    """Do as `Adapter.knowing_constants`. The rule may run after this trace has ended, so it keeps no tracer."""
    dtypes = [array.dtype if isinstance(array, InParts) else None for array in arrays]
    fixed = dict(enumerate(array.parts if isinstance(array, InParts) else array for array in arrays))
    traced = {place: fixed.pop(place) for place in list(fixed) if isinstance(fixed[place], jax.core.Tracer)}

    def run(given: dict[int, Any], moving: Collection[int]) -> Any:
        every = fixed | given
        whole = [every[place] if dtype is None else InParts(every[place], dtype) for place, dtype in enumerate(dtypes)]
        return function(whole, [place not in moving for place in range(len(whole))])

    @jax.custom_jvp
    def values(given: dict[int, Any]) -> Any:
        return run(given, given)

    def derivative(primals: Any, tangents: Any) -> Any:
        (given,), (moves,) = primals, tangents
        moves = {place: move for place, move in moves.items() if move.dtype != jax.dtypes.float0}
        wanted = {place: move for place, move in moves.items() if not isinstance(move, SymbolicZero)}
        start = {place: given[place] for place in wanted}
        value, tangent = jax.jvp(lambda moved: run(given | moved, wanted), (start,), (wanted,))
        # An outer derivative of the value may move what this one holds still.
        return value if len(wanted) == len(moves) else values(given), tangent

    values.defjvp(derivative, symbolic_zeros=True)
    return values(traced)
