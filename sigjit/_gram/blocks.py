"""The pairs of paths whose kernels a call needs, as stacks of matrices."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats, Integers, as_intp, concatenated_ranges


class Slab(NamedTuple):
    """Some pairs of paths, and their places among the entries of some blocks, which lie end to end."""

    first: Integers
    second: Integers
    places: Integers


class Block(NamedTuple):
    """A stack of matrices. Their rows are the paths from `first` on, and their columns those from `second` on."""

    matrices: int
    rows: int
    columns: int
    first: int
    second: int
    is_symmetric: bool = False

    @classmethod
    def symmetric(cls, matrices: int, size: int, first: int) -> "Block":
        return cls(matrices, size, size, first, first, is_symmetric=True)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.matrices, self.rows, self.columns

    @property
    def size(self) -> int:
        return self.matrices * self.rows * self.columns

    @property
    def pairs(self) -> int:
        return self.matrices * (self.rows * (self.rows + 1) // 2 if self.is_symmetric else self.rows * self.columns)

    def cells(self, lengths: Integers) -> float:
        """Count about how many cells the grids of all the pairs have."""
        x, y = (side.sum(axis=1, dtype=float) for side in self.sides(lengths))
        return float(x @ y) * self.pairs / max(self.size, 1)

    def sides(self, by_path: Array) -> list[Array]:
        """Return views of what goes with the rows, and with the columns, of each matrix."""
        return [
            by_path[start : start + self.matrices * size].reshape(self.matrices, size, *by_path.shape[1:])
            for start, size in ((self.first, self.rows), (self.second, self.columns))
        ]

    def either(self, flags: Array) -> Array:
        """Tell for each entry whether one of its paths is flagged."""
        x, y = self.sides(flags)
        found: Array = x[:, :, None] | y[:, None]
        return found

    def flag_paths(self, entries: Array, flags: Array) -> None:
        """Flag the paths of the entries that are true."""
        x, y = self.sides(flags)
        x |= entries.any(axis=2)
        y |= entries.any(axis=1)

    def completed(self, out: Floats) -> Floats:
        """Copy the upper triangles to the lower, if the matrices are symmetric."""
        if self.is_symmetric:
            return np.where(np.tri(self.rows, dtype=bool), out.swapaxes(1, 2), out)
        return out

    def slabs(self, pairs_at_once: int, first_place: int) -> Iterator[Slab]:
        """Yield whole rows, or of symmetric matrices their parts in the upper triangles."""
        count, at_once = self.matrices * self.rows * bool(self.columns), max(pairs_at_once // max(self.columns, 1), 1)
        for start in range(0, count, at_once):
            rows = np.arange(start, min(start + at_once, count))
            matrices, within = np.divmod(rows, self.rows)
            skipped = within * self.is_symmetric
            widths = as_intp(self.columns - skipped)
            second = concatenated_ranges(self.second + matrices * self.columns + skipped, widths)
            shifts = first_place - self.second + (rows - matrices) * self.columns
            yield Slab((self.first + rows).repeat(widths), second, second + shifts.repeat(widths))


def slabs(blocks: Sequence[Block], pairs_at_once: int) -> Iterator[Slab]:
    """Yield the pairs of all the blocks. Small blocks go together, so that they fill the lanes and share a plan."""
    parts = (
        slab
        for block, first_place in zip(blocks, accumulate((block.size for block in blocks), initial=0), strict=False)
        for slab in block.slabs(pairs_at_once, first_place)
    )
    if len(blocks) > 1 and sum(block.pairs for block in blocks) <= pairs_at_once:
        return iter([Slab(*map(np.concatenate, zip(*parts, strict=True)))])
    return parts


def split_entries(blocks: Sequence[Block], entries: Floats) -> list[Floats]:
    """Return the matrices of each block, from the entries that its slabs have filled."""
    stops = accumulate(block.size for block in blocks)
    return [
        block.completed(entries[stop - block.size : stop].reshape(block.shape))
        for block, stop in zip(blocks, stops, strict=True)
    ]
