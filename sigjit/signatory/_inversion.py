"""A path from a signature, by the insertion method of Chang and Lyons."""

import torch
from torch import Tensor

from .. import InputError
from ._checks import check_alike, check_floats, checked_sizes, terms_of
from ._functions import extract_signature_term
from ._precision import rounded, widened


def invert_signature(signature: Tensor, depth: int, channels: int, initial_position: Tensor | None = None) -> Tensor:
    """Approximate paths from the top two levels of their signatures, by insertion.

    Step p is the top level contracted with the level below it over every letter but the p-th, divided by that lower
    level's squared norm. If the lower level is zero, so are the steps. `sigjit.sigtopath` fits every level instead.

    Parameters
    ----------
    signature : tensor (batch, N), without a scalar term
    depth, channels : those that it was computed with
    initial_position : where the paths start: a tensor that broadcasts to (batch, channels), or None for the origin

    Returns
    -------
    tensor (batch, depth + 1, channels)

    Raises
    ------
    ValueError : for a wrong shape or dtype, an empty batch, or channels or a depth under 1

    Examples
    --------
    >>> invert_signature(torch.tensor([[2.0, 4.0, 2.0, 4.0, 4.0, 8.0]]), 2, 2).tolist()
    [[[0.0, 0.0], [1.0, 2.0], [2.0, 4.0]]]
    """
    channels, depth = checked_sizes(channels, depth)
    terms = widened(terms_of(signature, "signature", channels, depth, False))
    batch = terms.shape[0]
    if initial_position is not None:
        _check_position(initial_position, batch, channels)
        check_alike(initial_position, "initial_position", signature, "signature")
    top = extract_signature_term(terms, channels, depth)
    lower = extract_signature_term(terms, channels, depth - 1) if depth > 1 else terms.new_ones(batch, 1)

    # The squares of a deep level may leave the range of float64. A scale cancels, so it needs no gradient.
    scale = lower.detach().abs().amax(1, keepdim=True)
    is_zero = scale == 0
    scale = scale.masked_fill(is_zero, 1)
    top, lower = (top / scale).masked_fill(is_zero, 0), lower / scale
    weights = lower / lower.square().sum(1, keepdim=True).masked_fill(is_zero, 1)

    steps = [
        (top.reshape(batch, channels**place, channels, -1) * weights.reshape(batch, channels**place, 1, -1)).sum((1, 3))
        for place in range(depth)
    ]
    points = torch.stack([torch.zeros_like(steps[0]), *steps], 1).cumsum(1)
    if initial_position is not None:
        points = points + widened(initial_position).expand(batch, channels)[:, None]
    return rounded(points, signature)


def _check_position(position: Tensor, batch: int, channels: int) -> None:
    check_floats(position, "initial_position")
    rows, columns = (1, 1, *position.shape)[-2:]
    if position.ndim > 2 or (rows != batch and rows != 1) or (columns != channels and columns != 1):
        raise InputError(
            f"initial_position must have shape ({batch}, {channels}), a point for each path, or broadcast to it, "
            f"but it has shape {tuple(position.shape)}"
        )
