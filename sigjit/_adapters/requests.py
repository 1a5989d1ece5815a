"""A call in plain values, and the places of its arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._call.operations import OPERATIONS
from .._paths.paths import Augmentation

# The arrays of a call, with None for those that it lacks. The first four are its operands: the path or first array;
# the stamps or second array; lengths; windows or intervals. Then come those of a derivative: g, the gradient of the
# values, and two directions, each with a part for the first and for the second operand.
Slots = Sequence[Any]
SLOT_COUNT = 9
G, DIRECTIONS = 4, (slice(5, 7), slice(7, 9))


class Request(NamedTuple):
    """Everything about a call but its arrays. Saved graphs hold the names of the fields, and rely on their defaults."""

    function: str  # of the table of operations, or "kernel"
    m: int
    d: int = 0
    prepared: str = ""  # the letters of a prepared object; empty for a level
    methods: str = ""
    dtype: str = "float64"  # of the result
    workers: int = 0  # 0 for the default
    prefixes: bool = False  # the result is then a matrix, with the rows of all paths and windows end to end
    packed: bool = False  # the paths of a list lie end to end, and the lengths say where to cut
    lead_lag: bool = False
    time: bool = False
    basepoint: bool = False
    padded: bool = False
    intervals: bool = False  # they take the place of the windows
    listed: bool = False  # the paths' numbers of windows may differ, so the result is a matrix
    counts: str = ""  # those numbers, if the windows of the paths lie end to end
    rule: str = ""  # its class and parameters
    words: str = ""
    # 64-bit times that travel as pairs of uint32 name their dtypes here, since JAX would round them to 32 bits.
    stamps_dtype: str = ""
    intervals_dtype: str = ""
    kernel: str = ""  # the settings and the samples of a signature kernel
    is_narrow: bool = False  # the user has named a narrow dtype, so paths are swept in float32
    by_stamps: bool = False  # the stamps have derivatives too
    ticks_per_unit: float = 1.0  # of the stamps
    origin_tick: str = ""  # of the stamps' clock, if the intervals count in its seconds
    stamps_came_in: str = ""  # the narrowest type of floats among them, if that is below float64
    intervals_came_in: str = ""
    parted: str = ""  # the numbers of the operands that come in parts
    invariants: str = ""  # the type of the rotation invariants that take the place of a signature

    @property
    def takes_paths(self) -> bool:
        return self.function in ("sig", "logsig")

    @property
    def has_points(self) -> bool:
        return self.takes_paths or self.function in ("kernel", "sigjacobian")

    @property
    def is_plain(self) -> bool:
        """Tell whether its operands go to the table of operations as they are, if it has no lengths, times or pairs."""
        has_steps_of_its_own = self.kernel or self.invariants or self.parted or self.function == "sigjacobian"
        return not (self.prefixes or self.rule or self.by_stamps or has_steps_of_its_own)

    @property
    def first_table(self) -> int:
        """Find the first operand that paths may share. Stamps are one, even where they have a gradient."""
        return 1 if self.takes_paths else self.gradient_count

    @property
    def gradient_count(self) -> int:
        """Count the operands that have gradients."""
        return 2 if self.kernel or self.by_stamps else len(OPERATIONS[self.function].operands)

    @property
    def augmentation(self) -> Augmentation:
        return Augmentation(self.lead_lag, self.time, self.basepoint)


def all_slots(*first: Any) -> Slots:
    return (*first, *[None] * (SLOT_COUNT - len(first)))


def directions_in(slots: Slots) -> list[Slots]:
    return [slots[place] for place in DIRECTIONS if any(part is not None for part in slots[place])]
