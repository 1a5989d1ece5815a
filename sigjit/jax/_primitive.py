"""The one primitive that runs every request, and its rules for JAX's transformations.

The batch axes of its arrays have size 1 in an index array that the paths share.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .._adapters import chain_rule, running
from .._adapters.parcel import G, Parcel, Slots
from ._lowering import Static, lower_for_cpu, lower_for_gpu, lower_to_callback

_primitive: Any = Primitive("sigjit")
_primitive.multiple_results = True


def _bind(parcel: Parcel, rows: Any, slots: Slots, depth: int) -> Any:
    if parcel.by_stamps and slots[G] is not None:  # each path has its own gradient of the stamps
        slots = slots[0], _for_each_path(slots[1], slots[0], depth), *slots[2:]
    arrays = _varying_alike([array for array in slots if array is not None])
    return _primitive.bind(*arrays, static=Static(parcel, rows, depth, tuple(array is not None for array in slots)))


# Under jit, a call that has been seen before is not compiled again.
call = jax.jit(_bind, static_argnums=(0, 1, 3))
# JAX 0.7.2 refuses to enter a function again from within its first call, so this one has a cache of its own.
_call_again = jax.jit(partial(_bind), static_argnums=(0, 1, 3))


def _for_each_path(stamps: Any, path: Any, depth: int) -> Any:
    """Give shared stamps the batch axes of the path, sharded alike."""
    if stamps.shape[:depth] == path.shape[:depth]:
        return stamps
    return stamps + jnp.zeros_like(path[(slice(None),) * depth + (0,) * (path.ndim - depth)], stamps.dtype).reshape(
        *path.shape[:depth], *[1] * (stamps.ndim - depth)
    )


def _varying_alike(arrays: list[Any]) -> list[Any]:
    """Inside shard_map, mark each array as varying over all the mesh axes that any of them does."""
    kinds: list[Any] = [jax.typeof(array) for array in arrays]
    axes = [kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma for kind in kinds]
    every = frozenset().union(*axes)
    lax: Any = jax.lax
    for index, varying in enumerate(axes):
        if missing := tuple(every.difference(varying)):
            cast = partial(lax.pcast, to="varying") if hasattr(lax, "pcast") else lax.pvary
            arrays[index] = cast(arrays[index], missing)
    return arrays


def _run_alone(*arrays: Any, static: Static) -> Any:
    # To find a NaN, JAX runs a compiled call again step by step, which would lead back here.
    with jax.disable_jit(False), jax.debug_nans(False), jax.debug_infs(False):
        return _call_again(static.parcel, static.rows, tuple(static.slots(arrays)), static.depth)


def _results(*kinds: Any, static: Static) -> list[Any]:
    (parcel, rows, depth, present), slots, first = static, static.slots(kinds), kinds[0]
    if present[G]:
        reals = slots[: parcel.gradient_count]
        dtypes = [kind.dtype if jnp.issubdtype(kind.dtype, jnp.floating) else parcel.dtype for kind in reals]
        return [kind.update(dtype=jnp.dtype(name), weak_type=False) for kind, name in zip(reals, dtypes, strict=True)]
    shape = running.result_shape(parcel, rows, [None if kind is None else kind.shape[depth:] for kind in slots[:G]])
    # Only the batch axes stay sharded.
    spec = jax.sharding.PartitionSpec(*tuple(first.sharding.spec)[:depth], *[None] * len(shape))  # type: ignore[no-untyped-call]
    sharding, dtype = jax.sharding.NamedSharding(first.sharding.mesh, spec), jnp.dtype(parcel.dtype)
    return [first.update(shape=(*first.shape[:depth], *shape), dtype=dtype, weak_type=False, sharding=sharding)]


def _forward(arrays: Sequence[Any], tangents: Sequence[Any], *, static: Static) -> Any:
    # The tangent of an integer is zero, even where JAX has made an array of it.
    moves = [None if type(move) is ad.Zero or move.dtype == jax.dtypes.float0 else move for move in tangents]
    (parcel, rows, depth, _), slots, moves = static, static.slots(arrays), static.slots(moves)
    if parcel.by_stamps and moves[1] is not None:
        moves[1] = _for_each_path(moves[1], slots[0], depth)
    results = _bind(parcel, rows, slots, depth)
    terms = [_bind(parcel, rows, term, depth) for term in chain_rule.forward_calls(parcel, slots, moves)]
    if not terms:
        return results, list(map(jnp.zeros_like, results))
    return results, [sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True)]


def _transposed(bars: Sequence[Any], *arrays: Any, static: Static) -> list[Any]:
    (parcel, rows, depth, _), slots = static, static.slots(arrays)
    bars = [None if type(bar) is ad.Zero else bar for bar in bars]
    wanted = [isinstance(array, ad.UndefinedPrimal) for array in slots]
    if any(wanted[:G]):
        raise ValueError("linear_transpose needs a linear function: use jax.vjp for those of sigjit")
    found: list[Any] = [None] * len(slots)
    if any(bar is not None for bar in bars):
        for place, term in chain_rule.reverse_calls(parcel, slots, [*bars, None], wanted):
            results = _bind(parcel, rows, term, depth)
            found[place : place + len(results)] = results
    return [
        bar.astype(array.aval.dtype) if is_wanted and bar is not None else None
        for bar, array, is_wanted in zip(found, slots, wanted, strict=True)
        if array is not None
    ]


def _mapped(arrays: Sequence[Any], axes: Sequence[Any], *, static: Static) -> Any:
    (parcel, rows, depth, present), slots, axes = static, static.slots(arrays), static.slots(axes)
    index_arrays = range(parcel.first_index_array, G)
    shared = {index: slots[index][None] for index in index_arrays if present[index] and axes[index] is None}
    others = [None if index in shared else array for index, array in enumerate(slots)]
    wide = jax.vmap(lambda *each: each, axes)(*others)
    results = _bind(parcel, rows, [shared.get(index, array) for index, array in enumerate(wide)], depth + 1)
    return results, [0] * len(results)


_primitive.def_impl(_run_alone)
_primitive.def_abstract_eval(_results)
ad.primitive_jvps[_primitive], ad.primitive_transposes[_primitive] = _forward, _transposed
batching.primitive_batchers[_primitive] = _mapped
mlir.register_lowering(_primitive, lower_to_callback)
mlir.register_lowering(_primitive, lower_for_cpu, platform="cpu")
mlir.register_lowering(_primitive, lower_for_gpu, platform="cuda")
