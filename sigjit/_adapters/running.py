"""The shape of a parcel's result, and its values and derivatives for NumPy arrays."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._base import wide
from .._base.arrays import Array, Shape
from .._base.caches import forgettable
from .._base.small_arrays import narrowed
from .._call import dispatch
from .._call.calls import PathCall, RowCall
from .._call.flat_rows import padded, upstream_matrix
from .._call.request import Request
from .._call.rotations import RotationInvariants
from .._paths.paths import Windows
from .._paths.shapes import check_lengths, count_pairs, shaped_paths
from .._plan.problem import Derivative
from . import gram_calls, jacobian_calls, parts
from .buffers import paths_in, rule_of
from .parcel import DIRECTIONS, G, Parcel, Slots, directions_in

_UNBATCHED = {"kernel": gram_calls, "sigjacobian": jacobian_calls}
_invariants = lru_cache(maxsize=4)(RotationInvariants)


class Outcome(NamedTuple):
    """The results; and if one call wrote them straight into the buffers that were given, that call."""

    arrays: list[Array]
    call: PathCall | RowCall | None = None


def result_shape(parcel: Parcel, rows: int, shapes: Sequence[Any]) -> Shape:
    """Check a parcel by its operands' shapes, and return the shape of its values."""
    request, shapes = parcel.request, parts.whole_shapes(parcel, shapes[:G])
    first, _, lengths, pairs = shapes
    if parcel.is_unbatched:
        shape: Shape = _UNBATCHED[request.operation].result_shape(parcel, first)
        return shape
    if not request.takes_paths:
        layout = RowCall(request, shapes[: parcel.gradient_count]).layout
        return *layout.axes, layout.width
    paths = shaped_paths((*lengths, *first) if parcel.packed else first)
    if lengths is not None:
        check_lengths(lengths, paths)
    if parcel.rule:
        paths = paths._replace(windows=Windows(None, rule_of(parcel)._count(paths.longest)))
    elif pairs is not None:
        pairs = (*pairs[:-1], pairs[-1] // 2) if parcel.intervals_dtype else pairs
        paths = paths._replace(windows=Windows(None, count_pairs(pairs, paths.axes, "windows")))
    layout = PathCall(request._replace(format=0), paths._replace(channels=int(paths.channels))).layout
    width = _invariants(request.m, parcel.invariants)._length if parcel.invariants else layout.width
    return (rows, width) if parcel.gives_matrix else (*layout.axes, width)


def is_rounded_later(parcel: Parcel, *, gradient: bool) -> bool:
    """Tell whether the plan's result is left unrounded: a point's gradient is a sum, and the invariants cancel."""
    return parcel.request.takes_paths and (gradient or bool(parcel.invariants))


@forgettable(64)
def request_to_run(parcel: Parcel, workers: int | None, gradient: bool, has_directions: bool) -> Request:
    request = parcel.request.in_one_array()
    # Every method in a basis has the same derivatives.
    methods = "".join(letter for letter in "XWH" if letter in request.methods)
    return request._replace(
        methods=methods if gradient or has_directions else request.methods,
        precision=request.precision.unrounded() if is_rounded_later(parcel, gradient=gradient) else request.precision,
        workers=request.workers or workers,
    )


def run_simple(parcel: Parcel, arrays: tuple[Array, ...], g: Array | None, workers: int | None) -> Sequence[Array]:
    """Do as `run`, the short way, for a simple parcel with no index arrays whose operands have its dtype."""
    request = request_to_run(parcel, workers, g is not None, False)
    if g is None:
        return [dispatch.values(request, arrays)]
    bars = dispatch.gradients(request, arrays, g)
    return [narrowed(bar) for bar in bars] if parcel.request.precision.result == 4 else bars


def run(
    parcel: Parcel, rows: int, slots: Slots, depth: int = 0, workers: int | None = None, out: Sequence[Array] = ()
) -> Outcome:
    """Compute the values or their derivative; or with g, a gradient for each operand that has one.

    A gradient has the dtype of its operand, or the parcel's if that holds integers. vmap has put `depth` axes before
    each array, of size 1 where it is not mapped. `workers` replaces the default. The results may be in `out`.
    """
    dtypes: list[Any] = [parcel.dtype]
    if slots[G] is not None:
        dtypes = [real.dtype if real.dtype.kind == "f" else parcel.dtype for real in slots[: parcel.gradient_count]]
    whole = parcel._replace(parted="") if parcel.parted else parcel
    request = request_to_run(whole, workers, slots[G] is not None, bool(directions_in(slots)))
    found, call = _run_mapped(whole, request, rows, parts.added_up(parcel, slots), depth, out)
    for index in map(int, parcel.parted if slots[G] is not None else ""):
        found[index] = found[index][..., None].repeat(parts.PARTS, axis=-1)
    with np.errstate(over="ignore"):
        return Outcome([result.astype(dtype, copy=False) for result, dtype in zip(found, dtypes, strict=True)], call)


def _run_mapped(parcel: Parcel, request: Request, rows: int, slots: Slots, depth: int, out: Sequence[Array]) -> Outcome:
    outer, spread = _broadcast(parcel, slots, depth)
    if slots[G] is not None:
        shapes = [(*outer, *array.shape[depth:]) for array in slots[: parcel.gradient_count]]
    elif parcel.is_unbatched or 0 in outer:
        inner = [None if array is None else array.shape[depth:] for array in slots[:G]]
        shapes = [(*outer, *result_shape(parcel, rows, inner))]
    else:
        (values,), call = _run_batch(parcel, request, spread, out)
        return Outcome([values.reshape(*outer, rows, values.shape[-1]) if parcel.gives_matrix else values], call)
    if parcel.is_unbatched or 0 in outer:
        results = [np.empty(shape, parcel.dtype if slots[G] is None else np.float64) for shape in shapes]
        for place in np.ndindex(outer):
            one = [None if array is None else array[(*place, ...)] for array in spread]
            for result, part in zip(results, _UNBATCHED[request.operation].run(parcel, one, request), strict=True):
                with np.errstate(over="ignore"):
                    result[place] = part
        return Outcome(results)
    results, call = _run_batch(parcel, request, spread, out)
    if parcel.by_stamps:  # paths that share their stamps all add to that gradient
        sharing = tuple(range(depth, spread[0].ndim - 1 - len(shapes[1][depth:])))
        with np.errstate(all="ignore"):
            results[1] = results[1].reshape(spread[0].shape[:-1]).sum(axis=sharing)
    return Outcome([result.reshape(shape) for result, shape in zip(results, shapes, strict=True)], call)


def _run_batch(parcel: Parcel, request: Request, slots: Slots, out: Sequence[Array]) -> Outcome:
    reals, g, directions = slots[: parcel.first_index_array], slots[G], directions_in(slots)
    operands, has_index_arrays = list(reals), slots[3] is not None or (request.takes_paths and slots[1] is not None)
    if parcel.is_simple and not (out or directions or parcel.packed or has_index_arrays):  # it may be replayed
        if g is None:
            return Outcome([dispatch.values(request, tuple(reals), slots[2])])
        return Outcome(list(dispatch.gradients(request, tuple(reals), g, slots[2])))
    for index, real in enumerate(reals if directions else ()):
        joined = wide.concatenated([real, *_moves(directions, index, real.shape)], axis=-1)
        operands[index] = joined if request.takes_paths else wide.rounded(joined)
    if request.takes_paths:
        return _run_on_paths(parcel, request, operands[0], slots, out)
    call = RowCall(request, [operand.shape for operand in operands], Derivative(g is not None, len(directions)))
    results = call.run(operands, g, out)
    if g is not None:
        results = [bar[..., : real.shape[-1]] for bar, real in zip(results, reals, strict=True)]
    return Outcome(results, call)


def _run_on_paths(parcel: Parcel, request: Request, points: Array, slots: Slots, out: Sequence[Array]) -> Outcome:
    paths, g, directions = paths_in(parcel, points.shape, points, *slots[1:G]), slots[G], directions_in(slots)
    by_stamps = parcel.by_stamps and (g is not None or any(direction[1] is not None for direction in directions))
    if by_stamps and directions and paths.stamps is not None:
        moves = [move.ravel() for move in _moves(directions, 1, slots[1].shape)]
        paths = paths._replace(stamps=np.stack([paths.stamps, *moves], axis=1))
    call = PathCall(request, paths, Derivative(g is not None, len(directions), by_stamps))
    invariants = _invariants(request.m, parcel.invariants) if parcel.invariants else None
    records = bool(out) and not (invariants or directions)  # only XLA brings buffers, and repeats calls
    if g is not None:
        bar = call.run(
            upstream_matrix(call.layout, invariants._pulled_back(g) if invariants else g), out, records=records
        )
        return Outcome([bar[:, : slots[0].shape[-1]], *([bar[:, paths.channels]] if by_stamps else [])], call)
    values = padded(call.layout, call.run(None, () if invariants else out, records=records))
    values = values if parcel.gives_matrix else call.layout.arranged(values)
    if invariants:
        values = invariants._products(values, np.empty((*values.shape[:-1], invariants._length)))
    return Outcome([values], call)


def _moves(directions: list[Slots], index: int, shape: Shape) -> list[Array]:
    """Return one operand's part of each direction."""
    return [np.zeros(shape, np.float32) if direction[index] is None else direction[index] for direction in directions]


def _broadcast(parcel: Parcel, arrays: Slots, depth: int) -> tuple[Shape, list[Any]]:
    """Make the mapped axes batch axes. Stamps and pairs that every path shares lose them, unless the stamps move."""
    moves_stamps = parcel.by_stamps and bool(directions_in(arrays))
    if not (depth or moves_stamps):
        return (), list(arrays)
    outer = np.broadcast_shapes(*{array.shape[:depth] for array in arrays if array is not None})
    spread = [
        array if array is None or array.shape[:depth] == outer else np.broadcast_to(array, outer + array.shape[depth:])
        for array in arrays
    ]
    if not parcel.request.takes_paths or 0 in outer:
        return outer, spread
    axes = arrays[2].shape[depth:] if parcel.packed else arrays[0].shape[depth:-2]
    stamp_places = [1, *(direction.start + 1 for direction in DIRECTIONS)]
    for place, inner_axes, is_joined in [*((place, 1, parcel.packed) for place in stamp_places), (3, 2, parcel.counts)]:
        array = arrays[place]
        if array is None or is_joined or array.ndim > depth + inner_axes:
            continue
        if (array.shape[:depth] == (1,) * depth and not moves_stamps) or array.ndim < depth + inner_axes:
            spread[place] = array[(0,) * depth]
        else:
            inner = array.shape[depth:]
            for_each_path = array.reshape(*array.shape[:depth], *[1] * len(axes), *inner)
            spread[place] = np.broadcast_to(for_each_path, (*outer, *axes, *inner))
    return outer, spread
