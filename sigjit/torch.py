"""Signatures of PyTorch tensors, for autograd, `torch.compile` and `torch.func`.

The kernels run on the CPU. A tensor on another device is copied there, and its result is copied back.
"""

import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

try:
    import torch
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError('sigjit.torch needs PyTorch: pip install "sigjit[torch]"', name="torch") from None

import numpy as np
from torch import Tensor

from . import Prepared, Words
from ._adapters import requests
from ._adapters.adapter import Adapter
from ._adapters.requests import Operands, Request
from ._algebra.arrays import ArrayLike
from ._api.arguments import InputError, integer_array
from ._api.path_batch import PathBatch
from ._api.stamps import times
from ._api.windows import WindowRule

__all__ = ["logsig", "logsigtosig", "sig", "sigcombine"]


def sig(
    path: Tensor | Sequence[Tensor] | PathBatch,
    m: int | Words,
    format: int = 0,
    *,
    lengths: Tensor | ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: Tensor | ArrayLike | WindowRule | None = None,
    stamps: Tensor | ArrayLike | None = None,
    intervals: Tensor | ArrayLike | None = None,
    padded: bool = False,
    dtype: torch.dtype | None = None,
    workers: int | None = None,
) -> Any:
    """`sigjit.sig` with gradients: from shape (..., n, d), or a list of shapes (n_i, d), to shape (..., N).

    The options are those of `sigjit.sig`, but ``dtype`` defaults to that of ``path``.

    >>> path = torch.tensor([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]], requires_grad=True)
    >>> sig(path, 2)[3].backward()
    >>> path.grad.tolist()
    [[-1.0, -0.5], [0.5, -0.5], [0.5, 1.0]]
    """
    return _adapter.on_paths(
        "sig", path, m, None, format, lengths=lengths, lead_lag=lead_lag, time=time, basepoint=basepoint,
        windows=windows, stamps=stamps, intervals=intervals, padded=padded, dtype=dtype, workers=workers,
    )  # fmt: skip


def logsig(
    path: Tensor | Sequence[Tensor] | PathBatch,
    s: Prepared | int,
    methods: str | None = None,
    *,
    format: int = 0,
    lengths: Tensor | ArrayLike | None = None,
    lead_lag: bool = False,
    time: bool = False,
    basepoint: bool = False,
    windows: Tensor | ArrayLike | WindowRule | None = None,
    stamps: Tensor | ArrayLike | None = None,
    intervals: Tensor | ArrayLike | None = None,
    padded: bool = False,
    dtype: torch.dtype | None = None,
    workers: int | None = None,
) -> Any:
    """`sigjit.logsig` with gradients: from shape (..., n, d), or a list of shapes (n_i, d), to shape (..., L).

    ``s`` is a prepared object or a level. Every method has a gradient.

    >>> logsig(torch.tensor([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]]), 2).tolist()
    [1.0, 1.0, 0.5]
    """
    return _adapter.on_paths(
        "logsig", path, s, methods, format, lengths=lengths, lead_lag=lead_lag, time=time, basepoint=basepoint,
        windows=windows, stamps=stamps, intervals=intervals, padded=padded, dtype=dtype, workers=workers,
    )  # fmt: skip


def sigcombine(
    a: Tensor, b: Tensor, d: int, m: int, *, dtype: torch.dtype | None = None, workers: int | None = None
) -> Tensor:
    """`sigjit.sigcombine` with gradients: the signature of a's path followed by b's. All have shape (..., N).

    >>> sigcombine(torch.tensor([1.0, 0.5]), torch.tensor([2.0, 2.0]), 1, 2).tolist()
    [3.0, 4.5]
    """
    return _adapter.on_rows("sigcombine", a, b, order=m, d=d, dtype=dtype, workers=workers)


def logsigtosig(
    logsig: Tensor, s: Prepared | int, *, dtype: torch.dtype | None = None, workers: int | None = None
) -> Tensor:
    """`sigjit.logsigtosig` with gradients: from shape (..., L) to (..., N). ``s`` is a level, or prepared with "2".

    >>> logsigtosig(torch.tensor([1.0, 1.0, 0.5]), 2).tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """
    return _adapter.on_rows("logsigtosig", logsig, order=s, dtype=dtype, workers=workers)


class _TorchAdapter(Adapter[Tensor]):
    def real(self, value: Any, name: str) -> Tensor:
        if not isinstance(value, Tensor):
            raise TypeError(f"{name} must be a tensor, but it is of type {type(value).__name__}")
        if value.is_complex():
            raise InputError(f"{name} must hold real numbers, but it holds complex numbers (dtype {value.dtype})")
        return value

    def integers(self, value: Any, name: str) -> Tensor:
        if not isinstance(value, Tensor):
            array = value if torch.compiler.is_compiling() else integer_array(value, name)
            value = torch.as_tensor(array, device="cpu")
        if (value.is_floating_point() or value.is_complex() or value.dtype == torch.bool) and value.numel():
            raise InputError(f"{name} must hold integers, but it has dtype {value.dtype}")
        tensor: Tensor = value
        return tensor

    def times(self, value: Any, name: str) -> Tensor:
        if not isinstance(value, Tensor):
            value = self.from_numpy(np.asarray(value) if torch.compiler.is_compiling() else times(value, name))
        tensor = self.real(value, name).detach()
        return tensor.to(torch.float64 if tensor.is_floating_point() else torch.int64)

    def from_numpy(self, array: Any) -> Tensor:
        return torch.as_tensor(array.copy(), device="cpu")  # it may be read-only

    def untraced(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return _untraced(function)

    def known(self, array: Any) -> Any:
        try:
            return array.tolist()
        except RuntimeError:  # a mapped tensor has no values of its own
            return None

    def result_dtype(self, arrays: Sequence[Tensor], dtype: Any) -> torch.dtype:
        if dtype is None:
            promoted = arrays[0].dtype if len(arrays) == 1 else torch.promote_types(arrays[0].dtype, arrays[1].dtype)
            return promoted if promoted.is_floating_point else torch.get_default_dtype()
        if not isinstance(dtype, torch.dtype):
            raise TypeError(f"dtype must be one of PyTorch's, such as torch.float64, but it is {dtype!r}")
        if not dtype.is_floating_point:
            raise InputError(f"dtype must be a floating-point type, but it is {dtype}")
        return dtype

    def is_double(self, dtype: torch.dtype) -> bool:
        return dtype == torch.float64

    def concatenate(self, arrays: Sequence[Tensor]) -> Tensor:
        return torch.cat(list(arrays))

    def split(self, array: Tensor, sizes: list[int], axis: int) -> list[Tensor]:
        return list(torch.split(array, sizes, axis))

    def apply(self, request: Request, rows: int, operands: Operands, dtype: torch.dtype) -> Tensor:
        first, second, lengths, windows = operands
        second = second if request.gradient_count == 1 else _readable(second, dtype)
        tensors = _readable(first, dtype), second, lengths, windows
        result: Tensor
        if _are_plain(tensors):
            result = _Direct.apply(*tensors, request, rows)  # type: ignore[no-untyped-call]
        else:
            result = _Values.apply(*map(_for_compiler, tensors), requests.request_text(request), rows, 0)  # type: ignore[no-untyped-call]
        return result if result.dtype == dtype else result.to(dtype)


_adapter = _TorchAdapter()
_PLAIN_TYPES = Tensor, torch.nn.Parameter


def _readable(tensor: Tensor | None, dtype: torch.dtype) -> Tensor | None:
    """In one of the two types that the kernels read."""
    if tensor is None or tensor.dtype in (torch.float32, torch.float64):
        return tensor
    return tensor.to(torch.float64 if dtype == torch.float64 else torch.float32)


def _are_plain(tensors: Operands) -> bool:
    """Whether these hold ordinary numbers, and no compiler, transformation or mode needs to see the operation."""
    if torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active():
        return False
    if torch._C._len_torch_dispatch_stack() or torch._C._is_tracing() or torch.overrides.has_torch_function(tensors):
        return False
    for tensor in tensors:
        if tensor is not None and not (
            type(tensor) in _PLAIN_TYPES and tensor.is_cpu and torch._C._has_storage(tensor)
        ):
            return False
    return True


def _for_compiler(tensor: Tensor | None) -> Tensor | None:
    if tensor is None or not torch.compiler.is_compiling():
        return tensor
    # The compiler would drop the tangent without a word.
    if torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None:  # type: ignore[no-untyped-call]
        raise NotImplementedError("sigjit has no forward-mode derivatives: use backward, grad, vjp or jacrev")
    # It also refuses one tensor in two places, and misses that an argument of `torch.func.grad` needs a gradient.
    return tensor.view_as(tensor)


def _arrays(tensors: Operands) -> list[Any]:
    """Views of CPU tensors, and copies of any others."""
    return [None if tensor is None else tensor.numpy(force=True) for tensor in tensors]


def _tensor(array: Any, like: Tensor) -> Tensor:
    tensor = torch.from_numpy(array).contiguous()
    return tensor if like.is_cpu else tensor.to(like.device)


def _untraced(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the compiler out of a kernel. `torch.library.custom_op` imports it to do so, which takes seconds."""
    disabled = cache(torch.compiler.disable)

    def call(*arguments: Any) -> Any:
        return (disabled(kernel) if "torch._dynamo" in sys.modules else kernel)(*arguments)

    return call


@_untraced
def _run_values(request: Request, rows: int, operands: Operands, depth: int) -> Tensor:
    return _tensor(requests.values(request, rows, _arrays(operands), depth), operands[0])


@_untraced
def _run_gradients(request: Request, operands: Operands, g: Tensor, depth: int) -> list[Tensor]:
    return list(map(_tensor, requests.gradients(request, _arrays(operands), g.numpy(force=True), depth), operands))


def _values(*arguments: Any) -> Any:
    *operands, text, rows, depth = arguments
    return _run_values(requests.parse_request(text), rows, operands, depth)


def _gradients(g: Tensor, *arguments: Any) -> tuple[Tensor, Tensor]:
    *operands, text, depth = arguments
    return _pair(_run_gradients(requests.parse_request(text), operands, g, depth), depth)


def _pair(found: list[Tensor], depth: int) -> tuple[Tensor, Tensor]:
    """Batched autograd cannot handle an operator that returns a list, so an empty tensor fills the second place."""
    return found[0], found[1] if len(found) > 1 else found[0].new_empty((*found[0].shape[:depth], 0))


def _fake_values(first: Tensor, *arguments: Any) -> Tensor:
    *others, text, rows, depth = arguments
    request = requests.parse_request(text)
    shapes = [None if tensor is None else tuple(tensor.shape[depth:]) for tensor in (first, *others)]
    shape = requests.result_shape(request, rows, shapes)
    return first.new_empty((*first.shape[:depth], *shape), dtype=getattr(torch, request.dtype))


def _fake_gradients(g: Tensor, *arguments: Any) -> tuple[Tensor, Tensor]:
    *operands, text, depth = arguments
    reals = operands[: requests.parse_request(text).gradient_count]
    return _pair([tensor.new_empty(tensor.shape) for tensor in reals], depth)


def _batched(operator: Callable[..., Any], windows_at: int) -> Callable[..., Any]:
    """A vmap rule: the mapped axis becomes the first axis of every tensor, and the operator runs once."""

    def rule(info: Any, axes: Sequence[int | None], *arguments: Any) -> tuple[Any, int]:
        moved = list(arguments)
        for index, (argument, axis) in enumerate(zip(arguments, axes, strict=True)):
            if axis is not None:
                moved[index] = argument.movedim(axis, 0)
            elif isinstance(argument, Tensor):
                moved[index] = argument.expand(1 if index == windows_at else info.batch_size, *argument.shape)
        return operator(*moved[:-1], moved[-1] + 1), 0

    return rule


class _Values(torch.autograd.Function):
    """The operator's own autograd formula would not serve `torch.func`, and would drop forward-mode tangents."""

    generate_vmap_rule = True

    @staticmethod
    def forward(first: Tensor, second: Any, lengths: Any, windows: Any, request: str, rows: int, depth: int) -> Any:
        return torch.ops.sigjit.values.default(first, second, lengths, windows, request, rows, depth)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.save_for_backward(*inputs[:4])
        ctx.request, ctx.depth = inputs[4], inputs[6]

    @staticmethod
    def backward(ctx: Any, g: Tensor) -> Any:
        return (*_backward(ctx, g, ctx.request, ctx.depth), None, None, None, None, None)


class _Direct(torch.autograd.Function):
    """For plain tensors: the same, without the cost of the dispatcher."""

    @staticmethod
    def forward(ctx: Any, first: Tensor, second: Any, lengths: Any, windows: Any, request: Request, rows: int) -> Any:
        ctx.save_for_backward(first, second, lengths, windows)
        ctx.request = request
        return _run_values(request, rows, (first, second, lengths, windows), 0)

    @staticmethod
    def backward(ctx: Any, g: Tensor) -> Any:
        if torch.is_grad_enabled() or not _are_plain((g,)):
            found = _backward(ctx, g, requests.request_text(ctx.request), 0)
        else:
            found = _run_gradients(ctx.request, ctx.saved_tensors, g, 0)
        return (*found, *[None] * (6 - len(found)))


def _backward(ctx: Any, g: Tensor, request: str, depth: int) -> tuple[Tensor, Tensor | None]:
    # Only a backward pass that is itself recorded can be differentiated.
    operator: Any = _Gradients.apply if torch.is_grad_enabled() else torch.ops.sigjit.gradients.default
    first, second = operator(g, *ctx.saved_tensors, request, depth)
    return first, second if ctx.needs_input_grad[1] else None


class _Gradients(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(g: Tensor, first: Tensor, second: Any, lengths: Any, windows: Any, request: str, depth: int) -> Any:
        return torch.ops.sigjit.gradients.default(g, first, second, lengths, windows, request, depth)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *_: Any) -> Any:
        raise NotImplementedError(requests.NO_SECOND_DERIVATIVES)


def _define(name: str, schema: str, kernel: Any, fake: Any, function: Any, windows_at: int) -> None:
    _library.define(name + schema, tags=(torch.Tag.pt2_compliant_tag,))
    _library.impl(name, kernel, "CompositeExplicitAutograd")
    operator = getattr(torch.ops.sigjit, name).default
    torch.library.register_fake(operator, fake, lib=_library)
    torch.library.register_autograd(operator, function.backward, setup_context=function.setup_context, lib=_library)
    torch.library.register_vmap(operator, _batched(operator, windows_at), lib=_library)


_library: Any = torch.library.Library("sigjit", "FRAGMENT")  # type: ignore[no-untyped-call]
_OPERANDS = "Tensor first, Tensor? second, Tensor? lengths, Tensor? windows, str request"
_define("values", f"({_OPERANDS}, SymInt rows, int depth) -> Tensor", _values, _fake_values, _Values, 3)
_define(
    "gradients", f"(Tensor g, {_OPERANDS}, int depth) -> (Tensor, Tensor)", _gradients, _fake_gradients, _Gradients, 4
)
