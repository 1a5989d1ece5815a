"""The two operators that programs exported by sigjit 0.1 hold. Each forwards to today's one."""

from typing import Any

import torch
from torch import Tensor

from .._adapters.parcel import G, all_slots


def _values(*arguments: Any) -> Any:
    return torch.ops.sigjit.call.default(*all_slots(*arguments[:G]), *arguments[G:])[0]


def _gradients(g: Tensor, *arguments: Any) -> Any:
    return torch.ops.sigjit.call.default(*all_slots(*arguments[:G], g), arguments[G], 0, arguments[-1])


_library: Any = torch.library.Library("sigjit", "FRAGMENT")  # type: ignore[no-untyped-call]
_OPERANDS = "Tensor first, Tensor? second, Tensor? lengths, Tensor? windows"
_library.define(f"values({_OPERANDS}, str request, SymInt rows, int depth) -> Tensor")
_library.define(f"gradients(Tensor g, {_OPERANDS}, str request, int depth) -> (Tensor, Tensor)")
_library.impl("values", _values, "CompositeImplicitAutograd")
_library.impl("gradients", _gradients, "CompositeImplicitAutograd")
