"""The starts and stops of spans of time, checked against the stamps of their paths and made comparable with them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Floats
from .clocks import Clock
from .narrow_times import check_narrow_bounds
from .stamps import Moments, times
from .tick_bounds import read_tick_bounds, tick_moments

Reader = Callable[[Any, str], Array]  # of an argument, or an item of one, with its name


class Timeline(NamedTuple):
    """The stamps that spans refer to. The path of each span has `lengths` of them, which begin at `starts`."""

    stamps: Array
    starts: Any
    lengths: Any
    clock: Clock | None

    def moments(
        self, ends: Sequence[Array], gaps: Sequence[Floats] | None, name: Callable[[int, int], str]
    ) -> list[Moments]:
        """Convert starts and stops of one shape, which `reader_for` has read. Narrow ones have `spacings` as `gaps`.

        `name` takes 0 for a start or 1 for a stop, and a flat index.
        """
        if gaps is not None and ends[0].size:
            self._check_narrow(ends, gaps, name)
        if self.clock is None:
            return [Moments.of(values, self.stamps) for values in ends]
        return [
            tick_moments(self.clock, values, side_gaps, self.stamps, self.starts, self.lengths)
            for values, side_gaps in zip(ends, gaps or (0, 0), strict=True)
        ]

    def _check_narrow(self, ends: Sequence[Array], gaps: Sequence[Floats], name: Callable[[int, int], str]) -> None:
        extremes = [np.atleast_1d(self.stamps[place]) for place in (self.starts, self.starts + self.lengths - 1)]
        if self.clock:
            ends, extremes = [values["units"] for values in ends], list(map(self.clock.in_units, extremes))
        for side in (0, 1):
            check_narrow_bounds(ends[side], gaps[side], ends[0] != ends[1], extremes, self.lengths, partial(name, side))


def reader_for(clock: Clock | None) -> Reader:
    return times if clock is None else partial(read_tick_bounds, clock)
