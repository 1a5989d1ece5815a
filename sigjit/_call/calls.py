"""The one way to run a call: read the operands, describe the problem, get its plan, and run that."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base import arguments
from .._base.arrays import Array, DType, Shape, split_rows
from .._base.errors import TooLargeError
from .._base.limits import require_rows
from .._base.small_arrays import new_rows
from .._base.tuning import LARGEST_COPY_BYTES
from .._paths.loading import read_paths
from .._paths.paths import Batch, is_plain, plain
from .._plan.planner import Choice, choice
from .._plan.problem import Problem, Tangent
from .layout import Layout, padded_points, path_layout
from .operations import Operation, describe, describe_tangent

if TYPE_CHECKING:
    from .._api.dispatch import Options


class Outcome(NamedTuple):
    """A call's values, or one gradient for each operand; and how they came about. An empty result has no choice."""

    results: tuple[Any, ...]
    choice: Choice | None
    layout: Layout


def run(
    operation: Operation,
    operands: Sequence[Any],
    options: Options,
    *,
    gradient: bool,
    tangent: Tangent | None = None,
    into: Sequence[Array] = (),
) -> Outcome:
    """Run a call. For a `gradient` the last operand is g, the gradient of the values.

    The plan writes straight `into` any of those C-ordered arrays that has the size and the dtype of its result.
    """
    problem_of = partial(describe_tangent, tangent) if tangent else partial(describe, operation)
    if not operation.takes_paths:
        names, count = [*operation.operands, "g"], len(operation.operands)
        arguments.check_column_order(operands, names)
        arrays = list(map(arguments.real_array, operands, names))
        problem = problem_of([array.shape for array in arrays[:count]], options, gradient=gradient)
        if gradient:
            arguments.check_shape(arrays[-1].shape, problem.shape, "g", f"like the result for {names[0]}")
        return _on_rows(problem, arrays, options, into)
    tables = options.lengths, options.windows, options.stamps, options.intervals
    batch = read_paths(operands[0], *tables, **(options.ticks or {}))
    if batch.stamps is not None and options.stamp_directions:
        batch = batch._replace(stamps=np.stack([batch.stamps, *options.stamp_directions], axis=1))
    try:
        windows = getattr(batch.windows, "shape", None)
        shapes = batch.shape, None, windows if batch.window_counts is None else (int(batch.window_counts[0]), 2)
        problem = problem_of(shapes, options, gradient=gradient, stamped=batch.stamps is not None)
        return _on_paths(problem, batch, operands[-1], options, into)
    except TooLargeError as error:
        mention_swapped_axes(error, batch.longest, batch.channels)
        raise


def result_shape(operation: Operation, shapes: Sequence[Any], options: Options) -> Shape:
    """Check a call as far as its shapes allow, and return the shape of its values, without an axis for prefixes."""
    try:
        problem = describe(operation, shapes, options)
        require_rows(
            1, problem.shape[-1], arguments.result_dtype(options.dtype).itemsize, f"a level-{problem.m} result"
        )
    except TooLargeError as error:
        if operation.takes_paths:
            mention_swapped_axes(error, *shapes[0][-2:])
        raise
    return problem.shape


def mention_swapped_axes(error: TooLargeError, points: int, channels: int) -> None:
    if channels > points:
        error.args = (
            f"{error}. The path has {points:,} points of {channels:,} channels, so its last two axes may be "
            "swapped: to transpose them, pass np.swapaxes(path, -1, -2)",
        )


def _on_paths(problem: Problem, batch: Batch, g: Any, options: Options, into: Sequence[Array]) -> Outcome:
    dtype, workers = arguments.result_dtype(options.dtype), arguments.worker_count(options.workers)
    padding = padded_points(batch, options.windows) if options.padded else None
    layout = path_layout(problem, batch, arguments.result_format(options.format), padding)
    rows, layout = layout.rows, layout.flattened() if options.flat else layout
    require_rows(1 if problem.gradient else rows, layout.width, dtype.itemsize, f"a level-{problem.m} result")
    if not problem.gradient:
        chosen, out = choice(problem.for_paths(batch)) if rows else None, _matrix(into, (rows, layout.width), dtype)
        if chosen:
            chosen.plan_for_a_call().forward([batch.loaded()], out, workers)
        result = layout.pack(out)
        return Outcome((result.reshape(-1, layout.width) if options.flat else result,), chosen, layout)
    columns = batch.channels + (0 if options.stamp_directions is None else 1 + len(options.stamp_directions))
    require_rows(1, batch.point_count * columns, dtype.itemsize, "the gradient")
    upstream = layout.unpack(g.reshape(*layout.axes, layout.steps, -1) if options.flat and layout.steps else g)
    chosen, out = (
        choice(problem.for_paths(batch)) if rows else None,
        _matrix(into, (batch.point_count, columns), dtype, zeros=True),
    )
    if chosen:
        chosen.plan_for_a_call().backward([batch.loaded()], upstream, [out], workers)
    if batch.lengths is None or not batch.is_ragged_list:
        return Outcome((out.reshape(*batch.shape[:-1], columns),), chosen, layout)
    return Outcome((out if options.flat else split_rows(out, batch.lengths),), chosen, layout)


def _on_rows(problem: Problem, arrays: list[Array], options: Options, into: Sequence[Array]) -> Outcome:
    dtype, workers = arguments.result_dtype(options.dtype), arguments.worker_count(options.workers)
    layout, gradient = Layout(problem.shape[:-1], problem.shape[-1]), problem.gradient
    count = len(arrays) - 1 if gradient else len(arrays)
    rows, widths = layout.rows, [array.shape[-1] for array in arrays[:count]] if gradient else [layout.width]
    require_rows(rows, sum(widths), dtype.itemsize, f"a level-{problem.m} result")
    chosen = choice(problem.for_rows(rows)) if rows else None
    outputs = [_matrix(into[index:], (rows, width), dtype) for index, width in enumerate(widths)]
    plan = chosen.plan_for_a_call() if chosen else None
    for some, inputs in _slabs(arrays, rows):
        if plan and gradient:
            plan.backward(inputs[:count], inputs[count], [out[some] for out in outputs], workers)
        elif plan:
            plan.forward(inputs, outputs[0][some], workers)
    return Outcome(tuple([out.reshape(*layout.axes, out.shape[1]) for out in outputs]), chosen, layout)


def _matrix(into: Sequence[Array], shape: tuple[int, int], dtype: DType, *, zeros: bool = False) -> Array:
    """Return the first of the given arrays if it fits, and otherwise a new one."""
    if not (into and into[0].size == shape[0] * shape[1] and into[0].dtype == dtype):
        return np.zeros(shape, dtype) if zeros else new_rows(shape, dtype)
    if zeros:
        into[0].fill(0)
    return into[0].reshape(shape)


def _slabs(arrays: list[Array], rows: int) -> Iterator[tuple[slice, list[Array]]]:
    """Yield the arrays as plain matrices: whole, or a few rows at a time if large ones need converting."""
    copied = sum(8 * array.size for array in arrays if not is_plain(array))
    if copied <= LARGEST_COPY_BYTES or arrays[0].ndim == 1:
        yield slice(None), [plain(array, "an operand").reshape(rows, array.shape[-1]) for array in arrays]
        return
    at_once = max(rows * LARGEST_COPY_BYTES // copied, 1)
    for first in range(0, rows, at_once):
        places = np.unravel_index(np.arange(first, min(first + at_once, rows)), arrays[0].shape[:-1])
        yield slice(first, first + at_once), [plain(array[places], "an operand") for array in arrays]
