"""A call in plain values, and its shape, values and gradients for NumPy operands."""

import sys
from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Array
from .._api import calls, dispatch, windows
from .._api.batches import Shape, read_paths, split_rows
from .._api.methods import shared_prepared
from .._api.operations import OPERATIONS
from .._api.words import Words
from .._plan.batch import Augmentation, Batch

NO_SECOND_DERIVATIVES = "sigjit has first derivatives only: its gradients cannot be differentiated again"

# The path or first array; the stamps or second array; lengths; windows or intervals. The last three may be None.
Operands = Sequence[Any]


class Request(NamedTuple):
    """Everything about a call but its arrays. Saved graphs hold the fields in this order, so new ones go last."""

    function: str
    m: int
    d: int = 0
    prepared: str = ""  # the letters of a prepared object; empty for a level
    methods: str = ""
    dtype: str = "float64"
    workers: int = 0  # 0 for the default
    prefixes: bool = False  # the result is then a matrix, with the rows of all paths and windows end to end
    packed: bool = False  # the paths of a list lie end to end, and the lengths say where to cut
    lead_lag: bool = False
    time: bool = False
    basepoint: bool = False
    padded: bool = False
    intervals: bool = False  # they take the place of the windows
    listed: bool = False  # the paths' numbers of windows may differ, so the result is a matrix
    counts: str = ""  # those numbers, if the windows of the paths lie end to end
    rule: str = ""  # its class and parameters
    words: str = ""
    # 64-bit times that travel as pairs of uint32 name their dtypes here, since JAX would round them to 32 bits.
    stamps_dtype: str = ""
    intervals_dtype: str = ""

    @property
    def augmentation(self) -> Augmentation:
        return Augmentation(self.lead_lag, self.time, self.basepoint)

    @property
    def gradient_count(self) -> int:
        return len(OPERATIONS[self.function].operands)


def request_text(request: Request) -> str:
    """As text, a request means the same in another process, so a graph that holds one can be cached and exported."""
    return ",".join([f"{field}" for field in request])


@lru_cache(maxsize=256)
def parse_request(text: str) -> Request:
    fields = zip(Request.__annotations__.values(), text.split(","), strict=False)
    parsed: list[Any] = [field == "True" if kind is bool else kind(field) for kind, field in fields]
    return Request(*parsed)


_words = lru_cache(maxsize=8)(Words._from_text)


def _rule(request: Request) -> Any:
    name, *parameters = request.rule.split()
    return getattr(windows, name)(*map(int, parameters))


def _options(request: Request, *, gradient: bool = False, **arrays: Any) -> dispatch.Options:
    order: Any = shared_prepared(request.d, request.m, request.prepared) if request.prepared else request.m
    # Every method in a basis has the same gradient. Interned strings let a small call be recognised again.
    methods = "".join(letter for letter in "XW" if letter in request.methods) if gradient else request.methods
    return dispatch.Options(
        _words(request.words) if request.words else order, sys.intern(request.dtype), request.workers or None,
        sys.intern(methods) or None, request.d, 2 * request.prefixes, lead_lag=request.lead_lag, time=request.time,
        basepoint=request.basepoint, padded=request.padded, flat=request.prefixes or request.packed or request.listed,
        **arrays,
    )  # fmt: skip


def _path_arguments(request: Request, operands: Operands) -> tuple[Any, dict[str, Any]]:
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


def stand_in_batch(request: Request, shape: Shape, known: Operands) -> Batch:
    """Check the stamps, the lengths and the pairs for a path of this shape, without its points."""
    path, keywords = _path_arguments(request, (np.broadcast_to(0.0, shape), *known))
    return read_paths(path, **keywords)


def _call(request: Request, operands: Operands, g: Array | None = None) -> Any:
    operation, arrays = OPERATIONS[request.function], tuple(operands[: request.gradient_count])
    keywords: dict[str, Any] = {}
    if operation.takes_paths:
        path, keywords = _path_arguments(request, operands)
        arrays = (path,)
    options = _options(request, gradient=g is not None, **keywords)
    if g is None:
        return dispatch.values(operation, arrays, options)
    return dispatch.gradients(operation, g.reshape(-1, g.shape[-1]) if options.flat else g, arrays, options)


def result_shape(request: Request, rows: int, shapes: Sequence[Any]) -> Shape:
    """Check a request by its operands' shapes, and return the shape of its `values`."""
    first, _, lengths, pairs = shapes
    operation, path = OPERATIONS[request.function], (*lengths, *first) if request.packed else first
    if request.rule and len(path) > 1:
        pairs = _rule(request)._count(path[-2]), 2
    elif request.intervals_dtype and pairs != (0,):
        pairs = *pairs[:-1], pairs[-1] // 2
    shapes = (path, lengths, pairs) if operation.takes_paths else shapes[: request.gradient_count]
    shape = calls.result_shape(operation, shapes, _options(request))
    return (rows, shape[-1]) if request.prefixes or request.listed else shape


def values(request: Request, rows: int, operands: Operands, depth: int = 0) -> Array:
    """Compute the result of NumPy operands. vmap has put `depth` axes before each, of size 1 where it is not mapped."""
    if not (depth or request.packed):
        result: Array = _call(request, operands)
        return result
    shape = result_shape(request, rows, [None if array is None else array.shape[depth:] for array in operands])
    outer, operands = _broadcast(request, operands, depth)
    if 0 in outer:
        return np.empty((*outer, *shape), request.dtype)
    return np.reshape(_call(request, operands), (*outer, *shape))


def gradients(request: Request, operands: Operands, g: Array, depth: int = 0) -> list[Array]:
    """Compute the gradient of ``sum(g * values(...))`` for each operand that has one, in that operand's dtype."""
    outer, (*operands, g) = _broadcast(request, (*operands, g), depth)
    reals = operands[: request.gradient_count]
    if 0 in outer:
        return [np.empty(array.shape, array.dtype) for array in reals]
    parts = zip(_call(request, operands, g), reals, strict=True)
    return [part.reshape(array.shape).astype(array.dtype, copy=False) for part, array in parts]


def _broadcast(request: Request, arrays: Operands, depth: int) -> tuple[Shape, list[Any]]:
    """Make the mapped axes batch axes. Stamps and pairs that every path shares lose them."""
    if not depth:
        return (), list(arrays)
    outer = np.broadcast_shapes(*(array.shape[:depth] for array in arrays if array is not None))
    wide = [None if array is None else np.broadcast_to(array, (*outer, *array.shape[depth:])) for array in arrays]
    if not OPERATIONS[request.function].takes_paths or 0 in outer:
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
