from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._plan.prepared import Prepared

def sig(
    path: ArrayLike,
    m: int,
    format: int = 0,
    *,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any: ...
def logsig(
    path: ArrayLike,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
) -> Any: ...
