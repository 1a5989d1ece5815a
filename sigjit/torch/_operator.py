"""The one operator that runs every request, as PyTorch's dispatcher and compilers see it."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from .._adapters import chain_rule, running
from .._adapters.parcel import SLOT_COUNT, G
from .._adapters.request_text import parse_request
from .._base.errors import InputError
from ._autograd import gradients_of, keep_inputs, mapped_arguments, refuse, sums_of
from ._running import run


class _Recorded(torch.autograd.Function):
    """Gives gradients to the bare operator, which is what an exported program holds."""

    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Any:
        keep_inputs(ctx, arguments, None)
        return _below_autograd(arguments)

    @staticmethod
    def backward(ctx: Any, *bars: Any) -> Any:
        return gradients_of(ctx, bars, is_guarded=False)


def _below_autograd(arguments: Sequence[Any]) -> Any:
    with torch._C._AutoDispatchBelowAutograd():
        return torch.ops.sigjit.call.default(*arguments)


def _with_autograd(*arguments: Any) -> Any:
    """Do what `register_autograd` would, but without dropping the tangents of forward mode."""
    slots, rest, operator = arguments[:SLOT_COUNT], arguments[SLOT_COUNT:], torch.ops.sigjit.call.default
    if getattr(forward_ad, "_current_level", 0) >= 0:
        duals: list[Any] = [(None, None) if tensor is None else forward_ad.unpack_dual(tensor) for tensor in slots]  # type: ignore[no-untyped-call]
        primals, tangents = zip(*duals, strict=True)
        parcel = parse_request(rest[0])
        if terms := [operator(*term, *rest) for term in chain_rule.forward_calls(parcel, primals, tangents)]:
            return tuple(map(forward_ad.make_dual, operator(*primals, *rest), sums_of(terms)))
    if torch.is_grad_enabled() and any(tensor is not None and tensor.requires_grad for tensor in slots):
        return _Recorded.apply(*arguments)  # type: ignore[no-untyped-call]
    return _below_autograd(arguments)


def _pair(found: list[Tensor], depth: int) -> tuple[Tensor, Tensor]:
    """Batched autograd cannot handle an operator that returns a list, so an empty tensor fills the second place."""
    return found[0], found[1] if len(found) > 1 else found[0].new_empty((*found[0].shape[:depth], 0))


def _kernel(*arguments: Any) -> tuple[Tensor, Tensor]:
    *slots, text, rows, depth = arguments
    return _pair(run(parse_request(text), rows, slots, depth), depth)


def _fake(*arguments: Any) -> tuple[Tensor, Tensor]:
    *slots, text, rows, depth = arguments
    parcel, first = parse_request(text), slots[0]
    # One meta tensor is enough to send a call here, and a result on any other device would be uninitialised memory.
    if not first.is_meta and any(tensor is not None and tensor.is_meta for tensor in slots):
        raise InputError(f"an argument is on the meta device and has no values, but the first is on {first.device}")
    dtype = getattr(torch, parcel.dtype)
    if slots[G] is not None:
        reals = [(first if first.is_meta else real, real) for real in slots[: parcel.gradient_count]]
        bars = [like.new_empty(x.shape, dtype=x.dtype if x.is_floating_point() else dtype) for like, x in reals]
        return _pair(bars, depth)
    inner = [None if tensor is None else tuple(tensor.shape[depth:]) for tensor in slots[:G]]
    shape = running.result_shape(parcel, rows, inner)
    return _pair([first.new_empty((*first.shape[:depth], *shape), dtype=dtype)], depth)


def _batched(info: Any, axes: Sequence[int | None], *arguments: Any) -> tuple[Any, int]:
    return torch.ops.sigjit.call.default(*mapped_arguments(info, axes, arguments)), 0


_library: Any = torch.library.Library("sigjit", "FRAGMENT")  # type: ignore[no-untyped-call]
_OPERANDS = "Tensor first, Tensor? second, Tensor? lengths, Tensor? windows"
_DERIVATIVE = "Tensor? g, Tensor? u1, Tensor? u2, Tensor? v1, Tensor? v2"
_SCHEMA = f"({_OPERANDS}, {_DERIVATIVE}, str request, SymInt rows, int depth) -> (Tensor, Tensor)"
# A CUDA graph must not capture a copy to the host. Calls that stay on their GPU take a twin, which is never exported.
for _name, _tags in {"call": [torch.Tag.cudagraph_unsafe], "call_in_stream": []}.items():
    _library.define(_name + _SCHEMA, tags=(torch.Tag.pt2_compliant_tag, *_tags))
    _library.impl(_name, _kernel, "CompositeExplicitAutograd")
    torch.library.register_fake(f"sigjit::{_name}", _fake, lib=_library)
torch.library.register_vmap("sigjit::call", _batched, lib=_library)
if hasattr(torch._C, "_AutoDispatchBelowAutograd"):
    _library.impl("call", _with_autograd, "Autograd")
else:
    torch.library.register_autograd("sigjit::call", _Recorded.backward, setup_context=keep_inputs, lib=_library)
_library.define("refuse(Tensor tensor, str message) -> Tensor")
_library.impl("refuse", refuse, "CompositeExplicitAutograd")
torch.library.register_fake("sigjit::refuse", lambda tensor, message: torch.empty_like(tensor), lib=_library)
