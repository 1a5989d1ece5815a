"""A scheduled program, written out as vector instructions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from .._program.function_data import ONE, ZERO, FunctionData, Term
from .._program.schedule import Output, Row
from .ir import Function

# Terms between fences in a long program. Fewer mean more reloads; more mean spills and a slower compile.
_SECTION_TERMS = 96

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
) -> tuple[dict[int, str], int]:
    """Inputs come from `registers` or `places`; outputs go to `output_places`, by default `places`, if there.

    `stored` gives the place and entry of any rows that were computed elsewhere.
    Given `scratch`, a long program is cut into sections that pass values through it, so the stack stays small.
    Returns the registers that hold values at the end, and the vectors of scratch used.
    """
    output_places = places if output_places is None else output_places
    sections = _sections(order) if scratch else [order]
    last_section = {value: number for number, section in enumerate(sections) for value in _reads(section)}
    slots: dict[int, int] = {}
    live: dict[int, str] = {}

    def read(value: int) -> str:
        if value not in live:
            if scratch and value in slots:
                live[value] = function.load(scratch, slots[value])
            else:
                name, entry = stored[value] if stored and value in stored else program.input_entry(value)
                live[value] = function.load(*places[name](entry))
        return live[value]

    for number, section in enumerate(sections):
        if number:
            function.fence()
        live = {ZERO: "zeroinitializer", ONE: function.constant(1), **(registers or {})}
        for item in section:
            if isinstance(item, Row):
                live[item.value] = _sum(function, item.terms, read)
                if scratch and last_section[item.value] > number:
                    function.store(live[item.value], scratch, slots.setdefault(item.value, len(slots)))
            elif item.name in output_places:
                function.store(read(item.value), *output_places[item.name](item.entry))
            else:
                read(item.value)
    return live, len(slots)


def _sections(order: Sequence[Row | Output]) -> list[Sequence[Row | Output]]:
    sections, start, size = [], 0, 0
    for index, item in enumerate(order):
        if size >= _SECTION_TERMS and (isinstance(item, Row) or size >= 2 * _SECTION_TERMS):
            sections.append(order[start:index])
            start, size = index, 0
        size += len(item.terms) if isinstance(item, Row) else 1
    return [*sections, order[start:]]


def _reads(section: Sequence[Row | Output]) -> list[int]:
    return [
        value
        for item in section
        for value in ([v for term in item.terms for v in term[1:]] if isinstance(item, Row) else [item.value])
    ]


def _sum(function: Function, terms: list[Term], read: Callable[[int], str]) -> str:
    """Terms are added in order, except that products with equal coefficients share one multiplication."""
    if len(terms) == 2 and terms[1][0] == 1 and terms[1][2] == ONE:
        terms = terms[::-1]  # a single multiply-add
    groups: dict[float, list[Term]] = {}
    for term in terms:
        groups.setdefault(abs(term[0]), []).append(term)
    total = None
    for size, group in groups.items():
        if size == 1:
            total = _signed_sum(function, total, group, read)
        else:
            factor = group[0][0]
            inner = _signed_sum(function, None, [(c / factor, x, y) for c, x, y in group], read)
            total = _accumulate(function, total, inner, function.constant(factor))
    assert total is not None
    return total


def _signed_sum(function: Function, total: str | None, terms: list[Term], read: Callable[[int], str]) -> str:
    for sign, left, right in terms:
        x = read(left) if sign > 0 else function.negated(read(left))
        if right != ONE:
            total = _accumulate(function, total, x, read(right))
        else:
            total = x if total is None else function.binary("fadd", total, x)
    assert total is not None
    return total


def _accumulate(function: Function, total: str | None, x: str, y: str) -> str:
    return function.binary("fmul", x, y) if total is None else function.multiply_add(x, y, total)


def spaced(pointer: str, stride: int = 1) -> Place:
    return lambda entry: (pointer, entry * stride)
