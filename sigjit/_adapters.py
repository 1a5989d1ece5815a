"""What the PyTorch and JAX adapters share.

A framework wants operations from a few arrays to one array, with a shape that is known beforehand. `Adapter` turns
a user's call into such an operation, a `Request` and its operands, and cuts the result into levels or lists with
the framework's own functions. `result_shape`, `values` and `gradients` answer a request from the table of operations.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ._algebra.arrays import Array
from ._api import arguments, calls, dispatch
from ._api.arguments import InputError
from ._api.batches import Shape, split_rows
from ._api.methods import level_of, parse_methods, shared_prepared
from ._api.operations import OPERATIONS
from ._api.prepared import Prepared
from ._api.results import level_sizes, nested, product
from ._plan.batch import Augmentation

NO_SECOND_DERIVATIVES = "sigjit has first derivatives only: its gradients cannot be differentiated again"

# The path or first array; an operation's second array; lengths; windows. The last three may be None.
Operands = Sequence[Any]
_Tensor = TypeVar("_Tensor")


class Request(NamedTuple):
    """Everything about a call but its arrays, in plain values. Saved graphs hold the fields in this order."""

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


class Adapter(ABC, Generic[_Tensor]):
    """The operations, for any framework. torch.compile traces this class, so it keeps to plain Python."""

    @abstractmethod
    def real(self, value: Any, name: str) -> Any:
        """Return the value as the framework's array."""

    @abstractmethod
    def integers(self, value: Any, name: str) -> Any:
        """Return the value as an operand."""

    @abstractmethod
    def known(self, array: Any) -> Any:
        """Return the array as nested lists, or None if a transformation hides its values."""

    @abstractmethod
    def result_dtype(self, arrays: Sequence[Any], dtype: Any) -> Any: ...

    @abstractmethod
    def is_double(self, dtype: Any) -> bool: ...

    @abstractmethod
    def concatenate(self, arrays: Sequence[Any]) -> Any: ...

    @abstractmethod
    def split(self, array: Any, sizes: list[int], axis: int) -> list[Any]: ...

    @abstractmethod
    def apply(self, request: Request, rows: int, operands: Operands, dtype: Any) -> _Tensor:
        """Return `values` as an array of this dtype that has `gradients` for its derivative."""

    def on_rows(self, function: str, *arrays: Any, order: Any, d: Any = None, dtype: Any, workers: Any) -> _Tensor:
        """Run an operation on one or two arrays of rows. `order` is the level or the prepared object."""
        names = list(OPERATIONS[function].operands)
        reals = [self.real(array, names[index]) for index, array in enumerate(arrays)]
        dtype = self.result_dtype(reals, dtype)
        request = Request(function, *_parameters(function, order, d), "", *self._execution(dtype, workers))
        return self.apply(request, 0, (*reals, *[None] * (4 - len(reals))), dtype)

    def on_paths(
        self, function: str, path: Any, order: Any, methods: Any, format: Any, *, lengths: Any, lead_lag: Any,
        time: Any, basepoint: Any, windows: Any, dtype: Any, workers: Any,
    ) -> Any:  # fmt: skip
        format = arguments.result_format(format)
        points, counts = self._joined(path, lengths)
        dtype = self.result_dtype([points], dtype)
        request = Request(
            function,
            *_parameters(function, order, None),
            parse_methods(methods),
            *self._execution(dtype, workers),
            prefixes=format == 2,
            packed=counts is not None,
            lead_lag=arguments.flag(lead_lag, "lead_lag"),
            time=arguments.flag(time, "time"),
            basepoint=arguments.flag(basepoint, "basepoint"),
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
        workers = 0 if workers is None else arguments.worker_setting(workers)
        return "float64" if self.is_double(dtype) else "float32", workers

    def _joined(self, path: Any, lengths: Any) -> tuple[Any, list[int] | None]:
        """Return one array; and for a list of paths of different lengths, their lengths."""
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
        """Compute format 2. A fault in the arguments may make these counts wrong, but `apply` then raises."""
        path, steps = operands[0], request.augmentation.steps
        axes = (len(lengths),) if request.packed else tuple(path.shape[:-2])
        if windows is not None:
            ends = self._numbers(windows, "windows")
            counts = [steps(ends[index] - ends[index - 1]) for index in range(1, len(ends), 2)]
            ragged = any(count != counts[0] for count in counts)
            counts, axes = (counts * product(axes) if ragged else counts or [0]), (*axes, len(counts))
        elif lengths is not None:
            counts, ragged = [steps(length) for length in self._numbers(lengths, "lengths")], True
        else:
            counts, ragged = [steps(path.shape[-2] if path.ndim > 1 else 1)], False
        if not ragged:
            result: Any = self.apply(request, product(axes) * counts[0], operands, dtype)
            return result.reshape(*axes, counts[0], result.shape[-1])
        result = self.apply(request, sum(counts), operands, dtype)
        return nested(self.split(result, counts, 0) if counts else [], axes)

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


def _parameters(function: str, order: Any, d: Any) -> tuple[int, int, str]:
    """Return the fields m, d and prepared of a request."""
    operation = OPERATIONS[function]
    if operation.method is None:
        return arguments.level(order), 0 if operation.takes_paths else arguments.dimension(d), ""
    if isinstance(order, Prepared):
        return arguments.level(order._m), arguments.dimension(order._d), order._letters
    return level_of(order), 0, ""


def _level_sizes(request: Request, channels: int) -> list[int]:
    d = request.augmentation.dimension(arguments.dimension(channels))
    return level_sizes(d, request.m, "X" if request.function == "sig" or "X" in request.methods else "S")


def _options(request: Request, lengths: Any = None, windows: Any = None, *, gradient: bool = False) -> dispatch.Options:
    order = shared_prepared(request.d, request.m, request.prepared) if request.prepared else request.m
    # Every method has the same gradient. Interned strings let a small call be recognised when it comes again.
    methods = sys.intern("X" * ("X" in request.methods) if gradient else request.methods) or None
    return dispatch.Options(
        order, sys.intern(request.dtype), request.workers or None, methods, request.d, 2 * request.prefixes, lengths,
        request.lead_lag, request.time, request.basepoint, windows, flat=request.prefixes or request.packed,
    )  # fmt: skip


def _call(request: Request, operands: Operands, g: Array | None = None) -> Any:
    first, second, lengths, windows = operands
    if request.packed:
        first, lengths = split_rows(first.reshape(-1, first.shape[-1]), lengths), None
    operation, arrays = OPERATIONS[request.function], (first,) if second is None else (first, second)
    options = _options(request, lengths, windows, gradient=g is not None)
    if g is None:
        return dispatch.values(operation, arrays, options)
    return dispatch.gradients(operation, g.reshape(-1, g.shape[-1]) if options.flat else g, arrays, options)


def result_shape(request: Request, rows: int, shapes: Sequence[Any]) -> Shape:
    """Check a request by its operands' shapes, and return the shape of its `values`."""
    first, second, lengths, windows = shapes
    operation, path = OPERATIONS[request.function], (*lengths, *first) if request.packed else first
    shapes = (path, lengths, windows) if operation.takes_paths else (first, second)[: len(operation.operands)]
    shape = calls.result_shape(operation, shapes, _options(request))
    return (rows, shape[-1]) if request.prefixes else shape


def values(request: Request, rows: int, operands: Operands, depth: int = 0) -> Array:
    """Compute the result of NumPy operands. vmap has put `depth` axes before each, of size 1 where it is not mapped."""
    if not (depth or request.packed):
        result: Array = _call(request, operands)
        return result
    shape = result_shape(request, rows, [None if array is None else array.shape[depth:] for array in operands])
    outer, operands = _broadcast(operands, depth)
    if 0 in outer or (depth and operands[3] is not None and operands[3].ndim > 2):
        result = np.empty((*outer, *shape), request.dtype)
        return _each(lambda own: [values(request, rows, own)], operands, outer, [result])[0]
    return np.reshape(_call(request, operands), (*outer, *shape))


def gradients(request: Request, operands: Operands, g: Array, depth: int = 0) -> list[Array]:
    """Compute the gradient of ``sum(g * values(...))`` for each real operand, in that operand's dtype."""
    outer, (*operands, g) = _broadcast((*operands, g), depth)
    reals = [array for array in operands[:2] if array is not None]
    if 0 in outer or (depth and operands[3] is not None and operands[3].ndim > 2):
        found = [np.empty(array.shape, array.dtype) for array in reals]
        return _each(lambda own: gradients(request, own[:4], own[4]), (*operands, g), outer, found)
    parts = zip(_call(request, operands, g), reals, strict=True)
    return [part.reshape(array.shape).astype(array.dtype, copy=False) for part, array in parts]


def _broadcast(arrays: Operands, depth: int) -> tuple[Shape, list[Any]]:
    """Make the mapped axes batch axes. Windows that every path shares lose them."""
    if not depth:
        return (), list(arrays)
    outer = np.broadcast_shapes(*(array.shape[:depth] for array in arrays if array is not None))
    wide = [None if array is None else np.broadcast_to(array, (*outer, *array.shape[depth:])) for array in arrays]
    windows = arrays[3]
    if windows is not None and windows.shape[:depth] == (1,) * depth:
        wide[3] = windows[(0,) * depth]
    return outer, wide


def _each(function: Callable[[Operands], list[Array]], arrays: Operands, outer: Shape, out: list[Array]) -> list[Array]:
    """Map over windows in a loop, since a call takes one set of them."""
    for index in np.ndindex(outer):
        parts = function([None if array is None else array[index] for array in arrays])
        for whole, part in zip(out, parts, strict=True):
            whole[index] = part
    return out
