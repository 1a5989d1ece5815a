"""Structure constants: the bracket of two basis elements as an integer combination of others."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Integers
from .bases import Basis


class BracketTable(NamedTuple):
    """`[x, y][result] = Σ coefficient · x[left] · y[right]`, with indices counted within their levels."""

    result: Integers
    left: Integers
    right: Integers
    coefficient: Integers


class StructureConstants:
    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._left: list[int] = basis.left.tolist()
        self._right: list[int] = basis.right.tolist()
        self._known = {pair: {element: 1} for element, pair in enumerate(zip(self._left, self._right, strict=True))}
        self._tables: dict[tuple[int, int], BracketTable] = {}
        if basis.hall:
            self._order = list(range(len(self._left)))
        else:
            # Dictionary order: pad each word to the full length, and put a prefix before its extensions.
            levels = basis.levels()
            self._order = (basis.words * basis.d ** (basis.m - levels) * (basis.m + 1) + levels).tolist()

    def table(self, left_level: int, right_level: int) -> BracketTable:
        """The bracket of a whole level with another."""
        key = left_level, right_level
        if key not in self._tables:
            lefts, rights = self._basis.level(left_level), self._basis.level(right_level)
            start = self._basis.starts[left_level + right_level]
            rows = []
            for left in range(lefts.start, lefts.stop):
                terms = [
                    (element - start, left - lefts.start, right - rights.start, coefficient)
                    for right in range(rights.start, rights.stop)
                    for element, coefficient in self.bracket(left, right).items()
                ]
                rows.append(np.array(terms, dtype=np.int64).reshape(-1, 4))
            self._tables[key] = BracketTable(*np.concatenate(rows).T)
        return self._tables[key]

    def bracket(self, x: int, y: int) -> dict[int, int]:
        if x == y:
            return {}
        if self._order[x] > self._order[y]:
            return {element: -coefficient for element, coefficient in self.bracket(y, x).items()}
        if (x, y) not in self._known:
            # The pair is no basis element: open one side by Jacobi's identity.
            if self._basis.hall:
                self._known[x, y] = self._open(self._left[y], self._right[y], x, -1)
            else:
                self._known[x, y] = self._open(self._left[x], self._right[x], y, 1)
        return self._known[x, y]

    def _open(self, u: int, v: int, w: int, sign: int) -> dict[int, int]:
        """sign · [[u, v], w], which is sign · ([u, [v, w]] - [v, [u, w]])."""
        total: dict[int, int] = {}
        for outer, inner, side in ((u, v, sign), (v, u, -sign)):
            for middle, first in self.bracket(inner, w).items():
                for element, second in self.bracket(outer, middle).items():
                    total[element] = total.get(element, 0) + side * first * second
        return {element: coefficient for element, coefficient in total.items() if coefficient}
