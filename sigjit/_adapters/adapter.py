"""From a user's call to a request and its operands, and from the request's result to what the user expects."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate
from numbers import Real
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._api import arguments
from .._api.arguments import InputError
from .._api.batches import LENGTHS_WITH_A_LIST, WINDOWS_WITH_INTERVALS, Shape
from .._api.methods import level_of, parse_methods
from .._api.operations import OPERATIONS
from .._api.path_batch import PathBatch
from .._api.prepared import Prepared
from .._api.results import level_sizes, nested, product
from .._api.rotations import checked_invariants
from .._api.windows import DyadicWindows, WindowRule
from .._api.words import Words
from .answers import stand_in_batch
from .requests import Request, Slots, all_slots, augmentation_of

_Tensor = TypeVar("_Tensor")
_TAKE_D = tuple(name for name, operation in OPERATIONS.items() if operation.takes_d)  # found outside any trace


class _Paths(NamedTuple):
    """What the shape of a result depends on. The lengths and the windows are as the user gave them."""

    axes: Shape
    longest: Any
    lengths: Any
    windows: Any
    numbers: list[int] | None  # of each path's windows, if they may differ


class Adapter(ABC, Generic[_Tensor]):
    """The operations, for any framework. torch.compile traces this class, so it keeps to plain Python."""

    @abstractmethod
    def is_array(self, value: Any) -> bool: ...

    @abstractmethod
    def real(self, value: Any, name: str) -> Any:
        """Return the value as the framework's array."""

    @abstractmethod
    def integers(self, value: Any, name: str) -> Any:
        """Return the value as an operand."""

    @abstractmethod
    def times(self, value: Any, name: str) -> Any:
        """Return stamps or intervals as an array that keeps all their digits and has no gradient."""

    @abstractmethod
    def from_numpy(self, array: Any) -> Any: ...

    @abstractmethod
    def to_numpy(self, array: Any) -> Any: ...

    @abstractmethod
    def filled(self, value: Any, like: Any, shape: Shape) -> Any:
        """Broadcast a number or an array to this shape, beside `like` and in its floating-point type."""

    def untraced(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Keep a compiler out of a function that computes with NumPy."""
        return function

    @abstractmethod
    def known(self, array: Any) -> Any:
        """Return the array as nested lists, or None if a transformation hides its values."""

    @abstractmethod
    def result_dtype(self, arrays: Sequence[Any], dtype: Any) -> Any: ...

    @abstractmethod
    def is_double(self, dtype: Any) -> bool: ...

    @abstractmethod
    def concatenate(self, arrays: Sequence[Any], axis: int = 0) -> Any: ...

    @abstractmethod
    def join_times(self, arrays: Sequence[Any], name: str) -> Any:
        """Concatenate results of `times` or of `integers`, and round none."""

    @abstractmethod
    def cast(self, array: Any, dtype: Any) -> _Tensor: ...

    @abstractmethod
    def widest_float(self, like: Any) -> Any: ...

    @abstractmethod
    def split(self, array: Any, sizes: list[int], axis: int) -> list[Any]: ...

    @abstractmethod
    def apply(self, request: Request, rows: int, slots: Slots, dtype: Any, *, is_even: bool = True) -> _Tensor:
        """Return the first array of the `answer`, in this dtype and with its derivatives.

        If prefixes are even, every path has as many, and their matrix may come with the batch axes before it.
        """

    def on_rows(
        self, function: str, *arrays: Any, order: Any, d: Any = None, methods: Any = None, dtype: Any, workers: Any
    ) -> _Tensor:
        """Run an operation on one or two arrays of rows. `order` is the level or the prepared object."""
        names = list(OPERATIONS[function].operands)
        reals = [self.real(array, names[index]) for index, array in enumerate(arrays)]
        dtype = self.result_dtype(reals, dtype)
        parameters = _parameters(function, order, d)
        request = Request(function, *parameters, parse_methods(methods), *self.execution(dtype, workers))
        return self.apply(request, 0, all_slots(*reals), dtype)

    def sigjoin(self, sigs: Any, segs: Any, m: Any, last: Any, *, dtype: Any, workers: Any) -> _Tensor:
        if self.is_array(last) or last == last:  # NaN stands for none
            segs = self.real(segs, "segs")
            if not (product(tuple(last.shape)) == 1 if self.is_array(last) else isinstance(last, Real)):
                raise TypeError(f"fixedLast must be one real number, but it is {last!r:.40}")
            if not segs.ndim:
                raise InputError("segs must have shape (..., d - 1), but it has shape ()")
            dtype = self.result_dtype([self.real(sigs, "sigs"), segs], dtype)
            segs = self.cast(segs, self.widest_float(segs))
            last = self.real(last, "fixedLast").reshape(()) if self.is_array(last) else float(last)
            segs = self.concatenate([segs, self.filled(last, segs, (*segs.shape[:-1], 1))], -1)
        return self.on_rows("sigjoin", sigs, segs, order=m, dtype=dtype, workers=workers)

    def rotinv2d(self, path: Any, r: Any, *, dtype: Any, workers: Any) -> _Tensor:
        """The invariants are sums that cancel, so they are found in the widest type that there is."""
        r, (points, _) = checked_invariants(r), self.joined(path, None)
        if points.ndim > 1 and points.shape[-1] != 2:
            raise InputError(f"path must have 2 channels, but it has {points.shape[-1]}")
        levels = self.on_paths(
            "sig", path, r._m, None, 1, lengths=None, lead_lag=False, time=False, basepoint=False, windows=None,
            stamps=None, intervals=None, padded=False, dtype=self.widest_float(points), workers=workers,
        )  # fmt: skip
        parts = [
            level @ self.filled(self.from_numpy(matrix), level, matrix.shape).T
            for level, matrix in zip(levels[1::2], r._coefficients, strict=True)
        ]
        return self.cast(self.concatenate(parts, -1), self.result_dtype([points], dtype))

    def on_paths(
        self, function: str, path: Any, order: Any, methods: Any, format: Any, *, lengths: Any, lead_lag: Any,
        time: Any, basepoint: Any, windows: Any, stamps: Any, intervals: Any, padded: Any, dtype: Any, workers: Any,
    ) -> Any:  # fmt: skip
        format = arguments.result_format(format)
        has_no_tables = lengths is None and windows is None and stamps is None and intervals is None
        if has_no_tables and not format and padded is False and not isinstance(order, Words) and self.is_array(path):
            # This is the call of a training step, so it goes the short way.
            dtype, flag = self.result_dtype([self.real(path, "path")], dtype), arguments.flag
            request = Request(
                function, *_parameters(function, order, None), parse_methods(methods), *self.execution(dtype, workers),
                False, False, flag(lead_lag, "lead_lag"), flag(time, "time"), flag(basepoint, "basepoint"),
            )  # fmt: skip
            return self.apply(request, 0, all_slots(path), dtype)
        if windows is not None and intervals is not None:
            raise InputError(WINDOWS_WITH_INTERVALS)
        points, counts = self.joined(path, lengths)
        axes = tuple(points.shape[:-2]) if counts is None else (len(counts),)
        if stamps is not None:
            stamps = self._stamps(stamps, points, counts, lengths)
        elif isinstance(path, PathBatch) and path._stamps is not None:
            stamps = self.times(path._stamps.reshape(points.shape[:-1]), "stamps")
        rule, words = (
            windows if isinstance(windows, WindowRule) else None,
            isinstance(order, Words) and function == "sig",
        )
        pairs, numbers = (None, None) if rule else self._pairs(windows, intervals, axes)
        lengths = lengths if counts is None else counts
        joined_numbers = "" if numbers is None else " ".join([f"{number}" for number in numbers])
        if rule and lengths is not None and not isinstance(rule, DyadicWindows):
            numbers = [rule._count(n) for n in self._numbers(lengths, "lengths", f"{rule!r}")] or None
        dtype = self.result_dtype([points], dtype)
        request = Request(
            function,
            *((len(order._level_sizes), 0, "") if words else _parameters(function, order, None)),
            parse_methods(methods),
            *self.execution(dtype, workers),
            prefixes=format == 2,
            packed=counts is not None,
            lead_lag=arguments.flag(lead_lag, "lead_lag"),
            time=arguments.flag(time, "time"),
            basepoint=arguments.flag(basepoint, "basepoint"),
            padded=arguments.flag(padded, "padded"),
            intervals=intervals is not None,
            listed=numbers is not None,
            counts=joined_numbers,
            rule=rule._text() if rule else "",
            words=(order._text + " by length" * (format == 1)) if words else "",
        )
        operands = all_slots(points, stamps, None if lengths is None else self.integers(lengths, "lengths"), pairs)
        longest = max(counts) if counts else points.shape[-2] if points.ndim > 1 else 1
        paths = _Paths(axes, longest, lengths, windows, numbers)
        if format == 2:
            return self._prefixes(request, operands, paths, dtype)
        result = self.apply(request, sum(numbers or []), operands, dtype)
        sizes = [] if format == 0 else list(order._level_sizes) if words else _level_sizes(request, points.shape[-1])
        return self._by_path(result, paths, lambda rows: tuple(self.split(rows, sizes, -1)) if sizes else rows)

    def _by_path(self, items: Any, paths: _Paths, finish: Callable[[Any], Any]) -> Any:
        """Give each path its own windows' items, if those lie end to end."""
        if paths.numbers is None:
            return finish(items)
        if _are_equal(paths.numbers):
            return finish(items.reshape(*paths.axes, paths.numbers[0], *items.shape[1:]))
        return nested([finish(own) for own in self.split(items, paths.numbers, 0)], paths.axes)

    def execution(self, dtype: Any, workers: Any) -> tuple[str, int]:
        workers = 0 if workers is None else arguments.worker_setting(workers)
        return "float64" if self.is_double(dtype) else "float32", workers

    def joined(self, path: Any, lengths: Any, name: str = "path") -> tuple[Any, list[int] | None]:
        """Return one array; and for a list of paths of different lengths, their lengths."""
        if isinstance(path, PathBatch):
            points, counts = self.from_numpy(path._points), path._lengths.tolist()
            return _stacked(points, counts or [1], len(counts), lengths)
        if not isinstance(path, (list, tuple)):
            return self.real(path, name), None
        items = [self.real(item, f"{name}[{index}]") for index, item in enumerate(path)]
        if not items:
            raise InputError(f"{name} must hold at least one path, but it is an empty list")
        for index, item in enumerate(items):
            if item.ndim != 2 or item.shape[0] == 0 or item.shape[1] != items[0].shape[1]:
                raise InputError(
                    f"{name}[{index}] must have shape (points, channels), with at least one point and as many "
                    f"channels as {name}[0], but it has shape {tuple(item.shape)}"
                )
        return _stacked(self.concatenate(items), [item.shape[0] for item in items], len(items), lengths)

    def _stamps(self, stamps: Any, points: Any, counts: list[int] | None, lengths: Any) -> Any:
        """Return stamps that are shaped like the points without their channels, or that the paths share."""
        shape = tuple(points.shape[:-1])
        if not (self.is_array(stamps) or isinstance(stamps, (list, tuple, range))) and _holds_objects(stamps):
            stamps = list(stamps)
        if counts is None and not (len(shape) == 2 and _holds_arrays(stamps, 1)):
            array = self.times(stamps, "stamps")
            if tuple(array.shape) != shape[-1:]:
                arguments.check_shape(tuple(array.shape), shape, "stamps", "or its last axis alone")
            return array
        counts = [shape[1]] * shape[0] if counts is None else counts
        if not _holds_arrays(stamps, 1) or len(stamps) != len(counts):
            raise InputError(f"stamps must be a list with an array for each of the {len(counts)} paths")
        items = [self.times(item, f"stamps[{index}]") for index, item in enumerate(stamps)]
        is_unpadded = lengths is not None and any(tuple(item.shape) != shape[1:] for item in items)
        if is_unpadded:
            counts = self._numbers(lengths, "lengths", "a list of stamps that have no padding")
            arguments.check_shape((len(counts),), shape[:1], "lengths", "one for each path")
        for index, item in enumerate(items):
            arguments.check_shape(tuple(item.shape), (counts[index],), f"stamps[{index}]", "one for each point")
        joined = self.join_times(items, "stamps")
        if not is_unpadded:
            return joined.reshape(shape)
        stops = np.cumsum(counts)[:, None]
        return joined[self.integers(np.minimum(stops - np.array(counts)[:, None] + np.arange(shape[1]), stops - 1), "")]

    def _pairs(self, windows: Any, intervals: Any, axes: Shape) -> tuple[Any, list[int] | None]:
        """Return the windows or the intervals as one array; and for sets of different sizes, those sizes."""
        value, name = (windows, "windows") if intervals is None else (intervals, "intervals")
        read = self.integers if intervals is None else self.times
        if value is None:
            return None, None
        if not (len(axes) == 1 and _holds_arrays(value, 2)):
            array = read(value, name)
            arguments.check_pairs(tuple(array.shape), axes, name)
            return array, None
        if len(value) != axes[0]:
            raise InputError(f"{name} must have a set for each of the {axes[0]} paths, but it has {len(value)}")
        items = [read(item, f"{name}[{index}]") for index, item in enumerate(value)]
        for index, item in enumerate(items):
            arguments.check_pairs(tuple(item.shape), (), f"{name}[{index}]")
        numbers = [item.shape[0] for item in items]
        joined = self.join_times([item for item in items if item.shape[0]] or items[:1], name)
        return (joined.reshape(len(items), numbers[0], 2), None) if _are_equal(numbers) else (joined, numbers)

    def _prefixes(self, request: Request, operands: Slots, paths: _Paths, dtype: Any) -> Any:
        """Compute format 2. A fault in the arguments may make these counts wrong, but `apply` then raises."""
        axes, pairs = paths.axes, operands[3]
        if paths.numbers is None and request.rule:
            axes = (*axes, paths.windows._count(paths.longest))
        elif paths.numbers is None and pairs is not None:
            axes = (*axes, pairs.shape[-2] if pairs.ndim > 1 else 0)
        items, sizes = (
            product(axes) if paths.numbers is None else sum(paths.numbers),
            self._sizes(request, operands, paths),
        )
        # Lengths may be symbols whose values no test can ask for. Only a window can be empty.
        is_cut = request.rule or pairs is not None
        counts = [0 if is_cut and not size else augmentation_of(request).steps(size) for size in sizes] or [0]
        if request.padded or ((is_cut or paths.lengths is None) and _are_equal(counts)):
            steps = max(counts) if len(counts) > 1 else counts[0]
            result: Any = self.apply(request, items * steps, operands, dtype)
            result = result.reshape(*(axes if paths.numbers is None else (items,)), steps, result.shape[-1])
            return self._by_path(result, paths, lambda rows: rows)
        counts = counts * (items // len(sizes)) if sizes else []
        result = self.apply(request, sum(counts), operands, dtype, is_even=False)
        matrices = self.split(result, counts, 0) if counts else []
        if paths.numbers is None:
            return nested(matrices, axes)
        stops = accumulate(paths.numbers)
        return nested([matrices[stop - number : stop] for stop, number in zip(stops, paths.numbers, strict=True)], axes)

    def _sizes(self, request: Request, operands: Slots, paths: _Paths) -> list[int]:
        """Return the points of each path or window, or of those that then repeat. If padded, only the most matters."""
        if paths.windows is not None and not request.rule:
            # Some compilers would turn an array's values into symbols, and then fail to tell which windows are empty.
            read = self._numbers if isinstance(paths.windows, (list, tuple)) else self.untraced(self._numbers)
            ends = read(paths.windows, "windows", "format 2")
            return [ends[index] - ends[index - 1] for index in range(1, len(ends), 2)]
        if request.padded:
            return [paths.windows._longest(paths.longest) if request.rule else paths.longest]
        if request.rule or request.intervals:
            sizes: list[int] = self.untraced(self._window_sizes)(request, operands)
            return sizes
        return [paths.longest] if paths.lengths is None else self._numbers(paths.lengths, "lengths", "format 2")

    def _window_sizes(self, request: Request, operands: Slots) -> list[int]:
        stamps = operands[1] if request.intervals else None
        known = [
            None if array is None else np.reshape(self._known(array, name, "format 2"), array.shape)
            for array, name in ((stamps, "stamps"), (operands[2], "lengths"), (operands[3], "intervals"))
        ]
        return list(map(int, stand_in_batch(request, tuple(operands[0].shape), known).window_sizes()))

    def _numbers(self, value: Any, name: str, option: str) -> list[int]:
        if isinstance(value, (list, tuple, range)):
            return [number for item in value for number in self._numbers(item, name, option)]
        if isinstance(value, int):
            return [value]
        if isinstance(value, float):
            raise InputError(f"{name} must hold integers, but it holds {value}")
        return self._numbers(self._known(value, name, option), name, option)

    def _known(self, value: Any, name: str, option: str) -> Any:
        listed = self.known(value)
        if listed is None:
            raise InputError(
                f"with {option} a shape depends on the values of {name}, so {name} cannot be traced "
                "or mapped over: pass it as a constant"
                + ", or pass padded=True"
                * (option == "format 2" and name != "windows")
            )
        return listed


def _are_equal(counts: list[int]) -> bool:
    return all(count == counts[0] for count in counts)


def _holds_objects(value: Any) -> bool:
    """NumPy, pandas and polars hold arrays of different lengths as objects along one axis."""
    return len(getattr(value, "shape", ())) == 1 and len(value) > 0 and np.asarray(np.asarray(value)[0]).ndim == 1


def _holds_arrays(value: Any, axes: int) -> bool:
    """Tell whether a value is a list of arrays, or of nested lists, with so many axes."""
    if not isinstance(value, (list, tuple)):
        return False
    for item in value:
        if isinstance(item, (list, tuple, range)):
            if len(item):
                return _holds_arrays(item, axes - 1) if axes > 1 else getattr(item[0], "ndim", 0) == 0
        else:
            return getattr(item, "ndim", 0) == axes
    return axes > 1 and len(value) > 0


def _stacked(points: Any, counts: list[int], paths: int, lengths: Any) -> tuple[Any, list[int] | None]:
    if _are_equal(counts):
        return points.reshape(paths, counts[0], points.shape[1]), None
    if lengths is not None:
        raise InputError(LENGTHS_WITH_A_LIST)
    return points, counts


def _parameters(function: str, order: Any, d: Any) -> tuple[int, int, str]:
    """Return the fields m, d and prepared of a request."""
    operation = OPERATIONS[function]
    if operation.method is None:
        return arguments.level(order), arguments.dimension(d) if function in _TAKE_D else 0, ""
    if isinstance(order, Prepared):
        return arguments.level(order._m), arguments.dimension(order._d), order._letters
    return level_of(order), 0, ""


def _level_sizes(request: Request, channels: int) -> list[int]:
    d = augmentation_of(request).dimension(arguments.dimension(channels))
    return level_sizes(d, request.m, "X" if request.function == "sig" or "X" in request.methods else "S")
