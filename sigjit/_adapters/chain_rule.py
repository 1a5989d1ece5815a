"""The derivatives of a call, as other calls.

Every call is part of the form ⟨g, Dᵏf(x)[u, v, …]⟩, which is symmetric in the directions and linear in them and in g.
Without g it gives what g would multiply. With g it gives what one more direction would multiply. So to differentiate
by x is to add a direction, and to differentiate by anything else is to leave that out.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from .parcel import DIRECTIONS, G, Parcel, Slots, all_slots, directions_in

NO_KERNEL_TANGENTS = "signature kernels have first derivatives in reverse mode only"
NO_INTERVAL_DERIVATIVES = (
    "there is no derivative by the ends of intervals, or by the stamps that they are found in: make those constants, "
    "with detach or stop_gradient"
)


def is_last_derivative(parcel: Parcel, slots: Slots) -> bool:
    """Tell whether a call cannot be differentiated by its operands."""
    highest = 1 if parcel.is_unbatched else 2
    return len(directions_in(slots)) + (slots[G] is not None) >= highest


def refusal(parcel: Parcel) -> NotImplementedError:
    if parcel.request.kernel:
        return NotImplementedError(NO_KERNEL_TANGENTS)
    return NotImplementedError("sigjit has first and second derivatives only, and this would be a third")


def fixed_times(parcel: Parcel) -> tuple[int, ...]:
    """Return the slots that the values depend on smoothly, although there is no derivative by them."""
    return (1, 3) if parcel.request.takes_paths and parcel.intervals else ()


def _call(slots: Slots, g: Any, directions: Sequence[Slots]) -> Slots:
    return all_slots(*slots[:G], g, *[part for direction in directions for part in direction])


def _of_operands(parcel: Parcel, arrays: Slots) -> Slots:
    return arrays[0], arrays[1] if parcel.gradient_count == 2 else None


def forward_calls(parcel: Parcel, slots: Slots, tangents: Slots) -> Iterator[Slots]:
    """Yield the calls whose results add up to this one's tangent. A tangent of None is zero."""
    directions, moves = directions_in(slots), _of_operands(parcel, tangents)
    if any(tangents[place] is not None for place in fixed_times(parcel)):
        raise NotImplementedError(NO_INTERVAL_DERIVATIVES)
    if any(part is not None for part in moves):
        if is_last_derivative(parcel, slots):
            raise refusal(parcel)
        yield _call(slots, slots[G], [*directions, moves])
    if tangents[G] is not None:
        yield _call(slots, tangents[G], directions)
    for number, place in enumerate(DIRECTIONS):
        if any(part is not None for part in tangents[place]):
            yield _call(slots, slots[G], [*directions[:number], tangents[place], *directions[number + 1 :]])


def reverse_calls(parcel: Parcel, slots: Slots, bars: Slots, wanted: Sequence[bool]) -> Iterator[tuple[int, Slots]]:
    """Yield the calls that give the wanted gradients, each with the slot that its first result belongs to.

    `bars` are the gradients of this call's results, and not all are None.
    """
    if any(wanted[place] for place in fixed_times(parcel)):
        raise NotImplementedError(NO_INTERVAL_DERIVATIVES)
    g, directions = slots[G], directions_in(slots)
    g, every = (bars[0], directions) if g is None else (g, [*directions, _of_operands(parcel, bars)])
    if any(wanted[: parcel.gradient_count]):
        if is_last_derivative(parcel, slots):
            raise refusal(parcel)
        yield 0, _call(slots, g, every)
    if wanted[G]:
        yield G, _call(slots, None, every)
    for number, place in enumerate(DIRECTIONS):
        if any(wanted[place]):
            yield place.start, _call(slots, g, [*every[:number], *every[number + 1 :]])
