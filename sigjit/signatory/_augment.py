"""A learnt change of a path, as in Bonnier et al., "Deep signature transforms"."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from .. import InputError
from .._base.arguments import flag, integer
from ._checks import check_path, positive
from ._modules import Layer
from ._precision import concatenated, result_dtype


class Augment(Layer):
    """A layer that slides a small network along paths of shape (batch, points, in_channels).

    The result's channels are the path less its first ``kernel_size - 1`` points, time from 0 to 1, and the network's
    last layer. The network is ``convs``, with the activation between its layers. It computes in the type of its
    weights, or as autocast says. The result is at least float32, since half precision would merge steps of time.

    Parameters
    ----------
    in_channels : int
    layer_sizes : the channels of each layer. There may be none
    kernel_size, stride, padding, dilation : those of the first `torch.nn.Conv1d`. The rest take one point at a time
    bias : whether each layer has one
    activation : a function of a tensor
    include_original, include_time : whether the result has those channels

    Raises
    ------
    ValueError : for a size under 1, or nothing to return. In a call: for a wrong shape, too few points, or a stride,
        padding or dilation that leaves the network's result another length than the original channels

    Examples
    --------
    >>> Augment(3, (8, 2), kernel_size=4)(torch.ones(5, 20, 3)).shape
    torch.Size([5, 17, 6])
    """

    _printed = "in_channels", "kernel_size", "include_original", "include_time"

    def __init__(
        self,
        in_channels: int,
        layer_sizes: Iterable[int] | int,
        kernel_size: int,
        stride: int = 1,
        padding: int = 0,
        dilation: int = 1,
        bias: bool = True,
        activation: Callable[[Tensor], Tensor] = torch.nn.functional.relu,
        include_original: bool = True,
        include_time: bool = True,
    ) -> None:
        super().__init__()
        sizes = layer_sizes if isinstance(layer_sizes, Iterable) else [layer_sizes]
        self.layer_sizes = tuple(positive(size, "each of layer_sizes") for size in sizes)
        self.in_channels, self.kernel_size = positive(in_channels, "in_channels"), positive(kernel_size, "kernel_size")
        self.stride, self.padding = positive(stride, "stride"), integer(padding, "padding", 0)
        self.dilation, self.bias = positive(dilation, "dilation"), flag(bias, "bias")
        self.include_original = flag(include_original, "include_original")
        self.include_time = flag(include_time, "include_time")
        if not callable(activation):
            raise TypeError(f"activation must be callable, but it is of type {type(activation).__name__}")
        if not (self.layer_sizes or self.include_original or self.include_time):
            raise InputError("with no layer_sizes, include_original or include_time must be True")
        self.activation = activation
        self.convs = torch.nn.ModuleList()
        before, window = self.in_channels, (self.kernel_size, self.stride, self.padding, self.dilation)
        for size in self.layer_sizes:
            self.convs.append(torch.nn.Conv1d(before, size, *window, bias=self.bias))
            before, window = size, (1, 1, 0, 1)

    def forward(self, x: Tensor) -> Tensor:
        """Augment paths of shape (batch, points, in_channels)."""
        points = self._points_after(x)
        parts = [x[:, self.kernel_size - 1 :]] if self.include_original else []
        if self.include_time:
            # With linspace, a compiled graph would serve only one length.
            time = torch.arange(points, dtype=result_dtype(x), device=x.device) / max(points - 1, 1)
            parts.append(time[:, None].expand(x.shape[0], points, 1))
        if self.layer_sizes:
            hidden, weight = x.transpose(1, 2), next(self.convs.parameters(), x)
            if result_dtype(x) == result_dtype(weight):  # in a model of half precision, a signature is still float32
                hidden = hidden.to(weight.dtype)
            for index, conv in enumerate(self.convs):
                hidden = conv(self.activation(hidden) if index else hidden)
            parts.append(hidden.transpose(1, 2))
        return concatenated(parts, 2)

    def _points_after(self, path: Tensor) -> int:
        """Check a path, and return the length of its result."""
        check_path(path, 1)
        if path.shape[2] != self.in_channels:
            raise InputError(f"path must have in_channels={self.in_channels} channels, but it has {path.shape[2]}")
        points = kept = path.shape[1] - self.kernel_size + 1
        if self.layer_sizes:
            points = (path.shape[1] + 2 * self.padding - self.dilation * (self.kernel_size - 1) - 1) // self.stride + 1
        if points < 1:
            raise InputError(f"path has {path.shape[1]} points, which are too few for kernel_size={self.kernel_size}")
        if self.include_original and points != kept:
            raise InputError(
                f"include_original keeps {max(kept, 0)} points, but with stride={self.stride}, padding={self.padding} "
                f"and dilation={self.dilation} the layers give {points}"
            )
        return points
