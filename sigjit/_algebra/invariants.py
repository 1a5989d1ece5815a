"""Linear functions of one level of a planar signature that rotations leave unchanged.

A rotation multiplies the vectors ``(1, i)`` and ``(1, -i)`` by opposite phases. So the Kronecker products
with as many factors ``+`` as ``-``, the *balanced* sign words, span the invariants. All the algebra is done
on sign words, where it is small and integral, and a Walsh-Hadamard transform turns the result into words of
the two channels.

A sign word is held as an integer: first sign in the highest bit, 0 for ``+`` and 1 for ``-``. Numerical
order is then dictionary order, and complex conjugation flips every bit.

The kinds of rows:

``"a"``
    All invariants: the real parts of the balanced words that start with ``+``, then the imaginary parts.
``"k"``
    The ones known from lower levels: shuffle products of rows of kind ``"a"``.
``"s"``, ``"q"``
    An orthonormal basis of what is new: the part of ``"a"`` orthogonal to ``"k"``. The two are the same.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement, islice, product
from math import comb, sqrt

import numpy as np

from .._base.arrays import Floats as Matrix
from .._base.arrays import Integers as Words
from .._base.arrays import as_intp
from .sizes import lyndon_anagram_count

# Rows handled by one NumPy call: enough for BLAS to run well, few enough for Ctrl-C to be seen promptly.
_PANEL_ROWS = 64


def invariant_rows(level: int, kind: str) -> Matrix:
    """The invariants of one even level, as rows of ``2**level`` coefficients."""
    panels = {"a": _all_panels, "k": _known_panels, "s": _new_panels, "q": _new_panels}
    # At level 2 everything is new, and the rows stay as the unnormalised |displacement|^2 and area.
    build = _all_panels if level == 2 and kind != "k" else panels[kind]
    rows = np.empty((invariant_count(level, kind), 1 << level))
    hadamard = _hadamard(level // 2)
    phases = _phases(level)
    start = 0
    for panel, imaginary in build(level):
        transformed = hadamard @ (panel.reshape(-1, len(hadamard)) @ hadamard).reshape(-1, *hadamard.shape)
        # Adding zero clears the negative zeros that the phases leave.
        rows[start : start + len(panel)] = transformed.reshape(panel.shape) * phases[imaginary] + 0.0
        start += len(panel)
    return rows


def invariant_count(level: int, kind: str) -> int:
    """The number of rows of ``invariant_rows(level, kind)``."""
    if kind == "a":
        return comb(level, level // 2)
    if kind == "k":
        total = 0
        for low in range(2, level // 2 + 1, 2):
            left, right = invariant_count(low, "a"), invariant_count(level - low, "a")
            total += left * right if 2 * low < level else left * (left + 1) // 2
        return total
    return _new_count(level)


def invariant_bytes(level: int, kind: str) -> int:
    """An upper estimate of the peak memory of ``invariant_rows(level, kind)``, the result included."""
    width = 1 << level
    scratch = 8 * _PANEL_ROWS * width
    if kind in ("a", "k"):
        return 8 * (invariant_count(level, kind) * width + scratch)
    balanced = invariant_count(level, "a")
    # At most half of the invariants are new; the exact count is slow at absurd levels.
    new = balanced // 2 + 1
    return 8 * (new * width + 3 * new * balanced + width * width // (4 * level) + scratch)


# From sign words to words of the channels.


def _popcounts(length: int) -> Words:
    counts = np.zeros(1, dtype=np.int64)
    for _ in range(length):
        counts = np.concatenate([counts, counts + 1])
    return counts


def _hadamard(length: int) -> Matrix:
    words = np.arange(1 << length)
    return np.where(_popcounts(length)[words[:, None] & words] % 2, -1.0, 1.0)


def _phases(level: int) -> Matrix:
    """The real and the imaginary part of ``i ** (number of 2s)``, for each word of the channels."""
    return np.array([[1.0, 0.0, -1.0, 0.0], [0.0, 1.0, 0.0, -1.0]]).take(as_intp(_popcounts(level) % 4), axis=1)


def _balanced_words(length: int) -> Words:
    """In dictionary order: the first half start with ``+``, and their conjugates follow in reverse."""
    return np.flatnonzero(2 * _popcounts(length) == length).astype(np.int64)


def _leading_words(length: int) -> Words:
    words = _balanced_words(length)
    return words[: len(words) // 2]


def _slices(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _PANEL_ROWS, count)) for start in range(0, count, _PANEL_ROWS))


# Each kind yields panels of coefficients of sign words, with 1 if their imaginary part is meant, else 0.


def _all_panels(level: int) -> Iterator[tuple[Matrix, int]]:
    words = _leading_words(level)
    for imaginary in (0, 1):
        for part in _slices(len(words)):
            yield (words[part, None] == np.arange(1 << level)).astype(np.float64), imaginary


def _known_panels(level: int) -> Iterator[tuple[Matrix, int]]:
    for imaginary in (0, 1):
        for low in range(2, level // 2 + 1, 2):
            square = 2 * low == level
            if imaginary:
                factors = [(0, 1)] if square else [(0, 1), (1, 0)]
            else:
                factors = [(0, 0), (1, 1)] if square else [(1, 1), (0, 0)]
            for left_imaginary, right_imaginary in factors:
                for panel in _shuffle_panels(low, level - low, left_imaginary, right_imaginary):
                    yield panel, imaginary


def _shuffle_panels(low: int, high: int, left_imaginary: int, right_imaginary: int) -> Iterator[Matrix]:
    """Shuffle products of a block of rows of kind "a" at level `low` with one at level `high`."""
    level = low + high
    left_places = list(combinations(range(level), low))
    right_places = [tuple(place for place in range(level) if place not in taken) for taken in left_places]
    left = _spread(_leading_words(low), left_places)
    right = _spread(_leading_words(high), right_places)
    conjugate = _spread(_leading_words(high) ^ ((1 << high) - 1), right_places)
    # The product-to-sum formulas, such as Im u Im v = (Re u v* - Re u v) / 2.
    weight = -0.5 if left_imaginary and right_imaginary else 0.5
    conjugate_weight = -0.5 if right_imaginary and not left_imaginary else 0.5

    pairs: Iterator[tuple[int, int]]
    if (low, left_imaginary) == (high, right_imaginary):
        pairs = combinations_with_replacement(range(len(left)), 2)
    else:
        pairs = product(range(len(left)), range(len(right)))
    while chosen := list(islice(pairs, _PANEL_ROWS)):
        panel = np.empty((len(chosen), 1 << level))
        for row, (i, j) in zip(panel, chosen, strict=True):
            row[:] = weight * np.bincount(left[i] | right[j], minlength=len(row))
            row += conjugate_weight * np.bincount(left[i] | conjugate[j], minlength=len(row))
        yield panel


def _spread(words: Words, places: list[tuple[int, ...]]) -> Words:
    """Entry ``[i, j]`` holds the bits of ``words[i]``, moved to the positions ``places[j]``."""
    bits = (words[:, None] >> np.arange(len(places[0]))) & 1
    return as_intp(bits @ (1 << np.array(places, dtype=np.int64)).T)


def _new_panels(level: int) -> Iterator[tuple[Matrix, int]]:
    space = _orthonormalise(_new_spanning_rows(level))
    words = _leading_words(level)
    for imaginary in (0, 1):
        rows = _canonical_basis(space, -1.0 if imaginary else 1.0)
        for part in _slices(len(rows)):
            panel = np.zeros((part.stop - part.start, 1 << level))
            # Rows of kind "a" are orthogonal, each of squared length 2 ** (level - 1).
            panel[:, words] = rows[part] / sqrt(1 << (level - 1))
            yield panel, imaginary


# The new invariants.
#
# The shuffle algebra is a polynomial algebra with one generator for each Lyndon word. Its monomials are
# numbered by words, through their factorisation into Lyndon words, and a balanced monomial is a product of
# lower invariants exactly when some proper subset of its factors is balanced. The dual basis is that of
# Poincare, Birkhoff and Witt: products of Lyndon brackets. So the products for the remaining, *irreducible*,
# words are a basis of the orthogonal complement, and no rank has to be guessed from singular values.


def _new_spanning_rows(level: int) -> Matrix:
    """A basis of the new invariants, as coefficients of the balanced sign words."""
    words = _balanced_words(level)
    brackets = {"0": np.array([1.0, 0.0]), "1": np.array([0.0, 1.0])}

    def bracket(word: str) -> Matrix:
        if word in brackets:
            return brackets[word]
        # The smallest proper suffix is the longest one that is a Lyndon word.
        suffix = min(word[start:] for start in range(1, len(word)))
        left, right = bracket(word[: -len(suffix)]), bracket(suffix)
        expansion = np.outer(left, right).ravel() - np.outer(right, left).ravel()
        if len(word) < level - 1:  # longer ones are large and never shared
            brackets[word] = expansion
        return expansion

    factorisations = (_lyndon_factors(format(word, f"0{level}b")) for word in words.tolist())
    irreducible = [factors for factors in factorisations if _is_irreducible(factors)]
    rows = np.empty((len(irreducible), len(words)))
    for row, factors in zip(rows, irreducible, strict=True):
        expansion = np.ones(1)
        for factor in factors:
            expansion = np.outer(expansion, bracket(factor)).ravel()
        row[:] = expansion[words]
    brackets.clear()  # `bracket` refers to itself, so the table would wait for the garbage collector
    return rows


def _lyndon_factors(word: str) -> list[str]:
    """The one way to write `word` as Lyndon words in non-increasing order."""
    factors = []
    while word:
        factors.append(min(word[start:] for start in range(len(word))))
        word = word[: -len(factors[-1])]
    return factors[::-1]


def _is_irreducible(factors: list[str]) -> bool:
    # A balanced subset has a balanced complement, so the first factor can be left out of the search.
    sums: set[int] = set()
    for factor in factors[1:]:
        excess = len(factor) - 2 * factor.count("1")
        sums |= {excess} | {excess + earlier for earlier in sums}
    return 0 not in sums


def _orthonormalise(rows: Matrix) -> Matrix:
    """Gram-Schmidt on independent rows, in place. The result is unique: no pivot or sign is left open."""
    for part in _slices(len(rows)):
        done, panel = rows[: part.start], rows[part]
        for _ in range(2):  # the second pass removes what cancellation left of the earlier rows
            columns, triangle = np.linalg.qr((panel - (panel @ done.T) @ done).T)
            panel = (columns * np.sign(triangle.diagonal())).T
        rows[part] = panel
    return rows


def _canonical_basis(space: Matrix, sign: float) -> Matrix:
    """An orthonormal basis of the part of `space` that conjugation multiplies by `sign`.

    Fixed vectors in general position are projected on that part and orthonormalised. The result depends on
    the subspace alone, and continuously, so rounding cannot tip it towards another basis as it can tip a
    choice of pivots. Coordinates are those of the balanced words that start with ``+``.
    """
    half = space.shape[1] // 2
    folded = np.empty((len(space), half))
    trace = 0.0
    for part in _slices(len(space)):
        folded[part] = (space[part, :half] + sign * space[part, : half - 1 : -1]) / sqrt(2)
        trace += float(np.square(folded[part]).sum())
    # The projector is folded.T @ folded, and its trace is its rank.
    rows = np.empty((round(trace), half))
    stream = np.random.RandomState(0)  # NumPy guarantees this generator's output across versions
    for part in _slices(len(rows)):
        probes = stream.random_sample(rows[part].shape) - 0.5
        rows[part] = (probes @ folded.T) @ folded
    return _orthonormalise(rows)


def _new_count(level: int) -> int:
    """The number of irreducible balanced words.

    One that is not a Lyndon word has a bag of factors with an excess of ``+`` and a bag with the same excess
    of ``-``, and no proper parts of the two bags have equal excess. By symmetry one census serves for both.
    """
    half = level // 2
    # A bag is known by its number of pluses and the excesses of all its subsets, as a bit mask.
    bags = Counter({(0, 1): 1})
    for pluses in range(half, 0, -1):
        for minuses in range(pluses):
            choices = lyndon_anagram_count([pluses, minuses])
            for (used, sums), ways in list(bags.items()) if choices else ():
                for copies in range(1, (half - used) // pluses + 1):
                    sums |= sums << (pluses - minuses)
                    bags[used + copies * pluses, sums] += ways * comb(choices + copies - 1, copies)

    by_size: defaultdict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    for (used, sums), ways in bags.items():
        excess = sums.bit_length() - 1
        if excess:
            by_size[excess, used].append((sums - 1 - (1 << excess), ways))
    total = lyndon_anagram_count([half, half])
    for (excess, used), positive in by_size.items():
        for sums, ways in by_size.get((excess, half - used + excess), ()):
            total += ways * sum(others for other_sums, others in positive if not sums & other_sums)
    return total
