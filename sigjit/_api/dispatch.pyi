from typing import Any

from .._base.arrays import Array, ArrayLike, DTypeLike
from .._call.operations import Operation
from .._call.prepared import Prepared
from .._call.words import Words
from .._paths.path_batch import PathBatch
from .._paths.rules import WindowRule

class Options:
    def __init__(self, order: Any, *by_position: Any, **by_name: Any) -> None: ...
    def __getattr__(self, name: str) -> Any: ...

def forget_plans() -> None: ...
def values(operation: Operation, operands: tuple[Any, ...], options: Options) -> Array: ...
def gradients(operation: Operation, g: Any, operands: tuple[Any, ...], options: Options) -> tuple[Array, ...]: ...
def sig(
    path: ArrayLike | PathBatch,
    m: int | Words,
    format: int = 0,
    *,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | WindowRule | None = None,
    stamps: ArrayLike | None = None,
    intervals: ArrayLike | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any: ...
def logsig(
    path: ArrayLike | PathBatch,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | WindowRule | None = None,
    stamps: ArrayLike | None = None,
    intervals: ArrayLike | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any: ...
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
def sigbackprop(
    g: ArrayLike,
    path: ArrayLike | PathBatch,
    m: int | Words,
    *,
    format: int = 0,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | WindowRule | None = None,
    stamps: ArrayLike | None = None,
    intervals: ArrayLike | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any: ...
def logsigbackprop(
    g: ArrayLike,
    path: ArrayLike | PathBatch,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | WindowRule | None = None,
    stamps: ArrayLike | None = None,
    intervals: ArrayLike | None = None,
    padded: bool = False,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any: ...
def sigjacobian(path: ArrayLike, m: int, *, dtype: DTypeLike | None = None, workers: int | None = None) -> Array: ...

drop_in_logsig = logsig
drop_in_logsigbackprop = logsigbackprop
