"""The one operator that answers every request, and its derivatives."""

import os
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.autograd import forward_ad

from .._adapters import answers, chain_rule
from .._adapters.requests import SLOT_COUNT, G, Request, Slots, all_slots, directions_in, parse_request, request_text
from .._api.arguments import worker_count

_PLAIN_TYPES = Tensor, torch.nn.Parameter
# PyTorch has no public way to ask whether anything is watching. Without these, every call goes by the operator.
_WATCHERS: list[Any] = [
    getattr(torch._C, name, lambda: True)
    for name in ("_are_functorch_transforms_active", "_len_torch_dispatch_stack", "_is_tracing")
]
_has_storage = getattr(torch._C, "_has_storage", lambda tensor: False)


def are_plain(tensors: Slots) -> bool:
    """Tell whether these hold ordinary numbers, and no transformation or mode needs to see the operation."""
    if _WATCHERS[0]() or _WATCHERS[1]() or _WATCHERS[2]() or getattr(forward_ad, "_current_level", 0) >= 0:
        return False
    for tensor in tensors:
        if tensor is not None and not (type(tensor) in _PLAIN_TYPES and tensor.is_cpu and _has_storage(tensor)):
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


@untraced
def _run(request: Request, rows: int, slots: Slots, depth: int) -> list[Tensor]:
    arrays = [None if tensor is None else tensor.numpy(force=True) for tensor in slots]  # CPU tensors are not copied
    results = answers.answer(request, rows, arrays, depth, _default_workers())
    return [torch.from_numpy(array).contiguous().to(like.device) for array, like in zip(results, slots, strict=False)]


@untraced
def _run_plain(request: Request, reals: Slots, g: Tensor | None) -> list[Tensor]:
    arrays = tuple([tensor.numpy(force=True) for tensor in reals])
    results = answers.plain_answer(request, arrays, None if g is None else g.numpy(force=True), _default_workers())
    return [torch.from_numpy(array) for array in results]


class Plain(torch.autograd.Function):
    """For plain tensors of the request's dtype, with no tables: the same as `call`, at the least cost."""

    @staticmethod
    def forward(ctx: Any, request: Request, *reals: Tensor) -> Tensor:
        ctx.save_for_backward(*reals)
        ctx.request = request
        result: Tensor = _run_plain(request, reals, None)[0]
        return result

    @staticmethod
    def backward(ctx: Any, g: Tensor) -> Any:
        reals = ctx.saved_tensors
        if torch.is_grad_enabled() or not are_plain((g,)):
            return None, *call(ctx.request, 0, all_slots(*all_slots(*reals)[:G], g), 0)[: len(reals)]
        return None, *_run_plain(ctx.request, reals, g)


class Direct(torch.autograd.Function):
    """For any other plain tensors, it still spares the cost of the dispatcher."""

    @staticmethod
    def forward(ctx: Any, request: Request, rows: int, *operands: Any) -> Tensor:
        ctx.save_for_backward(*operands)
        ctx.request = request
        result: Tensor = _run(request, rows, all_slots(*operands), 0)[0]
        return result

    @staticmethod
    def backward(ctx: Any, g: Tensor) -> Any:
        is_direct = not torch.is_grad_enabled() and are_plain((g,))
        found = (_run if is_direct else call)(ctx.request, 0, all_slots(*ctx.saved_tensors, g), 0)
        return None, None, *all_slots(*found[: ctx.request.gradient_count])[:G]


def call(request: Request, rows: int, slots: Slots, depth: int) -> tuple[Tensor, Tensor]:
    """Answer a request with derivatives in both modes. A second result that it lacks is empty."""
    if request.kernel and directions_in(slots):
        raise chain_rule.refusal(request)
    if request.kernel and torch.jit.is_tracing():  # type: ignore[attr-defined, no-untyped-call]
        raise NotImplementedError("torch.jit.trace would fix the shapes of a signature kernel: use torch.export")
    text, slots = request_text(request), list(slots)
    for index in range(request.gradient_count if chain_rule.is_last_derivative(request, slots) else 0):
        slots[index] = _NoFurther.apply(slots[index], text)  # type: ignore[no-untyped-call]
    results: tuple[Tensor, Tensor] = _Call.apply(*slots, text, rows, depth)  # type: ignore[no-untyped-call]
    return results


def _refuse(tensor: Tensor, text: str) -> NoReturn:
    raise chain_rule.refusal(parse_request(text))


class _NoFurther(torch.autograd.Function):
    """Refuses a derivative that there is no code for. Autograd comes here only if that one is really wanted."""

    @staticmethod
    def forward(tensor: Tensor, text: str) -> Tensor:
        return tensor.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.text = inputs[1]

    @staticmethod
    def backward(ctx: Any, bar: Tensor) -> Any:
        # A compiler traces this whether or not it will ever run, so the refusal is an operator.
        return torch.ops.sigjit.refuse.default(bar, ctx.text), None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: None) -> Any:
        _refuse(tangent, ctx.text)

    @staticmethod
    @untraced
    def vmap(info: Any, axes: Sequence[int | None], tensor: Tensor, text: str) -> Any:
        return _NoFurther.apply(tensor, text), axes[0]  # type: ignore[no-untyped-call]


class _Call(torch.autograd.Function):
    """The operator's own autograd formula would serve neither `torch.func` nor forward mode."""

    @staticmethod
    def forward(*arguments: Any) -> Any:
        return torch.ops.sigjit.call.default(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _keep(ctx, inputs, output)
        ctx.save_for_forward(*inputs[:SLOT_COUNT])

    @staticmethod
    @untraced
    def backward(ctx: Any, *bars: Any) -> Any:
        return _backward(ctx, bars, is_guarded=True)

    @staticmethod
    @untraced
    def vmap(info: Any, axes: Sequence[int | None], *arguments: Any) -> Any:
        return _Call.apply(*_mapped(info, axes, arguments)), (0, 0)  # type: ignore[no-untyped-call]

    @staticmethod
    @untraced
    def jvp(ctx: Any, *tangents: Any) -> Any:
        request = parse_request(ctx.text)
        # Autograd turns forward mode off here, which would make a tangent of this tangent zero.
        with forward_ad._set_fwd_grad_enabled(True):
            slots = [None if own is None else forward_ad.unpack_dual(own, level=0).primal for own in ctx.saved_tensors]  # type: ignore[no-untyped-call]
            terms = [
                call(request, ctx.rows, own, ctx.depth) for own in chain_rule.forward_calls(request, slots, tangents)
            ]
            return _sums(terms)


class _Recorded(torch.autograd.Function):
    """Gives gradients to the bare operator, which is what an exported program holds."""

    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> Any:
        _keep(ctx, arguments, None)
        return _below_autograd(arguments)

    @staticmethod
    def backward(ctx: Any, *bars: Any) -> Any:
        return _backward(ctx, bars, is_guarded=False)


def _below_autograd(arguments: Sequence[Any]) -> Any:
    with torch._C._AutoDispatchBelowAutograd():
        return torch.ops.sigjit.call.default(*arguments)


def _with_autograd(*arguments: Any) -> Any:
    """Do what `register_autograd` would, but without dropping the tangents of forward mode."""
    slots, rest, operator = arguments[:SLOT_COUNT], arguments[SLOT_COUNT:], torch.ops.sigjit.call.default
    if getattr(forward_ad, "_current_level", 0) >= 0:
        duals: list[Any] = [(None, None) if own is None else forward_ad.unpack_dual(own) for own in slots]  # type: ignore[no-untyped-call]
        primals, tangents = zip(*duals, strict=True)
        request = parse_request(rest[0])
        if terms := [operator(*own, *rest) for own in chain_rule.forward_calls(request, primals, tangents)]:
            return tuple(map(forward_ad.make_dual, operator(*primals, *rest), _sums(terms)))
    if torch.is_grad_enabled() and any(own is not None and own.requires_grad for own in slots):
        return _Recorded.apply(*arguments)  # type: ignore[no-untyped-call]
    return _below_autograd(arguments)


def _sums(terms: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, ...]:
    return tuple(sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True))


def _keep(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.save_for_backward(*inputs[:SLOT_COUNT])
    ctx.set_materialize_grads(False)
    ctx.text, ctx.rows, ctx.depth = inputs[SLOT_COUNT:]
    g, request = inputs[G], parse_request(ctx.text)
    if g is not None and (request.prefixes or request.listed):
        ctx.rows = g.shape[ctx.depth]


def _backward(ctx: Any, bars: Slots, *, is_guarded: bool) -> Any:
    request, slots, wanted = parse_request(ctx.text), ctx.saved_tensors, list(ctx.needs_input_grad)
    found: list[Any] = [None] * len(wanted)
    if is_guarded and chain_rule.is_last_derivative(request, slots):
        wanted[:2] = False, False
    if any(bar is not None for bar in bars[: 1 if slots[G] is None else request.gradient_count]):
        for place, own in chain_rule.reverse_calls(request, slots, bars, wanted):
            count = 1 if place == G else request.gradient_count
            found[place : place + count] = call(request, ctx.rows, own, ctx.depth)[:count]
    return tuple(bar if is_wanted else None for bar, is_wanted in zip(found, wanted, strict=True))


def _pair(found: list[Tensor], depth: int) -> tuple[Tensor, Tensor]:
    """Batched autograd cannot handle an operator that returns a list, so an empty tensor fills the second place."""
    return found[0], found[1] if len(found) > 1 else found[0].new_empty((*found[0].shape[:depth], 0))


def _kernel(*arguments: Any) -> tuple[Tensor, Tensor]:
    *slots, text, rows, depth = arguments
    return _pair(_run(parse_request(text), rows, slots, depth), depth)


def _fake(*arguments: Any) -> tuple[Tensor, Tensor]:
    *slots, text, rows, depth = arguments
    request, first = parse_request(text), slots[0]
    if slots[G] is not None:
        return _pair([tensor.new_empty(tensor.shape) for tensor in slots[: request.gradient_count]], depth)
    shape = answers.result_shape(
        request, rows, [None if own is None else tuple(own.shape[depth:]) for own in slots[:G]]
    )
    return _pair([first.new_empty((*first.shape[:depth], *shape), dtype=getattr(torch, request.dtype))], depth)


def _mapped(info: Any, axes: Sequence[int | None], arguments: Sequence[Any]) -> list[Any]:
    """Make the mapped axis the first of every tensor. Windows that are not mapped stay shared."""
    moved = list(arguments)
    for index, (argument, axis) in enumerate(zip(arguments, axes, strict=True)):
        if axis is not None:
            moved[index] = argument.movedim(axis, 0)
        elif isinstance(argument, Tensor):
            moved[index] = argument.expand(1 if index == G - 1 else info.batch_size, *argument.shape)
    return [*moved[:-1], moved[-1] + 1]


def _batched(info: Any, axes: Sequence[int | None], *arguments: Any) -> tuple[Any, int]:
    return torch.ops.sigjit.call.default(*_mapped(info, axes, arguments)), 0


def _values(*arguments: Any) -> Any:
    return torch.ops.sigjit.call.default(*all_slots(*arguments[:G]), *arguments[G:])[0]


def _gradients(g: Tensor, *arguments: Any) -> Any:
    return torch.ops.sigjit.call.default(*all_slots(*arguments[:G], g), arguments[G], 0, arguments[-1])


_library: Any = torch.library.Library("sigjit", "FRAGMENT")  # type: ignore[no-untyped-call]
_OPERANDS = "Tensor first, Tensor? second, Tensor? lengths, Tensor? windows"
_DERIVATIVE = "Tensor? g, Tensor? u1, Tensor? u2, Tensor? v1, Tensor? v2"
_library.define(
    f"call({_OPERANDS}, {_DERIVATIVE}, str request, SymInt rows, int depth) -> (Tensor, Tensor)",
    tags=(torch.Tag.pt2_compliant_tag,),
)
_library.impl("call", _kernel, "CompositeExplicitAutograd")
torch.library.register_fake("sigjit::call", _fake, lib=_library)
torch.library.register_vmap("sigjit::call", _batched, lib=_library)
if hasattr(torch._C, "_AutoDispatchBelowAutograd"):
    _library.impl("call", _with_autograd, "Autograd")
else:
    torch.library.register_autograd("sigjit::call", _Recorded.backward, setup_context=_keep, lib=_library)
_library.define("refuse(Tensor tensor, str request) -> Tensor")
_library.impl("refuse", _refuse, "CompositeExplicitAutograd")
torch.library.register_fake("sigjit::refuse", lambda tensor, text: torch.empty_like(tensor), lib=_library)
# Programs exported by sigjit 0.1 hold these two.
_library.define(f"values({_OPERANDS}, str request, SymInt rows, int depth) -> Tensor")
_library.define(f"gradients(Tensor g, {_OPERANDS}, str request, int depth) -> (Tensor, Tensor)")
_library.impl("values", _values, "CompositeImplicitAutograd")
_library.impl("gradients", _gradients, "CompositeImplicitAutograd")
