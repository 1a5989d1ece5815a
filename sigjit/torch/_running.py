"""Run requests for tensors that hold their own numbers."""

import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from .._adapters import running
from .._adapters.parcel import Parcel, Slots
from .._base.arguments import worker_count
from .._base.gpu_mode import gpu_mode

_UNTRACED_TYPES = Tensor, torch.nn.Parameter
# PyTorch has no public way to ask whether anything is watching. Without these, every call goes by the operator.
_WATCHERS: list[Any] = [
    getattr(torch._C, name, lambda: True)
    for name in ("_are_functorch_transforms_active", "_len_torch_dispatch_stack", "_is_tracing")
]
_has_storage = getattr(torch._C, "_has_storage", lambda tensor: False)


def may_hide_derivatives() -> bool:
    """Tell whether `torch.func` or forward mode is at work, which follow tensors that do not `require_grad`."""
    return bool(_WATCHERS[0]()) or getattr(forward_ad, "_current_level", 0) >= 0


def are_untraced(tensors: Slots) -> bool:
    """Tell whether these hold ordinary numbers, and no transformation or mode needs to see the operation."""
    if may_hide_derivatives() or _WATCHERS[1]() or _WATCHERS[2]():
        return False
    for tensor in tensors:
        if tensor is not None and not (
            type(tensor) in _UNTRACED_TYPES and (tensor.is_cpu or tensor.is_cuda) and _has_storage(tensor)
        ):
            return False
    return not torch.overrides.has_torch_function(tensors)


def untraced(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the compiler out of a kernel. `torch.library.custom_op` imports it to do so, which takes seconds."""
    disabled = cache(torch.compiler.disable)

    def call(*arguments: Any) -> Any:
        return (disabled(kernel) if "torch._dynamo" in sys.modules else kernel)(*arguments)

    return call


def _default_workers() -> int | None:
    """The core only ever takes fewer threads for PyTorch's sake. Here they also rise above OMP_NUM_THREADS."""
    threads = torch.get_num_threads()
    if threads == 1 or "OMP_NUM_THREADS" not in os.environ or os.environ.get("SIGJIT_NUM_THREADS"):
        return None
    return min(threads, worker_count(-1) or 1)


def is_for_gpu(tensor: Tensor) -> bool:
    return tensor.is_cuda and gpu_mode() != "off"


@untraced
def run(parcel: Parcel, rows: int, slots: Slots, depth: int) -> list[Tensor]:
    if is_for_gpu(slots[0]):
        from ._gpu import run_on_gpu

        if (result := run_on_gpu(parcel, slots, depth)) is not None:
            return [result]
    arrays = [None if tensor is None else tensor.numpy(force=True) for tensor in slots]  # CPU tensors are not copied
    results = running.run(parcel, rows, arrays, depth, _default_workers()).arrays
    return [torch.from_numpy(array).contiguous().to(like.device) for array, like in zip(results, slots, strict=False)]


@untraced
def run_simple(parcel: Parcel, reals: Slots, g: Tensor | None) -> list[Tensor]:
    arrays = tuple([tensor.numpy(force=True) for tensor in reals])
    results = running.run_simple(parcel, arrays, None if g is None else g.numpy(force=True), _default_workers())
    return [torch.from_numpy(array) for array in results]
