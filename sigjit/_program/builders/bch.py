"""The programs of methods "C" and "O": append `b` to a log signature `a`."""

from fractions import Fraction

import numpy as np

from ..._algebra.bases import make_basis
from ..._algebra.bch import NO_BRACKET, nested_series
from ..._algebra.brackets import StructureConstants
from ..._base.arrays import Integers
from ..function_data import ONE, Builder, FunctionData, Terms


def append_program(d: int, m: int, *, hall: bool, segment: bool = True) -> FunctionData:
    """Build the program from `a`, and from `b`, which is a `segment` or else a log signature, to the new `a`.

    Entry k of the input `a` is read only by entries k and above, so it can be updated in place, last first.
    """
    m = m if d > 1 else 1
    b_levels = 1 if segment else m
    basis = make_basis(d, m, hall)
    constants = StructureConstants(basis)
    series = nested_series(m, b_levels)
    builder = Builder(a=len(basis.left), b=basis.starts[b_levels + 1])
    a, b = builder.input("a"), builder.input("b")
    computed = {shape: {Fraction(1): b[basis.level(shape + 1)]} for shape in range(b_levels)}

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
        if shape < b_levels:
            values = b[basis.level(shape + 1)]
            return [Terms(np.arange(len(values)), values, ONE, float(scale))]
        parts = []
        for side, inner in series.shapes[shape]:
            if side == NO_BRACKET:
                parts += terms_of(inner.shape, inner.scale * scale)
            else:
                outer = (a if side > 0 else b)[basis.level(abs(side))]
                values, sign = multiple(inner.shape, inner.scale * scale)
                result, left, right, coefficient = constants.table(abs(side), series.shape_levels[inner.shape])
                parts.append(Terms(result, outer[left], values[right], sign * coefficient))
        return parts

    levels = []
    for level, increment in enumerate(series.increments, 1):
        old = a[basis.level(level)]
        # The old value comes last: it is the largest, and the next step waits for it.
        gain = terms_of(*increment) if increment else []
        levels.append(builder.factored_layer(len(old), *gain, Terms(np.arange(len(old)), old)))
    grades = basis.grades()
    return builder.finish(np.append(grades, grades[: len(b)]), a=np.concatenate(levels))
