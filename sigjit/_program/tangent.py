"""The derivatives of a program along some directions, as another program.

It is the arithmetic of dual numbers, nested once for each direction. A jet is a matrix of values: its row S holds the
mixed derivative along the directions whose bits are set in S. So row 0 is the value, and the last row is the highest
derivative. The adjoint of such a program gives Hessian-vector products.
"""

import numpy as np

from .._base.arrays import Integers
from .function_data import ONE, ZERO, Builder, FunctionData, Terms


def add_jet(builder: Builder, program: FunctionData, *inputs: Integers) -> Integers:
    """Add a program that has one output, given a jet for each of its inputs. Return the jet of that output."""
    parts = len(inputs[0])
    jets = np.full((parts, program.value_count), ZERO, np.int64)
    jets[0, ONE] = ONE
    for span, jet in zip(program.inputs.values(), inputs, strict=True):
        jets[:, span.start : span.stop] = jet
    for first, size, row, left, right, coefficient in program.layers:
        # By Leibniz's rule, each direction goes to one factor or to the other.
        terms = [
            Terms(part * size + row, jets[share, left], jets[part ^ share, right], coefficient)
            for part in range(parts)
            for share in range(parts)
            if share & part == share
        ]
        jets[:, first : first + size] = builder.layer(parts * size, *terms).reshape(parts, size)
    (output,) = program.outputs.values()
    return jets[:, output]


def input_jet(values: Integers, directions: int) -> Integers:
    """Make the jet of a point that moves straight. `values` holds the point and then each direction."""
    jet = np.full((2**directions, len(values) // (1 + directions)), ZERO, np.int64)
    jet[[0, *(1 << np.arange(directions))]] = values.reshape(1 + directions, -1)
    return jet
