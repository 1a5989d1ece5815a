"""The shape of a request's result, and its values and derivatives for NumPy arrays."""

import sys
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from .._api import dispatch
from .._base import wide
from .._base.arrays import Array, Shape, split_rows
from .._base.small_arrays import narrowed
from .._call import calls
from .._call.methods import shared_prepared
from .._call.operations import OPERATIONS, Operation
from .._call.words import Words
from .._paths import rules as windows
from .._paths.clocks import Clock
from .._paths.loading import read_paths
from .._paths.narrow_times import marked
from .._paths.paths import Batch
from .._plan.problem import Tangent
from . import invariant_answers, jacobian_answers, kernel_answers, parts
from .requests import DIRECTIONS, G, Request, Slots, directions_in

# These have no batch axes of their own, so they are mapped by a loop.
_UNBATCHED = {"kernel": kernel_answers, "sigjacobian": jacobian_answers}
_words = lru_cache(maxsize=8)(Words._from_text)


def _rule(request: Request) -> Any:
    name, *parameters = request.rule.split()
    return getattr(windows, name)(*map(int, parameters))


def _is_flat(request: Request) -> bool:
    return request.prefixes or request.packed or request.listed


def is_rounded_later(request: Request, *, gradient: bool) -> bool:
    """Tell whether the table's result is found in float64. The gradient of a point is a sum, so it is rounded last."""
    return request.takes_paths and not request.is_narrow and (gradient or bool(request.invariants))


def _options(request: Request, workers: int | None, gradient: bool, tangent: bool, **rest: Any) -> dispatch.Options:
    order: Any = shared_prepared(request.d, request.m, request.prepared) if request.prepared else request.m
    # Every method in a basis has the same derivatives. Interned strings let a small call be recognised again.
    methods = "".join(own for own in "XWH" if own in request.methods) if gradient or tangent else request.methods
    dtype = "float64" if is_rounded_later(request, gradient=gradient) else request.dtype
    return dispatch.Options(
        _words(request.words) if request.words else order, sys.intern(dtype), request.workers or workers,
        sys.intern(methods) or None, request.d, 2 * request.prefixes, lead_lag=request.lead_lag, time=request.time,
        basepoint=request.basepoint, padded=request.padded, flat=_is_flat(request), rounds_once=not request.is_narrow,
        **rest,
    )  # fmt: skip


_shared_options = lru_cache(maxsize=16)(_options)


def _path_arguments(request: Request, operands: Slots) -> tuple[Any, dict[str, Any]]:
    """Return the path, and the keywords that describe its points, as a user would give them."""
    path, stamps, lengths, pairs = operands
    stamps = _as_given(stamps, request.stamps_dtype, request.stamps_came_in)
    pairs = _as_given(pairs, request.intervals_dtype, request.intervals_came_in)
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


def _as_given(times: Any, dtype: str, came_in: str) -> Any:
    if times is not None and dtype:
        times = np.ascontiguousarray(times).view(dtype)
    return marked(times, came_in) if times is not None and came_in and times.dtype.kind == "f" else times


def _ticks(request: Request) -> dict[str, Any]:
    clock = Clock.of_ticks(request.ticks_per_unit, int(request.origin_tick)) if request.origin_tick else None
    return {"ticks_per_unit": request.ticks_per_unit, "clock": clock}


def stand_in_batch(request: Request, shape: Shape, known: Slots) -> Batch:
    """Check the stamps, the lengths and the pairs for a path of this shape, without its points."""
    path, keywords = _path_arguments(request, (np.broadcast_to(0.0, shape), *known))
    return read_paths(path, **keywords, **_ticks(request))


def result_shape(request: Request, rows: int, shapes: Sequence[Any]) -> Shape:
    """Check a request by its operands' shapes, and return the shape of its values."""
    first, _, lengths, pairs = shapes = parts.whole_shapes(request, shapes[:G])
    if request.function in _UNBATCHED:
        shape: Shape = _UNBATCHED[request.function].result_shape(request, first)
        return shape
    operation, path = OPERATIONS[request.function], (*lengths, *first) if request.packed else first
    if request.rule and len(path) > 1:
        pairs = _rule(request)._count(path[-2]), 2
    elif request.intervals_dtype and pairs != (0,):
        pairs = *pairs[:-1], pairs[-1] // 2
    shapes = (path, lengths, pairs) if operation.takes_paths else shapes[: request.gradient_count]
    shape = calls.result_shape(operation, shapes, _shared_options(request, None, False, False))
    if request.invariants:
        return *shape[:-1], invariant_answers.width(request)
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
    operation, options = OPERATIONS[request.function], _shared_options(request, workers, g is not None, False)
    if g is None:
        return [dispatch.values(operation, arrays, options)]
    bars: Any = dispatch.gradients(operation, g, arrays, options)
    return [narrowed(bar) for bar in bars] if request.dtype == "float32" else list(bars)


def answer(
    request: Request,
    rows: int,
    slots: Slots,
    depth: int = 0,
    workers: int | None = None,
    run: Callable[..., Sequence[Array]] = _run,
) -> list[Array]:
    """Compute the values or their derivative; or with g, a gradient for each operand that has one.

    A gradient has the dtype of its operand, or the request's if that holds integers. vmap has put `depth` axes before
    each array, of size 1 where it is not mapped. `workers` replaces the default.
    """
    dtypes: list[Any] = [request.dtype]
    if slots[G] is not None:
        dtypes = [own.dtype if own.dtype.kind == "f" else request.dtype for own in slots[: request.gradient_count]]
    whole = request._replace(parted="") if request.parted else request
    found = _whole_answer(whole, rows, parts.added_up(request, slots), depth, workers, run)
    for index in map(int, request.parted if slots[G] is not None else ""):
        found[index] = found[index][..., None].repeat(parts.PARTS, axis=-1)
    with np.errstate(over="ignore"):
        return [result.astype(dtype, copy=False) for result, dtype in zip(found, dtypes, strict=True)]


def _whole_answer(
    request: Request, rows: int, slots: Slots, depth: int, workers: int | None, run: Callable[..., Sequence[Array]]
) -> list[Array]:
    outer, spread = _broadcast(request, slots, depth)
    if slots[G] is not None:
        shapes = [(*outer, *array.shape[depth:]) for array in slots[: request.gradient_count]]
    elif request.function in _UNBATCHED or _is_flat(request) or 0 in outer:
        own_shapes = [None if array is None else array.shape[depth:] for array in slots[:G]]
        shapes = [(*outer, *result_shape(request, rows, own_shapes))]
    else:
        return _from_table(request, spread, workers, run)
    if request.function in _UNBATCHED or 0 in outer:
        results = [np.empty(shape, request.dtype if slots[G] is None else np.float64) for shape in shapes]
        for place in np.ndindex(outer):
            own = [None if array is None else array[(*place, ...)] for array in spread]
            for result, part in zip(results, _UNBATCHED[request.function].answer(request, own, workers), strict=True):
                with np.errstate(over="ignore"):
                    result[place] = part
        return results
    results = _from_table(request, spread, workers, run)
    if request.by_stamps and slots[G] is not None:  # paths that share their stamps all add to that gradient
        sharing = tuple(range(depth, spread[0].ndim - 1 - len(shapes[1][depth:])))
        with np.errstate(all="ignore"):
            results[1] = results[1].reshape(spread[0].shape[:-1]).sum(axis=sharing)
    return [result.reshape(shape) for result, shape in zip(results, shapes, strict=True)]


def _from_table(
    request: Request, slots: Slots, workers: int | None, run: Callable[..., Sequence[Array]]
) -> list[Array]:
    reals, g, directions = slots[: request.first_table], slots[G], directions_in(slots)
    operands, keywords = list(reals), dict[str, Any]()
    for index, real in enumerate(reals if directions else ()):
        joined = wide.concatenated([real, *_moves(directions, index, real.shape)], axis=-1)
        operands[index] = joined if request.takes_paths else wide.rounded(joined)
    if request.takes_paths:
        operands[0], keywords = _path_arguments(request, (operands[0], *slots[1:G]))
        keywords["ticks"] = _ticks(request)
    if request.by_stamps and (g is not None or any(direction[1] is not None for direction in directions)):
        keywords["stamp_directions"] = [move.ravel() for move in _moves(directions, 1, slots[1].shape)]
    if g is not None:
        g = invariant_answers.pulled_back(request, g) if request.invariants else g
        operands.append(g.reshape(-1, g.shape[-1]) if _is_flat(request) else g)
    options = _options(request, workers, g is not None, bool(directions), **keywords)
    tangent = Tangent(request.function, len(directions)) if directions else None
    results = run(OPERATIONS[request.function], operands, options, gradient=g is not None, tangent=tangent)
    if g is None:
        return [invariant_answers.of_signatures(request, results[0]) if request.invariants else results[0]]
    bars = [result[..., : real.shape[-1]] for result, real in zip(results, reals, strict=True)]
    return [*bars, results[0][..., reals[0].shape[-1] * (1 + len(directions))]] if request.by_stamps else bars


def _moves(directions: list[Slots], index: int, shape: Shape) -> list[Array]:
    """Return one operand's part of each direction."""
    return [np.zeros(shape, np.float32) if direction[index] is None else direction[index] for direction in directions]


def _broadcast(request: Request, arrays: Slots, depth: int) -> tuple[Shape, list[Any]]:
    """Make the mapped axes batch axes. Stamps and pairs that every path shares lose them, unless the stamps move."""
    moves_stamps = request.by_stamps and bool(directions_in(arrays))
    if not (depth or moves_stamps):
        return (), list(arrays)
    outer = np.broadcast_shapes(*{array.shape[:depth] for array in arrays if array is not None})
    spread = [
        array if array is None or array.shape[:depth] == outer else np.broadcast_to(array, outer + array.shape[depth:])
        for array in arrays
    ]
    if not request.takes_paths or 0 in outer:
        return outer, spread
    axes = arrays[2].shape[depth:] if request.packed else arrays[0].shape[depth:-2]
    stamp_places = [1, *(direction.start + 1 for direction in DIRECTIONS)]
    for place, own_axes, is_joined in [*((own, 1, request.packed) for own in stamp_places), (3, 2, request.counts)]:
        array = arrays[place]
        if array is None or is_joined or array.ndim > depth + own_axes:
            continue
        if (array.shape[:depth] == (1,) * depth and not moves_stamps) or array.ndim < depth + own_axes:
            spread[place] = array[(0,) * depth]
        else:
            own = array.shape[depth:]
            for_each_path = array.reshape(*array.shape[:depth], *[1] * len(axes), *own)
            spread[place] = np.broadcast_to(for_each_path, (*outer, *axes, *own))
    return outer, spread
