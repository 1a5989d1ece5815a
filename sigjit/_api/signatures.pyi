from typing import Any, TypeAlias, Unpack

from .._base.arrays import Array, ArrayLike
from .._call.prepared import Prepared
from .._call.words import Words
from .._paths.events import Events
from .._paths.path_batch import PathBatch
from .._paths.rules import WindowRule
from .products import Execution

class _PathOptions(Execution, total=False):
    lengths: ArrayLike | None
    lead_lag: bool
    time: bool
    basepoint: bool
    rectilinear: bool
    windows: ArrayLike | WindowRule | None
    stamps: ArrayLike | None
    intervals: ArrayLike | None
    padded: bool
    out: Array | None

_Paths: TypeAlias = ArrayLike | PathBatch

def sig(
    path: _Paths | Events,
    m: int | Words,
    format: int = 0,
    *,
    order: int | None = None,
    sparse: bool = False,
    **options: Unpack[_PathOptions],
) -> Any: ...
def logsig(
    path: _Paths | Events,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    **options: Unpack[_PathOptions],
) -> Any: ...
def sigbackprop(
    g: ArrayLike,
    path: _Paths,
    m: int | Words,
    *,
    format: int = 0,
    order: int | None = None,
    **options: Unpack[_PathOptions],
) -> Any: ...
def logsigbackprop(
    g: ArrayLike, path: _Paths, s: Prepared | int, methods: str | None = None, *, format: int = 0,
    **options: Unpack[_PathOptions],
) -> Any: ...  # fmt: skip
def sigjacobian(path: ArrayLike, m: int, **execution: Unpack[Execution]) -> Array: ...

drop_in_logsig = logsig
drop_in_logsigbackprop = logsigbackprop
