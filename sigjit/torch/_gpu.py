"""Run requests on the GPU that their tensors are on, in its current stream."""

import torch
from torch import Tensor

from .._adapters.buffers import paths_in
from .._adapters.on_gpu import GpuCall, Operand, allow_round_trip, check_parcel, gpu_call
from .._adapters.parcel import G, Parcel, Slots
from .._base.errors import InputError
from .._cuda.devices import Device, ShortOfMemory, device
from .._cuda.jobs import RoundTrip
from .._cuda.plans import Buffers


def stream_of(tensor: Tensor) -> tuple[int, int]:
    """Return the number of a tensor's device, and the handle of its current stream."""
    if torch.version.hip:
        raise RoundTrip("the device is not one of NVIDIA's")
    return tensor.device.index, torch.cuda.current_stream(tensor.device).cuda_stream


def _dtype(tensor: Tensor) -> str:
    return str(tensor.dtype).removeprefix("torch.")


def _prepared(call: GpuCall, points: Tensor) -> tuple[Device, int]:
    ordinal, stream = stream_of(points)
    try:
        (gpu := device(ordinal)).prepare(call.job, stream)
    except ShortOfMemory:
        torch.cuda.empty_cache()
        gpu.prepare(call.job, stream)
    return gpu, stream


def will_stay(parcel: Parcel, slots: Slots) -> bool:
    """Tell while tracing whether a call will copy nothing from or to the host. A size that is a symbol counts as 2."""
    points, lengths, g = slots[0], slots[2], slots[G]
    try:
        check_parcel(parcel, [None if tensor is None else _dtype(tensor) for tensor in slots])
        if device(stream_of(points)[0]).is_too_old or not (lengths is None or lengths.device == points.device):
            return False
        if type(points.shape[-1]) is int and (g is None or type(g.shape[-1]) is int):
            shape = tuple([size if type(size) is int else 2 for size in points.shape])
            shapes = {0: shape, 2: shape[:-2], G: None if g is None else (*shape[:-2], g.shape[-1])}
            operands = [
                None if own is None else Operand(shapes[slot] or (), _dtype(own)) for slot, own in enumerate(slots)
            ]
            _prepared(gpu_call(parcel, tuple(operands), 0), points)
    except RoundTrip:
        return False
    return True


def run_on_gpu(parcel: Parcel, slots: Slots, depth: int) -> Tensor | None:
    """Queue a call, and wait for nothing. Return None if it has to make the round trip."""
    points, lengths, g = slots[0], slots[2], slots[G]
    try:
        operands = [None if tensor is None else Operand(tuple(tensor.shape), _dtype(tensor)) for tensor in slots]
        call = gpu_call(parcel, tuple(operands), depth)
        if g is not None and g.device != points.device:
            raise RoundTrip("the gradient of the result is on another device")
        gpu, stream = _prepared(call, points)
    except RoundTrip as reason:
        allow_round_trip(reason)
        return None
    if lengths is not None:
        lengths = lengths.expand(points.shape[:-2])
        if lengths.is_cpu and lengths.device != points.device:
            if gpu.is_capturing(stream):
                raise InputError("in a CUDA graph, lengths must be a tensor on the device of the paths")
            paths_in(parcel, tuple(points.shape), None, None, lengths.numpy(), None)  # these can be checked at once
            lengths = lengths.clone(memory_format=torch.contiguous_format)  # pinned memory would be read later
        lengths = lengths.to(points.device, non_blocking=True)
    # PyTorch gives memory that is freed here only to later work in the same stream.
    inputs = [None if tensor is None else _in_memory(tensor) for tensor in (points, lengths, g)]
    result: Tensor = points.new_empty(call.result.shape, dtype=getattr(torch, call.result.dtype))
    scratch = points.new_empty(call.plan.scratch_bytes, dtype=torch.uint8)
    gpu.run(call.job, call.plan, Buffers(*map(address_of, (*inputs, result, scratch))), stream)
    return result


def _in_memory(tensor: Tensor) -> Tensor:
    """Autograd has tensors of zeros that hold no memory, and views whose sign is still to be changed."""
    if tensor._is_zerotensor():
        return torch.zeros(tensor.shape, dtype=tensor.dtype, device=tensor.device)
    return tensor.resolve_neg().contiguous()


def address_of(tensor: Tensor | None) -> int:
    return 0 if tensor is None else tensor.data_ptr()
