"""The rotinv2d functions, against invariants built literally from their definition."""

from functools import cache, reduce
from itertools import combinations, combinations_with_replacement, product

import numpy as np
import pytest
import reference
from support import assert_all_close, assert_close, assert_identical, normal, refused

import sigjit

ROW_COUNTS = {"a": [2, 6, 20, 70, 252], "k": [0, 3, 12, 61, 260], "s": [2, 3, 10, 31, 108]}
ROW_COUNTS["q"] = ROW_COUNTS["s"]


@cache
def coefficients(m, kind):
    return sigjit.rotinv2dcoeffs(sigjit.rotinv2dprepare(m, kind))


def blocks(level):
    """The even and the odd rows of type "a"."""
    signs = [e for e in product([1, -1], repeat=level) if e[0] == 1 and sum(e) == 0]
    vectors = np.array([reduce(np.kron, [[1, 1j * sign] for sign in e]) for e in signs])
    return {"E": vectors.real, "O": vectors.imag}


def shuffle(u, v):
    outer = np.outer(u, v)
    level, low = outer.size.bit_length() - 1, u.size.bit_length() - 1
    tensor = outer.reshape((2,) * level)
    return sum(np.moveaxis(tensor, range(low), places) for places in combinations(range(level), low)).ravel()


def known_rows(level):
    rows = []
    for unequal, equal in [(["OO", "EE"], ["EE", "OO"]), (["EO", "OE"], ["EO"])]:
        for a in range(2, level // 2 + 1, 2):
            left, right = blocks(a), blocks(level - a)
            for first, second in unequal if 2 * a < level else equal:
                square = 2 * a == level and first == second
                pairs = combinations_with_replacement(left[first], 2)
                rows += [shuffle(u, v) for u, v in (pairs if square else product(left[first], right[second]))]
    return np.reshape(rows, (-1, 2**level))


@pytest.mark.parametrize("kind", "aksq")
def test_shapes(kind):
    r = sigjit.rotinv2dprepare(10, kind)
    rows = sigjit.rotinv2dcoeffs(r)
    assert type(rows) is tuple
    assert [level.shape for level in rows] == [(count, 4 * 4**i) for i, count in enumerate(ROW_COUNTS[kind])]
    assert all(level.dtype == np.float64 and level.flags.c_contiguous for level in rows)
    assert sigjit.rotinv2dlength(r) == sum(ROW_COUNTS[kind])
    assert type(sigjit.rotinv2dlength(r)) is int


@pytest.mark.parametrize("kind", "asq")
def test_level_two_is_half_the_squared_chord_and_minus_twice_the_area(kind):
    assert coefficients(2, kind)[0].tolist() == [[1, 0, 0, 1], [0, -1, 1, 0]]
    assert sigjit.rotinv2d([[0, 0], [3, 0], [3, 4]], sigjit.rotinv2dprepare(2, kind)).tolist() == [12.5, -12]


def test_a_path_batch_gives_a_row_for_each_path():
    points, r = np.array([[0.0, 0], [3, 0], [3, 4], [5, 5], [6, 7]]), sigjit.rotinv2dprepare(2, "a")
    ragged = sigjit.PathBatch._from_arrays(points, np.array([3, 2]))
    assert sigjit.rotinv2d(ragged, r).tolist() == [[12.5, -12], [2.5, 0]]
    assert sigjit.rotinv2d(ragged[[1, 1]], r).tolist() == [[2.5, 0], [2.5, 0]]


def test_all_invariants():
    assert_identical(coefficients(10, "a"), [np.vstack([*blocks(k).values()]) for k in range(2, 11, 2)])


def test_known_invariants():
    assert_identical(coefficients(8, "k"), [known_rows(level) for level in range(2, 9, 2)])


@pytest.mark.parametrize("kind", "sq")
@pytest.mark.parametrize(("level", "even", "odd"), [(4, 1, 2), (6, 5, 5), (8, 15, 16), (10, 54, 54)])
def test_new_invariants_are_an_orthonormal_complement(level, even, odd, kind):
    everything, known, new = (coefficients(10, letter)[level // 2 - 1] for letter in ("a", "k", kind))
    assert_close(new @ new.T, np.eye(even + odd))
    assert_close(new @ everything.T @ everything / 2 ** (level - 1), new)
    assert np.abs(new @ (known.T / np.linalg.norm(known, axis=1))).max() < 1e-12
    assert np.linalg.matrix_rank(known) + len(new) == len(everything)
    odd_words = np.array([word.bit_count() % 2 == 1 for word in range(2**level)])
    assert not new[:even, odd_words].any()
    assert not new[even:, ~odd_words].any()


@pytest.mark.parametrize("kind", "sq")
def test_new_invariants_are_the_same_everywhere(kind):
    # Trained models hold these coordinates, so the basis may vary neither by machine nor by version.
    values = [
        np.sin(np.arange(len(rows)) + 1) @ rows @ np.cos(np.arange(rows.shape[1]) ** 2)
        for rows in coefficients(10, kind)
    ]
    assert_close(values, [-1.010870652895, -0.393621188401, -2.101046547435, -4.99669368374, -0.697378164825], 1e-10)


@pytest.mark.parametrize("kind", "aksq")
def test_values_are_the_coefficients_times_the_signature(kind):
    path = normal(5, 2)
    signature = reference.floats(reference.signature(path, 6))
    levels = [signature[2**level - 2 : 2 ** (level + 1) - 2] for level in (2, 4, 6)]
    expected = np.concatenate([rows @ level for rows, level in zip(coefficients(6, kind), levels, strict=True)])
    assert_close(sigjit.rotinv2d(path, sigjit.rotinv2dprepare(6, kind)), expected)


@pytest.mark.parametrize("kind", "aksq")
def test_rotation_changes_nothing(kind):
    paths, r = normal(3, 6, 2), sigjit.rotinv2dprepare(8, kind)
    rotation = np.array([[0.6, 0.8], [-0.8, 0.6]])
    assert_close(sigjit.rotinv2d(paths @ rotation, r), sigjit.rotinv2d(paths, r))


def test_nothing_is_known_at_level_two():
    assert sigjit.rotinv2d(normal(3, 4, 2), sigjit.rotinv2dprepare(2, "k")).shape == (3, 0)


def test_coefficients_are_the_caller_s_to_change():
    r = sigjit.rotinv2dprepare(4, "a")
    expected = [rows.copy() for rows in sigjit.rotinv2dcoeffs(r)]
    for rows in sigjit.rotinv2dcoeffs(r):
        rows[:] = 0
    assert_identical(sigjit.rotinv2dcoeffs(r), expected)


@pytest.mark.parametrize(
    ("spelling", "kind"),
    [
        ("all", "a"),
        ("A", "a"),
        ("aA", "a"),
        ("known", "k"),
        ("SVD", "s"),
        (None, "s"),
        ("qr", "q"),
        (" q!", "q"),
    ],
)
def test_spellings_of_the_type(spelling, kind):
    assert_all_close(coefficients(6, spelling), coefficients(6, kind), 0)


@pytest.mark.parametrize("kind", ["", "z", "as", "ask"])
def test_the_type_has_exactly_one_letter(kind):
    with refused("type"):
        sigjit.rotinv2dprepare(4, kind)


@pytest.mark.parametrize("kind", [3, b"a"])
def test_the_type_is_a_string(kind):
    with pytest.raises(TypeError, match="type"):
        sigjit.rotinv2dprepare(4, kind)


@pytest.mark.parametrize("m", [1, 3, 63, 64])
def test_the_level_is_even_and_at_most_62(m):
    with refused("m"):
        sigjit.rotinv2dprepare(m, "a")


def test_integers_are_subtracted_exactly_and_a_closed_path_has_no_displacement():
    r, small = sigjit.rotinv2dprepare(4, "a"), np.array([[0, 1], [30, 7], [101, 5]])
    wide, expected = small + 17 * 10**17, sigjit.rotinv2d(small, r).tolist()
    mixed = [[x, float(y)] for x, y in zip(wide[:, 0].tolist(), small[:, 1], strict=True)]
    assert sigjit.rotinv2d(wide, r).tolist() == sigjit.rotinv2d(mixed, r).tolist() == expected
    assert sigjit.rotinv2d([mixed, wide[:2], wide], r)[::2].tolist() == [expected] * 2
    assert sigjit.rotinv2d([[0.1, 0], [0.7, 1], [0.3, 2], [0.1, 0]], r)[0] == 0
