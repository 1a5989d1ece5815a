"""The checks of arguments, by Signatory's names and by its rules, which are stricter than `sigjit.torch`'s."""

from typing import Any

from torch import Tensor

from .. import InputError, siglength
from .._base.arguments import check_shape, flag, integer
from ._precision import result_dtype

_METHODS = {"words": "W", "brackets": "S", "expand": "X"}


def positive(value: Any, name: str) -> int:
    return integer(value, name, 1)


def checked_sizes(channels: Any, depth: Any, channels_name: str = "channels") -> tuple[int, int]:
    return positive(channels, channels_name), positive(depth, "depth")


def method_of(mode: Any) -> str:
    if not isinstance(mode, str) or mode not in _METHODS:
        raise InputError(f'mode must be "words", "brackets" or "expand", but it is {mode!r}')
    return _METHODS[mode]


def check_floats(value: Any, name: str) -> None:
    if not isinstance(value, Tensor):
        raise TypeError(f"{name} must be a tensor, but it is of type {type(value).__name__}")
    if not value.is_floating_point():
        raise InputError(f"{name} must have a floating-point dtype, but it has {value.dtype}")


def check_alike(value: Tensor, name: str, other: Tensor, other_name: str) -> None:
    """Arguments have to agree on their result's dtype and device. So half precision goes with float32."""
    if result_dtype(value) != result_dtype(other) or value.device != other.device:
        raise InputError(
            f"{name} must have the dtype and device of {other_name}, {other.dtype} on {other.device}, "
            f"but it has {value.dtype} on {value.device}"
        )


def check_path(path: Any, least_points: int) -> None:
    check_floats(path, "path")
    if path.ndim != 3 or path.shape[0] == 0 or path.shape[2] == 0:
        raise InputError(
            "path must have shape (batch, points, channels), with at least one path and one channel, "
            f"but it has shape {tuple(path.shape)}"
        )
    if path.shape[1] < least_points:
        wanted = "one point" if least_points == 1 else "two points, or one and a basepoint"
        raise InputError(f"path must have at least {wanted}, but it has {path.shape[1]}")


def checked_basepoint(path: Any, basepoint: Any) -> Tensor | bool:
    """Check a path with its basepoint, and return that as a tensor, True or False."""
    if isinstance(basepoint, Tensor):
        check_path(path, 1)
        check_shape(tuple(basepoint.shape), (path.shape[0], path.shape[2]), "basepoint", "a point for each path")
        check_alike(basepoint, "basepoint", path, "path")
        return basepoint
    is_origin = basepoint is not None and flag(basepoint, "basepoint, unless it is a tensor,")
    check_path(path, 1 if is_origin else 2)
    return is_origin


def terms_of(value: Any, name: str, channels: int, depth: int, scalar_term: bool, *, stream: bool = False) -> Tensor:
    """Check a batch of signatures, and return it without any scalar term."""
    check_floats(value, name)
    width = siglength(channels, depth) + int(scalar_term)
    if value.ndim != 2 + int(stream) or value.shape[-1] != width or value.numel() == 0:
        raise InputError(
            f"{name} must have shape (batch, {'steps, ' if stream else ''}{width}) and not be empty, for {channels} "
            f"channels, depth {depth} and scalar_term={scalar_term}, but it has shape {tuple(value.shape)}"
        )
    terms: Tensor = value[..., 1:] if scalar_term else value
    return terms
