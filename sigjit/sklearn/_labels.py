"""Labels go with paths by position. Those of pandas have an index, which may show that they are in another order."""

import sys
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._paths.path_batch import PathBatch


def index_of(batch: PathBatch) -> Any:
    """Return the ids as an index of pandas, which has been imported."""
    if isinstance(batch._id_name, list):
        return sys.modules["pandas"].MultiIndex.from_tuples(batch.ids, names=batch._id_name)
    return sys.modules["pandas"].Index(batch.ids, name=batch._id_name, copy=True, tupleize_cols=False)


def check_label_order(X: Any, y: Any) -> None:
    if not isinstance(X, PathBatch) or not hasattr(y, "iloc") or len(y) != len(X):
        return
    if X._id_name is None and np.array_equal(X._all_ids, np.arange(len(X._all_ids))):  # they only count the paths
        return
    pandas, ids, index = sys.modules["pandas"], index_of(X), y.index
    ids = ids.get_level_values(0) if ids.nlevels == 1 else ids.to_flat_index()
    # In a fold, an index that counted the rows has become the places of the fold's paths.
    counts_rows = isinstance(index, pandas.RangeIndex) or (X._places is not None and np.array_equal(index, X._places))
    if counts_rows and index.name is None:
        return
    index = index.get_level_values(0) if index.nlevels == 1 else index
    if ids.dtype.kind == "M" and index.inferred_type in ("date", "datetime64"):
        ids, index = (pandas.to_datetime(times, utc=True) for times in (ids, index))
    labels = pandas.Index(index.tolist(), tupleize_cols=False)
    is_id = labels.isin(ids)
    # A fold of misplaced labels holds only some of the fold's ids. Among integers that are no ids, those are chance.
    is_named_alike = index.name is not None and index.name == ids.name
    holds_ids = labels.dtype.kind not in "iu" or is_named_alike or labels.isin(X._all_ids).all()
    places = np.flatnonzero(is_id) if holds_ids else np.empty(0, int)
    for place in places[labels[places] != ids[places]][:1]:
        raise InputError(
            f"the index of y holds the ids in another order than X, but labels go by position: y has the id "
            f"{labels[place]} at {place}, where X has {ids[place]}. Pass y.loc[batch.ids]; or if its index does not "
            "hold ids, y.to_numpy()"
        )
