"""The derivatives of a request, for autograd and `torch.func`."""

from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.autograd import forward_ad

from .._adapters import chain_rule
from .._adapters.parcel import SLOT_COUNT, G, Parcel, Slots, all_slots, directions_in
from .._adapters.request_text import parse_request, request_text
from ._running import are_untraced, is_for_gpu, run, run_simple, untraced


class Simple(torch.autograd.Function):
    """For untraced tensors of the request's dtype, with no index arrays: the same as `call`, at the least cost."""

    @staticmethod
    def forward(ctx: Any, parcel: Parcel, *reals: Tensor) -> Tensor:
        ctx.save_for_backward(*reals)
        ctx.parcel = parcel
        result: Tensor = run_simple(parcel, reals, None)[0]
        return result

    @staticmethod
    def backward(ctx: Any, g: Tensor) -> Any:
        reals = ctx.saved_tensors
        if torch.is_grad_enabled() or not are_untraced((g,)):
            return None, *call(ctx.parcel, 0, all_slots(*all_slots(*reals)[:G], g), 0)[: len(reals)]
        return None, *run_simple(ctx.parcel, reals, g)


class Direct(torch.autograd.Function):
    """For any other untraced tensors, it still spares the cost of the dispatcher."""

    @staticmethod
    def forward(ctx: Any, parcel: Parcel, rows: int, *operands: Any) -> Tensor:
        ctx.save_for_backward(*operands)
        ctx.parcel = parcel
        result: Tensor = run(parcel, rows, all_slots(*operands), 0)[0]
        return result

    @staticmethod
    def backward(ctx: Any, g: Tensor) -> Any:
        is_direct = not torch.is_grad_enabled() and are_untraced((g,))
        found = (run if is_direct else call)(ctx.parcel, 0, all_slots(*ctx.saved_tensors, g), 0)
        return None, None, *all_slots(*found[: ctx.parcel.gradient_count])[:G]


# `Function.apply` would first look for transformations, and untraced tensors have none.
apply_simple, apply_direct = (super(torch.autograd.Function, kind).apply for kind in (Simple, Direct))  # type: ignore


def call(parcel: Parcel, rows: int, slots: Slots, depth: int) -> tuple[Tensor, Tensor]:
    """Run a request with derivatives in both modes. A second result that it lacks is empty."""
    if parcel.request.kernel and directions_in(slots):
        raise chain_rule.refusal(parcel)
    if parcel.request.kernel and torch.jit.is_tracing():  # type: ignore[attr-defined, no-untyped-call]
        raise NotImplementedError("torch.jit.trace would fix the shapes of a signature kernel: use torch.export")
    text, slots = request_text(parcel), list(slots)
    for index in range(parcel.gradient_count if chain_rule.is_last_derivative(parcel, slots) else 0):
        slots[index] = _NoFurther.apply(slots[index], str(chain_rule.refusal(parcel)))  # type: ignore[no-untyped-call]
    for index in chain_rule.fixed_times(parcel):
        if slots[index] is not None and slots[index].is_floating_point():
            slots[index] = _NoFurther.apply(slots[index], chain_rule.NO_INTERVAL_DERIVATIVES)  # type: ignore[no-untyped-call]
    results: tuple[Tensor, Tensor] = _Call.apply(*slots, text, rows, depth)  # type: ignore[no-untyped-call]
    return results


def refuse(tensor: Tensor, message: str) -> NoReturn:
    raise NotImplementedError(message)


class _NoFurther(torch.autograd.Function):
    """Refuses a derivative that there is no code for. Autograd comes here only if that one is really wanted."""

    @staticmethod
    def forward(tensor: Tensor, message: str) -> Tensor:
        return tensor.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.message = inputs[1]

    @staticmethod
    def backward(ctx: Any, bar: Tensor) -> Any:
        # A compiler traces this whether or not it will ever run, so the refusal is an operator.
        return torch.ops.sigjit.refuse.default(bar, ctx.message), None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: None) -> Any:
        refuse(tangent, ctx.message)

    @staticmethod
    @untraced
    def vmap(info: Any, axes: Sequence[int | None], tensor: Tensor, message: str) -> Any:
        return _NoFurther.apply(tensor, message), axes[0]  # type: ignore[no-untyped-call]


class _Call(torch.autograd.Function):
    """The operator's own autograd formula would serve neither `torch.func` nor forward mode."""

    @staticmethod
    def forward(*arguments: Any) -> Any:
        if is_for_gpu(arguments[0]) and type(arguments[0]) is not Tensor and not torch.compiler.is_exporting():
            from ._gpu import will_stay

            if will_stay(parse_request(arguments[SLOT_COUNT]), arguments[:SLOT_COUNT]):
                return torch.ops.sigjit.call_in_stream.default(*arguments)
        return torch.ops.sigjit.call.default(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        keep_inputs(ctx, inputs, output)
        ctx.save_for_forward(*inputs[:SLOT_COUNT])

    @staticmethod
    @untraced
    def backward(ctx: Any, *bars: Any) -> Any:
        return gradients_of(ctx, bars, is_guarded=True)

    @staticmethod
    @untraced
    def vmap(info: Any, axes: Sequence[int | None], *arguments: Any) -> Any:
        return _Call.apply(*mapped_arguments(info, axes, arguments)), (0, 0)  # type: ignore[no-untyped-call]

    @staticmethod
    @untraced
    def jvp(ctx: Any, *tangents: Any) -> Any:
        parcel = parse_request(ctx.text)
        # Autograd turns forward mode off here, which would make a tangent of this tangent zero.
        with forward_ad._set_fwd_grad_enabled(True):
            unpack: Any = forward_ad.unpack_dual
            slots = [None if tensor is None else unpack(tensor, level=0).primal for tensor in ctx.saved_tensors]
            calls = chain_rule.forward_calls(parcel, slots, tangents)
            terms = [call(parcel, ctx.rows, term, ctx.depth) for term in calls]
            return sums_of(terms)


def sums_of(terms: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, ...]:
    return tuple(sum(parts[1:], parts[0]) for parts in zip(*terms, strict=True))


def keep_inputs(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.save_for_backward(*inputs[:SLOT_COUNT])
    ctx.set_materialize_grads(False)
    ctx.text, ctx.rows, ctx.depth = inputs[SLOT_COUNT:]
    g, parcel = inputs[G], parse_request(ctx.text)
    if g is not None and (parcel.gives_matrix):
        ctx.rows = g.shape[ctx.depth]


def gradients_of(ctx: Any, bars: Slots, *, is_guarded: bool) -> Any:
    parcel, slots, wanted = parse_request(ctx.text), ctx.saved_tensors, list(ctx.needs_input_grad)
    found: list[Any] = [None] * len(wanted)
    if is_guarded and chain_rule.is_last_derivative(parcel, slots):
        wanted[:2] = False, False
    for index in chain_rule.fixed_times(parcel) if is_guarded else ():
        wanted[index] = False
    if any(bar is not None for bar in bars[: 1 if slots[G] is None else parcel.gradient_count]):
        for place, term in chain_rule.reverse_calls(parcel, slots, bars, wanted):
            count = 1 if place == G else parcel.gradient_count
            found[place : place + count] = call(parcel, ctx.rows, term, ctx.depth)[:count]
    return tuple(bar if is_wanted else None for bar, is_wanted in zip(found, wanted, strict=True))


def mapped_arguments(info: Any, axes: Sequence[int | None], arguments: Sequence[Any]) -> list[Any]:
    """Make the mapped axis the first of every tensor. Windows that are not mapped stay shared."""
    moved = list(arguments)
    for index, (argument, axis) in enumerate(zip(arguments, axes, strict=True)):
        if axis is not None:
            moved[index] = argument.movedim(axis, 0)
        elif isinstance(argument, Tensor):
            moved[index] = argument.expand(1 if index == G - 1 else info.batch_size, *argument.shape)
    return [*moved[:-1], moved[-1] + 1]
