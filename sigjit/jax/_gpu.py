"""Run the primitive on a GPU: what is settled when it is lowered, and what the handler then launches."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from .._adapters.on_gpu import Operand, allow_round_trip, gpu_call
from .._adapters.parcel import SLOT_COUNT, G, Parcel
from .._adapters.request_text import parse_request, request_text
from .._cuda.devices import device
from .._cuda.jobs import RoundTrip
from .._cuda.plans import Buffers
from . import _xla

TARGET = "sigjit_gpu"
_SLOTS = 0, 2, G  # of the points, the lengths and g


def local_gpus() -> list[int]:
    """Without any, a program can still be lowered for CUDA."""
    try:
        return [gpu.local_hardware_id or 0 for gpu in jax.local_devices(backend="cuda")]
    except RuntimeError:
        return []


def planned(parcel: Parcel, kinds: Sequence[Any], depth: int) -> Callable[..., list[Any]] | None:
    """Return a function of the operands, or None for a round trip. A call that is running can no longer fall back."""
    operands = [None if kind is None else Operand(kind.shape, kind.dtype.name) for kind in kinds]
    if (lengths := operands[2]) is not None and kinds[2].dtype.itemsize < 4:
        operands[2] = lengths = lengths._replace(dtype="int32")
    try:
        if not all(isinstance(size, int) for operand in operands if operand for size in operand.shape):
            raise RoundTrip("the GPU takes no symbolic sizes")
        call = gpu_call(parcel, tuple(operands), depth)
        for ordinal in local_gpus():
            device(ordinal).prepare(call.job)
    except RoundTrip as reason:
        allow_round_trip(reason)
        return None
    text = f"{''.join(str(slot) for slot in _SLOTS if operands[slot])};{depth};{request_text(parcel)}"
    scratch = Operand((call.plan.scratch_bytes,), "uint8")  # it is an extra result
    results = [jax.ShapeDtypeStruct(own.shape, np.dtype(own.dtype)) for own in (call.result, scratch)]  # type: ignore[no-untyped-call]

    def run(points: Any, *others: Any) -> list[Any]:
        if lengths is not None:
            others = jax.numpy.broadcast_to(others[0].astype(lengths.dtype), points.shape[:-2]), *others[1:]
        return [jax.ffi.ffi_call(TARGET, results)(points, *others, request=text)[0]]

    return run


def launch(text: bytes, buffers: list[tuple[int, tuple[int, ...], str]], ordinal: int, stream: int) -> None:
    """The buffers are the inputs that the text lists, the result, and the scratch space."""
    filled, depth, request = text.decode().split(";")
    *inputs, (result, _, _), (scratch, (room,), _) = buffers
    by_slot = dict(zip(map(int, filled), inputs, strict=True))
    operands = tuple([Operand(*by_slot[slot][1:]) if slot in by_slot else None for slot in range(SLOT_COUNT)])
    call = gpu_call(parse_request(request), operands, int(depth))
    if room < call.plan.scratch_bytes:
        raise RuntimeError("this program was compiled with another sigjit: clear JAX's compilation cache")
    (gpu := device(ordinal)).prepare(call.job, stream)
    points, lengths, g = (by_slot[slot][0] if slot in by_slot else 0 for slot in _SLOTS)
    gpu.run(call.job, call.plan, Buffers(points, lengths, g, result, scratch), stream)


jax.ffi.register_ffi_target(TARGET, _xla.gpu_handler(launch), platform="CUDA")
