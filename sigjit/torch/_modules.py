"""Layers. Each holds its arguments as attributes, so it pickles and copies like any module."""

from typing import Any

import torch

from .._adapters.signature_kernel import DifferentiableKernel
from .._base import arguments
from .._call.methods import level_of, parse_methods
from .._call.prepared import Prepared
from .._call.words import Words
from .._paths.shapes import IndexArrays
from .._paths.transform import Transform
from ._adapter import adapter
from ._settings import WithTensorSettings

_OPTIONS = {
    "format": 0, "lead_lag": False, "time": False, "basepoint": False, "rectilinear": False, "order": None,
    "windows": None, "intervals": None, "padded": False, "dtype": None, "workers": None,
}  # fmt: skip


class _PathLayer(WithTensorSettings):
    _tensor_settings = "windows", "intervals"
    rectilinear, order = False, None  # in layers that were stored without them

    def _keep(self, given: dict[str, Any]) -> None:
        arguments.result_format(given["format"])
        arguments.flag(given["padded"], "padded")
        for name in _OPTIONS:
            setattr(self, name, given.get(name))
        Transform.of(self)

    def _run(self, operation: str, path: Any, truncation: Any, methods: Any, given: IndexArrays) -> Any:
        given = given if given.has_pairs else given._replace(windows=self.windows, intervals=self.intervals)
        rest = self.format, Transform.of(self), given, self.padded, self.dtype, self.workers, self.order
        return adapter.on_paths(operation, path, truncation, methods, *rest)

    def _described(self, *first: Any) -> str:
        changed = [name for name, default in _OPTIONS.items() if getattr(self, name) is not default]
        return ", ".join([*map(repr, first), *(f"{name}={getattr(self, name)!r}" for name in changed)])


class Signature(_PathLayer):
    """A layer that computes `sig`. It has no parameters.

    >>> layers = torch.nn.Sequential(torch.nn.Linear(5, 2), Signature(3, time=True))
    >>> layers(torch.ones(8, 20, 5)).shape
    torch.Size([8, 39])
    """

    __module__ = "sigjit.torch"

    def __init__(
        self, m: int | Words, format: int = 0, *, lead_lag: bool = False, time: bool = False, basepoint: bool = False,
        rectilinear: bool = False, order: int | None = None, windows: Any = None, intervals: Any = None,
        padded: bool = False, dtype: torch.dtype | None = None, workers: int | None = None,
    ) -> None:  # fmt: skip
        super().__init__()
        self.m = m if isinstance(m, Words) else arguments.level(m)
        order = None if order is None else arguments.integer(order, "order", 1)
        self._keep(locals())

    def forward(
        self, path: Any, lengths: Any = None, *, stamps: Any = None, windows: Any = None, intervals: Any = None
    ) -> Any:
        """Compute `sig` with the layer's options. Any ``windows`` or ``intervals`` replace those of the layer."""
        return self._run("sig", path, self.m, None, IndexArrays(lengths, windows, stamps, intervals))

    def extra_repr(self) -> str:
        return self._described(self.m)


class LogSignature(_PathLayer):
    """A layer that computes `logsig`. ``s`` is a prepared object or a level.

    >>> LogSignature(2)(torch.tensor([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]])).tolist()
    [1.0, 1.0, 0.5]
    """

    __module__ = "sigjit.torch"

    def __init__(
        self, s: Prepared | int, methods: str | None = None, *, format: int = 0, lead_lag: bool = False,
        time: bool = False, basepoint: bool = False, rectilinear: bool = False, windows: Any = None,
        intervals: Any = None, padded: bool = False, dtype: torch.dtype | None = None, workers: int | None = None,
    ) -> None:  # fmt: skip
        super().__init__()
        self.s, self.methods = s if isinstance(s, Prepared) else level_of(s), parse_methods(methods) or None
        self._keep(locals())

    def forward(
        self, path: Any, lengths: Any = None, *, stamps: Any = None, windows: Any = None, intervals: Any = None
    ) -> Any:
        """Compute `logsig` with the layer's options. Any ``windows`` or ``intervals`` replace those of the layer."""
        return self._run("logsig", path, self.s, self.methods, IndexArrays(lengths, windows, stamps, intervals))

    def extra_repr(self) -> str:
        return self._described(self.s, *[self.methods] * bool(self.methods))


class SignatureKernel(WithTensorSettings, DifferentiableKernel):
    """`sigjit.SignatureKernel` for tensors, with gradients. ``bandwidth`` and ``scale`` may be parameters.

    Results have the type of the paths, and at least float32, unless ``dtype`` names another. The arithmetic is float64.

    >>> k = SignatureKernel("rbf", bandwidth=torch.nn.Parameter(torch.tensor(2.0)), level=1)
    >>> line = torch.tensor([[0.0], [2.0]])
    >>> k(line).backward()
    >>> print(f"{k.bandwidth.grad:.4f}")
    -0.6065
    """

    __module__ = "sigjit.torch"
    _adapter = adapter
    _tensor_settings = "bandwidth", "scale"

    def __init__(
        self, static: str = "linear", *, bandwidth: Any = 1.0, scale: Any = 1, level: int | None = None,
        tolerance: float = 1e-6, order: int | None = None, normalize: bool = False, lead_lag: bool = False,
        time: bool = False, basepoint: bool = False, dtype: torch.dtype | None = None, workers: int | None = None,
    ) -> None:  # fmt: skip
        super().__init__()
        DifferentiableKernel.__init__(
            self, static, bandwidth=bandwidth, scale=scale, level=level, tolerance=tolerance, order=order,
            normalize=normalize, lead_lag=lead_lag, time=time, basepoint=basepoint, workers=workers,
            dtype=dtype,  # type: ignore[arg-type]
        )  # fmt: skip

    def forward(self, X: Any, Y: Any = None, *, lengths: Any = None, progress: bool = False) -> Any:
        """Compute the Gram matrix, with the batch axes of ``X`` and then of ``Y``."""
        return DifferentiableKernel.__call__(self, X, Y, lengths=lengths, progress=progress)

    def __setstate__(self, state: dict[str, Any]) -> None:
        has_scale = any("scale" in names for names in (state, state["_buffers"], state["_parameters"]))
        super().__setstate__(state if has_scale else state | {"scale": 1})

    def extra_repr(self) -> str:
        return DifferentiableKernel.__repr__(self).partition("(")[2][:-1]
