"""A log, which has a row for each event."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Floats, Integers
from ..event_input import letters_of, vocabulary_of
from .frame import Frame
from .grouping import grouped
from .numbers import numbers
from .rows import SortedRows, key_names


def read_log(
    table: Any, id: Any, stamps: Any, token: Any, amount: Any, unit: Any, vocabulary: Any
) -> tuple[SortedRows, Sequence[Hashable], Integers, Floats | float]:
    """Return the rows, the vocabulary, and the letters and the amounts of the rows in their order."""
    key_names(frame := Frame(table), id, stamps)
    token, amount = frame.by_name(token, "token"), None if amount is None else frame.by_name(amount, "amount")
    rows, column = SortedRows(frame, id, stamps, unit), frame.column(token, "token")
    groups = grouped([column])
    tokens, owners = groups.keys.tolist(), groups.of_each_row

    def name(group: int) -> str:
        row = (owners == group).argmax()
        return f"{column} in {column.row(row)}, an event of id {rows.id_of(row)},"

    letters = letters_of(tokens, vocabulary := vocabulary_of(vocabulary, tokens, name), name)[owners]
    if amount is None:
        return rows, vocabulary, rows.sorted(letters), 1.0
    amounts = numbers(amount_column := frame.column(amount, "amount")).astype(np.float64)
    for row in np.flatnonzero(~np.isfinite(amounts))[:1]:
        amount_column.refuse(~np.isfinite(amounts), f"{amounts[row]}, for id {rows.id_of(row)},")
    return rows, vocabulary, rows.sorted(letters), rows.sorted(amounts)
