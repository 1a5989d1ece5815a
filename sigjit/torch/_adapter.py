"""The adapter's basic steps, for tensors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._adapters import parts
from .._adapters.adapter import Adapter
from .._adapters.parcel import G, Parcel, Slots
from .._adapters.parts import InParts
from .._adapters.request_text import request_text
from .._base.arguments import integer_array
from .._base.arrays import Shape
from .._base.caches import forgettable
from .._base.errors import InputError
from .._call.prepared import Prepared
from .._call.request import checked_request
from .._call.words import Words
from .._paths.narrow_times import float_type, narrow_type
from .._paths.shapes import IndexArrays
from .._paths.stamps import joined_times, times
from .._paths.transform import Transform
from . import _operator, _stored_operators  # noqa: F401  # they register the operators
from ._autograd import apply_direct, apply_simple, call
from ._running import are_untraced, may_hide_derivatives, run_simple, untraced

_READABLE = torch.float32, torch.float64
_IMMUTABLE = frozenset({type(None), bool, int, str, torch.dtype, Transform, Prepared, Words})


class _TorchAdapter(Adapter[Tensor]):
    def on_paths(
        self, operation: str, path: Any, truncation: Any, methods: Any, format: Any, transform: Transform,
        given: IndexArrays, padded: Any, dtype: Any, workers: Any, order: Any = None,
    ) -> Any:  # fmt: skip
        """Check the keywords of a training step only once. That would take longer than a small step's arithmetic."""
        is_bare = given.lengths is given.windows is given.stamps is given.intervals is None
        if is_bare and not torch.compiler.is_compiling() and isinstance(path, Tensor) and are_untraced((path,)):
            keywords = operation, truncation, methods, format, transform, padded, dtype, workers, order
            may_be_simple = _IMMUTABLE.issuperset(map(type, keywords)) and not (path.is_cuda or path.is_nested)
            if may_be_simple and (parcel := _simple_parcel(path.dtype, keywords)):
                return apply_simple(parcel, path) if path.requires_grad else run_simple(parcel, (path,), None)[0]
        return super().on_paths(
            operation, path, truncation, methods, format, transform, given, padded, dtype, workers, order
        )

    def is_array(self, value: Any) -> bool:
        return isinstance(value, Tensor) and not value.is_nested

    def is_float(self, array: Any) -> bool:
        return bool(array.dtype.is_floating_point)

    def narrow_type(self, value: Any) -> str:
        if not isinstance(value, Tensor) and not torch.compiler.is_compiling():
            return narrow_type(value)
        dtype = torch.as_tensor(value).dtype if isinstance(value, (Tensor, np.ndarray)) else torch.float64
        return float_type(dtype.itemsize, dtype == torch.float16) if dtype.is_floating_point else ""

    def as_list(self, value: Any) -> Any:
        return value.unbind() if isinstance(value, Tensor) and value.is_nested else value

    def real(self, value: Any, name: str) -> Any:
        if isinstance(value, InParts):
            return value
        if not isinstance(value, Tensor):
            raise TypeError(f"{name} must be a tensor, but it is of type {type(value).__name__}")
        if value.is_nested:
            raise TypeError(f"{name} must be an ordinary tensor, but it is nested: pass {name}.values()")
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
        return tensor if tensor.dtype.itemsize >= 4 else tensor.int()

    def times(self, value: Any, name: str) -> Tensor:
        if isinstance(value, (list, tuple)) and _need_gradients(*value):
            return torch.stack([self.times(item, name).cpu().double() for item in value])
        if not isinstance(value, Tensor):
            is_traceable = torch.compiler.is_compiling() and not {"large", "float"} <= _kinds_in(value)
            value = self.from_numpy(np.asarray(value) if is_traceable else _times(value, name))
        tensor: Tensor = self.real(value, name)
        return tensor if tensor.is_floating_point() else tensor.to(torch.int64)

    def may_vary(self, times: Tensor) -> bool:
        if torch.compiler.is_compiling():  # a compiled graph is made again if `requires_grad` changes
            is_hidden = torch.compiler.is_exporting() or may_hide_derivatives()
        else:
            is_hidden = not are_untraced((times,))
        return (times.requires_grad or is_hidden) and times.is_floating_point()

    def join_times(self, arrays: Sequence[Tensor], name: str) -> Tensor:
        if len({array.dtype == torch.int64 for array in arrays}) == 1:
            return torch.cat(list(arrays))
        are_hidden = torch.compiler.is_compiling() or any(self.may_vary(tensor) for tensor in arrays)
        if not are_hidden and None not in (lists := [self.known(array) for array in arrays]):
            return self.from_numpy(joined_times([times(numbers, name) for numbers in lists], name))
        # Values that are hidden cannot be looked at, so an integer that would be rounded becomes NaN, which is refused.
        floats = [
            tensor.double().where(tensor.abs() <= 2**53, np.nan) if tensor.dtype == torch.int64 else tensor
            for tensor in arrays
        ]
        return torch.cat(floats)

    def from_numpy(self, array: Any) -> Tensor:
        return torch.as_tensor(array.copy(), device="cpu")  # it may be read-only

    def exact(self, array: Any) -> Any:
        if torch.compiler.is_compiling() or array.dtype.kind == "f":
            return self.from_numpy(array)
        return InParts(self.from_numpy(parts.split(array, np.float64)), torch.float64)

    def to_numpy(self, array: Tensor) -> Any:
        return _readable(array).numpy(force=True)

    def filled(self, value: Any, like: Tensor, shape: Shape) -> Tensor:
        if not isinstance(value, Tensor):
            return like.new_full(shape, value, dtype=self.widest_float(like))
        dtype = self.widest_float(like) if value.is_floating_point() else value.dtype
        return value.to(like.device, dtype).expand(shape)

    def cast(self, array: Tensor, dtype: Any) -> Tensor:
        return array.to(dtype)

    def scaled(self, points: Any, scale: Any) -> Any:
        return torch.where(points.isfinite(), points.nan_to_num(0, 0, 0) * scale, points)

    def widest_float(self, like: Tensor) -> torch.dtype:
        return torch.float32 if like.device.type == "mps" else torch.float64

    def untraced(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return untraced(function)

    def known(self, array: Any) -> Any:
        try:
            return array.tolist()
        except RuntimeError:  # a mapped tensor has no values of its own
            return None

    def result_dtype(self, arrays: Sequence[Tensor], dtype: Any) -> torch.dtype:
        if dtype is None:
            floats = [array.dtype for array in arrays if array.dtype.is_floating_point]
            return torch.float64 if torch.float64 in (floats or [torch.get_default_dtype()]) else torch.float32
        if not isinstance(dtype, torch.dtype):
            raise TypeError(f"dtype must be one of PyTorch's, such as torch.float64, but it is {dtype!r}")
        if not dtype.is_floating_point:
            raise InputError(f"dtype must be a floating-point type, but it is {dtype}")
        return dtype

    def is_double(self, dtype: torch.dtype) -> bool:
        return dtype == torch.float64

    def concatenate(self, arrays: Sequence[Tensor], axis: int = 0) -> Tensor:
        return torch.cat(list(arrays), axis)

    def split(self, array: Tensor, sizes: list[int], axis: int) -> list[Tensor]:
        return list(torch.split(array, sizes, axis))

    def apply(self, parcel: Parcel, rows: int, slots: Slots, dtype: torch.dtype, *, is_even: bool = True) -> Tensor:
        parcel, slots = parts.unwrapped(parcel, slots)
        count, is_compiling = parcel.gradient_count, torch.compiler.is_compiling()
        reals, has_no_index_arrays = slots[:count], slots[count] is None and slots[2] is None and slots[3] is None
        is_short = has_no_index_arrays and reals[0].dtype == reals[-1].dtype == dtype in _READABLE
        is_short = is_short and not (is_compiling or reals[0].is_cuda or reals[-1].is_cuda)
        if is_short and parcel.is_simple and are_untraced(reals):
            is_recorded = reals[0].requires_grad or reals[-1].requires_grad
            result: Tensor = apply_simple(parcel, *reals) if is_recorded else run_simple(parcel, reals, None)[0]
            return result
        slots = [None if tensor is None else _readable(tensor) for tensor in slots]
        if slots[1] is not None and count == 1 and not parcel.intervals:  # no value depends on these stamps
            slots = slots[0], slots[1].detach(), *slots[2:]
        if is_compiling:
            from ._compiled import call_in_graph

            result = call_in_graph(request_text(parcel), rows, *slots)
        elif slots[G] is None and are_untraced(slots) and not (parcel.intervals and _need_gradients(*slots[1:G:2])):
            result = apply_direct(parcel, rows, *slots[:G])
        else:
            result = call(parcel, rows, slots, 0)[0]
        return result if result.dtype == dtype else result.to(dtype)


adapter = _TorchAdapter()
_times = untraced(times)


@forgettable(64)
def _simple_parcel(path_dtype: torch.dtype, keywords: tuple[Any, ...]) -> Parcel | None:
    """Return the parcel of a call on one tensor, if it is simple."""
    operation, truncation, methods, format, transform, padded, dtype, workers, order = keywords
    if path_dtype not in _READABLE or dtype not in (None, path_dtype):
        return None
    _, precision = adapter.precision([torch.empty(0, dtype=path_dtype)], dtype)
    request = checked_request(
        operation, truncation, methods, None, precision, workers, format, transform, padded, order
    )
    return None if request.format else Parcel(request)


def _readable(tensor: Tensor) -> Tensor:
    """Return narrow types in float32, which holds all their values. Wider integers are subtracted as they are."""
    return tensor if tensor.dtype.itemsize >= 4 else tensor.float()


def _need_gradients(*values: Any) -> bool:
    """Tell whether any tensor among these, or in lists among them, requires a gradient."""
    return any(
        _need_gradients(*item) if isinstance(item, (list, tuple)) else isinstance(item, Tensor) and item.requires_grad
        for item in values
    )


def _kinds_in(value: Any) -> set[str]:
    """Tell whether nested lists hold floats, and integers too large to go with them."""
    if isinstance(value, (list, tuple)):
        return {kind for item in value for kind in _kinds_in(item)}
    return {"float" if isinstance(value, float) else "large" if isinstance(value, int) and abs(value) > 2**53 else ""}
