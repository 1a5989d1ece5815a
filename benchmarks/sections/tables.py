"""From a long table to features, in each library of tables."""

from __future__ import annotations

import os
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from harness.report import Ratio, Seconds, Table
from harness.shapes import Options
from harness.timing import Array, Side, best_times, require_same

import sigjit

_SERIES, _POINTS, _CHANNELS, _LEVEL = 20_000, 20, 3, 3


def _libraries() -> dict[str, tuple[Callable[..., Any], Callable[[Any], Any]]]:
    """How each library makes a table, and sorts it on one thread."""
    os.environ["POLARS_MAX_THREADS"] = "1"  # read on import
    import pandas as pd
    import polars as pl
    import pyarrow as pa

    pa.set_cpu_count(1)
    return {
        "pandas": (pd.DataFrame, lambda table: table.sort_values(["id", "stamp"])),
        "polars": (pl.DataFrame, lambda table: table.sort("id", "stamp")),
        "Arrow": (pa.table, lambda table: table.sort_by([("id", "ascending"), ("stamp", "ascending")])),
    }


def _features(table: Any) -> Array:
    return sigjit.sig(sigjit.PathBatch.from_table(table, id="id", stamps="stamp"), _LEVEL)


def long_tables(options: Options) -> Table:
    """features from a long table, beside sorting that table"""
    note = (
        f"{_SERIES:,} series of {_POINTS} points in {_CHANNELS} channels, at level {_LEVEL}. "
        "Allowed are three sorts by id and stamp in the same library, and one sig of the points as an array."
    )
    header = ["library", "ids", "rows", "sigjit", "sort", "sig", "of what is allowed"]
    table = Table("From a long table to features, beside sorting it", note, header, labels=3)
    random = np.random.default_rng(options.seed)
    points, stamps = random.random((_SERIES, _POINTS, _CHANNELS)), random.random((_SERIES, _POINTS)).cumsum(axis=1)
    ids = {"integers": np.arange(_SERIES), "strings": np.array([f"series {index:05}" for index in range(_SERIES)])}
    orders = {"sorted": np.arange(stamps.size), "shuffled": random.permutation(stamps.size)}
    on_array = Side(sigjit.sig, points, _LEVEL)
    for (library, (make, sort)), kind, order in list(product(_libraries().items(), ids, orders))[: options.first]:
        rows = orders[order]
        series = rows // _POINTS
        channels = {f"x{index}": points[..., index].ravel()[rows] for index in range(_CHANNELS)}
        long = make({"id": ids[kind][series], "stamp": stamps.ravel()[rows], **channels})
        ours = Side(_features, long)
        require_same(library, ours.result, on_array.result[list(dict.fromkeys(series.tolist()))])
        times = best_times([ours, Side(sort, long), on_array], budget=0.5)
        table.add(library, kind, order, *map(Seconds, times), Ratio(times[0] / (3 * times[1] + times[2])))
    table.require("of what is allowed", most=1)
    return table
