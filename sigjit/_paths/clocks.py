"""What the integer ticks of a `PathBatch` stand for, if its stamps came as datetimes or durations."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Floats, Integers
from .._base.wide import DENSE

_TICKS_PER_SECOND = {"D": 1, "s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Clock(NamedTuple):
    """A tick is the unit of the origin's dtype, or a second if that is a day."""

    origin: np.datetime64 | np.timedelta64  # no stamp is earlier. It is NaT for a frame without rows
    origin_tick: int  # 0, unless ticks that count from there would overflow
    is_zoned: bool | None  # unknown in the oldest pickles

    @classmethod
    def of(cls, times: Array, origin: np.datetime64 | np.timedelta64, *, is_zoned: bool | None) -> "Clock":
        """Choose a clock whose ticks can hold these datetimes or durations."""
        first = int(origin.astype(np.int64))
        overflows = len(times) > 0 and int(times.view(np.int64).max()) - first >= 2**63 - 1
        return cls(origin, first if overflows else 0, is_zoned)

    @classmethod
    def of_ticks(cls, ticks_per_second: float, origin_tick: int) -> "Clock":
        """Make a clock that knows only what a number of seconds means."""
        unit = next(unit for unit, ticks in reversed(_TICKS_PER_SECOND.items()) if ticks == ticks_per_second)
        return cls(np.zeros(1, f"m8[{unit}]")[0], origin_tick, None)

    @property
    def ticks_per_second(self) -> int:
        return _TICKS_PER_SECOND[np.datetime_data(self.origin.dtype)[0]]

    @property
    def zero(self) -> int:
        """Count the ticks from 1970, or from no duration, to the tick 0."""
        return int(self.origin.astype(np.int64)) * self._ticks_per_count - self.origin_tick

    @property
    def _ticks_per_count(self) -> int:
        return 86_400 if np.datetime_data(self.origin.dtype)[0] == "D" else 1

    def ticks(self, times: Array) -> Integers:
        """Convert datetimes or durations of the origin's dtype."""
        return times.view(np.int64) * self._ticks_per_count - np.int64(self.zero)

    def seconds(self, ticks: Integers) -> Floats:
        """Count the seconds since the origin, with one rounding, so that every unit gives the same numbers."""
        elapsed, per_second = (ticks - np.int64(self.origin_tick)).view(np.uint64), np.uint64(self.ticks_per_second)
        seconds: Floats = elapsed / per_second
        if (is_large := elapsed > np.uint64(DENSE)).any():
            whole, rest = np.divmod(elapsed[is_large], per_second)
            seconds[is_large] = whole + rest / per_second
        return seconds


def times_after(origin: np.datetime64 | np.timedelta64, seconds: Floats) -> Array:
    """Return the nearest datetimes or durations of the origin's dtype."""
    clock, (fractions, whole) = Clock(origin, 0, None), np.modf(seconds)
    ticks = whole.astype(np.uint64) * np.uint64(clock.ticks_per_second)
    ticks += np.rint(fractions * clock.ticks_per_second).astype(np.uint64)
    counts = (ticks // np.uint64(clock._ticks_per_count)).view(np.int64)
    times: Array = (counts + origin.astype(np.int64)).view(origin.dtype)
    return times
