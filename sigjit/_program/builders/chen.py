"""Chen's product of two signatures, with its terms in the order of the Cython arithmetic."""

import numpy as np

from ..._algebra.sizes import signature_length
from ..._algebra.words import antipode, signature_grades
from ..function_data import ONE, Builder, FunctionData, Terms


def combine_with_inverse_program(d: int, m: int) -> FunctionData:
    """Build the program from `a` and `b` to `sig`, the signature of a's path run backwards and followed by b's."""
    builder, (sources, signs) = Builder(a=signature_length(d, m), b=signature_length(d, m)), antipode(d, m)
    a, b, levels = builder.input("a")[sources], builder.input("b"), []
    for level in range(1, m + 1):
        words = np.arange(d**level)
        own = signature_length(d, level - 1) + words
        parts = [Terms(words, a[own], ONE, signs[own]), Terms(words, b[own])]
        for head in range(1, level):
            tail = level - head
            left = signature_length(d, head - 1) + words // d**tail
            right = signature_length(d, tail - 1) + words % d**tail
            parts.append(Terms(words, a[left], b[right], signs[left]))
        levels.append(builder.layer(len(words), *parts))
    return builder.finish(np.tile(signature_grades(d, m), 2), sig=np.concatenate(levels))
