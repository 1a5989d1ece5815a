"""From a user's call to a request and its operands, and from the request's result to what the user expects."""

from numbers import Real
from typing import Any

from .._api.rotations import checked_invariants
from .._base import arguments
from .._base.arrays import product
from .._base.errors import InputError
from .._call.layout import level_sizes
from .._call.methods import level_of, parse_methods
from .._call.operations import OPERATIONS
from .._call.prepared import Prepared
from .._call.words import Words
from .._paths.loading import WINDOWS_WITH_INTERVALS
from .._paths.path_batch import PathBatch
from .._paths.rules import DyadicWindows, WindowRule
from .._paths.window_sets import intervals_in_ticks
from .framework import Framework, Tensor
from .parts import joined
from .path_arguments import holds_numbers, known_integers, read_pairs, read_points, read_stamps, type_of_times
from .path_results import PathSizes, by_path, prefixes
from .requests import Request, all_slots


class Adapter(Framework[Tensor]):
    """The operations, for any framework. torch.compile traces these and what they call, so all keep to plain Python."""

    def on_rows(
        self, function: str, *arrays: Any, order: Any, d: Any = None, methods: Any = None, dtype: Any, workers: Any
    ) -> Tensor:
        """Run an operation on one or two arrays of rows. `order` is the level or the prepared object."""
        names = list(OPERATIONS[function].operands)
        reals = [self.real(array, names[index]) for index, array in enumerate(arrays)]
        dtype = self.result_dtype(reals, dtype)
        parameters = _parameters(function, order, d)
        request = Request(function, *parameters, parse_methods(methods), *self.execution(dtype, workers))
        return self.apply(request, 0, all_slots(*reals), dtype)

    def sigjoin(self, sigs: Any, segs: Any, m: Any, last: Any, *, dtype: Any, workers: Any) -> Tensor:
        if self.is_array(last) or last == last:  # NaN stands for none
            segs = self.real(segs, "segs")
            if not (product(tuple(last.shape)) == 1 if self.is_array(last) else isinstance(last, Real)):
                raise TypeError(f"fixedLast must be one real number, but it is {last!r:.40}")
            if not segs.ndim:
                raise InputError("segs must have shape (..., d - 1), but it has shape ()")
            dtype = self.result_dtype([self.real(sigs, "sigs"), segs], dtype)
            last = self.real(last, "fixedLast").reshape(()) if self.is_array(last) else float(last)
            segs = joined(self, [segs, self.filled(last, segs, (*segs.shape[:-1], 1))], segs.ndim - 1)
        return self.on_rows("sigjoin", sigs, segs, order=m, dtype=dtype, workers=workers)

    def rotinv2d(self, path: Any, r: Any, *, dtype: Any, workers: Any) -> Tensor:
        r, (points, counts) = checked_invariants(r), read_points(self, path, None)
        if points.ndim > 1 and points.shape[-1] != 2:
            raise InputError(f"path must have 2 channels, but it has {points.shape[-1]}")
        dtype, lengths = (
            self.result_dtype([points], dtype),
            None if counts is None else self.integers(counts, "lengths"),
        )
        request = Request(
            "sig", arguments.level(r._m), 0, "", "", *self.execution(dtype, workers), packed=counts is not None,
            invariants=r._kind,
        )  # fmt: skip
        return self.apply(request, 0, all_slots(points, None, lengths), dtype)

    def on_paths(
        self, function: str, path: Any, order: Any, methods: Any, format: Any, *, lengths: Any, lead_lag: Any,
        time: Any, basepoint: Any, windows: Any, stamps: Any, intervals: Any, padded: Any, dtype: Any, workers: Any,
    ) -> Any:  # fmt: skip
        format, is_narrow = arguments.result_format(format), dtype is not None and not self.is_double(dtype)
        has_no_tables = lengths is None and windows is None and stamps is None and intervals is None
        if has_no_tables and not format and padded is False and not isinstance(order, Words) and self.is_array(path):
            # This is the call of a training step, so it goes the short way.
            dtype, flag = self.result_dtype([self.real(path, "path")], dtype), arguments.flag
            request = Request(
                function, *_parameters(function, order, None), parse_methods(methods), *self.execution(dtype, workers),
                False, False, flag(lead_lag, "lead_lag"), flag(time, "time"), flag(basepoint, "basepoint"),
                is_narrow=is_narrow,
            )  # fmt: skip
            return self.apply(request, 0, all_slots(path), dtype)
        if windows is not None and intervals is not None:
            raise InputError(WINDOWS_WITH_INTERVALS)
        points, counts = read_points(self, path, lengths)
        axes = tuple(points.shape[:-2]) if counts is None else (len(counts),)
        ticks_per_unit, origin_tick, came_in = 1.0, "", type_of_times(self, stamps)
        if stamps is not None:
            stamps = read_stamps(self, stamps, points, counts, lengths)
        elif isinstance(path, PathBatch) and path._stamps is not None:
            stamps = self.times(path._stamps.reshape(points.shape[:-1]), "stamps")
            ticks_per_unit = path._ticks_per_unit
            if intervals is not None and path._clock is not None and holds_numbers(self, intervals):
                origin_tick = f"{path._clock.origin_tick}"
            elif intervals is not None and path._clock is not None:
                intervals = self.untraced(intervals_in_ticks)(path, intervals)
        rule = windows if isinstance(windows, WindowRule) else None
        words = isinstance(order, Words) and function == "sig"
        pairs, numbers = (None, None) if rule else read_pairs(self, windows, intervals, axes)
        lengths = lengths if counts is None else counts
        joined_numbers = "" if numbers is None else " ".join([f"{number}" for number in numbers])
        if rule and lengths is not None and not isinstance(rule, DyadicWindows):
            numbers = [rule._count(n) for n in known_integers(self, lengths, "lengths", f"{rule!r}")] or None
        dtype, time = self.result_dtype([points], dtype), arguments.flag(time, "time")
        request = Request(
            function,
            *((len(order._level_sizes), 0, "") if words else _parameters(function, order, None)),
            parse_methods(methods),
            *self.execution(dtype, workers),
            prefixes=format == 2,
            packed=counts is not None,
            lead_lag=arguments.flag(lead_lag, "lead_lag"),
            time=time,
            basepoint=arguments.flag(basepoint, "basepoint"),
            padded=arguments.flag(padded, "padded"),
            intervals=intervals is not None,
            listed=numbers is not None,
            counts=joined_numbers,
            rule=rule._text() if rule else "",
            words=(order._text + " by length" * (format == 1)) if words else "",
            is_narrow=is_narrow,
            by_stamps=time and stamps is not None and intervals is None and self.may_vary(stamps),
            ticks_per_unit=ticks_per_unit,
            origin_tick=origin_tick,
            stamps_came_in=came_in,
            intervals_came_in=type_of_times(self, intervals),
        )
        operands = all_slots(points, stamps, None if lengths is None else self.integers(lengths, "lengths"), pairs)
        longest = max(counts) if counts else points.shape[-2] if points.ndim > 1 else 1
        paths = PathSizes(axes, longest, lengths, windows, numbers)
        if format == 2:
            return prefixes(self, request, operands, paths, dtype)
        result = self.apply(request, sum(numbers or []), operands, dtype)
        sizes = [] if format == 0 else list(order._level_sizes) if words else _level_sizes(request, points.shape[-1])
        return by_path(self, result, paths, lambda rows: tuple(self.split(rows, sizes, -1)) if sizes else rows)

    def execution(self, dtype: Any, workers: Any) -> tuple[str, int]:
        workers = 0 if workers is None else arguments.worker_setting(workers)
        return "float64" if self.is_double(dtype) else "float32", workers


def _parameters(function: str, order: Any, d: Any) -> tuple[int, int, str]:
    """Return the fields m, d and prepared of a request."""
    operation = OPERATIONS[function]
    if operation.method is None:
        return arguments.level(order), arguments.dimension(d) if operation.takes_d else 0, ""
    if isinstance(order, Prepared):
        return arguments.level(order._m), arguments.dimension(order._d), order._letters
    return level_of(order), 0, ""


def _level_sizes(request: Request, channels: int) -> list[int]:
    d = request.augmentation.dimension(arguments.dimension(channels))
    return level_sizes(d, request.m, "X" if request.function == "sig" or "X" in request.methods else "S")
