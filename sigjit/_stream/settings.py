"""What a stream computes, and the stamps that arrive with its points."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.errors import InputError
from .._paths.datetimes import ATTOSECONDS, as_times, moments
from .._paths.narrow_times import epsilon_of, narrow_type
from .._paths.paths import Paths
from .._paths.rules import span_in_ticks
from .._paths.stamps import times
from .._paths.transform import Transform
from .._runtime.spans import in_two_parts, reach_of

NUMBERS = "numbers"
_NANOSECOND = ATTOSECONDS["ns"]


class Timing(NamedTuple):
    """The `kind` of the stamps, if there are any. Datetimes and durations are ticks of so many attoseconds."""

    kind: str = ""
    narrow_type: str = ""
    tick: int = 0
    unit: int = ATTOSECONDS["s"]
    are_integers: bool = False  # in the table that a model was fitted to


class StreamSettings(NamedTuple):
    """With `is_open`, the last point may yet be amended."""

    d: int
    m: int
    transform: Transform = Transform()
    order: int = 0
    window: int | None = None
    span: Any = None
    history: bool = False
    timing: Timing = Timing()
    span_counts_points: bool = False  # even if they have stamps
    time_scale: float = 1.0  # that the time channel is divided by
    is_open: bool = False

    @property
    def letters(self) -> int:
        return self.transform.dimension(self.d)

    @property
    def units(self) -> Any:
        """Count the ticks in one unit of the stamps."""
        whole, rest = divmod(self.timing.unit, self.timing.tick or self.timing.unit)
        return self.timing.unit / self.timing.tick if rest else whole

    @property
    def course(self) -> dict[str, Any]:
        """Return the fields of the drivers' `Course`."""
        return self.transform._replace(stamped=bool(self.timing.kind)).course(self.d)

    @property
    def reach(self) -> dict[str, Any]:
        if self.span_counts_points:
            return reach_of(self.span, 0)
        return reach_of(span_in_ticks(self.span, self.timing.tick, self.units), epsilon_of(self.timing.narrow_type))


def timing_of(paths: Paths, *, is_zoned: bool) -> Timing:
    if paths.clock is None:
        return (
            Timing()
            if paths.stamps is None
            else Timing(NUMBERS, paths.stamp_type, are_integers=paths.stamps.dtype.kind == "i")
        )
    return Timing(
        kind_of(paths.clock.origin.dtype.kind, is_zoned=is_zoned), "", paths.clock.tick, paths.clock.unit_size
    )


def stamps_of(paths: Paths) -> Floats | None:
    return None if paths.stamps is None else in_two_parts(paths.stamps)


def kind_of(dtype_kind: str, *, is_zoned: bool) -> str:
    return {"M": "zoned datetimes" if is_zoned else "naive datetimes", "m": "durations"}.get(dtype_kind, NUMBERS)


def read_stamps(value: Any, name: str) -> tuple[Floats, Timing]:
    """Return the stamps `in_two_parts`, with the shape that they came in, and their timing."""
    if type(value) is float or (type(value) is int and abs(value) < 2**63):  # the commonest need no arrays
        parts, timing = np.array((0, value) if type(value) is float else divmod(value, 10**9), float), Timing(NUMBERS)
    elif not isinstance(value, numbers.Real | np.ndarray) or as_times(value, name).dtype.kind in "MmO":
        parts, timing = _times_or_numbers(value, name)
    else:
        parts, timing = _numbers(value, name)
    if not np.isfinite(parts).all():
        place = np.flatnonzero(~np.isfinite(parts[..., 1]))[0]
        raise InputError(
            f"stamps must be finite, but {name}{f'[{place}]' * (parts.ndim > 1)} is {parts[..., 1].flat[place]}"
        )
    return parts, timing


def _numbers(value: Any, name: str) -> tuple[Floats, Timing]:
    given = times(value, name)
    return in_two_parts(given.ravel()).reshape(*given.shape, 2), Timing(NUMBERS, narrow_type(value))


def _times_or_numbers(value: Any, name: str) -> tuple[Floats, Timing]:
    if (found := moments(value, name)) is None:
        return _numbers(value, name)
    given, is_zoned = found
    seconds = given.astype(f"{given.dtype.kind}8[s]")
    nanoseconds = (given.astype(np.result_type(given, seconds)) - seconds).astype("m8[ns]")
    parts = np.stack([seconds.astype(np.int64), nanoseconds.astype(np.int64)], axis=-1).astype(np.float64)
    return parts, Timing(kind_of(given.dtype.kind, is_zoned=is_zoned), "", _NANOSECOND)


def check_kind(timing: Timing, known: Timing, name: str, others: str = "the earlier points") -> None:
    if timing.kind != known.kind:
        found, wanted = (f"{kind} for stamps" if kind else "no stamps" for kind in (timing.kind, known.kind))
        raise InputError(f"{name} came with {found}, but {others} had {wanted}")
