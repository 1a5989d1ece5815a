"""The functions as layers. They have no parameters, and hold their arguments as attributes."""

from typing import Any

import torch
from torch import Tensor

from .._base.arguments import flag
from .._base.errors import check_pickle_format
from ._checks import checked_sizes, method_of, positive
from ._functions import logsignature, signature, signature_to_logsignature

_PICKLE_FORMAT = 1


class Layer(torch.nn.Module):
    """A module that prints its arguments, and whose pickle has a format number."""

    _printed: tuple[str, ...] = ()

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in self._printed)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "module": super().__getstate__()}  # type: ignore[no-untyped-call]

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        super().__setstate__(state["module"])  # type: ignore[no-untyped-call]


class Signature(Layer):
    """A layer that computes `signature`.

    Parameters
    ----------
    depth, stream, inverse, scalar_term : as for `signature`

    Raises
    ------
    ValueError : for a depth under 1

    Examples
    --------
    >>> Signature(3)(torch.ones(8, 20, 2), basepoint=True).shape
    torch.Size([8, 14])
    """

    _printed = "depth", "stream", "inverse", "scalar_term"

    def __init__(self, depth: int, stream: bool = False, inverse: bool = False, scalar_term: bool = False) -> None:
        super().__init__()
        self.depth, self.stream = positive(depth, "depth"), flag(stream, "stream")
        self.inverse, self.scalar_term = flag(inverse, "inverse"), flag(scalar_term, "scalar_term")

    def forward(self, path: Tensor, basepoint: bool | Tensor = False, initial: Tensor | None = None) -> Tensor:
        """Compute `signature` with the layer's options."""
        return signature(path, self.depth, self.stream, basepoint, self.inverse, initial, self.scalar_term)


class LogSignature(Layer):
    """A layer that computes `logsignature`.

    Parameters
    ----------
    depth, stream, inverse, mode : as for `logsignature`

    Raises
    ------
    ValueError : for a depth under 1, or an unknown mode

    Examples
    --------
    >>> LogSignature(3, stream=True)(torch.ones(8, 20, 2)).shape
    torch.Size([8, 19, 5])
    """

    _printed = "depth", "stream", "inverse", "mode"

    def __init__(self, depth: int, stream: bool = False, inverse: bool = False, mode: str = "words") -> None:
        super().__init__()
        method_of(mode)
        self.depth, self.stream = positive(depth, "depth"), flag(stream, "stream")
        self.inverse, self.mode = flag(inverse, "inverse"), mode

    def prepare(self, in_channels: int) -> None:
        """Work out the algebra for paths of so many channels now. Otherwise the first call does that."""
        path = torch.zeros(1, 2, positive(in_channels, "in_channels"), device="cpu")
        logsignature(path, self.depth, self.stream, mode=self.mode)

    def forward(self, path: Tensor, basepoint: bool | Tensor = False) -> Tensor:
        """Compute `logsignature` with the layer's options."""
        return logsignature(path, self.depth, self.stream, basepoint, self.inverse, self.mode)


class SignatureToLogSignature(Layer):
    """A layer that computes `signature_to_logsignature`.

    Parameters
    ----------
    channels, depth, stream, mode, scalar_term : as for `signature_to_logsignature`

    Raises
    ------
    ValueError : for channels or a depth under 1, or an unknown mode

    Examples
    --------
    >>> SignatureToLogSignature(2, 2)(torch.tensor([[1.0, 1.0, 0.5, 1.0, 0.0, 0.5]])).tolist()
    [[1.0, 1.0, 0.5]]
    """

    _printed = "channels", "depth", "stream", "mode", "scalar_term"

    def __init__(
        self, channels: int, depth: int, stream: bool = False, mode: str = "words", scalar_term: bool = False
    ) -> None:
        super().__init__()
        method_of(mode)
        self.channels, self.depth = checked_sizes(channels, depth)
        self.stream, self.mode, self.scalar_term = flag(stream, "stream"), mode, flag(scalar_term, "scalar_term")

    def forward(self, signature: Tensor) -> Tensor:
        """Compute `signature_to_logsignature` with the layer's options."""
        return signature_to_logsignature(signature, self.channels, self.depth, self.stream, self.mode, self.scalar_term)
