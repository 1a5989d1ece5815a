"""The exact algebra, against the paper's figures and the slow reference."""

from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import reference

from sigjit._algebra import sizes
from sigjit._algebra.anagrams import AnagramClasses
from sigjit._algebra.bases import make_basis
from sigjit._algebra.bch import word_coefficient
from sigjit._algebra.brackets import StructureConstants
from sigjit._algebra.projection import solving_systems
from sigjit._algebra.words import letters_of, lyndon_words


def test_the_papers_anagram_classes_for_three_channels_at_level_ten():
    words = letters_of(lyndon_words(3, 10), 3, 10)
    classes = Counter(tuple(np.bincount(word, minlength=3)) for word in words.tolist())
    assert (len(words), len(classes), max(classes.values())) == (5880, 63, 420)
    assert all(sizes.lyndon_anagram_count([n for n in counts if n]) == size for counts, size in classes.items())

    patterns = AnagramClasses(3, 10, hall=False)
    largest = max(patterns, key=lambda pattern: len(pattern.elements))
    assert sorted(largest.letter_counts) == [3, 3, 4]
    all_words, matrix = patterns.at_all_words(largest)
    assert (matrix.column.max() + 1, len(all_words)) == (420, 4200)


def test_the_papers_triangular_matrix():
    patterns = AnagramClasses(3, 4, hall=False)
    pattern = next(pattern for pattern in patterns if pattern.letter_counts == (2, 1, 1))
    matrix, dense = patterns.at_lyndon_words(pattern), np.zeros((3, 3), dtype=int)
    dense[matrix.row, matrix.column] = matrix.value
    assert (pattern.lyndon_words + 1).tolist() == [[1, 1, 2, 3], [1, 1, 3, 2], [1, 2, 1, 3]]
    assert dense.tolist() == [[1, 0, 0], [-1, 1, 0], [0, -1, 1]]


@pytest.mark.parametrize("hall", [False, True])
def test_wide_paths_need_no_more_algebra_than_four_channels(hall):
    def entries(d):
        return [system.updates.value.tolist() for system in solving_systems(d, 4, hall)]

    assert entries(500) == entries(4) != entries(3)


@pytest.mark.parametrize(("d", "level"), [(1, 1), (1, 3), (2, 9), (3, 6), (7, 3)])
def test_lyndon_words_come_before_their_rotations(d, level):
    expected = [w for w in product(range(d), repeat=level) if all(w < w[i:] + w[:i] for i in range(1, level))]
    assert list(map(tuple, letters_of(lyndon_words(d, level), d, level).tolist())) == expected


def test_bch_coefficients_are_those_of_the_logarithm_of_a_corner():
    expected = reference.expanded_log_signature(reference.exact([[0, 0], [1, 0], [1, 1]]), 8)
    words = ["".join(word) for level in range(1, 9) for word in product("AB", repeat=level)]
    assert [word_coefficient(word) for word in words] == list(expected)
    assert word_coefficient("AAB") == Fraction(1, 12)


@pytest.mark.parametrize("hall", [False, True])
@pytest.mark.parametrize(("d", "m"), [(2, 6), (3, 4)])
def test_structure_constants_are_commutators_of_tensors(d, m, hall):
    basis = make_basis(d, m, hall)
    constants, levels = StructureConstants(basis), basis.levels()

    def tensor(combination):
        return reference.lie_to_tensor([Fraction(combination.get(i, 0)) for i in range(len(levels))], d, m, hall)

    for x, y in product(range(len(levels)), repeat=2):
        if levels[x] + levels[y] <= m:
            u, v = tensor({x: 1}), tensor({y: 1})
            commutator = np.subtract(reference.tensor_product(u, v, d, m), reference.tensor_product(v, u, d, m))
            assert list(commutator) == list(tensor(constants.bracket(x, y)))
