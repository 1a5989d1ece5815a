"""Signatures of JAX arrays, for `jit`, `grad` and `vmap`.

The kernels run on the CPU, in a callback. An array on another device is copied there, and its result is copied back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NoReturn

try:
    import jax
except ModuleNotFoundError as error:
    if error.name != "jax":
        raise
    raise ModuleNotFoundError('sigjit.jax needs JAX: pip install "sigjit[jax]"', name="jax") from None

import jax.numpy as jnp
import numpy as np

from . import Prepared, Words
from ._adapters import requests
from ._adapters.adapter import Adapter
from ._adapters.requests import Operands, Request
from ._api import arguments
from ._api.arguments import InputError
from ._api.path_batch import PathBatch
from ._api.stamps import joined_times, times
from ._api.windows import WindowRule

if TYPE_CHECKING:
    from jax.typing import ArrayLike, DTypeLike

__all__ = ["logsig", "logsigtosig", "sig", "sigcombine"]


def sig(
    path: ArrayLike | Sequence[ArrayLike] | PathBatch,
    m: int | Words,
    format: int = 0,
    *,
    lengths: ArrayLike | Sequence[Any] | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | Sequence[Any] | WindowRule | None = None,
    stamps: ArrayLike | Sequence[Any] | None = None,
    intervals: ArrayLike | Sequence[Any] | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any:
    """`sigjit.sig` with gradients: from shape (..., n, d), or a list of shapes (n_i, d), to shape (..., N).

    The options are those of `sigjit.sig`, but ``dtype`` defaults to that of ``path``.

    >>> path = jnp.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]])
    >>> jax.grad(lambda path: sig(path, 2)[3])(path).tolist()
    [[-1.0, -0.5], [0.5, -0.5], [0.5, 1.0]]
    """
    return _adapter.on_paths(
        "sig", path, m, None, format, lengths=lengths, lead_lag=lead_lag, time=time, basepoint=basepoint,
        windows=windows, stamps=stamps, intervals=intervals, padded=padded, dtype=dtype, workers=workers,
    )  # fmt: skip


def logsig(
    path: ArrayLike | Sequence[ArrayLike] | PathBatch,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: ArrayLike | Sequence[Any] | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | Sequence[Any] | WindowRule | None = None,
    stamps: ArrayLike | Sequence[Any] | None = None,
    intervals: ArrayLike | Sequence[Any] | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any:
    """`sigjit.logsig` with gradients: from shape (..., n, d), or a list of shapes (n_i, d), to shape (..., L).

    ``s`` is a prepared object or a level. Every method has a gradient.

    >>> logsig(jnp.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _adapter.on_paths(
        "logsig", path, s, methods, format, lengths=lengths, lead_lag=lead_lag, time=time, basepoint=basepoint,
        windows=windows, stamps=stamps, intervals=intervals, padded=padded, dtype=dtype, workers=workers,
    )  # fmt: skip


def sigcombine(
    a: ArrayLike, b: ArrayLike, d: int, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> jax.Array:
    """`sigjit.sigcombine` with gradients: the signature of a's path followed by b's. All have shape (..., N).

    >>> sigcombine(jnp.array([1.0, 0.5]), jnp.array([2.0, 2.0]), 1, 2).tolist()
    [3.0, 4.5]
    """
    return _adapter.on_rows("sigcombine", a, b, order=m, d=d, dtype=dtype, workers=workers)


def logsigtosig(
    logsig: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> jax.Array:
    """`sigjit.logsigtosig` with gradients: from shape (..., L) to (..., N). ``s`` is a level, or prepared with "2".

    >>> logsigtosig(jnp.array([1.0, 1.0, 0.5]), 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    return _adapter.on_rows("logsigtosig", logsig, order=s, dtype=dtype, workers=workers)


class _JaxAdapter(Adapter[jax.Array]):
    def real(self, value: Any, name: str) -> jax.Array:
        if isinstance(value, np.ndarray):
            return jnp.asarray(arguments.real_array(value, name))
        if not isinstance(value, jax.Array):
            raise TypeError(f"{name} must be a JAX or NumPy array, but it is of type {type(value).__name__}")
        if jnp.iscomplexobj(value):
            raise InputError(f"{name} must hold real numbers, but it holds complex numbers (dtype {value.dtype})")
        return value

    def integers(self, value: Any, name: str) -> Any:
        """A NumPy array, unless the values are traced."""
        if not _is_traced(value):
            return arguments.integer_array(value, name)
        array = jnp.asarray(value)
        if not jnp.issubdtype(array.dtype, jnp.integer):
            raise InputError(f"{name} must hold integers, but it has dtype {array.dtype}")
        return array

    def times(self, value: Any, name: str) -> Any:
        """A NumPy array, unless the values are traced."""
        return jax.lax.stop_gradient(self.real(jnp.asarray(value), name)) if _is_traced(value) else times(value, name)

    def join_times(self, arrays: Sequence[Any], name: str) -> Any:
        return jnp.concatenate(arrays) if _is_traced(arrays) else joined_times(list(arrays), name)

    def from_numpy(self, array: Any) -> jax.Array:
        return jnp.asarray(array)

    def known(self, array: Any) -> Any:
        return None if isinstance(array, jax.core.Tracer) else array.tolist()

    def result_dtype(self, arrays: Sequence[jax.Array], dtype: Any) -> Any:
        if dtype is None:
            return jnp.result_type(*arrays, float)
        if not jnp.issubdtype(dtype, jnp.floating):
            raise InputError(f"dtype must be a floating-point type, but it is {dtype!r}")
        if np.dtype(dtype) != jax.dtypes.canonicalize_dtype(dtype):
            raise InputError(f"dtype is {np.dtype(dtype)}, which JAX lacks unless jax_enable_x64 is set")
        return np.dtype(dtype)

    def is_double(self, dtype: Any) -> bool:
        return bool(dtype == np.float64)

    def concatenate(self, arrays: Sequence[jax.Array]) -> jax.Array:
        return jnp.concatenate(arrays)

    def split(self, array: jax.Array, sizes: list[int], axis: int) -> list[jax.Array]:
        return list(jnp.split(array, list(accumulate(sizes[:-1])), axis))

    def apply(self, request: Request, rows: int, operands: Operands, dtype: Any) -> jax.Array:
        shape = requests.result_shape(request, rows, [None if array is None else array.shape for array in operands])
        first, second, lengths, pairs = operands
        if request.function in ("sig", "logsig"):
            _check_known_values(request, operands)
            second, stamps_dtype = _in_halves(second)
            pairs, intervals_dtype = _in_halves(pairs) if request.intervals else (pairs, "")
            request = request._replace(stamps_dtype=stamps_dtype, intervals_dtype=intervals_dtype)
        else:
            second = _readable(second, request)
        result: jax.Array = _run_values(request, shape, (_readable(first, request), second, lengths, pairs))
        return result.astype(dtype)


_adapter = _JaxAdapter()


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _readable(array: Any, request: Request) -> Any:
    return array if array is None or array.dtype in (np.float32, np.float64) else array.astype(request.dtype)


def _in_halves(array: Any) -> tuple[Any, str]:
    """Known times go through JAX as pairs of uint32, with their dtype beside them."""
    return (array.view(np.uint32), array.dtype.name) if isinstance(array, np.ndarray) else (array, "")


def _check_known_values(request: Request, operands: Operands) -> None:
    """An error from a callback comes late and wrapped, so all that is not traced is checked now."""
    stamps, lengths, pairs = (array if isinstance(array, np.ndarray) else None for array in operands[1:])
    if lengths is None and operands[2] is not None:
        stamps = None  # their padding may hold anything
    if stamps is not None or lengths is not None or pairs is not None:
        requests.stand_in_batch(request, operands[0].shape, (stamps, lengths, pairs))


def _on_host(function: Callable[[list[Any], int], Any], result: Any, arrays: Operands) -> Any:
    """Call `function` with NumPy arrays and the number of axes that vmap has put before each."""
    axes = arrays[0].ndim

    def callback(*given: Any) -> Any:
        return function([None if array is None else np.asarray(array) for array in given], given[0].ndim - axes)

    return jax.pure_callback(callback, result, *arrays, vmap_method="expand_dims")


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _values(request: Request, shape: tuple[int, ...], operands: Operands) -> Any:
    result = jax.ShapeDtypeStruct(shape, request.dtype)  # type: ignore[no-untyped-call]
    return _on_host(lambda arrays, depth: requests.values(request, shape[0], arrays, depth), result, operands)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gradients(request: Request, arrays: Operands) -> Any:
    reals = arrays[: request.gradient_count]
    result = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in reals]  # type: ignore[no-untyped-call]
    return _on_host(lambda given, depth: requests.gradients(request, given[:4], given[4], depth), result, arrays)


def _forward(request: Request, shape: tuple[int, ...], operands: Operands) -> tuple[Any, Operands]:
    return _values(request, shape, operands), operands


def _backward(request: Request, shape: tuple[int, ...], operands: Operands, g: Any) -> tuple[Any, ...]:
    found = _run_gradients(request, (*operands, g))
    return ((*found, *[None] * (len(operands) - len(found))),)


def _refuse_second_derivatives(*_: Any) -> NoReturn:
    raise NotImplementedError(requests.NO_SECOND_DERIVATIVES)


_values.defvjp(_forward, _backward)
_gradients.defjvp(_refuse_second_derivatives)
# Under jit, a call that has been seen before is not compiled again, and NumPy arrays that vmap maps over become
# JAX's own before they reach a custom rule, which would fail on them.
_run_values = jax.jit(_values, static_argnums=(0, 1))
_run_gradients = jax.jit(_gradients, static_argnums=0)
