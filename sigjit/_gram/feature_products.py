"""Matrices and statistics of a kernel that is an inner product of signatures, and their gradients.

A matrix is filled a tile at a time. A statistic needs only sums of features, so its time is linear in the paths.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce

import numpy as np

from .._base.arrays import Floats
from .blocks import Block
from .signature_slabs import SignatureSlabs
from .two_samples import Samples, Statistic


def centred_scalars(excesses: Floats) -> Floats:
    """Return the scalar terms of normalised signatures, less 1 if most of them are nearer to that than to 0."""
    logarithms = -np.log1p(excesses) / 2
    scalars: Floats = np.expm1(logarithms) if np.median(logarithms) > np.log(0.5) else np.exp(logarithms)
    return scalars


class Features:
    """Signatures with their scalar term. With `less_one`, that changes only what a discrepancy ignores."""

    def __init__(self, signatures: SignatureSlabs, *, normalize: bool, less_one: bool) -> None:
        self._signatures, self._at_once, self._width = signatures, signatures.at_once, 1 + signatures.width
        self._norms = np.sqrt(1 + signatures.excesses)[:, None] if normalize else None
        self._last_tile: tuple[tuple[int, ...], Floats] = (), np.empty(0)
        if self._norms is None:
            self._scalars = np.full(len(signatures.excesses), float(not less_one))
        else:
            self._scalars = centred_scalars(signatures.excesses) if less_one else 1 / self._norms[:, 0]

    def _of(self, first: int, groups: int, size: int) -> Floats:
        """Return those of consecutive paths, with the shape (groups, size, width)."""
        chosen = slice(first, first + groups * size)
        rows = self._signatures.take(chosen)
        rows = np.column_stack([self._scalars[chosen], rows if self._norms is None else rows / self._norms[chosen]])
        return rows.reshape(groups, size, -1)

    def _add_gradient(self, first: int, features: Floats, bar: Floats) -> None:
        features, bar = features.reshape(-1, self._width), bar.reshape(-1, self._width)
        chosen = slice(first, first + len(bar))
        if self._norms is not None:
            bar = (bar - features * np.einsum("ij,ij->i", bar, features)[:, None]) / self._norms[chosen]
        self._signatures.add_gradient(chosen, bar[:, 1:])

    def _bands(self, block: Block) -> Iterator[tuple[slice, slice, int, Floats]]:
        """Yield some matrices or some rows of one, with the first of their paths and the features of those."""
        at_once = max(self._at_once // max(block.rows, block.columns), 1)
        for matrices in _cut(0, block.matrices, at_once):
            for rows in _cut(0, block.rows, self._at_once):
                first = block.first + matrices.start * block.rows + rows.start
                yield matrices, rows, first, self._of(first, _count(matrices), _count(rows))

    def _tiles(self, block: Block, matrices: slice, first_column: int) -> Iterator[tuple[slice, Floats]]:
        for columns in _cut(first_column, block.columns, self._at_once):
            first = block.second + matrices.start * block.columns + columns.start
            if self._last_tile[0] != (place := (first, _count(matrices), _count(columns))):  # bands may share one
                self._last_tile = place, self._of(*place)
            yield columns, self._last_tile[1]

    def products(self, block: Block, report: Callable[[int], object] | None) -> Floats:
        out = np.empty(block.shape)
        for matrices, rows, _, x in self._bands(block) if out.size else ():
            if block.is_symmetric:
                square = Block.symmetric(len(x), _count(rows), 0)
                out[matrices, rows, rows] = square.completed(x @ x.swapaxes(1, 2))
            for columns, y in self._tiles(block, matrices, rows.stop * block.is_symmetric):
                out[matrices, rows, columns] = tile = x @ y.swapaxes(1, 2)
                if block.is_symmetric:
                    out[matrices, columns, rows] = tile.swapaxes(1, 2)
            if report and block.is_symmetric:
                report(square.pairs + len(x) * _count(rows) * (block.columns - rows.stop))
            elif report:
                report(len(x) * _count(rows) * block.columns)
        return out

    def add_products_gradient(self, block: Block, g: Floats) -> None:
        """If the matrices are symmetric, `g` has had its transpose added."""
        turned = Block(block.matrices, block.columns, block.rows, block.second, block.first)
        for side, weights in [(block, g), (turned, g.swapaxes(1, 2))][: 1 if block.is_symmetric else 2]:
            for matrices, rows, first, x in self._bands(side):
                bar = np.zeros_like(x)
                for columns, y in self._tiles(side, matrices, 0):
                    bar += weights[matrices, rows, columns] @ y
                self._add_gradient(first, x, bar)

    def _running(self, samples: Samples, direction: int) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield slabs of features, with their first path, and for each the sum of those before it in its sample.

        No path's own feature is added and then taken away, since it can be far larger than the others.
        """
        total = np.zeros((samples.count, 1, self._width))
        for some in list(_cut(0, samples.size, self._at_once))[::direction]:
            features = self._of(samples.first + some.start, samples.count, _count(some))
            sums = np.concatenate([total, features[:, ::direction]], axis=1)
            total = np.cumsum(sums, axis=1, out=sums)[:, -1:]
            yield samples.first + some.start, features, sums[:, :-1][:, ::direction]

    def _sums(self, samples: Samples) -> tuple[Floats, Floats]:
        """Return for each sample the sum of its features, and of the products of its distinct pairs."""
        totals, pairs = np.zeros((samples.count, self._width)), np.zeros(samples.count)
        for _, features, before in self._running(samples, 1):
            totals += features.sum(axis=1)
            pairs += np.einsum("ijk,ijk->ij", features, before).sum(axis=1)
        return totals, pairs

    def _results(self, statistic: Statistic) -> list[slice]:
        """Cut the results into runs whose samples make one slab, unless a single sample is larger."""
        sizes = [samples.size for samples in (statistic.x, statistic.y) if samples.count == statistic.count]
        return list(_cut(0, statistic.count, max(self._at_once // max(sizes), 1)))

    def _sums_for(self, statistic: Statistic, samples: Samples) -> Iterator[tuple[Floats, Floats]]:
        shared = self._sums(samples) if samples.count == 1 else None
        return (shared or self._sums(samples.some(results)) for results in self._results(statistic))

    def sums(self, statistic: Statistic) -> Floats:
        """Return the sums of the kernel that a statistic is made of."""
        sums = np.zeros(statistic.cells)
        of_x, of_y, between = statistic.split(sums)
        found = self._results(statistic), self._sums_for(statistic, statistic.x), self._sums_for(statistic, statistic.y)
        for results, (x_totals, x_pairs), (y_totals, y_pairs) in zip(*found, strict=True):
            of_x[statistic.x.places(results)], of_y[statistic.y.places(results)] = x_pairs, y_pairs
            between[results] = (x_totals * y_totals).sum(axis=1)
        return sums

    def add_sums_gradient(self, statistic: Statistic, weights: Floats) -> None:
        *within, between = statistic.split(weights)
        sides = statistic.x, statistic.y
        for samples, others, of_pairs in zip(sides, sides[::-1], within, strict=True):
            found = zip(self._results(statistic), self._sums_for(statistic, others), strict=True)
            pulls: Iterable[tuple[slice, Floats]] = ((some, between[some, None] * sums) for some, (sums, _) in found)
            if samples.count == 1:  # it is shared by all the results
                pulls = [(slice(0, 1), reduce(np.add, (pull.sum(axis=0, keepdims=True) for _, pull in pulls)))]
            for results, pull in pulls:
                for direction in (1, -1) if samples.size > 1 else (1,):
                    for first, features, before in self._running(samples.some(results), direction):
                        bar = of_pairs[results, None, None] * before + (pull[:, None] if direction > 0 else 0)
                        self._add_gradient(first, features, bar)


def _cut(start: int, stop: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))


def _count(some: slice) -> int:
    return int(some.stop - some.start)
