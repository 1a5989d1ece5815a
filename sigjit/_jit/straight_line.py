"""A scheduled program, written out as vector instructions."""

from collections.abc import Callable, Collection, Mapping, Sequence

from .._program.function_data import ONE, ZERO, FunctionData, Term
from .._program.schedule import Output, Row
from .ir import Function

# Terms between fences in a long program. Fewer mean more reloads; more mean spills and a slower compile.
_CHUNK_TERMS, _WIDE_CHUNK_TERMS = 48, 256  # CPUs with 64-byte vectors also have twice the registers

Place = Callable[[int], tuple[str, int]]  # an entry's pointer, and its offset in vectors


def write_program(
    function: Function,
    program: FunctionData,
    order: Sequence[Row | Output],
    places: Mapping[str, Place],
    registers: Mapping[int, str] | None = None,
    scratch: str | None = None,
    output_places: Mapping[str, Place] | None = None,
    stored: Mapping[int, tuple[str, int]] | None = None,
    capacity: int | None = None,
) -> tuple[dict[int, str], int]:
    """Write the rows and outputs of `order` as instructions.

    Inputs come from `registers` or `places`; outputs go to `output_places`, by default `places`, if there.
    `stored` gives the place and entry of any rows that were computed elsewhere.
    Given `scratch`, a long program is cut into chunks that pass values through it, so the stack stays small.
    Given a `capacity` of registers, an input that would not fit is loaded again when it is next needed.
    Returns the registers that hold values at the end, and the vectors of scratch used.
    """
    output_places = places if output_places is None else output_places
    chunks = _chunks(order, _WIDE_CHUNK_TERMS if function.vector.bytes > 32 else _CHUNK_TERMS) if scratch else [order]
    last_chunk = {value: number for number, chunk in enumerate(chunks) for value in _reads(chunk)}
    slots: dict[int, int] = {}
    free_slots: list[int] = []
    slot_count = 0
    live: dict[int, str] = {}

    reloads = iter(_reloads(order, registers or {}, capacity) if capacity else ())

    def read(value: int) -> str:
        # A volatile load is not merged with an earlier one, which would then have to be spilled.
        if next(reloads, False):
            name, entry = stored[value] if stored and value in stored else program.input_entry(value)
            live[value] = function.load(*places[name](entry), volatile=True)
        elif value not in live:
            if scratch and value in slots:
                live[value] = function.load(scratch, slots[value])
            else:
                name, entry = stored[value] if stored and value in stored else program.input_entry(value)
                live[value] = function.load(*places[name](entry))
        return live[value]

    for number, chunk in enumerate(chunks):
        if number:
            function.fence()
        live = {ZERO: "zeroinitializer", ONE: function.constant(1), **(registers or {})}
        for item in chunk:
            if isinstance(item, Row):
                live[item.value] = _sum(function, item.terms, read)
                if scratch and last_chunk[item.value] > number:
                    slots[item.value] = free_slots.pop() if free_slots else slot_count
                    slot_count = max(slot_count, slots[item.value] + 1)
                    function.store(live[item.value], scratch, slots[item.value])
            elif item.name in output_places:
                function.store(read(item.value), *output_places[item.name](item.entry))
            else:
                read(item.value)
        # Slots are used again, so that the scratch space stays in the first-level cache.
        free_slots += [slots.pop(value) for value in list(slots) if last_chunk[value] == number]
    return live, slot_count


def _reloads(order: Sequence[Row | Output], carried: Collection[int], capacity: int) -> list[bool]:
    """Tell for each read whether it loads again. By Belady's rule, the input that is needed last gives way."""
    reads = [[value for value in _reads([item]) if value != ONE] for item in order]
    uses: dict[int, list[int]] = {}
    for number, value in reversed(list(enumerate(value for own in reads for value in own))):
        uses.setdefault(value, []).append(number)
    computed = {item.value for item in order if isinstance(item, Row)}
    kept = {item.value for item in order if isinstance(item, Output) and item.name.startswith("state")}
    held, seen, reloads = set(carried), set(), []
    for item, own in zip(order, reads, strict=True):
        for value in own:
            reloads.append(value in seen and value not in held)
            seen.add(value)
            held.add(value)
            uses[value].pop()
        held -= {value for value in own if not uses[value] and value not in kept}
        if isinstance(item, Row):
            held.add(item.value)
        if (excess := len(held) + 1 - capacity) > 0:
            inputs = sorted(held - computed - set(carried), key=lambda value: uses[value][-1:])
            held.difference_update(inputs[-excess:])
    return reloads


def _chunks(order: Sequence[Row | Output], terms: int) -> list[Sequence[Row | Output]]:
    chunks, start, size = [], 0, 0
    for index, item in enumerate(order):
        if size >= terms and (isinstance(item, Row) or size >= 2 * terms):
            chunks.append(order[start:index])
            start, size = index, 0
        size += len(item.terms) if isinstance(item, Row) else 1
    return [*chunks, order[start:]]


def _reads(chunk: Sequence[Row | Output]) -> list[int]:
    return [
        value
        for item in chunk
        for value in ([v for term in item.terms for v in term[1:]] if isinstance(item, Row) else [item.value])
    ]


def _sum(function: Function, terms: list[Term], read: Callable[[int], str]) -> str:
    """Add the terms in order, with the roundings that FunctionData lays down. A factor of ±1 needs no multiplying."""
    total = None
    for coefficient, left, right in terms:
        factors = [read(left)] if right == ONE else [read(left), read(right)]
        if coefficient == -1:
            factors[0] = function.negated(factors[0])
        elif coefficient != 1 and right == ONE:
            factors.append(function.constant(coefficient))
        elif coefficient != 1:
            factors[0] = function.binary("fmul", factors[0], function.constant(coefficient))
        if len(factors) == 1:
            total = factors[0] if total is None else function.binary("fadd", total, factors[0])
        elif total is None:
            total = function.binary("fmul", *factors)
        else:
            total = function.multiply_add(factors[0], factors[1], total)
    assert total is not None
    return total


def spaced(pointer: str, stride: int = 1) -> Place:
    return lambda entry: (pointer, entry * stride)
