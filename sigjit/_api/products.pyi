from typing import Any

from .._base.arrays import Array, ArrayLike, DTypeLike
from .._call.prepared import Prepared

def sigjoin(
    sigs: ArrayLike,
    segs: ArrayLike,
    m: int,
    fixedLast: float = ...,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array: ...
def sigjoinbackprop(
    g: ArrayLike,
    sigs: ArrayLike,
    segs: ArrayLike,
    m: int,
    fixedLast: float = ...,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Any, ...]: ...
def sigscale(
    sigs: ArrayLike, scales: ArrayLike, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array: ...
def sigscalebackprop(
    g: ArrayLike,
    sigs: ArrayLike,
    scales: ArrayLike,
    m: int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Array, ...]: ...
def sigcombine(
    a: ArrayLike, b: ArrayLike, d: int, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array: ...
def sigcombinebackprop(
    g: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    d: int,
    m: int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Array, ...]: ...
def siginverse(
    sigs: ArrayLike, d: int, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array: ...
def logsigtosig(
    logsig: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array: ...
def logsigtosigbackprop(
    g: ArrayLike, logsig: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array: ...
def sigtologsig(
    sigs: ArrayLike,
    s: Prepared | int,
    methods: str | None = None,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array: ...
def logsigcombine(
    a: ArrayLike, b: ArrayLike, s: Prepared | int, *, dtype: DTypeLike | None = None, workers: int | None = None
) -> Array: ...
def logsigjoin(
    logsigs: ArrayLike,
    segs: ArrayLike,
    s: Prepared | int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Array: ...
def logsigjoinbackprop(
    g: ArrayLike,
    logsigs: ArrayLike,
    segs: ArrayLike,
    s: Prepared | int,
    *,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> tuple[Array, ...]: ...
