"""Signature kernels of listed pairs of paths. Pairs are sorted by their cells, and each sort is planned."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base import tuning
from .._base.arrays import Floats, Integers
from .._plan.planner import choice
from .._plan.plans import Plan
from .._runtime.interfaces import rounded
from .grid import Cell, GridProblem, PairList, cell_terms, grid
from .lifted_paths import LiftedPaths


class Scaled(NamedTuple):
    """Numbers that may be beyond the range of floats: each is its mantissa times 2 to its exponent."""

    mantissas: Floats
    exponents: Integers

    @classmethod
    def of(cls, values: Floats, exponents: Any = 0) -> "Scaled":
        mantissas, powers = np.frexp(values)
        return cls(mantissas, powers + np.asarray(exponents, np.int64))

    def at(self, places: Integers) -> "Scaled":
        return Scaled(self.mantissas[places], self.exponents[places])

    def over(self, other: "Scaled") -> "Scaled":
        return Scaled(self.mantissas / other.mantissas, self.exponents - other.exponents)

    def geometric_mean(self, other: "Scaled") -> "Scaled":
        halves, odd = np.divmod(self.exponents + other.exponents, 2)
        return Scaled(np.sqrt(self.mantissas * other.mantissas * (1 + odd)), halves)

    def plus_one(self) -> "Scaled":
        shift = np.maximum(self.exponents, 0)
        total = self._replace(exponents=self.exponents - shift).floats() + np.ldexp(1.0, -shift.astype(np.intc))
        return Scaled.of(total, shift)

    def floats(self) -> Floats:
        return np.ldexp(self.mantissas, self.exponents.astype(np.intc))


class Grids(NamedTuple):
    """Paths, each with the order to which the exponentials of its steps are taken."""

    paths: LiftedPaths
    orders: Integers
    level: int  # or 0 for the whole kernel
    workers: int | None

    def values(
        self, first: Integers, second: Integers, diagonal: Floats | None = None, *, less_one: bool = False
    ) -> Scaled:
        out = np.empty((len(first), 2))
        for chosen, pairs, plan in self._sorts(first, second, gradient=False):
            part = np.empty(pairs.shape)
            plan.forward([PairList(self.paths, pairs, diagonal)], part, self.workers)
            out[chosen] = part
        return Scaled.of(*out.T) if less_one else _kernels(out)

    def add_gradient(self, first: Integers, second: Integers, weights: Scaled, entries_bar: Floats) -> Scaled:
        """Add the gradient of the weighted values to that of the entries, and return the values."""
        out, rows = np.empty((len(first), 2)), np.column_stack(weights)
        for chosen, pairs, plan in self._sorts(first, second, gradient=True):
            part = np.empty(pairs.shape)
            plan.backward([PairList(self.paths, pairs)], rows[chosen], [entries_bar, part], self.workers)
            out[chosen] = part
        return _kernels(out)

    def there_and_back(self, chosen: Integers) -> "Grids":
        """Return some of the paths, and then the same in reverse."""
        return self._replace(paths=self.paths.there_and_back(chosen), orders=np.tile(self.orders[chosen], 2))

    def nanoseconds_for_a_pair(self) -> float:
        """Estimate the mean by generated code, without asking for the CPU, which would load LLVM."""
        order, d = int(self.orders.mean()), self.paths.entries.shape[1]
        terms = cell_terms(Cell(self.paths.static, order, order, self.level), d)
        return float((self.paths.steps.mean() + 1) ** 2 * terms * tuning.CELL_TERM / 6)

    def _sorts(self, first: Integers, second: Integers, *, gradient: bool) -> Iterator[tuple[Any, Integers, Plan]]:
        steps, kinds = self.paths.steps, 2 * self.orders + (self.paths.steps > tuning.LONG_PATH)
        pairs = np.column_stack([first, second]).astype(np.int64, copy=False)
        sorts: list[Any] = [slice(None)] if len(pairs) else []
        if len(pairs) and (np.ptp(kinds) or np.ptp(steps)):
            # The kernel is symmetric, so giving the rows the higher order halves the kinds of cell.
            pairs = np.where((kinds[first] < kinds[second])[:, None], pairs[:, ::-1], pairs)
            keys = kinds[pairs] @ [kinds.max() + 1, 1]
            longest_first = np.lexsort((-steps[pairs] @ [steps.max() + 1, 1], keys))
            sorts = np.split(longest_first, np.flatnonzero(np.diff(keys[longest_first])) + 1)
        for chosen in sorts:
            listed = np.ascontiguousarray(pairs[chosen])
            cell = Cell(self.paths.static, int(self.orders[listed[0, 0]]), int(self.orders[listed[0, 1]]), self.level)
            sizes = [rounded(max(size, 1)) for size in (len(listed), *steps[listed].max(axis=0).tolist())]
            problem = GridProblem(cell, self.paths.entries.shape[1], sizes[0], sizes[1], sizes[2], gradient)
            yield chosen, listed, choice(grid, problem, tuning.SMALL_GRIDS).plan_for_a_call()


def _kernels(rows: Floats) -> Scaled:
    """Add 1 to rows (mantissa, exponent) of K - 1. A grid that has an exponent is too large to notice."""
    mantissas, exponents = rows.T
    return Scaled.of(mantissas + (exponents == 0), exponents)
