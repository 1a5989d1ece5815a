"""What a call asks for, apart from its operands. A framework's compiler traces all of this."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from .._algebra.sizes import lyndon_counts
from .._base import arguments
from .._base.errors import InputError
from .._base.precision import Precision
from .._paths.transform import Transform
from .methods import level_of, parse_methods
from .operations import OPERATIONS, SIG
from .prepared import Prepared

if TYPE_CHECKING:
    from .words import Words


class KernelSettings(NamedTuple):
    static: str
    bandwidth: float
    tolerance: float
    order: int  # or 0 to go by the tolerance
    normalize: bool
    scale: tuple[float, ...] = ()  # one factor, or one for each channel; or none for 1


class Request(NamedTuple):
    """The checked keywords of a call. It holds no array, so calls can be recognised by it."""

    operation: str  # of `OPERATIONS`, or "kernel"
    m: int  # for a signature kernel, 0 stands for all levels
    d: int = 0  # unless only the operands give it
    prepared: Prepared | None = None
    words: Words | None = None
    methods: str = ""
    transform: Transform = Transform()
    precision: Precision = Precision()
    format: int = 0
    padded: bool = False
    workers: int | None = None  # -1 for every core
    kernel: KernelSettings | None = None
    order: int = 0  # at which each step's exponential stops, if that is below m

    @property
    def takes_paths(self) -> bool:
        return self.operation in ("sig", "logsig")

    @property
    def threads(self) -> int | None:
        return arguments.worker_count(self.workers)

    def width(self, d: int) -> int:
        """Count the terms of a result."""
        if self.words is not None:
            return sum(self.words._level_sizes)
        terms = SIG(d, self.m)  # this refuses a level that it would take long even to count
        return terms if "X" in self.methods else OPERATIONS[self.operation].result(d, self.m)

    def level_sizes(self, d: int) -> Sequence[int]:
        if self.words is not None:
            return self.words._level_sizes
        is_in_basis = self.operation == "logsig" and "X" not in self.methods
        return lyndon_counts(d, self.m) if is_in_basis else [d**level for level in range(1, self.m + 1)]

    def check_intervals(self, intervals: Any) -> None:
        if intervals is not None and (self.order or self.transform.rectilinear):
            raise InputError(
                f"intervals cannot go with {'order' if self.order else 'rectilinear'}, since their ends would split "
                "a step: use windows=windows_between(...)"
            )

    def in_one_array(self) -> Request:
        """Ask for the levels of format 1 end to end."""
        if self.format != 1:
            return self
        return self._replace(format=0, words=self.words and self.words._of(self.words._list.by_length))


def checked_request(
    operation: str, truncation: Any, methods: Any, d: Any, precision: Precision, workers: Any, format: Any = 0,
    transform: Transform = Transform(), padded: Any = False, order: Any = None,  # noqa: B008
) -> Request:  # fmt: skip
    """Check the keywords of a call. The `truncation` is a level, a prepared object or chosen words."""
    kind, prepared, words = OPERATIONS[operation], None, None
    if operation == "sig" and isinstance(truncation, arguments.ChosenWords):
        words = cast("Words", truncation)
        if not (m := len(words._level_sizes)):
            raise InputError("m must hold at least one word, but this Words is empty")
    elif kind.method is not None and isinstance(truncation, Prepared):
        prepared, m, d = truncation, arguments.level(truncation._m), truncation._d
    else:
        m = arguments.level(truncation) if kind.method is None else level_of(truncation)
    d = arguments.dimension(d) if prepared is not None or kind.takes_d else 0
    format, padded = arguments.result_format(format), arguments.flag(padded, "padded")
    if padded and format != 2:
        raise InputError(f"padded goes with format 2, whose prefixes it pads, but format is {format}")
    workers, methods = arguments.worker_setting(workers), parse_methods(methods)
    settings = transform, precision, format, padded, workers, None, arguments.order(order, m)
    return Request(operation, m, d, prepared, words, methods, *settings)
