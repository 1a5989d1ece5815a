"""A call as a framework carries it, and the places of its arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._call.operations import OPERATIONS
from .._call.request import Request

# The arrays of a call, with None for those that it lacks. The first four are its operands: the path or first array;
# the stamps or second array; lengths; windows or intervals. Then come those of a derivative: g, the gradient of the
# values, and two directions, each with a part for the first and for the second operand.
Slots = Sequence[Any]
SLOT_COUNT = 9
G, DIRECTIONS = 4, (slice(5, 7), slice(7, 9))


class Parcel(NamedTuple):
    """A request, and how its operands travel through a framework. Exported programs hold these names and defaults."""

    request: Request
    packed: bool = False  # the paths of a list lie end to end, and the lengths say where to cut
    intervals: bool = False  # they take the place of the windows
    rule: str = ""  # or a rule does: its class and parameters
    listed: bool = False  # the paths' numbers of windows may differ, so the result is a matrix
    counts: str = ""  # those numbers, if the windows of the paths lie end to end
    # 64-bit times that travel as pairs of uint32 name their dtypes here, since JAX would round them to 32 bits.
    stamps_dtype: str = ""
    intervals_dtype: str = ""
    stamps_came_in: str = ""  # the narrowest type of floats among them, if that is below float64
    intervals_came_in: str = ""
    by_stamps: bool = False  # the stamps have derivatives too
    stamps_step: str = ""  # the number that stands for evenly spaced stamps
    ticks_per_unit: float = 1.0  # of the stamps
    origin_tick: str = ""  # of the stamps' clock, if the intervals count in its units
    parted: str = ""  # the numbers of the operands that come in parts
    invariants: str = ""  # the type of the rotation invariants that take the place of a signature
    padded_samples: str = ""  # the numbers of a kernel's samples that have lengths
    samples: str = ""  # of a signature kernel, as `gram_calls` describes them

    @property
    def dtype(self) -> str:
        return "float64" if self.request.precision.result == 8 else "float32"

    @property
    def gives_matrix(self) -> bool:
        """Tell whether the result is a matrix, with the rows of all paths and windows end to end."""
        return self.request.format == 2 or self.listed

    @property
    def is_unbatched(self) -> bool:
        """Tell whether it has no batch axes of its own, so that a loop must map it."""
        return self.request.operation in ("kernel", "sigjacobian")

    @property
    def is_simple(self) -> bool:
        """Tell whether it is an ordinary call on its operands, if it has no index arrays."""
        has_extras = self.rule or self.stamps_step or self.by_stamps or self.invariants or self.parted
        return not (self.gives_matrix or self.is_unbatched or has_extras)

    @property
    def cuts_by_stamps(self) -> bool:
        return self.intervals or self.rule.startswith("SpanWindows")

    @property
    def gradient_count(self) -> int:
        """Count the operands that have gradients."""
        return 2 if self.samples or self.by_stamps else len(OPERATIONS[self.request.operation].operands)

    @property
    def first_index_array(self) -> int:
        """Find the first operand that paths may share. Stamps are one, even where they have a gradient."""
        return 1 if self.request.takes_paths else self.gradient_count


def all_slots(*first: Any) -> Slots:
    return (*first, *[None] * (SLOT_COUNT - len(first)))


def directions_in(slots: Slots) -> list[Slots]:
    return [slots[place] for place in DIRECTIONS if any(part is not None for part in slots[place])]
