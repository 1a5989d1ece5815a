"""Signatures of JAX arrays, with first and second derivatives, under any of JAX's transformations.

An array on another device makes a round trip through the CPU, unless SIGJIT_GPU keeps it on its GPU.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import nan
from typing import TYPE_CHECKING, Any

from .._base.errors import importing as _importing

with _importing("jax", "sigjit.jax needs JAX", extra="jax"):
    import jax
if jax.__version_info__ < (0, 7, 2):  # an older XLA can abort the process
    raise ImportError('sigjit.jax needs JAX 0.7.2 or later: pip install "sigjit[jax]"')

import jax.numpy as jnp  # noqa: F401  # for the examples

from .. import Prepared, RotationInvariants, Words
from .._paths.path_batch import PathBatch
from .._paths.rules import WindowRule
from .._paths.shapes import IndexArrays
from .._paths.transform import Transform
from ._adapter import SignatureKernel
from ._adapter import adapter as _operations

if TYPE_CHECKING:
    from jax.typing import ArrayLike, DTypeLike

__all__ = [
    "SignatureKernel", "sig", "logsig", "sigjacobian", "rotinv2d",
    "sigcombine", "sigjoin", "sigscale", "siginverse", "sigtologsig", "logsigtosig", "logsigjoin", "logsigcombine",
]  # fmt: skip


def sig(
    path: ArrayLike | Sequence[ArrayLike] | PathBatch,
    m: int | Words,
    format: int = 0,
    *,
    lengths: ArrayLike | Sequence[Any] | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    rectilinear: bool = False,
    order: int | None = None,
    windows: ArrayLike | Sequence[Any] | WindowRule | None = None,
    stamps: ArrayLike | Sequence[Any] | None = None,
    intervals: ArrayLike | Sequence[Any] | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any:
    """`sigjit.sig` with gradients: from shape (..., n, d), or a list of shapes (n_i, d), to shape (..., N).

    The options are those of `sigjit.sig`, but the result is float32 unless ``path`` is float64 or ``dtype`` is named.

    >>> path = jnp.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]])
    >>> jax.grad(lambda path: sig(path, 2)[3])(path).tolist()
    [[-1.0, -0.5], [0.5, -0.5], [0.5, 1.0]]
    """
    transform = Transform.checked(lead_lag, time, basepoint, rectilinear)
    given = IndexArrays(lengths, windows, stamps, intervals)
    return _operations.on_paths("sig", path, m, None, format, transform, given, padded, dtype, workers, order)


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
    rectilinear: bool = False,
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
    transform = Transform.checked(lead_lag, time, basepoint, rectilinear)
    given = IndexArrays(lengths, windows, stamps, intervals)
    return _operations.on_paths("logsig", path, s, methods, format, transform, given, padded, dtype, workers)


def sigcombine(
    a: ArrayLike, b: ArrayLike, d: int, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> jax.Array:
    """`sigjit.sigcombine` with gradients: the signature of a's path followed by b's. All have shape (..., N).

    >>> sigcombine(jnp.array([1.0, 0.5]), jnp.array([2.0, 2.0]), 1, 2).tolist()
    [3.0, 4.5]
    """
    return _operations.on_rows("sigcombine", a, b, m=m, d=d, dtype=dtype, workers=workers)


def logsigtosig(
    logsig: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> jax.Array:
    """`sigjit.logsigtosig` with gradients: from shape (..., L) to (..., N). ``s`` is a level, or prepared with "2".

    >>> logsigtosig(jnp.array([1.0, 1.0, 0.5]), 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    return _operations.on_rows("logsigtosig", logsig, m=s, dtype=dtype, workers=workers)


def sigjoin(
    sigs: ArrayLike,
    segs: ArrayLike,
    m: int,
    fixedLast: ArrayLike = nan,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> jax.Array:
    """`sigjit.sigjoin` with gradients, which also reach ``fixedLast``: from shapes (..., N) and (..., d) to (..., N).

    >>> sigjoin(jnp.array([1.0, 0.5]), jnp.array([2.0]), 2).tolist()
    [3.0, 4.5]
    """
    return _operations.sigjoin(sigs, segs, m, fixedLast, dtype=dtype, workers=workers)


def sigscale(
    sigs: ArrayLike, scales: ArrayLike, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> jax.Array:
    """`sigjit.sigscale` with gradients: from shapes (..., N) and (..., d) to (..., N).

    >>> sigscale(jnp.array([1.0, 0.5]), jnp.array([2.0]), 2).tolist()
    [2.0, 2.0]
    """
    return _operations.on_rows("sigscale", sigs, scales, m=m, dtype=dtype, workers=workers)


def siginverse(
    sigs: ArrayLike, d: int, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> jax.Array:
    """`sigjit.siginverse` with gradients: the signatures of the paths run backwards. Both have shape (..., N).

    >>> siginverse(jnp.array([1.0, 0.5]), 1, 2).tolist()
    [-1.0, 0.5]
    """
    return _operations.on_rows("siginverse", sigs, m=m, d=d, dtype=dtype, workers=workers)


def sigtologsig(
    sigs: ArrayLike,
    s: Prepared | int,
    methods: str | None = None,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> jax.Array:
    """`sigjit.sigtologsig` with gradients: from shape (..., N) to (..., L).

    >>> sigtologsig(jnp.array([1.0, 1.0, 0.5, 1.0, 0.0, 0.5]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _operations.on_rows("sigtologsig", sigs, m=s, methods=methods, dtype=dtype, workers=workers)


def logsigjoin(
    logsigs: ArrayLike,
    segs: ArrayLike,
    s: Prepared | int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> jax.Array:
    """`sigjit.logsigjoin` with gradients: from shapes (..., L) and (..., d) to (..., L).

    >>> logsigjoin(jnp.array([1.0, 0.0, 0.0]), jnp.array([0.0, 1.0]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _operations.on_rows("logsigjoin", logsigs, segs, m=s, dtype=dtype, workers=workers)


def logsigcombine(
    a: ArrayLike, b: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> jax.Array:
    """`sigjit.logsigcombine` with gradients: the log signature of a's path followed by b's. All have shape (..., L).

    >>> logsigcombine(jnp.array([1.0, 0.0, 0.0]), jnp.array([0.0, 1.0, 0.0]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _operations.on_rows("logsigcombine", a, b, m=s, dtype=dtype, workers=workers)


def sigjacobian(path: ArrayLike, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None) -> jax.Array:
    """`sigjit.sigjacobian`: from shape (n, d) to (n, d, N). Its own derivatives take time and memory that grow as n².

    >>> sigjacobian(jnp.array([[0.0], [2.0]]), 2).tolist()
    [[[-1.0, -2.0]], [[1.0, 2.0]]]
    """
    return _operations.on_rows("sigjacobian", path, m=m, dtype=dtype, workers=workers)


def rotinv2d(
    path: ArrayLike | Sequence[ArrayLike] | PathBatch,
    r: RotationInvariants,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> jax.Array:
    """`sigjit.rotinv2d` with gradients: from shape (..., n, 2), or a list of shapes (n_i, 2), to the invariants.

    >>> from sigjit import rotinv2dprepare
    >>> rotinv2d(jnp.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]]), rotinv2dprepare(2, "a")).tolist()
    [1.0, -1.0]
    """
    return _operations.rotinv2d(path, r, dtype=dtype, workers=workers)
