"""Signatures of points that arrive over time."""

import copyreg
from typing import Any, SupportsIndex

from .._base import arguments
from .._base.arrays import Array
from .._base.errors import InputError, check_pickle_format
from .._paths.rules import checked_span, packed_span, unpacked_span
from .._paths.transform import OPTIONS, Transform
from .._stream import stored
from .._stream.running import RunningSignature
from .._stream.settings import StreamSettings, Timing


class Stream(RunningSignature):
    """The signature of a path whose points arrive over time, or of each path of a batch.

    `push` and `extend` take points, and `sig` and `logsig` give what the like-named functions would for those points,
    in float64. Steps are appended, and pieces are joined by Chen's identity, but nothing is ever undone. So a spike or
    a NaN leaves no trace once it is outside the range. ``len(stream)`` counts the points so far. A stream can be
    pickled and copied, and threads can share it.

    Parameters
    ----------
    d, m : int
        The number of channels as they are given, and the level.
    window : int, optional
        Cover only the last `window` points.
    span : a number or a duration, optional
        Cover only the last window of `SpanWindows`. Memory then follows the points inside it.
    history : bool
        Keep every point, so that any range takes O(log n) joins. Otherwise memory does not grow with the stream.
    lead_lag, time, basepoint, rectilinear, order : as for `sigjit.sig`
        Datetimes and durations count in seconds.

    Raises
    ------
    InputError
        If `d`, `m` or `window` is below 1, or if there is both a window and a span.
        An argument of the wrong type raises TypeError.
    TooLargeError
        If one such stream cannot fit in memory.

    Examples
    --------
    >>> stream = Stream(2, 2, window=3)
    >>> stream.extend([[9, 9], [0, 0], [1, 0]])
    >>> stream.push([1, 1])
    >>> stream.sig().tolist()
    [1.0, 1.0, 0.5, 1.0, 0.0, 0.5]
    """

    __module__ = "sigjit"

    def __init__(
        self, d: int, m: int, *, window: int | None = None, span: Any = None, history: bool = False,
        lead_lag: bool = False, time: bool = False, basepoint: bool = False, rectilinear: bool = False,
        order: int | None = None,
    ) -> None:  # fmt: skip
        d, m, history = arguments.dimension(d), arguments.level(m), arguments.flag(history, "history")
        window = None if window is None else arguments.integer(window, "window", 1)
        if window is not None and span is not None:
            raise InputError("span goes in place of window, but both were given")
        span, transform = (
            None if span is None else checked_span(span),
            Transform.checked(lead_lag, time, basepoint, rectilinear),
        )
        super().__init__(StreamSettings(d, m, transform, arguments.order(order, m), window, span, history))

    def logsig(self, start: SupportsIndex | None = None, stop: SupportsIndex | None = None) -> Array:
        """Return the logarithm of `sig`, by method "S" and in the Lyndon basis.

        Parameters
        ----------
        start, stop : as for `sig`

        Returns
        -------
        array (..., L) of float64

        Raises
        ------
        InputError : as for `sig`
        TooLargeError
            If the tables of method "S" cannot fit in memory.

        Examples
        --------
        >>> stream = Stream(2, 2)
        >>> stream.extend([[0, 0], [1, 0], [1, 1]])
        >>> stream.logsig().tolist()
        [1.0, 1.0, 0.5]
        """
        if self._settings.order:
            raise InputError("logsig cannot go with order, since only a signature has a logarithm in brackets")
        return self._logsig(start, stop)

    def _options(self) -> dict[str, Any]:
        """Return the keywords that are not at their defaults."""
        settings = self._settings
        given = {"window": settings.window, "span": settings.span, "history": settings.history}
        given |= {name: getattr(settings.transform, name) for name in OPTIONS} | {"order": settings.order}
        return {name: value for name, value in given.items() if value}

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options().items())
        points = f"{len(self):,} point{'s' * (len(self) != 1)}"
        return f"<sigjit.Stream({self._settings.d}, {self._settings.m}{options}) after {points}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle's protocols 0 and 1 cannot make an instance of a compiled class by themselves."""
        return copyreg.__newobj__, (type(self),), self.__getstate__()  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        options = self._options() | {"span": packed_span(self._settings.span)}
        state = {"format": stored.PICKLE_FORMAT, "d": self._settings.d, "m": self._settings.m, "options": options}
        if (held := self._contents()) is None:
            return state | {"batch": None}
        return state | {"batch": held[0], "headers": held[1], "timing": tuple(held[2])} | stored.packed(held[3])

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, stored.PICKLE_FORMAT)
        state = stored.migrated(state)
        options = state["options"] | {"span": unpacked_span(state["options"].get("span"))}
        Stream.__init__(self, state["d"], state["m"], **options)
        if state["batch"] is not None:
            self._resume(state["batch"], state["headers"], Timing(*state["timing"]), stored.unpacked(state))
