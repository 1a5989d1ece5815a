"""A live feed: points that come one at a time, or many at once."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from harness import peers
from harness.report import Ratio, Seconds, Table
from harness.shapes import Options
from harness.timing import Array, Side, best_times, require_same

import sigjit

_D, _M, _POINTS = 3, 3, 3000
_KINDS: dict[str, dict[str, Any]] = {
    "all points": {},
    "window of 20": {"window": 20},
    "window of 1000": {"window": 1000},
    "history": {"history": True},
}


def _pushed(points: list[Array], **settings: Any) -> Array:
    stream = sigjit.Stream(_D, _M, **settings)
    for point in points:
        stream.push(point)
    return stream.sig()


def _pushed_and_read(points: list[Array], **settings: Any) -> Array:
    stream = sigjit.Stream(_D, _M, **settings)
    for point in points:
        stream.push(point)
        signature = stream.sig()
    return signature


def _extended(points: Array, **settings: Any) -> Array:
    stream = sigjit.Stream(_D, _M, **settings)
    stream.extend(points)
    return stream.sig()


def streams(options: Options) -> Table:
    """a stream's time for each point, beside one sigjoin of iisignature's"""
    header = ["stream", "push", "push and sig", "extend", "sigjoin", "push / sigjoin", "push and sig / sigjoin"]
    note = (
        f"The time for each of {_POINTS:,} points in {_D} channels, at level {_M}. "
        "A window's arithmetic waits for a query, so it shows only in `push and sig`."
    )
    table = Table("Streams, beside iisignature's sigjoin", note, header)
    points, sigjoin = np.random.default_rng(options.seed).random((_POINTS, _D)), peers.iisignature().sigjoin
    # The peer is spared the subtraction of points, and the conversion of its float32 results.
    join = Side(sigjoin, sigjit.sig(points, _M), points[1] - points[0], _M)
    for name, settings in list(_KINDS.items())[: options.first]:
        feeds = (_pushed, list(points)), (_pushed_and_read, list(points)), (_extended, points)
        sides = [Side(partial(feed, **settings), given, scale=1 / _POINTS) for feed, given in feeds]
        for side in sides:
            require_same(name, side.result, sigjit.sig(points[-settings.get("window", _POINTS) :], _M))
        times = best_times([*sides, join])
        table.add(name, *map(Seconds, times), Ratio(times[0] / times[-1]), Ratio(times[1] / times[-1]))
    table.require("push / sigjoin", most=1.5)
    return table
