"""Long paths, cut into pieces that fill the lanes and the threads, and whose results are joined in float64.

For values the problem says where to cut, since that changes the roundings. A gradient is cut wherever that pays.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ..._algebra.sizes import horner_operations, signature_length
from ..._base import tuning
from ..._base.arrays import Array, Integers
from ..._base.limits import require_rows
from ..._paths.paths import Batch
from ..._runtime import arithmetic
from ..._runtime.drivers import RowDriver
from ..._runtime.ends import EndsDriver
from ..._runtime.interfaces import Driver
from ..._runtime.jobs import Job
from .. import threads
from ..ends import ends_of, one_letter_words, row_width
from ..planner import cheapest
from ..plans import Plan, Then
from ..problem import BCH_METHODS, Problem, Workload
from .bch import areas, bch, log_combine, one_log_product
from .horner import displacement, horner
from .logarithm import logarithm, reads_few_words
from .tensor import product_cost


def chosen_words(problem: Problem) -> Iterator[Plan]:
    if problem.words and not (problem.is_cut or problem.tangent):
        from .words import chosen_words

        yield from chosen_words(problem)


def tangent_sweeps(problem: Problem) -> Iterator[Plan]:
    if problem.tangent and not problem.is_cut:
        from .tangents import tangent_sweeps

        yield from tangent_sweeps(problem)


SWEEPS = (horner, displacement, bch, areas, chosen_words, tangent_sweeps)


def pieces(problem: Problem) -> Iterator[Plan]:
    count, mean, longest, required = problem.work
    if problem.classes:
        yield ByLength(problem, [cheapest(problem._replace(work=work, classes=())) for work in problem.classes])
    elif required > 1:
        yield (Prefixes if problem.prefixes else Pieces)(problem, required)
    elif problem.gradient and not (problem.prefixes or problem.words or problem.tangent) and problem.windows is None:
        worth_pricing = count * mean * (horner_operations(problem.d, problem.m) + tuning.GROUP) > 4 * tuning.JOB
        fitting = tuning.MOST_PIECE_BYTES // (8 * signature_length(problem.d, problem.m))
        most = min(tuning.MOST_GRADIENT_PIECES // count, longest // 2, fitting) if worth_pricing else 1
        yield from (Pieces(problem, 2**power) for power in range(1, most.bit_length()))


def stretches_then(
    problem: Problem, work: Workload, second: Plan, *, slot: int = 0, wrap: Callable[[Plan], Plan] | None = None
) -> Plan:
    """Plan some stretches of the paths as an operand of `second`: their signatures, if the method has any."""
    if problem.has_no_signature:
        return Then(cheapest(problem._replace(solvers=SWEEPS, work=work, windows=None)), second, slot=slot)
    first = problem._replace(solvers=SWEEPS, basis=None, method="", work=work, windows=None)
    pruned = cheapest(first._replace(pruned=reads_few_words(problem)))
    if not problem.gradient:
        return Then(pruned, second, slot=slot)
    # No gradient depends on the top level.
    lower = cheapest(first._replace(m=problem.m - 1, gradient=False)) if problem.m > 1 else None
    return Then(wrap(pruned) if wrap else pruned, second, slot=slot, recompute=lower)


def on_rows(problem: Problem, solver: Any, count: int) -> Problem:
    """Describe a float64 operation on so many rows, as one step of a plan for paths."""
    method = "O" if problem.method == "A" else problem.method
    rows = Problem((solver,), problem.d, problem.m, problem.basis, method, 8, problem.gradient)
    return rows._replace(generated_from=problem.generated_from, is_hot=problem.is_hot).for_rows(count)


class RangeList(NamedTuple):
    """Every path has so many `pieces`, and its range i joins those from `starts[i]` up to `stops[i]`."""

    starts: Integers
    stops: Integers
    pieces: int
    is_fixed: bool = False  # its plan gives it in every call


class Ranges(Plan):
    """Joins pieces into the ranges of a RangeList, which is its second operand. A child may give the product."""

    operands = 2

    def __init__(self, problem: Problem, pieces: int, ranges: int) -> None:
        self._problem, self.width = problem, signature_length(problem.d, problem.m)
        self._each = product_cost(problem.d, problem.m) * (tuning.ADJOINT if problem.gradient else 1)
        self._fixed_drivers: dict[bool, Driver] = {}  # which would take longer to make again than to run
        products = [cheapest(on_rows(problem, one_log_product, pieces + ranges))] if problem.has_no_signature else []
        for product in products:
            self.width, self._each = row_width(problem), product.nanoseconds / (pieces + ranges)
        super().__init__("", (pieces + ranges) * self._each + tuning.JOB, 1, products)

    def then(self, second: Plan | None, *, slot: int = 0) -> Plan:
        recompute = self if self._problem.gradient else None
        return Then(self, second, slot=slot, recompute=recompute) if second else self

    def rows(self, inputs: Sequence[Any]) -> int:
        return len(inputs[0]) // int(inputs[1].pieces) * len(inputs[1].starts)

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        joined = out if out.itemsize == 8 else np.empty(out.shape)
        self._run(inputs[1], [inputs[0], joined], workers, gradient=False)
        if joined is not out:
            with np.errstate(all="ignore"):  # float32 overflows to inf in silence, as in the kernels
                out[:] = joined

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        self._run(inputs[1], [inputs[0], np.asarray(g, np.float64), gradients[0]], workers, gradient=True)

    def _run(self, ranges: RangeList, arrays: list[Array], workers: int | None, *, gradient: bool) -> None:
        if (driver := self._fixed_drivers.get(gradient)) is None:
            product = cast(RowDriver, self.children[0].driver).map if self.children else None
            driver = arithmetic.RangeDriver(self._problem.d, self._problem.m, *ranges[:3], product, gradient=gradient)
            if ranges.is_fixed:
                self._fixed_drivers[gradient] = driver
        threads.run(Job(driver, arrays), 1e-9 * self._each * (len(arrays[0]) + len(arrays[1])), workers)


class Pairs(Plan):
    """Joins neighbouring rows by a product, again and again, until as many are left as the result has."""

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        rows = inputs[0]
        while rows is not out:
            joined = out if len(rows) == 2 * len(out) else np.empty((len(rows) // 2, out.shape[1]))
            self.children[0].forward([rows[::2], rows[1::2]], joined, workers)
            rows = joined


class Slab(NamedTuple):
    """Some rows of a result, the inputs that give them, and the stretch of points that each one spans."""

    rows: slice
    inputs: list[Any]
    spans: Batch


class InSlabs(Plan):
    """Runs its child on stretches of the paths, a slab at a time, so that their signatures stay in the cache.

    The child joins the stretches. Words of one letter are then taken from the ends of the whole.
    """

    def __init__(self, problem: Problem, name: str, nanoseconds: float, child: Plan) -> None:
        super().__init__(name, nanoseconds, child.tasks, [child])
        self._problem = problem

    def build(self) -> None:
        super().build()
        self._ends = EndsDriver(ends_of(self._problem), gradient=self._problem.gradient)
        self._columns = one_letter_words(self._problem)[2]

    def slabs(self, batch: Batch) -> Iterator[Slab]:
        raise NotImplementedError

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        for rows, own, spans in self.slabs(inputs[0]):
            self.children[0].forward(own, out[rows], workers)
            Job(self._ends, [spans, out[rows]]).run(0, caller_works=True)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        for rows, own, spans in self.slabs(inputs[0]):
            Job(self._ends, [spans, g[rows], gradients[0]]).run(0, caller_works=True)
            of_others = g[rows].copy()
            of_others[:, self._columns] = 0
            # Only the paths' gradient is wanted, but a matrix needs somewhere to put its own.
            bars = [np.empty_like(item) if isinstance(item, np.ndarray) else gradients[0] for item in own]
            self.children[0].backward(own, of_others, bars, workers)


class Pieces(InSlabs):
    """Cuts every path into the same number of pieces, which differ in length by one segment at most."""

    def __init__(self, problem: Problem, pieces: int) -> None:
        count, mean, longest, _ = problem.work
        self._pieces, self._augmentation, self._at_once = pieces, problem.augmentation, _paths_at_once(problem, pieces)
        paths = min(count, self._at_once)
        work = Workload(paths * pieces, -(-mean // pieces), -(-longest // pieces))
        child: Plan
        if problem.method in BCH_METHODS:  # joining these as signatures would lose digits
            product = cheapest(on_rows(problem, log_combine, work.rows // 2))
            fold = Pairs("", 2 * product.nanoseconds + pieces.bit_length() * tuning.JOB, 1, [product])
            child = stretches_then(problem, work, fold)
        else:
            log = cheapest(on_rows(problem, logarithm, paths)) if problem.method else None
            child = stretches_then(problem, work, Ranges(problem, work.rows, paths).then(log))
        nanoseconds = (child.nanoseconds + (5 if problem.gradient else 3) * tuning.JOB) * count / paths
        super().__init__(problem, str(pieces), nanoseconds, child)
        self._marks = np.arange(pieces + 1)
        self._whole = RangeList(np.array([0]), np.array([pieces]), pieces, is_fixed=True)
        self._from_origin = (self._marks[:-1] == 0) & self._augmentation.basepoint

    def slabs(self, batch: Batch) -> Iterator[Slab]:
        (starts, lengths), pieces, marks = batch.extents(), self._pieces, self._marks
        for first in range(0, len(starts), self._at_once):
            some = slice(first, first + self._at_once)
            cuts = starts[some, None] + (lengths[some, None] - 1) * marks // pieces
            moves = self._augmentation.moves(lengths[some, None])
            stretches = batch.stretches(cuts[:, :-1], cuts[:, 1:] - cuts[:, :-1] + 1, moves, self._from_origin)
            spans = batch if len(starts) <= self._at_once else batch.stretches(starts[some], lengths[some])
            yield Slab(some, [stretches, self._whole], spans)


class Prefixes(Plan):
    """Finds the value of each piece, and by joining them the value at its start. A second sweep resumes from there."""

    def __init__(self, problem: Problem, pieces: int) -> None:
        count, mean, longest, _ = problem.work
        self._pieces, self._augmentation, self._at_once = pieces, problem.augmentation, _paths_at_once(problem, pieces)
        paths = min(count, self._at_once)
        sweep = problem._replace(
            solvers=SWEEPS, work=Workload(paths * pieces, -(-mean // pieces), -(-longest // pieces))
        )
        is_bch = problem.method in BCH_METHODS
        totals = sweep._replace(prefixes=False) if is_bch else sweep._replace(prefixes=False, basis=None, method="")
        children = [
            cheapest(totals),
            Ranges(problem, paths * pieces, paths * pieces),
            cheapest(sweep._replace(resumes=True)),
        ]
        self._before = RangeList(np.zeros(pieces - 1, np.int64), np.arange(1, pieces), pieces, is_fixed=True)
        nanoseconds = sum(child.nanoseconds for child in children) + 4 * tuning.JOB
        super().__init__(str(pieces), nanoseconds * count / paths, children[0].tasks, children)

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        (batch,), (totals, join, sweep), augmentation = inputs, self.children, self._augmentation
        (starts, lengths), (first_mark, period) = batch.extents(), batch.marks
        first_rows = batch.first_rows if batch.first_rows is not None else augmentation.first_rows(lengths)
        # Cuts fall on points that end a prefix: they are `stride` apart from `head` on. Arrays are [piece, path].
        head, stride = (
            (first_mark - augmentation.basepoint) >> augmentation.lead_lag,
            period >> augmentation.lead_lag or 1,
        )
        for first in range(0, len(starts), self._at_once):
            some = slice(first, first + self._at_once)
            cuts = head + stride * (
                (lengths[some] - 1 - head) // stride * np.arange(self._pieces + 1)[:, None] // self._pieces
            )
            rows = (augmentation.steps(cuts[:-1] + 1) - first_mark) // period + 1
            cuts[0], rows[0], paths = 0, 0, cuts.shape[1]
            from_origin = (np.arange(self._pieces)[:, None] == 0) & augmentation.basepoint
            parts = starts[some] + cuts[:-1], cuts[1:] - cuts[:-1] + 1, 1, from_origin  # a move takes a time of 1
            values, joined = (np.empty((paths * count, totals.width)) for count in (self._pieces, self._pieces - 1))
            totals.forward([batch.stretches(parts[0].T, parts[1].T, parts[2], from_origin.T)], values, workers)
            join.forward([values, self._before], joined, workers)
            states = values.reshape(self._pieces, paths, -1)
            states[0], states[1:] = 0, joined.reshape(paths, self._pieces - 1, -1).swapaxes(0, 1)
            # The first pieces need a sweep of their own if their first prefix is not like the rest.
            for which in [slice(None)] if first_mark == period else [slice(1), slice(1, None)]:
                stretches = batch.stretches(parts[0][which], parts[1][which], parts[2], from_origin[which])._replace(
                    first_rows=(rows + first_rows[some])[which].ravel(),
                    marks=(period if which.start else first_mark, period),
                    states=values[paths if which.start else 0 :],
                    start_points=(starts[some] + 0 * rows)[which].ravel(),
                )
                sweep.forward([stretches], out, workers)


def _paths_at_once(problem: Problem, pieces: int) -> int:
    fitting = tuning.SLAB_BYTES // 8 // (8 * signature_length(problem.d, problem.m))
    return -(-max(fitting // tuning.FEWEST_SLAB_PIECES, 1) * tuning.FEWEST_SLAB_PIECES // pieces)


class ByLength(Plan):
    """Sorts ragged paths by their numbers of pieces, and has a child for each."""

    def __init__(self, problem: Problem, children: list[Plan]) -> None:
        super().__init__("", sum(child.nanoseconds for child in children), 1, children)
        self._problem = problem

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        starts, lengths = inputs[0].extents()
        pieces = self._problem.pieces_of(lengths - 1)
        for work, child in zip(self._problem.classes, self.children, strict=True):
            chosen = np.flatnonzero(pieces == work.pieces)
            stretches = inputs[0].stretches(starts[chosen], lengths[chosen])
            if self._problem.prefixes:
                first_rows = self._problem.augmentation.first_rows(lengths)[chosen]
                child.forward([stretches._replace(first_rows=first_rows)], out, workers)
                continue
            require_rows(len(chosen) + len(out), out.shape[1], out.itemsize, "a result and its copy")
            part = np.empty((len(chosen), out.shape[1]), out.dtype)
            child.forward([stretches], part, workers)
            out[chosen] = part
