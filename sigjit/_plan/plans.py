"""Plans: priced ways to solve a problem, which can be printed and run. Those that cut paths are with their solvers."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .._base import tuning
from .._base.arrays import Array
from .._base.limits import require_rows
from .._jit.target import Vector
from .._runtime.drivers import BackwardDriver, ForwardDriver, RowDriver
from .._runtime.interfaces import Driver, Map, Stepper
from .backend import CYTHON, Backend
from .problem import PathProblem, RowProblem

if TYPE_CHECKING:
    from .._program.function_data import FunctionData


class Plan:
    """Takes `operands` inputs, which are matrices or Stretches, to a matrix of `width` columns.

    A plan runs in the direction that its problem names. The gradients given to `backward` start as zeros.
    """

    operands = 1
    width: int
    driver: Driver | None = None  # if the plan is nothing more than that
    only_launches = False  # it touches the data only through its back end, and what it does follows from index arrays

    def __init__(self, name: str, nanoseconds: float, tasks: int = 1, children: "Sequence[Plan]" = ()) -> None:
        self.backend: Backend = children[0].backend if children else CYTHON
        self.name, self.nanoseconds, self.tasks, self.children = name, nanoseconds, tasks, children

    def build(self) -> None:
        """Make the tables and the code. Of all the plans that are priced, only the chosen one does so."""
        for child in self.children:
            child.build()

    @property
    def scratch_bytes(self) -> int:
        """Return the most that one thread of a driver reserves, once the plan is built."""
        return max([self.driver.reserved if self.driver else 0, *(child.scratch_bytes for child in self.children)])

    @property
    def can_be_recorded(self) -> bool:
        return self.only_launches and all(child.can_be_recorded for child in self.children)

    def rows(self, inputs: Sequence[Any]) -> int:
        return len(inputs[0])

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        raise NotImplementedError(f"{self} has no forward pass")

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        raise NotImplementedError(f"{self} has no backward pass")

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(filter(None, [self.name, *map(str, self.children)]))})"


class Apply(Plan):
    """Runs one driver on every row, in groups of `lanes` that take `each` nanoseconds."""

    only_launches = True

    def __init__(
        self, rows: int, name: str, make: Callable[[], Driver], each: float, backend: Backend = CYTHON, lanes: int = 1
    ) -> None:
        groups = -(-rows // lanes)
        super().__init__(name if lanes == 1 else f"{name}, {lanes} lanes", groups * each, groups)
        self.backend, self._make, self._priced_rows = backend, make, rows

    def build(self) -> None:
        self.driver = self._make()
        self.operands, self.width = self.driver.operands, self.driver.result_width

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        self._run([*inputs, out], workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        self._run([*inputs, g, *gradients], workers)

    def _run(self, arrays: Sequence[Any], workers: int | None) -> None:
        assert self.driver is not None
        self.backend.launch(self.driver, arrays, self.nanoseconds * self.rows(arrays) / self._priced_rows, workers)


def each_row(
    problem: RowProblem, name: str, make: Callable[[], Map], cost: float, backend: Backend = CYTHON, lanes: int = 1
) -> Plan:
    """Offer a float64 map whose forward pass takes `cost` nanoseconds for a group of lanes."""

    def driver() -> Driver:
        return RowDriver(make(), backend.packer(Vector(lanes, 8)), gradient=problem.gradient)

    return Apply(problem.rows, name, driver, cost * (tuning.ADJOINT if problem.gradient else 1), backend, lanes)


class SweepCost(NamedTuple):
    """The nanoseconds that one group of `lanes` paths takes for each step and for each result."""

    lanes: int
    step: float
    result: float


class Sweep(Apply):
    """Takes every stretch whole, from one end to the other."""

    def __init__(
        self, problem: PathProblem, name: str, make: Callable[[], Driver], cost: SweepCost, backend: Backend = CYTHON
    ) -> None:
        (count, mean, longest), self._problem = problem.work, problem
        # Neighbours in a group are about equally long, but one group has to wait for the longest path.
        groups = -(-count // cost.lanes)
        steps = problem.transform.steps(mean + 1) + problem.transform.moves(longest - mean + 1) / groups
        each = steps * problem.transform.prefix_steps * cost.step
        each += (steps if problem.prefixes else 2 * problem.sweeping.group_size or 1) * cost.result
        each += tuning.LANE * cost.lanes
        super().__init__(count, name, make, each, backend, cost.lanes)

    def rows(self, inputs: Sequence[Any]) -> int:
        return int(inputs[0].size)

    def _run(self, arrays: Sequence[Any], workers: int | None) -> None:
        stretches = arrays[0]
        if self._problem.prefixes and stretches.lengths is not None and stretches.first_rows is None:
            stretches = stretches._replace(first_rows=self._problem.transform.first_rows(stretches.lengths))
        super()._run([stretches, *arrays[1:]], workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        (stretches,), (gradient,) = inputs, gradients
        if stretches.from_origin is None:
            return super().backward(inputs, g, gradients, workers)
        # One stretch starts where another ends, and two threads must not add to the same point.
        first_point_gradients = self.backend.zeros((stretches.size, gradient.shape[1]), gradient.dtype)
        super().backward(inputs, g, [gradient, first_point_gradients], workers)
        self.backend.move(first_point_gradients, gradient, targets=stretches.starts, adds=True)


def sweep_driver(
    problem: PathProblem,
    backend: Backend,
    stepper: Stepper,
    epilogue: Map | None = None,
    recompute: Stepper | None = None,
    sparse: tuple[Stepper | None, Stepper | None] = (None, None),
    step: "FunctionData | None" = None,
) -> Driver:
    """Make the driver for values; or for a gradient, whose checkpoints come from `recompute`.

    Those two may have `sparse` twins. Given the stepper's `step` as a program, the packing is fused into it.
    """
    finisher, prefixes = backend.finisher(problem, Vector(stepper.lanes, stepper.itemsize)), problem.prefixes
    if problem.gradient:
        twins = {"sparse": sparse[0], "sparse_recompute": sparse[1]}
        return BackwardDriver(stepper, recompute, epilogue, finisher, prefixes=prefixes, **twins)
    fused = backend.fused_steps(step, Vector(stepper.lanes, stepper.itemsize)) if step else None
    return ForwardDriver(stepper, epilogue, finisher, prefixes=prefixes, sparse=sparse[0], fused=fused)


class Then(Plan):
    """Gives the float64 result of `first` to `second`, as its operand number `slot`. It holds the chain rule.

    The inputs are those of `first`, and then the others of `second`. A gradient finds the result of `first` again by
    `recompute`, which may leave out the last columns, or be None, as far as the gradient does not read them.
    """

    @property
    def can_be_recorded(self) -> bool:
        return all(plan.can_be_recorded for plan in (*self.children, self._recompute) if plan)

    def __init__(self, first: Plan, second: Plan, *, slot: int = 0, recompute: Plan | None = None) -> None:
        nanoseconds = first.nanoseconds + second.nanoseconds + (recompute.nanoseconds if recompute else 0)
        super().__init__("", nanoseconds, first.tasks, (first, second))
        self._first, self._second, self._slot, self._recompute = first, second, slot, recompute

    def build(self) -> None:
        super().build()
        if self._recompute:
            self._recompute.build()

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        firsts, middle = inputs[: self._first.operands], self.backend.empty(self._middle_shape(inputs, 1))
        self._first.forward(firsts, middle, workers)
        self._second.forward(self._with(middle, inputs), out, workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        firsts = inputs[: self._first.operands]
        middle, middle_bar = self.backend.zeros((2, *self._middle_shape(inputs, 2)))
        if self._recompute:
            self._recompute.forward(firsts, middle[:, : self._recompute.width], workers)
        self._second.backward(self._with(middle, inputs), g, self._with(middle_bar, gradients), workers)
        self._first.backward(firsts, middle_bar, gradients[: self._first.operands], workers)

    def _middle_shape(self, inputs: Sequence[Any], copies: int) -> tuple[int, int]:
        rows = self._first.rows(inputs)
        require_rows(rows, 2 * copies * self._first.width, 8, "scratch space")  # later steps take as much again
        return rows, self._first.width

    def _with(self, middle: Array, arrays: Sequence[Any]) -> list[Any]:
        others = arrays[self._first.operands :]
        return [*others[: self._slot], middle, *others[self._slot :]]
