"""The options that turn a user's path into the one whose signature is taken."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.arguments import flag
from .._base.arrays import Integers
from .._base.errors import InputError

_Count = TypeVar("_Count", int, Integers)
_Item = TypeVar("_Item")
KERNEL_OPTIONS = "lead_lag", "time", "basepoint"
OPTIONS = *KERNEL_OPTIONS, "rectilinear"


class Transform(NamedTuple):
    """The sizes and the channels of a transformed path. The packer applies it to steps, and `transformed` to points.

    A segment of the user's path becomes one or more moves. The steps are those, after any from the origin.
    A rectilinear segment counts as one, since it has one prefix. Only the drivers cut it in two.
    """

    lead_lag: bool = False
    time: bool = False
    basepoint: bool = False
    rectilinear: bool = False
    stamped: bool = False  # time goes by the paths' stamps
    of_events: bool = False

    @staticmethod
    def checked(lead_lag: Any, time: Any, basepoint: Any, rectilinear: Any = False) -> "Transform":
        if lead_lag is time is basepoint is rectilinear is False:
            return _IDENTITY
        flags = flag(lead_lag, "lead_lag"), flag(time, "time"), flag(basepoint, "basepoint")
        transform = Transform(*flags, flag(rectilinear, "rectilinear"))
        if transform.rectilinear and not transform.time:
            raise InputError("rectilinear needs time=True, since it moves time before the other channels")
        if transform.rectilinear and transform.lead_lag:
            raise InputError("rectilinear cannot go with lead_lag, since each cuts a segment in its own way")
        return transform

    @staticmethod
    def of(holder: Any) -> "Transform":
        """Check the options that a layer, a kernel or an estimator has as attributes. A kernel has only some."""
        return Transform.checked(*[getattr(holder, name, False) for name in OPTIONS])

    @property
    def has_unit_time(self) -> bool:
        return self.time and not self.stamped

    @property
    def copies(self) -> int:
        """Count the copies that are made of each channel."""
        return 2 if self.lead_lag else 1

    @property
    def segment_moves(self) -> int:
        return 2 if self.lead_lag else 1

    @property
    def prefix_steps(self) -> int:
        """Count the steps that a driver takes for each of `steps`."""
        return 2 if self.rectilinear else 1

    def resting(self, d: int) -> tuple[range, ...]:
        """Return the letters that stand still in each half of a segment, if it is cut in two."""
        channels = self.channels(d)
        if self.lead_lag:
            return range(channels), range(channels, 2 * channels)
        return (range(channels), range(channels, d)) if self.rectilinear else ()

    def dimension(self, channels: int) -> int:
        return channels * self.copies + int(self.time)

    def channels(self, d: int) -> int:
        """Undo `dimension`."""
        return (d - int(self.time)) // self.copies

    def moves(self, points: _Count) -> _Count:
        """Count the steps over which time runs."""
        return (points - 1) * self.segment_moves

    def steps(self, points: _Count) -> _Count:
        return self.moves(points) + int(self.basepoint)

    def first_rows(self, lengths: Integers) -> Integers:
        """Return where the prefixes of each path begin, if those of all lie end to end."""
        steps = self.steps(lengths)
        return np.cumsum(steps, dtype=np.int64) - steps

    def cuts_at(self, first: int, period: int) -> tuple[int, int]:
        """Given the steps to the first prefix and between the others, count the segments to the points that end one."""
        return (first - int(self.basepoint)) // self.segment_moves, period // self.segment_moves or 1

    def course(self, channels: int, times: int = 1, *, by_stamps: bool = False) -> dict[str, Any]:
        """Return the fields of the drivers' `Course`."""
        times *= self.time
        sizes = {"channels": channels, "times": times, "d": channels * self.copies + times}
        return (
            self._asdict()
            | sizes
            | {"has_unit_time": self.has_unit_time, "gradient_width": channels + times * by_stamps}
        )

    def letters(self, of_channels: Sequence[_Item], of_time: _Item) -> list[_Item]:
        """Give each letter the value of the channel that it comes from."""
        return [*of_channels] * self.copies + [of_time] * int(self.time)

    def names(self, channels: Sequence[str]) -> list[str]:
        roles = ("lag_", "lead_") if self.lead_lag else ("",)
        return [role + name for role in roles for name in channels] + ["time"] * int(self.time)


MAKING_CHANNELS = "lead_lag and time make"  # for messages


_IDENTITY = Transform()
