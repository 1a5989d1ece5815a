"""The programs of methods "C" and "O": append `b` to a log signature `a`."""

from collections import Counter
from fractions import Fraction

import numpy as np

from ..._algebra.bases import make_basis
from ..._algebra.bch import NO_BRACKET, NestedSeries, nested_series
from ..._algebra.brackets import StructureConstants
from ..._base.arrays import Integers
from ..function_data import ONE, ZERO, Builder, FunctionData, Terms


def append_program(d: int, m: int, *, hall: bool, segment: bool = True, gains: bool = False) -> FunctionData:
    """Build the program from `a`, and from `b`, which is a `segment` or else a log signature, to the new `a`.

    Entry k of the input `a` is read only by entries k and above, so it can be updated in place, last first.
    With `gains` the output is what each entry gains, and adding the old value to that gives the same bits.
    """
    m = m if d > 1 else 1
    b_levels = 1 if segment else m
    basis = make_basis(d, m, hall)
    constants = StructureConstants(basis)
    series = nested_series(m, b_levels)
    builder = Builder(a=len(basis.left), b=basis.starts[b_levels + 1])
    a, b = builder.input("a"), builder.input("b")
    given = [b[basis.level(level + 1)] for level in range(b_levels)] + [a[basis.level(level + 1)] for level in range(m)]
    computed = {shape: {Fraction(1): values} for shape, values in enumerate(given)}
    uses = Counter(inner.shape for shape in _needed(series) for _, inner in series.shapes[shape])

    def multiple(shape: int, scale: Fraction) -> tuple[Integers, int]:
        """Return the values of a multiple of a shape, and the sign that they still need."""
        known = computed.setdefault(shape, {})
        if -scale in known:
            return known[-scale], -1
        if scale not in known:
            if known:
                first_scale, values = next(iter(known.items()))
                known[scale] = builder.scaled(values, float(scale / first_scale))
            else:
                span = basis.level(series.shape_levels[shape])
                known[scale] = builder.factored_layer(span.stop - span.start, *terms_of(shape, scale))
        return known[scale], 1

    def terms_of(shape: int, scale: Fraction) -> list[Terms]:
        if known := computed.get(shape):
            own_scale, values = next(iter(known.items()))
            return [Terms(np.arange(len(values)), values, ONE, float(scale / own_scale))]
        parts = []
        for outer, inner in series.shapes[shape]:
            if outer == NO_BRACKET:
                if uses[inner.shape] > 1 and inner.shape not in computed:
                    multiple(inner.shape, inner.scale * scale)
                parts += terms_of(inner.shape, inner.scale * scale)
            else:
                (lefts, left_sign), (rights, sign) = (
                    multiple(outer, Fraction(1)),
                    multiple(inner.shape, inner.scale * scale),
                )
                result, left, right, coefficient = constants.table(
                    *(series.shape_levels[side] for side in (outer, inner.shape))
                )
                parts.append(Terms(result, lefts[left], rights[right], left_sign * sign * coefficient))
        return parts

    levels = []
    for level, increment in enumerate(series.increments, 1):
        old = a[basis.level(level)]
        # The old value comes last: it is the largest, and the next step waits for it.
        gain = terms_of(*increment) if increment else []
        levels.append(builder.factored_layer(len(old), *gain, Terms(np.arange(len(old)), ZERO if gains else old)))
    grades = basis.grades()
    return builder.finish(np.append(grades, grades[: len(b)]), a=np.concatenate(levels))


def _needed(series: NestedSeries) -> set[int]:
    needed = {increment.shape for increment in series.increments if increment}
    for shape in reversed(range(len(series.shapes))):
        needed.update(inner.shape for _, inner in series.shapes[shape] if shape in needed)
    return needed


def gain_programs(d: int, m: int, *, hall: bool) -> list[FunctionData]:
    """Build for each level above the first what it gains by a segment. That reads only the lower levels.

    A program's input is the segment, level 1, and the outputs of the programs before it, with each level in place of
    its gain. Its output is the values that later programs share, and then its gain.
    """
    whole, basis, programs = append_program(d, m, hall=hall, gains=True), make_basis(d, m, hall), []
    (a, b), gains, grades = map(np.array, whole.inputs.values()), whole.outputs["a"], whole.value_grades()
    # A row is computed for the first level that needs it.
    needed_from, is_shared = np.full(whole.value_count, m), np.zeros(whole.value_count, bool)
    levels = np.repeat(np.arange(1, m + 1), np.diff(basis.starts[1 : m + 2]))
    np.minimum.at(needed_from, gains, levels)
    for layer in reversed(whole.layers):
        for read in (layer.left, layer.right):
            np.minimum.at(needed_from, read, needed_from[layer.first + layer.row])
    row, left, right, _ = whole.terms()
    for read in (left, right):
        is_shared[read[needed_from[read] < needed_from[row]]] = True
    is_shared[: whole.first_row] = False
    held = np.concatenate([b, a[:d]])
    for level in range(2, m + 1):
        builder, known = Builder(held=len(held)), np.full(whole.value_count, ZERO)
        known[held] = builder.input("held")
        values = builder.inline(whole, known, a=known[a], b=known[b])
        shared = np.flatnonzero(is_shared & (needed_from == level))
        programs.append(builder.finish(grades[held], gain=values[np.append(shared, gains[basis.level(level)])]))
        held = np.concatenate([held, shared, a[basis.level(level)]])
    return programs
