"""Features for each row of a table, from the whole table and from a feed."""

from __future__ import annotations

import tracemalloc
from functools import partial
from typing import Any

import numpy as np
from harness.report import Bytes, Ratio, Seconds, Table
from harness.shapes import Options
from harness.timing import Side, tenfold_times

import sigjit
from sections.cliffs import peak_memory

_ROWS, _CHANNELS, _LEVEL, _SPAN = 1_000_000, 5, 3, 20.0


def _table(rows: int, ids: int, seed: int) -> Any:
    """Each id has a row about once in each unit of time, and the rows are in no order."""
    import pandas as pd

    random = np.random.default_rng(seed)
    stamps = random.exponential(size=(ids, rows // ids)).cumsum(axis=1).ravel()
    channels = {f"x{index}": random.random(rows) for index in range(_CHANNELS)}
    table = pd.DataFrame({"id": np.arange(ids).repeat(rows // ids), "t": stamps, **channels})
    return table.iloc[random.permutation(rows)].reset_index(drop=True)


def _features(table: Any, span: float) -> None:
    """The result is dropped, so that only one is alive at a time."""
    from sigjit.sklearn import RollingSignatures

    RollingSignatures(_LEVEL, id="id", stamps="t", span=span).fit_transform(table)


def rolling(options: Options) -> Table:
    """RollingSignatures with a span, beside sliding windows and sorting the table"""
    header = ["ids", "sigjit", "sliding", "sort", "of what is allowed", "of the table and the result"]
    header += ["of a tenth of the rows", "ten times the span"]
    note = (
        f"{_ROWS:,} shuffled rows of {_CHANNELS} channels, at level {_LEVEL}, with about {_SPAN:.0f} in a span. "
        "Allowed are three times sig with sliding windows of that size, and three sorts of the table."
    )
    table = Table("A row of features for each row of a table", note, header)
    for ids in (10_000, 1)[: options.first]:
        frame, fewer = _table(_ROWS, ids, options.seed), _table(_ROWS // 10, -(-ids // 10), options.seed)
        points, rule = (
            frame.iloc[:, 2:].to_numpy().reshape(ids, -1, _CHANNELS).copy(),
            sigjit.SlidingWindows(int(_SPAN)),
        )
        sides = [Side(_features, *given) for given in ((fewer, _SPAN), (frame, _SPAN), (frame, 10 * _SPAN))]
        sides.append(Side(lambda points=points, rule=rule: len(sigjit.sig(points, _LEVEL, windows=rule))))
        held = frame.memory_usage().sum() + 8 * _ROWS * sigjit.siglength(_CHANNELS, _LEVEL)
        # A virtual machine may take back memory that lies free. This side pays for its return, in place of the next.
        sides.insert(1, Side(lambda held=held: len(np.ones(held * 5 // 4, np.uint8))))
        on_fewer, _, ours, longer, sliding, sort = tenfold_times(*sides, Side(frame.sort_values, ["id", "t"]))
        ratios = ours / (3 * sliding + 3 * sort), peak_memory(partial(_features, frame, _SPAN)) / held
        table.add(
            f"{ids:,}", *map(Seconds, (ours, sliding, sort)), *map(Ratio, (*ratios, ours / on_fewer, longer / ours))
        )
    for column, most in zip(header[4:], (1, 2, 13, 1.5), strict=True):
        table.require(column, most=most)
    return table


def long_feed(options: Options) -> Table:
    """the memory of a stream with a span, over ten million points"""
    header, random = ["points", "memory", "of that after a million"], np.random.default_rng(options.seed)
    table, stream = (
        Table("A stream with a span", "It is queried after every 10,000 points.", header),
        sigjit.Stream(3, 3, span=100.0),
    )
    points, held = random.random((10_000, 3)), []
    tracemalloc.start()
    for part in range(1000):
        stream.extend(points, 10_000 * (part + np.sort(random.random(10_000))))
        stream.sig()
        held += [tracemalloc.get_traced_memory()[0]] * (part % 100 == 99)
    tracemalloc.stop()
    for millions in (1, 5, 10):
        table.add(f"{millions:,} million", Bytes(held[millions - 1]), Ratio(held[millions - 1] / held[0]))
    table.require("of that after a million", most=1.5)
    return table
