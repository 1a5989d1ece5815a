"""The step of a box of words, in Horner's form. One thread of a GPU carries one box."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, product
from math import prod
from operator import mul
from typing import NamedTuple

import numpy as np

from ..._algebra.sizes import limited, scales_increments
from ..._base import tuning
from ..adjoint import TapedStep, taped_steps
from ..function_data import Builder, FunctionData
from .horner import Level, add_step, multiples_of


def packed_multiples(d: int, m: int, order: int, *, gradient: bool) -> int:
    """Count the multiples of an increment that the boxes load. They compute the others.

    Many would crowd the registers. In two channels a box has few runs of one letter, and so needs few of its own.
    """
    count = limited(m, order) if d > 2 and scales_increments(d, gradient=gradient) else 1
    return count if count <= tuning.MOST_PACKED_MULTIPLES else 1


class Box(NamedTuple):
    """The words whose letter at each level lies in a run of so many consecutive ones, with their prefixes.

    The boxes of a path cover all its words. At each level the last run ends at the last letter, and so may overlap the
    run before, which owns the letters that they share.
    """

    d: int
    sides: tuple[int, ...]

    @property
    def run_counts(self) -> list[int]:
        return [-(-self.d // side) for side in self.sides]

    @property
    def per_path(self) -> int:
        """Count the boxes of one path."""
        return prod(self.run_counts)

    @property
    def widths(self) -> list[int]:
        """Count the words of each level."""
        return list(accumulate(self.sides, mul))

    @property
    def loaded_levels(self) -> list[int]:
        """For each level, name the one whose increments it reads. Those that take every letter share them."""
        return [self.sides.index(side) if side == self.d else level for level, side in enumerate(self.sides)]

    @property
    def increments(self) -> list[tuple[int, int]]:
        """List the level and the place in its run of each increment that a step reads."""
        return [(level, place) for level in sorted(set(self.loaded_levels)) for place in range(self.sides[level])]

    def multiples(self, order: int, *, gradient: bool) -> list[tuple[int, int, int]]:
        """List those again, with each k for which a step reads dx / (k + 1)."""
        most = packed_multiples(self.d, m := len(self.sides), order, gradient=gradient)
        counts = [min(m - level, most) for level in range(m)]
        return [(level, place, k) for level, place in self.increments for k in range(counts[level])]

    def words(self) -> list[tuple[int, ...]]:
        """List the words in the order of the state, each by its places in the runs."""
        return [word for level in range(len(self.sides)) for word in product(*map(range, self.sides[: level + 1]))]


@lru_cache(maxsize=64)
def box_step(box: Box, order: int, *, gradient: bool) -> FunctionData:
    """Build the step from `state` and `dx`, which has the box's `multiples`, to `state`."""
    m, is_scaled = len(box.sides), scales_increments(box.d, gradient=gradient)
    builder = Builder(state=sum(box.widths), dx=len(given := box.multiples(order, gradient=gradient)))
    multiples, levels = np.zeros((m, max(box.sides), m), np.int64), []
    multiples[tuple(np.transpose(given))] = builder.input("dx")
    if is_scaled and len(given) == len(box.increments):
        multiples = multiples_of(builder, multiples[..., 0].reshape(-1, 1), m).reshape(multiples.shape)
    for level, old in enumerate(np.split(builder.input("state"), np.cumsum(box.widths)[:-1])):
        parents, places = np.divmod(np.arange(len(old)), box.sides[level])
        levels.append(
            Level(old, parents, multiples[box.loaded_levels[level], places], np.full(len(old), m - 1 - level))
        )
    results = add_step(builder, levels, None, order, scales_increments=is_scaled)
    state = np.concatenate([sums[:, 0] for sums, _ in results])
    return builder.finish(state=state, child=state[:0])


@lru_cache(maxsize=64)
def box_gradient(box: Box, order: int) -> TapedStep:
    return taped_steps([box_step(box, order, gradient=True)], ())[0]


@lru_cache(maxsize=64)
def best_box(d: int, m: int, order: int, itemsize: int, *, gradient: bool, is_reversed: bool = False) -> Box:
    """Choose the box that fits the registers, and whose threads take the least time: forwards, or in the adjoint."""
    registers = (tuning.REVERSED_BOX_REGISTERS if is_reversed else tuning.BOX_REGISTERS)[itemsize == 8]
    room = registers * 4 // itemsize

    def sums(box: Box) -> int:
        return sum(width * limited(m - level, order) for level, width in enumerate(box.widths))

    def held(box: Box) -> int:
        words = sums(box) + sum(box.widths[:-1]) if is_reversed else sum(box.widths)
        return words + len(box.increments) + len(box.multiples(order, gradient=gradient))

    def time(box: Box) -> float:
        loaded, lower = len(box.multiples(order, gradient=gradient)), sum(box.widths[:-1])
        if is_reversed:
            return box.per_path * (3 * sums(box) + tuning.DEVICE_TRAFFIC * (loaded + lower))
        scalings = max(sums(box) - sum(box.widths) - lower, 0)
        if scales_increments(d, gradient=gradient):
            scalings = sum(limited(m - level, order) for level, _ in box.increments) - loaded
        return box.per_path * (sums(box) + scalings + loaded + 1)

    sides = sorted({-(-d // runs) for runs in range(-(-d // room), d + 1)})
    fitting = [box for box in (Box(d, own) for own in _rising(sides, m, room)) if held(box) <= room]
    return min(fitting, key=time, default=Box(d, (1,) * m))


def _rising(sides: list[int], levels: int, most: int) -> Iterator[tuple[int, ...]]:
    """Yield the choices that never fall, and whose product is at most `most`."""
    if not levels:
        yield ()
        return
    for index, side in enumerate(sides):
        if side**levels <= most:
            yield from ((side, *rest) for rest in _rising(sides[index:], levels - 1, most // side))
