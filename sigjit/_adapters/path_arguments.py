"""Paths, stamps, windows and intervals as a user gives them, checked and joined into one array each."""

from typing import Any

import numpy as np

from .._base import arguments
from .._base.arrays import Shape
from .._base.errors import InputError
from .._paths.loading import LENGTHS_WITH_A_LIST
from .._paths.narrow_times import narrowest
from .._paths.path_batch import PathBatch
from .framework import Framework
from .parts import joined


def read_points(framework: Framework[Any], path: Any, lengths: Any, name: str = "path") -> tuple[Any, list[int] | None]:
    """Return one array; and for a list of paths of different lengths, their lengths."""
    if isinstance(path, PathBatch):
        points, counts = framework.exact(path._points), path._lengths.tolist()
        return _stacked(points, counts or [1], len(counts), lengths)
    path = framework.as_list(path)
    if not isinstance(path, (list, tuple)):
        return framework.real(path, name), None
    items = [framework.real(item, f"{name}[{index}]") for index, item in enumerate(path)]
    if not items:
        raise InputError(f"{name} must hold at least one path, but it is an empty list")
    for index, item in enumerate(items):
        if item.ndim != 2 or item.shape[0] == 0 or item.shape[1] != items[0].shape[1]:
            raise InputError(
                f"{name}[{index}] must have shape (points, channels), with at least one point and as many "
                f"channels as {name}[0], but it has shape {tuple(item.shape)}"
            )
    return _stacked(joined(framework, items), [item.shape[0] for item in items], len(items), lengths)


def read_stamps(framework: Framework[Any], stamps: Any, points: Any, counts: list[int] | None, lengths: Any) -> Any:
    """Return stamps that are shaped like the points without their channels, or that the paths share."""
    shape, stamps = tuple(points.shape[:-1]), framework.as_list(stamps)
    if not (framework.is_array(stamps) or isinstance(stamps, (list, tuple, range))) and _holds_objects(stamps):
        stamps = list(stamps)
    if counts is None and not (len(shape) == 2 and _holds_arrays(stamps, 1)):
        array = framework.times(stamps, "stamps")
        if tuple(array.shape) != shape[-1:]:
            arguments.check_shape(tuple(array.shape), shape, "stamps", "or its last axis alone")
        return array
    counts = [shape[1]] * shape[0] if counts is None else counts
    if not _holds_arrays(stamps, 1) or len(stamps) != len(counts):
        raise InputError(f"stamps must be a list with an array for each of the {len(counts)} paths")
    items = [framework.times(item, f"stamps[{index}]") for index, item in enumerate(stamps)]
    is_unpadded = lengths is not None and any(tuple(item.shape) != shape[1:] for item in items)
    if is_unpadded:
        counts = known_integers(framework, lengths, "lengths", "a list of stamps that have no padding")
        arguments.check_shape((len(counts),), shape[:1], "lengths", "one for each path")
    for index, item in enumerate(items):
        arguments.check_shape(tuple(item.shape), (counts[index],), f"stamps[{index}]", "one for each point")
    flat = framework.join_times(items, "stamps")
    if not is_unpadded:
        return flat.reshape(shape)
    stops = np.cumsum(counts)[:, None]
    places = np.minimum(stops - np.array(counts)[:, None] + np.arange(shape[1]), stops - 1)  # the last stamp repeats
    return flat[framework.integers(places, "")]


def read_pairs(framework: Framework[Any], windows: Any, intervals: Any, axes: Shape) -> tuple[Any, list[int] | None]:
    """Return the windows or the intervals as one array; and for sets of different sizes, those sizes."""
    value, name = (windows, "windows") if intervals is None else (intervals, "intervals")
    read = framework.integers if intervals is None else framework.times
    if value is None:
        return None, None
    value = framework.as_list(value)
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
    flat = framework.join_times([item for item in items if item.shape[0]] or items[:1], name)
    return (flat.reshape(len(items), numbers[0], 2), None) if are_equal(numbers) else (flat, numbers)


def type_of_times(framework: Framework[Any], value: Any) -> str:
    """Do as `narrow_type`, before the times are joined. They can be checked only against their path."""
    value = framework.as_list(value)
    if isinstance(value, (list, tuple)):
        return narrowest([type_of_times(framework, item) for item in value if not isinstance(item, (int, float))])
    return "" if value is None else framework.narrow_type(value)


def holds_numbers(framework: Framework[Any], value: Any) -> bool:
    """Tell whether nested lists and arrays are known to hold no datetimes or durations."""
    if isinstance(value, (list, tuple)):
        return all(holds_numbers(framework, item) for item in value)
    return isinstance(value, (int, float)) or framework.is_array(value)


def known_integers(framework: Framework[Any], value: Any, name: str, option: str) -> list[int]:
    """Return the numbers in an array or in nested lists, which `option` needs in order to find a shape."""
    if isinstance(value, (list, tuple, range)):
        return [number for item in value for number in known_integers(framework, item, name, option)]
    if isinstance(value, int):
        return [value]
    if isinstance(value, float):
        raise InputError(f"{name} must hold integers, but it holds {value}")
    return known_integers(framework, known_values(framework, value, name, option), name, option)


def known_values(framework: Framework[Any], value: Any, name: str, option: str) -> Any:
    listed = framework.known(value)
    if listed is None:
        hint = ", or pass padded=True" if option == "format 2" and name != "windows" else ""
        raise InputError(
            f"with {option} a shape depends on the values of {name}, so {name} cannot be traced "
            f"or mapped over: pass it as a constant{hint}"
        )
    return listed


def are_equal(counts: list[int]) -> bool:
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
    if are_equal(counts):
        return points.reshape(paths, counts[0], points.shape[1]), None
    if lengths is not None:
        raise InputError(LENGTHS_WITH_A_LIST)
    return points, counts
