from typing import Any

from .._base.arrays import Array, ArrayLike, DTypeLike
from .._call.prepared import Prepared
from .._call.words import Words
from .._paths.path_batch import PathBatch
from .._paths.rules import WindowRule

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
