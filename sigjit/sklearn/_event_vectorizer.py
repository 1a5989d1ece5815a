"""`EventVectorizer`."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import scipy.sparse  # type: ignore[import-untyped, unused-ignore]
from sklearn.utils.validation import check_is_fitted  # type: ignore[import-untyped, unused-ignore]

from .. import Events, sig
from .._base.arguments import integer
from .._base.arrays import Array, Integers
from .._base.errors import InputError
from ._labels import check_label_order
from ._stored import StoredTransformer, distinct_names

_TERMS_AT_ONCE = 2**22


class EventVectorizer(StoredTransformer):
    """A sparse row of signature terms for each sequence of tokens, at the words that occur in training.

    ``X`` is a list of sequences, as for `sigjit.Events`, or such events with their amounts. Unknown tokens are ignored.

    Parameters
    ----------
    level : int
        The length of the longest words.
    order : int, optional
        As for `sigjit.sig`. With 1, a term counts the times that its word occurs as a subsequence.
    min_count : int
        Keep the words whose terms are not zero in at least so many sequences.
    max_features : int, optional
        Keep only so many: those that occur in the most sequences.

    Attributes
    ----------
    vocabulary_ : tuple
        The tokens seen in `fit`.
    words_ : list of tuples
        The tokens of each feature.

    Raises
    ------
    InputError : as for `sigjit.Events`, and from `fit` if no word occurs often enough

    Examples
    --------
    >>> vectorizer = EventVectorizer(order=1, min_count=2).fit([["log in", "search", "pay"], ["log in", "pay"]])
    >>> vectorizer.get_feature_names_out().tolist()
    ['log in', 'pay', '(log in,pay)']
    >>> vectorizer.transform([["log in", "pay", "help", "pay"]]).toarray().tolist()
    [[1.0, 2.0, 2.0]]
    """

    __module__ = "sigjit.sklearn"

    def __init__(
        self, level: int = 2, *, order: int | None = None, min_count: int = 1, max_features: int | None = None
    ) -> None:
        self.level = level
        self.order = order
        self.min_count = min_count
        self.max_features = max_features

    def fit(self, X: Any, y: Any = None) -> "EventVectorizer":
        """Learn the words. ``y`` is only checked."""
        least, level = integer(self.min_count, "min_count", 1), integer(self.level, "level", 1)
        most = None if self.max_features is None else integer(self.max_features, "max_features", 1)
        events = X if isinstance(X, Events) else Events(X)
        check_label_order(events._steps if events is X else None, y)
        tallies = [(np.empty(0, np.int64), np.empty(0))]
        for terms in self._slabs(events, level):
            tallies.append((terms.indices, np.ones(terms.nnz)))
            if sum(len(columns) for columns, _ in tallies) > 2 * len(tallies[0][0]):  # so merging takes linear time
                tallies = [_merged(tallies)]
        columns, counts = _merged(tallies)
        if not (is_common := counts >= least).any():
            raise InputError(
                f"min_count is {least}, but no word occurs in more than {counts.max(initial=0):.0f} sequences"
            )
        commonest = np.argsort(-counts[is_common], kind="stable")[:most]
        self.vocabulary_, self._level, self._columns = events.vocabulary, level, np.sort(columns[is_common][commonest])
        return self

    def transform(self, X: Any) -> Any:
        """The features, as a SciPy ``csr_array`` of shape (sequences, words)."""
        check_is_fitted(self)
        columns, slabs = np.asarray(self._columns, np.int64), []
        for terms in self._slabs(Events._within(X, self.vocabulary_), self._level):
            places = np.searchsorted(columns, terms.indices).clip(None, len(columns) - 1)
            (kept,) = np.nonzero(columns[places] == terms.indices)
            parts = (
                terms.data[kept],
                places[kept].astype(np.int32),
                np.searchsorted(kept, terms.indptr).astype(np.int32),
            )
            slabs.append(scipy.sparse.csr_array(parts, (terms.shape[0], len(columns))))
        return scipy.sparse.csr_array(scipy.sparse.vstack(slabs, "csr"))

    def _slabs(self, events: Events, level: int) -> Iterator[Any]:
        """Yield the terms of a few sequences at a time, since most words may be dropped."""
        with np.errstate(over="ignore"):
            sizes = np.minimum(events._steps._lengths, len(events.vocabulary)).astype(np.float64) ** level
        numbers = np.minimum(sizes, _TERMS_AT_ONCE).cumsum() // _TERMS_AT_ONCE
        edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(events)]
        for some in map(slice, edges, edges[1:]):
            yield sig(events[some], level, order=self.order, sparse=True)

    @property
    def words_(self) -> list[tuple[Hashable, ...]]:
        return [tuple(map(self.vocabulary_.__getitem__, word)) for word in self._letters()]

    def _letters(self) -> Iterator[list[int]]:
        for column in np.asarray(self._columns).tolist():
            word: list[int] = []
            while column >= 0:
                column, letter = divmod(column, len(self.vocabulary_))
                column, word = column - 1, [letter, *word]
            yield word

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """A distinct name for each feature, such as ``(search,pay)``. ``input_features`` is ignored."""
        check_is_fitted(self)
        names = [f"({','.join(map(str, word))})" if len(word) > 1 else str(word[0]) for word in self.words_]
        return np.array(distinct_names(names), dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.string = False, True
        return tags


def _merged(tallies: list[tuple[Integers, Any]]) -> tuple[Integers, Any]:
    columns, counts = map(np.concatenate, zip(*tallies, strict=True))
    distinct, places = np.unique(columns, return_inverse=True)
    return distinct, np.bincount(places, counts, len(distinct))
