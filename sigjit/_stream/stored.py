"""What the pickle of a stream holds."""

import math
from typing import Any

import numpy as np

from .._base.arrays import Array, DType
from .._base.wide import WIDE
from .running import RunningSignature

PICKLE_FORMAT = 2
_STORED, _STORED_WIDE = np.dtype("<f8"), WIDE.newbyteorder("<")


def state_of(stream: RunningSignature) -> dict[str, Any]:
    """Store the points that are still needed: all, a window's, or the two ends with their signatures."""
    batch, headers, count, points, origins, signatures = stream._contents()
    return {
        "format": PICKLE_FORMAT,
        "d": stream._d,
        "m": stream._m,
        "window": stream._window,
        "history": stream._history,
        "batch": batch,
        "headers": headers,
        "count": count,
        "is_wide": points.dtype == WIDE,
        "points": points.astype(_STORED_WIDE if points.dtype == WIDE else _STORED, copy=False).tobytes(),
        "origins": origins.astype(_STORED_WIDE, copy=False).tobytes(),
        "signatures": signatures.astype(_STORED, copy=False).tobytes(),
    }


def resume(stream: RunningSignature, state: dict[str, Any]) -> None:
    """Give the stored points to a new stream that has the stored parameters."""
    if state["batch"] is None:
        return
    state = _from_format_1(state) if state["format"] == 1 else state
    points = _read(state["points"], _STORED_WIDE if state["is_wide"] else _STORED)
    origins, signatures = _read(state["origins"], _STORED_WIDE), _read(state["signatures"], _STORED)
    stream._resume(state["batch"], state["headers"], state["count"], points, origins, signatures)


def _read(stored: bytes, dtype: DType) -> Array:
    return np.frombuffer(stored, dtype).astype(dtype.newbyteorder("="), copy=False)


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Add the first points that format 1 lacks: the last less level 1, which Knuth's two-sum gives exactly."""
    streams, d = math.prod(state["batch"]), state["d"]
    origins = np.zeros((streams, d), _STORED_WIDE)
    if state["signatures"] and state["count"]:
        last = _read(state["points"], _STORED).reshape(streams, d)
        moved = _read(state["signatures"], _STORED).reshape(streams, -1)[:, :d]
        with np.errstate(all="ignore"):
            origins["rounded"] = first = last - moved
            taken = last - first
            origins["rest"] = (last - (first + taken)) + (taken - moved)
    headers = () if state["columns"] is None else (state["columns"],)
    return state | {"headers": headers, "is_wide": False, "origins": origins.tobytes()}
