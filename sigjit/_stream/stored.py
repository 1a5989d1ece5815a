"""What the pickle of a stream holds."""

import math
from typing import Any

import numpy as np

from .._base.arrays import Array, DType
from .._base.wide import WIDE

PICKLE_FORMAT = 3
_STORED, _STORED_WIDE = np.dtype("<f8"), WIDE.newbyteorder("<")
_ARRAYS = "points", "stamps", "origins", "signatures"


def packed(contents: dict[str, Any]) -> dict[str, Any]:
    """Turn what a feed holds into built-in values."""
    arrays = {name: contents[name] for name in _ARRAYS}
    as_bytes = {
        name: a.astype(_STORED_WIDE if a.dtype == WIDE else _STORED, copy=False).tobytes() for name, a in arrays.items()
    }
    return contents | as_bytes | {"is_wide": contents["points"].dtype == WIDE}


def unpacked(state: dict[str, Any]) -> dict[str, Any]:
    are_wide = {"points": state["is_wide"], "origins": True}
    return state | {name: _read(state[name], _STORED_WIDE if are_wide.get(name) else _STORED) for name in _ARRAYS}


def _read(stored: bytes, dtype: DType) -> Array:
    return np.frombuffer(stored, dtype).astype(dtype.newbyteorder("="), copy=False)


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 have no options and no stamps."""
    if state["format"] == PICKLE_FORMAT:
        return state
    state = _from_format_1(state) if state["format"] == 1 and state["batch"] is not None else state
    kept = state["count"] if state["history"] else min(state["count"], state["window"] or 1)
    return state | {
        "options": {"window": state["window"], "history": state["history"]},
        "timing": (),
        "kept": kept,
        "pivot": 0,
        "stamps": b"",
        "origin_stamp": (0, 0),
    }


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
