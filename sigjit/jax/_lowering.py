"""How XLA runs the primitive: through its foreign function interface, or else through a callback on the host."""

import atexit
import math
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir

from .._adapters import chain_rule, running
from .._adapters.parcel import G, Parcel, directions_in
from .._base.gpu_mode import gpu_mode
from . import _xla, _xla_calls

_TARGET = "sigjit"


class Static(NamedTuple):
    """The primitive's one parameter. Its arrays are the slots that are `present`, with `depth` batch axes."""

    parcel: Parcel
    rows: Any
    depth: int
    present: tuple[bool, ...]

    def slots(self, items: Sequence[Any]) -> list[Any]:
        given = iter(items)
        return [next(given) if is_present else None for is_present in self.present]


def _refuse_tangents_of_kernels(static: Static, values: Sequence[Any]) -> None:
    """Reverse mode traces such a tangent too, but transposes it."""
    if static.parcel.samples and directions_in(static.slots(values)):
        raise chain_rule.refusal(static.parcel)


def lower_to_callback(context: Any, *values: Any, static: Static) -> Any:
    _refuse_tangents_of_kernels(static, values)
    kinds = [(kind.shape, kind.dtype) for kind in context.avals_in]

    def callback(*words: Any) -> list[Any]:
        arrays = [np.ravel(raw).view(dtype).reshape(shape) for raw, (shape, dtype) in zip(words, kinds, strict=True)]
        results = running.run(static.parcel, static.rows, static.slots(arrays), static.depth).arrays
        return [np.ravel(result).view(np.uint8) for result in results]

    # The arrays travel as bytes, since the callback's thread would round 64-bit ones unless it has enable_x64 too.
    def run(*arrays: Any) -> list[Any]:
        sizes = [jax.ShapeDtypeStruct((kind.size * kind.dtype.itemsize,), np.uint8) for kind in context.avals_out]  # type: ignore[no-untyped-call]
        results = jax.pure_callback(callback, sizes, *(array.ravel().view(np.uint8) for array in arrays))
        return [raw.view(kind.dtype).reshape(kind.shape) for raw, kind in zip(results, context.avals_out, strict=True)]

    return mlir.lower_fun(run, multiple_results=True)(context, *values)


def lower_for_cpu(context: Any, *values: Any, static: Static) -> Any:
    jax.devices("cpu")  # this starts its client
    if not _xla.knows_version():
        return lower_to_callback(context, *values, static=static)
    _refuse_tangents_of_kernels(static, values)
    operands, roles, attributes, depth = list(values), [_xla_calls.PRESENT] * len(values), None, static.depth
    if axes := _sharded_axes(context, static):
        batch = context.avals_in[0].shape[:depth]
        for index, kind in enumerate(context.avals_in):
            if kind.shape[:depth] != batch:
                wide = ir.RankedTensorType.get((*batch, *kind.shape[depth:]), values[index].type.element_type)
                operands[index] = stablehlo.broadcast_in_dim(wide, values[index], list(range(kind.ndim)))
                roles[index] = _xla_calls.REPEATED if kind.shape[:depth] == (1,) * depth else roles[index]
        attributes = _sharding_attributes(context, axes)
    text = _xla_calls.call_text(
        static.parcel, depth, "".join(role or _xla_calls.ABSENT for role in static.slots(roles))
    )
    return jax.ffi.ffi_lowering(_TARGET, extra_attributes=attributes)(context, *operands, request=text)


def lower_for_gpu(context: Any, *values: Any, static: Static) -> Any:
    if gpu_mode() != "off":
        from ._gpu import planned

        if (run := planned(static.parcel, static.slots(context.avals_in), static.depth)) is not None:
            return mlir.lower_fun(run, multiple_results=True)(context, *values)
    return lower_to_callback(context, *values, static=static)


def _sharded_axes(context: Any, static: Static) -> int:
    """Count the leading axes along which XLA may share the call among devices."""
    axes, batch, depth = context.module_context.axis_context, context.avals_in[0].shape[: static.depth], static.depth
    if hasattr(axes, "manual_axes"):
        devices = math.prod(size for name, size in axes.mesh.shape.items() if name not in axes.manual_axes)
    else:
        devices = getattr(axes, "num_devices", 1)
    is_static = all(isinstance(size, int) for kind in (*context.avals_in, *context.avals_out) for size in kind.shape)
    if devices == 1 or not is_static:
        return 0
    index_arrays = static.slots(context.avals_in)[static.parcel.first_index_array : G]
    if all(kind is None or kind.shape[:depth] == (1,) * depth for kind in index_arrays):
        return depth
    # XLA pads uneven shards with anything, which as lengths, stamps or windows would be an error.
    return next((axis for axis, size in enumerate(batch) if size % devices), depth)


def _sharding_attributes(context: Any, depth: int) -> dict[str, Any]:
    """Tell XLA's partitioners that all the arrays share their batch axes, and that no other axis is shared."""
    attributes = {"mhlo.frontend_attributes": ir.DictAttr.get({"num_batch_dims": ir.StringAttr.get(str(depth))})}
    if not jax.config.jax_use_shardy_partitioner:  # type: ignore[attr-defined]
        return attributes
    sizes = list(context.avals_in[0].shape[:depth])

    def name(factor: int) -> str:
        return chr(ord("i") + factor) if factor < 18 else f"z_{factor - 17}"

    def factors(kind: Any) -> str:
        inner = range(len(sizes), len(sizes) + kind.ndim - depth)
        sizes.extend(kind.shape[depth:])
        return f"[{', '.join(map(name, (*range(depth), *inner)))}]"

    operands, results = (", ".join(map(factors, kinds)) for kinds in (context.avals_in, context.avals_out))
    listed = ", ".join(f"{name(factor)}={size}" for factor, size in enumerate(sizes))
    rule = ir.Attribute.parse(f"#sdy.op_sharding_rule<({operands})->({results}) {{{listed}}}, custom>")
    return attributes | {"sdy.sharding_rule": rule}


# JAX has no public way to do this. Without it, `jax.export` asks for a check to be disabled.
with suppress(ImportError, AttributeError):
    import_module("jax._src.export._export")._CUSTOM_CALL_TARGETS_GUARANTEED_STABLE.add(_TARGET)
# An exported program needs the handler, and never passes through the lowering.
jax.ffi.register_ffi_target(_TARGET, _xla.handler(_xla_calls.run_on_buffers), platform="cpu")
jax.ffi.register_ffi_target_as_batch_partitionable(_TARGET)
atexit.register(_xla.close)
