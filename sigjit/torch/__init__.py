"""Signatures of PyTorch tensors, for autograd, `torch.compile` and `torch.func`.

A tensor on another device makes a round trip through the CPU, unless SIGJIT_GPU keeps it on its GPU.
"""

from collections.abc import Sequence
from math import nan
from typing import Any

from .._base.errors import importing as _importing

with _importing("torch", "sigjit.torch needs PyTorch", extra="torch"):
    import torch

from torch import Tensor

from .. import Prepared, RotationInvariants, Words
from .._base.arrays import ArrayLike
from .._paths.path_batch import PathBatch
from .._paths.rules import WindowRule
from .._paths.shapes import IndexArrays
from .._paths.transform import Transform
from ._adapter import adapter as _operations
from ._modules import LogSignature, Signature, SignatureKernel

__all__ = [
    "Signature", "LogSignature", "SignatureKernel", "sig", "logsig", "sigjacobian", "rotinv2d",
    "sigcombine", "sigjoin", "sigscale", "siginverse", "sigtologsig", "logsigtosig", "logsigjoin", "logsigcombine",
]  # fmt: skip


def sig(
    path: Tensor | Sequence[Tensor] | PathBatch,
    m: int | Words,
    format: int = 0,
    *,
    lengths: Tensor | ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    rectilinear: bool = False,
    order: int | None = None,
    windows: Tensor | ArrayLike | WindowRule | None = None,
    stamps: Tensor | ArrayLike | None = None,
    intervals: Tensor | ArrayLike | None = None,
    padded: bool = False,
    dtype: torch.dtype | None = None,
    workers: int | None = None,
) -> Any:
    """`sigjit.sig` with gradients: from shape (..., n, d), or a list of shapes (n_i, d), to shape (..., N).

    The options are those of `sigjit.sig`, but the result is float32 unless ``path`` is float64 or ``dtype`` is named.

    >>> path = torch.tensor([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]], requires_grad=True)
    >>> sig(path, 2)[3].backward()
    >>> path.grad.tolist()
    [[-1.0, -0.5], [0.5, -0.5], [0.5, 1.0]]
    """
    transform = Transform.checked(lead_lag, time, basepoint, rectilinear)
    given = IndexArrays(lengths, windows, stamps, intervals)
    return _operations.on_paths("sig", path, m, None, format, transform, given, padded, dtype, workers, order)


def logsig(
    path: Tensor | Sequence[Tensor] | PathBatch,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: Tensor | ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    rectilinear: bool = False,
    windows: Tensor | ArrayLike | WindowRule | None = None,
    stamps: Tensor | ArrayLike | None = None,
    intervals: Tensor | ArrayLike | None = None,
    padded: bool = False,
    dtype: torch.dtype | None = None,
    workers: int | None = None,
) -> Any:
    """`sigjit.logsig` with gradients: from shape (..., n, d), or a list of shapes (n_i, d), to shape (..., L).

    ``s`` is a prepared object or a level. Every method has a gradient.

    >>> logsig(torch.tensor([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    transform = Transform.checked(lead_lag, time, basepoint, rectilinear)
    given = IndexArrays(lengths, windows, stamps, intervals)
    return _operations.on_paths("logsig", path, s, methods, format, transform, given, padded, dtype, workers)


def sigcombine(
    a: Tensor, b: Tensor, d: int, m: int, *, dtype: torch.dtype | None = None, workers: int | None = None
) -> Tensor:
    """`sigjit.sigcombine` with gradients: the signature of a's path followed by b's. All have shape (..., N).

    >>> sigcombine(torch.tensor([1.0, 0.5]), torch.tensor([2.0, 2.0]), 1, 2).tolist()
    [3.0, 4.5]
    """
    return _operations.on_rows("sigcombine", a, b, m=m, d=d, dtype=dtype, workers=workers)


def logsigtosig(
    logsig: Tensor, s: Prepared | int, *, dtype: torch.dtype | None = None, workers: int | None = None
) -> Tensor:
    """`sigjit.logsigtosig` with gradients: from shape (..., L) to (..., N). ``s`` is a level, or prepared with "2".

    >>> logsigtosig(torch.tensor([1.0, 1.0, 0.5]), 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    return _operations.on_rows("logsigtosig", logsig, m=s, dtype=dtype, workers=workers)


def sigjoin(
    sigs: Tensor,
    segs: Tensor,
    m: int,
    fixedLast: Tensor | float = nan,
    *,
    dtype: torch.dtype | None = None,
    workers: int | None = None,
) -> Tensor:
    """`sigjit.sigjoin` with gradients, which also reach ``fixedLast``: from shapes (..., N) and (..., d) to (..., N).

    >>> sigjoin(torch.tensor([1.0, 0.5]), torch.tensor([2.0]), 2).tolist()
    [3.0, 4.5]
    """
    return _operations.sigjoin(sigs, segs, m, fixedLast, dtype=dtype, workers=workers)


def sigscale(
    sigs: Tensor, scales: Tensor, m: int, *, dtype: torch.dtype | None = None, workers: int | None = None
) -> Tensor:
    """`sigjit.sigscale` with gradients: from shapes (..., N) and (..., d) to (..., N).

    >>> sigscale(torch.tensor([1.0, 0.5]), torch.tensor([2.0]), 2).tolist()
    [2.0, 2.0]
    """
    return _operations.on_rows("sigscale", sigs, scales, m=m, dtype=dtype, workers=workers)


def siginverse(sigs: Tensor, d: int, m: int, *, dtype: torch.dtype | None = None, workers: int | None = None) -> Tensor:
    """`sigjit.siginverse` with gradients: the signatures of the paths run backwards. Both have shape (..., N).

    >>> siginverse(torch.tensor([1.0, 0.5]), 1, 2).tolist()
    [-1.0, 0.5]
    """
    return _operations.on_rows("siginverse", sigs, m=m, d=d, dtype=dtype, workers=workers)


def sigtologsig(
    sigs: Tensor,
    s: Prepared | int,
    methods: str | None = None,
    *,
    dtype: torch.dtype | None = None,
    workers: int | None = None,
) -> Tensor:
    """`sigjit.sigtologsig` with gradients: from shape (..., N) to (..., L).

    >>> sigtologsig(torch.tensor([1.0, 1.0, 0.5, 1.0, 0.0, 0.5]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _operations.on_rows("sigtologsig", sigs, m=s, methods=methods, dtype=dtype, workers=workers)


def logsigjoin(
    logsigs: Tensor, segs: Tensor, s: Prepared | int, *, dtype: torch.dtype | None = None, workers: int | None = None
) -> Tensor:
    """`sigjit.logsigjoin` with gradients: from shapes (..., L) and (..., d) to (..., L).

    >>> logsigjoin(torch.tensor([1.0, 0.0, 0.0]), torch.tensor([0.0, 1.0]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _operations.on_rows("logsigjoin", logsigs, segs, m=s, dtype=dtype, workers=workers)


def logsigcombine(
    a: Tensor, b: Tensor, s: Prepared | int, *, dtype: torch.dtype | None = None, workers: int | None = None
) -> Tensor:
    """`sigjit.logsigcombine` with gradients: the log signature of a's path followed by b's. All have shape (..., L).

    >>> logsigcombine(torch.tensor([1.0, 0.0, 0.0]), torch.tensor([0.0, 1.0, 0.0]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _operations.on_rows("logsigcombine", a, b, m=s, dtype=dtype, workers=workers)


def sigjacobian(path: Tensor, m: int, *, dtype: torch.dtype | None = None, workers: int | None = None) -> Tensor:
    """`sigjit.sigjacobian`: from shape (n, d) to (n, d, N). Its own derivatives take time and memory that grow as n².

    >>> sigjacobian(torch.tensor([[0.0], [2.0]]), 2).tolist()
    [[[-1.0, -2.0]], [[1.0, 2.0]]]
    """
    return _operations.on_rows("sigjacobian", path, m=m, dtype=dtype, workers=workers)


def rotinv2d(
    path: Tensor | Sequence[Tensor] | PathBatch,
    r: RotationInvariants,
    *,
    dtype: torch.dtype | None = None,
    workers: int | None = None,
) -> Tensor:
    """`sigjit.rotinv2d` with gradients: from shape (..., n, 2), or a list of shapes (n_i, 2), to the invariants.

    >>> from sigjit import rotinv2dprepare
    >>> rotinv2d(torch.tensor([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]]), rotinv2dprepare(2, "a")).tolist()
    [1.0, -1.0]
    """
    return _operations.rotinv2d(path, r, dtype=dtype, workers=workers)
