"""Operations on rows of signatures and log signatures.

Arrays are two-dimensional. An operation that is given `upstream` returns the gradients of its inputs instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, DType
from .._algebra.series import log_coefficients
from .._algebra.sizes import signature_length
from .._jit.compiler import host
from .._jit.target import Target
from .._kernels.base import Map
from .._kernels.jacobian import JacobianJob
from .._kernels.maps import BinaryMap, Combine, Inverse, Join, Series
from .._kernels.rows import RowJob
from . import costs, generated, threads
from .drivers import with_fallback
from .lie import Lie
from .limits import require_rows
from .planner import target_for_rows

BinaryKind = Callable[[int, int, bool], BinaryMap]

FLOAT64 = np.dtype(np.float64)
_FEWEST_ROWS_IN_LANES = 4


class Execution(NamedTuple):
    """The type of the results, and the most threads to use."""

    dtype: DType = FLOAT64
    workers: int | None = None

    def in_float64(self) -> Execution:
        return Execution(FLOAT64, self.workers)

    def rounded(self, array: Array) -> Array:
        with np.errstate(all="ignore"):  # float32 overflows to inf in silence, as in the kernels
            return array.astype(self.dtype, copy=False)


def _apply(
    operation: Map, inputs: Sequence[Array], nanoseconds: float, how: Execution, target: Target | None = None
) -> list[Array]:
    """`nanoseconds` is for each row."""
    count, widths = len(inputs[0]), operation.widths[operation.inputs :]
    require_rows(count, sum(widths), how.dtype.itemsize, "a result")
    outputs = [np.empty((count, width), how.dtype) for width in widths]
    if count:
        mover = generated.mover(target, operation.lanes, operation.itemsize)
        threads.run(RowJob(operation, mover, [*inputs, *outputs], count), count * nanoseconds * 1e-9, how.workers)
    return outputs


@lru_cache(maxsize=generated.KERNELS_KEPT)
def _binary_map(kind: BinaryKind, d: int, m: int, gradient: bool) -> tuple[Map, float]:
    work = costs.join(d, m if kind is Combine or d == 1 else min(m, 3)) + 0.5 * signature_length(d, m)
    return kind(d, m, gradient), work * (1 + 2 * gradient)


@lru_cache(maxsize=generated.KERNELS_KEPT)
def small_binary_map(kind: BinaryKind, d: int, m: int, gradient: bool) -> tuple[Map, int] | None:
    """The map, and the most rows that need neither threads nor a look at memory; None if d or m needs a look."""
    if d < 1 or not 0 < m < 32 or signature_length(d, m) > 2**16:
        return None
    operation, nanoseconds = _binary_map(kind, d, m, gradient)
    return operation, int(2e9 * threads.SECONDS_PER_THREAD / nanoseconds)


def binary(
    kind: BinaryKind,
    d: int,
    m: int,
    a: Array,
    b: Array,
    how: Execution,
    upstream: Array | None = None,
) -> list[Array]:
    operation, nanoseconds = _binary_map(kind, d, m, upstream is not None)
    return _apply(operation, [a, b] if upstream is None else [a, b, upstream], nanoseconds, how)


def _apply_series(
    in_cython: Callable[[bool], Map],
    in_lanes: Callable[[Target, bool], Map] | None,
    inputs: Array,
    upstream: Array | None,
    nanoseconds: float,
    how: Execution,
) -> Array:
    """The two maps take a flag that asks for the gradient. The one in lanes is for calls that repay compiling."""
    gradient = upstream is not None
    arrays = [inputs] if upstream is None else [inputs, upstream]
    nanoseconds *= 1 + 2 * gradient

    def run() -> Array:
        if in_lanes and len(inputs) >= _FEWEST_ROWS_IN_LANES and (target := target_for_rows(len(inputs) * nanoseconds)):
            return _apply(in_lanes(target, gradient), arrays, nanoseconds / 4, how, target)[0]
        return _apply(in_cython(gradient), arrays, nanoseconds, how)[0]

    return with_fallback(run)


def logarithm(lie: Lie, expanded: bool, sigs: Array, how: Execution, upstream: Array | None = None) -> Array:
    def in_lanes(target: Target, gradient: bool) -> Map:
        return lie.log_map_in_lanes(target, 8, expanded, gradient)

    vectorised = in_lanes if costs.logarithm_is_generated(lie.d, lie.m) else None
    nanoseconds = costs.logarithm(lie.d, lie.m, expanded)
    return _apply_series(partial(lie.log_map, expanded), vectorised, sigs, upstream, nanoseconds, how)


def tensor_logarithm(d: int, m: int, tensors: Array, how: Execution) -> Array:
    """Unlike `logarithm`, this holds for tensors that are no path's signature, such as a mean of signatures."""
    return _apply(Series(d, log_coefficients(m), False), [tensors], costs.logarithm(d, m, expanded=True), how)[0]


def exponential(lie: Lie, logsigs: Array, how: Execution, upstream: Array | None = None) -> Array:
    require_rows(len(logsigs) if upstream is None else 1, lie.signature_length, how.dtype.itemsize, "a signature")
    if lie.d == 1:  # this is one segment, and the series' coefficients would underflow from level 178
        return binary(Join, 1, lie.m, np.zeros((len(logsigs), lie.m)), logsigs, how, upstream)[-1]
    vectorised = lie.exp_map_in_lanes if costs.exponential_is_generated(lie.d, lie.m) else None
    nanoseconds = 2 * costs.logarithm(lie.d, lie.m, expanded=True)
    return _apply_series(lie.exp_map, vectorised, logsigs, upstream, nanoseconds, how)


def fold_logs(lie: Lie, logsigs: Array, pieces: int, how: Execution) -> Array:
    """The BCH product of each run of `pieces` rows, a power of two, taken in pairs."""
    for _ in range(pieces.bit_length() - 1):
        logsigs = combine_logs(lie, "O", logsigs[::2].copy(), logsigs[1::2].copy(), how)
    return logsigs


def combine_logs(lie: Lie, method: str, a: Array, b: Array, how: Execution) -> Array:
    """For "C" and "O" by the BCH formula, and otherwise by way of the signatures."""
    if method in ("C", "O"):
        return _apply(lie.combine_map(), [a, b], costs.interpreted(lie.d, lie.m if lie.d > 1 else 1), how)[0]
    exact = how.in_float64()
    sigs = binary(Combine, lie.d, lie.m, exponential(lie, a, exact), exponential(lie, b, exact), exact)[0]
    return logarithm(lie, False, sigs, how)


def join_log(
    lie: Lie, method: str, logsigs: Array, segments: Array, how: Execution, upstream: Array | None = None
) -> list[Array]:
    """Append a segment by the program of "C" or "O", or else by way of the signature."""
    if method in ("C", "O"):
        inputs = [logsigs, segments] if upstream is None else [logsigs, segments, upstream]
        nanoseconds = lie.program().operation_count * (len(inputs) - 1.5)

        def run() -> list[Array]:
            target = host() if method == "C" else None
            return _apply(
                lie.append_map(target, len(logsigs) > 2, upstream is not None), inputs, nanoseconds, how, target
            )

        return with_fallback(run)
    exact = how.in_float64()
    before = exponential(lie, logsigs, exact)
    after = binary(Join, lie.d, lie.m, before, segments, exact)[0]
    if upstream is None:
        return [logarithm(lie, False, after, how)]
    after_bar = logarithm(lie, False, after, exact, upstream)
    before_bar, segments_bar = binary(Join, lie.d, lie.m, before, segments, exact, after_bar)
    return [exponential(lie, logsigs, how, before_bar), how.rounded(segments_bar)]


def inverse(d: int, m: int, sigs: Array, how: Execution) -> Array:
    return _apply(Inverse(d, m, False), [sigs], 2 * sigs.shape[1], how)[0]


def jacobian(points: Array, m: int, how: Execution) -> Array:
    n, d = points.shape
    out = np.empty((n, d, signature_length(d, m)))
    with np.errstate(all="ignore"):
        job = JacobianJob(m, np.diff(points.astype(np.float64), axis=0), out)
    threads.run(job, 5 * n * d * costs.join(d, m) * 1e-9, how.workers, out.nbytes)
    return how.rounded(out)
