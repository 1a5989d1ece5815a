"""The part of Signatory's interface that its manual leaves out."""

from collections import Counter
from typing import Any

from ._words import lyndon_brackets, lyndon_words

__all__ = ["lyndon_words_to_basis_transform"]


def lyndon_words_to_basis_transform(channels: int, depth: int) -> list[list[tuple[int, int, int]]]:
    """List the steps that turn a log signature in the mode "words" into one in the mode "brackets".

    A Lyndon bracket expands to its own word and to later anagrams of it, so the steps are a forward substitution.

    Parameters
    ----------
    channels, depth : int

    Returns
    -------
    A list of ``(source, target, coefficient)`` for each class of anagrams that needs any. The steps are
    ``terms[..., target] -= coefficient * terms[..., source]``, in order within a class

    Raises
    ------
    ValueError : as for `sigjit.signatory.all_words`

    Examples
    --------
    >>> lyndon_words_to_basis_transform(3, 3)
    [[(8, 10, -1)]]
    """
    columns = {tuple(word): column for column, word in enumerate(lyndon_words(channels, depth))}
    classes: dict[tuple[int, ...], list[tuple[int, int, int]]] = {}
    for (lyndon_word, source), bracket in zip(columns.items(), lyndon_brackets(channels, depth), strict=True):
        for word, coefficient in sorted(_expanded(bracket).items()):
            if coefficient and word != lyndon_word and word in columns:
                classes.setdefault(tuple(sorted(lyndon_word)), []).append((source, columns[word], coefficient))
    return list(classes.values())


def _expanded(bracket: Any) -> Counter[tuple[int, ...]]:
    """Return the coefficient of each word, once every [u, v] is multiplied out as uv - vu."""
    if isinstance(bracket, int):
        return Counter([(bracket,)])
    left, right = map(_expanded, bracket)
    products = {(u, v): left[u] * right[v] for u in left for v in right}
    words = Counter({u + v: product for (u, v), product in products.items()})
    words.subtract({v + u: product for (u, v), product in products.items()})
    return words
