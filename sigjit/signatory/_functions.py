"""Signatures and log signatures of paths, and the operations on signatures."""

import warnings
from collections.abc import Iterable

import torch
from torch import Tensor

from .. import InputError, siglength
from .._base.arguments import check_shape, flag
from ..torch import logsig, sig, sigcombine, siginverse, sigtologsig
from ._checks import check_alike, check_floats, checked_basepoint, checked_sizes, method_of, positive, terms_of
from ._precision import concatenated, rounded, widened


def signature(
    path: Tensor,
    depth: int,
    stream: bool = False,
    basepoint: bool | Tensor = False,
    inverse: bool = False,
    initial: Tensor | None = None,
    scalar_term: bool = False,
) -> Tensor:
    """Compute the iterated integrals of piecewise linear paths, from level 1 to ``depth``.

    Parameters
    ----------
    path : tensor (batch, points, channels)
    depth : int
    stream : return the result after every step
    basepoint : a point to go before each path: True for the origin, or a tensor (batch, channels)
    inverse : run each path, or each of its prefixes, backwards
    initial : tensor (batch, N), the result for an earlier path with the same ``inverse`` and ``scalar_term``
    scalar_term : signatures have a leading column of ones

    Returns
    -------
    tensor (batch, N); with ``stream``, (batch, steps, N)

    Raises
    ------
    ValueError : for a wrong shape or dtype, an empty batch, no channels, no step, or a depth under 1

    Warns
    -----
    UserWarning : for ``initial`` without a basepoint, which leaves out the step from the earlier path to this one

    Examples
    --------
    >>> signature(torch.tensor([[[1.0, 0.0], [1.0, 1.0]]]), 2, basepoint=True).tolist()
    [[1.0, 1.0, 0.5, 1.0, 0.0, 0.5]]
    """
    depth, inverse, scalar_term = positive(depth, "depth"), flag(inverse, "inverse"), flag(scalar_term, "scalar_term")
    stream = flag(stream, "stream")
    points, from_origin = _based(path, basepoint)
    channels = path.shape[2]
    if initial is not None:
        earlier = terms_of(initial, "initial", channels, depth, scalar_term)
        check_shape(tuple(initial.shape), (path.shape[0], initial.shape[1]), "initial", "a row for each path")
        check_alike(initial, "initial", path, "path")
        # A warning would break a compiled graph.
        if points is path and not from_origin and not torch.compiler.is_compiling():
            warnings.warn(
                "initial was given without a basepoint, so the step from the earlier path to this one is left out: "
                "pass the earlier path's last point as basepoint",
                stacklevel=2,
            )
        points, earlier = widened(points), widened(earlier)
    terms = sig(points, depth, 2 if stream else 0, basepoint=from_origin)
    if inverse:  # this only moves terms and changes signs, so it loses no digits
        terms = siginverse(terms, channels, depth)
    if initial is not None:
        earlier = earlier[:, None].expand_as(terms) if stream else earlier
        terms = rounded(joined([terms, earlier] if inverse else [earlier, terms], channels, depth), path)
    return with_scalar_term(terms) if scalar_term else terms


def logsignature(
    path: Tensor,
    depth: int,
    stream: bool = False,
    basepoint: bool | Tensor = False,
    inverse: bool = False,
    mode: str = "words",
) -> Tensor:
    """Compute the tensor logarithms of signatures.

    Parameters
    ----------
    path, depth, stream, basepoint, inverse : as for `signature`
    mode : "words" for the terms at `lyndon_words`, "brackets" for coordinates in `lyndon_brackets`, or "expand" for
        the terms at `all_words`

    Returns
    -------
    tensor (batch, L); with ``stream``, (batch, steps, L). With "expand", N takes the place of L

    Raises
    ------
    ValueError : as for `signature`, and for an unknown mode

    Examples
    --------
    >>> logsignature(torch.tensor([[[0.0, 0.0], [1.0, 0.0], [1.0, 1.0]]]), 2).tolist()
    [[1.0, 1.0, 0.5]]
    """
    depth, method, inverse = positive(depth, "depth"), method_of(mode), flag(inverse, "inverse")
    points, from_origin = _based(path, basepoint)
    terms: Tensor = logsig(points, depth, method, format=2 if flag(stream, "stream") else 0, basepoint=from_origin)
    return -terms if inverse else terms


def signature_to_logsignature(
    signature: Tensor, channels: int, depth: int, stream: bool = False, mode: str = "words", scalar_term: bool = False
) -> Tensor:
    """Compute the log signatures of the paths that have these signatures.

    Parameters
    ----------
    signature : tensor (batch, N); with ``stream``, (batch, steps, N)
    channels, depth, stream, scalar_term : those that ``signature`` was computed with
    mode : as for `logsignature`

    Returns
    -------
    tensor, as for `logsignature`

    Raises
    ------
    ValueError : for a wrong shape or dtype, an empty batch, channels or a depth under 1, or an unknown mode

    Examples
    --------
    >>> signature_to_logsignature(torch.tensor([[1.0, 1.0, 0.5, 1.0, 0.0, 0.5]]), 2, 2).tolist()
    [[1.0, 1.0, 0.5]]
    """
    (channels, depth), scalar_term = checked_sizes(channels, depth), flag(scalar_term, "scalar_term")
    terms = terms_of(signature, "signature", channels, depth, scalar_term, stream=flag(stream, "stream"))
    return sigtologsig(terms, depth, method_of(mode))


def signature_combine(
    sigtensor1: Tensor,
    sigtensor2: Tensor,
    input_channels: int,
    depth: int,
    inverse: bool = False,
    scalar_term: bool = False,
) -> Tensor:
    """Compute the signature of one path followed by another, by Chen's identity.

    Parameters
    ----------
    sigtensor1, sigtensor2 : tensors (batch, N), of the earlier paths and the later ones
    input_channels, depth, inverse, scalar_term : those that both were computed with

    Returns
    -------
    tensor (batch, N)

    Raises
    ------
    ValueError : for a wrong shape or dtype, an empty batch, or channels or a depth under 1

    Examples
    --------
    >>> signature_combine(torch.tensor([[1.0, 0.5]]), torch.tensor([[2.0, 2.0]]), 1, 2).tolist()
    [[3.0, 4.5]]
    """
    return _combined({"sigtensor1": sigtensor1, "sigtensor2": sigtensor2}, input_channels, depth, inverse, scalar_term)


def multi_signature_combine(
    sigtensors: Iterable[Tensor], input_channels: int, depth: int, inverse: bool = False, scalar_term: bool = False
) -> Tensor:
    """Compute the signature of several paths, one after another.

    Parameters
    ----------
    sigtensors : tensors (batch, N), from the earliest to the latest
    input_channels, depth, inverse, scalar_term : those that all were computed with

    Returns
    -------
    tensor (batch, N)

    Raises
    ------
    ValueError : as for `signature_combine`, and for no tensors

    Examples
    --------
    >>> multi_signature_combine([torch.tensor([[1.0, 0.5]])] * 3, 1, 2).tolist()
    [[3.0, 4.5]]
    """
    named = {f"sigtensors[{index}]": tensor for index, tensor in enumerate(sigtensors)}
    if not named:
        raise InputError("sigtensors must hold at least one tensor, but it is empty")
    return _combined(named, input_channels, depth, inverse, scalar_term)


def extract_signature_term(sigtensor: Tensor, channels: int, depth: int, scalar_term: bool = False) -> Tensor:
    """Take one level of signatures.

    Parameters
    ----------
    sigtensor : tensor (..., N)
    channels, scalar_term : those that it was computed with
    depth : the level to take

    Returns
    -------
    tensor (..., channels ** depth), which is a view

    Raises
    ------
    ValueError : for channels or a depth under 1, or a last axis that is not a signature with that level

    Examples
    --------
    >>> extract_signature_term(torch.tensor([[1.0, 1.0, 0.5, 1.0, 0.0, 0.5]]), 2, 2).tolist()
    [[0.5, 1.0, 0.0, 0.5]]
    """
    (channels, depth), scalar_term = checked_sizes(channels, depth), flag(scalar_term, "scalar_term")
    check_floats(sigtensor, "sigtensor")
    stop, width = siglength(channels, depth) + int(scalar_term), sigtensor.shape[-1] if sigtensor.ndim else 0
    whole, level = stop, depth
    while whole < width:
        level += 1
        whole += channels**level
    if whole != width:
        raise InputError(
            f"sigtensor must hold signatures of depth {depth} or more on its last axis, for {channels} channels and "
            f"scalar_term={scalar_term}, but it has shape {tuple(sigtensor.shape)}"
        )
    return sigtensor[..., stop - channels**depth : stop]


def with_scalar_term(terms: Tensor) -> Tensor:
    return torch.nn.functional.pad(terms, (1, 0), value=1.0)


def joined(factors: list[Tensor], channels: int, depth: int) -> Tensor:
    """Multiply signatures in order, into a new tensor. Neighbours pair off, so k factors take about log k calls."""
    if len(factors) == 1:
        return factors[0].clone()
    while len(factors) > 3:
        products = sigcombine(torch.stack(factors[:-1:2]), torch.stack(factors[1::2]), channels, depth)
        factors = [*products.unbind(), *factors[len(factors) // 2 * 2 :]]
    product = factors[0]
    for factor in factors[1:]:
        product = sigcombine(product, factor, channels, depth)
    return product


def _based(path: Tensor, basepoint: bool | Tensor) -> tuple[Tensor, bool]:
    """Return the points, and whether the origin is still to go before them. The kernels add that without a copy."""
    basepoint = checked_basepoint(path, basepoint)
    if isinstance(basepoint, Tensor):
        return concatenated([basepoint[:, None], path], 1), False
    return path, basepoint


def _combined(named: dict[str, Tensor], channels: int, depth: int, inverse: bool, scalar_term: bool) -> Tensor:
    channels, depth = checked_sizes(channels, depth, "input_channels")
    inverse, scalar_term = flag(inverse, "inverse"), flag(scalar_term, "scalar_term")
    first_name = next(iter(named))
    first, factors = named[first_name], []
    for name, tensor in named.items():
        factors.append(widened(terms_of(tensor, name, channels, depth, scalar_term)))
        check_shape(tuple(tensor.shape), tuple(first.shape), name, f"as {first_name} has")
        check_alike(tensor, name, first, first_name)
    terms = rounded(joined(factors[::-1] if inverse else factors, channels, depth), first)
    return with_scalar_term(terms) if scalar_term else terms
