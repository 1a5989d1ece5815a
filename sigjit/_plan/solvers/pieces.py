"""Long paths, cut into pieces that fill the lanes and the threads, and whose results are joined in float64.

For values the problem says where to cut, since that changes the roundings. A gradient is cut wherever that pays.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._algebra.arrays import Array, Integers
from ..._algebra.sizes import horner_operations, signature_length
from ..._runtime import arithmetic
from ..._runtime.drivers import Job
from .. import threads, tuning
from ..batch import PathBatch
from ..limits import require_rows
from ..planner import cheapest
from ..plans import Plan, Then
from ..problem import BCH_METHODS, Problem, Workload
from .bch import areas, bch, log_combine
from .horner import horner
from .logarithm import logarithm, reads_few_words
from .tensor import product_cost

SWEEPS = (horner, bch, areas)


def pieces(problem: Problem) -> Iterator[Plan]:
    count, mean, longest, required = problem.work
    if problem.classes:
        yield ByLength(problem, [cheapest(problem._replace(work=work, classes=())) for work in problem.classes])
    elif required > 1:
        yield Pieces(problem, required)
    elif problem.gradient and not problem.prefixes and problem.windows is None:
        worth_pricing = count * mean * (horner_operations(problem.d, problem.m) + tuning.GROUP) > 4 * tuning.JOB
        fitting = tuning.MOST_PIECE_BYTES // (8 * signature_length(problem.d, problem.m))
        most = min(tuning.MOST_GRADIENT_PIECES // count, longest // 2, fitting) if worth_pricing else 1
        yield from (Pieces(problem, 2**power) for power in range(1, most.bit_length()))


def signatures_then(problem: Problem, work: Workload, second: Plan) -> Plan:
    """Plan the signatures of some stretches of the paths, as the first operand of `second`."""
    first = problem._replace(solvers=SWEEPS, basis=None, method="", work=work, windows=None)
    if not problem.gradient:
        return Then(cheapest(first._replace(pruned=reads_few_words(problem))), second)
    # No gradient depends on the top level.
    lower = cheapest(first._replace(m=problem.m - 1, gradient=False)) if problem.m > 1 else None
    return Then(cheapest(first), second, recompute=lower)


def on_rows(problem: Problem, solver: Any, count: int) -> Problem:
    return Problem((solver,), problem.d, problem.m, problem.basis, problem.method, 8, problem.gradient).for_rows(count)


class RangeList(NamedTuple):
    """Every path has so many `pieces`, and its range i joins those from `starts[i]` up to `stops[i]`."""

    starts: Integers
    stops: Integers
    pieces: int


class Ranges(Plan):
    """Joins the signatures of pieces into those of the ranges of a RangeList, which is its second operand."""

    operands = 2

    def __init__(self, problem: Problem, pieces: int, ranges: int) -> None:
        self._problem, self.width = problem, signature_length(problem.d, problem.m)
        self._each = product_cost(problem.d, problem.m) * (tuning.ADJOINT if problem.gradient else 1)
        super().__init__("", (pieces + ranges) * self._each + tuning.JOB)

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
        driver = arithmetic.RangeDriver(self._problem.d, self._problem.m, *ranges, gradient=gradient)
        threads.run(Job(driver, arrays), 1e-9 * self._each * (len(arrays[0]) + len(arrays[1])), workers)


class Pairs(Plan):
    """Joins neighbouring rows by a product, again and again, until as many are left as the result has."""

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        rows = inputs[0]
        while rows is not out:
            joined = out if len(rows) == 2 * len(out) else np.empty((len(rows) // 2, out.shape[1]))
            self.children[0].forward([rows[::2], rows[1::2]], joined, workers)
            rows = joined


class InSlabs(Plan):
    """Runs its child on stretches of the paths, a slab at a time, so that their signatures stay in the cache."""

    def slabs(self, batch: PathBatch) -> Iterator[tuple[slice, list[Any]]]:
        """Yield each slab's rows of the result, and the child's inputs."""
        raise NotImplementedError

    def forward(self, inputs: Sequence[Any], out: Array, workers: int | None) -> None:
        for rows, own in self.slabs(inputs[0]):
            self.children[0].forward(own, out[rows], workers)

    def backward(self, inputs: Sequence[Any], g: Array, gradients: Sequence[Any], workers: int | None) -> None:
        for rows, own in self.slabs(inputs[0]):
            unwanted = [np.empty_like(item) if isinstance(item, np.ndarray) else None for item in own]
            bars = [
                gradients[0] if isinstance(item, PathBatch) else bar for item, bar in zip(own, unwanted, strict=True)
            ]
            self.children[0].backward(own, g[rows], bars, workers)


class Pieces(InSlabs):
    """Cuts every path into the same number of pieces, which differ in length by one segment at most."""

    def __init__(self, problem: Problem, pieces: int) -> None:
        count, mean, longest, _ = problem.work
        fitting = tuning.SLAB_BYTES // 8 // (8 * signature_length(problem.d, problem.m))
        self._at_once = -(-max(fitting // tuning.FEWEST_SLAB_PIECES, 1) * tuning.FEWEST_SLAB_PIECES // pieces)
        self._pieces, self._augmentation = pieces, problem.augmentation
        paths = min(count, self._at_once)
        work = Workload(paths * pieces, -(-mean // pieces), -(-longest // pieces))
        child: Plan
        if problem.method in BCH_METHODS:  # joining these as signatures would lose digits
            product = cheapest(on_rows(problem, log_combine, work.rows // 2))
            fold = Pairs("", 2 * product.nanoseconds + pieces.bit_length() * tuning.JOB, 1, [product])
            child = Then(cheapest(problem._replace(solvers=SWEEPS, work=work)), fold)
        else:
            log = cheapest(on_rows(problem, logarithm, paths)) if problem.method else None
            child = signatures_then(problem, work, Ranges(problem, work.rows, paths).then(log))
        nanoseconds = (child.nanoseconds + (5 if problem.gradient else 3) * tuning.JOB) * count / paths
        super().__init__(str(pieces), nanoseconds, child.tasks, [child])

    def slabs(self, batch: PathBatch) -> Iterator[tuple[slice, list[Any]]]:
        (starts, lengths), pieces = batch.extents(), self._pieces
        marks, whole = np.arange(pieces + 1), RangeList(np.array([0]), np.array([pieces]), pieces)
        from_origin = (marks[:-1] == 0) & self._augmentation.basepoint
        for first in range(0, len(starts), self._at_once):
            some = slice(first, first + self._at_once)
            cuts = starts[some, None] + (lengths[some, None] - 1) * marks // pieces
            moves = self._augmentation.moves(lengths[some, None])
            yield some, [batch.stretches(cuts[:, :-1], cuts[:, 1:] - cuts[:, :-1] + 1, moves, from_origin), whole]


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
            require_rows(len(chosen) + len(out), out.shape[1], out.itemsize, "a result and its copy")
            part = np.empty((len(chosen), out.shape[1]), out.dtype)
            child.forward([inputs[0].stretches(starts[chosen], lengths[chosen])], part, workers)
            out[chosen] = part
