"""The shape of a request's result, and its values and derivatives for NumPy arrays."""

import sys
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from .._algebra.arrays import Array
from .._api import calls, dispatch, windows
from .._api.batches import Shape, read_paths, split_rows
from .._api.methods import shared_prepared
from .._api.operations import OPERATIONS, Operation
from .._api.words import Words
from .._plan.batch import Batch
from .._plan.problem import Tangent
from . import jacobian_answers, kernel_answers
from .requests import G, Request, Slots, directions_in

# These have no batch axes of their own, so they are mapped by a loop.
_UNBATCHED = {"kernel": kernel_answers, "sigjacobian": jacobian_answers}
_words = lru_cache(maxsize=8)(Words._from_text)


def _rule(request: Request) -> Any:
    name, *parameters = request.rule.split()
    return getattr(windows, name)(*map(int, parameters))


def _is_flat(request: Request) -> bool:
    return request.prefixes or request.packed or request.listed


def _options(request: Request, workers: int | None, is_derivative: bool, **arrays: Any) -> dispatch.Options:
    order: Any = shared_prepared(request.d, request.m, request.prepared) if request.prepared else request.m
    # Every method in a basis has the same derivatives. Interned strings let a small call be recognised again.
    methods = "".join(letter for letter in "XW" if letter in request.methods) if is_derivative else request.methods
    return dispatch.Options(
        _words(request.words) if request.words else order, sys.intern(request.dtype), request.workers or workers,
        sys.intern(methods) or None, request.d, 2 * request.prefixes, lead_lag=request.lead_lag, time=request.time,
        basepoint=request.basepoint, padded=request.padded, flat=_is_flat(request), **arrays,
    )  # fmt: skip


_shared_options = lru_cache(maxsize=16)(_options)


def _path_arguments(request: Request, operands: Slots) -> tuple[Any, dict[str, Any]]:
    """Return the path, and the keywords that describe its points, as a user would give them."""
    path, stamps, lengths, pairs = operands
    stamps, pairs = (
        np.ascontiguousarray(array).view(dtype) if dtype and array is not None else array
        for array, dtype in ((stamps, request.stamps_dtype), (pairs, request.intervals_dtype))
    )
    if request.counts and pairs is not None:
        counts = np.array(request.counts.split(), np.int64)
        pairs = split_rows(pairs.reshape(-1, 2), np.tile(counts, prod(pairs.shape[:-2])))
        if not request.packed:  # a set for each path goes with one batch axis
            path, lengths = path.reshape(-1, *path.shape[-2:]), None if lengths is None else lengths.ravel()
            stamps = stamps if stamps is None or stamps.ndim == 1 else stamps.reshape(path.shape[:-1])
    elif request.packed and pairs is not None and pairs.ndim > 2:
        pairs = pairs.reshape(lengths.size, *pairs.shape[-2:])
    if request.packed:
        stamps = None if stamps is None else split_rows(stamps.ravel(), lengths)
        path, lengths = split_rows(path.reshape(-1, path.shape[-1]), lengths), None
    cuts = {"intervals" if request.intervals else "windows": _rule(request) if request.rule else pairs}
    return path, {"lengths": lengths, "stamps": stamps, **cuts}


def stand_in_batch(request: Request, shape: Shape, known: Slots) -> Batch:
    """Check the stamps, the lengths and the pairs for a path of this shape, without its points."""
    path, keywords = _path_arguments(request, (np.broadcast_to(0.0, shape), *known))
    return read_paths(path, **keywords)


def result_shape(request: Request, rows: int, shapes: Sequence[Any]) -> Shape:
    """Check a request by its operands' shapes, and return the shape of its values."""
    first, _, lengths, pairs = shapes[:G]
    if request.function in _UNBATCHED:
        shape: Shape = _UNBATCHED[request.function].result_shape(request, first)
        return shape
    operation, path = OPERATIONS[request.function], (*lengths, *first) if request.packed else first
    if request.rule and len(path) > 1:
        pairs = _rule(request)._count(path[-2]), 2
    elif request.intervals_dtype and pairs != (0,):
        pairs = *pairs[:-1], pairs[-1] // 2
    shapes = (path, lengths, pairs) if operation.takes_paths else shapes[: request.gradient_count]
    shape = calls.result_shape(operation, shapes, _shared_options(request, None, False))
    return (rows, shape[-1]) if request.prefixes or request.listed else shape


def _run(
    operation: Operation, operands: Sequence[Any], options: dispatch.Options, *, gradient: bool, tangent: Tangent | None
) -> Sequence[Array]:
    if tangent:
        return calls.run(operation, operands, options, gradient=gradient, tangent=tangent).results
    if gradient:
        return dispatch.gradients(operation, operands[-1], tuple(operands[:-1]), options)
    return [dispatch.values(operation, tuple(operands), options)]


def plain_answer(request: Request, arrays: tuple[Array, ...], g: Array | None, workers: int | None) -> Sequence[Array]:
    """Do as `answer`, the short way, for a request with no tables whose operands have its dtype."""
    operation, options = OPERATIONS[request.function], _shared_options(request, workers, g is not None)
    return (
        [dispatch.values(operation, arrays, options)]
        if g is None
        else dispatch.gradients(operation, g, arrays, options)
    )


def answer(
    request: Request,
    rows: int,
    slots: Slots,
    depth: int = 0,
    workers: int | None = None,
    run: Callable[..., Sequence[Array]] = _run,
) -> list[Array]:
    """Compute the values or their derivative; or with g, a gradient for each operand that has one, in its dtype.

    vmap has put `depth` axes before each array, of size 1 where it is not mapped. `workers` replaces the default.
    """
    outer, wide = _broadcast(request, slots, depth)
    reals, g = wide[: request.gradient_count], wide[G]
    if g is not None:
        kinds = [(array.shape, array.dtype) for array in reals]
    elif request.function in _UNBATCHED or _is_flat(request) or 0 in outer:
        shapes = [None if array is None else array.shape[depth:] for array in slots[:G]]
        kinds = [((*outer, *result_shape(request, rows, shapes)), request.dtype)]
    else:
        return list(_from_table(request, wide, workers, run))
    if request.function in _UNBATCHED or 0 in outer:
        results = [np.empty(*kind) for kind in kinds]
        for place in np.ndindex(outer):
            own = [None if array is None else array[(*place, ...)] for array in wide]
            for result, part in zip(results, _UNBATCHED[request.function].answer(request, own, workers), strict=True):
                with np.errstate(over="ignore"):
                    result[place] = part
        return results
    parts = zip(_from_table(request, wide, workers, run), kinds, strict=True)
    return [part.reshape(shape).astype(dtype, copy=False) for part, (shape, dtype) in parts]


def _from_table(request: Request, slots: Slots, workers: int | None, run: Callable[..., Sequence[Array]]) -> Any:
    reals, g, directions = slots[: request.gradient_count], slots[G], directions_in(slots)
    operands, keywords = list(reals), dict[str, Any]()
    for index, real in enumerate(reals if directions else ()):
        parts = [np.zeros_like(real) if direction[index] is None else direction[index] for direction in directions]
        operands[index] = np.concatenate([real, *parts], axis=-1)
    if request.takes_paths:
        operands[0], keywords = _path_arguments(request, (operands[0], *slots[1:G]))
    if g is not None:
        operands.append(g.reshape(-1, g.shape[-1]) if _is_flat(request) else g)
    options = _options(request, workers, g is not None or bool(directions), **keywords)
    tangent = Tangent(request.function, len(directions)) if directions else None
    results = run(OPERATIONS[request.function], operands, options, gradient=g is not None, tangent=tangent)
    if tangent and g is not None:
        return [result[..., : real.shape[-1]] for result, real in zip(results, reals, strict=True)]
    return results


def _broadcast(request: Request, arrays: Slots, depth: int) -> tuple[Shape, list[Any]]:
    """Make the mapped axes batch axes. Stamps and pairs that every path shares lose them."""
    if not depth:
        return (), list(arrays)
    outer = np.broadcast_shapes(*{array.shape[:depth] for array in arrays if array is not None})
    wide = [
        array if array is None or array.shape[:depth] == outer else np.broadcast_to(array, outer + array.shape[depth:])
        for array in arrays
    ]
    if not request.takes_paths or 0 in outer:
        return outer, wide
    axes = arrays[2].shape[depth:] if request.packed else arrays[0].shape[depth:-2]
    for place, own_axes, is_joined in ((1, 1, request.packed), (3, 2, bool(request.counts))):
        array = arrays[place]
        if array is None or is_joined or array.ndim > depth + own_axes:
            continue
        if array.shape[:depth] == (1,) * depth or array.ndim < depth + own_axes:
            wide[place] = array[(0,) * depth]
        else:
            own = array.shape[depth:]
            spread = array.reshape(*array.shape[:depth], *[1] * len(axes), *own)
            wide[place] = np.broadcast_to(spread, (*outer, *axes, *own))
    return outer, wide
