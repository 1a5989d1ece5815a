"""The rows of a result, shared out among paths, windows and prefixes by sizes that are known before the call runs."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Shape, product
from .._call.layout import nested
from .answers import stand_in_batch
from .framework import Framework
from .path_arguments import are_equal, known_integers, known_values
from .requests import Request, Slots


class PathSizes(NamedTuple):
    """What the shape of a result depends on. The lengths and the windows are as the user gave them."""

    axes: Shape
    longest: Any
    lengths: Any
    windows: Any
    numbers: list[int] | None  # of each path's windows, if they may differ


def by_path(framework: Framework[Any], items: Any, paths: PathSizes, finish: Callable[[Any], Any]) -> Any:
    """Give each path its own windows' items, if those lie end to end."""
    if paths.numbers is None:
        return finish(items)
    if are_equal(paths.numbers):
        return finish(items.reshape(*paths.axes, paths.numbers[0], *items.shape[1:]))
    return nested([finish(own) for own in framework.split(items, paths.numbers, 0)], paths.axes)


def prefixes(framework: Framework[Any], request: Request, operands: Slots, paths: PathSizes, dtype: Any) -> Any:
    """Compute format 2. A fault in the arguments may make these counts wrong, but `apply` then raises."""
    axes, pairs = paths.axes, operands[3]
    if paths.numbers is None and request.rule:
        axes = (*axes, paths.windows._count(paths.longest))
    elif paths.numbers is None and pairs is not None:
        axes = (*axes, pairs.shape[-2] if pairs.ndim > 1 else 0)
    items = product(axes) if paths.numbers is None else sum(paths.numbers)
    sizes = _sizes(framework, request, operands, paths)
    # Lengths may be symbols whose values no test can ask for. Only a window can be empty.
    is_cut = request.rule or pairs is not None
    counts = [0 if is_cut and not size else request.augmentation.steps(size) for size in sizes] or [0]
    if request.padded or ((is_cut or paths.lengths is None) and are_equal(counts)):
        steps = max(counts) if len(counts) > 1 else counts[0]
        result: Any = framework.apply(request, items * steps, operands, dtype)
        result = result.reshape(*(axes if paths.numbers is None else (items,)), steps, result.shape[-1])
        return by_path(framework, result, paths, lambda rows: rows)
    counts = counts * (items // len(sizes)) if sizes else []
    result = framework.apply(request, sum(counts), operands, dtype, is_even=False)
    matrices = framework.split(result, counts, 0) if counts else []
    if paths.numbers is None:
        return nested(matrices, axes)
    stops = accumulate(paths.numbers)
    return nested([matrices[stop - number : stop] for stop, number in zip(stops, paths.numbers, strict=True)], axes)


def _sizes(framework: Framework[Any], request: Request, operands: Slots, paths: PathSizes) -> list[int]:
    """Return the points of each path or window, or of those that then repeat. If padded, only the most matters."""
    if paths.windows is not None and not request.rule:
        # Some compilers would turn an array's values into symbols, and then fail to tell which windows are empty.
        read = known_integers if isinstance(paths.windows, (list, tuple)) else framework.untraced(known_integers)
        ends = read(framework, paths.windows, "windows", "format 2")
        return [ends[index] - ends[index - 1] for index in range(1, len(ends), 2)]
    if request.padded:
        return [paths.windows._longest(paths.longest) if request.rule else paths.longest]
    if request.rule or request.intervals:
        sizes: list[int] = framework.untraced(_window_sizes)(framework, request, operands)
        return sizes
    return [paths.longest] if paths.lengths is None else known_integers(framework, paths.lengths, "lengths", "format 2")


def _window_sizes(framework: Framework[Any], request: Request, operands: Slots) -> list[int]:
    stamps = operands[1] if request.intervals else None
    known = [
        None if array is None else np.reshape(known_values(framework, array, name, "format 2"), array.shape)
        for array, name in ((stamps, "stamps"), (operands[2], "lengths"), (operands[3], "intervals"))
    ]
    return list(map(int, stand_in_batch(request, tuple(operands[0].shape), known).window_sizes()))
