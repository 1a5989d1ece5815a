"""The steps, the vectorizer and rolling features open as they were pickled. The samples are never regenerated."""

import pickle
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.extras
pytest.importorskip("sklearn")
pd = pytest.importorskip("pandas")

DATA = Path(__file__).parents[1] / "data"
NAMES = "steps", "event_vectorizer", "rolling_signatures", "rolling_stream"


def sample(name):
    return pickle.loads((DATA / f"{name}_format_1.pickle").read_bytes())


def test_steps_format_1():
    filling, *steps, in_groups = sample("steps")
    assert filling.transform([[[np.nan, np.nan], [4, 5]]])[0].tolist() == [[2, 10, 0, 0], [4, 5, 1, 1]]
    assert [step.transform([[[1, 10], [5, 12]]])[0].tolist() for step in steps] == [
        [[-2, 0], [6, 4]],
        [[-0.5, -0.25], [0.5, 0.25]],
        [[1, 10], [6, 12]],
        [[1, 10, 1], [5, 12, 1], [5, 12, 0], [0, 0, 0]],
        [[101], [125]],
    ]
    assert in_groups.transform([[[0, 0], [1, 2], [4, 7]]]).tolist() == [[7, 10, 4, 3]]


def test_event_vectorizer_format_1():
    vectorizer = sample("event_vectorizer")
    assert vectorizer.words_ == [("in",), ("pay",), ("in", "pay")]
    assert vectorizer.transform([["in", "pay", "new", "pay"]]).toarray().tolist() == [[1, 2, 2]]


def test_rolling_signatures_format_1():
    rolling = sample("rolling_signatures")
    table = pd.DataFrame({"who": "b", "at": ["2025-01-01 00:00", "2025-01-01 00:03"], "test": ["y", "x"], "result": 7})
    assert rolling.get_feature_names_out().tolist() == ["x", "y", "x_count", "y_count", "time"]
    assert rolling.transform(table).tolist() == [[0] * 5, [5, 0, 1, 0, 3]]


def test_rolling_stream_format_1():
    """The stream has seen x = 1 and y = 10 at 09:00, and x = 3 at 09:02, a point that can still gain its y."""
    stream = sample("rolling_stream")
    assert stream.push({"who": "a", "at": "2024-03-01 09:02", "test": "y", "result": 14}).tolist() == [2, 4, 1, 1, 2]
    assert stream.push({"who": "a", "at": "2024-03-01 09:05", "test": "x", "result": 9}).tolist() == [6, 0, 1, 0, 3]


@pytest.mark.parametrize("name", NAMES)
def test_no_private_name_is_stored_and_a_later_format_is_refused(name):
    assert b"._" not in (DATA / f"{name}_format_1.pickle").read_bytes()
    stored = sample(name)[0] if name == "steps" else sample(name)
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        stored.__setstate__(stored.__getstate__() | {"format": 99})
