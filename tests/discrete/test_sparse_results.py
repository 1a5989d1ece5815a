"""`sparse=True`, and the vectorizer that is built on it."""

import pickle

import numpy as np
import pytest
from support import assert_close, refused

import sigjit
from sigjit import Events, TooLargeError

pytestmark = pytest.mark.extras


@pytest.fixture(autouse=True)
def _scipy():
    pytest.importorskip("scipy")


@pytest.fixture
def vectorizer():
    return pytest.importorskip("sigjit.sklearn").EventVectorizer


@pytest.mark.parametrize(("d", "m"), [(1, 5), (3, 1), (3, 5), (9, 3), (150, 2)])
@pytest.mark.parametrize("order", [None, 1, 2, 3])
@pytest.mark.parametrize("timing", ["none", "even", "stamped"])
def test_it_holds_just_the_terms_of_the_dense_result_that_are_not_zero(d, m, order, timing):
    random, lengths = np.random.default_rng([d, m]), (7, 0, 1, 300, 2, 0)
    tokens, stamps = ([random.integers(0, top, n) for n in lengths] for top in (d, 3))
    amounts = [random.random(n) * (random.random(n) > 0.2) for n in lengths]
    events = Events(tokens, d, amounts=amounts, stamps=list(map(np.cumsum, stamps)) if timing == "stamped" else None)
    options = {"order": order, "time": timing != "none"}
    found, dense = sigjit.sig(events, m, sparse=True, workers=2, **options), sigjit.sig(events, m, **options)
    assert type(found).__name__ == "csr_array" and found.nnz == np.count_nonzero(dense)
    found.check_format()
    assert all((np.diff(found[[row]].indices) > 0).all() for row in range(len(lengths)))
    np.testing.assert_allclose(found.toarray(), dense, rtol=1e-12, atol=0)


def test_amounts_that_cancel_leave_no_term():
    found = sigjit.sig(Events([[0, 0, 0]], 1, amounts=[[1, 2, -3]]), 4, sparse=True, dtype="f4")
    assert (found.shape, found.nnz, found.dtype) == ((1, 4), 0, np.float32)


def test_a_vocabulary_only_numbers_the_columns():
    d, (a, b) = 2_000_000, (17, 1_999_999)
    found = sigjit.sig(Events([[b, a, a]], d), 3, order=1, sparse=True)
    assert found.shape == (1, d + d**2 + d**3)
    expected = {a: 2, b: 1, d + a * d + a: 1, d + b * d + a: 2, d + d**2 + (b * d + a) * d + a: 1}
    assert dict(zip(found.indices.tolist(), found.data.tolist(), strict=True)) == expected


def test_chosen_words_and_empty_batches():
    events, words = Events(["abca", "c"]), sigjit.Words([(2, 0), (0, 0), (1,)])
    assert_close(sigjit.sig(events, words, sparse=True).toarray(), sigjit.sig(events, words))
    assert sigjit.sig(events[:0], 2, sparse=True).shape == (0, 12)
    assert sigjit.sig(Events([""], "ab"), 2, sparse=True).toarray().tolist() == [[0] * 6]


def test_what_is_refused():
    events = Events(["ab"])
    for name, value in {"windows": [(0, 1)], "format": 2, "out": np.empty((1, 6)), "basepoint": True}.items():
        with refused(name):
            sigjit.sig(events, 2, sparse=True, **{name: value})
    with refused("Events"):
        sigjit.sig(events.to_paths(), 2, sparse=True)
    with pytest.raises(TooLargeError, match="int64"):
        sigjit.sig(Events([[1]], 50_000), 5, sparse=True)
    with pytest.raises(TooLargeError, match="terms that are not zero"):
        sigjit.sig(Events([range(20_000)]), 4, sparse=True)


def test_the_vectorizer_learns_the_words_that_occur(vectorizer):
    texts = [["b", "a", "b"], ["a", "b"], ["c"]]
    fitted = vectorizer(order=1).fit(texts)
    assert fitted.get_feature_names_out().tolist() == ["a", "b", "c", "(a,b)", "(b,a)", "(b,b)"]
    assert fitted.transform([["b", 7, "a", "new", "b"], []]).toarray().tolist() == [[1, 2, 0, 1, 1, 1], [0] * 6]
    assert vectorizer(order=1, min_count=2).fit(texts).words_ == [("a",), ("b",), ("a", "b")]
    assert vectorizer(order=1, max_features=4).fit(texts).words_ == [("a",), ("b",), ("c",), ("a", "b")]
    with refused("min_count"):
        vectorizer(min_count=3).fit(texts)


def test_the_vectorizer_takes_events_with_their_amounts_in_slabs(vectorizer, monkeypatch):
    monkeypatch.setattr("sigjit.sklearn._event_vectorizer._TERMS_AT_ONCE", 50)
    random = np.random.default_rng(0)
    events = Events(random.integers(0, 6, (30, 4)), 6, amounts=random.random((30, 4)))
    dense = sigjit.sig(events, 3)
    found = vectorizer(3, min_count=3).fit_transform(events)
    assert found.format == "csr" and found.indices.dtype == np.int32
    assert_close(found.toarray(), dense[:, np.count_nonzero(dense, axis=0) >= 3])


def test_the_vectorizer_is_searched_and_pickled(vectorizer):
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline

    random = np.random.default_rng(0)
    texts = ["".join(random.permutation(list("abcde"))) for _ in range(90)]
    labels = [text.index("a") < text.index("b") for text in texts]
    for X in (texts, Events(texts)):
        search = GridSearchCV(
            make_pipeline(vectorizer(), LogisticRegression(C=100)), {"eventvectorizer__level": [1, 2]}
        )
        assert search.fit(X, labels).best_params_ == {"eventvectorizer__level": 2} and search.best_score_ == 1
        assert pickle.loads(pickle.dumps(search)).predict(["ab", "xba"]).tolist() == [True, False]


def test_sequences_times_tokens_may_pass_32_bits():
    last = 2**29 - 1
    found = sigjit.sig(sigjit.Events([[last, index, last] for index in range(12)], last + 1), 1, sparse=True)
    assert found.indices.reshape(12, 2).tolist() == [[index, last] for index in range(12)]
    assert found.data.reshape(12, 2).tolist() == [[1, 2]] * 12
