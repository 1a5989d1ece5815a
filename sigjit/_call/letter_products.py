"""If each channel of a path is multiplied by a factor, each term is multiplied by the factors of its letters."""

import numpy as np

from .._algebra.bases import Basis, make_basis
from .._algebra.word_lists import WordList
from .._base.arrays import Floats, as_intp
from .._plan.lie_basis import LieBasis, cached_method


def of_signature(factors: Floats, m: int) -> Floats:
    levels = [factors]
    for _ in range(1, m):
        levels.append(np.outer(levels[-1], factors).ravel())
    return np.concatenate(levels)


def of_words(factors: Floats, words: WordList) -> Floats:
    return np.asarray(np.multiply.reduceat(factors[words.letters], as_intp(words.starts)))


def of_basis(factors: Floats, basis: LieBasis) -> Floats:
    brackets = _brackets(basis)
    products = np.resize(factors, basis.length)
    for level in map(brackets.level, range(2, basis.m + 1)):
        products[level] = products[brackets.left[level]] * products[brackets.right[level]]
    return products


@cached_method
def _brackets(basis: LieBasis) -> Basis:
    return make_basis(basis.d, basis.m, basis.hall)
