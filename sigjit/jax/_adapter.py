"""The adapter's basic steps, for JAX arrays."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._adapters import parts, running
from .._adapters.adapter import Adapter
from .._adapters.buffers import paths_in
from .._adapters.parcel import G, Parcel, Slots
from .._adapters.parts import InParts
from .._adapters.signature_kernel import DifferentiableKernel
from .._base import arguments
from .._base.arrays import Shape, product
from .._base.errors import InputError
from .._base.gpu_mode import gpu_mode
from .._base.wide import WIDE
from .._paths.narrow_times import float_type, narrow_type
from .._paths.points import real_points
from .._paths.stamps import joined_times, times
from ._constants import with_known_constants
from ._primitive import call
from ._sharding import resharded, spec_of

_GPU = "gpu"
_MOST_COMPILED_PARTS = 16  # XLA takes milliseconds to compile each part of a split


class _JaxAdapter(Adapter[jax.Array]):
    def is_array(self, value: Any) -> bool:
        return isinstance(value, jax.Array)

    def is_float(self, array: Any) -> bool:
        return bool(jnp.issubdtype(array.dtype, jnp.floating))

    def narrow_type(self, value: Any) -> str:
        if not isinstance(value, jax.Array):
            return narrow_type(value)
        return float_type(value.dtype.itemsize, value.dtype == np.float16) if self.is_float(value) else ""

    def real(self, value: Any, name: str) -> Any:
        if isinstance(value, InParts):
            return value
        if isinstance(value, np.ndarray):
            return self.exact(real_points(value, name))
        if not isinstance(value, jax.Array):
            raise TypeError(f"{name} must be a JAX or NumPy array, but it is of type {type(value).__name__}")
        if jnp.iscomplexobj(value):
            raise InputError(f"{name} must hold real numbers, but it holds complex numbers (dtype {value.dtype})")
        return value

    def integers(self, value: Any, name: str) -> Any:
        """Return a NumPy array, unless the values are traced, or are lengths that stay on their GPU."""
        if not (_is_traced(value) or (name == "lengths" and _stays_on_gpu(value))):
            return arguments.integer_array(value, name)
        array = jnp.asarray(value)
        if not jnp.issubdtype(array.dtype, jnp.integer):
            raise InputError(f"{name} must hold integers, but it has dtype {array.dtype}")
        return array

    def times(self, value: Any, name: str) -> Any:
        """Return a NumPy array, unless the values are traced."""
        if not _is_traced(value):
            return times(value, name)
        array = self.real(jnp.asarray(value), name)
        _check_constants(jax.tree.leaves(value), array.dtype, name)
        return array if array.dtype.itemsize >= 4 else array.astype(np.float32 if self.is_float(array) else np.int32)

    def may_vary(self, times: Any) -> bool:
        return _is_traced(times) and self.is_float(times)

    def knowing_constants(self, function: Callable[[Sequence[Any], Sequence[bool]], Any], arrays: Sequence[Any]) -> Any:
        inner = [array.parts if isinstance(array, InParts) else array for array in arrays]
        if sum(map(self.may_vary, inner)) < 2:
            return super().knowing_constants(function, arrays)
        return with_known_constants(function, arrays)

    def join_times(self, arrays: Sequence[Any], name: str) -> Any:
        if not _is_traced(arrays):
            return joined_times(list(arrays), name)
        _check_constants(arrays, jnp.result_type(*arrays), name)
        return self.concatenate(arrays)

    def from_numpy(self, array: Any) -> jax.Array:
        return jnp.asarray(array)

    def exact(self, array: Any) -> Any:
        if array.dtype != WIDE:
            with np.errstate(all="ignore"):
                held = array.astype(jax.dtypes.canonicalize_dtype(array.dtype.newbyteorder("=")), copy=False)
            if held.dtype == array.dtype or np.array_equal(held, array, equal_nan=True):
                return jnp.asarray(held)
        dtype = self.widest_float(array)
        return InParts(jnp.asarray(parts.split(array, dtype)), dtype)

    def to_numpy(self, array: Any) -> Any:
        return np.asarray(array)

    def filled(self, value: Any, like: jax.Array, shape: Shape) -> Any:
        value = self.exact(np.array(value)) if isinstance(value, float) else value
        if isinstance(value, InParts):
            return InParts(jnp.broadcast_to(value.parts, (*shape, parts.PARTS)), value.dtype)
        return jnp.broadcast_to(value, shape)

    def cast(self, array: jax.Array, dtype: Any) -> jax.Array:
        return array.astype(dtype)

    def scaled(self, points: Any, scale: Any) -> Any:
        return jnp.where(is_finite := jnp.isfinite(points), jnp.where(is_finite, points, 0) * scale, points)

    def widest_float(self, like: Any) -> Any:
        return jax.dtypes.canonicalize_dtype(np.float64)

    def known(self, array: Any) -> Any:
        return None if isinstance(array, jax.core.Tracer) else array.tolist()

    def result_dtype(self, arrays: Sequence[jax.Array], dtype: Any) -> Any:
        if dtype is None:
            promoted = jnp.result_type(
                *[array.dtype if isinstance(array, InParts) else array for array in arrays], float
            )
            return promoted if promoted.itemsize >= 4 else np.dtype(np.float32)
        if not jnp.issubdtype(dtype, jnp.floating):
            raise InputError(f"dtype must be a floating-point type, but it is {dtype!r}")
        if np.dtype(dtype) != jax.dtypes.canonicalize_dtype(dtype):
            raise InputError(f"dtype is {np.dtype(dtype)}, which JAX lacks unless jax_enable_x64 is set")
        return np.dtype(dtype)

    def is_double(self, dtype: Any) -> bool:
        return bool(dtype == np.float64)

    def concatenate(self, arrays: Sequence[jax.Array], axis: int = 0) -> jax.Array:
        kept = spec_of(arrays[0])[:axis]
        return jnp.concatenate([resharded(array, kept, arrays[0]) for array in arrays], axis)

    def gathered(self, array: Any) -> Any:
        return resharded(array, (), array)

    def split(self, array: jax.Array, sizes: list[int], axis: int) -> list[jax.Array]:
        cuts = list(accumulate(sizes[:-1]))
        if len(sizes) <= _MOST_COMPILED_PARTS or _is_traced(array) or len(array.devices()) > 1 or _stays_on_gpu(array):
            return list(jnp.split(array, cuts, axis))
        return list(
            jax.device_put(np.split(np.asarray(array), cuts, axis), array.sharding if array.committed else None)
        )

    def apply(self, parcel: Parcel, rows: int, slots: Slots, dtype: Any, *, is_even: bool = True) -> jax.Array:
        running.result_shape(parcel, rows, [None if array is None else array.shape for array in slots[:G]])
        slots = list(slots)
        if parcel.request.takes_paths:
            _check_known_values(parcel, slots)
            slots[1], stamps_dtype = _in_halves(slots[1])
            parcel = parcel._replace(stamps_dtype=stamps_dtype)
        if parcel.intervals:
            slots[3], intervals_dtype = _in_halves(slots[3])
            parcel = parcel._replace(intervals_dtype=intervals_dtype)
        for index in (0, 1, G):
            if slots[index] is not None and slots[index].dtype.itemsize < 4:
                slots[index] = slots[index].astype(np.float32)  # this holds all their values
        # Batch axes are passed as if vmap had made them, since XLA can shard those.
        depth = 0
        if is_even and not (parcel.packed or parcel.listed or parcel.is_unbatched):
            depth = slots[0].ndim - 1 - parcel.request.takes_paths
        if depth and parcel.request.takes_paths:
            paths = product(slots[0].shape[:depth])
            rows = rows // paths if paths != 0 else 0
            for index, own_axes in (1, 1), (3, 2):
                if slots[index] is not None and slots[index].ndim <= own_axes:
                    slots[index] = slots[index].reshape((1,) * depth + slots[index].shape)
        parcel, operands = parts.unwrapped(parcel, slots)
        kept = spec_of(operands[0])[:depth]
        operands = [resharded(array, kept, operands[0]) if self.is_array(array) else array for array in operands]
        result: jax.Array = call(parcel, rows, tuple(operands), depth)[0]
        return result.astype(dtype)


adapter = _JaxAdapter()


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _stays_on_gpu(value: Any) -> bool:
    return isinstance(value, jax.Array) and next(iter(value.devices())).platform == _GPU and gpu_mode() != "off"


def _in_halves(array: Any) -> tuple[Any, str]:
    """Known times go through JAX as pairs of uint32, with their dtype beside them."""
    return (array.view(np.uint32), array.dtype.name) if isinstance(array, np.ndarray) else (array, "")


def _check_constants(items: Sequence[Any], dtype: Any, name: str) -> None:
    """Refuse whole numbers that would change on taking the type of the traced times that they go with."""
    for item in items:
        if not _is_traced(item):
            array = np.asarray(item)
            whole = array[np.isfinite(array) & (array == np.floor(array))]
            with np.errstate(all="ignore"):
                changed = whole[whole.astype(dtype).astype(whole.dtype) != whole]
            if len(changed):
                raise InputError(
                    f"{name} holds {changed[0]}, which the {np.dtype(dtype)} of traced times cannot hold: subtract an "
                    "origin before tracing, or set jax_enable_x64"
                )


def _check_known_values(parcel: Parcel, slots: Slots) -> None:
    """An error from a running call comes late and wrapped, so all that is not traced is checked now."""
    stamps, lengths, pairs = (array if isinstance(array, np.ndarray) else None for array in slots[1:G])
    if parcel.intervals and pairs is not None and _is_traced(slots[1]) and slots[1].dtype == np.int32:
        # Such bounds show that JAX has wrapped the stamps round.
        bounds = pairs[(pairs > -(2.0**63)) & (pairs < 2.0**63 - 1024)]
        _check_constants([np.floor(bounds)], np.int32, "intervals")
    if lengths is None and slots[2] is not None:
        stamps = None  # their padding may hold anything
    if stamps is None and slots[1] is not None:  # so the intervals cannot be compared with them yet
        parcel = parcel._replace(intervals_came_in="")
    if stamps is not None or lengths is not None or pairs is not None:
        shape = slots[0].shape
        if all(isinstance(size, int) for size in shape):
            paths_in(parcel, shape, None, stamps, lengths, pairs)


class SignatureKernel(DifferentiableKernel):
    """`sigjit.SignatureKernel` for JAX arrays, with gradients.

    It is a pytree whose leaves are ``bandwidth``, and ``scale`` if that is a JAX array.
    Results have the type of the paths, and at least float32, unless ``dtype`` names another. The arithmetic is float64.

    >>> line = jnp.array([[0.0], [2.0]])
    >>> print(f"{jax.grad(lambda b: SignatureKernel('rbf', bandwidth=b, level=1)(line))(2.0):.4f}")
    -0.6065
    """

    __module__ = "sigjit.jax"
    _adapter = adapter


def _flatten(kernel: SignatureKernel) -> tuple[list[Any], Any]:
    settings = kernel.get_params()
    leaves = [settings.pop("bandwidth")]
    if isinstance(scale := settings.pop("scale"), jax.Array) or scale is getattr(kernel, "_scale_leaf", kernel):
        return [*leaves, scale], tuple(settings.items())
    scale = np.asarray(scale).tolist()
    return leaves, (*settings.items(), ("scale", tuple(scale) if isinstance(scale, list) else scale))


def _unflatten(settings: Any, leaves: Any) -> SignatureKernel:
    """Skip the checks, since JAX puts placeholders of any type in the leaves."""
    kernel = object.__new__(SignatureKernel)
    vars(kernel).update(settings, bandwidth=leaves[0])
    for scale in leaves[1:]:
        vars(kernel).update(scale=scale, _scale_leaf=scale)
    return kernel


jax.tree_util.register_pytree_node(SignatureKernel, _flatten, _unflatten)
