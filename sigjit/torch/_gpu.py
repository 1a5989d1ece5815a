"""Run requests on the GPU that their tensors are on, in its current stream."""

import torch
from torch import Tensor

from .._adapters.buffers import paths_in
from .._adapters.on_gpu import Buffers, Operand, RoundTrip, allow_round_trip, check_parcel, device, gpu_call
from .._adapters.parcel import G, Parcel, Slots
from .._base.errors import InputError


def stream_of(tensor: Tensor) -> tuple[int, int]:
    """Return the number of a tensor's device, and the handle of its current stream."""
    if torch.version.hip:
        raise RoundTrip("the device is not one of NVIDIA's")
    return tensor.device.index, torch.cuda.current_stream(tensor.device).cuda_stream


def _dtype(tensor: Tensor) -> str:
    return str(tensor.dtype).removeprefix("torch.")


def may_stay(parcel: Parcel, slots: Slots) -> bool:
    """Tell whether a GPU takes such a call, without asking for sizes that may be symbols."""
    try:
        check_parcel(parcel, [None if tensor is None else _dtype(tensor) for tensor in slots])
    except RoundTrip:
        return False
    return True


def run_on_gpu(parcel: Parcel, slots: Slots, depth: int) -> Tensor | None:
    """Queue a call, and wait for nothing. Return None if it has to make the round trip."""
    points, lengths, g = slots[0], slots[2], slots[G]
    try:
        call = gpu_call(
            parcel, tuple([None if own is None else Operand(tuple(own.shape), _dtype(own)) for own in slots]), depth
        )
        if g is not None and g.device != points.device:
            raise RoundTrip("the gradient of the result is on another device")
        ordinal, stream = stream_of(points)
        (gpu := device(ordinal)).prepare(call.job, stream)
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
    inputs = [None if tensor is None else tensor.resolve_neg().contiguous() for tensor in (points, lengths, g)]
    result: Tensor = points.new_empty(call.result.shape, dtype=getattr(torch, call.result.dtype))
    scratch = points.new_empty(call.plan.scratch_bytes, dtype=torch.uint8)
    gpu.run(call.job, call.plan, Buffers(*map(address_of, (*inputs, result, scratch))), stream)
    return result


def address_of(tensor: Tensor | None) -> int:
    return 0 if tensor is None else tensor.data_ptr()
