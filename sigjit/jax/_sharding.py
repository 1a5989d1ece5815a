"""Under a mesh with explicit axes, an array's sharding is part of its type, and JAX moves nothing unasked."""

from collections.abc import Sequence
from typing import Any

import jax

from .._adapters.parts import InParts


def spec_of(array: Any) -> tuple[Any, ...]:
    """Return the explicit mesh axes that each axis of an array is spread over."""
    spec: tuple[Any, ...] = ()
    if isinstance(array, jax.Array):
        spec = tuple(jax.typeof(array).sharding.spec)  # type: ignore[attr-defined, unused-ignore]
    return *spec, *[None] * (array.ndim - len(spec))


def resharded(array: Any, leading: Sequence[Any], like: Any) -> Any:
    """Spread an array's first axes in this way over the mesh of `like`, and gather the others."""
    if isinstance(array, InParts):
        return InParts(resharded(array.parts, leading, like), array.dtype)
    spec = [
        None if isinstance(size, int) and size == 1 else mesh_axis
        for mesh_axis, size in zip(leading, array.shape, strict=False)
    ]
    if (*spec, *[None] * (array.ndim - len(spec))) == spec_of(array):
        return array
    mesh = jax.typeof(array if any(spec_of(array)) else like).sharding.mesh  # type: ignore[attr-defined, unused-ignore]
    return jax.sharding.reshard(array, jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(*spec)))  # type: ignore[no-untyped-call, unused-ignore]
