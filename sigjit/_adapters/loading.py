"""The loader that a framework can trace. It joins the paths, the stamps and the pairs into one array each."""

from typing import Any

import numpy as np

from .._base.arrays import all_are
from .._base.errors import InputError
from .._call.request import Request
from .._paths import shapes
from .._paths.narrow_times import narrowest
from .._paths.path_batch import PathBatch
from .._paths.paths import HoldsEvents, Paths, RefusedEvents, Windows
from .._paths.rules import SpanWindows, WindowRule
from .._paths.stamps import checked_step, is_step
from .._paths.window_sets import intervals_in_ticks
from .buffers import paths_in
from .framework import Framework
from .parcel import Parcel, Slots, all_slots
from .parts import joined


def load(
    framework: Framework[Any], request: Request, points: Any, paths: Paths, given: shapes.IndexArrays
) -> tuple[Parcel, Slots, Paths]:
    """Do as `described` for a result of `read_points`. The paths that it returns have only what a `Layout` needs."""
    (lengths, windows, stamps, intervals), has_pairs = given, given.has_pairs
    lengths = paths.lengths if lengths is None else lengths
    counts: Any = None if lengths is None else framework.integers(lengths, "lengths")
    if given.lengths is not None:
        shapes.check_lengths(tuple(counts.shape), paths)
    parcel = Parcel(request, paths.is_ragged, intervals is not None, stamps_came_in=_type_of_times(framework, stamps))
    if stamps is not None and is_step(stamps):
        parcel, stamps = parcel._replace(stamps_step=f"{checked_step(stamps)}", stamps_came_in=""), None
    elif stamps is not None:
        stamps = _read_stamps(framework, stamps, paths, given.lengths)
    elif paths.stamps is not None:
        stamps = framework.times(paths.stamps.reshape(points.shape[:-1]), "stamps")
        parcel = parcel._replace(ticks_per_unit=paths.ticks_per_unit, stamps_came_in=paths.stamp_type)
        is_unscaled = paths.clock is not None and paths.ticks_per_unit == paths.clock.ticks_per_unit
        if intervals is not None and paths.clock is not None and is_unscaled and _holds_numbers(framework, intervals):
            parcel = parcel._replace(origin_tick=f"{paths.clock.origin_tick}")
        elif intervals is not None and paths.clock is not None:
            intervals = framework.untraced(_in_ticks)(paths, intervals)
    if request.transform.time and stamps is not None and intervals is None:
        parcel = parcel._replace(by_stamps=framework.may_vary(stamps))
    shape, pairs = Paths(paths.axes, paths.longest, paths.channels), None
    if not has_pairs:
        if request.format == 2 and lengths is not None and not request.padded:
            shape = shape._replace(lengths=_known_integers(framework, lengths, "lengths", "format 2"))
        return parcel, all_slots(points, stamps, counts), shape
    if isinstance(windows, SpanWindows):
        clock = paths.clock if given.stamps is None else None
        if clock is not None or type(windows.span) not in (int, float):
            windows = framework.untraced(SpanWindows._in_ticks)(windows, clock)
    if isinstance(windows, WindowRule):
        cuts = _by_rule(framework, windows, lengths, paths.longest, is_padded=request.padded)
        parcel = parcel._replace(rule=windows._text())
    else:
        pairs, cuts = _read_pairs(framework, windows, intervals, paths)
        numbers = " ".join([f"{number}" for number in cuts.counts or []])
        parcel = parcel._replace(counts=numbers, intervals_came_in=_type_of_times(framework, intervals))
    parcel, slots = parcel._replace(listed=cuts.counts is not None), all_slots(points, stamps, counts, pairs)
    ranges = _known_ranges(framework, parcel, slots, windows) if request.format == 2 else None
    return parcel, slots, shape._replace(windows=cuts._replace(ranges=ranges))


def read_points(framework: Framework[Any], path: Any, name: str = "path") -> tuple[Any, Paths]:
    """Return one array: of the paths, or if their lengths differ, of all their points."""
    if isinstance(path, HoldsEvents):
        raise RefusedEvents
    if isinstance(path, PathBatch):
        points, paths = framework.exact(path._paths.points), path._paths
        if paths.is_ragged:
            return points, paths._replace(lengths=paths.lengths.tolist())
        return points.reshape(*paths.shape), paths
    path = framework.as_list(path)
    if not isinstance(path, (list, tuple)):
        points = framework.real(path, name)
        return points, shapes.shaped_paths(tuple(points.shape), None, name)
    items = [framework.real(item, f"{name}[{index}]") for index, item in enumerate(path)]
    if not items:
        raise InputError(f"{name} must hold at least one path, but it is an empty list")
    shapes.check_listed_paths([tuple(item.shape) for item in items], name)
    points, lengths, channels = joined(framework, items), [item.shape[0] for item in items], items[0].shape[1]
    if all_are(lengths, lengths[0]):
        return points.reshape(len(items), lengths[0], channels), Paths((len(items),), lengths[0], channels)
    return points, Paths((len(items),), max(lengths), channels, lengths=lengths, is_ragged=True)


def _read_stamps(framework: Framework[Any], stamps: Any, paths: Paths, lengths: Any) -> Any:
    """Return stamps that are shaped like the points without their channels, or that the paths share."""
    stamps = framework.as_list(stamps)
    if not (framework.is_array(stamps) or isinstance(stamps, (list, tuple, range))) and _holds_objects(stamps):
        stamps = list(stamps)
    if not (len(paths.axes) == 1 and _holds_arrays(stamps, 1)):
        shapes.check_stamp_array(tuple((array := framework.times(stamps, "stamps")).shape), paths)
        return array
    items = [framework.times(item, f"stamps[{index}]") for index, item in enumerate(stamps)]
    counts = paths.lengths if paths.is_ragged else [paths.longest] * paths.axes[0]
    is_unpadded = lengths is not None and any(tuple(item.shape) != (paths.longest,) for item in items)
    if is_unpadded:
        counts = _known_integers(framework, lengths, "lengths", "a list of stamps that have no padding")
    shapes.check_listed_stamps([tuple(item.shape) for item in items], counts)
    flat = framework.join_times(items, "stamps")
    if not is_unpadded:
        return flat if paths.is_ragged else flat.reshape(paths.shape[:-1])
    stops = np.cumsum(counts)[:, None]
    places = np.minimum(stops - np.array(counts)[:, None] + np.arange(paths.longest), stops - 1)  # the last one repeats
    return flat[framework.integers(places, "")]


def _by_rule(framework: Framework[Any], rule: WindowRule, lengths: Any, longest: Any, *, is_padded: bool) -> Windows:
    is_even = lengths is None or rule._has_fixed_count
    counts = [] if is_even else [rule._count(n) for n in _known_integers(framework, lengths, "lengths", f"{rule!r}")]
    return Windows(None, rule._count(longest), counts or None, rule._longest(longest) if is_padded else None)


def _read_pairs(framework: Framework[Any], windows: Any, intervals: Any, paths: Paths) -> tuple[Any, Windows]:
    """Return the windows or the intervals as one array. Sets of different sizes lie end to end."""
    value, name = (windows, "windows") if intervals is None else (intervals, "intervals")
    read, room = (framework.integers, None) if intervals is None else (framework.times, paths.longest)
    value = framework.as_list(value)
    if not (len(paths.axes) == 1 and _holds_arrays(value, 2)):
        array = read(value, name)
        return array, Windows(None, shapes.count_pairs(tuple(array.shape), paths.axes, name), None, room)
    shapes.check_one_for_each(len(value), paths.axes[0], name, "a set")
    items = [read(item, f"{name}[{index}]") for index, item in enumerate(value)]
    numbers = [shapes.count_pairs(tuple(item.shape), (), f"{name}[{index}]") for index, item in enumerate(items)]
    flat = framework.join_times([item for item in items if item.shape[0]] or items[:1], name)
    if all_are(numbers, numbers[0]):
        return flat.reshape(len(items), numbers[0], 2), Windows(None, numbers[0], None, room)
    return flat, Windows(None, None, numbers, room)


def _known_ranges(framework: Framework[Any], parcel: Parcel, slots: Slots, windows: Any) -> Any:
    """List the windows, as far as the shape of their prefixes depends on them."""
    if not (parcel.rule or parcel.intervals):
        # Some compilers would turn an array's values into symbols, and then fail to tell which windows are empty.
        read = _known_integers if isinstance(windows, (list, tuple)) else framework.untraced(_known_integers)
        ends = read(framework, windows, "windows", "format 2")
        return [(ends[index - 1], ends[index]) for index in range(1, len(ends), 2)]
    return None if parcel.request.padded else framework.untraced(_found_ranges)(framework, parcel, slots)


def _found_ranges(framework: Framework[Any], parcel: Parcel, slots: Slots) -> Any:
    stamps = slots[1] if parcel.cuts_by_stamps else None
    known = [
        None if array is None else np.reshape(_known_values(framework, array, name, "format 2"), array.shape)
        for array, name in ((stamps, "stamps"), (slots[2], "lengths"), (slots[3], "intervals"))
    ]
    windows = paths_in(parcel, tuple(slots[0].shape), None, *known).windows
    return windows and windows.ranges.tolist()


def _in_ticks(paths: Paths, intervals: Any) -> Any:
    return intervals_in_ticks(paths._replace(lengths=paths.lengths and np.array(paths.lengths, np.int64)), intervals)


def _type_of_times(framework: Framework[Any], value: Any) -> str:
    """Do as `narrow_type`, before the times are joined. They can be checked only against their path."""
    value = framework.as_list(value)
    if isinstance(value, (list, tuple)):
        return narrowest([_type_of_times(framework, item) for item in value if not isinstance(item, (int, float))])
    return "" if value is None else framework.narrow_type(value)


def _holds_numbers(framework: Framework[Any], value: Any) -> bool:
    """Tell whether nested lists and arrays are known to hold no datetimes or durations."""
    if isinstance(value, (list, tuple)):
        return all(_holds_numbers(framework, item) for item in value)
    return isinstance(value, (int, float)) or framework.is_array(value)


def _known_integers(framework: Framework[Any], value: Any, name: str, option: str) -> list[int]:
    """Return the numbers in an array or in nested lists, which `option` needs in order to find a shape."""
    if isinstance(value, (list, tuple, range)):
        return [number for item in value for number in _known_integers(framework, item, name, option)]
    if isinstance(value, int):
        return [value]
    if isinstance(value, float):
        raise InputError(f"{name} must hold integers, but it holds {value}")
    return _known_integers(framework, _known_values(framework, value, name, option), name, option)


def _known_values(framework: Framework[Any], value: Any, name: str, option: str) -> Any:
    listed = framework.known(value)
    if listed is None:
        hint = ", or pass padded=True" if option == "format 2" and name != "windows" else ""
        raise InputError(
            f"with {option} a shape depends on the values of {name}, so {name} cannot be traced "
            f"or mapped over: pass it as a constant{hint}"
        )
    return listed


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
