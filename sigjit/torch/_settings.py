"""A module whose settings may be tensors."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._base.errors import check_pickle_format

_PICKLE_FORMAT = 2


class WithTensorSettings(torch.nn.Module):
    """A tensor among the `_tensor_settings` is a buffer, so it is in `state_dict` and follows the module's device."""

    _tensor_settings: tuple[str, ...]
    _version = 2  # of a `state_dict`. That of version 1 has no settings

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._tensor_settings:
            if hasattr(self, name):
                delattr(self, name)
            if isinstance(value, Tensor) and not isinstance(value, torch.nn.Parameter):
                return self.register_buffer(name, value)
        super().__setattr__(name, value)

    def _apply(self, fn: Callable[[Tensor], Tensor], *arguments: Any, **keywords: Any) -> Any:
        """Move the settings, but never narrow or empty them. One without values is refused until it is loaded."""
        before = {name: tensor for name, tensor in self._buffers.items() if name in self._tensor_settings}
        super()._apply(fn, *arguments, **keywords)  # type: ignore[no-untyped-call]
        for name, tensor in before.items():
            assert tensor is not None
            moved = getattr(self, name)
            dtype = torch.promote_types(tensor.dtype, moved.dtype) if tensor.is_floating_point() else tensor.dtype
            if tensor.is_meta:
                setattr(self, name, torch.full_like(moved, math.nan if dtype.is_floating_point else -1, dtype=dtype))
            else:
                setattr(
                    self, name, tensor.to("cpu" if moved.is_mps and dtype == torch.float64 else moved.device, dtype)
                )
        return self

    def _load_from_state_dict(self, state: Any, prefix: str, metadata: Any, *rest: Any) -> None:
        if (metadata.get("version") or 1) < 2:
            state = {prefix + name: tensor for name, tensor in self._buffers.items()} | state
        super()._load_from_state_dict(state, prefix, metadata, *rest)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled_call_impl": None, "pickle_format": _PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 has no number. Its tensors are ordinary attributes, and only a prepared object chose the basis."""
        state = dict(state)
        check_pickle_format({"format": (number := state.pop("pickle_format", 1))}, _PICKLE_FORMAT)
        if number == 1 and state.get("methods"):
            state["methods"] = state["methods"].replace("H", "") or None
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        for name in self._tensor_settings:
            setattr(self, name, getattr(self, name))
