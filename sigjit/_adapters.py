"""What the PyTorch and JAX adapters share.

A framework wants operations from a few arrays to one array, with a shape that is known beforehand. `Adapter` turns
a user's call into such an operation, a `Request` and its operands, and cuts the result into levels or lists with
the framework's own functions. `result_shape`, `values` and `gradients` answer a request, by way of the core.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from . import (
    Prepared,
    logsig,
    logsigbackprop,
    logsigtosig,
    logsigtosigbackprop,
    sig,
    sigbackprop,
    sigcombine,
    sigcombinebackprop,
)
from ._algebra.arrays import Array
from ._api import checks, results
from ._api.batches import checked_paths, checked_windows, split_rows
from ._api.checks import InputError
from ._api.methods import letters_of, prepared_or_level
from ._plan.batch import Augmentation

NO_SECOND_DERIVATIVES = "sigjit has first derivatives only: its gradients cannot be differentiated again"

# Sizes may be symbols while a compiler traces.
Shape = tuple[Any, ...]
# The path or first array; the second array of `sigcombine`; lengths; windows. The last three may be None.
Operands = Sequence[Any]


class Request(NamedTuple):
    """Everything about a call but its arrays, in plain values that a compiled graph can hold."""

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

    @property
    def augmentation(self) -> Augmentation:
        return Augmentation(self.lead_lag, self.time, self.basepoint)


class Adapter(ABC):
    """The four functions, for any framework. torch.compile traces this class, so it keeps to plain Python."""

    @abstractmethod
    def real(self, value: Any, name: str) -> Any:
        """The value as the framework's array, or an error."""

    @abstractmethod
    def integers(self, value: Any, name: str) -> Any:
        """The value as an operand, or an error."""

    @abstractmethod
    def known(self, array: Any) -> Any:
        """The array as nested lists, or None if a transformation hides its values."""

    @abstractmethod
    def result_dtype(self, arrays: Sequence[Any], dtype: Any) -> Any: ...

    @abstractmethod
    def is_double(self, dtype: Any) -> bool: ...

    @abstractmethod
    def concatenate(self, arrays: Sequence[Any]) -> Any: ...

    @abstractmethod
    def split(self, array: Any, sizes: list[int], axis: int) -> list[Any]: ...

    @abstractmethod
    def apply(self, request: Request, rows: int, operands: Operands, dtype: Any) -> Any:
        """`values`, as an array of this dtype that has `gradients` for its derivative."""

    def sigcombine(self, a: Any, b: Any, d: Any, m: Any, dtype: Any, workers: Any) -> Any:
        a, b = self.real(a, "a"), self.real(b, "b")
        dtype = self.result_dtype([a, b], dtype)
        request = Request("sigcombine", checks.level(m), checks.dimension(d), "", "", *self._execution(dtype, workers))
        return self.apply(request, 0, (a, b, None, None), dtype)

    def logsigtosig(self, logsig: Any, s: Any, dtype: Any, workers: Any) -> Any:
        logsig = self.real(logsig, "logsig")
        dtype = self.result_dtype([logsig], dtype)
        request = Request("logsigtosig", *_parameters(s), "", *self._execution(dtype, workers))
        return self.apply(request, 0, (logsig, None, None, None), dtype)

    def run(self, function: str, path: Any, order: Any, methods: Any, format: Any, options: tuple[Any, ...]) -> Any:
        """`sig` or `logsig`. `order` is the level or the prepared object."""
        lengths, lead_lag, time, basepoint, windows, dtype, workers = options
        format = checks.result_format(format)
        points, counts = self._joined(path, lengths)
        dtype = self.result_dtype([points], dtype)
        request = Request(
            function,
            *((checks.level(order), 0, "") if function == "sig" else _parameters(order)),
            letters_of(methods),
            *self._execution(dtype, workers),
            format == 2,
            counts is not None,
            checks.flag(lead_lag, "lead_lag"),
            checks.flag(time, "time"),
            checks.flag(basepoint, "basepoint"),
        )
        lengths = lengths if counts is None else counts
        operands = (
            points,
            None,
            None if lengths is None else self.integers(lengths, "lengths"),
            None if windows is None else self.integers(windows, "windows"),
        )
        if format == 2:
            return self._prefixes(request, operands, lengths, windows, dtype)
        result = self.apply(request, 0, operands, dtype)
        return tuple(self.split(result, _level_sizes(request, points.shape[-1]), -1)) if format == 1 else result

    def _execution(self, dtype: Any, workers: Any) -> tuple[str, int]:
        if workers is not None:
            workers = checks.integer(workers, "workers")
            if workers == 0:
                checks.execution(None, workers)  # raises
        return "float64" if self.is_double(dtype) else "float32", workers or 0

    def _joined(self, path: Any, lengths: Any) -> tuple[Any, list[int] | None]:
        """One array; and for a list of paths of different lengths, their lengths."""
        if not isinstance(path, (list, tuple)):
            return self.real(path, "path"), None
        items = [self.real(item, f"path[{index}]") for index, item in enumerate(path)]
        if not items:
            raise InputError("path must hold at least one path, but it is an empty list")
        for index, item in enumerate(items):
            if item.ndim != 2 or item.shape[0] == 0 or item.shape[1] != items[0].shape[1]:
                raise InputError(
                    f"path[{index}] must have shape (points, channels), with at least one point and as many channels "
                    f"as path[0], but it has shape {tuple(item.shape)}"
                )
        counts = [item.shape[0] for item in items]
        if all(count == counts[0] for count in counts):
            return self.concatenate(items).reshape(len(items), *items[0].shape), None
        if lengths is not None:
            raise InputError("lengths goes with a padded array, but path is a list of paths of different lengths")
        return self.concatenate(items), counts

    def _prefixes(self, request: Request, operands: Operands, lengths: Any, windows: Any, dtype: Any) -> Any:
        """Format 2. A fault in the arguments may make these counts wrong, but `apply` then raises."""
        path, steps = operands[0], request.augmentation.steps
        axes = (len(lengths),) if request.packed else tuple(path.shape[:-2])
        if windows is not None:
            ends = self._numbers(windows, "windows")
            counts = [steps(ends[index] - ends[index - 1]) for index in range(1, len(ends), 2)]
            ragged = any(count != counts[0] for count in counts)
            counts, axes = (counts * _product(axes) if ragged else counts or [0]), (*axes, len(counts))
        elif lengths is not None:
            counts, ragged = [steps(length) for length in self._numbers(lengths, "lengths")], True
        else:
            counts, ragged = [steps(path.shape[-2] if path.ndim > 1 else 1)], False
        if not ragged:
            result = self.apply(request, _product(axes) * counts[0], operands, dtype)
            return result.reshape(*axes, counts[0], result.shape[-1])
        result = self.apply(request, sum(counts), operands, dtype)
        items: list[Any] = self.split(result, counts, 0) if counts else []
        for axis in range(len(axes) - 1, 0, -1):
            items = [items[group * axes[axis] : (group + 1) * axes[axis]] for group in range(_product(axes[:axis]))]
        return items if axes else items[0]

    def _numbers(self, value: Any, name: str) -> list[int]:
        if isinstance(value, (list, tuple, range)):
            return [number for item in value for number in self._numbers(item, name)]
        if isinstance(value, int):
            return [value]
        listed = self.known(value)
        if listed is None:
            raise InputError(
                f"with format 2 the shape of the result depends on the values of {name}, so {name} cannot be traced "
                "or mapped over: pass it as a constant"
            )
        return self._numbers(listed, name)


def _product(sizes: Shape) -> Any:
    """`math.prod` would fix a symbolic size at its present value."""
    product = 1
    for size in sizes:
        product = product * size
    return product


def _parameters(s: Any) -> tuple[int, int, str]:
    """The fields m, d and prepared of a request."""
    if isinstance(s, Prepared):
        return checks.level(s._m), checks.dimension(s._d), s._letters
    if not isinstance(s, int) and not hasattr(s, "__index__"):
        prepared_or_level(s, int)  # raises
    return checks.level(s, "s"), 0, ""


def _level_sizes(request: Request, channels: int) -> list[int]:
    d = request.augmentation.dimension(checks.dimension(channels))
    return results.level_sizes(d, request.m, request.function == "sig" or "X" in request.methods)


@lru_cache(maxsize=16)
def _prepared(d: int, m: int, letters: str) -> Prepared:
    """Equal prepared objects share their tables and code."""
    return Prepared(d, m, letters)


def _core(request: Request, operands: Operands, g: Any = None) -> Any:
    """The core's result; or given `g`, its gradient."""
    first, second, lengths, windows = operands
    order: Any = _prepared(request.d, request.m, request.prepared) if request.prepared else request.m
    # Leaving out the default dtype keeps a plain call on the core's quickest way.
    options: dict[str, Any] = {"dtype": np.float32} if request.dtype == "float32" else {}
    options["workers"] = request.workers or None
    if request.function == "sigcombine":
        arguments = first, second, request.d, request.m
        return sigcombine(*arguments, **options) if g is None else sigcombinebackprop(g, *arguments, **options)
    if request.function == "logsigtosig":
        return logsigtosig(first, order, **options) if g is None else logsigtosigbackprop(g, first, order, **options)

    if request.packed:
        first, lengths = split_rows(first.reshape(-1, first.shape[-1]), lengths), None
    options.update(lead_lag=request.lead_lag, time=request.time, basepoint=request.basepoint)
    options.update(format=2 * request.prefixes, lengths=lengths, windows=windows)
    if g is not None and request.prefixes:
        paths = checked_paths(first, lengths)
        ranges = None if windows is None else checked_windows(windows, paths)
        g = results.result_shape(paths, request.augmentation, ranges, True, g.shape[-1]).pack(g)
    if request.function == "sig":
        return sig(first, order, **options) if g is None else sigbackprop(g, first, order, **options)
    if g is None:
        return logsig(first, order, request.methods or None, **options)
    return logsigbackprop(g, first, order, "X" if "X" in request.methods else None, **options)


def stand_in(shape: Shape, dtype: type = np.float32) -> Array:
    """An array of ones that takes no memory, for the core's checks to look at."""
    return np.broadcast_to(np.ones((), dtype), tuple(map(int, shape)))


def result_shape(request: Request, rows: int, shapes: Sequence[Shape | None]) -> Shape:
    """The shape of `values`, or the core's error. The width comes from running the core on an empty batch."""
    first, second, lengths, windows = shapes
    assert first is not None
    if request.function in ("sigcombine", "logsigtosig"):
        if first and second in (None, first):
            empty = stand_in((0, first[-1]))
            try:
                return (*first[:-1], _core(request, (empty, empty, None, None)).shape[-1])
            except InputError:
                pass  # the message should show the user's shapes
        _core(request, (stand_in(first), None if second is None else stand_in(second), None, None))
        raise AssertionError("the core accepts shapes that the adapters refuse")

    axes = lengths if request.packed and lengths else first[:-2]
    if len(first) < 2 or first[-2] == 0 or first[-1] == 0 or lengths not in (None, axes):
        checked_paths(stand_in(first), None if lengths is None else stand_in(lengths, int))  # raises
    if windows is not None:
        if not (len(windows) == 2 and windows[1] == 2) and windows != (0,):
            checked_windows(stand_in(windows, int), checked_paths(stand_in(first)))  # raises
        axes = (*axes, windows[0])
    points = first[-2] if isinstance(first[-2], int) else first[-1]  # only the wording of an error depends on it
    plain = request._replace(prefixes=False, packed=False)
    width = _core(plain, (stand_in((0, points, first[-1])), None, None, None)).shape[-1]
    return (rows, width) if request.prefixes else (*axes, width)


def values(request: Request, rows: int, operands: Operands, depth: int = 0) -> Array:
    """The result for NumPy operands. vmap has put `depth` axes before each, of size 1 where it is not mapped."""
    outer, operands = _broadcast(operands, depth)
    first, _, lengths, windows = operands
    if depth and windows is not None and windows.ndim > 2:
        shape = result_shape(request, rows, [None if array is None else array.shape[depth:] for array in operands])
        result = np.empty((*outer, *shape), request.dtype)
        return _each(lambda own: [values(request, rows, own)], operands, outer, [result])[0]
    result = _core(request, operands)
    if request.prefixes:
        matrices = _matrices(result)
        if not matrices:  # an empty list says nothing of the width
            width = result_shape(request._replace(packed=False), 0, (first.shape, None, None, None))[-1]
            return np.empty((*outer, rows, width), request.dtype)
        result = matrices[0] if len(matrices) == 1 else np.concatenate(matrices)
        return result.reshape(*outer, rows, result.shape[-1])
    shaped: Array = result.reshape(*lengths.shape, *result.shape[1:]) if request.packed else result
    return shaped


def gradients(request: Request, operands: Operands, g: Array, depth: int = 0) -> list[Array]:
    """The gradient of ``sum(g * values(...))`` for each real operand, in that operand's dtype."""
    outer, (*operands, g) = _broadcast((*operands, g), depth)
    reals, windows = [array for array in operands[:2] if array is not None], operands[3]
    if depth and windows is not None and windows.ndim > 2:
        found = [np.empty(array.shape, array.dtype) for array in reals]
        return _each(lambda own: gradients(request, own[:4], own[4]), (*operands, g), outer, found)
    if request.prefixes:
        g = g.reshape(-1, g.shape[-1])
    elif request.packed:
        g = g.reshape(operands[2].size, *g.shape[depth + 1 :])
    result = _core(request, operands, g)
    if request.packed:
        result = np.concatenate(result).reshape(reals[0].shape)
    parts = result if request.function == "sigcombine" else [result]
    return [part.astype(array.dtype, copy=False) for part, array in zip(parts, reals, strict=True)]


def _broadcast(arrays: Operands, depth: int) -> tuple[Shape, list[Any]]:
    """The mapped axes become batch axes. Windows that every path shares lose them."""
    if not depth:
        return (), list(arrays)
    outer = np.broadcast_shapes(*(array.shape[:depth] for array in arrays if array is not None))
    wide = [None if array is None else np.broadcast_to(array, (*outer, *array.shape[depth:])) for array in arrays]
    windows = arrays[3]
    if windows is not None and windows.shape[:depth] == (1,) * depth:
        wide[3] = windows[(0,) * depth]
    return outer, wide


def _each(function: Callable[[Operands], list[Array]], arrays: Operands, outer: Shape, out: list[Array]) -> list[Array]:
    """The core takes one set of windows a call, so mapping over windows is a loop."""
    for index in np.ndindex(outer):
        parts = function([None if array is None else array[index] for array in arrays])
        for whole, part in zip(out, parts, strict=True):
            whole[index] = part
    return out


def _matrices(result: Any) -> list[Array]:
    return [matrix for item in result for matrix in _matrices(item)] if isinstance(result, list) else [result]
