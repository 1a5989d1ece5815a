"""Long paths, cut into pieces that fill the lanes and the threads, and whose results are joined in float64.

For values the problem says where to cut, since that changes the roundings. A gradient is cut wherever that pays.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ..._algebra.sizes import horner_operations, signature_length
from ..._base import tuning
from ..._base.arrays import Array, Integers
from ..._runtime import arithmetic
from ..._runtime.drivers import RowDriver
from ..._runtime.ends import EndsDriver
from ..._runtime.interfaces import Driver
from ..letters import ends_of, one_letter_words, row_width
from ..planner import Planner
from ..plans import Plan, Then
from ..problem import BCH_METHODS, VALUES, PathProblem, Sweeping, Workload
from ..stretches import Stretches
from .bch import log_combine, one_log_product
from .logarithm import logarithm, reads_few_words
from .sweeps import sweeps
from .tensor import product_cost


def pieces(problem: PathProblem, planner: Planner) -> Iterator[Plan]:
    """Offer the cut that the problem names. Without one, offer the paths whole, and for a gradient any pieces."""
    (count, mean, longest), required = problem.work, cast(int, problem.cut)
    if required > 1:
        yield (Prefixes if problem.prefixes else Pieces)(problem, planner, required)
        return
    yield from sweeps(problem, planner)
    if problem.gradient and not (problem.prefixes or problem.is_never_cut):
        worth_pricing = count * mean * (horner_operations(problem.d, problem.m) + tuning.GROUP) > 4 * tuning.JOB
        fitting = tuning.MOST_PIECE_BYTES // (8 * signature_length(problem.d, problem.m))
        most = min(tuning.MOST_GRADIENT_PIECES // count, longest // 2, fitting) if worth_pricing else 1
        yield from (Pieces(problem, planner, 2**power) for power in range(1, most.bit_length()))


def stretches_then(
    problem: PathProblem,
    planner: Planner,
    work: Workload,
    second: Plan,
    *,
    slot: int = 0,
    wrap: Callable[[Plan], Plan] | None = None,
) -> Plan:
    """Plan some stretches of the paths as an operand of `second`: their signatures, if the method has any."""
    first = problem._replace(work=work, cut=1)
    if problem.has_no_signature:
        return Then(planner.cheapest(sweeps, first), second, slot=slot)
    first = first._replace(basis=None, method="")
    pruned = planner.cheapest(sweeps, first._replace(sweeping=Sweeping(pruned=reads_few_words(problem))))
    if not problem.gradient:
        return Then(pruned, second, slot=slot)
    # No gradient depends on the top level.
    lower = planner.cheapest(sweeps, first._replace(m=problem.m - 1, derivative=VALUES)) if problem.m > 1 else None
    return Then(wrap(pruned) if wrap else pruned, second, slot=slot, recompute=lower)


class RangeList(NamedTuple):
    """Every path has so many `pieces`, and its range i joins those from `starts[i]` up to `stops[i]`."""

    starts: Integers
    stops: Integers
    pieces: int
    is_fixed: bool = False  # its plan gives it in every call


class Ranges(Plan):
    """Joins pieces into the ranges of a RangeList, which is its second operand. A child may give the product."""

    operands, only_launches = 2, True

    def __init__(self, problem: PathProblem, planner: Planner, pieces: int, ranges: int) -> None:
        self._problem, self.width = problem, signature_length(problem.d, problem.m)
        self._each = product_cost(problem.d, problem.m) * (tuning.ADJOINT if problem.gradient else 1)
        self._fixed_drivers: dict[bool, Driver] = {}  # which would take longer to make again than to run
        products = (
            [planner.cheapest(one_log_product, problem.on_rows(pieces + ranges))] if problem.has_no_signature else []
        )
        for product in products:
            self.width, self._each = row_width(problem), product.nanoseconds / (pieces + ranges)
        super().__init__("", (pieces + ranges) * self._each + tuning.JOB, 1, products)

    def then(self, second: Plan | None, *, slot: int = 0) -> Plan:
        recompute = self if self._problem.gradient else None
        return Then(self, second, slot=slot, recompute=recompute) if second else self

    def rows(self, inputs: Sequence[Any]) -> int:
        return len(inputs[0]) // int(inputs[1].pieces) * len(inputs[1].starts)

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        joined = out if out.itemsize == 8 else self.backend.empty(out.shape)
        self._run(inputs[1], [inputs[0], joined], workers, gradient=False)
        if joined is not out:
            self.backend.move(joined, out)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        g = g if g.itemsize == 8 else self.backend.move(g, self.backend.empty(g.shape))
        self._run(inputs[1], [inputs[0], g, gradients[0]], workers, gradient=True)

    def _run(self, ranges: RangeList, arrays: list[Array], workers: int | None, *, gradient: bool) -> None:
        if (driver := self._fixed_drivers.get(gradient)) is None:
            product = cast(RowDriver, self.children[0].driver).map if self.children else None
            driver = arithmetic.RangeDriver(self._problem.d, self._problem.m, *ranges[:3], product, gradient=gradient)
            if ranges.is_fixed:
                self._fixed_drivers[gradient] = driver
        self.backend.launch(driver, arrays, self._each * (len(arrays[0]) + len(arrays[1])), workers)


class Pairs(Plan):
    """Joins neighbouring rows by a product, again and again, until as many are left as the result has."""

    only_launches = True

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        rows = inputs[0]
        while rows is not out:
            joined = out if len(rows) == 2 * len(out) else self.backend.empty((len(rows) // 2, out.shape[1]))
            self.children[0].forward([rows[::2], rows[1::2]], joined, workers)
            rows = joined


class Slab(NamedTuple):
    """Some rows of a result, the inputs that give them, and the stretch of points that each one spans."""

    rows: slice | Integers
    inputs: list[Any]
    spans: Stretches


class InSlabs(Plan):
    """Runs its child on stretches of the paths, a slab at a time, so that their signatures stay in the cache.

    The child joins the stretches. Words of one letter are then taken from the ends of the whole.
    """

    only_launches = True

    def __init__(self, problem: PathProblem, name: str, nanoseconds: float, child: Plan) -> None:
        super().__init__(name, nanoseconds, child.tasks, [child])
        self._problem = problem

    def build(self) -> None:
        super().build()
        self._ends = EndsDriver(ends_of(self._problem), gradient=self._problem.gradient)
        self._columns = one_letter_words(self._problem)[2]

    def slabs(self, whole: Stretches) -> Iterator[Slab]:
        raise NotImplementedError

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        for rows, operands, spans in self.slabs(inputs[0]):
            part = out[rows] if isinstance(rows, slice) else self.backend.empty((len(rows), out.shape[1]), out.dtype)
            self.children[0].forward(operands, part, workers)
            self.backend.launch(self._ends, [spans, part], 0, 1)
            if not isinstance(rows, slice):
                self.backend.move(part, out, targets=rows)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        for rows, operands, spans in self.slabs(inputs[0]):
            self.backend.launch(self._ends, [spans, self.backend.rows_of(g, rows), gradients[0]], 0, 1)
            of_others = self.backend.rows_of(g, rows, cleared=self._columns)
            # Only the paths' gradient is wanted, but a matrix needs somewhere to put its own.
            bars = [
                self.backend.empty(item.shape) if isinstance(item, np.ndarray) else gradients[0] for item in operands
            ]
            self.children[0].backward(operands, of_others, bars, workers)


class Pieces(InSlabs):
    """Cuts every path into the same number of pieces, which differ in length by one segment at most."""

    def __init__(self, problem: PathProblem, planner: Planner, pieces: int) -> None:
        count, mean, longest = problem.work
        self._pieces, self._transform, self._at_once = pieces, problem.transform, _paths_at_once(problem, pieces)
        paths = min(count, self._at_once)
        work = Workload(paths * pieces, -(-mean // pieces), -(-longest // pieces))
        child: Plan
        if problem.method in BCH_METHODS:  # joining these as signatures would lose digits
            product = planner.cheapest(log_combine, problem.on_rows(work.rows // 2))
            fold = Pairs("", 2 * product.nanoseconds + pieces.bit_length() * tuning.JOB, 1, [product])
            child = stretches_then(problem, planner, work, fold)
        else:
            log = planner.cheapest(logarithm, problem.on_rows(paths)) if problem.method else None
            child = stretches_then(problem, planner, work, Ranges(problem, planner, work.rows, paths).then(log))
        nanoseconds = (child.nanoseconds + (5 if problem.gradient else 3) * tuning.JOB) * count / paths
        super().__init__(problem, str(pieces), nanoseconds, child)
        self._marks = np.arange(pieces + 1)
        self._whole = RangeList(np.array([0]), np.array([pieces]), pieces, is_fixed=True)
        self._from_origin = (self._marks[:-1] == 0) & self._transform.basepoint

    def slabs(self, whole: Stretches) -> Iterator[Slab]:
        (starts, lengths), pieces, marks = whole.extents(), self._pieces, self._marks
        for first in range(0, len(starts), self._at_once):
            some = slice(first, first + self._at_once)
            cuts = starts[some, None] + (lengths[some, None] - 1) * marks // pieces
            moves = self._transform.moves(lengths[some, None])
            stretches = whole.at(cuts[:, :-1], cuts[:, 1:] - cuts[:, :-1] + 1, moves, self._from_origin)
            spans = whole if len(starts) <= self._at_once else whole.at(starts[some], lengths[some])
            yield Slab(some, [stretches, self._whole], spans)


class Prefixes(Plan):
    """Finds the value of each piece, and by joining them the value at its start. A second sweep resumes from there."""

    only_launches = True

    def __init__(self, problem: PathProblem, planner: Planner, pieces: int) -> None:
        count, mean, longest = problem.work
        self._pieces, self._transform, self._at_once = pieces, problem.transform, _paths_at_once(problem, pieces)
        paths = min(count, self._at_once)
        sweep = problem._replace(work=Workload(paths * pieces, -(-mean // pieces), -(-longest // pieces)), cut=1)
        is_bch = problem.method in BCH_METHODS
        totals = sweep._replace(prefixes=False) if is_bch else sweep._replace(prefixes=False, basis=None, method="")
        children = [
            planner.cheapest(sweeps, totals),
            Ranges(problem, planner, paths * pieces, paths * pieces),
            planner.cheapest(sweeps, sweep._replace(sweeping=Sweeping(resumes=True))),
        ]
        self._before = RangeList(np.zeros(pieces - 1, np.int64), np.arange(1, pieces), pieces, is_fixed=True)
        nanoseconds = sum(child.nanoseconds for child in children) + 4 * tuning.JOB
        super().__init__(str(pieces), nanoseconds * count / paths, children[0].tasks, children)

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        (whole,), (totals, join, sweep), transform = inputs, self.children, self._transform
        (starts, lengths), (first_mark, period) = whole.extents(), whole.marks
        first_rows = whole.first_rows if whole.first_rows is not None else transform.first_rows(lengths)
        # Cuts fall on points that end a prefix: they are `stride` apart from `head` on. Arrays are [piece, path].
        head, stride = transform.cuts_at(first_mark, period)
        for first in range(0, len(starts), self._at_once):
            some = slice(first, first + self._at_once)
            strides = (lengths[some] - 1 - head) // stride
            cuts = head + stride * (strides * np.arange(self._pieces + 1)[:, None] // self._pieces)
            rows = (transform.steps(cuts[:-1] + 1) - first_mark) // period + 1
            cuts[0], rows[0], paths = 0, 0, cuts.shape[1]
            from_origin = (np.arange(self._pieces)[:, None] == 0) & transform.basepoint
            parts = starts[some] + cuts[:-1], cuts[1:] - cuts[:-1] + 1, 1, from_origin  # a move takes a time of 1
            values = self.backend.empty((paths * self._pieces, totals.width))
            joined = self.backend.empty((paths * (self._pieces - 1), totals.width))
            totals.forward([whole.at(parts[0].T, parts[1].T, parts[2], from_origin.T)], values, workers)
            join.forward([values, self._before], joined, workers)
            states, later = self.backend.zeros(values.shape), np.arange(len(joined)).reshape(paths, -1).T.ravel()
            self.backend.move(joined, states[paths:], sources=later)
            # The first pieces need a sweep of their own if their first prefix is not like the rest.
            for which in [slice(None)] if first_mark == period else [slice(1), slice(1, None)]:
                stretches = whole.at(parts[0][which], parts[1][which], parts[2], from_origin[which])._replace(
                    first_rows=(rows + first_rows[some])[which].ravel(),
                    marks=(period if which.start else first_mark, period),
                    states=states[paths if which.start else 0 :],
                    start_points=(starts[some] + 0 * rows)[which].ravel(),
                )
                sweep.forward([stretches], out, workers)


def _paths_at_once(problem: PathProblem, pieces: int) -> int:
    fitting = tuning.SLAB_BYTES // 8 // (8 * signature_length(problem.d, problem.m))
    return -(-max(fitting // tuning.FEWEST_SLAB_PIECES, 1) * tuning.FEWEST_SLAB_PIECES // pieces)
