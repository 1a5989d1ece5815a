"""The program of methods "C" and "O": append a segment `b` to a log signature `a`."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from .._algebra.arrays import Integers
from .._algebra.bases import make_basis
from .._algebra.bch import SEGMENT, nested_series
from .._algebra.brackets import StructureConstants
from .function_data import ONE, Builder, FunctionData, Terms


def append_segment_program(d: int, m: int, hall: bool) -> FunctionData:
    """Inputs `a` and `b`; output `a`. Entry k of the input `a` is read only by entries k and above."""
    m = m if d > 1 else 1
    basis = make_basis(d, m, hall)
    constants = StructureConstants(basis)
    series = nested_series(m)
    builder = Builder(a=len(basis.left), b=d)
    a, b = builder.input("a"), builder.input("b")
    computed: dict[int, dict[Fraction, Integers]] = {SEGMENT: {Fraction(1): b}}

    def multiple(shape: int, scale: Fraction) -> tuple[Integers, int]:
        """The values of a multiple of a shape, and the sign that they still need."""
        known = computed.setdefault(shape, {})
        if -scale in known:
            return known[-scale], -1
        if scale not in known:
            if known:
                first_scale, values = next(iter(known.items()))
                known[scale] = builder.scaled(values, float(scale / first_scale))
            else:
                span = basis.level(series.shape_levels[shape])
                known[scale] = builder.layer(span.stop - span.start, *brackets(shape, scale))
        return known[scale], 1

    def brackets(shape: int, scale: Fraction) -> list[Terms]:
        parts = []
        for side, inner in series.shapes[shape]:
            outer = b if side == SEGMENT else a[basis.level(side)]
            values, sign = multiple(inner.shape, inner.scale * scale)
            table = constants.table(max(side, 1), series.shape_levels[inner.shape])
            parts.append(Terms(table.result, outer[table.left], values[table.right], sign * table.coefficient))
        return parts

    levels = []
    for level, increment in enumerate(series.increments, 1):
        old = a[basis.level(level)]
        rows = np.arange(len(old))
        gain = [Terms(rows, b)] if level == 1 else brackets(*increment) if increment else []
        # The old value comes last: it is the largest, and the next step waits for it.
        levels.append(builder.layer(len(old), *gain, Terms(rows, old, ONE)))
    return builder.finish(a=np.concatenate(levels))
