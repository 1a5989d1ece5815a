"""The operands of a parcel as `Paths`. Only the values of index arrays, which a trace may hide, are checked here."""

from math import prod
from typing import Any

import numpy as np

from .._base.arguments import check_shape, integer_array
from .._base.arrays import Array, Shape
from .._paths.clocks import Clock
from .._paths.loading import described
from .._paths.narrow_times import narrow_type
from .._paths.paths import Paths
from .._paths.rules import RULES, WindowRule
from .._paths.shapes import IndexArrays, check_stamp_array, shaped_paths
from .._paths.stamps import times, with_checked_stamps, with_stamps
from .._paths.window_sets import with_intervals, with_windows
from .parcel import Parcel


def rule_of(parcel: Parcel) -> WindowRule:
    name, *parameters = parcel.rule.split()
    return RULES[name](*map(_value, parameters))


def _value(text: str) -> Any:
    return text == "True" if text in ("False", "True") else int(text) if text.isdigit() else float(text)


def paths_in(parcel: Parcel, shape: Shape, points: Any, stamps: Any, lengths: Any, pairs: Any) -> Paths:
    """Describe the points of this shape, which need not be there. Any axes that vmap has made are batch axes."""
    if parcel.packed:
        paths = Paths.end_to_end(points, np.maximum(integer_array(lengths, "lengths"), 1), shape[-1])
        check_shape((prod(shape[:-1]),), (paths.point_count,), "the points", "as when the program was traced")
    else:
        paths = described(shaped_paths(shape, points), IndexArrays(lengths))
    if parcel.stamps_step:
        paths = with_stamps(paths, _value(parcel.stamps_step))
    if (stamps := whole_times(stamps, parcel.stamps_dtype)) is not None:
        if stamps.shape != shape[:-1]:
            check_stamp_array(stamps.shape, paths)
        clock = Clock.of_ticks(parcel.ticks_per_unit, int(parcel.origin_tick)) if parcel.origin_tick else None
        ticks = times(stamps, "stamps").ravel()
        paths = paths._replace(stamps=ticks, ticks_per_unit=parcel.ticks_per_unit, clock=clock)
        paths = with_checked_stamps(paths, [stamps_narrow_type(parcel, stamps)])
    if (pairs := whole_times(pairs, parcel.intervals_dtype)) is None:
        return with_windows(paths, rule_of(parcel)) if parcel.rule else paths
    counts = None
    if parcel.counts:
        counts = np.tile(np.array(parcel.counts.split(), np.int64), prod(pairs.shape[:-2]))
        pairs = pairs.reshape(-1, 2)
        traced = len(counts), counts.sum()
        check_shape((paths.size, len(pairs)), traced, "the paths and their pairs", "as when traced")
    if parcel.intervals:
        return with_intervals(paths, pairs, counts, _narrow_type(pairs, parcel.intervals_came_in))
    return with_windows(paths, pairs, counts)


def whole_times(halves: Any, dtype: str) -> Any:
    """Put together any times that have travelled as pairs of uint32."""
    return np.ascontiguousarray(halves).view(dtype) if dtype and halves is not None else halves


def stamps_narrow_type(parcel: Parcel, stamps: Array) -> str:
    return _narrow_type(stamps, parcel.stamps_came_in)


def _narrow_type(array: Array, came_in: str) -> str:
    return came_in if came_in and array.dtype.kind == "f" else narrow_type(array)
