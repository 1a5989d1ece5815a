"""The one way to run a call: check a request against the shapes of its operands, get the plan, and run that.

A plan writes straight into any C-ordered array of `out` that has the size and the dtype of its result.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base import arguments, tuning
from .._base.arrays import Array, DType, Shape
from .._base.errors import TooLargeError
from .._base.limits import require_rows
from .._base.small_arrays import new_rows
from .._paths.loading import read_paths
from .._paths.paths import HoldsEvents, HoldsPaths, Paths, contiguous, is_contiguous
from .._paths.shapes import IndexArrays
from .._plan.cuts import for_paths
from .._plan.letters import over_letters
from .._plan.planner import Choice, Solver, choice
from .._plan.problem import GRADIENT, VALUES, Derivative, RowProblem
from .._plan.recorder import Recorder, present_recorder
from .._plan.solvers.paths import on_paths
from .._plan.stretches import Stretches
from .._runtime.interfaces import Driver, rounded
from .flat_rows import padded, upstream_rows
from .layout import Layout, layout_of
from .operations import OPERATIONS
from .problems import path_problem, row_axes, row_problem
from .request import Request


class PathCall:
    """A request for some paths. Those need no points until it runs."""

    choice: Choice | None = None  # once it has run, unless the result is empty
    recorded: tuple[Driver | None, list[Any]] = None, []  # the same call as one driver, and the arrays that it ran on

    def __init__(self, request: Request, paths: Paths, derivative: Derivative = VALUES) -> None:
        self._request, self.paths = request, paths
        if derivative.directions:
            paths = paths._replace(channels=paths.channels // (1 + derivative.directions))
        try:
            self._kind, self._generated_from = path_problem(request, paths, derivative)
            self.layout = layout_of(request, paths)
            _require_result(request, 1, self.layout.width)
        except TooLargeError as error:
            _mention_remedy(error, paths)
            raise

    def over_letters(self, combine: np.ufunc, of_channels: Sequence[Any], of_time: Any) -> Array:
        """For each term, add or multiply the values that go with the channels of its letters."""
        return over_letters(combine, np.array(self._request.transform.letters(of_channels, of_time)), self._kind)

    def run(self, g: Array | None = None, out: Sequence[Array] = (), *, records: bool = False) -> Array:
        """Return the values as rows without padding. Given such rows of `g`, return the gradient of each point."""
        request, paths, (_, directions, by_stamps) = self._request, self.paths, self._kind.derivative
        rows, dtype = self.layout.rows, request.precision.dtype
        try:
            if g is None:
                _require_result(request, rows, self.layout.width)
                shape = rows, self.layout.width
            else:
                shape = paths.point_count, paths.channels + by_stamps * (1 + directions)
                require_rows(1, shape[0] * shape[1], dtype.itemsize, "the gradient")
            if not rows:
                return _matrix(out, shape, dtype, zeros=True)
            problem, parts = for_paths(self._kind, paths)
            self.choice = choice(on_paths, problem, self._generated_from)
            result, plan = _matrix(out, shape, dtype, zeros=g is not None), self.choice.plan_for_a_call()
            inputs = [whole := Stretches.whole(paths), *parts]
            recorder = Recorder() if records and plan.can_be_recorded and self.layout.counts is None else None
            token = present_recorder.set(recorder)
            try:
                if g is None:
                    plan.forward(inputs, result, request.threads)
                else:
                    plan.backward(inputs, g, [result], request.threads)
            finally:
                present_recorder.reset(token)
            if recorder and isinstance(points := whole.points, np.ndarray):
                given = [points, result, None, paths.stamps] if g is None else [points, g, result, paths.stamps]
                self.recorded = recorder.driver(given), given
            return result
        except TooLargeError as error:
            _mention_remedy(error, paths)
            raise

    def run_into(self, out: Any, inputs: dict[str, Any]) -> Any:
        """Run into an array of the user's. The `inputs` are by name, as they were given."""
        from .given_results import checked_out

        layout, paths, dtype = self.layout, self.paths, self._request.precision.dtype
        if isinstance(inputs["path"], (HoldsPaths, HoldsEvents)):
            inputs["path"] = paths.points
        if self._kind.gradient:
            array = checked_out(out, None if paths.is_ragged else paths.shape, dtype, inputs)
            self.run(upstream_rows(layout, inputs["g"]), [array])
            return out
        is_array = not (layout.is_listed or layout.levels) and layout.windows is None
        array = checked_out(out, (*layout.axes, *layout.inner) if is_array else None, dtype, inputs)
        if layout.counts is None:
            self.run(None, [array])
        else:
            array[...] = padded(layout, self.run()).reshape(array.shape)
        return out


class RowCall:
    """A request for arrays of rows that have these shapes."""

    choice: Choice | None = None

    def __init__(self, request: Request, shapes: Sequence[Shape], derivative: Derivative = VALUES) -> None:
        if derivative.directions:
            shapes = [(*shape[:-1], shape[-1] // (1 + derivative.directions)) for shape in shapes]
        self._request, (axes, d) = request, row_axes(request, shapes)
        self._kind, self._generated_from = row_problem(request, d, derivative)
        self.layout = Layout(axes, request.width(d))
        _require_result(request, 1, self.layout.width)

    def run(self, arrays: Sequence[Array], g: Array | None = None, out: Sequence[Array] = ()) -> list[Array]:
        """Return the values; or given `g`, the gradient of each operand."""
        request, (axes, width, *_), rows = self._request, self.layout, self.layout.rows
        operation = OPERATIONS[request.operation]
        widths = [width] if g is None else [array.shape[-1] for array in arrays]
        if g is not None:
            arguments.check_shape(g.shape, (*axes, width), "g", f"like the result for {next(iter(operation.operands))}")
        _require_result(request, rows, sum(widths))
        results = [_matrix(out[index:], (rows, width), request.precision.dtype) for index, width in enumerate(widths)]
        if rows:
            solver = _tangent_solver() if self._kind.derivative.directions else operation.solver
            self.choice = choice(solver, self._kind._replace(rows=rounded(rows)), self._generated_from)
            plan = self.choice.plan_for_a_call()
            for some, inputs in _slabs([*arrays] if g is None else [*arrays, g], rows):
                if g is None:
                    plan.forward(inputs, results[0][some], request.threads)
                else:
                    plan.backward(inputs[:-1], inputs[-1], [result[some] for result in results], request.threads)
        return [result.reshape(*axes, result.shape[1]) for result in results]


def load_and_run(
    request: Request,
    operands: Sequence[Any],
    gradient: bool,
    *index_arrays: Any,
    out: Any = None,
    records: bool = False,
) -> tuple[Sequence[Any], PathCall | RowCall]:
    """Take operands as a user gives them, with g last for a `gradient`, and return the results as a user sees them."""
    derivative = GRADIENT if gradient else VALUES
    if request.takes_paths:
        request.check_intervals((given_arrays := IndexArrays(*index_arrays)).intervals)
        if isinstance(operands[0], HoldsEvents) and not gradient:
            paths = operands[0]._paths_for(request.transform, given_arrays)
        else:
            paths = read_paths(operands[0], *index_arrays)
        call = PathCall(request, paths, derivative)
        if out is not None:
            given = dict(zip(("path", "g"), operands, strict=False)) | given_arrays._asdict()
            return [call.run_into(out, given)], call
        if gradient:
            return [paths.arranged(call.run(upstream_rows(call.layout, operands[1]), records=records))], call
        return [call.layout.arranged(padded(call.layout, call.run(records=records)))], call
    names = [*OPERATIONS[request.operation].operands, "g"]
    arguments.check_column_order(operands, names)
    arrays = list(map(arguments.real_array, operands, names))
    g = arrays.pop() if gradient else None
    on_rows = RowCall(request, [array.shape for array in arrays], derivative)
    return on_rows.run(arrays, g), on_rows


def _mention_remedy(error: TooLargeError, paths: Paths) -> None:
    if paths.of_events:
        error.args = (f"{error}. For events, sig(..., sparse=True) holds only the terms that are not zero",)
    else:
        mention_swapped_axes(error, paths.longest, paths.channels)


def mention_swapped_axes(error: TooLargeError, points: int, channels: int) -> None:
    if channels > points:
        error.args = (
            f"{error}. The path has {points:,} points of {channels:,} channels, so its last two axes may be "
            "swapped: to transpose them, pass np.swapaxes(path, -1, -2)",
        )


def _require_result(request: Request, rows: int, width: int) -> None:
    require_rows(rows, width, request.precision.result, f"a level-{request.m} result")


def _tangent_solver() -> Solver[RowProblem]:
    from .._plan.solvers.tangents import tangent_rows  # a short script never needs it

    return tangent_rows


def _matrix(out: Sequence[Array], shape: tuple[int, int], dtype: DType, *, zeros: bool = False) -> Array:
    """Return the first of the given arrays if it fits, and otherwise a new one."""
    if not (out and out[0].size == shape[0] * shape[1] and out[0].dtype == dtype):
        return np.zeros(shape, dtype) if zeros else new_rows(shape, dtype)
    if zeros:
        out[0].fill(0)
    return out[0].reshape(shape)


def _slabs(arrays: list[Array], rows: int) -> Iterator[tuple[slice, list[Array]]]:
    """Yield the arrays as contiguous matrices: whole, or a few rows at a time if large ones need converting."""
    copied = sum(8 * array.size for array in arrays if not is_contiguous(array))
    if copied <= tuning.LARGEST_COPY_BYTES or arrays[0].ndim == 1:
        yield slice(None), [contiguous(array, "an operand").reshape(rows, array.shape[-1]) for array in arrays]
        return
    at_once = max(rows * tuning.LARGEST_COPY_BYTES // copied, 1)
    for first in range(0, rows, at_once):
        places = np.unravel_index(np.arange(first, min(first + at_once, rows)), arrays[0].shape[:-1])
        yield slice(first, first + at_once), [contiguous(array[places], "an operand") for array in arrays]
