"""Signatures of points that arrive over time."""

import copyreg
from typing import Any, SupportsIndex

from .._base import arguments
from .._base.arrays import Array
from .._base.errors import check_pickle_format
from .._stream import stored
from .._stream.running import RunningSignature


class Stream(RunningSignature):
    """The signature of a path whose points arrive over time, or of each path of a batch.

    `push` and `extend` take points, and `sig` and `logsig` give what the like-named functions would for those points,
    in float64. Steps are appended, and pieces are joined by Chen's identity, but nothing is ever undone. So a spike or
    a NaN leaves no trace once it is outside the range. ``len(stream)`` counts the points so far. A stream can be
    pickled and copied, and threads can share it.

    Parameters
    ----------
    d, m : int
        The number of channels, and the level.
    window : int, optional
        Cover only the last `window` points.
    history : bool
        Keep every point, so that any range takes O(log n) joins. Otherwise memory does not grow with the stream.

    Raises
    ------
    InputError
        If `d`, `m` or `window` is below 1. An argument of the wrong type raises TypeError.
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

    def __init__(self, d: int, m: int, *, window: int | None = None, history: bool = False) -> None:
        window = None if window is None else arguments.integer(window, "window", 1)
        super().__init__(arguments.dimension(d), arguments.level(m), window, arguments.flag(history, "history"))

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
        return self._logsig(start, stop)

    def __repr__(self) -> str:
        options = (f", window={self._window}" if self._window else "") + ", history=True" * self._history
        return f"<sigjit.Stream({self._d}, {self._m}{options}) after {len(self):,} point{'s' * (len(self) != 1)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle's protocols 0 and 1 cannot make an instance of a compiled class by themselves."""
        return copyreg.__newobj__, (type(self),), self.__getstate__()  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        return stored.state_of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, stored.PICKLE_FORMAT)
        Stream.__init__(self, state["d"], state["m"], window=state["window"], history=state["history"])
        stored.resume(self, state)
