"""What the integer ticks of a `PathBatch` stand for, if its stamps came as datetimes or durations."""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Floats, Integers
from .._base.errors import InputError
from .._base.wide import DENSE
from .datetimes import ATTOSECONDS, attoseconds, duration_of
from .paths import Paths

_TICKS_PER_SECOND = {"D": 1, "s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Clock(NamedTuple):
    """A tick is the unit of the origin's dtype, or a second if that is a day."""

    origin: np.datetime64 | np.timedelta64  # no stamp is earlier. It is NaT for a frame without rows
    origin_tick: int  # 0, unless ticks that count from there would overflow
    is_zoned: bool | None  # unknown in the oldest pickles
    unit_ticks: int = 0  # in the unit that stamps count in, unless that is a second

    @classmethod
    def of(cls, times: Array, origin: np.datetime64 | np.timedelta64, *, is_zoned: bool | None) -> "Clock":
        """Choose a clock whose ticks can hold these datetimes or durations."""
        first = int(origin.astype(np.int64))
        overflows = len(times) > 0 and int(times.view(np.int64).max()) - first >= 2**63 - 1
        return cls(origin, first if overflows else 0, is_zoned)

    @classmethod
    def of_ticks(cls, ticks_per_unit: float, origin_tick: int) -> "Clock":
        """Make a clock that knows only what a number of units means."""
        return cls(np.timedelta64(0, "ns"), origin_tick, None, int(ticks_per_unit))

    @property
    def tick(self) -> int:
        """Count its attoseconds."""
        return ATTOSECONDS["s"] // _TICKS_PER_SECOND[np.datetime_data(self.origin.dtype)[0]]

    @property
    def ticks_per_unit(self) -> int:
        return self.unit_ticks or ATTOSECONDS["s"] // self.tick

    @property
    def unit_size(self) -> int:
        """Count its attoseconds."""
        return self.ticks_per_unit * self.tick

    @property
    def unit(self) -> np.timedelta64:
        unit: np.timedelta64 = duration_of(self.unit_size)
        return unit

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

    def in_units(self, ticks: Integers) -> Floats:
        """Count the units since the origin, with one rounding, so that every kind of tick gives the same numbers."""
        elapsed, per_unit = (ticks - np.int64(self.origin_tick)).view(np.uint64), np.uint64(self.ticks_per_unit)
        units: Floats = elapsed / per_unit
        if (is_large := elapsed > np.uint64(DENSE)).any():
            whole, rest = np.divmod(elapsed[is_large], per_unit)
            units[is_large] = whole + rest / per_unit
        return units


def with_times(paths: Paths, times: Array, unit: Any, *, is_zoned: bool) -> Paths:
    """Give paths a time for each point: as int64 or float64, or as the ticks of a clock that counts in this unit."""
    if times.dtype.kind not in "Mm":
        if unit is not None and len(times):
            raise InputError("unit goes with stamps that are datetimes or durations, but these are numbers")
        return paths._replace(stamps=times.astype(np.float64, copy=False) if times.dtype.kind == "f" else times)
    size = ATTOSECONDS["s"] if unit is None else attoseconds(unit, "unit")
    own = ATTOSECONDS.get(np.datetime_data(times.dtype)[0], ATTOSECONDS["D"])
    fitting = [name for name in _TICKS_PER_SECOND if own % ATTOSECONDS[name] == 0]
    for name in [name for name in fitting if size % min(ATTOSECONDS[name], ATTOSECONDS["s"]) == 0][:1]:
        ticks = times.astype(f"{times.dtype.kind}8[{name}]", copy=False)
        if ticks is times or (ticks.astype(times.dtype) == times).all():
            origin = ticks.min() if len(ticks) else ticks.dtype.type("NaT").astype(ticks.dtype)
            clock = Clock.of(ticks, origin, is_zoned=is_zoned)
            clock = clock._replace(unit_ticks=size // clock.tick)
            return paths._replace(stamps=clock.ticks(ticks), ticks_per_unit=float(clock.ticks_per_unit), clock=clock)
    raise InputError(f"stamps of dtype {times.dtype} and their unit must be whole nanoseconds that int64 can hold")


def times_after(origin: np.datetime64 | np.timedelta64, seconds: Floats) -> Array:
    """Return the nearest datetimes or durations of the origin's dtype."""
    clock, (fractions, whole) = Clock(origin, 0, None), np.modf(seconds)
    ticks = whole.astype(np.uint64) * np.uint64(clock.ticks_per_unit)
    ticks += np.rint(fractions * clock.ticks_per_unit).astype(np.uint64)
    counts = (ticks // np.uint64(clock._ticks_per_count)).view(np.int64)
    times: Array = (counts + origin.astype(np.int64)).view(origin.dtype)
    return times
